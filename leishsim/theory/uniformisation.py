"""The chance of extinction by a given time, as a sum of positive terms.

The chain is watched at the ticks of a Poisson clock that is faster than any state's events. Once
the survivors' distribution stops changing, the remaining ticks are a geometric series.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.theory.state_space import StateSpace

_MOST_WORK = 4e9  # in multiplications
_OVERHEAD = 6000  # of one tick, in multiplications
_TICKS_AT_ONCE = 64
_UNDERFLOW = 1e-280


@dataclass(frozen=True)
class _Course:
    """`extinct[k]` is the chance by tick k. Each later tick adds `hazard` of what is `to_come`."""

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
    course = _follow(space, clock, max(mean_ticks, default=0.0), time_spent)
    return np.minimum([course.after(mean) for mean in mean_ticks], 1.0).reshape(times.shape)


def _reach(mean: float) -> float:
    """A Poisson count is further than this from its mean with a chance below 1e-30."""
    return 12 * math.sqrt(mean) + 50


def _follow(
    space: StateSpace, clock: float, mean_ticks: float, time_spent: Callable[[Floats], Floats]
) -> _Course:
    open_ = space.can_die_out
    staying = 1 - (space.moves.sum(axis=1) + space.extinction) / clock
    dying = space.extinction / clock
    ending = (dying + space.moves @ (~open_).astype(float) / clock) * open_
    step = (space.moves / clock + sparse.diags_array(staying)).T
    step = sparse.csr_array(sparse.diags_array(open_.astype(float)) @ step)
    alive: Floats = np.zeros(len(dying))
    alive[0] = 1
    last_steps = np.flatnonzero(dying)
    last_chances = dying[last_steps]
    extinct, earlier, next_look = [0.0], alive, 0.0
    while len(extinct) <= mean_ticks + _reach(mean_ticks):
        if len(extinct) * (step.nnz + _OVERHEAD) > _MOST_WORK:
            raise AssumptionError(
                "too many events happen before the chance of extinction settles for it to be "
                f"followed exactly past time {len(extinct) / clock:.2g}."
            )
        for _ in range(_TICKS_AT_ONCE):
            extinct.append(extinct[-1] + float(alive[last_steps] @ last_chances))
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
                return _Course(np.array(extinct), mass * share, hazard)
        earlier, next_look = shape, 1.1 * len(extinct)
    return _Course(np.array(extinct))


def _is_steady(shape: Floats, earlier: Floats) -> bool:
    left_behind = (shape < earlier) & (shape < 1e-30)
    return bool((np.isclose(shape, earlier, rtol=1e-9, atol=_UNDERFLOW) | left_behind).all())
