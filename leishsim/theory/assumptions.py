"""What much of the theory takes for granted, and a scenario may not give."""

from leishsim.model.errors import AssumptionError
from leishsim.model.scenario import Scenario


def require_no_seasons(scenario: Scenario) -> None:
    if scenario.seasons:
        raise AssumptionError(
            f"it needs constant rates, and {scenario.name} has seasons in "
            f"{', '.join(scenario.seasons)}."
        )


def require_no_traits(scenario: Scenario) -> None:
    if scenario.traits:
        raise AssumptionError(
            f"it needs individuals that are all alike, and {scenario.name} has traits "
            f"({', '.join(scenario.traits.names)})."
        )
