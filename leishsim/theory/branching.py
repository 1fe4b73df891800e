"""The multitype branching process that infection follows while it is rare."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components, shortest_path

from leishsim.messages import _
from leishsim.model.calculus import linearised_infection
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.m_matrices import factors
from leishsim.model.matrices import Sparse, least_squares
from leishsim.model.model import Model, Transition
from leishsim.model.scenario import Scenario


@dataclass(frozen=True)
class BranchingProcess:
    """Each infected individual, independently, is replaced at random by a set of offspring.

    `rates[event, type]` is how often an individual of a type has an event, and `changes[event]`
    what that event does to the number of each type.
    """

    rates: Floats
    changes: Floats

    @classmethod
    def around(cls, scenario: Scenario, disease_free: Floats) -> "BranchingProcess":
        model = scenario.model
        changes = model.stoichiometry[model.positions(model.infected)].T
        rates = linearised_infection(scenario, disease_free)
        require_independence(model, rates, changes)
        return cls(rates, changes)

    def with_moves(
        self, model: Model, moves: Mapping[Transition, Mapping[str, float]]
    ) -> "BranchingProcess":
        """Each of these births joined to the deaths that it makes up for, as one event."""
        rates, changes, one = self.rates.copy(), self.changes, np.eye(len(model.infected))
        for birth, hazards in moves.items():
            rates[model.transitions.index(birth)] = 0
            for name, hazard in hazards.items():
                origin, target = map(model.infected.index, (name, birth.target))
                deaths = (changes == -one[origin]).all(axis=1)
                rates[deaths, origin] *= max(1 - hazard / (rates[deaths, origin].sum() or 1), 0)
                rates = np.vstack([rates, hazard * one[origin]])
                changes = np.vstack([changes, one[target] - one[origin]])
        return BranchingProcess(rates, changes)

    @property
    def growth(self) -> Floats:
        """The matrix A of the mean numbers: x' = A x."""
        return self.changes.T @ self.rates

    def extinction_probabilities(self) -> Floats:
        """For each type, the probability that one individual's line dies out.

        This is the smallest fixed point of the offspring generating function, which Newton's
        method approaches from below. Types that cannot reach a growing class are exactly 1. The
        unknown is the probability of survival, which keeps its digits when R0 is barely above 1.
        """
        open_ = self._can_survive()
        survival = open_.astype(float)
        moving = open_ & self.rates.any(axis=0)  # the others stay infected for ever
        previous = np.inf
        for _iteration in range(200):
            value, slope = self._survival_of_offspring(survival)
            system = np.eye(moving.sum()) - slope[np.ix_(moving, moving)]
            step = least_squares(system, (value - survival)[moving])
            survival[moving] = np.clip(survival[moving] + step, 0, 1)
            size = np.abs(step).max(initial=0)
            if size < 1e-15 or previous <= size < 1e-13:  # only rounding moves it now
                break
            previous = size
        extinction: Floats = 1 - survival
        return extinction

    def _survival_of_offspring(self, survival: Floats) -> tuple[Floats, Floats]:
        """For each type, the probability that some offspring's line survives, and its Jacobian."""
        size, (kinds, probabilities, children) = len(survival), self._offspring
        lives = np.append(survival, 0.0)[children]
        value, slope = np.zeros(size), np.zeros((size, size + 1))
        for place, child in enumerate(children):
            first = lives[place] * np.prod(1 - lives[:place], axis=0)
            np.add.at(value, kinds, probabilities * first)
            others_die = np.prod(1 - np.delete(lives, place, axis=0), axis=0)
            np.add.at(slope, (kinds, child), probabilities * others_die)
        return value, slope[:, :size]

    @cached_property
    def _offspring(self) -> tuple[NDArray[np.intp], Floats, NDArray[np.intp]]:
        """For each event of each type: the type, its probability, and a column of children.

        A column is filled up with a type past the last, which never survives.
        """
        (events, kinds), size = np.nonzero(self.rates), self.rates.shape[1]
        types, one = np.arange(size), np.eye(size)
        broods = [
            np.repeat(types, (self.changes[event] + one[kind]).astype(int))
            for event, kind in zip(events, kinds, strict=True)
        ]
        children = np.full((max(map(len, broods), default=0), len(broods)), size)
        for column, brood in enumerate(broods):
            children[: len(brood), column] = brood
        return kinds, self.rates[events, kinds] / self.rates.sum(axis=0)[kinds], children

    def _can_survive(self) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
        growth = self.growth
        size = len(growth)
        leads_to = np.isfinite(shortest_path(growth != 0, unweighted=True))
        classes = connected_components(growth != 0, connection="strong")[1]
        deaths = self.rates[self.changes.sum(axis=1) < 0].sum(axis=0)
        survives = np.zeros(size, bool)
        for kind in np.unique(classes, return_index=True)[1]:
            peers = classes == classes[kind]
            block = growth[np.ix_(peers, peers)]
            rate = np.linalg.eigvals(block).real.max()
            leaves = deaths[peers].any() or growth[np.ix_(~peers, peers)].any()
            if rate > 1e-12 * np.abs(block).max() or not leaves:
                survives |= leads_to[kind]
        return survives


def survival_of_many_types(growth: Sparse, births: Sparse) -> Floats:
    """For each type, the probability that one individual's line lasts. Every infection can end.

    `growth` is as in `BranchingProcess`, and `births` is the part of it in which the parent (a
    column) lives on. Newton's method approaches the largest root of the backward equation.
    """
    survival, previous = np.ones(growth.shape[0]), np.inf
    for _iteration in range(200):
        born = births.T @ survival
        solver = factors(diags_array(born) + diags_array(survival) @ births.T - growth.T)
        if solver is None:  # a class is exactly at its threshold, and has all but reached 0
            break
        step = solver.solve(growth.T @ survival - survival * born)
        survival, size, solver = np.clip(survival + step, 0, 1), np.abs(step).max(), None
        if size < 1e-14 or previous <= size < 1e-9:  # only rounding moves it now
            previous = size
            break
        previous = size
    if not previous < 1e-9:
        raise AssumptionError(_("The probabilities of extinction do not settle."))
    return np.where(survival < 1e-13, 0.0, survival)


def probability_that_all_lines_die(probabilities: Mapping[str, float], scenario: Scenario) -> float:
    """From the scenario's start, given the probability for one individual of each compartment."""
    if scenario.places:
        raise AssumptionError(_("With places, it matters where each infected individual is."))
    return prod(
        probability ** scenario.initial_counts[name] for name, probability in probabilities.items()
    )


def require_independence(model: Model, rates: Floats, changes: Floats) -> None:
    for event, kind in np.argwhere(rates):
        if rates[event, kind] < 0 or np.delete(changes[event], kind).min(initial=0) < 0:
            cause = _(
                "Under transition '{transition}', infected individuals do not act independently.",
                transition=model.transitions[event].name,
            )
            raise AssumptionError(cause)
