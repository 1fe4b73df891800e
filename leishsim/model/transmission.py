"""A scenario's new infections, and the variants of it that the study of invasion needs."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from statistics import fmean

import numpy as np

from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.expression import Apply
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.scenario import Scenario


def new_infections_of(scenario: Scenario) -> Floats:
    """1 where a transition (a column) is a new infection in an infected compartment (a row)."""
    model, moves = scenario.model, moves_written_as_births(scenario)
    targets = [t.target if t.by and t not in moves else None for t in model.transitions]
    return np.array([[float(target == name) for target in targets] for name in model.infected])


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
    return replace(scenario, model=replace(model, transitions=kept), campaigns=())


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
    while True:
        possible = scenario.possible_transitions(set(scenario.compartments) - reached, inputs)
        filled = {
            transition.target
            for transition, can_fire in zip(scenario.model.transitions, possible, strict=True)
            if can_fire and transition.target is not None
        }
        if filled <= reached:
            return reached
        reached |= filled
