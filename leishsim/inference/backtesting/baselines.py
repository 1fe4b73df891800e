"""Forecasts that need no model: a negative binomial around an average of earlier years' counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats

from leishsim.inference.backtesting import scores
from leishsim.messages import N_
from leishsim.model.frozen import Floats

_FULL_HISTORY = 3  # the years that a count needs before it, to be learnt from
_SIZES, _CONSTANTS = (0.05, 1e4), (1e-3, 1e7)


@dataclass(frozen=True)
class Baseline:
    """`weight` is of a known count, given its age in years and its rank from the newest, 1."""

    title: str
    weight: Callable[[Floats, Floats], NDArray[np.floating[Any]]]

    def average(self, history: Floats) -> Floats:
        """`history` is by count and age, and NaN where it is unknown."""
        is_known, ages = ~np.isnan(history), np.arange(1.0, history.shape[1] + 1)
        weights = is_known * self.weight(ages, is_known.cumsum(axis=1))
        return np.asarray((weights * np.nan_to_num(history)).sum(axis=1) / weights.sum(axis=1))

    def fitted(self, history: Floats, counts: Floats) -> tuple[float, float]:
        """The size, and the constant that is added to the average, by maximum likelihood."""
        years = (~np.isnan(history)).sum(axis=1)
        is_used = years >= min(_FULL_HISTORY, max(years.max() - 1, 1))
        averages, counts = self.average(history[is_used]), counts[is_used]

        def cost(logs: Floats) -> float:
            size, constant = np.exp(logs)
            return -float(
                stats.nbinom.logpmf(counts, size, size / (size + averages + constant)).mean()
            )

        start = np.log([3, 0.2 + counts.mean() / 100])
        bounds = [(np.log(low), np.log(high)) for low, high in (_SIZES, _CONSTANTS)]
        found = optimize.minimize(cost, start, bounds=bounds, tol=1e-12)
        return float(np.exp(found.x[0])), float(np.exp(found.x[1]))

    def scores(
        self, past: Floats, past_counts: Floats, history: Floats, counts: Floats
    ) -> scores.Scores:
        size, constant = self.fitted(past, past_counts)
        return scores.of_negative_binomial(self.average(history) + constant, size, counts)


BASELINES = {
    "last_year": Baseline(N_("last year's count"), lambda _ages, ranks: 1.0 * (ranks == 1)),
    "three_years": Baseline(N_("the mean of three years"), lambda _ages, ranks: 1.0 * (ranks <= 3)),
    "weighted_years": Baseline(
        N_("the weighted mean of all years"), lambda ages, _ranks: 0.6**ages
    ),
}


def history_of(rows: pd.DataFrame, known: pd.DataFrame, year: float) -> Floats:
    """By row and age in years, the `known` count of that place at that time of the year.

    Both are rows of one series of `Data`. Weeks do not divide a year, so the nearest one is taken.
    """
    ages = np.arange(1, max(round((rows["time"].max() - known["time"].min()) / year), 1) + 1)
    found = np.full((len(rows), len(ages)), np.nan)
    times, lengths = rows["time"].to_numpy(), (rows["time"] - rows["start"]).to_numpy()
    values = known[["start", "time", "count"]].to_numpy(float)
    theirs = known.groupby("place").indices
    for place, own in rows.groupby("place").indices.items():
        if place not in theirs:
            continue
        start, end, count = values[theirs[place]].T
        order, wanted = np.argsort(end), times[own, None] - year * ages
        nearest = order[np.searchsorted((end[order][1:] + end[order][:-1]) / 2, wanted)]
        is_near = np.abs(end[nearest] - wanted) <= 4 / 365 * year
        is_alike = np.isclose((end - start)[nearest], lengths[own, None], rtol=0.15)
        found[own] = np.where(is_near & is_alike, count[nearest], np.nan)
    return found
