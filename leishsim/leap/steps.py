"""Takes the steps between two instants, for a block of replicates side by side.

They share the time and the constant hazards. Each lane goes just as it would go alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.machine_code import call_kernel, inlined, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.leap.chain import HALF, WHOLE, Chain, set_length, trace_events
from leishsim.leap.kernel import (
    COUNTS,
    EVENTS,
    FIRST_FREE,
    FIRST_INFECTED,
    FREE_FOR,
    FREE_SINCE,
    GENERATORS,
    IS_FREE,
    REINTRODUCTIONS,
    TIME,
    Integers,
    Layout,
    Transitions,
)
from leishsim.leap.variates import binomial, poisson, probability_of_leaving
from leishsim.leap.vectors import (
    WIDTH,
    Block,
    Vector,
    add,
    at_least,
    but_not,
    filled,
    in_any,
    read,
    where,
    write,
)
from leishsim.model.frozen import Floats


class Stepper(NamedTuple):
    """One thread's kernel, scheme and room to work. `change` is zero between steps.

    Each step is cut into `parts`. With `is_limit` every draw is its mean. Lanes start in `block`,
    take their last half step in `closing`, and end in `ended`.
    """

    refresh: int
    evaluate: int
    layout: Layout
    moves: Transitions
    chain: Chain
    step: float
    parts: int
    is_euler: bool
    is_limit: bool
    block: Block
    closing: Block
    ended: Block
    change: Block
    arrivals: Block
    cancelled: NDArray[np.bool_]


@inner
def take_steps(stepper: Stepper, plan: Plan, count: int, end: float) -> None:
    """Each lane goes to `end`, or to the end of the step in which it needs attention.

    If one meets an unusable rate, they are all left as they then are.
    """
    block, closing, ended, chain = stepper.block, stepper.closing, stepper.ended, stepper.chain
    start, going = block[TIME, 0], filled(1) > 0
    length = (end - start) / count
    if not stepper.is_euler:
        set_length(chain, stepper.moves, HALF, length / 2)
        if count > 1:
            set_length(chain, stepper.moves, WHOLE, length)
    for taken in range(count):
        now = end if taken + 1 == count else start + (taken + 1) * length
        if stepper.is_euler:
            write(block, TIME, now)
            euler(stepper, block, length)
            failed = _evaluate(stepper, block)
            track_extinctions(plan, block, now - length / 2)
        else:
            # The second half of one step's chain and the first half of the next are taken as one.
            write(block, TIME, now - length / 2)
            failed = _chain(stepper, block, WHOLE if taken else HALF, going)
            track_extinctions(plan, block, now - length * (1 if taken else 0.75))
            if not in_any(failed & going):
                failed = _couple(stepper, block, length)
                track_extinctions(plan, block, now - length / 2)
        if in_any(failed & going) or stepper.cancelled[0]:
            _copy(block, ended, going)
            return
        done = going if taken + 1 == count else going & _needs_attention(stepper, plan, block)
        if in_any(done):
            if not stepper.is_euler:
                _copy(block, closing, going)
                write(closing, TIME, now)
                _chain(stepper, closing, HALF, done)
                track_extinctions(plan, closing, now - length / 4)
            _copy(block if stepper.is_euler else closing, ended, done)
            going = but_not(going, done)
            if not in_any(going):
                break
    tallies = ended[stepper.layout.tallies : stepper.layout.inputs]
    for slot in range(2 if len(tallies) and not stepper.is_euler else 0):
        trace_events(chain, stepper.moves, slot, tallies, ended[generator_rows(stepper, 1)])


@inlined
def generator_rows(stepper: Stepper, which: int) -> slice:
    """The first is for the path, and the second for the chain's events."""
    first = GENERATORS + 4 * which
    return slice(first, first if stepper.is_limit else first + 4)


@inner
def _copy(source: Block, target: Block, chosen: Vector) -> None:
    for row in range(len(source)):
        write(target, row, where(chosen, read(source, row), read(target, row)))


@inner
def _chain(stepper: Stepper, block: Block, slot: int, traced: Vector) -> Vector:
    chain = stepper.chain
    tables = chain.columns[slot], chain.reached[slot], chain.onward[slot], chain.untraced[slot]
    follow_chain(stepper, block, chain.lengths[slot], tables, traced)
    return _evaluate(stepper, block)


