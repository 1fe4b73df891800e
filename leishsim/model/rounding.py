"""How real numbers become whole individuals."""

import math
from collections.abc import Sequence
from fractions import Fraction


def nearest_whole(value: float) -> int:
    """Halves go up."""
    return math.floor(_without_float_noise(value) + Fraction(1, 2))


def apportion(shares: Sequence[float]) -> list[int]:
    """Whole numbers that add up to the rounded total: the largest remainders are rounded up.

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
