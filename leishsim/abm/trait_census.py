"""A census of individuals that differ: it gives each its traits, and keeps track of them."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random
from typing import TYPE_CHECKING

from leishsim.abm.census import Census
from leishsim.abm.timers import Timers
from leishsim.abm.weighted_pool import WeightedPool
from leishsim.model.rounding import nearest_whole
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual

_GRAIN = 2.0**-24  # sums of multiples of this are exact, and so never drift


class TraitCensus(Census):
    """`counts` goes on, after the counts, with each compartment's total attractiveness."""

    def __init__(self, scenario: Scenario, random: Random) -> None:
        model, traits = scenario.model, scenario.traits
        super().__init__(model)
        self.size = len(model.compartments)
        self.counts += [0.0] * self.size
        self.random = random
        self.timers = Timers(scenario, random)
        self.households: dict[tuple[str, int], dict[Individual, None]] = {}
        self._population_of, self._index = dict(model.population_of), dict(model.index)
        self._shapes = {name: cv**-2 for name, cv in traits.attractiveness.items() if cv}
        infecting = {name for t in model.transitions if t.by for name in (t.source, *t.by) if name}
        self._pools = {
            c: WeightedPool() for c in infecting if model.population_of[c] in self._shapes
        }
        homes = traits.households
        self._homes = max(nearest_whole(homes.count * scenario.scale), 1) if homes else 0
        self._vacancy: int | None = None
        self._founders_homes = {
            name: self._dealt(sum(scenario.initial_counts[c] for c in members))
            for name, members in model.populations.items()
            if homes
        }

    def admit(self, agent: Individual, compartment: str) -> None:
        is_new = not hasattr(agent, "_slot")
        super().admit(agent, compartment)
        if is_new:
            self._give_traits(agent, self._population_of[compartment])
        self.counts[self.size + self._index[compartment]] += agent._attractiveness
        if compartment in self._pools:
            self._pools[compartment].add(agent)
        self.timers.enter(agent, agent.model.clock)

    def release(self, agent: Individual) -> None:
        super().release(agent)
        self.counts[self.size + self._index[agent._compartment]] -= agent._attractiveness
        if agent._compartment in self._pools:
            self._pools[agent._compartment].remove(agent)

    def bury(self, agent: Individual, *, replaced: bool) -> None:
        agent._timers = None
        if agent.household is not None:
            del self.households[self._population_of[agent._compartment], agent.household][agent]
            self._vacancy = agent.household if replaced else None

    @property
    def weights(self) -> list[float]:
        return self.counts[self.size :]

    def choose(self, compartment: str, uniform: float) -> Individual | None:
        if compartment in self._pools:
            return self._pools[compartment].choose(self.random)
        return super().choose(compartment, uniform)

    def _give_traits(self, agent: Individual, population: str) -> None:
        if shape := self._shapes.get(population):
            drawn = self.random.gammavariate(shape, 1 / shape)
            agent._attractiveness = max(round(drawn / _GRAIN), 1) * _GRAIN
        if self._homes:
            home, self._vacancy = self._vacancy, None
            if home is None:
                home = next(self._founders_homes[population], None)
            if home is None:
                home = self.random.randrange(self._homes)
            agent._household = home
            self.households.setdefault((population, home), {})[agent] = None

    def _dealt(self, founders: int) -> Iterator[int]:
        """Households as equal in size as they can be, in an order unrelated to the compartments."""
        rounds, rest = divmod(founders, self._homes)
        homes = [*range(self._homes if rounds else 0)] * rounds + self.random.sample(
            range(self._homes), rest
        )
        self.random.shuffle(homes)
        return iter(homes)
