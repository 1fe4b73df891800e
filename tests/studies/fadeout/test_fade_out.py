import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import leishsim as ls
from leishsim.studies.fadeout.extinction import WaitingTime
from tests import models, pinned
from tests.laws import FALSE_ALARM, share_p_value
from tests.studies.fadeout import chains

SIR = models.scenario(models.SIR)
HOST_VECTOR = models.scenario("""
time_unit = "day"
until = 400
infected = ["Ih", "Iv"]
populations = { person = ["Sh", "Ih", "Rh"], mosquito = ["Sv", "Iv"] }
initial = { Sh = 1000, Sv = 1000 }
transitions = [
  { from = "Sh", to = "Ih", rate = "0.3 * Iv / N_person", by = "Iv" },
  { from = "Sv", to = "Iv", rate = "0.6 * Ih / N_person", by = "Ih" },
  { from = "Ih", to = "Rh", rate = 0.2 },
  { from = "Iv", to = "Sv", replaced = true, rate = 0.25 },
]""")
# A host infects 3 vectors on average and a vector 1.2 hosts, each a geometric number.
FROM_HOST, FROM_VECTOR = (1.2 + 1) / (1.2 * (3 + 1)), (3 + 1) / (3 * (1.2 + 1))


def count(share, result):
    return round(share.value * result.runs.replicates)


@pytest.mark.parametrize(
    ("scenario", "introduce", "exact"),
    [
        (SIR.with_settings(scale=100), None, 0.5**200),
        (SIR.with_settings(scale=100), "human", 0.5),
        (HOST_VECTOR.with_settings(scale=5), "person", FROM_HOST),
        (HOST_VECTOR.with_settings(scale=5), "Iv", FROM_VECTOR),
    ],
)
def test_failure_to_invade_a_large_place_has_its_closed_form(scenario, introduce, exact):
    result = ls.fade_out(scenario, introduce=introduce, replicates=3000, seed=1)
    early = count(result.phases.shares["early"], result)
    assert result.theory.extinction_probability == pytest.approx(exact)
    assert share_p_value(early, 3000, exact) > FALSE_ALARM
    assert share_p_value(early, 3000, exact + 0.06) < FALSE_ALARM
    assert result.phases.shares["endemic"].value == 0


def test_the_village_fades_out_as_an_independent_simulator_found(cli):
    found = cli("fadeout village --seed 1 --json").json
    extinct, never_taking_off = round(found["extinct_fraction"] * 10_000), 0.9056**5
    assert share_p_value(extinct, 10_000, pinned.VILLAGE_FADE_OUT) > FALSE_ALARM
    without_culling = ls.fade_out(ls.load("village").with_values(rho=0), replicates=2000, seed=1)
    assert (
        share_p_value(round(without_culling.extinct_fraction * 2000), 2000, pinned.VILLAGE_FADE_OUT)
        < FALSE_ALARM
    )
    assert found["mean_extinction_time"] is None
    assert found["extinction_time"]["censored"] == 10_000 - extinct
    assert found["theory"]["extinction_probability"] == pytest.approx(never_taking_off, rel=1e-5)
    assert found["theory"]["mean_extinction_time"] is None
    assert "states" in found["theory"]["left_out"]["master equation"]


@pytest.mark.parametrize(("engine", "replicates"), [("ssa", 20_000), ("mesa", 1500)])
def test_the_mean_time_is_the_exact_one_and_runs_stop_at_extinction(engine, replicates):
    result = ls.fade_out(
        chains.sis(8, 2, 1e5), engine=engine, replicates=replicates, seed=1, workers=1
    )
    assert result.theory.mean_extinction_time == pytest.approx(chains.mean_time(8, 2))
    assert (
        stats.ttest_1samp(result.extinction_time.times, chains.mean_time(8, 2)).pvalue > FALSE_ALARM
    )
    assert (
        stats.ttest_1samp(result.extinction_time.times, chains.mean_time(8, 1)).pvalue < FALSE_ALARM
    )
    assert set(result.to_frame()["stop_reason"]) == {"extinct"}


def test_intervals_cover_the_exact_values_95_times_in_100():
    """400 ensembles of 200, cut from one of 80,000, since its replicates are independent."""
    times = ls.fade_out(
        chains.sis(8, 2, 1e5), replicates=80_000, seed=1
    ).extinction_time.times.reshape(400, 200)
    median = brentq(lambda time: chains.extinct_by(8, 2, time) - 0.5, 0, 100)

    def coverage(estimate, exact):
        return sum(found.low <= exact <= found.high for found in map(estimate, times))

    def by(horizon):
        return lambda sample: WaitingTime(np.where(sample <= horizon, sample, math.inf), horizon)

    least, most = stats.binom.ppf(FALSE_ALARM, 400, 0.95), stats.binom.isf(FALSE_ALARM, 400, 0.97)
    assert least <= coverage(lambda sample: by(1e5)(sample).mean, chains.mean_time(8, 2)) <= most
    assert least <= coverage(lambda sample: by(20)(sample).median, median) <= most
    assert (
        least <= coverage(lambda sample: by(5)(sample).fraction, chains.extinct_by(8, 2, 5)) <= most
    )
    for horizon in (0.03, 80):  # most ensembles have no extinction, and then no survivor
        assert np.mean([by(horizon)(sample).censored in (0, 200) for sample in times]) > 0.5
        assert (
            coverage(
                lambda sample, h=horizon: by(h)(sample).fraction, chains.extinct_by(8, 2, horizon)
            )
            >= least
        )
    dropping_the_censored = coverage(
        lambda sample: by(20)(sample[sample <= 20]).mean, chains.mean_time(8, 2)
    )
    assert dropping_the_censored < least


