"""Replicates of the counts: their saved rows, and how they are read and changed."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Record, Replicates, State, cancel_flag
from leishsim.engine.job import OUTCOME, Batch, Job, StopReason, starting_states
from leishsim.engine.machine_code import COMPILING, MachineCode
from leishsim.engine.network import explain_unusable_rate, starting_inputs
from leishsim.engine.plan import NONE, Plan, plan_of
from leishsim.model.frozen import Floats
from leishsim.ssa import kernel, single
from leishsim.ssa import layout as row
from leishsim.ssa.driver import SimulatorState, drive
from leishsim.ssa.layout import WIDTH
from leishsim.ssa.specification import KernelSpecification

_FEW = 3  # so many runs are faster one after another than side by side with idle lanes


class _Program:
    """A job made ready to run. Any number of threads may share it."""

    def __init__(self, job: Job) -> None:
        self.plan, self.specification = plan_of(job, thinning=True), KernelSpecification.of(job)
        self.layout = layout = self.specification.layout
        self._kernels: dict[int, _Kernel] = {}
        counts, infected = job.scenario.initial_counts, job.scenario.model.infected
        self.first_state = state = np.zeros(layout.rows)
        state[row.COUNTS : layout.tallies] = list(counts.values())
        state[layout.inputs : layout.constants] = starting_inputs(job.scenario)
        state[layout.armed : layout.holds] = 1
        state[row.EVENTS_LEFT], state[row.STATUS] = self.plan.max_events, row.AT_HORIZON
        state[row.IS_FREE] = bool(infected) and not any(counts[name] for name in infected)

    def width_for(self, replicates: int) -> int:
        return 1 if self.specification.is_large or replicates <= _FEW else WIDTH

    def kernel(self, width: int) -> "_Kernel":
        """Compiled when it is first needed."""
        if width not in self._kernels:
            with COMPILING:
                self._kernels[width] = _machine_code(self.specification, width)
        return self._kernels[width]


class _Kernel:
    def __init__(self, specification: KernelSpecification, width: int) -> None:
        module, self.rows = (single if width == 1 else kernel).write_module(specification)
        self._code = MachineCode(module)
        self.addresses = self._code.address("advance"), self._code.address("refresh")


program_of = lru_cache(maxsize=16)(_Program)
_machine_code = lru_cache(maxsize=128)(_Kernel)


class ExactReplicates(Replicates):
    """Null events change no count. Given the path, their number is Poisson, and is drawn after.

    `_states` holds each replicate's rows of `layout`.
    """

    _BY_REPLICATE: tuple[str, ...] = ("_states", "_next_stops", "_outcomes", "_null_counts")

    def __init__(
        self, job: Job, streams: range, plan: Plan, form: KernelSpecification, first_state: Floats
    ) -> None:
        super().__init__(job, streams)
        self._plan, self._layout = plan, form.layout
        self._null_tallies = [tally for tally, _ in form.null_events]
        self._states = np.repeat(first_state[None], len(streams), axis=0)
        self._next_stops = np.zeros(len(streams), np.int64)
        self._outcomes = first_outcomes(self._whole[:, row.IS_FREE], OUTCOME)
        self._null_counts = np.zeros((*self._local.shape[:-1], len(self._null_tallies)))
        self._reseed()

    @property
    def _whole(self) -> Floats:
        """The rows that hold each replicate's clock and generator."""
        return self._states

    @property
    def _local(self) -> Floats:
        """The rows that hold its counts. With places, they have an axis of places."""
        return self._states

    @abstractmethod
    def _drive(self, pause: int, records: Floats) -> None:
        """Run each until it ends, or has passed the stop `pause`."""

    def finish(self) -> Batch:
        job, tallies = self.job, self._null_tallies
        records = self._blank_records(job.columns + len(tallies))
        self._drive(NONE, records)
        records[:, -1] = self._local[..., row.COUNTS : row.COUNTS + records.shape[-1]]
        batch = Batch(records, self._read_outcomes()).finished_part()
        if not tallies:
            return batch
        hazards = np.fmax.accumulate(batch.records[..., job.columns :], axis=1)
        drawn = self._draw_null_events(np.diff(hazards, axis=1, prepend=0))
        columns = [len(job.scenario.compartments) + tally for tally in tallies]
        batch.records[..., columns] += drawn.cumsum(axis=1)
        return Batch(batch.records[..., : job.columns], batch.outcomes)

    def state(self) -> State:
        layout, shape = self._layout, (len(self), len(self.job.scenario.places) or 1)
        states = self._local.reshape(*shape, self._states.shape[-1])
        events = states[:, :, layout.tallies : layout.hazards].copy()
        events[:, :, self._null_tallies] += self._null_counts.reshape(
            *shape, len(self._null_tallies)
        )
        conditions = self._plan.condition_of[: len(self.job.scenario.campaigns)]
        armed = (states[:, :, layout.armed + conditions] > 0) & (conditions != NONE)
        counts = states[:, :, row.COUNTS : layout.tallies].copy()
        return State(counts, events, armed, self._read_outcomes())

    def record(self) -> Record:
        if self._null_tallies or self.job.scenario.places:
            return super().record()
        rows = self._states[:, None, row.COUNTS : self._layout.hazards]
        return Record(rows, self._outcomes["stop_reason"])

    def _advance(self, last_row: int) -> None:
        hazards = self._local[..., self._layout.hazards : self._layout.inputs]
        # Row by row where there are null events, so that they are drawn as in an unbroken run.
        for output_row in range(self._row if hazards.size else last_row, last_row + 1):
            before = hazards.copy()
            self._drive(
                int((self._plan.stops["row"] == output_row).argmax()), self._blank_records(0)
            )
            if hazards.size and self.is_whole:
                generator = np.random.default_rng([self.job.seed, self.streams.start, output_row])
                self._null_counts += generator.poisson(hazards - before)
            elif hazards.size:
                self._null_counts += self._draw_null_events(hazards - before)
        if cancel_flag()[0]:
            raise KeyboardInterrupt

    def _blank_records(self, columns: int) -> Floats:
        rows, places = len(self.job.scenario.times) + 1, self._local.shape[1:-1]
        return np.full((len(self), rows, *places, columns), np.nan)

    def _read_outcomes(self) -> NDArray[np.void]:
        return outcomes_at(self._outcomes["stop_time"], self._outcomes)

    def _draw_null_events(self, means: Floats) -> Floats:
        source = np.random.Philox(self.job.seed)
        generator, fresh, drawn = np.random.Generator(source), source.state, np.empty(means.shape)
        for position, stream in enumerate(self.streams[: len(means)]):
            fresh["state"]["counter"][2] = stream + 1  # far from the generators' starts
            source.state = self._null_streams.get(position, fresh)
            drawn[position] = generator.poisson(means[position])
            if means.ndim == self._states.ndim:  # one row of many, so the stream must go on
                self._null_streams[position] = source.state
        return drawn

    def _set_counts(self, counts: Floats) -> None:
        self._local[..., row.COUNTS : self._layout.tallies] = counts.round()
        self._restart_clocks()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._local[..., self._layout.inputs + position] = values
        self._restart_clocks()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = copy.copy(self)
        for name in self._BY_REPLICATE:
            setattr(chosen, name, getattr(self, name).take(indices, axis=0))
        chosen._null_streams = dict(self._null_streams)
        return chosen

    def _reseed(self) -> None:
        generators = starting_states(self.job.seed, self.streams)
        self._whole.view(np.uint64)[:, row.GENERATOR : row.GENERATOR + 4] = generators
        self._null_streams: dict[int, Any] = {}
        self._restart_clocks()

    def _restart_clocks(self) -> None:
        """The pending event is known to fall after now, so its random numbers are spent."""
        self._whole[:, row.TIME], self._whole[:, row.WAIT] = self._outcomes["stop_time"], 0
        reasons = self._outcomes["stop_reason"]
        can_go_on = (reasons == StopReason.EXTINCT) | (reasons == StopReason.CONDITION)
        reasons[can_go_on] = StopReason.PENDING


