"""A scenario as SBML Level 3 Version 2."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html import escape
from itertools import count, islice
from typing import Any

from pydantic import BaseModel

from leishsim.files import sbml_math
from leishsim.messages import _, time_unit_name
from leishsim.model.actions import Action, Transfer, actions_of
from leishsim.model.arithmetic import nearest_whole
from leishsim.model.errors import InputError, require_extra
from leishsim.model.expression import Apply, Expression, names_in, substitute, with_single_quotients
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import turns_of_the_table
from leishsim.model.units import DAYS_IN
from leishsim.model.written_out import written_out
from leishsim.version import __version__

_SECONDS_IN_A_DAY = 86_400
MAX_EVENTS = 5_000
NAMESPACE = "urn:leishsim:sbml:1"


class Marks(BaseModel):
    by: tuple[str, ...] = ()
    replaced: bool = False
    culled: bool = False


class Annotation(BaseModel):
    """What SBML cannot say, kept for our own import. `reactions` goes by id, the rest by name."""

    until: float
    every: float | None
    populations: dict[str, list[str]]
    infected: list[str]
    vectors: list[str] | None
    inputs: list[str]
    reactions: dict[str, Marks]


def to_sbml(scenario: Scenario) -> str:
    """Write a scenario as SBML Level 3 Version 2, for other simulators.

    Args:
        scenario: The scenario, which is exported at its own scale. Places are written out as one
            model, in which compartment X of the second place is `X_2`.

    Returns:
        The text of the file. Its notes say where it differs from leishsim's engines.

    Raises:
        InputError: If the scenario has seasons, traits or too many events.
        MissingExtraError: If the extra `sbml` is not installed.

    Examples:
        >>> import leishsim as ls
        >>> 'level="3"' in ls.to_sbml(ls.load("village"))
        True
    """
    scenario = written_out(scenario) if not scenario.traits else scenario
    require_exportable(scenario)
    libsbml = require_extra("libsbml", "sbml", _("Export to SBML"))
    document = libsbml.SBMLDocument(3, 2)
    _Writer(libsbml, document.createModel(), scenario).write()
    text: str = libsbml.writeSBMLToString(document)
    _check(libsbml, text)
    return text


class _Writer:
    def __init__(self, libsbml: Any, model: Any, scenario: Scenario) -> None:
        self.libsbml, self.model, self.scenario = libsbml, model, scenario
        self.ids = Ids([*scenario.compartments, *scenario.parameters, *scenario.terms])
        self.marks: dict[str, Marks] = {}

    def write(self) -> None:
        self.describe()
        self.add_units()
        self.add_species()
        self.add_parameters()
        self.add_terms()
        self.add_reactions()
        self.add_events()
        self.annotate()

    def annotate(self) -> None:
        scenario, model = self.scenario, self.scenario.model
        annotation = Annotation(
            until=scenario.until,
            every=scenario.every,
            populations={name: list(members) for name, members in model.populations.items()},
            infected=list(model.infected),
            vectors=None if model.declared_vectors is None else list(model.declared_vectors),
            inputs=list(scenario.input_tables),
            reactions=self.marks,
        )
        text = escape(annotation.model_dump_json())
        self.model.setAnnotation(f'<leishsim:scenario xmlns:leishsim="{NAMESPACE}" json="{text}"/>')

    def describe(self) -> None:
        scenario = self.scenario
        self.name(self.model, scenario.name)
        origin = _(
            "Exported by leishsim {version} at scale {scale:g}, to be run up to {unit} {until:g}. "
            "Amounts are numbers of individuals. Initial amounts and the sizes of campaigns are "
            "plain numbers here, and do not follow a change to a parameter.",
            version=__version__,
            scale=scenario.scale,
            unit=time_unit_name(scenario.model.time_unit),
            until=scenario.until,
        )
        self.note(self.model, scenario.about, origin, *caveats(scenario))

    def add_units(self) -> None:
        time_unit = self.scenario.model.time_unit
        definition = self.model.createUnitDefinition()
        definition.setId(time_unit)
        second, length = self.libsbml.UNIT_KIND_SECOND, DAYS_IN[time_unit] * _SECONDS_IN_A_DAY
        _set(definition.createUnit(), Kind=second, Exponent=1, Scale=0, Multiplier=float(length))
        _set(self.model, TimeUnits=time_unit, SubstanceUnits="item", ExtentUnits="item")

    def add_species(self) -> None:
        place = self.name(self.model.createCompartment(), "place")
        _set(place, Size=1, SpatialDimensions=3, Units="dimensionless", Constant=True)
        for name, amount in initial_amounts(self.scenario).items():
            species = self.name(self.model.createSpecies(), name, self.ids.of[name])
            _set(species, Compartment=place.getId(), InitialAmount=amount)
            _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=False, Constant=False)
            self.note(species, self.scenario.model.label(name))

    def add_parameters(self) -> None:
        scenario = self.scenario
        changed = {name for campaign in scenario.schedule for name in campaign.settings}
        for name, formula in scenario.parameter_formulas.items():
            parameter = self.name(self.model.createParameter(), name, self.ids.of[name])
            parameter.setValue(scenario.parameters[name])
            parameter.setConstant(name in scenario.inputs and name not in changed)
            self.note(parameter, scenario.parameter_notes.get(name, ""))
            if name not in scenario.inputs:
                meaning = sbml_math.with_safe_ratios(scenario, with_single_quotients(formula.tree))
                rule = self.model.createAssignmentRule()
                _set(rule, Variable=parameter.getId(), Math=self.math(meaning))

    def add_terms(self) -> None:
        for name, meaning in sbml_math.terms(self.scenario).items():
            parameter = self.name(self.model.createParameter(), name, self.ids.of[name])
            parameter.setConstant(False)
            rule = self.model.createAssignmentRule()
            _set(rule, Variable=parameter.getId(), Math=self.math(meaning))

    def add_reactions(self) -> None:
        for transition in self.scenario.model.transitions:
            reaction = self.name(self.model.createReaction(), transition.name)
            reaction.setReversible(False)
            self.marks[reaction.getId()] = Marks.model_validate(transition, from_attributes=True)
            ends = (transition.source, transition.target)
            creators = (reaction.createReactant, reaction.createProduct)
            for end, create in zip(ends, creators, strict=True):
                if end is not None:
                    _set(create(), Species=self.ids.of[end], Stoichiometry=1, Constant=True)
            rate = sbml_math.total_rate(self.scenario, transition)
            modifiers = names_in(self.scenario.expanded(transition.rate.tree)) - {transition.source}
            for name in filter(modifiers.__contains__, self.scenario.compartments):
                reaction.createModifier().setSpecies(self.ids.of[name])
            reaction.createKineticLaw().setMath(self.math(rate))

    def add_events(self) -> None:
        for number, planned in enumerate(events_of(self.scenario), start=1):
            identifier = self.ids.new(f"event_{number}")
            event = self.name(self.model.createEvent(), planned.name, identifier)
            event.setUseValuesFromTriggerTime(False)  # each sees what the one before it left
            if flag := planned.flag:
                fired = self.name(self.model.createParameter(), f"fired_{number}")
                _set(fired, Value=0, Constant=False)
                self.ids.of[flag] = fired.getId()
            # It starts false, so that it can fire at time 0. An earlier event may cancel it.
            trigger = event.createTrigger()
            _set(trigger, InitialValue=False, Persistent=False, Math=self.math(planned.trigger))
            event.createPriority().setMath(self.math(planned.priority))
            for name, value in planned.assignments.items():
                assignment = event.createEventAssignment()
                _set(assignment, Variable=self.ids.of[name], Math=self.math(value))

    def math(self, expression: Expression) -> Any:
        if sbml_math.uses_ratio(expression) and sbml_math.RATIO not in self.ids.of:
            function = self.name(self.model.createFunctionDefinition(), "ratio")
            function.setMath(self.libsbml.readMathMLFromString(sbml_math.ratio_definition()))
            about = _("Division in which 0/0 is 0: an empty population infects nobody.")
            self.note(function, about)
            self.ids.of[sbml_math.RATIO] = function.getId()
        tree = self.libsbml.readMathMLFromString(sbml_math.mathml(expression, self.ids.of))
        if tree is None:  # SBML allows a missing formula, so no later check would notice
            raise RuntimeError(f"libSBML could not read the formula {expression}")
        return tree

    def name(self, element: Any, name: str, identifier: str = "") -> Any:
        element.setId(identifier or self.ids.new(name))
        element.setName(for_libsbml(name))
        return element

    def note(self, element: Any, *paragraphs: str) -> None:
        if body := "".join(f"<p>{escape(for_libsbml(text))}</p>" for text in paragraphs if text):
            element.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{body}</body>')


def _set(element: Any, **attributes: object) -> None:
    for name, value in attributes.items():
        getattr(element, f"set{name}")(value)


def _check(libsbml: Any, text: str) -> None:
    document = libsbml.readSBMLFromString(text)
    # These two only warn, of parameters that declare no unit.
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(category, False)
    document.checkConsistency()
    for problem in map(document.getError, range(document.getNumErrors())):
        if problem.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            raise RuntimeError(f"the export is not valid SBML: {problem.getMessage()}")


Assignments = dict[str, Expression]


@dataclass(frozen=True)
class Event:
    """Among the events of one instant, the highest `priority` comes first.

    `flag` names the parameter that keeps it from firing twice, if it has one.
    """

    name: str
    trigger: Expression
    priority: int
    assignments: Assignments
    flag: str = ""


def events_of(scenario: Scenario) -> Iterator[Event]:
    actions = actions_of(scenario)[: len(scenario.campaigns)]
    steps = [list(_steps(scenario, action)) for action in actions]
    left = [sum(map(len, steps[position:])) for position in range(len(steps))]
    for stop in scenario.stops:
        for position in sorted(at for at in stop.campaigns if at < len(steps)):
            for place, step in enumerate(steps[position]):
                name = scenario.campaigns[position].name
                yield Event(name, _from(stop.time), left[position] - place, step)
    for position, campaign in enumerate(scenario.campaigns):
        if campaign.when is not None and steps[position]:
            # One event, since its first move may make the condition false.
            whole: Assignments = {}
            for step in steps[position]:
                whole |= {name: substitute(value, whole) for name, value in step.items()}
            trigger = sbml_math.in_amounts(scenario, campaign.when)
            if flag := "" if campaign.repeat else f"@fired {position}":
                trigger, whole[flag] = Apply("and", (trigger, Apply(">", (1.0, flag)))), 1.0
            yield Event(campaign.name, trigger, left[position], whole, flag)
    for name, rows in scenario.input_tables.items():
        for turn in turns_of_the_table(name, rows):
            yield Event(turn.name, _from(turn.at[0]), 0, {name: turn.settings[name].tree})


def _from(time: float) -> Expression:
    return Apply(">=", (sbml_math.TIME, time))


def _steps(scenario: Scenario, action: Action) -> Iterator[Assignments]:
    for transfer in action.transfers:
        if transfer.source != transfer.target:
            yield _move(transfer, scenario.scale)
    if action.settings:
        names = list(scenario.inputs)
        yield {names[position]: value for position, value in action.settings}


def _move(transfer: Transfer, scale: float) -> Assignments:
    source, target = transfer.move.source, transfer.move.target
    moved: Expression = transfer.amount * scale
    assignments: Assignments = {}
    if source is not None:
        share, at_most = Apply("*", (transfer.amount, source)), Apply("min", (moved, source))
        moved = share if transfer.is_fraction else at_most
        assignments[source] = Apply("-", (source, moved))
    if target is not None:
        assignments[target] = Apply("+", (target, moved))
    return assignments


def require_exportable(scenario: Scenario) -> None:
    if scenario.seasons:
        cause = _(
            "cannot export to SBML: seasons are not exported. Write them as campaigns with `set`."
        )
        raise InputError(cause, "seasons")
    if scenario.traits:
        cause = _(
            "cannot export to SBML: it has counts and no individuals, so it cannot hold traits."
        )
        raise InputError(cause, "traits")
    if any(islice(events_of(written_out(scenario)), MAX_EVENTS, None)):
        cause = _(
            "cannot export to SBML: they come to more than {limit:,} events. Use a larger `every`, "
            "a smaller `until` or shorter tables of inputs.",
            limit=MAX_EVENTS,
        )
        raise InputError(cause, "campaigns")


def caveats(scenario: Scenario) -> list[str]:
    """What a user must know before trusting another simulator's numbers."""
    notes: list[str] = []
    amounts = initial_amounts(scenario)
    if rounded := [f"{n} = {x}" for n, x in scenario.initial_counts.items() if x != amounts[n]]:
        note = _(
            "Some initial amounts are not whole. They are the ODE's; for a stochastic run, change "
            "them to those that leishsim's stochastic engines start from: {names}.",
            names=", ".join(rounded),
        )
        notes.append(note)
    for campaign, action in zip(scenario.campaigns, actions_of(scenario), strict=False):
        moves = [transfer for transfer in action.transfers if transfer.source != transfer.target]
        if any(move.is_fraction and 0 < move.amount < 1 for move in moves):
            note = _(
                "In SBML, campaign '{campaign}' moves exactly its `fraction`, as leishsim's ODE "
                "does. leishsim's stochastic engines draw a binomial number instead, so "
                "stochastic runs of this file do not follow their distribution, and can hold "
                "parts of individuals.",
                campaign=campaign.name,
            )
            notes.append(note)
        if not all(move.is_fraction or _is_whole(move.amount * scenario.scale) for move in moves):
            note = _(
                "In SBML, campaign '{campaign}' moves a `count` that is not whole, as leishsim's "
                "ODE does. leishsim's stochastic engines round it.",
                campaign=campaign.name,
            )
            notes.append(note)
    if scenario.time_name or scenario.input_tables:
        note = _(
            "Some rates change with time. A simulator that holds each rate constant between "
            "events, as Gillespie's direct method does, gives only approximate stochastic runs."
        )
        notes.append(note)
    if any(campaign.at for campaign in scenario.campaigns):
        note = _(
            "Campaigns are written out up to {unit} {until:g}, and none fires later. A stochastic "
            "simulator must stop at each event's time: libRoadRunner's Gillespie method does not, "
            "and fires them late or never.",
            unit=time_unit_name(scenario.model.time_unit),
            until=scenario.until,
        )
        notes.append(note)
    return notes


