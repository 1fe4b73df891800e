"""The SIS chain by a dense matrix, typed apart from the product's master equation."""

import numpy as np
from scipy.linalg import expm

from tests import models


def sis(size, infected, until, beta=2.0):
    return (
        models.scenario(models.SIS)
        .with_values(S=size - infected, I=infected, beta=beta)
        .with_settings(until=until, every=until)
    )


def generator(size, beta=2.0):
    infected = np.arange(size + 1.0)
    up, down = beta * infected * (size - infected) / size, infected
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def extinct_by(size, infected, until, beta=2.0):
    return expm(generator(size, beta) * until)[infected, 0]


def mean_time(size, infected):
    return np.linalg.solve(-generator(size)[1:, 1:], np.ones(size))[infected - 1]
