"""Takes replicates from stop to stop, and fires the campaigns. Compiled once, for all models."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, compiled, inlined, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.leap.chain import MAX_STEPS, MOST_TICKS, set_hazards
from leishsim.leap.kernel import COUNTS, EVENTS, GENERATORS, IS_FREE, TIME, Integers, Layout
from leishsim.leap.steps import Stepper, generator_rows, take_steps, track_extinction
from leishsim.leap.variates import binomial
from leishsim.leap.vectors import WIDTH, filled, write
from leishsim.model.frozen import Floats

_NEIGHBOURS = 8 * WIDTH  # among which a replicate looks for others to share a block


class Runs(NamedTuple):
    """By replicate, except that `group` is room for those in the lanes of a block."""

    rows: Floats
    next_stops: Integers
    reasons: NDArray[np.int8]
    records: Floats
    group: Integers


@compiled
def drive(stepper: Stepper, plan: Plan, runs: Runs, last_stop: int, are_new: bool) -> None:
    """All go from one stop to the next together. An unusable rate ends the work at once.

    The rows `are_new` unless they are just as this function left them.
    """
    first_stop, layout = last_stop + 1, stepper.layout
    for replicate, own in enumerate(runs.next_stops):
        first_stop = first_stop if runs.reasons[replicate] else min(first_stop, own)
    for position in range(first_stop, last_stop + 1):
        stop = plan.stops[position]
        # A call of `settle` copies its large arguments, which costs more than a week of steps.
        is_quiet = not len(plan.repeats) and not stop["turns"] and not _is_any_due(plan, position)
        for replicate, row in enumerate(runs.rows[: len(runs.rows) * (are_new or not is_quiet)]):
            if is_before(runs, replicate, position):
                call_kernel(stepper.refresh, row)
                if row[TIME] < stop["time"]:
                    reason = (
                        _review(layout, plan, row) if is_quiet else settle(stepper, plan, row, NONE)
                    )
                    runs.reasons[replicate] = reason.value
        for replicate, row in enumerate(runs.rows):
            while is_before(runs, replicate, position) and row[TIME] < stop["time"]:
                if not _leap(stepper, plan, runs, replicate, stop["time"]) or stepper.cancelled[0]:
                    return
            if is_before(runs, replicate, position):
                reason = (
                    _review(layout, plan, row) if is_quiet else settle(stepper, plan, row, position)
                )
                runs.next_stops[replicate] += 1
                for column in range(runs.records.shape[2] if stop["row"] != NONE else 0):
                    runs.records[replicate, stop["row"], column] = row[COUNTS + column]
                if reason == StopReason.PENDING and position + 1 == len(plan.stops):
                    reason = StopReason.UNTIL
                runs.reasons[replicate] = reason.value


@inlined
def _is_any_due(plan: Plan, stop: int) -> bool:
    found = False
    for campaign in range(len(plan.condition_of)):
        found |= plan.due[stop, campaign]
    return found


@inlined
def _review(layout: Layout, plan: Plan, row: Floats) -> StopReason:
    track_extinction(plan.infected, row, row[TIME])
    return reason_to_stop(layout, plan, row)


@inlined
def is_before(runs: Runs, replicate: int, position: int) -> bool:
    return bool(runs.next_stops[replicate] == position and not runs.reasons[replicate])


@inner
def _leap(stepper: Stepper, plan: Plan, runs: Runs, first: int, end: float) -> bool:
    """Advance this replicate, and others that are like it. False if a rate is unusable."""
    layout, leader = stepper.layout, runs.rows[first]
    if not _is_usable(layout, runs, first):
        return False
    clock = set_hazards(stepper.chain, stepper.moves, leader[layout.hazards : layout.arrears])
    if is_too_fast(plan, clock):
        runs.reasons[first] = StopReason.UNUSABLE_RATE.value
        return False
    size = 0
    for replicate in range(first, min(first + _NEIGHBOURS, len(runs.rows))):
        row = runs.rows[replicate]
        is_alike = is_before(runs, replicate, runs.next_stops[first]) and row[TIME] == leader[TIME]
        for transition in stepper.moves.chain:
            is_alike &= row[layout.hazards + transition] == leader[layout.hazards + transition]
        if is_alike:
            if not _is_usable(layout, runs, replicate):
                return False
            runs.group[size], size = replicate, size + 1
            if size == WIDTH:
                break
    rows, block, ended = runs.rows, stepper.block, stepper.ended
    for lane in range(WIDTH):
        own = np.uint64(runs.group[lane if lane < size else 0])  # unsigned, so no index wraps
        for at in range(np.uint64(layout.size)):
            block[at, lane] = rows[own, at]
    take_steps(stepper, plan, steps_in(stepper, end - leader[TIME], clock), end)
    for lane, replicate in enumerate(runs.group[:size]):
        row = runs.rows[replicate]
        for at in range(np.uint64(layout.size)):
            row[at] = ended[at, np.uint64(lane)]
        if not _is_usable(layout, runs, replicate):
            return False
        if row[TIME] < end:
            runs.reasons[replicate] = settle(stepper, plan, row, NONE).value
    return True


@inlined
def is_too_fast(plan: Plan, clock: float) -> bool:
    return bool(clock * plan.stops[-1]["time"] > MOST_TICKS * MAX_STEPS)


@inlined
def steps_in(stepper: Stepper, time: float, clock: float) -> int:
    count = time * max(1 / stepper.step, clock / MOST_TICKS)
    return math.ceil(count * (1 - 1e-9)) * stepper.parts


@inlined
def _is_usable(layout: Layout, runs: Runs, replicate: int) -> bool:
    total = 0.0
    for at in range(layout.hazards, layout.arrears):
        total += runs.rows[replicate, at]
    if not total < math.inf:
        runs.reasons[replicate] = StopReason.UNUSABLE_RATE.value
    return total < math.inf


@inlined
def reason_to_stop(layout: Layout, plan: Plan, row: Floats) -> StopReason:
    if row[EVENTS] > plan.max_events:
        return StopReason.EVENT_BUDGET
    if plan.final_condition != NONE and row[layout.holds + plan.final_condition] > 0:
        return StopReason.CONDITION
    if plan.final_tally != NONE and row[layout.tallies + plan.final_tally]:
        return StopReason.CONDITION
    if row[IS_FREE] and row[TIME] >= plan.extinct_from:
        return StopReason.EXTINCT
    return StopReason.PENDING


@inner
def settle(stepper: Stepper, plan: Plan, row: Floats, stop: int) -> StopReason:
    """All that happens at one instant, in the order of `Triggers.firing_order`."""
    layout, fired = stepper.layout, True
    while fired:
        fired = False
        for campaign, condition in enumerate(plan.condition_of):
            if condition == NONE:
                if stop == NONE or not plan.due[stop, campaign]:
                    continue
            elif row[layout.armed + condition] > 0 and row[layout.holds + condition] > 0:
                row[layout.armed + condition] = -1 if plan.repeats[condition] else 0
            else:
                continue
            _fire(stepper, plan, row, campaign)
            fired = True
        if stop != NONE and plan.stops[stop]["turns"]:
            first = plan.stops[stop]["first_turn"]
            for turn in plan.turns[first : first + plan.stops[stop]["turns"]]:
                row[layout.inputs + turn["input"]] = turn["value"]
            call_kernel(stepper.refresh, row)
            fired = True
        stop = NONE
    for condition in range(len(plan.repeats)):
        if row[layout.armed + condition] < 0 and row[layout.holds + condition] < 0:
            row[layout.armed + condition] = 1
    return _review(layout, plan, row)


@inner
def _fire(stepper: Stepper, plan: Plan, row: Floats, campaign: int) -> None:
    layout = stepper.layout
    for transfer in plan.transfers:
        if transfer["campaign"] != campaign:
            continue
        moved = transfer["amount"]
        if transfer["source"] != NONE:
            held = row[COUNTS + transfer["source"]]
            moved = (
                _share_of(stepper, row, held, moved)
                if transfer["is_fraction"]
                else min(moved, held)
            )
            row[COUNTS + transfer["source"]] -= moved
        if transfer["target"] != NONE:
            row[COUNTS + transfer["target"]] += moved
        if transfer["tally"] != NONE:
            row[layout.tallies + transfer["tally"]] += moved
    for setting in plan.settings:
        if setting["campaign"] == campaign:
            row[layout.inputs + setting["input"]] = setting["value"]
    call_kernel(stepper.refresh, row)


@inner
def _share_of(stepper: Stepper, row: Floats, count: float, fraction: float) -> float:
    """A binomial number for one replicate, which takes every lane."""
    block = stepper.closing
    for at in range(GENERATORS, COUNTS):
        write(block, at, row[at])
    write(
        block, COUNTS, binomial(block[generator_rows(stepper, 0)], filled(count), filled(fraction))
    )
    for at in range(GENERATORS, COUNTS):
        row[at] = block[at, 0]
    return float(block[COUNTS, 0])
