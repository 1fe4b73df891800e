"""The Markov chain of the constant hazards: where it takes an individual, and by which events.

Both come from uniformisation. A population's clock ticks at the largest total hazard of any of its
compartments, and at each tick an individual makes a transition or stays.
"""

import math
from typing import NamedTuple

import numpy as np

from leishsim.engine.machine_code import inlined, inner
from leishsim.engine.plan import NONE
from leishsim.leap.kernel import Integers, Transitions
from leishsim.leap.variates import binomial
from leishsim.leap.vectors import Block, Vector, add, filled, in_any, new_block, read, write
from leishsim.model.frozen import Floats

MOST_TICKS = 4.0  # on average in one step, so that more than `_DEPTH` have no probability
MAX_STEPS = 10_000_000
_DEPTH = 34
_NEGLIGIBLE = 1e-17
HALF, WHOLE = range(2)  # the two lengths for which tables are kept


class Chain(NamedTuple):
    """One thread's tables, for the `hazards` and `lengths` last asked for.

    A column is a compartment of the same population, counted from its first, or lastly death.
    A row is a compartment at the start of a step, or else one into which individuals are born.
    `powers[k, c, column]` is the probability of a column after k ticks, and
    `weights[length, row, k]` that of k ticks. `columns[length, row]` lists the `reached` columns,
    likeliest first, and `onward` the probability of a later one, given none earlier. `untraced`
    counts, in each lane, those whose events are still to be drawn.
    """

    hazards: Floats
    lengths: Floats
    clock: Floats
    staying: Floats
    powers: Floats
    depth: Integers
    weights: Floats
    probabilities: Floats
    columns: Integers
    reached: Integers
    onward: Floats
    untraced: Floats
    by_ticks: Floats

    @classmethod
    def for_model(cls, transitions: Transitions, *, is_traced: bool) -> "Chain":
        size, width = len(transitions.first), (transitions.end - transitions.first).max() + 1
        table = (2, 2 * size, width)
        return cls(
            hazards=np.full(len(transitions.source) + 1, np.nan),
            lengths=np.zeros(2),
            clock=np.zeros(size),
            staying=np.zeros(size),
            powers=np.zeros((_DEPTH, size, width)),
            depth=np.zeros(size, np.int64),
            weights=np.zeros((2, 2 * size, _DEPTH)),
            probabilities=np.zeros(table),
            columns=np.zeros(table, np.int64),
            reached=np.zeros(table[:2], np.int64),
            onward=np.zeros(table),
            untraced=new_block(*table[:2], width * is_traced),
            by_ticks=new_block(_DEPTH, size),
        )


@inner
def set_hazards(chain: Chain, moves: Transitions, hazards: Floats) -> float:
    """Gives the fastest clock. The tables are kept if the hazards are those of the last call."""
    is_same = chain.hazards[-1] >= 0
    for transition in moves.chain:
        is_same &= chain.hazards[transition] == hazards[transition]
        chain.hazards[transition] = hazards[transition]
    if is_same:
        return float(chain.hazards[-1])
    chain.lengths[:], chain.depth[:], chain.clock[:], chain.hazards[-1] = 0, 0, 0, 0
    for source in range(len(chain.clock)):
        chain.staying[source] = 0
        for transition in moves.chain[moves.chain_from[source] : moves.chain_from[source + 1]]:
            chain.staying[source] += hazards[transition]
        first = moves.first[source]
        chain.clock[first] = max(chain.clock[first], chain.staying[source])
    for source in range(len(chain.clock)):
        clock = chain.clock[source] = chain.clock[moves.first[source]]
        chain.staying[source] = 1 - chain.staying[source] / clock if clock else 1.0
        chain.hazards[-1] = max(chain.hazards[-1], clock)
    return float(chain.hazards[-1])


@inner
def set_length(chain: Chain, moves: Transitions, slot: int, length: float) -> None:
    if abs(chain.lengths[slot] - length) > 0:
        chain.lengths[slot], size = length, len(chain.clock)
        for source in range(size):
            ticks = _weigh_ticks(chain, slot, source)
            _raise_powers(chain, moves, moves.first[source], ticks)
            for row in (source, size + source):
                _tabulate(chain, moves, slot, row, ticks)


@inner
def _weigh_ticks(chain: Chain, slot: int, source: int) -> int:
    """Poisson for a resident. A newborn arrives at a uniform time, and meets fewer."""
    own, newborn = chain.weights[slot, source], chain.weights[slot, len(chain.clock) + source]
    mean, count = chain.clock[source] * chain.lengths[slot], 1
    own[:], newborn[:] = 0, 0
    own[0] = math.exp(-mean)
    while count < _DEPTH and own[count - 1] * mean > _NEGLIGIBLE:
        own[count] = own[count - 1] * mean / count
        count += 1
    later = 0.0
    for ticks in range(count - 1, -1, -1):
        newborn[ticks] = later = later + own[ticks] / (ticks + 1)
    return count


