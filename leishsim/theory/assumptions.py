"""What much of the theory takes for granted, and a scenario may not give."""

from leishsim.messages import _
from leishsim.model.errors import AssumptionError
from leishsim.model.scenario import Scenario


def require_constant_rates(scenario: Scenario) -> None:
    if scenario.varies_in_time:
        cause = _(
            "This method needs constant rates, and those of {scenario} change with seasons or "
            "time.",
            scenario=scenario.name,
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
