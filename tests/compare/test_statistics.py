import numpy as np
import pytest
from scipy import stats

from leishsim.compare import statistics
from leishsim.compare.ladder import Rung, judge
from leishsim.compare.verdict import Verdict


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


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (-0.04, 0.05, "agree"),
        (0.01, 0.02, "agree"),
        (-0.2, 0.2, "inconclusive"),
        (0.04, 0.9, "inconclusive"),
        (0.06, 0.9, "differ"),
        (-0.9, -0.06, "differ"),
    ],
)
def test_a_verdict_is_about_equivalence_and_not_significance(low, high, verdict):
    assert Verdict.of_interval(low, high, 0.05) == verdict


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [((0.8, 0.2), "inconclusive"), ((0.21, 0.2), "differ"), ((0.08, 0.02), "agree")],
)
def test_a_gap_that_is_still_closing_is_not_called_a_difference(gaps, verdict):
    noise = np.random.default_rng(1).normal(0, 0.01, (50, 1, 1))
    one = np.ones((1, 1))
    rungs = [
        Rung.of("ssa", k, (1 + gap + noise) * k, one, one[0], 0)
        for k, gap in zip((256, 1024), gaps, strict=True)
    ]
    assert judge(rungs, 0.05, np.inf).verdict == verdict
