"""Draws of the parameters around the ODE's best fit, by "randomize, then optimize".

Each draw adds random errors to the residuals and to the parameters that have a range, and fits
them all again (Bardsley, Solonen, Haario and Laine 2014). With one estimate, the draws have the
profile's interval at every level. A parameter that the data cannot tell keeps its range, and the
estimates move with it, so that each draw still matches the counts.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, lsq_linear
from scipy.special import chdtri, ndtr, ndtri, softmax

from leishsim.inference.filter import systematic
from leishsim.inference.observed import Observed
from leishsim.inference.ode.search import HOPELESS, Optimum, Search, latin_hypercube, slopes
from leishsim.inference.parameters import Limits
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import DISPERSION, Priors
from leishsim.inference.proposal import tempered
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

_DRAWS, _DRAWS_IF_SLOW = 200, 64
_VAGUE = math.log(100)  # an estimate's prior deviation; it matters only where the data say nothing
_HALF_RANGE = math.sqrt(3)  # in standard deviations of a flat distribution
_MOST_STEPS, _LONGEST_STEP, _CLOSE_ENOUGH = 12, 2.0, 0.1
_LEAST_SHARE = 1 / 3  # of the draws, that the weights must leave in effect


class _Refits:
    """A point has the logarithms of the estimates, then a standardised place in each range."""

    def __init__(self, search: Search, best: Optimum) -> None:
        self.search, self.best, free = search, best, search.free
        self.ranged = [x for x in Priors(free.base, free.asked).each if x.name not in free.names]
        ends = np.outer([-1, 1], np.full(len(self.ranged), _HALF_RANGE))
        self.low, self.high = np.hstack([free.log_limits, ends])
        self.of_data = search.residuals_near(best.point, best.dispersion)
        self.prior_centre = np.append(best.point, np.zeros(len(self.ranged)))
        self.prior_spread = np.append(np.full(len(best.point), _VAGUE), np.ones(len(self.ranged)))
        levels = ndtr([prior.score(prior.guess) for prior in self.ranged])
        start = np.append(best.point, _HALF_RANGE * (2 * levels - 1))
        found = least_squares(
            self.residuals,
            start,
            partial(slopes, self.residuals, high=self.high),
            bounds=(self.low, self.high),
            ftol=1e-2,
            max_nfev=8,
        )
        self.centre, self.at_centre, self.jacobian = found.x, found.fun, np.asarray(found.jac)
        self.directions = np.linalg.svd(self.jacobian[: -len(start)], full_matrices=False)[0]

    def errors(self, levels: Floats) -> Floats:
        """Of the residuals, at these quantiles: normal ones, and flat ones for the ranges.

        Those of the data are drawn only in the `directions` that the parameters can follow.
        """
        of_data, vague, ranged = np.split(
            levels, np.cumsum([self.directions.shape[1], len(self.best.point)])
        )
        return np.hstack(
            [self.directions @ ndtri(of_data), ndtri(vague), _HALF_RANGE * (2 * ranged - 1)]
        )

    def values(self, point: Floats) -> dict[str, float]:
        estimates, places = np.split(point, [len(self.best.point)])
        scores = ndtri((places / _HALF_RANGE + 1).clip(0, 2) / 2)
        ranged = {x.name: float(x.value(at)) for x, at in zip(self.ranged, scores, strict=True)}
        return ranged | self.search.free.values(estimates)

    def residuals(self, point: Floats) -> Floats:
        """Those of the data come first."""
        of_data = self.of_data(self.search.expected_at(self.values(point)))
        found = np.append(of_data, (point - self.prior_centre) / self.prior_spread)
        return np.nan_to_num(found, nan=HOPELESS, posinf=HOPELESS, neginf=-HOPELESS)

    def draw(self, levels: Floats, spread: float) -> tuple[Floats, float]:
        """A point and its log-weight. `spread` multiplies the errors of the shared dispersion.

        Only the residuals' part that the parameters can change is aimed at. The weight is for
        whatever the rest has gained or lost.
        """
        scales = np.ones(len(self.at_centre))
        scales[np.flatnonzero(self.search.likelihood.is_shared)] = spread
        basis, matrix = np.linalg.qr(self.jacobian / scales[:, None])
        point, here, errors = self.centre, self.at_centre / scales, self.errors(levels) @ basis
        usual, miss = here @ here - np.sum((here @ basis) ** 2), here @ basis - errors
        reach = _LONGEST_STEP
        for _step in range(_MOST_STEPS):
            room = np.maximum(self.low - point, -reach), np.minimum(self.high - point, reach)
            step = lsq_linear(matrix, -miss, room, method="bvls").x
            if np.linalg.norm(matrix @ step) < _CLOSE_ENOUGH:
                break
            there = self.residuals(point + step) / scales
            new = there @ basis - errors
            if there.max() < HOPELESS / spread:  # Broyden's update, in the units of the errors
                along = matrix.T @ (matrix @ step)
                matrix = matrix + np.outer(new - miss - matrix @ step, along) / (along @ step)
            if new @ new < miss @ miss:
                point, here, miss, reach = point + step, there, new, min(2 * reach, _LONGEST_STEP)
            else:
                reach = np.abs(step).max() / 2
        explained = min(errors @ errors, np.sum((here @ basis) ** 2))
        return point, -(here @ here - explained - usual) / 2


def posterior_of(
    observed: Observed,
    estimate: Mapping[str, Limits | None],
    best: Optimum,
    is_poisson: bool,
    seed: int,
) -> Posterior:
    """Each draw has the ODE's state at the last fitted count, rounded at random to individuals."""
    search = Search(observed, estimate, is_poisson=is_poisson)
    paths = search.expectation.paths
    count = _DRAWS if paths.is_quick else _DRAWS_IF_SLOW
    generator, refits = np.random.default_rng([seed, 3]), _Refits(search, best)
    levels = latin_hypercube(count, refits.directions.shape[1] + len(refits.centre) + 1, generator)
    shared, freedom = search.likelihood.freedom(len(estimate))
    # These make the errors Student's, as the intervals' cutoff does.
    spreads = np.sqrt(shared / chdtri(freedom, levels[:, 0])) if shared else np.ones(count)
    points, weights = zip(*map(refits.draw, levels[:, 1:], spreads), strict=True)
    shares = softmax(tempered(np.array(weights), _LEAST_SHARE * count)[0])
    chosen = generator.permutation(systematic(shares[None, :, None], generator).ravel())
    data = observed.up_to_last_count()
    values = {at: refits.values(points[at]) for at in set(chosen)}
    ends = {at: paths.state(own, len(data.times) - 1) for at, own in values.items()}
    counts, armed = (np.array(part) for part in zip(*(ends[at] for at in chosen), strict=True))
    table = pd.DataFrame([values[at] for at in chosen])
    scenario = search.free.scenario_at(best.point)
    if observed.added and best.dispersion:
        name = scenario.unused_name(DISPERSION)
        table[name] = best.dispersion * spreads[chosen] ** 2
        scenario = _overdispersed(scenario, observed.added, name, best.dispersion)
    reached = np.floor(counts.cumsum(axis=1) + generator.random((count, 1)))
    whole = np.diff(reached, axis=1, prepend=0)
    return Posterior(scenario, data, table, whole[:, None], armed[:, None], (), {})


def _overdispersed(
    scenario: Scenario, series: tuple[str, ...], name: str, dispersion: float
) -> Scenario:
    size = Formula.parse(f"1 / {name}")
    return replace(
        scenario,
        parameter_formulas=scenario.parameter_formulas | {name: Formula.parse(dispersion)},
        observations=tuple(
            replace(x, distribution="negative-binomial", size=size) if x.name in series else x
            for x in scenario.observations
        ),
    )
