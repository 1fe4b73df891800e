"""The engines check: the Mesa model and its twin on counts share one law."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from leishsim.compare.miniature import miniature
from leishsim.compare.trial import Trial
from leishsim.compare.verdict import Check, Verdict
from leishsim.ensemble.runs import Runs
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.statistics import (
    CONFIDENCE,
    largest_gap_between_distributions,
    margin_of_distribution,
)

# Whole distributions take far more runs to pin down than means do, and Mesa runs are dear.
TOLERANCE_FACTOR = 3
_MESA_RUNS, _MOST_STEPS_IN_A_RUN = 1000, 5000
_SSA_RUNS_FOR_EACH, _MOST_SSA_RUNS = 40, 200_000
_LOOKS = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EnginesCheck(Check):
    """Each of `gaps` is the most by which the engines differ in the chance of "at most x".

    The true gap is within `margin` of it.
    """

    name = "engines"
    claim = "The Mesa agents and the compiled engine follow the same law."

    mesa: Runs
    ssa: Runs
    gaps: dict[str, float]
    margin: float
    tolerance: float

    def evidence(self) -> dict[str, Any]:
        return {
            "scale": self.mesa.scenario.scale,
            "until": self.mesa.scenario.until,
            "mesa_replicates": self.mesa.replicates,
            "ssa_replicates": self.ssa.replicates,
            "tolerance": self.tolerance,
            "margin": self.margin,
            "gaps": self.gaps,
        }


def check_engines(trial: Trial) -> EnginesCheck:
    if trial.scenario.traits:
        raise AssumptionError("`ssa` has counts and no individuals, so it cannot run traits.")
    scenario = miniature(trial.timed, _MOST_STEPS_IN_A_RUN)
    scenario = replace(scenario, every=scenario.until / _LOOKS)
    count = trial.replicates or math.ceil(_MESA_RUNS * trial.effort)
    counts = {"mesa": count, "ssa": max(count, min(count * _SSA_RUNS_FOR_EACH, _MOST_SSA_RUNS))}
    forecast = _MOST_STEPS_IN_A_RUN
    mesa, ssa = (
        trial.run(f"engines: {engine}", scenario, engine, n, forecast=forecast, count_events=True)
        for engine, n in counts.items()
    )
    check = compare_engines(mesa, ssa, trial.tolerance * TOLERANCE_FACTOR, trial.scenario.scale)
    if scenario.until == trial.scenario.until:
        return check
    sooner = ", with the campaigns brought forward in proportion" if scenario.campaigns else ""
    shortened = (
        f"A smaller place would lose a population, so the runs end at {scenario.model.time_unit} "
        f"{scenario.until:.4g}{sooner}."
    )
    return replace(check, finding=f"{check.finding} {shortened}")


def compare_engines(mesa: Runs, ssa: Runs, tolerance: float, own_scale: float) -> EnginesCheck:
    first, second = _observations(mesa), _observations(ssa)
    gaps = {name: largest_gap_between_distributions(first[name], second[name]) for name in first}
    risk = (1 - CONFIDENCE) / (2 * len(gaps))
    margin = sum(margin_of_distribution(runs.replicates, risk) for runs in (mesa, ssa))
    worst = max(gaps, key=gaps.__getitem__)
    low, high = gaps[worst] - margin, gaps[worst] + margin
    verdict = Verdict.of_interval(low, high, tolerance)
    finding = (
        f"{mesa.replicates:,} Mesa runs were set against {ssa.replicates:,} compiled ones, on "
        f"{len(gaps)} distributions of states, event counts and extinction times."
    )
    if mesa.scenario.scale != own_scale:
        finding += f" They ran at scale {mesa.scenario.scale:.3g}, where Mesa can run this often."
    if low > 0:  # both engines are exact, so even a small gap is no agreement
        verdict = Verdict.INCONCLUSIVE if verdict == Verdict.AGREE else verdict
        finding += f" They differ in {worst}, by at least {low:.3f} in probability."
    else:
        finding += (
            f" No probability differs by more than {min(high, 1):.3f}; {tolerance:.3g} is allowed."
        )
    if verdict == Verdict.INCONCLUSIVE:
        needed = max(mesa.replicates * (2.2 * margin / tolerance) ** 2, 2 * mesa.replicates)
        finding += f" About {int(float(f'{needed:.2g}'))} --replicates would settle it."
    return EnginesCheck(
        verdict=verdict,
        finding=finding,
        mesa=mesa,
        ssa=ssa,
        gaps=gaps,
        margin=margin,
        tolerance=tolerance,
    )


def _observations(runs: Runs) -> dict[str, Floats]:
    scenario = runs.scenario
    names, unit = scenario.compartments, scenario.model.time_unit
    observed = {
        f"{name} at {unit} {time:g}": runs.trajectories[:, row, column]
        for row, time in enumerate(scenario.times)
        for column, name in enumerate(names)
        if row
    }
    for column, name in enumerate(scenario.event_names, start=len(names)):
        observed[f"the count of '{name}'"] = runs.digest.final[:, column]
    if scenario.model.infected:
        times = runs.digest.outcomes["extinction_time"]
        observed["the time of extinction"] = np.where(np.isnan(times), np.inf, times)
    return observed
