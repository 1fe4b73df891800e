"""Contenders take turns, so that a machine whose speed wanders treats them alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

import leishsim as ls
from benchmarks.machine import stolen_seconds

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Sample:
    """`paths` holds counts by replicate, time and compartment. Few peers count `events`.

    `stolen` is the share of the cores' time that a virtual machine's host kept during the turn.
    """

    seconds: float
    paths: Floats
    events: int = 0
    stolen: float = 0.0

    @property
    def seconds_per_run(self) -> float:
        return self.seconds / len(self.paths)


Simulator = Callable[[int, int], Sample]
"""From a number of replicates and a seed."""


def ours(scenario: ls.Scenario, engine: str, workers: int = 1) -> Simulator:
    def simulate(replicates: int, seed: int) -> Sample:
        runs = ls.simulate(
            scenario,
            engine=engine,
            replicates=replicates,
            seed=seed,
            workers=workers,
            progress=False,
        )
        return Sample(runs.seconds, runs.trajectories, runs.events)

    return simulate


def one_by_one(simulate: Simulator) -> Simulator:
    """Each replicate in a call of its own."""

    def separately(replicates: int, seed: int) -> Sample:
        samples = [simulate(1, seed * replicates + number) for number in range(replicates)]
        seconds, events = sum(x.seconds for x in samples), sum(x.events for x in samples)
        return Sample(seconds, pooled(samples), events)

    return separately


def take_turns(
    contenders: Mapping[str, tuple[Simulator, int]], rounds: int
) -> dict[str, list[Sample]]:
    """Each runs its number of replicates in every round. The order reverses each time."""
    samples: dict[str, list[Sample]] = {name: [] for name in contenders}
    order, seeds = list(contenders), count(1)
    for _ in range(rounds):
        for name in order:
            simulate, replicates = contenders[name]
            started, stolen = perf_counter(), stolen_seconds()
            sample = simulate(replicates, next(seeds))
            share = (stolen_seconds() - stolen) / (perf_counter() - started)
            # Every twelfth row is enough to compare means, and keeps the memory small.
            sample = replace(sample, paths=sample.paths[:, ::12].copy(), stolen=share)
            samples[name].append(sample)
        order.reverse()
    return samples


def seconds_per_run(samples: list[Sample]) -> Floats:
    return np.array([sample.seconds_per_run for sample in samples])


def seconds_per_event(samples: list[Sample]) -> Floats:
    return np.array([sample.seconds / sample.events for sample in samples])


def pooled(samples: list[Sample]) -> Floats:
    return np.concatenate([sample.paths for sample in samples])
