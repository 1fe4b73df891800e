import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, stats

import leishsim as ls
from leishsim.model.errors import AssumptionError
from leishsim.theory.master_equation import MasterEquation
from leishsim.theory.state_space import MAX_STATES
from tests import models
from tests.laws import FALSE_ALARM

SIS = models.scenario(models.SIS)
SMALL_DYE = ls.load("dye").with_values(S=3, I=2, R=5)
HEADER = 'time_unit = "day"\nuntil = 1\ninfected = ["I"]\npopulations = { dog = ["S", "I", "R"] }'


def dogs(initial, *transitions):
    listed = ", ".join(f"{{ {transition} }}" for transition in transitions)
    return models.scenario(HEADER, f"initial = {{ {initial} }}", f"transitions = [{listed}]")


def sis_mean_time(size, start, beta=2):
    """The birth-death sum, in exact fractions."""
    step_down, total = Fraction(0), Fraction(0)
    for infected in range(size, 0, -1):
        step_down = (1 + Fraction(beta * infected * (size - infected), size) * step_down) / infected
        total += step_down if infected <= start else 0
    return float(total)


def dye_generator(scenario):
    """Written from the model's equations. Its states are those of (S, L, I, R) with infection."""
    c, alpha, sigma, delta = (scenario.parameters[n] for n in ("C", "alpha", "sigma", "delta"))
    size = sum(scenario.initial_counts.values())
    states = [(*x, size - sum(x)) for x in np.ndindex((size + 1,) * 3) if sum(x) <= size]
    places = {x: i for i, x in enumerate(x for x in states if x[1] + x[2])}
    generator = np.zeros((len(places), len(places)))
    for x, row in places.items():
        events = [(0, 1, c * x[2] / size), (1, 2, sigma)]
        events += [(i, j, delta * p) for i in range(4) for j, p in ((0, alpha), (3, 1 - alpha))]
        for source, target, hazard in events:
            end = tuple(n - (i == source) + (i == target) for i, n in enumerate(x))
            generator[row, row] -= hazard * x[source]
            if end in places:
                generator[row, places[end]] += hazard * x[source]
    return generator, places


@pytest.mark.parametrize(("size", "least"), [(20, 10), (250, 1e20), (1000, 1e80)])
def test_the_sis_mean_time_is_the_birth_death_sum_however_long(size, least):
    chain = MasterEquation.of(SIS.with_values(S=size - 2))
    assert chain.size == size
    assert chain.mean_extinction_time() == pytest.approx(sis_mean_time(size, 2), rel=1e-11)
    assert chain.mean_extinction_time() > least


def test_a_time_past_floating_point_is_refused_while_the_rest_is_still_given():
    chain = MasterEquation.of(SIS.with_values(S=599, I=1, beta=20))
    with pytest.raises(AssumptionError, match="too long"):
        chain.mean_extinction_time()
    assert chain.quasi_stationary().mean["I"] == pytest.approx(570, rel=1e-3)
    assert chain.extinction_probability([1e9]) == pytest.approx([1 / 20], rel=1e-2)


def test_scale_makes_the_same_place_larger():
    mass_action = models.scenario(models.SIS.replace("N_dog", "20")).with_settings(scale=3)
    found = MasterEquation.of(mass_action).mean_extinction_time()
    assert found == pytest.approx(sis_mean_time(60, 6), rel=1e-11)


def test_pure_death_ends_at_the_largest_of_its_exponential_lives():
    chain = MasterEquation.of(dogs("I = 12", 'from = "I", rate = 0.5'))
    times = np.array([0, 0.05, 0.2, 1, 10, 60, 1e12])
    assert chain.mean_extinction_time() == pytest.approx(sum(2 / n for n in range(1, 13)))
    expected = (-np.expm1(-times / 2)) ** 12
    assert chain.extinction_probability(times) == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_small_dye_model_matches_dense_linear_algebra():
    chain, (generator, places) = MasterEquation.of(SMALL_DYE), dye_generator(SMALL_DYE)
    start, times = places[3, 0, 2, 5], [1, 30, 120, 700, 2000]
    surviving = np.array([linalg.expm(generator * time)[start].sum() for time in times])
    assert chain.size == len(places) - 1  # the last dog cannot be infected by latent ones alone
    assert chain.extinction_probability(times) == pytest.approx(1 - surviving, rel=1e-9)
    assert chain.mean_extinction_time() == pytest.approx(-linalg.inv(generator)[start].sum())

    values, vectors = linalg.eig(generator.T)
    slowest = vectors[:, np.argmax(values.real)].real
    law = chain.quasi_stationary()
    expected = slowest[[places[tuple(state)] for state in law.states]] / slowest.sum()
    assert law.decay_rate == pytest.approx(-values.real.max())
    assert law.probabilities == pytest.approx(expected, abs=1e-10)
    assert law.infected[0] == 0
    assert law.infected @ np.arange(11) == pytest.approx(law.mean["L"] + law.mean["I"])


