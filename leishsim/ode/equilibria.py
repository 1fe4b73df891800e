"""The disease-free, vector-free and endemic equilibria, and whether each is stable."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from leishsim.messages import N_
from leishsim.model.calculus import derivatives_from_inside
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.matrices import product
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import reachable
from leishsim.ode.conservation import pivots, same_totals, without_counters
from leishsim.ode.continuation import states_on_branch
from leishsim.ode.disease_free import disease_free_state, origins
from leishsim.ode.flow import Flow
from leishsim.ode.steady import MOST_SEARCHED, SteadyStates

Kind = Literal["disease-free", "vector-free", "endemic"]
# Past these, too, the whole search would take minutes.
_MOST_WITH_MANY_STRAINS, _MANY_STRAINS = 100, 8


@dataclass(frozen=True)
class Equilibrium:
    """A state at which the ODE stands still.

    Attributes:
        kind: "disease-free", "vector-free" or "endemic".
        state: Each compartment's size, with the scale.
        stable: No eigenvalue has a positive real part. None if there are too many places to tell.
        neutral: One has a zero real part, so a small push that way neither grows nor fades.
        eigenvalues: The Jacobian's, with conserved totals taken out and the slowest first.
        by_place: With places, the `state` of each. `state` itself is then their total.

    Examples:
        >>> import leishsim as ls
        >>> ls.analyze(ls.load("dye")).equilibria[1].stability
        'stable'
    """

    kind: Kind
    state: FrozenDict[float]
    stable: bool | None
    neutral: bool
    eigenvalues: tuple[complex, ...]
    by_place: FrozenDict[FrozenDict[float]] | None = None

    @property
    def stability(self) -> str:
        """In words: "stable", "neutrally stable", "unstable" or "stability unknown"."""
        if self.stable is None:
            return N_("stability unknown")
        return "unstable" if not self.stable else "neutrally stable" if self.neutral else "stable"


def find_equilibria(scenario: Scenario) -> tuple[Equilibrium, ...]:
    """The equilibria that have the scenario's conserved totals. Campaigns play no part.

    With seasons there are none.
    """
    if scenario.varies_in_time:
        return ()
    scenario = without_counters(scenario)
    search, model = SteadyStates(Flow(scenario)), scenario.model
    cured = origins(scenario) @ scenario.initial_state
    try:
        free: Floats | None = disease_free_state(scenario)
    except AssumptionError:
        free = None
    endemic = _endemic_candidates(search, cured if free is None else free)
    candidates = [free, _vector_free_state(search, cured), *endemic]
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


def describe(search: SteadyStates, state: Floats) -> Equilibrium:
    scenario = search.flow.scenario
    model = scenario.model
    slopes = np.nan_to_num(derivatives_from_inside(scenario, state))
    conserved = search.conserved_from(np.ones(len(state)))
    jacobian = _without_totals(product(search.flow.changes, slopes), conserved, state)
    eigenvalues = np.linalg.eigvals(jacobian)
    # Gains and losses cancel at a threshold, so rounding errors are set by them, not by their sum.
    turnover = (abs(search.flow.changes) @ np.abs(slopes)).diagonal()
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


def _without_totals(jacobian: Floats, conserved: Floats, state: Floats) -> Floats:
    """Write each quantity's largest compartment as its total less the others, and drop it.

    The compartments of a total that is zero cannot be pushed at all, and are dropped too.
    """
    is_zero = (conserved >= 0).all(axis=1) & (conserved @ state == 0)
    kept = ~conserved[is_zero].any(axis=0)
    weights, largest = pivots(conserved * kept, state + 1e-300)
    kept[largest] = False
    reduced: Floats = (jacobian - jacobian[:, largest] @ weights)[kept][:, kept]
    return reduced


def _vector_free_state(search: SteadyStates, cured: Floats) -> Floats | None:
    model, start = search.flow.scenario.model, cured.copy()
    vectors = model.positions(name for v in model.vectors for name in model.populations[v])
    start[vectors] = 0
    conserved = search.conserved_from(np.ones(len(start)))
    if not vectors or not same_totals(conserved, start, cured):
        return None
    return None if search.flow.movable(start)[vectors].any() else search.approached_from(start)


def _endemic_candidates(search: SteadyStates, base: Floats) -> Iterator[Floats | None]:
    """Newton's method along the ODE's paths from light and heavy infection, then along branches.

    The paths find stable states and those inside a cycle. The branch through each leads to any
    saddle, as of a backward bifurcation.
    """
    scenario = search.flow.scenario
    infected = scenario.model.positions(scenario.model.infected)
    if not infected:
        return
    branches: dict[bytes, Floats] = {}  # by the compartments that are occupied
    is_short = has_short_search(scenario)
    starts = [x for x in _starts(scenario, base, is_short) if _has_the_totals(search, x)]
    for start in starts:
        for found in _reached_from(search, start):
            yield found
            if found is not None and found[infected].any():
                branches.setdefault((found > 0).tobytes(), found)
    if is_short:
        return
    # With no state found yet, an early one has every compartment in use, and leads to a branch.
    early = (x for start in starts[1:2] for x in islice(search.path(start, rough=True), 1, 2))
    for guess in branches.values() or (state for state in early if state[infected].any()):
        yield from map(search.near, list(states_on_branch(search, guess)))


def _reached_from(search: SteadyStates, start: Floats) -> Iterator[Floats | None]:
    """A large model follows the path only if long steps fail, or may have missed its end."""
    scenario, quick = search.flow.scenario, None
    if scenario.model.is_large:
        relaxed, is_at_rest = search.relaxed(start)
        quick = search.near(relaxed, start)
    if quick is not None:
        if not quick[scenario.model.positions(scenario.model.infected)].any():
            is_sure = is_at_rest  # or else the steps stopped in a trough between two waves
        else:  # of a continuum, the state that the scenario's own start leads to is wanted
            is_own = np.array_equal(start, scenario.initial_state)
            is_sure = not is_own or search.is_isolated(quick, start)
        if is_sure:
            yield quick
            return
    for state in search.path(start, rough=True):
        yield (found := search.near(state))
        if found is not None and np.allclose(found, state, rtol=1e-3, atol=1e-9 * state.sum()):
            break
    yield quick


def has_short_search(scenario: Scenario) -> bool:
    """Whether the search leaves out the branches, and the starts from one strain or patch."""
    size = len(scenario.compartments)
    if not _MOST_WITH_MANY_STRAINS < size <= MOST_SEARCHED:
        return size > MOST_SEARCHED
    return len(set(_strains(scenario, origins(scenario) @ scenario.initial_state))) > _MANY_STRAINS


def _strains(scenario: Scenario, base: Floats) -> Iterator[tuple[str, ...]]:
    """For each infected compartment, those that its infection can reach."""
    model = scenario.model
    occupied = [name for name, size in zip(model.compartments, base, strict=True) if size]
    for first in model.infected:
        spread = reachable(scenario, [*occupied, first])
        yield tuple(name for name in model.infected if name in spread)


def _has_the_totals(search: SteadyStates, state: Floats) -> bool:
    initial = search.flow.scenario.initial_state
    return same_totals(search.conserved_from(state + initial), state, initial)


def _starts(scenario: Scenario, base: Floats, is_short: bool) -> Iterator[Floats]:
    """The scenario's own start, then all infection seeded, then each strain or patch alone."""
    model, back = scenario.model, origins(scenario)
    yield scenario.initial_state
    strains = () if is_short else _strains(scenario, base)
    for strain in dict.fromkeys([model.infected, *strains]):
        # Each susceptible compartment gives a share of its members to the stages after it.
        takes = back * np.isin(model.compartments, strain)
        takes /= np.maximum(takes.sum(axis=1, keepdims=True), 1e-300)
        for share in (0.01, 0.9):
            yield base + share * (base @ takes - base * takes.sum(axis=1))
