"""A dependency graph: which parts of the rates an event changes, and code that updates just those.

A part is computed afresh from its operands, so it has the bits of a full evaluation and cannot
drift. Only sums of counts are adjusted in place, which is exact for whole numbers.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from leishsim.engine.lanes import Lanes, words
from leishsim.engine.variates import bits_of
from leishsim.model.expression import Apply, Expression
from leishsim.ssa.kernel import INDEX, TRUTHS, Rows

_SUM = Apply("+", ("0", "1"))
_BY_TIME = -1  # every cause at once, since the time moves at each step


class Update(NamedTuple):
    """Sets `row` to `form`, in which the name "0" stands for the first row in `operands`.

    With no form, the one operand is the bits of a number.
    """

    row: int
    form: Expression | None
    operands: tuple[int, ...]


@dataclass(eq=False)
class _Part:
    """`causes` has a bit for each event that changes it. A sum of counts has their `changes`."""

    operator: str = ""
    operands: tuple["_Part", ...] = ()
    causes: int = 0
    changes: Counter[int] | None = None
    row: int | None = None
    update: Update | None = None


class DependencyGraph:
    """Expressions in the named `rows`, whose equal parts are shared and kept from row `end` on.

    `effects` says what each event adds to each row.
    """

    def __init__(
        self,
        rows: Mapping[str, int],
        end: int,
        counts: Iterable[str] = (),
        effects: Sequence[Mapping[int, int]] = (),
    ) -> None:
        self.end, self._effects = end, effects
        self._parts: dict[object, _Part] = {name: _Part(row=row) for name, row in rows.items()}
        self._computed: list[_Part] = []
        self._numbers: list[Update] = []
        changes: dict[int, Counter[int]] = defaultdict(Counter)
        for event, effect in enumerate(effects):
            for row, change in effect.items():
                changes[row][event] = change
        for name in counts:
            self._parts[name].changes = own = changes[rows[name]]
            self._parts[name].causes = _causes(own)

    def new_row(self) -> int:
        self.end += 1
        return self.end - 1

    def add_time(self, name: str) -> None:
        self._parts[name] = _Part(causes=_BY_TIME, row=self.new_row())

    def row_of(self, expression: Expression) -> int:
        """Where its value will be kept."""
        return self._keep(self._part(expression))

    def named(self, expression: Expression) -> str:
        """A name by which further expressions can use it."""
        part = self._part(expression)
        name = f"@row {self._keep(part)}"
        self._parts[name] = part
        return name

    def after_events(self) -> list[list[Update]]:
        """What to do after each event. Parts that use the time wait for `after_time`."""
        after = [[self._addition(*pair) for pair in e.items() if pair[1]] for e in self._effects]
        for part in self._computed:
            if part.row is None or part.causes == _BY_TIME:
                continue
            for event in _events(part.causes):
                after[event].append(
                    self._update(part)
                    if part.changes is None
                    else self._addition(part.row, part.changes[event])
                )
        return after

    def after_time(self, name: str) -> list[Update]:
        """What brings the part with that name to a new time."""
        found: dict[_Part, Update] = {}

        def visit(part: _Part) -> None:
            if part.causes == _BY_TIME and part.operands and part not in found:
                for operand in part.operands:
                    visit(operand)
                if part.row is not None:
                    found[part] = self._update(part)

        visit(self._parts[name])
        return list(found.values())

    def afresh(self) -> list[Update]:
        """What computes everything. Ask for it last, since the other lists may add numbers."""
        updates = list(self._numbers)
        for part in self._computed:
            if part.changes is not None:  # term by term, or a total of many would need long code
                total, (first, *others) = self._keep(part), map(self._keep, part.operands)
                updates.append(Update(total, "0", (first,)))
                updates += [Update(total, _SUM, (total, other)) for other in others]
            elif part.row is not None:
                updates.append(self._update(part))
        return updates

    def _part(self, expression: Expression) -> _Part:
        if not isinstance(expression, Apply):
            if expression not in self._parts:
                self._parts[expression] = _Part(row=self.new_row())
                self._numbers.append(Update(self.end - 1, None, (bits_of(float(expression)),)))
            return self._parts[expression]
        operands = tuple(map(self._part, expression.operands))
        key = expression.operator, operands
        if key in self._parts:
            if expression.operator not in TRUTHS:
                self._keep(self._parts[key])
            return self._parts[key]
        part = self._parts[key] = _Part(*key, reduce(or_, (x.causes for x in operands)))
        if part.operator == "+" and all(x.changes is not None for x in operands):
            part.changes = Counter()
            for operand in operands:
                part.changes.update(operand.changes)
            part.causes = _causes(part.changes)  # a move within a population leaves its total
            self._keep(part)
        for operand in operands:
            is_worth_a_row = operand.causes != part.causes or operand.operator == part.operator
            if is_worth_a_row and operand.operator not in TRUTHS:
                self._keep(operand)
        self._computed.append(part)
        return part

    def _keep(self, part: _Part) -> int:
        if part.row is None:
            part.row = self.new_row()
        return part.row

    def _addition(self, row: int, change: int) -> Update:
        return Update(row, _SUM, (row, self.row_of(float(change))))

    def _update(self, whole: _Part) -> Update:
        rows: list[int] = []

        def form(part: _Part) -> Expression:
            if part.row is None or part is whole:
                return Apply(part.operator, tuple(map(form, part.operands)))
            rows.append(part.row)
            return str(len(rows) - 1)

        whole.update = whole.update or Update(self._keep(whole), form(whole), tuple(rows))
        return whole.update


def _causes(changes: Mapping[int, int]) -> int:
    return sum(1 << event for event, change in changes.items() if change)


def _events(causes: int) -> Iterator[int]:
    while causes:
        yield (event := causes.bit_length() - 1)
        causes ^= 1 << event


def write_in_line(work: Rows, updates: Sequence[Update]) -> None:
    """The fastest code, at a length that grows with the number of updates."""
    fresh: dict[int, Lanes] = {}
    for row, form, operands in updates:
        if form is None:
            value = words(work.builder, operands[0]).as_reals()
        else:
            values = {str(n): fresh.get(at) or work[at] for n, at in enumerate(operands)}
            value = work.algebra.evaluate(form, values)
        work[row] = fresh[row] = value


class UpdateTables:
    """Lists of updates as data, with code for each distinct form only: a large model has few."""

    def __init__(self, module: Any, lists: Sequence[Sequence[Update]], spare_row: int) -> None:
        forms: dict[Expression | None, tuple[int, int]] = {}
        starts: dict[tuple[int, tuple[int, ...]], int] = {}
        program: list[int] = []
        for row, form, operands in {(u.row, u.operands): u for x in lists for u in x}.values():
            starts[row, operands] = len(program)
            program += [forms.setdefault(form, (len(forms), len(operands)))[0], row, *operands]
        work = Rows(module, module.get_unique_name("update"), 1)
        builder = work.builder
        self._function, self._spare_row = builder.function, spare_row
        code = Table(module, program, np.int64)
        entries = Table(module, [starts[u.row, u.operands] for x in lists for u in x])
        ends = Table(module, list(accumulate(map(len, lists), initial=0)))

        chosen = builder.bitcast(work[spare_row].value, INDEX)
        first, last, entry = ends.at(builder, chosen), ends.at(builder, chosen, 1), builder.block
        test, dispatch, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        position = builder.phi(INDEX)
        position.add_incoming(first, entry)
        builder.cbranch(builder.icmp_unsigned("<", position, last), dispatch, done)
        builder.position_at_end(dispatch)
        start, following = entries.at(builder, position), builder.add(position, INDEX(1))
        switch = builder.switch(code.at(builder, start), done)
        for form, (number, size) in forms.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(INDEX(number), builder.block)
            target, *sources = (code.at(builder, start, 1 + n) for n in range(1 + size))
            if form is None:
                work[target] = work.holding(sources[0])
            else:
                values = {str(n): work[at] for n, at in enumerate(sources)}
                work[target] = work.algebra.evaluate(form, values)
            position.add_incoming(following, builder.block)
            builder.branch(test)
        builder.position_at_end(done)
        builder.ret_void()

    def write_call(self, work: Rows, chosen: Any) -> None:
        """Make the updates of the list whose position is `chosen`."""
        work[self._spare_row] = work.holding(chosen)
        work.builder.call(self._function, work.builder.function.args)


class Table:
    """Whole numbers, stored with the code."""

    def __init__(self, module: Any, values: Sequence[int], kind: Any = np.int32) -> None:
        data = bytearray(np.array(values, kind).tobytes())
        array = ir.ArrayType(ir.IntType(8), len(data))
        self._data = ir.GlobalVariable(module, array, module.get_unique_name("table"))
        self._data.initializer, self._data.global_constant = array(data), True
        self._data.linkage, self._data.align = "private", 8
        self._element = ir.IntType(8 * np.dtype(kind).itemsize)

    def at(self, builder: Any, position: Any, offset: int = 0) -> Any:
        start = builder.bitcast(self._data, self._element.as_pointer())
        address = builder.gep(builder.gep(start, [position]), [INDEX(offset)])
        return builder.sext(builder.load(address), INDEX)
