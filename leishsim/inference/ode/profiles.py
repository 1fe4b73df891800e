"""The best fit from several starts, with profile-likelihood intervals for its estimates and R0."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from leishsim.analysis import analyze
from leishsim.ensemble.pools import progress_bar
from leishsim.inference.ode.search import Optimum, Quantity, Search, Tangent
from leishsim.inference.result import Fitted
from leishsim.messages import N_, _
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats

_FIRST_STEP, _LONGEST_STEP = 0.1, 2.5
_MOST_STEPS = 25
_CLOSE_ENOUGH = 0.01  # in the square root of the likelihood-ratio statistic
_REAL_GAIN = 0.05
_REAL_LAG = 0.05  # of the quantity behind the value at which it was to be held
_MOST_RESTARTS = 4
_R0_SPAN = math.log(1e3)  # how far from its best value a limit on R0 is looked for
_NEGLIGIBLE = 0.01  # a change in the logarithm of R0
_MEANINGS = {"r0": N_("R0 for one generation of infection"), "r0_cycle": N_("R0 from host to host")}


class BetterFitError(Exception):
    """A profile came upon a better fit than the best, so all profiles must start again from it."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum


@dataclass(eq=False)
class Profile:
    """`ends` are logarithms, and None on a side where the data set no limit.

    `points` pairs each logarithm tried with the likelihood-ratio statistic there.
    """

    centre: float
    ends: list[float | None] = field(default_factory=list)
    points: list[tuple[float, float]] = field(default_factory=list)

    def raised_to(self, power: int) -> "Profile":
        ends = [None if end is None else power * end for end in self.ends]
        return Profile(
            power * self.centre, ends, [(power * x, statistic) for x, statistic in self.points]
        )


class _Probe(NamedTuple):
    """`aim` is how far from the centre the quantity was to be, and `distance` how far it got."""

    aim: float
    distance: float
    root: float  # of the likelihood-ratio statistic, which is nearly linear in the distance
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
        tangent = Tangent(quantity, best.point, search.free.log_limits[1])

        def hold(aim: float, start: _Probe) -> _Probe:
            here = search.optimum(start.optimum.point, (tangent, centre + direction * aim))
            if may_restart and here.deviance < best.deviance - _REAL_GAIN:
                raise BetterFitError(here)
            reached, statistic = quantity(here.point), max(here.deviance - best.deviance, 0)
            if math.isfinite(reached + statistic) and not here.is_cramped:
                found.points.append((reached, statistic))
            return _Probe(aim, direction * (reached - centre), math.sqrt(statistic), here)

        bracket = _step_outward(hold, _Probe(0, 0, 0, best), abs(limit - centre), math.sqrt(cutoff))
        last = bracket and _close_in(hold, *bracket, math.sqrt(cutoff))
        return centre + direction * last.distance if last and not last.optimum.is_cramped else None

    found.ends += [end(-1, limits[0]), end(1, limits[1])]
    found.points.sort()
    return found


def _step_outward(
    hold: Callable[[float, _Probe], _Probe], inside: _Probe, room: float, goal: float
) -> tuple[_Probe, _Probe] | None:
    """Probes on either side of the goal. None if the search runs out before the data object."""
    step = _FIRST_STEP
    while inside.aim < room - 0.01:
        probe = hold(min(inside.aim + step, room), inside)
        if not math.isfinite(probe.distance + probe.root):
            return None
        if probe.root > goal - _CLOSE_ENOUGH:
            return inside, probe
        if probe.aim - probe.distance > _REAL_LAG and probe.root < 1.01 * inside.root + 1e-3:
            return None
        slope = (probe.root - inside.root) / (probe.aim - inside.aim)
        to_goal = (goal - probe.root) / slope if slope > 0 else math.inf
        inside, step = probe, min(max(to_goal, probe.aim / 20), 4 * probe.aim, _LONGEST_STEP)
    return None


def _close_in(
    hold: Callable[[float, _Probe], _Probe], inside: _Probe, outside: _Probe, goal: float
) -> _Probe:
    """By false position, with a halving every other step in case the profile has a corner."""
    for step in range(_MOST_STEPS):
        width = outside.aim - inside.aim
        if min(abs(probe.root - goal) for probe in (inside, outside)) < _CLOSE_ENOUGH:
            return min(inside, outside, key=lambda probe: abs(probe.root - goal))
        if outside.optimum.is_cramped and width < _REAL_LAG:
            break
        share = (
            0.5
            if step > 1 and step % 2 == 0
            else (goal - inside.root) / (outside.root - inside.root)
        )
        probe = hold(inside.aim + share * width, inside)
        if not math.isfinite(probe.root):
            break
        inside, outside = (probe, outside) if probe.root < goal else (inside, probe)
    return outside


