"""Infection among individuals that differ in attractiveness, or live in households."""

from collections.abc import Sequence

from leishsim.abm.agents import Individual
from leishsim.abm.infection import Attribution
from leishsim.abm.trait_census import TraitCensus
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
        super().__init__(scenario, transition, census, census.random)
        assert transition.source is not None
        model, homes = scenario.model, scenario.traits.households
        self.local = homes.local if homes else 0.0
        self.source = transition.source
        self.place_of_weight = census.size + model.index[transition.source]
        self.population = census.populations[model.population_of[transition.source]]

    def meet(self, inputs: Sequence[float]) -> tuple[Individual | None, Individual | None]:
        """Who is infected, if anyone is, and by whom."""
        census, uniform, cause = self.census, self.random.random, self.choose(inputs)
        susceptible, everyone = census.counts[self.place_of_weight], self.population.weight
        away = (1 - self.local) * susceptible
        if uniform() * (away + self.local * everyone) >= away:
            reached = None if cause is None else self.population.choose_at(cause._household)
            if reached is not None:
                return reached if reached._compartment == self.source else None, cause
            if uniform() * everyone >= susceptible:  # with nobody at home, it goes anywhere
                return None, cause
        return census.choose(self.source, uniform()), cause
