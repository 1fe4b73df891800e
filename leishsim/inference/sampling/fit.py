"""Fits the stochastic model itself, by particle MCMC, and words what the chains found."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from leishsim.ensemble.runner import Options, Runner
from leishsim.files.cases import Cases
from leishsim.inference.data import COLUMNS, Data
from leishsim.inference.drift import Drift
from leishsim.inference.filter import ParticleFilter, blocks_named
from leishsim.inference.forecasting.future import Future, Horizon
from leishsim.inference.likelihood import bands, labelled, why_filters_fail
from leishsim.inference.observed import Observed
from leishsim.inference.ode.diagnostics import about_crowding
from leishsim.inference.ode.fit import best_values
from leishsim.inference.parameters import Limits, named_once
from leishsim.inference.population import Sized
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import DISPERSION, Priors
from leishsim.inference.sampling import marginals
from leishsim.inference.sampling.chains import FEWEST_ITERATIONS, Chains, NoLikelihoodError, sample
from leishsim.inference.sampling.diagnostics import (
    about_chains,
    lack_of_fit,
    ranks_among,
    worst_miss,
)
from leishsim.inference.sampling.marginals import LEVELS, Marginal
from leishsim.inference.sampling.result import FilterFit, Sampling
from leishsim.inference.sampling.reweighting import Reweighted, reweight, suits
from leishsim.inference.sources import from_cases
from leishsim.messages import _, sentences
from leishsim.messages.filter import FilterMessage
from leishsim.messages.sampling import Sampled, SamplingWarning
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError, whole_number
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

USUAL_RUNS = 200_000  # about the particles of a whole fit, by which an engine is chosen
_PARTICLES_TO_EXPLAIN, _RUNS_OF_LATER = 2000, 1000


@dataclass(frozen=True)
class Sampler:
    """What a user may choose of the method. `fit` explains each."""

    drift: Sequence[str] = ()
    particles: int | None = None
    iterations: int | None = None
    blocks: str | None = None
    use_ranges: bool = True

    def __post_init__(self) -> None:
        named_once(self.drift)
        for name, least in (("particles", 1), ("iterations", FEWEST_ITERATIONS)):
            if (value := getattr(self, name)) is not None:
                whole_number(value, name, least=least)

    def require_unused(self) -> None:
        for name, usual in vars(Sampler()).items():
            if getattr(self, name) != usual:
                flag = "--no-ranges" if name == "use_ranges" else f"--{name}"
                raise InputError(_("it needs `--method filter`."), flag)


def fit_by_filter(
    scenario: Scenario,
    observed: Observed,
    estimate: Mapping[str, Limits | None],
    sampler: Sampler,
    options: Options,
    *,
    is_poisson: bool,
    through: int | None,
    size: Sized,
    read: Mapping[str, Cases | pd.DataFrame],
) -> FilterFit:
    """`observed` was made from `scenario`, and from any tables of cases in `read`."""
    data, counts, free = observed.data, observed.table["cases"], dict(estimate)
    if read:  # by place, and with a dispersion that is a parameter like any other
        counts = from_cases(read, scenario)[1].table["count"]
        had_dispersion = DISPERSION in scenario.parameters
        scenario, data = from_cases(read, scenario, through, is_poisson=is_poisson)
        if DISPERSION in scenario.parameters and not had_dispersion:
            free.setdefault(DISPERSION)
    table = data.table.reset_index(drop=True)
    is_later = table["time"] > table["time"][table["count"].notna()].max()
    fitted = replace(data, table=table[~is_later].reset_index(drop=True))
    asked = {"data": table.to_csv(), "estimate": free, **vars(sampler)}
    runner = Runner.of(options, "fit", scenario, **asked)
    if not runner.engine.stochastic:
        raise InputError(_("a particle filter needs a stochastic engine."), "--engine")
    drifts = [Drift(name) for name in sampler.drift]
    priors = Priors(scenario, free, drifts, use_ranges=sampler.use_ranges)
    new = priors.base.parameters.keys() - observed.scenario.parameters.keys()
    in_ode = {name: limits for name, limits in estimate.items() if name not in new}
    start = best_values(observed, in_ode, is_poisson=is_poisson)
    first = priors.scenario_at(priors.scores(start))
    runner = runner.prepared([fitted.timed(first)])
    doubts = [*about_crowding(observed, size.name), *warn_before_running([first], stochastic=True)]
    blocks = blocks_named(sampler.blocks, scenario, fitted)
    own = ParticleFilter.of(runner, first, fitted, _PARTICLES_TO_EXPLAIN, drifts, blocks)
    how = {"particles": sampler.particles, "iterations": sampler.iterations}
    try:
        if sampler.iterations is None and suits(own, priors):
            chains: Chains = reweight(runner, own, priors, start, particles=sampler.particles)
        else:
            chains = sample(runner, own, priors, start, **how)
    except NoLikelihoodError as error:
        reasons = why_filters_fail(own, own.job.scenario.with_values(**error.values))
        raise InputError(sentences(SamplingWarning.no_likelihood(), *reasons)) from None
    tables = {name: x for name, x in read.items() if isinstance(x, Cases)}
    notes = [sentences(f"{name}:", note) for name, x in tables.items() for note in x.notes]
    notes += [*size.notes, *runner.method.notes(scenario.model.time_unit)]
    if max(blocks) and scenario.links:
        notes.append(FilterMessage.in_blocks())
    known = counts.to_numpy(float)
    result = _result(chains, runner, known[~is_later], doubts, notes)
    later = table.assign(cases=known)[is_later & (table["start"] >= fitted.times[-1])]
    parts = [result.predictions, *_predictions_of_later(chains.posterior, later, runner)]
    return replace(
        result,
        predictions=pd.concat(parts, ignore_index=True),
        understood={name: x.understood for name, x in tables.items()},
    )


@dataclass(frozen=True, kw_only=True)
class _HeldOut(Horizon):
    data: Data

    def rows(self, data: Data, *, whole: bool) -> Data:
        return self.data


def _predictions_of_later(
    posterior: Posterior, rows: pd.DataFrame, runner: Runner
) -> Iterator[pd.DataFrame]:
    """Rows after the last fitted count are forecast from it. Nothing, if there are none."""
    if rows["cases"].isna().all():
        return
    scenario = posterior.scenario
    data = replace(posterior.data, table=rows[list(COLUMNS)].reset_index(drop=True))
    horizon = _HeldOut(scenario, posterior.data.times[-1], data.times[-1], data=data)
    own = runner.for_purpose("held out", _RUNS_OF_LATER)
    options = replace(runner.options, replicates=own.replicates, seed=own.seed, checkpoint=None)
    future = Future(posterior, [scenario], horizon, options, "fit", reports=True)
    (runs,) = future.run(lambda paths: {"reported": np.asarray(paths.reported)})
    table = _for_reader(data, scenario, rows["cases"].to_numpy())
    yield table.assign(expected=runs["reported"].mean(axis=0), **bands(runs["reported"]))


def _result(
    chains: Chains, runner: Runner, counts: Floats, doubts: Sequence[str], notes: Sequence[str]
) -> FilterFit:
    posterior, table = chains.posterior, chains.convergence
    scenario = posterior.scenario
    estimates = marginals.of_parameters(chains) | marginals.of_r0(chains, runner.generator("R0"))
    predictions = _predictions(chains, counts)
    ranks = ranks_among(chains.predicted, counts, runner.generator("ranks"))
    worst = worst_miss(predictions)
    poor = lack_of_fit(chains, predictions, ranks, worst)
    warnings = (*doubts, *about_chains(chains), *filter(None, [poor]))
    typical, holds_drift = _typical_scenario(chains, estimates)
    sampling = Sampling(
        chains=chains.scores.shape[0],
        iterations=chains.scores.shape[1],
        particles=chains.particles,
        noise=math.sqrt(chains.noise),
        acceptance=chains.acceptance,
        refused=chains.refused,
        converged=chains.has_converged,
        approximate=isinstance(chains, Reweighted),
    )
    how = Sampled.chains(
        **{
            name: getattr(sampling, name) for name in ("chains", "iterations", "particles", "noise")
        },
        engine=runner.engine.name,
        r_hat=table["r_hat"].max(),
        draws=table["effective_draws"].min(),
        acceptance=100 * sampling.acceptance,
    )
    if isinstance(chains, Reweighted):
        work = {"filters": chains.filters, "particles": chains.particles}
        how = Sampled.reweighted(**work, engine=runner.engine.name, error=chains.errors.max())
    said = [
        "" if poor else worst.note,
        how,
        *notes,
        Sampled.no_r0() if len(scenario.places) > marginals.MOST_PLACES_FOR_R0 else "",
        scenario.model.vector_note if "r0_cycle" in estimates else "",
        "" if holds_drift else Sampled.no_scenario(),
        Sampled.conditional(),
    ]
    return FilterFit(
        scenario=typical,
        estimates=estimates,
        predictions=predictions,
        likelihood=", ".join(dict.fromkeys(x.distribution for x in scenario.observations)),
        log_likelihood=float(chains.log_likelihoods.mean()),
        dispersion=scenario.parameters.get(DISPERSION, 0.0),
        first_year=scenario.first_year,
        seed=runner.seed,
        notes=(*warnings, *filter(None, said)),
        warnings=warnings,
        worst_miss=worst,
        posterior=posterior,
        drift=_paths(chains),
        holds_drift=holds_drift,
        convergence=table,
        traces=_traces(chains),
        sampling=sampling,
        engine=runner.engine.name,
        method=runner.method,
    )


def _on_calendar(times: Any, scenario: Scenario) -> Any:
    """In years, if the scenario has a calendar. Otherwise they stay on the model's clock."""
    if scenario.first_year is None:
        return times
    return scenario.first_year + times / duration("1 year", scenario.model.time_unit)


