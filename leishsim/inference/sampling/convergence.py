"""Whether Markov chains have mixed, by the rank-normalised measures of Vehtari et al. (2021)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from leishsim.model.frozen import Floats


def r_hat(draws: Floats) -> float:
    """Near 1 if the halves of all chains agree in location and in spread. Draws are by chain."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    ratios = (total / within for within, total in map(_variances, map(_normal, (halves, folded))))
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.nan_to_num(max(ratios), nan=np.inf, posinf=np.inf)))


def effective_draws(draws: Floats) -> float:
    """How many independent draws would say as much of the centre."""
    scores = _normal(_halves(draws))
    (within, total), length = _variances(scores), scores.shape[1]
    if not total:
        return 1.0
    spectra = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - covariances) / total
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    # Geyer's rule: the sums of neighbours are positive and falling, and the rest is noise.
    kept = np.minimum.accumulate(pairs).clip(0)
    return float(scores.size / max(2 * kept.sum() - 1, 1))


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal(draws: Floats) -> Floats:
    return np.asarray(ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)))


def _variances(draws: Floats) -> tuple[np.float64, np.float64]:
    """Within a chain, and of all together."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)
