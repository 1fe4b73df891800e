import numpy as np
import pytest

import leishsim as ls
from leishsim.model.errors import AssumptionError
from leishsim.theory.linear_noise import stationary_covariance
from leishsim.theory.master_equation import MasterEquation
from tests import models

SIS = models.scenario(models.SIS)


def test_sis_has_a_variance_of_n_over_r0_and_a_fixed_total():
    found = stationary_covariance(SIS.with_values(beta=4).with_settings(scale=10), [5, 15])
    assert found == pytest.approx(200 / 4 * np.array([[1, -1], [-1, 1]]))


def test_immigration_and_death_give_poissons_variance():
    birds = models.scenario(models.IMMIGRATION_DEATH).with_settings(scale=3)
    assert stationary_covariance(birds, [15]) == pytest.approx(np.array([[45]]))


def test_resistant_dogs_are_binomial_whatever_the_infection_does():
    dye = ls.load("dye")
    endemic = next(e for e in ls.analyze(dye).equilibria if e.kind == "endemic")
    covariance = stationary_covariance(dye, list(endemic.state.values()))
    assert covariance[3, 3] == pytest.approx(1000 * 0.45 * 0.55)
    assert covariance.sum(axis=0) == pytest.approx(np.zeros(4), abs=1e-9)


def test_the_exact_variance_closes_in_as_one_over_the_size():
    def gap(scale):
        sized = SIS.with_settings(scale=scale)
        exact = MasterEquation.of(sized).quasi_stationary().sd["I"] ** 2
        return exact / stationary_covariance(sized, [10, 10])[1, 1] - 1

    gaps = np.array([gap(scale) for scale in (10, 40, 160)])
    assert gaps[:-1] / gaps[1:] == pytest.approx([4, 4], rel=0.1)
    assert abs(gaps[-1]) < 0.002


def test_nothing_varies_at_a_stable_state_without_events():
    assert not stationary_covariance(SIS.with_values(beta=0.5), [20, 0]).any()


@pytest.mark.parametrize(
    ("scenario", "state", "reason"),
    [
        (SIS, [20, 0], "unstable"),
        (SIS, [12, 8], "not an equilibrium"),
        (models.scenario(models.BIRTH_DEATH).with_values(death=1), [10], "random walk"),
        (
            models.scenario(models.SIS.replace("beta * I", "beta * min(I, 10)")),
            [10, 10],
            "no one finite slope",
        ),
    ],
)
def test_a_variance_that_does_not_exist_is_refused(scenario, state, reason):
    with pytest.raises(AssumptionError, match=reason):
        stationary_covariance(scenario, state)
