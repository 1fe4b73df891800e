"""libSBML's formulas as expression trees.

A tree may still hold what no scenario can: `piecewise`, conditions as values, and functions such
as `floor`. `Formulas` rewrites or refuses those, once it is known whether they matter.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from leishsim.messages.sbml import Refusal
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, factors, product_of, sum_of
from leishsim.model.formula import check_size
from leishsim.sbml_import.algebra import addends, apply, minus

TRUE, FALSE = apply(">", 1.0, 0.0), apply(">", 0.0, 1.0)


def _exp(x: Expression, sign: float = 1.0) -> Expression:
    return apply("exp", apply("*", sign, x))


def _chain(compare: Callable[[Expression, Expression], Expression]) -> Callable[..., Expression]:
    return lambda *operands: _joined("and", TRUE)(*(compare(*pair) for pair in pairwise(operands)))


def _joined(operator: str, empty: Expression) -> Callable[..., Expression]:
    return lambda *parts: Apply(operator, parts) if len(parts) > 1 else (*parts, empty)[0]


def _piecewise(*operands: Expression) -> Expression:
    """Without a test for a factor that is 0, and with a cap as min or max."""
    match operands:
        case (0, Apply("==", (tested, 0)), value) if all(
            factor in factors(value)[0] for factor in factors(tested)[0]
        ):
            return value
        case (first, Apply(">" | ">=", (high, low)), second) if {first, second} == {high, low}:
            return apply("max" if first == high else "min", first, second)
    return Apply("piecewise", operands)


# By libSBML's name for the type of a node.
_MEANINGS: dict[str, Callable[..., Expression]] = {
    "CONSTANT_TRUE": lambda: TRUE,
    "CONSTANT_FALSE": lambda: FALSE,
    "CONSTANT_E": lambda: apply("exp", 1.0),
    "PLUS": lambda *parts: sum_of([x for part in parts for x in addends(part)]),
    "MINUS": lambda x, y=None: apply("neg", x) if y is None else sum_of(addends(minus(x, y))),
    "TIMES": lambda *parts: product_of(parts),
    "DIVIDE": lambda x, y: apply("/", x, y),
    "POWER": lambda x, y: apply("^", x, y),
    "FUNCTION_POWER": lambda x, y: apply("^", x, y),
    "FUNCTION_ROOT": lambda n, x: apply("sqrt", x) if n == 2 else apply("^", x, apply("/", 1.0, n)),
    "FUNCTION_EXP": lambda x: apply("exp", x),
    "FUNCTION_LN": lambda x: apply("log", x),
    "FUNCTION_LOG": lambda base, x: apply("/", apply("log", x), apply("log", base)),
    "FUNCTION_ABS": lambda x: apply("max", x, apply("neg", x)),
    "FUNCTION_MIN": lambda x, *rest: _joined("min", x)(x, *rest),
    "FUNCTION_MAX": lambda x, *rest: _joined("max", x)(x, *rest),
    "FUNCTION_SIN": lambda x: apply("sin", x),
    "FUNCTION_COS": lambda x: apply("cos", x),
    "FUNCTION_TAN": lambda x: apply("/", apply("sin", x), apply("cos", x)),
    "FUNCTION_SINH": lambda x: apply("/", minus(_exp(x), _exp(x, -1.0)), 2.0),
    "FUNCTION_COSH": lambda x: apply("/", apply("+", _exp(x), _exp(x, -1.0)), 2.0),
    "FUNCTION_TANH": lambda x: minus(1.0, apply("/", 2.0, apply("+", 1.0, _exp(x, 2.0)))),
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_GT": _chain(lambda x, y: apply(">", x, y)),
    "RELATIONAL_GEQ": _chain(lambda x, y: apply(">=", x, y)),
    "RELATIONAL_LT": _chain(lambda x, y: apply(">", y, x)),
    "RELATIONAL_LEQ": _chain(lambda x, y: apply(">=", y, x)),
    "RELATIONAL_EQ": _chain(lambda x, y: apply("==", x, y)),
    "RELATIONAL_NEQ": lambda x, y: apply("not", apply("==", x, y)),
    "LOGICAL_AND": _joined("and", TRUE),
    "LOGICAL_OR": _joined("or", FALSE),
    "LOGICAL_NOT": lambda x: apply("not", x),
    "LOGICAL_IMPLIES": lambda x, y: apply("or", apply("not", x), y),
    "LOGICAL_XOR": lambda x, y: apply("and", apply("or", x, y), apply("not", apply("and", x, y))),
}
_SYMBOLS = {"FUNCTION_DELAY": "delay", "FUNCTION_RATE_OF": "rateOf"}  # whatever a file calls them


class MathReader:
    """`time` and `pi` are what those two symbols become."""

    def __init__(self, libsbml: Any, model: Any, time: str, pi: Expression) -> None:
        self.model = model
        self.kinds = {getattr(libsbml, f"AST_{k}"): k for k in (*_MEANINGS, *_SYMBOLS, "FUNCTION")}
        self.symbols = {libsbml.AST_NAME_TIME: time, libsbml.AST_CONSTANT_PI: pi}
        self.name, self.avogadro = libsbml.AST_NAME, libsbml.AST_NAME_AVOGADRO

    def read(self, node: Any, meanings: Mapping[str, Expression]) -> Expression:
        """`meanings` gives what each id stands for. Function definitions are written out."""
        code, name = node.getType(), node.getName()
        if node.isNumber() or code == self.avogadro:
            value = float(node.getValue())
            if node.isReal() and node.getExponent() and math.isfinite(value):
                return float(f"{value:.15g}")  # the product of its two parts was rounded
            return value
        if code in self.symbols:
            return self.symbols[code]
        if code == self.name:
            if name not in meanings:
                raise InputError(Refusal.undefined(name=name))
            return meanings[name]
        operands = [self.read(node.getChild(at), meanings) for at in range(node.getNumChildren())]
        kind = self.kinds.get(code)
        if kind == "FUNCTION":
            return self._call(name, operands)
        if kind not in _MEANINGS:
            return Apply(_SYMBOLS.get(kind or "", name or "?"), (*operands,) or (math.nan,))
        try:
            return _MEANINGS[kind](*operands)
        except TypeError:
            raise InputError(Refusal.arguments(name=name or kind.lower())) from None

    def _call(self, name: str, operands: list[Expression]) -> Expression:
        function = self.model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise InputError(Refusal.undefined(name=name))
        if function.getNumArguments() != len(operands):
            raise InputError(Refusal.arguments(name=name))
        arguments = {function.getArgument(at).getName(): x for at, x in enumerate(operands)}
        tree = self.read(function.getBody(), arguments)
        check_size(tree)
        return tree
