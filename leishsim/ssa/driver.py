"""Serves the lanes that the kernel has paused. Compiled once by numba, for all models."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.model.frozen import Floats
from leishsim.ssa import layout as row
from leishsim.ssa.layout import Layout
from leishsim.ssa.machine_code import compiled, inner
from leishsim.ssa.plan import NONE, Plan


class Bench(NamedTuple):
    """One thread's kernel, workspace and results. `words` is `work`, read as unsigned integers.

    If `midway` has rows, each is the counts and then the time from which a replicate goes on.
    """

    advance: int
    refresh: int
    layout: Layout
    work: Floats
    words: NDArray[np.uint64]
    replicate: NDArray[np.int64]
    next_stop: NDArray[np.int64]
    generators: NDArray[np.uint64]
    midway: Floats
    records: Floats
    outcomes: NDArray[np.void]
    cancelled: NDArray[np.bool_]


@compiled
def drive(bench: Bench, plan: Plan) -> None:
    """Run every replicate, giving a lane the next one as soon as it is free."""
    work, waiting, busy = bench.work, 0, 0
    work[row.HORIZON] = -math.inf
    work[row.STATUS] = row.AT_HORIZON
    bench.replicate[:] = NONE
    while not bench.cancelled[0]:
        for lane in range(work.shape[1]):
            status, position = work[row.STATUS, lane], bench.next_stop[lane]
            if status == row.RUNNING:
                continue
            if status == row.AT_HORIZON and plan.stops[position]["only_records"]:
                # By far the commonest pause, so it is served here without the cost of a call.
                record = bench.records[bench.replicate[lane], plan.stops[position]["row"]]
                for column in range(len(record)):
                    record[column] = work[row.COUNTS + column, lane]
                bench.next_stop[lane] = position + 1
                work[row.HORIZON, lane] = plan.stops[position + 1]["time"]
                continue
            while bench.replicate[lane] == NONE or _serve(bench, plan, lane):
                if bench.replicate[lane] != NONE:
                    busy -= 1
                if waiting == len(bench.outcomes):
                    bench.replicate[lane], work[row.HORIZON, lane] = NONE, -math.inf
                    break
                _start(bench, plan, lane, waiting)
                waiting, busy = waiting + 1, busy + 1
        if not busy:
            return
        _call(bench.advance, work)


@inner
def _start(bench: Bench, plan: Plan, lane: int, replicate: int) -> None:
    work, layout = bench.work, bench.layout
    for position in range(layout.rows):
        work[position, lane] = 0
    for position, count in enumerate(plan.counts):
        work[row.COUNTS + position, lane] = (
            bench.midway[replicate, position] if len(bench.midway) else count
        )
    for position, value in enumerate(plan.inputs):
        work[layout.inputs + position, lane] = value
    for position in range(layout.armed, layout.holds):
        work[position, lane] = 1
    for word in range(4):
        bench.words[row.GENERATOR + word, lane] = bench.generators[replicate, word]
    work[row.EVENTS_LEFT, lane], work[row.STATUS, lane] = plan.max_events, row.AT_HORIZON
    work[row.IS_FREE, lane] = is_free = _is_free(bench, plan, lane)
    bench.replicate[lane], bench.next_stop[lane] = replicate, 0
    outcome = bench.outcomes[replicate]
    outcome["extinction_time"] = 0.0 if is_free else math.nan
    outcome["first_extinction_time"] = math.nan
    if len(bench.midway):
        _skip_to(bench, plan, lane, bench.midway[replicate, -1])
    _call(bench.refresh, work)


@inner
def _skip_to(bench: Bench, plan: Plan, lane: int, time: float) -> None:
    """Take up a run at `time`, with the parameters that campaigns had set by then."""
    work, position = bench.work, 0
    while position < len(plan.stops) and plan.stops[position]["time"] <= time:
        for setting in plan.settings:
            if plan.due[position, setting["campaign"]]:
                work[bench.layout.inputs + setting["input"], lane] = setting["value"]
        position += 1
    bench.next_stop[lane] = position
    if position < len(plan.stops):
        work[row.HORIZON, lane] = plan.stops[position]["time"]
    work[row.TIME, lane], work[row.STATUS, lane] = time, row.CHANGED


@inner
def _serve(bench: Bench, plan: Plan, lane: int) -> bool:
    """Deal with whatever paused the lane. True if its run is over."""
    work, status = bench.work, bench.work[row.STATUS, lane]
    now, reason = work[row.TIME, lane], StopReason.PENDING
    if status == row.CHANGED:
        reason = _settle(bench, plan, lane, NONE, now)
        if reason == StopReason.PENDING and bench.next_stop[lane] == len(plan.stops):
            reason = StopReason.UNTIL  # taken up at the very end
    elif status == row.AT_HORIZON:
        position = bench.next_stop[lane]
        stop = plan.stops[position]
        now = stop["time"]
        reason = _settle(bench, plan, lane, position, now)
        if stop["row"] != NONE:
            _record(bench, lane, stop["row"])
        if position + 1 < len(plan.stops):
            bench.next_stop[lane] = position + 1
            work[row.HORIZON, lane] = plan.stops[position + 1]["time"]
        elif reason == StopReason.PENDING:
            reason = StopReason.UNTIL
    else:
        reason = (
            StopReason.EVENT_BUDGET if status == row.OUT_OF_EVENTS else StopReason.UNUSABLE_RATE
        )
        if bench.next_stop[lane] > 0:  # the last output time may be later than the last event
            now = max(now, plan.stops[bench.next_stop[lane] - 1]["time"])
    if reason != StopReason.PENDING:
        _finish(bench, plan, lane, reason, now)
    return reason != StopReason.PENDING


@inner
def _settle(bench: Bench, plan: Plan, lane: int, stop: int, now: float) -> StopReason:
    """All that happens at one instant. The order is that of `actions.firing_order`."""
    work, layout = bench.work, bench.layout
    if layout.holds > layout.armed:
        _call(bench.refresh, work)
    fired = True
    while fired:
        fired = False
        for campaign, condition in enumerate(plan.condition_of):
            if condition == NONE:
                if stop == NONE or not plan.due[stop, campaign]:
                    continue
            elif work[layout.armed + condition, lane] and work[layout.holds + condition, lane]:
                work[layout.armed + condition, lane] = 0
            else:
                continue
            _fire(bench, plan, lane, campaign, now)
            fired = True
        stop = NONE
    _track_extinction(bench, plan, lane, now)
    if plan.final_condition != NONE and work[layout.holds + plan.final_condition, lane]:
        return StopReason.CONDITION
    if plan.final_tally != NONE and work[layout.tallies + plan.final_tally, lane]:
        return StopReason.CONDITION
    if work[row.IS_FREE, lane] and now >= plan.extinct_from:
        return StopReason.EXTINCT
    return StopReason.PENDING


@inner
def _fire(bench: Bench, plan: Plan, lane: int, campaign: int, now: float) -> None:
    work, layout = bench.work, bench.layout
    # The pending event is known to fall after now, so its numbers are spent and the clock restarts.
    work[row.TIME, lane], work[row.WAIT, lane] = now, 0
    for transfer in plan.transfers:
        if transfer["campaign"] != campaign:
            continue
        moved = transfer["amount"]
        if transfer["source"] != NONE:
            held = work[row.COUNTS + transfer["source"], lane]
            moved = (
                _binomial(bench.words, lane, held, moved)
                if transfer["is_fraction"]
                else min(moved, held)
            )
            work[row.COUNTS + transfer["source"], lane] -= moved
        if transfer["target"] != NONE:
            work[row.COUNTS + transfer["target"], lane] += moved
        if transfer["tally"] != NONE:
            work[layout.tallies + transfer["tally"], lane] += moved
    for setting in plan.settings:
        if setting["campaign"] == campaign:
            work[layout.inputs + setting["input"], lane] = setting["value"]
    _call(bench.refresh, work)


@inner
def _is_free(bench: Bench, plan: Plan, lane: int) -> bool:
    infected = 0.0
    for position in plan.infected:
        infected += bench.work[row.COUNTS + position, lane]
    return len(plan.infected) > 0 and infected == 0


@inner
def _track_extinction(bench: Bench, plan: Plan, lane: int, now: float) -> None:
    outcome, is_free = bench.outcomes[bench.replicate[lane]], _is_free(bench, plan, lane)
    if is_free and not bench.work[row.IS_FREE, lane]:
        outcome["extinction_time"] = now
        if math.isnan(outcome["first_extinction_time"]):
            outcome["first_extinction_time"] = now
    elif bench.work[row.IS_FREE, lane] and not is_free:
        outcome["infection_free_time"] += now - outcome["extinction_time"]
        outcome["extinction_time"] = math.nan
    bench.work[row.IS_FREE, lane] = is_free


@inner
def _record(bench: Bench, lane: int, output_row: int) -> None:
    record = bench.records[bench.replicate[lane], output_row]
    for column in range(len(record)):
        record[column] = bench.work[row.COUNTS + column, lane]


@inner
def _finish(bench: Bench, plan: Plan, lane: int, reason: StopReason, now: float) -> None:
    outcome = bench.outcomes[bench.replicate[lane]]
    _record(bench, lane, -1)
    if bench.work[row.IS_FREE, lane]:
        outcome["infection_free_time"] += now - outcome["extinction_time"]
    outcome["stop_time"] = now
    outcome["events"] = plan.max_events - bench.work[row.EVENTS_LEFT, lane]
    outcome["stop_reason"] = reason.value


@inner
def _binomial(words: NDArray[np.uint64], lane: int, trials: float, chance: float) -> float:
    """Exact: compare each trial's uniform number with `chance`, one binary digit at a time.

    At each digit half the undecided trials, on average, are settled. 64 are tossed at once.
    """
    if chance >= 1:
        return trials
    undecided, successes = int(trials), 0
    while undecided and chance:
        zeros = 0
        for first in range(0, undecided, 64):
            unused = np.uint64(max(first + 64 - undecided, 0))
            zeros += _count_ones(_next_word(words, lane) >> unused)
        chance *= 2
        if chance >= 1:
            successes, undecided, chance = successes + zeros, undecided - zeros, chance - 1
        else:
            undecided = zeros
    return float(successes)


@inner
def _next_word(words: NDArray[np.uint64], lane: int) -> Any:
    """`variates.next_word`, for one lane."""
    state = words[row.GENERATOR : row.GENERATOR + 4, lane]
    a, b, c, counter = state[0], state[1], state[2], state[3]
    word = a + b + counter
    state[0], state[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    state[2], state[3] = (
        ((c << np.uint64(24)) | (c >> np.uint64(40))) + word,
        counter + np.uint64(1),
    )
    return word


@intrinsic  # type: ignore[untyped-decorator]
def _count_ones(_typing: Any, word: Any) -> Any:
    return types.int64(word), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic  # type: ignore[untyped-decorator]
def _call(_typing: Any, address: Any, work: Any) -> Any:
    """Call one of the kernel's functions on the workspace."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        rows = context.make_array(work)(context, builder, args[1]).data
        function = ir.FunctionType(ir.VoidType(), [rows.type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), [rows])

    return types.void(address, work), emit
