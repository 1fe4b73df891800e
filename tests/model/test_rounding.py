import numpy as np
import pytest

from leishsim.model.arithmetic import apportion, nearest_whole
from tests.models import SIR, scenario


@pytest.mark.parametrize(
    ("value", "expected"), [(24.999999999999996, 25), (2.5, 3), (2.4999999999999996, 3), (0.49, 0)]
)
def test_halves_go_up_and_float_noise_is_ignored(value, expected):
    assert nearest_whole(value) == expected


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ([24.999999999999996, 75], [25, 75]),
        ([100 / 3] * 3, [34, 33, 33]),
        ([0.5, 0, 0.5], [1, 0, 0]),
        ([1.2, 1.7, 1.1], [1, 2, 1]),
    ],
)
def test_the_largest_remainders_are_rounded_up(shares, expected):
    assert apportion(shares) == expected


def test_fractions_of_a_population_keep_its_total():
    rng = np.random.default_rng(1)
    for total in rng.integers(1, 10**7, 200):
        shares = rng.dirichlet(np.ones(6)) * total
        counts = apportion(shares.tolist())
        assert sum(counts) == total
        assert abs(counts - shares).max() < 1


def test_each_population_is_rounded_by_itself_after_scaling():
    two = scenario(
        'time_unit = "day"\nuntil = 1\nscale = 0.5',
        'populations = { dog = ["A", "B"], fox = ["C", "D"] }',
        "initial = { A = 1, B = 1, C = 3, D = 3 }",
    )
    assert two.initial_counts == {"A": 1, "B": 0, "C": 2, "D": 1}


def test_a_remainder_just_below_zero_is_nobody():
    assert scenario(SIR).with_values(R="100 * (1 - 0.9 - 0.1)").initial["R"] == 0
