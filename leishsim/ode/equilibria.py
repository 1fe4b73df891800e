"""The disease-free, vector-free and endemic equilibria, and whether each is stable."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from leishsim.model.calculus import derivatives_from_inside
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.reach import reachable
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_seasons_averaged
from leishsim.ode.flow import Flow
from leishsim.ode.orbit import yearly_orbit
from leishsim.ode.steady import SteadyStates

Kind = Literal["disease-free", "vector-free", "endemic"]


@dataclass(frozen=True)
class Equilibrium:
    """A state at which the ODE stands still. `state` includes the scale.

    `eigenvalues` are the Jacobian's, with conserved totals taken out and the slowest first. It is
    `stable` when none has a positive real part, and `neutral` when one has a zero real part: a
    small push in that direction neither grows nor fades.
    """

    kind: Kind
    state: FrozenDict[float]
    stable: bool
    neutral: bool
    eigenvalues: tuple[complex, ...]

    @property
    def stability(self) -> str:
        return "unstable" if not self.stable else "neutrally stable" if self.neutral else "stable"


def find_equilibria(scenario: Scenario) -> tuple[Equilibrium, ...]:
    """The equilibria that have the scenario's conserved totals. Campaigns play no part.

    With seasons there are none.
    """
    if scenario.seasons:
        return ()
    search, model = SteadyStates(Flow(scenario)), scenario.model
    try:
        free: Floats | None = disease_free_state(scenario)
    except AssumptionError:
        free = None
    candidates = [free, _vector_free_state(search), *_endemic_candidates(search, free)]
    infected, points = model.positions(model.infected), list[Equilibrium]()
    for position, state in enumerate(candidates):
        if state is None or (position >= 2 and not state[infected].any()):
            continue
        if not any(_is_at(known, state * scenario.scale) for known in points):
            point = describe(search, state)
            if not any(_on_one_continuum(point, known) for known in points):
                points.append(point)
    return tuple(points)


def _is_at(point: Equilibrium, state: Floats) -> bool:
    return np.allclose(state, list(point.state.values()), rtol=1e-5, atol=0)


def _on_one_continuum(first: Equilibrium, second: Equilibrium) -> bool:
    """One point stands for a whole line of equilibria, as of two strains that are equally fit."""
    return all(point.kind == "endemic" and point.neutral for point in (first, second))


def disease_free_state(scenario: Scenario) -> Floats:
    """Where the populations settle, before scaling, had the initially infected not been so.

    With seasons they settle into a yearly cycle, and this is its state at the start of January.
    """
    if scenario.seasons:
        january: Floats = disease_free_orbit(scenario, np.linspace(0, 1, 25))[0, 0]
        return january
    start = _start_without_infection(scenario)
    return _require_settled(scenario, SteadyStates(Flow(scenario)).approached_from(start))


def disease_free_orbit(scenario: Scenario, moments: Floats) -> Floats:
    """The same through the year, by month and then at each of the `moments` (shares of it)."""
    start = _start_without_infection(scenario)
    return _require_settled(scenario, yearly_orbit(scenario, start, moments))


def _start_without_infection(scenario: Scenario) -> Floats:
    start, model = _cured(scenario, scenario.initial_state), scenario.model
    occupied = [name for name in scenario.compartments if start[model.index[name]] > 0]
    all_year = with_seasons_averaged(scenario) if scenario.seasons else scenario
    if refilled := reachable(all_year, occupied) & set(model.infected):
        first = min(refilled, key=model.index.__getitem__)
        raise AssumptionError(
            f"there is no disease-free state, because '{first}' gains individuals even when "
            "nobody is infected."
        )
    return start


def _require_settled(scenario: Scenario, state: Floats | None) -> Floats:
    if state is None:
        raise AssumptionError(
            "there is no disease-free state, because the populations do not settle without "
            "infection: they grow without bound, or cycle."
        )
    if scenario.model.infected and not state.any():
        raise AssumptionError(
            "there is no disease-free state, because nobody is left to infect: every population "
            "is empty, or dies out even without infection."
        )
    return state


def describe(search: SteadyStates, state: Floats) -> Equilibrium:
    scenario = search.flow.scenario
    model = scenario.model
    slopes = np.nan_to_num(derivatives_from_inside(scenario, state))
    jacobian = _without_totals(model.stoichiometry @ slopes, search.conserved, state)
    eigenvalues = np.linalg.eigvals(jacobian)
    # Gains and losses cancel at a threshold, so rounding errors are set by them, not by their sum.
    turnover = (np.abs(model.stoichiometry) @ np.abs(slopes)).diagonal()
    noise = 1e-13 * max(np.abs(eigenvalues).max(initial=0), turnover.max()) + 1e-25
    vectors = [name for vector in model.vectors for name in model.populations[vector]]
    kind: Kind = "disease-free"
    if state[model.positions(model.infected)].any():
        kind = "endemic"
    elif set(vectors) - set(model.infected) and not state[model.positions(vectors)].any():
        kind = "vector-free"
    return Equilibrium(
        kind=kind,
        state=FrozenDict(zip(model.compartments, (state * scenario.scale).tolist(), strict=True)),
        stable=bool((eigenvalues.real <= noise).all()),
        neutral=bool((np.abs(eigenvalues.real) <= noise).any()),
        eigenvalues=tuple(sorted(map(complex, eigenvalues), key=lambda value: -value.real)),
    )


def _without_totals(jacobian: Floats, groups: list[list[int]], state: Floats) -> Floats:
    """Write each group's largest compartment as the total less the others, and drop it.

    A group whose total is zero cannot be pushed at all, and is dropped whole.
    """
    reduced, kept = jacobian.copy(), np.ones(len(state), bool)
    for group in groups:
        largest = group[np.argmax(state[group])]
        reduced[:, group] -= jacobian[:, [largest]]
        kept[largest if state[largest] else group] = False
    return reduced[kept][:, kept]


def _cured(scenario: Scenario, state: Floats) -> Floats:
    """`state` with each infected individual put back where such individuals come from."""
    model, cured = scenario.model, state.copy()
    for name in model.infected:
        origin = origin_of(scenario, name)
        if origin is not None:
            cured[model.index[origin]] += cured[model.index[name]]
        cured[model.index[name]] = 0
    return cured


def origin_of(scenario: Scenario, compartment: str) -> str | None:
    """The nearest uninfected compartment upstream: one emptied by infection, and well filled."""
    model, upstream = scenario.model, [compartment]
    for name in upstream:
        for transition in model.transitions:
            if transition.target == name and transition.source in model.infected:
                upstream += [transition.source] if transition.source not in upstream else []
    sources = [
        (bool(t.by), scenario.initial[t.source], t.source)
        for t in model.transitions
        if t.target in upstream and t.source is not None and t.source not in model.infected
    ]
    if sources:
        return max(sources)[2]
    members = model.populations[model.population_of[compartment]]
    uninfected = [name for name in members if name not in model.infected]
    return max(uninfected, key=scenario.initial.__getitem__, default=None)


def _vector_free_state(search: SteadyStates) -> Floats | None:
    scenario = search.flow.scenario
    model, start = scenario.model, _cured(scenario, scenario.initial_state)
    vectors = model.positions(name for v in model.vectors for name in model.populations[v])
    if not vectors or any(
        set(group) <= set(vectors) and start[group].any() for group in search.conserved
    ):
        return None
    start[vectors] = 0
    return None if search.flow.movable(start)[vectors].any() else search.approached_from(start)


def _endemic_candidates(search: SteadyStates, free: Floats | None) -> Iterator[Floats | None]:
    """Newton's method along the ODE's path from light and heavy infection, and between the two.

    The paths find stable states and those inside a cycle. Points between a stable state and the
    disease-free one find the saddle that a backward bifurcation puts there.
    """
    scenario = search.flow.scenario
    model = scenario.model
    infected = model.positions(model.infected)
    if not infected:
        return
    base = _cured(scenario, scenario.initial_state) if free is None else free
    ends: list[Floats] = []
    for start in filter(partial(_same_totals, search), _starts(scenario, base)):
        for state in search.path(start, rough=True):
            found = search.near(state)
            yield found
            if found is not None and np.allclose(found, state, rtol=1e-3, atol=1e-9 * state.sum()):
                is_new = not any(np.allclose(found, end, rtol=1e-5, atol=0) for end in ends)
                if is_new and found[infected].any():
                    ends.append(found)
                    shares = (0.001, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
                    between = (base + share * (found - base) for share in shares)
                    yield from (search.near(x) for x in between if _same_totals(search, x))
                break


def _same_totals(search: SteadyStates, state: Floats) -> bool:
    initial = search.flow.scenario.initial_state
    return all(np.isclose(state[g].sum(), initial[g].sum(), 1e-9, 0) for g in search.conserved)


def _starts(scenario: Scenario, base: Floats) -> Iterator[Floats]:
    """The scenario's own start, then all infection seeded, then each strain or patch alone."""
    model = scenario.model
    yield scenario.initial_state
    occupied = [name for name, size in zip(model.compartments, base, strict=True) if size]
    spreads = (reachable(scenario, [*occupied, name]) for name in model.infected)
    strains = (tuple(name for name in model.infected if name in spread) for spread in spreads)
    for strain in dict.fromkeys([model.infected, *strains]):
        for share in (0.01, 0.9):
            yield _seeded(scenario, base, strain, share)


def _seeded(scenario: Scenario, state: Floats, stages: tuple[str, ...], share: float) -> Floats:
    """`state` with `share` of each susceptible compartment spread over the `stages` after it."""
    model, seeded = scenario.model, state.copy()
    origins = {name: origin_of(scenario, name) for name in stages}
    for name, origin in origins.items():
        if origin is not None:
            moved = share * state[model.index[origin]] / list(origins.values()).count(origin)
            seeded[model.index[origin]] -= moved
            seeded[model.index[name]] += moved
    return seeded
