"""Writes the two functions that are particular to a model: `advance` and `refresh`."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import accumulate
from operator import add, or_
from typing import Any

from llvmlite import ir

from leishsim.engine.lanes import (
    Lanes,
    Workspace,
    multiply_add,
    reals,
    where,
    words,
)
from leishsim.model.expression import Apply, Expression, product_of, sum_of
from leishsim.ssa import layout as row
from leishsim.ssa.layout import WIDTH
from leishsim.ssa.specification import KernelSpecification
from leishsim.ssa.variates import minus_log, next_word, uniform

_STEPS_PER_CALL = 1 << 14  # how soon an interruption is seen
_STEPS_BETWEEN_LOOKS = 8
_RATES_IN_A_CHAIN = 6
_TOP_BITS = {0: 0, 1: 0x3FF << 52, -1: 0xBFF << 52}


def write_module(specification: KernelSpecification) -> Any:
    module = ir.Module("leishsim")
    _write_refresh(Workspace(module, "refresh", WIDTH), specification)
    _write_advance(Workspace(module, "advance", WIDTH), specification)
    return module


def _write_refresh(work: Workspace, specification: KernelSpecification) -> None:
    """Bring the constants and the conditions up to date, and draw for lanes that have no draw."""
    _write_draw(work, work[row.WAIT].equals(0))
    network, layout = specification.network, specification.layout
    inputs = work.named(network.inputs, layout.inputs)
    for offset, constant in enumerate(network.constants):
        work[layout.constants + offset] = work.algebra.evaluate(constant, inputs)
    values = _values(work, specification)
    coefficients, _ = specification.null_event_checks
    work[row.NULL_EVENT_FAULT] = work.algebra.evaluate(sum_of(coefficients), values) * 0
    for offset, condition in enumerate(network.watched):
        work[layout.holds + offset] = where(work.algebra.evaluate(condition, values), 1, 0)
    work.builder.ret_void()


def _write_advance(work: Workspace, specification: KernelSpecification) -> None:
    """Step until a lane needs the driver. A paused lane stays as it is, so it can wait a little."""
    builder = work.builder
    entry = builder.block
    loop, look, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(loop)

    builder.position_at_end(loop)
    number = ir.IntType(64)
    steps = builder.phi(number)
    status = _write_step(work, specification)
    taken = builder.add(steps, number(1))
    for value, block in ((number(0), entry), (taken, loop), (taken, look)):
        steps.add_incoming(value, block)
    since_look = builder.urem(taken, number(_STEPS_BETWEEN_LOOKS))
    builder.cbranch(builder.icmp_unsigned("==", since_look, number(0)), look, loop)

    builder.position_at_end(look)
    status_now = where(work[row.HORIZON] >= 0, _first_that_applies(status), row.RUNNING)
    work[row.STATUS] = status_now
    long_enough = builder.icmp_unsigned(">=", taken, number(_STEPS_PER_CALL))
    builder.cbranch(builder.or_((status_now > row.RUNNING).any(), long_enough), done, loop)

    builder.position_at_end(done)
    builder.ret_void()


def _write_step(work: Workspace, specification: KernelSpecification) -> list[tuple[Lanes, float]]:
    """One step of Gillespie's direct method in every lane. Returns the reasons to pause."""
    values = _values(work, specification)
    rates, zero = specification.network.rates, reals(work.builder, 0)

    def plus_rate(total: Lanes, position: int) -> Lanes:
        return _plus_rate(work, total, rates[position], values)

    time, horizon, events_left = work[row.TIME], work[row.HORIZON], work[row.EVENTS_LEFT]
    network, bound = specification.network, None
    if network.time:  # candidates come at the bounds, and the rates are those of that moment
        bounds = sum_of([network.bounds[channel.rate] for channel in specification.channels])
        bound = work.algebra.evaluate(bounds, values)
        next_time = time + work[row.WAIT] / bound
        values[network.time] = where(next_time <= horizon, next_time, horizon)

    # Short chains of additions can run side by side, where one long chain would have to queue.
    simulated = [channel.rate for channel in specification.channels]
    chains = [
        list(accumulate(simulated[first : first + _RATES_IN_A_CHAIN], plus_rate, initial=zero))[1:]
        for first in range(0, len(simulated), _RATES_IN_A_CHAIN)
    ]
    total = reduce(add, [chain[-1] for chain in chains] or [zero])
    # A zero rate repeats the sum before it exactly, so it is never chosen.
    point, reached = work[row.PICK] * (bound or total), []
    is_event = point < total
    for chain in chains:
        reached += [point < bound for bound in chain]
        point -= chain[-1]
    effects = _choose_effects(work, specification, reached)

    if bound is None:
        next_time = time + work[row.WAIT] / total
    else:
        total += bound  # so that an unusable one is noticed
    _, varying = specification.null_event_checks
    unusable = ~(reduce(plus_rate, varying, total + work[row.NULL_EVENT_FAULT]) < math.inf)
    changed = _has_changed(work, specification, values)
    at_horizon, out_of_events = ~(next_time <= horizon), events_left <= 0
    steps = ~(unusable | changed | at_horizon | out_of_events)

    work[row.TIME] = where(steps, next_time, time)
    work[row.EVENTS_LEFT] = where(
        steps & is_event if bound else steps, events_left - 1, events_left
    )
    for position, change in effects.items():
        work[position] = where(steps, work[position] + change, work[position])
    # A paused lane keeps its numbers, and so meets the same event again: pauses alter no path.
    _write_draw(work, steps)

    if specification.null_events:
        since = work[row.HAZARDS_UNTIL]
        until = where(steps, next_time, where(at_horizon & ~(changed | unusable), horizon, since))
        work[row.HAZARDS_UNTIL] = until
        for offset, (_, parts) in enumerate(specification.null_events):
            gained = reduce(plus_rate, parts, zero) * (until - since)
            work[specification.layout.hazards + offset] += where(until > since, gained, 0)
    return [
        (changed, row.CHANGED),
        (unusable, row.UNUSABLE_RATE),
        (at_horizon, row.AT_HORIZON),
        (out_of_events, row.OUT_OF_EVENTS),
    ]


