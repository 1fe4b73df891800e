"""The `ssa` engine: what it can do, what it costs, and which replicates serve a job."""

import numpy as np

from leishsim.engine.interface import Engine
from leishsim.engine.job import Batch, Job
from leishsim.engine.plan import NONE
from leishsim.ssa.layout import WIDTH
from leishsim.ssa.linked import LinkedReplicates
from leishsim.ssa.replicates import CountReplicates, ExactReplicates, program_of

_ALONE = 5  # the cost of an event in a single lane, against one among many


class CountEngine(Engine):
    name = "ssa"
    compiled = True
    places = True
    max_events = 500_000_000
    lanes = WIDTH
    seconds_per_step = 1.2e-8
    steps_in_batch = 40_000_000
    fewest_batches = 8

    def start(self, job: Job, replicates: range) -> ExactReplicates:
        return (LinkedReplicates if job.scenario.places else CountReplicates)(job, replicates)

    def run(self, job: Job, replicates: range) -> Batch:
        """The driver records as it goes. If cancelled, this gives the runs that have finished."""
        return self.start(job, replicates).finish()

    def steps(self, job: Job) -> float:
        return max(super().steps(job), 100.0)

    def seconds(self, job: Job, replicates: int, events: float) -> float:
        is_alone = self.lanes_for(job, replicates) == 1
        return super().seconds(job, replicates, events) * (_ALONE if is_alone else 1)

    def lanes_for(self, job: Job, replicates: int) -> int:
        return 1 if job.scenario.places else program_of(job).width_for(replicates)

    def prepare(self, job: Job, replicates: int) -> None:
        if job.scenario.places:
            super().prepare(job, replicates)
        else:
            none = CountReplicates(job, range(0))
            none.drive_lanes(self.lanes_for(job, replicates), NONE, np.empty((0, 0, 0)))


ENGINE = CountEngine()
