"""Fits a scenario to series of reported cases."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leishsim.ensemble.runner import (
    Options,
    Runner,
    exact_engine,
)
from leishsim.files.cases import Cases
from leishsim.inference.diagnostics import diagnostics, warnings_about
from leishsim.inference.incidence import Incidence
from leishsim.inference.inference import Inference
from leishsim.inference.lack_of_fit import Residuals
from leishsim.inference.likelihood import LIKELIHOODS, Likelihood
from leishsim.inference.observations import Observations, years_of
from leishsim.inference.population import size_of, sized
from leishsim.inference.prediction import is_too_large, poisson_bands, predictive_bands
from leishsim.inference.result import Fit, Fitted
from leishsim.inference.search import Search
from leishsim.inference.sources import series_in
from leishsim.inference.unknowns import Limits, Unknowns, named_once, usual_unknowns
from leishsim.messages import listed
from leishsim.model.errors import InputError, require_known, whole_number
from leishsim.model.frozen import FrozenDict
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario


def fit(
    scenario: Scenario,
    cases: Mapping[str, Cases | pd.DataFrame] | str | os.PathLike[str],
    *,
    estimate: Sequence[str] | Mapping[str, Limits | None] | None = None,
    population: int | Mapping[str, int] | None = None,
    likelihood: str = "negative-binomial",
    through: int | None = None,
    starts: int = 8,
    replicates: int = 200,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate parameters, initial counts and reporting fractions by maximum likelihood.

    Args:
        cases: A table whose headers say whose cases each column holds. Or a result of `read_cases`
            for each host population (its new infections are fitted) or event (its count is).
        estimate: Names of parameters, of compartments, or such as "reporting_dog"; in a mapping,
            each with None or the limits to search within. By default, each observed population's
            rate of infection.
        population: How many people the place has, or one population's size, as in {"dog": 28000}.
            The whole scenario is scaled to it, and the fitted scenario keeps that size.
        likelihood: "negative-binomial", or "poisson" if the counts have no noise but chance.
        through: The last year to fit. Later counts are predicted.
        starts: How many points to search from.
        replicates: The stochastic runs behind the predictive bands.
    """
    require_known(likelihood, LIKELIHOODS, "likelihood")
    whole_number(starts, "starts", least=1)
    options = Options(exact_engine(scenario), replicates, seed, workers=workers, progress=progress)
    runner = Runner.of(options)
    seed = runner.seed
    sized_by = None
    if population is not None:
        scenario, sized_by = sized(scenario, population)
    given = series_in(cases, scenario) if isinstance(cases, str | os.PathLike) else cases
    if not given:
        raise InputError("there is no series to fit.", "cases")
    data = Observations.of(
        scenario, {n: x.series() if isinstance(x, Cases) else x for n, x in given.items()}, through
    )
    names = [estimate] if isinstance(estimate, str) else estimate or usual_unknowns(data)
    limits = names if isinstance(names, Mapping) else dict.fromkeys(named_once(names))
    unknowns = Unknowns(data, limits)
    incidence, fitted = Incidence(data, unknowns), data.table["fitted"].to_numpy(bool)
    law = Likelihood(data.table["cases"].to_numpy(float)[fitted], likelihood == "poisson")
    if not law.is_poisson and len(law.counts) <= len(unknowns.each):
        raise InputError(
            f"{len(law.counts)} counts cannot give {len(unknowns.each)} estimates and a dispersion "
            "too. Estimate fewer, or use `--likelihood poisson`."
        )
    search = Search(lambda point: incidence(point)[fitted], law, unknowns)
    found = Inference(search, search.starts(starts, np.random.default_rng([seed, 0])), progress)
    best, estimates = found.best, found.estimates
    final = _fitted_scenario(data, unknowns.scenario_at(best.point), estimates)
    residuals = Residuals(data, search.means(best.point), len(unknowns.each))
    warnings = warnings_about(found, residuals, sized_by)
    read = {name: x for name, x in given.items() if isinstance(x, Cases)}
    notes = [f"{name}: {note}" for name, x in read.items() for note in x.notes]
    if not residuals.is_poor:
        notes.append(f"The worst miss is {residuals.worst}.")
    if sized_by:
        sizes = (f"{size_of(final, name):,.0f} in '{name}'" for name in final.model.populations)
        notes.append(
            f"The scenario was scaled by {final.scale:.4g} to the size given for '{sized_by}'. It "
            f"has {listed(sizes)}."
        )
    if is_too_large(data, final, replicates):
        bands = poisson_bands(incidence(best.point), best.dispersion, seed)
        notes.append(
            "The place is too large to simulate so many times. The predictive band is drawn around "
            "the ODE's counts, and leaves out chance in the course of the epidemic. For the same "
            "reason, use `--engine ode` with the fitted scenario."
        )
    else:
        bands = predictive_bands(data, final, best.dispersion, runner)
    predictions = pd.concat([data.table.assign(expected=incidence(best.point)), bands], axis=1)
    return Fit(
        scenario=final,
        estimates=estimates,
        predictions=predictions,
        profiles=pd.DataFrame(
            [
                (name, math.exp(x), rise)
                for name, each in found.profiles.items()
                for x, rise in each.points
            ],
            columns=["name", "value", "rise"],
        ),
        cutoff=found.cutoff,
        likelihood=likelihood,
        log_likelihood=-best.misfit / 2,
        dispersion=best.dispersion,
        first_year=data.first_year,
        seed=seed,
        notes=(*warnings, *notes, *diagnostics(found)),
        warnings=tuple(warnings),
        worst_miss=residuals.worst,
        understood={name: x.understood for name, x in read.items()},
    )


def _fitted_scenario(
    data: Observations, best: Scenario, estimates: Mapping[str, Fitted]
) -> Scenario:
    """Its notes say what was fitted, and its ranges are the intervals, for `sensitivity`."""
    own = {name: found for name, found in estimates.items() if name in best.parameters}
    intervals = {
        name: (x.low, x.high) for name, x in own.items() if x.low and x.high and x.low < x.high
    }
    last_year = int(years_of(data.table[data.table["fitted"]]).max())
    notes = {
        **best.parameter_notes,
        **{n: f"{x.about}; {FITTED}: {x.interval}".removeprefix("; ") for n, x in own.items()},
    }
    return replace(
        best,
        name=f"{best.name}-fitted",
        about=f"{best.name}, fitted to the cases of {data.first_year} to {last_year}. "
        f"Time 0 is the start of {data.first_year}.",
        until=max(best.until, data.on_grid(best).until),
        parameter_notes=FrozenDict(notes),
        parameter_ranges=best.parameter_ranges | intervals,
    )
