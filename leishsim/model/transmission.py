"""A scenario's new infections, and the variants of it that the study of invasion needs."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.expression import Apply, vanishes
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.places import Contact, Link, Movement
from leishsim.model.scenario import Scenario, inputs_at_zero


def new_infections_of(scenario: Scenario) -> Floats:
    """1 where a transition (a column) is a new infection in an infected compartment (a row)."""
    model, moves = scenario.model, moves_written_as_births(scenario)
    rows = {name: row for row, name in enumerate(model.infected)}
    gains = np.zeros((len(rows), len(model.transitions)))
    for column, t in enumerate(model.transitions):
        if t.by and t.target in rows and t not in moves:
            gains[rows[t.target], column] = 1
    return gains


def with_transmission_times(scenario: Scenario, factor: float) -> Scenario:
    """Every new infection's rate times `factor`. That multiplies F, and so `r0`, by as much."""
    name = scenario.unused_name("transmission_multiplier")
    transitions = tuple(
        replace(t, rate=Formula(f"{name} * ({t.rate})", Apply("*", (name, t.rate.tree))))
        if t.by
        else t
        for t in scenario.model.transitions
    )
    return replace(
        scenario,
        model=replace(scenario.model, transitions=transitions),
        parameter_formulas=scenario.parameter_formulas | {name: Formula.parse(factor)},
    )


def without_background(scenario: Scenario) -> Scenario:
    """Only the transitions that begin, change or end an infection, and no campaigns."""
    model = scenario.model
    kept = tuple(t for t in model.transitions if {t.source, t.target} & set(model.infected))
    links: list[Link] = []
    for link in scenario.links:
        if isinstance(link, Movement):
            movers = link.compartments or model.populations[str(link.population)]
            if infected := tuple(name for name in movers if name in model.infected):
                links.append(replace(link, population=None, compartments=infected))
        elif isinstance(link, Contact):
            names = tuple(name for name in link.transitions if any(t.name == name for t in kept))
            links.append(replace(link, transitions=names))
    return replace(
        scenario, model=replace(model, transitions=kept), campaigns=(), links=tuple(links)
    )


def with_seasons_averaged(scenario: Scenario) -> Scenario:
    """Each parameter with seasons or a table held at its mean, and no campaigns."""
    if not (scenario.seasons or scenario.input_tables):
        return replace(scenario, campaigns=())
    formulas = scenario.parameter_formulas | {
        name: Formula.parse(fmean(value for _time, value in rows))
        for name, rows in scenario.input_tables.items()
    }
    means = {
        name: Formula.parse(f"({formulas[name]}) * {fmean(multipliers)!r}")
        for name, multipliers in scenario.seasons.items()
    }
    return replace(
        scenario.starting_from(scenario.initial_state),
        parameter_formulas=formulas | means,
        parameter_bounds=FrozenDict(),
        seasons=FrozenDict(),
        input_tables=FrozenDict(),
        campaigns=(),
    )


def reachable(
    scenario: Scenario, occupied: Collection[str], inputs: Mapping[str, float] | None = None
) -> set[str]:
    """The compartments that transitions could ever fill, starting from those `occupied`."""
    reached = set(occupied)
    zeros = set(scenario.compartments) - reached | inputs_at_zero(scenario, inputs)
    targets = (transition.target for transition in scenario.model.transitions)
    waiting = [(name, rate) for name, rate in zip(targets, scenario.rates, strict=True) if name]
    while True:
        before = len(reached)
        for target, rate in waiting:
            if target not in reached and not vanishes(rate, zeros):
                reached.add(target)
                zeros.discard(target)
        if len(reached) == before:
            return reached
        # Back and forth, so that a chain of places fills in one pass whichever way it runs.
        waiting = [pair for pair in reversed(waiting) if pair[0] not in reached]
