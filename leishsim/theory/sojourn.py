"""The mean time that a chain spends in each state before it ends, without one subtraction.

Ordinary elimination finds each pivot as a difference, and loses every digit once the chain lasts
10^16 events. Here a pivot is the sum of the rates out of its state, as in Grassmann, Taksar and
Heyman's method, so each result has a small relative error however long the chain lasts.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from leishsim.messages import _
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats

LONGEST_TIME = 1e230
_LEAK = 1e-250  # a way out of every state: it prevents overflow, and alters no shorter time
_NARROWEST_BLOCK = 64
_MOST_WORK = 2e10  # the sum of the cubes of the blocks' sizes

Block = NDArray[np.intp]


def blocks_of(moves: sparse.csr_array, levels: NDArray[np.int64]) -> list[Block]:
    """The states in groups, such that a move stays in its group or goes to an adjacent one.

    A move changes `levels` by at most one. The distance from a far corner has that property too,
    and is used where its groups are smaller.
    """
    corner = np.argmax(dijkstra(moves, directed=False, indices=[0], unweighted=True, min_only=True))
    distances = dijkstra(
        moves, directed=False, indices=[int(corner)], unweighted=True, min_only=True
    )
    blocks = min(_grouped(levels), _grouped(distances.astype(np.int64)), key=_work)
    if _work(blocks) > _MOST_WORK:
        cause = _(
            "The {count:,} states that the counts can reach span too many compartments to solve "
            "exactly.",
            count=len(levels),
        )
        raise AssumptionError(cause)
    return blocks


def _grouped(levels: NDArray[np.int64]) -> list[Block]:
    order, cuts = np.argsort(levels, kind="stable"), [0]
    for cut in np.flatnonzero(np.diff(levels[order])) + 1:
        if cut - cuts[-1] >= _NARROWEST_BLOCK:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _work(blocks: list[Block]) -> float:
    return sum(float(len(block)) ** 3 for block in blocks)


class Sojourns:
    """The matrix of mean times in state j, starting from state i, held as block factors."""

    def __init__(self, moves: sparse.csr_array, exits: Floats, blocks: list[Block]) -> None:
        self._blocks = blocks
        self._up = [moves[low][:, high] for low, high in pairwise(blocks)]
        self._down = [moves[high][:, low] for low, high in pairwise(blocks)]
        self._inverses: list[Floats] = []
        ending = np.empty(0)
        for level, block in enumerate(blocks):
            within, own_exits = moves[block][:, block].toarray(), exits[block] + _LEAK
            if level:  # excursions below come back as moves, or end the chain
                below = self._down[level - 1] @ self._inverses[-1]
                within += below @ self._up[level - 1]
                own_exits += below @ ending
            ending = own_exits
            upward = self._up[level].sum(axis=1) if level < len(self._up) else 0.0
            self._inverses.append(_inverse(within, ending + upward))

    @property
    def cost(self) -> int:
        """The multiplications in one solution, roughly."""
        return sum(2 * inverse.size + 50_000 for inverse in self._inverses)

    def time_left(self) -> Floats:
        """From each state, the mean time until the chain ends."""
        ones = np.ones(sum(map(len, self._blocks)))
        return self._solve(ones, self._inverses, self._down, self._up)

    def time_spent(self, start: Floats) -> Floats:
        """In each state, the mean time spent by a chain that starts from this distribution."""
        inverses = [inverse.T for inverse in self._inverses]
        return self._solve(start, inverses, [m.T for m in self._up], [m.T for m in self._down])

    def _solve(
        self,
        given: Floats,
        inverses: list[Floats],
        lower: "list[sparse.csr_array] | list[sparse.csc_array]",
        upper: "list[sparse.csr_array] | list[sparse.csc_array]",
    ) -> Floats:
        parts = [inverses[0] @ given[self._blocks[0]]]
        for level, block in enumerate(self._blocks[1:]):
            parts.append(inverses[level + 1] @ (given[block] + lower[level] @ parts[level]))
        for level in reversed(range(len(upper))):
            parts[level] += inverses[level] @ (upper[level] @ parts[level + 1])
        result = np.empty(len(given))
        result[np.concatenate(self._blocks)] = np.concatenate(parts)
        return result


def _inverse(moves: Floats, exits: Floats) -> Floats:
    """The mean times of a dense chain, by halves. The diagonal of `moves` plays no part."""
    size = len(exits)
    if size == 1:
        return 1 / exits[:, None]
    head, tail = slice(size // 2), slice(size // 2, None)
    out, back = moves[head, tail], moves[tail, head]
    first = _inverse(moves[head, head], exits[head] + out.sum(axis=1))
    arrivals, visits = first @ out, back @ first
    second = _inverse(moves[tail, tail] + back @ arrivals, exits[tail] + visits @ exits[head])
    result = np.empty((size, size))
    result[tail, tail] = second
    result[tail, head] = second @ visits
    result[head, tail] = arrivals @ second
    result[head, head] = first + result[head, tail] @ visits
    return result
