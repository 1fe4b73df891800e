"""Takes the steps, and fires the campaigns. Compiled once by numba, for all models."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, compiled, inlined, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.leap.chain import (
    HALF,
    MAX_STEPS,
    MOST_TICKS,
    WHOLE,
    Chain,
    set_hazards,
    set_length,
    trace_events,
)
from leishsim.leap.kernel import COUNTS, EVENTS, IS_FREE, TIME, Integers, Layout, Transitions
from leishsim.leap.variates import Generator, binomial, poisson
from leishsim.model.frozen import Floats


class Stepper(NamedTuple):
    """One thread's kernel and scheme. `change` and `arrivals` are zero between steps."""

    refresh: int
    evaluate: int
    layout: Layout
    moves: Transitions
    chain: Chain
    step: float
    is_euler: bool
    change: Floats
    arrivals: Floats
    cancelled: NDArray[np.bool_]


class Runs(NamedTuple):
    """By replicate. Each has a generator for its path, then one for the chain's events."""

    rows: Floats
    generators: NDArray[np.uint64]
    next_stops: Integers
    outcomes: NDArray[np.void]
    records: Floats


@compiled
def drive(stepper: Stepper, plan: Plan, runs: Runs, last_stop: int) -> None:
    """All go from one stop to the next together, and so can share the chain's tables."""
    for position in range(last_stop + 1):
        for replicate in range(len(runs.rows)):
            outcome, row = runs.outcomes[replicate], runs.rows[replicate]
            if runs.next_stops[replicate] != position or outcome["stop_reason"]:
                continue
            stop, generators = plan.stops[position], runs.generators[replicate]
            call_kernel(stepper.refresh, row)
            reason = StopReason.PENDING
            while row[TIME] < stop["time"] and reason == StopReason.PENDING:
                reason = _settle(stepper, plan, row, generators[0], outcome, NONE)
                if reason == StopReason.PENDING:
                    reason = _leap(stepper, plan, row, generators, outcome, stop["time"])
                if stepper.cancelled[0]:
                    return
            if reason == StopReason.PENDING:
                reason = _settle(stepper, plan, row, generators[0], outcome, position)
                runs.next_stops[replicate] += 1
                for column in range(runs.records.shape[2] if stop["row"] != NONE else 0):
                    runs.records[replicate, stop["row"], column] = row[COUNTS + column]
                if reason == StopReason.PENDING and position + 1 == len(plan.stops):
                    reason = StopReason.UNTIL
            outcome["stop_reason"], outcome["stop_time"] = reason.value, row[TIME]
            outcome["events"] = min(row[EVENTS], plan.max_events)


@inner
def _leap(
    stepper: Stepper, plan: Plan, row: Floats, generators: Generator, outcome: np.void, end: float
) -> StopReason:
    """Equal steps to `end`, or to the end of the step in which something needs attention."""
    layout, moves, chain, generator = stepper.layout, stepper.moves, stepper.chain, generators[0]
    hazards = row[layout.hazards : layout.arrears]
    for transition in moves.chain:
        if not hazards[transition] < math.inf:
            return StopReason.UNUSABLE_RATE
    if not (_are_usable(stepper, row, moves.coupled) and _are_usable(stepper, row, moves.births)):
        return StopReason.UNUSABLE_RATE
    start, clock = row[TIME], set_hazards(chain, moves, hazards)
    if clock * plan.stops[-1]["time"] > MOST_TICKS * MAX_STEPS:
        return StopReason.UNUSABLE_RATE
    count = math.ceil((end - start) * max(1 / stepper.step, clock / MOST_TICKS) * (1 - 1e-9))
    length = (end - start) / count
    set_length(chain, moves, HALF, length / 2)
    if count > 1:
        set_length(chain, moves, WHOLE, length)
    is_usable, is_last, taken = True, False, 0
    while is_usable and not is_last:
        if stepper.is_euler:
            row[TIME] = start + (taken + 1) * length
            is_usable = _euler(stepper, row, generator, length)
            _track_extinction(plan, row, outcome, row[TIME] - length / 2)
        else:
            # The second half of one step's chain and the first half of the next are taken as one.
            row[TIME] = start + (taken + 0.5) * length
            is_usable = _follow_chain(stepper, row, generator, WHOLE if taken else HALF)
            _track_extinction(plan, row, outcome, row[TIME] - length / (2 if taken else 4))
            is_usable = is_usable and _couple(stepper, row, generator, length)
            _track_extinction(plan, row, outcome, row[TIME])
        taken += 1
        is_last = taken == count or _needs_attention(stepper, plan, row)
    if is_usable:
        row[TIME] = end if taken == count else start + taken * length
        if not stepper.is_euler:
            is_usable = _follow_chain(stepper, row, generator, HALF)
            _track_extinction(plan, row, outcome, row[TIME] - length / 4)
    if layout.inputs > layout.tallies:
        for slot in (HALF, WHOLE):
            trace_events(chain, moves, slot, row[layout.tallies : layout.inputs], generators[1])
    if not is_usable:
        return StopReason.UNUSABLE_RATE
    return StopReason.EVENT_BUDGET if row[EVENTS] > plan.max_events else StopReason.PENDING