def test_a_censored_run_stays_in_the_curve_and_withholds_the_mean():
    time = WaitingTime(np.array([1.0, 3.0, 2.0, math.inf]), 10)
    assert time.curve()[["time", "survival"]].to_numpy().tolist() == [
        [0, 1],
        [1, 0.75],
        [2, 0.5],
        [3, 0.25],
        [10, 0.25],
    ]
    assert (time.mean, time.median.value, time.restricted_mean.value) == (None, 2.5, 4)
    assert WaitingTime(np.array([1.0, math.inf]), 10).median is None


def test_the_three_ways_of_dying_out_are_told_apart_by_the_susceptibles_that_they_leave():
    """A wave uses up most susceptibles. Early extinction leaves nearly all, and endemic 1/R0."""
    text = models.SIR.replace(
        "transitions = [", 'transitions = [{ from = "R", to = "S", rate = 0.004 },'
    )
    sirs = models.scenario(text).with_values(beta=0.6, S=1499, I=1).with_settings(until=20_000)
    runs = ls.fade_out(sirs, replicates=1000, seed=1).to_frame().groupby("way of ending")
    assert runs["S"].min()["early"] > 1450
    assert runs["extinction_time"].max()["trough"] < runs["extinction_time"].median()["endemic"]
    assert runs["S"].median()["trough"] < 1500 / 4 < runs["S"].median()["endemic"]
    assert runs.size().min() > 20


def test_with_an_inflow_runs_go_on_and_the_share_of_time_free_is_exact():
    """The number present is Poisson, with mean 0.5 (1 - exp(-t))."""
    inflow = models.scenario(models.IMMIGRATION_DEATH, 'infected = ["X"]').with_values(
        X=0, arrival=0.5, death=1
    )
    times = np.linspace(0, 2, 2001)
    exact = np.trapezoid(np.exp(-0.5 * (1 - np.exp(-times))), times) / 2
    for engine, replicates in (("ssa", 20_000), ("mesa", 1000)):
        result = ls.fade_out(inflow, engine=engine, replicates=replicates, seed=1, workers=1)
        share = result.infection_free_share
        error = (share.high - share.value) / 1.96
        assert (
            abs(share.value - exact)
            < stats.norm.isf(FALSE_ALARM / 2) * error
            < abs(math.exp(-0.5) - exact)
        )
        assert set(result.to_frame()["stop_reason"]) == {"until"}


@pytest.mark.parametrize("engine", ["ssa", "mesa"])
def test_a_run_waits_for_the_last_campaign_that_could_bring_infection_back(engine):
    campaigns = """campaigns = [
      { at = 1, move = { from = "B", fraction = 1 } },
      { at = 4, move = { from = "A", to = "B", count = 2 } },
      { at = 6, move = { from = "B", fraction = 1 } },
    ]"""
    result = ls.fade_out(
        models.scenario(models.STILL, campaigns).with_values(B=1),
        engine=engine,
        replicates=3,
        seed=1,
    )
    assert (result.extinct_fraction, result.mean_extinction_time) == (1, 1)
    assert result.infection_free_share.value == pytest.approx(0.7)
    assert set(result.to_frame()["stop_time"]) == {6}


def test_a_rate_that_a_campaign_switches_on_counts_as_an_inflow():
    text = models.STILL.replace('from = "B", to = "C"', 'from = "A", to = "B"')
    scenario = models.scenario(text, "campaigns = [{ at = 5, set = { decay = 1 } }]")
    assert ls.fade_out(scenario, replicates=5, seed=1).extinct_fraction == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "ode"}, "never loses"),
        ({"introduce": "humans"}, "Did you mean 'human'"),
        ({"introduce": "I", "from_endemic": True}, "not both"),
        ({"from_endemic": True}, "no stable endemic state"),
        ({"first": ["recover"]}, "Did you mean 'recovery'"),
        ({"first": ["J > 3"]}, "unknown name 'J'"),
        ({"critical_size": 50}, "between 0 and 1"),
        ({"max_events": 5}, "the result is unknown"),
    ],
)
def test_what_cannot_be_answered_is_named(options, message):
    with pytest.raises(ls.LeishsimError, match=message):
        ls.fade_out(SIR, replicates=20, seed=1, **options)
