"""The weighted sums of compartments that the ODE never changes."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats, remembered
from leishsim.model.matrices import for_products, product
from leishsim.model.model import LARGE
from leishsim.model.scenario import Scenario
from leishsim.model.traits import Traits
from leishsim.ode.flow import Flow

_CANCELLED = 1e-12  # what may be left of gains and losses that are equal
_ROUNDING = 1e-14  # the same for a weight that is not a whole number
_NEARLY = 1e-7  # enough to make a candidate, which is then tested strictly


def conserved_quantities(flow: Flow, movable: Floats | None = None) -> Floats:
    """A row of weights for each, while the compartments that are not `movable` stay empty.

    Births that match deaths conserve a total though no single event does, even across compartments
    that no transition joins. So this tests the equations themselves, at states of many sizes.
    """
    mask = np.ones(len(flow.stoichiometry)) if movable is None else movable
    return _conserved(flow.scenario, tuple(flow.inputs), tuple(mask.tolist())).copy()


@remembered
def _conserved(scenario: Scenario, inputs: tuple[float, ...], mask: tuple[float, ...]) -> Floats:
    flow, movable, size = Flow(scenario, inputs), np.array(mask), len(mask)
    changes = flow.changes
    count = max(36, 2 * size)
    shapes = np.random.default_rng(0).uniform(0.1, 1, (count, size)) * movable
    probes = shapes * np.logspace(-3, 8, count)[:, None]
    rates = np.array([flow.rates(probe) for probe in probes]).reshape(count, -1)
    rates = rates[np.isfinite(rates).all(axis=1)]
    links = for_products(np.abs(flow.stoichiometry * rates.any(axis=0)))
    group_count, group_of = connected_components(links @ links.T, directed=False)
    groups = (group_of == np.arange(group_count)[:, None]) * movable

    def slopes(weights: Floats) -> Floats:
        """At each probe. Moves within a sum cancel exactly, so a slow leak is still seen."""
        net, inexact = product(weights, changes), np.abs(weights) * (weights != weights.round())
        doubt = _CANCELLED * np.abs(net) + _ROUNDING * inexact @ links
        noise = product(for_products(doubt), np.abs(rates).T).T
        found: Floats = product(for_products(net), rates.T).T
        return np.where(np.abs(found) <= noise, 0.0, found)

    # Totals of linked compartments come first: they are found exactly, and mean most to a reader.
    found = np.empty((0, size))
    for parts in (groups[groups.any(axis=1)], np.eye(size)[movable > 0]):
        parts = parts[~parts[:, pivots(found, np.ones(size))[1]].any(axis=1)]
        candidates = _null_combinations(slopes(parts)) @ parts
        found = np.vstack([found, candidates[~slopes(candidates).any(axis=0)]])
    return found


def _null_combinations(slopes: Floats) -> Floats:
    """Rows of weights under which the columns of `slopes` nearly add up to zero."""
    peaks = np.abs(slopes).max(axis=1, initial=0)
    scaled = slopes[peaks > 0] / peaks[peaks > 0, None]
    lengths = np.linalg.norm(scaled, axis=0)
    moving, still = lengths > 0, np.eye(len(lengths))[lengths == 0]
    if not moving.any():
        return np.eye(len(lengths))
    columns_of_one = scaled[:, moving] / lengths[moving]
    if moving.sum() > LARGE:  # the triangle has the same singular values, and is half the size
        columns_of_one = np.linalg.qr(columns_of_one, mode="r")
    _, singular, directions = np.linalg.svd(columns_of_one)
    null, columns = pivots(directions[(singular > _NEARLY).sum() :], np.ones(moving.sum()))
    weights = np.zeros((len(null), len(lengths)))
    weights[:, moving] = np.where(np.abs(null) < _NEARLY, 0.0, null) / lengths[moving]
    weights *= lengths[moving][columns, None]
    is_whole = np.isclose(weights, weights.round(), rtol=10 * _NEARLY, atol=0)
    return np.vstack([still, np.where(is_whole, weights.round(), weights)])


def pivots(weights: Floats, sizes: Floats) -> tuple[Floats, list[int]]:
    """The same quantities, each solved for a compartment that no other holds; and which that is.

    It is the one with the largest part of the quantity, given the `sizes`, and never one of size 0.
    """
    rows, kept, columns = weights.copy(), list[int](), list[int]()
    for index, row in enumerate(rows):
        row[np.abs(row) < 1e-11 * np.abs(weights[index]).max()] = 0
        if (parts := np.abs(row) * sizes).any():
            column = int(parts.argmax())
            solved = row / row[column]
            rows -= np.outer(rows[:, column], solved)
            rows[index] = solved
            kept.append(index)
            columns.append(column)
    return rows[kept], columns


def same_totals(weights: Floats, first: Floats, second: Floats) -> bool:
    sizes = np.abs(weights) @ np.maximum(np.abs(first), np.abs(second))
    return bool((np.abs(weights @ (first - second)) <= 1e-9 * sizes).all())


def keeps_total(flow: Flow, compartments: list[int]) -> bool:
    """Whether the sum of these compartments is conserved, tested directly."""
    net = flow.stoichiometry[compartments].sum(axis=0)
    shapes = np.random.default_rng(1).uniform(0.1, 1, (12, len(flow.stoichiometry)))
    rates = np.array([flow.rates(state) for state in shapes * np.logspace(-3, 8, 12)[:, None]])
    rates = rates[np.isfinite(rates).all(axis=1)]
    return bool((np.abs(rates @ net) <= _CANCELLED * np.abs(rates) @ np.abs(net)).all())


def unbounded_sinks(scenario: Scenario) -> list[str]:
    """The compartments that individuals enter and never leave, and that no total limits."""
    model = scenario.model
    filled = {t.target for t in model.transitions} - {t.source for t in model.transitions}
    if not (sinks := [name for name in model.compartments if name in filled]):
        return []
    conserved = conserved_quantities(Flow(scenario))
    bounded = conserved[(conserved >= 0).all(axis=1)].sum(axis=0)
    return [name for name in sinks if not bounded[model.index[name]]]


def counters(scenario: Scenario) -> list[str]:
    """Those of them that only count, as of deaths or cases: nothing depends on them."""
    sinks = [name for name in unbounded_sinks(scenario) if name not in scenario.model.infected]
    used = set[str]().union(*map(names_in, scenario.rates)) if sinks else ()
    return [name for name in sinks if name not in used]


def without_counters(scenario: Scenario) -> Scenario:
    """Nobody arrives in its `counters`, so that the other compartments can have an equilibrium."""
    if scenario.varies_in_time or not (names := counters(scenario)):
        return scenario
    transitions = tuple(
        replace(t, target=None, replaced=False) if t.target in names else t
        for t in scenario.model.transitions
        if t.source or t.target not in names
    )
    model = replace(scenario.model, transitions=transitions)
    return replace(scenario, model=model, campaigns=(), traits=Traits())
