"""Computes expressions and their exact derivatives in many places at once."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from leishsim.model.array_code import ARRAYS
from leishsim.model.expression import Apply, Expression, cancelled
from leishsim.model.frozen import Floats

Slopes: TypeAlias = dict[tuple[int, int], Floats]
"""By place, for each position of an expression and of a variable that it uses."""

_divide = ARRAYS.operators["/"]
# By each operand in turn, given the value and then the operands. These are `python_code`'s rules.
_SLOPES: dict[str, list[Callable[..., Any]]] = {
    "neg": [lambda _value, _x: -1.0],
    "/": [lambda _value, _top, y: _divide(1.0, y), lambda value, _top, y: -_divide(value, y)],
    "each": [lambda *_: 0.0, lambda *_: 1.0],
    "^": [
        lambda _value, x, y: np.where(y == 0, 0.0, y * np.power(x, y - 1.0)),
        lambda value, x, _y: np.where(value == 0, 0.0, value * np.log(x)),
    ],
    "exp": [lambda value, _x: value],
    "log": [lambda _value, x: _divide(1.0, x)],
    "sqrt": [lambda value, _x: _divide(0.5, value)],
    "sin": [lambda _value, x: np.cos(x)],
    "cos": [lambda _value, x: -np.sin(x)],
}


class ColumnCode:
    """States, inputs and results have a row for each place. What recurs is computed once."""

    def __init__(
        self, expressions: Sequence[Expression], variables: Sequence[str], constants: Sequence[str]
    ) -> None:
        self._expressions, self._variables, self._constants = expressions, variables, constants
        self._slots: dict[Expression, int] = {n: i for i, n in enumerate([*variables, *constants])}
        self._start: list[Any] = [None] * len(self._slots)
        self._steps: list[tuple[int, str, list[int]]] = []
        self._results = list(map(self._slot, expressions))
        self._for_slopes: ColumnCode | None = None

    def __call__(self, state: Floats, inputs: Floats) -> Floats:
        values, results = self._values(state, inputs), np.empty((len(self._results), len(state)))
        for row, slot in enumerate(self._results):
            results[row] = values[slot]
        return results.T

    def slopes(self, state: Floats, inputs: Floats) -> Slopes:
        if self._for_slopes is None:
            trees = list(map(cancelled, self._expressions))
            self._for_slopes = ColumnCode(trees, self._variables, self._constants)
        with np.errstate(all="ignore"):
            return self._for_slopes._chain_rule(state, inputs)

    def _slot(self, tree: Expression) -> int:
        if tree not in self._slots:
            if isinstance(tree, Apply):
                operands = list(map(self._slot, tree.operands))
                self._steps.append((len(self._start), tree.operator, operands))
            self._slots[tree] = len(self._start)
            self._start.append(tree)
        return self._slots[tree]

    def _values(self, state: Floats, inputs: Floats) -> list[Any]:
        given = [*np.ascontiguousarray(state.T), *inputs.T]
        values, operators = given + self._start[len(given) :], ARRAYS.operators
        with np.errstate(all="ignore"):
            for slot, operator, operands in self._steps:
                values[slot] = operators[operator](*[values[at] for at in operands])
        return values

    def _chain_rule(self, state: Floats, inputs: Floats) -> Slopes:
        values = self._values(state, inputs)
        gradients = {at: {at: np.ones(len(state))} for at in range(len(self._variables))}
        for slot, operator, operands in self._steps:
            parts = [values[at] for at in operands]
            for place, operand in enumerate(operands):
                if operand not in gradients:
                    continue
                outer = _slope(operator, place, values[slot], parts)
                own = gradients.setdefault(slot, {})
                for variable, inner in gradients[operand].items():
                    # A branch that is not taken may be infinite.
                    term = np.where((outer == 0) | (inner == 0), 0.0, outer * inner)
                    own[variable] = own.get(variable, 0.0) + term
        return {
            (row, variable): slope
            for row, slot in enumerate(self._results)
            for variable, slope in gradients.get(slot, {}).items()
        }


def _slope(operator: str, place: int, value: Any, operands: list[Any]) -> Any:
    if operator == "+":
        return 1.0
    if operator == "*":
        return ARRAYS.operators["*"](*operands[:place], *operands[place + 1 :])
    if operator in ("min", "max"):  # operands that tie share the slope
        return (operands[place] == value) / sum(1.0 * (each == value) for each in operands)
    return _SLOPES[operator][place](value, *operands)
