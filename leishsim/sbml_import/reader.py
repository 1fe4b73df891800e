"""Reads an SBML file into a `System`: plain formulas, with every species as an amount."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from pydantic import ValidationError

from leishsim.files.sbml import NAMESPACE, Annotation
from leishsim.messages import _
from leishsim.messages.sbml import Guess, Refusal
from leishsim.model.errors import InputError, LimitError, located, require_extra
from leishsim.model.expression import Expression, product_of
from leishsim.model.formula import NAME
from leishsim.model.model import COLUMN_NAMES
from leishsim.model.terms import TIME_NAMES
from leishsim.model.units import DAYS_IN
from leishsim.sbml_import.algebra import tidy
from leishsim.sbml_import.mathml import MathReader

MAX_NESTING = 200  # libSBML reads a file recursively
_MISSING_FLAG = re.compile("required attribute '(fast|reversible|constant)' is missing")
_SETTINGS = ("until", "every", "scale")


@dataclass(frozen=True, kw_only=True)
class Reaction:
    """`changes` gives the net change in each count, with the reactants first."""

    id: str
    name: str
    changes: dict[str, float]
    law: Expression
    reversible: bool

    @property
    def key(self) -> str:
        return _("reaction '{name}'", name=self.name)


@dataclass(frozen=True, kw_only=True)
class Event:
    name: str
    trigger: Expression
    may_fire_at_start: bool
    is_persistent: bool
    uses_trigger_values: bool
    delay: Expression
    priority: Expression | None
    assignments: dict[str, Expression]

    @property
    def key(self) -> str:
        return _("event '{name}'", name=self.name)


@dataclass(kw_only=True)
class System:
    """`initial` has every name but those that `rules` define. `slopes` holds the rate rules.

    `places` gives the SBML compartment of each count. `own` is what leishsim's export added.
    """

    name: str
    time: str
    time_unit: str | None
    own: Annotation | None
    places: dict[str, str] = field(default_factory=dict)
    initial: dict[str, Expression] = field(default_factory=dict)
    rules: dict[str, Expression] = field(default_factory=dict)
    slopes: dict[str, Expression] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def unused_name(self, wanted: str) -> str:
        taken = wanted in self.initial or wanted in self.rules
        return self.unused_name(f"{wanted}_") if taken else wanted


def read_system(text: str) -> System:
    libsbml = require_extra("libsbml", "sbml", _("Import from SBML"))
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL)  # it is already decoded
    own = _inspect(text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    _check(libsbml, document)
    return _Reader(libsbml, document.getModel(), own).read()


def _inspect(text: str) -> Annotation | None:
    """Refuses what is not safe to hand to libSBML, and finds the annotation of our own export."""
    parser = expat.ParserCreate(namespace_separator=" ")
    open_tags: list[str] = []
    found: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not open_tags and not tag.endswith(" sbml"):
            raise InputError(_("it is XML, but not SBML."))
        open_tags.append(tag)
        if len(open_tags) > MAX_NESTING:
            raise LimitError(_("its elements are nested too deeply."))
        if tag == f"{NAMESPACE} scenario":
            found.append(attributes.get("json", ""))

    def refuse_entity(*_details: object) -> None:
        raise InputError(Refusal.feature(feature=_("a file that declares XML entities")))

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _tag: open_tags.pop()
    parser.StartDoctypeDeclHandler = refuse_entity
    try:
        parser.Parse(text, True)
        return Annotation.model_validate(json.loads(found[0])) if found else None
    except expat.ExpatError as error:
        raise InputError(_("it is not an SBML file in plain XML: {error}.", error=error)) from None
    except (ValidationError, json.JSONDecodeError):
        raise InputError(_("leishsim's annotation in it is damaged. Delete that.")) from None


def _check(libsbml: Any, document: Any) -> None:
    spaces = document.getNamespaces()
    for at in range(spaces.getLength() if document.getLevel() > 2 else 0):
        package = re.search(r"/level3/version\d+/(\w+)/version", spaces.getURI(at))
        if package and package[1] not in ("layout", "render", "groups"):
            plugin = document.getModel() and document.getModel().getPlugin(package[1])
            is_idle = package[1] == "comp" and plugin and not plugin.getNumSubmodels()
            if not is_idle:
                feature = _("the SBML package '{name}'", name=package[1])
                raise InputError(Refusal.feature(feature=feature))
    for problem in map(document.getError, range(document.getNumErrors())):
        is_about_text = problem.getErrorId() // 100 in (104, 108)  # annotations and notes
        is_harmless = is_about_text or _MISSING_FLAG.search(problem.getMessage())
        if problem.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not is_harmless:
            detail = problem.getMessage().strip().splitlines()[-1].strip()
            if detail.startswith("Reference:"):
                detail = problem.getShortMessage()
            cause = _("it is not valid SBML: {error}", error=detail)
            raise InputError(cause, _("line {line}", line=problem.getLine()))
    if document.getModel() is None:
        raise InputError(_("it holds no model."))


class _Reader:
    def __init__(self, libsbml: Any, model: Any, own: Annotation | None) -> None:
        self.libsbml, self.model, self.own = libsbml, model, own
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.variables = [
            *model.getListOfCompartments(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
        ]
        self._refuse_features()
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assigned = {rule.getVariable() for rule in rules if rule.isAssignment()}
        self.integrated = {rule.getVariable() for rule in rules if rule.isRate()}
        self.started = {x.getSymbol() for x in model.getListOfInitialAssignments() if x.isSetMath()}
        self.jumping = {
            change.getVariable()
            for event in model.getListOfEvents()
            for change in event.getListOfEventAssignments()
        }
        self._check_ids([rule.getVariable() for rule in rules])
        self.names = self._names()
        time = next(name for name in TIME_NAMES if name not in self.names.values())
        self.math = MathReader(
            libsbml, model, time, math.pi if "pi" in self.names.values() else "pi"
        )
        self.system = System(
            name=model.getName() or model.getId(), time=time, time_unit=self._time_unit(), own=own
        )
        self.meanings: dict[str, Expression] = dict(self.names)
        for place in model.getListOfCompartments():
            if place.getId() not in self.targets and self._given(place) == 1:
                self.meanings[place.getId()] = 1.0  # or it would be a factor of every rate
        for name in self.species:
            self.meanings[name] = product_of([self.names[name]], self._size(name))

    @property
    def targets(self) -> set[str]:
        return self.assigned | self.integrated | self.started | self.jumping

    def _refuse_features(self) -> None:
        model = self.model
        features = {
            _("an algebraic rule"): any(rule.isAlgebraic() for rule in model.getListOfRules()),
            _("a conversion factor"): any(
                each.isSetConversionFactor() for each in (model, *self.species.values())
            ),
        }
        for reaction in model.getListOfReactions():
            name = reaction.getId()
            features[_("the fast reaction '{name}'", name=name)] = reaction.getFast()
            law = reaction.getKineticLaw()
            lacks_law = law is None or not law.isSetMath()
            features[_("reaction '{name}', which has no kinetic law", name=name)] = lacks_law
        for feature in filter(features.__getitem__, features):
            raise InputError(Refusal.feature(feature=feature))

    def _check_ids(self, ruled: list[str]) -> None:
        ids = [each.getId() for each in (*self.variables, *self.model.getListOfReactions())]
        started = [each.getSymbol() for each in self.model.getListOfInitialAssignments()]
        repeated = [n for x in (ids, ruled, started) for n, uses in Counter(x).items() if uses > 1]
        for name in (*repeated, *self.assigned & (self.started | self.jumping)):
            raise InputError(Refusal.twice(name=name))
        references = {each.getId() for each in self._references()}
        for name in sorted(self.targets.difference(each.getId() for each in self.variables)):
            if name in references:
                feature = _("the stoichiometry '{name}', which is a formula", name=name)
                raise InputError(Refusal.feature(feature=feature))
            raise InputError(Refusal.undefined(name=name))
        for place in (each.getCompartment() for each in self.species.values()):
            if self.model.getCompartment(place) is None:
                raise InputError(Refusal.undefined(name=place))

    def _references(self) -> Iterator[Any]:
        for reaction in self.model.getListOfReactions():
            yield from (*reaction.getListOfReactants(), *reaction.getListOfProducts())

    def _names(self) -> dict[str, str]:
        """Each id stays, unless leishsim reserves it. Our own export kept the names beside them."""
        everything = (*self.variables, *self.model.getListOfReactions())
        names = {each.getId(): each.getId() for each in everything}
        for each in self.variables if self.own else ():
            if re.fullmatch(NAME, each.getName()) and each.getName() not in names.values():
                names[each.getId()] = each.getName()
        times = {"t"} if set(TIME_NAMES) <= set(names.values()) else set()
        for key, name in names.items():
            is_count = key in self.species or key in self.integrated
            reserved = {"and", "or", *times, *(COLUMN_NAMES if is_count else _SETTINGS)}
            while name in reserved or (name != names[key] and name in names.values()):
                name += "_"
            names[key] = name
        return names

    def _time_unit(self) -> str | None:
        definition = self.model.getUnitDefinition(self.model.getTimeUnits() or "time")
        units = list(definition.getListOfUnits()) if definition else []
        if len(units) != 1 or not units[0].isSecond() or units[0].getExponent() != 1:
            return None
        days = units[0].getMultiplier() * 10.0 ** units[0].getScale() / 86_400
        return next((n for n, x in DAYS_IN.items() if math.isclose(days, x, rel_tol=0.02)), None)

    def _size(self, name: str) -> list[Expression]:
        """What turns the value of an id in a formula into an amount."""
        species = self.species.get(name)
        if species is None or species.getHasOnlySubstanceUnits() or name in self.assigned:
            return []
        place = self.model.getCompartment(species.getCompartment())
        size = self.meanings[place.getId()]
        return [] if size == 1 or place.getSpatialDimensionsAsDouble() == 0 else [size]

    def _given(self, element: Any) -> Expression:
        """NaN if the file gives no value."""
        if element.getId() in self.species:
            if element.isSetInitialConcentration():
                size = self.meanings[element.getCompartment()]
                return product_of([element.getInitialConcentration(), size])
            return element.getInitialAmount() if element.isSetInitialAmount() else math.nan
        if isinstance(element, self.libsbml.Compartment):
            return element.getSize() if element.isSetSize() else 1.0
        return element.getValue() if element.isSetValue() else math.nan

    def _formula(
        self, element: Any, meanings: Mapping[str, Expression], *by: Expression
    ) -> Expression:
        """Multiplied `by` some factors, and with the sizes of compartments cancelled."""
        sizes = [self.names[place.getId()] for place in self.model.getListOfCompartments()]
        return tidy(product_of([self.math.read(element.getMath(), meanings), *by]), sizes)

    def _value(self, element: Any, target: str) -> Expression:
        """The formula that an element gives to `target`, as an amount."""
        with located(key=_("the formula for '{name}'", name=target)):
            return self._formula(element, self.meanings, *self._size(target))

    def read(self) -> System:
        model, system, names = self.model, self.system, self.names
        for element in self.variables:
            key = element.getId()
            if key not in self.assigned and self.meanings[key] != 1:
                system.initial[names[key]] = self._given(element)
            if element.getName() not in ("", names[key]):
                system.labels[names[key]] = element.getName()
            if key in self.integrated or (self._is_floating(key) and key not in self.assigned):
                system.places[names[key]] = element.getCompartment() if key in self.species else ""
        for each in model.getListOfInitialAssignments():
            if each.isSetMath():
                system.initial[names[each.getSymbol()]] = self._value(each, each.getSymbol())
        for rule in (rule for rule in model.getListOfRules() if rule.isSetMath()):
            target = rule.getVariable()
            (system.slopes if rule.isRate() else system.rules)[names[target]] = self._value(
                rule, target
            )
        for reaction in model.getListOfReactions():
            system.rules[names[reaction.getId()]] = 0.0  # reserves the name
        system.reactions = [self._reaction(each) for each in model.getListOfReactions()]
        system.rules |= {names[each.id]: each.law for each in system.reactions}
        events = enumerate(model.getListOfEvents(), start=1)
        system.events = [event for at, each in events if (event := self._event(each, at))]
        self._check_sizes()
        return system

    def _is_floating(self, name: str) -> bool:
        species = self.species.get(name)
        return bool(species and not (species.getBoundaryCondition() or species.getConstant()))

    def _check_sizes(self) -> None:
        """In a compartment whose size changes, simulators disagree on what stays the same."""
        changing = self.assigned | self.integrated | self.jumping
        sized = [name for name in self.species if self._size(name)]
        for name in sized:
            place = self.species[name].getCompartment()
            is_assigned = name in self.integrated | self.jumping or not self._is_floating(name)
            if place in changing and is_assigned:
                feature = _(
                    "the concentration '{name}' in a compartment whose size is a rule or changes, "
                    "unless only reactions change it",
                    name=name,
                )
                raise InputError(Refusal.feature(feature=feature))
        if counts := [self.names[name] for name in sized if self.names[name] in self.system.places]:
            self.system.notes.append(Guess.amounts(names=", ".join(counts)))
        if others := [name for name, place in self.system.places.items() if not place]:
            self.system.notes.append(Guess.not_species(names=", ".join(others)))

    def _reaction(self, reaction: Any) -> Reaction:
        key, changes = reaction.getId(), defaultdict[str, float](float)
        with located(key=_("reaction '{name}'", name=key)):
            sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
            for sign, each in ((sign, each) for sign, side in sides for each in side):
                name = each.getSpecies()
                if name not in self.species:
                    raise InputError(Refusal.undefined(name=name))
                if self._is_floating(name):
                    if name in self.assigned | self.integrated:
                        raise InputError(Refusal.twice(name=name))
                    changes[self.names[name]] += sign * self._stoichiometry(each)
            law = reaction.getKineticLaw()
            return Reaction(
                id=key,
                name=(self.own and reaction.getName()) or key,
                changes=dict(changes),
                law=self._formula(law, {**self.meanings, **self._locals(key, law)}),
                reversible=reaction.getReversible(),
            )

    def _stoichiometry(self, reference: Any) -> float:
        value = reference.getStoichiometry() / reference.getDenominator()
        if reference.isSetStoichiometryMath():
            value = self.math.read(reference.getStoichiometryMath().getMath(), self.meanings)
        if not isinstance(value, float) or not math.isfinite(value):
            feature = _(
                "the stoichiometry of '{name}', which is not a number", name=reference.getSpecies()
            )
            raise InputError(Refusal.feature(feature=feature))
        return value

    def _locals(self, reaction: str, law: Any) -> Mapping[str, Expression]:
        """A local parameter keeps its id, unless something else has it too."""
        laws = (each.getKineticLaw() for each in self.model.getListOfReactions())
        uses = Counter(
            p.getId() for x in laws for p in map(x.getParameter, range(x.getNumParameters()))
        )
        found = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            name = key = parameter.getId()
            if uses[key] > 1 or key in {*self.names, *TIME_NAMES, *_SETTINGS, "pi", "and", "or"}:
                name = f"{key}_{reaction}"
            found[key] = name = self.system.unused_name(name)
            self.system.initial[name] = parameter.getValue() if parameter.isSetValue() else math.nan
        return found

    def _event(self, event: Any, number: int) -> Event | None:
        name = (
            (self.own and event.getName()) or event.getId() or event.getName() or f"event {number}"
        )

        def formula(element: Any) -> Expression | None:
            is_given = element is not None and element.isSetMath()
            return self.math.read(element.getMath(), self.meanings) if is_given else None

        with located(key=_("event '{name}'", name=name)):
            if (trigger := formula(event.getTrigger())) is None:
                return None
            return Event(
                name=name,
                trigger=trigger,
                may_fire_at_start=not event.getTrigger().getInitialValue(),
                is_persistent=event.getTrigger().getPersistent(),
                uses_trigger_values=event.getUseValuesFromTriggerTime(),
                delay=formula(event.getDelay()) or 0.0,
                priority=formula(event.getPriority()),
                assignments={
                    self.names[each.getVariable()]: self._value(each, each.getVariable())
                    for each in event.getListOfEventAssignments()
                    if each.isSetMath()
                },
            )
