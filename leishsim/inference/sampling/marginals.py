"""Each free value's interval from the chains, beside its prior's, and those of R0."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from leishsim.analysis import reproduction_numbers
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import Prior, Priors
from leishsim.inference.result import Fitted
from leishsim.inference.sampling.chains import Chains
from leishsim.messages import N_, _
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

LEVELS = (0.025, 0.5, 0.975)
MOST_PLACES_FOR_R0 = 30
# The data have told something if the scores, which start as standard normal, end narrower or
# further off than this. A weaker posterior is close to its prior on any scale.
_NARROWER, _FURTHER = 0.7, 1.0
_NEGLIGIBLE = 0.01  # a change in the logarithm of R0
_R0_DRAWS, _R0_DRAWS_IF_SLOW = 400, 100
_R0_MEANINGS = {
    "r0": N_("R0 for one generation of infection"),
    "r0_cycle": N_("R0 from host to host"),
}


@dataclass(frozen=True)
class Marginal(Fitted):
    """A posterior median and its central 95 % interval, with the prior's interval.

    It is `informed` if the data have clearly narrowed or moved it.
    """

    source: Literal["estimated", "range", "assumed"] = "estimated"
    prior: str = ""
    prior_low: float | None = None
    prior_high: float | None = None
    informed: bool = False

    @property
    def identified(self) -> bool:
        return self.source == "estimated" and self.informed


def of_parameters(chains: Chains) -> dict[str, Marginal]:
    each = zip(chains.priors.each, np.moveaxis(chains.scores, -1, 0), strict=True)
    return {prior.name: _marginal(prior, x, chains.priors.base) for prior, x in each}


def _marginal(prior: Prior, scores: Floats, scenario: Scenario) -> Marginal:
    low, median, high = prior.value(np.quantile(scores, LEVELS)).tolist()
    prior_low, _median, prior_high = prior.value(ndtri(LEVELS)).tolist()
    if prior.name in scenario.compartments:
        label = scenario.model.labels.get(prior.name, scenario.model.label(prior.name))
        about = str(_("initial count before scaling: {label}", label=label))
    else:  # a note gives the meaning first, and its source after a semicolon
        about = scenario.parameter_notes.get(prior.name, "").partition(FITTED)[0].partition(";")[0]
    return Marginal(
        median,
        low,
        high,
        about.strip(),
        source="estimated" if prior.role == "estimated" else "range",
        prior=prior.description,
        prior_low=prior_low,
        prior_high=prior_high,
        informed=_is_informed(scores),
    )


def _is_informed(scores: Floats) -> bool:
    return bool(scores.std() < _NARROWER or abs(scores.mean()) > _FURTHER)


def of_r0(chains: Chains, generator: np.random.Generator) -> dict[str, Marginal]:
    """With a drift, at its last value. Empty if any draw has no R0."""
    priors, posterior = chains.priors, chains.posterior
    scenario = posterior.scenario
    if len(scenario.places) > MOST_PLACES_FOR_R0 or not np.isfinite(_r0(scenario, {})).any():
        return {}
    movers = _movers(priors, posterior)
    count = _R0_DRAWS_IF_SLOW if scenario.places or scenario.varies_in_time else _R0_DRAWS
    if not movers:
        draws = before = _r0(scenario, {})[None]
    elif len(movers) == 1 and not movers & posterior.drifted.keys():
        (at,) = map(priors.names.index, movers)
        own_scores = chains.scores[..., at].ravel(), ndtri(np.linspace(0, 1, count + 2)[1:-1])
        draws, before = (_r0_along(scenario, priors.each[at], x) for x in own_scores)
    else:
        rows = np.linspace(0, len(posterior) - 1, min(count, len(posterior))).round().astype(int)
        values = {name: x.to_numpy()[rows] for name, x in posterior.values.items()}
        last = {name: x[rows] for name, x in posterior.drifted.items()}
        draws = _r0_by_draw(scenario, {str(name): x for name, x in values.items()}, last)
        before = _r0_by_draw(scenario, *_from_priors(priors, posterior, count // 2, generator))
    estimated = {x.name for x in priors.each if x.role == "estimated"} | posterior.drifted.keys()
    found = {}
    for at, (name, meaning) in enumerate(_R0_MEANINGS.items()):
        own, prior = draws[:, at], np.sort(before[np.isfinite(before[:, at]), at])
        if name in priors.names or not (np.isfinite(own).all() and len(prior)):
            continue
        low, median, high = np.quantile(own, LEVELS).tolist()
        if not movers:
            found[name] = Marginal(median, None, None, _(meaning), assumed=True, source="assumed")
            continue
        prior_low, _median, prior_high = np.quantile(prior, LEVELS).tolist()
        shares: Floats = (np.searchsorted(prior, own) + 0.5) / (len(prior) + 1)
        found[name] = Marginal(
            median,
            low,
            high,
            _(meaning),
            source="estimated" if movers & estimated else "range",
            prior=_("follows from the others"),
            prior_low=prior_low,
            prior_high=prior_high,
            informed=_is_informed(ndtri(shares)),
        )
    return found


def _r0(scenario: Scenario, values: Mapping[str, float]) -> Floats:
    try:
        return np.array(reproduction_numbers(scenario.with_values(**values)), float)
    except InputError:
        return np.full(2, math.nan)


def _r0_along(scenario: Scenario, prior: Prior, scores: Floats) -> Floats:
    """Where one value alone moves R0, a few of its quantiles give all the draws."""
    knots = np.quantile(scores, [0, 0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975, 1])
    found = np.array([_r0(scenario, {prior.name: x}) for x in prior.value(knots).tolist()])
    return np.column_stack([np.interp(scores, knots, each) for each in found.T])


def _r0_by_draw(
    scenario: Scenario, values: Mapping[str, Floats], drifted: Mapping[str, Floats]
) -> Floats:
    """`drifted` is by draw and place."""
    prefixes: Sequence[str] = [f"{x}." for x in scenario.places.names] or [""]
    columns = dict(values) | {
        prefix + name: last[:, at]
        for name, last in drifted.items()
        for at, prefix in enumerate(prefixes)
    }
    # A chain that stays where it is repeats its draw.
    rows, positions = np.unique(
        np.column_stack(list(columns.values())), axis=0, return_inverse=True
    )
    found = [_r0(scenario, dict(zip(columns, row.tolist(), strict=True))) for row in rows]
    return np.array(found)[positions.ravel()]


def _from_priors(
    priors: Priors, posterior: Posterior, count: int, generator: np.random.Generator
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Values, and the drifts' last values, with no data."""
    values = priors.values(generator.standard_normal((count, len(priors))))
    scenario, drifted = posterior.scenario, {}
    years = posterior.data.times[-1] / duration("1 year", scenario.model.time_unit)
    given = {name: np.asarray(x) for name, x in scenario.parameters.items()} | values
    inputs = {name: x.reshape(-1, 1, 1) for name, x in given.items()}
    for drift in posterior.drifts:
        start = np.broadcast_to(inputs[drift.name], (count, 1, len(scenario.places) or 1))
        bounds = scenario.parameter_bounds.get(drift.name, (0, math.inf))
        last = drift.moved(start, inputs, years, generator, is_first=True)
        drifted[drift.name] = last[:, 0].clip(*bounds)
    return values, drifted


def _movers(priors: Priors, posterior: Posterior) -> set[str]:
    """The free values that change R0 by more than 1 %, over their own 95 % intervals."""
    scenario, movers = posterior.scenario, set()
    draws = {name: posterior.values[name].to_numpy() for name in priors.names}
    for name, values in (draws | posterior.drifted).items():
        low, median, high = np.quantile(values, LEVELS).tolist()
        # An interval that the data have made narrow must not hide a value that matters.
        tried = (low, high, 0.6 * median) if name in scenario.parameters else (low, high)
        places = scenario.places.names if name in posterior.drifted else ()
        keys = [f"{place}.{name}" for place in places] or [name]
        found = np.array([_r0(scenario, dict.fromkeys(keys, value))[0] for value in tried])
        known = found[np.isfinite(found)]
        if len(known) < 2 or known.max() > (1 + _NEGLIGIBLE) * known.min():
            movers.add(name)
    return movers
