"""SBML's events as campaigns."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

from leishsim.messages import _
from leishsim.messages.sbml import Guess, Refusal
from leishsim.model.errors import InputError, located
from leishsim.model.expression import Apply, Expression, names_in, substitute, sum_of
from leishsim.sbml_import.algebra import Polynomial, apply, expression_of, minus, polynomial
from leishsim.sbml_import.formulas import Formulas, Table, comparisons, written
from leishsim.sbml_import.reader import Event

_REPEATS_SEEN = 1000  # a trigger that is still evenly spaced after so many is taken to go on


@dataclass(frozen=True)
class _Firing:
    """An event at one time, at `every` interval from then on, or else `when` a condition holds."""

    event: Event
    priority: float | None
    at: float | None = None
    every: float | None = None
    when: Expression | None = None
    dates: frozenset[float] = frozenset()  # at which the time alone may make `when` hold

    @property
    def is_single(self) -> bool:
        return self.at is not None and not self.every

    def may_meet(self, other: "_Firing") -> bool:
        """Whether the two fire at one instant, other than by chance."""
        if self.when and other.when:
            return bool(
                comparisons(self.when) & comparisons(other.when) or self.dates & other.dates
            )
        if self.at is None or other.at is None:
            waiting, timed = (self, other) if self.when else (other, self)
            return any(timed.may_meet(_Firing(self.event, None, date)) for date in waiting.dates)
        if self.every and other.every:
            return any(
                replace(self, at=self.at + count * self.every, every=None).may_meet(other)
                for count in range(_REPEATS_SEEN)
            )
        gap, step = (other.at - self.at) * (-1 if other.every else 1), self.every or other.every
        gap -= max(round(gap / step), 0) * step if step else 0
        return abs(gap) <= 1e-12 * max(self.at, other.at)


class Campaigns:
    """`live` holds the names that affect a count. A change to any other is left out."""

    def __init__(self, formulas: Formulas, live: Collection[str]) -> None:
        self.formulas, self.system, self.live = formulas, formulas.system, live
        self.notes: list[str] = []
        self._guards: list[Table] = []
        firings = []
        for event in self.system.events:
            with located(key=event.key):
                changes = {
                    n: formulas.inlined(x) for n, x in event.assignments.items() if n in live
                }
                firings += self._firings(replace(event, assignments=changes)) if changes else []
        self._refuse_open_order(firings)
        self.tables = [*self._tables(firings), *self._guards]

    def _number(self, tree: Expression, feature: str) -> float:
        if not self.formulas.is_constant(tree):
            raise InputError(Refusal.feature(feature=feature))
        return self.formulas.used_up(tree)

    def _firings(self, event: Event) -> list[_Firing]:
        formulas = self.formulas
        priority = event.priority and self._number(event.priority, _("a priority that changes"))
        assert priority is None or isinstance(priority, float)
        delay = self._number(event.delay, _("a delay that changes"))
        reads = set[str]().union(*map(names_in, event.assignments.values())) & formulas.varying
        trigger = formulas.inlined(event.trigger)
        clocks = names_in(trigger) & formulas.stepped & event.assignments.keys()
        is_clocked = clocks and names_in(trigger) & formulas.varying == {formulas.time, *clocks}
        if is_clocked and not delay and self._are_private(clocks, event):
            return self._by_clock(_Firing(event, priority), trigger, clocks)
        condition = formulas.condition(event.trigger)
        is_timed = formulas.is_timed(condition)
        if delay and (
            not is_timed or not event.is_persistent or (event.uses_trigger_values and reads)
        ):
            feature = _("a delay, unless it only moves an event's fixed time")
            raise InputError(Refusal.feature(feature=feature))
        if is_timed:
            times = self._rises(event, condition, before=not event.may_fire_at_start)
            return [_Firing(event, priority, time + delay) for time in times]
        dates = frozenset(formulas.dates(condition))
        if formulas.value(condition):
            if event.may_fire_at_start:
                dates |= {0.0}
            else:
                condition = self._after_failing_once(event, condition)
        return [_Firing(event, priority, when=condition, dates=dates)]

    def _rises(self, event: Event, condition: Expression, *, before: bool) -> Iterator[float]:
        for time, then, after in self.formulas.course(condition):
            if then and not (before or after):
                self.notes.append(Guess.instant(name=event.name))
            if (then and not before) or (after and not then):
                yield time
            before = after

    def _after_failing_once(self, event: Event, condition: Expression) -> Expression:
        """In SBML a trigger that holds from the start must first turn false."""
        about = _("1 once the trigger of '{name}' has been false", name=event.name)
        armed = self.formulas.new_parameter(f"armed_{len(self._guards) + 1}", 0.0, about)
        fails = self.formulas.when(self.formulas.condition(condition, negated=True))
        self._guards.append({"name": f"{armed} = 1", "when": fails, "set": {armed: 1}})
        return apply("and", condition, apply(">", armed, 0.0))

    def _are_private(self, clocks: set[str], event: Event) -> bool:
        """Whether these parameters do nothing but say when the event next fires."""
        system = self.system
        others = [each for each in system.events if each.trigger is not event.trigger]
        trees = [
            *(reaction.law for reaction in system.reactions),
            *system.slopes.values(),
            *(
                x
                for each in others
                for x in (each.trigger, *each.assignments, *each.assignments.values())
            ),
            *(tree for name, tree in event.assignments.items() if name not in clocks),
        ]
        return clocks.isdisjoint(self.formulas.used_by(trees))

    def _by_clock(self, firing: _Firing, trigger: Expression, clocks: set[str]) -> list[_Firing]:
        """For a trigger such as time >= next, whose event adds a period to `next`."""
        formulas, event = self.formulas, firing.event
        state: dict[str, Expression] = {name: formulas.used_up(name) for name in clocks}
        times: list[float] = []
        while len(times) < _REPEATS_SEEN:
            condition = formulas.condition(substitute(trigger, state))
            rises = self._rises(event, condition, before=bool(times) or not event.may_fire_at_start)
            if (time := next((t for t in rises if not times or t > times[-1]), None)) is None:
                break
            times.append(time)
            now = state | {formulas.time: time}
            feature = _("a next time that depends on the state")
            state = {
                n: self._number(substitute(event.assignments[n], now), feature) for n in clocks
            }
        rest = {name: tree for name, tree in event.assignments.items() if name not in clocks}
        firing = replace(firing, event=replace(event, assignments=rest))
        if len(times) < _REPEATS_SEEN:
            return [replace(firing, at=time) for time in times]
        every = float(f"{(times[-1] - times[1]) / (len(times) - 2):.12g}")
        is_even = [math.isclose(b - a, every, rel_tol=1e-9) for a, b in pairwise(times)]
        if not (
            all(is_even[1:]) and isinstance(trigger, Apply) and trigger.operator in (">", ">=")
        ):
            raise InputError(Refusal.time_condition())
        if is_even[0]:
            return [replace(firing, at=times[0], every=every)]
        return [replace(firing, at=times[0]), replace(firing, at=times[1], every=every)]

    def _refuse_open_order(self, firings: list[_Firing]) -> None:
        singles = defaultdict[str, list[_Firing]](list)
        for firing in (firing for firing in firings if firing.is_single):
            singles[f"{firing.at:.12g}"].append(firing)
        others = [firing for firing in firings if not firing.is_single]
        pairs = [pair for group in (others, *singles.values()) for pair in combinations(group, 2)]
        pairs += [(other, x) for other in others for group in singles.values() for x in group]
        for pair in (pair for pair in pairs if pair[0].may_meet(pair[1])):
            first, second = sorted(pair, key=lambda firing: -(firing.priority or 0))
            early, late = first.event.assignments, second.event.assignments
            reads = [set[str]().union(*map(names_in, x.values())) for x in (early, late)]
            shared = early.keys() & reads[1]
            if None in (first.priority, second.priority) or first.priority == second.priority:
                shared |= late.keys() & reads[0]
                shared |= {name for name in early.keys() & late.keys() if early[name] != late[name]}
            elif not second.event.uses_trigger_values:
                shared = set()
            for one, other in (pair, pair[::-1]):  # a campaign looks at its condition in its turn
                if other.when and other.event.is_persistent:
                    shared |= one.event.assignments.keys() & self.formulas.used_by([other.when])
            if shared:
                cause = Refusal.order(other=first.event.name, name=min(shared))
                raise InputError(cause, second.event.key)

    def _tables(self, firings: list[_Firing]) -> list[Table]:
        """In order of priority, which is the order in which campaigns fire at one instant."""
        formulas = self.formulas
        unforeseen = {n for each in firings if not each.is_single for n in each.event.assignments}
        known: dict[str, Expression] = {name: name for name in formulas.stepped - unforeseen}
        groups: dict[str, tuple[float, Table]] = {}
        for firing in sorted(firings, key=lambda x: (x.at or 0, -(x.priority or 0))):
            event, priority = firing.event, firing.priority or 0
            with located(key=event.key):
                now = known | {formulas.time: firing.at or 0.0} if firing.is_single else {}
                for name, tree in event.assignments.items():
                    is_count = name in self.system.places
                    allowed = {*now, *(self.system.places if is_count else ())}
                    if used := names_in(tree) & formulas.varying - allowed:
                        raise InputError(Refusal.changing_value(name=name, used=min(used)))
                values = {
                    n: self._settled(substitute(x, now)) for n, x in event.assignments.items()
                }
                counts = {name: x for name, x in values.items() if name in self.system.places}
                settings = {name: x for name, x in values.items() if name not in counts}
                for name in known.keys() & settings.keys():  # kept short, however many compound
                    known[name] = expression_of(polynomial(settings[name]))
                table: Table = {"name": event.name, "move": self._moves(event, counts)}
                table["set"] = {name: written(tree) for name, tree in settings.items()}
                if firing.when:
                    table |= {"when": formulas.when(firing.when), "repeat": True}
                table |= {"every": firing.every} if firing.every else {}
            if table["move"] or table["set"]:
                _priority, table = groups.setdefault(repr((priority, table)), (priority, table))
                if firing.at in table.get("at", ()) or (firing.at is None and "at" in table):
                    table = dict(table, at=[])  # a twin of another event
                    groups[str(len(groups))] = (priority, table)
                table.setdefault("at", []).extend([] if firing.at is None else [firing.at])
        return [table for _priority, table in sorted(groups.values(), key=lambda x: -x[0])]

    def _settled(self, tree: Expression) -> Expression:
        """A parameter that events change stands here for its starting value."""
        formulas = self.formulas
        if not isinstance(tree, Apply):
            return tree
        if tree.operator in ("+", "*", "/", "^", "neg", "min", "max", "exp", "log", "sqrt"):
            return Apply(tree.operator, tuple(map(self._settled, tree.operands)))
        if used := names_in(tree) & self.system.places.keys():
            raise InputError(Refusal.not_a_move(names=", ".join(sorted(used))))
        starts = {name: formulas.used_up(name) for name in names_in(tree) & formulas.stepped}
        return formulas.arithmetic(substitute(tree, starts))

    def _moves(self, event: Event, values: dict[str, Expression]) -> list[Table]:
        """New counts that are linear in the old are fractions that move, then numbers."""
        places, refusal = self.system.places, Refusal.not_a_move(names=", ".join(values))
        # For each count, cap or None, its coefficient in the change of each count.
        shares = defaultdict[Expression | None, dict[str, Polynomial]](lambda: defaultdict(dict))
        for name, tree in values.items():
            for key, value in polynomial(minus(tree, name)).items():
                counts = [f for f in key if not names_in(f).isdisjoint(places)]
                if len(counts) > 1:
                    raise InputError(refusal)
                rest = tuple(factor for factor in key if factor not in counts)
                shares[counts[0] if counts else None][name][rest] = value
        numbers = {name: expression_of(x) for name, x in shares.pop(None, {}).items()}
        moves: dict[str, list[Table]] = {}
        for factor, parts in shares.items():
            changes = {name: expression_of(part) for name, part in parts.items()}
            source, found = self._leaving(factor, changes)
            if not found or source in moves:
                raise InputError(refusal)
            moves[source] = found
        # Each must lose its own members before it gains others.
        waits = {
            name: [m["to"] for m in each if m.get("to") in moves] for name, each in moves.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(waits).static_order())
        except graphlib.CycleError:
            raise InputError(refusal) from None
        return [*(move for name in order for move in moves[name]), *self._counted(event, numbers)]

    def _leaving(
        self, factor: Expression | None, changes: dict[str, Expression]
    ) -> tuple[str, list[Table]]:
        """The count that `factor` holds, and the moves out of it. None if they are no moves."""
        value = self.formulas.value
        match factor:
            case Apply("min", (cap, str(source)) | (str(source), cap)) if (
                source in self.system.places and names_in(cap).isdisjoint(self.system.places)
            ):
                targets = [name for name in changes if name != source]
                if changes.get(source) != apply("neg", 1.0) or [
                    changes[n] for n in targets
                ] not in ([], [1]):
                    return source, []
                return source, [
                    {"from": source, "to": next(iter(targets), None), "count": written(cap)}
                ]
            case str(source):
                parts: dict[str | None, Expression] = {
                    n: x for n, x in changes.items() if n != source
                }
                lost = expression_of(polynomial(apply("neg", sum_of(list(changes.values())))))
                is_rounding = isinstance(written(lost), float) and abs(value(lost)) < 1e-14
                parts |= {} if is_rounding else {None: lost}
                sizes = list(map(value, parts.values()))
                if not (all(size >= 0 for size in sizes) and sum(sizes) <= 1 + 1e-14):
                    return source, []
                moves, left = [], 1.0
                remaining: Expression = left
                for target, share in parts.items():
                    if 0 < value(share) < 1:
                        self.notes.append(Guess.fraction())
                    fraction = apply("/", share, remaining)
                    is_last = value(fraction) > 1  # by rounding
                    moves.append(
                        {
                            "from": source,
                            "to": target,
                            "fraction": 1 if is_last else written(fraction),
                        }
                    )
                    remaining = expression_of(polynomial(minus(remaining, share)))
                return source, moves
        return "", []

    def _counted(self, event: Event, numbers: dict[str, Expression]) -> Iterator[Table]:
        value = self.formulas.value
        gains = {name: tree for name, tree in numbers.items() if not _is_loss(tree, value(tree))}
        for source in (
            name
            for name in numbers
            if name not in gains and _is_loss(numbers[name], value(numbers[name]))
        ):
            count = expression_of(polynomial(apply("neg", numbers[source])))
            target = next((name for name, tree in gains.items() if tree == count), None)
            gains.pop(target or "", None)
            self.notes.append(Guess.count(name=event.name, source=source))
            yield {"from": source, "to": target, "count": written(count)}
        yield from ({"to": name, "count": written(tree)} for name, tree in gains.items())


def _is_loss(tree: Expression, value: float) -> bool:
    return value < 0 or (value == 0 and isinstance(tree, Apply) and tree.operator == "neg")
