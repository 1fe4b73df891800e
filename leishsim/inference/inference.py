"""The best fit from several starts, and an interval for each unknown and for R0."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import product

import numpy as np

from leishsim.analysis import analyze
from leishsim.ensemble.progress import progress_bar
from leishsim.inference.profiles import BetterFitError, Profile, profile
from leishsim.inference.result import Fitted
from leishsim.inference.search import Optimum, Quantity, Search
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats

_MOST_RESTARTS = 4
_R0_SPAN = math.log(1e3)  # how far from its best value a limit on R0 is looked for
_NEGLIGIBLE = 0.01  # a change in the logarithm of R0
_MEANINGS = {
    "r0": "R0 for one generation of infection",
    "r0_cycle": "R0 from host to host",
}


class Inference:
    """`optima` holds where each start ended, the best first."""

    def __init__(self, search: Search, starts: Floats, progress: bool) -> None:
        self.search = search
        self.cutoff = search.likelihood.cutoff(len(search.unknowns.each))
        self._r0: Callable[[tuple[float, ...]], tuple[float, float]] = lru_cache(maxsize=64)(
            self._log_r0
        )
        self.optima: list[Optimum] = []
        with progress_bar("searching", len(starts), shown=progress) as advance:
            for start in starts:
                self.optima.append(search.optimum(start))
                advance(1)
        self.optima.sort(key=lambda optimum: optimum.misfit)
        self.best = self.optima[0]
        if math.isinf(self.best.misfit):
            raise InputError(
                "the ODE could not be solved from any start. Give better first guesses with --set."
            )
        for restart in range(_MOST_RESTARTS + 1):
            try:
                self.profiles = self._profiles(progress, may_restart=restart < _MOST_RESTARTS)
                break
            except BetterFitError as better:
                self.best = search.optimum(better.optimum.point)
        quantities = self._quantities()
        self.estimates = {
            name: self._estimate(name, quantity) for name, (quantity, _) in quantities.items()
        }

    def _quantities(self) -> dict[str, tuple[Quantity, tuple[float, float]]]:
        """Each with the limits of its logarithm."""
        unknowns = self.search.unknowns

        def coordinate(position: int) -> Quantity:
            return lambda point: float(point[position])

        def threshold(position: int) -> Quantity:
            return lambda point: self._r0(tuple(point))[position]

        found = {
            name: (coordinate(i), tuple(unknowns.log_limits[:, i].tolist()))
            for i, name in enumerate(unknowns.names)
        }
        for position, name in enumerate(("r0", "r0_cycle")):
            if math.isfinite(centre := threshold(position)(self.best.point)):
                found.setdefault(
                    name, (threshold(position), (centre - _R0_SPAN, centre + _R0_SPAN))
                )
        return found

    def _log_r0(self, point: tuple[float, ...]) -> tuple[float, float]:
        try:
            analysis = analyze(self.search.unknowns.scenario_at(np.array(point)))
        except InputError:
            return math.nan, math.nan
        r0, cycle = (
            math.log(value) if value else math.nan for value in (analysis.r0, analysis.r0_cycle)
        )
        return r0, cycle

    def _profiles(self, progress: bool, *, may_restart: bool) -> dict[str, Profile]:
        quantities, profiles = self._quantities(), dict[str, Profile]()
        with progress_bar("intervals", len(quantities), shown=progress) as advance:
            for name, (quantity, limits) in quantities.items():
                is_r0 = name not in self.search.unknowns.names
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
        unknowns = self.search.unknowns
        steps = np.vstack([np.eye(len(unknowns.each)), -np.eye(len(unknowns.each))]) / 2
        centres = (self.best.point, unknowns.first_guess)
        here = quantity(self.best.point)
        for centre, step in product(centres, steps):
            point = np.clip(centre + step, *unknowns.log_limits)
            moved = min(2 * np.abs(point - self.best.point).max(), 1)  # limits may cut a step short
            if abs(quantity(point) - here) > _NEGLIGIBLE * moved + 1e-7:
                return False
        return True

    def _power_of_r0(self, profiles: dict[str, Profile]) -> int | None:
        """In most models `r0_cycle` is `r0` or its square, and needs no profile of its own."""
        if "r0" not in profiles or "r0" in self.search.unknowns.names:
            return None
        r0, cycle = np.array([self._r0(tuple(point)) for point in self._neighbours()]).T
        return next(
            (power for power in (1, 2) if np.allclose(cycle, power * r0, rtol=0, atol=1e-9)), None
        )

    def _estimate(self, name: str, quantity: Quantity) -> Fitted:
        """A separate optimum that fits nearly as well belongs in the interval too."""
        unknowns = self.search.unknowns
        about = unknowns.description(name) if name in unknowns.names else _MEANINGS[name]
        if (found := self.profiles.get(name)) is None:
            return Fitted(math.exp(quantity(self.best.point)), None, None, about, assumed=True)
        rivals = [
            quantity(x.point) for x in self.optima if x.misfit < self.best.misfit + self.cutoff
        ]
        low, high = (
            None if end is None else math.exp(pick([end, *filter(math.isfinite, rivals)]))
            for end, pick in zip(found.ends, (min, max), strict=True)
        )
        return Fitted(math.exp(found.centre), low, high, about)
