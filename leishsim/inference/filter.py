"""The bootstrap particle filter, on any stochastic engine, for many parameter values at once.

The particles of all the values are one set of replicates, so that Python's share of the time is
small however few each has. Arrays are by variant, particle and place.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Engine, Replicates
from leishsim.engine.job import Job, StopReason
from leishsim.ensemble.runner import Runner, refuse_unfinished
from leishsim.inference.data import Data
from leishsim.inference.drift import Drift
from leishsim.inference.measurement import Measurement
from leishsim.messages import _
from leishsim.model.checks import check_observed_events
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import DAYS_IN

MAX_PARTICLES = 2**23  # in one call; each step of each call has so many random streams of its own
_FEW_PLACES = 3
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Filtered:
    """What the filter found for one variant.

    Attributes:
        terms: By step and block, the log-probability of those counts given the earlier ones. It is
            minus infinity where every particle failed.
        effective_sizes: By step and block, the effective sample size.
        counts: By draw, place and compartment: states at the last time, given all the counts.
        armed: By draw, place and campaign, as in `State`.
        drifted: For each drifting parameter, its path by draw, step and place. Entry i holds
            until `times[i]`.
        expected: By draw and row of the data, the mean of the reported count on that draw's path.
        predicted: By draw and row, a random report given only the earlier counts.
    """

    terms: Floats
    effective_sizes: Floats
    counts: Floats
    armed: NDArray[np.bool_]
    drifted: dict[str, Floats]
    expected: Floats
    predicted: Floats

    @property
    def log_likelihood(self) -> float:
        return float(self.terms.sum())


@dataclass(frozen=True)
class ParticleFilter:
    """`job` is for the scenario with its outputs at the data's times.

    `blocks` gives each place's block, from 0 up. The particles are resampled in each block by
    itself, which is exact only if no link joins two blocks.
    """

    engine: Engine
    job: Job
    data: Data
    particles: int
    blocks: Indices
    drifts: tuple[Drift, ...] = ()

    @classmethod
    def of(
        cls,
        runner: Runner,
        scenario: Scenario,
        data: Data,
        particles: int,
        drifts: Sequence[Drift] = (),
        blocks: Sequence[int] | None = None,
    ) -> "ParticleFilter":
        """By default the `blocks` are those of `blocks_named`."""
        check_observed_events(scenario := data.timed(scenario))
        if data.is_pooled:
            _require_shared_parameters(scenario, data, drifts)
        blocks = blocks_named(None, scenario, data) if blocks is None else blocks
        if max(blocks) and any(campaign.when for campaign in scenario.campaigns):
            cause = _(
                "a filter in blocks cannot follow a campaign with `when`. Use `--blocks one`."
            )
            raise InputError(cause)
        if max(blocks) and scenario.traits:
            raise InputError(_("a filter in blocks cannot follow traits. Use `--blocks one`."))
        runner = runner.prepared([scenario])
        counted = frozenset(name for each in scenario.observations for name in each.events)
        job = runner.job(scenario, count_events=True, by_role=True, counted=counted)
        return cls(runner.engine, job, data, particles, np.array(blocks, np.intp), tuple(drifts))

    def run(
        self, variants: Sequence[Scenario], call: int, draws: int = 0, *, traces: bool = True
    ) -> list[Filtered]:
        """One filter for each variant: the job's scenario `with_values`. Threads may share it.

        Calls with different numbers are independent. `draws` is how many paths to keep of each.
        Without `traces`, which take much memory, `drifted` and `expected` are left unknown.
        """
        if len(variants) * self.particles > MAX_PARTICLES:
            cause = _("The limit is {limit:,} particles at once.", limit=MAX_PARTICLES)
            raise LimitError(cause, "--particles")
        alike: dict[bytes, list[int]] = {}
        for position, variant in enumerate(variants):
            alike.setdefault(self.fixed_in_a_job(variant), []).append(position)
        found: dict[int, Filtered] = {}
        first = call * (len(self.data.times) + 1) * MAX_PARTICLES
        for positions in alike.values():
            own, job = [variants[at] for at in positions], self.job_for(variants[positions[0]])
            cloud = Cloud(self, job, own, first + len(found) * self.particles, draws, traces)
            found.update(zip(positions, cloud.filtered(), strict=True))
        return [found[position] for position in range(len(variants))]

    def job_for(self, variant: Scenario) -> Job:
        is_alike = self.fixed_in_a_job(variant) == self.fixed_in_a_job(self.job.scenario)
        return self.job if is_alike else replace(self.job, scenario=variant)

    def fixed_in_a_job(self, variant: Scenario) -> bytes:
        """The numbers that one replicate cannot have for itself: amounts, weights and scales."""
        values = _inputs_of(variant)
        parts: list[Any] = [values[name] for name in self._in_amounts]
        if variant.places:
            linked = variant.metapopulation
            parts += [linked.scales, *(x for w in linked.weights for x in (w.data, w.indices))]
        return b"".join(np.asarray(part).tobytes() for part in [*parts, variant.scale])

    @cached_property
    def _in_amounts(self) -> list[str]:
        local = self.job.scenario.local
        trees = (local.inlined(x.tree) for campaign in local.campaigns for x in campaign.amounts)
        return sorted(set[str]().union(*map(names_in, trees)))

    @cached_property
    def names_used(self) -> list[set[str]]:
        """The counts and inputs in each observation's formulas."""
        local = self.job.scenario.local
        return [
            set[str]().union(*(names_in(local.expanded(x.tree)) for x in each.formulas))
            for each in self.job.scenario.observations
        ]

    @cached_property
    def schedule(self) -> list[list["_Due"]]:
        """For each of the data's times, the observations that end there, or that start."""
        table, observations = self.data.table, self.job.scenario.observations
        starts, ends = self.data.steps("start"), self.data.steps("time")
        places, counts = table["place"].to_numpy(np.intp), table["count"].to_numpy(float)
        examined, found = (
            table["examined"].to_numpy(float),
            [list[_Due]() for _t in self.data.times],
        )
        for series, observation in enumerate(observations):
            is_own = (table["series"] == observation.name).to_numpy()
            for step in np.union1d(starts[is_own], ends[is_own]):
                rows, opened = np.flatnonzero(is_own & (ends == step)), is_own & (starts == step)
                due = _Due(series, rows, places[rows], counts[rows], examined[rows], places[opened])
                found[step].append(due)
        return found


