"""R0 under seasons (Bacaër and Guernaoui 2006; Wang and Zhao 2008)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import new_infections_of
from leishsim.theory.periodic_rates import PeriodicRates

_NUDGE = 1e-4
_LARGEST_LOG = 100


@dataclass(frozen=True)
class PeriodicReproduction:
    """`r0` is the number by which to divide new infections so that a year leaves as many infected.

    `r0_cycle` divides only the infections of hosts, and `r0_by_host` shares it out by its
    elasticity to each host's. Both are None if the vectors can keep infection going alone.
    """

    r0: float
    r0_cycle: float | None
    r0_by_host: dict[str, float] | None


def periodic_reproduction(scenario: Scenario, rates: PeriodicRates) -> PeriodicReproduction:
    model, growth = scenario.model, _Growth(scenario, rates)
    populations = np.array([model.population_of[name] for name in model.infected])
    everyone, host = np.ones(len(populations), bool), ~np.isin(populations, model.vectors)
    if growth.under(np.zeros(len(host))) >= 0:
        raise AssumptionError("some infection never ends, so R0 is not finite.")
    r0 = growth.divisor(everyone, guess=1.0)
    if not host.any() or growth.under(np.where(host, 0.0, 1.0)) >= 0:
        return PeriodicReproduction(r0, None, None)
    cycle = r0 if host.all() else growth.divisor(host, guess=r0**2 or 1.0)
    parts = dict.fromkeys(populations[host].tolist(), 0.0)
    if cycle:
        balanced = np.where(host, 1 / cycle, 1.0)
        for name in parts:
            nudge = _NUDGE * balanced * (populations == name)
            parts[name] = max(growth.under(balanced + nudge) - growth.under(balanced - nudge), 0)
    total = sum(parts.values()) or 1.0
    return PeriodicReproduction(r0, cycle, {name: cycle * x / total for name, x in parts.items()})


class _Growth:
    """The log of a year's growth, when each type's new infections are multiplied by a factor."""

    def __init__(self, scenario: Scenario, rates: PeriodicRates) -> None:
        self.rates = rates
        self.gains = new_infections_of(scenario).T

    def under(self, factors: Floats) -> float:
        changes = self.rates.changes - self.gains + self.gains * factors
        return max(self.rates.yearly_growth(changes, types) for types in self.rates.classes)

    def divisor(self, divided: NDArray[np.bool_], guess: float) -> float:
        """What the infections of the types `divided` must be divided by, to stop all growth."""
        infects = (self.gains * divided).T @ self.rates.samples.any(axis=(0, 1))
        if not any(infects[np.ix_(types, types)].any() for types in self.rates.classes):
            return 0.0

        @cache
        def excess(log_divisor: float) -> float:
            return self.under(np.where(divided, math.exp(-log_divisor), 1.0))

        near = math.log(guess)
        step = math.copysign(0.5, excess(near))
        while excess(near) * excess(near + step) > 0:
            near += step
            if abs(near) > _LARGEST_LOG:
                raise AssumptionError("no multiple of transmission makes infection hold steady.")
        return math.exp(brentq(excess, near, near + step, xtol=1e-12))
