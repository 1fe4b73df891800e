"""Decides which agent caused an infection."""

from collections.abc import Sequence

import numpy as np

from leishsim.abm.agents import Individual
from leishsim.abm.census import Census
from leishsim.model.arithmetic import compile_expressions
from leishsim.model.expression import substitute, vanishes
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario


class Attribution:
    """Shares one transition's infections among its `by` compartments, by their parts in the rate.

    The part of the rate that would remain with all of them empty is nobody's.
    """

    def __init__(self, scenario: Scenario, transition: Transition, census: Census) -> None:
        self.scenario = scenario
        self.census = census
        self.by = transition.by
        rate = scenario.inlined(transition.rate.tree)
        self.has_one_cause = len(self.by) == 1 and vanishes(rate, self.by)
        self.partial_rates = tuple(
            scenario.expanded(substitute(rate, {name: 0.0 for name in self.by if name != kept}))
            for kept in (() if self.has_one_cause else (None, *self.by))
        )

    def choose(self, inputs: Sequence[float], generator: np.random.Generator) -> Individual | None:
        compartment = (
            self.by[0] if self.has_one_cause else self._choose_compartment(inputs, generator)
        )
        return self.census.choose(compartment, generator.random()) if compartment else None

    def _choose_compartment(
        self, inputs: Sequence[float], generator: np.random.Generator
    ) -> str | None:
        scenario = self.scenario
        rates = compile_expressions(
            self.partial_rates, scenario.compartments, tuple(scenario.inputs)
        )
        remainder, *alone = rates(
            [weight / scenario.scale for weight in self.census.weights], inputs
        )
        weights = np.cumsum(np.maximum([remainder, *(rate - remainder for rate in alone)], 0))
        choice = int(np.searchsorted(weights, generator.random() * weights[-1], side="right"))
        return (None, *self.by, None)[choice]
