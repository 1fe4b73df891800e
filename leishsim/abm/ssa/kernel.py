"""Writes the two functions that are particular to a model: `advance` and `refresh`."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from operator import add, or_
from typing import Any

from llvmlite import ir

from leishsim.abm.job import Job
from leishsim.abm.network import Network, network_of
from leishsim.abm.ssa import layout as row
from leishsim.abm.ssa.lanes import (
    BITS,
    REALS,
    Lanes,
    lane_algebra,
    multiply_add,
    reals,
    where,
    words,
)
from leishsim.abm.ssa.layout import Layout
from leishsim.abm.ssa.variates import minus_log, next_word, uniform
from leishsim.model.expression import Apply, Expression, product_of

_STEPS_PER_CALL = 1 << 14  # how soon an interruption is seen
_STEPS_BETWEEN_LOOKS = 8
_RATES_IN_A_CHAIN = 7


@dataclass(frozen=True)
class Channel:
    """A transition as the kernel sees it: positions of its rate, its two ends and its tally."""

    rate: int
    source: int | None
    target: int | None
    tally: int | None


@dataclass(frozen=True)
class Blueprint:
    """All that a kernel depends on. It holds no parameter's value, count or time.

    `exposed` names the tally that each row of exposures belongs to, and the rates that add to it.
    `awaited` is the tally whose first event stops a run.
    """

    network: Network
    channels: tuple[Channel, ...]
    exposed: tuple[tuple[int, tuple[int, ...]], ...]
    infected: tuple[int, ...]
    tallies: int
    awaited: int | None

    @classmethod
    def of(cls, job: Job) -> "Blueprint":
        scenario = job.scenario
        model, names = scenario.model, scenario.event_names
        awaited = job.stopping.event
        channels: list[Channel] = []
        silent: dict[int, list[int]] = {}
        for position, transition in enumerate(model.transitions):
            source, target = (
                model.index.get(end or "") for end in (transition.source, transition.target)
            )
            tally = names.index(transition.name) if job.count_events else None
            if source != target or transition.name == awaited:
                channels.append(Channel(position, source, target, tally))
            elif tally is not None:
                silent.setdefault(tally, []).append(position)
        # Neighbours with the same effect share one comparison.
        channels.sort(key=lambda c: [-1 if end is None else end for end in (c.source, c.target)])
        return cls(
            network=network_of(scenario, job.conditions),
            channels=tuple(channels),
            exposed=tuple((tally, tuple(rates)) for tally, rates in silent.items()),
            infected=tuple(model.positions(model.infected)),
            tallies=len(names) * job.count_events,
            awaited=None if awaited is None else names.index(awaited),
        )

    def effects(self, channel: Channel) -> dict[int, int]:
        """What the channel's event adds to each row of the workspace."""
        changes = (
            (row.COUNTS, channel.source, -1),
            (row.COUNTS, channel.target, 1),
            (self.layout.tallies, channel.tally, 1),
        )
        effects: Counter[int] = Counter()
        for first, offset, change in changes:
            if offset is not None:
                effects[first + offset] += change
        return effects

    @cached_property
    def layout(self) -> Layout:
        network, conditions = self.network, len(self.network.watched)
        sizes = (
            row.COUNTS + len(network.compartments),
            self.tallies,
            len(self.exposed),
            len(network.inputs),
            len(network.constants),
            conditions,
            conditions,
        )
        return Layout(*accumulate(sizes))


def write_module(blueprint: Blueprint) -> Any:
    module = ir.Module("leishsim")
    _write_refresh(Workspace(module, "refresh"), blueprint)
    _write_advance(Workspace(module, "advance"), blueprint)
    return module


class Workspace:
    """The rows, inside a new function that takes their address."""

    def __init__(self, module: Any, name: str) -> None:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [REALS.as_pointer()]), name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.algebra = lane_algebra(self.builder)
        self._start = function.args[0]

    def __getitem__(self, position: int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._address(position), align=64))

    def __setitem__(self, position: int, lanes: Lanes) -> None:
        self.builder.store(lanes.reinterpreted(REALS).value, self._address(position), align=64)

    def named(self, names: Sequence[str], first: int) -> dict[str, Lanes]:
        return {name: self[first + offset] for offset, name in enumerate(names)}

    def _address(self, position: int) -> Any:
        return self.builder.gep(self._start, [ir.IntType(64)(position)])


def _write_refresh(work: Workspace, blueprint: Blueprint) -> None:
    """Bring the constants and the conditions up to date with the inputs and the counts."""
    network, layout = blueprint.network, blueprint.layout
    inputs = work.named(network.inputs, layout.inputs)
    for offset, constant in enumerate(network.constants):
        work[layout.constants + offset] = work.algebra.evaluate(constant, inputs)
    values = _values(work, blueprint)
    for offset, condition in enumerate(network.watched):
        work[layout.holds + offset] = where(work.algebra.evaluate(condition, values), 1, 0)
    work.builder.ret_void()


def _write_advance(work: Workspace, blueprint: Blueprint) -> None:
    """Step until a lane needs the driver. A paused lane stays as it is, so it can wait a little."""
    builder = work.builder
    entry = builder.block
    loop, look, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(loop)

    builder.position_at_end(loop)
    number = ir.IntType(64)
    steps = builder.phi(number)
    status = _write_step(work, blueprint)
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


