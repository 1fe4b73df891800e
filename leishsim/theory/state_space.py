"""Every state that a small scenario can reach before infection is gone, and the rates between."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from leishsim.model.arithmetic import not_negative
from leishsim.model.errors import AssumptionError
from leishsim.model.expression import with_single_quotients
from leishsim.model.frozen import Floats
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario

MAX_STATES = 20_000
_BITS = 52  # of a state's key, for each count


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`counts[state, compartment]`, with the start first. Every state holds some infection.

    `moves[i, j]` is the rate from state i to state j, and `extinction[i]` the rate at which state
    i loses its last infected individual.
    """

    counts: NDArray[np.int64]
    infected: NDArray[np.int64]
    moves: sparse.csr_array
    extinction: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "StateSpace":
        counts, jumps = _explore(scenario)
        table = np.array(jumps, float).reshape(-1, 3)
        origins, ends, rates = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
        size, stays = len(counts), ends >= 0
        states = np.array(counts, np.int64)
        return cls(
            states,
            states[:, scenario.model.positions(scenario.model.infected)].sum(axis=1),
            sparse.csr_array((rates[stays], (origins[stays], ends[stays])), shape=(size, size)),
            np.bincount(origins[~stays], rates[~stays], size).astype(float),
        )

    @cached_property
    def can_die_out(self) -> NDArray[np.bool_]:
        last = np.flatnonzero(self.extinction)
        if not len(last):
            return np.zeros(len(self.counts), bool)
        steps = dijkstra(self.moves.T, indices=last, unweighted=True, min_only=True)
        return np.asarray(np.isfinite(steps))


def _explore(scenario: Scenario) -> tuple[list[list[int]], list[tuple[int, int, float]]]:
    """The states, and each jump's origin, end (-1 for extinction) and rate."""
    model = scenario.model
    changing = np.flatnonzero(model.stoichiometry.any(axis=0)).tolist()
    rates_at, infected = _rate_function(scenario, changing), model.positions(model.infected)
    changes = model.stoichiometry.T[changing].astype(int)
    shifts = [_key(change) for change in changes.tolist()]
    effects = list(
        zip(changing, changes.tolist(), shifts, changes[:, infected].sum(1).tolist(), strict=True)
    )

    start = list(scenario.initial_counts.values())
    counts, jumps, places = [start], [], {_key(start): 0}
    waiting = [(0, _key(start), sum(start[column] for column in infected))]
    unusable = None
    while waiting:  # depth first, which passes the limit after the fewest evaluations
        place, key, carriers = waiting.pop()
        state = counts[place]
        for rate, (transition, change, shift, gain) in zip(rates_at(state), effects, strict=True):
            if not 0 < rate < math.inf:
                if not_negative(rate) != 0:
                    unusable = unusable or (transition, state)
                continue
            end = places.setdefault(key + shift, len(counts)) if carriers + gain else -1
            if end == len(counts):
                counts.append(list(map(int.__add__, state, change)))
                waiting.append((end, key + shift, carriers + gain))
            jumps.append((place, end, rate))
        if len(counts) > MAX_STATES:
            raise AssumptionError(
                f"the counts can reach more than {MAX_STATES:,} states, which is too many to "
                "solve exactly."
            )
    if unusable:
        where = ", ".join(
            f"{n} = {x}" for n, x in zip(model.compartments, unusable[1], strict=True)
        )
        raise AssumptionError(
            f"the rate of {model.transitions[unusable[0]].key} is negative or not finite at "
            f"{where}, which the counts can reach."
        )
    return counts, jumps


def _key(counts: Sequence[int]) -> int:
    return sum(count << (_BITS * column) for column, count in enumerate(counts))


def _rate_function(scenario: Scenario, chosen: list[int]) -> Callable[[list[int]], list[float]]:
    model, scale, inputs = scenario.model, scenario.scale, list(scenario.inputs.values())
    transitions = [model.transitions[position] for position in chosen]
    hazards = compile_expressions(
        tuple(with_single_quotients(scenario.inlined(t.rate.tree)) for t in transitions),
        model.state_names,
        tuple(scenario.inputs),
    )
    sources = [-1 if t.source is None else model.index[t.source] for t in transitions]
    members = [model.positions(names) for names in model.populations.values()]
    spans = [slice(columns[0], columns[-1] + 1) for columns in members]

    def rates(state: list[int]) -> list[float]:
        # Totals are summed before scaling, as in the engines, so that 1 - N / K is 0 at N = K.
        per_head = [count / scale for count in (*state, *[sum(state[span]) for span in spans])]
        sizes = [*state, scale]
        return [
            sizes[source] * hazard if sizes[source] else 0.0
            for source, hazard in zip(sources, hazards(per_head, inputs), strict=True)
        ]

    return rates
