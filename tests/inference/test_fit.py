import math
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import leishsim as ls
from leishsim.inference.ode.profiles import Inference
from leishsim.inference.ode.search import Likelihood
from tests import models
from tests.experiments import FOLDER, run_quickly
from tests.laws import FALSE_ALARM

SIS = models.scenario(models.SIS.replace('"day"', '"year"')).with_values(S=4950, I=50)
ARRIVALS = models.scenario(models.IMMIGRATION_DEATH)


def series(counts, months=12, first=2010):
    starts = first + np.arange(len(counts)) * months / 12
    return pd.DataFrame(
        {"period": map(str, starts), "start": starts, "end": starts + months / 12, "cases": counts}
    )


def sis_incidence(beta, infected, times):
    """Typed afresh: the new infections between each time and the next."""

    def slope(_time, state):
        new = beta * state[0] * (1 - state[0] / 5000)
        return [new - state[0], new]

    return np.diff(
        solve_ivp(slope, (0, times[-1]), [infected, 0], t_eval=times, rtol=1e-10, atol=1e-10).y[1]
    )


def quick_fit(scenario, cases, **options):
    return ls.fit(
        scenario, cases, **{"starts": 1, "replicates": 1, "seed": 1, "workers": 1} | options
    )


def test_the_likelihoods_are_scipys():
    counts, means = np.array([0.0, 3, 40, 2500]), np.array([0.5, 4, 31, 2300])
    law = Likelihood(counts, is_poisson=False)
    assert law.deviance(means, 0) == pytest.approx(-2 * stats.poisson.logpmf(counts, means).sum())
    assert law.deviance(means, 0.2) == pytest.approx(
        -2 * stats.nbinom.logpmf(counts, 5, 5 / (5 + means)).sum()
    )
    assert np.sum(law.residuals(means, 0.2) ** 2) == pytest.approx(
        law.deviance(means, 0.2) - law.deviance(counts, 0.2)
    )


def test_a_constant_rate_has_its_exact_estimate_interval_and_predictive_band():
    counts = [9, 14, np.nan, 11, 16, 500]
    result = quick_fit(
        ARRIVALS,
        {"arrival": series(counts)},
        estimate=["arrival"],
        likelihood="poisson",
        through=2014,
        replicates=4000,
    )
    found = result.estimates["arrival"]

    def excess(rate):
        return 2 * (4 * rate - 50 - 50 * math.log(rate / 12.5)) - stats.chi2.isf(0.05, 1)

    assert (found.value, found.low, found.high) == pytest.approx(
        (12.5, brentq(excess, 1, 12.5), brentq(excess, 12.5, 99)), rel=2e-3
    )
    assert list(result.predictions["fitted"]) == [True, True, False, True, True, False]
    band = result.predictions[["low", "high"]].median()
    assert list(band) == list(stats.poisson.ppf([0.025, 0.975], 12.5))


@pytest.mark.parametrize("campaigns", ["", "campaigns = [{ at = 1, set = { gamma = 1 } }]"])
def test_exact_counts_give_back_the_rate_the_start_and_the_share_reported(campaigns):
    """With a campaign the ODE is solved the long way, and must give the same."""
    scenario = (
        models.scenario(models.SIS.replace('"day"', '"year"'), campaigns)
        .with_values(S=4950, I=50)
        .with_settings(scale=100)
    )
    counts = np.round(100 * 0.4 * sis_incidence(2.6, 20, np.arange(9) / 2))
    result = quick_fit(
        scenario,
        {"dog": series(counts, months=6)},
        estimate=["beta", "I", "reporting_dog"],
        likelihood="poisson",
    )
    best = {name: found.value for name, found in result.estimates.items()}
    assert best == pytest.approx(
        {"beta": 2.6, "I": 20, "reporting_dog": 0.4, "r0": 2.6, "r0_cycle": 2.6}, rel=2e-3
    )
    assert sum(result.scenario.initial.values()) == pytest.approx(5000)
    beta, r0 = result.estimates["beta"], result.estimates["r0"]
    assert (r0.low, r0.high) == pytest.approx((beta.low, beta.high), rel=1e-4)


@pytest.mark.verify
def test_intervals_cover_the_truth_and_poisson_ones_fail_on_noisier_counts(monkeypatch):
    every_quantity = Inference._quantities  # only R0's interval is judged, so only it is found
    monkeypatch.setattr(Inference, "_quantities", lambda self: {"r0": every_quantity(self)["r0"]})
    generator, means = np.random.default_rng(1), 0.5 * sis_incidence(2.0, 50, np.arange(9.0))
    datasets = [series(generator.negative_binomial(30, 30 / (30 + means))) for _ in range(30)]
    allowed = int(stats.binom.isf(FALSE_ALARM, len(datasets), 0.05))

    def misses(likelihood):
        for cases in datasets:
            result = quick_fit(
                SIS, {"dog": cases}, estimate=["beta", "reporting_dog"], likelihood=likelihood
            )
            found = result.estimates["r0"]
            if not (found.identified and found.low <= 2.0 <= found.high):
                yield result

    assert len(list(misses("negative-binomial"))) <= allowed
    one_too_many = next(islice(misses("poisson"), allowed, None))
    assert "times as much as Poisson allows" in " ".join(one_too_many.notes)


