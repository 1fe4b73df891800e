"""What a reader must know before trusting a fit: its misses, their likely cause, and a remedy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from leishsim.inference.observed import Observed
from leishsim.inference.ode.profiles import Inference
from leishsim.inference.ode.search import Likelihood, Search
from leishsim.inference.parameters import (
    Limits,
    infection_parameters,
    is_human,
    rate_behind,
    size_of,
    usual_population,
)
from leishsim.inference.result import Miss
from leishsim.messages import listed, sentences
from leishsim.messages.fit import Diagnostic, LackOfFit, Size, estimate_option, population_option
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import MONTHS

_SIGNIFICANT = 0.01
_TWOFOLD = math.log(2)
_LARGE_DISPERSION = 0.25  # errors of half the count and more
_NEARLY_ALL = 0.9  # of the deviance
_MOST_REFITS = 3  # of each kind; one costs about as much as one start of the search
Estimated = dict[str, Limits | None]
_HIGH_HUMAN_INCIDENCE = 0.01  # in a year; Araguaína's worst, in 2008, was 0.002
_FAR_FROM_VALUE, _FAR_FROM_RANGE = 10, 2  # as factors


class _Step(NamedTuple):
    explained: float
    start: float
    factor: float


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fitted counts of `data`, against the `means` that `free` parameters gave.

    `stated` has the dispersion that the scenario gives each. Any other is taken as Poisson.
    """

    data: Observed
    means: Floats
    free: int
    stated: Floats | float = 0.0

    @classmethod
    def at(cls, search: Search, point: Floats) -> "Residuals":
        stated = search.likelihood_at(point).stated
        return cls(search.observed, search.means(point), len(point), stated)

    @property
    def rows(self) -> pd.DataFrame:
        rows = self.data.table[self.data.table["fitted"]].reset_index(drop=True)
        return rows.assign(
            expected=self.means, residual=self._likelihood.residuals(self.means, 0.0)
        )

    @property
    def _likelihood(self) -> Likelihood:
        return replace(Likelihood.of(self.data, is_poisson=False), stated=self.stated)

    @property
    def worst(self) -> Miss:
        """The count that is least probable as a Poisson one."""
        rows = self.rows
        row = rows.iloc[int(rows["residual"].abs().argmax())]
        return Miss(row["series"], str(row["period"]), float(row["expected"]), int(row["cases"]))

    @property
    def is_poor(self) -> bool:
        """Whether the misses are beyond chance, and also large or in a pattern."""
        rows, likelihood = self.rows, self._likelihood
        alike = Likelihood(self.data.counts, is_poisson=False)
        is_large = _log_ratio(rows["cases"], rows["expected"]) > _TWOFOLD
        is_beyond_chance = rows["residual"].abs() > stats.norm.isf(_SIGNIFICANT / 20 / len(rows))
        return bool((is_large & is_beyond_chance).any()) or (
            likelihood.is_overdispersed(self.means, self.free)
            and (
                alike.best_dispersion(self.means) > _LARGE_DISPERSION
                or any(_has_trend(each) for _name, each in rows.groupby("series"))
            )
        )


def lack_of_fit(residuals: Residuals, estimate: Estimated, *, is_too_small: bool) -> str:
    """The warning for a poor fit. `is_too_small` if the population cannot have so many cases."""
    worst, rows = residuals.worst, residuals.rows
    rows = rows[rows["series"] == worst.series].sort_values("start")
    cause = LackOfFit.size() if is_too_small else _cause_and_remedy(residuals.data, estimate, rows)
    return sentences(LackOfFit.poor(), worst.note, cause)


