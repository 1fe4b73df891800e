"""Finds where a fit misses the counts, the likely cause, and a remedy that has been tried."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from leishsim.inference.incidence import Incidence
from leishsim.inference.likelihood import Likelihood
from leishsim.inference.observations import Observations
from leishsim.inference.result import Miss
from leishsim.inference.search import Search
from leishsim.inference.unknowns import Limits, Unknowns, infection_parameters
from leishsim.messages import listed
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.timeline import MONTHS

_SIGNIFICANT = 0.01
_TWOFOLD = math.log(2)
_LARGE_DISPERSION = 0.25  # errors of half the count and more
_NEARLY_ALL = 0.9  # of the deviance
_MOST_TRIALS = 3  # of each kind; one costs about as much as one start of the search
Estimated = dict[str, Limits | None]


class _Step(NamedTuple):
    explained: float
    start: float
    factor: float


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fitted counts of `data`, against the `means` that `free` parameters gave."""

    data: Observations
    means: Floats
    free: int

    @property
    def rows(self) -> pd.DataFrame:
        rows = self.data.table[self.data.table["fitted"]].reset_index(drop=True)
        return rows.assign(expected=self.means, residual=self._law.residuals(self.means, 0.0))

    @property
    def _law(self) -> Likelihood:
        counts = self.data.table["cases"][self.data.table["fitted"]].to_numpy(float)
        return Likelihood(counts, is_poisson=False)

    @property
    def worst(self) -> Miss:
        """The count that is least probable as a Poisson one."""
        rows = self.rows
        row = rows.iloc[int(rows["residual"].abs().argmax())]
        return Miss(row["series"], str(row["period"]), float(row["expected"]), int(row["cases"]))

    @property
    def is_poor(self) -> bool:
        """Whether the misses are beyond chance, and also large or in a pattern."""
        rows, law = self.rows, self._law
        is_large = _log_ratio(rows["cases"], rows["expected"]) > _TWOFOLD
        is_beyond_chance = rows["residual"].abs() > stats.norm.isf(_SIGNIFICANT / 20 / len(rows))
        return bool((is_large & is_beyond_chance).any()) or (
            law.is_overdispersed(self.means, self.free)
            and (
                law.best_dispersion(self.means) > _LARGE_DISPERSION
                or any(_has_trend(each) for _, each in rows.groupby("series"))
            )
        )


def lack_of_fit(residuals: Residuals, estimate: Estimated, *, is_too_small: bool) -> str:
    """The warning for a poor fit. `is_too_small` if the population cannot have so many cases."""
    worst, rows = residuals.worst, residuals.rows
    rows = rows[rows["series"] == worst.series].sort_values("start")
    opening = f"The fit is poor, so do not rely on its estimates. Its worst miss is {worst}."
    if is_too_small:
        return f"{opening} Settle the size of the population first, since that may be the cause."
    return f"{opening} {_cause_and_remedy(residuals.data, estimate, rows)}"


def _cause_and_remedy(data: Observations, estimate: Estimated, rows: pd.DataFrame) -> str:
    """`rows` are of one series."""
    rate = next(iter(infection_parameters(data.scenario, rows["series"].iloc[0])), None)
    first, last = rows.iloc[0], rows.iloc[-1]
    if rate and (seasons := _seasons(rows)) is not None:
        factors = seasons * np.array(data.scenario.seasons.get(rate, 1.0))
        return (
            "The likely cause is a seasonal pattern that the scenario lacks. Write this in a file "
            "that extends the scenario, and fit that file: "
            f"`seasons.{rate} = {factors.round(2).tolist()}`."
        )
    step, is_worst = _step(rows), rows["residual"].abs() == rows["residual"].abs().max()
    if _starts_out_of_balance(rows):
        cause = (
            "The likely cause is an initial state that is out of balance with the fitted rates: "
            f"the model's cases go from {first['expected']:,.0f} to {last['expected']:,.0f}, and "
            f"the reported ones from {first['cases']:,.0f} to {last['cases']:,.0f}."
        )
    elif _log_ratio(rows["cases"].sum(), rows["expected"].sum()) > _TWOFOLD:
        cause = (
            f"It expects {rows['expected'].sum():,.0f} cases in all against "
            f"{rows['cases'].sum():,.0f}, so the likely cause is that no value of what was "
            "estimated, within its limits, gives the reported number."
        )
    elif len(rows) > 2 and _explained(rows, is_worst.to_numpy(float))[1] > _NEARLY_ALL:
        return (
            "The other counts agree with each other, so the likely cause is an outbreak, a gap in "
            "reporting or an error in the table. Check that count. To leave it out, make it blank."
        )
    elif rate and step and step.explained > _NEARLY_ALL:
        return f"The likely cause is a sudden change of level. {_campaign(data, rate, step)}"
    elif step or _has_trend(rows) or _has_runs(rows):
        cause = (
            "The likely cause is a trend: a rise or fall in the counts that the model, with these "
            "constant rates, does not follow."
        )
    else:
        return (
            "The misses follow no pattern, so the likely cause is that outbreaks or reporting vary "
            "from one period to the next. The fit then describes only their average. Check the "
            "table, and leave blank any count that is in doubt."
        )
    if found := _wider_fit(data, estimate):
        return f"{cause} {found}"
    if rate and step:
        return f"{cause} No further estimate that was tried mends it. {_campaign(data, rate, step)}"
    return (
        f"{cause} No further estimate that was tried mends it. Check the scenario's initial "
        "counts, or fit fewer years with `--through YEAR`."
    )


def _log_ratio(observed: ArrayLike, expected: ArrayLike) -> Floats:
    """Its size, whichever is the larger. Half a case is added, for counts of 0."""
    size: Floats = np.abs(np.log(np.add(observed, 0.5) / np.add(expected, 0.5)))
    return size


