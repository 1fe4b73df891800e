"""The engine's own samplers, against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from leishsim.engine.job import starting_states
from leishsim.leap.variates import binomial, poisson, probability_of_leaving
from leishsim.leap.vectors import WIDTH, filled, new_block, read, write
from tests.laws import FALSE_ALARM, distribution_p_value, moments_p_value

DRAWS = 200_000


@numba.njit
def _fill(generator, trials, probability, found):
    for at in range(len(found)):
        if trials == np.inf:
            write(found, at, poisson(generator, filled(probability)))
        else:
            write(found, at, binomial(generator, filled(trials), filled(probability)))


def draws(trials, probability):
    found, generator = new_block(DRAWS // WIDTH), new_block(4)
    generator.view(np.uint64)[:] = starting_states(1, range(WIDTH)).T
    _fill(generator, float(trials), float(probability), found)
    return found.ravel()


@pytest.mark.parametrize(
    ("trials", "probability"),
    [(1, 0.3), (5, 0.9), (39, 0.5), (44, 0.5), (10**6, 3e-6), (400, 0.03), (3000, 0.99)],
)
def test_binomial_numbers_have_their_distribution(trials, probability):
    sample, counts = draws(trials, probability), np.arange(min(trials, 3000) + 1)
    right, wrong = (stats.binom.pmf(counts, trials, p) for p in (probability, 0.98 * probability))
    assert distribution_p_value(sample, right) > FALSE_ALARM
    assert distribution_p_value(sample, wrong) < FALSE_ALARM


@pytest.mark.parametrize("mean", [0.01, 2, 9.9, 10.1, 500])
def test_poisson_numbers_have_their_distribution(mean):
    sample = draws(np.inf, mean)
    assert distribution_p_value(sample, stats.poisson.pmf(np.arange(1000), mean)) > FALSE_ALARM


def test_a_rounded_normal_number_would_fail_that():
    sample = np.random.default_rng(1).normal(10.1, 10.1**0.5, DRAWS).round().clip(0)
    assert distribution_p_value(sample, stats.poisson.pmf(np.arange(1000), 10.1)) < FALSE_ALARM


def test_a_huge_count_keeps_its_mean_and_variance():
    assert moments_p_value(draws(1e13, 0.2), 2e12, 1.6e12) > FALSE_ALARM


@pytest.mark.parametrize(("trials", "probability", "count"), [(0, 0.5, 0), (7, 0, 0), (7, 1, 7)])
def test_a_sure_outcome_is_sure(trials, probability, count):
    assert (draws(trials, probability) == count).all()


def test_the_probability_of_leaving_has_its_digits_at_any_exposure():
    block = new_block(1)
    block[0] = exposures = np.geomspace(1e-15, 1e3, WIDTH)
    numba.njit(lambda block: write(block, 0, probability_of_leaving(read(block, 0))))(block)
    assert block[0] == pytest.approx(-np.expm1(-exposures), rel=1e-12, abs=0)
