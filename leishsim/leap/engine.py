"""The `leap` engine, as the runner sees it."""

import math
from dataclasses import dataclass, replace

from leishsim.engine.interface import Engine
from leishsim.engine.job import (
    Batch,
    Job,
    Stepping,
)
from leishsim.leap.chain import MAX_STEPS
from leishsim.leap.linked_replicates import replicates_of
from leishsim.leap.replicates import LeapReplicates
from leishsim.leap.step_size import guessed_step, own_step
from leishsim.leap.vectors import WIDTH
from leishsim.messages import _
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

SCHEMES = ("split", "euler")
_PER_CONTACT = 0.1  # the cost of one weight in a step, in draws


@dataclass(frozen=True)
class LeapEngine(Engine):
    """`step` is a time, perhaps with its unit. Without it, each scenario gets its own."""

    step: float | str | None = None
    scheme: str = "split"
    guesses: bool = False

    name = "leap"
    exact = False
    places = True
    compiled = True
    lanes = WIDTH
    steps_in_batch = 20_000_000
    seconds_per_step = 1e-8
    fewest_batches = 8

    def configured(self, step: float | str | None, scheme: str | None) -> "LeapEngine":
        require_known(scheme or self.scheme, SCHEMES, _("scheme"), "--scheme")
        return LeapEngine(self.step if step is None else step, scheme or self.scheme)

    def for_advice(self) -> "LeapEngine":
        return replace(self, guesses=True)

    def stepping(self, scenario: Scenario) -> Stepping:
        if self.guesses and (guess := guessed_step(scenario)):
            return Stepping(guess, self.scheme)
        if self.step is None:
            return Stepping(own_step(scenario, self.scheme), self.scheme, is_own=True)
        with located(key="--step"):
            step = duration(self.step, scenario.model.time_unit)
        if not scenario.until / MAX_STEPS <= step < math.inf:
            cause = _(
                "it must be at least {least:.3g}, which gives {limit:,} steps.",
                least=scenario.until / MAX_STEPS,
                limit=MAX_STEPS,
            )
            raise InputError(cause, "--step")
        return Stepping(step, self.scheme)

    def start(self, job: Job, replicates: range) -> "LeapReplicates":
        return replicates_of(job, replicates)

    def run(self, job: Job, replicates: range) -> Batch:
        return self.start(job, replicates).finish()

    def lanes_for(self, job: Job, replicates: int) -> int:
        return 1 if job.scenario.places else self.lanes

    def steps(self, job: Job) -> float:
        """Draws, which are about one for each transition in each time step."""
        scenario = job.scenario
        count = scenario.until / (job.stepping or self.stepping(scenario)).step + len(
            scenario.stops
        )
        draws = len(scenario.local.rates) + 1
        if not scenario.places:
            return count * draws
        linked = scenario.metapopulation
        draws += 3 * len(linked.departures)  # each is drawn four times
        contacts = sum(linked.weights[each.link].nnz for each in linked.exposures)
        return count * (draws * math.ceil(len(linked) / WIDTH) * WIDTH + contacts * _PER_CONTACT)


ENGINE = LeapEngine()
