"""A scenario as SBML Level 3 Version 2."""

from html import escape
from typing import Any

from leishsim.files import sbml_math
from leishsim.files.sbml_events import events_of
from leishsim.files.sbml_limits import caveats, initial_amounts, require_exportable
from leishsim.files.sbml_names import Ids, for_libsbml
from leishsim.model.expression import Apply, Expression, names_in, with_single_quotients
from leishsim.model.extras import require_extra
from leishsim.model.scenario import Scenario
from leishsim.model.units import DAYS_IN
from leishsim.version import __version__

_SECONDS_IN_A_DAY = 86_400


def to_sbml(scenario: Scenario) -> str:
    """The text of an SBML file. Its notes say where it differs from leishsim's engines.

    >>> import leishsim as ls
    >>> 'level="3"' in ls.to_sbml(ls.load("village"))
    True
    """
    require_exportable(scenario)
    libsbml = require_extra("libsbml", "sbml", "Export to SBML")
    document = libsbml.SBMLDocument(3, 2)
    _Writer(libsbml, document.createModel(), scenario).write()
    text: str = libsbml.writeSBMLToString(document)
    _check(libsbml, text)
    return text


class _Writer:
    def __init__(self, libsbml: Any, model: Any, scenario: Scenario) -> None:
        self.libsbml, self.model, self.scenario = libsbml, model, scenario
        self.ids = Ids([*scenario.compartments, *scenario.parameters])

    def write(self) -> None:
        self.describe()
        self.add_units()
        self.add_species()
        self.add_parameters()
        self.add_reactions()
        self.add_events()

    def describe(self) -> None:
        scenario = self.scenario
        self.name(self.model, scenario.name)
        origin = (
            f"Exported by leishsim {__version__} at scale {scenario.scale:g}, to be run up to "
            f"{scenario.model.time_unit} {scenario.until:g}. Amounts are numbers of individuals. "
            "Initial amounts and the sizes of campaigns are plain numbers here, and do not follow "
            "a change to a parameter."
        )
        self.note(self.model, scenario.about, origin, *caveats(scenario))

    def add_units(self) -> None:
        time_unit = self.scenario.model.time_unit
        definition = self.model.createUnitDefinition()
        definition.setId(time_unit)
        unit = definition.createUnit()
        unit.setKind(self.libsbml.UNIT_KIND_SECOND)
        unit.setExponent(1)
        unit.setScale(0)
        unit.setMultiplier(float(DAYS_IN[time_unit] * _SECONDS_IN_A_DAY))
        self.model.setTimeUnits(time_unit)
        self.model.setSubstanceUnits("item")
        self.model.setExtentUnits("item")

    def add_species(self) -> None:
        place = self.name(self.model.createCompartment(), "place")
        place.setSize(1)
        place.setSpatialDimensions(3)
        place.setUnits("dimensionless")
        place.setConstant(True)
        for name, amount in initial_amounts(self.scenario).items():
            species = self.name(self.model.createSpecies(), name, self.ids.of[name])
            species.setCompartment(place.getId())
            species.setInitialAmount(amount)
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)
            self.note(species, self.scenario.model.label(name))

    def add_parameters(self) -> None:
        scenario = self.scenario
        changed = {name for campaign in scenario.campaigns for name in campaign.settings}
        for name, formula in scenario.parameter_formulas.items():
            parameter = self.name(self.model.createParameter(), name, self.ids.of[name])
            parameter.setValue(scenario.parameters[name])
            parameter.setConstant(name in scenario.inputs and name not in changed)
            self.note(parameter, scenario.parameter_notes.get(name, ""))
            if name not in scenario.inputs:
                rule = self.model.createAssignmentRule()
                rule.setVariable(parameter.getId())
                meaning = with_single_quotients(formula.tree)
                rule.setMath(self.math(sbml_math.with_safe_ratios(scenario, meaning)))

    def add_reactions(self) -> None:
        for transition in self.scenario.model.transitions:
            reaction = self.name(self.model.createReaction(), transition.name)
            reaction.setReversible(False)
            ends = (transition.source, transition.target)
            creators = (reaction.createReactant, reaction.createProduct)
            for end, create in zip(ends, creators, strict=True):
                if end is not None:
                    reference = create()
                    reference.setSpecies(self.ids.of[end])
                    reference.setStoichiometry(1)
                    reference.setConstant(True)
            rate = sbml_math.total_rate(self.scenario, transition)
            modifiers = names_in(rate) - {transition.source}
            for name in filter(modifiers.__contains__, self.scenario.compartments):
                reaction.createModifier().setSpecies(self.ids.of[name])
            reaction.createKineticLaw().setMath(self.math(rate))

    def add_events(self) -> None:
        for number, planned in enumerate(events_of(self.scenario), start=1):
            event = self.name(
                self.model.createEvent(), planned.name, self.ids.new(f"event_{number}")
            )
            event.setUseValuesFromTriggerTime(False)  # each sees what the one before it left
            trigger = event.createTrigger()
            trigger.setInitialValue(False)  # so that it can fire at time 0
            trigger.setPersistent(True)
            trigger.setMath(self.math(Apply(">=", (sbml_math.TIME, planned.time))))
            event.createPriority().setMath(self.math(planned.priority))
            for name, value in planned.assignments.items():
                assignment = event.createEventAssignment()
                assignment.setVariable(self.ids.of[name])
                assignment.setMath(self.math(value))

    def math(self, expression: Expression) -> Any:
        if sbml_math.uses_ratio(expression) and sbml_math.RATIO not in self.ids.of:
            function = self.name(self.model.createFunctionDefinition(), "ratio")
            function.setMath(self.libsbml.readMathMLFromString(sbml_math.ratio_definition()))
            self.note(function, "Division in which 0/0 is 0: an empty population infects nobody.")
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


def _check(libsbml: Any, text: str) -> None:
    document = libsbml.readSBMLFromString(text)
    # These two only warn, of parameters that declare no unit.
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        document.setConsistencyChecks(category, False)
    document.checkConsistency()
    for problem in map(document.getError, range(document.getNumErrors())):
        if problem.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            raise RuntimeError(f"the export is not valid SBML: {problem.getMessage()}")
