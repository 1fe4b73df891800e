"""A scenario as the fewest and simplest reactions, which is how the peers run it fastest."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import sympy
import tomli_w

import leishsim as ls
from leishsim.model.expression import Algebra
from leishsim.ode.algebra import SYMBOLS

# The village's sandflies never come near the number at which max(0, births) takes effect.
_UNFLOORED = Algebra(SYMBOLS.number, {**SYMBOLS.operators, "max": lambda _zero, births: births})


@dataclass(frozen=True)
class Reaction:
    """`formula` is the total rate. Under mass action it is `constant` times the `reactants`."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    formula: str
    constant: float | None = None


def reactions_of(scenario: ls.Scenario) -> list[Reaction]:
    """Those that change no count are dropped, and those with one effect are added together."""
    per_head = {name: sympy.Symbol(name) / scenario.scale for name in scenario.compartments}
    values = {**{name: sympy.Float(x) for name, x in scenario.inputs.items()}, **per_head}
    totals: dict[tuple[str | None, str | None], Any] = defaultdict(int)
    for change, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        if change.source != change.target:
            totals[change.source, change.target] += scenario.scale * _UNFLOORED.evaluate(
                rate, values
            )
    return [each for ends, total in totals.items() for each in _split(*ends, total)]


def as_sbml(scenario: ls.Scenario) -> str:
    """The export of `reactions_of`, with the constants named so that mass action is recognised."""
    transitions, constants = [], {}
    for number, reaction in enumerate(reactions_of(scenario)):
        source, target = (
            next(iter(side), None) for side in (reaction.reactants, reaction.products)
        )
        rate = reaction.formula
        if reaction.constant is not None:
            constants[f"k{number}"] = reaction.constant
            rate = " * ".join([f"k{number}", *reaction.reactants[1:]])
        ends = {key: name for key, name in (("from", source), ("to", target)) if name}
        transitions.append({**ends, "rate": rate})
    document = {
        "time_unit": scenario.model.time_unit,
        "until": scenario.until,
        "populations": dict(scenario.model.populations),
        "parameters": constants,
        "initial": dict(scenario.initial_counts),
        "transitions": transitions,
    }
    with TemporaryDirectory() as folder:
        path = Path(folder, "reduced.toml")
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        return ls.to_sbml(ls.load(path))


def _split(source: str | None, target: str | None, total: Any) -> list[Reaction]:
    gained = (target,) if target else ()
    if source is None:
        return [Reaction((), gained, _written(total))]
    reactions = []
    for term in sympy.Add.make_args(sympy.expand(total)):
        constant, counts = term.as_coeff_Mul()
        causes = tuple(sorted(map(str, counts.free_symbols - {sympy.Symbol(source)})))
        reactants = (source, *causes)
        if counts != math.prod(map(sympy.Symbol, reactants)):
            raise ValueError(f"{term} is not mass action")
        reactions.append(Reaction(reactants, (*gained, *causes), _written(term), float(constant)))
    return reactions


def _written(formula: Any) -> str:
    """In the arithmetic that every peer reads: no exponent and no leading minus sign."""
    if formula.is_Add:
        terms = sorted(formula.args, key=lambda term: term.could_extract_minus_sign())
        signed = (
            f"- {_written(-x)}" if x.could_extract_minus_sign() else f"+ {_written(x)}"
            for x in terms
        )
        return f"({' '.join(signed).removeprefix('+ ')})"
    if formula.is_Mul:
        return " * ".join(map(_written, formula.args))
    return (
        np.format_float_positional(float(formula), trim="0") if formula.is_number else str(formula)
    )
