"""The `ode` engine: the deterministic path, in the form of a single run."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from leishsim.engine.interface import Engine, Replicates, Run, SeparateReplicates
from leishsim.engine.job import OUTCOME, Batch, Job, StopReason
from leishsim.model.frozen import Floats
from leishsim.ode.trajectory import Solver


class OdeEngine(Engine):
    name = "ode"
    stochastic = False
    seconds_per_step = 0.03

    def start(self, job: Job, replicates: range) -> Replicates:
        return SeparateReplicates(job, replicates, OdeRun)

    def run(self, job: Job, replicates: range) -> Batch:
        """Without a restart of the solver at each output time."""
        run = OdeRun(job, 0)
        run.advance(len(job.scenario.times) - 1)
        record = np.maximum(np.vstack([run.solver.rows, run.solver.state]), 0) * job.scenario.scale
        outcomes = np.array([run.read()[-1]] * len(replicates), OUTCOME)
        return Batch(np.tile(record, (len(replicates), 1, 1)), outcomes)

    def steps(self, job: Job) -> float:
        return 1


class OdeRun(Run):
    def __init__(self, job: Job, _replicate: int) -> None:
        self.job = job
        self.solver = Solver(job.scenario, job.tallies, job.stopping.when, job.stopping.event)

    def advance(self, row: int) -> None:
        self.solver.run_to(row)

    def read(self) -> tuple[Sequence[float], Sequence[float], Sequence[bool], tuple[Any, ...]]:
        solver, scenario = self.solver, self.job.scenario
        sizes = (np.maximum(solver.state, 0) * scenario.scale).tolist()
        reason = StopReason.UNTIL if solver.time == scenario.until else StopReason.PENDING
        ending = StopReason.CONDITION if solver.halted else reason, solver.time
        armed = [at in solver.triggers.armed for at in range(len(scenario.campaigns))]
        return sizes[: solver.size], sizes[solver.size :], armed, (*ending, 0, nan, nan, 0)

    def set_counts(self, counts: Floats) -> None:
        self.solver.state[: len(counts)] = counts / self.job.scenario.scale
        self.solver.fire(())

    def set_inputs(self, inputs: Mapping[int, float]) -> None:
        for position, value in inputs.items():
            self.solver.flow.inputs[position] = value
        self.solver.fire(())

    def reseed(self, stream: int) -> None:
        """It draws no random number."""


ENGINE = OdeEngine()
