"""Runs many replicates, in batches that are the same for any number of workers."""

import math
import time
from collections import deque
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from leishsim.abm import workers
from leishsim.abm.digest import Accumulator, Digest
from leishsim.abm.job import Job, StopReason
from leishsim.abm.limits import check_agent_count, check_output_size
from leishsim.abm.workers import Pool, Resources
from leishsim.model.arithmetic import FLOATS
from leishsim.progress import progress_bar

# Without trajectories, quantiles come from a sample: the first replicates, up to these sizes.
_SAMPLE_REPLICATES = 10_000
_SAMPLE_VALUES = 4_000_000

_VALUES_IN_BATCH = 1_000_000
_WORK_IN_BATCH = {"mesa": 100_000, "ssa": 40_000_000}  # a fraction of a second
_BATCH_MULTIPLE = {"mesa": 1, "ssa": 16}
_WORK_WORTH_PROCESSES = 500_000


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
    if job.engine == "mesa":
        check_agent_count(job.scenario)
    check_output_size(replicates, rows, job.columns, keep_trajectories=keep_trajectories)
    sample = max(1, min(replicates, _SAMPLE_REPLICATES, _SAMPLE_VALUES // (rows * job.columns)))
    kept = replicates if keep_trajectories else sample
    size = _batch_size(job, replicates)
    waiting = (range(first, min(first + size, replicates)) for first in range(0, replicates, size))
    results = Accumulator(replicates, kept, rows, job.columns)
    running: deque[tuple[int, Future[Digest]]] = deque()
    description = label or f"{job.scenario.name} on {job.engine}"

    with (
        _pool(job, replicates, resources) as pool,
        progress_bar(description, replicates, shown=resources.progress) as advance,
    ):
        started, interrupted = time.perf_counter(), False
        try:
            while results.count < replicates:
                for part in islice(waiting, pool.in_flight - len(running)):
                    running.append((part.start, pool.submit(part, kept - part.start)))
                _, oldest = running[0]
                while not wait([oldest], timeout=0.2).done:
                    pass  # an endless wait cannot be interrupted on Windows
                results.add(digest := oldest.result())
                running.popleft()
                advance(len(digest))
                if _all_exploded(digest):
                    break
        except KeyboardInterrupt:
            interrupted = True
            will_return = pool.cut_short()
            for first, future in running:  # only an unbroken run of replicates is a fair sample
                if first == results.count and (will_return or future.done()):
                    results.add(future.result())
        return Ensemble(results.total(), time.perf_counter() - started, interrupted)


def _pool(job: Job, replicates: int, resources: Resources) -> AbstractContextManager[Pool]:
    if job.engine == "ssa":
        return workers.threads(job, resources.cores)
    is_small = resources.workers is None and replicates * _rough_work(job) < _WORK_WORTH_PROCESSES
    if is_small or min(resources.cores, replicates) == 1:
        return workers.this_process(job)
    return workers.processes(job, resources.cores)


def _batch_size(job: Job, replicates: int) -> int:
    """Never a function of the workers, since pooled variances round differently by batch."""
    values = (len(job.scenario.times) + 1) * job.columns
    size = min(
        replicates / 8, _WORK_IN_BATCH[job.engine] / _rough_work(job), _VALUES_IN_BATCH / values
    )
    multiple = _BATCH_MULTIPLE[job.engine]
    return max(math.floor(size / multiple), 1) * multiple


def _rough_work(job: Job) -> float:
    """The events of one run if the starting rates held throughout, and the agents that it makes."""
    scenario = job.scenario
    values = {**scenario.inputs, **scenario.initial}
    events = sum(FLOATS.evaluate(rate, values) for rate in scenario.rates) * scenario.until
    if job.engine == "ssa":
        return max(events * scenario.scale, 100.0)
    return (
        (events + sum(scenario.initial.values())) * scenario.scale + 10 * len(scenario.times) + 100
    )


def _all_exploded(digest: Digest) -> bool:
    """If a whole batch ran into a limit, the rest would only take long to do the same."""
    return bool(np.all(digest.outcomes["stop_reason"] >= StopReason.EVENT_BUDGET))
