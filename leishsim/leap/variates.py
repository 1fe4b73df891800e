"""Binomial and Poisson numbers, at a cost that does not grow with their mean.

A `generator` is the four words of an SFC64. One of four zeros gives each draw its mean, so that
the same code also follows the scheme's deterministic limit.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.machine_code import inlined, inner

Generator = NDArray[np.uint64]

# Up to this variance a draw is exact, by inversion. Past it, a corrected normal number has the
# right mean, variance and skewness.
_EXACT_VARIANCE = 10.0
_LAYERS, _TAIL, _AREA = 128, 3.442619855899, 9.91256303526217e-3  # Marsaglia and Tsang's ziggurat


def _layer_edges() -> NDArray[np.float64]:
    edges = [_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()


@inlined
def binomial(generator: Generator, trials: float, probability: float) -> float:
    if not generator[3]:
        return trials * probability
    rarer = min(probability, 1 - probability)
    count = _count(generator, trials, rarer, trials * rarer)
    return trials - count if probability > 0.5 else count


@inlined
def poisson(generator: Generator, mean: float) -> float:
    return _count(generator, math.inf, 0.0, mean) if generator[3] else mean


@inlined
def _count(generator: Generator, trials: float, probability: float, mean: float) -> float:
    """Binomial, or with infinitely many trials Poisson."""
    variance = mean * (1 - probability)
    if variance > _EXACT_VARIANCE:
        z, skew = _normal(generator), (1 - 2 * probability) / 6
        spread = math.sqrt(variance - 1 / 12 - 2 * skew * skew)  # rounding and skew add the rest
        return min(max(float(np.rint(mean + spread * z + skew * (z * z - 1))), 0.0), trials)
    left = _uniform(generator)
    # Below 1 - mean there is surely none, which is the commonest case.
    return 0.0 if left < 1 - mean else _inverted(left, trials, probability, mean)


@inner
def _inverted(left: float, trials: float, probability: float, mean: float) -> float:
    mass = math.exp(trials * math.log1p(-probability) if probability else -mean)
    count, odds = 0.0, 1 / (1 - probability)
    while left > mass and count < trials and mass:
        left -= mass
        mass *= (mean - count * probability) * odds / (count + 1)
        count += 1
    return count


@inlined
def _normal(generator: Generator) -> float:
    layer, x = _point(generator)
    return x if abs(x) < _EDGES[layer + 1] else _past_the_core(generator, layer, x)


@inlined
def _point(generator: Generator) -> tuple[Any, float]:
    word = _next_word(generator)
    layer = np.int64(word & np.uint64(_LAYERS - 1))
    return layer, (np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]


@inner
def _past_the_core(generator: Generator, layer: Any, x: float) -> float:
    while abs(x) >= _EDGES[layer + 1]:
        if not layer:
            return math.copysign(_tail(generator), x)
        outer, within = math.exp(-(_EDGES[layer] ** 2) / 2), math.exp(-(_EDGES[layer + 1] ** 2) / 2)
        if outer + _uniform(generator) * (within - outer) < math.exp(-x * x / 2):
            break
        layer, x = _point(generator)
    return x


@inner
def _tail(generator: Generator) -> float:
    while True:
        excess = -math.log1p(-_uniform(generator)) / _TAIL
        if -2 * math.log1p(-_uniform(generator)) > excess * excess:
            return _TAIL + excess


@inlined
def _uniform(generator: Generator) -> float:
    return float(np.int64(_next_word(generator) >> np.uint64(11)) * 2.0**-53)


@inlined
def _next_word(generator: Generator) -> Any:
    a, b, c, counter = generator[0], generator[1], generator[2], generator[3]
    word = a + b + counter
    generator[0], generator[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    generator[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    generator[3] = counter + np.uint64(1)
    return word
