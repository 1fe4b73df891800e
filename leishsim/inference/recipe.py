"""A town's scenario straight from one year's counts, by the recipe of B. N. da Silva (2020)."""

from dataclasses import replace

from leishsim.files.scenario_reader import load
from leishsim.messages import N_, _
from leishsim.model.errors import InputError, whole_number
from leishsim.model.scenario import Scenario

PEOPLE_FOR_EACH_DOG = 6
_ABOUT = N_(
    "Rates from one year's counts, by the recipe of B. N. da Silva (Universidade Federal do "
    "Tocantins, 2020). "
    "The recipe's factors of 100 and 2 are conventions and not estimates, it treats a year's cases "
    "as those infected at one time, and it gives no intervals. For Araguaína it gives an R0 near "
    "0.02, where cases went on for years. Prefer `leishsim fit`."
)


def recipe(
    *, human_cases: int, dog_cases: int, humans: int, dogs: int | None = None, name: str = "town"
) -> Scenario:
    """The model of `araguaina-2015`, with another town's counts. See its `about` for the limits.

    Args:
        human_cases: Human cases in the year.
        dog_cases: Dog cases in the year.
        humans: The town's people.
        dogs: Its dogs. By default, one for every six people.
        name: The scenario's name.

    Returns:
        A scenario whose rates and initial counts follow from those numbers.

    Raises:
        InputError: If a count is not a whole number, or there are more cases than individuals.

    Examples:
        >>> import leishsim as ls
        >>> town = ls.recipe(human_cases=40, dog_cases=2453, humans=170183)
        >>> round(ls.analyze(town).r0_cycle, 5)
        0.02208
    """
    whole_number(humans, "humans", least=1)
    dogs = whole_number(
        round(humans / PEOPLE_FOR_EACH_DOG) if dogs is None else dogs, "dogs", least=1
    )
    for key, cases, total in (("human_cases", human_cases, humans), ("dog_cases", dog_cases, dogs)):
        if whole_number(cases, key, least=0) > total:
            raise InputError(
                _(
                    "{cases:,} cases are more than the population of {total:,}.",
                    cases=cases,
                    total=total,
                ),
                key,
            )
    town = load("araguaina-2015").with_values(
        alpha_1=f"100 * {human_cases} / {humans}",
        alpha_2=f"200 * {human_cases} / {humans}",
        beta_1=f"100 * {dog_cases} / {dogs}",
        beta_2=f"200 * {dog_cases} / {dogs}",
        H1=humans - human_cases,
        H2=human_cases,
        C1=dogs - dog_cases,
        C2=dog_cases,
    )
    return replace(town, name=name, about=str(_(_ABOUT)))
