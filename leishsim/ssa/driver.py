"""Serves the lanes that the kernel has paused. Compiled once by numba, for all models."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, compiled, inlined, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.model.frozen import Floats
from leishsim.ssa import layout as row
from leishsim.ssa.layout import Layout

_EVENTS_BEFORE_HANDING_OVER = 100_000  # a short tail is not worth compiling another kernel


class SimulatorState(NamedTuple):
    """One thread's kernel, workspace and results. `words` is `work`, read as unsigned integers.

    Between two calls, each replicate's lane is a row of `saved`, and its next stop an entry of
    `saved_stops`. A replicate leaves its lane when its run ends, or after the stop `pause`.
    The last `handover` runs leave theirs too if they last long, to go on in a narrower kernel.
    """

    advance: int
    refresh: int
    layout: Layout
    work: Floats
    words: NDArray[np.uint64]
    replicate: NDArray[np.int64]
    next_stop: NDArray[np.int64]
    saved: NDArray[np.uint64]
    saved_stops: NDArray[np.int64]
    pause: int
    handover: int
    records: Floats
    outcomes: NDArray[np.void]
    cancelled: NDArray[np.bool_]


@compiled
def drive(state: SimulatorState, plan: Plan) -> bool:
    """Give a lane the next replicate as soon as it is free. True if some are handed over."""
    work, waiting, busy = state.work, 0, 0
    handover_at = math.nan
    work[row.HORIZON] = -math.inf
    work[row.STATUS] = row.AT_HORIZON
    state.replicate[:] = NONE
    while not state.cancelled[0]:
        for lane in range(work.shape[1]):
            status, position = work[row.STATUS, lane], state.next_stop[lane]
            if status == row.RUNNING:
                continue
            is_plain = status == row.AT_HORIZON and position != state.pause
            if is_plain and plan.stops[position]["only_records"]:
                # By far the commonest pause, so it is served here without the cost of a call.
                record = state.records[state.replicate[lane], plan.stops[position]["row"]]
                for column in range(len(record)):
                    record[column] = work[row.COUNTS + column, lane]
                state.next_stop[lane] = position + 1
                work[row.HORIZON, lane] = plan.stops[position + 1]["time"]
                continue
            while state.replicate[lane] == NONE or _serve(state, plan, lane):
                if state.replicate[lane] != NONE:
                    busy -= 1
                while waiting < len(state.outcomes) and not _goes_on(state, waiting):
                    waiting += 1
                if waiting == len(state.outcomes):
                    state.replicate[lane], work[row.HORIZON, lane] = NONE, -math.inf
                    break
                _load(state, plan, lane, waiting)
                waiting, busy = waiting + 1, busy + 1
        if not busy:
            break
        if busy <= state.handover:
            events = 0.0
            for lane in range(work.shape[1]):
                events += plan.max_events - work[row.EVENTS_LEFT, lane]
            if math.isnan(handover_at):
                handover_at = events + _EVENTS_BEFORE_HANDING_OVER
            elif events >= handover_at:
                for lane in range(work.shape[1]):
                    if state.replicate[lane] != NONE:
                        work[row.STATUS, lane] = row.RUNNING  # any pause has been served
                        _unload(state, lane)
                return True
        call_kernel(state.advance, work)
    return False


@inner
def _goes_on(state: SimulatorState, replicate: int) -> bool:
    """One that is at the pause already is taken up only if it was changed from outside."""
    has_arrived = NONE != state.pause < state.saved_stops[replicate]
    is_pending = state.outcomes[replicate]["stop_reason"] == StopReason.PENDING.value
    was_changed = state.saved[replicate, row.WAIT] == 0
    return bool(is_pending and (was_changed or not has_arrived))


@inner
def _load(state: SimulatorState, plan: Plan, lane: int, replicate: int) -> None:
    for position in range(state.layout.rows):
        state.words[position, lane] = state.saved[replicate, position]
    state.replicate[lane], state.next_stop[lane] = replicate, state.saved_stops[replicate]
    call_kernel(state.refresh, state.work)


@inner
def _unload(state: SimulatorState, lane: int) -> None:
    for position in range(state.layout.rows):
        state.saved[state.replicate[lane], position] = state.words[position, lane]
    state.saved_stops[state.replicate[lane]] = state.next_stop[lane]


@inner
def _serve(state: SimulatorState, plan: Plan, lane: int) -> bool:
    """Deal with whatever paused the lane. True if its replicate has left it."""
    work, status = state.work, state.work[row.STATUS, lane]
    now, reason, is_paused = work[row.TIME, lane], StopReason.PENDING, False
    if status == row.RUNNING:  # handed over
        return False
    if status == row.CHANGED:
        reason = _settle(state, plan, lane, NONE, now)
        if reason == StopReason.PENDING and state.next_stop[lane] == len(plan.stops):
            reason = StopReason.UNTIL  # taken up at the very end
        is_paused = NONE != state.pause < state.next_stop[lane]
    elif status == row.AT_HORIZON:
        position = state.next_stop[lane]
        stop = plan.stops[position]
        now = stop["time"]
        reason = _settle(state, plan, lane, position, now)
        if stop["row"] != NONE:
            _record(state, lane, stop["row"])
        state.next_stop[lane], is_paused = position + 1, position == state.pause
        if position + 1 < len(plan.stops):
            work[row.HORIZON, lane] = plan.stops[position + 1]["time"]
        elif reason == StopReason.PENDING:
            reason = StopReason.UNTIL
    else:
        reason = (
            StopReason.EVENT_BUDGET if status == row.OUT_OF_EVENTS else StopReason.UNUSABLE_RATE
        )
        if state.next_stop[lane] > 0:  # the last output time may be later than the last event
            now = max(now, plan.stops[state.next_stop[lane] - 1]["time"])
    if is_paused or reason != StopReason.PENDING:
        _save(state, plan, lane, reason, now)
        return True
    return False


@inner
def _settle(state: SimulatorState, plan: Plan, lane: int, stop: int, now: float) -> StopReason:
    """All that happens at one instant. The order is that of `Triggers.firing_order`."""
    work, layout = state.work, state.layout
    if layout.holds > layout.armed:
        call_kernel(state.refresh, work)
    fired = True
    while fired:
        fired = False
        for campaign, condition in enumerate(plan.condition_of):
            if condition == NONE:
                if stop == NONE or not plan.due[stop, campaign]:
                    continue
            elif work[layout.armed + condition, lane] * work[layout.holds + condition, lane] > 0:
                work[layout.armed + condition, lane] = -1 if plan.repeats[condition] else 0
            else:
                continue
            _fire(state, plan, lane, campaign, now)
            fired = True
        if stop != NONE and plan.stops[stop]["turns"]:
            first = plan.stops[stop]["first_turn"]
            for turn in plan.turns[first : first + plan.stops[stop]["turns"]]:
                work[layout.inputs + turn["input"], lane] = turn["value"]
            _fire(state, plan, lane, NONE, now)
            fired = True
        stop = NONE
    for condition in range(len(plan.repeats)):
        if work[layout.armed + condition, lane] < 0 and not work[layout.holds + condition, lane]:
            work[layout.armed + condition, lane] = 1
    _track_extinction(state, plan, lane, now)
    if plan.final_condition != NONE and work[layout.holds + plan.final_condition, lane]:
        return StopReason.CONDITION
    if plan.final_tally != NONE and work[layout.tallies + plan.final_tally, lane]:
        return StopReason.CONDITION
    if work[row.IS_FREE, lane] and now >= plan.extinct_from:
        return StopReason.EXTINCT
    return StopReason.PENDING


@inner
def _fire(state: SimulatorState, plan: Plan, lane: int, campaign: int, now: float) -> None:
    work, layout = state.work, state.layout
    # The pending event is known to fall after now, so its numbers are spent and the clock restarts.
    work[row.TIME, lane], work[row.WAIT, lane] = now, 0
    for transfer in plan.transfers:
        if transfer["campaign"] != campaign:
            continue
        moved = transfer["amount"]
        if transfer["source"] != NONE:
            held = work[row.COUNTS + transfer["source"], lane]
            moved = (
                binomial(state.words, lane, held, moved)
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
    call_kernel(state.refresh, work)


@inner
def _is_free(state: SimulatorState, plan: Plan, lane: int) -> bool:
    infected = 0.0
    for position in plan.infected:
        infected += state.work[row.COUNTS + position, lane]
    return len(plan.infected) > 0 and infected == 0


@inner
def _track_extinction(state: SimulatorState, plan: Plan, lane: int, now: float) -> None:
    outcome, is_free = state.outcomes[state.replicate[lane]], _is_free(state, plan, lane)
    if is_free != state.work[row.IS_FREE, lane]:
        note_turn(outcome, is_free, now)
    state.work[row.IS_FREE, lane] = is_free


@inner
def note_turn(outcome: Any, is_free: bool, now: float) -> None:
    """Infection has just died out, or come back."""
    if is_free:
        outcome["extinction_time"] = now
        if math.isnan(outcome["first_extinction_time"]):
            outcome["first_extinction_time"] = now
    else:
        outcome["infection_free_time"] += now - outcome["extinction_time"]
        outcome["extinction_time"] = math.nan


@inner
def _record(state: SimulatorState, lane: int, output_row: int) -> None:
    record = state.records[state.replicate[lane], output_row]
    for column in range(len(record)):
        record[column] = state.work[row.COUNTS + column, lane]


@inner
def _save(state: SimulatorState, plan: Plan, lane: int, reason: StopReason, now: float) -> None:
    state.work[row.STATUS, lane] = row.CHANGED  # so that any change from outside is noticed
    _unload(state, lane)
    outcome = state.outcomes[state.replicate[lane]]
    outcome["stop_time"] = now
    outcome["events"] = plan.max_events - state.work[row.EVENTS_LEFT, lane]
    outcome["stop_reason"] = reason.value


@inner
def binomial(words: NDArray[np.uint64], lane: int, trials: float, probability: float) -> float:
    """Exact: compare each trial's uniform number with `probability`, a binary digit at a time.

    At each digit half the undecided trials, on average, are settled. 64 are tossed at once.
    """
    if probability >= 1:
        return trials
    undecided, successes = int(trials), 0
    while undecided and probability:
        zeros = 0
        for first in range(0, undecided, 64):
            unused = np.uint64(max(first + 64 - undecided, 0))
            zeros += _count_ones(next_word_of(words, lane) >> unused)
        probability *= 2
        if probability >= 1:
            successes, undecided, probability = (
                successes + zeros,
                undecided - zeros,
                probability - 1,
            )
        else:
            undecided = zeros
    return float(successes)


@inlined
def next_word_of(words: NDArray[np.uint64], lane: int) -> Any:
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
