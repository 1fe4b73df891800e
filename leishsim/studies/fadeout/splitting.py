"""Extinctions too rare for plain runs, by multilevel splitting with a fixed effort at each level.

The way down to no infection is cut into levels. Runs that reach one level are copied, and the
copies try for the next. The product of the shares that succeed is an unbiased estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from leishsim.analysis import Analysis
from leishsim.engine.interface import Replicates
from leishsim.engine.job import Stopping, StopReason
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Task
from leishsim.ensemble.runner import Runner, exact_engine, refuse_unfinished
from leishsim.messages import _
from leishsim.model.errors import AssumptionError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.statistics import Estimate, mean_with_interval, proportion
from leishsim.studies.fadeout.extinction import for_purpose, job_for_ends, last_reintroduction
from leishsim.studies.fadeout.phases import importance_function, weighted_sum
from leishsim.theory.assumptions import require_no_traits

REPEATS = 32
SMALLEST = 1e-12
_AIM, _TOO_FEW = 0.3, 0.05  # shares that pass a level
_MOST_TRIES = 300
_LEAST_WEIGHT = 0.05  # of the largest, so that types that infect nobody still count
_TRUSTED_ERROR = 0.3


@dataclass(frozen=True, eq=False)
class RareExtinction:
    """The probability of extinction by the horizon, from `REPEATS` independent splittings.

    `levels` are shares of the starting infection, and `reached` the probability of falling to each.
    """

    probability: Estimate
    estimates: Floats
    levels: Floats
    reached: Floats

    @property
    def relative_error(self) -> float:
        """The standard error, as a share of the estimate."""
        return float(self.estimates.std(ddof=1) / math.sqrt(REPEATS) / self.probability.value)

    @property
    def is_reliable(self) -> bool:
        """False if a few repeats carry the estimate, so that its interval is likely too low."""
        return self.relative_error < _TRUSTED_ERROR

    def to_dict(self) -> dict[str, Any]:
        return {
            "probability": asdict(self.probability),
            "relative_error": self.relative_error,
            "reliable": self.is_reliable,
            "levels": self.levels.tolist(),
            "reached": self.reached.tolist(),
        }


def rare_extinction(analysis: Analysis, runner: Runner) -> RareExtinction:
    scenario = analysis.scenario
    require_no_traits(scenario)
    if last_reintroduction(scenario) or any(campaign.when for campaign in scenario.campaigns):
        raise AssumptionError(
            _(
                "splitting needs a scenario with no `when` campaign, in which infection cannot "
                "return."
            )
        )
    if not any(scenario.initial_counts[name] for name in scenario.model.infected):
        raise AssumptionError(_("splitting needs some infection at the start."))
    runner = for_purpose(
        replace(runner, engine=exact_engine(scenario), alternatives=()), "splitting", 0.1
    )
    descent, effort = _Descent(analysis, runner), max(runner.replicates, 200)
    levels = descent.plan(effort)
    tasks = [
        Task(
            f"splitting {descent.job.identity} {levels} {effort} {repeat}",
            partial(descent.split, levels, effort, repeat),
        )
        for repeat in range(1, REPEATS + 1)
    ]
    found_by_repeat = runner.results(tasks, runner.pool(descent.job, effort), "splitting")
    probabilities = [arrays["reached"] for arrays in found_by_repeat]
    estimates = np.array(probabilities)[:, -1]
    if not estimates.any():
        raise AssumptionError(_("no copy reached extinction. Raise `--replicates`."))
    runs = effort * REPEATS
    # If every run died out the repeats have no spread, which is no proof that every run must.
    found = proportion(runs, runs) if (estimates == 1).all() else mean_with_interval(estimates)
    probability = Estimate(found.value, max(found.low, 0), min(found.high, 1))
    return RareExtinction(
        probability, estimates, np.array(levels) / descent.top, np.mean(probabilities, axis=0)
    )


class _Descent:
    """Levels of the weighted number infected, chosen by trial runs that the estimate never uses."""

    def __init__(self, analysis: Analysis, runner: Runner) -> None:
        scenario, weights = analysis.scenario, importance_function(analysis)
        is_infected = np.isin(scenario.compartments, scenario.model.infected)
        relative = weights / weights.max() if weights.any() else is_infected.astype(float)
        self.weights = np.maximum(np.round(relative, 3), _LEAST_WEIGHT) * is_infected
        self.top = float(self.weights @ list(scenario.initial_counts.values()))
        # The level is a parameter, so that one job serves them all.
        self.level_name, self.engine = scenario.unused_name("level"), runner.engine
        formulas = scenario.parameter_formulas | {self.level_name: Formula.parse(0)}
        below = f"{weighted_sum(scenario.compartments, self.weights)} <= {self.level_name}"
        stopping = Stopping(when=Formula.parse_condition(below))
        self.job = job_for_ends(runner, replace(scenario, parameter_formulas=formulas), stopping)

    def plan(self, effort: int) -> list[float]:
        starts, generator = None, np.random.default_rng([self.job.seed, 0])
        levels, reached = list[float](), 1.0
        level, step, least_step = self.top, self.top / 8, self.weights[self.weights > 0].min()
        for attempt in range(_MOST_TRIES):
            step = max(step, least_step)
            # Half a step below a count, so that rounding cannot decide whether a run has passed.
            proposed = 0.0 if level - step < least_step else level - step + least_step / 2
            streams = range(attempt * effort, (attempt + 1) * effort)
            passed = self._attempt(proposed, starts, streams, generator)
            share = len(passed) / effort
            if share < _TOO_FEW and step > least_step:
                step /= 2
                continue
            if reached * share < SMALLEST:
                break
            level, starts, reached = proposed and level - step, passed, reached * share
            levels.append(proposed)
            if not level:
                return levels
            step *= np.clip(math.log(_AIM) / math.log(min(share, 0.9)), 0.5, 2)
        raise AssumptionError(
            _(
                "the trial runs got no lower than {share:.0%} of the starting infection, which is "
                "reached with a probability near {reached:.0e}. Extinction is rarer than splitting "
                "can measure here.",
                share=level / self.top,
                reached=reached,
            )
        )

    def split(self, levels: Sequence[float], effort: int, repeat: int) -> Arrays:
        starts, generator = None, np.random.default_rng([self.job.seed, repeat])
        shares = np.zeros(len(levels))
        for position, level in enumerate(levels):
            first = (repeat * _MOST_TRIES + position) * effort
            starts = self._attempt(level, starts, range(first, first + effort), generator)
            shares[position] = len(starts) / effort
            if not len(starts):
                break
        return {"reached": np.cumprod(shares)}

    def _attempt(
        self,
        level: float,
        starts: Replicates | None,
        streams: range,
        generator: np.random.Generator,
    ) -> Replicates:
        """Copy `starts` evenly, or else begin afresh, and give the copies that reach the level."""
        scenario = self.job.scenario
        if starts is None:
            copies = self.engine.start(self.job, streams)
        else:
            order = np.resize(generator.permutation(len(starts)), len(streams))
            copies = starts.reordered(order, streams)
        copies.set_parameters({self.level_name: level / scenario.scale})
        copies.advance(scenario.until)
        outcomes = copies.state().outcomes
        refuse_unfinished(outcomes)
        return copies.reordered(np.flatnonzero(outcomes["stop_reason"] == StopReason.CONDITION))
