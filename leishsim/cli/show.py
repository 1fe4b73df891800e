"""`leishsim list` and `leishsim show`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import printing_to
from leishsim.cli.text import print_table, say
from leishsim.files.text import to_json

if TYPE_CHECKING:
    from leishsim.model.campaign import Campaign
    from leishsim.model.model import Change
    from leishsim.model.scenario import Scenario


def list_scenarios(as_json: options.Json = False) -> None:
    """List the shipped scenarios."""
    about = {name: ls.load(name).about for name in ls.shipped_scenarios()}
    if as_json:
        print(
            to_json({"scenarios": [{"name": name, "about": text} for name, text in about.items()]})
        )
        return
    for name, text in about.items():
        say(text, name.ljust(max(map(len, about)) + 2))


def show(
    name: options.Name,
    equations: Annotated[bool, Option("--equations", help="Only the ODE.")] = False,
    parameters: Annotated[bool, Option("--parameters", help="Only the parameters.")] = False,
    toml: Annotated[bool, Option("--toml", help="A scenario file to save and edit.")] = False,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    every: options.Every = None,
    out: options.OutFile = None,
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    """Show a scenario as equations, parameters, or a file to edit.

    With --out and no other choice, it writes the file to edit.
    """
    scenario = options.scenario_from(name, values, scale, until, every)
    everything = not (equations or parameters)
    with printing_to(out, overwrite):
        if as_json:
            _print_json(scenario)
        elif toml or (out and everything):
            print(ls.to_toml(scenario), end="")
        else:
            if everything:
                _print_structure(scenario)
                print("\nThe ODE, at scale 1")
            if everything or equations:
                _print_equations(scenario)
            if everything or parameters:
                _print_parameters(scenario)


def _print_json(scenario: Scenario) -> None:
    from leishsim.files.scenario_writer import scenario_document

    described = {
        "scenario": scenario_document(scenario),
        "equations": _equations(scenario),
        "parameters": dict(scenario.parameters),
        "initial": dict(scenario.initial_counts),
    }
    print(to_json(described))


def _print_equations(scenario: Scenario) -> None:
    for compartment, slope in _equations(scenario).items():
        say(slope, f"{compartment}' = ")
    for population, members in scenario.model.populations.items():
        say(" + ".join(members), f"N_{population} = ")


def _print_parameters(scenario: Scenario) -> None:
    notes = scenario.parameter_notes
    rows = [(name, value, notes.get(name, "")) for name, value in scenario.parameters.items()]
    print_table(["parameter", "value", f"meaning (rates are per {scenario.model.time_unit})"], rows)


def _equations(scenario: Scenario) -> dict[str, str]:
    from leishsim.ode.symbolic import as_text, equations

    return {name: as_text(slope) for name, slope in equations(scenario).items()}


def _print_structure(scenario: Scenario) -> None:
    model = scenario.model
    say(
        f"{scenario.name}, up to {model.time_unit} {scenario.until:g}, at scale {scenario.scale:g}."
    )
    if scenario.about:
        say(scenario.about)
    print_table(
        ["compartment", "population", "at the start", ""],
        [
            (
                model.label(name),
                model.population_of[name],
                count,
                "infected" * (name in model.infected),
            )
            for name, count in scenario.initial_counts.items()
        ],
    )
    rows = [
        (t.name, _arrow(t), f"{t.rate}" if t.source else f"in total: {t.rate}")
        for t in model.transitions
    ]
    print_table(["transition", "change", "rate for each individual"], rows)
    for campaign in scenario.campaigns:
        print()
        say(_describe(campaign), f"{campaign.name}: ")


def _arrow(change: Change) -> str:
    if change.replaced:
        return f"{change.source} dies, new {change.target}"
    if change.source is None:
        return f"new {change.target}"
    return (
        f"{change.source} dies" if change.target is None else f"{change.source} -> {change.target}"
    )


def _describe(campaign: Campaign) -> str:
    timing = (
        f"when {campaign.when}"
        if campaign.when
        else f"at {', '.join(f'{t:g}' for t in campaign.at)}"
    )
    timing += f", then every {campaign.every:g}" if campaign.every else ""
    timing += f" until {campaign.until:g}" if campaign.until is not None else ""
    moves = [
        f"{_arrow(move)} "
        f"({f'fraction {move.fraction}' if move.fraction else f'count {move.count}'})"
        for move in campaign.moves
    ]
    return "; ".join(
        [timing, *moves, *(f"set {n} = {value}" for n, value in campaign.settings.items())]
    )
