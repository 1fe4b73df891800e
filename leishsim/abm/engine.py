"""The `mesa` engine: replicates of the Mesa model."""

import gc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from leishsim.abm.model import MAX_EVENTS, AgentModel
from leishsim.engine.interface import Engine, Replicates, Run, SeparateReplicates
from leishsim.engine.job import MAX_AGENTS, OUTCOME, Batch, Job, StopReason
from leishsim.garbage import collector_paused
from leishsim.model.frozen import Floats


class AgentEngine(Engine):
    name = "mesa"
    individuals = traits = True
    max_events = MAX_EVENTS
    max_individuals = MAX_AGENTS

    def start(self, job: Job, replicates: range) -> Replicates:
        return SeparateReplicates(job, replicates, AgentRun)

    def run(self, job: Job, replicates: range) -> Batch:
        """One at a time, so that only one run's agents are in memory."""
        records = np.full((len(replicates), len(job.scenario.times) + 1, job.columns), np.nan)
        outcomes, logs = np.zeros(len(replicates), OUTCOME), []
        with collector_paused():
            for position, replicate in enumerate(replicates):
                outcomes[position], log = AgentRun(job, replicate).finish(records[position])
                logs += [] if log is None else [log]
                # A model and its agents refer to each other, so only the collector frees them.
                # They are all still young, which spares it a walk through every imported library.
                gc.collect(0)
        return Batch(records, outcomes, tuple(logs))

    def steps(self, job: Job) -> float:
        """Making the agents and recording them are work too."""
        scenario = job.scenario
        agents = sum(scenario.initial.values()) * scenario.scale
        return super().steps(job) + agents + 10 * len(scenario.times) + 100


class AgentRun(Run):
    """An `AgentModel` fires the campaigns of time 0 as it is made."""

    def __init__(self, job: Job, replicate: int) -> None:
        self.job = job
        self.model = AgentModel(
            job.scenario,
            seed=job.seed,
            replicate=replicate,
            agent_types=job.agent_types,
            log_events=job.log_events,
            stopping=job.stopping,
        )

    def finish(self, record: Floats) -> tuple[tuple[Any, ...], pd.DataFrame | None]:
        """Fill `record` to the end of the run, and give its outcome and its log."""
        process = self.model.process
        row, recorded = 0, process.stop_reason is not StopReason.AGENT_LIMIT
        while recorded:
            record[row] = [*self._counts(), *self._event_counts()]
            row, recorded = row + 1, process.run_to_next_row()
        record[-1] = [*self._counts(), *self._event_counts()]
        return process.outcome, self.model.event_log() if self.job.log_events else None

    def advance(self, row: int) -> None:
        self.model.process.run_to(self.job.scenario.times[row])

    def read(self) -> tuple[Sequence[float], Sequence[float], Sequence[bool], tuple[Any, ...]]:
        process = self.model.process
        armed = [at in process.triggers.armed for at in range(len(self.job.scenario.campaigns))]
        return self._counts(), self._event_counts(), armed, process.outcome

    def set_counts(self, counts: Floats) -> None:
        self.model.process.set_counts(counts.round().astype(int).tolist())

    def set_inputs(self, inputs: Mapping[int, float]) -> None:
        self.model.process.set_inputs(inputs)

    def reseed(self, stream: int) -> None:
        self.model.reseed(stream)

    def _counts(self) -> list[float]:
        return list(map(len, self.model.census.members.values()))

    def _event_counts(self) -> list[float]:
        tallies = self.job.tallies
        counts = [0.0] * len(tallies.keys)
        for signature, count in self.model.event_handler.counts.items() if counts else ():
            if (position := tallies.position(signature)) is not None:  # or it is a user's own
                counts[position] += count
        return counts


ENGINE = AgentEngine()
