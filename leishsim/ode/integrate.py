"""Solves an ODE over one stretch of time in which nothing jumps."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import LSODA, Radau

from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats

RELATIVE_ERROR = 1e-10
# A tiny absolute error comes first, since the depth of a trough sets the time of the next wave.
# It cannot be met where a rate has a corner at an empty compartment, hence the others.
_ATTEMPTS: tuple[tuple[Any, float], ...] = ((LSODA, 1e-40), (LSODA, 1e-13), (Radau, 1e-11))
_LOOKS_AT_CONDITION = 1000


@dataclass(frozen=True)
class Problem:
    """`movable` is 0 for components that are exactly zero and must stay so.

    Left in the solver, they would pick up its rounding errors, and R0 > 1 would grow those into
    an epidemic. `check` sees each accepted step; the solution ends once `halts` is true.
    """

    slope: Callable[[float, Floats], Floats]
    jacobian: Callable[[float, Floats], Floats] | None
    movable: Floats
    check: Callable[[Floats, float], None] = lambda _state, _time: None
    halts: Callable[[Floats], bool] | None = None
    max_steps: int = 200_000


@dataclass(frozen=True)
class Leg:
    """`states` holds a row for each requested time before `end_time`."""

    states: Floats
    end_time: float
    end_state: Floats


class UnsolvableError(InputError):
    """No solver could follow the ODE."""


def integrate(problem: Problem, state: Floats, start: float, end: float, times: Floats) -> Leg:
    """Follow `problem` from `start` to `end`, noting the state at the `times` between them."""
    if not problem.movable.any():
        return Leg(np.tile(state, (len(times), 1)), end, state)
    for method, absolute_error in _ATTEMPTS:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", UserWarning)  # the solver's own report of failure
            outcome = _attempt(problem, state, start, end, times, method, absolute_error)
        if isinstance(outcome, Leg):
            return outcome
    raise UnsolvableError(
        f"the ODE cannot be followed past time {outcome:.6g}: a population grows without bound "
        "there, or a rate changes too abruptly. Check the rates, or use a smaller `until`."
    )


def _attempt(
    problem: Problem,
    state: Floats,
    start: float,
    end: float,
    times: Floats,
    method: Any,
    absolute_error: float,
) -> Leg | float:
    """The solution, or the time at which the solver gave up."""
    free = np.flatnonzero(problem.movable)
    block, span, jacobian = np.ix_(free, free), end - start, problem.jacobian

    def whole(part: Floats) -> Floats:
        full = state.copy()
        full[free] = part
        return full

    # The solver's clock starts at 0, where doubles can resolve the first tiny steps.
    solver = method(
        lambda t, part: problem.slope(start + t, whole(part))[free],
        0.0,
        state[free],
        span,
        rtol=RELATIVE_ERROR,
        atol=absolute_error,
        max_step=np.inf if problem.halts is None else span / _LOOKS_AT_CONDITION,
        jac=jacobian and (lambda t, part: jacobian(start + t, whole(part))[block]),
    )
    offsets, states, done = times - start, np.tile(state, (len(times), 1)), 0
    for _ in range(problem.max_steps):
        before = solver.t
        try:
            solver.step()
        except ValueError as error:  # LAPACK's refusal of infinities, unless it is one of ours
            if isinstance(error, InputError):
                raise
            break
        if solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all():
            break
        now, reached = solver.t, whole(solver.y)
        halted = problem.halts is not None and problem.halts(reached)
        if halted:
            now = _first_halt(problem, lambda t: whole(solver.dense_output()(t)), before, now)
            reached = reached if now == solver.t else whole(solver.dense_output()(now))
        problem.check(reached, start + now)
        passed = int(np.searchsorted(offsets, now))
        if passed > done:
            states[done:passed, free] = solver.dense_output()(offsets[done:passed]).T
            done = passed
        if halted or solver.status == "finished":
            return Leg(states[:done], end if now >= span else start + now, reached)
    return float(start + solver.t)


def _first_halt(
    problem: Problem, path: Callable[[float], Floats], low: float, high: float
) -> float:
    """Bisect, ending on the side where the condition holds."""
    assert problem.halts is not None
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if problem.halts(path(middle)) else (middle, high)
    return high