def test_an_established_infection_ends_at_a_constant_rate_over_any_horizon():
    chain, mean = MasterEquation.of(SIS.with_values(S=125, I=125)), sis_mean_time(250, 125)
    times = mean * np.array([1e-12, 1e-6, 1, 5])
    expected = -np.expm1(-times / mean)
    assert chain.extinction_probability(times) == pytest.approx(expected, rel=1e-6, abs=0)
    assert chain.quasi_stationary().decay_rate * mean == pytest.approx(1, rel=1e-9)


def test_an_infection_that_may_last_for_ever_has_no_mean_time():
    # It is cured, or else the other dog leaves S and the cure stops.
    race = dogs("S = 1, I = 1", 'from = "I", rate = "S"', 'from = "S", to = "R", rate = 3')
    chain, times = MasterEquation.of(race), np.array([0.1, 1, 1e9])
    assert chain.mean_extinction_time() == math.inf
    assert chain.extinction_probability(times) == pytest.approx(-np.expm1(-4 * times) / 4)
    with pytest.raises(AssumptionError, match="for ever"):
        chain.quasi_stationary()


def test_two_slow_rates_of_extinction_are_not_taken_for_one(monkeypatch):
    """The survivors' law looks steady, but half of them go 100 times as fast as the rest."""
    monkeypatch.setattr("leishsim.theory.state_space._MOST_WORK", 1e8)
    forked = dogs(
        "S = 1, I = 1",
        'from = "S", to = "R", rate = 1',
        'from = "S", rate = 1',
        'from = "I", rate = "1e-20 + 99e-20 * R"',
    )
    chain = MasterEquation.of(forked)
    assert chain.mean_extinction_time() == pytest.approx(0.505e20)
    with pytest.raises(AssumptionError, match="Too many events"):
        chain.extinction_probability([1e19])


def test_with_an_inflow_it_is_the_first_extinction():
    inflow = dogs("I = 1", 'to = "I", rate = "max(0, 2 - I)"', 'from = "I", rate = 1')
    assert MasterEquation.of(inflow).mean_extinction_time() == pytest.approx(1.5)


def test_states_that_are_left_for_good_have_no_quasi_stationary_weight():
    waning = dogs(
        "S = 15, I = 2, R = 3",
        'from = "S", to = "I", rate = "2 * I / N_dog"',
        'from = ["I", "R"], to = "S", rate = 1',
    )
    law, plain = (MasterEquation.of(scenario).quasi_stationary() for scenario in (waning, SIS))
    assert law.infected == pytest.approx(plain.infected)


def test_an_epidemic_that_burns_out_has_no_quasi_stationary_state():
    with pytest.raises(AssumptionError, match="runs its course"):
        MasterEquation.of(models.scenario(models.SIR)).quasi_stationary()


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (ls.load("village"), f"more than {MAX_STATES:,} states"),
        (ls.load("dye"), f"more than {MAX_STATES:,} states"),
        (models.scenario(models.BIRTH_DEATH), "`infected`"),
        (SIS.with_values(I=0), "Nobody is infected"),
        (models.scenario(models.SIS, "campaigns = [{ at = 1, set = { beta = 1 } }]"), "campaigns"),
        (dogs("I = 1", 'to = "I", rate = "2.5 - I"'), "negative or not finite at S = 0, I = 3"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(scenario, reason):
    with pytest.raises(AssumptionError, match=reason):
        MasterEquation.of(scenario)


@pytest.mark.parametrize(("engine", "replicates"), [("ssa", 20_000), ("mesa", 400)])
@pytest.mark.parametrize(
    ("scenario", "wrong"), [(SIS.with_values(S=8), {"beta": 2.6}), (SMALL_DYE, {"delta": 0.07})]
)
def test_both_engines_have_the_exact_mean_extinction_time(scenario, wrong, engine, replicates):
    right, other = (
        MasterEquation.of(s).mean_extinction_time()
        for s in (scenario, scenario.with_values(**wrong))
    )
    long = scenario.with_settings(until=20 * right, every=20 * right)
    runs = ls.simulate(long, engine=engine, replicates=replicates, seed=1, workers=1)
    times = runs.final()["extinction_time"]
    assert times.notna().all()
    assert stats.ttest_1samp(times, right).pvalue > FALSE_ALARM
    assert stats.ttest_1samp(times, other).pvalue < FALSE_ALARM
