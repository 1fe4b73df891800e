"""What is particular to a model: its transitions as arrays, and the code for their hazards."""

import ctypes
import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray
from scipy import sparse

from leishsim.engine.job import Job
from leishsim.engine.lanes import Lanes, Workspace, where
from leishsim.engine.machine_code import MachineCode
from leishsim.engine.network import Network, network_of
from leishsim.engine.plan import NONE
from leishsim.leap.vectors import WIDTH
from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats

Integers = NDArray[np.int64]

# A replicate is one row of doubles. It starts with these, and goes on as its `Layout` says.
TIME, EVENTS, IS_FREE, FREE_SINCE, FIRST_FREE, FREE_FOR, GENERATORS = range(7)
COUNTS = GENERATORS + 8


class Layout(NamedTuple):
    """Where each block after the counts starts, and the length of the row.

    `hazards` has each transition's hazard, or a birth's total rate. `arrears` holds what the
    trapezoidal rule adds to the last step, which the next one makes up. `exposures` are the
    cumulative hazards of the draws at hand. A condition's entry in `armed` is 1 while it waits to
    hold and -1 while it waits to fail.
    """

    tallies: int
    inputs: int
    constants: int
    hazards: int
    arrears: int
    exposures: int
    armed: int
    holds: int
    size: int


class Transitions(NamedTuple):
    """Positions in the model's order, with `NONE` for a missing end or tally.

    Compartment c's exits with a constant hazard are `chain[chain_from[c] : chain_from[c + 1]]`.
    `births` are those at a constant rate. `coupled` has all other transitions, sorted by source. A
    population's compartments run from `first[c]` up to `end[c]`.
    """

    source: Integers
    target: Integers
    tally: Integers
    chain: Integers
    chain_from: Integers
    coupled: Integers
    births: Integers
    varying: Integers
    first: Integers
    end: Integers


class Kernel:
    """`refresh` computes all that follows from a row; `evaluate`, what changes in a block."""

    def __init__(self, job: Job, *, has_chain: bool) -> None:
        model = job.scenario.model
        network = network_of(job.scenario, job.conditions, per_individual=True)
        count, watched = len(model.transitions), len(network.watched)
        blocks = (len(job.tallies.keys), len(network.inputs), len(network.constants))
        self.layout = Layout(
            *accumulate((COUNTS + len(model.index), *blocks, count, count, count, watched, watched))
        )
        self.code = _machine_code(network, self.layout, tuple(t.source for t in model.transitions))

        def positions(values: list[int | None]) -> Integers:
            return np.array([NONE if value is None else value for value in values], np.int64)

        source = positions([model.index.get(t.source or "") for t in model.transitions])
        is_varying = np.isin(range(count), _varying(network))
        # The chain's events are counted only afterwards, which is too late to stop a run.
        is_awaited = np.array([t.name == job.stopping.event for t in model.transitions], bool)
        in_chain = ~is_varying & ~is_awaited & has_chain
        by_source = np.argsort(source, kind="stable")
        chain = by_source[(in_chain & (source != NONE))[by_source]]
        members = [model.positions(model.populations[model.population_of[n]]) for n in model.index]
        self.transitions = Transitions(
            source=source,
            target=positions([model.index.get(t.target or "") for t in model.transitions]),
            tally=positions([job.tallies.position(t.signature) for t in model.transitions]),
            chain=chain,
            chain_from=np.searchsorted(source[chain], np.arange(len(model.index) + 1)),
            coupled=by_source[~in_chain[by_source]],
            births=np.flatnonzero(in_chain & (source == NONE)),
            varying=np.flatnonzero(is_varying),
            first=positions([each[0] for each in members]),
            end=positions([each[-1] + 1 for each in members]),
        )

    def hazards_and_slopes(self, row: Floats) -> tuple[Floats, sparse.csc_array]:
        """At a row's counts, with each hazard's derivative by each count, from differences."""
        layout, row = self.layout, row.copy()
        refresh = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.code.address("refresh"))
        counts, now = row[COUNTS : layout.tallies], row[layout.hazards : layout.arrears]
        refresh(row.ctypes.data)
        hazards, moved, slopes = now.copy(), [], []
        for position, count in enumerate(counts.tolist()):
            counts[position] += (nudge := 1e-6 * max(count, 1))
            refresh(row.ctypes.data)
            counts[position] = count
            moved.append(np.flatnonzero((now != hazards) & np.isfinite(now) & np.isfinite(hazards)))
            slopes.append((now[moved[-1]] - hazards[moved[-1]]) / nudge)
        columns = np.concatenate(slopes), np.concatenate(moved), np.cumsum([0, *map(len, moved)])
        usable = np.where(np.isfinite(hazards), hazards, 0)
        return usable, sparse.csc_array(columns, (len(hazards), len(counts)))


def _varying(network: Network) -> list[int]:
    constants = set(network.constant_names)
    return [at for at, hazard in enumerate(network.rates) if not names_in(hazard) <= constants]


@lru_cache(maxsize=128)
def _machine_code(network: Network, layout: Layout, sources: tuple[str | None, ...]) -> MachineCode:
    module = ir.Module("leishsim")
    refresh, evaluate = Workspace(module, "refresh", 1), Workspace(module, "evaluate", WIDTH)
    varying = set(_varying(network))
    inputs = refresh.named(network.inputs, layout.inputs)
    for offset, constant in enumerate(network.constants):
        refresh[layout.constants + offset] = refresh.algebra.evaluate(constant, inputs)
    for work, wanted in ((refresh, range(len(network.rates))), (evaluate, sorted(varying))):
        values: dict[str, Lanes] = work.named(network.compartments, COUNTS)
        values |= work.named(network.constant_names, layout.constants)
        values |= work.named([network.time or "@time"], TIME)
        for position in wanted:
            hazard = work.algebra.evaluate(network.rates[position], values)
            if (source := sources[position]) and position in varying:
                # Nothing happens in an empty compartment, whatever the hazard comes to there.
                hazard = where((hazard < math.inf) | (values[source] > 0), hazard, 0)
            work[layout.hazards + position] = hazard
        for offset, condition in enumerate(network.watched):
            work[layout.holds + offset] = where(work.algebra.evaluate(condition, values), 1, -1)
        work.builder.ret_void()
    return MachineCode(module)
