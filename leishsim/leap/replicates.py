"""Runs in time steps, as rows of numbers that the driver advances."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Replicates, State, cancel_flag
from leishsim.engine.job import (
    OUTCOME,
    Batch,
    Job,
    StopReason,
    starting_states,
)
from leishsim.engine.machine_code import COMPILING
from leishsim.engine.network import explain_unusable_rate, starting_inputs
from leishsim.engine.plan import NONE, plan_of
from leishsim.leap.chain import MAX_STEPS, MOST_TICKS, Chain
from leishsim.leap.driver import Runs, drive
from leishsim.leap.kernel import (
    COUNTS,
    EVENTS,
    FIRST_FREE,
    FREE_FOR,
    FREE_SINCE,
    GENERATORS,
    IS_FREE,
    TIME,
    Kernel,
)
from leishsim.leap.steps import Stepper
from leishsim.leap.vectors import WIDTH, new_block
from leishsim.messages import _, sentences
from leishsim.model.errors import LimitError, RateError
from leishsim.model.frozen import Floats

_SECOND_STREAM = 2**62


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
        row[[FREE_SINCE, FIRST_FREE]] = 0 if row[IS_FREE] else math.nan, math.nan


_program = lru_cache(maxsize=16)(_Program)


class LeapReplicates(Replicates):
    def __init__(self, job: Job, streams: range) -> None:
        super().__init__(job, streams)
        assert job.stepping is not None
        self._step, self._is_euler = job.stepping.step, job.stepping.scheme == "euler"
        self._program = program = _program(replace(job, stepping=None), self._is_euler)
        self.kernel = program.kernel
        self._rows = np.tile(program.first_row, (len(streams), 1))
        self._next_stops = np.zeros(len(streams), np.int64)
        self._reasons = np.zeros(len(streams), np.int8)
        self._reseed()

    def finish(self) -> Batch:
        records = np.full((len(self), len(self.job.scenario.times) + 1, self.job.columns), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        self._explain_failures()
        state = self.state()
        records[:, -1] = state.record
        return Batch(records, state.outcomes).finished_part()

    def deterministic_limit(self, parts: int) -> Floats:
        """The first one's whole row by time, if each draw were its mean. NaN once it has failed.

        Each step is cut into `parts`.
        """
        scenario = self.job.scenario
        self._set_counts(scenario.initial_state[None] * scenario.scale, whole=False)
        records = np.full((len(self), len(scenario.times), self._rows.shape[1] - COUNTS), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records, parts, is_limit=True)
        start = np.zeros((len(scenario.times), COUNTS))
        start[:, TIME] = scenario.times
        return np.hstack([start, records[0]])

    def state(self) -> State:
        layout, rows, plan = self.kernel.layout, self._rows, self._program.plan
        outcomes = np.zeros(len(self), OUTCOME)
        outcomes["stop_reason"], outcomes["stop_time"] = self._reasons, rows[:, TIME]
        outcomes["events"] = np.minimum(rows[:, EVENTS], plan.max_events)
        outcomes["extinction_time"] = rows[:, FREE_SINCE]
        outcomes["first_extinction_time"] = rows[:, FIRST_FREE]
        still_free = np.nan_to_num(rows[:, TIME] - rows[:, FREE_SINCE])
        outcomes["infection_free_time"] = rows[:, FREE_FOR] + still_free
        armed = (rows[:, None, layout.armed + plan.condition_of] > 0) & (plan.condition_of != NONE)
        counts = rows[:, None, COUNTS : layout.tallies].copy()
        return State(counts, rows[:, None, layout.tallies : layout.inputs].copy(), armed, outcomes)

    def _advance(self, row: int) -> None:
        stop = int((self._program.plan.stops["row"] == row).argmax())
        self._drive(stop, np.empty((len(self), 0, 0)))
        self._explain_failures()

    def _drive(
        self, last_stop: int, records: Floats, parts: int = 1, *, is_limit: bool = False
    ) -> None:
        layout, moves = self.kernel.layout, self.kernel.transitions
        size = len(self.job.scenario.compartments)
        stepper = Stepper(
            *self._program.addresses,
            layout,
            moves,
            Chain.for_model(moves, is_traced=layout.inputs > layout.tallies),
            self._step,
            parts,
            self._is_euler,
            is_limit,
            block=new_block(layout.size),
            closing=new_block(layout.size),
            ended=new_block(layout.size),
            change=new_block(size),
            arrivals=new_block(size),
            cancelled=cancel_flag(),
        )
        runs = Runs(self._rows, self._next_stops, self._reasons, records, np.zeros(WIDTH, np.int64))
        drive(stepper, self._program.plan, runs, last_stop)

    def _explain_failures(self) -> None:
        for at in np.flatnonzero(self._reasons == StopReason.UNUSABLE_RATE):
            row, time = self._rows[at].tolist(), self._rows[at, TIME]
            inputs = row[self.kernel.layout.inputs :]
            self._refuse_too_fast(self._rows[at])
            try:
                explain_unusable_rate(self.job.scenario, row[COUNTS:], inputs, time)
            except RateError as error:
                overshoot = _(
                    "A time step can also carry a count past a limit that exact runs never cross. "
                    "`--engine ssa` shows whether that is the cause."
                )
                error.cause = sentences(error.cause, time > 0 and overshoot)
                raise

    def _refuse_too_fast(self, row: Floats) -> None:
        chain, scenario = self.kernel.transitions.chain, self.job.scenario
        hazards = row[self.kernel.layout.hazards + chain]
        exits = np.bincount(self.kernel.transitions.source[chain], hazards).max(initial=0)
        if MOST_TICKS * MAX_STEPS < exits * scenario.until < math.inf:
            cause = _(
                "its rate of {rate:.3g} would need more than {limit:,} time steps. Use `--engine "
                "ssa`, or a smaller `--until`.",
                rate=hazards.max(),
                limit=MAX_STEPS,
            )
            raise LimitError(cause, scenario.model.transitions[chain[hazards.argmax()]].key)

    def _set_counts(self, counts: Floats, *, whole: bool = True) -> None:
        self._rows[:, COUNTS : self.kernel.layout.tallies] = counts.round() if whole else counts
        self._go_on()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._rows[:, self.kernel.layout.inputs + position] = values
        self._go_on()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = copy.copy(self)
        for name in ("_rows", "_next_stops", "_reasons"):
            setattr(chosen, name, getattr(self, name)[indices])
        return chosen

    def _reseed(self) -> None:
        second = range(self.streams.start + _SECOND_STREAM, self.streams.stop + _SECOND_STREAM)
        states = [starting_states(self.job.seed, each) for each in (self.streams, second)]
        self._rows.view(np.uint64)[:, GENERATORS:COUNTS] = np.hstack(states)
        self._go_on()

    def _go_on(self) -> None:
        reasons = self._reasons
        stopped = (reasons == StopReason.EXTINCT) | (reasons == StopReason.CONDITION)
        reasons[stopped & (self._next_stops < len(self._program.plan.stops))] = StopReason.PENDING
