"""Takes the steps between two instants, for all the places of one replicate.

A step of the split scheme is symmetric: half of the chain, half of the moves, the coupled
transitions, and the other halves in reverse. So it stays of second order. Someone who moves
transmits on one side of the link only, since the coupled transitions see each in one place.
"""

from typing import NamedTuple

import numpy as np

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.leap.chain import HALF, WHOLE
from leishsim.leap.driver import reason_to_stop
from leishsim.leap.kernel import COUNTS, EVENTS, TIME
from leishsim.leap.linked_chain import Tables, tabulate
from leishsim.leap.links import Links, add_contacts, arrive
from leishsim.leap.steps import (
    Stepper,
    euler,
    expose,
    expose_again,
    follow_chain,
    is_triggered,
    leave,
    track_extinction,
    track_extinctions,
    unusable,
)
from leishsim.leap.vectors import WIDTH, Block, filled, in_any, read, write
from leishsim.model.frozen import Floats


class Region(NamedTuple):
    """One thread's links, tables and room to work, beside its `Stepper`.

    It holds the replicate at hand: its `blocks` of places, and one row for their `whole`.
    """

    blocks: Block
    whole: Floats
    links: Links
    tables: Tables
    arrivals: Block
    offered: Floats
    moves_vary: bool


@inner
def take_linked_steps(stepper: Stepper, plan: Plan, region: Region, count: int, end: float) -> bool:
    """Go to `end`, or to the end of a step that needs attention. False if a rate is unusable."""
    blocks, start = region.blocks, region.whole[TIME]
    length = (end - start) / count
    for at in range(0 if stepper.is_euler else len(blocks)):
        # Lengths that differ only by rounding share their tables.
        tabulate(stepper, region.tables, at, blocks[at], np.float64(np.float32(length)))
    for taken in range(count):
        now = end if taken + 1 == count else start + (taken + 1) * length
        if stepper.is_euler:
            _set_time(region, now)
            for block in blocks:
                euler(stepper, block, length)
            arrive(stepper, region.links, blocks, region.arrivals, region.offered)
            _track(stepper, plan, region, now - length / 2)
            is_usable = evaluate(stepper, region, True)
        else:
            _set_time(region, now - length / 2)
            _chain(stepper, region, WHOLE if taken else HALF)
            _track(stepper, plan, region, now - length * (1 if taken else 0.75))
            is_usable = _middle(stepper, plan, region, length)
        if not is_usable or stepper.cancelled[0]:
            return is_usable
        if taken + 1 == count or _needs_attention(stepper, plan, region):
            break
    _set_time(region, now)
    if not stepper.is_euler:
        _chain(stepper, region, HALF)
        _track(stepper, plan, region, now - length / 4)
    return evaluate(stepper, region, True)


@inner
def _set_time(region: Region, time: float) -> None:
    region.whole[TIME] = time
    for block in region.blocks:
        write(block, TIME, time)


@inner
def _chain(stepper: Stepper, region: Region, slot: int) -> None:
    tables = region.tables
    for at in range(len(region.blocks)):
        own = (
            tables.columns[at, slot],
            tables.reached[at, slot],
            tables.onward[at, slot],
            tables.untraced[at, slot],
        )
        length = tables.lengths[at] / (2 if slot == HALF else 1)
        follow_chain(stepper, region.blocks[at], length, own, filled(1) > 0)


@inner
def _middle(stepper: Stepper, plan: Plan, region: Region, length: float) -> bool:
    """Moves, coupled transitions and moves again. Each is drawn twice, as `_couple` explains."""
    blocks, arrivals, time = region.blocks, region.arrivals, region.whole[TIME]
    for part in range(3):
        is_move = part != 1
        transitions = stepper.moves.departures if is_move else stepper.moves.coupled
        span, varies = length / 2 if is_move else length, region.moves_vary or not is_move
        for draw in range(2 if len(transitions) else 0):
            if varies and not evaluate(stepper, region, not is_move):
                return False
            for at in range(len(blocks)):
                if not draw:
                    expose(stepper.layout, blocks[at], transitions, span)
                if not draw or expose_again(
                    stepper, blocks[at], transitions, arrivals[at], span, filled(0) > 0
                ):
                    leave(stepper, blocks[at], transitions, arrivals[at])
            # If the last case leaves as another comes, there is a gap in half of such steps.
            for at in range(len(blocks) if part == 0 else 0):
                track_extinctions(plan, blocks[at], time)
            if is_move:
                arrive(stepper, region.links, blocks, arrivals, region.offered)
            _track(stepper, plan, region, time)
    return True


@inner
def evaluate(stepper: Stepper, region: Region, with_contacts: bool) -> bool:
    """Bring the hazards up to date. False if one is unusable."""
    for block in region.blocks:
        call_kernel(stepper.evaluate, block)
    if with_contacts:
        add_contacts(stepper, region.links, region.blocks, region.offered)
    failed = filled(0) > 0
    for block in region.blocks:
        failed |= unusable(stepper, block)
    return not in_any(failed)


@inner
def _track(stepper: Stepper, plan: Plan, region: Region, time: float) -> None:
    has_changed = False
    for block in region.blocks:
        has_changed |= track_extinctions(plan, block, time)
    if has_changed:
        add_up(stepper, region, COUNTS, stepper.layout.tallies)
        track_extinction(plan.infected, region.whole, time)


@inner
def add_up(stepper: Stepper, region: Region, first: int, end: int) -> None:
    """Give the whole the total over places, for each of these parts of a row."""
    for row in range(first, end):
        lanes = filled(0)
        for block in region.blocks:
            lanes += read(block, row)
        write(stepper.closing, 0, lanes)
        region.whole[row] = 0
        for lane in range(WIDTH):
            region.whole[row] += stepper.closing[0, lane]


@inner
def _needs_attention(stepper: Stepper, plan: Plan, region: Region) -> bool:
    layout = stepper.layout
    for block in region.blocks[: len(region.blocks) if len(plan.repeats) else 0]:
        if not stepper.is_euler:
            call_kernel(stepper.evaluate, block)
        if in_any(is_triggered(layout, block)):
            return True
    add_up(stepper, region, EVENTS, EVENTS + 1)
    if plan.final_condition != NONE or plan.final_tally != NONE:
        add_up(stepper, region, COUNTS, layout.inputs)
        call_kernel(stepper.refresh, region.whole)
    return reason_to_stop(layout, plan, region.whole) != StopReason.PENDING
