"""Forecasts against closed forms.

A distribution may be as far from its law as the Dvoretzky-Kiefer-Wolfowitz bound at 1 in 10,000,
and a mean 4 standard errors from its value. So all together fail by chance once in 1,000 times.
"""

import json
import math
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.inference.drift import Drift
from leishsim.inference.posterior import Posterior
from leishsim.inference.sources import data_from
from leishsim.model.formula import Formula
from leishsim.model.observations import Observation
from leishsim.statistics import margin_of_distribution
from tests.models import scenario

ARRIVALS = """
time_unit = "month"
until = 1
first_year = 2015
populations = { dog = ["X", "Y"] }
parameters = { rate = 1, share = 1, rate_drift = 0 }
observations = [{ name = "y", event = "arrival", distribution = "%s", reporting = "share" }]
transitions = [{ name = "arrival", to = "X", rate = "%s" }]
"""


def posterior_of(model, times, draws=1, counts=0, armed=False, drifted=(), places=None, **values):
    table = pd.DataFrame({"time": times} | {x.name: 1 for x in model.observations})
    table = table.merge(pd.Series(places, name="place"), how="cross") if places else table
    shape = (draws, len(model.places) or 1)
    return Posterior(
        model,
        data_from(table, model)[1],
        pd.DataFrame(values, index=range(draws)),
        np.broadcast_to(counts, (*shape, len(model.compartments))).astype(float),
        np.broadcast_to(armed, (*shape, len(model.campaigns))),
        tuple(map(Drift, drifted)),
        {name: np.broadcast_to(x, shape) for name, x in dict(drifted).items()},
    )


def arrivals(*more, rate="rate"):
    return scenario(ARRIVALS % ("binomial", rate), *more)


def forecast(posterior, replicates=1000, **options):
    options = {"engine": "ssa", "seed": 1, "workers": 1, "progress": False} | options
    return ls.forecast(posterior, replicates=replicates, **options)


def follows(sample, law):
    points = np.arange(sample.max() + 1)
    below = np.searchsorted(np.sort(sample), points, "right") / len(sample)
    return np.abs(below - law.cdf(points)).max() < margin_of_distribution(len(sample), 1e-4)


def has_mean(sample, mean):
    return abs(sample.mean() - mean) < 4 * stats.sem(sample)


def test_a_gamma_posterior_gives_negative_binomial_reports():
    rates = stats.gamma.ppf((np.arange(1000) + 0.5) / 1000, 4, scale=1 / 2)
    model = arrivals().with_values(share=0.5)
    found = forecast(posterior_of(model, [12, 24], 1000, rate=rates))
    # A year's reports are Poisson with mean 6 rate. Two years of one run share their rate.
    first, both = stats.nbinom(4, 2 / 8), stats.nbinom(4, 2 / 14)
    assert follows(found.draws[:, 0], first)
    assert follows(found.draws.sum(axis=1), both)
    assert not follows(found.draws[:, 0], stats.poisson(12))
    assert not follows(found.draws.sum(axis=1), stats.nbinom(8, 2 / 8))
    assert list(found.predictions["period"]) == ["2017", "2018"]
    assert found.totals["y"]["high"] == pytest.approx(both.ppf(0.975), abs=5)
    (driver,) = found.drivers["y"]
    assert driver.name == "rate"
    assert driver.share == pytest.approx(1 - both.mean() / both.var(), abs=0.05)


def test_a_draw_keeps_its_state_with_its_parameters():
    counts = np.array([[[0, 0]], [[200, 0]]])
    joint = posterior_of(arrivals(rate="rate * X"), [1], 2, counts, rate=[5, 1e-9])
    assert not forecast(joint, 20).draws.any()
    assert forecast(replace(joint, counts=joint.counts[::-1]), 20, until=0.01).draws.any()


