"""Writes SBML from a few lines of text, and runs SBML in libRoadRunner.

size pond = 2                a compartment. Without one, there is `place`, of size 1
S := 9, pond, amount         a species and its concentration; also `boundary` or `constant`
beta = 0.3                   a parameter
rule N = S + I               also `rate`, `start` (an initial assignment) and `function`
S + I -> 2 I: k * S; k = 1   a reaction and its local parameters. `<->` is reversible
at time > 4: S = 0; I = 1    an event. Options follow its trigger: `| delay 2 | priority 1`
"""

import re

import libsbml
import numpy as np
import roadrunner


def sbml(lines, level=(3, 2)):
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    model.setId("model")
    if "size " not in lines:
        lines = f"size place = 1\n{lines}"
    for line in filter(None, map(str.strip, lines.splitlines())):
        pattern, add = next(kind for kind in _KINDS.items() if re.fullmatch(kind[0], line))
        add(model, *re.fullmatch(pattern, line).groups())
    return libsbml.writeSBMLToString(document)


def _math(text):
    tree = libsbml.parseL3Formula(text)
    assert tree is not None, text
    return tree


def _set(element, **attributes):
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)
    return element


def _species(model, name, details):
    value, *words = details.split(", ")
    place = next(filter(model.getCompartment, words), model.getCompartment(0).getId())
    species = _set(model.createSpecies(), Id=name, Compartment=place, Constant="constant" in words)
    _set(species, BoundaryCondition="boundary" in words, HasOnlySubstanceUnits="amount" in words)
    (species.setInitialAmount if "amount" in words else species.setInitialConcentration)(
        float(value)
    )


def _variable(model, name):
    if model.getElementBySId(name) is None:
        _set(model.createParameter(), Id=name, Constant=False)
    return name


def _reaction(model, reactants, arrow, products, law):
    name = f"r{model.getNumReactions() + 1}"
    reaction = _set(model.createReaction(), Id=name, Reversible=arrow == "<->", Fast=False)
    for side, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
        for number, species in re.findall(r"(?:([\d.]+) )?(\w+)", side):
            _set(create(), Species=species, Stoichiometry=float(number or 1), Constant=True)
    formula, *own = law.split("; ")
    kinetic_law = _set(reaction.createKineticLaw(), Math=_math(formula))
    create = (
        kinetic_law.createLocalParameter if model.getLevel() == 3 else kinetic_law.createParameter
    )
    for name, value in (each.split(" = ") for each in own):
        _set(create(), Id=name, Value=float(value))


def _event(model, head, assignments):
    trigger, *words = head.split(" | ")
    options = dict((*word.split(" ", 1), "")[:2] for word in words)
    event = _set(model.createEvent(), Id=f"e{model.getNumEvents()}")
    event.setUseValuesFromTriggerTime("late" not in options)
    _set(
        event.createTrigger(),
        Math=_math(trigger),
        Persistent=True,
        InitialValue="start" not in options,
    )
    for option in options.keys() & {"delay", "priority"}:
        getattr(event, f"create{option.title()}")().setMath(_math(options[option]))
    for name, value in (each.split(" = ") for each in assignments.split("; ")):
        _set(event.createEventAssignment(), Variable=name, Math=_math(value))


_KINDS = {
    r"size (\w+) = (.*)": lambda model, name, size: _set(
        model.createCompartment(), Id=name, Size=float(size), SpatialDimensions=3, Constant=False
    ),
    r"rule (\w+) = (.*)": lambda model, name, text: _set(
        model.createAssignmentRule(), Variable=_variable(model, name), Math=_math(text)
    ),
    r"rate (\w+) = (.*)": lambda model, name, text: _set(
        model.createRateRule(), Variable=name, Math=_math(text)
    ),
    r"start (\w+) = (.*)": lambda model, name, text: _set(
        model.createInitialAssignment(), Symbol=_variable(model, name), Math=_math(text)
    ),
    r"function (\w+) = (.*)": lambda model, name, text: _set(
        model.createFunctionDefinition(), Id=name, Math=_math(text)
    ),
    r"0 = (.*)": lambda model, text: model.createAlgebraicRule().setMath(_math(text)),
    r"at (.*?): (.*)": _event,
    r"(\w+) := (.*)": _species,
    r"(\w+) = (.*)": lambda model, name, value: _set(
        model.createParameter(), Id=name, Value=float(value), Constant=False
    ),
    r"(.*?)(<?->)(.*?): (.*)": _reaction,
}


def amounts_in_roadrunner(text, names, times):
    """Just after each time, since SBML does not say which side of an event is recorded."""
    runner = roadrunner.RoadRunner(text)
    runner.timeCourseSelections = list(names)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    return np.array(runner.simulate(times=[0, *(np.array(times) + 1e-9)]))[1:]
