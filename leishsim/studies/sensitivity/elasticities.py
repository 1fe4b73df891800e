"""Elasticities of R0: the per cent by which it moves for one per cent in a parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import sympy
from scipy.linalg import null_space

from leishsim.analysis import Analysis, reproduction_numbers
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.places import Places
from leishsim.model.scenario import Scenario
from leishsim.ode.algebra import SYMBOLS, Symbolic
from leishsim.ode.disease_free import origins
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import R0_NAMES, Spectra, next_generation, split_stoichiometry

EXACT, DIFFERENCES, UNDEFINED = "derivative", "differences", "undefined"
_MOST_SYMBOLS = 100  # compartments, past which SymPy's derivatives take minutes
_STEP = 1e-4  # in the parameter's logarithm


def elasticities(analysis: Analysis) -> pd.DataFrame:
    """A row for each plain parameter, the most influential first. None unless R0 is above 0.

    One that is given by place moves by the same per cent in every place. Its value is their mean.
    """
    scenario, rows = analysis.scenario, []
    if analysis.r0:
        state = None if scenario.places else analysis.disease_free
        exact: dict[str, Sequence[float]] = {}
        if not scenario.varies_in_time and state is not None and len(state) <= _MOST_SYMBOLS:
            exact = exact_elasticities(scenario, state)
        values = {name: x for name, x in scenario.parameters.items() if name in scenario.inputs}
        for name in filter(scenario.parameters.__contains__, scenario.places.columns):
            values[name] = float(scenario.metapopulation.parameters[name].mean())
        rows = [(name, x, *_checked(analysis, name, exact.get(name))) for name, x in values.items()]
    table = pd.DataFrame(rows, columns=["parameter", "value", *R0_NAMES, "method"])
    return table.sort_values(
        "r0", key=lambda column: -column.astype(float).abs().round(9), kind="stable"
    ).reset_index(drop=True)


def _checked(
    analysis: Analysis, name: str, exact: Sequence[float] | None
) -> tuple[float, float, str]:
    """A derivative knows nothing of a corner or a jump, so R0 is also computed on each side."""
    scenario, own = analysis.scenario, _logarithms(analysis.r0, analysis.r0_cycle)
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
        changed = _multiplied(scenario, name, math.exp(step))
    except InputError:
        return None
    return _logarithms(*reproduction_numbers(changed))


def _multiplied(scenario: Scenario, name: str, factor: float) -> Scenario:
    if name not in scenario.places.columns:
        return scenario.with_values(**{name: scenario.parameters[name] * factor})
    values = scenario.metapopulation.parameters[name] * factor
    rows = (
        replace(place, values=place.values | {name: Formula.parse(value)})
        for place, value in zip(scenario.places, values, strict=True)
    )
    return replace(scenario, places=Places(tuple(rows)))


def _logarithms(r0: float | None, r0_cycle: float | None) -> Floats:
    return np.log([r0 or math.nan, r0_cycle or math.nan])


def exact_elasticities(scenario: Scenario, disease_free: Floats) -> dict[str, Sequence[float]]:
    """By parameter, the elasticities of `r0` and `r0_cycle`. The scenario has no seasons."""
    model, calculus = scenario.model, _Calculus(scenario, disease_free)
    rates = [calculus.symbolic(rate) for rate in scenario.rates]
    shifts = _shifts_of_disease_free(scenario, disease_free, calculus, rates)
    directions = np.vstack([shifts, calculus.proportional])

    gains, losses = split_stoichiometry(scenario)
    slopes = np.zeros((len(scenario.inputs), len(rates), len(model.infected)))
    for row in np.flatnonzero((np.abs(gains) + np.abs(losses)).any(axis=0)):
        for column, name in enumerate(model.infected):
            slope = rates[row].diff(calculus.symbols[name])
            slopes[:, row, column] = calculus.gradient(slope) @ directions

    generation = next_generation(scenario, disease_free)
    spectra, stays = Spectra(model, generation.matrix), np.linalg.inv(generation.transfers)
    return {
        name: spectra.relative_changes((gains - generation.matrix @ losses) @ change @ stays)
        for name, change in zip(scenario.inputs, slopes, strict=True)
    }


class _Calculus:
    """Gradients at the disease-free state: by each compartment, and then by each input."""

    def __init__(self, scenario: Scenario, disease_free: Floats) -> None:
        sizes = dict(zip(scenario.compartments, disease_free.tolist(), strict=True))
        self.values = {**sizes, **scenario.inputs}
        # Numbered symbols keep the user's names out of the code that SymPy writes.
        self.symbols = {n: sympy.Symbol(f"x{i}", real=True) for i, n in enumerate(self.values)}
        self.empty = {self.symbols[name]: sympy.S.Zero for name, size in sizes.items() if not size}
        self.numbers = {self.symbols[n]: sympy.Float(value) for n, value in self.values.items()}
        self.just_inside = self.values | {name: size or 1e-30 for name, size in sizes.items()}
        self.proportional = np.diag(list(scenario.inputs.values()))

    def symbolic(self, expression: Expression) -> Symbolic:
        return SYMBOLS.evaluate(_branches_in_force(expression, self.just_inside), self.symbols)

    def gradient(self, formula: Symbolic) -> Floats:
        """A small proportional change in a parameter leaves an empty compartment empty."""
        formula = formula.xreplace(self.empty)
        used = formula.free_symbols
        slopes = (
            formula.diff(symbol).xreplace(self.numbers) if symbol in used else sympy.S.Zero
            for symbol in self.symbols.values()
        )
        return np.array([float(slope) if slope.is_real else np.nan for slope in slopes])

    def by_log_inputs(self, formulas: Sequence[Symbolic]) -> Floats:
        gradients = np.array([self.gradient(formula) for formula in formulas])
        by_inputs: Floats = gradients[:, len(self.values) - len(self.proportional) :]
        return by_inputs @ self.proportional


def _shifts_of_disease_free(
    scenario: Scenario, disease_free: Floats, calculus: _Calculus, rates: Sequence[Symbolic]
) -> Floats:
    """By the implicit function theorem. What the flow conserves follows the initial counts."""
    model, formulas = scenario.model, scenario.initial_formulas
    trees = [scenario.inlined(formulas[n].tree) if n in formulas else 0.0 for n in model.index]
    starts = origins(scenario) @ calculus.by_log_inputs([calculus.symbolic(x) for x in trees])
    free = model.positions(name for name in model.compartments if name not in model.infected)
    jacobian = Flow(scenario).jacobian(disease_free)[np.ix_(free, free)]
    pushes = (model.stoichiometry @ calculus.by_log_inputs(rates))[free]
    conserved = null_space(jacobian.T, rcond=1e-11).T
    shifts = np.zeros(starts.shape)
    shifts[free] = np.linalg.pinv(np.vstack([jacobian, conserved])) @ np.vstack(
        [-pushes, conserved @ starts[free]]
    )
    return shifts


def _branches_in_force(expression: Expression, values: Mapping[str, float]) -> Expression:
    """Each `min` and `max` replaced by the operand that it picks at `values`."""
    if not isinstance(expression, Apply):
        return expression
    operands = tuple(_branches_in_force(part, values) for part in expression.operands)
    if expression.operator in ("min", "max"):
        pick = min if expression.operator == "min" else max
        return pick(operands, key=lambda part: FLOATS.evaluate(part, values))
    return Apply(expression.operator, operands)
