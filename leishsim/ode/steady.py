"""Finds states at which the ODE stands still."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import root
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.matrices import least_squares, magnitudes, product
from leishsim.ode.conservation import conserved_quantities, pivots, same_totals
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import ROUGH, Method, Problem, integrate

SETTLING = (Method(LSODA, 1e-10, 1e-30), Method(LSODA, 1e-10, 1e-13))
MOST_SEARCHED = 300  # compartments, past which a search from afar would take minutes
_MOST_RELAXATIONS = 1500
_LONGEST_RELAXATION = 1e8  # times the shortest stay; rounding would spoil a longer step


class SteadyStates:
    """The search for one scenario's equilibria, each with the conserved totals of its start."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self._conserved: dict[bytes, Floats] = {}

    def conserved_from(self, start: Floats) -> Floats:
        """The weights of what the ODE conserves. Compartments that stay empty may add to that."""
        if (key := (start != 0).tobytes()) not in self._conserved:
            self._conserved[key] = conserved_quantities(self.flow, self.flow.movable(start))
        return self._conserved[key]

    def approached_from(self, start: Floats) -> Floats | None:
        """The equilibrium that the ODE runs to from `start`, if it runs to one."""
        if self.flow.scenario.model.is_large:
            relaxed, is_at_rest = self.relaxed(start)
            found = self.near(relaxed, start) if is_at_rest else None
            is_close = found is not None and self._distance(found, relaxed, start) < 1e-3
            if found is not None and is_close and self.is_isolated(found, start, stable=True):
                return found
        for state in self.path(start):
            candidate = self.near(state)
            if candidate is not None and self._distance(candidate, state, start) < 1e-6:
                return candidate
        return None

    def relaxed(self, start: Floats) -> tuple[Floats, bool]:
        """The end of ever longer steps of the modified Patankar-Euler scheme, and if it is at rest.

        A step holds each hazard fixed, so it is one sparse linear system, and keeps counts
        positive. Long steps pass over the waves of infection that a solver must follow one by one.
        """
        flow, model = self.flow, self.flow.scenario.model
        size, moves = len(start), np.flatnonzero(model.sources >= 0)
        sources, changes = model.sources[moves], csc_array(flow.stoichiometry[:, moves])
        members = np.array([np.isin(model.compartments, x) for x in model.populations.values()])
        movable, is_birth = flow.movable(start), model.sources < 0
        step = 0.1 / (np.abs(flow.jacobian(start)).max() or 1.0)
        state, longest, before = start, step * _LONGEST_RELAXATION, np.zeros(len(members))
        for _ in range(_MOST_RELAXATIONS):
            lifted = np.maximum(state, 1e-100) * movable  # an empty compartment has a hazard too
            rates = flow.rates_on_path(lifted)
            if not np.isfinite(rates).all() or state.sum() > 1e15 * max(start.sum(), 1.0):
                break
            hazards = np.maximum(rates[moves], 0) / np.maximum(lifted[sources], 1e-100)
            leaving = csc_array((hazards, (np.arange(len(moves)), sources)), (len(moves), size))
            system = csc_array(eye_array(size) - step * (changes @ leaving))
            births = flow.changes @ (rates * is_birth)
            try:
                after = splu(system, diag_pivot_thresh=0).solve(state + step * births) * movable
            except RuntimeError:  # singular, by rounding
                break
            sizes = self._sizes(state)
            growth = members @ ((after - state) / sizes)
            # Births are taken from the start of the step, so the totals must change slowly.
            if not (np.abs(growth).max() < 0.1 and (after >= 0).all()):
                step /= 4
                continue
            if growth @ before < -0.9 * (before @ before) - 1e-12:  # they overshoot
                longest = step / 2
            is_fading = (after <= state) & (after < 1e-14 * sizes)
            if step >= longest and (is_fading | (np.abs(after - state) <= 1e-7 * after)).all():
                return after, True
            state, step, before = after, min(2 * step, longest), growth
        return state, False

    def is_isolated(self, state: Floats, start: Floats, *, stable: bool = False) -> bool:
        """Whether no other equilibrium with its totals lies next to it, and if it is `stable`.

        Long steps also come to rest inside a cycle, and at the wrong point of a continuum.
        """
        free = np.flatnonzero(self.flow.movable(start))
        values = np.linalg.eigvals(self.flow.jacobian(state)[np.ix_(free, free)])
        noise = 1e-11 * np.abs(values).max(initial=0)
        is_alone = (np.abs(values) <= noise).sum() <= len(self.conserved_from(start))
        return bool(is_alone and not (stable and (values.real > noise).any()))

    def path(self, start: Floats, *, rough: bool = False) -> Iterator[Floats]:
        """The ODE's state after ever longer times, for as long as it can be followed."""
        flow, state = self.flow, start
        yield state
        problem = Problem(
            slope=lambda _time, state: product(flow.changes, flow.rates_on_path(state)),
            jacobian=lambda _time, state: flow.jacobian(state),
            movable=flow.movable(start),
            max_steps=1000 if rough else 5000,
            methods=ROUGH if rough else SETTLING,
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

    def near(self, guess: Floats, totals_from: Floats | None = None) -> Floats | None:
        """An equilibrium by Newton's method from `guess`, whether stable or not."""
        totals_from = guess if totals_from is None else totals_from
        with np.errstate(all="ignore"):
            found = self._root(guess, totals_from)
            if found is None:
                return None
            # At a threshold such as R0 = 1 the root is double, and Newton's method stops short of
            # it. A state that only rounding tells from one with empty compartments is that one.
            slight = (found > 0) & (found < 1e-6 * self._sizes(guess))
            bare = self._root(np.where(slight, 0.0, found), totals_from) if slight.any() else None
            is_double = bare is not None and self._imbalance((bare + found) / 2) < 1e-11
            return bare if is_double else found

    def _root(self, guess: Floats, totals_from: Floats) -> Floats | None:
        flow, movable = self.flow, self.flow.movable(guess)
        free, conserved = np.flatnonzero(movable), self.conserved_from(totals_from)
        # Each conserved quantity makes one equation redundant, and takes its place.
        weights, spare = pivots(conserved, (guess + 1e-300) * movable)

        def whole(part: Floats) -> Floats:
            state = np.zeros(len(guess))
            state[free] = part
            return state

        def equations(part: Floats) -> tuple[Floats, Floats]:
            state = whole(part)
            residual, jacobian = flow.slope(state), flow.jacobian(state)
            residual[spare], jacobian[spare] = weights @ (state - totals_from), weights
            return residual[free], jacobian[np.ix_(free, free)]

        def attempts() -> Iterator[Floats]:
            if self._imbalance(cleaned := self._without_dust(guess, guess)) < 1e-13:
                yield cleaned
            if free.size and flow.scenario.model.is_large:  # only from a guess that is close
                for state in (cleaned, guess):
                    # Long steps leave a far tail of infection, such as 1e-60, out of balance.
                    is_relaxed = guess is not totals_from and state[free].all()
                    if is_relaxed or self._imbalance(state) < 0.1:
                        yield whole(
                            _polished(equations, state[free], steps=30 if is_relaxed else 12)[0]
                        )
            if 0 < free.size <= MOST_SEARCHED:
                found = whole(root(equations, guess[free], jac=True, tol=1e-14).x)
                yield (cleaned := self._without_dust(found, guess))
                if (cleaned != found).any():
                    yield found

        for state in attempts():
            if not self._imbalance(state) < 1e-4:
                continue
            part, settled = _polished(equations, state[free])
            state = whole(part)
            keeps_totals = same_totals(conserved, state, totals_from)
            if settled and keeps_totals and self._imbalance(state) < 1e-9:
                return state
        return None

    def _imbalance(self, state: Floats) -> float:
        """The largest gap between a compartment's inflow and outflow, as a share of the two."""
        rates, stoichiometry = self.flow.rates(state), self.flow.changes
        if not (np.isfinite(rates).all() and (state >= 0).all()):
            return np.inf
        # A net rate such as r N (1 - N/K) has no outflow to be measured against, only its terms.
        terms = np.abs(rates) + magnitudes(self.flow.derivatives(state)) @ state
        gaps = np.concatenate([np.abs(product(stoichiometry, rates)), -rates])
        sizes = np.concatenate([magnitudes(stoichiometry) @ terms, terms])
        return float((gaps[sizes > 0] / sizes[sizes > 0]).max(initial=0))

    def _without_dust(self, state: Floats, reference: Floats) -> Floats:
        return np.where(np.abs(state) < 1e-13 * self._sizes(reference), 0.0, state)

    def _distance(self, first: Floats, second: Floats, reference: Floats) -> float:
        sizes = np.maximum(self._sizes(reference), self._sizes(first))
        return float((np.abs(first - second) / sizes).max())

    def _sizes(self, state: Floats) -> Floats:
        scenario = self.flow.scenario
        return scenario.model.population_sizes(state, scenario.initial_state)


def _polished(
    equations: Callable[[Floats], tuple[Floats, Floats]], point: Floats, steps: int = 60
) -> tuple[Floats, bool]:
    """Newton steps relative to each component, so the least is as exact as the largest.

    Also says whether the steps came to rest. Near a threshold a small residual does not show that.
    """
    change = 0.0
    for _ in range(steps):
        residual, jacobian = equations(point)
        scaled = jacobian * point
        weights = np.abs(scaled).sum(axis=1)
        rows = weights > 0
        if not (np.isfinite(scaled).all() and np.isfinite(residual).all()):
            return point, False
        if (np.abs(residual) <= 1e-15 * weights).all() or not rows.any():
            return point, True
        system = scaled[rows] / weights[rows, None]
        step = least_squares(system, -residual[rows] / weights[rows], 1e-14)
        previous, change = change, np.abs(step).max()
        if change < 1e-5 and 0 < previous <= change:  # only rounding errors are left
            return point, True
        point = point * (1 + step)
    return point, bool(change < 1e-5)
