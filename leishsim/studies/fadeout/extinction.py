"""Waiting times, some of them censored: to extinction, or to a first passage."""

import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from leishsim.engine.job import Job, Stopping, StopReason
from leishsim.ensemble.runner import Runner
from leishsim.ensemble.runs import Runs
from leishsim.messages import _, sentences
from leishsim.model.arithmetic import FLOATS
from leishsim.model.checks import check_names
from leishsim.model.diagnostics import require_sources_listed
from leishsim.model.errors import InputError, located, suggestion
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import solve
from leishsim.statistics import CONFIDENCE, Estimate, mean_with_interval, proportion

_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class WaitingTime:
    """`times` has a value for each run: infinity for one that was still waiting at `horizon`.

    Such a run is censored. It is never dropped, and never counted as having arrived.
    """

    times: Floats
    horizon: float

    @property
    def censored(self) -> int:
        return int(np.isinf(self.times).sum())

    @property
    def fraction(self) -> Estimate:
        """The share of runs in which it happened by the horizon."""
        return proportion(len(self.times) - self.censored, len(self.times))

    @property
    def mean(self) -> Estimate | None:
        """None if any run is censored, since the rest would understate it."""
        return None if self.censored else self.restricted_mean

    @property
    def restricted_mean(self) -> Estimate:
        """The mean of the time or the horizon, whichever is less: a lower bound on the mean."""
        waits = np.minimum(self.times, self.horizon)
        if self.censored < len(self.times):
            found = mean_with_interval(waits)
            return Estimate(found.value, max(found.low, 0), found.high)
        return Estimate(self.horizon, self.horizon * (1 - self.fraction.high), self.horizon)

    @property
    def median(self) -> Estimate | None:
        """None if half the runs are censored. An end of its interval may be infinite."""
        ordered, count = np.concatenate([[0], np.sort(self.times), [math.inf]]), len(self.times)
        middle = float(np.median(self.times))
        at_most = special.bdtr(np.arange(count), count, 0.5)
        rank = int(np.searchsorted(at_most, (1 - CONFIDENCE) / 2, side="right"))
        return (
            None
            if math.isinf(middle)
            else Estimate(middle, float(ordered[rank]), float(ordered[count + 1 - rank]))
        )

    def curve(self) -> pd.DataFrame:
        """The share still waiting at each time, with a 95 % interval at each."""
        arrived = np.sort(self.times[np.isfinite(self.times)])
        shown = arrived[
            np.linspace(0, len(arrived) - 1, min(len(arrived), _CURVE_POINTS)).astype(int)
        ]
        times = np.unique(np.concatenate([[0.0, self.horizon], shown]))
        waiting = len(self.times) - np.searchsorted(arrived, times, side="right")
        shares = [proportion(int(count), len(self.times)) for count in waiting]
        rows = [
            (time, share.value, share.low, share.high)
            for time, share in zip(times, shares, strict=True)
        ]
        return pd.DataFrame(rows, columns=["time", "survival", "low", "high"])

    def to_dict(self) -> dict[str, Any]:
        estimates = {
            name: getattr(self, name) for name in ("fraction", "median", "mean", "restricted_mean")
        }
        return {"censored": self.censored} | {
            name: x and asdict(x) for name, x in estimates.items()
        }


def for_purpose(runner: Runner, purpose: str, share: float) -> Runner:
    """Independent of every other purpose's runs, with that share as many of them."""
    count = max(math.ceil(runner.replicates * share), min(runner.replicates, 50))
    return runner.for_purpose(purpose, count)


def job_for_ends(runner: Runner, scenario: Scenario, stopping: Stopping) -> Job:
    ends_only = replace(scenario, every=scenario.until)  # the grid alters no exact path
    return runner.job(ends_only, stopping, count_events=stopping.event is not None)


def run_until(runner: Runner, scenario: Scenario, stopping: Stopping, label: str) -> Runs:
    return runner.run(job_for_ends(runner, scenario, stopping), label, keep_trajectories=False)


