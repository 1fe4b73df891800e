"""Introduces one infection into a very large disease-free place, to see whether it takes off."""

import math
from dataclasses import dataclass, replace

import numpy as np

from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import without_background
from leishsim.theory.branching import BranchingProcess

_CHANCE_OF_DYING_LATER = 1e-4
_LONGEST_WAIT = 1e9  # in the slowest stage's durations; every run ends far sooner


@dataclass(frozen=True)
class Introduction:
    """Run `scenario` until `outbreak` holds or infection is gone."""

    scenario: Scenario
    outbreak: Formula


def outbreak_size(process: BranchingProcess) -> int:
    """A number of infected at once from which a growing infection all but never dies out."""
    values, vectors = np.linalg.eig(process.growth)
    mix = np.abs(vectors[:, np.argmax(values.real)])
    worth = -np.log(np.maximum(process.extinction_probabilities(), 1e-3))
    return max(math.ceil(-math.log(_CHANCE_OF_DYING_LATER) * mix.sum() / (mix @ worth)), 50)


def introduce(
    scenario: Scenario, disease_free: Floats, compartment: str, size: int
) -> Introduction:
    """The place is made so large that an outbreak of `size` uses up no share of its susceptibles.

    At that size, events among the uninfected only hold them at the disease-free state, and would
    take all the time. So they are left out.
    """
    model = scenario.model
    scale = 2.0 ** math.floor(math.log2(1e14 / disease_free.sum()))
    start = disease_free.copy()
    start[model.index[compartment]] = 1 / scale
    exits = -np.diag(BranchingProcess.around(scenario, disease_free).growth)
    horizon = _LONGEST_WAIT / np.abs(exits[exits != 0]).min(initial=1.0)
    bare = without_background(scenario).starting_from(start)
    return Introduction(
        replace(bare, scale=scale, until=horizon, every=horizon),
        Formula.parse_condition(f"{' + '.join(model.infected)} >= {(size - 0.5) / scale!r}"),
    )
