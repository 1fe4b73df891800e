"""Writes `advance` and `refresh` for one lane. After an event it updates only what has changed.

For a small model it does the arithmetic of `kernel` in the same order, so a run can move between
the two. A large model has only this kernel, and finds its event in a tree of sums.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

from llvmlite import ir

from leishsim.engine.lanes import Lanes, reals, where
from leishsim.model.expression import Apply, Expression, sum_of
from leishsim.ssa import kernel
from leishsim.ssa import layout as row
from leishsim.ssa.dependencies import DependencyGraph, Table, Update, UpdateTables, write_in_line
from leishsim.ssa.kernel import INDEX, Rows
from leishsim.ssa.specification import BRANCHES, KernelSpecification, plus_rate

_MOST_OPERANDS_IN_LINE = 3000  # longer code takes more than a moment to compile


def write_module(specification: KernelSpecification) -> tuple[Any, int]:
    """The module, and how many rows it needs. Those past the layout's never outlast a call."""
    module = ir.Module("leishsim")
    advance = (_ByTree if specification.is_large else _ByChains)(module, specification)
    advance.write()
    return module, max(advance.graph.end, _write_refresh(module, specification))


def _write_refresh(module: Any, specification: KernelSpecification) -> int:
    network, layout, work = specification.network, specification.layout, Rows(module, "refresh", 1)
    inputs = {name: at for at, name in enumerate(network.inputs, layout.inputs)}
    first = DependencyGraph(inputs, layout.rows)
    copies = [
        Update(at, "0", (first.row_of(constant),))
        for at, constant in enumerate(network.constants, layout.constants)
    ]
    second = DependencyGraph(specification.named_rows, first.end)
    for expression in (specification.null_event_checks[0], *specification.checked.signs):
        second.row_of(expression)
    updates = [*first.afresh(), *copies, *second.afresh()]
    UpdateTables(module, [updates], second.new_row()).write_call(work, INDEX(0))
    kernel.finish_refresh(work, specification, lambda part: work[second.row_of(part)])
    return second.end


class _Advance(ABC):
    """Steps until the lane needs the driver. A subclass says how an event is chosen.

    Candidates come at the rate `pace`. `timed` names the parts that may be wanted at their time.
    `updates` has a list for each event, then one for each of `timed`, and last the one that starts.
    """

    def __init__(self, module: Any, specification: KernelSpecification) -> None:
        self.specification, self.work = specification, Rows(module, "advance", 1)
        network, channels = specification.network, specification.channels
        self.graph = graph = DependencyGraph(
            specification.named_rows,
            specification.layout.rows,
            network.compartments,
            [specification.effects(channel) for channel in channels],
        )
        if network.time:
            graph.add_time(network.time)
        self.pace, self.timed = self._add_sums()
        for expression in specification.checked:
            graph.row_of(expression)
        self.updates = [*graph.after_events(), *map(graph.after_time, self.timed), graph.afresh()]
        self.tables: UpdateTables | None = None
        length = sum(len(update.operands) for updates in self.updates for update in updates)
        if specification.is_large or length > _MOST_OPERANDS_IN_LINE:
            self.tables = UpdateTables(module, self.updates, graph.new_row())

    @abstractmethod
    def _add_sums(self) -> tuple[str, list[str]]:
        """Add to the graph what the choice needs. Returns `pace` and `timed`."""

    @abstractmethod
    def _candidate(self, point: Lanes) -> tuple[Lanes, Lanes]:
        """The point, and the rate that it must be below for the candidate to be an event."""

    @abstractmethod
    def _event(self, point: Lanes, again: Any) -> None:
        """Make the candidate's changes. It may go straight to the block `again`."""

    def _value(self, expression: Expression) -> Lanes:
        return self.work[self.graph.row_of(expression)]

    def _update(self, position: int) -> None:
        if self.tables:
            self.tables.write_call(self.work, INDEX(position))
        else:
            write_in_line(self.work, self.updates[position])

    def write(self) -> None:
        work, builder, clock = self.work, self.work.builder, self.specification.network.time
        self._update(len(self.updates) - 1)
        entry = builder.block
        loop, step, pause, again, done = (builder.append_basic_block() for _ in range(5))
        builder.branch(loop)

        builder.position_at_end(loop)
        taken = builder.phi(INDEX)
        taken.add_incoming(INDEX(0), entry)
        pace = self._value(self.pace)
        next_time = work[row.TIME] + work[row.WAIT] / pace
        if clock:
            horizon = work[row.HORIZON]
            work[self.graph.row_of(clock)] = where(next_time <= horizon, next_time, horizon)
        point, rate = self._candidate(work[row.PICK] * pace)
        steps, reasons = kernel.write_checks(
            work, self.specification, self._value, rate + pace if clock else pace, next_time
        )
        builder.cbranch(steps.any(), step, pause).set_weights([1000, 1])

        builder.position_at_end(step)
        work[row.TIME] = next_time
        kernel.write_draw(work)
        if clock or self.specification.is_large:
            with builder.if_then((point >= rate).any(), likely=None if clock else False):
                builder.branch(again)
        work[row.EVENTS_LEFT] -= 1
        self._event(point, again)
        builder.branch(again)

        builder.position_at_end(again)
        following = builder.add(taken, INDEX(1))
        taken.add_incoming(following, again)
        builder.cbranch(
            builder.icmp_unsigned("<", following, INDEX(kernel.STEPS_PER_CALL)), loop, done
        )

        builder.position_at_end(pause)
        work[row.STATUS] = kernel.first_that_applies(reasons)
        builder.ret_void()
        builder.position_at_end(done)
        work[row.STATUS] = reals(builder, row.RUNNING)
        builder.ret_void()