def test_a_value_drifts_on_from_where_it_was():
    model = arrivals().with_values(rate_drift=0.4)
    found = forecast(posterior_of(model, [12, 24], drifted={"rate": 50.0}))
    # The rate in year k is 50 exp(0.4 W), where W has variance k. Poisson noise is small beside it.
    for year, logs in enumerate(np.log(found.draws.T / 600), start=1):
        assert has_mean(logs, 0)
        assert has_mean(logs**2, 0.16 * year + 1 / 600)
        assert not has_mean(logs**2, 0.16 * (3 - year))
    assert found.drivers["y"][0].name == "the future drift of rate"


TIMED = """
seasons.rate = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
inputs.level = { time = [0, 3, 17, 19], value = [1, 2, 5, 3] }
campaigns = [
  { at = 2, every = 5, set = { on = "2 * on" } },
  { at = 4.25, every = 5, until = 19.25, set = { on = 0.5 } },
  { at = 0.5, every = 1, name = "arrival", move = { to = "X", count = 7 } },
]
"""


def timed():
    text = (ARRIVALS % ("binomial", "rate * level * on * time")).replace(
        "rate = 1,", "rate=1,on=1,"
    )
    return scenario(text, TIMED)


@pytest.mark.filterwarnings("ignore:.*between two periods")
@pytest.mark.parametrize("now", [15.5, 17, 19.25])
def test_all_that_has_a_date_stays_in_phase(now):
    """The same equations, solved in one go from time 0, give the same counts."""
    model = timed()
    noted = replace(model.observations[0], distribution="exact", reporting=None)
    posterior = posterior_of(replace(model, observations=(noted,)), now - np.array([2.0, 1, 0]))
    found = forecast(posterior, 1, until=14, engine="ode")
    whole = replace(model, until=now + 14, output_times=tuple(now + np.arange(14.0)))
    expected = np.diff(ls.simulate(whole, engine="ode").mean["X"])[1:]
    assert found.draws[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore:.*between two periods")
@pytest.mark.parametrize("engine", ["ssa", "leap", "mesa"])
def test_every_engine_keeps_the_phase(engine):
    model = timed().with_values(rate=0.05)
    found = forecast(posterior_of(model, [13.5, 14.5, 15.5]), 200, until=6, engine=engine)
    whole = replace(model, until=21.5, output_times=tuple(15.5 + np.arange(6.0)))
    expected = np.diff(ls.simulate(whole, engine="ode").mean["X"])[1:]
    assert all(map(has_mean, found.draws.T, expected))


@pytest.mark.parametrize("engine", ["ode", "ssa"])
def test_a_campaign_that_has_fired_stays_in_force_and_does_not_fire_again(engine):
    rule = """campaigns = [{ name = "arrival", when = "Y >= 5", set = { rate = 0 }, move = [
        { to = "X", count = 1000 }] }]"""
    model = arrivals(rule).with_values(Y=9, rate=50)
    model = replace(
        model, observations=(replace(model.observations[0], events=(), value=Formula.parse("X")),)
    )

    def last(is_armed, count):
        posterior = posterior_of(model, [1], counts=[0, count], armed=is_armed)
        return forecast(posterior, 1, engine=engine).draws[0, 0]

    assert last(False, 9) == 0
    assert last(True, 9) == 1000
    assert 20 < last(True, 0) < 80


def test_a_repeating_campaign_waits_for_its_condition_to_fail():
    rules = """campaigns = [
        { name = "arrival", when = "Y >= 5 and X < 99 or Y > 50", repeat = true, move = [
            { to = "X", count = 1 }] },
        { at = 2.5, move = { from = "Y", fraction = 1 } },
        { at = [1.5, 3.5], move = { to = "Y", count = 9 } },
    ]"""
    posterior = posterior_of(arrivals(rules).with_values(rate=0), [1], counts=[0, 9])
    assert forecast(posterior, 1, until=3, engine="ode").draws.tolist() == [[0, 0, 1]]


def test_a_setting_that_the_fit_cannot_tell_is_refused():
    rule = 'campaigns = [{ when = "X > 5", repeat = true, set = { rate = 2 } }]'
    with pytest.raises(ls.InputError, match="does not tell the value"):
        forecast(posterior_of(arrivals(rule), [1]))


PLACES = """
places.rows = [{ name = "a" }, { name = "b", scale = 2 }, { name = "c" }]
campaigns = [{ at = 1, places = ["c"], set = { on = 0 } }]
"""


@pytest.mark.parametrize("engine", ["ssa", "leap"])
@pytest.mark.verify
def test_each_place_goes_on_from_its_own_values(engine, tmp_path):
    text = (ARRIVALS % ("poisson", "rate * on")).replace("rate = 1,", "rate = 1, on = 1,")
    drifted = {"rate": [3.0, 7.0, 9.0]}
    posterior = posterior_of(scenario(text, PLACES), [1, 2], drifted=drifted, places=list("abc"))
    found = forecast(posterior, 300, until=1, engine=engine)
    assert list(found.predictions["place"]) == list("abc")
    assert all(map(has_mean, found.draws.T, [3, 14]))
    assert not found.draws[:, 2].any()
    assert found.all_places()["mean"][0] == pytest.approx(found.draws.sum(axis=1).mean())
    assert "Place by place" in ls.save(found, tmp_path).read_text()


@pytest.mark.parametrize(
    ("until", "periods"),
    [
        (None, ["2015-03", "2015-04"]),
        ("2015-04", ["2015-03"]),
        (date(2015, 4, 2), ["2015-03", "2015-04"]),
        ("0.25 years", ["2015-03", "2015-04", "2015-05"]),
    ],
)
def test_until_is_a_date_or_a_span(until, periods):
    found = forecast(posterior_of(arrivals(), [1, 2]), 4, until=until).predictions
    assert list(found["period"]) == periods
    assert found["start_date"][0] == "2015-03-01"


def test_weeks_keep_their_day():
    posterior = posterior_of(arrivals(), ["2015-01-04", "2015-01-11", "2015-01-18"])
    found = forecast(posterior, 4, until="2015-03-01").predictions
    assert list(found["end_date"]) == list(
        pd.date_range("2015-01-25", "2015-03-01", freq="7D").strftime("%Y-%m-%d")
    )


@pytest.mark.parametrize(
    ("until", "words"),
    [
        ("2015-03", "end at 2015-03-01"),
        (2020, "2020-01 for the start"),
        ("2020-13", "no date"),
        ("03/2020", "year first"),
        ("2020-3", "year first"),
        ("soon", "expected a time"),
        (-1, "must come after"),
        (1e300, "too long"),
    ],
)
def test_a_bad_until_is_refused(until, words):
    with pytest.raises(ls.InputError, match=words):
        forecast(posterior_of(arrivals(), [1, 2]), until=until)


def test_cores_change_nothing():
    posterior = posterior_of(arrivals().with_values(rate_drift=1), [1, 2], drifted={"rate": 5.0})
    first, second = (forecast(posterior, 200, workers=count) for count in (1, 2))
    assert (first.draws == second.draws).all()
    assert math.isfinite(json.loads(json.dumps(first.to_dict()))["predictions"][0]["high"])


@pytest.mark.parametrize("places", ["", PLACES.split("campaigns")[0]], ids=["one place", "three"])
def test_events_that_are_not_observed_change_no_count(places):
    """Time steps then count only some events. Y is the last compartment, and nothing enters it."""
    text = (ARRIVALS % ("poisson", "rate")).replace(
        '"rate" }', '"rate" }, { from = "X", rate = 3 }'
    )
    model = scenario(text, places)
    empty = Observation(name="z", value=Formula.parse("Y"), distribution="exact")
    model = replace(model, observations=(*model.observations, empty))
    found = forecast(posterior_of(model, [1], counts=[50, 0]), 8, engine="leap", step=0.5)
    assert found.totals["z"]["high"] == 0 < found.totals["y"]["high"]
