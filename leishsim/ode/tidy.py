"""Tidies SymPy formulas, but only those for which that is quick."""

import math
from functools import lru_cache

import sympy

from leishsim.model.calculus import SYMBOLS, Symbolic
from leishsim.model.expression import Algebra

_MAX_SIZE = 1500
_MAX_TERMS = 60  # factoring multiplies out first, and its cost explodes with the terms


def _exact(value: float) -> Symbolic:
    return sympy.Rational(repr(value)) if round(value, 6) == value < 1e12 else sympy.Float(value)


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    # An exact exponent such as 731/1000 would make factoring work with polynomials of that degree.
    if exponent.is_number:
        exponent = SYMBOLS.number(float(exponent))
    return SYMBOLS.operators["^"](base, exponent)


EXACT_SYMBOLS: Algebra[Symbolic] = Algebra(_exact, {**SYMBOLS.operators, "^": _power})
"""Reads short decimals as fractions, so that 10 g / 10 is g and not 1.0 g."""


def is_short(formula: Symbolic) -> bool:
    return _size(formula) <= _MAX_SIZE


def factored(formula: Symbolic) -> Symbolic:
    if not is_short(formula):
        return formula
    parts = sympy.Mul.make_args(sympy.together(formula))
    if all(_terms(part.as_base_exp()[0]) <= _MAX_TERMS for part in parts):
        return sympy.factor(formula)
    return formula


@lru_cache(maxsize=4096)
def _size(formula: Symbolic) -> int:
    return 1 + sum(map(_size, formula.args))


def _terms(formula: Symbolic) -> float:
    """At most how many terms the formula has once multiplied out."""
    if formula.is_Pow and formula.exp.is_number:
        return float(min(_terms(formula.base), 1e6) ** min(abs(float(formula.exp)), 20))
    counts = [_terms(part) for part in formula.args]
    return sum(counts) if formula.is_Add else math.prod(counts)
