"""What the checks compare: a column for each compartment in each place.

Totals could hide an error in the links. So runs of the scenario itself, with its places, are set
out in the columns of the written-out model. Without places, all here leaves things as they are.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from leishsim.ensemble.runner import Options, Runner
from leishsim.ensemble.runs import Runs
from leishsim.messages.compare import ByPlace, NotApplicable
from leishsim.model.errors import AssumptionError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import MAX_COMPARTMENTS, Change
from leishsim.model.places import DistanceKernel, Movement, Places, Route, Routes
from leishsim.model.scenario import Scenario
from leishsim.model.written_out import model_of_places, name_in_place, size_of, written_out
from leishsim.ode.trajectory import RightHandSide, solve

# Past these, the theory of one large model takes longer than all the runs.
_MOST_COMPARTMENTS, _MOST_TRANSITIONS = 150, 1000
Kind = TypeVar("Kind", bound=Change)


class Columns:
    """`model` names the columns, and `place_of` gives the position of each one's place.

    `event_names` has each of the scenario's for the first place, then for the second, and so on.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.places, self.model = scenario.places.names, scenario.model
        names, count = scenario.compartments, len(self.places) or 1
        self._order = np.arange(count * len(names))
        self.event_names = list(scenario.event_names)
        if self.places:
            if len(self._order) > MAX_COMPARTMENTS:
                cause = NotApplicable.too_many_places(
                    count=count, most=MAX_COMPARTMENTS // len(names)
                )
                raise AssumptionError(cause)
            self.model = model_of_places(scenario)
            by_place = (name_in_place(name, at) for at in range(count) for name in names)
            self._order = np.argsort(self.model.positions(by_place))
            self.event_names = [
                ByPlace.event(name=name, place=place)
                for place in self.places
                for name in scenario.event_names
            ]
        self.place_of: NDArray[np.intp] = self._order // len(names)
        self._local = len(names)

    def of(self, by_place: Floats) -> Floats:
        """From a place and a compartment or an event in the last two axes."""
        shape = (*by_place.shape[:-2], -1)
        counts = by_place[..., : self._local].reshape(shape)[..., self._order]
        if by_place.shape[-1] == self._local:
            return counts
        return np.concatenate([counts, by_place[..., self._local :].reshape(shape)], axis=-1)

    def by_place(self, states: Floats) -> Floats:
        """The last axis as two: a place, and one of the scenario's own compartments."""
        return states[..., np.argsort(self._order)].reshape(*states.shape[:-1], -1, self._local)

    def paths(self, runs: Runs) -> Floats:
        """By replicate, time and column. Any counts of events follow the compartments."""
        if runs.digest.by_place is None:
            return runs.digest.trajectories
        assert len(runs.digest.by_place.trajectories) == runs.replicates
        return self.of(runs.digest.by_place.trajectories)

    def in_each_place(self, names: tuple[str, ...]) -> list[list[int]]:
        """The positions of these columns, for each place."""
        found: list[list[int]] = [[] for _place in self.places or [""]]
        for column in self.model.positions(names):
            found[self.place_of[column]].append(column)
        return found

    @property
    def populations(self) -> list[list[int]]:
        """The columns of each population in each place."""
        return [x for each in self.model.populations.values() for x in self.in_each_place(each)]


def can_be_written_out(scenario: Scenario) -> bool:
    if not scenario.places:
        return True
    compartments, transitions = size_of(scenario)
    return compartments <= _MOST_COMPARTMENTS and transitions <= _MOST_TRANSITIONS


def require_few_places(scenario: Scenario) -> None:
    if not can_be_written_out(scenario):
        compartments, transitions = size_of(scenario)
        cause = NotApplicable.many_places(
            compartments=compartments,
            transitions=transitions,
            most=_MOST_COMPARTMENTS,
            most_transitions=_MOST_TRANSITIONS,
        )
        raise AssumptionError(cause)


def one_model(scenario: Scenario) -> Scenario:
    """For the theory. It shares no code for links with any engine."""
    require_few_places(scenario)
    return _written_out(scenario) if scenario.places else scenario


_written_out = lru_cache(maxsize=16)(written_out)