def _cause_and_remedy(data: Observed, estimate: Estimated, rows: pd.DataFrame) -> str:
    """`rows` are of one series."""
    events, first_year = data.observations[rows["series"].iloc[0]].events, data.scenario.first_year
    rates = (name for event in events for name in infection_parameters(data.scenario, event))
    rate = next(rates, None)
    first, last = rows.iloc[0], rows.iloc[-1]
    if rate and (seasons := _seasons(rows)) is not None:
        factors = seasons * np.array(data.scenario.seasons.get(rate, 1.0))
        return LackOfFit.seasons(rate=rate, factors=factors.round(2).tolist())
    step, is_worst = _step(rows), rows["residual"].abs() == rows["residual"].abs().max()
    campaign = _campaign(first_year, rate, step) if rate and step and first_year else ""
    if _starts_out_of_balance(rows):
        reported = {"first_cases": first["cases"], "last_cases": last["cases"]}
        cause = LackOfFit.start(first=first["expected"], last=last["expected"], **reported)
    elif _log_ratio(rows["cases"].sum(), rows["expected"].sum()) > _TWOFOLD:
        cause = LackOfFit.total(expected=rows["expected"].sum(), cases=rows["cases"].sum())
    elif len(rows) > 2 and _explained(rows, is_worst.to_numpy(float))[1] > _NEARLY_ALL:
        return LackOfFit.outlier()
    elif rate and step and step.explained > _NEARLY_ALL:
        return sentences(LackOfFit.step(), campaign)
    elif step or _has_trend(rows) or _has_runs(rows):
        cause = LackOfFit.trend()
    else:
        return LackOfFit.noise()
    drifting = (step or _has_trend(rows)) and rate_behind(data.scenario, events)
    drift = LackOfFit.try_drift(rate=drifting) if drifting else ""
    if found := _wider_fit(data, estimate):
        return sentences(cause, found, drift)
    last_resort = LackOfFit.fewer_years() if data.added else LackOfFit.try_filter()
    return sentences(cause, LackOfFit.nothing_helps(), campaign or last_resort, drift)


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
    spans = (rows["end"] - rows["start"]).to_numpy()
    years = np.array_split(np.where(spans > 0, spans, 1), len(parts))  # a state has no period
    rates = np.log([part.sum(axis=0) / span.sum() for part, span in zip(parts, years, strict=True)])
    model, reported = (rates[0] - rates[-1]).tolist()
    return bool(min(abs(model), abs(model - reported)) > _TWOFOLD)


def _explained(rows: pd.DataFrame, groups: Floats) -> tuple[Floats, float]:
    """A multiplier for each group of rows, and the share of the deviance that they remove."""
    totals = rows.groupby(groups)[["cases", "expected"]].sum()
    ratios = totals["cases"] / totals["expected"].clip(lower=1e-9)
    likelihood, means = (
        Likelihood(rows["cases"].to_numpy(), is_poisson=True),
        rows["expected"].to_numpy(),
    )
    before, after = (
        np.sum(likelihood.residuals(x, 0.0) ** 2)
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


def _campaign(first_year: int, rate: str, step: _Step) -> str:
    campaign = (
        f'{{ at = "{round((step.start - first_year) * MONTHS)} months", '
        f'set = {{ {rate} = "{step.factor:.3g} * {rate}" }} }}'
    )
    return LackOfFit.campaign(year=math.floor(step.start), campaign=campaign)


def _wider_fit(data: Observed, estimate: Estimated) -> str | None:
    """Advice to estimate more, if a refit shows that the fit is then no longer poor."""
    for names in _candidates(data, estimate):
        wider = {**estimate, **dict.fromkeys(names)}
        if (refit := _refit(data, wider)) and not refit.is_poor:
            option = estimate_option(wider)
            return LackOfFit.estimate_more(names=listed(names), option=option, miss=refit.worst)
    return None


def _candidates(data: Observed, estimate: Estimated) -> list[tuple[str, ...]]:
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
        [name for name in dict.fromkeys(names) if name not in estimate][:_MOST_REFITS]
        for names in (every_rate, by_size)
    )
    return [*((name,) for name in (*rates, *counts)), *zip(rates[:1], counts, strict=False)]


def _refit(data: Observed, estimate: Estimated) -> Residuals | None:
    """A fit from the scenario's own values, where the user's own fit will start too."""
    if data.table["fitted"].sum() <= len(estimate) + 1:  # with so few counts, anything would fit
        return None
    try:
        search = Search(data, estimate, is_poisson=False)
    except InputError:
        return None
    best = search.optimum(search.free.first_guess)
    if math.isinf(best.deviance):
        return None
    return Residuals.at(search, best.point)


def warnings_about(found: Inference, residuals: Residuals, sized: str | None) -> list[str]:
    """Reasons not to use the fit, the root cause first. `sized` is a population of given size."""
    data = residuals.data
    crowded = dict(_too_many_cases(data, is_sized=sized is not None))
    evidence = sentences(*crowded.values(), *_far_estimates(found))
    name = next(iter(crowded), data.population_of(data.names[0]))
    size = [_about_size(data.scenario, name, evidence, sized)] if evidence else []
    if not residuals.is_poor:
        return size
    poor = lack_of_fit(residuals, found.search.free.asked, is_too_small=bool(crowded))
    return [*size, poor] if crowded else [poor, *size]


