"""R0 of linked places. Movement is in V, and infection across a link in F."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leishsim.messages import _
from leishsim.model.column_code import ColumnCode, Slopes
from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.m_matrices import factors, m_factors, spectral_radius
from leishsim.model.matrices import Sparse
from leishsim.model.transmission import new_infections_of
from leishsim.ode.disease_free import TRACE
from leishsim.ode.linked.flow import LinkedFlow, Mask
from leishsim.ode.linked.steady import origins, population_sizes, within_reach
from leishsim.ode.reproduction import endless_error, negative_rate_error, unmarked_error

_RELATIVE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class LinkedGeneration:
    """A type is an infected compartment of one place. `r0` and the rest are as in `NextGeneration`.

    Attributes:
        is_type: By place and compartment. Where nobody could ever be infected, there is no type.
        rates: What one of each type (a column) adds to the rate of each transition in each place.
    """

    flow: LinkedFlow
    is_type: Mask
    rates: Sparse

    @classmethod
    def around(cls, flow: LinkedFlow, state: Floats) -> "LinkedGeneration":
        """At a state without infection."""
        model, reached = flow.model, within_reach(flow, state)
        is_type = reached & np.isin(model.compartments, model.infected)
        found = cls._of(flow, is_type, _slopes_from_inside(flow, state, is_type), state)
        count, moves = len(model.transitions), moves_written_as_births(flow.local)
        for row in np.flatnonzero(found.rates.minimum(0).sum(axis=1)):
            raise negative_rate_error(model.transitions[row % count])
        is_used = found.rates.sum(axis=1).reshape(-1, count).any(axis=0)
        for t, used in zip(model.transitions, is_used, strict=True):
            enters = t.target in model.infected and t.source not in model.infected
            if used and enters and not t.by and t not in moves:
                raise unmarked_error(t)
        return found

    @classmethod
    def at(cls, flow: LinkedFlow, state: Floats) -> "LinkedGeneration":
        """Where infection may be common, by the rule of `effective_reproduction`."""
        model, local, back = flow.model, flow.local, origins(flow)
        is_infected, sizes = (
            np.isin(model.compartments, model.infected),
            population_sizes(flow, state),
        )
        is_type = within_reach(flow, state) & is_infected
        lifted = np.where(is_type, np.maximum(state, TRACE * np.where(sizes > 0, sizes, 1)), state)
        trees = [t.rate.tree for t in model.transitions] + [x.hazard for x in flow.linked.exposures]
        code = ColumnCode(list(map(local.expanded, trees)), local.compartments, tuple(local.inputs))

        def hazards(counts: Floats) -> Floats:
            return np.nan_to_num(code(counts, flow.inputs), posinf=0)

        for at, shares in back.items():  # those with nowhere to go stay
            shares[:, at] = ~shares.any(axis=1)
        cured = lifted * ~is_infected + sum(x * lifted[:, [at]] for at, x in back.items())
        own, count, slopes = hazards(lifted), len(model.transitions), Slopes()
        afar = flow.hazards_from_afar(
            np.hstack([own, flow.code(state, flow.inputs)[:, len(trees) :]])
        )
        for each, hazard in zip(flow.linked.exposures, afar, strict=True):
            own[:, each.transition] += hazard
        for at, shares in back.items():
            with_them, without = np.maximum(cured - shares * lifted[:, [at]], 0), cured.copy()
            with_them[:, at], without[:, at] = lifted[:, at], 0
            caused = np.maximum(hazards(with_them) - hazards(without), 0)
            caused /= np.where(is_type[:, [at]], lifted[:, [at]], np.inf)
            caused[:, :count] *= np.where(model.sources < 0, 1, state[:, model.sources])
            for row, t in enumerate(model.transitions):
                if model.sources[row] == at and not t.by:
                    slopes[row, at] = own[:, row]
                elif t.by or t.source is None:
                    slopes[row, at] = caused[:, row]
            slopes |= {(row, at): caused[:, row] for row in range(count, len(trees))}
        return cls._of(flow, is_type, slopes, state)

    @classmethod
    def _of(
        cls, flow: LinkedFlow, is_type: Mask, slopes: Slopes, state: Floats
    ) -> "LinkedGeneration":
        touches = flow.effects[flow.model.positions(flow.model.infected)].any(axis=0)
        rates = flow.effects_on_rates(slopes, state)[:, np.flatnonzero(is_type)]
        rates = sparse.csr_array(sparse.diags_array(np.tile(touches * 1.0, len(state))) @ rates)
        rates.eliminate_zeros()
        return cls(flow, is_type, rates)

    @cached_property
    def growth(self) -> Sparse:
        """F - V."""
        return self.flow.changes[np.flatnonzero(self.is_type)] @ self.rates

    @cached_property
    def _gains(self) -> Sparse:
        model, gains = self.flow.model, np.zeros(self.flow.effects.shape)
        gains[model.positions(model.infected)] = new_infections_of(self.flow.local)
        return self.flow.in_each_place(gains)[np.flatnonzero(self.is_type)]

    @cached_property
    def new_infections(self) -> Sparse:
        return self._gains @ self.rates

    @cached_property
    def transfers(self) -> Sparse:
        return (self._gains - self.flow.changes[np.flatnonzero(self.is_type)]) @ self.rates

    def for_individuals(self) -> tuple[Sparse, Sparse]:
        """`growth` in whole individuals, and the part of it in which the parent lives on."""
        entries, (places, columns) = self.rates.tocoo(), np.nonzero(self.is_type)
        model = self.flow.model
        place, transition = np.divmod(entries.row, len(model.transitions))
        is_own = (place == places[entries.col]) & (
            model.sources[transition] == columns[entries.col]
        )
        removes = self.flow.effects[model.positions(model.infected)].min(axis=0, initial=0) < 0
        for at in transition[~is_own & removes[transition]]:
            cause = _(
                "Under transition '{transition}', infected individuals do not act independently.",
                transition=model.transitions[at].name,
            )
            raise AssumptionError(cause)
        entries.data = entries.data * ~is_own
        births = self.flow.changes[np.flatnonzero(self.is_type)] @ entries.tocsr()
        sizes = self.flow.linked.sizes[places]
        before, after = sparse.diags_array(sizes), sparse.diags_array(1 / sizes)
        return before @ self.growth @ after, before @ births @ after

    @property
    def time_to_grow(self) -> float:
        """Roughly that in which the infected grow or shrink by a factor of e."""
        stays = factors(self.transfers).solve(np.ones(self.is_type.sum()), "T")
        return float(stays.mean() / max(abs((self.r0_cycle or self.r0) - 1), 1e-9))

    @cached_property
    def r0(self) -> float:
        self.require_an_end()
        return spectral_radius(self.new_infections, self.transfers)

    def require_an_end(self) -> None:
        """V must be a non-singular M-matrix: left alone, every infection ends."""
        if not self.is_type.any():
            raise AssumptionError(_("In no place is there anybody to infect."))
        transfers = self.transfers
        if (transfers - sparse.diags_array(transfers.diagonal())).max() > 0:
            raise AssumptionError(_("Infected individuals remove one another, so V is not usable."))
        largest, ones = abs(transfers).max() or 1.0, np.ones(transfers.shape[0])
        solver = factors(transfers + 1e-15 * largest * sparse.diags_array(ones))
        stays = solver.solve(ones, "T") if solver else -ones
        if not (stays.min() > 0 and stays.max() * largest < 1e13):
            place, column = np.argwhere(self.is_type)[np.argmax(abs(stays))]
            place_key = self.flow.linked.places.rows[place].key
            raise AssumptionError(
                f"{place_key}: {endless_error(self.flow.model.compartments[column])}"
            )

    @cached_property
    def _populations(self) -> Floats:
        return np.array(list(self.flow.model.population_of.values()))[np.nonzero(self.is_type)[1]]

    def _from_host_to_host(self, weights: Floats | float = 1.0) -> float | None:
        """Infections of vectors count as transfers, and those of hosts are times the `weights`."""
        is_vector = np.isin(self._populations, self.flow.model.vectors)
        through = self.transfers - sparse.diags_array(is_vector * 1.0) @ self.new_infections
        if is_vector.all() or not m_factors(through):
            return None
        of_hosts = sparse.diags_array(~is_vector * weights) @ self.new_infections
        return spectral_radius(of_hosts, through)

    @cached_property
    def r0_cycle(self) -> float | None:
        return self._from_host_to_host() if self.flow.model.vectors else self.r0

    @cached_property
    def r0_by_host(self) -> dict[str, float] | None:
        """`r0_cycle`, shared out by its elasticity to the infections of each host."""
        if (cycle := self.r0_cycle) is None:
            return None
        model, populations = self.flow.model, self._populations
        hosts = (model.population_of[name] for name in model.infected)
        parts = {name: 0.0 for name in hosts if name not in model.vectors}
        links = (self.new_infections + abs(self.transfers)) != 0
        classes, (infected, causes) = (
            connected_components(links, connection="strong")[1],
            self.new_infections.nonzero(),
        )
        in_cycles = parts.keys() & populations[infected[classes[infected] == classes[causes]]]
        for name in in_cycles:
            steps = (1 + x * _RELATIVE_STEP * (populations == name) for x in (-1, 1))
            below, above = map(self._from_host_to_host, steps) if len(in_cycles) > 1 else (0, 1)
            parts[name] = max((above or 0) - (below or 0), 0)
        total = sum(parts.values()) or 1.0
        return {name: cycle * part / total for name, part in parts.items()}

    def r0_of_each(self) -> Floats:
        """By place, where no link is in force. NaN where nobody lives, or infection never ends."""
        places, columns = np.nonzero(self.is_type)
        infected = np.unique(columns)
        columns, size = np.searchsorted(infected, columns), len(infected)
        gains, losses = np.zeros((2, len(self.is_type), size, size))
        losses[:] = np.eye(size) * ~self.is_type[:, infected, None] * abs(self.transfers).sum()
        for blocks, matrix in (
            (gains, self.new_infections.tocoo()),
            (losses, self.transfers.tocoo()),
        ):
            blocks[places[matrix.row], columns[matrix.row], columns[matrix.col]] = matrix.data
        slowest = np.linalg.eigvals(losses).real.min(axis=1, initial=np.inf)
        ends = self.is_type.any(axis=1) & (
            slowest > 1e-14 * abs(losses).max(axis=(1, 2), initial=0)
        )
        found = np.full(len(ends), np.nan)
        values = np.linalg.eigvals(np.linalg.solve(losses[ends], gains[ends]))
        found[ends] = abs(values).max(axis=1, initial=0)
        return found


def _slopes_from_inside(flow: LinkedFlow, state: Floats, is_type: Mask) -> Slopes:
    """As `linearised_infection`, but nobody is infected from a compartment that is empty."""
    model, exposures = flow.model, flow.linked.exposures
    is_infected = np.isin(model.compartments, model.infected)
    gaps = np.full(state.shape[1], 1e-30), 1e-40 * np.sqrt(np.arange(2, state.shape[1] + 2))
    near, nearer = (
        flow.code.slopes(np.maximum(state, np.where(is_infected, gap**2, gap)), flow.inputs)
        for gap in gaps
    )
    transitions = [*range(len(model.transitions)), *(each.transition for each in exposures)]
    touches, slopes = np.asarray(flow.effects[is_infected].any(axis=0)), Slopes()
    for (row, column), first in near.items():
        if not (is_infected[column] and touches[transitions[row]]):
            continue
        source, second = model.sources[transitions[row]], nearer[row, column]
        counts = is_type[:, column] & ~(abs(second) <= abs(first) / 2)
        if row < len(model.transitions) and source >= 0 and not is_infected[source]:
            counts &= state[:, source] > 0
        is_finite = np.isfinite(first) & np.isclose(first, second, rtol=1e-6, atol=0)
        for place in np.flatnonzero(counts & ~is_finite):
            cause = _(
                "The rate of transition '{transition}' has no finite slope at the disease-free "
                "state of '{place}'. A population that it divides by may be empty there.",
                transition=model.transitions[transitions[row]].name,
                place=flow.linked.places.names[place],
            )
            raise AssumptionError(cause)
        slopes[row, column] = np.where(counts, first, 0.0)
    return slopes
