"""The `ssa` engine against its peers, in ensembles and in single runs, and on two cores."""

import math
from dataclasses import dataclass

import numpy as np

import leishsim as ls
from benchmarks.agreement import DisagreementError, require_same_means
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.peers import AS_RELEASED, PEERS, PLAIN
from benchmarks.plain_loop import plain_loop
from benchmarks.rounds import (
    one_by_one,
    ours,
    pooled,
    seconds_per_event,
    seconds_per_run,
    take_turns,
)


@dataclass(frozen=True)
class Workload:
    """The replicates in one turn, chosen so that it lasts about a second."""

    name: str
    model: str
    scale: int
    our_replicates: int
    peer_replicates: int

    @property
    def scenario(self) -> ls.Scenario:
        return ls.load(self.model).with_settings(scale=self.scale)


WORKLOADS = (
    Workload("village", "village", 1, 8192, 200),
    Workload("village x 100", "village", 100, 128, 4),
    Workload("field-town", "field-town", 1, 64, 2),
)
_QUICK_DIVISOR = 4
_MOST_STOLEN, _FEWEST_ROUNDS = 0.05, 5  # a round in which the host took more had no two cores


def against_peers(quick: bool) -> list[Figure]:
    figures = []
    rounds, divisor = (1, _QUICK_DIVISOR) if quick else (5, 1)
    for workload in WORKLOADS:
        name, scenario = workload.name, workload.scenario
        contenders = {"`ssa`": (ours(scenario, "ssa"), workload.our_replicates // divisor)}
        for peer, prepare in PEERS.items():
            contenders[peer] = (prepare(scenario), math.ceil(workload.peer_replicates / divisor))
        contenders[PLAIN] = (contenders[PLAIN][0], workload.our_replicates // (4 * divisor))
        with one_core():
            for simulate, _ in contenders.values():
                simulate(1, 1)
            samples = take_turns(contenders, rounds)
        reference = pooled(samples["`ssa`"])
        gaps = [
            require_same_means(
                f"{peer} on {name}", pooled(samples[peer]), reference, scenario.compartments
            )
            for peer in PEERS
        ]
        times = {who: seconds_per_run(turns) for who, turns in samples.items()}
        lead, over_plain, least_lead = (
            np.min([times[peer] for peer in peers], axis=0) / times["`ssa`"]
            for peers in (AS_RELEASED, [PLAIN], PEERS)
        )
        figures += [
            *(Figure(f"{name}, a run: {who}", 1e3 * each, "ms") for who, each in times.items()),
            Figure(
                f"{name}: `ssa` against the fastest peer as released", lead, "times", at_least=15
            ),
            Figure(f"{name}: `ssa` against the plain loop", over_plain, "times", at_least=4),
            Figure(f"{name}: `ssa` against the fastest of all", least_lead, "times"),
            Figure(f"{name}: largest gap from a peer's mean", max(gaps), "standard errors"),
        ]
    return figures


def single_runs(quick: bool) -> list[Figure]:
    """By the event, since the number of events differs from run to run."""
    figures = []
    for workload in WORKLOADS:
        name, scenario, calls = workload.name, workload.scenario, workload.peer_replicates
        simulators = {"`ssa`": ours(scenario, "ssa"), PLAIN: plain_loop(scenario)}
        contenders = {who: (one_by_one(each), calls) for who, each in simulators.items()}
        with one_core():
            take_turns(contenders, 1)
            samples = take_turns(contenders, 1 if quick else 9)
        own, plain = map(seconds_per_event, samples.values())
        figures += [
            Figure(f"{name}, an event in one run: `ssa`", 1e9 * own, "ns"),
            Figure(f"{name}, an event in one run: {PLAIN}", 1e9 * plain, "ns"),
            Figure(
                f"{name}, time of one run: `ssa` over the plain loop",
                own / plain,
                "times",
                under=1.3,
            ),
        ]
    return figures


def on_two_cores(quick: bool) -> list[Figure]:
    figures = []
    for workload in WORKLOADS[:2]:
        replicates = workload.our_replicates // (_QUICK_DIVISOR if quick else 1)
        one, two = (ours(workload.scenario, "ssa", workers) for workers in (1, 2))
        if not np.array_equal(one(replicates, 1).paths, two(replicates, 1).paths):
            raise DisagreementError(f"{workload.name} differs between one worker and two.")
        contenders = {"one": (one_core()(one), replicates), "two": (two, replicates)}
        samples = take_turns(contenders, 1 if quick else 12)
        gain = seconds_per_run(samples["one"]) / seconds_per_run(samples["two"])
        stolen = np.max([[turn.stolen for turn in turns] for turns in samples.values()], axis=0)
        counts = stolen < _MOST_STOLEN
        if counts.sum() < _FEWEST_ROUNDS:
            counts[:] = True
        name = f"{workload.name}: two cores against one"
        figures += [
            Figure(
                f"{name}, {counts.sum()} rounds that count", gain[counts], "times", at_least=1.7
            ),
            Figure(f"{name}, all rounds", gain, "times"),
        ]
    return figures
