"""Short Mesa runs in which every transition is frequent, and their events against their rates.

No state makes a human's infection as frequent as a sandfly's death. So each rate is multiplied
by a known constant, on both sides, which gives it a few events between time 0 and `until`. The
campaigns, seasons and tables thus keep their own times. The constants come from the ODE's side,
and a poor choice of them costs time, but cannot bias the result.
"""

from __future__ import annotations

import gc
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leishsim.compare.along_path import Side, in_force, keys_of
from leishsim.engine.job import Stopping
from leishsim.ensemble.checkpoint import Arrays
from leishsim.garbage import collector_paused
from leishsim.messages.compare import NotApplicable
from leishsim.model.errors import AssumptionError, RateError
from leishsim.model.expression import Apply
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.periods import period_of
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.observed import Observer

BINS = 10
PERIODS = 12
ORDERS = 2  # in which the observer ranks a compartment's members
# Errors can cancel in a total, so events are also counted in parts, of which the periods are last.
PARTS = ("all", "few", "unchanged", "high", "low", *["period"] * PERIODS)
# Each kind of start, with a transition's events in one run. A miscount by one needs small counts.
_STARTS = (
    ("even", 300),
    ("few", 3),
    ("even", 100),
    ("path", 100),
    ("even", 300),
    ("few", 8),
    ("even", 30),
    ("unchanged", 0),
)
ROUND = len(_STARTS)
_SHARES_OF_WORK = {"few": 0.7, "path": 0.5, "unchanged": 0.2}  # these give fewer useful events
_STEPS_TO_START = 150  # what it costs to make a model
_EVENTS_FOR_A_STOP = 10
_TIMES_IN_A_MEAN = 509
_MOST_STEPS, _MOST_RATES_HELD = 40_000, 6_000_000  # from one start
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_CELLS = tuple(2**power for power in range(9, 16))
_QUADRATURE_ERROR = 1e-4
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Group:
    """Transitions that are counted together, and the reference's own for the same events."""

    ours: list[int]
    theirs: list[int]


