"""The populations without infection: as they start, and as they settle."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from leishsim.messages import _
from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats, remembered
from leishsim.model.model import Model
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import reachable, with_seasons_averaged
from leishsim.ode.conservation import without_counters
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import Problem, integrate
from leishsim.ode.orbit import yearly_orbit
from leishsim.ode.steady import SETTLING, SteadyStates

TRACE = 1e-8  # of a population: too few to move a rate, enough to survive rounding


def disease_free_state(scenario: Scenario) -> Floats:
    """Where the populations settle, before scaling, had the initially infected not been so.

    With seasons they settle into a yearly cycle, and this is its state at the start of January.
    """
    if scenario.varies_in_time:
        january: Floats = disease_free_orbit(scenario, np.linspace(0, 1, 25))[0, 0]
        return january
    return require_settled(scenario, _settled(scenario)).copy()


@remembered
def _settled(scenario: Scenario) -> Floats | None:
    start = start_without_infection(scenario)
    return SteadyStates(Flow(without_counters(scenario))).approached_from(start)


def disease_free_orbit(scenario: Scenario, moments: Floats) -> Floats:
    """The same through the year, by month and then at each of the `moments` (shares of it)."""
    start = start_without_infection(scenario)
    guesses = _guesses_of_orbit(scenario, start)
    orbits = (yearly_orbit(scenario, start, moments, guess) for guess in guesses)
    return require_settled(scenario, next((x for x in orbits if x is not None), None))


def _guesses_of_orbit(scenario: Scenario, start: Floats) -> Iterator[Floats]:
    """Age classes take centuries to settle, but the averaged model's steady state is close.

    A large model tries that first, and a small one last.
    """
    if not scenario.model.is_large:
        yield start
    search = SteadyStates(Flow(with_seasons_averaged(scenario)))
    steady = search.approached_from(start)
    if steady is not None and search.is_isolated(steady, start):
        populations = map(scenario.model.positions, scenario.model.populations.values())
        # One that dies out on average may last through the seasons.
        if all(steady[each].any() or not start[each].any() for each in populations):
            yield steady
    if scenario.model.is_large:
        yield start


def start_without_infection(scenario: Scenario) -> Floats:
    """The initial state with the infected put back. Infection must not return by itself."""
    start, model = origins(scenario) @ scenario.initial_state, scenario.model
    occupied = [name for name in scenario.compartments if start[model.index[name]] > 0]
    if refilled := reachable(_all_year(scenario), occupied) & set(model.infected):
        raise refilled_error(min(refilled, key=model.index.__getitem__))
    return start


def refilled_error(compartment: str) -> AssumptionError:
    cause = _(
        "There is no disease-free state, because '{name}' gains individuals even when "
        "nobody is infected.",
        name=compartment,
    )
    return AssumptionError(cause)


def require_settled(scenario: Scenario, state: Floats | None) -> Floats:
    if state is None:
        raise AssumptionError(
            _(
                "There is no disease-free state, because the populations do not settle without "
                "infection: they grow without bound, or cycle. If births should equal deaths, "
                "write both with one parameter."
            )
        )
    if 0 < len(scenario.model.infected) < len(scenario.compartments) and not state.any():
        raise AssumptionError(
            _(
                "There is no disease-free state, because nobody is left to infect: every "
                "population is empty, or dies out even without infection. If births should equal "
                "deaths, write both with one parameter."
            )
        )
    return state


def _all_year(scenario: Scenario) -> Scenario:
    return with_seasons_averaged(scenario) if scenario.varies_in_time else scenario


def origins(scenario: Scenario) -> Floats:
    """The matrix that puts the infected back where they would have come from.

    They go to the nearest uninfected compartments upstream, in proportion to the new infections
    that each of those gives at the start. Everyone else stays.
    """
    return _origins(scenario).copy()


@remembered
def _origins(scenario: Scenario) -> Floats:
    model, start = scenario.model, scenario.initial_state
    flow, traces = Flow(_all_year(scenario)), TRACE * model.population_sizes(start)
    matrix = np.eye(len(start))
    found = shares_of_origin(model, start[None], traces, lambda rows: flow.rates(rows[0])[None])
    for position, shares in found.items():
        matrix[:, position] = shares[0]
    return matrix


def shares_of_origin(
    model: Model, start: Floats, traces: Floats, rates_at: Callable[[Floats], Floats]
) -> dict[int, Floats]:
    """The columns of `origins` for the infected. All arrays have a row for each place."""
    infected = np.isin(model.compartments, model.infected)
    # The later ones are for a start with nobody to infect, or with no transmission.
    flows = [
        *(np.fmax(rates_at(start + traces * lifted), 0) for lifted in (infected, 1)),
        start[:, model.sources],
        np.ones((len(start), len(model.transitions))),
    ]
    arrivals: dict[str | None, list[int]] = {}
    for position, transition in enumerate(model.transitions):
        if transition.source:
            arrivals.setdefault(transition.target, []).append(position)

    def by_source(rates: Floats, entries: list[int]) -> Floats:
        sums = np.zeros(start.shape)
        np.add.at(sums.T, model.sources[entries], rates.T[entries])
        return sums

    homes, found = np.array([model.population_of[name] for name in model.compartments]), {}
    for name in model.infected:
        peers = (homes == model.population_of[name]) & ~infected
        inflows = (by_source(r, x) for r in flows for x in _entries_upstream(model, arrivals, name))
        shares = found[model.index[name]] = np.zeros(start.shape)
        for weights in chain(inflows, [start * peers, np.ones(start.shape) * peers]):
            totals = weights.sum(axis=1)
            chosen = ~shares.any(axis=1) & (totals > 0) & (totals < np.inf)
            shares[chosen] = weights[chosen] / totals[chosen, None]
            if shares.any(axis=1).all():
                break
    return found


def _entries_upstream(
    model: Model, arrivals: dict[str | None, list[int]], compartment: str
) -> Iterator[list[int]]:
    """The transitions that enter infection: into this stage, then the one before, and so on."""
    stages, unseen = {compartment}, set(model.infected)
    infected = frozenset(unseen)
    while stages:
        sources = {
            at: model.transitions[at].source for name in stages for at in arrivals.get(name, ())
        }
        if entries := sorted(at for at, source in sources.items() if source not in infected):
            yield entries
        unseen -= stages
        stages = unseen.intersection(sources.values())


def steady_growth(scenario: Scenario) -> tuple[Floats, float] | None:
    """The shares and the exponential growth rate that the populations settle on, if they do.

    That needs rates that double when every count does. The state has the initial total.
    """
    flow, start = Flow(scenario), start_without_infection(scenario)
    probe = np.random.default_rng(0).uniform(0.1, 1, len(start)) * start.sum()
    if not start.any() or not all(
        np.allclose(flow.rates(k * probe), k * flow.rates(probe), 1e-9, 0) for k in (1e-3, 1e6)
    ):
        return None

    def growth(state: Floats) -> float:
        return float(flow.slope(state).sum() / state.sum())

    problem = Problem(
        slope=lambda _time, state: flow.slope(state) - growth(state) * state,
        jacobian=None,
        movable=flow.movable(start),
        max_steps=5000,
        methods=SETTLING[1:],
    )
    state, span = start, 10 / (np.abs(flow.jacobian(start)).max() or 1.0)
    for _attempt in range(20):
        try:
            before, state = state, integrate(problem, state, 0.0, span, np.empty(0)).end_state
        except InputError:
            return None
        state, span = np.where(state > 1e-12 * state.sum(), state, 0.0), 5 * span
        if np.allclose(state, before, rtol=1e-9, atol=0):
            totals = [
                (state[members].sum(), start[members].sum())
                for members in map(scenario.model.positions, scenario.model.populations.values())
            ]
            is_outgrown = any(end < 1e-9 * first for end, first in totals)
            return None if is_outgrown else (state, growth(state))
    return None
