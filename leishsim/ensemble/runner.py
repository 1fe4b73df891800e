"""Runs many replicates of one job, and adds them up as they arrive."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from leishsim.engine.job import Job, StopReason, check_output_size
from leishsim.ensemble.batches import batches, pool_for, run_batch
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pipeline import Pipeline, Task
from leishsim.ensemble.progress import progress_bar
from leishsim.ensemble.resources import Resources
from leishsim.ensemble.summary import Accumulator, Digest
from leishsim.model.frozen import Floats

# Without trajectories, quantiles come from a sample: the first replicates, up to these sizes.
_SAMPLE_REPLICATES = 10_000
_SAMPLE_VALUES = 4_000_000


@dataclass(frozen=True)
class Ensemble:
    """`digest` holds fewer replicates than were asked for if `interrupted`, or if runs exploded."""

    digest: Digest
    seconds: float
    interrupted: bool


def run_ensemble(
    job: Job, replicates: int, resources: Resources, *, keep_trajectories: bool, label: str = ""
) -> Ensemble:
    rows = len(job.scenario.times)
    check_output_size(replicates, rows, job.columns, keep_trajectories=keep_trajectories)
    sample = max(1, min(replicates, _SAMPLE_REPLICATES, _SAMPLE_VALUES // (rows * job.columns)))
    kept = replicates if keep_trajectories else sample
    results = Accumulator(replicates, kept, rows, job.columns)
    in_threads = job.engine == "ssa" and resources.scheduler is None

    def task(part: range) -> Task:
        room = results.room_for(part) if in_threads else None
        work = partial(_digest, job, part, kept - part.start, room)
        return Task(f"digest {job.identity} {part} {kept}", work)

    description = label or f"{job.scenario.name} on {job.engine}"
    with (
        pool_for(job, replicates, resources) as pool,
        progress_bar(description, replicates, shown=resources.progress) as advance,
    ):
        pipeline = Pipeline(map(task, batches(job, replicates)), pool, resources.checkpoint)
        started, interrupted = time.perf_counter(), False
        try:
            for digest in map(Digest.from_arrays, pipeline):
                results.add(digest)
                advance(len(digest))
                if _all_exploded(digest):
                    break
        except KeyboardInterrupt:
            interrupted = True
            for digest in map(Digest.from_arrays, pipeline.salvage()):
                if digest.first == results.count:  # only an unbroken series is a fair sample
                    results.add(digest)
        return Ensemble(results.total(), time.perf_counter() - started, interrupted)


def _digest(job: Job, replicates: range, keep: int, room: Floats | None) -> Arrays:
    return Digest.of(run_batch(job, replicates), replicates.start, keep, room).to_arrays()


def _all_exploded(digest: Digest) -> bool:
    """If a whole batch ran into a limit, the rest would only take long to do the same."""
    return bool(np.all(digest.outcomes["stop_reason"] >= StopReason.EVENT_BUDGET))