@inlined
def follow_chain(
    stepper: Stepper,
    block: Block,
    length: float,
    tables: tuple[Integers, Integers, Floats, Block],
    traced: Vector,
) -> None:
    """Everyone, the newborn too, makes all the transitions that have a constant hazard.

    The `tables` are a `Chain`'s, for one length. Their probabilities may differ by lane.
    """
    layout, moves, size = stepper.layout, stepper.moves, len(stepper.change)
    columns, reached, onwards, untraced = tables
    generator, events = block[generator_rows(stepper, 0)], filled(0)
    for target in range(size):
        write(stepper.arrivals, target, 0)
    for birth in moves.births:
        born = poisson(generator, read(block, layout.hazards + birth) * length)
        add(stepper.arrivals, moves.target[birth], born)
        _count_events(stepper, block, birth, born)
    for start in range(2 * size):
        source = start if start < size else start - size
        left = read(block, COUNTS + source) if start < size else read(stepper.arrivals, source)
        for place in range(reached[start]):
            if not in_any(left > 0):
                break
            onward, column = _in_lanes(onwards[start], place), columns[start, place]
            others = binomial(generator, left, onward) if in_any(onward > 0) else filled(0)
            target = moves.first[source] + column
            if target < moves.end[source]:
                add(stepper.change, target, left - others)
            if target != source:
                events += left - others
            if layout.inputs > layout.tallies:
                add(untraced[start], column, where(traced, left - others, 0))
            left = others
    add(block, EVENTS, events)
    for source in range(size):
        write(block, COUNTS + source, read(stepper.change, source))
        write(stepper.change, source, 0)


@inlined
def _in_lanes(table: Floats, row: int) -> Vector:
    if table.ndim == 1:
        return filled(table[row])
    return read(table, row)


@inner
def _couple(stepper: Stepper, block: Block, length: float) -> Vector:
    """The transitions whose hazard varies, for a whole step, from the counts as they are.

    Where they raise each other's hazard, the newly infected transmit at once, for half a step on
    average. Left to the next step, that would be lost whenever the last of them died first.
    Likewise, those who have just arrived in a compartment face its hazards for half a step.
    """
    coupled, arrivals = stepper.moves.coupled, stepper.arrivals
    expose(stepper.layout, block, coupled, length)
    leave(stepper, block, coupled, arrivals)
    failed = _evaluate(stepper, block)
    if not expose_again(stepper, block, coupled, arrivals, length, failed):
        return failed
    leave(stepper, block, coupled, arrivals)
    return _evaluate(stepper, block)


@inlined
def expose_again(
    stepper: Stepper,
    block: Block,
    transitions: Integers,
    arrivals: Block,
    length: float,
    failed: Vector,
) -> bool:
    """To what the first draws have added, if anything. What they took away is left in arrears."""
    layout, moves, rises = stepper.layout, stepper.moves, filled(0)
    for transition in transitions:
        after = read(block, layout.hazards + transition) * (length / 2)
        owed, source = read(block, layout.arrears + transition) + after, moves.source[transition]
        if source != NONE:
            newcomers = read(arrivals, source)
            owed += where(newcomers > 0, after * newcomers / read(block, COUNTS + source), 0)
        rise = where(failed, 0, at_least(owed, 0))
        write(block, layout.exposures + transition, rise)
        write(block, layout.arrears + transition, owed - rise)
        rises += rise
    return bool(in_any(rises > 0))


@inlined
def euler(stepper: Stepper, block: Block, length: float) -> None:
    """Euler-multinomial: every hazard is that of the step's start, and nobody moves twice."""
    layout, moves = stepper.layout, stepper.moves
    for transition in moves.coupled:
        exposure = read(block, layout.hazards + transition) * length
        write(block, layout.exposures + transition, exposure)
    leave(stepper, block, moves.coupled, stepper.arrivals)


