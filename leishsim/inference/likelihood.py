"""The probability of data under a scenario, from several independent particle filters."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from leishsim.engine.interface import Engine
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.method import Method
from leishsim.ensemble.pools import Task
from leishsim.ensemble.runner import Folder, Options, Runner, exact_engine
from leishsim.inference.data import Data
from leishsim.inference.filter import Indices, ParticleFilter, blocks_named
from leishsim.inference.population import Population, sized
from leishsim.inference.sources import Source, data_from
from leishsim.messages import _, listed, sentences
from leishsim.messages.filter import FilterMessage
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError, whole_number
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result

_DRAWS, _MOST_VALUES = 200, 2_000_000  # of the predictions that each filter keeps
_FEW_PARTICLES, _WIDE_SPREAD = 10, 1.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Likelihood(Result):
    """What `likelihood` found.

    Attributes:
        scenario: The scenario, with its observations.
        log_likelihood: The logarithm of the filters' mean likelihood. It is minus infinity if in
            each filter every particle failed.
        standard_error: Its Monte Carlo error, by the jackknife. NaN if it cannot be estimated.
        parts: For each time and block of places, the `log_likelihood` of those counts given the
            earlier ones, and the mean `effective_sample_size`. The parts add up to the whole.
        predictions: For each count, the `low`, `median` and `high` of what the model would report
            given the earlier counts. The band holds 95 %.
        filters: Each filter's own log-likelihood.
        particles: How many each filter had.
        engine: The engine's name.
        method: Its time steps, if it took any.
        seed: The seed that repeats the result.
        warnings: Reasons not to trust the value, each with what to try.
        notes: What else a reader should know.

    Examples:
        >>> import leishsim as ls
        >>> found = ls.likelihood(ls.load("examples/eyam.toml"), "examples/eyam.csv", seed=1)
        >>> len(found.parts)
        7
    """

    scenario: Scenario
    log_likelihood: float
    standard_error: float
    parts: pd.DataFrame
    predictions: pd.DataFrame
    filters: tuple[float, ...]
    particles: int
    engine: str
    method: Method
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def headline(self) -> str:
        """The value with its standard error, or why there is none."""
        if self.log_likelihood == -math.inf:
            return FilterMessage.no_value()
        if math.isnan(self.standard_error):
            return FilterMessage.value_alone(value=self.log_likelihood)
        return FilterMessage.value_and_error(value=self.log_likelihood, error=self.standard_error)

    def to_frame(self) -> pd.DataFrame:
        """Each time's part of the log-likelihood.

        Returns:
            A copy of `parts`.
        """
        return self.parts.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each time's part of the log-likelihood.

        Args:
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes.
        """
        return self._plot(ax)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim likelihood --json` prints.
        """
        return {
            "scenario": self.scenario.name,
            "engine": self.engine,
            **self.method.to_dict(),
            "seed": self.seed,
            "particles": self.particles,
            "log_likelihood": self.log_likelihood,
            "standard_error": self.standard_error,
            "effective_sample_size": self.parts["effective_sample_size"].min(),
            "filters": list(self.filters),
            "parts": self.parts.to_dict("records"),
            "predictions": self.predictions.to_dict("records"),
            "headline": self.headline,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Likelihood: {self.headline}>"


def likelihood(
    scenario: Scenario,
    data: Source,
    *,
    population: Population | None = None,
    particles: int = 10_000,
    replicates: int = 10,
    blocks: str | None = None,
    engine: str | Engine | None = None,
    step: float | str | None = None,
    scheme: str | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Likelihood:
    """Estimate the log-likelihood of data with a particle filter.

    Args:
        scenario: The model, with its `observations`.
        data: A file or a frame with `time`, perhaps `place`, and a column for each observation. Or
            a result of `read_cases` for each host population or event.
        population: The size to which the scenario is scaled, as in `fit`.
        particles: How many each filter has.
        replicates: How many independent filters to average. They give the standard error.
        blocks: With places, "each" resamples each place by itself, and "one" all together. The
            default is "each", but "one" for up to three linked places, or for pooled counts.
        engine: A stochastic engine, as in `simulate`. By default an exact one, or `leap` if `step`
            or `scheme` is given.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        max_events: The events after which a particle is stopped, with an error.
        seed: Makes the result repeatable. Without it one is drawn, and kept in the result.
        workers: How many cores to use; all by default.
        checkpoint: A folder that keeps finished filters, so that the same call can go on.
        progress: Whether to show a progress bar.

    Returns:
        The log-likelihood, its standard error, and each observation's part.

    Raises:
        InputError: If the data do not match the observations, or the engine is not stochastic.
        LimitError: If there are too many particles, or one runs into `max_events`.

    Examples:
        >>> import leishsim as ls
        >>> found = ls.likelihood(ls.load("examples/eyam.toml"), "examples/eyam.csv", seed=1)
        >>> -42 < found.log_likelihood < -39
        True
    """
    whole_number(particles, "particles", least=1)
    size = sized(scenario, population, data)
    scenario, counts = data_from(data, size.scenario)
    usual = "leap" if step is not None or scheme else exact_engine(scenario)
    how: dict[str, Any] = {"step": step, "scheme": scheme, "progress": progress, "workers": workers}
    options = Options(engine or usual, replicates, seed, max_events, checkpoint=checkpoint, **how)
    asked = {"data": counts.table.to_csv(), "particles": particles, "blocks": blocks}
    runner = Runner.of(options, "likelihood", scenario, **asked).prepared([counts.timed(scenario)])
    if not runner.engine.stochastic:
        raise InputError(_("a particle filter needs a stochastic engine."), "--engine")
    doubts = warn_before_running([scenario], stochastic=True)
    grouping = blocks_named(blocks, scenario, counts)
    each = ParticleFilter.of(runner, scenario, counts, particles, blocks=grouping)
    draws = max(1, min(_DRAWS, _MOST_VALUES // (len(counts.table) * replicates)))
    tasks = [Task(f"filter {n}", partial(_filter, each, n, draws)) for n in range(replicates)]
    found = list(runner.results(tasks, runner.pool(each.job, particles), _("filters")))
    terms, sizes, predicted = (np.array([x[key] for x in found]) for key in found[0])
    parts = _parts(scenario, counts, each.blocks, terms, sizes)
    predictions = labelled(counts, scenario).assign(**bands(np.concatenate(predicted)))
    totals = terms.sum(axis=1)
    value, error = _log_mean(totals)
    notes = [*size.notes, *runner.method.notes(scenario.model.time_unit)]
    if each.blocks.max() and scenario.links:
        notes.append(FilterMessage.in_blocks())
    return Likelihood(
        scenario=scenario,
        log_likelihood=value,
        standard_error=error,
        parts=parts,
        predictions=predictions,
        filters=tuple(totals.sum(axis=1).tolist()),
        particles=particles,
        engine=runner.engine.name,
        method=runner.method,
        seed=runner.seed,
        warnings=(*_warnings(scenario, parts, predictions, totals), *doubts),
        notes=tuple(notes),
    )


def why_filters_fail(each: ParticleFilter, variant: Scenario) -> list[str]:
    """From one filter: the count at which it fails or is thinnest, and what to try."""
    (found,) = each.run([variant], 0, _DRAWS, traces=False)
    terms, data = found.terms[None], each.data
    parts = _parts(variant, data, each.blocks, terms, found.effective_sizes[None])
    predictions = labelled(data, variant).assign(**bands(found.predicted))
    return _warnings(variant, parts, predictions, terms.sum(axis=1))


def _filter(each: ParticleFilter, call: int, draws: int) -> Arrays:
    (found,) = each.run([each.job.scenario], call, draws, traces=False)
    return {"terms": found.terms, "sizes": found.effective_sizes, "predicted": found.predicted}


def _log_mean(totals: Floats) -> tuple[float, float]:
    """`totals` is by filter and block. Each block is averaged by itself, which varies far less."""
    count = len(totals)
    value = float((logsumexp(totals, axis=0) - math.log(count)).sum())
    if count == 1 or value == -math.inf:
        return value, math.nan
    without = np.array([logsumexp(np.delete(totals, n, 0), axis=0).sum() for n in range(count)])
    return value, math.sqrt((count - 1) * without.var()) if np.isfinite(without).all() else math.nan


def labelled(data: Data, scenario: Scenario) -> pd.DataFrame:
    """The data's table for a reader: with places by name, and without columns that say nothing."""
    table = data.table.reset_index(drop=True)
    if table["examined"].isna().all():
        table = table.drop(columns="examined")
    if scenario.places and not data.is_pooled:
        return table.assign(place=np.array(scenario.places.names, object)[table["place"]])
    return table.drop(columns="place")


def bands(draws: Floats) -> dict[str, Floats]:
    """The middle 95 % of reports, which are by draw and row."""
    ends = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="inverted_cdf")
    return dict(zip(("low", "median", "high"), ends, strict=True))


def _parts(
    scenario: Scenario, data: Data, blocks: Indices, terms: Floats, sizes: Floats
) -> pd.DataFrame:
    """`terms` and `sizes` are by filter, step and block."""
    so_far = logsumexp(terms.cumsum(axis=1), axis=0) - math.log(len(terms))
    with np.errstate(invalid="ignore"):
        parts = np.diff(so_far, axis=0, prepend=0)
    rows = labelled(data, scenario).assign(
        step=data.steps("time"), block=blocks[data.table["place"].to_numpy(int)]
    )
    rows = rows.dropna(subset="count").drop_duplicates(["step", "block"])
    rows = rows.sort_values(["step", "block"], ignore_index=True)
    where = rows["step"].to_numpy(), rows["block"].to_numpy()
    return rows[["period", "time", *(["place"] if blocks.max() else [])]].assign(
        log_likelihood=parts[where],
        effective_sample_size=sizes.mean(axis=0)[where],
        failed_filters=(terms == -math.inf).sum(axis=0)[where],
    )


def _warnings(
    scenario: Scenario, parts: pd.DataFrame, predictions: pd.DataFrame, totals: Floats
) -> list[str]:
    def rows_at(part: "pd.Series[Any]") -> pd.DataFrame:
        keys = [key for key in ("time", "place") if key in part]
        return predictions[(predictions[keys] == part[keys]).all(axis=1)].dropna(subset="count")

    def where(part: "pd.Series[Any]") -> str:
        return f"{part['period']} ({part['place']})" if "place" in part else str(part["period"])

    lost, failed = parts["log_likelihood"] == -math.inf, parts["failed_filters"] > 0
    if failed.any():
        first = parts[lost if lost.any() else failed].iloc[0]
        rows, count = rows_at(first), int(first["failed_filters"])
        counts = listed(
            FilterMessage.against(series=series, count=count, low=low, high=high)
            for series, count, low, high in rows[["series", "count", "low", "high"]].to_numpy()
        )
        kinds = {x.distribution for x in scenario.observations if x.name in set(rows["series"])}
        advice = FilterMessage.try_more_particles
        if ((rows["high"] == 0) & (rows["count"] > 0)).any():
            advice = FilterMessage.try_imports
        elif kinds & {"exact", "binomial"}:
            advice = FilterMessage.try_noise
        opening = FilterMessage.all_failed(
            when=where(first), failed=count, filters=len(totals), counts=counts
        )
        return [sentences(opening, advice())]
    worst = parts.iloc[int(parts["effective_sample_size"].argmin())]
    found = []
    if (size := worst["effective_sample_size"]) < _FEW_PARTICLES:
        found.append(FilterMessage.few_particles(when=where(worst), size=size))
    if len(totals) > 1 and (spread := float(totals.std(axis=0, ddof=1).max())) > _WIDE_SPREAD:
        found.append(FilterMessage.wide_spread(spread=spread))
    return list(found)
