"""Rearranges formulas so that they read well. No value changes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import product
from typing import TypeAlias

from leishsim.model.expression import (
    Apply,
    Expression,
    factors,
    product_of,
    sum_of,
    with_single_quotients,
)
from leishsim.model.formula import check_size

Polynomial: TypeAlias = dict[tuple[Expression, ...], float]
"""The coefficient of each product of factors."""


def apply(operator: str, *operands: Expression) -> Expression:
    return Apply(operator, operands)


def minus(first: Expression, second: Expression) -> Expression:
    return apply("+", first, apply("neg", second))


def addends(tree: Expression) -> list[Expression]:
    match tree:
        case Apply("+", operands):
            return [part for operand in operands for part in addends(operand)]
    return [tree]


def tidy(tree: Expression, positive: Collection[str] = ()) -> Expression:
    """With flat sums and products, no factor 1, no addend 0, and each sign in front.

    Only the names that are `positive` cancel, since x / x is 0 where x is.
    """
    match tree:
        case Apply("+", operands):
            parts = [part for operand in operands for part in addends(tidy(operand, positive))]
            return sum_of([part for part in parts if part != 0])
        case Apply("*" | "/" | "neg"):
            tidied = ([f if f == -1 else tidy(f, positive) for f in x] for x in factors(tree))
            sides = factors(product_of(*tidied))
            if 0 in sides[0]:
                return 0.0
            above, below = ([f for f in side if f not in (1, -1)] for side in sides)
            for shared in (
                f for f in (Counter(above) & Counter(below)).elements() if f in positive
            ):
                above.remove(shared)
                below.remove(shared)
            if (sides[0].count(-1) + sides[1].count(-1)) % 2:
                return apply("neg", product_of(above, below))
            return product_of(above, below)
        case Apply(operator, operands):
            return Apply(operator, tuple(tidy(part, positive) for part in operands))
        case float() if tree < 0:
            return apply("neg", -tree)
    return tree


def divided(tree: Expression, name: str, terms: Mapping[str, Expression]) -> Expression | None:
    """`tree` / `name` with no division, or None if `name` is not a factor of every addend."""
    match tree:
        case str() if tree == name:
            return 1.0
        case str() if tree in terms:
            return divided(terms[tree], name, terms)
        case Apply("+", operands):
            parts = [divided(part, name, terms) for part in operands]
            return None if None in parts else sum_of([p for p in parts if p is not None])
        case Apply("^", (base, float(power))) if base == name and power >= 1:
            return name if power == 2 else apply("^", name, power - 1)
        case Apply("*" | "/" | "neg"):
            above, below = factors(with_single_quotients(tree))
            for at in sorted(range(len(above)), key=lambda at: above[at] != name):
                if (rest := divided(above[at], name, terms)) is not None:
                    return product_of([*above[:at], rest, *above[at + 1 :]], below)
    return None


def polynomial(tree: Expression) -> Polynomial:
    """Multiplied out. Whatever is no sum, product or quotient counts as one factor."""
    found = defaultdict[tuple[Expression, ...], float](float)
    match tree:
        case float():
            found[()] = tree
        case Apply("+", operands):
            for key, value in (item for part in operands for item in polynomial(part).items()):
                found[key] += value
        case Apply("neg", (operand,)):
            return polynomial(apply("*", -1.0, operand))
        case Apply("/", (top, float(bottom))) if bottom:
            return {key: value / bottom for key, value in polynomial(top).items()}
        case Apply("/", (top, bottom)) if top != 1:
            return polynomial(apply("*", top, apply("/", 1.0, bottom)))
        case Apply("*", (first, *rest)):
            sides = (polynomial(first).items(), polynomial(product_of(rest)).items())
            for (left, a), (right, b) in product(*sides):
                found[_product((*left, *right))] += a * b
            check_size(sum_of([1.0] * len(found)))
        case _:
            found[(tree,)] = 1.0
    return {key: value for key, value in found.items() if value}


def _product(parts: tuple[Expression, ...]) -> tuple[Expression, ...]:
    """In one order, and without a factor that stands beside its reciprocal."""
    kept = list(parts)
    for part in parts:
        if part in kept and (reciprocal := apply("/", 1.0, part)) in kept:
            kept.remove(part)
            kept.remove(reciprocal)
    return tuple(sorted(kept, key=repr))


def expression_of(terms: Polynomial) -> Expression:
    """To 15 digits, so that 1 - 0.7 reads as 0.3."""
    ordered = sorted(terms.items(), key=lambda item: item[1] < 0)
    return tidy(sum_of([product_of([float(f"{value:.15g}"), *key]) for key, value in ordered]))
