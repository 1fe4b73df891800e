"""The particle filter against exact likelihoods.

Each comparison allows 4.5 standard errors from 30 filters, so one in 10,000 would fail by chance.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.ensemble.runner import Options, Runner
from leishsim.inference.drift import Drift
from leishsim.inference.filter import ParticleFilter
from leishsim.inference.sources import data_from
from tests.models import scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
SIZE, TIMES = 12, [0.3, 1.0, 1.2, 2.0]
RECOVERY = """
time_unit = "year"
until = 1
populations = { dog = ["I", "R"] }
parameters = { gamma = 0.6, rho = 0.7 }
initial = { I = 6 }
scale = 2
transitions = [{ name = "recovery", from = "I", to = "R", rate = "gamma" }]
"""
# What the file says, the counts, and their probability given the infected before and after.
MEASURES = {
    "poisson events": (
        'event = "recovery", distribution = "poisson", reporting = "rho"',
        [1, 4, math.nan, 2],
        lambda y, before, after: stats.poisson.pmf(y, 0.7 * (before - after)),
    ),
    "binomial events": (
        'event = "recovery", distribution = "binomial", reporting = "rho"',
        [1, math.nan, 0, 2],
        lambda y, before, after: stats.binom.pmf(y, before - after, 0.7),
    ),
    "overdispersed state": (
        'value = "I", distribution = "negative-binomial", reporting = "rho", size = 3',
        [9, 2, 6, 0],
        lambda y, before, after: stats.nbinom.pmf(y, 3, 3 / (3 + 0.7 * after)),
    ),
    "exact state": (
        'value = "N_dog - R", distribution = "exact"',
        [10, 6, 6, 3],
        lambda y, before, after: y == after,
    ),
    "survey": (
        'value = "I", among = "N_dog", examined = "tested", distribution = "binomial", '
        "sensitivity = 0.8, specificity = 0.9",
        [6, 4, 5, 1],
        lambda y, before, after: stats.binom.pmf(y, 8, 0.1 + 0.7 * after / SIZE),
    ),
}


def forward(counts, probability, gamma=0.6):
    """The exact log-likelihood, by the forward algorithm over the number infected."""
    before, after = np.indices((SIZE + 1, SIZE + 1))
    weights = np.eye(SIZE + 1)[SIZE]
    for span, count in zip(np.diff(TIMES, prepend=0), counts, strict=True):
        step = stats.binom.pmf(after, before, math.exp(-gamma * span))
        seen = 1 if math.isnan(count) else probability(count, np.maximum(before, after), after)
        weights = weights @ (step * seen)
    return math.log(weights.sum())


def observed(measure, *more):
    return scenario(RECOVERY, f'observations = [{{ name = "y", {MEASURES[measure][0]} }}]', *more)


def table(measure):
    return pd.DataFrame({"time": TIMES, "y": MEASURES[measure][1], "tested": 8})


def score(found, truth):
    return abs(found.log_likelihood - truth) / found.standard_error


@pytest.mark.parametrize("engine", ["ssa", pytest.param("leap", marks=pytest.mark.verify)])
@pytest.mark.parametrize("measure", MEASURES)
def test_it_gives_the_exact_likelihood(measure, engine):
    options = {"particles": 2000, "replicates": 30, "seed": 1, "workers": 1, "engine": engine}
    found = ls.likelihood(observed(measure), table(measure), **options)
    assert score(found, forward(*MEASURES[measure][1:])) < 4.5
    assert score(found, forward(*MEASURES[measure][1:], gamma=0.9)) > 4.5
    assert found.parts["log_likelihood"].sum() == pytest.approx(found.log_likelihood)


@pytest.mark.verify
def test_eyam_has_the_master_equation_s_likelihood():
    eyam = ls.load(EXAMPLES / "eyam.toml")
    found = ls.likelihood(eyam, EXAMPLES / "eyam.csv", particles=100_000, replicates=30, seed=1)
    assert found.standard_error < 0.05
    assert score(found, -40.517993) < 3 < score(found, -40.958573)


@pytest.mark.parametrize(("blocks", "particles"), [("each", 1000), ("one", 3000)])
def test_unlinked_places_multiply_their_likelihoods(blocks, particles):
    _text, counts, probability = MEASURES["poisson events"]
    town = observed("poisson events", 'places.rows = [{ name = "a" }, { name = "b", gamma = 1.5 }]')
    rows = table("poisson events")
    data = pd.concat([rows.assign(place="b", y=[4, 3, 0, 1]), rows.assign(place="a")])
    found = ls.likelihood(town, data, particles=particles, replicates=30, blocks=blocks, seed=1)
    swapped = forward(counts, probability, 1.5) + forward([4, 3, 0, 1], probability)
    truth = forward(counts, probability) + forward([4, 3, 0, 1], probability, 1.5)
    assert score(found, truth) < 4.5 < score(found, swapped)


def filter_for(town, data, **options):
    runner = Runner.of(Options("ssa", 1, seed=1, progress=False))
    return ParticleFilter.of(runner, *data_from(data, town), 40_000, **options)


def test_each_variant_has_its_own_parameters_counts_and_campaign_amounts():
    _text, counts, probability = MEASURES["overdispersed state"]
    town = observed("overdispersed state", 'campaigns = [{ at = 0, set = { gamma = "rho" } }]')
    town = replace(town, campaigns=()), town
    for each, rates in zip(town, ([0.6, 1.4, 0.6], [0.7, 0.7, 0.7]), strict=True):
        own = filter_for(each, table("overdispersed state"))
        base = own.job.scenario
        variants = [
            base,
            base.with_values(gamma=1.4),
            base.with_values(I=0),
            base.with_values(rho=2),
        ]
        found = [x.log_likelihood for x in own.run(variants, 0)]
        assert found[:2] == pytest.approx(
            [forward(counts, probability, x) for x in rates[:2]], abs=0.1
        )
        assert found[2] == -math.inf
        doubled = lambda y, _before, after: stats.nbinom.pmf(y, 3, 3 / (3 + 2 * after))  # noqa: E731
        assert found[3] == pytest.approx(
            forward(counts, doubled, 2 if each.campaigns else 0.6), abs=0.1
        )


def test_a_drifting_rate_has_the_likelihood_and_mean_of_a_lognormal_mixture():
    town = scenario(
        """time_unit = "month"
        until = 1
        populations = { case = ["X"] }
        parameters = { rate = 0.5, rate_drift = 0.4 }
        transitions = [{ name = "case", to = "X", rate = "rate" }]
        observations = [{ name = "y", event = "case", distribution = "exact" }]"""
    )
    own = filter_for(town, pd.DataFrame({"time": [12, 36], "y": [5, 25]}), drifts=[Drift("rate")])
    (found,) = own.run([own.job.scenario], 0, draws=2000)
    scores, weights = np.polynomial.hermite_e.hermegauss(100)
    first = 0.5 * np.exp(0.4 * scores)[:, None]
    rates = first * np.exp(0.4 * math.sqrt(2) * scores)
    weights = np.outer(weights, weights) / weights.sum() ** 2
    weights *= stats.poisson.pmf(5, 12 * first) * stats.poisson.pmf(25, 24 * rates)
    # About 600 particles survive, which gives standard errors of 0.045 and 1 %.
    assert found.log_likelihood == pytest.approx(np.log(weights.sum()), abs=0.2)
    assert found.drifted["rate"][:, 2].mean() == pytest.approx(
        np.average(rates, weights=weights), rel=0.05
    )
    assert found.drifted["rate"][:, 1].mean() == pytest.approx(
        weights.sum(axis=1) @ first[:, 0] / weights.sum(), rel=0.05
    )
    assert (found.expected == [5, 25]).all()
    assert (found.counts == 30).all()


@pytest.mark.parametrize("shape", [(100_000, 1, 1), (100, 50, 20)])
@pytest.mark.parametrize("steps", [1, 12])
def test_a_drift_with_a_pull_has_the_moments_of_an_ornstein_uhlenbeck_process(steps, shape):
    inputs = {"x": 3.0, "x_drift": 0.6, "x_pull": 0.4, "x_spread": 2.0}
    generator, values = np.random.default_rng(1), np.full(shape, 3.0)
    for step in range(steps):
        values = Drift("x").moved(values, inputs, 2 / steps, generator, is_first=not step)
    kept = math.exp(-0.4 * 2)
    variance = 2.0**2 * kept**2 + 0.6**2 * (1 - kept**2) / (2 * 0.4)
    # Each limit is over 4 standard errors. With no pull the variance would be 4.72, and not 1.17.
    assert np.log(values).mean() == pytest.approx(math.log(3), abs=0.015)
    assert np.log(values).var() == pytest.approx(variance, rel=0.03)


def test_cores_and_an_interruption_change_no_number(tmp_path):
    town, data = observed("survey"), table("survey")
    first = ls.likelihood(town, data, particles=50, seed=3, workers=1, checkpoint=tmp_path)
    next(tmp_path.glob("batch-*")).unlink()
    for options in ({"checkpoint": tmp_path}, {"seed": 3, "workers": 2}):
        assert ls.likelihood(town, data, particles=50, **options).filters == first.filters


def test_when_every_particle_fails_it_says_where_and_what_to_try(cli):
    Path("data.csv").write_text("time,S,I\n0.5,235,14\n1,240,22\n")
    ending = cli(f"likelihood {EXAMPLES / 'eyam.toml'} --data data.csv --replicates 2 --json")
    assert (ending.status, ending.json["log_likelihood"]) == (2, None)
    assert "At time 1, no particle" in ending.json["warnings"][0]
    assert "'S' is 240, where the model gives" in ending.json["warnings"][0]
    assert "`--particles`" in ending.json["warnings"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,z\n1,2\n", "needs a column 'y'"),
        ("time,y\n1,2\n1,3\n", "line 3: the time 1 is listed twice"),
        ("time,y\n1,2.5\n", "'2.5' is not a whole number"),
        ("time,y\n0,2\n1,3\n", "none has happened by time 0"),
        ("time,y\n2015,2\n2016,3\n", "look like calendar years"),
        ("time,y\n2015-01-01,2\n", "needs `first_year`"),
        ("time,place,y\n1,a,2\n1,b,3\n", "places 'a' and 'b', and the scenario none"),
    ],
)
def test_a_mistake_in_the_data_is_named(text, message, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ls.InputError, match=message):
        data_from(tmp_path / "data.csv", observed("poisson events"))


def test_dates_and_case_tables_give_the_same_periods(tmp_path):
    (tmp_path / "data.csv").write_text("Data;Y\n2017-01-01;NA\n2016-01-01;2\n2018-01;4\n")
    (tmp_path / "cases.csv").write_text("ano,casos\n2015,2\n2016,\n2017,4\n")
    town = observed("poisson events", "first_year = 2015")
    for source in (tmp_path / "data.csv", {"y": ls.read_cases(tmp_path / "cases.csv")}):
        rows = data_from(source, town)[1].table[["start", "time", "count"]].fillna(-1)
        assert rows.to_numpy().tolist() == [[0, 1, 2], [1, 2, -1], [2, 3, 4]]


def test_events_that_change_no_count_are_drawn_afresh_for_each_particle_and_period():
    """Each period's count is Poisson with mean 3, whatever came before."""
    text = """
    time_unit = "day"
    until = 3
    populations = { dog = ["S"] }
    initial = { S = 30 }
    transitions = [{ name = "death", from = "S", to = "S", replaced = true, rate = 0.1 }]
    observations = [{ name = "deaths", event = "death", distribution = "exact" }]
    """
    data = pd.DataFrame({"time": [1, 2, 3], "deaths": [1, 6, 3]})
    found = ls.likelihood(scenario(text), data, replicates=1, seed=1, workers=1)
    # The rarest count has probability 0.05, so 0.25 is over 4.5 standard errors of the sum.
    exact = stats.poisson.logpmf(data["deaths"], 3).sum()
    assert found.log_likelihood == pytest.approx(exact, abs=0.25)
