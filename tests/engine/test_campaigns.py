"""Campaigns mean the same in every engine."""

import math

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from tests import models
from tests.laws import FALSE_ALARM, distribution_p_value, moments_p_value

stochastic = pytest.mark.parametrize("engine", ["mesa", "ssa", "leap"])
every_engine = pytest.mark.parametrize("engine", ["mesa", "ssa", "leap", "ode"])


def still(campaigns):
    return models.scenario(models.STILL, f"campaigns = [{campaigns}]")


def one_run(scenario, engine):
    return ls.simulate(scenario, engine=engine, replicates=1, seed=1, count_events=True)


@every_engine
@pytest.mark.parametrize("time", [0, 4, 10])
def test_a_campaign_at_an_output_time_fires_once_before_recording(engine, time):
    runs = one_run(
        still(f'{{ at = {time}, move = {{ from = "A", to = "C", count = 7 }} }}'), engine
    )
    assert list(runs.mean["C"]) == [0] * time + [7] * (11 - time)
    assert runs.mean_event_counts["campaign 1"] == 7


@every_engine
def test_a_campaign_takes_no_more_than_there_are(engine):
    runs = one_run(still('{ at = 0.5, every = 2, move = { from = "A", count = 40 } }'), engine)
    assert list(runs.mean["A"]) == [100, 60, 60, 20, 20, 0, 0, 0, 0, 0, 0]


@every_engine
def test_campaigns_at_one_instant_fire_in_file_order(engine):
    first, second = (
        f'{{ at = 1, move = {{ from = "{a}", to = "{b}", fraction = 1 }} }}'
        for a, b in ("AB", "BC")
    )
    assert one_run(still(f"{first}, {second}"), engine).mean["C"][1] == 100
    assert one_run(still(f"{second}, {first}"), engine).mean["C"][1] == 0


@every_engine
def test_a_condition_that_a_later_campaign_makes_true_fires_at_that_instant_and_only_once(engine):
    scenario = still(
        '{ when = "B >= 5", move = { from = "B", to = "C", count = 1 } },'
        '{ at = 3, move = { from = "A", to = "B", count = 9 } }'
    )
    assert list(one_run(scenario, engine).mean["C"]) == [0] * 3 + [1] * 8


@every_engine
def test_counts_and_conditions_grow_with_the_scale(engine):
    scenario = still(
        '{ at = 1, every = 1, move = { to = "B", count = 2 } },'
        '{ when = "B >= 6", move = { from = "A", fraction = 1 } }'
    )
    mean = one_run(scenario.with_settings(scale=3), engine).mean
    assert list(mean["B"].iloc[:4]) == [0, 6, 12, 18]
    assert list(mean["A"].iloc[:4]) == [300, 300, 300, 0]


@pytest.mark.parametrize("engine", ["mesa", "ssa"])
def test_a_condition_fires_at_the_very_event_that_meets_it(engine):
    scenario = still('{ when = "C / N_dog >= 0.2", set = { decay = 0 } }').with_values(
        A=0, B=100, decay=1
    )
    assert set(ls.simulate(scenario, engine=engine, replicates=40, seed=1).final()["C"]) == {20}


@stochastic
@pytest.mark.parametrize(("size", "fraction"), [(3, 0.5), (70, 0.3), (130, 0.97)])
def test_a_fraction_is_a_probability_for_each_individual(engine, size, fraction):
    scenario = still(f'{{ at = 1, move = {{ from = "A", to = "C", fraction = {fraction} }} }}')
    scenario = scenario.with_values(A=size).with_settings(every=10)
    replicates = {"mesa": 500, "ssa": 50_000, "leap": 50_000}[engine]
    moved = ls.simulate(scenario, engine=engine, replicates=replicates, seed=1, workers=1).final()[
        "C"
    ]
    law = stats.binom.pmf(range(size + 1), size, fraction)
    assert distribution_p_value(moved, law) > FALSE_ALARM
    assert distribution_p_value(np.full(replicates, round(size * fraction)), law) < FALSE_ALARM


@stochastic
def test_a_parameter_holds_from_the_instant_it_is_set(engine):
    """Frequent campaigns would show any bias from restarting the clock."""
    scenario = still(
        "{ at = 0.25, every = 1, set = { decay = 0.2 } }, { at = 0.5, every = 1, set = { decay = "
        "0.05 } }"
    ).with_values(A=0, B=4)
    replicates = {"mesa": 2000, "ssa": 100_000, "leap": 100_000}[engine]
    left = ls.simulate(scenario, engine=engine, replicates=replicates, seed=1, workers=1).final()[
        "B"
    ]

    def p_value(hazard):
        survival = math.exp(-hazard)
        return moments_p_value(left, 4 * survival, 4 * survival * (1 - survival))

    assert p_value(2.5 * 0.2 + 7.25 * 0.05) > FALSE_ALARM
    assert p_value(5 * 0.2) < FALSE_ALARM


@stochastic
def test_infection_that_died_out_comes_back_with_a_campaign(engine):
    scenario = still(
        '{ at = 2, move = { from = "B", to = "C", fraction = 1 } },'
        '{ at = 5, move = { to = "B", count = 3 } },'
        '{ at = 9, move = { from = "B", fraction = 1 } }'
    ).with_values(B=1)
    runs = one_run(scenario, engine)
    assert list(runs.mean["B"]) == [1, 1, 0, 0, 0, 3, 3, 3, 3, 0, 0]
    (outcome,) = runs.digest.outcomes
    assert (outcome["first_extinction_time"], outcome["extinction_time"]) == (2, 9)
    assert outcome["infection_free_time"] == 4
    assert one_run(scenario.with_settings(until=8), engine).extinct_fraction == 0
