"""How much harder it was to infect anyone during a run than at the disease-free state."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from leishsim.model.calculus import linearised_infection
from leishsim.model.expression import substitute
from leishsim.model.frozen import Floats
from leishsim.model.model import Transition
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario


def counts_through(scenario: Scenario, log: pd.DataFrame) -> Floats:
    """The counts just before each event of one run, and then at its end."""
    changes = np.zeros((len(log) + 1, len(scenario.compartments)))
    changes[0] = list(scenario.initial_counts.values())
    for column, change in (("source", -1), ("target", 1)):
        positions = pd.Index(scenario.compartments).get_indexer(pd.Index(log[column]))
        rows = np.flatnonzero(positions >= 0)
        changes[rows + 1, positions[rows]] += change
    return np.cumsum(changes, axis=0, out=changes)


class Depletion:
    """A route is a pair of compartments: the infector's, and the one that its victim enters."""

    def __init__(self, scenario: Scenario, disease_free: Floats) -> None:
        self.scenario, model = scenario, scenario.model
        self._parts = cache(self._compile_parts)
        self._transitions: dict[tuple[str, str], list[Transition]] = {}
        self._at_disease_free: dict[tuple[str, str], float] = {}
        slopes = linearised_infection(scenario, disease_free)
        for transition, row in zip(model.transitions, slopes, strict=True):
            for cause in transition.by:
                route, slope = (cause, str(transition.target)), row[model.infected.index(cause)]
                self._transitions.setdefault(route, []).append(transition)
                self._at_disease_free[route] = self._at_disease_free.get(route, 0.0) + slope
        self.routes = [route for route, rate in self._at_disease_free.items() if rate]

    def weight(self, cause: str, target: str, counts: Floats) -> float:
        """One infector's rate on this route at the disease-free state, over its rate at `counts`.

        Under mass action that is the disease-free over the current number of susceptibles.
        """
        scenario, state = self.scenario, (counts / self.scenario.scale).tolist()
        index, rate = scenario.model.index, 0.0
        for transition in self._transitions.get((cause, target), ()):
            whole, remainder, *alone = self._parts(transition)(state)
            parts = [max(each - remainder, 0) for each in alone]
            if part := parts[transition.by.index(cause)]:
                exposed = 1 if transition.source is None else state[index[transition.source]]
                rate += exposed * whole * part / (remainder + sum(parts))
        return self._at_disease_free[cause, target] * state[index[cause]] / rate if rate else np.nan

    def infectious_time(self, counts: Floats, spans: Floats) -> Floats:
        """By route, infectors' time: in all, and with nobody to infect, which no weight mends."""
        model, times = self.scenario.model, np.zeros((len(self.routes), 2))
        for row, route in enumerate(self.routes):
            sources = [transition.source for transition in self._transitions[route]]
            exposure = counts[:, model.index[route[0]]] * spans
            times[row, 0] = exposure.sum()
            if None not in sources:
                nobody = ~counts[:, model.positions(map(str, sources))].any(axis=1)
                times[row, 1] = exposure[nobody].sum()
        return times

    def _compile_parts(self, transition: Transition) -> Callable[[Sequence[float]], list[float]]:
        """The hazard: whole, with no infector, and with each `by` compartment alone."""
        scenario, by = self.scenario, transition.by
        rate, inputs = scenario.inlined(transition.rate.tree), list(scenario.inputs.values())
        trees = tuple(
            scenario.expanded(substitute(rate, {name: 0.0 for name in by if name not in kept}))
            for kept in (by, (), *((name,) for name in by))
        )
        compiled = compile_expressions(trees, scenario.compartments, tuple(scenario.inputs))
        return lambda state: compiled(state, inputs)
