"""The default fit: the ODE's maximum likelihood, with profiles, warnings and predictive bands."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from leishsim.ensemble.runner import AUTO, Runner
from leishsim.files.cases import Cases
from leishsim.inference.case_series import years_of
from leishsim.inference.observed import Observed
from leishsim.inference.ode.diagnostics import Residuals, diagnostics, warnings_about
from leishsim.inference.ode.posterior import posterior_of
from leishsim.inference.ode.prediction import (
    Reports,
    bands_around_ode,
    is_too_large,
    predictive_bands,
)
from leishsim.inference.ode.profiles import Inference
from leishsim.inference.ode.search import Search
from leishsim.inference.parameters import Limits
from leishsim.inference.population import Sized
from leishsim.inference.result import Fit, Fitted
from leishsim.messages import N_, _, listed, sentences
from leishsim.messages.fit import Diagnostic
from leishsim.model.errors import InputError
from leishsim.model.frozen import FrozenDict
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario


def best_values(
    observed: Observed,
    estimate: Mapping[str, Limits | None],
    *,
    is_poisson: bool = False,
    starts: int = 1,
    seed: int = 0,
) -> dict[str, float]:
    """The ODE's best point alone, as a start for another method. Empty if the ODE gives none."""
    if observed.scenario.places or not estimate:
        return {}
    try:
        search = Search(observed, estimate, is_poisson=is_poisson)
    except InputError:
        return {}
    optima = map(search.optimum, search.starts(starts, np.random.default_rng([seed, 0])))
    best = min(optima, key=lambda optimum: optimum.deviance)
    return search.free.values(best.point) if math.isfinite(best.deviance) else {}


def fit_by_ode(
    observed: Observed,
    estimate: Mapping[str, Limits | None],
    runner: Runner,
    *,
    likelihood: str,
    starts: int,
    may_take_steps: bool,
    size: Sized,
    read: Mapping[str, Cases],
) -> Fit:
    """`runner` is for the bands."""
    search, seed = Search(observed, estimate, is_poisson=likelihood == "poisson"), runner.seed
    counts, estimated = len(observed.counts), len(estimate)
    if not search.likelihood.is_poisson and counts <= estimated:
        raise InputError(
            _(
                "{counts} counts cannot give {estimated} estimates and a dispersion too. "
                "Estimate fewer, or use `--likelihood poisson`.",
                counts=counts,
                estimated=estimated,
            )
        )
    points = search.starts(starts, np.random.default_rng([seed, 0]))
    found = Inference(search, points, runner.options.progress)
    best, estimates = found.best, found.estimates
    fitted = search.free.scenario_at(best.point)
    residuals = Residuals.at(search, best.point)
    warnings = warnings_about(found, residuals, size.name)
    notes = [sentences(f"{name}:", note) for name, x in read.items() for note in x.notes]
    if not residuals.is_poor:
        notes.append(residuals.worst.note)
    notes += size.notes
    expected = search.expectation(search.free.values(best.point))[0]
    reports = Reports(observed, fitted)
    too_large = may_take_steps and is_too_large(reports.scenario, runner.replicates)
    if too_large and fitted.traits:
        bands = bands_around_ode(observed, fitted, best.dispersion, seed)
        notes.append(Diagnostic.too_large())
    else:
        if too_large:
            runner = Runner.of(replace(runner.options, engine=AUTO, seed=seed))
        runner = runner.prepared([reports.scenario])
        bands = predictive_bands(reports, best.dispersion, runner)
        notes += runner.method.notes(fitted.model.time_unit)
    tried = [
        (n, math.exp(x), statistic)
        for n, each in found.profiles.items()
        for x, statistic in each.points
    ]
    return Fit(
        scenario=_described(observed, fitted, estimates),
        estimates=estimates,
        predictions=pd.concat([observed.for_reader().assign(expected=expected), bands], axis=1),
        profiles=pd.DataFrame(tried, columns=["name", "value", "rise"]),
        cutoff=found.cutoff,
        likelihood=likelihood if observed.shares_dispersion else "observations",
        log_likelihood=-best.deviance / 2,
        dispersion=best.dispersion,
        first_year=fitted.first_year,
        seed=seed,
        notes=(*warnings, *notes, *diagnostics(found)),
        warnings=tuple(warnings),
        worst_miss=residuals.worst,
        understood={name: x.understood for name, x in read.items()},
        draw_posterior=partial(
            posterior_of, observed, dict(estimate), best, search.likelihood.is_poisson, seed
        ),
    )


def _described(observed: Observed, best: Scenario, estimates: Mapping[str, Fitted]) -> Scenario:
    """Its notes say what was fitted, and its ranges are the intervals, for `sensitivity`.

    It keeps nothing that was added for tables of cases, so that it can be fitted to other tables.
    """
    own = {name: found for name, found in estimates.items() if name in best.parameters}
    intervals = {
        name: (x.low, x.high) for name, x in own.items() if x.low and x.high and x.low < x.high
    }
    notes = {
        **best.parameter_notes,
        **{n: f"{x.about}; {FITTED}: {x.interval}".removeprefix("; ") for n, x in own.items()},
    }
    about = N_("{name}, fitted to the cases of {first} to {last}. Time 0 is the start of {first}.")
    if not observed.added:
        about = N_("{name}, fitted to {counts} counts of {series}.")
    last = int(years_of(observed.table[observed.is_fitted]).max()) if observed.added else None
    data = {"counts": len(observed.counts), "series": listed(observed.names)}
    return replace(
        best,
        name=f"{best.name}-fitted",
        about=str(_(about, name=best.name, first=best.first_year, last=last, **data)),
        until=max(best.until, observed.data.times[-1]),
        parameter_notes=FrozenDict(notes),
        parameter_ranges=best.parameter_ranges | intervals,
        observations=tuple(x for x in best.observations if x.name not in observed.added),
        first_year=observed.stated_year,
    )
