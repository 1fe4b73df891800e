"""One population's members under traits: how attractive each is, and where each lives."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING

from leishsim.abm.weighted_pool import choose_by_rejection

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual

_GRAIN = 2.0**-24  # sums of multiples of this are exact, and so never drift


@dataclass(slots=True)
class _Home:
    """`ceiling` is the attractiveness of the most attractive member."""

    members: list[Individual] = field(default_factory=list)
    ceiling: float = 0.0


class Inhabitants:
    """`weight` is their total attractiveness. `spread` is its coefficient of variation."""

    def __init__(self, founders: int, spread: float, homes: int, random: Random) -> None:
        self.weight = 0.0
        self.shape = spread**-2 if spread else 0.0
        self._random = random
        self._home_count = homes
        self._homes: defaultdict[int | None, _Home] = defaultdict(_Home)
        self._vacancies = _dealt(founders, homes, random) if homes else []

    def join(self, agent: Individual) -> None:
        """Give a newcomer its traits."""
        weight = 1.0
        if self.shape:
            drawn = self._random.gammavariate(self.shape, 1 / self.shape)
            agent._attractiveness = weight = (round(drawn / _GRAIN) or 1) * _GRAIN
        self.weight += weight
        if self._home_count:
            vacancies = self._vacancies
            number = vacancies.pop() if vacancies else self._random.randrange(self._home_count)
            home = self._homes[number]
            agent._household, agent._slot_at_home = number, len(home.members)
            home.members.append(agent)
            if weight > home.ceiling:
                home.ceiling = weight

    def leave(self, agent: Individual, *, replaced: bool) -> None:
        """If it is `replaced`, the next to join takes its home."""
        self.weight -= agent._attractiveness
        if agent._household is None:
            return
        home = self._homes[agent._household]
        last = home.members.pop()
        if last is not agent:
            last._slot_at_home = slot = agent._slot_at_home
            home.members[slot] = last
        if self.shape and agent._attractiveness == home.ceiling:
            home.ceiling = max([0.0] + [member._attractiveness for member in home.members])
        if replaced:
            self._vacancies.append(agent._household)

    def choose_at(self, household: int | None) -> Individual | None:
        """A member of that household, in proportion to its attractiveness. None if it has none."""
        home = self._homes.get(household)
        if home is None or not home.members:
            return None
        return choose_by_rejection(home.members, home.ceiling, self._random)


def _dealt(founders: int, homes: int, random: Random) -> list[int]:
    """Households as equal in size as they can be, in an order unrelated to the compartments."""
    rounds, rest = divmod(founders, homes)
    numbers = [*range(homes if rounds else 0)] * rounds + random.sample(range(homes), rest)
    random.shuffle(numbers)
    return numbers
