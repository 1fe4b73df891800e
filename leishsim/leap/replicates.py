"""Runs in time steps, as rows of numbers that the driver advances."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Record, Replicates, State, cancel_flag
from leishsim.engine.job import (
    OUTCOME,
    PLACE_OUTCOME,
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
    FIRST_INFECTED,
    FREE_FOR,
    FREE_SINCE,
    GENERATORS,
    IS_FREE,
    REINTRODUCTIONS,
    TIME,
    Kernel,
)
from leishsim.leap.steps import Stepper
from leishsim.leap.vectors import WIDTH, new_block
from leishsim.messages import _, sentences
from leishsim.model.errors import LimitError, RateError
from leishsim.model.frozen import Floats

_SECOND_STREAM = 2**62


class Program:
    """A job made ready to run. Any number of threads may share it."""

    def __init__(self, job: Job, is_euler: bool) -> None:
        self.plan = plan_of(replace(job, scenario=job.scenario.local), thinning=False)
        with COMPILING:
            self.kernel = Kernel(job, has_chain=not is_euler)
            self.addresses = (
                self.kernel.code.address("refresh"),
                self.kernel.code.address("evaluate"),
            )
        counts = np.array([list(job.scenario.initial_counts.values())], float)
        self.first_row = self.first_rows(counts, np.array([starting_inputs(job.scenario.local)]))[0]

    def first_rows(self, counts: Floats, inputs: Floats) -> Floats:
        layout, infected = self.kernel.layout, self.plan.infected
        rows = np.zeros((len(counts), layout.size))
        rows[:, COUNTS : layout.tallies], rows[:, layout.inputs : layout.constants] = counts, inputs
        rows[:, layout.armed : layout.holds] = 1
        rows[:, IS_FREE] = is_free = ~counts[:, infected].any(axis=1) & bool(len(infected))
        rows[:, FREE_SINCE], rows[:, FIRST_FREE] = np.where(is_free, 0, math.nan), math.nan
        rows[:, FIRST_INFECTED] = np.where(counts[:, infected].any(axis=1), 0, math.nan)
        return rows


class LeapReplicates(Replicates):
    _programs = staticmethod(lru_cache(maxsize=16)(Program))

    def __init__(self, job: Job, streams: range) -> None:
        super().__init__(job, streams)
        assert job.stepping is not None
        self._step, self._is_euler = job.stepping.step, job.stepping.scheme == "euler"
        self._program = self._programs(replace(job, stepping=None), self._is_euler)
        self.kernel = self._program.kernel
        layout = self.kernel.layout
        self._shown = np.r_[: layout.inputs, layout.armed : layout.holds]
        self._are_new = True
        self._begin()
        self._reseed()

    def _begin(self) -> None:
        self._rows = np.tile(self._program.first_row, (len(self), 1))
        self._next_stops = np.zeros(len(self), np.int64)
        self._reasons = np.zeros(len(self), np.int8)

    def finish(self) -> Batch:
        records = np.full((len(self), len(self.job.scenario.times) + 1, self.job.columns), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records)
        self._explain_failures()
        state = self.state()
        records[:, -1] = state.record
        return Batch(records, state.outcomes).finished_part()

    def deterministic_limit(self, parts: int) -> Floats:
        """The counts, tallies and inputs by time and place, if each draw were its mean.

        It is for one replicate, and NaN once that has failed. Each step is cut into `parts`.
        """
        scenario = self.job.scenario
        self._set_counts(scenario.initial_state[None] * scenario.scale, whole=False)
        records = np.full((1, len(scenario.times), self.kernel.layout.constants - COUNTS), np.nan)
        self._drive(len(self._program.plan.stops) - 1, records, parts, is_limit=True)
        return records.swapaxes(0, 1)

    def state(self) -> State:
        return self._state_of(self._rows[:, None, self._shown])

    def record(self) -> Record:
        if self.job.scenario.places:
            return super().record()
        return Record(self._rows[:, None, COUNTS : self.kernel.layout.inputs], self._reasons)

    def _state_of(self, places: Floats) -> State:
        """By replicate and place, `places` has a row up to its inputs, and then its `armed`."""
        layout, rows, plan = self.kernel.layout, self._rows, self._program.plan
        outcomes = np.zeros(len(self), OUTCOME)
        outcomes["stop_reason"], outcomes["stop_time"] = self._reasons, rows[:, TIME]
        outcomes["events"] = np.minimum(rows[:, EVENTS], plan.max_events)
        _note_extinctions(outcomes, rows)
        armed = (places[..., layout.inputs + plan.condition_of] > 0) & (plan.condition_of != NONE)
        counts = places[..., COUNTS : layout.tallies].copy()
        state = State(counts, places[..., layout.tallies : layout.inputs].copy(), armed, outcomes)
        if not self.job.scenario.places:
            return state
        local = np.zeros(places.shape[:2], PLACE_OUTCOME)
        _note_extinctions(local, places)
        local["first_infection_time"] = places[..., FIRST_INFECTED]
        local["reintroductions"] = places[..., REINTRODUCTIONS]
        return replace(state, place_outcomes=local)

    def _advance(self, row: int) -> None:
        stop = int((self._program.plan.stops["row"] == row).argmax())
        self._drive(stop, np.empty((len(self), 0, 0)))
        self._explain_failures()

    def _drive(
        self, last_stop: int, records: Floats, parts: int = 1, *, is_limit: bool = False
    ) -> None:
        runs = Runs(self._rows, self._next_stops, self._reasons, records, np.zeros(WIDTH, np.int64))
        drive(self._stepper(parts, is_limit), self._program.plan, runs, last_stop, self._are_new)
        self._are_new = False

    def _stepper(self, parts: int, is_limit: bool) -> Stepper:
        layout, moves = self.kernel.layout, self.kernel.transitions
        size = len(self.job.scenario.compartments)
        return Stepper(
            *self._program.addresses,
            layout,
            moves,
            Chain.for_model(moves, is_traced=layout.inputs > layout.tallies),
            float(self._step),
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

    def _explain_failures(self) -> None:
        for at in np.flatnonzero(self._reasons == StopReason.UNUSABLE_RATE.value):
            self._explain(self._rows[at])

    def _explain(self, row: Floats) -> None:
        inputs, time = row[self.kernel.layout.inputs :].tolist(), row[TIME]
        self._refuse_too_fast(row)
        try:
            explain_unusable_rate(self.job.scenario.local, row[COUNTS:].tolist(), inputs, time)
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
        self._are_new = True
        self._go_on()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._rows[:, self.kernel.layout.inputs + position] = values
        self._are_new = True
        self._go_on()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = copy.copy(self)
        for name in ("_rows", "_next_stops", "_reasons"):
            setattr(chosen, name, getattr(self, name).take(indices, axis=0))
        return chosen

    def _reseed(self) -> None:
        second = range(self.streams.start + _SECOND_STREAM, self.streams.stop + _SECOND_STREAM)
        words = self._rows.view(np.uint64)[:, GENERATORS:COUNTS]
        words[:, :4] = starting_states(self.job.seed, self.streams)
        if not self._is_euler:  # only the chain's events draw from it
            words[:, 4:] = starting_states(self.job.seed, second)
        self._go_on()

    def _go_on(self) -> None:
        reasons = self._reasons
        stopped = (reasons == StopReason.EXTINCT.value) | (reasons == StopReason.CONDITION.value)
        if stopped.any():
            has_time_left = self._next_stops < len(self._program.plan.stops)
            reasons[stopped & has_time_left], self._are_new = StopReason.PENDING, True


def _note_extinctions(outcomes: NDArray[np.void], rows: Floats) -> None:
    outcomes["extinction_time"] = rows[..., FREE_SINCE]
    outcomes["first_extinction_time"] = rows[..., FIRST_FREE]
    still_free = np.nan_to_num(rows[..., TIME] - rows[..., FREE_SINCE])
    outcomes["infection_free_time"] = rows[..., FREE_FOR] + still_free