@inner
def _follow_chain(stepper: Stepper, row: Floats, generator: Generator, slot: int) -> bool:
    """Everyone, the newborn too, makes all the transitions that have a constant hazard."""
    layout, moves, chain = stepper.layout, stepper.moves, stepper.chain
    size, length = len(stepper.change), chain.lengths[slot]
    is_traced = layout.inputs > layout.tallies
    for birth in moves.births:
        born = poisson(generator, _exposure(layout, row, birth, length))
        stepper.arrivals[moves.target[birth]] += born
        _count_events(stepper, row, birth, born)
    for start in range(2 * size):
        source = start if start < size else start - size
        left = row[COUNTS + source] if start < size else stepper.arrivals[source]
        first, place = moves.first[source], 0
        while left:
            onward = chain.onward[slot, start, place]
            others = binomial(generator, left, onward) if onward else 0.0
            column = chain.columns[slot, start, place]
            if first + column < moves.end[source]:
                stepper.change[first + column] += left - others
            if first + column != source:
                row[EVENTS] += left - others
            if is_traced:
                chain.untraced[slot, start, column] += left - others
            left, place = others, place + 1
    for source in range(size):
        row[COUNTS + source] = stepper.change[source]
        stepper.change[source] = stepper.arrivals[source] = 0
    return _evaluate(stepper, row, moves.births, length)


@inner
def _couple(stepper: Stepper, row: Floats, generator: Generator, length: float) -> bool:
    """The transitions whose hazard varies, for a whole step, from the counts as they are.

    Where they raise each other's hazard, the newly infected transmit at once, for half a step on
    average. Left to the next step, that would be lost whenever the last of them died first.
    """
    layout, coupled = stepper.layout, stepper.moves.coupled
    for transition in coupled:
        row[layout.exposures + transition] = _exposure(layout, row, transition, length)
    _leave(stepper, row, generator)
    is_usable, has_risen = _evaluate(stepper, row, coupled, length), False
    for transition in coupled:
        rise = max(row[layout.arrears + transition], 0.0)
        row[layout.exposures + transition] = rise
        row[layout.arrears + transition] -= rise
        has_risen |= rise > 0
    if not (is_usable and has_risen):
        return is_usable
    _leave(stepper, row, generator)
    return _evaluate(stepper, row, coupled, 0.0)


@inner
def _euler(stepper: Stepper, row: Floats, generator: Generator, length: float) -> bool:
    """Euler-multinomial: every hazard is that of the step's start, and nobody moves twice."""
    layout, moves = stepper.layout, stepper.moves
    for transition in moves.coupled:
        row[layout.exposures + transition] = row[layout.hazards + transition] * length
    _leave(stepper, row, generator)
    for birth in moves.births:
        born = poisson(generator, row[layout.hazards + birth] * length)
        row[COUNTS + moves.target[birth]] += born
        _count_events(stepper, row, birth, born)
    call_kernel(stepper.evaluate, row)
    return _are_usable(stepper, row, moves.varying)


@inner
def _leave(stepper: Stepper, row: Floats, generator: Generator) -> None:
    """Each compartment's coupled exits compete for its members."""
    layout, moves, change = stepper.layout, stepper.moves, stepper.change
    first = 0
    while first < len(moves.coupled):
        source, end, total = moves.source[moves.coupled[first]], first, 0.0
        while end < len(moves.coupled) and moves.source[moves.coupled[end]] == source:
            total, end = total + row[layout.exposures + moves.coupled[end]], end + 1
        left = binomial(generator, row[COUNTS + source], -math.expm1(-total)) if total else 0.0
        change[source] -= left
        for transition in moves.coupled[first:end]:
            own = row[layout.exposures + transition]
            if left and own:
                moved = left if own > (1 - 1e-9) * total else binomial(generator, left, own / total)
                if moves.target[transition] != NONE:
                    change[moves.target[transition]] += moved
                _count_events(stepper, row, transition, moved)
                left, total = left - moved, total - own
        change[source] += left
        first = end
    for source in range(len(change)):
        row[COUNTS + source] += change[source]
        change[source] = 0


