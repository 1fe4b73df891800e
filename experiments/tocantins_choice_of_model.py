"""Which drifting hazard forecasts Tocantins best, on the years up to 2016 alone?

It uses no part of leishsim: each place's hazard is filtered on a grid, and the few parameters are
fitted by maximum likelihood. So it also checks `forecast --backtest`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import Experiment, panels
from scipy import optimize, stats
from scipy.special import gammaln

DATA = Path(__file__).parent / "data" / "tocantins"
CASES = pd.read_csv(DATA / "cases-by-year.csv", index_col=0).loc[:, :"2016"].to_numpy()
PEOPLE = pd.read_csv(DATA / "places.csv")["pop2013"].to_numpy()
GRID = np.arange(-14.5, -4.5, 0.08)  # the logarithm of the cases for each person in a year
MEANS, COUNTS = PEOPLE[:, None] * np.exp(GRID), np.arange(700)
# First guesses. All but the trend are logarithms.
WALK, PULL, NOISE, TREND = (
    {"level": -9, "spread": 0, "sd": -1},
    {"pull": -2},
    {"size": 2},
    {"trend": 0},
)
MODELS = {
    "random walk": WALK,
    "random walk, overdispersed": WALK | NOISE,
    "random walk, overdispersed, with a trend": WALK | TREND | NOISE,
    "pull": WALK | PULL,
    "pull, overdispersed": WALK | PULL | NOISE,
    "pull, overdispersed, with a trend": WALK | PULL | TREND | NOISE,
}
AVERAGES = {
    "last year's count": lambda past: past[:, -1],
    "the mean of three years": lambda past: past[:, -3:].mean(axis=1),
    "the weighted mean": lambda past: np.average(past, 1, 0.6 ** np.arange(past.shape[1])[::-1]),
}


def crps(cumulative: np.ndarray, year: int) -> float:
    return ((cumulative - (CASES[:, year, None] <= COUNTS)) ** 2).sum(axis=1).mean()


def filtered(values: dict[str, float], years: int) -> tuple[float, np.ndarray, float]:
    """The log-likelihood, each place's next hazard on the grid, and the size of its counts."""
    level, size = values["level"], np.exp(values.get("size", 12))
    kept = np.exp(-np.exp(values.get("pull", -np.inf)))
    centres = level + kept * (GRID[:, None] - level) + values.get("trend", 0) / 10
    moves = np.exp(-(((GRID - centres) / np.exp(values["sd"])) ** 2) / 2)
    moves /= moves.sum(axis=1, keepdims=True) + 1e-300
    weights = np.exp(-(((GRID - level) / np.exp(values["spread"])) ** 2) / 2)
    weights, total = weights / weights.sum(), 0.0
    odds, rest = np.log(MEANS / size), np.log1p(MEANS / size)
    for y in CASES.T[:years, :, None]:
        ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        weights = weights @ moves * np.exp(ways + y * odds - (y + size) * rest)
        sums = weights.sum(axis=1, keepdims=True) + 1e-300
        weights, total = weights / sums, total + np.log(sums).sum()
    return total, weights @ moves, size


def of_model(guesses: dict[str, float], year: int) -> float:
    def named(point: np.ndarray) -> dict[str, float]:
        return dict(zip(guesses, point, strict=True))

    start = list(guesses.values())
    best = optimize.minimize(
        lambda x: -filtered(named(x), year)[0], start, method="L-BFGS-B", tol=1e-6
    )
    _total, weights, size = filtered(named(best.x), year)
    laws = [
        np.average(stats.nbinom.pmf(COUNTS, size, size / (size + means[used, None])), 0, own[used])
        for means, own, used in zip(MEANS, weights, weights > 1e-4, strict=True)
    ]
    return crps(np.cumsum(laws, axis=1), year)


def of_baseline(name: str, year: int) -> float:
    means = np.array([AVERAGES[name](CASES[:, :end]) for end in range(3, year + 1)]).T

    def law(logs: np.ndarray, means: np.ndarray) -> tuple[float, np.ndarray]:
        size, constant = np.exp(logs)
        return size, size / (size + means + constant)

    best = optimize.minimize(
        lambda x: -stats.nbinom.logpmf(CASES[:, 3:year], *law(x, means[:, :-1])).sum(), [1, -1]
    )
    return crps(stats.nbinom.cdf(COUNTS, *law(best.x, means[:, -1:])), year)


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    years, models = ([7], ["pull"]) if experiment.quick else ([7, 8, 9], list(MODELS))
    found = {name: np.mean([of_model(MODELS[name], year) for year in years]) for name in models}
    found |= {name: np.mean([of_baseline(name, year) for year in years]) for name in AVERAGES}
    experiment.table("crps", pd.DataFrame(found.items(), columns=["forecast", "crps"]))
    figure, (ax,) = panels(1)
    ax.plot(list(found.values()), list(found), "o")
    ax.set(xlabel="Mean CRPS, in cases")
    experiment.figure("tocantins_choice_of_model", figure)


if __name__ == "__main__":
    main()
