"""Runs linked places, one replicate after another. Compiled once by numba, for all models.

A tree holds a ceiling on each place's pace. A candidate comes at the sum of the ceilings, and is
an event if its point falls within the pace. So most events leave the tree as it is.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import StopReason
from leishsim.engine.machine_code import call_kernel, compiled, inlined, inner
from leishsim.engine.plan import NONE, Plan
from leishsim.model.frozen import Floats
from leishsim.ssa import layout as row
from leishsim.ssa.choices import (
    FAN,
    AliasTables,
    cells_of,
    count_reached,
    draw_column,
    find_leaf,
    prefetch,
    reweigh,
)
from leishsim.ssa.driver import binomial, next_word_of, note_turn
from leishsim.ssa.layout import Layout
from leishsim.ssa.linked_kernel import (
    ALLOWANCE,
    CAP,
    CEILING,
    INFECTED_PLACES,
    LOAD,
    MISSES,
    PACE,
    Addresses,
    PlaceLayout,
)

# These three affect the speed, and never the distribution.
CAP_SLACK = 1.25
_CEILING_SLACK = 1.06
_LEAST_FILL = 0.86  # of a ceiling by its pace
_ROWS_IN_A_LINE = 8  # of the cache

# For a plain number, numba would compile each function that takes it once more.
_NO_STOP: Any = np.int64(NONE)
_LANE: Any = np.int64(0)

CHANNEL = np.dtype(
    [
        *((name, "u8") for name in ("source", "target", "tally")),  # rows
        ("block", "i8"),  # of an exposure, or else NONE
        ("outward", "i8"),  # the table of where a move goes or a contact falls, or else NONE
        ("inward", "i8"),  # the table that lists the places that expose one
    ],
    align=True,
)


class Links(NamedTuple):
    """What all replicates share. The last three are the plan's campaigns by place.

    `acts` is by campaign, `amounts` by transfer and `values` by setting.
    """

    code: Addresses
    layout: Layout
    blocks: PlaceLayout
    channels: NDArray[np.void]
    tables: AliasTables
    levels: NDArray[np.int64]
    acts: NDArray[np.bool_]
    amounts: Floats
    values: Floats


class _Run(NamedTuple):
    """One replicate. `words` is `whole`, read as one lane of unsigned integers."""

    places: Floats
    whole: Floats
    words: NDArray[np.uint64]
    tree: Floats
    outcome: Any
    place_outcomes: NDArray[np.void]
    cancelled: NDArray[np.bool_]


@compiled
def drive(
    links: Links,
    plan: Plan,
    states: Floats,
    words: NDArray[np.uint64],
    trees: Floats,
    next_stops: NDArray[np.int64],
    outcomes: NDArray[np.void],
    place_outcomes: NDArray[np.void],
    records: Floats,
    pause: int,
    cancelled: NDArray[np.bool_],
) -> None:
    """Take each replicate to its end, or past the stop `pause`. It ends at an unusable rate."""
    for at in range(len(states)):
        outcome, whole = outcomes[at], states[at, -1]
        if outcome["stop_reason"] != StopReason.PENDING.value or cancelled[0]:
            continue
        run = _Run(
            states[at, :-1], whole, words[at, -1], trees[at], outcome, place_outcomes[at], cancelled
        )
        reason, position, now = StopReason.PENDING, next_stops[at], outcome["stop_time"]
        if whole[row.WAIT] == 0:  # new, or changed from outside
            _take_up(links, plan, run)
            if position > 0:
                reason = _settle_all(links, plan, run, _NO_STOP, now)
        while reason == StopReason.PENDING and position < len(plan.stops):
            if NONE != pause < position:
                break
            stop = plan.stops[position]
            if position > 0:
                reason = _run_until(links, plan, run, stop["time"])
            if reason != StopReason.PENDING or cancelled[0]:
                now = max(now, whole[row.TIME])
                break
            now = stop["time"]
            if stop["only_records"]:
                reason = _track_whole(links, plan, run, now)
            else:
                reason = _settle_all(links, plan, run, position, now)
            if stop["row"] != NONE:
                _record(links, run, now, records[at, stop["row"]])
            position += 1
        if reason == StopReason.PENDING and position == len(plan.stops):
            reason = StopReason.UNTIL
        next_stops[at] = position
        outcome["stop_time"], outcome["stop_reason"] = now, reason.value
        outcome["events"] = plan.max_events - whole[row.EVENTS_LEFT]
        if reason == StopReason.UNUSABLE_RATE:
            return
        _record(links, run, now, records[at, -1])


@inner
def _run_until(links: Links, plan: Plan, run: _Run, horizon: float) -> StopReason:
    """`PENDING` at the horizon. The next candidate's numbers are kept, so pauses alter no path."""
    whole, ahead, changes = run.whole, (0, 0.0), -1.0
    while not run.cancelled[0]:
        total = run.tree[0, 0]
        if not total < math.inf:
            return StopReason.UNUSABLE_RATE
        now = whole[row.TIME] + whole[row.WAIT] / total
        if not now <= horizon:
            break
        if whole[row.EVENTS_LEFT] <= 0:
            return StopReason.EVENT_BUDGET
        place, point = ahead if changes == run.tree[1, 0] else _next_place(links, run)
        whole[row.TIME] = now
        call_kernel(links.code.draw, whole)
        # Found early, so that its rows arrive during this event. It holds if the tree stays.
        ahead, changes = _next_place(links, run), run.tree[1, 0]
        chosen = _choose_channel(links, run, place, point, now)
        if chosen == NONE:
            continue
        channel = links.channels[np.uint64(chosen)]
        origin, destination = _choose_ends(links, run, channel, place, now)
        if origin == NONE:
            continue
        if _happen(links, run, channel, origin, destination, now):
            _settle(links, plan, run, origin, _NO_STOP, now)
            if destination != origin:
                _settle(links, plan, run, destination, _NO_STOP, now)
        elif plan.final_condition == NONE:
            continue
        reason = _track_whole(links, plan, run, now)
        if reason != StopReason.PENDING:
            return reason
    return StopReason.PENDING


