"""The exact distribution of extinction in a place small enough to list every state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from leishsim.messages import _, time_unit_name
from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.theory.assumptions import require_constant_rates, require_no_traits
from leishsim.theory.sojourn import LONGEST_TIME, Block, Sojourns, blocks_of
from leishsim.theory.state_space import MAX_STATES, StateSpace, extinct_by

__all__ = ["MAX_STATES", "MasterEquation", "QuasiStationary"]

_MOST_WORK = 5e9  # multiplications in the search for the quasi-stationary distribution


@dataclass(frozen=True, kw_only=True, eq=False)
class QuasiStationary:
    """The distribution of the counts after a long time, given that infection is still there.

    `states[state, compartment]` has the probability `probabilities[state]`, and `infected[n]` is
    that of n infected in all. From this distribution, extinction has the constant `decay_rate`.
    """

    states: NDArray[np.int64]
    probabilities: Floats
    decay_rate: float
    mean: dict[str, float]
    sd: dict[str, float]
    infected: Floats


@dataclass(frozen=True, eq=False, repr=False)
class MasterEquation:
    """The chain on whole counts, from the scenario's start until nobody is infected.

    Where infection can flow in, that is its first extinction.

    Examples:
        >>> import leishsim as ls
        >>> MasterEquation.of(ls.load("dye").with_values(S=4, I=1, R=5)).size
        274
    """

    scenario: Scenario
    _space: StateSpace
    _blocks: list[Block]

    @classmethod
    def of(cls, scenario: Scenario) -> "MasterEquation":
        infected = scenario.model.infected
        require_constant_rates(scenario)
        require_no_traits(scenario)
        if scenario.campaigns:
            raise AssumptionError(_("The master equation does not cover campaigns."))
        if not infected:
            cause = _("No compartment is listed as `infected`, so nothing can die out.")
            raise AssumptionError(cause)
        if not any(scenario.initial_counts[name] for name in infected):
            raise AssumptionError(_("Nobody is infected at the start, so nothing can die out."))
        space = StateSpace.of(scenario)
        return cls(scenario, space, blocks_of(space.moves, space.infected))

    @property
    def size(self) -> int:
        """The number of reachable states that hold infection."""
        return len(self._space.counts)

    def mean_extinction_time(self) -> float:
        """Infinite if infection may last for ever."""
        if not self._space.can_die_out.all():
            return math.inf
        time_left = self._sojourns.time_left()
        if time_left.max() > LONGEST_TIME:
            cause = _(
                "Once established, infection lasts over {longest_time:g} {unit} on average, which "
                "is too long to compute.",
                longest_time=LONGEST_TIME,
                unit=time_unit_name(self.scenario.model.time_unit, 2),
            )
            raise AssumptionError(cause)
        return float(time_left[0])

    def extinction_probability(self, times: Sequence[float] | Floats) -> Floats:
        """The probability that infection has died out by each time, with a small relative error.

        Raises `AssumptionError` if very many events come before both the last time and the
        quasi-stationary state.
        """
        moments = np.asarray(times, float)
        if not (np.isfinite(moments) & (moments >= 0)).all():
            raise InputError(_("each time must be finite, and not negative."), "times")
        return extinct_by(self._space, moments, self._time_spent)

    def quasi_stationary(self) -> QuasiStationary:
        space, names = self._space, self.scenario.compartments
        probabilities = self._slowest_mode(self._recurring_states())
        mean = probabilities @ space.counts
        sd = np.sqrt(probabilities @ (space.counts - mean) ** 2)
        return QuasiStationary(
            states=space.counts.copy(),
            probabilities=probabilities,
            decay_rate=float(probabilities @ space.extinction),
            mean=dict(zip(names, mean.tolist(), strict=True)),
            sd=dict(zip(names, sd.tolist(), strict=True)),
            infected=np.bincount(space.infected, probabilities).astype(float),
        )

    @cached_property
    def _sojourns(self) -> Sojourns:
        """Of the chain that also ends where extinction has become impossible."""
        space = self._space
        open_ = space.can_die_out
        keep = sparse.diags_array(open_.astype(float))
        exits = np.where(open_, space.extinction + space.moves @ (~open_).astype(float), 1.0)
        return Sojourns(sparse.csr_array(keep @ space.moves @ keep), exits, self._blocks)

    def _time_spent(self, start: Floats) -> Floats:
        return np.where(self._space.can_die_out, self._sojourns.time_spent(start), 0.0)

    def _recurring_states(self) -> NDArray[np.bool_]:
        """The one set of states among which a lasting infection keeps moving."""
        space = self._space
        if not space.can_die_out.all():
            raise AssumptionError(_("Infection may last for ever, so it has no rate of dying out."))
        count, classes = connected_components(space.moves, connection="strong")
        origins, ends = (classes[side] for side in space.moves.nonzero())
        closed = np.setdiff1d(np.arange(count), origins[origins != ends])
        recurring: NDArray[np.bool_] = classes == closed[0]
        if len(closed) > 1 or recurring.sum() == 1 < self.size:
            cause = _(
                "The counts change for good as infection runs its course, so they have no one "
                "endemic state to settle in."
            )
            raise AssumptionError(cause)
        return recurring

    def _slowest_mode(self, recurring: NDArray[np.bool_]) -> Floats:
        """Inverse iteration, until even the least likely recurring state has settled."""
        probabilities: Floats = np.full(self.size, 1 / self.size)
        for _iteration in range(int(min(_MOST_WORK / self._sojourns.cost, 20_000))):
            spent = self._time_spent(probabilities)
            earlier, probabilities = probabilities, spent / spent.sum()
            settled = np.isclose(probabilities, earlier, rtol=1e-11, atol=1e-280)
            if settled[recurring].all() and probabilities[~recurring].sum() < 1e-15:
                return np.asarray(probabilities)
            if settled.all():
                break
        raise AssumptionError(
            _("Infection dies out faster than the counts settle, so they reach no endemic state.")
        )