def blocks_named(kind: str | None, scenario: Scenario, data: Data) -> list[int]:
    """Each place's block, for "each" or "one".

    By default each is its own, unless a few are linked: one block is then exact, and not too dear.
    """
    require_known(kind or "one", ("each", "one"), _("choice"), "--blocks")
    if kind == "each" and data.is_pooled:
        raise InputError(_("counts of all places together need one block."), "--blocks")
    places = len(scenario.places) or 1
    is_one = kind == "one" if kind else data.is_pooled or (scenario.links and places <= _FEW_PLACES)
    return [0] * places if is_one else list(range(places))


def _require_shared_parameters(scenario: Scenario, data: Data, drifts: Sequence[Drift]) -> None:
    """A count of all places together is measured once, so with one value of each parameter."""
    linked = scenario.metapopulation
    local = {n for n, x in zip(linked.local.inputs, linked.inputs.T, strict=True) if np.ptp(x)}
    local.update(drift.name for drift in drifts if len(scenario.places) > 1)
    for each in (x for x in scenario.observations if x.name in set(data.table["series"])):
        used = (names_in(linked.local.expanded(formula.tree)) for formula in each.formulas)
        for name in sorted(local & set[str]().union(*used)):
            cause = _(
                "its counts are of all places together, but '{name}' differs by place. Give the "
                "counts by place, or use one value for all places.",
                name=name,
            )
            raise InputError(cause, each.key)


@dataclass(frozen=True)
class _Due:
    """The `rows` of one series that end at one time, and the places where a period is `opened`."""

    series: int
    rows: Indices
    places: Indices
    counts: Floats
    examined: Floats
    opened: Indices


def _inputs_of(scenario: Scenario) -> dict[str, Floats]:
    """Each by place."""
    if scenario.places:
        return dict(zip(scenario.local.inputs, scenario.metapopulation.inputs.T, strict=True))
    return {name: np.array([value]) for name, value in scenario.inputs.items()}


def _counts_of(scenario: Scenario) -> NDArray[np.int64]:
    if scenario.places:
        return scenario.metapopulation.initial_counts
    return np.array([list(scenario.initial_counts.values())])


@dataclass
class _Step:
    """What is needed to trace a path back. `parents` is by block, the rest before resampling."""

    drifted: dict[str, Floats]
    means: list[tuple[Indices, Indices, Floats]] = field(default_factory=list)
    parents: Indices | None = None