def initial_amounts(scenario: Scenario) -> dict[str, float]:
    """Scaled, and unrounded but for the noise of floating point."""
    amounts = {name: size * scenario.scale for name, size in scenario.initial.items()}
    return {name: float(round(x)) if _is_whole(x) else x for name, x in amounts.items()}


def _is_whole(value: float) -> bool:
    return abs(value - nearest_whole(value)) <= 1e-12 * value


# These are valid ids, but programs that pass formulas around as text give them another meaning.
_RESERVED = re.compile(
    "time|pi|lambda|avogadro|exponentiale|inf|infinity|nan|notanumber|true|false|not|xor|delay"
    "|rateof|piecewise|abs|ceil|ceiling|floor|exp|ln|log|log10|sqrt|root|pow|power|min|max|rem"
    "|quotient|plus|minus|times|divide|factorial|eq|neq|geq|gt|leq|lt|(a|arc)?(sin|cos|tan)h?",
    re.IGNORECASE,
)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Ids:
    """Hands out ids, no two alike. One of `names` that is already a safe id keeps it."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        safe = self._taken = {name for name in names if _spelt_safely(name) == name}
        self.of = {name: name for name in safe}
        self.of |= {name: self.new(name) for name in names if name not in self.of}

    def new(self, name: str) -> str:
        stem = _spelt_safely(name)
        options = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        chosen = next(option for option in options if option not in self._taken)
        self._taken.add(chosen)
        return chosen


def for_libsbml(text: str) -> str:
    """libSBML escapes what it writes, but lets anything that looks like an entity through."""
    return _NOT_IN_XML.sub("\ufffd", text).replace("&", "&amp;")


def _spelt_safely(name: str) -> str:
    spelt = "".join(map(_in_ascii, unicodedata.normalize("NFKD", name)))
    if not spelt or spelt[0].isdigit():
        return f"_{spelt}"
    return f"{spelt}_" if _RESERVED.fullmatch(spelt) else spelt


def _in_ascii(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek:
        letter = greek[2].lower().replace("lamda", "lambda")
        return letter if greek[1] == "SMALL" else letter.capitalize()
    return f"u{ord(character):04x}"
