"""Turns expressions into fast Python functions that follow the rules of `arithmetic`.

The source is written from the trees, with every name replaced by a numbered slot, so no text of
the user's is in it.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from leishsim.model import arithmetic
from leishsim.model.expression import Algebra, Expression, names_in

Compiled = Callable[[Sequence[float], Sequence[float]], list[float]]
Update = Callable[[Sequence[float], Sequence[float], list[float]], None]

# The commonest functions of `arithmetic` are written out, as a call costs more than they do.
_FORMS = {
    "neg": "-{0}",
    "/": "({0} / {1} if {1} else {0} * inf) if {0} else 0.0",
    "each": "{1} if {0} else 0.0",
    "checked": "{0} if {0} >= 0.0 else not_negative({0})",
    "^": "power({0}, {1})",
    **{name: name + "({0})" for name in ("exp", "log", "sqrt")},
}
_FOLDED_FORMS = {
    "min": "{0} if {0} <= {1} or {0} != {0} else {1}",
    "max": "{0} if {0} >= {1} or {0} != {0} else {1}",
}
_INFIX = ("+", "*", ">=", ">", "and", "or")
_CALLED = ("not_negative", "power", "exp", "log", "sqrt")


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
            **{sign: partial(self._joined, sign) for sign in _INFIX},
        }
        self.results = [Algebra(repr, operators).evaluate(tree, slots) for tree in trees]

    def function(self, arguments: str, *last_lines: str) -> Any:
        lines = [*(f"{name} = {code}" for code, name in self._locals.items()), *last_lines]
        source = "\n    ".join([f"def compiled({arguments}):", *lines])
        namespace = {"inf": math.inf, **{name: getattr(arithmetic, name) for name in _CALLED}}
        exec(compile(source, "<leishsim rates>", "exec"), namespace)
        return namespace["compiled"]

    def _filled(self, form: str, *operands: str) -> str:
        return self._named(form.format(*operands))

    def _joined(self, sign: str, *operands: str) -> str:
        return self._named(f" {sign} ".join(operands))

    def _named(self, code: str) -> str:
        return self._locals.setdefault(code, f"v{len(self._locals)}")
