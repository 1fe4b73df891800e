"""The states at which the ODE of linked places stands still, and whether each is stable."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.m_matrices import factors
from leishsim.model.matrices import Sparse
from leishsim.ode.conservation import counters
from leishsim.ode.disease_free import TRACE, refilled_error, require_settled, shares_of_origin
from leishsim.ode.equilibria import Equilibrium
from leishsim.ode.integrate import ROUGH, integrate
from leishsim.ode.linked.flow import LinkedFlow, Mask
from leishsim.ode.linked.solver import linked_problem

MOST_EIGENVALUES = 2000  # of compartments that all affect one another; the time grows as the cube
_DUST = 1e-14  # of a population
_HEAVY = 0.9


def population_sizes(flow: LinkedFlow, state: Floats) -> Floats:
    """For each place and compartment, the total of its population there."""
    homes = np.array(list(flow.model.population_of.values()))
    return np.asarray(state @ (homes == homes[:, None]))


def origins(flow: LinkedFlow) -> dict[int, Floats]:
    """For each infected compartment, the shares in which each place puts its members back."""
    start = flow.linked.initial
    sizes = population_sizes(flow, start)
    return shares_of_origin(flow.model, start, TRACE * np.where(sizes > 0, sizes, 1), flow.rates)


def start_without_infection(flow: LinkedFlow) -> Floats:
    """`cured`, where infection must not return by itself."""
    start = cured(flow)
    for place, column in np.argwhere(flow.movable(start) & _is_infected(flow)):
        place_key = flow.linked.places.rows[place].key
        raise AssumptionError(f"{place_key}: {refilled_error(flow.model.compartments[column])}")
    return start


def cured(flow: LinkedFlow) -> Floats:
    """The initial state with the infected put back."""
    initial = flow.linked.initial
    back = (shares * initial[:, [at]] for at, shares in origins(flow).items())
    state: Floats = initial * ~_is_infected(flow) + sum(back)
    return state


def disease_free_state(flow: LinkedFlow) -> Floats:
    """By place: where the populations settle without infection, movement included."""
    start = start_without_infection(flow)
    state, was_followed = _settled(flow, start)
    if state is not None and not was_followed:  # long steps also come to rest inside a cycle
        state = state if _stability(flow, state, _free(flow, start))[0] else None
    require_settled(flow.local, None if state is None else state.sum(axis=0))
    assert state is not None
    return state


def within_reach(flow: LinkedFlow, state: Floats) -> Mask:
    """What could be occupied, were infection to arise in each population that is there."""
    model, is_there = flow.model, population_sizes(flow, state) > 0
    for members in model.populations.values():
        is_there[:, model.positions(members)] |= set(members) <= set(model.infected)
    return flow.movable((state > 0) | (is_there & _is_infected(flow)))


def find_equilibria(flow: LinkedFlow, free: Floats | None) -> tuple[Equilibrium, ...]:
    """The disease-free state, and those that follow from the start and from heavy infection."""
    states = [] if free is None else [free]
    for start in _starts(flow, cured(flow) if free is None else free):
        state = _settled(flow, start)[0]
        if state is not None and (state * _is_infected(flow)).any():
            close = 1e-9 * population_sizes(flow, state)
            if not any((abs(state - x) <= 1e-5 * x + close).all() for x in states):
                states.append(state)
    return tuple(_described(flow, state) for state in states)


def _starts(flow: LinkedFlow, base: Floats) -> Iterator[Floats]:
    yield flow.linked.initial
    takes = {at: shares > 0 for at, shares in origins(flow).items()}
    takers, heavy = np.maximum(sum(takes.values()), 1), base.copy()
    for at, is_origin in takes.items():
        taken = _HEAVY * base * is_origin / takers
        heavy -= taken
        heavy[:, at] += taken.sum(axis=1)
    yield heavy


def _is_infected(flow: LinkedFlow) -> Mask:
    return np.isin(flow.model.compartments, flow.model.infected)


def _free(flow: LinkedFlow, start: Floats | Mask) -> Mask:
    """Compartments that only count are held still, so that the others can be at rest."""
    return flow.movable(start) & ~np.isin(flow.model.compartments, counters(flow.local))


def followed(flow: LinkedFlow, start: Floats, span: float) -> Floats:
    """Roughly the state after that time, with no campaigns."""
    no_counts = np.empty((0, flow.effects.shape[1]))
    problem = linked_problem(flow, _free(flow, start), span, no_counts, ROUGH)
    leg = integrate(replace(problem, max_steps=1000), start.ravel(), 0, span, np.empty(0))
    return np.maximum(leg.end_state, 0).reshape(start.shape)


def _settled(flow: LinkedFlow, start: Floats) -> tuple[Floats | None, bool]:
    """Where the ODE runs to from `start`, and whether a solver could follow it nearly there."""
    free, state, was_followed = _free(flow, start), start, True
    span = 10 / (abs(flow.jacobian(start)).max() or 1.0)
    for _leg in range(20):
        if not flow.slope(state)[free].any():
            break
        try:
            before, state, span = state, followed(flow, state, span), 5 * span
        except InputError:
            was_followed = False
            break
        if state.sum() > 1e15 * max(start.sum(), 1.0):
            return None, False
        if (abs(state - before) <= 1e-3 * _sizes(flow, state)).all():
            break
    with np.errstate(all="ignore"):
        found = _relaxed(flow, state, free, span)
    if found is not None:  # rounding in very long steps must not have changed a total
        weights = _conserved_totals(flow, free)
        if not np.allclose(weights @ found.ravel(), weights @ start.ravel(), rtol=1e-6, atol=0):
            return None, False
    return found, was_followed


def _sizes(flow: LinkedFlow, state: Floats) -> Floats:
    sizes = np.maximum(population_sizes(flow, state), population_sizes(flow, flow.linked.initial))
    return np.where(sizes > 0, sizes, 1.0)


def _relaxed(flow: LinkedFlow, state: Floats, free: Mask, step: float) -> Floats | None:
    """Ever longer implicit Euler steps. They keep conserved totals, and end as Newton's method."""
    at, turnover = np.flatnonzero(free), abs(flow.changes)
    was_dust = state == 0
    for _attempt in range(150):
        rates, derivatives, sizes = flow.rates(state), flow.derivatives(state), _sizes(flow, state)
        slope, is_dust = flow.change_under(rates), state < _DUST * sizes
        # A net rate such as r N (1 - N/K) has no outflow to be measured against, only its terms.
        terms = turnover @ (abs(rates).ravel() + abs(derivatives) @ state.ravel())
        is_balanced = abs(slope) <= 1e-14 * terms.reshape(state.shape)
        if (is_balanced | (is_dust & was_dust & bool(_attempt)))[free].all():
            return np.where(is_dust & free, 0.0, state) if rates.min() > -1e-9 else None
        jacobian, after = (flow.changes @ derivatives)[at][:, at], state.copy()
        if solver := factors(sparse.eye_array(len(at)) / step - jacobian, pivot_threshold=1e-3):
            after[free] += solver.solve(slope[free])
        if solver and ((after > -1e-9 * sizes) & (abs(after - state) < 0.5 * sizes)).all():
            state, step, was_dust = np.maximum(after, 0), 20 * step, is_dust
        else:
            step /= 50
        del solver  # before the next is made
    return None


