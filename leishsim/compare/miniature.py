"""A version of a scenario that Mesa can run a thousand times."""

from dataclasses import replace

import numpy as np

from leishsim.compare.trial import Workload
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

_SMALLEST_POPULATION = 5
_MOST_HALVINGS_OF_TIME = 30
_ALLOWANCE_FOR_SEASONS = 4  # times the steps, to get past a turn of the month


def miniature(scenario: Scenario, most_steps: float) -> Scenario:
    """Halve the place while that leaves every population a few members, then halve the horizon."""
    small = _smaller(scenario, most_steps)
    short = small
    for _ in range(_MOST_HALVINGS_OF_TIME):
        steps = _steps(short)
        if steps <= most_steps or steps <= 2 * sum(short.initial_counts.values()):
            break
        short = _ending_at(small, short.until / 2)
    two_months = min(duration("2 months", scenario.model.time_unit), scenario.until)
    if scenario.seasons and short.until < two_months:
        longer = _ending_at(small, two_months)
        if _steps(longer) <= _ALLOWANCE_FOR_SEASONS * most_steps:
            return longer
    return short


def _steps(scenario: Scenario) -> float:
    return Workload.of(scenario).agent_steps * scenario.scale


def _smaller(scenario: Scenario, most_steps: float) -> Scenario:
    """Every compartment that starts occupied keeps an individual, or infection might be lost."""
    model, start, scale = scenario.model, scenario.initial_state, scenario.scale
    sizes = [start[model.positions(members)].sum() for members in model.populations.values()]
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
        scenario.starting_from(np.where(start > 0, np.maximum(start, 1 / scale), 0)), scale=scale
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
