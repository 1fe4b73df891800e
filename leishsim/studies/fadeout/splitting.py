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
from leishsim.engine.job import Job, StopReason
from leishsim.ensemble.batches import pool_for
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pipeline import Pipeline, Task
from leishsim.ensemble.pools import cancel_flag
from leishsim.ensemble.progress import progress_bar
from leishsim.model.errors import AssumptionError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.statistics import Estimate, mean_with_interval, proportion
from leishsim.studies.fadeout.runner import Runner, last_chance_of_return, refuse_unfinished
from leishsim.studies.fadeout.worth import weighted_sum, worths
from leishsim.theory.assumptions import require_no_traits

REPEATS = 32
SMALLEST = 1e-12
_AIM, _TOO_FEW = 0.3, 0.05  # shares that pass a level
_MOST_TRIES = 300
_LEAST_WEIGHT = 0.05  # of the largest, so that types that infect nobody still count
_TRUSTED_ERROR = 0.3
_NO_STARTS: Floats = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class RareExtinction:
    """The chance of extinction by the horizon, from `REPEATS` independent splittings.

    `levels` are shares of the starting infection, and `reached` the chance of falling to each.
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
    if last_chance_of_return(scenario) or any(campaign.when for campaign in scenario.campaigns):
        raise AssumptionError(
            "splitting needs a scenario with no `when` campaign, in which infection cannot return."
        )
    if not any(scenario.initial_counts[name] for name in scenario.model.infected):
        raise AssumptionError("splitting needs some infection at the start.")
    runner = replace(runner, engine="ssa").for_purpose("splitting", share=0.1)
    descent, effort = _Descent(analysis, runner), max(runner.replicates, 200)
    levels, jobs = descent.plan(effort)
    tasks = (
        Task(
            f"splitting {jobs[0].identity} {levels} {effort} {repeat}",
            partial(_split, jobs, effort, repeat),
        )
        for repeat in range(1, REPEATS + 1)
    )
    chances, resources = [], runner.resources
    with (
        pool_for(jobs[0], effort, resources) as pool,
        progress_bar("splitting", REPEATS, shown=resources.progress) as advance,
    ):
        for arrays in Pipeline(tasks, pool, resources.checkpoint):
            chances.append(arrays["reached"])
            advance(1)
    estimates = np.array(chances)[:, -1]
    if not estimates.any():
        raise AssumptionError("no copy reached extinction. Raise --replicates.")
    runs = effort * REPEATS
    # If every run died out the repeats have no spread, which is no proof that every run must.
    found = proportion(runs, runs) if (estimates == 1).all() else mean_with_interval(estimates)
    probability = Estimate(found.value, max(found.low, 0), min(found.high, 1))
    return RareExtinction(
        probability, estimates, np.array(levels) / descent.top, np.mean(chances, axis=0)
    )


class _Descent:
    """Levels of the weighted number infected, chosen by trial runs that the estimate never uses."""

    def __init__(self, analysis: Analysis, runner: Runner) -> None:
        scenario, weights = analysis.scenario, worths(analysis)
        is_infected = np.isin(scenario.compartments, scenario.model.infected)
        relative = weights / weights.max() if weights.any() else is_infected.astype(float)
        self.weights = np.maximum(np.round(relative, 3), _LEAST_WEIGHT) * is_infected
        self.top = float(self.weights @ list(scenario.initial_counts.values()))
        self.scenario, self.runner = scenario, runner

    def job(self, level: float) -> Job:
        """The level is a parameter, so that one kernel serves them all."""
        scenario, name = self.scenario, self.scenario.unused_name("level")
        limit = {name: Formula.parse(level / scenario.scale)}
        below = Formula.parse_condition(
            f"{weighted_sum(scenario.compartments, self.weights)} <= {name}"
        )
        return self.runner.job(
            replace(scenario, parameter_formulas=scenario.parameter_formulas | limit), when=below
        )

    def plan(self, effort: int) -> tuple[list[float], list[Job]]:
        starts, generator = _NO_STARTS, np.random.default_rng([self.runner.seed, 0])
        levels, chance = list[float](), 1.0
        level, step, least_step = self.top, self.top / 8, self.weights[self.weights > 0].min()
        for attempt in range(_MOST_TRIES):
            step = max(step, least_step)
            # Half a step below a count, so that rounding cannot decide whether a run has passed.
            proposed = 0.0 if level - step < least_step else level - step + least_step / 2
            passed = _attempt(
                self.job(proposed),
                starts,
                range(attempt * effort, (attempt + 1) * effort),
                generator,
            )
            share = len(passed) / effort
            if share < _TOO_FEW and step > least_step:
                step /= 2
                continue
            if chance * share < SMALLEST:
                break
            level, starts, chance = proposed and level - step, passed, chance * share
            levels.append(proposed)
            if not level:
                return levels, [self.job(each) for each in levels]
            step *= np.clip(math.log(_AIM) / math.log(min(share, 0.9)), 0.5, 2)
        raise AssumptionError(
            f"the trial runs got no lower than {level / self.top:.0%} of the starting infection, "
            f"which is reached with a chance near {chance:.0e}. Extinction is rarer than splitting "
            "can measure here."
        )


def _attempt(job: Job, starts: Floats, replicates: range, generator: np.random.Generator) -> Floats:
    """Copy `starts` evenly, run the copies, and give the counts and times of those that pass.

    With no `starts`, the runs begin at the beginning.
    """
    from leishsim.ssa.batch import engine_for

    if len(starts):
        starts = np.resize(generator.permutation(starts), (len(replicates), starts.shape[1]))
    batch = engine_for(job).run(replicates, cancel_flag(), starts)
    refuse_unfinished(batch.outcomes)
    ends = np.column_stack([batch.records[:, -1], batch.outcomes["stop_time"]])
    passed: Floats = ends[batch.outcomes["stop_reason"] == StopReason.CONDITION]
    return passed


def _split(jobs: Sequence[Job], effort: int, repeat: int) -> Arrays:
    starts, generator = _NO_STARTS, np.random.default_rng([jobs[0].seed, repeat])
    shares = np.zeros(len(jobs))
    for level, job in enumerate(jobs):
        first = (repeat * _MOST_TRIES + level) * effort
        starts = _attempt(job, starts, range(first, first + effort), generator)
        shares[level] = len(starts) / effort
        if not len(starts):
            break
    return {"reached": np.cumprod(shares)}
