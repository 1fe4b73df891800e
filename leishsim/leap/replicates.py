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
from leishsim.leap.driver import Runs, Stepper, drive
from leishsim.leap.kernel import COUNTS, IS_FREE, TIME, Kernel
from leishsim.messages import _
from leishsim.model.errors import LimitError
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
        """The first one's whole row by time, if each draw were its mean. NaN once it has failed."""
        scenario = self.job.scenario
        self._generators[:] = 0
        self._set_counts(scenario.initial_state[None] * scenario.scale, whole=False)
        records = np.full((len(self), len(scenario.times), self._rows.shape[1] - COUNTS), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        start = np.zeros((len(scenario.times), COUNTS))
        start[:, TIME] = scenario.times
        return np.hstack([start, records[0]])

    def state(self) -> State:
        layout, rows, outcomes = (
            self.kernel.layout,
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
        kernel, size = self.kernel, len(self.job.scenario.compartments)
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
            inputs = row[self.kernel.layout.inputs :]
            self._refuse_too_fast(self._rows[at])
            explain_unusable_rate(self.job.scenario, row[COUNTS:], inputs, time)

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
            name = scenario.model.transitions[chain[hazards.argmax()]].name
            raise LimitError(cause, _("transition '{name}'", name=name))

    def _set_counts(self, counts: Floats, *, whole: bool = True) -> None:
        self._rows[:, COUNTS : self.kernel.layout.tallies] = counts.round() if whole else counts
        self._go_on()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._rows[:, self.kernel.layout.inputs + position] = values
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
