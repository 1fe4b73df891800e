"""Elasticities of R0: the per cent by which it moves for one per cent in a parameter."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.reproduction import R0_NAMES
from leishsim.studies.sensitivity.r0_derivatives import exact_elasticities

EXACT, DIFFERENCES, UNDEFINED = "derivative", "differences", "undefined"
_STEP = 1e-4  # in the parameter's logarithm


def elasticities(analysis: Analysis) -> pd.DataFrame:
    """A row for each plain parameter, the most influential first. None unless R0 is above 0."""
    scenario, rows = analysis.scenario, []
    if analysis.r0:
        state = analysis.disease_free
        exact = {} if scenario.seasons or state is None else exact_elasticities(scenario, state)
        rows = [
            (name, value, *_checked(analysis, name, exact.get(name)))
            for name, value in scenario.parameters.items()
            if name in scenario.inputs
        ]
    table = pd.DataFrame(rows, columns=["parameter", "value", *R0_NAMES, "method"])
    return table.sort_values(
        "r0", key=lambda column: -column.astype(float).abs().round(9), kind="stable"
    ).reset_index(drop=True)


def _checked(
    analysis: Analysis, name: str, exact: Sequence[float] | None
) -> tuple[float, float, str]:
    """A derivative knows nothing of a corner or a jump, so R0 is also computed on each side."""
    scenario, own = analysis.scenario, _logarithms(analysis)
    nearby = {step: _nudged(scenario, name, step) for step in (-_STEP, _STEP)}
    sides = np.array([(there - own) / step for step, there in nearby.items() if there is not None])
    defined = np.isfinite(own)
    if not len(sides) or not np.isfinite(sides[:, defined]).all():
        return math.nan, math.nan, UNDEFINED
    middle = sides.mean(axis=0)
    gap = np.ptp(sides, axis=0) if len(sides) == 2 else 1e-3 * (1 + np.abs(middle))
    if (gap > 2e-3 * (1 + np.abs(middle)) ** 2)[defined].any() or gap[defined].max() > 10:
        return math.nan, math.nan, UNDEFINED
    if exact is not None and (np.abs(exact - middle) <= gap + 1e-6)[defined].all():
        r0, cycle = np.round(exact, 12) + 0.0  # so that no effect reads as 0
        return r0, cycle, EXACT
    r0, cycle = np.round(middle, 5) + 0.0
    return r0, cycle, DIFFERENCES


def _nudged(scenario: Scenario, name: str, step: float) -> Floats | None:
    """None where the parameter may not go."""
    try:
        changed = scenario.with_values(**{name: scenario.parameters[name] * math.exp(step)})
    except InputError:
        return None
    return _logarithms(analyze(changed))


def _logarithms(analysis: Analysis) -> Floats:
    return np.log([analysis.r0 or math.nan, analysis.r0_cycle or math.nan])
