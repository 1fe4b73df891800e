"""Where a scenario's ODE settles, for the checks that look at the long run."""

from dataclasses import replace

import numpy as np

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.equilibria import Equilibrium, describe
from leishsim.ode.flow import Flow
from leishsim.ode.steady import SteadyStates
from leishsim.ode.trajectory import solve
from leishsim.theory.assumptions import require_no_seasons

BURN_IN = 4.0  # in relaxation times
CAMPAIGNS_LEFT_OUT = (
    "Campaigns' moves are left out, and parameters are as the campaigns leave them."
)


def after_campaigns(scenario: Scenario) -> Scenario:
    """The same start with no campaigns, under the parameters that they leave behind."""
    require_no_seasons(scenario)
    for campaign in scenario.campaigns:
        if campaign.every is not None and campaign.until is None:
            raise AssumptionError(f"{campaign.key} repeats for ever, so nothing settles.")
    inputs = solve(scenario).end_inputs if scenario.campaigns else {}
    plain = replace(scenario, campaigns=(), scale=1.0).starting_from(scenario.initial_state)
    return plain.with_values(**inputs)


def attractor(scenario: Scenario) -> Equilibrium | None:
    search = SteadyStates(Flow(scenario))
    state = search.approached_from(scenario.initial_state)
    if state is None:
        return None
    found = describe(search, state)
    return found if found.eigenvalues and found.stable and not found.neutral else None


def state_of(equilibrium: Equilibrium) -> Floats:
    return np.array(list(equilibrium.state.values()))


def relaxation_time(equilibrium: Equilibrium) -> float:
    """One over the slowest eigenvalue's decay rate."""
    return -1 / equilibrium.eigenvalues[0].real
