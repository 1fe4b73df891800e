"""Writes a tree as a formula that a person can read, and that reads back as the same tree."""

from leishsim.model.expression import Apply, Expression
from leishsim.model.formula import Formula

_BINDING = {"or": 0, "and": 1, ">=": 2, ">": 2, "+": 3, "*": 4, "/": 4, "neg": 5, "^": 6}
_ATOM = 7


def formula_of(tree: Expression) -> Formula:
    is_condition = isinstance(tree, Apply) and _BINDING.get(tree.operator, _ATOM) < _BINDING["+"]
    return (Formula.parse_condition if is_condition else Formula.parse)(_text(tree, 0))


def _text(tree: Expression, least: int) -> str:
    """In brackets if its operator binds more loosely than `least`."""
    if not isinstance(tree, Apply):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    operator, (first, *rest) = tree.operator, tree.operands
    if operator not in _BINDING:
        return f"{operator}({', '.join(_text(part, 0) for part in tree.operands)})"
    binding = _BINDING[operator]
    if operator == "neg":
        text = f"-{_text(first, binding)}"
    else:
        text = _text(first, binding + (operator == "^"))
        for part in rest:
            if operator == "+" and isinstance(part, Apply) and part.operator == "neg":
                text += f" - {_text(part.operands[0], binding + 1)}"
            else:
                text += f" {operator} {_text(part, binding + 1)}"
    return f"({text})" if binding < least else text