@inlined
def _exposure(layout: Layout, row: Floats, transition: int, length: float) -> float:
    """The cumulative hazard to use now. A hazard of zero has none, so extinction is final."""
    own = row[layout.hazards + transition] * length
    found = max(own + row[layout.arrears + transition], 0.0) if own else 0.0
    row[layout.arrears + transition] = -own / 2
    return float(found)


@inlined
def _evaluate(stepper: Stepper, row: Floats, acted: Integers, length: float) -> bool:
    """Bring the hazards up to date, and note how those that have just `acted` moved meanwhile."""
    layout = stepper.layout
    call_kernel(stepper.evaluate, row)
    is_usable = _are_usable(stepper, row, stepper.moves.varying)
    for transition in acted:
        row[layout.arrears + transition] += row[layout.hazards + transition] * length / 2
    return is_usable


@inlined
def _are_usable(stepper: Stepper, row: Floats, transitions: Integers) -> bool:
    """Nothing happens in an empty compartment, whatever a varying hazard comes to there."""
    for transition in transitions:
        if not row[stepper.layout.hazards + transition] < math.inf:
            source = stepper.moves.source[transition]
            if source == NONE or row[COUNTS + source]:
                return False
            row[stepper.layout.hazards + transition] = 0
    return True


@inlined
def _count_events(stepper: Stepper, row: Floats, transition: int, count: float) -> None:
    row[EVENTS] += count
    if stepper.moves.tally[transition] != NONE:
        row[stepper.layout.tallies + stepper.moves.tally[transition]] += count


@inlined
def _needs_attention(stepper: Stepper, plan: Plan, row: Floats) -> bool:
    layout = stepper.layout
    for condition in range(layout.holds - layout.armed):
        if row[layout.armed + condition] * row[layout.holds + condition] > 0:
            return True
    is_over = row[EVENTS] > plan.max_events or stepper.cancelled[0]
    return bool(is_over or _reason_to_stop(layout, plan, row) != StopReason.PENDING)


@inlined
def _reason_to_stop(layout: Layout, plan: Plan, row: Floats) -> StopReason:
    if plan.final_condition != NONE and row[layout.holds + plan.final_condition] > 0:
        return StopReason.CONDITION
    if plan.final_tally != NONE and row[layout.tallies + plan.final_tally]:
        return StopReason.CONDITION
    if row[IS_FREE] and row[TIME] >= plan.extinct_from:
        return StopReason.EXTINCT
    return StopReason.PENDING


@inner
def _settle(
    stepper: Stepper, plan: Plan, row: Floats, generator: Generator, outcome: np.void, stop: int
) -> StopReason:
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
            _fire(stepper, plan, row, generator, campaign)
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
    _track_extinction(plan, row, outcome, row[TIME])
    return _reason_to_stop(layout, plan, row)


@inner
def _fire(stepper: Stepper, plan: Plan, row: Floats, generator: Generator, campaign: int) -> None:
    layout = stepper.layout
    for transfer in plan.transfers:
        if transfer["campaign"] != campaign:
            continue
        moved = transfer["amount"]
        if transfer["source"] != NONE:
            held = row[COUNTS + transfer["source"]]
            moved = (
                binomial(generator, held, moved) if transfer["is_fraction"] else min(moved, held)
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


@inlined
def _track_extinction(plan: Plan, row: Floats, outcome: np.void, time: float) -> None:
    is_free = len(plan.infected) > 0
    for position in plan.infected:
        if row[COUNTS + position]:
            is_free = False
            break
    if is_free and not row[IS_FREE]:
        outcome["extinction_time"] = time
        if math.isnan(outcome["first_extinction_time"]):
            outcome["first_extinction_time"] = time
    elif row[IS_FREE] and not is_free:
        outcome["infection_free_time"] += time - outcome["extinction_time"]
        outcome["extinction_time"] = math.nan
    row[IS_FREE] = is_free
