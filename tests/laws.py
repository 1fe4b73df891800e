"""Tests of a sample against a known law. Each gives a p-value.

A test passes above FALSE_ALARM, so one correct run of a seeded test in 10,000 would fail.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-4


def moments_p_value(sample, mean, variance):
    """Of the mean and of the variance together, by normal tests with Bonferroni's correction."""
    sample = np.asarray(sample, float)
    squares = (sample - mean) ** 2
    scores = (
        (sample.mean() - mean) / np.sqrt(variance / len(sample)),
        (squares.mean() - variance) / stats.sem(squares),
    )
    return 2 * min(2 * stats.norm.sf(abs(score)) for score in scores)


def distribution_p_value(sample, probabilities):
    """Pearson's test of whole numbers, with cells pooled until each expects 10."""
    observed = np.bincount(np.asarray(sample, int), minlength=len(probabilities))
    assert len(observed) == len(probabilities), "a value outside the support"
    expected = np.asarray(probabilities) * len(sample)
    starts, gathered = [0], 0.0
    for position, amount in enumerate(expected):
        gathered += amount
        if gathered >= 10 and expected[position + 1 :].sum() >= 10:
            starts.append(position + 1)
            gathered = 0.0
    pooled = (np.add.reduceat(values, starts) for values in (observed, expected))
    return stats.chisquare(*pooled).pvalue


def share_p_value(successes, trials, probability):
    return stats.binomtest(int(successes), trials, probability).pvalue
