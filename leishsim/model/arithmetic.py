"""Computes expressions in floating point, by the rules that every engine shares.

The rules are IEEE 754's, with one exception: 0/0 is 0, so that nobody is infected by an empty
population. Nothing here raises; a caller that meets infinity or NaN names the transition.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, ge, gt
from typing import Any

from leishsim.model.expression import Algebra

ROUNDING_ERROR = 1e-9  # a rate this close below zero, as `K - N` can be, is zero


def divide(top: float, bottom: float) -> float:
    if not top:
        return 0.0
    return top / bottom if bottom else top * math.inf


def power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.inf if base == 0 else math.nan


def exp(value: float) -> float:
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf if value == 0 else math.nan


def sqrt(value: float) -> float:
    return math.sqrt(value) if value >= 0 else math.nan


def sin(value: float) -> float:
    return math.sin(value) if math.isfinite(value) else math.nan


def cos(value: float) -> float:
    return math.cos(value) if math.isfinite(value) else math.nan


def smaller(first: float, second: float) -> float:
    """Unlike `min`, this never hides a NaN."""
    return first if first <= second or first != first else second


def larger(first: float, second: float) -> float:
    return first if first >= second or first != first else second


def per_individual(count: float, total_rate: float) -> float:
    """Nothing happens in an empty compartment, whatever its hazard comes to."""
    return total_rate if count else 0.0


def not_negative(rate: float) -> float:
    """NaN for a negative rate, so that one test of the total finds every unusable rate."""
    return rate if rate >= 0 else 0.0 if rate >= -ROUNDING_ERROR else math.nan


def folded(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Extend an operator on two operands to any number, from the left."""
    return lambda *operands: reduce(combine, operands)


_FUNCTIONS: dict[str, Callable[..., float]] = {
    "/": divide,
    "^": power,
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "sin": sin,
    "cos": cos,
    "min": smaller,
    "max": larger,
    "each": per_individual,
    "checked": not_negative,
}

FLOATS = Algebra[float](
    float,
    {
        **_FUNCTIONS,
        "+": folded(add),
        "*": lambda *operands: math.prod(operands),
        "min": folded(smaller),
        "max": folded(larger),
        "neg": lambda value: -value,
        ">=": ge,
        ">": gt,
        "and": lambda *operands: all(operands),
        "or": lambda *operands: any(operands),
    },
)


def nearest_whole(value: float) -> int:
    """Halves go up."""
    return math.floor(_without_float_noise(value) + Fraction(1, 2))


def apportion(shares: Sequence[float]) -> list[int]:
    """Whole numbers that add up to the rounded total: the largest remainders are rounded up.

    Examples:
        >>> apportion([33.4, 33.3, 33.3])
        [34, 33, 33]
    """
    exact = [_without_float_noise(share) for share in shares]
    counts = [math.floor(share) for share in exact]
    by_remainder = sorted(range(len(counts)), key=lambda index: counts[index] - exact[index])
    for index in by_remainder[: nearest_whole(math.fsum(shares)) - sum(counts)]:
        counts[index] += 1
    return counts


def _without_float_noise(value: float) -> Fraction:
    return round(Fraction(value), 9)
