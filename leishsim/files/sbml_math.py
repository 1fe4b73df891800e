"""A scenario's formulas as MathML, in amounts, and with leishsim's rules for empty populations."""

from collections.abc import Callable, Mapping

from leishsim.model.arithmetic import FLOATS
from leishsim.model.expression import (
    Algebra,
    Apply,
    Expression,
    factors,
    names_in,
    product_of,
    substitute,
    with_single_quotients,
)
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario

# No name of a user's can start with @.
TIME, RATIO, _SCALE = "@time", "@ratio", "@scale"

_TIME_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
)
_ELEMENTS = {
    "+": "plus",
    "-": "minus",
    "neg": "minus",
    "*": "times",
    "/": "divide",
    "^": "power",
    "exp": "exp",
    "log": "ln",
    "sqrt": "root",
    "min": "min",
    "max": "max",
    ">=": "geq",
}


def total_rate(scenario: Scenario, transition: Transition) -> Expression:
    """k f(x/k) at scale k, over amounts and parameters."""
    model = scenario.model
    amounts: dict[str, Expression] = {**{name: name for name in model.compartments}, **model.totals}
    per_head = {name: Apply("/", (amount, _SCALE)) for name, amount in amounts.items()}
    rate = Apply("*", (transition.source or _SCALE, substitute(transition.rate.tree, per_head)))
    total = _with_scale(with_single_quotients(rate), scenario.scale)
    guarded = with_safe_ratios(scenario, total)
    if transition.source and any(map(_can_be_undefined, factors(total)[0])):
        return Apply("each", (transition.source, guarded))
    return guarded


def with_safe_ratios(scenario: Scenario, expression: Expression) -> Expression:
    """Make 0/0 zero wherever a divisor is zero, or could become so."""
    if not isinstance(expression, Apply):
        return expression
    operator = expression.operator
    if operator == "/" and _can_be_zero(scenario, expression.operands[1]):
        operator = RATIO
    return Apply(operator, tuple(with_safe_ratios(scenario, part) for part in expression.operands))


def uses_ratio(expression: Expression) -> bool:
    return isinstance(expression, Apply) and (
        expression.operator == RATIO or any(map(uses_ratio, expression.operands))
    )


def mathml(expression: Expression, ids: Mapping[str, str]) -> str:
    """`ids` gives the id of each name, and of the function RATIO if that is used."""
    algebra = Algebra[str](
        _number,
        {
            **{operator: _applying(f"<{element}/>") for operator, element in _ELEMENTS.items()},
            RATIO: _applying(f"<ci>{ids.get(RATIO)}</ci>"),
            "each": _zero_if_zero,
        },
    )
    values = {n: _TIME_SYMBOL if n == TIME else f"<ci>{ids[n]}</ci>" for n in names_in(expression)}
    return _math(algebra.evaluate(expression, values))


def ratio_definition() -> str:
    top, bottom = "<ci>top</ci>", "<ci>bottom</ci>"
    body = _zero_if_zero(top, _applying("<divide/>")(top, bottom))
    return _math(f"<lambda><bvar>{top}</bvar><bvar>{bottom}</bvar>{body}</lambda>")


def _with_scale(expression: Expression, scale: float) -> Expression:
    """Cancel the scale where it can be, so that a hazard times a count stays mass action."""
    if not isinstance(expression, Apply):
        return scale if expression == _SCALE else expression
    if expression.operator not in ("*", "/"):
        return Apply(expression.operator, tuple(_with_scale(x, scale) for x in expression.operands))
    sides = factors(expression)
    power = 0 if scale == 1 else sides[0].count(_SCALE) - sides[1].count(_SCALE)
    above, below = ([_with_scale(x, scale) for x in side if x != _SCALE] for side in sides)
    return product_of([*[scale] * power, *above], [*[scale] * -power, *below])


def _can_be_zero(scenario: Scenario, divisor: Expression) -> bool:
    changed = {name for campaign in scenario.campaigns for name in campaign.settings}
    written_out = scenario.inlined(divisor)
    is_fixed = names_in(written_out) <= scenario.inputs.keys() - changed
    return not is_fixed or FLOATS.evaluate(written_out, scenario.inputs) == 0


def _can_be_undefined(expression: Expression) -> bool:
    return isinstance(expression, Apply) and (
        expression.operator in ("/", "^", "log", "sqrt", "exp")
        or any(map(_can_be_undefined, expression.operands))
    )


def _number(value: float) -> str:
    return f"<cn>{value!r}</cn>"


def _applying(head: str) -> Callable[..., str]:
    return lambda *operands: f"<apply>{head}{''.join(operands)}</apply>"


def _zero_if_zero(tested: str, otherwise: str) -> str:
    is_zero = _applying("<eq/>")(tested, _number(0))
    return (
        f"<piecewise><piece>{_number(0)}{is_zero}</piece>"
        f"<otherwise>{otherwise}</otherwise></piecewise>"
    )


def _math(content: str) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'
