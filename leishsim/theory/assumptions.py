"""What much of the theory takes for granted, and a scenario may not give."""

from leishsim.messages import _, listed
from leishsim.model.errors import AssumptionError
from leishsim.model.scenario import Scenario


def require_constant_rates(scenario: Scenario) -> None:
    if scenario.varies_in_time:
        changes = [
            *(_("seasons in {name}", name=name) for name in scenario.seasons),
            *(_("a table for {name}", name=name) for name in scenario.input_tables),
            *([_("a rate that uses the time")] if scenario.time_name else []),
        ]
        cause = _(
            "This method needs constant rates, and {scenario} has {changes}.",
            scenario=scenario.name,
            changes=listed(changes),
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