class CountReplicates(ExactReplicates):
    """Of one well-mixed place. Each takes its turn in a lane of the kernel's workspace."""

    def __init__(self, job: Job, streams: range) -> None:
        self._program = program = program_of(job)
        super().__init__(job, streams, program.plan, program.specification, program.first_state)

    def _drive(self, pause: int, records: Floats) -> None:
        program = self._program
        if self.drive_lanes(program.width_for(len(self)), pause, records):
            self.drive_lanes(1, pause, records)
        for at in np.flatnonzero(self._outcomes["stop_reason"] == StopReason.UNUSABLE_RATE):
            failed, time = self._states[at].tolist(), self._outcomes["stop_time"][at]
            counts, inputs = failed[row.COUNTS :], failed[program.layout.inputs :]
            explain_unusable_rate(self.job.scenario, counts, inputs, time)

    def drive_lanes(self, width: int, pause: int, records: Floats) -> bool:
        """True if it leaves the last few runs for a single lane."""
        program, code = self._program, self._program.kernel(width)
        work = aligned_rows(code.rows, width)
        state = SimulatorState(
            *code.addresses,
            layout=program.layout,
            work=work,
            words=work.view(np.uint64),
            replicate=np.zeros(width, np.int64),
            next_stop=np.zeros(width, np.int64),
            saved=self._states.view(np.uint64),
            saved_stops=self._next_stops,
            pause=pause,
            handover=_FEW if width > 1 else 0,
            records=records,
            outcomes=self._outcomes,
            cancelled=cancel_flag(),
        )
        return bool(drive(state, program.plan))


def first_outcomes(is_free: Floats, kind: np.dtype[np.void]) -> NDArray[np.void]:
    outcomes = np.zeros(is_free.shape, kind)
    outcomes["extinction_time"] = np.where(is_free, 0, math.nan)
    outcomes["first_extinction_time"] = math.nan
    return outcomes


def outcomes_at(times: Floats, outcomes: NDArray[np.void]) -> NDArray[np.void]:
    """A copy that also counts the time without infection that has not ended yet."""
    outcomes = outcomes.copy()
    outcomes["infection_free_time"] += np.nan_to_num(times - outcomes["extinction_time"])
    return outcomes


def aligned_rows(rows: int, width: int = WIDTH) -> NDArray[np.float64]:
    """Zeros that start on a 64-byte boundary, as the kernel's loads assume."""
    spare = np.zeros(rows * width + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * width].reshape(rows, width)
