"""Writes the two functions that are particular to a model: `advance` and `refresh`."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import accumulate, compress, pairwise
from operator import add, or_, xor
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
from leishsim.engine.variates import minus_log, next_word, uniform
from leishsim.model.expression import Algebra, Apply, Expression, names_in, sum_of
from leishsim.ssa import layout as row
from leishsim.ssa.layout import WIDTH
from leishsim.ssa.specification import KernelSpecification, plus_rate

INDEX = ir.IntType(64)
STEPS_PER_CALL = 1 << 14  # how soon an interruption is seen
TRUTHS = (">", ">=", "and", "or")  # no row can hold one
_STEPS_BETWEEN_LOOKS = 8
_TOP_BITS = {0: 0, 1: 0x3FF << 52, -1: 0xBFF << 52}


class Rows(Workspace):
    """A workspace whose rows can also be chosen while the code runs."""

    def __init__(self, module: Any, name: str, width: int) -> None:
        super().__init__(module, name, width)
        own: dict[str, Callable[..., Lanes]] = {
            "multiply_add": multiply_add,
            "sign": lambda holds: where(holds, 1, -1),
        }
        self.algebra = Algebra(self.algebra.number, {**self.algebra.operators, **own})

    def holding(self, word: Any) -> Lanes:
        """A single lane with those bits."""
        return Lanes(self.builder, self.builder.bitcast(word, ir.VectorType(ir.DoubleType(), 1)))

    def _address(self, position: Any) -> Any:
        is_fixed = isinstance(position, int)
        return self.builder.gep(self._start, [INDEX(position) if is_fixed else position])


def write_module(specification: KernelSpecification) -> tuple[Any, int]:
    """The module, and how many rows it needs."""
    module, network, layout = ir.Module("leishsim"), specification.network, specification.layout
    work = Rows(module, "refresh", WIDTH)
    inputs = work.named(network.inputs, layout.inputs)
    for offset, constant in enumerate(network.constants):
        work[layout.constants + offset] = work.algebra.evaluate(constant, inputs)
    values = named_values(work, specification)
    finish_refresh(work, specification, lambda part: work.algebra.evaluate(part, values))
    slow_parts = _SlowParts(Rows(module, "advance", WIDTH), specification)
    _write_advance(slow_parts.work, specification, slow_parts)
    return module, layout.rows + len(slow_parts.rows)


class _SlowParts:
    """The parts of the rates that use only slow compartments, kept in rows past the layout's."""

    def __init__(self, work: Workspace, specification: KernelSpecification) -> None:
        self.work, self._specification = work, specification
        network = specification.network
        self._names = {
            *network.constant_names,
            *(network.compartments[at] for at in specification.slow),
        }
        self.rows: dict[Expression, int] = {}

    def evaluate(self, expression: Expression, values: Mapping[str, Lanes]) -> Lanes:
        algebra, specification = self.work.algebra, self._specification
        if not (isinstance(expression, Apply) and specification.slow):
            return algebra.evaluate(expression, values)
        if expression.operator not in TRUTHS and self._names.issuperset(names_in(expression)):
            next_row = specification.layout.rows + len(self.rows)
            return self.work[self.rows.setdefault(expression, next_row)]
        operands = (self.evaluate(operand, values) for operand in expression.operands)
        return algebra.operators[expression.operator](*operands)

    def write_update(self) -> None:
        values = named_values(self.work, self._specification)
        for part, position in self.rows.items():
            self.work[position] = self.work.algebra.evaluate(part, values)


def finish_refresh(
    work: Workspace, specification: KernelSpecification, value: Callable[[Expression], Lanes]
) -> None:
    """After the constants, bring the conditions up to date, and draw for lanes with no draw."""
    write_draw(work, work[row.WAIT].equals(0))
    work[row.NULL_EVENT_FAULT] = value(specification.null_event_checks[0]) * 0
    for position, sign in enumerate(specification.checked.signs, specification.layout.holds):
        work[position] = where(value(sign) > 0, 1, 0)
    work.builder.ret_void()


