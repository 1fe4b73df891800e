"""Binomial and Poisson numbers in every lane, at a cost that does not grow with their mean.

A `generator` is a block of four rows: each lane's SFC64. A lane uses one word for a draw, or none
if the outcome is sure, whatever the other lanes do. A generator with no rows gives each draw its
mean, so that the same code also follows the scheme's deterministic limit.
"""

import math
from collections.abc import Iterable

from numba import types

from leishsim.engine import lanes
from leishsim.engine.lanes import Lanes, multiply_add, nearest, square_root
from leishsim.engine.machine_code import inlined, inner
from leishsim.engine.variates import minus_log, next_word, uniform
from leishsim.leap.vectors import (
    REALS,
    Block,
    Vector,
    at_least,
    at_most,
    but_not,
    filled,
    in_any,
    on_lanes,
    read,
    where,
    write,
)

# Up to this variance a draw is exact, by inversion. Past it, a corrected normal number has the
# right mean, variance and skewness.
_EXACT_VARIANCE = 10.0
_LARGEST_EXACT = 80  # such a count has a probability below 1e-30
_HALVINGS = 8  # of an exponent, so that a short series holds


@inlined
def binomial(generator: Block, trials: Vector, probability: Vector) -> Vector:
    if not len(generator):
        return trials * probability
    rarer = at_most(probability, 1 - probability)
    count = _count(generator, trials, rarer, trials * rarer)
    return where(probability > 0.5, trials - count, count)


@inlined
def poisson(generator: Block, mean: Vector) -> Vector:
    return _count(generator, filled(math.inf), filled(0), mean) if len(generator) else mean


@inlined
def fraction(generator: Block, wanted: Vector) -> Vector:
    """Uniform between 0 and 1, in the lanes where it is `wanted`."""
    return _uniform(_word(generator, wanted))


@inlined
def _word(generator: Block, wanted: Vector) -> Vector:
    old = read(generator, 0), read(generator, 1), read(generator, 2), read(generator, 3)
    new = _next_word(old[0], old[1], old[2], old[3])
    for row in range(4):
        write(generator, row, where(wanted, new[row + 1], old[row]))
    return new[0]


@inner
def _count(generator: Block, trials: Vector, probability: Vector, mean: Vector) -> Vector:
    """Binomial, or with infinitely many trials Poisson."""
    count, is_open = filled(0), mean > 0
    word = _word(generator, is_open)
    is_large, left = mean * (1 - probability) > _EXACT_VARIANCE, _uniform(word)
    # Below 1 - mean there is surely none, which is the commonest case.
    is_small = but_not(is_open & (left >= 1 - mean), is_large)
    if in_any(is_small):
        mass, odds = _probability_of_none(mean, probability), 1 / (1 - probability)
        first, fall, left = mean * odds, probability * odds, where(is_small, left, 0)
        for passed in range(_LARGEST_EXACT):
            goes_on = left > mass
            if not in_any(goes_on):
                break
            count, left = where(goes_on, passed + 1, count), where(goes_on, left - mass, -1)
            mass = at_least(mass * ((first - passed * fall) * (1 / (passed + 1))), 0)
    if in_any(is_large):
        count = where(is_large, at_least(_nearly_normal(word, mean, probability), 0), count)
    return at_most(count, trials)


@on_lanes(types.UniTuple(REALS, 5))
def _next_word(a: Lanes, b: Lanes, c: Lanes, counter: Lanes) -> tuple[Lanes, ...]:
    word, state = next_word([x.as_words() for x in (a, b, c, counter)])
    return tuple(x.as_reals() for x in (word, *state))


_uniform = on_lanes(REALS)(lambda word: uniform(word.as_words()))


@on_lanes(REALS)
def _nearly_normal(word: Lanes, mean: Lanes, probability: Lanes) -> Lanes:
    """Box and Muller's normal number from the two ends of the word, with Cornish-Fisher's skew."""
    bits = word.as_words()
    radius = square_root(minus_log(uniform((bits >> 20) << 20)) * 2)
    angle = (uniform(bits << 44) - (0.5 - 2.0**-21)) * math.pi
    sine = _series(angle * angle, ((-1) ** n / math.factorial(2 * n + 1) for n in range(7)))
    z, skew = radius * angle * sine, (probability * -2 + 1) * (1 / 6)
    # Rounding and the skew add the rest of the variance.
    spread = square_root(mean * (-probability + 1) - 1 / 12 - skew * skew * 2)
    return nearest(mean + spread * z + skew * (z * z - 1))


@on_lanes(REALS)
def _probability_of_none(mean: Lanes, probability: Lanes) -> Lanes:
    """(1 - p)^n for p up to 1/2, since -log(1 - p) is 2 atanh(p / (2 - p))."""
    scale = probability.like(1) / (probability * -0.5 + 1)
    s = probability * scale * 0.5
    value = _after_halvings(mean * scale * _series(s * s, (1 / (2 * n + 1) for n in range(12)))) + 1
    for _halving in range(_HALVINGS):
        value *= value
    return value


@on_lanes(REALS)
def probability_of_leaving(exposure: Lanes) -> Lanes:
    """1 - exp(-exposure), with all its digits however small it is."""
    value = _after_halvings(exposure)
    for _halving in range(_HALVINGS):
        value *= value + 2
    return -value


def _after_halvings(x: Lanes) -> Lanes:
    """exp(-x / 2^halvings) - 1. Past 40, exp(-x) is as good as zero."""
    small = lanes.where(x < 40, x, 40) * -(0.5**_HALVINGS)
    return small * _series(small, (1 / math.factorial(n + 1) for n in range(9)))


def _series(x: Lanes, coefficients: Iterable[float]) -> Lanes:
    *lower, highest = coefficients
    value = x.like(highest)
    for coefficient in reversed(lower):
        value = multiply_add(value, x, coefficient)
    return value
