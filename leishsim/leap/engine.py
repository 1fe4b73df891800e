"""The `leap` engine: its replicates, and the choice of its step."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Engine, Replicates, State, cancel_flag
from leishsim.engine.job import (
    MAX_EVENTS,
    OUTCOME,
    Batch,
    Job,
    Stepping,
    Stopping,
    StopReason,
    starting_states,
)
from leishsim.engine.machine_code import COMPILING
from leishsim.engine.network import explain_unusable_rate, starting_inputs
from leishsim.engine.plan import NONE, plan_of
from leishsim.leap.chain import Chain
from leishsim.leap.driver import Runs, Stepper, drive
from leishsim.leap.kernel import COUNTS, IS_FREE, Kernel
from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, LimitError, located, require_known
from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

SCHEMES = ("split", "euler")
TOLERANCE = 0.01
MAX_STEPS = 10_000_000
_LOOKS = 64  # the times at which the error is estimated, and the fewest steps
_SHARE_OF_TOLERANCE = 0.4  # for the deterministic limit. The rest is for the effects of chance.
_FLOOR = 0.1  # of a compartment's peak: the least of which its error is a share
_OF_AN_INFECTION = 0.4  # the longest step, as a share of the shortest infected stage
_SECOND_STREAM = 2**62


@dataclass(frozen=True)
class LeapEngine(Engine):
    """`step` is a time, perhaps with its unit. Without it, each scenario gets its own."""

    step: float | str | None = None
    scheme: str = "split"

    name = "leap"
    exact = False
    compiled = True
    steps_in_batch = 5_000_000
    seconds_per_step = 5e-8
    fewest_batches = 8

    def configured(self, step: float | str | None, scheme: str | None) -> "LeapEngine":
        require_known(scheme or self.scheme, SCHEMES, _("scheme"), "--scheme")
        return LeapEngine(self.step if step is None else step, scheme or self.scheme)

    def stepping(self, scenario: Scenario) -> Stepping:
        if self.step is None:
            step = _own_step(replace(scenario, every=scenario.until / _LOOKS), self.scheme)
            return Stepping(step, self.scheme, is_own=True)
        with located(key="--step"):
            step = duration(self.step, scenario.model.time_unit)
        if not scenario.until / MAX_STEPS <= step < math.inf:
            cause = _(
                "it must be at least {least:.3g}, which gives {limit:,} steps.",
                least=scenario.until / MAX_STEPS,
                limit=MAX_STEPS,
            )
            raise InputError(cause, "--step")
        return Stepping(step, self.scheme)

    def start(self, job: Job, replicates: range) -> "LeapReplicates":
        return LeapReplicates(job, replicates)

    def run(self, job: Job, replicates: range) -> Batch:
        return self.start(job, replicates).finish()

    def steps(self, job: Job) -> float:
        """Draws, which are about one for each transition in each time step."""
        scenario = job.scenario
        count = scenario.until / (job.stepping or self.stepping(scenario)).step + len(
            scenario.stops
        )
        return count * (len(scenario.rates) + 1)


class _Program:
    """A job made ready to run. Any number of threads may share it."""

    def __init__(self, job: Job, is_euler: bool) -> None:
        self.plan = plan_of(job, thinning=False)
        with COMPILING:
            self.kernel = Kernel(job, has_chain=not is_euler)
            self.addresses = (
                self.kernel.code.address("refresh"),
                self.kernel.code.address("evaluate"),
            )
        layout, scenario = self.kernel.layout, job.scenario
        self.first_row = row = np.zeros(layout.size)
        row[COUNTS : layout.tallies] = list(scenario.initial_counts.values())
        row[layout.inputs : layout.constants] = starting_inputs(scenario)
        row[layout.armed : layout.holds] = 1
        row[IS_FREE] = len(self.plan.infected) and not row[COUNTS + self.plan.infected].any()


_program = lru_cache(maxsize=16)(_Program)


class LeapReplicates(Replicates):
    def __init__(self, job: Job, streams: range) -> None:
        super().__init__(job, streams)
        assert job.stepping is not None
        self._step, self._is_euler = job.stepping.step, job.stepping.scheme == "euler"
        self._program = program = _program(replace(job, stepping=None), self._is_euler)
        self._rows = np.tile(program.first_row, (len(streams), 1))
        self._next_stops = np.zeros(len(streams), np.int64)
        self._outcomes = np.zeros(len(streams), OUTCOME)
        self._outcomes["extinction_time"] = 0 if program.first_row[IS_FREE] else math.nan
        self._outcomes["first_extinction_time"] = math.nan
        self._reseed()

    def finish(self) -> Batch:
        records = np.full((len(self), len(self.job.scenario.times) + 1, self.job.columns), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        self._explain_failures()
        state = self.state()
        records[:, -1] = state.record
        return Batch(records, state.outcomes).finished_part()

    def deterministic_limit(self) -> Floats:
        """The first one's counts by time, if each draw were its mean. NaN where it has failed."""
        scenario = self.job.scenario
        self._generators[:] = 0
        self._set_counts(scenario.initial_state[None] * scenario.scale, whole=False)
        records = np.full((len(self), len(scenario.times), len(scenario.compartments)), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        path: Floats = records[0]
        return path

    def state(self) -> State:
        layout, rows, outcomes = (
            self._program.kernel.layout,
            self._rows[:, None],
            self._outcomes.copy(),
        )
        conditions = self._program.plan.condition_of
        armed = (rows[:, :, layout.armed + conditions] > 0) & (conditions != NONE)
        still_free = outcomes["stop_time"] - outcomes["extinction_time"]
        outcomes["infection_free_time"] += np.nan_to_num(still_free)
        counts, events = (
            rows[:, :, COUNTS : layout.tallies],
            rows[:, :, layout.tallies : layout.inputs],
        )
        return State(counts.copy(), events.copy(), armed, outcomes)

    def _advance(self, row: int) -> None:
        stop = int((self._program.plan.stops["row"] == row).argmax())
        self._drive(stop, np.empty((len(self), 0, 0)))
        self._explain_failures()

    def _drive(self, last_stop: int, records: Floats) -> None:
        kernel, size = self._program.kernel, len(self.job.scenario.compartments)
        stepper = Stepper(
            *self._program.addresses,
            layout=kernel.layout,
            moves=kernel.transitions,
            chain=Chain.for_model(kernel.transitions),
            step=self._step,
            is_euler=self._is_euler,
            change=np.zeros(size),
            arrivals=np.zeros(size),
            cancelled=cancel_flag(),
        )
        runs = Runs(self._rows, self._generators, self._next_stops, self._outcomes, records)
        drive(stepper, self._program.plan, runs, last_stop)

    def _explain_failures(self) -> None:
        for at in np.flatnonzero(self._outcomes["stop_reason"] == StopReason.UNUSABLE_RATE):
            row, time = self._rows[at].tolist(), self._outcomes["stop_time"][at]
            inputs = row[self._program.kernel.layout.inputs :]
            explain_unusable_rate(self.job.scenario, row[COUNTS:], inputs, time)

    def _set_counts(self, counts: Floats, *, whole: bool = True) -> None:
        self._rows[:, COUNTS : self._program.kernel.layout.tallies] = (
            counts.round() if whole else counts
        )
        self._go_on()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._rows[:, self._program.kernel.layout.inputs + position] = values
        self._go_on()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = copy.copy(self)
        for name in ("_rows", "_generators", "_next_stops", "_outcomes"):
            setattr(chosen, name, getattr(self, name)[indices])
        return chosen

    def _reseed(self) -> None:
        second = range(self.streams.start + _SECOND_STREAM, self.streams.stop + _SECOND_STREAM)
        states = [starting_states(self.job.seed, each) for each in (self.streams, second)]
        self._generators = np.stack(states, axis=1)
        self._go_on()

    def _go_on(self) -> None:
        reasons = self._outcomes["stop_reason"]
        stopped = (reasons == StopReason.EXTINCT) | (reasons == StopReason.CONDITION)
        reasons[stopped & (self._next_stops < len(self._program.plan.stops))] = StopReason.PENDING


@lru_cache(maxsize=256)
def _own_step(scenario: Scenario, scheme: str) -> float:
    """Halve the step until the deterministic limit hardly moves, which gives its error."""
    order, allowed = 1 if scheme == "euler" else 2, _SHARE_OF_TOLERANCE * TOLERANCE
    job = Job(scenario=scenario, engine="leap", seed=0, stopping=Stopping(max_events=MAX_EVENTS))

    def path(step: float) -> Floats:
        stepped = replace(job, stepping=Stepping(step, scheme))
        return LeapReplicates(stepped, range(1)).deterministic_limit()

    step = longest = scenario.until / _LOOKS
    coarse = path(step)
    while step > 2 * scenario.until / MAX_STEPS:
        fine = path(step / 2)
        error = _largest_gap(coarse, fine) / (1 - 2.0**-order)
        if error <= allowed:
            step *= min((allowed / (error or allowed)) ** (1 / order), 2)
            step = min(step, longest, _OF_AN_INFECTION * _shortest_infected_stage(scenario))
            unit = 10.0 ** math.floor(math.log10(step) - 1)
            return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")
        coarse, step = fine, step / 2
    raise LimitError(
        _(
            "Even {limit:,} steps do not bring the error within {tolerance:.0%}. Use `--engine "
            "ssa` or a smaller `--until`, or choose a `--step` yourself.",
            limit=MAX_STEPS,
            tolerance=TOLERANCE,
        )
    )


def _largest_gap(coarse: Floats, fine: Floats) -> float:
    """Infinite if the coarse path fails sooner. If both fail, the runs will say why."""
    lasts, fine_lasts = (int(np.isfinite(path).all(axis=1).sum()) for path in (coarse, fine))
    if lasts + 1 < fine_lasts:
        return math.inf
    coarse, fine = (path[: min(lasts, fine_lasts)] for path in (coarse, fine))
    sizes = np.maximum(fine, _FLOOR * fine.max(axis=0, initial=0)) + 1e-12 * fine.max(initial=1e-99)
    return float((np.abs(coarse - fine) / sizes).max(initial=0))


def _shortest_infected_stage(scenario: Scenario) -> float:
    """Extinction turns on the last few infected, of whom the deterministic limit knows nothing."""
    exits = dict.fromkeys(scenario.model.infected, 0.0)
    for transition in (t for t in scenario.model.transitions if t.source in exits):
        hazard = scenario.inlined(transition.rate.tree)
        if names_in(hazard) <= scenario.inputs.keys():
            exits[str(transition.source)] += FLOATS.evaluate(hazard, scenario.inputs)
    return 1 / max([*exits.values(), 1e-300])


ENGINE = LeapEngine()