def _write_advance(
    work: Workspace, specification: KernelSpecification, slow_parts: _SlowParts
) -> None:
    """Step until a lane needs the driver. A paused lane stays as it is, so it can wait a little."""
    builder = work.builder
    entry = builder.block
    loop, look, done = (builder.append_basic_block() for _ in range(3))

    builder.position_at_end(loop)
    steps = builder.phi(INDEX)
    status = _write_step(work, specification, slow_parts)
    taken = builder.add(steps, INDEX(1))
    for value, block in ((INDEX(0), entry), (taken, builder.block), (taken, look)):
        steps.add_incoming(value, block)
    since_look = builder.urem(taken, INDEX(_STEPS_BETWEEN_LOOKS))
    builder.cbranch(builder.icmp_unsigned("==", since_look, INDEX(0)), look, loop)

    builder.position_at_end(look)
    status_now = where(work[row.HORIZON] >= 0, first_that_applies(status), row.RUNNING)
    work[row.STATUS] = status_now
    long_enough = builder.icmp_unsigned(">=", taken, INDEX(STEPS_PER_CALL))
    builder.cbranch(builder.or_((status_now > row.RUNNING).any(), long_enough), done, loop)

    builder.position_at_end(done)
    builder.ret_void()

    builder.position_at_end(entry)  # only now are the parts known
    slow_parts.write_update()
    builder.branch(loop)


def _write_step(
    work: Workspace, specification: KernelSpecification, slow_parts: _SlowParts
) -> list[tuple[Lanes, float]]:
    """One step of Gillespie's direct method in every lane. Returns the reasons to pause."""
    values = named_values(work, specification)
    zero = reals(work.builder, 0)

    def value(expression: Expression) -> Lanes:
        return slow_parts.evaluate(expression, values)

    def plus(total: Lanes, rate: Expression) -> Lanes:
        return slow_parts.evaluate(plus_rate("@total", rate), values | {"@total": total})

    time, horizon, events_left = work[row.TIME], work[row.HORIZON], work[row.EVENTS_LEFT]
    network, bound = specification.network, None
    if network.time:  # candidates come at the bounds, and the rates are those of that moment
        bounds = sum_of([network.bounds[channel.rate] for channel in specification.channels])
        bound = value(bounds)
        next_time = time + work[row.WAIT] / bound
        values[network.time] = where(next_time <= horizon, next_time, horizon)

    chains = [list(accumulate(rates, plus, initial=zero))[1:] for rates in specification.chains]
    total = reduce(add, [chain[-1] for chain in chains] or [zero])
    # A zero rate repeats the sum before it exactly, so it is never chosen.
    point, reached = work[row.PICK] * (bound or total), []
    is_event = point < total
    for chain in chains:
        reached += [point < bound for bound in chain]
        point -= chain[-1]

    if bound is None:
        next_time = time + work[row.WAIT] / total
    else:
        total += bound  # so that an unusable one is noticed
    steps, reasons = write_checks(work, specification, value, total, next_time)

    work[row.TIME] = where(steps, next_time, time)
    work[row.EVENTS_LEFT] = where(
        steps & is_event if bound else steps, events_left - 1, events_left
    )
    usual, rare = specification.usual_and_rare_effects
    _add_effects(work, usual, reached, steps)
    # A paused lane keeps its numbers, and so meets the same event again: pauses alter no path.
    write_draw(work, steps)
    if any(is_slow := list(map(specification.is_slow, specification.channels))):
        # Once a channel is reached, so is every later one.
        turns = (this != following for this, following in pairwise([*is_slow, False]))
        with work.builder.if_then((steps & reduce(xor, compress(reached, turns))).any()):
            _add_effects(work, rare, reached, steps)
            slow_parts.write_update()
    return reasons


