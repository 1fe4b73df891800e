"""The `ode` engine: the deterministic path, in the form of a single run."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Engine, Replicates, Run, SeparateReplicates
from leishsim.engine.job import OUTCOME, PLACE_OUTCOME, Batch, Job, StopReason
from leishsim.model.frozen import Floats
from leishsim.ode.trajectory import solver_for

_PLACES_IN_A_STEP = 5  # so many cost as much as a whole scenario of one place


class OdeEngine(Engine):
    name = "ode"
    stochastic = False
    places = True
    seconds_per_step = 0.03

    def start(self, job: Job, replicates: range) -> Replicates:
        return SeparateReplicates(job, replicates, OdeRun)

    def run(self, job: Job, replicates: range) -> Batch:
        """Without a restart of the solver at each output time."""
        run, copies = OdeRun(job, 0), len(replicates)
        if copies or not job.scenario.places:
            run.advance(len(job.scenario.times) - 1)
        record, outcomes = run.solver.record(), np.array([run.read()[-1]] * copies, OUTCOME)
        totals = np.tile(record.sum(axis=1), (copies, 1, 1))
        if not job.scenario.places:
            return Batch(totals, outcomes)
        by_place = np.tile(record, (copies, 1, 1, 1))
        return Batch(totals, outcomes, (), by_place, np.tile(run.read_places(), (copies, 1)))

    def steps(self, job: Job) -> float:
        return 1 + len(job.scenario.places) / _PLACES_IN_A_STEP


class OdeRun(Run):
    def __init__(self, job: Job, _replicate: int) -> None:
        self.job = job
        self.solver = solver_for(job.scenario, job.tallies, job.stopping.when, job.stopping.event)

    def advance(self, row: int) -> None:
        self.solver.run_to(row)

    def read(self) -> tuple[Sequence[float], Sequence[float], Sequence[bool], tuple[Any, ...]]:
        solver, scenario = self.solver, self.job.scenario
        parts = np.hsplit(solver.scaled(solver.state[None])[0], [solver.size])
        counts, events, armed = (np.ravel(part).tolist() for part in (*parts, solver.armed))
        reason = StopReason.UNTIL if solver.time == scenario.until else StopReason.PENDING
        ending = StopReason.CONDITION if solver.halted else reason, solver.time
        return counts, events, armed, (*ending, 0, nan, nan, 0)

    def read_places(self) -> NDArray[np.void]:
        """In the ODE infection never dies out, and has no one moment of arrival."""
        linked, model = self.job.scenario.metapopulation, self.job.scenario.model
        is_infected = linked.initial[:, model.positions(model.infected)].sum(axis=1) > 0
        return np.array([(nan, nan, 0, 0 if x else nan, 0) for x in is_infected], PLACE_OUTCOME)

    def set_counts(self, counts: Floats) -> None:
        self.solver.set_counts(counts)
        self.solver.fire(())

    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        self.solver.set_inputs(inputs)
        self.solver.fire(())

    def reseed(self, stream: int) -> None:
        """It draws no random number."""


ENGINE = OdeEngine()