@inner
def _raise_powers(chain: Chain, moves: Transitions, first: int, count: int) -> None:
    end, powers = moves.end[first], chain.powers
    for ticks in range(chain.depth[first], count):
        for source in range(first, end):
            row = powers[ticks, source, : end - first + 1]
            if not ticks:
                row[:], row[source - first] = 0, 1
                continue
            for column in range(len(row)):
                row[column] = chain.staying[source] * powers[ticks - 1, source, column]
            for transition in moves.chain[moves.chain_from[source] : moves.chain_from[source + 1]]:
                share, target = (
                    chain.hazards[transition] / chain.clock[first],
                    moves.target[transition],
                )
                if target == NONE:
                    row[-1] += share
                    continue
                for column in range(len(row)):
                    row[column] += share * powers[ticks - 1, target, column]
    chain.depth[first] = max(chain.depth[first], count)


@inner
def _tabulate(chain: Chain, moves: Transitions, slot: int, row: int, count: int) -> None:
    source = row % len(chain.clock)
    found, order, reached = chain.probabilities[slot, row], chain.columns[slot, row], 0
    for column in range(moves.end[source] - moves.first[source] + 1):
        found[column] = 0
        for ticks in range(count):
            found[column] += chain.weights[slot, row, ticks] * chain.powers[ticks, source, column]
        reached = enlist(order, reached, found, column)
    chain.reached[slot, row], later = reached, 0.0
    for place in range(reached - 1, -1, -1):
        chain.onward[slot, row, place] = later / (later + found[order[place]])
        later += found[order[place]]


@inlined
def enlist(order: Integers, length: int, probabilities: Floats, column: int) -> int:
    """Put a possible column in an `order` of that `length`, likeliest first. Gives its new one."""
    if not probabilities[column]:
        return length
    place = length
    while place and probabilities[order[place - 1]] < probabilities[column]:
        order[place], place = order[place - 1], place - 1
    order[place] = column
    return length + 1


@inner
def trace_events(
    chain: Chain, moves: Transitions, slot: int, tallies: Block, generator: Block
) -> None:
    """Draw and count the events of the `untraced`, given where each began and ended a step."""
    size, first = len(chain.clock), 0
    while first < size:
        for column in range(moves.end[first] - first + 1):
            most = 0
            for source in range(first, moves.end[first]):
                for row in (source, size + source):
                    if chain.probabilities[slot, row, column]:
                        most = max(most, _share_among_ticks(chain, slot, row, column, generator))
            for ticks in range(most, 0, -1):
                for source in range(first, moves.end[first]):
                    if in_any(read(chain.by_ticks[ticks], source) > 0):
                        _tick(chain, moves, ticks, source, column, tallies, generator)
        first = moves.end[first]


@inner
def _share_among_ticks(chain: Chain, slot: int, row: int, column: int, generator: Block) -> int:
    """Gives the most ticks that any has."""
    source, left = row % len(chain.clock), read(chain.untraced[slot, row], column)
    mass = chain.probabilities[slot, row, column]
    write(chain.untraced[slot, row], column, 0)
    for ticks in range(_DEPTH):
        if not in_any(left > 0):
            return ticks - 1
        weight = chain.weights[slot, row, ticks] * chain.powers[ticks, source, column]
        if weight:
            drawn = _part(generator, left, weight, mass)
            add(chain.by_ticks[ticks], source, drawn)
            left, mass = left - drawn, mass - weight
    return _DEPTH - 1


@inner
def _tick(
    chain: Chain,
    moves: Transitions,
    ticks: int,
    source: int,
    column: int,
    tallies: Block,
    generator: Block,
) -> None:
    """The next tick of those in `source` that must be in `column` after so many."""
    left, mass = read(chain.by_ticks[ticks], source), chain.powers[ticks, source, column]
    dies = column == moves.end[source] - moves.first[source]
    write(chain.by_ticks[ticks], source, 0)
    for transition in moves.chain[moves.chain_from[source] : moves.chain_from[source + 1]]:
        target = moves.target[transition]
        arrives = 1.0 * dies if target == NONE else chain.powers[ticks - 1, target, column]
        weight = chain.hazards[transition] / chain.clock[source] * arrives
        if weight:
            drawn = _part(generator, left, weight, mass)
            if moves.tally[transition] != NONE:
                add(tallies, moves.tally[transition], drawn)
            if target != NONE:
                add(chain.by_ticks[ticks - 1], target, drawn)
            left, mass = left - drawn, mass - weight
    add(chain.by_ticks[ticks - 1], source, left)


@inner
def _part(generator: Block, count: Vector, weight: float, mass: float) -> Vector:
    """One class of a multinomial. The last takes all, whatever rounding has left of the mass."""
    is_last = weight > (1 - 1e-9) * mass
    return count if is_last else binomial(generator, count, filled(weight / mass))
