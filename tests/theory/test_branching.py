import pytest

import leishsim as ls
from tests.models import SIS, scenario
from tests.ode import zoo


def chances(model):
    return ls.analyze(model).extinction_probability


@pytest.mark.parametrize("r0", [1000, 2, 1 + 1e-6, 1 + 1e-9])
def test_one_case_starts_an_outbreak_with_chance_one_less_one_over_r0(r0):
    survival = 1 - chances(scenario(SIS).with_values(beta=r0))["I"]
    assert survival == pytest.approx((r0 - 1) / r0, rel=1e-5, abs=0)


@pytest.mark.parametrize("r0", [0, 0.5, 1])
def test_extinction_is_certain_up_to_the_threshold(r0):
    assert chances(scenario(SIS).with_values(beta=r0)) == {"I": 1}


def test_host_and_vector_have_bartletts_probabilities():
    per_host, per_vector = 0.3 * 0.4 * 2 / 0.05, 0.3 * 0.5 / 0.12
    assert chances(zoo.ross_macdonald()) == pytest.approx(
        {
            "Y": (per_vector + 1) / (per_vector * (per_host + 1)),
            "W": (per_host + 1) / (per_host * (per_vector + 1)),
        }
    )


def test_a_latent_case_may_die_before_it_transmits():
    onset = 0.2 / 0.201
    infectious = 0.101 / (0.5 * onset)
    assert chances(zoo.seirs()) == pytest.approx(
        {"E": 1 - onset * (1 - infectious), "I": infectious}
    )


def test_each_strain_has_its_own_chance():
    assert chances(zoo.two_strains().with_values(b=0.05)) == pytest.approx({"A": 0.25, "B": 1})