class _ByChains(_Advance):
    """The sums of `kernel`, searched one after another."""

    def _add_sums(self) -> tuple[str, list[str]]:
        named, network = self.graph.named, self.specification.network
        self._chains = [
            list(accumulate(rates, lambda x, rate: named(plus_rate(x, rate)), initial=named(0.0)))
            for rates in self.specification.chains
        ]
        self._total = named(sum_of([chain[-1] for chain in self._chains]))
        if not network.time:
            return self._total, []
        bounds = [network.bounds[channel.rate] for channel in self.specification.channels]
        return named(sum_of(bounds)), [self._total]

    def _candidate(self, point: Lanes) -> tuple[Lanes, Lanes]:
        if self.timed:
            self._update(len(self.specification.channels))
        return point, self._value(self._total)

    def _event(self, point: Lanes, again: Any) -> None:
        builder, event = self.work.builder, 0
        for _, *partial_sums, last in self._chains:
            whole = self._value(last)
            with builder.if_then((point < whole).any()):
                for partial_sum in partial_sums:
                    with builder.if_then((point < self._value(partial_sum)).any()):
                        self._update(event)
                        builder.branch(again)
                    event += 1
                self._update(event)
                builder.branch(again)
            point, event = point - whole, event + 1


class _ByTree(_Advance):
    """A tree of sums of the bounds gives a candidate, and only its own rate is needed in time."""

    tables: UpdateTables

    def _add_sums(self) -> tuple[str, list[str]]:
        named, network = self.graph.named, self.specification.network
        positions = [channel.rate for channel in self.specification.channels]
        level = [named(network.bounds[at]) for at in positions]
        self._levels: list[tuple[list[str], int]] = []
        self._rates = [named(network.rates[at]) for at in positions] if network.time else level
        while len(level) > 1:
            padded = level + [named(0.0)] * (-len(level) % BRANCHES)
            self._levels.insert(0, (padded, len(level)))
            groups = (padded[at : at + BRANCHES] for at in range(0, len(padded), BRANCHES))
            level = [named(Apply("+", tuple(group))) for group in groups]
        return level[0], self._rates if network.time else []

    def _candidate(self, point: Lanes) -> tuple[Lanes, Lanes]:
        builder, chosen = self.work.builder, INDEX(0)
        for level, size in self._levels:
            first = builder.mul(chosen, INDEX(BRANCHES))
            sums = list(accumulate(self._look_up(level, first, BRANCHES - 1)))
            passed = [point >= each for each in sums]
            chosen = reduce(builder.add, (builder.zext(x.any(), INDEX) for x in passed), first)
            # The point is past the end if every rate is zero, or very rarely by rounding.
            is_inside = builder.icmp_unsigned("<", chosen, INDEX(size))
            chosen = builder.select(is_inside, chosen, first)
            before = reals(builder, 0)
            for is_passed, each in zip(passed, sums, strict=True):
                before = where(is_passed, each, before)
            point -= before
        self._chosen = chosen
        if self.timed:
            self.tables.write_call(self.work, builder.add(chosen, INDEX(len(self._rates))))
        return point, self._look_up(self._rates, chosen, 1)[0]

    def _event(self, point: Lanes, again: Any) -> None:
        self.tables.write_call(self.work, self._chosen)

    def _look_up(self, names: Sequence[str], first: Any, count: int) -> list[Lanes]:
        builder = self.work.builder
        rows = Table(builder.module, list(map(self.graph.row_of, names)))
        return [self.work[rows.at(builder, first, offset)] for offset in range(count)]
