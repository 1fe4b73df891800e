"""The right-hand side of the ODE of linked places, and its exact, sparse Jacobian."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from leishsim.model.arithmetic import ROUNDING_ERROR
from leishsim.model.checks import check_rates
from leishsim.model.column_code import ColumnCode, Slopes
from leishsim.model.errors import InputError
from leishsim.model.expression import vanishes
from leishsim.model.frozen import Floats
from leishsim.model.matrices import Sparse
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import reachable

Mask: TypeAlias = NDArray[np.bool_]
_MOST_REMEMBERED = 16


class LinkedFlow:
    """A state has a row for each place, before any scale. In a matrix, its rows lie end to end.

    Attributes:
        inputs: By place. Campaigns may have changed them since the start.
        code: The local model's rates, then the hazard of each exposure, then the share of each.
        effects: What each transition (a column) does to the compartments of its own place.
    """

    def __init__(self, scenario: Scenario, inputs: Floats | None = None) -> None:
        self.scenario, self.linked, self.local = scenario, scenario.metapopulation, scenario.local
        linked, local, self.model = self.linked, self.local, self.local.model
        self.inputs = np.array(linked.inputs if inputs is None else inputs, order="F")
        self._hazards = [local.expanded(each.hazard) for each in linked.exposures]
        self._shares = [local.expanded(each.share) for each in linked.exposures]
        self.code = ColumnCode(
            [*local.rates, *self._hazards, *self._shares], local.compartments, tuple(local.inputs)
        )
        self.effects = self.model.stoichiometry.copy()
        for each in linked.departures:
            self.effects[self.model.sources[each.transition], each.transition] = -1
        self._movable: dict[bytes, Mask] = {}
        self._spread = lru_cache(maxsize=4096)(self._spread_in_a_place)

    def __deepcopy__(self, _memo: object) -> "LinkedFlow":
        """Only its inputs ever change."""
        twin = object.__new__(LinkedFlow)
        vars(twin).update(vars(self), inputs=self.inputs.copy(order="F"))
        return twin

    def at(self, time: float) -> "LinkedFlow":
        """Itself, with its clock set."""
        if self.local.time_name:
            self.inputs[:, -1] = time
        return self

    def rates(self, state: Floats) -> Floats:
        """By place and transition. A solver's steps overshoot zero, and rates stop there."""
        state = np.maximum(state, 0)
        values = self.code(state, self.inputs)
        rates = values[:, : len(self.model.transitions)]
        for each, hazard in zip(self.linked.exposures, self.hazards_from_afar(values), strict=True):
            exposed = state[:, self.model.sources[each.transition]]
            rates[:, each.transition] += exposed * np.where(exposed == 0, 0.0, hazard)
        return rates

    def hazards_from_afar(self, values: Floats) -> list[Floats]:
        """For each exposure, by place, from the `values` of `code`."""
        exposures, first = self.linked.exposures, len(self.model.transitions)
        shares = values[:, first + len(exposures) :].T
        return [
            share * np.where(share == 0, 0.0, self.linked.weights[each.link] @ values[:, at])
            for at, (each, share) in enumerate(zip(exposures, shares, strict=True), first)
        ]

    def change_under(self, rates: Floats) -> Floats:
        """How fast the state changes."""
        slope: Floats = rates @ self.effects.T
        for each in self.linked.departures:
            arrivals = self._arrivals[each.link] @ rates[:, each.transition]
            slope[:, self.model.sources[each.transition]] += arrivals
        return slope

    def slope(self, state: Floats) -> Floats:
        return self.change_under(self.rates(state))

    @cached_property
    def _arrivals(self) -> dict[int, Sparse]:
        """For each link of movement, what a place (a row) gains when one leaves another."""
        linked = self.linked
        before, after = sparse.diags_array(1 / linked.sizes), sparse.diags_array(linked.sizes)
        links = {each.link for each in linked.departures}
        return {at: sparse.csr_array(before @ linked.weights[at].T @ after) for at in links}

    def in_each_place(self, block: Floats) -> Sparse:
        """The block diagonal matrix that applies it to every place."""
        return _kron(sparse.eye_array(len(self.linked)), block)

    @cached_property
    def changes(self) -> Sparse:
        """The stoichiometry of all places together."""
        total = self.in_each_place(self.effects)
        for link, arrivals in self._arrivals.items():
            moves = [each.transition for each in self.linked.departures if each.link == link]
            total += _kron(arrivals, -self.effects * np.isin(range(self.effects.shape[1]), moves))
        return total

    def derivatives(self, state: Floats, *, across: bool = True) -> Sparse:
        """Of each rate (a row) by each count. Unless `across`, by those of its own place only."""
        state = np.maximum(state, 0)
        values, slopes = self.code(state, self.inputs), self.code.slopes(state, self.inputs)
        for each, hazard in zip(self.linked.exposures, self.hazards_from_afar(values), strict=True):
            key = each.transition, int(self.model.sources[each.transition])
            slopes[key] = slopes.get(key, 0.0) + hazard
        finite = {key: np.where(np.isfinite(x), x, 0.0) for key, x in slopes.items()}
        return self.effects_on_rates(finite, state, across=across)

    def effects_on_rates(self, slopes: Slopes, state: Floats, *, across: bool = True) -> Sparse:
        """What each count (a column) adds to each rate, given the `slopes` of `code`."""
        exposures, (size, count) = self.linked.exposures, self.effects.shape
        own = _block_diagonal(slopes, range(count), len(state), size)
        shares = self.code(state, self.inputs)[:, count + len(exposures) :].T
        for at, each in enumerate(exposures if across else ()):
            exposed = sparse.diags_array(state[:, self.model.sources[each.transition]] * shares[at])
            reach = _kron(
                exposed @ self.linked.weights[each.link], np.eye(count)[:, [each.transition]]
            )
            own += reach @ _block_diagonal(slopes, [count + at], len(state), size)
        return own

    def jacobian(self, state: Floats) -> Sparse:
        return self.changes @ self.derivatives(state)

    def movable(self, state: Floats | Mask) -> Mask:
        """Whether each compartment of each place could ever be occupied from `state`."""
        is_zero = self.inputs == 0
        if self.local.time_name:
            is_zero[:, -1] = False
        known = np.hstack([state != 0, ~is_zero])
        if (key := np.packbits(known).tobytes()) not in self._movable:
            if len(self._movable) >= _MOST_REMEMBERED:
                self._movable.clear()
            self._movable[key] = self._reached(known)
        return self._movable[key].copy()

    def _reached(self, known: Mask) -> Mask:
        """A search over places, in which each passes something on along a link at most once."""
        linked, size = self.linked, len(self.effects)
        routes = [linked.weights[each.link] for each in linked.departures]
        routes += [sparse.csr_array(linked.weights[each.link].T) for each in linked.exposures]
        received = np.zeros((len(known), len(routes)), bool)
        sent, waiting = received.copy(), set(range(0 if known[:, :size].all() else len(known)))
        while waiting:
            place = waiting.pop()
            key = known[place].tobytes(), received[place].tobytes()
            known[place, :size], sends = self._spread(*key)
            for at in np.flatnonzero(sends & ~sent[place]):
                first, last = routes[at].indptr[place : place + 2]
                others = routes[at].indices[first:last]
                waiting.update(others[~received[others, at]].tolist())
                received[others, at] = sent[place, at] = True
        return known[:, :size]

    def _spread_in_a_place(self, known: bytes, received: bytes) -> tuple[Mask, Mask]:
        """What fills there, and which of its departures and exposures then reach other places."""
        local, linked, transitions = self.local, self.linked, self.model.transitions
        names, moves = [*local.compartments, *local.inputs], len(linked.departures)
        present = set(compress(names, known))
        inputs = {name: float(name in present) for name in local.inputs}
        occupied = present.intersection(local.compartments)
        occupied |= {
            str(transitions[x.transition].target) for x in compress(linked.departures, received)
        }
        exposures = list(
            compress(zip(linked.exposures, self._shares, strict=True), received[moves:])
        )
        while True:
            occupied = reachable(local, occupied, inputs)
            zeros = set(names) - present - occupied
            exposed = (
                transitions[x.transition] for x, share in exposures if not vanishes(share, zeros)
            )
            more = {t.target for t in exposed if t.target and t.source in occupied}
            if more <= occupied:
                break
            occupied |= more
        outward = [*(local.rates[each.transition] for each in linked.departures), *self._hazards]
        sends = np.array([not vanishes(rate, zeros) for rate in outward], bool)
        return np.array([name in occupied for name in local.compartments]), sends

    def check(self, state: Floats, time: float) -> None:
        """Raise if a rate is not finite, or negative by more than a solver's error."""
        counts, local = np.maximum(state, 0), self.local
        rates = self.at(time).rates(counts)
        is_usable = np.isfinite(rates) & (rates >= -ROUNDING_ERROR)
        if is_usable.all():
            return
        sensitivity = (abs(self.derivatives(counts)) @ counts.ravel()).reshape(rates.shape)
        slack = ROUNDING_ERROR + 1e-7 * sensitivity.max(axis=1)
        is_usable = np.isfinite(rates) & (rates >= -slack[:, None])
        for place in np.flatnonzero(~is_usable.all(axis=1)):
            named = dict(zip(local.compartments, counts[place].tolist(), strict=True))
            inputs = dict(zip(local.inputs, self.inputs[place].tolist(), strict=True))
            try:
                check_rates(local, named, inputs, time=time, slack=slack[place] * local.scale)
            except InputError as error:
                error.key = f"{self.linked.places.rows[place].key}, {error.key}"
                raise


def _kron(by_place: Any, block: Floats) -> Sparse:
    return sparse.csr_array(sparse.kron(by_place, sparse.csr_array(block), format="csr"))


def _block_diagonal(slopes: Slopes, rows: Sequence[int], places: int, width: int) -> Sparse:
    """With a block for each place, which has these `rows` of the slopes."""
    keys = [key for key in slopes if key[0] in rows]
    down, along = np.array([(rows.index(i), j) for i, j in keys], int).reshape(-1, 2).T[:, :, None]
    values, place = np.array([slopes[key] for key in keys], float).ravel(), np.arange(places)
    where = (place * len(rows) + down).ravel(), (place * width + along).ravel()
    matrix = sparse.csr_array((values, where), shape=(places * len(rows), places * width))
    matrix.eliminate_zeros()
    return matrix
