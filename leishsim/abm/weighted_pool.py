"""Chooses an agent in proportion to its attractiveness, in constant time."""

from __future__ import annotations

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from random import Random
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual


def weighted_place(weights: Iterable[float], random: Random) -> int:
    """As `random.choices` would pick, without its overhead."""
    sums = list(accumulate(weights))
    return bisect(sums, random.random() * sums[-1], 0, len(sums) - 1)


class WeightedPool:
    """Agents are binned by powers of two. Within a bin, at least half of all tries are accepted."""

    def __init__(self) -> None:
        self._bins: defaultdict[int, list[Individual]] = defaultdict(list)
        self._sums: defaultdict[int, float] = defaultdict(float)
        self._slots: dict[Individual, int] = {}

    def add(self, agent: Individual) -> None:
        power = math.frexp(agent._attractiveness)[1]
        members = self._bins[power]
        self._slots[agent] = len(members)
        members.append(agent)
        self._sums[power] += agent._attractiveness

    def remove(self, agent: Individual) -> None:
        power = math.frexp(agent._attractiveness)[1]
        members, slot = self._bins[power], self._slots.pop(agent)
        last = members.pop()
        if last is not agent:
            members[slot], self._slots[last] = last, slot
        self._sums[power] -= agent._attractiveness

    def choose(self, random: Random) -> Individual | None:
        if not self._slots:
            return None
        power = list(self._sums)[weighted_place(self._sums.values(), random)]
        members, ceiling = self._bins[power], 2.0**power
        while True:
            agent = members[int(random.random() * len(members))]
            if random.random() * ceiling < agent._attractiveness:
                return agent
