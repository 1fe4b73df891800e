"""Intervals for positive figures that pool all runs. Runs are independent, and cases are not."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from leishsim.statistics import CONFIDENCE, Estimate

Mask = NDArray[np.bool_]
FEWEST_RUNS = 10
_MOST_GROUPS = 50


def jackknife(
    statistics: Callable[[Mask], Sequence[float]], replicate: NDArray[np.int64]
) -> list[Estimate]:
    """Leaves out one group of runs at a time. `replicate` names the run of each row.

    The ends are NaN where the runs are too few to give any.
    """
    runs, run = np.unique(replicate, return_inverse=True)
    values = np.array(statistics(np.ones(len(run), bool)))
    count, spread = min(len(runs), _MOST_GROUPS), np.full(len(values), np.nan)
    if count >= FEWEST_RUNS:
        partial = np.array([statistics(run % count != group) for group in range(count)])
        errors = np.log(np.where(partial > 0, partial, np.nan)).std(axis=0) * np.sqrt(count - 1)
        spread = np.exp(special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * errors)
    ends = np.column_stack([values, values / spread, values * spread])
    return [Estimate(*row) for row in ends.tolist()]