def _write_step(work: Workspace, blueprint: Blueprint) -> list[tuple[Lanes, float]]:
    """One step of Gillespie's direct method in every lane. Returns the reasons to pause."""
    values = _values(work, blueprint)
    rates, zero = blueprint.network.rates, reals(work.builder, 0)

    def plus_rate(total: Lanes, position: int) -> Lanes:
        return _plus_rate(work, total, rates[position], values)

    simulated = [channel.rate for channel in blueprint.channels]
    # Short chains of additions can run side by side. A zero rate still repeats the sum before it
    # exactly, so it is never chosen.
    cumulative = [zero]
    for first in range(0, len(simulated), _RATES_IN_A_CHAIN):
        _, *chain = accumulate(
            simulated[first : first + _RATES_IN_A_CHAIN], plus_rate, initial=zero
        )
        cumulative += [cumulative[-1] + partial for partial in chain] if first else chain
    total = cumulative[-1]

    generator = [work[row.GENERATOR + word].reinterpreted(BITS) for word in range(4)]
    first_word, halfway = next_word(generator)
    second_word, advanced = next_word(halfway)
    time, horizon, events_left = work[row.TIME], work[row.HORIZON], work[row.EVENTS_LEFT]
    next_time = time + minus_log(uniform(first_word)) / total

    # An event that is not simulated must still have a usable rate.
    silent = sorted(set(range(len(rates))) - set(simulated))
    unusable = ~(reduce(plus_rate, silent, total) < math.inf)
    changed = _has_changed(work, blueprint, values)
    at_horizon, out_of_events = ~(next_time <= horizon), events_left <= 0
    steps = ~(unusable | changed | at_horizon | out_of_events)

    # A paused lane keeps its generator, and so meets the same event again: pauses alter no path.
    for word in range(4):
        work[row.GENERATOR + word] = where(steps, advanced[word], generator[word])
    work[row.TIME] = where(steps, next_time, time)
    work[row.EVENTS_LEFT] = where(steps, events_left - 1, events_left)
    point = where(steps, uniform(second_word) * total, math.inf)
    _write_event(work, blueprint, [point < bound for bound in cumulative[1:]])

    if blueprint.exposed:
        since = work[row.EXPOSED_UNTIL]
        until = where(steps, next_time, where(at_horizon & ~(changed | unusable), horizon, since))
        work[row.EXPOSED_UNTIL] = until
        for offset, (_, parts) in enumerate(blueprint.exposed):
            gained = reduce(plus_rate, parts, zero) * (until - since)
            work[blueprint.layout.exposures + offset] += where(until > since, gained, 0)
    return [
        (changed, row.CHANGED),
        (unusable, row.UNUSABLE_RATE),
        (at_horizon, row.AT_HORIZON),
        (out_of_events, row.OUT_OF_EVENTS),
    ]


def _write_event(work: Workspace, blueprint: Blueprint, reached: list[Lanes]) -> None:
    """`reached[i]` is true where channel i or an earlier one fires.

    A channel's effects on up to 32 rows are packed in a word, two bits to a row, so one choice
    serves them all. At the top of a double, the pairs 00, 01 and 11 read as 0, 2 and -2.
    """
    effects = [blueprint.effects(channel) for channel in blueprint.channels]
    rows = sorted(set().union(*effects))
    for group in (rows[first : first + 32] for first in range(0, len(rows), 32)):
        packed, last = words(work.builder, 0), 0
        for effect, fires in reversed(list(zip(effects, reached, strict=True))):
            code = sum((effect.get(r, 0) & 3) << (62 - 2 * place) for place, r in enumerate(group))
            if code != last:
                packed, last = where(fires, words(work.builder, code), packed), code
        for place, position in enumerate(group):
            twice = ((packed << (2 * place)) & (3 << 62)).reinterpreted(REALS)
            work[position] = multiply_add(twice, 0.5, work[position])


def _plus_rate(work: Workspace, total: Lanes, rate: Expression, values: dict[str, Lanes]) -> Lanes:
    """Most rates are products, whose last multiplication can share a step with the sum."""
    if isinstance(rate, Apply) and rate.operator == "*":
        *others, last = rate.operands
        first, second = (work.algebra.evaluate(x, values) for x in (product_of(others), last))
        return multiply_add(first, second, total)
    return total + work.algebra.evaluate(rate, values)


def _has_changed(work: Workspace, blueprint: Blueprint, values: dict[str, Lanes]) -> Lanes:
    network, zero = blueprint.network, reals(work.builder, 0)
    alerts = [
        work.algebra.evaluate(condition, values) & (work[blueprint.layout.armed + offset] > 0)
        for offset, condition in enumerate(network.watched)
    ]
    if blueprint.awaited is not None:
        alerts.append(work[blueprint.layout.tallies + blueprint.awaited] > 0)
    if blueprint.infected:
        infected = reduce(add, (values[network.compartments[i]] for i in blueprint.infected))
        alerts.append(infected.equals(0) ^ (work[row.IS_FREE] > 0))
    return reduce(or_, alerts, zero > zero)


def _first_that_applies(reasons: list[tuple[Lanes, float]]) -> Lanes | float:
    status: Lanes | float = row.RUNNING
    for applies, code in reversed(reasons):
        status = where(applies, code, status)
    return status


def _values(work: Workspace, blueprint: Blueprint) -> dict[str, Lanes]:
    network = blueprint.network
    constants = work.named(network.constant_names, blueprint.layout.constants)
    return work.named(network.compartments, row.COUNTS) | constants
