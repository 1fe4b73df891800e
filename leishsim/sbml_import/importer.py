"""Puts the parts of an imported model together, and tries its ODE before handing it over."""

import math
import os
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from leishsim.files.paths import user_path
from leishsim.files.scenario_reader import scenario_from_document, warn
from leishsim.files.scenario_writer import to_toml
from leishsim.files.text import read_text
from leishsim.messages import _, time_unit_name
from leishsim.messages.sbml import Guess, Left, Refusal
from leishsim.model.equations import causes_among
from leishsim.model.errors import InputError, LimitError, located, require_known
from leishsim.model.expression import (
    Apply,
    Expression,
    cancelled,
    names_in,
    sum_of,
    with_single_quotients,
)
from leishsim.model.formula import Formula
from leishsim.model.model import Transition
from leishsim.model.pairing import reached
from leishsim.model.scenario import Scenario
from leishsim.model.units import DAYS_IN, duration
from leishsim.ode.trajectory import solve
from leishsim.sbml_import.algebra import apply, tidy
from leishsim.sbml_import.campaigns import Campaigns
from leishsim.sbml_import.formulas import ARITHMETIC, Formulas, Table, written
from leishsim.sbml_import.reader import System, read_system
from leishsim.sbml_import.transitions import Transitions

_DEFAULT_UNTIL = 100.0
_FEW = 10  # a population below this, in amounts that are not whole, may be in proportions


@dataclass(frozen=True)
class Import:
    """`notes` says what was guessed or left out."""

    scenario: Scenario
    notes: tuple[str, ...]

    @property
    def toml(self) -> str:
        """The scenario's file, with the notes above it."""
        plain = ("".join(x if x.isprintable() else " " for x in note) for note in self.notes)
        comments = (
            textwrap.fill(
                note, 100, initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False
            )
            for note in plain
        )
        return "\n".join([f"# {_('Imported from SBML.')}", *comments, "", to_toml(self.scenario)])


def from_sbml(
    path: str | os.PathLike[str],
    *,
    infected: Sequence[str] | None = None,
    population: Mapping[str, Sequence[str]] | float | None = None,
    time_unit: str | None = None,
    until: float | str | None = None,
) -> Scenario:
    """Read an SBML file as a scenario with the same ODE, the same ids and the same time values.

    Args:
        path: The SBML file, of any level.
        infected: The species that hold infection. Without them there is no R0.
        population: The species of each population. Any others are grouped by the moves among
            them. Or, for a model in proportions, the individuals in its largest population.
        time_unit: What one unit of the model's time is: "day", "week", "month" or "year". By
            default the file's own, or else a day. No value is converted.
        until: When a run ends. By default at time 100, or later if an event is.

    Returns:
        The scenario. `to_toml` writes it as a file.

    Raises:
        InputError: If the file is not valid SBML, or holds something that a scenario cannot. The
            message names it.
        MissingExtraError: If the extra `sbml` is not installed.

    Warns:
        InputWarning: Of each guess, such as how a reversible reaction is split into events.

    Examples:
        >>> import pathlib, tempfile
        >>> import leishsim as ls
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "dye.xml")
        ...     _size = path.write_text(ls.to_sbml(ls.load("dye")), encoding="utf-8")
        ...     ls.from_sbml(path).compartments == ls.load("dye").compartments
        True
    """
    named, size = (population, None) if isinstance(population, Mapping) else ({}, population)
    imported = import_file(path, Options(infected, named, size, time_unit, until))
    for note in imported.notes:
        warn(os.fspath(path), note)
    return imported.scenario


@dataclass(frozen=True)
class Options:
    """What SBML cannot say, as `from_sbml` takes it."""

    infected: Sequence[str] | None
    populations: Mapping[str, Sequence[str]]
    size: float | None
    time_unit: str | None
    until: float | str | None


def import_file(written_path: str | os.PathLike[str], options: Options) -> Import:
    path = user_path(written_path)
    with located(file=str(path)):
        try:
            system = read_system(read_text(path))
            system.name = system.name or path.stem
            return _Importer(system, options).result()
        except RecursionError:
            cause = _("its formulas are nested too deeply, or a function calls itself.")
            raise LimitError(cause) from None