def ode_path(
    scenario: Scenario, *, count_events: bool = False, function: RightHandSide | None = None
) -> Floats:
    """In the form of one of `Columns.paths`. Many places take the ODE engine's own route."""
    if scenario.places and not (function or can_be_written_out(scenario)):
        width = None if count_events else len(scenario.compartments)
        return Columns(scenario).of(_sparse_path(scenario)[..., :width])
    whole = _written_out(scenario) if scenario.places else scenario
    if not (scenario.places and count_events):
        path = solve(whole, count_events=count_events, right_hand_side=function)
        return np.hstack([x for x in (path.states, path.event_counts) if x is not None])
    columns = Columns(scenario)
    whole = _with_events_by_place(whole, columns)
    path, wanted = solve(whole, count_events=True), range(len(columns.places))
    counts = dict(
        zip(
            whole.event_names, () if path.event_counts is None else path.event_counts.T, strict=True
        )
    )
    never = np.zeros(len(path.states))
    events = (
        counts.get(name_in_place(n, at), never) for at in wanted for n in scenario.event_names
    )
    return np.column_stack([path.states, *events])


@lru_cache(maxsize=2)  # it takes seconds, and a check needs it several times
def _sparse_path(scenario: Scenario) -> Floats:
    runner = Runner.of(Options("ode", 1))
    by_place = runner.engine.run(runner.job(scenario, count_events=True), range(1)).by_place
    assert by_place is not None
    return by_place[0, :-1]


def _with_events_by_place(whole: Scenario, columns: Columns) -> Scenario:
    """As in the engines, a move counts in the place that it leaves."""

    def renamed(change: Kind) -> Kind:
        column = columns.model.index[str(change.source or change.target)]
        return replace(change, name=name_in_place(change.name, columns.place_of[column]))

    return replace(
        whole,
        model=replace(whole.model, transitions=tuple(map(renamed, whole.model.transitions))),
        campaigns=tuple(replace(c, moves=tuple(map(renamed, c.moves))) for c in whole.campaigns),
    )


def moves_among(scenario: Scenario) -> list[int]:
    """The positions in `Columns.event_names` of the links' moves."""
    names = {link.name for link in scenario.links if isinstance(link, Movement)}
    return [
        at for at, name in enumerate(scenario.event_names * len(scenario.places)) if name in names
    ]


def initial_state(scenario: Scenario) -> Floats:
    if not scenario.places:
        return scenario.initial_state
    linked = scenario.metapopulation
    return Columns(scenario).of(linked.initial * linked.sizes[:, None])


def starting_from(
    scenario: Scenario, state: Floats, inputs: Mapping[str, float] | None = None
) -> Scenario:
    """With another start. Any `inputs`, those of `one_model`, take the place of the campaigns."""
    if not scenario.places:
        moved = scenario.starting_from(state)
        return replace(moved, campaigns=()).with_values(**inputs) if inputs else moved
    linked, names = scenario.metapopulation, scenario.places.names
    rows, counts = [], Columns(scenario).by_place(state) / linked.sizes[:, None]
    for at, place in enumerate(scenario.places):
        values = dict(zip(scenario.compartments, counts[at], strict=True))
        if inputs:  # the formulas of a place would otherwise follow those that change
            values |= {n: linked.parameters[n][at] for n in place.values if n not in values}
            changed = (name for campaign in scenario.campaigns for name in campaign.settings)
            values |= {name: inputs[name_in_place(name, at)] for name in changed}
        own = FrozenDict((name, Formula.parse(value)) for name, value in values.items())
        rows.append(replace(place, values=place.values | own))
    links = list(scenario.links)
    for at, link in enumerate(links):
        if isinstance(link.weights, DistanceKernel) and link.weights.size:  # it is of the old start
            weights = linked.weights[at].tocoo()
            entries = zip(weights.row, weights.col, weights.data.tolist(), strict=True)
            routes = tuple(Route(names[a], names[b], weight) for a, b, weight in entries)
            links[at] = replace(link, weights=Routes(routes))
    campaigns = () if inputs else scenario.campaigns
    return replace(scenario, places=Places(tuple(rows)), links=tuple(links), campaigns=campaigns)
