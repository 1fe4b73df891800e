"""Both engines against laws known in closed form, and the same tests against biased simulators."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from tests import models, pinned
from tests.laws import FALSE_ALARM, distribution_p_value, moments_p_value, share_p_value

RUNS = {"mesa": 3000, "ssa": 100_000}
both_engines = pytest.mark.parametrize("engine", RUNS)


def final_states(scenario, engine, **options):
    coarse = scenario.with_settings(every=scenario.until)
    return ls.simulate(
        coarse, engine=engine, replicates=RUNS[engine], seed=1, workers=1, **options
    ).final()


def birth_death_p_value(sample):
    growth = math.exp((1.0 - 0.7) * 2)
    return moments_p_value(sample, 10 * growth, 10 * (1.7 / 0.3) * growth * (growth - 1))


def immigration_death_p_value(sample):
    survival = math.exp(-0.8 * 2)
    arrived = 12 / 0.8 * (1 - survival)
    return moments_p_value(sample, 5 * survival + arrived, 5 * survival * (1 - survival) + arrived)


def final_size_p_value(sample, susceptible=12, infected=1, r0=2):
    """The exact law, by following every path of the jump chain."""
    total = susceptible + infected
    law, chances = np.zeros(total + 1), {(susceptible, infected): 1.0}
    while chances:
        following = defaultdict(float)
        for (s, i), chance in chances.items():
            if i == 0:
                law[total - s] += chance
                continue
            infection = r0 * s / (r0 * s + total)
            following[s, i - 1] += chance * (1 - infection)
            if s:
                following[s - 1, i + 1] += chance * infection
        chances = following
    return distribution_p_value(sample, law)


SMALL_SIR = models.scenario(models.SIR).with_values(S=12, I=1).with_settings(until=1000)


@both_engines
def test_birth_death_has_its_mean_and_variance(engine):
    final = final_states(models.scenario(models.BIRTH_DEATH), engine)
    assert birth_death_p_value(final["X"]) > FALSE_ALARM


@both_engines
def test_immigration_death_has_its_mean_and_variance(engine):
    final = final_states(models.scenario(models.IMMIGRATION_DEATH), engine)
    assert immigration_death_p_value(final["X"]) > FALSE_ALARM


@both_engines
def test_a_small_sir_has_its_exact_final_size_distribution(engine):
    assert final_size_p_value(final_states(SMALL_SIR, engine)["R"]) > FALSE_ALARM


@both_engines
def test_the_last_of_three_recovers_at_the_maximum_of_three_exponentials(engine):
    scenario = SMALL_SIR.with_values(beta=0, I=3)
    times = final_states(scenario, engine)["extinction_time"]
    assert stats.kstest(times, lambda t: (1 - np.exp(-0.15 * t)) ** 3).pvalue > FALSE_ALARM
    assert stats.kstest(times, lambda t: (1 - np.exp(-0.17 * t)) ** 3).pvalue < FALSE_ALARM


@both_engines
def test_events_that_change_no_count_are_counted_with_the_right_law(engine):
    """Each of 4 dogs is replaced at rate 0.5 until it leaves at rate 1."""
    scenario = models.scenario("""
        time_unit = "year"
        until = 40
        populations = { dog = ["A"] }
        initial = { A = 4 }
        transitions = [
          { name = "replaced", from = "A", to = "A", replaced = true, rate = 0.5 },
          { name = "left", from = "A", rate = 1 },
        ]""")
    counts = final_states(scenario, engine, count_events=True)["events: replaced"]
    assert distribution_p_value(counts, stats.nbinom.pmf(range(80), 4, 1 / 1.5)) > FALSE_ALARM
    assert distribution_p_value(counts, stats.poisson.pmf(range(80), 2)) < FALSE_ALARM


def test_the_village_has_the_moments_of_an_independent_simulator():
    """The reference is 200,000 runs of a separate program, so its own error is allowed for."""
    village = ls.load("village").with_settings(every=120)
    runs = ls.simulate(village, engine="ssa", replicates=20_000, seed=1)
    mean, sd = pinned.VILLAGE_MEAN, np.array(pinned.VILLAGE_SD)
    error = sd * math.sqrt(1 / 20_000 + 1 / 200_000)
    assert (np.abs(runs.mean.iloc[-1] - mean) < stats.norm.isf(FALSE_ALARM / 22) * error).all()
    assert (
        share_p_value(runs.extinct_fraction * 20_000, 20_000, pinned.VILLAGE_FADE_OUT) > FALSE_ALARM
    )


def stepped(counts, births, death_rate, step, generator):
    """The usual biased simulator: rates frozen over a time step."""
    for _ in range(round(2 / step)):
        born = generator.poisson(births(counts) * step)
        counts = counts + born - generator.binomial(counts, -math.expm1(-death_rate * step))
    return counts


def test_those_tests_reject_a_simulator_with_a_time_step():
    generator, runs = np.random.default_rng(1), RUNS["mesa"]
    rabbits = stepped(np.full(runs, 10), lambda x: 1.0 * x, 0.7, 0.25, generator)
    birds = stepped(np.full(runs, 5), lambda x: np.full(runs, 12), 0.8, 0.1, generator)
    assert birth_death_p_value(rabbits) < FALSE_ALARM
    assert immigration_death_p_value(birds) < FALSE_ALARM


def test_those_tests_reject_the_right_mean_with_the_wrong_variance():
    busier = models.scenario(models.BIRTH_DEATH).with_values(birth=1.25, death=0.95)
    assert birth_death_p_value(final_states(busier, "ssa")["X"][: RUNS["mesa"]]) < FALSE_ALARM


def test_the_final_size_test_rejects_an_sir_that_divides_by_n_minus_one():
    wrong = SMALL_SIR.with_values(beta=0.3 * 13 / 12)
    assert final_size_p_value(final_states(wrong, "ssa")["R"]) < FALSE_ALARM


def test_the_final_size_test_rejects_generations_in_lockstep():
    """Reed and Frost's chain has the same R0, but a fixed infectious period."""
    generator = np.random.default_rng(1)
    susceptible, infected = np.full(RUNS["mesa"], 12), np.ones(RUNS["mesa"], int)
    while infected.any():
        infected = generator.binomial(susceptible, -np.expm1(-2 * infected / 13))
        susceptible -= infected
    assert final_size_p_value(13 - susceptible) < FALSE_ALARM