def test_two_parameters_that_only_multiply_are_flagged_and_their_r0_is_not():
    text = (
        models.SIS.replace('"day"', '"year"')
        .replace('"beta * I', '"bites * beta * I')
        .replace("gamma = 1", "gamma = 1, bites = 1")
    )
    counts = np.random.default_rng(1).poisson(sis_incidence(2.0, 50, np.arange(9.0)))
    scenario = models.scenario(text).with_values(S=4950, I=50, bites=3)
    result = quick_fit(
        scenario, {"dog": series(counts)}, estimate=["beta", "bites"], likelihood="poisson"
    )
    assert result.unidentified == ["beta", "bites"]
    assert result.estimates["beta"].interval == "not identified"
    assert result.estimates["r0"].value == pytest.approx(2, rel=0.02)
    assert "cannot identify beta, bites" in result.headline


def test_a_parameter_with_no_bearing_and_a_series_of_zeros_are_not_identified():
    result = quick_fit(
        ARRIVALS,
        {"arrival": series([0, 0, 0])},
        estimate=["arrival", "death"],
        likelihood="poisson",
    )
    assert result.estimates["arrival"].low is None
    assert result.estimates["arrival"].high == pytest.approx(stats.chi2.isf(0.05, 1) / 6, rel=0.02)
    assert result.estimates["death"].interval == "not identified"


def test_the_command_finds_both_series_and_writes_a_scenario_that_other_verbs_take(cli):
    table = (FOLDER / "data" / "araguaina-by-year.csv").as_posix()
    found = cli(
        f"fit araguaina-2015 --cases {table} --starts 2 --replicates 16 --seed 1 --json --out r"
    ).json
    assert list(found["estimates"]) == ["alpha_1", "alpha_2", "r0", "r0_cycle"]
    assert sum(row["cases"] for row in found["predictions"]) == 182 + 13_867
    assert cli("analyze r/fitted.toml --json").json["r0_cycle"] == pytest.approx(
        found["estimates"]["r0_cycle"]["value"]
    )
    assert cli("run r/fitted.toml --engine ssa --replicates 1 --json").status == 0


@pytest.mark.parametrize("whose", ["", "infection="])
def test_the_command_takes_the_options_that_settle_a_table(cli, whose):
    Path("a.csv").write_text("year,cases\n2015,3\n2016,\n2017,4\n")
    command = f"fit sir.toml --cases {whose}a.csv --estimate beta --starts 1 --replicates 4 --json"
    found = cli(f"{command} --seed 1 --likelihood poisson --blank-is-zero").json
    assert [row["cases"] for row in found["predictions"]] == [3, 0, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("village --cases a.csv", "whose cases these are"),
        ("village --cases dogs=a.csv", "Did you mean 'dog'"),
        ("sir.toml --cases a.csv --estimate bta", "Did you mean 'beta'"),
        ("sir.toml --cases a.csv --estimate beta=2", "NAME=LOW:HIGH"),
        ("sir.toml --cases a.csv --estimate beta=2:1", "its limits"),
        ("sir.toml --cases a.csv --set beta=0", "Give a first guess"),
        (
            "sir.toml --cases a.csv --estimate beta --estimate gamma",
            "2 counts cannot give 2 estimates",
        ),
        ("sir.toml --cases a.csv --through 1999", "no known count"),
    ],
)
def test_a_fit_that_cannot_be_made_is_named(cli, options, message):
    Path("a.csv").write_text("year,cases\n2015,3\n2016,4\n")
    outcome = cli(f"fit {options}")
    assert outcome.status == 2
    assert message in outcome.err


def test_the_recipe_gives_the_shipped_town_and_states_its_limits(cli):
    Path("town.toml").write_text(
        cli("recipe --human-cases 22 --dog-cases 3940 --humans 183381 --dogs 30563").out, "utf-8"
    )
    town, shipped = ls.load("town.toml"), ls.load("araguaina-2019")
    assert (town.parameters, town.initial) == (shipped.parameters, shipped.initial)
    assert "conventions and not estimates" in town.about
    assert (
        "more than the population" in cli("recipe --human-cases 1 --dog-cases 50 --humans 60").err
    )


def test_the_forecast_experiment_sets_three_predictions_beside_2019(tmp_path):
    table = run_quickly("araguaina_forecast", tmp_path)["forecast_2019"].set_index(
        ["series", "method"]
    )
    assert list(table.xs("Same as last year", level="method")["error"]) == [30 - 22, 2484 - 3940]
    assert (
        table.loc[("dog", "The monograph's model"), "predicted"]
        < 100
        < table.loc[("dog", "Fitted model"), "predicted"]
    )
