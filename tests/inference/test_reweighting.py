"""The fit of many places by reweighted paths, against a posterior that is computed on a grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import leishsim as ls
from leishsim.ensemble.runner import Options, Runner
from leishsim.inference.drift import Drift
from leishsim.inference.filter import ParticleFilter
from leishsim.inference.priors import Priors
from leishsim.inference.sampling.reweighting import suits
from leishsim.inference.sources import data_from
from tests.models import scenario

PLACES, YEARS, PULL, SPREAD = 30, 4, 0.3, 1.0


def state(rate="x", initial="0", first=""):
    rows = ", ".join(f'{{ name = "p{at}"{"" if at else first} }}' for at in range(PLACES))
    return scenario(
        f"""time_unit = "year"
        until = 1
        populations = {{ dog = ["X"] }}
        initial = {{ X = "{initial}" }}
        parameters = {{ x = 100, x_drift = 0.3, x_pull = {PULL}, x_spread = {SPREAD}, p = 0.02 }}
        transitions = [{{ name = "y", to = "X", rate = "{rate}" }}]
        observations = [{{ name = "y", event = "y", distribution = "binomial", reporting = "p" }}]
        places.rows = [{rows}]"""
    )


def yearly_step(sd):
    return np.exp(-PULL), sd * np.sqrt((1 - np.exp(-2 * PULL)) / (2 * PULL))


def table():
    generator, (kept, sd), rows = np.random.default_rng(1), yearly_step(0.7), []
    logs = generator.normal(0, SPREAD, PLACES)
    for year in range(1, YEARS + 1):
        logs = generator.normal(kept * logs, sd)
        rows += [(year, f"p{at}", n) for at, n in enumerate(generator.poisson(4 * np.exp(logs)))]
    return pd.DataFrame(rows, columns=["time", "place", "y"])


def filtered_on_a_grid(counts, level, drift):
    """The log-likelihood, and each place's mean logarithm of x in the last year."""
    grid, (kept, sd), total = np.linspace(0, 11, 160), yearly_step(drift), 0
    moves = softmax(-(((grid - level - kept * (grid[:, None] - level)) / sd) ** 2) / 2, axis=1)
    weights = softmax(-(((grid - level) / SPREAD) ** 2) / 2)
    for own in counts:
        weights = weights @ moves * stats.poisson.pmf(own[:, None], 0.02 * np.exp(grid))
        total += np.log(weights.sum(axis=1)).sum()
        weights /= weights.sum(axis=1, keepdims=True)
    return total, weights @ grid


@pytest.mark.verify
def test_it_gives_the_posterior_of_the_parameters_and_of_each_place():
    data, limits = table(), {"x": (50, 800), "x_drift": (0.25, 1.6)}
    how = {"step": 1, "seed": 1, "workers": 1, "progress": False}
    fit = ls.fit(state(), data=data, method="filter", drift="x", estimate=limits, **how)
    assert fit.sampling.approximate
    assert fit.sampling.converged
    assert any("The fit is approximate" in note for note in fit.notes)
    axes = np.meshgrid(*(np.linspace(*np.log(x), 25) for x in limits.values()))
    points, counts = np.reshape(axes, (2, -1)).T, data["y"].to_numpy().reshape(YEARS, -1)
    totals, last = zip(*(filtered_on_a_grid(counts, x, np.exp(y)) for x, y in points), strict=True)
    weights, draws = softmax(totals), np.log(fit.posterior.values[list(limits)].to_numpy())
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    # The Monte Carlo error is about 0.08 sd, so a false alarm is rarer than 1 in 1,000. The first
    # guesses, at which the search starts, are over 4 sd away.
    assert (np.abs(draws.mean(axis=0) - mean) < 0.35 * sd).all()
    assert (np.abs(np.log([100, 0.3]) - mean) > 4 * sd).all()
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.2)
    found = np.log(fit.posterior.drifted["x"]).mean(axis=0)
    assert found == pytest.approx(weights @ np.array(last), abs=0.15)


@pytest.mark.parametrize(
    ("model", "free", "expected"),
    [
        ({}, ["x", "x_drift", "x_pull", "x_spread"], True),
        ({}, ["x", "p"], False),
        ({"rate": "x * x_pull"}, ["x_pull"], False),
        ({"initial": "x"}, ["x"], False),
        ({"first": ", x = 5"}, ["x"], False),
        ({"first": ', p = "x / 1e6"'}, ["x"], False),
    ],
)
def test_it_is_only_for_values_that_act_through_the_paths(model, free, expected):
    observing, data = data_from(table(), state(**model))
    priors = Priors(observing, dict.fromkeys(free), [Drift("x")])
    runner = Runner.of(Options("leap", 1, 1, step=1))
    own = ParticleFilter.of(runner, priors.base, data, 1, [Drift("x")])
    assert suits(own, priors) == expected
    assert not suits(replace(own, blocks=own.blocks // 2), priors)
