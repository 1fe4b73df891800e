"""The ODE, F, V and R0 as formulas."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import mul

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from leishsim.model.expression import Algebra
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.algebra import EXACT_SYMBOLS, SYMBOLS, Symbolic, factored, is_short, symbols_for
from leishsim.ode.conservation import keeps_total
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import split_stoichiometry, suits_formulas

_MAX_LINKED = 4  # infected compartments that all lead to one another, for inverting V
_MAX_BALANCE_SYMBOLS = 16  # and for solving one population's disease-free state


@dataclass(frozen=True)
class Derivation:
    """The next-generation method in SymPy expressions.

    `disease_free` gives the occupied compartments; one that has no closed form stands for itself.
    `new_infections` (F) and `transfers` (V) are written in those compartments, and `r0` in their
    formulas. `r0` is None where the spectral radius has no short form. `values` holds the number
    for every symbol, at scale 1.
    """

    disease_free: dict[str, Symbolic]
    new_infections: Symbolic
    transfers: Symbolic
    r0: Symbolic | None
    values: dict[Symbolic, float]


def equations(scenario: Scenario) -> dict[str, Symbolic]:
    """Each compartment's rate of change, in the names that the scenario's file uses."""
    model = scenario.model
    symbols = symbols_for([*scenario.parameters, *scenario.inputs, *model.state_names])
    rates = list(_rates(scenario, symbols, SYMBOLS))
    return {
        name: sympy.Add(*(int(row[at]) * rates[at] for at in np.flatnonzero(row)))
        for name, row in zip(model.compartments, model.stoichiometry, strict=True)
    }


def as_text(formula: Symbolic) -> str:
    """In the notation of a scenario file."""
    return str(formula).replace("**", "^").replace("Max(", "max(").replace("Min(", "min(")


def derive(scenario: Scenario, disease_free: Floats) -> Derivation | None:
    model = scenario.model
    if not suits_formulas(model):
        return None
    symbols = symbols_for([*scenario.parameters, *model.state_names])
    sizes = dict(zip(model.compartments, disease_free.tolist(), strict=True))
    totals = {
        f"N_{name}": sum(map(sizes.__getitem__, each)) for name, each in model.populations.items()
    }
    values = {
        symbols[name]: value for name, value in {**scenario.parameters, **sizes, **totals}.items()
    }
    sums = {symbols[name]: SYMBOLS.evaluate(tree, symbols) for name, tree in model.totals.items()}
    empty = {symbols[name]: 0 for name, size in sizes.items() if size == 0}
    infected = [symbols[name] for name in model.infected]

    nearby = {symbol: value or 1e-30 for symbol, value in values.items()}
    rates = _rates(scenario, symbols, EXACT_SYMBOLS)
    rates = rates.applyfunc(lambda rate: _branch_in_force(rate, nearby))
    slopes = rates.xreplace(sums).jacobian(infected).xreplace(empty)
    gains, losses = split_stoichiometry(scenario)
    relevant = (np.abs(gains) + np.abs(losses)).sum(axis=0)
    slopes = sympy.Matrix(*slopes.shape, lambda r, c: slopes[r, c] if relevant[r] else 0)
    if slopes.has(sympy.nan, sympy.zoo, sympy.oo):
        return None
    new_infections, transfers = _matrix(gains) * slopes, _matrix(losses) * slopes

    solved = _solve_disease_free(scenario, rates.xreplace(sums).xreplace(empty), symbols, values)
    matrix = _next_generation_matrix(new_infections, transfers, solved)
    r0 = None if matrix is None else spectral_radius(matrix, values)
    return Derivation(
        disease_free={n: solved.get(symbols[n], symbols[n]) for n, size in sizes.items() if size},
        new_infections=new_infections,
        transfers=transfers,
        r0=r0,
        values=values,
    )


def _next_generation_matrix(
    new_infections: Symbolic, transfers: Symbolic, disease_free: dict[Symbolic, Symbolic]
) -> Symbolic | None:
    """F V^-1 among the compartments that new infections enter, unless it is too long to read."""
    size = transfers.rows
    links = np.array([entry != 0 for entry in transfers]).reshape(size, size)
    if np.bincount(connected_components(links, connection="strong")[1]).max() > _MAX_LINKED:
        return None
    entries = [row for row in range(size) if any(entry != 0 for entry in new_infections[row, :])]
    if not entries:
        return sympy.zeros(0, 0)
    # V is an M-matrix, so no pivot is zero in disguise.
    stays = transfers.LUsolve(sympy.eye(size)[:, entries], iszerofunc=lambda entry: entry == 0)
    rows = new_infections[entries, :].tolist()
    matrix = [[sympy.Add(*map(mul, row, stay)) for stay in stays.T.tolist()] for row in rows]
    if not all(is_short(entry) for row in matrix for entry in row):
        return None
    return sympy.Matrix(matrix).xreplace(disease_free).applyfunc(factored)


def _matrix(whole_numbers: Floats) -> Symbolic:
    return sympy.Matrix(*whole_numbers.shape, whole_numbers.astype(int).ravel().tolist())


def _rates(
    scenario: Scenario, symbols: dict[str, Symbolic], algebra: Algebra[Symbolic]
) -> Symbolic:
    rates = [
        algebra.evaluate(t.rate.tree, symbols) * (symbols[t.source] if t.source else 1)
        for t in scenario.model.transitions
    ]
    return sympy.Matrix(len(rates), 1, rates)


def _branch_in_force(formula: Symbolic, values: dict[Symbolic, float]) -> Symbolic:
    for kind, choose in ((sympy.Max, max), (sympy.Min, min)):
        formula = formula.replace(
            kind, lambda *parts, pick=choose: pick(parts, key=lambda part: number(part, values))
        )
    return formula


def _solve_disease_free(
    scenario: Scenario, rates: Symbolic, symbols: dict[str, Symbolic], values: dict[Symbolic, float]
) -> dict[Symbolic, Symbolic]:
    """Closed forms for each population whose balance is linear, once common factors are gone."""
    model, solved = scenario.model, {}
    slopes = _matrix(model.stoichiometry) * rates
    for population, members in model.populations.items():
        unknowns = [symbols[name] for name in members if values[symbols[name]]]
        balances = [_vanishing_factor(slopes[model.index[name]], unknowns) for name in members]
        if keeps_total(Flow(scenario), model.positions(members)):
            balances.append(sympy.Add(*unknowns) - symbols[f"N_{population}"])
        if not unknowns or not all(_is_linear(balance, unknowns) for balance in balances):
            continue
        if len(sympy.Tuple(*balances).free_symbols) > _MAX_BALANCE_SYMBOLS:
            continue
        for solution in sympy.linsolve(balances, unknowns):
            for unknown, formula in zip(unknowns, solution, strict=True):
                if not formula.has(*unknowns) and np.isclose(
                    number(formula, values), values[unknown], 1e-6, 0
                ):
                    solved[unknown] = factored(formula)
    return solved


def _vanishing_factor(slope: Symbolic, occupied: list[Symbolic]) -> Symbolic:
    top, _ = sympy.fraction(factored(slope))
    return sympy.Mul(*(part for part in sympy.Mul.make_args(top) if part not in occupied))


def _is_linear(formula: Symbolic, unknowns: list[Symbolic]) -> bool:
    return not any(formula.diff(unknown).has(*unknowns) for unknown in unknowns)


def spectral_radius(matrix: Symbolic, values: dict[Symbolic, float]) -> Symbolic | None:
    """A formula that is right at `values` and at arbitrary others, or None."""
    size = matrix.rows
    if not size:
        return sympy.Integer(0)
    links = np.array([entry != 0 for entry in matrix]).reshape(size, size)
    count, block_of = connected_components(links, connection="strong")
    blocks = [np.flatnonzero(block_of == label).tolist() for label in range(count)]
    radii = [_of_block(matrix[block, block], values) for block in blocks]
    if any(radius is None for radius in radii):
        return None
    distinct = [radius for radius in dict.fromkeys(radii) if radius != 0] or radii[:1]
    formula = sympy.Max(*distinct, evaluate=False) if len(distinct) > 1 else distinct[0]
    return formula if is_short(formula) else None


def number(formula: Symbolic, values: dict[Symbolic, float]) -> float:
    return complex(formula.xreplace({s: sympy.Float(values[s]) for s in formula.free_symbols})).real


def _of_block(matrix: Symbolic, values: dict[Symbolic, float]) -> Symbolic | None:
    size, diagonal = matrix.rows, list(matrix.diagonal())
    if size == 1:
        return diagonal[0]
    pairs = [factored(matrix[i, j] * matrix[j, i]) for i in range(size) for j in range(i)]
    half = sympy.Add(*diagonal) / 2
    minors = sum(diagonal[i] * diagonal[j] for i in range(size) for j in range(i)) - sum(pairs)
    # Unevaluated, or sqrt(a^2 b) would become |a| sqrt(b), which no scenario file can hold.
    forms = [
        sympy.Add(*diagonal),
        sympy.sqrt(sympy.Add(*pairs), evaluate=False),
        half + sympy.sqrt(half**2 - minors, evaluate=False),
    ]
    trials = 0
    for point in _points(sorted(matrix.free_symbols, key=str), values):
        numbers = np.array([number(entry, point) for entry in matrix]).reshape(size, size)
        if np.isfinite(numbers).all() and (numbers >= 0).all():  # elsewhere it has no meaning
            radius = np.abs(np.linalg.eigvals(numbers)).max()
            forms = [form for form in forms if np.isclose(number(form, point), radius, 1e-9, 0)]
            trials += 1
        if trials == 8 or not forms:
            break
    return forms[0] if forms and trials > 1 else None


def _points(free: list[Symbolic], values: dict[Symbolic, float]) -> Iterator[dict[Symbolic, float]]:
    """`values`, then by turns a point close to it and an arbitrary one."""
    generator = np.random.default_rng(0)
    yield values
    for _ in range(20):
        yield {symbol: values[symbol] * generator.uniform(0.9, 1) for symbol in free}
        yield {symbol: generator.uniform(0.05, 0.95) for symbol in free}
