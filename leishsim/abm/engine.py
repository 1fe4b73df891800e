"""The `mesa` engine: replicates of the Mesa model."""

import gc
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.abm.census import Census, LinkedCensus
from leishsim.abm.events import LinkedEventHandler
from leishsim.abm.linked_process import LinkedProcess
from leishsim.abm.model import MAX_EVENTS, AgentModel
from leishsim.abm.traits import require_traits_that_suit_places
from leishsim.engine.interface import Engine, Replicates, Run, SeparateReplicates
from leishsim.engine.job import MAX_AGENTS, OUTCOME, PLACE_OUTCOME, Batch, Job, StopReason
from leishsim.garbage import collector_paused
from leishsim.model.actions import Triggers
from leishsim.model.frozen import Floats
from leishsim.model.model import Signature
from leishsim.model.scenario import Scenario


class AgentEngine(Engine):
    name = "mesa"
    individuals = traits = places = True
    max_events = MAX_EVENTS
    max_individuals = MAX_AGENTS

    def start(self, job: Job, replicates: range) -> Replicates:
        return SeparateReplicates(job, replicates, LinkedRun if job.scenario.places else AgentRun)

    def require_runnable(self, scenario: Scenario) -> None:
        super().require_runnable(scenario)
        if scenario.places:
            require_traits_that_suit_places(scenario)

    def run(self, job: Job, replicates: range) -> Batch:
        """One at a time, so that only one run's agents are in memory."""
        places = len(job.scenario.places)
        row = (places, job.columns) if places else (job.columns,)
        records = np.full((len(replicates), len(job.scenario.times) + 1, *row), np.nan)
        outcomes, logs = np.zeros(len(replicates), OUTCOME), []
        place_outcomes = np.zeros((len(replicates), places), PLACE_OUTCOME)
        with collector_paused():
            for position, replicate in enumerate(replicates):
                run = (LinkedRun if places else AgentRun)(job, replicate)
                outcomes[position], log = run.finish(records[position])
                if places:
                    place_outcomes[position] = run.read_places()
                del run
                logs += [] if log is None else [log]
                # A model and its agents refer to each other, so only the collector frees them.
                # They are all still young, which spares it a walk through every imported library.
                gc.collect(0)
        if places:
            return Batch(records.sum(axis=2), outcomes, tuple(logs), records, place_outcomes)
        return Batch(records, outcomes, tuple(logs))

    def steps(self, job: Job) -> float:
        """Making the agents and recording them are work too."""
        scenario = job.scenario
        agents = sum(scenario.initial.values()) * scenario.scale
        return super().steps(job) + agents + (10 + len(scenario.places)) * len(scenario.times) + 100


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
            record[row] = self._record()
            row, recorded = row + 1, process.run_to_next_row()
        record[-1] = self._record()
        return process.outcome, self.model.event_log() if self.job.log_events else None

    def advance(self, row: int) -> None:
        self.model.process.run_to(self.job.scenario.times[row])

    def read(self) -> tuple[Sequence[float], Sequence[float], Sequence[bool], tuple[Any, ...]]:
        model, process = self.model, self.model.process
        events = self._event_counts(model.event_handler.counts)
        return self._counts(model.census), events, self._armed(process.triggers), process.outcome

    def set_counts(self, counts: Floats) -> None:
        self.model.process.set_counts(counts.round().astype(int).tolist())

    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        self.model.process.set_inputs(inputs)

    def reseed(self, stream: int) -> None:
        self.model.reseed(stream)

    def _record(self) -> list[Any]:
        model = self.model
        return [*self._counts(model.census), *self._event_counts(model.event_handler.counts)]

    def _counts(self, census: Census | LinkedCensus) -> list[float]:
        return census.counts[: len(self.job.scenario.compartments)]

    def _armed(self, triggers: Triggers) -> list[bool]:
        return [at in triggers.armed for at in range(len(self.job.scenario.campaigns))]

    def _event_counts(self, events: Mapping[Signature, int]) -> list[float]:
        tallies = self.job.tallies
        counts = [0.0] * len(tallies.keys)
        for signature, count in events.items() if counts else ():
            if (position := tallies.position(signature)) is not None:  # or it is a user's own
                counts[position] += count
        return counts


class LinkedRun(AgentRun):
    """Everything that it reads is by place."""

    def __init__(self, job: Job, replicate: int) -> None:
        super().__init__(job, replicate)
        self._process = cast(LinkedProcess, self.model.process)
        self._events = cast(LinkedEventHandler, self.model.event_handler).counts_by_place

    def read(self) -> tuple[Sequence[Any], Sequence[Any], Sequence[Any], tuple[Any, ...]]:
        process = self._process
        return (
            [self._counts(site.census) for site in process.sites],
            list(map(self._event_counts, self._events)),
            [self._armed(site.triggers) for site in process.sites],
            process.outcome,
        )

    def read_places(self) -> NDArray[np.void]:
        return np.array(self._process.place_outcomes, PLACE_OUTCOME)

    def _record(self) -> list[Any]:
        sites, events = self._process.sites, self._events
        return [self._counts(x.census) + self._event_counts(events[x.place]) for x in sites]


ENGINE = AgentEngine()