@inner
def leave(stepper: Stepper, block: Block, coupled: Integers, arrivals: Block) -> None:
    """Each compartment's `coupled` exits compete for its members.

    It notes the `arrivals`, and replaces each exposure with the number who took that exit.
    """
    layout, moves, change = stepper.layout, stepper.moves, stepper.change
    for target in range(len(change)):
        write(arrivals, target, 0)
    first, generator = 0, block[generator_rows(stepper, 0)]
    while first < len(coupled):
        source, end, total = moves.source[coupled[first]], first, filled(0)
        while end < len(coupled) and moves.source[coupled[end]] == source:
            total, end = total + read(block, layout.exposures + coupled[end]), end + 1
        if source == NONE:
            left = poisson(generator, total)
        else:
            left = binomial(generator, read(block, COUNTS + source), probability_of_leaving(total))
        for place in range(first, end):
            transition, moved = coupled[place], left
            own = read(block, layout.exposures + transition)
            if end - first > 1:
                share = where(own > (1 - 1e-9) * total, 1, own / total)
                moved = binomial(generator, left, where(own > 0, share, 0))
            if source != NONE:
                add(change, source, 0 - moved)
            if moves.target[transition] != NONE:
                add(change, moves.target[transition], moved)
                add(arrivals, moves.target[transition], moved)
            write(block, layout.exposures + transition, moved)
            _count_events(stepper, block, transition, moved)
            left, total = left - moved, total - own
        first = end
    for source in range(len(change)):
        add(block, COUNTS + source, read(change, source))
        write(change, source, 0)


@inlined
def expose(layout: Layout, block: Block, transitions: Integers, length: float) -> None:
    """The cumulative hazards to use now. A hazard of zero has none, so extinction is final."""
    for transition in transitions:
        own = read(block, layout.hazards + transition) * length
        found = where(own > 0, at_least(own + read(block, layout.arrears + transition), 0), 0)
        write(block, layout.exposures + transition, found)
        write(block, layout.arrears + transition, own * -0.5)


@inlined
def _evaluate(stepper: Stepper, block: Block) -> Vector:
    """Bring the hazards up to date. Gives the lanes in which one is unusable."""
    call_kernel(stepper.evaluate, block)
    return unusable(stepper, block)


@inlined
def unusable(stepper: Stepper, block: Block) -> Vector:
    total = filled(0)
    for transition in stepper.moves.varying:
        total += read(block, stepper.layout.hazards + transition)
    return but_not(filled(1) > 0, total < math.inf)


@inlined
def _count_events(stepper: Stepper, block: Block, transition: int, count: Vector) -> None:
    add(block, EVENTS, count)
    if stepper.moves.tally[transition] != NONE:
        add(block, stepper.layout.tallies + stepper.moves.tally[transition], count)


@inlined
def _needs_attention(stepper: Stepper, plan: Plan, block: Block) -> Vector:
    layout = stepper.layout
    found = read(block, EVENTS) > plan.max_events
    found |= (read(block, IS_FREE) > 0) & (read(block, TIME) >= plan.extinct_from)
    found |= is_triggered(layout, block)
    if plan.final_tally != NONE:
        found |= read(block, layout.tallies + plan.final_tally) > 0
    return found


@inlined
def is_triggered(layout: Layout, block: Block) -> Vector:
    """The lanes in which a condition has come to hold, or to fail, as was awaited."""
    found = filled(0) > 0
    for condition in range(layout.holds - layout.armed):
        found |= read(block, layout.armed + condition) * read(block, layout.holds + condition) > 0
    return found


@inlined
def track_extinctions(plan: Plan, block: Block, time: float) -> bool:
    """Whether infection has come or gone in any lane."""
    infected = filled(0 if len(plan.infected) else 1)
    for position in plan.infected:
        infected += read(block, COUNTS + position)
    if not in_any(where(infected > 0, read(block, IS_FREE), 1 - read(block, IS_FREE)) > 0):
        return False
    for lane in range(WIDTH):
        track_extinction(plan.infected, block[:, lane], time)
    return True


@inlined
def track_extinction(infected: Integers, row: Floats, time: float) -> None:
    is_free = len(infected) > 0
    for position in infected:
        is_free &= not row[COUNTS + position]
    if is_free and not row[IS_FREE]:
        row[FREE_SINCE] = time
        if math.isnan(row[FIRST_FREE]):
            row[FIRST_FREE] = time
    elif row[IS_FREE] and not is_free:
        row[FREE_FOR] += time - row[FREE_SINCE]
        row[FREE_SINCE] = math.nan
        if math.isnan(row[FIRST_INFECTED]):
            row[FIRST_INFECTED] = time
        else:
            row[REINTRODUCTIONS] += 1
    row[IS_FREE] = is_free
