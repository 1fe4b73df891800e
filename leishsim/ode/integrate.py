"""Solves an ODE over one stretch of time in which nothing jumps."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import sparse
from scipy.integrate import LSODA, Radau

from leishsim.messages import _
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.matrices import Matrix


@dataclass(frozen=True)
class Method:
    solver: Any
    relative_error: float
    absolute_error: float
    step_cost: int = 1


# A tiny absolute error comes first, since the depth of a trough sets the time of the next wave.
# It cannot be met where a rate has a corner at an empty compartment, hence the others.
PRECISE = (
    Method(LSODA, 1e-10, 1e-140),
    Method(LSODA, 1e-10, 1e-13),
    Method(Radau, 1e-10, 1e-11, step_cost=40),
)
SKETCH = (Method(LSODA, 1e-6, 1e-140), *PRECISE[1:])  # for a figure, or an estimate of cost
ROUGH = (Method(LSODA, 1e-6, 1e-20),)
_LOOKS_IN_STEP = np.linspace(0, 1, 9)[1:-1]
_UNBOUNDED = 1e100
_MOMENT = 1e-20
_PADS_BANDS = np.lib.NumpyVersion(scipy.__version__) < "1.16.0"  # it wants room for the factors
_one_solver_at_a_time = threading.RLock()  # before SciPy 1.17, LSODA has one state for all threads


@dataclass(frozen=True)
class Problem:
    """`movable` is 0 for components that are exactly zero and must stay so.

    Left in the solver, they would pick up its rounding errors, and R0 > 1 would grow those into
    an epidemic. `check` sees each accepted step; the solution ends at the instant when `halts`
    turns true, or after the step in which `pauses` does. With a `band`, the Jacobian has no entry
    farther than that from its diagonal. It may leave out slow couplings: they cost only steps.
    """

    slope: Callable[[float, Floats], Floats]
    jacobian: Callable[[float, Floats], Matrix] | None
    movable: Floats
    check: Callable[[Floats, float], None] = lambda _state, _time: None
    halts: Callable[[Floats], bool] | None = None
    describe: Callable[[Floats], str] = lambda _state: ""
    pauses: Callable[[Floats], bool] = lambda _state: False
    longest_step: float = np.inf
    max_steps: int = 200_000
    methods: tuple[Method, ...] = PRECISE
    band: int | None = None


@dataclass(frozen=True)
class Leg:
    """`states` holds a row for each requested time before `end_time`."""

    states: Floats
    end_time: float
    end_state: Floats


class UnsolvableError(InputError):
    """No solver could follow the ODE."""


@dataclass(frozen=True)
class _Failure:
    """Where a solver gave up, or else the last state in which it met a slope that is not finite."""

    time: float
    state: Floats


def integrate(problem: Problem, state: Floats, start: float, end: float, times: Floats) -> Leg:
    """Follow `problem` from `start` to `end`, noting the state at the `times` between them."""
    if not problem.movable.any():
        return Leg(np.tile(state, (len(times), 1)), end, state)
    for method in problem.methods:
        with _one_solver_at_a_time, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", UserWarning)  # the solver's own report of failure
            outcome = _attempt(problem, state, start, end, times, method)
        if isinstance(outcome, Leg):
            return outcome
        failure = outcome
        if np.abs(failure.state).max() > _UNBOUNDED:
            break
    problem.check(failure.state, failure.time)
    raise UnsolvableError(
        _(
            "The ODE cannot be followed past time {time:.6g}: a population grows without bound "
            "there, a rate changes too abruptly, or there are too many cycles to follow. Check the "
            "rates, or use a smaller `--until`. {details}",
            time=failure.time,
            details=problem.describe(failure.state),
        )
    )


def _attempt(
    problem: Problem,
    state: Floats,
    start: float,
    end: float,
    times: Floats,
    method: Method,
) -> Leg | _Failure:
    free = np.flatnonzero(problem.movable)
    span, jacobian = end - start, problem.jacobian
    band = min(problem.band, len(free) - 1) if problem.band and method.solver is LSODA else None

    def whole(part: Floats) -> Floats:
        full = state.copy()
        full[free] = part
        return full

    unusable: list[_Failure] = []

    def slope(offset: float, part: Floats) -> Floats:
        full = whole(part)
        result = problem.slope(start + offset, full)[free]
        if not math.isfinite(result.sum()) and np.isfinite(part).all():
            unusable[:] = [_Failure(start + offset, full)]
        return result

    def slopes(offset: float, part: Floats) -> Matrix:
        assert jacobian is not None
        matrix = jacobian(start + offset, whole(part))
        if isinstance(matrix, np.ndarray):
            return matrix[np.ix_(free, free)]
        return matrix[free][:, free] if band is None else _diagonals(matrix[free][:, free], band)

    # The solver's clock starts at 0, where doubles can resolve the first tiny steps.
    solver = method.solver(
        slope,
        0.0,
        _off_zero(partial(slope, 0.0), state[free], span),
        span,
        rtol=method.relative_error,
        atol=method.absolute_error,
        max_step=problem.longest_step,
        jac=jacobian and slopes,
        **({} if band is None else {"lband": band, "uband": band}),
    )
    offsets, states = times - start, np.tile(state, (len(times), 1))
    done = int(np.searchsorted(offsets, 0.0, side="right"))
    now, reached = 0.0, state
    for _step in range(problem.max_steps // method.step_cost):
        before = solver.t
        try:
            solver.step()
        except ValueError as error:  # LAPACK's refusal of infinities, unless it is one of ours
            if isinstance(error, InputError):
                raise
            break
        if solver.status == "failed" or solver.t == before or not np.isfinite(solver.y).all():
            break
        unusable.clear()
        halt = problem.halts and _first_halt(problem.halts, solver, whole)
        now, reached = halt or (solver.t, whole(solver.y))
        problem.check(reached, start + now)
        if np.abs(reached).max() > _UNBOUNDED:
            break
        passed = int(np.searchsorted(offsets, now))
        if passed > done:
            states[done:passed, free] = solver.dense_output()(offsets[done:passed]).T
            done = passed
        if halt or solver.status == "finished" or problem.pauses(reached):
            return Leg(states[:done], end if now >= span else start + now, reached)
    return unusable[0] if unusable else _Failure(start + now, reached)


def _diagonals(matrix: Matrix, band: int) -> Floats:
    """As LSODA takes a banded matrix."""
    entries = sparse.coo_array(matrix)
    packed = np.zeros(((3 if _PADS_BANDS else 2) * band + 1, entries.shape[1]))
    packed[band + entries.row - entries.col, entries.col] = entries.data
    return packed


def _off_zero(slope: Callable[[Floats], Floats], state: Floats, span: float) -> Floats:
    """Give the empty components what flows into them in a moment far below rounding error.

    From an exact zero, a solver held to a relative error would start with a step of 1e-140, and
    spend half of all its steps on lengthening it.
    """
    least = np.abs(state[state != 0]).min(initial=np.inf)
    while (empty := state == 0).any():
        inflow = np.where(empty, np.maximum(slope(state), 0), 0)
        if not 0 < inflow.max() < np.inf:
            break
        seeds = inflow * _MOMENT * min(span, least / inflow.max())
        if not seeds.any():
            break
        state = state + seeds
    return state


def _first_halt(
    halts: Callable[[Floats], bool], solver: Any, whole: Callable[[Floats], Floats]
) -> tuple[float, Floats] | None:
    """When in the last step the condition first holds, if it does: perhaps only about a peak."""
    path, low = solver.dense_output(), solver.t_old
    looks = low + _LOOKS_IN_STEP * (solver.t - low)
    for high, part in (*zip(looks, path(looks).T, strict=True), (solver.t, solver.y)):
        if halts(state := whole(part)):
            for _halving in range(50):  # bisect, ending on the side where the condition holds
                middle = (low + high) / 2
                if halts(between := whole(path(middle))):
                    high, state = middle, between
                else:
                    low = middle
            return float(high), state
        low = high
    return None
