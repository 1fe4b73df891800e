"""Expressions as SymPy formulas, and tidying those for which that is quick."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import sympy

from leishsim.model.expression import Algebra

Symbolic: TypeAlias = Any

_MAX_SIZE = 1500
_MAX_TERMS = 60  # factoring multiplies out first, and its cost explodes with the terms


def _number(value: float) -> Symbolic:
    # Small whole numbers keep formulas tidy; large ones would let 9^9^9 be computed exactly.
    return (
        sympy.Integer(int(value)) if value.is_integer() and abs(value) <= 4 else sympy.Float(value)
    )


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    if base.is_number and exponent.is_number:
        return sympy.Float(np.float64(base) ** np.float64(exponent))
    return base**exponent


SYMBOLS: Algebra[Symbolic] = Algebra(
    _number,
    {
        "+": sympy.Add,
        "*": sympy.Mul,
        "/": lambda top, bottom: top / bottom,
        "^": _power,
        "neg": lambda value: -value,
        "min": sympy.Min,
        "max": sympy.Max,
        "exp": sympy.exp,
        "log": sympy.log,
        "sqrt": sympy.sqrt,
        "sin": sympy.sin,
        "cos": sympy.cos,
        "each": lambda _count, rate: rate,
    },
)


def symbols_for(names: Iterable[str]) -> dict[str, Symbolic]:
    return {name: sympy.Symbol(name, real=True) for name in names}


def _exact(value: float) -> Symbolic:
    return sympy.Rational(repr(value)) if round(value, 6) == value < 1e12 else sympy.Float(value)


def _exact_power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    # An exact exponent such as 731/1000 would make factoring work with polynomials of that degree.
    if exponent.is_number:
        exponent = _number(float(exponent))
    return _power(base, exponent)


EXACT_SYMBOLS: Algebra[Symbolic] = Algebra(_exact, {**SYMBOLS.operators, "^": _exact_power})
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
