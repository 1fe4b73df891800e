"""Runs replicates on counts."""

import threading
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import OUTCOME, Batch, Job, StopReason
from leishsim.engine.network import explain_unusable_rate
from leishsim.model.frozen import Floats
from leishsim.ssa.blueprint import Blueprint
from leishsim.ssa.driver import Bench, drive
from leishsim.ssa.kernel import write_module
from leishsim.ssa.lanes import WIDTH
from leishsim.ssa.machine_code import MachineCode
from leishsim.ssa.plan import plan_of
from leishsim.ssa.variates import starting_states

_compiling = threading.Lock()
_FROM_THE_START = np.empty((0, 0))


class CountEngine:
    """A job made ready to run. Any number of threads may call `run` at once."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.plan = plan_of(job)
        self.blueprint = Blueprint.of(job)
        with _compiling:
            self.code = _machine_code(self.blueprint)
            self.addresses = self.code.address("advance"), self.code.address("refresh")

    def run(
        self, replicates: range, cancelled: NDArray[np.bool_], midway: Floats = _FROM_THE_START
    ) -> Batch:
        """Once `cancelled[0]` turns true it returns at once, with what it has finished.

        `midway` may give each replicate the counts and the time from which it goes on. Such runs
        have no `when` campaigns and count no events.
        """
        job = self.job
        bench = self._drive(
            replicates, job.columns + len(self.blueprint.exposed), cancelled, midway
        )
        if len(failed := np.flatnonzero(bench.outcomes["stop_reason"] == StopReason.UNUSABLE_RATE)):
            self._explain(replicates[failed[0] :][:1], midway[failed[0] :][:1])
        batch = Batch(bench.records, bench.outcomes).finished_part()
        if not self.blueprint.exposed:
            return batch
        self._count_silent_events(batch.records, replicates)
        return Batch(batch.records[:, :, : job.columns], batch.outcomes)

    def _drive(
        self, replicates: range, columns: int, cancelled: NDArray[np.bool_], midway: Floats
    ) -> Bench:
        work = aligned_rows(self.blueprint.layout.rows)
        bench = Bench(
            *self.addresses,
            layout=self.blueprint.layout,
            work=work,
            words=work.view(np.uint64),
            replicate=np.zeros(WIDTH, np.int64),
            next_stop=np.zeros(WIDTH, np.int64),
            generators=starting_states(self.job.seed, replicates),
            midway=np.ascontiguousarray(midway),
            records=np.full((len(replicates), len(self.job.scenario.times) + 1, columns), np.nan),
            outcomes=np.zeros(len(replicates), OUTCOME),
            cancelled=cancelled,
        )
        drive(bench, self.plan)
        return bench

    def _explain(self, replicate: range, midway: Floats) -> None:
        """Run the replicate again, recording its inputs too, as campaigns may have set them."""
        from_counts = len(self.plan.counts) - self.blueprint.layout.tallies
        first_input = from_counts + self.blueprint.layout.inputs
        bench = self._drive(
            replicate, first_input + len(self.plan.inputs), np.zeros(1, bool), midway
        )
        last = bench.records[0, -1].tolist()
        counts, time = last[: len(self.plan.counts)], bench.outcomes["stop_time"][0]
        explain_unusable_rate(self.job.scenario, counts, last[first_input:], time)

    def _count_silent_events(self, records: Floats, replicates: range) -> None:
        """Given the path, events that change no count are Poisson with their summed rate."""
        exposures = np.fmax.accumulate(records[:, :, self.job.columns :], axis=1)
        counts = np.diff(exposures, axis=1, prepend=0)
        source = np.random.Philox(self.job.seed)
        generator, state = np.random.Generator(source), source.state
        for means, replicate in zip(counts, replicates, strict=False):
            state["state"]["counter"][2] = replicate + 1  # far from the generators' starts
            source.state = state
            means[:] = generator.poisson(means)
        columns = [len(self.plan.counts) + tally for tally, _ in self.blueprint.exposed]
        records[:, :, columns] += counts.cumsum(axis=1)


@lru_cache(maxsize=16)
def engine_for(job: Job) -> CountEngine:
    return CountEngine(job)


@lru_cache(maxsize=128)
def _machine_code(blueprint: Blueprint) -> MachineCode:
    return MachineCode(write_module(blueprint))


def aligned_rows(rows: int) -> NDArray[np.float64]:
    """Zeros that start on a 64-byte boundary, as the kernel's loads assume."""
    spare = np.zeros(rows * WIDTH + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * WIDTH].reshape(rows, WIDTH)