def _conserved_totals(flow: LinkedFlow, free: Mask) -> Sparse:
    """A row for each population's total that never changes, over places that movement joins."""
    linked, model, totals = flow.linked, flow.model, []
    shapes = np.random.default_rng(0).uniform(0.1, 1, (6, *free.shape)) * free
    rates = np.array(
        [flow.rates(x * 10.0**power) for power, x in zip(range(-3, 9, 2), shapes, strict=True)]
    )
    rates = np.nan_to_num(rates, posinf=0, neginf=0)
    for members in map(model.positions, model.populations.values()):
        routes = sparse.csr_array((len(linked),) * 2)
        for each in linked.departures:
            if model.sources[each.transition] in members:
                is_used = rates[:, :, each.transition].any(axis=0)
                routes += sparse.diags_array(is_used * 1.0) @ linked.weights[each.link]
        routes.eliminate_zeros()
        count, groups = connected_components(routes, directed=False)
        net = model.stoichiometry[members].sum(axis=0)
        leaks = (abs(rates @ net) > 1e-12 * abs(rates) @ abs(net)).any(axis=0)
        in_group = sparse.csr_array((linked.sizes, (groups, np.arange(len(linked)))))
        closed = np.setdiff1d(np.arange(count), groups[leaks])
        is_member = np.isin(range(free.shape[1]), members)[None] * 1.0
        totals.append(sparse.kron(in_group[closed], is_member, format="csr"))
    weights = sparse.csr_array(sparse.vstack(totals) @ sparse.diags_array(free.ravel() * 1.0))
    weights.eliminate_zeros()
    return weights[np.flatnonzero(np.diff(weights.indptr))]


def _stability(
    flow: LinkedFlow, state: Floats, free: Mask
) -> tuple[bool | None, bool, NDArray[np.complex128]]:
    """Whether it is stable, whether neutrally, and the eigenvalues without conserved totals."""
    derivatives, weights, kept = (
        flow.derivatives(state),
        _conserved_totals(flow, free),
        free.flatten(),
    )
    jacobian = flow.changes @ derivatives
    if weights.shape[0]:  # each total's largest compartment is that total less the others
        largest = (weights @ sparse.diags_array(state.ravel() + 1e-300)).argmax(axis=1).ravel()
        shares = sparse.diags_array(1 / weights[:, largest].diagonal()) @ weights
        jacobian, kept[largest] = jacobian - jacobian[:, largest] @ shares, False
    jacobian = jacobian[kept][:, kept]
    classes = connected_components(jacobian != 0, connection="strong")[1]
    if np.bincount(classes).max(initial=0) > MOST_EIGENVALUES:
        return None, False, np.empty(0, complex)
    order, ends = np.argsort(classes, kind="stable"), np.cumsum(np.bincount(classes))
    jacobian = jacobian[order][:, order]
    blocks = (jacobian[a:b, a:b].toarray() for a, b in zip([0, *ends], ends, strict=False))
    values = np.array([value for block in blocks for value in np.linalg.eigvals(block)], complex)
    turnover = (abs(flow.changes) @ abs(derivatives)).diagonal().max()
    noise = 1e-13 * max(np.abs(values).max(initial=0), turnover) + 1e-25
    return bool((values.real <= noise).all()), bool((abs(values.real) <= noise).any()), values


def _described(flow: LinkedFlow, state: Floats) -> Equilibrium:
    stable, neutral, values = _stability(flow, state, _free(flow, within_reach(flow, state)))
    counts = state * flow.linked.scales[:, None]

    def named(row: Floats) -> FrozenDict[float]:
        return FrozenDict(zip(flow.model.compartments, row.tolist(), strict=True))

    return Equilibrium(
        kind="endemic" if (state * _is_infected(flow)).any() else "disease-free",
        state=named(counts.sum(axis=0)),
        stable=stable,
        neutral=neutral,
        eigenvalues=tuple(values[np.argsort(-values.real, kind="stable")].tolist()),
        by_place=FrozenDict(zip(flow.linked.places.names, map(named, counts), strict=True)),
    )