class _Importer:
    def __init__(self, system: System, options: Options) -> None:
        if not system.places:
            raise InputError(_("it has no species that a reaction or a rate rule can change."))
        self.system, self.options, self.own = system, options, system.own
        self.notes = list(system.notes)
        self.formulas = Formulas(system)
        self.counts = list(system.places)
        own_infected = [n for n in self.own.infected if n in self.counts] if self.own else []
        self.infected = tuple(
            own_infected if options.infected is None else _names(options.infected)
        )
        for name in self.infected:
            require_known(name, self.counts, _("species"), "--infected")
        self.named = self._named_populations()
        self.unit = options.time_unit or system.time_unit or "day"
        require_known(self.unit, DAYS_IN, _("unit"), "--time-unit")

    def _named_populations(self) -> dict[str, list[str]]:
        named = {name: _names(members) for name, members in self.options.populations.items()}
        for name in (name for members in named.values() for name in members):
            require_known(name, self.counts, _("species"), "--population")
        if self.own and not named:
            known = self.own.populations.items()
            named = {name: x for name, x in known if set(x) <= set(self.counts)}
        return named

    def result(self) -> Import:
        system, formulas = self.system, self.formulas
        reactions, slopes = [], {}
        for reaction in system.reactions:
            with located(key=reaction.key):
                reactions.append(replace(reaction, law=tidy(formulas.arithmetic(reaction.law))))
        for name, slope in system.slopes.items():
            with located(key=_("the rate rule for '{name}'", name=name)):
                slopes[name] = tidy(formulas.arithmetic(slope))
        live = self._live()
        events = Campaigns(formulas, live)
        definitions = self._definitions(live)
        campaigns = [*events.tables, *formulas.switches]
        until = self._until(campaigns)
        home = {name: population for population, each in self.named.items() for name in each}
        flows = Transitions(
            formulas,
            definitions,
            self._values(campaigns),
            infected=self.infected,
            home=home,
            until=until,
        )
        flows.add(reactions, slopes)
        self.notes += [*flows.notes, *events.notes]
        campaigns, inputs = self._in_force(campaigns, flows.found, definitions)
        populations = self._populations(flows.found, campaigns, definitions)
        set_later = {name for campaign in campaigns for name in campaign["set"]}
        fixed = [
            n for n in definitions if n in formulas.fixed - {*self.counts, *set_later, *inputs}
        ]
        terms = [n for n in definitions if n in {*flows.terms, *flows.tied, *fixed}]
        self._describe_parameters(definitions, fixed)
        document = {
            "name": system.name,
            "time_unit": self.unit,
            "until": until,
            "every": self.own.every if self.own and self.options.until is None else None,
            "scale": self._scale(populations),
            "infected": list(self.infected),
            "vectors": self.own.vectors
            if self.own and populations == self.own.populations
            else None,
            "populations": populations,
            "labels": {n: system.labels[n] for n in self.counts if n in system.labels},
            "parameters": {
                name: {"value": written(tree), "about": system.labels.get(name, "")}
                for name, tree in definitions.items()
                if name not in (*terms, *self.counts)
            },
            "terms": {name: written(definitions[name]) for name in terms},
            "inputs": inputs,
            "initial": {name: written(definitions[name]) for name in self.counts},
            "transitions": list(map(_entry, flows.found)),
            "campaigns": campaigns,
        }
        scenario = self._with_infections(scenario_from_document(document))
        self.notes += [Guess.not_proportional(name=x, source=n) for n, x in flows.takers.items()]
        if not self.own:
            self._try(scenario, flows.takers)
        return Import(scenario, tuple(dict.fromkeys(self.notes)))

    def _live(self) -> set[str]:
        """The names that affect a count."""
        system, found = self.system, set[str]()
        trees = [*self.counts, *system.slopes.values(), *(r.law for r in system.reactions)]
        while found != (found := self.formulas.used_by(trees)):
            for event in system.events:
                if values := [tree for name, tree in event.assignments.items() if name in found]:
                    trees += [*values, event.trigger, event.delay, event.priority or 0.0]
        return found

    def _definitions(self, live: set[str]) -> dict[str, Expression]:
        """What affects nothing is kept too, if it is plain arithmetic."""
        system, formulas = self.system, self.formulas
        trees, reactions = system.initial | system.rules, {r.id for r in system.reactions}
        found, left_out = {}, set[str]()
        for name in formulas.order:
            is_plain = _is_plain(trees[name]) and name not in formulas.stepped
            if name in live or (
                is_plain and left_out.isdisjoint(names_in(trees[name])) and name not in reactions
            ):
                found[name] = formulas.definition(name)
            else:
                left_out.add(name)
        if names := [name for name in trees if name in left_out - reactions]:
            self.notes.append(Left.unused(names=", ".join(names)))
        added = {name: tree for name, tree in system.initial.items() if name not in formulas.order}
        return {name: found[name] for name in trees if name in found} | added

    def _values(self, campaigns: list[Table]) -> dict[str, list[float]]:
        values = defaultdict[str, list[float]](
            list, {name: [0.0, 1.0] for name in self.formulas.inputs}
        )
        for name, value in (item for campaign in campaigns for item in campaign["set"].items()):
            values[name].append(self.formulas.value(Formula.parse(value).tree))
        return values

    def _until(self, campaigns: list[Table]) -> float:
        if self.options.until is not None:
            with located(key="--until"):
                until = duration(self.options.until, self.unit)
        elif self.own:
            until = self.own.until
        else:
            dates = [time for x in self.formulas.inputs.values() for time in x["time"]]
            dates += [time for campaign in campaigns for time in campaign.get("at", ())]
            until = _DEFAULT_UNTIL * math.ceil(max([1.0, *dates]) * 1.25 / _DEFAULT_UNTIL)
            unit, units = (time_unit_name(self.unit, count) for count in (1, 2))
            self.notes.append(Guess.until(unit=unit, units=units, until=until))
        if not (self.options.time_unit or self.system.time_unit):
            self.notes.append(Guess.time_unit())
        return until

    def _in_force(
        self,
        campaigns: list[Table],
        transitions: list[Transition],
        definitions: Mapping[str, Expression],
    ) -> tuple[list[Table], dict[str, Table]]:
        """Without the settings that nothing reads, and with our own export's inputs as tables."""
        uses = [
            (name, used)
            for name, tree in definitions.items()
            if name not in self.counts
            for used in names_in(tree)
        ]
        in_rates = reached(uses, (name for t in transitions for name in t.rate.names))
        conditions = (Formula.parse_condition(c["when"]) for c in campaigns if "when" in c)
        read = in_rates | reached(uses, (name for each in conditions for name in each.names))
        inputs = {name: rows for name, rows in self.formulas.inputs.items() if name in in_rates}
        for name, rows in self.formulas.inputs.items():
            if name in read - in_rates:
                pairs = zip(rows["time"], rows["value"], strict=True)
                campaigns += [{"name": name, "at": [at], "set": {name: x}} for at, x in pairs]
        for name in in_rates.intersection(self.own.inputs if self.own else ()):
            turns = [campaign for campaign in campaigns if name in campaign["set"]]
            if all(
                c["at"] and "every" not in c and isinstance(c["set"][name], float) for c in turns
            ):
                steps = {0.0: self.formulas.value(name)} | {
                    at: c["set"][name] for c in turns for at in c["at"]
                }
                inputs[name] = {"time": sorted(steps), "value": [steps[at] for at in sorted(steps)]}
        for campaign in campaigns:
            campaign["set"] = {
                n: x for n, x in campaign["set"].items() if n in read - inputs.keys()
            }
        return [
            campaign for campaign in campaigns if campaign["set"] or campaign.get("move")
        ], inputs

    def _populations(
        self,
        transitions: list[Transition],
        campaigns: list[Table],
        definitions: Mapping[str, Expression],
    ) -> dict[str, list[str]]:
        moves = [move for campaign in campaigns for move in campaign.get("move", ())]
        ends = [(t.source, t.target) for t in transitions] + [
            (m.get("from"), m.get("to")) for m in moves
        ]
        arrows = [arrow for a, b in ends if a and b for arrow in ((a, b), (b, a))]
        still = [name for name in self.counts if not any(name in pair for pair in ends)]
        if still and not self.own:
            self.notes.append(Guess.unchanged(names=", ".join(still)))
        populations = dict(self.named)
        rest = [name for name in self.counts if not any(name in x for x in populations.values())]
        linked = (reached(arrows, [name]) for name in rest)
        groups = list(dict.fromkeys(tuple(n for n in rest if n in each) for each in linked))
        places = [{self.system.places[name] for name in group} for group in groups]
        for number, (group, place) in enumerate(zip(groups, places, strict=True), start=1):
            is_own = len(place) == 1 and "" not in place and sum(place <= x for x in places) == 1
            name = min(place) if is_own and len(groups) > 1 else f"population{number}"
            name = "host" if len(groups) == 1 and not self.named else name
            while name in populations or f"N_{name}" in definitions:
                name += "_"
            populations[name] = list(group)
        if groups and len(populations) > 1:
            listed = "; ".join(f"{name} = {', '.join(x)}" for name, x in populations.items())
            self.notes.append(Guess.populations(groups=listed))
        return populations

    def _scale(self, populations: Mapping[str, list[str]]) -> float:
        sizes = {name: list(map(self.formulas.value, each)) for name, each in populations.items()}
        largest = max(sizes, key=lambda name: sum(sizes[name]))
        total, size = sum(sizes[largest]), self.options.size
        if size is None:
            if 0 < total < _FEW and (total <= 1 or any(x % 1 for x in sizes[largest])):
                names = ", ".join(populations[largest])
                self.notes.append(Guess.proportions(names=names, total=total))
            return 1.0
        if not (total > 0 and 0 < size < math.inf):
            cause = _("it needs a number above 0, and a population that does not start empty.")
            raise InputError(cause, "--population")
        scale = size if math.isclose(total, 1, rel_tol=1e-3) else size / total
        self.notes.append(Guess.scale(scale=scale))
        return scale

    def _describe_parameters(self, definitions: Mapping[str, Expression], fixed: list[str]) -> None:
        formulas = self.formulas
        computed = [
            name
            for name, tree in self.system.initial.items()
            if name in definitions
            and name not in self.counts
            and (names_in(tree) if name in formulas.stepped else not formulas.is_constant(tree))
        ]
        self.notes += [Left.fixed(names=", ".join(fixed))] * bool(fixed)
        self.notes += [Left.computed(names=", ".join(computed))] * bool(computed)

    def _with_infections(self, scenario: Scenario) -> Scenario:
        model = scenario.model
        if self.own and self.options.infected is None:
            return scenario
        if not self.infected:
            self.notes.append(Guess.no_infected(names=", ".join(self.counts)))
            return scenario
        transitions = tuple(replace(t, by=_causes(scenario, t)) for t in model.transitions)
        infections = [
            _("{name} (into {target}, by {by})", name=t.name, target=t.target, by=", ".join(t.by))
            for t in transitions
            if t.by
        ]
        self.notes.append(
            Guess.infections(infections="; ".join(infections))
            if infections
            else Guess.no_infections(names=", ".join(self.infected))
        )
        return replace(scenario, model=replace(model, transitions=transitions))

    def _try(self, scenario: Scenario, takers: Mapping[str, str]) -> None:
        """Run the ODE. A count stops at zero, where SBML's amount would go on and turn negative."""
        tiny = 1e-9 * sum(scenario.initial.values())
        sinking = {
            name: apply("and", apply(">=", tiny, name), apply(">", 0.0, _slope(scenario, name)))
            for name in takers
        }
        stop = Formula("", apply("or", *sinking.values())) if sinking else None
        path = solve(scenario, stop_when=stop)
        if path.halted:
            source = min(takers, key=lambda name: path.end_state[scenario.model.index[name]])
            cause = Refusal.negative(source=source, time=path.end_time, name=takers[source])
            raise InputError(cause)


def _slope(scenario: Scenario, name: str) -> Expression:
    """As in SBML, where a loss does not stop because its source is empty."""
    model = scenario.model
    changes = zip(model.stoichiometry[model.index[name]].tolist(), model.transitions, strict=True)
    flows = (apply("*", change, t.source or 1.0, t.rate.tree) for change, t in changes if change)
    return cancelled(with_single_quotients(sum_of(list(flows))))


def _names(given: Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _is_plain(tree: Expression) -> bool:
    if isinstance(tree, Apply):
        return tree.operator in ARITHMETIC and all(map(_is_plain, tree.operands))
    return isinstance(tree, str) or math.isfinite(tree)


def _entry(transition: Transition) -> Table:
    return {
        "name": transition.name,
        "from": transition.source,
        "to": transition.target,
        "rate": written(transition.rate.tree),
        "by": list(transition.by),
        "replaced": transition.replaced,
        "culled": transition.culled,
    }


def _causes(scenario: Scenario, transition: Transition) -> tuple[str, ...]:
    infected = scenario.model.infected
    if transition.target not in infected:
        return ()
    others = [name for name in infected if name != transition.source]
    return tuple(causes_among(scenario.expanded(transition.rate.tree), others))
