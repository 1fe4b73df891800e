"""Chooses an agent in proportion to its attractiveness, in constant time."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual


def choose_by_rejection(members: list[Individual], ceiling: float, random: Random) -> Individual:
    """One of `members`, in proportion to its attractiveness, which must not exceed `ceiling`."""
    while True:
        agent = members[int(random.random() * len(members))]
        if random.random() * ceiling < agent._attractiveness:
            return agent


@dataclass(slots=True)
class _Bin:
    """Agents whose attractiveness is below `ceiling`, and at least half of it."""

    ceiling: float
    weight: float = 0.0
    members: list[Individual] = field(default_factory=list)


class WeightedPool:
    """Agents are binned by powers of two. Within a bin, at least half of all tries are accepted.

    The weights must add up without rounding, or an emptied bin could keep some.
    """

    def __init__(self) -> None:
        self._by_power: dict[int, _Bin] = {}
        self._likeliest_first: list[_Bin] = []
        self._weight = 0.0

    def add(self, agent: Individual) -> None:
        weight = agent._attractiveness
        power = math.frexp(weight)[1]
        bin_ = self._by_power.get(power) or self._new_bin(power)
        agent._slot_in_bin = len(bin_.members)
        bin_.members.append(agent)
        bin_.weight += weight
        self._weight += weight

    def remove(self, agent: Individual) -> None:
        weight = agent._attractiveness
        bin_ = self._by_power[math.frexp(weight)[1]]
        last = bin_.members.pop()
        if last is not agent:
            last._slot_in_bin = slot = agent._slot_in_bin
            bin_.members[slot] = last
        bin_.weight -= weight
        self._weight -= weight

    def choose(self, uniform: float, random: Random) -> Individual | None:
        """`uniform` picks the bin. None if the pool is empty."""
        point = uniform * self._weight
        for bin_ in self._likeliest_first:
            if point < bin_.weight:
                break
            point -= bin_.weight
        else:
            return None
        return choose_by_rejection(bin_.members, bin_.ceiling, random)

    def _new_bin(self, power: int) -> _Bin:
        self._by_power[power] = bin_ = _Bin(2.0**power)
        # The mean is 1, so most of the weight is in agents a little above that.
        insort(self._likeliest_first, bin_, key=lambda each: abs(math.log(each.ceiling / 2.5)))
        return bin_
