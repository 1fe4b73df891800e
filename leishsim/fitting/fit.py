"""Fits a scenario to series of reported cases."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leishsim.files.cases import Cases
from leishsim.fitting.cautions import cautions
from leishsim.fitting.incidence import Incidence
from leishsim.fitting.inference import Inference
from leishsim.fitting.likelihood import LIKELIHOODS, Likelihood
from leishsim.fitting.observations import Observations, years_of
from leishsim.fitting.prediction import predictive_bands
from leishsim.fitting.result import Fit, Fitted
from leishsim.fitting.search import Search
from leishsim.fitting.sources import series_in
from leishsim.fitting.unknowns import Limits, Unknowns, usual_unknowns
from leishsim.model.errors import InputError, require_known
from leishsim.model.frozen import FrozenDict
from leishsim.model.numbers import whole_number
from leishsim.model.scenario import Scenario
from leishsim.parallel.resources import prepare


def fit(
    scenario: Scenario,
    cases: Mapping[str, Cases | pd.DataFrame] | str | os.PathLike[str],
    *,
    estimate: Sequence[str] | Mapping[str, Limits | None] | None = None,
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
        likelihood: "negative-binomial", or "poisson" if the counts have no noise but chance.
        through: The last year to fit. Later counts are predicted.
        starts: How many points to search from.
        replicates: The stochastic runs behind the predictive bands.
    """
    require_known(likelihood, LIKELIHOODS, "likelihood")
    whole_number(starts, "starts", least=1)
    whole_number(replicates, "replicates", least=1)
    seed, resources = prepare(
        {}, seed=seed, workers=workers, scheduler=None, checkpoint=None, progress=progress
    )
    given = series_in(cases, scenario) if isinstance(cases, str | os.PathLike) else cases
    if not given:
        raise InputError("there is no series to fit.", "cases")
    data = Observations.of(
        scenario, {n: x.series() if isinstance(x, Cases) else x for n, x in given.items()}, through
    )
    names = [estimate] if isinstance(estimate, str) else estimate or usual_unknowns(data)
    unknowns = Unknowns(data, names if isinstance(names, Mapping) else dict.fromkeys(names))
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
    bands = predictive_bands(data, final, best.dispersion, replicates, seed, resources)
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
        notes=(
            *(
                f"{name}: {note}"
                for name, x in given.items()
                if isinstance(x, Cases)
                for note in x.notes
            ),
            *cautions(found),
        ),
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
        **{name: f"fitted; 95 % interval: {x.interval}" for name, x in own.items()},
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
