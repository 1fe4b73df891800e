"""A timing counts only if the simulator gave the right means."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from benchmarks.rounds import Floats

FALSE_ALARM = 1e-4
_FEWEST = 30  # individuals in all the runs; the mean of fewer is far from normal


class DisagreementError(Exception):
    """Two simulators were given one model, and their means differ."""


def require_same_means(
    label: str, paths: Floats, reference: Floats, compartments: Sequence[str]
) -> float:
    """The largest gap from the reference's means, in standard errors, unless it is too large."""
    if not np.array_equal(paths[0, 0], reference[0, 0]):
        raise DisagreementError(f"{label} starts from {paths[0, 0]}, not {reference[0, 0]}.")
    theirs, ours = _statistics(paths), _statistics(reference)
    error = ours.std(axis=0, ddof=1) * np.sqrt(1 / len(theirs) + 1 / len(ours))
    gaps = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / np.maximum(error, 1e-12)
    gaps[np.maximum(theirs.mean(axis=0), ours.mean(axis=0)) * len(theirs) < _FEWEST] = 0
    limit = stats.norm.isf(FALSE_ALARM / (2 * gaps.size))
    if not gaps.max() <= limit:
        kind, column = np.unravel_index(gaps.argmax(), gaps.shape)
        raise DisagreementError(
            f"{label} gives {theirs[:, kind, column].mean():.5g} for the mean of "
            f"{compartments[column]} {('over time', 'at the end')[kind]}, and ssa gives "
            f"{ours[:, kind, column].mean():.5g}: {gaps.max():.1f} standard errors apart."
        )
    return float(gaps.max())


def _statistics(paths: Floats) -> Floats:
    return np.stack([paths[:, 1:].mean(axis=1), paths[:, -1]], axis=1)
