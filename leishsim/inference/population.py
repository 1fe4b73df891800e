"""Gives a scenario the size of the place whose cases are fitted."""

from collections.abc import Mapping

from leishsim.files.cases import words
from leishsim.model.errors import InputError, require_known, whole_number
from leishsim.model.scenario import Scenario


def size_of(scenario: Scenario, population: str) -> float:
    """Its individuals at the start."""
    members = scenario.model.populations[population]
    return scenario.scale * sum(scenario.initial[name] for name in members)


def is_human(population: str) -> bool:
    return bool(words.HUMANS.fullmatch(words.fold(population)))


def usual_population(scenario: Scenario) -> str | None:
    """The one that a number alone stands for: the only one named as people, or the only host."""
    model = scenario.model
    hosts = [name for name in model.populations if name not in model.vectors]
    choices = list(filter(is_human, hosts)) or hosts
    return choices[0] if len(choices) == 1 else None


def sized(scenario: Scenario, population: int | Mapping[str, int]) -> tuple[Scenario, str]:
    """`scenario` at the scale that gives one population that size, and that population's name."""
    populations = scenario.model.populations
    if not isinstance(population, Mapping):
        if (usual := usual_population(scenario)) is None:
            choices = " or ".join(f"`--population {name}={population}`" for name in populations)
            raise InputError(f"which population has this size? Write {choices}.", "population")
        population = {usual: population}
    if len(population) != 1:
        raise InputError(
            "give the size of one population. The others keep their proportion to it, which you "
            "can change with `--set`.",
            "population",
        )
    ((name, size),) = population.items()
    require_known(name, populations, "population", "population")
    whole_number(size, "population", least=1)
    if not size_of(scenario, name):
        raise InputError(
            f"'{name}' starts with nobody. Give its counts with `--set`.", "population"
        )
    return scenario.with_settings(scale=scenario.scale * size / size_of(scenario, name)), name
