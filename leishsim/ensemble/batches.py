"""Cuts a job into batches of replicates, and runs one on the job's engine."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager

from leishsim.engine.job import Batch, Job, check_agent_count
from leishsim.ensemble.pipeline import compiled_pool, python_pool
from leishsim.ensemble.pools import Pool, cancel_flag
from leishsim.ensemble.resources import Resources
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError

_VALUES_IN_BATCH = 400_000  # small enough that memory is reused, and not mapped afresh
_WORK_IN_BATCH = {"mesa": 100_000, "ssa": 40_000_000}  # a fraction of a second
_FEWEST_BATCHES = {"mesa": 64, "ssa": 8}
_BATCH_MULTIPLE = {"mesa": 1, "ssa": 16}
_ENOUGH_TO_REFILL_LANES = 64  # or most would idle while the longest run went on
_MESA_SECONDS_PER_STEP = 5e-6


def run_batch(job: Job, replicates: range) -> Batch:
    if job.engine == "ssa":
        from leishsim.ssa.batch import engine_for

        return engine_for(job).run(replicates, cancel_flag())
    from leishsim.abm import mesa_batch

    return mesa_batch.run_batch(job, replicates)


def check_runnable(job: Job) -> None:
    if job.engine == "mesa":
        check_agent_count(job.scenario)
    if job.engine == "ssa" and job.scenario.traits:
        raise InputError(
            "the `ssa` engine has counts and no individuals, so it cannot hold this trait. Use "
            "`--engine mesa`.",
            f"traits.{job.scenario.traits.names[0]}",
        )


def pool_for(job: Job, runs: int, resources: Resources) -> AbstractContextManager[Pool]:
    """A pool for `runs` runs like this job's. Compiling is done first, so that it is not timed."""
    check_runnable(job)
    if job.engine == "mesa":
        seconds = runs * _rough_work(job) * _MESA_SECONDS_PER_STEP if runs > 1 else 0
        return python_pool(
            resources,
            seconds=seconds,
            preload="leishsim.abm.mesa_batch",
            has_user_code=bool(job.agent_types),
        )
    if resources.scheduler is None:
        run_batch(job, range(0))
    return compiled_pool(resources)


def batches(job: Job, replicates: int, *, least: int | None = None) -> Iterator[range]:
    """About `least` batches, or more if they would be slow or large.

    Never a function of the workers, since pooled variances round differently by batch.
    """
    if job.engine == "ode":
        return iter([range(1)])
    values = (len(job.scenario.times) + 1) * job.columns
    quick = _WORK_IN_BATCH[job.engine] / (job.usual_events or _rough_work(job))
    if job.engine == "ssa" and job.stopping.is_conditional:
        quick = max(quick, _ENOUGH_TO_REFILL_LANES)
    largest = min(
        replicates / (least or _FEWEST_BATCHES[job.engine]), quick, _VALUES_IN_BATCH / values
    )
    multiple = _BATCH_MULTIPLE[job.engine]
    size = max(math.floor(largest / multiple), 1) * multiple
    return (range(first, min(first + size, replicates)) for first in range(0, replicates, size))


def _rough_work(job: Job) -> float:
    """The events of one run if the starting rates held throughout, and the agents that it makes."""
    scenario = job.scenario
    values = {**scenario.inputs, **scenario.initial}
    events = sum(FLOATS.evaluate(rate, values) for rate in scenario.rates) * scenario.until
    if job.engine == "ssa":
        return max(events * scenario.scale, 100.0)
    agents = sum(scenario.initial.values()) * scenario.scale
    return events * scenario.scale + agents + 10 * len(scenario.times) + 100