@dataclass(frozen=True, kw_only=True)
class Design:
    """`path` is the agents' own ODE at scale 1. `steps` is the work for one starting state."""

    scenario: Scenario
    reference: Scenario
    groups: list[Group]
    path: Floats
    seed: int
    steps: int = 0
    agent_types: FrozenDict[type] = field(default_factory=FrozenDict)

    @property
    def most_steps(self) -> int:
        """Every rate is held for every event, so a large model has smaller starts."""
        return min(_MOST_STEPS, _MOST_RATES_HELD // len(self.groups))

    @cached_property
    def sides(self) -> list[Side]:
        """The agents' scenario, then the reference if that is another."""
        both = dict.fromkeys([self.scenario, self.reference])
        return [Side(scenario, self.scenario.compartments) for scenario in both]

    @cached_property
    def cycle(self) -> float:
        """The length of time that is cut into periods."""
        with suppress(AssumptionError):
            if self.scenario.varies_in_time:
                return min(period_of(self.scenario), self.scenario.until)
        return self.scenario.until

    def rates(self, times: Floats, states: Floats, inputs: list[Floats]) -> Floats:
        """The reference's, with a column for each group."""
        found = [x.rates(times, states, v) for x, v in zip(self.sides, inputs, strict=True)]
        columns = [
            found[-1][:, group.theirs] if group.theirs else found[0][:, group.ours]
            for group in self.groups
        ]
        return np.array([column.sum(axis=1) for column in columns]).T

    def __getstate__(self) -> dict[str, object]:
        # Generated functions cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "sides"}


def observe(design: Design, number: int, wanted: Floats) -> Arrays:
    """Run from the start of this `number`. `wanted` weighs the groups, and is at most 1."""
    from leishsim.abm.observed import ObservedModel  # Mesa is slow to import

    generator = np.random.default_rng([design.seed, number])
    try:
        start = _Start(design, number, wanted, generator)
    except RateError:  # a rate was not written for this state
        return {}
    seed, steps = int(generator.integers(2**63)), 0
    runs: list[tuple[Observer, float]] = []
    with collector_paused():
        while steps < design.steps * _SHARES_OF_WORK.get(start.kind, 1):
            model = ObservedModel(
                start.scenario,
                seed=seed,
                replicate=len(runs),
                agent_types=design.agent_types,
                stopping=Stopping(max_events=start.most_events),
            )
            steps += model.census.total + len(model.process.stops) + _STEPS_TO_START
            with suppress(RateError):  # likewise, and the path until then is valid
                model.run_model()
            runs.append((model.observer, model.clock))
            steps += len(model.observer.times) + len(start.grid) // 2
        found = _Tally(design, start, runs).arrays(generator)
        del runs, model
        gc.collect(0)
    return found


class _Start:
    """A starting state and a `scenario` that runs from it, with each group's `factors`."""

    def __init__(
        self, design: Design, number: int, wanted: Floats, generator: np.random.Generator
    ) -> None:
        self.design, (self.kind, size) = design, _STARTS[number % ROUND]
        own, model = design.scenario, design.scenario.model
        firsts = [group.ours[0] for group in design.groups]
        sources = [model.transitions[at].source for at in firsts]
        self.leaving = np.array([[name == x for x in sources] for name in own.compartments])
        events = size * wanted
        if self.kind == "even":  # a table of daily rows must not take all of a run's time
            events *= max(min(_EVENTS_FOR_A_STOP * len(own.stops), design.steps) / events.sum(), 1)
        events *= min(design.most_steps / 2 / (events.sum() or 1), 1)
        if self.kind in ("path", "unchanged"):
            self.counts, self.scale = self._on_the_path(generator)
            supply = (self.counts / (self.leaving @ events + 1)) @ self.leaving
            events = events * np.where(self.leaving.any(axis=0), np.minimum(supply + 0.1, 1), 1)
            midway = self.counts
        else:
            gains = model.stoichiometry[:, firsts] @ events
            stock = (0.2 * self.leaving @ events + 1) * generator.uniform(0.7, 1.4, len(gains))
            self.counts = np.ceil(stock + np.maximum(-gains, 0))
            self.scale = self._scale_for(self.counts, self.counts + gains)
            midway = self.counts + gains / 2
        state = midway / self.scale
        self.grid = self._grid(state)
        typical = self._typical_rates(state)
        self.factors = np.ones(len(events))
        if self.kind != "unchanged":
            totals = typical * self.scale * own.until
            np.divide(events, totals, out=self.factors, where=totals > 1e-100)
        self.typical = typical / (self.exposed(state) + 1e-300)  # for one individual
        self.most_events = int(4 * events.sum()) + 100 if size else design.steps // 5
        self.scenario = self._scenario()

    def exposed(self, states: Floats) -> Floats:
        """The size of each group's source, or 1 for a birth."""
        return np.where(self.leaving.any(axis=0), states @ self.leaving, 1)

    def _scale_for(self, *counts: Floats) -> float:
        """At which no population is larger, before scaling, than the ODE makes it.

        It is a power of two, so that both sides see a condition turn at the same count.
        """
        model = self.design.scenario.model
        shares = model.population_sizes(*counts) / model.population_sizes(*self.design.path)
        return 2.0 ** math.ceil(math.log2(1.1 * shares.max()))

    def _on_the_path(self, generator: np.random.Generator) -> tuple[Floats, float]:
        model, path = self.design.scenario.model, self.design.path
        state = path[generator.integers(len(path))].copy()
        if self.kind == "path":  # with some in every compartment
            for members in map(model.positions, model.populations.values()):
                shares = generator.dirichlet(np.full(len(members), 4))
                state[members] = 0.7 * state[members] + 0.25 * shares * state[members].sum()
        scale = 2.0 ** math.floor(math.log2(self.design.steps / 8 / (path.sum(axis=1).max() or 1)))
        return np.floor(state * scale), scale

    def _typical_rates(self, state: Floats) -> Floats:
        """Each group's mean rate over time, under the campaigns that make it largest."""
        side, groups = self.design.sides[0], self.design.groups
        until = self.design.scenario.until
        changes = [x.inputs_along(np.empty(0), state[None]) for x in self.design.sides]
        even = np.linspace(0, until, _TIMES_IN_A_MEAN + 1)
        edges = np.unique(np.concatenate([even, *(change[0] for change in changes)]))
        times, weights = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / until
        states = np.tile(state, (len(times), 1))
        inputs = [in_force(change, times) for change in changes]
        means = [
            weights @ _usable(side.rates(times, states, values))
            for values in (inputs[0], *side.with_conditions_met(inputs[0]))
        ]
        ours = np.array([np.max(means, axis=0)[group.ours].sum() for group in groups])
        theirs = weights @ _usable(self.design.rates(times, states, inputs))
        return np.where(ours > 0, ours, theirs)

    def _grid(self, state: Floats) -> Floats:
        """Times so close that three points between each pair integrate the rates."""
        design, earlier = self.design, None
        if not any(side.scenario.time_name for side in design.sides):
            return np.zeros(1)
        for cells in _CELLS:
            edges = np.linspace(0, design.scenario.until, cells + 1)
            times = (edges[:-1, None] + (_NODES + 1) / 2 * edges[1]).ravel()
            inputs = [np.tile(side.start, (len(times), 1)) for side in design.sides]
            rates = _usable(design.rates(times, np.tile(state, (len(times), 1)), inputs))
            areas = _WEIGHTS @ rates.reshape(cells, len(_NODES), -1) * edges[1]
            if earlier is not None:
                errors = np.abs(areas[::2] + areas[1::2] - earlier).sum(axis=0)
                if (errors <= _QUADRATURE_ERROR * areas.sum(axis=0)).all():
                    return edges[::2]
            earlier = areas
        raise AssumptionError(NotApplicable.too_rough())

    def _scenario(self) -> Scenario:
        own = self.design.scenario
        transitions, factors = list(own.model.transitions), {}
        for number, group in enumerate(self.design.groups):
            name = own.unused_name(f"speed_{number}")
            factors[name] = Formula.parse(self.factors[number])
            for position in group.ours:
                rate = transitions[position].rate
                faster = Formula(f"{name} * ({rate})", Apply("*", (name, rate.tree)))
                transitions[position] = replace(transitions[position], rate=faster)
        sizes = map(Formula.parse, self.counts / self.scale)
        campaigns = own.campaigns
        if self.kind == "even":  # their moves would empty the compartments that were just filled
            campaigns = tuple(replace(each, moves=()) for each in campaigns if each.settings)
        return replace(
            own,
            campaigns=campaigns,
            model=replace(own.model, transitions=tuple(transitions)),
            parameter_formulas=own.parameter_formulas | factors,
            initial_formulas=FrozenDict(zip(own.compartments, sizes, strict=True)),
            scale=self.scale,
        )


def _usable(rates: Floats) -> Floats:
    return np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)