def _write_draw(work: Workspace, wanted: Lanes) -> None:
    """Draw the next event's two random numbers a step ahead, while nothing waits for them."""
    generator = [work[row.GENERATOR + word].as_words() for word in range(4)]
    first_word, halfway = next_word(generator)
    second_word, advanced = next_word(halfway)
    for word in range(4):
        work[row.GENERATOR + word] = where(wanted, advanced[word], generator[word])
    work[row.WAIT] = where(wanted, minus_log(uniform(first_word)), work[row.WAIT])
    work[row.PICK] = where(wanted, uniform(second_word), work[row.PICK])


def _choose_effects(
    work: Workspace, specification: KernelSpecification, reached: list[Lanes]
) -> dict[int, Lanes]:
    """What the first channel that is `reached` adds to each row.

    The doubles 0, 1 and -1 differ only in their top 12 bits. So a channel's effects on five rows
    fit in one word, and one choice serves them all.
    """
    effects = [specification.effects(channel) for channel in specification.channels]
    chosen = {}
    for group in _groups_of_rows(effects):
        packed, last = words(work.builder, 0), 0
        for effect, fires in reversed(list(zip(effects, reached, strict=True))):
            code = sum(_TOP_BITS[effect.get(r, 0)] >> (12 * place) for place, r in enumerate(group))
            if code != last:
                packed, last = where(fires, words(work.builder, code), packed), code
        for place, position in enumerate(group):
            chosen[position] = ((packed << (12 * place)) & (0xFFF << 52)).as_reals()
    return chosen


def _groups_of_rows(effects: list[dict[int, int]]) -> Iterator[list[int]]:
    """Up to five rows at a time, cut where the fewest channels straddle the cut."""
    rows = sorted(set().union(*effects))
    while len(rows) > 5:
        size = min((5, 4, 3), key=lambda n: sum(min(e) < rows[n] <= max(e) for e in effects))
        yield rows[:size]
        del rows[:size]
    yield rows


def _plus_rate(work: Workspace, total: Lanes, rate: Expression, values: dict[str, Lanes]) -> Lanes:
    """Most rates are products, whose last multiplication can share a step with the sum."""
    if isinstance(rate, Apply) and rate.operator == "*":
        *others, last = rate.operands
        first, second = (work.algebra.evaluate(x, values) for x in (product_of(others), last))
        return multiply_add(first, second, total)
    return total + work.algebra.evaluate(rate, values)


def _has_changed(
    work: Workspace, specification: KernelSpecification, values: dict[str, Lanes]
) -> Lanes:
    network, zero = specification.network, reals(work.builder, 0)
    alerts = []
    for offset, condition in enumerate(network.watched):
        sign = where(work.algebra.evaluate(condition, values), 1, -1)
        alerts.append(sign * work[specification.layout.armed + offset] > 0)
    if specification.awaited is not None:
        alerts.append(work[specification.layout.tallies + specification.awaited] > 0)
    if specification.infected:
        infected = reduce(add, (values[network.compartments[i]] for i in specification.infected))
        alerts.append(infected.equals(0) ^ (work[row.IS_FREE] > 0))
    return reduce(or_, alerts, zero > zero)


def _first_that_applies(reasons: list[tuple[Lanes, float]]) -> Lanes | float:
    status: Lanes | float = row.RUNNING
    for applies, code in reversed(reasons):
        status = where(applies, code, status)
    return status


def _values(work: Workspace, specification: KernelSpecification) -> dict[str, Lanes]:
    network = specification.network
    constants = work.named(network.constant_names, specification.layout.constants)
    return work.named(network.compartments, row.COUNTS) | constants
