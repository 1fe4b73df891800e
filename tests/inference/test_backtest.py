"""Scores against their definitions, and backtests against what they may and may not have seen."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.inference.backtesting import scores
from leishsim.inference.backtesting.baselines import BASELINES, history_of
from leishsim.inference.posterior import Posterior
from leishsim.inference.request import Request
from leishsim.inference.sources import data_from
from tests.experiments import FOLDER
from tests.models import scenario

ARRIVALS = """
time_unit = "month"
until = 1
populations = { dog = ["X"] }
parameters = { rate = 1 }
observations = [{ name = "y", event = "arrival", distribution = "poisson" }]
transitions = [{ name = "arrival", to = "X", rate = "rate" }]
"""
QUIET = {"seed": 1, "workers": 1, "progress": False}
COUNTS = [11, 14, 9, 12, 13, 10]


def yearly(counts):
    years = 2010 + np.arange(len(counts))
    return pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": counts})


def fitted(counts=COUNTS, **options):
    how = {"estimate": {"rate": (0.01, 100)}, "starts": 1, "replicates": 2} | options
    return ls.fit(scenario(ARRIVALS), {"y": yearly(counts)}, **how, **QUIET)


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.fixture(scope="module")
def found(fit):
    return ls.backtest(fit, years=2, replicates=100, **QUIET)


@pytest.mark.parametrize("size", [0.05, 1, 7.5, 1e4])
def test_the_crps_of_a_negative_binomial_is_its_defining_sum(size):
    means, counts = np.array([0.001, 0.3, 4, 250, 250]), np.array([2.0, 0, 9, 0, 270])
    values = np.arange(60_000 if size < 1 else 5000)[:, None]
    law = stats.nbinom.cdf(values, size, size / (size + means))
    expected = ((law - (counts <= values)) ** 2).sum(axis=0)
    assert scores.of_negative_binomial(means, size, counts)["crps"] == pytest.approx(expected)


def test_the_crps_of_two_draws_is_unbiased():
    pairs = np.array([[0.0, 0, 3, 3], [0, 3, 0, 3]])  # all four, of 0 or 3 with equal probability
    # For a count of 1, the sum has the three terms (1/2)^2.
    assert scores.of_draws(pairs, np.ones(4))["crps"].mean() == pytest.approx(0.75)


def test_a_right_forecast_covers_90_percent_once_ties_are_broken():
    counts = np.arange(60.0)
    each = scores.of_negative_binomial(np.full(60, 0.7), 2, counts)
    law = stats.nbinom.pmf(counts, 2, 2 / 2.7)
    assert law @ each["inside"] == pytest.approx(0.9)
    assert law @ (counts <= each["high"]) > 0.95
    runs = scores.of_draws(np.arange(1.0, 101)[:, None].repeat(3, 1), np.array([3.0, 50, 200]))
    assert (runs["low"][0], runs["high"][0], *runs["inside"]) == (5, 95, 0, 1, 0)


def test_the_baselines_of_tocantins_have_the_scores_of_an_independent_calculation():
    cases = pd.read_csv(FOLDER / "data/tocantins/cases-by-year.csv", index_col=0).to_numpy(float)
    place, year = np.indices(cases.shape).reshape(2, -1)
    table = pd.DataFrame({"place": place, "start": year, "time": year + 1, "count": cases.ravel()})
    crps = []
    for origin in (10, 11, 12):
        known, due = table[table["time"] <= origin], table[table["start"] == origin]
        both = [x for y in (known, due) for x in (history_of(y, known, 1), y["count"].to_numpy())]
        crps.append([each.scores(*both)["crps"].mean() for each in BASELINES.values()])
    # From the plain sums in experiments/tocantins_choice_of_model.py, applied to these years.
    assert np.mean(crps, axis=0) == pytest.approx([0.763, 0.688, 0.677], abs=5e-4)


@pytest.mark.parametrize(("days", "earlier"), [(365.25 / 12, [12, 24]), (7, [52, 104])])
def test_a_history_is_of_the_same_season_and_passes_over_unknown_counts(days, earlier):
    at = np.arange(earlier[1] + 3)
    table = pd.DataFrame({"place": 0, "start": at * days, "time": (at + 1) * days, "count": at})
    history = history_of(table[-2:], table[:-2].drop(at[-1] - earlier[0]), 365.25)
    assert history[0].tolist() == (at[-2] - earlier).tolist()
    assert np.isnan(history[1, 0])
    assert BASELINES["last_year"].average(history)[1] == at[-1] - earlier[1]


@pytest.mark.parametrize("labels", [["2015-W53", "2016-W01", "2016-W30"], ["2016-01", "2017-12"]])
def test_a_request_gives_back_the_periods_that_were_fitted(tmp_path, labels):
    path = tmp_path / "cases.csv"
    path.write_text("period,cases\n" + "".join(f"{label},3\n" for label in labels))
    model = scenario(ARRIVALS)
    observing, data = data_from({"y": ls.read_cases(path)}, model)
    again = Request(model, {}, has_cases=True).arguments(data, observing.first_year)
    pd.testing.assert_frame_equal(data_from(again["cases"], again["scenario"])[1].table, data.table)


@pytest.mark.verify
def test_later_counts_change_no_forecast(found):
    other = ls.backtest(fitted([*COUNTS[:4], 300, 900]), years=2, replicates=100, **QUIET)

    def forecasts(result, period):
        return result.predictions.query(f"period == '{period}'")[["mean", "low", "high"]]

    assert len(forecasts(found, 2014)) == 4
    assert forecasts(other, 2014).equals(forecasts(found, 2014))
    assert (forecasts(other, 2015)["mean"] > 2 * forecasts(found, 2015)["mean"]).all()
    assert "held only 0 %" in other.warnings[0]


@pytest.mark.verify
def test_the_verdict_follows_from_the_scores(found):
    crps = found.predictions.pivot_table("crps", "period", "forecaster")
    assert found.winners == {"y": crps.mean().idxmin()}
    test = stats.ttest_rel(crps["model"], crps["last_year"]).confidence_interval()
    row = found.scores.set_index("forecaster").loc["last_year"]
    assert [row["difference_low"], row["difference_high"]] == pytest.approx(list(test))
    for factor, verdict in ((0.01, "the model"), (100, "a baseline")):
        table = found.predictions.copy()
        table.loc[table["forecaster"] == "model", "crps"] *= factor
        assert replace(found, predictions=table).headline.startswith(f"For 'y' {verdict} won")


@pytest.mark.verify
def test_a_folder_gives_the_same_backtest_and_it_can_go_on(fit, found, tmp_path, monkeypatch):
    ls.save(fit, tmp_path / "fit")
    how = {"years": 2, "replicates": 100, "checkpoint": tmp_path / "saved", **QUIET}
    assert ls.backtest(tmp_path / "fit", **how).scores.equals(found.scores)
    monkeypatch.setattr("leishsim.inference.backtesting.backtest.fit_again", None)
    assert ls.backtest(tmp_path / "fit", **how).scores.equals(found.scores)
    assert "last year" in ls.save(found, tmp_path / "out").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "out/manifest.json").read_bytes())["kind"] == "backtest"


def test_too_few_years_are_refused():
    model, data = data_from({"y": yearly(COUNTS)}, scenario(ARRIVALS))
    request = Request(model, {"estimate": None, "engine": None}, has_cases=True)
    nothing = np.zeros((1, 1, 1))
    fit = Posterior(model, data, pd.DataFrame(), nothing, nothing > 0, (), {}, request)
    with pytest.raises(ls.InputError, match="leaves 4 to forecast"):
        ls.backtest(fit, years=5)


@pytest.mark.verify
def test_a_filter_fit_to_data_by_place_is_scored_place_by_place():
    model = scenario(ARRIVALS, 'places.rows = [{ name = "a" }, { name = "b", scale = 20 }]')
    data = pd.DataFrame(
        {"time": [12, 24, 36] * 2, "place": [*"bbbaaa"], "y": [230, 250, 244, 11, 14, 9]}
    )
    fit = ls.fit(model, data=data, method="filter", estimate=["rate"], iterations=20, **QUIET)
    rows = ls.backtest(fit, years=1, replicates=200, **QUIET).predictions
    assert rows.query("forecaster == 'last_year'")["count"].tolist() == [244, 9]
    # 505 counts in 42 place-years of the smaller size give 12 in one. The error is about 7 %.
    means = rows.query("forecaster == 'model'").set_index("place")["mean"]
    assert [means["a"], means["b"]] == pytest.approx([12, 240], rel=0.2)
