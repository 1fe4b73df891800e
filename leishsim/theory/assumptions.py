"""What much of the theory takes for granted, and a scenario may not give."""

from leishsim.messages import _
from leishsim.model.errors import AssumptionError
from leishsim.model.scenario import Scenario


def require_no_seasons(scenario: Scenario) -> None:
    if scenario.seasons:
        cause = _(
            "This method needs constant rates, and {scenario} has seasons in {names}.",
            scenario=scenario.name,
            names=", ".join(scenario.seasons),
        )
        raise AssumptionError(cause)


def require_no_traits(scenario: Scenario) -> None:
    if scenario.traits:
        cause = _(
            "This method needs individuals that are all alike, and {scenario} has traits "
            "({names}).",
            scenario=scenario.name,
            names=", ".join(scenario.traits.names),
        )
        raise AssumptionError(cause)
