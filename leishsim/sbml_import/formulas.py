"""Rewrites SBML's formulas in a scenario's arithmetic, which has no branches and no logic.

A branch that constants choose is chosen now. One that the time chooses is multiplied by an input
of 0 or 1, and one that the state chooses by a parameter that two campaigns switch.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise, product
from typing import Any

from leishsim.messages import _
from leishsim.messages.sbml import Refusal
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, located
from leishsim.model.expression import (
    Algebra,
    Apply,
    Expression,
    is_sum_of,
    names_in,
    substitute,
    sum_of,
    vanishes,
)
from leishsim.model.formula import FUNCTIONS, check_size, formula_of
from leishsim.model.parameters import in_order_of_use
from leishsim.sbml_import.algebra import apply, expression_of, minus, polynomial, tidy
from leishsim.sbml_import.mathml import FALSE, TRUE
from leishsim.sbml_import.reader import System

Table = dict[str, Any]
"""An entry of a scenario file."""

ARITHMETIC = ("+", "*", "/", "^", "neg", *FUNCTIONS)
_COMPARISONS = (">", ">=", "==")
_LOGIC = ("and", "or", "not")


def _first_that_holds(*operands: float) -> float:
    pieces = zip(operands[::2], (*operands[1::2], True), strict=False)
    return next((value for value, holds in pieces if holds), math.nan)


def _or_nan(function: Callable[..., float]) -> Callable[..., float]:
    def safe(*operands: float) -> float:
        try:
            return float(function(*operands))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    return safe


_OF_CONSTANTS: dict[str, Callable[..., float]] = {
    "floor": math.floor,
    "ceiling": math.ceil,
    "factorial": lambda n: math.gamma(n + 1),
    "rem": math.fmod,
    "quotient": lambda top, bottom: math.trunc(top / bottom),
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
}
_VALUES = Algebra[float](
    float,
    {
        **FLOATS.operators,
        **{name: _or_nan(function) for name, function in _OF_CONSTANTS.items()},
        "==": operator.eq,
        "not": operator.not_,
        "piecewise": _first_that_holds,
    },
)


def evaluate(tree: Expression, values: Mapping[str, float]) -> float:
    try:
        return float(_VALUES.evaluate(tree, values))
    except KeyError as error:
        feature = _("the function '{name}'", name=error.args[0])
        raise InputError(Refusal.feature(feature=feature)) from None


def comparisons(condition: Expression) -> set[frozenset[Expression]]:
    """The two sides of each."""
    assert isinstance(condition, Apply)
    if condition.operator in _COMPARISONS:
        return {frozenset(condition.operands)}
    return {pair for part in condition.operands for pair in comparisons(part)}


def written(tree: Expression) -> float | str:
    """As a scenario file holds it."""
    match tree := tidy(tree):
        case float():
            return tree
        case Apply("neg", (float(size),)):
            return -size
    return formula_of(tree).text


class Formulas:
    """What the names of a system mean, and the inputs and campaigns that stand in for branches.

    `stepped` holds the parameters that events change, and `fixed` those whose value was used up.
    """

    def __init__(self, system: System) -> None:
        self.system, self.time = system, system.time
        self.stepped = {n for e in system.events for n in e.assignments} - set(system.places)
        self.fixed: set[str] = set()
        self.inputs: dict[str, Table] = {}
        self.switches: list[Table] = []
        self._flags: dict[object, str] = {}
        self._inlined: dict[str, Expression] = {}
        self._uses = {n: names_in(tree) for n, tree in (system.initial | system.rules).items()}
        self.order = [name for name in in_order_of_use(self._uses) if name in self._uses]
        self._start = {self.time: 0.0} | ({} if "pi" in self._uses else {"pi": math.pi})
        self.varying = {self.time, *system.places, *self.stepped}
        for name in self.order:
            if name in system.rules and not self.varying.isdisjoint(self._uses[name]):
                self.varying.add(name)

    def inlined(self, tree: Expression) -> Expression:
        """With the rules that vary written out."""
        for name in names_in(tree) & self.varying & self.system.rules.keys() - self._inlined.keys():
            self._inlined[name] = self.inlined(self.system.rules[name])
            check_size(self._inlined[name])
        return substitute(tree, self._inlined)

    def at_start(self, tree: Expression, keep: Collection[str] = ()) -> Expression:
        """With all that varies replaced by its initial formula, but for the names in `keep`."""
        tree = self.inlined(tree)
        meanings = {
            name: 0.0 if name == self.time else self.at_start(self.system.initial[name], keep)
            for name in (names_in(tree) & self.varying).difference(keep)
        }
        check_size(tree := substitute(tree, meanings))
        return tree

    def value(self, tree: Expression) -> float:
        """At time 0."""
        for name in sorted(names_in(tree) - self._start.keys()):
            formula = self.system.rules.get(name, self.system.initial.get(name, math.nan))
            self._start[name] = self.value(formula)
            if math.isnan(self._start[name]):
                raise InputError(Refusal.no_value(name=name))
        return evaluate(tree, self._start)

    def used_by(self, trees: Iterable[Expression]) -> set[str]:
        """Directly, or through rules and initial formulas."""
        found = set[str]().union(*map(names_in, trees))
        for name in reversed(self.order):
            found |= self._uses[name] if name in found else set()
        return found

    def is_constant(self, tree: Expression) -> bool:
        return self.varying.isdisjoint(names_in(tree))

    def used_up(self, tree: Expression) -> float:
        """The value of a constant. The scenario will not follow a change to its parameters."""
        self.fixed |= {n for n in self.used_by([tree]) if n in self._uses and not self._uses[n]}
        return self.value(tree)

    def arithmetic(self, tree: Expression) -> Expression:
        if not isinstance(tree, Apply):
            return tree
        if tree.operator in ARITHMETIC:
            return Apply(tree.operator, tuple(map(self.arithmetic, tree.operands)))
        if tree.operator == "piecewise":
            return self._branches(tree.operands)
        if tree.operator in (*_COMPARISONS, *_LOGIC):
            return self._branches((1.0, tree, 0.0))
        if not self.is_constant(tree):
            raise InputError(Refusal.function(name=tree.operator))
        return self.used_up(tree)

    def _branches(self, operands: tuple[Expression, ...]) -> Expression:
        match operands:  # a guard against 0/0, which is 0 here anyway
            case (0, Apply("==", (total, 0)), value) | (value, Apply(">", (total, 0)), 0):
                counts = self.inlined(total)
                if is_sum_of(counts, self.system.places) and vanishes(
                    self.inlined(value), names_in(counts)
                ):
                    return self.arithmetic(value)
        parts, rest = [], TRUE
        for value, test in zip(operands[::2], (*operands[1::2], TRUE), strict=False):
            if (condition := self.condition(apply("and", rest, test))) != FALSE:
                chosen = self.arithmetic(value)
                parts += [] if chosen == 0 else [apply("*", self._indicator(condition), chosen)]
            if (rest := self.condition(apply("and", rest, apply("not", test)))) == FALSE:
                return tidy(sum_of(parts))
        if not self.is_timed(rest) or any(self._rows(rest).values()):
            feature = _("a piecewise formula that has no value for some cases")
            raise InputError(Refusal.feature(feature=feature))
        return tidy(sum_of(parts))

    def condition(self, tree: Expression, *, negated: bool = False) -> Expression:
        """In `and`, `or`, `>` and `>=` alone. What constants decide becomes TRUE or FALSE."""
        if self.is_constant(tree):
            return TRUE if bool(self.used_up(tree)) != negated else FALSE
        match tree:
            case str() if tree in self.system.rules:
                return self.condition(self.system.rules[tree], negated=negated)
            case Apply("not", (operand,)):
                return self.condition(operand, negated=not negated)
            case Apply("and" | "or" as word, operands):
                word, idle, decisive = (
                    ("and", TRUE, FALSE) if (word == "and") != negated else ("or", FALSE, TRUE)
                )
                parts = dict.fromkeys(self.condition(x, negated=negated) for x in operands)
                kept = tuple(part for part in parts if part != idle)
                if decisive in parts:
                    return decisive
                return Apply(word, kept) if len(kept) > 1 else (*kept, idle)[0]
            case Apply("==", (left, right)):
                if not names_in(self.inlined(tree)).isdisjoint(self.system.places):
                    raise InputError(Refusal.equality())
                both = apply("and", apply(">=", left, right), apply(">=", right, left))
                return self.condition(both, negated=negated)
            case Apply(">" | ">=" as sign, (left, right)):
                if negated:
                    sign, left, right = ">" if sign == ">=" else ">=", right, left
                if self.time in names_in(self.inlined(tree)):
                    return self._with_date(sign, self.inlined(minus(left, right)))
                return apply(sign, left, right)
        return self.condition(apply("==", tree, 0.0), negated=not negated)

    def _with_date(self, sign: str, difference: Expression) -> Expression:
        """The comparison of `difference` with 0, as one of the time with a number."""
        terms = polynomial(difference)
        fixed = {key: x for key, x in terms.items() if self.time not in key}
        per_time = {
            (*key[: (at := key.index(self.time))], *key[at + 1 :]): x
            for key, x in terms.items()
            if self.time in key
        }
        parts = [expression_of(fixed), expression_of(per_time)]
        if not all(map(self.is_constant, parts)):
            raise InputError(Refusal.time_condition())
        offset, slope = map(self.used_up, parts)
        if not slope or math.isinf(offset):
            return self.condition(apply(sign, offset, 0.0))
        date = float(f"{-offset / slope:.15g}") + 0.0
        return apply(sign, self.time, date) if slope > 0 else apply(sign, date, self.time)

    def is_timed(self, condition: Expression) -> bool:
        return names_in(condition) <= {self.time}

    def dates(self, condition: Expression) -> set[float]:
        pairs = (pair for pair in comparisons(condition) if self.time in pair)
        return {side for pair in pairs for side in pair if isinstance(side, float)}

    def course(self, condition: Expression) -> list[tuple[float, bool, bool]]:
        """Time 0 and each later date in a timed condition, with its truth then and just after."""

        def holds(time: float) -> bool:
            return bool(evaluate(condition, {self.time: time}))

        times = sorted({0.0, *(date for date in self.dates(condition) if date > 0)})
        return [(time, holds(time), holds(math.nextafter(time, math.inf))) for time in times]

    def _rows(self, condition: Expression) -> dict[float, float]:
        """Its truth from time 0, and from each later time at which that changes."""
        steps = [(time, float(after)) for time, _then, after in self.course(condition)]
        return dict([steps[0], *(new for old, new in pairwise(steps) if old[1] != new[1])])

    def new_parameter(self, wanted: str, value: float, about: str) -> str:
        name = self.system.unused_name(wanted)
        self.system.initial[name], self.system.labels[name] = value, about
        self.stepped.add(name)
        self.varying.add(name)
        return name

    def _indicator(self, condition: Expression) -> Expression:
        if self.is_timed(condition):
            rows = self._rows(condition)
            if len(rows) == 1:
                return rows[0.0]
            if (key := tuple(rows.items())) not in self._flags:
                name = self.new_parameter(f"period_{len(self.inputs) + 1}", rows[0.0], "")
                self._flags[key] = name
                self.inputs[name] = {"time": list(rows), "value": list(rows.values())}
            return self._flags[key]
        if condition not in self._flags:
            tests = self.when(self.condition(condition, negated=True)), self.when(condition)
            about = _("1 while {condition}", condition=tests[1])
            name = self._flag(condition, self.value(condition), about)
            self.switches += [
                {
                    "name": f"piecewise {name} = {value}",
                    "when": test,
                    "repeat": True,
                    "set": {name: value},
                }
                for value, test in enumerate(tests)
            ]
        return self._flags[condition]

    def _flag(self, condition: Expression, value: float, about: str) -> str:
        name = self.new_parameter(f"switch_{len(self._flags) - len(self.inputs) + 1}", value, about)
        self._flags[condition] = name
        return name

    def when(self, condition: Expression) -> str:
        """As a campaign's condition, which has no brackets and cannot use the time."""

        def alternatives(tree: Expression) -> list[tuple[str, ...]]:
            assert isinstance(tree, Apply)
            if self.is_timed(tree):
                return [(f"{self._timed_flag(tree)} > 0",)]
            if tree.operator in _COMPARISONS:
                left, right = (formula_of(tidy(self.arithmetic(x))).text for x in tree.operands)
                if self.is_constant(tree.operands[0]):
                    return [(f"{right} {tree.operator.replace('>', '<')} {left}",)]
                return [(f"{left} {tree.operator} {right}",)]
            parts = list(map(alternatives, tree.operands))
            if tree.operator == "or":
                return [each for part in parts for each in part]
            check_size(sum_of([1.0] * min(math.prod(map(len, parts)), 10_000)))
            return [sum(choice, ()) for choice in product(*parts)]

        return " or ".join(" and ".join(each) for each in alternatives(condition))

    def _timed_flag(self, condition: Expression) -> str:
        if condition not in self._flags:
            rows = self._rows(condition)
            name = self._flag(condition, rows.pop(0.0), _("1 while a condition on the time holds"))
            self.switches += [
                {"name": f"{name} = {value:g}", "at": time, "set": {name: value}}
                for time, value in rows.items()
            ]
        return self._flags[condition]

    def definition(self, name: str) -> Expression:
        """Of a parameter, a term or an initial count."""
        system = self.system
        with located(key=_("the formula for '{name}'", name=name)):
            if name in system.rules:
                return tidy(self.arithmetic(system.rules[name]))
            self.value(name)  # refuses one that has none
            if name in self.stepped:  # a campaign can set only a plain number
                return self.value(name)
            keep = self.stepped if name in system.places else ()
            return tidy(self.arithmetic(self.at_start(system.initial[name], keep)))
