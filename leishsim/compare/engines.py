"""The engines check: the Mesa model and its twin on counts have one distribution."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from leishsim.compare.columns import Columns, initial_state, require_few_places, starting_from
from leishsim.compare.settings import Settings, Workload, time_to_change
from leishsim.compare.verdict import Check, Verdict
from leishsim.ensemble.runs import Runs
from leishsim.messages import N_, sentences, time_unit_name
from leishsim.messages.compare import Engines, NotApplicable, Remedy
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import (
    CONFIDENCE,
    largest_gap_between_distributions,
    margin_of_distribution,
)

# Whole distributions take far more runs to pin down than means do, and Mesa runs are dear.
TOLERANCE_FACTOR = 3
_MESA_RUNS, _MOST_STEPS_IN_A_RUN = 500, 2500
_SSA_RUNS_FOR_EACH, _MOST_SSA_RUNS = 40, 200_000
_LOOKS = 4
_MOST_PLACES_IN_FULL = 4  # more than these share their steps
_SMALLEST_POPULATION = 5
_MOST_HALVINGS_OF_TIME = 30
_ALLOWANCE_FOR_SEASONS = 8  # times the steps, to see the rates change


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EnginesCheck(Check):
    """Each of `gaps` is the most by which the engines differ in the probability of "at most x".

    The true gaps are within `margin` of them, and none is above `bound`.
    """

    name = "engines"
    claim = N_("The Mesa agents and the compiled engine have the same distribution.")

    mesa: Runs
    ssa: Runs
    gaps: dict[str, float]
    margin: float
    bound: float
    tolerance: float

    def evidence(self) -> dict[str, Any]:
        return {
            "scale": self.mesa.scenario.scale,
            "until": self.mesa.scenario.until,
            "mesa_replicates": self.mesa.replicates,
            "ssa_replicates": self.ssa.replicates,
            "tolerance": self.tolerance,
            "margin": self.margin,
            "bound": self.bound,
            "gaps": self.gaps,
        }


def check_engines(settings: Settings) -> EnginesCheck:
    if settings.scenario.traits:
        raise AssumptionError(NotApplicable.traits())
    require_few_places(settings.scenario)
    places = len(settings.scenario.places) or 1
    forecast = _MOST_STEPS_IN_A_RUN * min(places, _MOST_PLACES_IN_FULL)
    scenario = miniature(settings.timed, forecast)
    scenario = replace(scenario, every=scenario.until / _LOOKS)
    # By chance alone, the largest of more gaps is larger.
    usual = _MESA_RUNS * (1 + math.log(places) / 3)
    count = settings.replicates or math.ceil(usual * settings.effort)
    counts = {"mesa": count, "ssa": max(count, min(count * _SSA_RUNS_FOR_EACH, _MOST_SSA_RUNS))}
    mesa, ssa = (
        settings.run(
            f"engines: {engine}", scenario, engine, n, forecast=forecast, count_events=True
        )
        for engine, n in counts.items()
    )
    check = compare_engines(
        mesa, ssa, settings.tolerance * TOLERANCE_FACTOR, settings.scenario.scale
    )
    if scenario.until == settings.scenario.until:
        return check
    end = Engines.shorter(unit=time_unit_name(scenario.model.time_unit), time=scenario.until)
    sooner = Engines.campaigns() if scenario.campaigns else ""
    return replace(check, finding=sentences(check.finding, end, sooner))


def compare_engines(mesa: Runs, ssa: Runs, tolerance: float, own_scale: float) -> EnginesCheck:
    first, second = _observations(mesa), _observations(ssa)
    gaps = {name: largest_gap_between_distributions(first[name], second[name]) for name in first}
    risk = (1 - CONFIDENCE) / (2 * len(gaps))
    margin = sum(margin_of_distribution(runs.replicates, risk) for runs in (mesa, ssa))
    worst = max(gaps, key=gaps.__getitem__)
    # The largest true gap is at one point of one distribution, so Hoeffding's inequality bounds
    # it from above with no correction for the number of them.
    reach = math.sqrt(-math.log(1 - CONFIDENCE) / 2 * (1 / mesa.replicates + 1 / ssa.replicates))
    low, high = gaps[worst] - margin, gaps[worst] + reach
    verdict = Verdict.of_interval(low, high, tolerance)
    if low > 0 and verdict == Verdict.AGREE:  # both are exact, so even a small gap is no agreement
        verdict = Verdict.INCONCLUSIVE
    needed = max(mesa.replicates * (3 * reach / tolerance) ** 2, 2 * mesa.replicates)
    bound = Engines.bound(bound=min(high, 1), tolerance=tolerance)
    finding = sentences(
        Engines.compared(mesa=mesa.replicates, ssa=ssa.replicates, count=len(gaps)),
        mesa.scenario.scale != own_scale and Engines.smaller(scale=mesa.scenario.scale),
        Engines.differ(name=worst, gap=low) if low > 0 else bound,
        verdict == Verdict.INCONCLUSIVE
        and Remedy.more_agent_runs(runs=int(float(f"{needed:.2g}"))),
    )
    return EnginesCheck(
        verdict=verdict,
        finding=finding,
        mesa=mesa,
        ssa=ssa,
        gaps=gaps,
        margin=margin,
        bound=min(high, 1),
        tolerance=tolerance,
    )


def _observations(runs: Runs) -> dict[str, Floats]:
    scenario = runs.scenario
    columns, unit = Columns(scenario), scenario.model.time_unit
    names, paths = columns.model.compartments, columns.paths(runs)
    if scenario.places:
        names = tuple(map(columns.model.label, names))
    observed = {
        f"{name} at {unit} {time:g}": paths[:, row, column]
        for row, time in enumerate(scenario.times)
        for column, name in enumerate(names)
        if row
    }
    for column, name in enumerate(columns.event_names, start=len(names)):
        observed[f"the count of '{name}'"] = paths[:, -1, column]
    if scenario.model.infected:
        times = runs.digest.outcomes["extinction_time"]
        observed["the time of extinction"] = np.where(np.isnan(times), np.inf, times)
        if runs.digest.by_place is not None:
            ends = runs.digest.by_place.outcomes["extinction_time"].T
            for place, times in zip(columns.places, np.nan_to_num(ends, nan=np.inf), strict=True):
                observed[f"the time of extinction in {place}"] = times
    return observed


def miniature(scenario: Scenario, most_steps: float) -> Scenario:
    """Halve the place while that leaves every population a few members, then halve the horizon."""
    small = _smaller(scenario, most_steps)
    short = small
    for _halving in range(_MOST_HALVINGS_OF_TIME):
        steps = _steps(short)
        if steps <= most_steps or steps <= 2 * sum(short.initial_counts.values()):
            break
        short = _ending_at(small, short.until / 2)
    least = min(time_to_change(scenario) or 0, scenario.until)
    if short.until < least:
        longer = _ending_at(small, least)
        if _steps(longer) <= _ALLOWANCE_FOR_SEASONS * most_steps:
            return longer
    return short


def _steps(scenario: Scenario) -> float:
    return Workload.of(scenario).agent_steps * scenario.scale


def _smaller(scenario: Scenario, most_steps: float) -> Scenario:
    """Every compartment that starts occupied keeps an individual, or infection might be lost."""
    start, scale = initial_state(scenario), scenario.scale
    sizes = [start[columns].sum() for columns in Columns(scenario).populations]
    smallest = min((x for x in sizes if x * scale >= _SMALLEST_POPULATION), default=np.inf)
    steps = Workload.of(scenario).agent_steps
    while steps * scale > most_steps:
        too_crowded = start.sum() * scale > most_steps  # no shorter horizon would help
        if smallest * scale / 2 < _SMALLEST_POPULATION and not too_crowded:
            break
        scale /= 2
    if scale == scenario.scale:
        return scenario
    return replace(
        starting_from(scenario, np.where(start > 0, np.maximum(start, 1 / scale), 0)), scale=scale
    )


def _ending_at(scenario: Scenario, until: float) -> Scenario:
    """The campaigns come as much sooner as the end does, so that each still fires."""
    share = until / scenario.until
    campaigns = tuple(
        replace(
            campaign,
            at=tuple(time * share for time in campaign.at),
            every=campaign.every and campaign.every * share,
            until=campaign.until and campaign.until * share,
        )
        for campaign in scenario.campaigns
    )
    return replace(scenario, until=until, every=until / 100, campaigns=campaigns)