def passage_times(runner: Runner, scenario: Scenario, stopping: Stopping, label: str) -> Floats:
    """When each run met the condition, or infinity."""
    ends = run_until(runner, scenario, stopping, label).digest.outcomes
    return np.where(ends["stop_reason"] == StopReason.CONDITION, ends["stop_time"], math.inf)


def until_extinct(scenario: Scenario) -> Stopping:
    """Each run goes on until it has lost the infection for good, or to `until`."""
    return Stopping(extinct_from=last_reintroduction(scenario))


def to_extinction(runner: Runner, scenario: Scenario, label: str) -> Runs:
    return run_until(runner, scenario, until_extinct(scenario), label)


def first_extinctions(runs: Runs) -> WaitingTime:
    outcomes = runs.digest.outcomes
    # A run that never had an infection has no first extinction, and has been free since time 0.
    times = np.fmin(outcomes["first_extinction_time"], outcomes["extinction_time"])
    return WaitingTime(np.where(np.isnan(times), math.inf, times), runs.scenario.until)


def require_infection(scenario: Scenario) -> None:
    if not scenario.model.infected:
        raise InputError(_("fade-out needs `infected` compartments, and the model lists none."))
    require_sources_listed(scenario)


def last_reintroduction(scenario: Scenario) -> float:
    """The time after which nothing can bring infection back to any place: 0 if nothing ever can.

    Links cannot, once it is gone from all of them.
    """
    local, infected = scenario.local, scenario.model.infected

    def is_ever_used(formula: Formula | None) -> bool:
        assert formula is not None
        if scenario.places:
            return bool(scenario.metapopulation.value_of(formula).any())
        return bool(FLOATS.evaluate(formula.tree, scenario.parameters))

    inputs = dict(local.inputs)
    if scenario.places:
        inputs = dict(zip(inputs, np.abs(scenario.metapopulation.inputs).max(axis=0), strict=True))
    for campaign in scenario.schedule:
        inputs |= {name: 1.0 for name, value in campaign.settings.items() if is_ever_used(value)}
    possible = local.possible_transitions(infected, inputs)
    if any(
        can and t.target in infected
        for t, can in zip(local.model.transitions, possible, strict=True)
    ):
        return math.inf
    seeding = {
        position
        for position, campaign in enumerate(scenario.campaigns)
        for move in campaign.moves
        if move.target in infected
        and move.source not in infected
        and is_ever_used(move.fraction or move.count)
    }
    if any(scenario.campaigns[position].when for position in seeding):
        return math.inf
    return max((stop.time for stop in scenario.stops if stop.campaigns & seeding), default=0.0)


@dataclass(frozen=True)
class Target:
    """A condition, or the name of a transition or of a campaign's move."""

    text: str
    when: Formula | None
    event: str | None

    @classmethod
    def of(cls, scenario: Scenario, text: str) -> "Target":
        if text in scenario.event_names:
            return cls(text, None, text)
        if not re.search("[<>=]", text):
            cause = _("'{text}' is neither an event nor a condition such as 'I >= 10'.", text=text)
            raise InputError(sentences(cause, suggestion(text, scenario.event_names)), "first")
        with located(key="first"):
            condition = Formula.parse_condition(text)
            check_names(scenario, condition, "first")
        return cls(text, condition, None)


@dataclass(frozen=True, eq=False)
class Passage:
    """`ode_time` is when the ODE's path meets the condition, or its count of the event reaches 1.

    It is None if that is not by the horizon.
    """

    target: str
    time: WaitingTime
    ode_time: float | None

    def to_dict(self) -> dict[str, Any]:
        return {"target": self.target, "ode_time": self.ode_time, **self.time.to_dict()}


def first_passage(scenario: Scenario, target: Target, runner: Runner) -> Passage:
    """Runs go on after extinction, since a target need have nothing to do with infection.

    They are exact, because time steps would miss a brief passage.
    """
    stopping = Stopping(when=target.when, event=target.event)
    label = _("first passage: {target}", target=target.text)
    times = passage_times(runner.exactly(scenario), scenario, stopping, label)
    path = solve(scenario, stop_when=target.when, stop_at_event=target.event)
    return Passage(
        target.text, WaitingTime(times, scenario.until), path.end_time if path.halted else None
    )
