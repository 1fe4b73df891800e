"""One number for how much infection there is, in which each type counts by its power to spread."""

import numpy as np

from leishsim.analysis import Analysis
from leishsim.model.frozen import Floats


def worths(analysis: Analysis) -> Floats:
    """For each compartment, -log of the chance that one individual's line dies out.

    Over a state they add up to -log of the branching process's chance that all lines do.
    """
    chances = analysis.extinction_probability_from_start or {}
    return (
        -np.log([max(chances.get(name, 1.0), 1e-6) for name in analysis.scenario.compartments])
        + 0.0
    )


def weighted_sum(compartments: tuple[str, ...], weights: Floats) -> str:
    """As the text of a formula."""
    return " + ".join(
        f"{weight:.6g} * {name}"
        for name, weight in zip(compartments, weights, strict=True)
        if weight
    )
