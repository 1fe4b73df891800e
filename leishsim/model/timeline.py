"""The instants at which an engine must pause: for campaigns, for seasons, and to record the state.

Seasons are twelve monthly multipliers on a parameter. Time 0 is the start of January.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from leishsim.messages import _
from leishsim.model.campaign import Campaign
from leishsim.model.errors import LimitError
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.units import duration

MAX_INSTANTS = 200_000
_SAME_INSTANT = 1e-12  # relative; twelve steps of 1/12 must land on 1


class Stop(NamedTuple):
    """`campaigns` holds positions in the scenario's list; `row` is the output row, if any."""

    time: float
    campaigns: frozenset[int]
    row: int | None


def default_interval(until: float) -> float:
    """The smallest round interval (1, 2 or 5 times a power of ten) that gives at most 200 steps."""
    exponent = math.floor(math.log10(until)) - 3
    candidates = (float(f"{m}e{e}") for e in (exponent, exponent + 1) for m in (1, 2, 5))
    return next(step for step in candidates if until / step <= 200)


@lru_cache(maxsize=8)  # every variant of a scenario asks again
def output_times(until: float, every: float) -> tuple[float, ...]:
    """0, `every`, twice `every` and so on, ending exactly at `until`."""
    times = _progression(0.0, every, until, "every")
    return (*(time for time in times if not _coincide(time, until)), until)


@lru_cache(maxsize=8)
def stops(times: tuple[float, ...], campaigns: tuple[Campaign, ...]) -> tuple[Stop, ...]:
    """Output times and campaign times in order, those that differ only by rounding merged."""
    instants = list(times)
    due: dict[float, set[int]] = defaultdict(set)
    for position, campaign in enumerate(campaigns):
        for time in firing_times(campaign, times[-1]):
            place = bisect.bisect_left(instants, time)
            same = [t for t in instants[max(place - 1, 0) : place + 1] if _coincide(t, time)]
            if not same:
                instants.insert(place, time)
            due[same[0] if same else time].add(position)
    rows = {time: row for row, time in enumerate(times)}
    return tuple(Stop(time, frozenset(due.get(time, ())), rows.get(time)) for time in instants)


def firing_times(campaign: Campaign, horizon: float) -> list[float]:
    end = horizon if campaign.until is None else min(horizon, campaign.until)
    if campaign.every is None:
        return [time for time in campaign.at if time <= end or _coincide(time, end)]
    every, key = campaign.every, f"{campaign.key}, every"
    return [time for first in campaign.at for time in _progression(first, every, end, key)]


def _progression(first: float, step: float, last: float, key: str) -> list[float]:
    steps = (last * (1 + _SAME_INSTANT) - first) / step
    if steps > MAX_INSTANTS:
        cause = _(
            "an interval of {step:g} up to {last:g} gives {steps:.3g} times, past the limit of "
            "{limit:,}. Use a larger `every` or a smaller `until`.",
            step=step,
            last=last,
            steps=steps,
            limit=MAX_INSTANTS,
        )
        raise LimitError(cause, key)
    # In decimal, as written: three steps of 0.1 are 0.3, not 0.30000000000000004.
    start, stride = Fraction(str(first)), Fraction(str(step))
    unit = math.lcm(start.denominator, stride.denominator)
    origin, pace = int(start * unit), int(stride * unit)
    return [(origin + index * pace) / unit for index in range(math.floor(max(steps, -1)) + 1)]


def _coincide(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=2 * _SAME_INSTANT)


MONTHS = 12
Seasons = Mapping[str, tuple[float, ...]]


def multiplier_name(parameter: str) -> str:
    """The input that holds the month's multiplier. No name of a user's has a space."""
    return f"seasonal factor of {parameter}"


def multipliers_in(seasons: Seasons, month: int) -> dict[str, float]:
    return {multiplier_name(name): factors[month] for name, factors in seasons.items()}


def turns_of_the_month(seasons: Seasons, unit: str) -> tuple[Campaign, ...]:
    """To an engine, seasons are twelve yearly campaigns. So they are just as exact."""
    return tuple(
        Campaign(
            name="seasons",
            at=(duration(f"{month} months", unit),),
            every=duration("1 year", unit),
            settings=FrozenDict(
                (name, Formula.parse(value))
                for name, value in multipliers_in(seasons, month).items()
            ),
        )
        for month in range(MONTHS if seasons else 0)
    )


InputTable = tuple[tuple[float, float], ...]
"""Rows of a time, and the value that holds from then until the next row."""


@lru_cache(maxsize=32)
def turns_of_the_table(parameter: str, rows: InputTable) -> tuple[Campaign, ...]:
    """To an engine, each change of value after time 0 is a campaign too."""
    return tuple(
        Campaign(name="inputs", at=(time,), settings=FrozenDict({parameter: Formula.parse(value)}))
        for (_before, earlier), (time, value) in pairwise([(0.0, math.nan), *rows])
        if time > 0 and value != earlier
    )
