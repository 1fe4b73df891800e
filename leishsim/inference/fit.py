"""Fits a scenario to reported cases, or to other observations."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, ParamSpec

import pandas as pd

from leishsim.engine.interface import Engine
from leishsim.ensemble.runner import AUTO, Folder, Options, Runner, exact_engine
from leishsim.files.cases import Cases
from leishsim.inference.case_series import series_in
from leishsim.inference.drift import Drift
from leishsim.inference.observed import Observed
from leishsim.inference.ode.fit import fit_by_ode
from leishsim.inference.ode.search import LIKELIHOODS
from leishsim.inference.parameters import Limits, named_once, usual_parameters
from leishsim.inference.population import Population, sized
from leishsim.inference.posterior import Posterior
from leishsim.inference.request import Request
from leishsim.inference.result import Fit
from leishsim.inference.sampling.fit import USUAL_RUNS, Sampler, fit_by_filter
from leishsim.inference.sampling.result import FilterFit
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known, whole_number
from leishsim.model.scenario import Scenario

METHODS = ("ode", "filter")
Arguments = ParamSpec("Arguments")


def _remembers_request(fit: Callable[Arguments, Fit]) -> Callable[Arguments, Fit]:
    """Give the posterior its `Request`. Options are read from the call, so none is forgotten."""

    @wraps(fit)
    def remembering(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Fit:
        found = fit(*arguments, **keywords)
        call = inspect.signature(fit).bind(*arguments, **keywords)
        call.apply_defaults()
        request = Request.of(call.arguments)
        if isinstance(found, FilterFit):
            return replace(found, posterior=replace(found.posterior, request=request))
        return replace(found, draw_posterior=partial(_posterior_with, found, request))

    return remembering


def _posterior_with(found: Fit, request: Request) -> Posterior:
    return replace(found.posterior, request=request)


@_remembers_request
def fit(
    scenario: Scenario,
    cases: Mapping[str, Cases | pd.DataFrame] | str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | pd.DataFrame | None = None,
    method: str = "ode",
    estimate: Sequence[str] | Mapping[str, Limits | None] | None = None,
    population: Population | None = None,
    likelihood: str = "negative-binomial",
    through: int | None = None,
    starts: int = 8,
    replicates: int = 200,
    drift: str | Sequence[str] = (),
    particles: int | None = None,
    iterations: int | None = None,
    blocks: str | None = None,
    use_ranges: bool = True,
    engine: str | Engine | None = None,
    step: float | str | None = None,
    scheme: str | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate parameters, initial counts and reporting fractions from counts.

    Args:
        scenario: The model. Its values are the first guesses, and stay for what is not estimated.
        cases: A table whose headers say whose cases each column holds. Or a result of `read_cases`
            for each host population (its new infections are fitted) or event (its count is).
        data: In place of `cases`, a file or a frame with `time`, perhaps `place`, and a column for
            each of the scenario's observations.
        method: "ode" finds the ODE's maximum likelihood. "filter" samples the stochastic model's
            posterior by particle MCMC, and suits small places and rates that change.
        estimate: Names of parameters, of compartments, or such as "reporting_dog"; in a mapping,
            each with None or the limits to search within. By default, each observed population's
            rate of infection.
        population: How many people the place has, or one population's size, as in {"dog": 28000}.
            The whole scenario is scaled to it, and the fitted scenario keeps that size. In place of
            a number, give a table of populations, or what `read_cases` picked from one.
        likelihood: "negative-binomial", or "poisson" if the counts are not overdispersed.
        through: The last year to fit. Later counts are predicted.
        starts: How many points to search from.
        replicates: The stochastic runs behind the predictive bands.
        drift: With "filter", parameters that change at random from each period to the next.
        particles: With "filter", how many each filter has. By default, as many as the chains need.
        iterations: With "filter", the length of each chain. By default, until they have mixed.
            Without it, a fit of drifts alone in 20 or more places is approximate, and far faster.
        blocks: With "filter" and places, "each" or "one", as in `likelihood`.
        use_ranges: With "filter", whether the other parameters that have a `range` vary within it.
        engine: A stochastic engine for those runs or for the particles, as in `simulate`. By
            default they are exact, unless the place is too large for that.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        max_events: The events after which a run is stopped.
        seed: Makes the result repeatable. Without it one is drawn, and kept in the result.
        workers: How many cores to use; all by default.
        checkpoint: With "filter", a folder that keeps finished work, so that the call can go on.
        progress: Whether to show progress bars.

    Returns:
        The estimates with 95 % profile-likelihood intervals, the fitted scenario, its predictions,
        and warnings to read before using them. With "filter" it is a `FilterFit`, whose intervals
        are the posterior's.

    Raises:
        InputError: If a series or name is not the scenario's, there are too few counts, or the ODE
            cannot be solved from any start.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series([2020, 2021, 2022])
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> found = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> list(found.estimates)
        ['to_dog', 'r0', 'r0_cycle']
    """
    require_known(method, METHODS, _("method"), "--method")
    require_known(likelihood, LIKELIHOODS, _("likelihood"))
    whole_number(starts, "starts", least=1)
    if (cases is None) == (data is None):
        raise InputError(_("give either `--data` or `--cases`."))
    how: dict[str, Any] = {"workers": workers, "progress": progress, "step": step, "scheme": scheme}
    how["max_events"] = max_events
    drifting = (drift,) if isinstance(drift, str) else tuple(drift)
    sampler = Sampler(drifting, particles, iterations, blocks, use_ranges)
    if method == "ode":
        sampler.require_unused()
        if scenario.places:
            cause = _(
                "the ODE's fit knows only one well-mixed place. Use `--method filter`, or fit each "
                "place's counts by themselves."
            )
            raise InputError(cause, "places")
    given = series_in(cases, scenario) if isinstance(cases, str | os.PathLike) else cases or {}
    size = sized(scenario, population, given or None)
    scenario = size.scenario
    if data is None:
        counts = Observed.of_cases(scenario, given, through)
    else:
        counts = Observed.of_data(scenario, data, through)
    names = [estimate] if isinstance(estimate, str) else estimate
    of_drifts = [
        x for name in drifting for x in (name, *Drift(name).options_in(scenario.parameters))
    ]
    names = names or of_drifts or usual_parameters(counts)
    free = names if isinstance(names, Mapping) else dict.fromkeys(named_once(names))
    if method == "filter":
        usual = "leap" if step is not None or scheme else AUTO
        return fit_by_filter(
            scenario,
            counts,
            free,
            sampler,
            Options(engine or usual, USUAL_RUNS, seed, checkpoint=checkpoint, **how),
            is_poisson=likelihood == "poisson",
            through=through,
            size=size,
            read=given,
        )
    runner = Runner.of(Options(engine or exact_engine(scenario), replicates, seed, **how))
    if not runner.engine.stochastic:
        raise InputError(_("the predictive bands need a stochastic engine."), "--engine")
    return fit_by_ode(
        counts,
        free,
        runner,
        likelihood=likelihood,
        starts=starts,
        may_take_steps=engine is None,
        size=size,
        read={name: x for name, x in given.items() if isinstance(x, Cases)},
    )
