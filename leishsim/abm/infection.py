"""Decides which agent caused an infection."""

from bisect import bisect
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from random import Random
from typing import Any

import numpy as np

from leishsim.abm.agents import Individual
from leishsim.abm.census import Census
from leishsim.abm.traits import TraitCensus
from leishsim.model.expression import substitute, vanishes
from leishsim.model.model import Transition
from leishsim.model.python_code import Compiled, compile_expressions
from leishsim.model.scenario import Scenario


class Attribution:
    """Shares one transition's infections among its `by` compartments, by their parts in the rate.

    The part of the rate that would remain with all of them empty is nobody's.
    """

    def __init__(
        self, scenario: Scenario, transition: Transition, random: Random | np.random.Generator
    ) -> None:
        self.scenario = scenario
        self.transition = transition
        self.random = random
        self.only_cause = _only_cause(scenario.local, transition)

    def choose(self, census: Census, inputs: Sequence[float]) -> Individual | None:
        compartment = self.only_cause or self._choose_compartment(census, inputs)
        return census.choose(compartment, self.random.random()) if compartment else None

    def _choose_compartment(self, census: Census, inputs: Sequence[float]) -> str | None:
        scale = census.scale
        remainder, *alone = self._partial_rates([x / scale for x in census.weights], inputs)
        parts = (remainder, *(rate - remainder for rate in alone))
        sums = list(accumulate(max(part, 0.0) for part in parts))
        return (None, *self.transition.by, None)[bisect(sums, self.random.random() * sums[-1])]

    @cached_property
    def _partial_rates(self) -> Compiled:
        """The rate with every `by` compartment empty, and then with each alone."""
        scenario, by = self.scenario.local, self.transition.by
        rate = scenario.inlined(self.transition.rate.tree)
        trees = tuple(
            scenario.expanded(substitute(rate, {name: 0.0 for name in by if name != kept}))
            for kept in (None, *by)
        )
        return compile_expressions(trees, scenario.compartments, tuple(scenario.inputs))

    def __getstate__(self) -> dict[str, Any]:
        # Generated functions cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_partial_rates"}


def _only_cause(scenario: Scenario, transition: Transition) -> str | None:
    first, *others = transition.by
    is_alone = not others and vanishes(scenario.inlined(transition.rate.tree), transition.by)
    return first if is_alone else None


class Contacts(Attribution):
    """One infection transition, as contacts that an infectious agent makes.

    A contact away from home reaches only the susceptible, by their attractiveness. One at home
    reaches any member of their population there, and is wasted on one who is not susceptible. The
    rate that `network` writes counts both kinds.
    """

    def __init__(self, scenario: Scenario, transition: Transition, random: Random) -> None:
        super().__init__(scenario, transition, random)
        assert transition.source is not None
        model, homes = scenario.model, scenario.traits.households
        self.local = homes.local if homes else 0.0
        self.source = transition.source
        self.place_of_weight = len(model.compartments) + model.index[transition.source]
        self.population = model.population_of[transition.source]

    def meet(
        self, census: Census, inputs: Sequence[float]
    ) -> tuple[Individual | None, Individual | None]:
        """Who is infected, if anyone is, and by whom."""
        assert isinstance(census, TraitCensus)
        uniform, cause = self.random.random, self.choose(census, inputs)
        population = census.populations[self.population]
        susceptible, everyone = census.counts[self.place_of_weight], population.weight
        away = (1 - self.local) * susceptible
        if uniform() * (away + self.local * everyone) >= away:
            reached = None if cause is None else population.choose_at(cause._household)
            if reached is not None:
                return reached if reached._compartment == self.source else None, cause
            if uniform() * everyone >= susceptible:  # with nobody at home, it goes anywhere
                return None, cause
        return census.choose(self.source, uniform()), cause
