"""The ODE's fit of a scenario's own observations, and its draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize

from leishsim.inference.observed import Observed
from leishsim.inference.ode.fit import best_values
from leishsim.inference.posterior import Posterior
from leishsim.model.frozen import FrozenDict
from tests import models
from tests.experiments import FOLDER
from tests.inference.test_fit import ARRIVALS, quick_fit, series

# S(t) = 1000 exp(-risk t), so every mean has a closed form.
CATALYTIC = """
time_unit = "year"
until = 5
populations = { dog = ["S", "R"] }
initial = { S = 1000 }
parameters = { risk = 0.1, k = 3 }
transitions = [{ name = "onset", from = "S", to = "R", rate = "risk" }]
"""
SURVEY = (
    '{ name = "positive", value = "R", among = "N_dog", examined = "tested", '
    'distribution = "binomial", sensitivity = 0.8, specificity = 0.95 }'
)
REPORTS = (
    '{ name = "reports", event = "onset", distribution = "negative-binomial", reporting = 0.5, '
    'size = "k" }'
)
TIMES = np.arange(1.0, 9)
DATA = pd.DataFrame(
    {
        "time": TIMES,
        "reports": [130, 51, 75, 22, 61, 30, 12, 35],
        "tested": [50, np.nan, 80, np.nan, np.nan, 40, np.nan, np.nan],
        "positive": [9, np.nan, 33, np.nan, np.nan, 21, np.nan, np.nan],
    }
)


def catalytic(*observations):
    return models.scenario(CATALYTIC, f"observations = [{', '.join(observations)}]")


def log_likelihood(risk, size):
    infected = 1 - np.exp(-risk * np.append(0, TIMES))
    means, positive = 500 * np.diff(infected), 0.8 * infected[1:] + 0.05 * (1 - infected[1:])
    of_surveys = stats.binom.logpmf(DATA["positive"], DATA["tested"], positive)
    return stats.nbinom.logpmf(DATA["reports"], size, size / (size + means)).sum() + np.nansum(
        of_surveys
    )


def test_reports_and_a_survey_have_the_maximum_and_the_profile_of_their_stated_errors():
    found = quick_fit(catalytic(SURVEY, REPORTS), None, data=DATA, estimate=["risk", "k"])
    best = minimize(lambda x: -log_likelihood(*np.exp(x)), np.log([0.2, 5]))
    risk, size = found.estimates["risk"], found.estimates["k"]
    assert [risk.value, size.value] == pytest.approx(np.exp(best.x), rel=0.01)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    at_ends = [
        *(lambda x, at=at: -log_likelihood(at, np.exp(x[0])) for at in (risk.low, risk.high)),
        *(lambda x, at=at: -log_likelihood(np.exp(x[0]), at) for at in (size.low, size.high)),
    ]
    for held in at_ends:
        assert 2 * (minimize(held, [-1]).fun - best.fun) == pytest.approx(3.84, abs=0.06)
    assert (found.likelihood, found.first_year, found.warnings) == ("observations", None, ())
    assert found.predictions.query("series == 'positive'")["low"].isna().sum() == 5


def test_an_exact_state_is_poisson_around_the_ode_and_the_result_says_so():
    scenario = catalytic('{ name = "S", value = "S", distribution = "exact" }')
    data = pd.DataFrame({"time": [0, 1, 3], "S": [1000, 790, 560]})
    found = quick_fit(scenario, None, data=data, estimate="risk", likelihood="poisson")
    means = 1000 * np.exp(-found.estimates["risk"].value * data["time"])
    assert (data["time"] * (data["S"] - means)).sum() == pytest.approx(0, abs=0.5)  # the score
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf(data["S"], means).sum())
    assert any("taken as Poisson" in note for note in found.notes)
    start = best_values(Observed.of_data(scenario, data), {"risk": None}, is_poisson=True)
    assert start == {"risk": pytest.approx(found.estimates["risk"].value)}


@pytest.mark.verify
def test_a_table_of_cases_and_the_same_counts_as_data_give_one_fit():
    scenario = catalytic('{ name = "onset", event = "onset", distribution = "exact" }')
    data = pd.DataFrame({"time": TIMES, "onset": DATA["reports"]})
    options = {"estimate": "risk", "through": 2015}
    as_data = quick_fit(replace(scenario, first_year=2010), None, data=data, **options)
    as_cases = quick_fit(models.scenario(CATALYTIC), {"onset": series(DATA["reports"])}, **options)
    assert as_data.estimates == as_cases.estimates
    assert list(as_data.predictions["fitted"]) == [True] * 6 + [False] * 2
    assert as_data.posterior.data.times[-1] == as_cases.posterior.data.times[-1] == 6


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial"])
def test_the_draws_have_the_profiles_interval_and_the_odes_last_state(likelihood):
    cases = {"onset": series(DATA["reports"])}
    found = quick_fit(models.scenario(CATALYTIC), cases, estimate="risk", likelihood=likelihood)
    risk, drawn = found.estimates["risk"], found.posterior.values["risk"]
    # 5 of 200 are expected beyond each end, and strata keep that number close.
    assert 2 <= (drawn < risk.low).sum() <= 9
    assert 2 <= (drawn > risk.high).sum() <= 9
    counts = found.posterior.counts[:, 0]
    assert np.abs(counts[:, 0] - 1000 * np.exp(-8 * drawn)).max() < 1
    assert set(counts.sum(axis=1)) == {1000}


def test_a_range_that_the_data_cannot_tell_is_kept_and_each_draw_still_fits():
    scenario = replace(
        models.scenario(CATALYTIC.replace('rate = "risk"', 'rate = "risk * k"')),
        parameter_ranges=FrozenDict({"k": (1.0, 9.0)}),
    )
    counts = np.round(-1000 * np.diff(np.exp(-0.2 * np.arange(6))))
    found = quick_fit(scenario, {"onset": series(counts)}, estimate="risk", likelihood="poisson")
    values, risk = found.posterior.values, found.estimates["risk"]
    assert np.log(values["k"]).quantile([0.1, 0.5, 0.9]).tolist() == pytest.approx(
        np.log(9) * np.array([0.1, 0.5, 0.9]), abs=0.15
    )
    assert (values["risk"] * values["k"]).between(3 * risk.low, 3 * risk.high).mean() > 0.9
    assert (risk.value * values["k"]).between(3 * risk.low, 3 * risk.high).mean() < 0.2


@pytest.mark.verify
def test_a_range_that_the_data_can_tell_is_narrowed():
    scenario = catalytic(
        '{ name = "n", event = "onset", distribution = "poisson", reporting = "k" }'
    )
    scenario = replace(scenario, parameter_ranges=FrozenDict({"risk": (0.01, 1.0)}))
    data = pd.DataFrame(
        {"time": TIMES, "n": np.round(-3000 * np.diff(np.exp(-0.1 * np.arange(9))))}
    )

    def rise(risk):  # with k at its best, the counts are multinomial
        shares = -np.diff(np.exp(-risk * np.arange(9)))
        return -2 * data["n"] @ np.log(shares / shares.sum())

    ends = [brentq(lambda x: rise(x) - rise(0.1) - 2.71, 0.1, far) for far in (0.01, 1)]
    drawn = quick_fit(scenario, None, data=data, estimate="k").posterior.values["risk"]
    assert drawn.quantile([0.05, 0.95]).tolist() == pytest.approx(ends, abs=0.005)


@pytest.mark.verify
def test_the_command_fits_data_and_saves_its_draws(cli):
    eyam = (FOLDER.parent / "examples" / "eyam").as_posix()
    command = f"fit {eyam}.toml --data {eyam}.csv --starts 1 --replicates 4 --seed 1 --out r"
    assert "negative binomial around it" in " ".join(cli(command).out.split())
    assert list(Posterior.load("r").values) == ["alpha", "beta"]
    assert "either `--data` or `--cases`" in cli(f"fit {eyam}.toml").err
    assert "needs `first_year`" in cli(f"{command}2 --through 1666").err


@pytest.mark.verify
def test_a_series_of_zeros_gives_draws_within_its_one_limit():
    cases = {"arrival": series([0, 0, 0])}
    found = quick_fit(ARRIVALS, cases, estimate=["arrival"], likelihood="poisson")
    assert (found.posterior.values["arrival"] < found.estimates["arrival"].high).mean() > 0.93
