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
    vanishes,
    with_single_quotients,
)
from leishsim.model.formula import Formula
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario

# No name of a user's can start with @.
TIME, PI, RATIO, _SCALE = "@time", "@pi", "@ratio", "@scale"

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
    "sin": "sin",
    "cos": "cos",
    ">=": "geq",
    ">": "gt",
    "and": "and",
    "or": "or",
}


def total_rate(scenario: Scenario, transition: Transition) -> Expression:
    """k f(x/k) at scale k, over amounts, parameters and terms."""
    rate = Apply("*", (transition.source or _SCALE, _per_head(scenario, transition.rate.text)))
    total = _with_scale(with_single_quotients(rate), scenario.scale)
    guarded = with_safe_ratios(scenario, total)
    parts = factors(substitute(total, {name: f.tree for name, f in scenario.terms.items()}))[0]
    if transition.source and any(map(_can_be_undefined, parts)):
        return Apply("each", (transition.source, guarded))
    return guarded


def terms(scenario: Scenario) -> dict[str, Expression]:
    """Those that are exported by name. The others are written out wherever they are used."""
    return {
        name: in_amounts(scenario, formula)
        for name, formula in scenario.terms.items()
        if _stands_alone(scenario, formula.tree)
    }


def in_amounts(scenario: Scenario, formula: Formula) -> Expression:
    """f(x/k) at scale k, for a term or a condition."""
    is_condition = formula not in scenario.terms.values()
    tree = with_single_quotients(_per_head(scenario, formula.text, is_condition=is_condition))
    return with_safe_ratios(scenario, _with_scale(tree, scenario.scale))


def _per_head(scenario: Scenario, text: str, *, is_condition: bool = False) -> Expression:
    model = scenario.model
    tree = (Formula.parse_condition if is_condition else Formula.parse)(text).tree
    amounts: dict[str, Expression] = {**{name: name for name in model.compartments}, **model.totals}
    meanings: dict[str, Expression] = {n: Apply("/", (x, _SCALE)) for n, x in amounts.items()}
    for name in names_in(tree).difference(amounts, scenario.parameters):
        if name not in scenario.terms:
            meanings[name] = PI if name == "pi" else TIME
        elif not _stands_alone(scenario, scenario.terms[name].tree):
            meanings[name] = _per_head(scenario, scenario.terms[name].text)
    return substitute(tree, meanings)


def _stands_alone(scenario: Scenario, term: Expression) -> bool:
    """A term such as beta / N is infinite at N = 0, until a rate multiplies it by a count."""
    whole = scenario.expanded(term)
    return all(
        vanishes(whole, names_in(divisor).intersection(scenario.compartments))
        for divisor in factors(whole)[1]
        if _can_be_zero(scenario, divisor)
    )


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
    symbols = {TIME: _TIME_SYMBOL, PI: "<pi/>"}
    values = {name: symbols.get(name) or f"<ci>{ids[name]}</ci>" for name in names_in(expression)}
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
    changed = {name for campaign in scenario.schedule for name in campaign.settings}
    written_out = scenario.inlined(divisor)
    is_fixed = names_in(written_out) <= scenario.inputs.keys() - changed - {scenario.time_name}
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
