"""How fast the bias and a single run's distance fall along the ladder."""

from collections.abc import Sequence

import numpy as np

from leishsim.compare.ladder import Rung
from leishsim.model.frozen import Floats
from leishsim.statistics import FEWEST_FOR_A_MEAN, Estimate

_RESAMPLES = 400
_RUNGS_IN_A_FIT = 3  # the top ones, since the laws hold only for large places


class Resampled:
    """A rung's root-mean-square bias and distance: as seen, then in each resample of its runs."""

    def __init__(self, rung: Rung, generator: np.random.Generator) -> None:
        count = rung.replicates
        gaps = rung.gaps.reshape(count, -1)
        draws = generator.multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        weights = np.vstack([np.ones(count), draws]) / count
        mean_square = weights @ (gaps**2).mean(axis=1)
        square_of_mean = ((weights @ gaps) ** 2).mean(axis=1)
        # Noise adds to a squared mean: once in the sample, and once more in a resample of it.
        noise = (mean_square[0] - square_of_mean[0]) / max(count - 1, 1)
        square_of_mean -= noise * np.append(1, np.full(_RESAMPLES, 2))
        self.rung = rung
        self.distance: Floats = np.sqrt(mean_square)
        self.bias: Floats = np.sqrt(np.maximum(square_of_mean, 0))
        self.bias_is_clear = bool(
            count >= FEWEST_FOR_A_MEAN and square_of_mean[0] > 9 * noise and self.bias.all()
        )


def slope(scales: Sequence[float], sizes: Sequence[Floats]) -> Estimate | None:
    """The least-squares slope on log axes, with a bootstrap interval."""
    if len(scales) < 2 or not np.all(sizes) or not np.ptp(sizes, axis=1).all():
        return None
    top = slice(-_RUNGS_IN_A_FIT, None)
    fits = np.polyfit(np.log(scales[top]), np.log(sizes[top]), 1)[0]
    return Estimate.from_resamples(fits[0], fits[1:])
