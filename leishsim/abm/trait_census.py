"""A census of individuals that differ: it keeps track of their traits too."""

from __future__ import annotations

from random import Random
from typing import TYPE_CHECKING

from leishsim.abm.census import Census
from leishsim.abm.inhabitants import Inhabitants
from leishsim.abm.timers import Timers
from leishsim.abm.weighted_pool import WeightedPool
from leishsim.model.arithmetic import nearest_whole
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual


class TraitCensus(Census):
    """`counts` goes on, after the counts, with each compartment's total attractiveness."""

    def __init__(self, scenario: Scenario, random: Random) -> None:
        model, traits = scenario.model, scenario.traits
        super().__init__(model)
        self.size = len(model.compartments)
        self.counts += [0.0] * self.size
        self.random = random
        self.timers = Timers(scenario, random)
        homes = traits.households
        self.populations = {
            name: Inhabitants(
                founders=sum(scenario.initial_counts[member] for member in members),
                spread=traits.attractiveness.get(name, 0.0),
                homes=max(nearest_whole(homes.count * scenario.scale), 1) if homes else 0,
                random=random,
            )
            for name, members in model.populations.items()
        }
        infecting = {name for t in model.transitions if t.by for name in (t.source, *t.by)}
        self._books: dict[str, tuple[Inhabitants, int, WeightedPool | None]] = {}
        for name, position in model.index.items():
            population = self.populations[model.population_of[name]]
            pool = WeightedPool() if population.shape and name in infecting else None
            self._books[name] = population, self.size + position, pool

    def admit(self, agent: Individual, compartment: str) -> None:
        is_new = not hasattr(agent, "_slot")
        Census.admit(self, agent, compartment)
        population, place, pool = self._books[compartment]
        if is_new:
            population.join(agent)
        self.counts[place] += agent._attractiveness
        if pool is not None:
            pool.add(agent)
        if agent._timers or compartment in self.timers.stages:
            self.timers.enter(agent, agent.model.clock)

    def release(self, agent: Individual) -> None:
        Census.release(self, agent)
        _, place, pool = self._books[agent._compartment]
        self.counts[place] -= agent._attractiveness
        if pool is not None:
            pool.remove(agent)

    def bury(self, agent: Individual, *, replaced: bool) -> None:
        if agent._timers:
            agent._timers = None
        self._books[agent._compartment][0].leave(agent, replaced=replaced)

    @property
    def weights(self) -> list[float]:
        return self.counts[self.size :]

    def choose(self, compartment: str, uniform: float) -> Individual | None:
        pool = self._books[compartment][2]
        if pool is None:
            return Census.choose(self, compartment, uniform)
        return pool.choose(uniform, self.random)
