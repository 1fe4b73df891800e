"""Writes `advance` and `refresh` for one lane. After an event it updates only what has changed.

For a small model it does the arithmetic of `kernel` in the same order, so a run can move between
the two. A large model has only this kernel, and finds its event in a tree of sums.
"""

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
from leishsim.ssa.specification import KernelSpecification, plus_rate

_BRANCHES = 4  # of each sum in the tree
_MOST_OPERANDS_IN_LINE = 3000  # longer code takes more than a moment to compile


def write_module(specification: KernelSpecification) -> tuple[Any, int]:
    """The module, and how many rows it needs. Those past the layout's never outlast a call."""
    module = ir.Module("leishsim")
    advance = _Advance(module, specification)
    advance.write()
    return module, max(advance.graph.end, _write_refresh(module, specification))


def _write_refresh(module: Any, specification: KernelSpecification) -> int:
    network, layout, work = specification.network, specification.layout, Rows(module, "refresh", 1)
    inputs = {name: at for at, name in enumerate(network.inputs, layout.inputs)}
    graph = DependencyGraph(inputs, layout.rows)
    copies = [
        Update(at, "0", (graph.row_of(constant),))
        for at, constant in enumerate(network.constants, layout.constants)
    ]
    updates = graph.updates()[-1] + copies
    UpdateTables(module, [updates], graph.new_row()).write_call(work, INDEX(0))
    kernel.finish_refresh(work, specification)
    return graph.end


class _Advance:
    """Steps until the lane needs the driver."""

    def __init__(self, module: Any, specification: KernelSpecification) -> None:
        self.specification, self.work = specification, Rows(module, "advance", 1)
        network, channels = specification.network, specification.channels
        self.graph = graph = DependencyGraph(
            specification.named_rows,
            specification.layout.rows,
            network.compartments,
            [specification.effects(channel) for channel in channels],
        )
        self.bound: Expression = 0.0
        if network.time:
            graph.add_time(network.time)
            bounds = [network.bounds[channel.rate] for channel in channels]
            self.bound = self._tree(bounds)[0][0] if specification.is_large else sum_of(bounds)
        if specification.is_large:
            self.sums = self._tree([network.rates[channel.rate] for channel in channels])
            self.total: Expression = self.sums[0][0]
        else:
            self.sums = [self._chain(rates) for rates in specification.chains]
            self.total = sum_of([chain[-1] for chain in self.sums])
        for expression in (self.total, self.bound, *specification.checked):
            graph.row_of(expression)
        self.updates, self.tables = graph.updates(), None
        length = sum(len(update.operands) for updates in self.updates for update in updates)
        if specification.is_large or length > _MOST_OPERANDS_IN_LINE:
            self.tables = UpdateTables(module, self.updates, graph.new_row())

    def _chain(self, rates: Sequence[Expression]) -> list[str]:
        named = self.graph.named
        sums = accumulate(rates, lambda x, rate: named(plus_rate(x, rate)), initial=named(0.0))
        return list(sums)[1:]

    def _tree(self, rates: Sequence[Expression]) -> list[list[str]]:
        """The levels, from the total down to the rates."""
        levels = [list(map(self.graph.named, rates or [0.0]))]
        while len(below := levels[0]) > 1:
            below += [self.graph.named(0.0)] * (-len(below) % _BRANCHES)
            groups = (below[at : at + _BRANCHES] for at in range(0, len(below), _BRANCHES))
            levels.insert(0, [self.graph.named(Apply("+", tuple(group))) for group in groups])
        return levels

    def _value(self, expression: Expression) -> Lanes:
        return self.work[self.graph.row_of(expression)]

    def _update(self, cause: int) -> None:
        if self.tables:
            self.tables.write_call(self.work, INDEX(cause % len(self.updates)))
        else:
            write_in_line(self.work, self.updates[cause])

    def write(self) -> None:
        work, builder, clock = self.work, self.work.builder, self.specification.network.time
        self._update(-1)
        entry = builder.block
        loop, step, pause, again, done = (builder.append_basic_block() for _ in range(5))
        builder.branch(loop)

        builder.position_at_end(loop)
        taken = builder.phi(INDEX)
        taken.add_incoming(INDEX(0), entry)
        pace = self._value(self.bound if clock else self.total)
        next_time, total = work[row.TIME] + work[row.WAIT] / pace, pace
        if clock:
            horizon = work[row.HORIZON]
            work[self.graph.row_of(clock)] = where(next_time <= horizon, next_time, horizon)
            self._update(-2)
            total = self._value(self.total)
        steps, reasons = kernel.write_checks(
            work, self.specification, self._value, total + pace if clock else total, next_time
        )
        builder.cbranch(steps.any(), step, pause).set_weights([1000, 1])

        builder.position_at_end(step)
        point, left = work[row.PICK] * pace, work[row.EVENTS_LEFT]
        work[row.TIME] = next_time
        work[row.EVENTS_LEFT] = where(point < total, left - 1, left) if clock else left - 1
        kernel.write_draw(work)
        (self._descend if self.specification.is_large else self._search)(point, again)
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

    def _search(self, point: Lanes, again: Any) -> None:
        """Find the chain that holds the point, and then the event."""
        builder, event = self.work.builder, 0
        for chain in self.sums:
            whole = self._value(chain[-1])
            with builder.if_then((point < whole).any()):
                for partial_sum in chain[:-1]:
                    with builder.if_then((point < self._value(partial_sum)).any()):
                        self._update(event)
                        builder.branch(again)
                    event += 1
                self._update(event)
                builder.branch(again)
            point, event = point - whole, event + 1

    def _descend(self, point: Lanes, again: Any) -> None:
        """A zero rate repeats the sum before it exactly, so it is never chosen."""
        work, builder, chosen = self.work, self.work.builder, INDEX(0)
        is_event = point < self._value(self.total)
        for level in self.sums[1:]:
            rows = Table(builder.module, list(map(self.graph.row_of, level)))
            first = builder.mul(chosen, INDEX(_BRANCHES))
            branches = (work[rows.at(builder, first, n)] for n in range(_BRANCHES))
            *sums, whole = accumulate(branches)
            # Rounding may leave the point just past the end, once in about 2^52 steps.
            with builder.if_then((~(point < whole)).any(), likely=False):
                builder.branch(again)
            passed = [point >= each for each in sums]
            chosen = reduce(builder.add, (builder.zext(x.any(), INDEX) for x in passed), first)
            before = reals(builder, 0)
            for is_passed, each in zip(passed, sums, strict=True):
                before = where(is_passed, each, before)
            point -= before
        if self.tables:
            with builder.if_then(is_event.any(), likely=True):
                self.tables.write_call(work, chosen)
