"""Reasons not to trust a fit by particle MCMC: its chains, its limits and its misses."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

from leishsim.inference.parameters import rate_behind
from leishsim.inference.priors import DISPERSION, Prior
from leishsim.inference.result import Miss
from leishsim.inference.sampling.chains import ENOUGH_DRAWS, HIGHEST_R_HAT, Chains
from leishsim.inference.sampling.reweighting import Reweighted
from leishsim.messages import listed, sentences
from leishsim.messages.fit import LackOfFit, limits_option
from leishsim.messages.sampling import SamplingWarning
from leishsim.model.frozen import Floats
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario

_NOISY = 1.7  # a standard deviation of the log-likelihood, past which chains stick
_FEW_MOVES = 0.25
_FAR = 2.5  # standard deviations of a log-normal prior
_FAR_COUNTS = 0.01  # among very many counts with long tails, a few are far out by chance
_SIGNIFICANT = 0.005  # for each of the checks of the misses


def about_chains(chains: Chains) -> Iterator[str]:
    table, (count, iterations, _size) = chains.convergence, chains.scores.shape
    if isinstance(chains, Reweighted):
        if not chains.has_converged:
            yield SamplingWarning.not_settled(particles=chains.particles)
        yield from (SamplingWarning.met_bound(name=name) for name in chains.bounded)
    elif not chains.has_converged:
        advice = SamplingWarning.more_iterations(iterations=iterations)
        if (noise := math.sqrt(chains.noise)) > _NOISY:
            advice = SamplingWarning.more_particles(noise=noise, particles=chains.particles)
        elif chains.acceptance < _FEW_MOVES:  # the noise may be larger away from the centre
            percent = 100 * chains.acceptance
            advice = SamplingWarning.few_moves(percent=percent, particles=chains.particles)
        problem = SamplingWarning.not_mixed(
            r_hat=table["r_hat"].max(),
            highest=HIGHEST_R_HAT,
            name=table["effective_draws"].idxmin(),
            draws=table["effective_draws"].min(),
            enough=ENOUGH_DRAWS,
        )
        yield sentences(problem, advice)
    base = chains.priors.base
    for at, prior in enumerate(chains.priors.each):
        yield from _about_limits(prior, chains.scores[..., at], base)
    if chains.refused:
        percent = 100 * chains.refused / (count * iterations)
        yield SamplingWarning.refused(percent=percent, reason=chains.refusal)
    if again := [
        x.name
        for x in chains.priors.each
        if FITTED in base.parameter_notes.get(x.name, "")
        and base.parameter_ranges.get(x.name) == (x.low, x.high)
    ]:
        yield SamplingWarning.used_twice(names=listed(again))


def _about_limits(prior: Prior, scores: Floats, scenario: Scenario) -> Iterator[str]:
    """A bound that a value truly cannot pass, such as 1 for a share, is no cause for a warning."""
    option = limits_option(prior.name)
    if prior.spread is not None:
        value = float(np.median(prior.value(scores)))
        # Next to no overdispersion is a finding, and no conflict with the prior.
        is_harmless = prior.name == DISPERSION and value < prior.guess
        if abs(math.log(value / prior.guess)) > _FAR * prior.spread and not is_harmless:
            yield SamplingWarning.far_from_guess(
                name=prior.name, value=value, guess=prior.guess, option=option
            )
        return
    bounds = scenario.parameter_bounds.get(prior.name, ())
    for limit, side in ((prior.low, 1), (prior.high, -1)):
        # As shares of the prior, from the limit. Draws that merely lie near it leave a gap.
        nearest, middle = ndtr(np.quantile(side * scores, [0.025, 0.5]))
        if middle < 0.1 and nearest < 0.15 * middle and limit not in (0, *bounds):
            yield SamplingWarning.at_limit(name=prior.name, limit=limit, option=option)


def worst_miss(predictions: pd.DataFrame) -> Miss:
    """The count that is furthest from its prediction, for the width of its band."""
    rows = predictions[predictions["fitted"]]
    roots = rows[["cases", "low", "median", "high"]] ** 0.5
    misses = (roots["cases"] - roots["median"]).abs() / (roots["high"] - roots["low"] + 1)
    row = rows.iloc[int(misses.argmax())]
    period = f"{row['period']} ({row['place']})" if "place" in row else str(row["period"])
    return Miss(row["series"], period, float(row["median"]), int(row["cases"]))


def ranks_among(predicted: Floats, counts: Floats, generator: np.random.Generator) -> Floats:
    """Where each count falls among its predictions, from 0 to 1. Ties are broken at random.

    If the model is right, the ranks of predictions one step ahead are uniform and independent.
    """
    below, equal = (predicted < counts).sum(axis=0), (predicted == counts).sum(axis=0)
    return np.asarray((below + generator.random(len(counts)) * (equal + 1)) / (len(predicted) + 1))


def lack_of_fit(chains: Chains, predictions: pd.DataFrame, ranks: Floats, worst: Miss) -> str:
    """Empty unless the predictions one step ahead miss by more than chance would."""
    rows = predictions.assign(rank=ranks)[predictions["fitted"]]
    if not (evidence := next(_evidence(rows), "")):
        return ""
    scenario, advice = chains.posterior.scenario, SamplingWarning.try_more()
    events = next(x.events for x in scenario.observations if x.name == worst.series)
    if (rate := rate_behind(scenario, events)) and not chains.posterior.drifts:
        advice = SamplingWarning.try_drift(name=rate)
    return sentences(LackOfFit.poor(), worst.note, evidence, advice)


def _evidence(rows: pd.DataFrame) -> Iterator[str]:
    groups = rows.groupby("series", sort=False)
    level = _SIGNIFICANT / len(groups)
    for series, own in groups:
        if own["end"].nunique() > 3 and stats.kendalltau(own["end"], own["rank"]).pvalue < level:
            yield SamplingWarning.trend(series=series)
        if 2 * ndtr(-abs(ndtri(own["rank"]).sum()) / math.sqrt(len(own))) < level:
            yield SamplingWarning.one_side(series=series)
    outside = int((~rows["cases"].between(rows["low"], rows["high"])).sum())
    if stats.binom.sf(outside - 1, len(rows), 0.05) < _SIGNIFICANT:
        yield SamplingWarning.outside(outside=outside, counts=len(rows))
    # Ranks cannot tell how far beyond all the draws a count is, but the band's width can.
    reach = 1.5 * (np.sqrt(rows["high"]) - np.sqrt(rows["low"])).clip(lower=1.5)
    if (np.abs(np.sqrt(rows["cases"]) - np.sqrt(rows["median"])) > reach).mean() > _FAR_COUNTS:
        yield SamplingWarning.outlier()