def write_checks(
    work: Workspace,
    specification: KernelSpecification,
    value: Callable[[Expression], Lanes],
    total: Lanes,
    next_time: Lanes,
) -> tuple[Lanes, list[tuple[Lanes, float]]]:
    """Which lanes may step, and why the others pause. It also adds up the null events' hazards."""
    horizon, checked = work[row.HORIZON], specification.checked
    unusable = ~(total + (work[row.NULL_EVENT_FAULT] + value(checked.doubtful_rates)) < math.inf)
    changed = has_changed(work, specification, value)
    at_horizon, out_of_events = ~(next_time <= horizon), work[row.EVENTS_LEFT] <= 0
    steps = ~(unusable | changed | at_horizon | out_of_events)
    if specification.null_events:
        since = work[row.HAZARDS_UNTIL]
        until = where(steps, next_time, where(at_horizon & ~(changed | unusable), horizon, since))
        work[row.HAZARDS_UNTIL] = until
        for position, rate in enumerate(checked.null_rates, specification.layout.hazards):
            work[position] += where(until > since, value(rate) * (until - since), 0)
    return steps, [
        (changed, row.CHANGED),
        (unusable, row.UNUSABLE_RATE),
        (at_horizon, row.AT_HORIZON),
        (out_of_events, row.OUT_OF_EVENTS),
    ]


def write_draw(work: Workspace, wanted: Lanes | None = None) -> None:
    """Draw the next event's two random numbers a step ahead, while nothing waits for them."""
    generator = [work[row.GENERATOR + word].as_words() for word in range(4)]
    first_word, halfway = next_word(generator)
    second_word, advanced = next_word(halfway)
    drawn = dict(enumerate(advanced, row.GENERATOR))
    drawn |= {row.WAIT: minus_log(uniform(first_word)), row.PICK: uniform(second_word)}
    for position, lanes in drawn.items():
        work[position] = where(wanted, lanes.as_reals(), work[position]) if wanted else lanes


def _add_effects(
    work: Workspace, effects: list[dict[int, int]], reached: list[Lanes], steps: Lanes
) -> None:
    """In the lanes that step, make the changes of the first channel that is `reached`.

    The doubles 0, 1 and -1 differ only in their top 12 bits. So a channel's effects on five rows
    fit in one word, and one choice serves them all.
    """
    for group in _groups_of_rows(effects):
        packed, last = words(work.builder, 0), 0
        for effect, fires in reversed(list(zip(effects, reached, strict=True))):
            code = sum(_TOP_BITS[effect.get(r, 0)] >> (12 * place) for place, r in enumerate(group))
            if code != last:
                packed, last = where(fires, words(work.builder, code), packed), code
        for place, position in enumerate(group):
            change = ((packed << (12 * place)) & (0xFFF << 52)).as_reals()
            work[position] = where(steps, work[position] + change, work[position])


def _groups_of_rows(effects: list[dict[int, int]]) -> Iterator[list[int]]:
    """Up to five rows at a time, cut where the fewest channels straddle the cut."""
    rows = sorted(set().union(*effects))
    while len(rows) > 5:
        size = min((5, 4, 3), key=lambda n: sum(min(e) < rows[n] <= max(e) for e in effects if e))
        yield rows[:size]
        del rows[:size]
    yield rows


def has_changed(
    work: Workspace, specification: KernelSpecification, value: Callable[[Expression], Lanes]
) -> Lanes:
    checked, zero = specification.checked, reals(work.builder, 0)
    signs = enumerate(checked.signs, specification.layout.armed)
    alerts = [value(sign) * work[armed] > 0 for armed, sign in signs]
    if specification.awaited is not None:
        alerts.append(work[specification.layout.tallies + specification.awaited] > 0)
    if specification.infected:
        alerts.append(value(checked.infected).equals(0) ^ (work[row.IS_FREE] > 0))
    return reduce(or_, alerts, zero > zero)


def first_that_applies(reasons: list[tuple[Lanes, float]]) -> Lanes:
    status = reals(reasons[0][0].builder, row.RUNNING)
    for applies, code in reversed(reasons):
        status = where(applies, code, status)
    return status


def named_values(work: Workspace, specification: KernelSpecification) -> dict[str, Lanes]:
    return {name: work[position] for name, position in specification.named_rows.items()}