def _for_reader(data: Data, scenario: Scenario, counts: Floats) -> pd.DataFrame:
    table = labelled(data, scenario)
    return table.drop(columns=["time", "count"]).assign(
        start=_on_calendar(table["start"], scenario),
        end=_on_calendar(table["time"], scenario),
        cases=counts,
        fitted=table["count"].notna(),
    )


def _predictions(chains: Chains, counts: Floats) -> pd.DataFrame:
    low, _median, high = np.quantile(chains.expected, LEVELS, axis=0)
    return _for_reader(chains.posterior.data, chains.posterior.scenario, counts).assign(
        expected=chains.expected.mean(axis=0),
        expected_low=low,
        expected_high=high,
        **bands(chains.predicted),
    )


def _paths(chains: Chains) -> pd.DataFrame:
    scenario, data = chains.posterior.scenario, chains.posterior.data
    labels = data.table.sort_values("start").drop_duplicates("time", keep="last")
    named = dict(zip(labels["time"], labels["period"].astype(str), strict=True))
    times, places = np.array(data.times), scenario.places.names
    periods = {
        "period": [named.get(time, "") for time in data.times[1:]],
        "start": _on_calendar(times[:-1], scenario),
        "end": _on_calendar(times[1:], scenario),
    }
    parts = [
        pd.DataFrame(
            {"name": name}
            | ({"place": places[at]} if places else {})
            | periods
            | dict(zip(("low", "median", "high"), np.quantile(path, LEVELS, axis=0), strict=True))
        )
        for name, paths in chains.paths.items()
        for at, path in enumerate(np.moveaxis(paths[:, 1:], -1, 0))
    ]
    columns = ["name", *periods, "low", "median", "high"]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def _traces(chains: Chains) -> pd.DataFrame:
    values = chains.priors.values(chains.scores)
    index = pd.MultiIndex.from_product(
        [range(1, size + 1) for size in chains.scores.shape[:2]], names=["chain", "iteration"]
    )
    columns = {name: values[name].ravel() for name in chains.priors.names}
    return pd.DataFrame(columns | {"log likelihood": chains.log_likelihoods.ravel()}, index)


