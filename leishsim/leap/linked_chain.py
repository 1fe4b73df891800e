"""The chain's tables for blocks of places, whose constant hazards may differ from lane to lane."""

import math
from typing import NamedTuple

import numpy as np

from leishsim.engine.machine_code import inner
from leishsim.leap.chain import HALF, WHOLE, Chain, enlist, set_hazards, set_length, trace_events
from leishsim.leap.kernel import Integers
from leishsim.leap.steps import Stepper, generator_rows
from leishsim.leap.vectors import WIDTH, Block, filled, in_any, new_block, read, where, write
from leishsim.model.frozen import Floats


class Tables(NamedTuple):
    """As in a `Chain`, by block and then lane, for the `hazards` and `lengths` last asked for.

    The lanes of a block share an order of columns. The last three are room to work.
    """

    hazards: Block
    lengths: Floats
    columns: Integers
    reached: Integers
    onward: Block
    untraced: Block
    probabilities: Block
    own: Floats
    sums: Floats

    @classmethod
    def for_blocks(cls, chain: Chain, blocks: int) -> "Tables":
        return cls(
            hazards=new_block(blocks, len(chain.hazards)),
            lengths=np.zeros(blocks),
            columns=np.zeros((blocks, *chain.columns.shape), np.int64),
            reached=np.zeros((blocks, *chain.reached.shape), np.int64),
            onward=new_block(blocks, *chain.onward.shape),
            untraced=new_block(blocks, *chain.untraced.shape[:-1]),
            probabilities=new_block(*chain.probabilities.shape),
            sums=np.zeros(chain.probabilities.shape[-1]),
            own=np.zeros(len(chain.hazards)),
        )


@inner
def fastest_clock(stepper: Stepper, blocks: Block) -> float:
    """Infinite if any hazard is unusable."""
    layout, moves, clock = stepper.layout, stepper.moves, 0.0
    for block in blocks:
        for lane in range(WIDTH):
            total = 0.0
            for hazard in block[layout.hazards : layout.arrears, lane]:
                total += hazard
            if not total < math.inf:
                return math.inf
            for source in range(len(moves.first)):
                total = 0.0
                for exit in range(moves.chain_from[source], moves.chain_from[source + 1]):
                    total += block[layout.hazards + moves.chain[exit], lane]
                clock = max(clock, total)
    return clock


@inner
def tabulate(stepper: Stepper, tables: Tables, at: int, block: Block, length: float) -> None:
    """For steps of this length. Events that the old tables still owe are drawn first."""
    hazards, kept = block[stepper.layout.hazards :], tables.hazards[at]
    is_same = tables.lengths[at] == length
    for transition in stepper.moves.chain:
        gap = read(hazards, transition) - read(kept, transition)
        is_same &= not in_any((gap > 0) | (gap < 0))
    if is_same:
        return
    trace(stepper, tables, at, block)
    tables.lengths[at], found = length, stepper.chain.probabilities
    for transition in stepper.moves.chain:
        write(kept, transition, read(hazards, transition))
    for lane in range(WIDTH):
        _set_chain(stepper, tables, at, lane)
        for slot in range(2):
            for row in range(found.shape[1]):
                for column in range(found.shape[2]):
                    tables.probabilities[slot, row, column, lane] = found[slot, row, column]
    for slot in range(2):
        for row in range(found.shape[1]):
            _order(tables, at, slot, row)


@inner
def _set_chain(stepper: Stepper, tables: Tables, at: int, lane: int) -> None:
    for transition in stepper.moves.chain:
        tables.own[transition] = tables.hazards[at, transition, lane]
    set_hazards(stepper.chain, stepper.moves, tables.own)
    for slot in (HALF, WHOLE):
        set_length(stepper.chain, stepper.moves, slot, tables.lengths[at] / (1 + (slot == HALF)))


@inner
def _order(tables: Tables, at: int, slot: int, row: int) -> None:
    found, order, reached = tables.probabilities[slot, row], tables.columns[at, slot, row], 0
    for column in range(len(found)):
        tables.sums[column] = 0
        for lane in range(WIDTH):
            tables.sums[column] += found[column, lane]
        reached = enlist(order, reached, tables.sums, column)
    tables.reached[at, slot, row], later = reached, filled(0)
    for place in range(reached - 1, -1, -1):
        total = later + read(found, order[place])
        write(tables.onward[at, slot, row], place, where(later > 0, later / total, 0))
        later = total


@inner
def trace(stepper: Stepper, tables: Tables, at: int, block: Block) -> None:
    """Draw and count a block's untraced events, at once in all lanes that have equal hazards."""
    layout, chain, hazards = stepper.layout, stepper.chain, tables.hazards[at]
    tallies, generator = block[layout.tallies : layout.inputs], block[generator_rows(stepper, 1)]
    waiting = stepper.closing
    write(waiting, 0, len(tallies) > 0 and tables.lengths[at] > 0)
    for lane in range(WIDTH):
        if not waiting[0, lane]:
            continue
        is_alike = read(waiting, 0) > 0
        for transition in stepper.moves.chain:
            own, others = hazards[transition, lane], read(hazards, transition)
            is_alike = is_alike & (others <= own) & (others >= own)
        write(waiting, 0, where(is_alike, 0, read(waiting, 0)))
        for slot in range(2):
            total = filled(0)
            for row in range(chain.untraced.shape[1]):
                untraced = tables.untraced[at, slot, row]
                for column in range(len(untraced)):
                    taken = where(is_alike, read(untraced, column), 0)
                    write(chain.untraced[slot, row], column, taken)
                    write(untraced, column, read(untraced, column) - taken)
                    total += taken
            if in_any(total > 0):
                _set_chain(stepper, tables, at, lane)
                trace_events(chain, stepper.moves, slot, tallies, generator)