class Cloud:
    """The particles of variants that can share a job."""

    def __init__(
        self,
        owner: ParticleFilter,
        job: Job,
        variants: list[Scenario],
        first: int,
        draws: int,
        traces: bool,
    ) -> None:
        self.owner, self.scenario, self.draws, self.first = owner, job.scenario, draws, first
        self.traces = traces and draws > 0
        self.shape = len(variants), owner.particles, len(owner.blocks)
        self.generator = np.random.default_rng([job.seed, first])
        self.replicates: Replicates = owner.engine.start(job, self._streams(0))
        self.replicates.is_whole = True
        each = list(map(_inputs_of, variants))
        self.inputs = {name: np.array([x[name] for x in each])[:, None] for name in each[0]}
        usual = _inputs_of(job.scenario)
        self._set({n: x for n, x in self.inputs.items() if (x != usual[n]).any()})
        counts = np.array(list(map(_counts_of, variants)))
        if (counts != _counts_of(job.scenario)).any():
            self.replicates.set_counts(np.repeat(counts, owner.particles, axis=0))
        self.drifted = {
            x.name: np.broadcast_to(self.inputs[x.name], self.shape) for x in owner.drifts
        }
        self.has_drifted = False
        observations = job.scenario.observations
        self.tallies = np.array(
            [
                [not {k.name, k.infects}.isdisjoint(x.events) for x in observations]
                for k in job.tallies.keys
            ],
            float,
        ).reshape(-1, len(observations))
        # What to take from a particle's running totals, to get the events of the open periods.
        self.marks = np.zeros((*self.shape, len(observations)))
        steps = (len(owner.data.times), len(variants), owner.blocks.max() + 1)
        self.terms, self.sizes = np.zeros(steps), np.full(steps, float(owner.particles))
        self.predicted = np.full((len(variants), draws, len(owner.data.table)), np.nan)
        self.history: list[_Step] = []

    def _streams(self, step: int) -> range:
        start = self.first + step * MAX_PARTICLES
        return range(start, start + self.shape[0] * self.shape[1])

    def _set(self, values: dict[str, Floats]) -> None:
        if values:
            columns = slice(None) if self.scenario.places else 0
            flat = (
                np.broadcast_to(x, self.shape).reshape(-1, self.shape[2]) for x in values.values()
            )
            self.replicates.set_parameters(
                {n: x[:, columns] for n, x in zip(values, flat, strict=True)}
            )

    def filtered(self) -> Iterator[Filtered]:
        times = self.owner.data.times
        for step, time in enumerate(times):
            if step:
                self._drift(time - times[step - 1])
            self._advance(time)
            record, reasons = self.replicates.record()
            if reasons.max() >= StopReason.EVENT_BUDGET:
                refuse_unfinished(self.replicates.state().outcomes)
            counts, events = np.split(record, [len(self.scenario.compartments)], axis=2)
            self.history.append(_Step(self.drifted if self.traces else {}))
            totals = (events.reshape(len(events) * self.shape[2], -1) @ self.tallies).reshape(
                self.marks.shape
            )
            if (weights := self._weigh(step, counts, totals)) is not None:
                self._resample(step, weights, counts, totals)
        return self._results()

    def _advance(self, time: float) -> None:
        self.replicates.advance(time)

    def _drift(self, span: float) -> None:
        years = span * float(DAYS_IN[self.scenario.model.time_unit] / DAYS_IN["year"])
        moved = {}
        for drift in self.owner.drifts:
            before, is_first = self.drifted[drift.name], not self.has_drifted
            values = drift.moved(before, self.inputs, years, self.generator, is_first=is_first)
            bounds = self.scenario.parameter_bounds.get(drift.name, (0, math.inf))
            moved[drift.name] = values.clip(*bounds)
        self.drifted, self.has_drifted = moved, True
        self._set(moved)

    def _weigh(self, step: int, counts: Floats, totals: Floats) -> Floats | None:
        """The log-weights by variant, particle and block. None if no count is known."""
        owner, local, weights = self.owner, self.scenario.local, None
        counts = np.moveaxis(counts.reshape(*self.shape, -1), -1, 0)
        for due in owner.schedule[step]:
            observation = self.scenario.observations[due.series]

            def there(values: Any, due: _Due = due, *, adds_up: bool = True) -> Any:
                if owner.data.is_pooled and adds_up:
                    return values.sum(axis=2, keepdims=True)
                return values if values.shape[2] == 1 else values[:, :, due.places]

            if len(due.rows):
                parameters = self.inputs | self.drifted
                used = owner.names_used[due.series]
                values = {n: there(parameters[n], adds_up=False) for n in used if n in parameters}
                values |= {n: there(counts[at]) for n, at in local.model.index.items() if n in used}
                events = there(totals[..., due.series] - self.marks[..., due.series])
                measured = Measurement.of(observation, local, values, events, due.examined)
                self._keep(due, measured)
                if (is_known := ~np.isnan(due.counts)).any():
                    found = measured.log_probability(np.nan_to_num(due.counts))
                    found = np.broadcast_to(found, (*self.shape[:2], len(due.rows)))
                    if weights is None:
                        weights = np.zeros((*self.shape[:2], self.terms.shape[2]))
                    for column in np.flatnonzero(is_known):
                        weights[..., owner.blocks[due.places[column]]] += found[..., column]
            opened = slice(None) if owner.data.is_pooled and len(due.opened) else due.opened
            self.marks[:, :, opened, due.series] = totals[:, :, opened, due.series]
        return weights

    def _keep(self, due: _Due, measured: Measurement) -> None:
        shape = (*self.shape[:2], len(due.rows))
        if self.traces:
            means = np.broadcast_to(measured.mean, shape)
            self.history[-1].means.append((due.rows, due.places, means))
        if self.draws:
            chosen = self.generator.integers(self.shape[1], size=self.draws)
            self.predicted[:, :, due.rows] = measured.of_some(shape, chosen).draw(self.generator)

    def _resample(self, step: int, log_weights: Floats, counts: Floats, totals: Floats) -> None:
        variants, particles, places = self.shape
        highest = log_weights.max(axis=1, keepdims=True)
        has_failed = highest == -math.inf
        with np.errstate(invalid="ignore"):
            weights = np.where(has_failed, 1.0, np.exp(log_weights - highest))
        sums = weights.sum(axis=1)
        self.terms[step] = highest[:, 0] + np.log(sums / particles)
        self.sizes[step] = np.where(has_failed[:, 0], 0, sums**2 / (weights**2).sum(axis=1))
        parents = systematic(weights, self.generator)
        if self.traces:
            self.history[-1].parents = parents
        flat = (parents + particles * np.arange(variants)[:, None, None]).reshape(
            variants * particles, -1
        )
        in_one_block = flat.shape[1] == 1
        where = flat[:, 0] if in_one_block else (flat[:, self.owner.blocks], np.arange(places))

        def inherited(values: Floats) -> Floats:
            chosen: Floats = values.reshape(-1, places, *values.shape[3:])[where]
            return chosen.reshape(values.shape)

        self.drifted = {name: inherited(values) for name, values in self.drifted.items()}
        if in_one_block:
            self.marks = inherited(self.marks)
            self.replicates = self.replicates.reordered(flat[:, 0], self._streams(step + 1))
        else:
            self.marks = totals - inherited(totals - self.marks)
            self.replicates.set_counts(counts[where])
            self._set(self.drifted)

    def _results(self) -> Iterator[Filtered]:
        (variants, particles, places), blocks = self.shape, self.owner.blocks
        own, everywhere = np.arange(variants)[:, None, None], np.arange(places)
        lines = self.generator.integers(particles, size=(variants, self.draws, blocks.max() + 1))
        last = self.replicates.state()
        final = own * particles + lines[..., blocks], everywhere
        counts, armed = last.counts[final], last.armed[final]
        expected = np.full(self.predicted.shape, np.nan)
        paths = {
            name: np.full((variants, self.draws, len(self.history), places), np.nan)
            for name in self.drifted
        }
        for step, past in reversed(list(enumerate(self.history))) if self.traces else ():
            if past.parents is not None:
                lines = np.take_along_axis(past.parents, lines, axis=1)
            for name, values in past.drifted.items():
                paths[name][:, :, step] = values[own, lines[..., blocks], everywhere]
            for rows, where, means in past.means:
                expected[:, :, rows] = np.take_along_axis(means, lines[..., blocks[where]], axis=1)
        for at in range(variants):
            yield Filtered(
                self.terms[:, at],
                self.sizes[:, at],
                counts[at],
                armed[at],
                {name: path[at] for name, path in paths.items()},
                expected[at],
                self.predicted[at],
            )


def systematic(weights: Floats, generator: np.random.Generator) -> Indices:
    """Each new particle's parent, along axis 1, by systematic resampling."""
    variants, particles, blocks = weights.shape
    edges = np.cumsum(weights.transpose(0, 2, 1), axis=2)
    offsets = generator.random((variants, blocks, 1))
    reached = np.minimum(edges / edges[..., -1:] * particles + offsets, particles).astype(np.intp)
    children = np.diff(reached, axis=2, prepend=0)
    parents = np.repeat(np.tile(np.arange(particles), variants * blocks), children.ravel())
    return parents.reshape(variants, blocks, particles).transpose(0, 2, 1)
