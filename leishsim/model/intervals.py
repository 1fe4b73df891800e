"""Bounds on an expression over a window of time, by interval arithmetic on its tree.

The exact engines draw candidate events at the bound, and keep each with the probability that the
true rate gives (Lewis and Shedler's thinning). So a loose bound costs time, and never accuracy.
"""

from collections.abc import Sequence
from functools import reduce

from leishsim.model.expression import Apply, Expression, factors, names_in, product_of, sum_of

Interval = tuple[Expression, Expression]


def upper_bound(expression: Expression, time: str, window: Interval) -> Expression:
    """Never below the expression or 0 while `time` is in the `window`. NaN if it has no bound."""

    def interval(tree: Expression) -> Interval:
        if time not in names_in(tree):
            return tree, tree
        if not isinstance(tree, Apply):
            return window
        if tree.operator not in ("*", "/"):
            return _applied(tree.operator, [interval(part) for part in tree.operands])
        # The factors without time come last, as one, so that the others' bounds are constants.
        (above, fixed_above), (below, fixed_below) = (
            ([f for f in side if time in names_in(f)], [f for f in side if time not in names_in(f)])
            for side in factors(tree)
        )
        fixed = product_of(fixed_above, fixed_below)
        parts = [*map(interval, above), *(_reciprocal(interval(f)) for f in below), (fixed, fixed)]
        return reduce(lambda first, second: _corners("*", first, second), parts)

    return Apply("max", (Apply("*", (interval(expression)[1], 1 + 1e-12)), 0.0))


def _applied(operator: str, operands: Sequence[Interval]) -> Interval:
    lows, highs = zip(*operands, strict=True)
    low, high = operands[0]
    if operator == "neg":
        return Apply("neg", (high,)), Apply("neg", (low,))
    if operator == "^":  # an even power turns at 0
        nearest_zero = Apply("min", (Apply("max", (low, 0.0)), high))
        return _corners("^", (low, nearest_zero, high), operands[1])
    if operator in ("sin", "cos"):  # whose slope is at most 1
        radius = product_of([0.5, sum_of([high, Apply("neg", (low,))])])
        middle = Apply(operator, (product_of([0.5, sum_of([low, high])]),))
        return (
            Apply("max", (sum_of([middle, Apply("neg", (radius,))]), -1.0)),
            Apply("min", (sum_of([middle, radius]), 1.0)),
        )
    if operator in ("log", "sqrt"):
        lows = (Apply("max", (low, 0.0)),)
    return Apply(operator, lows), Apply(operator, highs)  # it rises with each operand


def _corners(operator: str, first: Sequence[Expression], second: Interval) -> Interval:
    corners = tuple(dict.fromkeys(Apply(operator, (a, b)) for a in first for b in second))
    return Apply("min", corners), Apply("max", corners)


def _reciprocal(interval: Interval) -> Interval:
    low, high = interval
    distance_from_zero = Apply("max", (low, Apply("neg", (high,)), 0.0))
    nan_across_zero = product_of([0.0, Apply("/", (1.0, distance_from_zero))])
    inverse_low, inverse_high = (
        Apply("+", (Apply("/", (1.0, x)), Apply("max", (nan_across_zero, 0.0))))
        for x in (high, low)
    )
    return inverse_low, inverse_high
