"""Takes replicates with places from stop to stop. To a campaign, each place is a run of its own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, compiled, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.leap.driver import Runs, is_before, is_too_fast, settle, steps_in
from leishsim.leap.kernel import COUNTS, EVENTS, TIME
from leishsim.leap.linked_chain import fastest_clock, trace
from leishsim.leap.linked_steps import Region, add_up, evaluate, take_linked_steps
from leishsim.leap.steps import Stepper
from leishsim.leap.vectors import WIDTH, Block
from leishsim.model.frozen import Floats


class Places(NamedTuple):
    """What the `Runs`, whose rows are those of the wholes, lack.

    `blocks` and `were_changed` are by replicate, and `records` by replicate, time and place.
    `transfers` and `settings` are the plan's, by place and lastly for the whole. Where a campaign
    does not act, its own belong to no campaign. `row` is room for one place.
    """

    blocks: Block
    were_changed: NDArray[np.bool_]
    records: Floats
    transfers: NDArray[np.void]
    settings: NDArray[np.void]
    row: Floats


@compiled
def drive_places(
    stepper: Stepper, plan: Plan, runs: Runs, places: Places, room: Region, last_stop: int
) -> None:
    """All reach a stop before any goes on, so they share tables. An unusable rate ends the work."""
    for position in range(last_stop + 1):
        for replicate in range(len(runs.rows)):
            if not is_before(runs, replicate, position):
                continue
            blocks, whole = places.blocks[replicate], runs.rows[replicate]
            region = Region(
                blocks, whole, room.links, room.tables, room.arrivals, room.offered, room.moves_vary
            )
            reason = _reach(stepper, plan, places, region, position, places.were_changed[replicate])
            places.were_changed[replicate] = False
            if stepper.cancelled[0]:
                return
            if reason == StopReason.PENDING:
                stop = plan.stops[position]
                reason = _settle(stepper, plan, places, region, position, not stop["only_records"])
                runs.next_stops[replicate] += 1
                if stop["row"] != NONE and places.records.shape[1]:
                    _record(blocks, places.records[replicate, stop["row"]])
                if reason == StopReason.PENDING and position + 1 == len(plan.stops):
                    reason = StopReason.UNTIL
            runs.reasons[replicate] = reason.value
            if reason == StopReason.UNUSABLE_RATE:
                return


@inner
def _reach(
    stepper: Stepper, plan: Plan, places: Places, region: Region, stop: int, was_changed: bool
) -> StopReason:
    """The stop's time, unless there is a reason to end before it."""
    reason, end, whole = StopReason.PENDING, plan.stops[stop]["time"], region.whole
    if was_changed and whole[TIME] < end:
        reason = _settle(stepper, plan, places, region, NONE, True)
    while reason == StopReason.PENDING and whole[TIME] < end and not stepper.cancelled[0]:
        evaluate(stepper, region, True)
        clock = fastest_clock(stepper, region.blocks)
        if is_too_fast(plan, clock) or not take_linked_steps(
            stepper, plan, region, steps_in(stepper, end - whole[TIME], clock), end
        ):
            return StopReason.UNUSABLE_RATE
        if whole[TIME] < end:
            reason = _settle(stepper, plan, places, region, NONE, False)
    for at in range(len(region.blocks)):
        trace(stepper, region.tables, at, region.blocks[at])
    return reason


@inner
def _settle(
    stepper: Stepper, plan: Plan, places: Places, region: Region, stop: int, everywhere: bool
) -> StopReason:
    """All that happens at one instant: `everywhere`, or only where a condition has changed."""
    layout, row, count = stepper.layout, places.row, len(places.transfers) - 1
    for place in range(count):
        own, is_due = region.blocks[place // WIDTH, :, place % WIDTH], everywhere
        for condition in range(len(plan.repeats)):
            is_due |= own[layout.armed + condition] * own[layout.holds + condition] > 0
        if is_due:
            for at in range(len(row)):
                row[at] = own[at]
            _settle_row(stepper, plan, places, place, row, stop)
            for at in range(len(row)):
                own[at] = row[at]
    add_up(stepper, region, EVENTS, EVENTS + 1)
    add_up(stepper, region, COUNTS, layout.inputs)
    return _settle_row(stepper, plan, places, count, region.whole, stop)


@inner
def _settle_row(
    stepper: Stepper, plan: Plan, places: Places, place: int, row: Floats, stop: int
) -> StopReason:
    """`plan` is this thread's own, and takes the amounts of each place in turn."""
    for at in range(len(plan.transfers)):
        plan.transfers[at] = places.transfers[place, at]
    for at in range(len(plan.settings)):
        plan.settings[at] = places.settings[place, at]
    call_kernel(stepper.refresh, row)
    return settle(stepper, plan, row, stop)


@inner
def _record(blocks: Block, record: Floats) -> None:
    for place in range(len(record)):
        for column in range(record.shape[1]):
            record[place, column] = blocks[place // WIDTH, COUNTS + column, place % WIDTH]
