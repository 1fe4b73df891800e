"""Infection among individuals that differ in attractiveness, or live in households."""

from collections.abc import Sequence

import numpy as np

from leishsim.abm.agents import Individual
from leishsim.abm.infection import Attribution
from leishsim.abm.trait_census import TraitCensus
from leishsim.abm.weighted_pool import weighted_place
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario


class Contacts(Attribution):
    """One infection transition, as contacts that an infectious agent makes.

    A contact away from home reaches only the susceptible, by their attractiveness. One at home
    reaches any member of their population there, and is wasted on one who is not susceptible. The
    rate that `network` writes counts both kinds.
    """

    census: TraitCensus

    def __init__(self, scenario: Scenario, transition: Transition, census: TraitCensus) -> None:
        super().__init__(scenario, transition, census)
        assert transition.source is not None
        model, homes = scenario.model, scenario.traits.households
        self.local = homes.local if homes else 0.0
        self.source, self.position = transition.source, model.index[transition.source]
        self.population = model.population_of[transition.source]
        self.peers = model.positions(model.populations[self.population])
        self.is_weighted = bool(scenario.traits.attractiveness.get(self.population))

    def meet(
        self, inputs: Sequence[float], generator: np.random.Generator
    ) -> tuple[Individual | None, Individual | None]:
        """Who is infected, if anyone is, and by whom."""
        census, cause = self.census, self.choose(inputs, generator)
        random, weights = census.random, census.weights
        susceptible, everyone = weights[self.position], sum(weights[peer] for peer in self.peers)
        away = (1 - self.local) * susceptible
        if random.random() * (away + self.local * everyone) >= away:
            home = None if cause is None else cause.household
            if home is not None and (
                housemates := list(census.households.get((self.population, home), ()))
            ):
                reached = housemates[
                    weighted_place([mate._attractiveness for mate in housemates], random)
                    if self.is_weighted
                    else int(random.random() * len(housemates))
                ]
                return reached if reached.compartment == self.source else None, cause
            if random.random() * everyone >= susceptible:  # with nobody at home, it goes anywhere
                return None, cause
        return census.choose(self.source, random.random()), cause
