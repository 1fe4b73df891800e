"""Random numbers in lanes. Each replicate has its own SFC64 generator, the one in NumPy."""

import math
import struct
from collections.abc import Sequence
from typing import Any

from leishsim.engine.lanes import Lanes, multiply_add

# Chebyshev's fit to (2 atanh(s) / s - 2) / s^2, in powers of s^2 from the highest.
_ATANH_SERIES = (
    0.14616449685043406,
    0.15331721600556042,
    0.18182889125261723,
    0.2222221113479508,
    0.28571428625975487,
    0.39999999999899505,
    0.666666666666667,
)


def bits_of(number: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


def next_word(state: Sequence[Any]) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    """One step of Doty-Humphrey's SFC64: the output, and the new state."""
    a, b, c, counter = state
    word = a + b + counter
    return word, (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1)


def uniform(word: Lanes) -> Lanes:
    """The top 52 bits, as the middle of one of 2^52 equal cells: never 0, never 1."""
    return ((word >> 12) | bits_of(1.0)).as_reals() - (1 - 2.0**-53)


def minus_log(value: Lanes) -> Lanes:
    """-log of a positive, normal double, to within two units in the last place.

    Write the value as 2^k m with m within a factor sqrt(2) of 1. Then log m = 2 atanh(s) with
    s = (m - 1)/(m + 1), and |s| < 0.172 makes a short polynomial enough.
    """
    shifted = value.as_words() + (bits_of(1.0) - bits_of(math.sqrt(0.5)))
    mantissa = ((shifted & (2**52 - 1)) + bits_of(math.sqrt(0.5))).as_reals()
    exponent = ((shifted >> 52) | bits_of(2.0**52)).as_reals() - (2.0**52 + 1023)
    excess = mantissa - 1
    s = excess / (mantissa + 1)
    square = s * s
    series = s.like(_ATANH_SERIES[0])
    for coefficient in _ATANH_SERIES[1:]:
        series = multiply_add(series, square, coefficient)
    # 2s = excess - s * excess, which leaves the leading term free of rounding.
    correction = multiply_add(series, -square, excess)
    return multiply_add(exponent, -math.log(2), multiply_add(s, correction, -excess))