def _has_runs(rows: pd.DataFrame) -> bool:
    """Whether a miss tends to be followed by one on the same side."""
    misses = rows["residual"].to_numpy()
    return bool(misses[1:] @ misses[:-1] > 0.3 * misses @ misses)


def _has_trend(rows: pd.DataFrame) -> bool:
    if len(rows) < 4 or rows["residual"].nunique() < 2:
        return False
    return bool(stats.kendalltau(rows["start"], rows["residual"]).pvalue < 2 * _SIGNIFICANT)


def _starts_out_of_balance(rows: pd.DataFrame) -> bool:
    """Whether the model's own counts move over the series far more than the reported ones do."""
    parts = np.array_split(rows[["expected", "cases"]].to_numpy() + 0.5, min(len(rows), 5))
    years = np.array_split((rows["end"] - rows["start"]).to_numpy(), len(parts))
    rates = np.log([part.sum(axis=0) / span.sum() for part, span in zip(parts, years, strict=True)])
    model, reported = (rates[0] - rates[-1]).tolist()
    return bool(min(abs(model), abs(model - reported)) > _TWOFOLD)


def _explained(rows: pd.DataFrame, groups: Floats) -> tuple[Floats, float]:
    """A multiplier for each group of rows, and the share of the deviance that they remove."""
    totals = rows.groupby(groups)[["cases", "expected"]].sum()
    ratios = totals["cases"] / totals["expected"].clip(lower=1e-9)
    law, means = Likelihood(rows["cases"].to_numpy(), is_poisson=True), rows["expected"].to_numpy()
    before, after = (
        np.sum(law.residuals(x, 0.0) ** 2)
        for x in (means, means * ratios.reindex(groups).to_numpy())
    )
    return ratios.to_numpy(), float(1 - after / max(before, 1e-9))


def _seasons(rows: pd.DataFrame) -> Floats | None:
    """Twelve multipliers, if the month of the year explains much of the misses over two years."""
    months = np.floor(rows[["start", "end"]].to_numpy().mean(axis=1) * MONTHS) % MONTHS
    if len(set(months)) < MONTHS or (rows["end"] - rows["start"]).sum() < 1.99:
        return None
    ratios, share = _explained(rows, months)
    # By chance alone, twelve multipliers would remove this share now and then.
    by_chance = stats.beta.isf(_SIGNIFICANT, (MONTHS - 1) / 2, (len(rows) - MONTHS) / 2)
    return ratios / ratios.mean() if share > max(by_chance, 0.3) else None


def _step(rows: pd.DataFrame) -> _Step | None:
    """The one change of level that explains the most, if that is at least half of the misses."""
    starts, steps = rows["start"].to_numpy(), []
    for at in starts[2:-1]:
        (before, after), explained = _explained(rows, (starts >= at).astype(float))
        steps.append(_Step(explained, at, after / max(before, 1e-3)))
    return max((step for step in steps if step.explained > 0.5), default=None)


def _campaign(data: Observations, rate: str, step: _Step) -> str:
    campaign = (
        f'{{ at = "{round((step.start - data.first_year) * MONTHS)} months", '
        f'set = {{ {rate} = "{step.factor:.3g} * {rate}" }} }}'
    )
    return (
        f"If transmission changed in {math.floor(step.start)}, write this in a file that extends "
        f"the scenario, and fit that file: `campaigns = [{campaign}]`."
    )


def _wider_fit(data: Observations, estimate: Estimated) -> str | None:
    """Advice to estimate more, if a trial shows that the fit is then no longer poor."""
    for names in _candidates(data, estimate):
        wider = {**estimate, **dict.fromkeys(names)}
        if (trial := _trial(data, wider)) and not trial.is_poor:
            options = " ".join(
                f"--estimate {name}" + (f"={limits[0]:g}:{limits[1]:g}" if limits else "")
                for name, limits in wider.items()
            )
            return (
                f"Estimate {listed(names)} too, with `{options}`. In a trial, the worst miss was "
                f"then {trial.worst}. A better fit does not prove the cause."
            )
    return None


def _candidates(data: Observations, estimate: Estimated) -> list[tuple[str, ...]]:
    """Rates of infection, of hosts before vectors; the infected at the start; and one of each."""
    scenario, model = data.scenario, data.scenario.model
    populations = sorted(model.populations, key=lambda name: name in model.vectors)
    every_rate = (name for each in populations for name in infection_parameters(scenario, each))
    causes = {name for t in model.transitions if t.source for name in t.by}
    by_size = sorted(
        model.infected,
        key=lambda c: (
            model.population_of[c] in model.vectors,
            c not in causes,
            -scenario.initial[c],
        ),
    )
    rates, counts = (
        [name for name in dict.fromkeys(names) if name not in estimate][:_MOST_TRIALS]
        for names in (every_rate, by_size)
    )
    return [*((name,) for name in (*rates, *counts)), *zip(rates[:1], counts, strict=False)]


def _trial(data: Observations, estimate: Estimated) -> Residuals | None:
    """A fit from the scenario's own values, where the user's own fit will start too."""
    fitted = data.table["fitted"].to_numpy(bool)
    if fitted.sum() <= len(estimate) + 1:  # with so few counts, anything would fit
        return None
    try:
        unknowns = Unknowns(data, estimate)
        incidence = Incidence(data, unknowns)
    except InputError:
        return None
    law = Likelihood(data.table["cases"].to_numpy(float)[fitted], is_poisson=False)
    search = Search(lambda point: incidence(point)[fitted], law, unknowns)
    best = search.optimum(unknowns.first_guess)
    if math.isinf(best.misfit):
        return None
    return Residuals(data, search.means(best.point), len(estimate))
