"""Runs replicates of the Mesa model."""

import gc

import numpy as np
import pandas as pd

from leishsim.abm.model import AgentModel
from leishsim.engine.job import OUTCOME, Batch, Job, StopReason
from leishsim.garbage import collector_paused
from leishsim.model.frozen import Floats


def run_batch(job: Job, replicates: range) -> Batch:
    records = np.full((len(replicates), len(job.scenario.times) + 1, job.columns), np.nan)
    outcomes, logs = np.zeros(len(replicates), OUTCOME), []
    with collector_paused():
        for position, replicate in enumerate(replicates):
            outcomes[position], log = _run(job, replicate, records[position])
            logs += [] if log is None else [log]
            # A model and its agents refer to each other, so only the collector frees them. They
            # are all still young, which spares it a walk through every imported library.
            gc.collect(0)
    return Batch(records, outcomes, tuple(logs))


def _run(job: Job, replicate: int, record: Floats) -> tuple[tuple[float, ...], pd.DataFrame | None]:
    """Fill `record`, and give the run's outcome and its log."""
    model = AgentModel(
        job.scenario,
        seed=job.seed,
        replicate=replicate,
        agent_types=job.agent_types,
        log_events=job.log_events,
        stopping=job.stopping,
    )
    process = model.process
    counted = job.scenario.event_names if job.count_events else ()

    def snapshot() -> list[float]:
        return [
            *map(len, model.census.members.values()),
            *(model.life.tally.get(name, 0) for name in counted),
        ]

    row, recorded = 0, process.stop_reason is not StopReason.AGENT_LIMIT
    while recorded:
        record[row] = snapshot()
        row, recorded = row + 1, process.run_to_next_row()
    record[-1] = snapshot()
    outcome = (
        process.stop_reason,
        model.clock,
        process.events,
        process.free_since,
        process.first_extinction,
        process.infection_free_time,
    )
    return outcome, model.event_log() if job.log_events else None
