"""The spectral radius of a matrix of formulas, where it has a short form."""

from collections.abc import Iterator

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from leishsim.ode.algebra import Symbolic, factored, is_short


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
