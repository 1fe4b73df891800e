"""A scenario as the fewest and simplest reactions, which is how the peers run it fastest."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

import leishsim as ls
from leishsim.model.expression import Algebra
from leishsim.ode.algebra import SYMBOLS

# In neither `village` nor `field-town` does a population pass the size at which births stop.
_UNFLOORED = Algebra(SYMBOLS.number, {**SYMBOLS.operators, "max": lambda _zero, births: births})


@dataclass(frozen=True)
class Reaction:
    """`formula` is the total rate. Under mass action it is `constant` times the `reactants`."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    formula: str
    constant: float | None = None


def reactions_of(scenario: ls.Scenario) -> list[Reaction]:
    return [each for ends, total in total_rates(scenario).items() for each in _split(*ends, total)]


def total_rates(scenario: ls.Scenario) -> dict[tuple[str | None, str | None], Any]:
    """By source and target. Null events are dropped, and those with one effect are added."""
    per_head = {name: sympy.Symbol(name) / scenario.scale for name in scenario.compartments}
    values = {**{name: sympy.Float(x) for name, x in scenario.inputs.items()}, **per_head}
    totals: dict[tuple[str | None, str | None], Any] = defaultdict(int)
    for change, rate in zip(scenario.model.transitions, scenario.rates, strict=True):
        if change.source != change.target:
            totals[change.source, change.target] += scenario.scale * _UNFLOORED.evaluate(
                rate, values
            )
    return totals


def as_sbml(scenario: ls.Scenario) -> str:
    """Of `reactions_of`, with the constants named so that mass action is recognised.

    `ls.to_sbml` guards each division with a condition, which would slow the peers.
    """
    import libsbml

    document = libsbml.SBMLDocument(2, 4)  # at this level, every other attribute has a default
    model = document.createModel("benchmark")
    unit = model.createUnitDefinition()
    unit.setId("substance")
    unit.createUnit().setKind(libsbml.UNIT_KIND_ITEM)
    place = model.createCompartment()
    place.setId("place")
    place.setSize(1)
    for name, count in scenario.initial_counts.items():
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("place")
        species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for number, reaction in enumerate(reactions_of(scenario)):
        written, rate = model.createReaction(), reaction.formula
        written.setId(f"reaction{number}")
        written.setReversible(False)
        if reaction.constant is not None:
            constant = model.createParameter()
            constant.setId(f"k{number}")
            constant.setValue(reaction.constant)
            rate = " * ".join([f"k{number}", *reaction.reactants])
        source, target = (
            set(reaction.reactants[:1]),
            set(reaction.products) - set(reaction.reactants[1:]),
        )
        causes = set(re.findall(r"\w+", rate)).intersection(scenario.compartments) - source - target
        for create, names in (
            (written.createReactant, source),
            (written.createProduct, target),
            (written.createModifier, causes),
        ):
            for name in sorted(names):
                create().setSpecies(name)
        written.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
    return str(libsbml.writeSBMLToString(document))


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
            return [Reaction((source,), gained, _written(total))]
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
        below = [x.base for x in formula.args if x.is_Pow and x.exp == -1]
        above = [x for x in formula.args if not (x.is_Pow and x.exp == -1)]
        return " / ".join([" * ".join(map(_written, above)), *map(_written, below)])
    return (
        np.format_float_positional(float(formula), trim="0") if formula.is_number else str(formula)
    )
