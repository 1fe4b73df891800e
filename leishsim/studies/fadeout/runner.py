"""Runs an ensemble for its ends alone, on behalf of each question about fade-out."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import Job, Stopping, StopReason, event_budget
from leishsim.ensemble.resources import Resources, prepare
from leishsim.ensemble.runs import Runs
from leishsim.ensemble.simulate import run_job
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.actions import actions_of
from leishsim.model.diagnostics import require_sources_listed
from leishsim.model.errors import InputError, LimitError, require_known, whole_number
from leishsim.model.formula import Formula
from leishsim.model.scenario import Scenario
from leishsim.studies.fadeout.waiting_time import WaitingTime

DEFAULT_REPLICATES = {"ssa": 10_000, "mesa": 200}


@dataclass(frozen=True)
class Runner:
    engine: str
    replicates: int
    seed: int
    max_events: int
    resources: Resources

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        engine: str,
        replicates: int | None,
        max_events: int | None,
        **options: Any,
    ) -> "Runner":
        """`options` are those of `prepare`."""
        if engine == "ode":
            raise InputError("an ODE never loses an infection. Use `ssa` or `mesa`.", "engine")
        require_known(engine, DEFAULT_REPLICATES, "engine")
        count = (
            DEFAULT_REPLICATES[engine]
            if replicates is None
            else whole_number(replicates, "replicates", least=1)
        )
        request = {
            "verb": "fadeout",
            "scenario": scenario_document(scenario),
            "engine": engine,
            "replicates": count,
            "max_events": max_events,
        }
        seed, resources = prepare(request, **options)
        return cls(engine, count, seed, event_budget(engine, max_events), resources)

    def for_purpose(self, purpose: str, *, share: float = 1.0) -> "Runner":
        """Independent of every other purpose's runs, with `share` as many of them."""
        seed = np.random.default_rng([self.seed, zlib.crc32(purpose.encode())]).integers(2**63)
        count = max(math.ceil(self.replicates * share), min(self.replicates, 50))
        return replace(self, seed=int(seed), replicates=count)

    def job(
        self,
        scenario: Scenario,
        *,
        when: Formula | None = None,
        event: str | None = None,
        extinct_from: float = math.inf,
    ) -> Job:
        return Job(
            scenario=replace(scenario, every=scenario.until),  # the grid alters no path
            engine=self.engine,
            seed=self.seed,
            stopping=Stopping(
                max_events=self.max_events, when=when, event=event, extinct_from=extinct_from
            ),
            count_events=event is not None,
        )

    def run(self, job: Job, label: str) -> Runs:
        runs = run_job(job, self.replicates, self.resources, keep_trajectories=False, label=label)
        refuse_unfinished(runs.digest.outcomes)
        return runs

    def to_extinction(self, scenario: Scenario, label: str) -> Runs:
        """Each run goes on until it has lost the infection for good, or to `until`."""
        return self.run(self.job(scenario, extinct_from=last_chance_of_return(scenario)), label)


def first_extinctions(runs: Runs) -> WaitingTime:
    outcomes = runs.digest.outcomes
    # A run that never had an infection has no first extinction, and has been free since time 0.
    times = np.fmin(outcomes["first_extinction_time"], outcomes["extinction_time"])
    return WaitingTime(np.where(np.isnan(times), math.inf, times), runs.scenario.until)


def refuse_unfinished(outcomes: NDArray[np.void]) -> None:
    stopped = outcomes[outcomes["stop_reason"] >= StopReason.EVENT_BUDGET]
    if len(stopped):
        reason = StopReason(stopped["stop_reason"][0]).label.replace("-", " ")
        raise LimitError(
            f"the {reason} stopped a run at time {stopped['stop_time'][0]:.6g}, so its fate is "
            "unknown. Use a smaller `--until` or `--scale`, or raise `--max-events`."
        )


def require_infection(scenario: Scenario) -> None:
    if not scenario.model.infected:
        raise InputError("fade-out needs `infected` compartments, and the model lists none.")
    require_sources_listed(scenario)


def last_chance_of_return(scenario: Scenario) -> float:
    """The time after which nothing can bring infection back: 0 if nothing ever can."""
    infected, actions = scenario.model.infected, actions_of(scenario)
    inputs = dict(scenario.inputs)
    for action in actions:
        inputs |= {list(inputs)[place]: value for place, value in action.settings if value}
    possible = scenario.possible_transitions(infected, inputs)
    if any(
        can and t.target in infected
        for t, can in zip(scenario.model.transitions, possible, strict=True)
    ):
        return math.inf
    seeding = {
        position
        for position, action in enumerate(actions)
        for transfer in action.transfers
        if transfer.amount
        and transfer.move.target in infected
        and transfer.move.source not in infected
    }
    if any(scenario.campaigns[position].when for position in seeding):
        return math.inf
    return max((stop.time for stop in scenario.stops if stop.campaigns & seeding), default=0.0)
