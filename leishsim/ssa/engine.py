"""The `ssa` engine: replicates of the counts, each a column of the kernel's workspace."""

import copy
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Engine, Replicates, State, cancel_flag
from leishsim.engine.job import OUTCOME, Batch, Job, StopReason, starting_states
from leishsim.engine.machine_code import COMPILING, MachineCode
from leishsim.engine.network import explain_unusable_rate, starting_inputs
from leishsim.engine.plan import NONE, plan_of
from leishsim.model.frozen import Floats
from leishsim.ssa import kernel, single
from leishsim.ssa import layout as row
from leishsim.ssa.driver import SimulatorState, drive
from leishsim.ssa.layout import WIDTH
from leishsim.ssa.specification import KernelSpecification

_FEW = 3  # so many runs are faster one after another than side by side with idle lanes
_ALONE = 5  # the cost of an event in a single lane, against one among many


class CountEngine(Engine):
    name = "ssa"
    compiled = True
    max_events = 500_000_000
    lanes = WIDTH
    seconds_per_step = 1.2e-8
    steps_in_batch = 40_000_000
    fewest_batches = 8

    def start(self, job: Job, replicates: range) -> Replicates:
        return CountReplicates(job, replicates)

    def run(self, job: Job, replicates: range) -> Batch:
        """The driver records as it goes. If cancelled, this gives the runs that have finished."""
        return CountReplicates(job, replicates).finish()

    def steps(self, job: Job) -> float:
        return max(super().steps(job), 100.0)

    def seconds(self, job: Job, replicates: int, events: float) -> float:
        is_alone = self.lanes_for(job, replicates) == 1
        return super().seconds(job, replicates, events) * (_ALONE if is_alone else 1)

    def lanes_for(self, job: Job, replicates: int) -> int:
        return _program(job).width_for(replicates)

    def prepare(self, job: Job, replicates: int) -> None:
        none = CountReplicates(job, range(0))
        none.drive_lanes(self.lanes_for(job, replicates), NONE, np.empty((0, 0, 0)))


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


_program = lru_cache(maxsize=16)(_Program)
_machine_code = lru_cache(maxsize=128)(_Kernel)


class CountReplicates(Replicates):
    """Null events change no count. Given the path, their number is Poisson, and is drawn after."""

    def __init__(self, job: Job, streams: range) -> None:
        super().__init__(job, streams)
        self._program = program = _program(job)
        self._states = np.tile(program.first_state, (len(streams), 1))
        self._next_stops = np.zeros(len(streams), np.int64)
        self._outcomes = np.zeros(len(streams), OUTCOME)
        self._outcomes["extinction_time"] = 0 if program.first_state[row.IS_FREE] else math.nan
        self._outcomes["first_extinction_time"] = math.nan
        self._null_counts = np.zeros((len(streams), len(program.specification.null_events)))
        self._reseed()

    def finish(self) -> Batch:
        job, null_events = self.job, self._program.specification.null_events
        shape = (len(self), len(job.scenario.times) + 1, job.columns + len(null_events))
        records = np.full(shape, np.nan)
        self._drive(NONE, records)
        records[:, -1] = self._states[:, row.COUNTS : row.COUNTS + shape[-1]]
        batch = Batch(records, self._read_outcomes()).finished_part()
        if not null_events:
            return batch
        hazards = np.fmax.accumulate(batch.records[:, :, job.columns :], axis=1)
        drawn = self._draw_null_events(np.diff(hazards, axis=1, prepend=0))
        columns = [len(job.scenario.compartments) + tally for tally, _ in null_events]
        batch.records[:, :, columns] += drawn.cumsum(axis=1)
        return Batch(batch.records[:, :, : job.columns], batch.outcomes)

    def state(self) -> State:
        layout, states = self._program.layout, self._states[:, None]
        events = states[:, :, layout.tallies : layout.hazards].copy()
        tallies = [tally for tally, _ in self._program.specification.null_events]
        events[:, 0, tallies] += self._null_counts
        conditions = self._program.plan.condition_of[: len(self.job.scenario.campaigns)]
        armed = (states[:, :, layout.armed + conditions] > 0) & (conditions != NONE)
        counts = states[:, :, row.COUNTS : layout.tallies].copy()
        return State(counts, events, armed, self._read_outcomes())

    def _advance(self, last_row: int) -> None:
        layout, plan = self._program.layout, self._program.plan
        hazards = self._states[:, layout.hazards : layout.inputs]
        # Row by row where there are null events, so that they are drawn as in an unbroken run.
        for output_row in range(self._row if hazards.size else last_row, last_row + 1):
            before = hazards.copy()
            pause = int((plan.stops["row"] == output_row).argmax())
            self._drive(pause, np.empty((len(self), len(self.job.scenario.times), 0)))
            if hazards.size:
                self._null_counts += self._draw_null_events(hazards - before)
        if cancel_flag()[0]:
            raise KeyboardInterrupt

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

    def _read_outcomes(self) -> NDArray[np.void]:
        outcomes = self._outcomes.copy()
        still_free = outcomes["stop_time"] - outcomes["extinction_time"]
        outcomes["infection_free_time"] += np.nan_to_num(still_free)
        return outcomes

    def _draw_null_events(self, means: Floats) -> Floats:
        source = np.random.Philox(self.job.seed)
        generator, fresh, drawn = np.random.Generator(source), source.state, np.empty(means.shape)
        for position, stream in enumerate(self.streams[: len(means)]):
            fresh["state"]["counter"][2] = stream + 1  # far from the generators' starts
            source.state = self._null_streams.get(position, fresh)
            drawn[position] = generator.poisson(means[position])
            if means.ndim == 2:  # one row of many, so the stream must go on
                self._null_streams[position] = source.state
        return drawn

    def _set_counts(self, counts: Floats) -> None:
        self._states[:, row.COUNTS : self._program.layout.tallies] = counts.round()
        self._restart_clocks()

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, values in inputs.items():
            self._states[:, self._program.layout.inputs + position] = values
        self._restart_clocks()

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen = copy.copy(self)
        for name in ("_states", "_next_stops", "_outcomes", "_null_counts"):
            setattr(chosen, name, getattr(self, name)[indices])
        chosen._null_streams = dict(self._null_streams)
        return chosen

    def _reseed(self) -> None:
        generators = starting_states(self.job.seed, self.streams)
        self._states.view(np.uint64)[:, row.GENERATOR : row.GENERATOR + 4] = generators
        self._null_streams: dict[int, Any] = {}
        self._restart_clocks()

    def _restart_clocks(self) -> None:
        """The pending event is known to fall after now, so its random numbers are spent."""
        self._states[:, row.TIME], self._states[:, row.WAIT] = self._outcomes["stop_time"], 0
        reasons = self._outcomes["stop_reason"]
        can_go_on = (reasons == StopReason.EXTINCT) | (reasons == StopReason.CONDITION)
        reasons[can_go_on] = StopReason.PENDING


def aligned_rows(rows: int, width: int = WIDTH) -> NDArray[np.float64]:
    """Zeros that start on a 64-byte boundary, as the kernel's loads assume."""
    spare = np.zeros(rows * width + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * width].reshape(rows, width)


ENGINE = CountEngine()
