"""Arithmetic as a tree, and the operations on such trees."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Apply:
    """An operator and its operands.

    `+`, `*`, `min`, `max`, `and` and `or` take any number. Users cannot write `each` and
    `checked`, which `arithmetic` defines for the engines.
    """

    operator: str
    operands: tuple["Expression", ...]

    @cached_property
    def depth(self) -> int:
        return 1 + max(part.depth if isinstance(part, Apply) else 0 for part in self.operands)

    @cached_property
    def size(self) -> int:
        return 1 + sum(part.size if isinstance(part, Apply) else 1 for part in self.operands)

    @cached_property
    def names(self) -> frozenset[str]:
        inner = (part.names for part in self.operands if isinstance(part, Apply))
        return frozenset(part for part in self.operands if isinstance(part, str)).union(*inner)

    @cached_property
    def is_plain_sum(self) -> bool:
        """Of names alone. Rewriting leaves it as it is, so that all rates share one total."""
        return self.operator == "+" and all(isinstance(part, str) for part in self.operands)

    @cached_property
    def _hash(self) -> int:
        return hash((self.operator, self.operands))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type["Apply"], tuple[object, ...]]:
        """Without what is cached: a string's hash is another in another process."""
        return Apply, (self.operator, self.operands)


Expression: TypeAlias = float | str | Apply
"""A number, a name, or an operator applied to further expressions."""


@dataclass(frozen=True)
class Algebra(Generic[Value]):
    """What numbers and operators mean for one kind of value: floats, symbols, vector lanes."""

    number: Callable[[float], Value]
    operators: Mapping[str, Callable[..., Value]]

    def evaluate(self, expression: Expression, values: Mapping[str, Value]) -> Value:
        if isinstance(expression, str):
            return values[expression]
        if isinstance(expression, Apply):
            operands = (self.evaluate(part, values) for part in expression.operands)
            return self.operators[expression.operator](*operands)
        return self.number(expression)


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, Apply):
        return set(expression.names)
    return {expression} if isinstance(expression, str) else set()


def substitute(expression: Expression, meanings: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Apply):
        operands = tuple(substitute(part, meanings) for part in expression.operands)
        return Apply(expression.operator, operands)
    return meanings.get(expression, expression) if isinstance(expression, str) else expression


def sum_of(terms: Sequence[Expression]) -> Expression:
    return Apply("+", tuple(terms)) if len(terms) > 1 else terms[0] if terms else 0.0


def product_of(above: Sequence[Expression], below: Sequence[Expression] = ()) -> Expression:
    """The product of the factors `above`, divided by that of the factors `below`."""
    if below:
        return Apply("/", (product_of(above), product_of(below)))
    return Apply("*", tuple(above)) if len(above) > 1 else above[0] if above else 1.0


def factors(expression: Expression) -> tuple[list[Expression], list[Expression]]:
    """The factors above and below the line, however the products and quotients were nested."""
    match expression:
        case Apply("*", operands):
            parts = [factors(part) for part in operands]
            return [f for up, _ in parts for f in up], [f for _, down in parts for f in down]
        case Apply("/", (top, bottom)):
            (top_up, top_down), (bottom_up, bottom_down) = factors(top), factors(bottom)
            return top_up + bottom_down, top_down + bottom_up
        case Apply("neg", (operand,)):
            above, below = factors(operand)
            return [-1.0, *above], below
    return [expression], []


def with_single_quotients(expression: Expression) -> Expression:
    """Divide last in each product, so that `beta / N * I` is 0/0 when N and I are both zero."""
    if not isinstance(expression, Apply) or expression.is_plain_sum:
        return expression
    if expression.operator in ("*", "/"):
        above, below = (list(map(with_single_quotients, side)) for side in factors(expression))
        return product_of(above, below)
    return Apply(expression.operator, tuple(map(with_single_quotients, expression.operands)))


def cancelled(expression: Expression) -> Expression:
    """Without factors that stand both above and below a line, whose slopes would round badly."""
    if not isinstance(expression, Apply) or expression.is_plain_sum:
        return expression
    if expression.operator != "/":
        return Apply(expression.operator, tuple(map(cancelled, expression.operands)))
    above, below = (Counter(map(cancelled, side)) for side in factors(expression))
    return product_of(list((above - below).elements()), list((below - above).elements()))


def vanishes(expression: Expression, zeros: Collection[str]) -> bool:
    """Whether the form alone shows the expression to be zero when the names `zeros` are."""
    match expression:
        case Apply("*" | "each", operands):
            return any(vanishes(part, zeros) for part in operands)
        case Apply("/" | "neg" | "sqrt", (first, *_)):
            return vanishes(first, zeros)
        case Apply("^", (base, exponent)):
            return vanishes(base, zeros) and not vanishes(exponent, zeros)
        case Apply("min", operands):
            is_cap = not any(map(_can_turn_negative, operands))
            return (any if is_cap else all)(vanishes(part, zeros) for part in operands)
        case Apply("+", (first, Apply("neg", (second,)))) if _is_one(first, zeros):
            return _is_one(second, zeros)
        case Apply("+" | "max", operands):
            return all(vanishes(part, zeros) for part in operands)
        case Apply("log", (operand,)):
            return _is_one(operand, zeros)
        case Apply():
            return False
    return expression in zeros if isinstance(expression, str) else expression == 0


def _is_one(expression: Expression, zeros: Collection[str]) -> bool:
    """As `vanishes`, for 1: the probability of escaping infection, (1 - p)^I, when I is 0."""
    match expression:
        case Apply("exp", (exponent,)):
            return vanishes(exponent, zeros)
        case Apply("^", (base, exponent)):
            return vanishes(exponent, zeros) or _is_one(base, zeros)
        case Apply("*" | "/" | "sqrt", operands):
            return all(_is_one(part, zeros) for part in operands)
        case Apply("+", operands):
            rest = [part for part in operands if not vanishes(part, zeros)]
            return len(rest) == 1 and _is_one(rest[0], zeros)
    return expression == 1


def _can_turn_negative(expression: Expression) -> bool:
    if not isinstance(expression, Apply):
        return False
    return expression.operator in ("neg", "log", "sin", "cos") or any(
        map(_can_turn_negative, expression.operands)
    )


def is_sum_of(expression: Expression, names: Collection[str]) -> bool:
    """Whether the expression is one of `names`, or a sum of them."""
    if isinstance(expression, Apply):
        if expression.is_plain_sum:
            return expression.names.issubset(names)
        return expression.operator == "+" and all(is_sum_of(x, names) for x in expression.operands)
    return expression in names
