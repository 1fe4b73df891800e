"""Computes thousands of expressions at once, with one NumPy call for all operations of a kind."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.model.arithmetic import FLOATS
from leishsim.model.expression import Algebra, Apply, Expression
from leishsim.model.frozen import Floats
from leishsim.model.model import LARGE
from leishsim.model.python_code import compile_expressions

Step = Callable[[Floats], Floats]

_FOLDS: dict[str, np.ufunc] = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum}
_FORMS: dict[str, Callable[..., Floats]] = {
    **{name: lambda *parts, fold=fold: reduce(fold, parts) for name, fold in _FOLDS.items()},
    "neg": np.negative,
    "/": lambda top, bottom: np.where(top == 0, 0.0, top / (bottom + 0.0)),  # no negative zero
    "each": lambda count, rate: np.where(count == 0, 0.0, rate),
}
_FEW_OPERANDS = 4
ARRAYS = Algebra[Any](
    float,
    {
        **_FORMS,
        **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
        "/": lambda top, bottom: np.where(top == 0, 0.0, np.divide(top, bottom + 0.0)),
        "^": np.power,
        ">=": np.greater_equal,
        ">": np.greater,
        "and": lambda *parts: reduce(np.logical_and, parts),
        "or": lambda *parts: reduce(np.logical_or, parts),
    },
)
"""`FLOATS`, for names that stand for whole arrays. The caller silences NumPy's warnings."""


@lru_cache(maxsize=256)
def compile_to_array(
    expressions: tuple[Expression, ...], variables: tuple[str, ...], constants: tuple[str, ...]
) -> Callable[[Floats, Sequence[float]], Floats]:
    """As `compile_expressions`, from an array to an array, in the faster way for the size."""
    if len(variables) > LARGE:
        return ArrayCode(expressions, variables, constants)
    compute = compile_expressions(expressions, variables, constants)
    return lambda state, inputs: np.array(compute(state.tolist(), inputs))


class ArrayCode:
    """Every distinct part of the expressions has a slot in one array, which steps fill in turn."""

    def __init__(
        self, expressions: Sequence[Expression], variables: Sequence[str], constants: Sequence[str]
    ) -> None:
        slots: dict[Expression, int] = {n: at for at, n in enumerate([*variables, *constants])}
        depths: dict[Expression, int] = dict.fromkeys(slots, 0)
        kinds: dict[tuple[int, str, int], list[Apply]] = {}

        def depth(tree: Expression) -> int:
            if tree not in depths:
                if isinstance(tree, Apply):
                    depths[tree] = 1 + max(map(depth, tree.operands))
                    count = len(tree.operands)
                    is_long = count > _FEW_OPERANDS and tree.operator in _FOLDS
                    kind = depths[tree], tree.operator, 0 if is_long else count
                    kinds.setdefault(kind, []).append(tree)
                else:
                    depths[tree], slots[tree] = 0, len(slots)
            return depths[tree]

        self._given = len(variables), len(slots)
        for tree in expressions:
            depth(tree)
        self._numbers = np.array(list(slots)[self._given[1] :], float)
        self._steps: list[tuple[slice, Step]] = []
        for (_depth, operator, count), trees in sorted(kinds.items()):
            operands = np.array([slots[part] for tree in trees for part in tree.operands])
            if count:
                step = partial(_applied, _form(operator), operands.reshape(-1, count).T.copy())
            else:
                firsts = np.cumsum([0, *(len(tree.operands) for tree in trees[:-1])])
                step = partial(_folded, _FOLDS[operator], operands, firsts)
            self._steps.append((slice(len(slots), len(slots) + len(trees)), step))
            slots |= {tree: at for at, tree in enumerate(trees, len(slots))}
        self._size, self._results = len(slots), np.array([slots[x] for x in expressions], np.intp)

    def __call__(self, state: Floats, inputs: Sequence[float]) -> Floats:
        values, (middle, end) = np.empty(self._size), self._given
        values[:middle], values[middle:end] = state, inputs
        values[end : end + len(self._numbers)] = self._numbers
        with np.errstate(all="ignore"):
            for place, step in self._steps:
                values[place] = step(values)
        return values[self._results]


def _form(operator: str) -> Callable[..., Floats]:
    return _FORMS.get(operator) or np.vectorize(FLOATS.operators[operator], otypes=[float])


def _applied(form: Callable[..., Floats], operands: NDArray[np.intp], values: Floats) -> Floats:
    return form(*values[operands])


def _folded(
    fold: np.ufunc, operands: NDArray[np.intp], firsts: NDArray[np.intp], values: Floats
) -> Floats:
    folded: Floats = fold.reduceat(values[operands], firsts)
    return folded
