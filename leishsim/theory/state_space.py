"""Every state that a small scenario can reach, and the probability of extinction by a given time.

That probability is a sum of positive terms, by uniformisation: the chain is watched at the ticks of
a Poisson clock that is faster than any state's events. Once the survivors' distribution stops
changing, the remaining ticks are a geometric series.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.csgraph import dijkstra

from leishsim.messages import _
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
            cause = _(
                "The counts can reach more than {max_states:,} states, which is too many to solve "
                "exactly.",
                max_states=MAX_STATES,
            )
            raise AssumptionError(cause)
    if unusable:
        culprit, state = model.transitions[unusable[0]], unusable[1]
        where = ", ".join(f"{n} = {x}" for n, x in zip(model.compartments, state, strict=True))
        cause = _(
            "The rate of transition '{transition}' is negative or not finite at {where}, which "
            "the counts can reach.",
            transition=culprit.name,
            where=where,
        )
        raise AssumptionError(cause)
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


_MOST_WORK = 4e9  # in multiplications
_OVERHEAD = 6000  # of one tick, in multiplications
_TICKS_AT_ONCE = 64
_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class _ExtinctionCurve:
    """`extinct[k]` is the probability by tick k. A later tick adds `hazard` of `to_come`."""

    extinct: Floats
    to_come: float = 0.0
    hazard: float = 0.0

    def after(self, mean_ticks: float) -> float:
        known, decay = len(self.extinct) - 1, math.log1p(-self.hazard)
        if mean_ticks == 0:
            return 0.0
        if mean_ticks - _reach(mean_ticks) > known:
            share = -math.expm1(-mean_ticks * self.hazard - known * decay)
            return float(self.extinct[-1] + self.to_come * share)
        reach = _reach(mean_ticks)
        ticks = np.arange(max(int(mean_ticks - reach), 0), int(mean_ticks + reach) + 1)
        logs = ticks * math.log(mean_ticks) - special.gammaln(ticks + 1)
        weights = np.exp(logs - logs.max())
        later = -self.to_come * np.expm1(np.maximum(ticks - known, 0) * decay)
        return float(weights @ (self.extinct[np.minimum(ticks, known)] + later) / weights.sum())


def extinct_by(space: StateSpace, times: Floats, time_spent: Callable[[Floats], Floats]) -> Floats:
    """`time_spent` gives the mean time in each state, until extinction is past or impossible."""
    if not space.can_die_out[0]:
        return np.zeros(times.shape)
    clock = 1.05 * float((space.moves.sum(axis=1) + space.extinction).max())
    mean_ticks = [min(clock * time, 1e300) for time in times.ravel().tolist()]
    curve = _follow(space, clock, max(mean_ticks, default=0.0), time_spent)
    return np.minimum([curve.after(mean) for mean in mean_ticks], 1.0).reshape(times.shape)


def _reach(mean: float) -> float:
    """A Poisson count is further than this from its mean with a probability below 1e-30."""
    return 12 * math.sqrt(mean) + 50


def _follow(
    space: StateSpace, clock: float, mean_ticks: float, time_spent: Callable[[Floats], Floats]
) -> _ExtinctionCurve:
    open_ = space.can_die_out
    staying = 1 - (space.moves.sum(axis=1) + space.extinction) / clock
    dying = space.extinction / clock
    ending = (dying + space.moves @ (~open_).astype(float) / clock) * open_
    anywhere = (space.moves / clock + sparse.diags_array(staying)).T
    step = sparse.csr_array(sparse.diags_array(open_.astype(float)) @ anywhere)
    alive: Floats = np.zeros(len(dying))
    alive[0] = 1
    last_steps = np.flatnonzero(dying)
    last_probabilities = dying[last_steps]
    extinct, earlier, next_look = [0.0], alive, 0.0
    while len(extinct) <= mean_ticks + _reach(mean_ticks):
        if len(extinct) * (step.nnz + _OVERHEAD) > _MOST_WORK:
            cause = _(
                "Too many events happen before the probability of extinction settles for it to be "
                "followed exactly past time {time:.2g}.",
                time=len(extinct) / clock,
            )
            raise AssumptionError(cause)
        for _tick in range(_TICKS_AT_ONCE):
            extinct.append(extinct[-1] + float(alive[last_steps] @ last_probabilities))
            alive = np.asarray(step @ alive)
        alive[alive < 1e-300] = 0  # subnormal numbers are slow
        mass = float(alive.sum())
        if mass <= 1e-17 * extinct[-1]:
            break
        if len(extinct) < next_look:
            continue
        shape = alive / mass
        if _is_steady(shape, earlier):
            spent = time_spent(shape)
            limit = spent / spent.sum()
            # This looks over the chain's whole life, so it catches a drift too slow to be seen.
            if np.allclose(limit, shape, rtol=1e-8, atol=1e-25):
                hazard = float(limit @ ending)
                share = float(limit @ dying) / hazard if hazard else 0.0
                return _ExtinctionCurve(np.array(extinct), mass * share, hazard)
        earlier, next_look = shape, 1.1 * len(extinct)
    return _ExtinctionCurve(np.array(extinct))


def _is_steady(shape: Floats, earlier: Floats) -> bool:
    left_behind = (shape < earlier) & (shape < 1e-30)
    return bool((np.isclose(shape, earlier, rtol=1e-9, atol=_UNDERFLOW) | left_behind).all())
