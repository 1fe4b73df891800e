"""When an infection is gone for good, and runs that are kept for their ends alone."""

import math
from dataclasses import replace

import numpy as np

from leishsim.engine.job import Job, Stopping
from leishsim.ensemble.runner import (
    Runner,
)
from leishsim.ensemble.runs import Runs
from leishsim.model.actions import actions_of
from leishsim.model.diagnostics import require_sources_listed
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.studies.fadeout.waiting_time import WaitingTime


def for_purpose(runner: Runner, purpose: str, share: float) -> Runner:
    """Independent of every other purpose's runs, with that share as many of them."""
    count = max(math.ceil(runner.replicates * share), min(runner.replicates, 50))
    return runner.for_purpose(purpose, count)


def job_for_ends(runner: Runner, scenario: Scenario, stopping: Stopping) -> Job:
    ends_only = replace(scenario, every=scenario.until)  # the grid alters no path
    return runner.job(ends_only, stopping, count_events=stopping.event is not None)


def run_until(runner: Runner, scenario: Scenario, stopping: Stopping, label: str) -> Runs:
    return runner.run(job_for_ends(runner, scenario, stopping), label, keep_trajectories=False)


def to_extinction(runner: Runner, scenario: Scenario, label: str) -> Runs:
    """Each run goes on until it has lost the infection for good, or to `until`."""
    return run_until(
        runner, scenario, Stopping(extinct_from=last_chance_of_return(scenario)), label
    )


def first_extinctions(runs: Runs) -> WaitingTime:
    outcomes = runs.digest.outcomes
    # A run that never had an infection has no first extinction, and has been free since time 0.
    times = np.fmin(outcomes["first_extinction_time"], outcomes["extinction_time"])
    return WaitingTime(np.where(np.isnan(times), math.inf, times), runs.scenario.until)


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
