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
from leishsim.engine.network import SCALE, Network, network_of
from leishsim.engine.plan import NONE
from leishsim.leap.vectors import WIDTH
from leishsim.model.expression import Apply, names_in
from leishsim.model.frozen import Floats

Integers = NDArray[np.int64]

# A replicate, or a place in one, is a row of doubles. These come first, and then its `Layout`.
TIME, EVENTS, IS_FREE, FREE_SINCE, FIRST_FREE, FREE_FOR = range(6)
FIRST_INFECTED, REINTRODUCTIONS, GENERATORS = range(6, 9)
COUNTS = GENERATORS + 8


class Layout(NamedTuple):
    """Where each block after the counts starts, and the length of the row.

    `hazards` has each transition's hazard, or a birth's total rate. `arrears` holds what the
    trapezoidal rule adds to the last step, which the next one makes up. `exposures` are the
    cumulative hazards of the draws at hand. A condition's entry in `armed` is 1 while it waits to
    hold and -1 while it waits to fail. For each of a metapopulation's `exposures`, `offered` is the
    hazard that a visitor meets here, and `shares` the part of the residents' that is elsewhere.
    """

    tallies: int
    inputs: int
    constants: int
    hazards: int
    arrears: int
    exposures: int
    armed: int
    holds: int
    offered: int
    shares: int
    size: int


class Transitions(NamedTuple):
    """Positions in the model's order, with `NONE` for a missing end or tally.

    Compartment c's exits with a constant hazard are `chain[chain_from[c] : chain_from[c + 1]]`.
    `births` are those at a constant rate. `coupled` has all other transitions, sorted by source. A
    population's compartments run from `first[c]` up to `end[c]`.

    A move to another place has no `target`. Where there is a chain, the moves are not `coupled`
    but listed apart, as `departures`.
    """

    source: Integers
    target: Integers
    tally: Integers
    chain: Integers
    chain_from: Integers
    coupled: Integers
    births: Integers
    departures: Integers
    varying: Integers
    first: Integers
    end: Integers


class Kernel:
    """`refresh` computes all that follows from a row; `evaluate`, what changes in a block.

    With places, `evaluate` gives only the part of a hazard that is met at home. `refresh` adds what
    the rest would be if the other places were like this one.
    """

    def __init__(self, job: Job, *, has_chain: bool) -> None:
        local, model = job.scenario.local, job.scenario.local.model
        linked = job.scenario.metapopulation if job.scenario.places else None
        exposures, moves = (linked.exposures, linked.departures) if linked else ([], [])
        parts = [each.hazard for each in exposures] + [each.share for each in exposures]
        checked = (Apply("checked", (part,)) for part in parts)
        network = network_of(local, (*job.conditions, *checked), per_individual=True)
        count, watched, contacts = len(model.transitions), len(job.conditions), len(exposures)
        blocks = (len(job.tallies.keys), len(network.inputs), len(network.constants))
        later = count, count, count, watched, watched, contacts, contacts
        self.layout = Layout(*accumulate((COUNTS + len(model.index), *blocks, *later)))
        exposed = tuple(each.transition for each in exposures)
        sources = tuple(t.source for t in model.transitions)
        self.code = _machine_code(network, self.layout, sources, exposed if linked else None)

        def positions(values: list[int | None]) -> Integers:
            return np.array([NONE if value is None else value for value in values], np.int64)

        source = positions([model.index.get(t.source or "") for t in model.transitions])
        target = positions([model.index.get(t.target or "") for t in model.transitions])
        is_varying = np.isin(range(count), [*_varying(network), *exposed])
        is_move = np.isin(range(count), [each.transition for each in moves])
        # The chain's events are counted only afterwards, which is too late to stop a run.
        is_awaited = np.array([t.name == job.stopping.event for t in model.transitions], bool)
        in_chain = ~is_varying & ~is_awaited & ~is_move & has_chain
        is_apart = is_move & has_chain
        by_source = np.argsort(source, kind="stable")
        chain = by_source[(in_chain & (source != NONE))[by_source]]
        members = [model.positions(model.populations[model.population_of[n]]) for n in model.index]
        self.transitions = Transitions(
            source=source,
            target=np.where(is_move, NONE, target),
            tally=positions([job.tallies.position(t.signature) for t in model.transitions]),
            chain=chain,
            chain_from=np.searchsorted(source[chain], np.arange(len(model.index) + 1)),
            coupled=by_source[~(in_chain | is_apart)[by_source]],
            births=np.flatnonzero(in_chain & (source == NONE)),
            departures=by_source[is_apart[by_source]],
            varying=np.flatnonzero(is_varying),
            first=positions([each[0] for each in members]),
            end=positions([each[-1] + 1 for each in members]),
        )

    def refresh(self, rows: Floats) -> None:
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.code.address("refresh"))
        for address in range(rows.ctypes.data, rows.ctypes.data + rows.nbytes, rows.strides[0]):
            function(address)

    def hazards(self, rows: Floats) -> Floats:
        """By row, with 0 for any that is unusable."""
        self.refresh(rows := rows.copy())
        found = rows[:, self.layout.hazards : self.layout.arrears]
        return np.where(np.isfinite(found), found, 0)

    def slopes(self, rows: Floats) -> sparse.csc_array:
        """Each hazard's derivative by each count, from differences: one diagonal block a row."""
        layout, rows = self.layout, rows.copy()
        counts, now = rows[:, COUNTS : layout.tallies], rows[:, layout.hazards : layout.arrears]
        self.refresh(rows)
        hazards, entries = now.copy(), []
        for position, count in enumerate(counts.T.copy()):
            counts[:, position] += (nudges := 1e-6 * np.maximum(count, 1))
            self.refresh(rows)
            counts[:, position] = count
            row, moved = np.nonzero((now != hazards) & np.isfinite(now) & np.isfinite(hazards))
            slopes = (now[row, moved] - hazards[row, moved]) / nudges[row]
            entries.append((slopes, row * now.shape[1] + moved, row * counts.shape[1] + position))
        values, *cells = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csc_array((values, tuple(cells)), (now.size, counts.size))


def _varying(network: Network) -> list[int]:
    constants = set(network.constant_names)
    return [at for at, hazard in enumerate(network.rates) if not names_in(hazard) <= constants]


@lru_cache(maxsize=128)
def _machine_code(
    network: Network,
    layout: Layout,
    sources: tuple[str | None, ...],
    exposed: tuple[int, ...] | None,
) -> MachineCode:
    """`exposed` has the transition of each exposure, and is None without places."""
    module = ir.Module("leishsim")
    refresh, evaluate = Workspace(module, "refresh", 1), Workspace(module, "evaluate", WIDTH)
    varying, conditions = {*_varying(network), *(exposed or ())}, layout.holds - layout.armed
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
            if exposed is not None:  # a lane past the last place has no scale
                hazard = where(work[layout.inputs + network.inputs.index(SCALE)] > 0, hazard, 0)
            work[layout.hazards + position] = hazard
        for offset, watched in enumerate(network.watched):
            value = work.algebra.evaluate(watched, values)
            work[layout.holds + offset] = where(value, 1, -1) if offset < conditions else value
        for offset, position in enumerate(exposed or () if work is refresh else ()):
            away = work[layout.shares + offset] * work[layout.offered + offset]
            work[layout.hazards + position] += where(away < math.inf, away, 0)
        work.builder.ret_void()
    return MachineCode(module)
