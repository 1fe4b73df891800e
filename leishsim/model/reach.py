"""What can happen at all, judged from the form of the rates and not from a simulation."""

from collections.abc import Collection, Mapping

from leishsim.model.scenario import Scenario


def reachable(
    scenario: Scenario, occupied: Collection[str], inputs: Mapping[str, float] | None = None
) -> set[str]:
    """The compartments that transitions could ever fill, starting from those `occupied`."""
    reached = set(occupied)
    while True:
        possible = scenario.possible_transitions(set(scenario.compartments) - reached, inputs)
        filled = {
            transition.target
            for transition, can_fire in zip(scenario.model.transitions, possible, strict=True)
            if can_fire and transition.target is not None
        }
        if filled <= reached:
            return reached
        reached |= filled
