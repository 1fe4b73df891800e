"""Finds states at which the ODE stands still."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import root
from scipy.sparse.csgraph import connected_components

from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import Problem, integrate


class SteadyStates:
    """The search for one scenario's equilibria, each with the conserved totals of its start."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.conserved = conserved_groups(flow)

    def approached_from(self, start: Floats) -> Floats | None:
        """The equilibrium that the ODE runs to from `start`, if it runs to one."""
        for state in self.path(start):
            candidate = self.near(state)
            if candidate is not None and self._distance(candidate, state, start) < 1e-6:
                return candidate
        return None

    def path(self, start: Floats) -> Iterator[Floats]:
        """The ODE's state after ever longer times, for as long as it can be followed."""
        flow, state = self.flow, start
        yield state
        problem = Problem(
            slope=lambda _time, state: flow.slope(state),
            jacobian=lambda _time, state: flow.jacobian(state),
            movable=flow.movable(start),
            max_steps=5000,
        )
        span = 10 / (np.abs(flow.jacobian(start)).max() or 1.0)
        for _ in range(20):
            try:
                state = np.maximum(integrate(problem, state, 0.0, span, np.empty(0)).end_state, 0)
            except InputError:
                return
            if state.sum() > 1e15 * max(start.sum(), 1.0):
                return
            yield state
            span *= 5

    def near(self, guess: Floats) -> Floats | None:
        """An equilibrium by Newton's method from `guess`, whether stable or not."""
        flow, free = self.flow, np.flatnonzero(self.flow.movable(guess))
        if self._balances(cleaned := self._without_dust(guess, guess), 1e-13):
            return cleaned
        # One equation of each conserved group is redundant. Its total takes that place.
        groups = [group for group in self.conserved if guess[group].any()]
        spare = [group[np.argmax(guess[group])] for group in groups]

        def equations(part: Floats) -> tuple[Floats, Floats]:
            state = np.zeros(len(guess))
            state[free] = part
            residual, jacobian = flow.slope(state), flow.jacobian(state)
            for row, group in zip(spare, groups, strict=True):
                residual[row] = state[group].sum() - guess[group].sum()
                jacobian[row] = np.isin(np.arange(len(state)), group)
            return residual[free], jacobian[np.ix_(free, free)]

        found = np.zeros(len(guess))
        with np.errstate(all="ignore"):
            found[free] = root(equations, guess[free], jac=True, tol=1e-14).x
            found = self._without_dust(found, guess)
            keeps_totals = all(np.isclose(found[g].sum(), guess[g].sum(), 1e-9, 0) for g in groups)
            return found if keeps_totals and self._balances(found, 1e-9) else None

    def _balances(self, state: Floats, precision: float) -> bool:
        """Whether every compartment's inflow equals its outflow, however small the two are."""
        rates, stoichiometry = self.flow.rates(state), self.flow.stoichiometry
        if not (np.isfinite(rates).all() and (state >= 0).all()):
            return False
        # A net rate such as r N (1 - N/K) has no outflow to be measured against, only its terms.
        terms = np.abs(rates) + np.abs(self.flow.rate_derivatives(state)) @ state
        allowed = precision * (np.abs(stoichiometry) @ terms)
        no_negative_rate = (rates >= -precision * terms).all()
        return bool(no_negative_rate and (np.abs(stoichiometry @ rates) <= allowed).all())

    def _without_dust(self, state: Floats, reference: Floats) -> Floats:
        return np.where(np.abs(state) < 1e-13 * self._sizes(reference), 0.0, state)

    def _distance(self, first: Floats, second: Floats, reference: Floats) -> float:
        sizes = np.maximum(self._sizes(reference), self._sizes(first))
        return float((np.abs(first - second) / sizes).max())

    def _sizes(self, state: Floats) -> Floats:
        """For each compartment its population's total, or 1 if that is smaller."""
        model = self.flow.scenario.model
        totals = {p: state[model.positions(each)].sum() for p, each in model.populations.items()}
        return np.maximum([totals[model.population_of[c]] for c in model.compartments], 1.0)


def conserved_groups(flow: Flow) -> list[list[int]]:
    """The sets of linked compartments whose total never changes.

    Births that exactly match deaths conserve a total too, though no single event does. So this
    tests the slope itself, at states of many sizes, and not the stoichiometry.
    """
    size = len(flow.stoichiometry)
    changes = flow.stoichiometry * flow.scenario.possible_transitions()
    count, group_of = connected_components(np.abs(changes) @ np.abs(changes).T, directed=False)
    shapes = np.random.default_rng(0).uniform(0.1, 1, (12, size))
    probes = shapes * np.logspace(-3, 8, 12)[:, None]
    rates = np.array([flow.rates(probe) for probe in probes]).reshape(12, -1)
    rates = rates[np.isfinite(rates).all(axis=1)]
    groups = []
    for group in (np.flatnonzero(group_of == label) for label in range(count)):
        net = changes[group].sum(axis=0)
        if (np.abs(rates @ net) <= 1e-12 * (np.abs(rates) @ np.abs(net))).all():
            groups.append(group.tolist())
    return groups
