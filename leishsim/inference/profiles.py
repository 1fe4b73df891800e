"""Profile-likelihood intervals: how far a quantity can go before the best fit there is too poor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from leishsim.inference.search import Optimum, Quantity, Search, Tangent

_FIRST_STEP, _LONGEST_STEP = 0.1, 2.5
_MOST_STEPS = 25
_CLOSE_ENOUGH = 0.01  # in the square root of the rise in misfit
_REAL_GAIN = 0.05
_REAL_LAG = 0.05  # of the quantity behind the value at which it was to be held


class BetterFitError(Exception):
    """A profile came upon a better fit than the best, so all profiles must start again from it."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum


@dataclass(eq=False)
class Profile:
    """`ends` are logarithms, and None on a side where the data set no limit.

    `points` pairs each logarithm tried with the rise in misfit there.
    """

    centre: float
    ends: list[float | None] = field(default_factory=list)
    points: list[tuple[float, float]] = field(default_factory=list)

    def raised_to(self, power: int) -> "Profile":
        ends = [None if end is None else power * end for end in self.ends]
        return Profile(power * self.centre, ends, [(power * x, rise) for x, rise in self.points])


class _Trial(NamedTuple):
    """`aim` is how far from the centre the quantity was to be, and `distance` how far it got."""

    aim: float
    distance: float
    root: float  # of the rise in misfit, which is nearly straight in the distance
    optimum: Optimum


def profile(
    search: Search,
    best: Optimum,
    quantity: Quantity,
    limits: tuple[float, float],
    cutoff: float,
    *,
    may_restart: bool,
) -> Profile:
    centre = quantity(best.point)
    found = Profile(centre, points=[(centre, 0.0)])

    def end(direction: int, limit: float) -> float | None:
        tangent = Tangent(quantity, best.point, search.unknowns.log_limits[1])

        def hold(aim: float, start: _Trial) -> _Trial:
            here = search.optimum(start.optimum.point, (tangent, centre + direction * aim))
            if may_restart and here.misfit < best.misfit - _REAL_GAIN:
                raise BetterFitError(here)
            reached, rise = quantity(here.point), max(here.misfit - best.misfit, 0)
            if math.isfinite(reached + rise) and not here.is_cramped:
                found.points.append((reached, rise))
            return _Trial(aim, direction * (reached - centre), math.sqrt(rise), here)

        bracket = _step_outward(hold, _Trial(0, 0, 0, best), abs(limit - centre), math.sqrt(cutoff))
        last = bracket and _close_in(hold, *bracket, math.sqrt(cutoff))
        return centre + direction * last.distance if last and not last.optimum.is_cramped else None

    found.ends += [end(-1, limits[0]), end(1, limits[1])]
    found.points.sort()
    return found


def _step_outward(
    hold: Callable[[float, _Trial], _Trial], inside: _Trial, room: float, goal: float
) -> tuple[_Trial, _Trial] | None:
    """Trials on either side of the goal. None if the search runs out before the data object."""
    step = _FIRST_STEP
    while inside.aim < room - 0.01:
        trial = hold(min(inside.aim + step, room), inside)
        if not math.isfinite(trial.distance + trial.root):
            return None
        if trial.root > goal - _CLOSE_ENOUGH:
            return inside, trial
        if trial.aim - trial.distance > _REAL_LAG and trial.root < 1.01 * inside.root + 1e-3:
            return None
        slope = (trial.root - inside.root) / (trial.aim - inside.aim)
        to_goal = (goal - trial.root) / slope if slope > 0 else math.inf
        inside, step = trial, min(max(to_goal, trial.aim / 20), 4 * trial.aim, _LONGEST_STEP)
    return None


def _close_in(
    hold: Callable[[float, _Trial], _Trial], inside: _Trial, outside: _Trial, goal: float
) -> _Trial:
    """By false position, with a halving every other step in case the profile has a corner."""
    for step in range(_MOST_STEPS):
        width = outside.aim - inside.aim
        if min(abs(trial.root - goal) for trial in (inside, outside)) < _CLOSE_ENOUGH:
            return min(inside, outside, key=lambda trial: abs(trial.root - goal))
        if outside.optimum.is_cramped and width < _REAL_LAG:
            break
        share = (
            0.5
            if step > 1 and step % 2 == 0
            else (goal - inside.root) / (outside.root - inside.root)
        )
        trial = hold(inside.aim + share * width, inside)
        if not math.isfinite(trial.root):
            break
        inside, outside = (trial, outside) if trial.root < goal else (inside, trial)
    return outside