class Inference:
    """`optima` holds where each start ended, the best first."""

    def __init__(self, search: Search, starts: Floats, progress: bool) -> None:
        self.search = search
        self.cutoff = search.likelihood.cutoff(len(search.free.each))
        self._r0: Callable[[tuple[float, ...]], tuple[float, float]] = lru_cache(maxsize=64)(
            self._log_r0
        )
        self.optima: list[Optimum] = []
        with progress_bar(_("searching"), len(starts), shown=progress) as advance:
            for start in starts:
                self.optima.append(search.optimum(start))
                advance(1)
        self.optima.sort(key=lambda optimum: optimum.deviance)
        self.best = self.optima[0]
        if math.isinf(self.best.deviance):
            raise InputError(
                _(
                    "the ODE could not be solved from any start. Give better first guesses "
                    "with `--set`."
                )
            )
        for restart in range(_MOST_RESTARTS + 1):
            try:
                self.profiles = self._profiles(progress, may_restart=restart < _MOST_RESTARTS)
                break
            except BetterFitError as better:
                self.best = search.optimum(better.optimum.point)
        quantities = self._quantities()
        self.estimates = {
            name: self._estimate(name, quantity) for name, (quantity, _limits) in quantities.items()
        }

    def _quantities(self) -> dict[str, tuple[Quantity, tuple[float, float]]]:
        """Each with the limits of its logarithm."""
        free = self.search.free

        def coordinate(position: int) -> Quantity:
            return lambda point: float(point[position])

        def threshold(position: int) -> Quantity:
            return lambda point: self._r0(tuple(point))[position]

        found = {
            name: (coordinate(i), tuple(free.log_limits[:, i].tolist()))
            for i, name in enumerate(free.names)
        }
        for position, name in enumerate(("r0", "r0_cycle")):
            if math.isfinite(centre := threshold(position)(self.best.point)):
                found.setdefault(
                    name, (threshold(position), (centre - _R0_SPAN, centre + _R0_SPAN))
                )
        return found

    def _log_r0(self, point: tuple[float, ...]) -> tuple[float, float]:
        try:
            analysis = analyze(self.search.free.scenario_at(np.array(point)))
        except InputError:
            return math.nan, math.nan
        r0, cycle = (
            math.log(value) if value else math.nan for value in (analysis.r0, analysis.r0_cycle)
        )
        return r0, cycle

    def _profiles(self, progress: bool, *, may_restart: bool) -> dict[str, Profile]:
        quantities, profiles = self._quantities(), dict[str, Profile]()
        with progress_bar(_("intervals"), len(quantities), shown=progress) as advance:
            for name, (quantity, limits) in quantities.items():
                is_r0 = name not in self.search.free.names
                if is_r0 and name == "r0_cycle" and (power := self._power_of_r0(profiles)):
                    profiles[name] = profiles["r0"].raised_to(power)
                elif not (is_r0 and self._is_assumed(quantity)):
                    profiles[name] = profile(
                        self.search,
                        self.best,
                        quantity,
                        limits,
                        self.cutoff,
                        may_restart=may_restart,
                    )
                advance(1)
        return profiles

    def _neighbours(self) -> list[Floats]:
        return [
            self.best.point,
            *(self.best.point - 0.3 * row for row in np.eye(len(self.best.point))),
        ]

    def _is_assumed(self, quantity: Quantity) -> bool:
        """Whether the estimates all but fail to move it, at the best fit and at the first guess.

        The guess is looked at too, since a rate that fits best at nearly 0 moves nothing there.
        """
        free = self.search.free
        steps = np.vstack([np.eye(len(free.each)), -np.eye(len(free.each))]) / 2
        centres = (self.best.point, free.first_guess)
        here = quantity(self.best.point)
        for centre, step in product(centres, steps):
            point = np.clip(centre + step, *free.log_limits)
            moved = min(2 * np.abs(point - self.best.point).max(), 1)  # limits may cut a step short
            if abs(quantity(point) - here) > _NEGLIGIBLE * moved + 1e-7:
                return False
        return True

    def _power_of_r0(self, profiles: dict[str, Profile]) -> int | None:
        """In most models `r0_cycle` is `r0` or its square, and needs no profile of its own."""
        if "r0" not in profiles or "r0" in self.search.free.names:
            return None
        r0, cycle = np.array([self._r0(tuple(point)) for point in self._neighbours()]).T
        return next(
            (power for power in (1, 2) if np.allclose(cycle, power * r0, rtol=0, atol=1e-9)), None
        )

    def _estimate(self, name: str, quantity: Quantity) -> Fitted:
        """A separate optimum that fits nearly as well belongs in the interval too."""
        free = self.search.free
        about = free.description(name) if name in free.names else _(_MEANINGS[name])
        if (found := self.profiles.get(name)) is None:
            return Fitted(math.exp(quantity(self.best.point)), None, None, about, assumed=True)
        rivals = [
            quantity(x.point) for x in self.optima if x.deviance < self.best.deviance + self.cutoff
        ]
        low, high = (
            None if end is None else math.exp(pick([end, *filter(math.isfinite, rivals)]))
            for end, pick in zip(found.ends, (min, max), strict=True)
        )
        return Fitted(math.exp(found.centre), low, high, about)
