"""The linear noise approximation: how far counts fluctuate around a stable equilibrium."""

import numpy as np
from scipy import linalg

from leishsim.messages import _
from leishsim.model.calculus import derivatives_from_inside
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.theory.assumptions import require_constant_rates, require_no_traits

_NEUTRAL = 1e-10  # a decay rate this small, as a share of the fastest, is zero


def stationary_covariance(scenario: Scenario, state: Floats) -> Floats:
    """The covariance of the counts at the scenario's scale. `state` is given before scaling.

    It solves J C + C J' + D = 0, for the Jacobian J and the events' own noise D, along the
    directions in which events can move the counts. So a conserved total has no variance.
    Campaigns play no part.
    """
    require_constant_rates(scenario)
    require_no_traits(scenario)
    state, changes = np.asarray(state, float), scenario.model.stoichiometry
    rates = _balanced_rates(scenario, state)
    slopes = _smooth_slopes(scenario, state)
    active = changes[:, (rates > 0) | slopes.any(axis=1)]
    if not active.any():
        return np.zeros((len(state), len(state)))
    basis = linalg.orth(active)
    moves = basis.T @ changes
    jacobian = moves @ slopes @ basis
    _require_stable(jacobian, float((np.abs(moves) @ np.abs(slopes) @ np.abs(basis)).max()))
    reduced = linalg.solve_continuous_lyapunov(jacobian, -(moves * rates) @ moves.T)
    covariance: Floats = scenario.scale * basis @ (reduced + reduced.T) / 2 @ basis.T
    still = (np.abs(changes) @ rates == 0) | (np.diag(covariance) <= 0)
    covariance[still] = covariance[:, still] = 0  # exactly, and not by rounding
    return covariance


def _balanced_rates(scenario: Scenario, state: Floats) -> Floats:
    compute = compile_expressions(scenario.rates, scenario.compartments, tuple(scenario.inputs))
    rates: Floats = np.array(compute(state.tolist(), list(scenario.inputs.values())))
    if np.isfinite(rates).all() and (state >= 0).all():
        changes = scenario.model.stoichiometry
        turnover = np.abs(changes) @ rates
        if (np.abs(changes @ rates) <= 1e-6 * turnover + 1e-12 * turnover.max()).all():
            return rates.clip(min=0)
    cause = _("The state is not an equilibrium, so the counts do not stay around it.")
    raise AssumptionError(cause)


def _smooth_slopes(scenario: Scenario, state: Floats) -> Floats:
    """The rates' derivatives, unless a `min` or `max` has its corner right at the state."""
    slopes = derivatives_from_inside(scenario, state)
    step = 1e-8 * np.sqrt(np.arange(2, len(state) + 2))
    above, below = (derivatives_from_inside(scenario, state * (1 + s * step)) for s in (1, -1))
    smooth = np.isfinite(slopes) & np.isclose(
        above, below, rtol=1e-3, atol=1e-6 * np.abs(slopes[np.isfinite(slopes)]).max(initial=0)
    )
    if not smooth.all():
        transition = scenario.model.transitions[np.argwhere(~smooth)[0, 0]]
        cause = _(
            "The rate of transition '{transition}' has no one finite slope at the equilibrium.",
            transition=transition.name,
        )
        raise AssumptionError(cause)
    return slopes


def _require_stable(jacobian: Floats, fastest: float) -> None:
    growth = np.linalg.eigvals(jacobian).real.max()
    if growth > _NEUTRAL * fastest:
        cause = _("The equilibrium is unstable, so the counts do not stay around it.")
        raise AssumptionError(cause)
    if growth >= -_NEUTRAL * fastest:
        cause = _(
            "Nothing pulls the counts back to the equilibrium, as when births only balance deaths "
            "on average. They drift like a random walk, and their variance never settles."
        )
        raise AssumptionError(cause)
