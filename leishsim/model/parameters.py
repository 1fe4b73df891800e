"""Parameters may be formulas of other parameters. This works out what each stands for."""

import graphlib
import math
from collections.abc import Collection, Mapping

from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, located
from leishsim.model.expression import Apply, Expression, substitute
from leishsim.model.formula import Formula, check_size, require_name

FITTED = "fitted; 95 % interval"  # in the note on a parameter that `fit` estimated


def definitions(
    formulas: Mapping[str, Formula], multipliers: Mapping[str, str] | None = None
) -> dict[str, Expression]:
    """Each derived parameter, written in terms of those that are plain numbers.

    A parameter in `multipliers` is derived too: it is itself times the name given there.
    """
    for name, formula in formulas.items():
        for used in sorted(formula.names):
            require_name(used, formulas, _("parameter"), f"parameters.{name}")
    derived: dict[str, Expression] = {}
    for name in in_order_of_use({name: f.names for name, f in formulas.items()}):
        if formulas[name].names:
            derived[name] = substitute(formulas[name].tree, derived)
            with located(key=f"parameters.{name}"):
                check_size(derived[name])
        if multipliers and name in multipliers:
            derived[name] = Apply("*", (derived.get(name, name), multipliers[name]))
    return derived


def in_order_of_use(uses: Mapping[str, Collection[str]]) -> list[str]:
    """Each name after those that it uses."""
    graph = graphlib.TopologicalSorter({name: sorted(used) for name, used in uses.items()})
    try:
        return list(graph.static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(error.args[1])
        cause = _("these are defined in a circle: {circle}.", circle=circle)
        raise InputError(cause, "parameters") from None


def value_of(expression: Expression, parameters: Mapping[str, float], key: str) -> float:
    value = FLOATS.evaluate(expression, parameters)
    if not math.isfinite(value):
        raise InputError(_("it comes to {value}, and must be a finite number.", value=value), key)
    return value
