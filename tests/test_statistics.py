import numpy as np
import pytest
from scipy import stats

from leishsim import statistics


@pytest.mark.parametrize("chance", [0.001, 0.05, 0.5, 0.999])
def test_an_interval_on_a_proportion_covers_the_truth_at_least_95_times_in_100(chance):
    intervals = [statistics.proportion(successes, 60) for successes in range(61)]
    covers = [interval.low <= chance <= interval.high for interval in intervals]
    assert stats.binom.pmf(range(61), 60, chance) @ covers >= 0.95


def test_the_margin_of_a_mean_is_students_but_never_zero():
    samples = np.column_stack([np.random.default_rng(1).normal(size=30), np.zeros(30)])
    margin = statistics.margin_of_mean(samples, 0.05, np.full(2, 0.1))
    interval = stats.ttest_1samp(samples[:, 0], 0).confidence_interval()
    assert margin == pytest.approx(
        [(interval.high - interval.low) / 2, 0.1 * 2.9957 / 30], rel=1e-4
    )


def test_the_gap_between_distributions_is_scipys_with_ties_and_censoring():
    generator = np.random.default_rng(1)
    first, second = (np.append(generator.poisson(mean, 90), [np.inf] * 9) for mean in (3, 4))
    assert statistics.largest_gap_between_distributions(first, second) == pytest.approx(
        stats.ks_2samp(first, second, method="asymp").statistic
    )
