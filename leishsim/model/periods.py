"""Whether a scenario's rates repeat in time, and after how long."""

import math
from collections.abc import Iterator

from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import AssumptionError
from leishsim.model.expression import Apply, Expression, factors, names_in
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import MONTHS, multipliers_in
from leishsim.model.units import duration

_MOST_CYCLES = 12  # of the fastest rate in one period, which is as many as the theory resolves


def period_of(scenario: Scenario) -> float:
    """The time after which every rate repeats. The theory cuts it into twelve "months"."""
    if scenario.input_tables:
        cause = _(
            "A table of inputs need not repeat, and `[inputs]` has one for '{name}'.",
            name=next(iter(scenario.input_tables)),
        )
        raise AssumptionError(cause)
    cycles = [length for rate in scenario.rates for length in _cycles_in(rate, scenario)]
    if scenario.seasons or not cycles:
        candidates = [duration("1 year", scenario.model.time_unit)]
    else:
        candidates = [max(cycles) * multiple for multiple in range(1, _MOST_CYCLES + 1)]
    for period in candidates:
        counts = [period / length for length in cycles]
        if all(math.isclose(n, round(n), rel_tol=1e-7) and n < _MOST_CYCLES + 0.5 for n in counts):
            return period
    raise AssumptionError(
        _(
            "The rates have no short common period. Their cycles last {lengths}, and a year of "
            "[seasons] has 365.25 days.",
            lengths=", ".join(f"{length:.7g}" for length in dict.fromkeys(cycles)),
        )
    )


def monthly_inputs(scenario: Scenario) -> list[list[float]]:
    """The values of the scenario's inputs in each month, before any campaign."""
    return [
        list((scenario.inputs | multipliers_in(scenario.seasons, month)).values())
        for month in range(MONTHS)
    ]


def _cycles_in(expression: Expression, scenario: Scenario) -> Iterator[float]:
    time = scenario.time_name
    if time is None or time not in names_in(expression):
        return
    if not isinstance(expression, Apply):
        raise AssumptionError(_("The rates change with time, and not only through sin and cos."))
    angle = expression.operands[0]
    is_wave = expression.operator in ("sin", "cos") and names_in(angle) <= {
        time,
        *scenario.parameters,
    }
    if is_wave and _is_linear(angle, time):
        start, later = (FLOATS.evaluate(angle, scenario.inputs | {time: t}) for t in (0.0, 1e6))
        yield from [2e6 * math.pi / abs(later - start)] if later != start else ()
    else:
        for part in expression.operands:
            yield from _cycles_in(part, scenario)


def _is_linear(expression: Expression, time: str) -> bool:
    if expression == time or time not in names_in(expression):
        return True
    if isinstance(expression, Apply) and expression.operator == "+":
        return all(_is_linear(term, time) for term in expression.operands)
    above, below = ([f for f in side if time in names_in(f)] for side in factors(expression))
    return not below and len(above) == 1 and above != [expression] and _is_linear(above[0], time)
