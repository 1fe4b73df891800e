"""Seasons: twelve monthly multipliers on a parameter. Time 0 is the start of January."""

from collections.abc import Mapping

from leishsim.model.campaign import Campaign
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.units import duration

MONTHS = 12
Seasons = Mapping[str, tuple[float, ...]]


def multiplier_name(parameter: str) -> str:
    """The input that holds the month's multiplier. No name of a user's has a space."""
    return f"seasonal factor of {parameter}"


def multipliers_in(seasons: Seasons, month: int) -> dict[str, float]:
    return {multiplier_name(name): factors[month] for name, factors in seasons.items()}


def turns_of_the_month(seasons: Seasons, unit: str) -> tuple[Campaign, ...]:
    """To an engine, seasons are twelve yearly campaigns. That makes them as exact as those are."""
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
