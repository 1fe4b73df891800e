"""Turns expressions into fast Python functions that follow the rules of `arithmetic`.

The source is written from the trees, with every name replaced by a numbered slot, so no text of
the user's is in it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.model import arithmetic
from leishsim.model.expression import Apply, Expression, cancelled, names_in
from leishsim.model.frozen import Floats
from leishsim.model.model import LARGE

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Compiled = Callable[[Sequence[float], Sequence[float]], list[float]]
Update = Callable[[Sequence[float], Sequence[float], list[float]], None]

# The commonest functions of `arithmetic` are written out, as a call costs more than they do.
_FORMS = {
    "neg": "-{0}",
    "/": "({0} / {1} if {1} else {0} * inf) if {0} else 0.0",
    "each": "{1} if {0} else 0.0",
    "checked": "{0} if {0} >= 0.0 else not_negative({0})",
    "^": "power({0}, {1})",
    **{name: name + "({0})" for name in ("exp", "log", "sqrt", "sin", "cos")},
}
_FOLDED_FORMS = {
    "min": "{0} if {0} <= {1} or {0} != {0} else {1}",
    "max": "{0} if {0} >= {1} or {0} != {0} else {1}",
}
# By each operand in turn.
_SLOPES = {
    "neg": ["-1.0"],
    "/": ["divide(1.0, {1})", "-divide({value}, {1})"],
    "each": ["0.0"],
    "^": ["{1} * power({0}, {1} - 1.0) if {1} else 0.0", "{value} * log({0}) if {value} else 0.0"],
    "exp": ["{value}"],
    "log": ["divide(1.0, {0})"],
    "sqrt": ["divide(0.5, {value})"],
    "sin": ["cos({0})"],
    "cos": ["-sin({0})"],
}
_TIMES = "{0} * {1} if {0} and {1} else 0.0"  # a branch that is not taken may be infinite
_LONGEST_CHAIN = 200  # Python's compiler recurses once for each operand
_INFIX = ("+", "*", ">=", ">", "and", "or")
_CALLED = ("not_negative", "divide", "power", "exp", "log", "sqrt", "sin", "cos")


@lru_cache(maxsize=256)
def compile_expressions(
    expressions: tuple[Expression, ...], variables: tuple[str, ...], constants: tuple[str, ...]
) -> Compiled:
    """A function from the values of `variables` and `constants` to those of `expressions`."""
    body = _Body(expressions, variables, constants)
    compiled: Compiled = body.function("x, c", f"return [{', '.join(body.results)}]")
    return compiled


def compile_update(
    expressions: Mapping[int, Expression], variables: tuple[str, ...], constants: tuple[str, ...]
) -> Update:
    """As `compile_expressions`, but each value is stored at its place in a third argument."""
    body = _Body(expressions.values(), variables, constants)
    stores = [
        f"y[{place}] = {value}" for place, value in zip(expressions, body.results, strict=True)
    ]
    update: Update = body.function("x, c, y", *stores, "return")
    return update


class Jacobian:
    """The derivative of each expression (a row) by each variable (a column).

    A long sum of variables, such as a population's total, is one more variable in the code. Its
    derivative is shared out among its members afterwards.
    """

    def __init__(
        self, expressions: Sequence[Expression], variables: Sequence[str], constants: Sequence[str]
    ) -> None:
        trees, names = [cancelled(tree) for tree in expressions], frozenset(variables)
        body = _Body(trees, variables, constants)
        position: dict[Expression, int] = {name: at for at, name in enumerate(variables)}
        terms: dict[tuple[int, int], list[str]] = {}
        for row, tree in enumerate(trees):
            for used, term in body.chain_rule(tree, "1.0", names):
                terms.setdefault((row, position.setdefault(used, len(position))), []).append(term)
        sums = [body.joined("+", *parts) if parts[1:] else parts[0] for parts in terms.values()]
        self._compute = body.function("x, c", f"return [{', '.join(sums)}]")
        places = np.array(list(terms), int).reshape(-1, 2)
        members = [
            [position[name] for name in used.operands] if isinstance(used, Apply) else [at]
            for used, at in position.items()
        ]
        self._repeats = np.array([len(members[column]) for column in places[:, 1]], int)
        self._rows = np.repeat(places[:, 0], self._repeats)
        self._columns = np.array([at for column in places[:, 1] for at in members[column]], int)
        self._shape, self._has_sums = (len(trees), len(variables)), len(position) > len(variables)

    def __call__(self, at: Floats, inputs: Sequence[float]) -> Floats:
        if self._has_sums:
            return self.sparse(at, inputs).toarray()
        matrix = np.zeros(self._shape)
        matrix[self._rows, self._columns] = self._compute(at.tolist(), inputs)
        return matrix

    def sparse(self, at: Floats, inputs: Sequence[float]) -> "csr_array[np.float64]":
        from scipy.sparse import csr_array  # a stochastic run starts faster without it

        values = np.repeat(np.array(self._compute(at.tolist(), inputs), float), self._repeats)
        return csr_array((values, (self._rows, self._columns)), self._shape)


compile_jacobian = lru_cache(maxsize=64)(Jacobian)


def _is_long_sum(tree: Expression, variables: Set[str]) -> bool:
    is_sum = isinstance(tree, Apply) and tree.is_plain_sum and len(tree.operands) > LARGE
    return is_sum and names_in(tree) <= variables


class _Body:
    """One assignment for each distinct operation, so that what recurs is computed once."""

    def __init__(
        self, expressions: Iterable[Expression], variables: Sequence[str], constants: Sequence[str]
    ) -> None:
        self._locals: dict[str, str] = {}
        trees = list(expressions)
        used = set().union(*map(names_in, trees))
        slots = {name: f"c[{index}]" for index, name in enumerate(constants)}
        slots |= {name: self._named(f"x[{i}]") for i, name in enumerate(variables) if name in used}
        operators: dict[str, Callable[..., str]] = {
            **{name: partial(self._filled, form) for name, form in _FORMS.items()},
            **{
                name: arithmetic.folded(partial(self._filled, form))
                for name, form in _FOLDED_FORMS.items()
            },
            **{sign: partial(self.joined, sign) for sign in _INFIX},
        }
        self._slots, self._operators = slots, operators
        self._written: dict[Apply, str] = {}
        self.results = list(map(self._value, trees))

    def _value(self, tree: Expression) -> str:
        if not isinstance(tree, Apply):
            return self._slots[tree] if isinstance(tree, str) else repr(tree)
        if tree not in self._written:
            self._written[tree] = self._operators[tree.operator](*map(self._value, tree.operands))
        return self._written[tree]

    def chain_rule(
        self, tree: Expression, weight: str, variables: Set[str]
    ) -> Iterator[tuple[Expression, str]]:
        """Each use of a variable, with `weight` times the derivative of `tree` by that use."""
        if tree in variables or _is_long_sum(tree, variables):
            yield tree, weight
        elif isinstance(tree, Apply):
            operands, value = list(map(self._value, tree.operands)), self._value(tree)
            for place, part in enumerate(tree.operands):
                if not variables.isdisjoint(names_in(part)):
                    slope = self._slope(tree.operator, place, operands, value)
                    inner = weight if slope == "1.0" else self._filled(_TIMES, weight, slope)
                    yield from self.chain_rule(part, inner, variables)

    def _slope(self, operator: str, place: int, operands: list[str], value: str) -> str:
        """The derivative of one operation by its operand at `place`."""
        if operator == "+" or (operator, place) == ("each", 1):
            return "1.0"
        if operator == "*":
            return self.joined("*", *operands[:place], *operands[place + 1 :])
        if operator in _FOLDED_FORMS:  # operands that tie share the slope
            ties = " + ".join(f"({each} == {value})" for each in operands)
            return self._named(f"1 / ({ties}) if {operands[place]} == {value} else 0.0")
        return self._named(_SLOPES[operator][place].format(*operands, value=value))

    def function(self, arguments: str, *last_lines: str) -> Any:
        lines = [*(f"{name} = {code}" for code, name in self._locals.items()), *last_lines]
        source = "\n    ".join([f"def compiled({arguments}):", *lines])
        namespace = {"inf": math.inf, **{name: getattr(arithmetic, name) for name in _CALLED}}
        exec(compile(source, "<leishsim rates>", "exec"), namespace)
        return namespace["compiled"]

    def _filled(self, form: str, *operands: str) -> str:
        return self._named(form.format(*operands))

    def joined(self, sign: str, *operands: str) -> str:
        while len(operands) > _LONGEST_CHAIN:
            operands = (self.joined(sign, *operands[:_LONGEST_CHAIN]), *operands[_LONGEST_CHAIN:])
        return self._named(f" {sign} ".join(operands))

    def _named(self, code: str) -> str:
        return self._locals.setdefault(code, f"v{len(self._locals)}")