def about_crowding(data: Observed, sized: str | None) -> list[str]:
    """A warning if there are too many cases for the population. It needs no estimate."""
    if not (crowded := dict(_too_many_cases(data, is_sized=sized is not None))):
        return []
    return [_about_size(data.scenario, next(iter(crowded)), sentences(*crowded.values()), sized)]


def _about_size(scenario: Scenario, name: str, evidence: str, sized: str | None) -> str:
    if sized:
        return Size.given(evidence=evidence)
    option = population_option(None if name == usual_population(scenario) else name)
    asked = Size.not_given(
        size=size_of(scenario, name), name=name, evidence=evidence, option=option
    )
    return sentences(asked, scenario.scale != 1 and Size.no_scale())


def _too_many_cases(data: Observed, *, is_sized: bool) -> Iterator[tuple[str, str]]:
    """Each with its population. A stated size is questioned only if the cases outnumber it."""
    for series in (name for name in data.names if data.observations[name].events):
        rows = data.table[data.table["fitted"] & (data.table["series"] == series)]
        name = data.population_of(series)
        yearly = rows["cases"].sum() / max((rows["end"] - rows["start"]).sum(), 1)
        size = size_of(data.scenario, name)
        is_doubtful = series in data.added and not is_sized
        share = _HIGH_HUMAN_INCIDENCE if is_human(name) and is_doubtful else 1
        if size and yearly > share * size and data.scenario.model.infected:
            yield (
                name,
                Size.incidence(series=series, cases=yearly, percent=100 * yearly / size, size=size),
            )


def _far_estimates(found: Inference) -> Iterator[str]:
    base, asked = found.search.free.base, found.search.free.asked
    for name, estimate in found.estimates.items():
        if name not in base.parameters or name not in asked or asked[name]:
            continue  # limits that the user gave say what is plausible
        start = base.parameters[name]
        low, high = _plausible(base, name)
        # Where the data set no limit on a side, the best value is no evidence.
        too_high = estimate.low is not None and estimate.value > high
        too_low = estimate.high is not None and estimate.value < low
        if not (too_high or too_low):
            continue
        values = {"name": name, "value": estimate.value, "start": start}
        if name in base.parameter_ranges:
            low, high = base.parameter_ranges[name]
            yield Size.outside_range(**values, low=low, high=high)
        elif too_high:
            yield Size.too_high(**values, factor=estimate.value / start)
        else:
            yield Size.too_low(**values, factor=start / estimate.value)


def _plausible(scenario: Scenario, name: str) -> tuple[float, float]:
    if name in scenario.parameter_ranges:
        low, high = scenario.parameter_ranges[name]
        return low / _FAR_FROM_RANGE, high * _FAR_FROM_RANGE
    return scenario.parameters[name] / _FAR_FROM_VALUE, scenario.parameters[name] * _FAR_FROM_VALUE


def diagnostics(found: Inference) -> Iterator[str]:
    search, best = found.search, found.best
    likelihood, means = search.likelihood_at(best.point), search.means(best.point)
    observed = search.observed
    if assumed := [name for name in observed.shares_dispersion if name not in observed.added]:
        kind = Diagnostic.as_poisson if likelihood.is_poisson else Diagnostic.as_negative_binomial
        yield kind(names=listed(assumed))
    if loose := [name for name, x in found.estimates.items() if not (x.identified or x.assumed)]:
        yield Diagnostic.unidentified(names=listed(loose))
    if likelihood.is_poisson and likelihood.is_overdispersed(means, len(best.point)):
        ratio = np.sum(likelihood.residuals(means, 0.0) ** 2) / (len(means) - len(best.point))
        kind = Diagnostic.overdispersed if likelihood.is_shared.any() else Diagnostic.beyond_stated
        yield kind(ratio=ratio)
    if len(found.optima) > 1 and sum(x.deviance < best.deviance + 0.5 for x in found.optima) < 2:
        yield Diagnostic.local_optimum()
    if "r0_cycle" in found.estimates and (note := search.free.base.model.vector_note):
        yield note
    if search.free.base.traits:
        yield Diagnostic.traits()
    yield Diagnostic.conditional()