@inlined
def _next_place(links: Links, run: _Run) -> tuple[int, float]:
    place, point = find_leaf(run.tree, links.levels, run.whole[row.PICK] * run.tree[0, 0])
    for line in range(links.blocks.rows // _ROWS_IN_A_LINE + 1):
        prefetch(run.places, place * links.blocks.rows + line * _ROWS_IN_A_LINE)
    return place, point


@inlined
def _choose_channel(links: Links, run: _Run, place: int, point: float, now: float) -> int:
    """NONE if the candidate is thinned out."""
    if np.uint64(place) >= np.uint64(len(run.places)):
        return NONE
    here, blocks, chosen = run.places[np.uint64(place)], links.blocks, -1
    if not point < here[PACE]:
        return NONE
    for first in range(blocks.starts, blocks.timed, FAN):
        chosen += count_reached(here, first, point)
    if blocks.rows > blocks.timed:
        here[row.TIME] = now
        call_kernel(links.code.at_time, here)
        if math.isnan(here[PACE]):
            run.tree[0, 0] = math.nan
            return NONE
        if not point - here[blocks.starts + chosen] < here[blocks.timed + chosen]:
            return NONE
    return chosen


@inlined
def _choose_ends(links: Links, run: _Run, channel: Any, place: int, now: float) -> tuple[int, int]:
    """The places of the event's source and target. NONE if a contact misses."""
    table, block, places = channel["outward"], channel["block"], run.places
    if table == NONE:
        return place, place
    other = draw_column(links.tables, table, place, _uniform(run.words))
    if block == NONE:
        return place, other
    if _uniform(run.words) * places[place, block + CAP] < places[other, block + LOAD]:
        return other, other
    places[place, block + MISSES] += 1
    first, end = cells_of(links.tables, table, place)
    if places[place, block + MISSES] > end - first:
        _lower_cap(links, run, channel, place, now)
    return NONE, NONE


@inlined
def _happen(
    links: Links, run: _Run, channel: Any, origin: int, destination: int, now: float
) -> bool:
    """True if either place must then be settled."""
    here, there, whole = (
        run.places[np.uint64(origin)],
        run.places[np.uint64(destination)],
        run.whole,
    )
    source, target, tally = channel["source"], channel["target"], channel["tally"]
    here[source], whole[source] = here[source] - 1, whole[source] - 1
    there[target], whole[target] = there[target] + 1, whole[target] + 1
    here[tally] += 1
    whole[row.EVENTS_LEFT] -= 1
    _update(links, run, origin, now)
    if destination != origin:
        _update(links, run, destination, now)
    return bool(here[row.STATUS] + there[row.STATUS] != row.RUNNING)


@inlined
def _uniform(words: NDArray[np.uint64]) -> float:
    """As `variates.uniform`."""
    return (np.int64(next_word_of(words, _LANE) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _update(links: Links, run: _Run, place: int, now: float) -> None:
    here = run.places[np.uint64(place)]
    here[row.TIME] = now
    call_kernel(links.code.update, here)
    if not here[CEILING] * _LEAST_FILL <= here[PACE] <= here[CEILING]:
        here[CEILING] = here[PACE] * _CEILING_SLACK
        reweigh(run.tree, links.levels, place, here[CEILING])


@inner
def _lower_cap(links: Links, run: _Run, channel: Any, place: int, now: float) -> None:
    """It waits for as many misses as there are places to look at, so it never costs much more."""
    places, block, highest = run.places, channel["block"], 0.0
    first, end = cells_of(links.tables, channel["outward"], place)
    exposed = links.tables.cells[first:end]
    for cell in exposed:
        highest = max(highest, places[cell["own"], block + LOAD])
    places[place, block + MISSES], cap = 0, highest * CAP_SLACK
    if cap * CAP_SLACK < places[place, block + CAP]:
        places[place, block + CAP] = cap
        for cell in exposed:
            other = places[cell["own"]]
            other[block + ALLOWANCE] = min(other[block + ALLOWANCE], cap)
        _update(links, run, place, now)


@inner
def _raise_caps(links: Links, run: _Run, channel: Any, place: int, now: float) -> None:
    places, block, least = run.places, channel["block"], math.inf
    load = places[place, block + LOAD]
    first, end = cells_of(links.tables, channel["inward"], place)
    for cell in links.tables.cells[first:end]:
        other: Any = np.int64(cell["own"])
        if places[other, block + CAP] < load:
            places[other, block + CAP] = load * CAP_SLACK
            _update(links, run, other, now)
        least = min(least, places[other, block + CAP])
    places[place, block + ALLOWANCE] = least


@inner
def _take_up(links: Links, plan: Plan, run: _Run) -> None:
    """Work out again all that follows from the counts and the inputs, and start the clock."""
    whole, counts = run.whole, range(row.COUNTS, links.layout.tallies)
    for position in counts:
        whole[position] = 0
    for place in range(len(run.places)):
        for position in counts:
            whole[position] += run.places[place, position]
        _refresh(links, run, place, whole[row.TIME])
    call_kernel(links.code.refresh, whole)
    call_kernel(links.code.draw, whole)


@inner
def _refresh(links: Links, run: _Run, place: int, now: float) -> None:
    call_kernel(links.code.refresh, run.places[place])
    _update(links, run, place, now)


@inner
def _settle_all(links: Links, plan: Plan, run: _Run, stop: int, now: float) -> StopReason:
    has_fired = False
    for place in range(len(run.places)):
        has_fired |= _settle(links, plan, run, place, stop, now)
    if has_fired:  # the pending candidate is known to fall after now, so its numbers are spent
        run.whole[row.TIME] = now
        call_kernel(links.code.draw, run.whole)
    if stop != NONE:
        _turn(links, plan, run.whole, stop)
        call_kernel(links.code.refresh, run.whole)
    return _track_whole(links, plan, run, now)


@inner
def _settle(links: Links, plan: Plan, run: _Run, place: int, stop: int, now: float) -> bool:
    """All that happens in a place at one instant, in the order of `Triggers.firing_order`."""
    here, armed, holds = run.places[place], links.layout.armed, links.layout.holds
    fired, has_fired = True, False
    while fired:
        fired = False
        for campaign, condition in enumerate(plan.condition_of):
            if condition == NONE:
                if stop == NONE or not (plan.due[stop, campaign] and links.acts[campaign, place]):
                    continue
            elif here[armed + condition] * here[holds + condition] > 0:
                here[armed + condition] = -1 if plan.repeats[condition] else 0
            else:
                continue
            _fire(links, plan, run, place, campaign)
            _refresh(links, run, place, now)
            fired = True
        if stop != NONE and plan.stops[stop]["turns"]:
            _turn(links, plan, here, stop)
            _refresh(links, run, place, now)
            fired = True
        stop, has_fired = NONE, has_fired or fired
    for condition in range(len(plan.repeats)):
        if here[armed + condition] < 0 and not here[holds + condition]:
            here[armed + condition] = 1
    for channel in links.channels:
        block = channel["block"]
        if block != NONE and here[block + LOAD] > here[block + ALLOWANCE]:
            _raise_caps(links, run, channel, place, now)
    if plan.final_tally != NONE:
        awaited = links.layout.tallies + plan.final_tally
        run.whole[awaited] = max(run.whole[awaited], here[awaited])
    _track_place(plan, here, run.whole, run.place_outcomes[place], now)
    return has_fired


@inner
def _fire(links: Links, plan: Plan, run: _Run, place: int, campaign: int) -> None:
    here, layout = run.places[place], links.layout
    for at, transfer in enumerate(plan.transfers):
        if transfer["campaign"] != campaign:
            continue
        moved = links.amounts[at, place]
        if transfer["source"] != NONE:
            source = row.COUNTS + transfer["source"]
            if transfer["is_fraction"]:
                moved = binomial(run.words, _LANE, here[source], moved)
            moved = min(moved, here[source])
            here[source] -= moved
            run.whole[source] -= moved
        if transfer["target"] != NONE:
            here[row.COUNTS + transfer["target"]] += moved
            run.whole[row.COUNTS + transfer["target"]] += moved
        if transfer["tally"] != NONE:
            here[layout.tallies + transfer["tally"]] += moved
    for at, setting in enumerate(plan.settings):
        if setting["campaign"] == campaign:
            here[layout.inputs + setting["input"]] = links.values[at, place]


@inlined
def _turn(links: Links, plan: Plan, rows: Floats, stop: int) -> None:
    first = plan.stops[stop]["first_turn"]
    for turn in plan.turns[first : first + plan.stops[stop]["turns"]]:
        rows[links.layout.inputs + turn["input"]] = turn["value"]


@inlined
def _track_place(plan: Plan, here: Floats, whole: Floats, outcome: Any, now: float) -> None:
    is_free = len(plan.infected) > 0
    for position in plan.infected:
        is_free &= here[row.COUNTS + position] == 0
    if is_free == here[row.IS_FREE]:
        return
    here[row.IS_FREE] = is_free
    whole[INFECTED_PLACES] += -1 if is_free else 1
    note_turn(outcome, is_free, now)
    if math.isnan(outcome["first_infection_time"]):
        outcome["first_infection_time"] = now
    elif not is_free:
        outcome["reintroductions"] += 1


@inner
def _track_whole(links: Links, plan: Plan, run: _Run, now: float) -> StopReason:
    """Once all places are settled, so that the move of the last infected is no extinction."""
    whole, is_free = run.whole, run.whole[INFECTED_PLACES] == 0
    if is_free != whole[row.IS_FREE]:
        whole[row.IS_FREE] = is_free
        note_turn(run.outcome, is_free, now)
    if plan.final_condition != NONE:
        call_kernel(links.code.watch, whole)
        if whole[links.layout.holds + plan.final_condition]:
            return StopReason.CONDITION
    if plan.final_tally != NONE and whole[links.layout.tallies + plan.final_tally]:
        return StopReason.CONDITION
    if is_free and now >= plan.extinct_from:
        return StopReason.EXTINCT
    return StopReason.PENDING


@inner
def _record(links: Links, run: _Run, now: float, record: Floats) -> None:
    for place in range(len(record)):
        if links.layout.inputs > links.layout.hazards:
            _update(links, run, place, now)  # which adds up the hazards of null events
        for column in range(record.shape[1]):
            record[place, column] = run.places[place, row.COUNTS + column]
