"""Follows a branch of endemic states as transmission changes, to find those that no path meets.

The branch is followed by the number infected, not by transmission, so it passes a fold smoothly.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from leishsim.model.frozen import Floats
from leishsim.model.matrices import for_products, least_squares
from leishsim.ode.steady import SteadyStates

_FIRST_STEP, _LONGEST_STEP = 1e-4, 0.5  # in the logarithm of the number infected
_MOST_FAILURES = 5
_DEPTH = 14.0  # how far to go, likewise
_FARTHEST = 3.0  # in the logarithm of the multiplier
_NEAR_A_FOLD = 0.2


class _LostError(Exception):
    """Newton's method did not come back to the branch."""


def states_on_branch(search: SteadyStates, guess: Floats) -> Iterator[Floats]:
    """Near-equilibria on the branch through `guess`: where it has the scenario's transmission."""
    branch = _Branch(search, guess)
    with suppress(_LostError), np.errstate(all="ignore"):
        branch.follow()
        for low, high in pairwise(sorted(branch.points)):
            if branch.excess(low) * branch.excess(high) < -1e-20:
                yield branch.state_at(brentq(branch.excess, low, high, xtol=1e-10))


class _Branch:
    """A point holds the logarithms of the occupied compartments, then that of the multiplier."""

    def __init__(self, search: SteadyStates, guess: Floats) -> None:
        self.flow, model = search.flow, search.flow.scenario.model
        self.size, self.free = len(guess), np.flatnonzero(guess)
        self.changes = for_products(model.stoichiometry[self.free])
        self.multiplied = np.array([float(bool(t.by)) for t in model.transitions])
        self.infected = np.isin(model.compartments, model.infected)[self.free].astype(float)
        self.conserved = search.conserved_from(guess)[:, self.free]
        self.totals = self.conserved @ guess[self.free]
        self.first_level = float(np.log(self.infected @ guess[self.free]))
        self.first_point = np.append(np.log(guess[self.free]), 0.0)
        self.points: dict[float, Floats] = {}

    def follow(self) -> None:
        self.points[self.first_level] = self._corrected(self.first_point, self.first_level)
        for direction in (-1, 1):
            self._walk(direction)
        levels = sorted(self.points)
        for before, level, after in zip(levels, levels[1:], levels[2:], strict=False):
            self._look_for_a_fold(before, level, after)

    def _walk(self, direction: int) -> None:
        """Until the multiplier is far above 1 and rising, or has stopped changing."""
        level, step, failures = self.first_level, _FIRST_STEP, 0
        while failures < _MOST_FAILURES and abs(level - self.first_level) < _DEPTH:
            try:
                before, after = self.excess(level), self.excess(level + direction * step)
            except _LostError:
                step, failures = step / 4, failures + 1
                continue
            is_flat = step == _LONGEST_STEP and abs(after - before) < 1e-3 * abs(after)
            if after > max(before, _FARTHEST) or (is_flat and direction < 0):
                return
            level += direction * step
            step = 0.05 if step == _FIRST_STEP else min(2 * step, _LONGEST_STEP)

    def _look_for_a_fold(self, before: float, level: float, after: float) -> None:
        """Two states may lie between the levels tried, where the multiplier turns close to 1."""
        side = np.sign(self.excess(level))
        first, middle, last = (side * self.excess(each) for each in (before, level, after))
        if 1e-9 < middle < min(first - 1e-9, last - 1e-9, _NEAR_A_FOLD):
            with suppress(_LostError):
                minimize_scalar(lambda x: side * self.excess(float(x)), bounds=(before, after))

    def excess(self, level: float) -> float:
        """The logarithm of the multiplier at which `level` is that of an equilibrium."""
        if level not in self.points:
            nearest, *others = sorted(self.points, key=lambda known: abs(known - level))[:2]
            point = self.points[nearest]
            for other in others:
                point = point + (self.points[other] - point) * (level - nearest) / (other - nearest)
            self.points[level] = self._corrected(point, level)
        return float(self.points[level][-1])

    def state_at(self, level: float) -> Floats:
        self.excess(level)
        return self._state(self.points[level])

    def _state(self, point: Floats) -> Floats:
        state = np.zeros(self.size)
        state[self.free] = np.exp(point[:-1])
        return state

    def _corrected(self, point: Floats, level: float) -> Floats:
        sums, wanted = np.vstack([self.conserved, self.infected]), [*self.totals, np.exp(level)]
        for _ in range(10):
            state, factors = self._state(point), np.exp(point[-1] * self.multiplied)
            sizes, rates = state[self.free], factors * self.flow.rates(state)
            slopes = factors[:, None] * self.flow.rate_derivatives(state)[:, self.free] * sizes
            slopes = np.column_stack([slopes, rates * self.multiplied])
            system = np.vstack([self.changes @ slopes, np.pad(sums * sizes, ((0, 0), (0, 1)))])
            residual = np.concatenate([self.changes @ rates, sums @ sizes - wanted])
            weights = np.abs(system).sum(axis=1) + 1e-300
            if not np.isfinite(weights + residual).all():
                break
            if np.abs(residual / weights).max() < 1e-11:
                return point
            step = least_squares(system / weights[:, None], -residual / weights)
            point = point + step / max(np.abs(step).max() / 2, 1)
        raise _LostError
