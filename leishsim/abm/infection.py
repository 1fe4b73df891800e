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
        self,
        scenario: Scenario,
        transition: Transition,
        census: Census,
        random: Random | np.random.Generator,
    ) -> None:
        self.scenario = scenario
        self.transition = transition
        self.census = census
        self.random = random
        self.only_cause = _only_cause(scenario, transition)

    def choose(self, inputs: Sequence[float]) -> Individual | None:
        compartment = self.only_cause or self._choose_compartment(inputs)
        return self.census.choose(compartment, self.random.random()) if compartment else None

    def _choose_compartment(self, inputs: Sequence[float]) -> str | None:
        scale = self.scenario.scale
        remainder, *alone = self._partial_rates([x / scale for x in self.census.weights], inputs)
        parts = (remainder, *(rate - remainder for rate in alone))
        sums = list(accumulate(max(part, 0.0) for part in parts))
        return (None, *self.transition.by, None)[bisect(sums, self.random.random() * sums[-1])]

    @cached_property
    def _partial_rates(self) -> Compiled:
        """The rate with every `by` compartment empty, and then with each alone."""
        scenario, by = self.scenario, self.transition.by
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
