"""Runs replicates of the Mesa model."""

import gc

import numpy as np

from leishsim.abm.job import OUTCOME, Batch, Job, StopReason
from leishsim.abm.model import AgentModel
from leishsim.model.frozen import Floats

_AGENTS_BETWEEN_COLLECTIONS = 50_000


def run_batch(job: Job, replicates: range) -> Batch:
    records = np.full((len(replicates), len(job.scenario.times) + 1, job.columns), np.nan)
    outcomes, logs, uncollected = np.zeros(len(replicates), OUTCOME), [], 0
    for position, replicate in enumerate(replicates):
        model = AgentModel(
            job.scenario,
            seed=job.seed,
            replicate=replicate,
            agent_types=job.agent_types,
            log_events=job.log_events,
            stopping=job.stopping,
        )
        _run(model, job, records[position])
        process = model.process
        outcomes[position] = (
            process.stop_reason,
            model.clock,
            process.events,
            process.free_since,
            process.first_extinction,
            process.infection_free_time,
        )
        if job.log_events:
            logs.append(model.event_log())
        # A model and its agents refer to each other, so only the cyclic collector frees them.
        uncollected += model.census.total
        del model, process
        if uncollected > _AGENTS_BETWEEN_COLLECTIONS:
            gc.collect()
            uncollected = 0
    return Batch(records, outcomes, tuple(logs))


def _run(model: AgentModel, job: Job, record: Floats) -> None:
    process = model.process
    counted = job.scenario.event_names if job.count_events else ()

    def snapshot() -> list[float]:
        return [*model.census.counts, *(model.life.tally[name] for name in counted)]

    row, recorded = 0, process.stop_reason is not StopReason.AGENT_LIMIT
    while recorded:
        record[row] = snapshot()
        row, recorded = row + 1, process.run_to_next_row()
    record[-1] = snapshot()
