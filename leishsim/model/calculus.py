"""Exact derivatives of a scenario's rates."""

import math
from collections.abc import Sequence

import numpy as np

from leishsim.messages import _
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.python_code import Jacobian, compile_jacobian
from leishsim.model.scenario import Scenario

_TAYLOR_TERMS = 14  # exact to rounding for a norm up to 1/2


def rate_derivatives(scenario: Scenario) -> Jacobian:
    """A function of the state and the inputs: each rate (a row) by each compartment (a column)."""
    return compile_jacobian(scenario.rates, scenario.compartments, tuple(scenario.inputs))


def derivatives_from_inside(scenario: Scenario, state: Floats) -> Floats:
    """The rates' derivatives at `state`, taken from the side where counts are positive.

    The side matters: max(0, births) has a corner exactly where a population is empty.
    """
    return _just_inside(scenario, state, np.full(len(state), 1e-30))


def linearised_infection(
    scenario: Scenario, state: Floats, inputs: Sequence[float] | None = None
) -> Floats:
    """What one individual of each infected compartment (a column) adds to each rate (a row)."""
    infected = scenario.model.positions(scenario.model.infected)
    touches = np.abs(scenario.model.stoichiometry[infected]).any(axis=0)
    # The second approach is from another direction, since S / N has no one limit at N = 0.
    gaps = np.full(len(state), 1e-30), 1e-40 * np.sqrt(np.arange(2, len(state) + 2))
    near, nearer = (_just_inside(scenario, state, gap, inputs)[:, infected] for gap in gaps)
    near[~touches] = nearer[~touches] = 0
    # What shrinks with the gap is zero in the limit; what grows with it has no limit.
    vanishing = np.abs(nearer) <= np.abs(near) / 2
    diverging = ~vanishing & ~np.isclose(near, nearer, rtol=1e-6, atol=0)
    if diverging.any():
        transition = scenario.model.transitions[np.argwhere(diverging)[0, 0]]
        empty = [
            name
            for name, members in scenario.model.populations.items()
            if f"N_{name}" in transition.rate.names
            and not state[scenario.model.positions(members)].any()
        ]
        if empty:
            cause = _(
                "The rate of transition '{transition}' has no finite slope at the disease-free "
                "state, where population '{population}' is empty.",
                transition=transition.name,
                population=empty[0],
            )
            raise AssumptionError(cause)
        cause = _(
            "The rate of transition '{transition}' has no finite slope at the disease-free state.",
            transition=transition.name,
        )
        raise AssumptionError(cause)
    return np.where(vanishing, 0.0, near)


def _just_inside(
    scenario: Scenario, state: Floats, gaps: Floats, inputs: Sequence[float] | None = None
) -> Floats:
    if inputs is None:
        if scenario.varies_in_time:
            cause = _("Rates that change with time have no one slope.")
            raise AssumptionError(cause)
        inputs = list(scenario.inputs.values())
    floor = gaps.copy()
    floor[scenario.model.positions(scenario.model.infected)] **= 2
    return rate_derivatives(scenario)(np.maximum(state, floor), inputs)


def exponentials(matrices: Floats) -> Floats:
    """The exponential of each in a stack, by scaling, Taylor's series and squaring.

    SciPy's `expm` wakes BLAS threads for every small matrix: 100 times slower on a busy machine.
    """
    halvings = max(math.frexp(np.abs(matrices).sum(axis=-1).max(initial=0))[1] + 1, 0)
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[-1])
    result: Floats = identity + small / _TAYLOR_TERMS
    for order in range(_TAYLOR_TERMS - 1, 0, -1):
        result = identity + small @ result / order
    for _halving in range(halvings):
        result = result @ result
    return result
