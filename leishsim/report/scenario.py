"""A scenario in words, tables and equations, as `leishsim show` prints it."""

from collections.abc import Iterator
from typing import Any

from leishsim.files.scenario_writer import scenario_document
from leishsim.messages import _, time_unit_name
from leishsim.model.campaign import Campaign
from leishsim.model.diagnostics import doubts_on_equations
from leishsim.model.model import Change
from leishsim.model.scenario import Scenario
from leishsim.report.document import Item, Table
from leishsim.report.places import parameter_values, places_and_links


def description(
    scenario: Scenario, equations: bool, parameters: bool
) -> Iterator[str | Item | Table]:
    """Only the parts that are chosen, or everything if neither is."""
    if not (equations or parameters):
        equations = parameters = True
        yield from _structure(scenario)
        yield _("The ODE, at scale 1")
    if equations:
        if scenario.places:
            yield _("These are the equations of one place, without what its links add.")
        yield from (Item(f"{name}' = ", slope) for name, slope in equation_texts(scenario).items())
        for population, members in scenario.model.populations.items():
            yield Item(f"N_{population} = ", " + ".join(members))
    if parameters:
        notes, unit = scenario.parameter_notes, time_unit_name(scenario.model.time_unit)
        rows = [(name, x, notes.get(name, "")) for name, x in parameter_values(scenario).items()]
        meaning = _("meaning (rates are per {unit})", unit=unit)
        yield Table([_("parameter"), _("value"), meaning], rows)


def equation_texts(scenario: Scenario) -> dict[str, str]:
    from leishsim.ode.symbolic import as_text, equations

    return {name: as_text(slope) for name, slope in equations(scenario).items()}


def _structure(scenario: Scenario) -> Iterator[str | Item | Table]:
    model = scenario.model
    yield _(
        "{name}, up to {unit} {until:g}, at scale {scale:g}.",
        name=scenario.name,
        unit=time_unit_name(model.time_unit),
        until=scenario.until,
        scale=scenario.scale,
    )
    yield from filter(None, [scenario.about])
    marks = dict.fromkeys(model.infected, _("infected"))
    counts = [
        (model.label(name), model.population_of[name], count, marks.get(name, ""))
        for name, count in scenario.initial_counts.items()
    ]
    start = _("at the start, in all places") if scenario.places else _("at the start")
    yield Table([_("compartment"), _("population"), start, ""], counts)
    yield transition_table(scenario)
    yield from places_and_links(scenario)
    yield from scenario.reading.notes if scenario.reading else ()
    yield from (_("Warning: {warning}", warning=text) for text in doubts_on_equations(scenario))
    yield from (Item(f"{each.name}: ", "; ".join(_terms(each))) for each in scenario.campaigns)


def transition_table(scenario: Scenario) -> Table:
    header = [_("transition"), _("change"), _("rate for each individual"), _("infection by")]
    rows = [
        (
            t.name,
            _arrow(t),
            str(t.rate) if t.source else _("in total: {rate}", rate=t.rate),
            ", ".join(t.by),
        )
        for t in scenario.model.transitions
    ]
    width = 4 if scenario.reading else 3  # `by` is news only where it was inferred
    return Table(header[:width], [row[:width] for row in rows])


def inference_of(scenario: Scenario) -> dict[str, Any]:
    """What JSON says of a scenario that was written as equations. Of any other, nothing."""
    if not (reading := scenario.reading):
        return {}
    document = scenario_document(scenario)
    found = {key: document.get(key, []) for key in ("populations", "infected", "transitions")}
    remarks = {"notes": list(reading.notes), "warnings": list(doubts_on_equations(scenario))}
    return {"inferred": found | remarks}


def _arrow(change: Change) -> str:
    source, target = change.source, change.target
    if change.replaced:
        return _("{source} dies, new {target}", source=source, target=target)
    if source is None:
        return _("new {target}", target=target)
    return _("{source} dies", source=source) if target is None else f"{source} -> {target}"


def _terms(campaign: Campaign) -> Iterator[str]:
    if campaign.when:
        yield _("when {condition}", condition=campaign.when)
    else:
        yield _("at {times}", times=", ".join(f"{time:g}" for time in campaign.at))
    if campaign.every:
        yield _("then every {interval:g}", interval=campaign.every)
    if campaign.until is not None:
        yield _("until {time:g}", time=campaign.until)
    if campaign.places:
        yield _("only in {places}", places=", ".join(campaign.places))
    for move in campaign.moves:
        if move.fraction:
            yield _("{change} (fraction {size})", change=_arrow(move), size=move.fraction)
        else:
            yield _("{change} (count {size})", change=_arrow(move), size=move.count)
    yield from (_("set {name} = {value}", name=n, value=x) for n, x in campaign.settings.items())
