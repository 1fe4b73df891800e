"""Turns a scenario file's tables into a `Scenario`, on top of the one that it extends."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from leishsim.files.equation_tables import printed_equations, printed_terms
from leishsim.files.place_tables import (
    Links,
    check_inherited_places,
    parameters_given_only_by,
    read_places,
)
from leishsim.files.scenario_schema import (
    CampaignTable,
    ChangeTable,
    InputTable,
    LinkTable,
    MoveTable,
    ScenarioTable,
    TraitsTable,
    TransitionTable,
)
from leishsim.messages import _, time_unit_name
from leishsim.model.calendar import Dated, instant
from leishsim.model.campaign import Campaign, Move
from leishsim.model.checks import check_observed_events
from leishsim.model.controls.control import Control, with_parameters_of
from leishsim.model.controls.kinds import with_controls
from leishsim.model.controls.transfer import Origin
from leishsim.model.costs import Costs, UnitCost
from leishsim.model.equations import Reading, read_equations
from leishsim.model.errors import InputError, located, require_known, suggestion
from leishsim.model.formula import NAME, Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Model, Transition
from leishsim.model.observations import FORMULAS, Observation
from leishsim.model.places import Link, Places
from leishsim.model.scenario import Scenario
from leishsim.model.traits import Households, Traits
from leishsim.model.units import DAYS_IN, duration, plain_number

Value = TypeVar("Value")
Pair = tuple[float, float]


def _base(
    table: ScenarioTable,
    parent: Scenario | None,
    default_name: str,
    places: Places,
    controls: Iterable[Control],
) -> Scenario:
    """Without the `controls`, and without the columns of `places` that only they can explain."""
    unit = _time_unit(table, parent)
    printed = printed_equations(table, parent)
    parameters = _formulas({name: p.value for name, p in table.parameters.items()}, "parameters")
    notes = FrozenDict({name: p.about for name, p in table.parameters.items() if p.about})
    terms = _formulas(table.terms, "terms") if printed is None else printed_terms(table, printed)
    tables = FrozenDict((name, _rows(name, each)) for name, each in table.inputs.items())
    if parent:
        restated = {*parameters, *terms, *tables}
        old_parameters, old_terms = parent.parameter_formulas, parent.terms
        if parent.reading:
            old_parameters |= parent.reading.printed.parameters
            old_terms = parent.reading.printed.terms
        parameters = _not(terms, old_parameters) | parameters
        terms = _not(restated, old_terms) | terms
        tables = _not(restated, parent.input_tables) | tables
        notes = parent.parameter_notes | notes
    for name, rows in tables.items():
        if started := [value for time, value in rows if time <= 0]:
            parameters |= {name: Formula.parse(started[-1])}
        elif name not in parameters:
            cause = _(
                "the table starts at time {time:g}. Add a row for time 0, or give the value "
                "before then under [parameters].",
                time=rows[0][0],
            )
            raise InputError(cause, f"inputs.{name}")
    if parent:
        check_inherited_places(table, parent, places)
    links = Links.read(table, parent)
    parameters, notes = parameters | links.parameters, notes | links.notes
    ranges, bounds = (parent.parameter_ranges, parent.parameter_bounds) if parent else ({}, {})
    initial = _formulas(table.initial, "initial")
    initial = parent.initial_formulas | initial if parent else initial
    reading = None
    if printed:
        written = [*printed.slopes.values(), *parameters.values(), *terms.values()]
        used = set[str]().union(*(formula.names for formula in written))
        parameters |= parameters_given_only_by(places, [*parameters, *terms, *printed.slopes], used)
        with located(key="equations"):
            printed = replace(printed, parameters=parameters, terms=terms)
            reading = read_equations(printed, initial, notes)
        parameters, terms = _not(reading.terms, parameters), reading.terms
    model = _model(table, parent, unit, reading)
    earlier = parent.campaigns if parent else ()
    year = _first_year(table, parent)
    campaigns = (*earlier, *read_campaigns(table, unit, year, len(earlier)))
    observations = _observations(table, parent.observations if parent else ())
    formulas = [*parameters.values(), *terms.values(), *initial.values()]
    formulas += [formula for each in observations for formula in each.formulas]
    formulas += [formula for control in controls for formula in control.formulas]
    used = _names_used(formulas, model, campaigns, links.links.values(), places)
    parameters |= parameters_given_only_by(places, [*parameters, *terms, *model.state_names], used)
    with located(key="scale"):
        scale = plain_number(_setting(table.scale, parent.scale if parent else 1.0, "scale"))
    with located(key="until"):
        until = None if table.until is None else instant(table.until, unit, year)
    every = _time(table.every, unit, "every")
    if every is not None and table.times is not None:
        raise InputError(_("give `times` or `every`, and not both."), "times")
    with located(key="times"):
        times = tuple(duration(time, unit) for time in table.times or ())
    return Scenario(
        name=table.name or default_name,
        about=table.about or "",
        model=model,
        parameter_formulas=parameters,
        parameter_notes=FrozenDict((name, notes[name]) for name in parameters if name in notes),
        parameter_ranges=_pairs(table, "range", parameters, ranges),
        parameter_bounds=_pairs(table, "bounds", parameters, {**bounds, **links.bounds}),
        initial_formulas=initial,
        until=_setting(until, parent.until if parent else None, "until"),
        every=parent.every if parent and every is None and not times else every,
        output_times=parent.output_times if parent and not times else times,
        observations=observations,
        first_year=year,
        costs=parent.costs.updated(read_costs(table)) if parent else read_costs(table),
        scale=scale,
        terms=terms,
        input_tables=tables,
        reading=reading,
        campaigns=campaigns,
        places=places.without(set(places.columns).difference(parameters, model.compartments)),
        links=tuple(links.links.values()),
    )


def _observations(
    table: ScenarioTable, inherited: Iterable[Observation]
) -> tuple[Observation, ...]:
    """One replaces an inherited one of the same name."""
    own = []
    for entry in table.observations:
        key, written = (
            _("observation '{name}'", name=entry.name),
            {name: value for name, value in entry if value is not None},
        )
        written |= {name: _formula(written[name], key) for name in FORMULAS if name in written}
        own.append(Observation(events=tuple(written.pop("event")), **written))
    return (*(old for old in inherited if all(old.name != new.name for new in own)), *own)


def _names_used(
    formulas: Iterable[Formula],
    model: Model,
    campaigns: Iterable[Campaign],
    links: Iterable[Link],
    places: Places,
) -> set[str]:
    everything = [
        *formulas,
        *(transition.rate for transition in model.transitions),
        *(formula for campaign in campaigns for formula in campaign.formulas),
        *(formula for link in links for formula in link.formulas),
        *(formula for place in places for formula in place.values.values()),
    ]
    return set[str]().union(*(formula.names for formula in everything))


def _not(names: Collection[str], entries: FrozenDict[Value]) -> FrozenDict[Value]:
    return FrozenDict((name, entry) for name, entry in entries.items() if name not in names)


def _rows(name: str, table: InputTable) -> tuple[Pair, ...]:
    numbers = [*table.time, *table.value]
    if not numbers or len(table.time) != len(table.value) or not all(map(math.isfinite, numbers)):
        cause = _("it needs a file, or lists `time` and `value` of finite numbers, equally long.")
        raise InputError(cause, f"inputs.{name}")
    return tuple(zip(map(float, table.time), map(float, table.value), strict=True))


def _pairs(
    table: ScenarioTable, key: str, order: Iterable[str], inherited: Mapping[str, Pair]
) -> FrozenDict[Pair]:
    written = {name: getattr(parameter, key) for name, parameter in table.parameters.items()}
    pairs = {**inherited, **{name: _pair(x) for name, x in written.items() if x}}
    return FrozenDict((name, pairs[name]) for name in order if name in pairs)


def _pair(ends: list[float]) -> tuple[float, float]:
    low, high = (end * math.inf if abs(end) >= 1e308 else float(end) for end in ends)
    return low, high


def _setting(own: Value | None, inherited: Value | None, key: str) -> Value:
    value = inherited if own is None else own
    if value is None:
        raise InputError(_("the key '{key}' is missing. It goes above the first [table].", key=key))
    return value


def _time(written: float | str | None, unit: str, key: str) -> float | None:
    with located(key=key):
        return None if written is None else duration(written, unit)


def _formula(written: float | str, key: str) -> Formula:
    with located(key=key):
        return Formula.parse(written)


def _formulas(written: Mapping[str, float | str], key: str) -> FrozenDict[Formula]:
    return FrozenDict((name, _formula(text, f"{key}.{name}")) for name, text in written.items())


def _first_year(table: ScenarioTable, parent: Scenario | None) -> int | None:
    return parent.first_year if parent and table.first_year is None else table.first_year


def _time_unit(table: ScenarioTable, parent: Scenario | None) -> str:
    inherited = parent.model.time_unit if parent else None
    unit = _setting(table.time_unit, inherited, "time_unit")
    require_known(unit, DAYS_IN, _("unit"), "time_unit")
    if inherited and unit != inherited:
        cause = _(
            "the scenario that this extends has its rates per {unit}, so the unit cannot "
            "become '{written}'. A time may name its own: until = \"10 years\".",
            unit=time_unit_name(inherited),
            written=unit,
        )
        raise InputError(cause, "time_unit")
    return unit


def _model(
    table: ScenarioTable, parent: Scenario | None, unit: str, reading: Reading | None
) -> Model:
    old = parent.model if parent else None
    inherited = list(old.transitions) if old else []
    populations, infected = (old.populations, old.infected) if old else (FrozenDict(), ())
    if reading:
        # Of the parent's, only those stay that were written on top of equations.
        before = parent.reading.transitions if parent and parent.reading else inherited
        derived = set(map(_as_written, before))
        added = [t for t in inherited if _as_written(t) not in derived]
        inherited = _overridden(reading.transitions, added)
        if table.equations or populations.keys().isdisjoint(reading.populations):
            populations, infected = reading.populations, reading.infected
    own = [transition for entry in table.transitions for transition in _transitions(entry)]
    vectors = old.declared_vectors if old else None
    return Model(
        time_unit=unit,
        populations=populations | {name: tuple(x) for name, x in table.populations.items()},
        transitions=tuple(_overridden(inherited, own)),
        infected=infected if table.infected is None else tuple(table.infected),
        declared_vectors=vectors if table.vectors is None else tuple(table.vectors),
        labels=(old.labels if old else FrozenDict()) | table.labels,
    )


def _as_written(transition: Transition) -> Transition:
    """A scenario writes the terms out in the tree of a rate."""
    return replace(transition, rate=Formula.parse(transition.rate.text))


def _overridden(old: Iterable[Transition], new: list[Transition]) -> list[Transition]:
    restated = {transition.name for transition in new}
    return [*(transition for transition in old if transition.name not in restated), *new]


def _changes(table: ChangeTable, name: str) -> list[dict[str, Any]]:
    """The fields that a transition and a move share, for each compartment in `from`."""
    if table.sources and len(set(table.sources)) < len(table.sources):
        cause = _("`from` lists a compartment twice: {sources}.", sources=table.sources)
        raise InputError(cause, table.name or "")
    shared = table.model_dump(include={"target", "replaced", "culled"})
    sources: Iterable[str | None] = table.sources or [None]
    return [{"name": name, "source": source, **shared} for source in sources]


def _transitions(table: TransitionTable) -> list[Transition]:
    name = table.name or f"{', '.join(table.sources or ['birth'])} to {table.target or 'death'}"
    rate = _formula(table.rate, _("transition '{name}'", name=name))
    return [Transition(**change, rate=rate, by=tuple(table.by)) for change in _changes(table, name)]


def read_campaigns(
    table: ScenarioTable, unit: str, year: int | None, earlier: int
) -> list[Campaign]:
    return [
        _campaign(x, number, unit, year) for number, x in enumerate(table.campaigns, earlier + 1)
    ]


def _campaign(table: CampaignTable, number: int, unit: str, year: int | None) -> Campaign:
    name = table.name or f"campaign {number}"
    key = _("campaign '{name}'", name=name)
    with located(key=key):
        return Campaign(
            name=name,
            at=tuple(instant(time, unit, year) for time in table.at),
            every=_time(table.every, unit, key),
            until=None if table.until is None else instant(table.until, unit, year),
            when=None if table.when is None else Formula.parse_condition(table.when),
            repeat=table.repeat,
            moves=tuple(move for entry in table.moves for move in _moves(entry, name)),
            settings=_formulas(table.settings, f"{key}, set"),
            places=tuple(table.places or ()),
        )


def _moves(table: MoveTable, campaign: str) -> list[Move]:
    changes = _changes(table, table.name or campaign)
    fraction, count = (x if x is None else Formula.parse(x) for x in (table.fraction, table.count))
    return [Move(**change, fraction=fraction, count=count) for change in changes]


def build_scenario(table: ScenarioTable, parent: Scenario | None, default_name: str) -> Scenario:
    """Controls are applied to a base that has none. Seasons, traits and the values of places,
    which may name what controls add, come last.
    """
    _require_inherited_dates(table, parent)
    added = read_controls(table, _time_unit(table, parent), _first_year(table, parent))
    old_base, inherited, places = None, {}, Places()
    if parent and isinstance(parent.origin, Origin):
        old_base, inherited = parent.origin.base, dict(parent.origin.controls)
        places = parent.origin.stated_places(parent, added)
    controls, places = inherited | added, read_places(table, places)
    base = _base(table, old_base, default_name, places, controls.values())
    base = with_parameters_of(base, list(added.values()), inherited)
    _refuse_stray_parameters(base, old_base, controls.values(), places)
    seasons = {name: tuple(map(float, factors)) for name, factors in table.seasons.items()}
    built = with_controls(base, controls.values()) if controls else base
    check_observed_events(built)
    origin = Origin(base, controls, built, parent)
    return replace(
        built,
        origin=origin,
        places=origin.with_targets(places),
        seasons=FrozenDict(parent.seasons if parent else ()) | seasons,
        traits=_traits(table.traits, parent.traits if parent else Traits()),
    )


def _require_inherited_dates(table: ScenarioTable, parent: Scenario | None) -> None:
    """Dates became times when the parent was read, so another calendar would move them."""
    if (
        parent
        and isinstance(parent.origin, Origin)
        and _first_year(table, parent) != parent.first_year
    ):
        times = [x for each in parent.origin.controls.values() for x in (each.start, each.end)]
        times += [x for each in parent.campaigns for x in (*each.at, each.until)]
        if any(isinstance(time, Dated) for time in times):
            cause = _("the scenario that this extends has dates, so it cannot change here.")
            raise InputError(cause, "first_year")


def names_defined(table: ScenarioTable, parent: Scenario | None) -> tuple[list[str], list[str]]:
    """The names for which a place could give a value, and those of them that are compartments."""
    counts = [*(parent.compartments if parent else ()), *table.initial]
    counts += [name for members in table.populations.values() for name in members]
    texts = [*(p.value for p in table.parameters.values()), *table.initial.values()]
    texts += [*table.terms.values(), *table.equations.values(), *table.equations]
    texts += [each.rate for each in table.transitions]
    controls = read_controls(table, _time_unit(table, parent), _first_year(table, parent)).values()
    texts += [formula.text for control in controls for formula in control.formulas]
    names = [
        *counts,
        *(parent.parameters if parent else ()),
        *table.parameters,
        *(name for text in texts if isinstance(text, str) for name in re.findall(NAME, text)),
        *(name for control in controls for name in control.parameters),
        *Links.read(
            table.model_copy(update={"links": _without_files(table.links)}), parent
        ).parameters,
    ]
    return list(dict.fromkeys(names)), counts


def _without_files(links: Iterable[LinkTable]) -> list[LinkTable]:
    return [
        x.model_copy(update={"weights": []}) if isinstance(x.weights, str) else x for x in links
    ]


def read_controls(table: ScenarioTable, unit: str, year: int | None) -> dict[str, Control]:
    controls: dict[str, Control] = {}
    for entry in table.controls:
        control = Control.read(
            {key: value for key, value in entry if value is not None}, unit, year
        )
        if controls.setdefault(control.name, control) is not control:
            cause = _("two controls have this name. Give each a `name` of its own.")
            raise InputError(cause, control.key)
    return controls


def read_costs(table: ScenarioTable) -> Costs:
    if (written := table.costs) is None:
        return Costs()
    prices = {}
    for item, each in (written.model_extra or {}).items():
        with located(key=f"costs.{item}"):
            if item == "discount":
                raise InputError(_("the key is `discount_rate`."))
            prices[item] = UnitCost(
                plain_number(each.value), _pair(each.range) if each.range else None
            )
    return Costs(FrozenDict(prices), written.currency, written.discount_rate)


def _traits(table: TraitsTable, inherited: Traits) -> Traits:
    households = inherited.households
    if given := table.households:
        households = Households(float(given.count), float(given.local))
    spreads = {name: float(x.cv) for name, x in table.attractiveness.items()}
    shapes = {name: float(x.shape) for name, x in table.durations.items()}
    return Traits(inherited.attractiveness | spreads, inherited.durations | shapes, households)


def _refuse_stray_parameters(
    scenario: Scenario, parent: Scenario | None, controls: Collection[Control], places: Places
) -> None:
    """A new parameter that nothing uses may be a misplaced setting or a misspelt override."""
    formulas = [
        *scenario.parameter_formulas.values(),
        *scenario.terms.values(),
        *(scenario.reading.printed.slopes.values() if scenario.reading else ()),
        *scenario.initial_formulas.values(),
        *(formula for each in scenario.observations for formula in each.formulas),
        *(condition for control in controls for condition in control.conditions),
    ]
    known = _names_used(formulas, scenario.model, scenario.campaigns, scenario.links, places)
    known.update(parent.parameters if parent else ())
    known.update(name for control in controls for name in control.parameters)
    for name in scenario.parameters:
        if name in ("until", "every", "scale") and name not in known:
            cause = _("no formula uses it. If it is the setting, put it above the first [table].")
            raise InputError(cause, f"parameters.{name}")
        if parent and name not in known:
            cause = _(
                "'{parent}' has no parameter '{name}', and nothing here uses one. {hint}",
                parent=parent.name,
                name=name,
                hint=suggestion(name, parent.parameters),
            )
            raise InputError(cause, f"parameters.{name}")