def _typical_scenario(chains: Chains, estimates: Mapping[str, Marginal]) -> tuple[Scenario, bool]:
    """At the draw nearest to the medians, which together may fit far worse than any draw does.

    Also says whether it holds the paths of all that drifts.
    """
    posterior = chains.posterior
    columns = [posterior.values.to_numpy(), *(x.reshape(len(x), -1) for x in chains.paths.values())]
    offsets = (rankdata(x, axis=0) / (len(x) + 1) - 0.5 for x in columns)
    row = int(np.sum([(x**2).mean(axis=1) for x in offsets], axis=0).argmin())
    values = {str(name): float(x) for name, x in posterior.values.iloc[row].items()}
    scenario = posterior.scenario.with_values(**values)
    own = {n: x for n, x in estimates.items() if n in values and n in scenario.parameters}
    notes = {n: f"{x.about}; {FITTED}: {x.interval}".removeprefix("; ") for n, x in own.items()}
    ranges = {
        name: (x.low, x.high)
        for name, x in own.items()
        if x.low is not None and x.high is not None and x.low < x.high
    }
    scenario = replace(
        scenario,
        name=f"{scenario.name}-fitted",
        about=str(Sampled.typical(name=scenario.name)),
        until=max(scenario.until, posterior.data.times[-1]),
        parameter_notes=scenario.parameter_notes | notes,
        parameter_ranges=scenario.parameter_ranges | ranges,
    )
    if not chains.paths or scenario.places:
        return scenario, not chains.paths
    starts = posterior.data.times[:-1]
    tables = {
        name: tuple(zip(starts, path[row, 1:, 0].tolist(), strict=True))
        for name, path in chains.paths.items()
    }
    about = sentences(scenario.about, *(Sampled.typical_path(name=name) for name in tables))
    ranges = {name: x for name, x in scenario.parameter_ranges.items() if name not in tables}
    try:
        with_paths = replace(
            scenario.with_values(**{name: rows[0][1] for name, rows in tables.items()}),
            about=str(about),
            input_tables=scenario.input_tables | tables,
            parameter_ranges=FrozenDict(ranges),
        )
    except InputError:  # a table is only for a parameter that a rate uses
        return scenario, False
    return with_paths, True