class _Tally:
    """The runs from one start, end to end, cut into pieces within which no count or input changes.

    `fired` holds the group whose event ends each piece, or -1.
    """

    def __init__(self, design: Design, start: _Start, runs: list[tuple[Observer, float]]) -> None:
        self.design, self.start = design, start
        self.strange: set[str] = set()
        self.miscounted = np.zeros(len(start.counts), bool)
        scenario = design.scenario
        transitions, keys = scenario.model.transitions, keys_of(scenario.model)
        self.moves = {
            (move.name, move.source, move.target, move.replaced): position
            for position, campaign in enumerate(scenario.campaigns)
            for move in campaign.moves
        }
        group_of = {at: number for number, group in enumerate(design.groups) for at in group.ours}
        self.kinds = dict.fromkeys(self.moves, -1) | {
            (*keys[at], t.replaced): group_of.get(at, -1) for at, t in enumerate(transitions)
        }
        self.numbers = {kind: number for number, kind in enumerate(self.kinds)}
        self.groups = np.array([*self.kinds.values(), -1])
        self.changes = np.array(
            [
                [(c == kind[2]) - (c == kind[1]) for c in scenario.compartments]
                for kind in self.kinds
            ]
        )
        pieces = zip(*(self._pieces(*run) for run in runs), strict=True)
        self.begin, self.end, self.states, self.fired, self.picks, *self.inputs = map(
            np.concatenate, pieces
        )

    def _pieces(self, seen: Observer, until: float) -> list[NDArray[np.generic]]:
        times = np.array(seen.times)
        counts = np.array(seen.counts, float).reshape(len(times) + 1, -1)
        numbers = np.array([self.numbers.get(kind, -1) for kind in seen.kinds], int)
        numbers[seen.by_hand] = -1
        known = numbers >= 0
        self.strange.update(seen.kinds[at][0] for at in np.flatnonzero(~known))
        moved = np.diff(counts, axis=0)[known] != self.changes[numbers[known]]
        self.miscounted |= moved.any(axis=0) | (counts[0] != self.start.counts)
        groups, campaigns = self.groups[numbers], np.full(len(times), -1)
        states = counts / self.start.scale
        if self.moves:
            self._mark_moves(seen, groups, campaigns)
        changes = [
            side.inputs_along(times, states, campaigns.tolist()) for side in self.design.sides
        ]
        cuts = np.concatenate([self.start.grid, *(change[0] for change in changes)])
        ends = np.concatenate([times, cuts[(cuts > 0) & (cuts < until)], [until]])
        order = np.argsort(ends, kind="stable")
        is_event = order < len(times)
        fired = np.full(len(ends), -1)
        fired[is_event] = groups
        begin = np.append(0.0, ends[order][:-1])
        picks = np.column_stack([groups, np.array(seen.picks, int).reshape(-1, 1 + ORDERS)])
        before = states[np.cumsum(is_event) - is_event]
        return [begin, ends[order], before, fired, picks, *(in_force(x, begin) for x in changes)]

    def _mark_moves(self, seen: Observer, groups: Indices, campaigns: Indices) -> None:
        """A move may have a transition's name and ends, but it takes no time or comes at a stop."""
        times, scenario = np.array(seen.times), self.design.scenario
        stops = [stop.time for stop in scenario.stops if stop.campaigns]
        at_once = (np.diff(times, prepend=0.0) == 0) | np.isin(times, stops)
        for at in np.flatnonzero(at_once):
            if seen.kinds[at] in self.moves:
                groups[at], campaigns[at] = -1, self.moves[seen.kinds[at]]

    def arrays(self, generator: np.random.Generator) -> Arrays:
        design, start, size = self.design, self.start, len(self.design.groups)
        length = self.end - self.begin
        nodes, weights = (_NODES, _WEIGHTS) if len(start.grid) > 1 else ([-1.0], [2.0])
        at_nodes = [
            _usable(design.rates(self.begin + (x + 1) / 2 * length, self.states, self.inputs))
            for x in nodes
        ]
        mean = sum(weight / 2 * rates for weight, rates in zip(weights, at_nodes, strict=True))
        hazards = mean * (length[:, None] * start.factors * start.scale)
        events = self.fired[:, None] == np.arange(size)

        # A piece's part must be known as it begins, or the test would be biased.
        first = at_nodes[0]
        if len(nodes) > 1:
            first = _usable(design.rates(self.begin, self.states, self.inputs))
        is_high = first > 1.001 * start.typical * start.exposed(self.states)
        periods = (self.begin / design.cycle * PERIODS + 1e-9).astype(int) % PERIODS

        def in_parts(values: Floats) -> Floats:
            total, high = values.sum(axis=0), (values * is_high).sum(axis=0)
            kinds = [total * (start.kind == kind) for kind in ("few", "unchanged")]
            by_period = [np.bincount(periods, column, PERIODS) for column in values.T]
            low = (values * ~is_high).sum(axis=0)
            return np.vstack([total, *kinds, high, low, np.transpose(by_period)])

        return {
            "events": in_parts(events.astype(float)),
            "expected": in_parts(hazards),
            "waits": self._waits(hazards.sum(axis=1), generator),
            "picks": self._picks(generator),
            "strange": np.array(sorted(self.strange), str),
            "miscounted": self.miscounted,
        }

    def _waits(self, hazards: Floats, generator: np.random.Generator) -> Indices:
        """How many waits fall in each tenth of the exponential distribution.

        Measured in cumulative hazard, they are independent. The last is cut short, and is
        completed at random: leaving it out would favour short ones.
        """
        total = np.cumsum(hazards)
        marks = np.append(total[self.fired >= 0], total[-1] + generator.standard_exponential())
        shares = -np.expm1(-np.diff(marks, prepend=0.0))
        return np.bincount(np.minimum(shares * BINS, BINS - 1).astype(int), minlength=BINS)

    def _picks(self, generator: np.random.Generator) -> Indices:
        """By order and group, how often each tenth of a compartment was picked."""
        groups, among, *places = self.picks[(self.picks[:, 0] >= 0) & (self.picks[:, 1] > 1)].T
        tenths = ((np.array(places) + generator.random(len(among))) / among * BINS).astype(int)
        found = np.zeros((ORDERS, len(self.design.groups), BINS), np.intp)
        np.add.at(found, (np.arange(ORDERS)[:, None], groups, np.minimum(tenths, BINS - 1)), 1)
        return found
