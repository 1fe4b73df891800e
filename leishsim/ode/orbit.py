"""The cycle into which a scenario with periodic rates settles. A "year" is one period."""

import numpy as np

from leishsim.model.calculus import exponentials
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.matrices import product
from leishsim.model.periods import monthly_inputs, period_of
from leishsim.model.scenario import Scenario
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import Problem, integrate

_PLAIN_YEARS = (1, 40)  # before extrapolating, which from afar may find an unstable cycle
_MOST_EXTRAPOLATIONS = 40
_SETTLED = 1e-9
_UNBOUNDED = 1e6  # times the size in the first years
_NEUTRAL = 1.01  # the most by which a push may seem to grow in a year, through rounding


def yearly_orbit(
    scenario: Scenario, start: Floats, moments: Floats, guess: Floats | None = None
) -> Floats | None:
    """`orbit[month, moment, compartment]`, if the ODE settles into one from `start`.

    `moments` are shares of a month, rising from 0 to 1. Campaigns play no part. The search
    begins at `guess`, if there is one.
    """
    year = _Year(scenario, moments)
    try:
        for count in _PLAIN_YEARS:
            state = start if guess is None else guess
            for _ in range(count):
                state = year.path(state)[-1, -1]
            orbit = year.repeating_path(state)
            if orbit is not None and year.attracts(orbit, start):
                return orbit
    except InputError:  # the ODE cannot be followed
        pass
    return None


class _Year:
    def __init__(self, scenario: Scenario, moments: Floats) -> None:
        self.scenario = scenario
        self.flows = [Flow(scenario, inputs) for inputs in monthly_inputs(scenario)]
        self.month = period_of(scenario) / len(self.flows)
        self.times = moments * self.month

    def path(self, state: Floats) -> Floats:
        months = []
        for number, flow in enumerate(self.flows):
            months.append(self._month(flow, state, number * self.month))
            state = months[-1][-1]
        return np.array(months)

    def _month(self, flow: Flow, state: Floats, start: float) -> Floats:
        if not any(flow.at(start + time).slope(state).any() for time in self.times):
            return np.tile(state, (len(self.times), 1))
        problem = Problem(
            slope=lambda time, state: product(
                flow.changes, flow.at(start + time).rates_on_path(state)
            ),
            jacobian=lambda time, state: flow.at(start + time).jacobian(state),
            movable=flow.movable(state),
            max_steps=20_000,
            longest_step=self.month / 24 if self.scenario.time_name else np.inf,
        )
        leg = integrate(problem, state, 0.0, self.times[-1], self.times[1:-1])
        return np.maximum(np.vstack([state, leg.states, leg.end_state]), 0)

    def repeating_path(self, state: Floats) -> Floats | None:
        """By Anderson's extrapolation, which mixes years' ends and so keeps conserved totals."""
        starts, ends, sizes = list[Floats](), list[Floats](), None
        for _ in range(_MOST_EXTRAPOLATIONS):
            path = self.path(state)
            peaks, end = path.max(axis=(0, 1)), path[-1, -1]
            if sizes is None:
                sizes = self.scenario.model.population_sizes(peaks, self.scenario.initial_state)
            if (peaks > _UNBOUNDED * sizes).any():
                return None
            fading = (peaks < _SETTLED * sizes) & (end <= state)
            if (fading | (np.abs(end - state) <= _SETTLED * end)).all():
                return np.where(fading, 0.0, path)
            starts, ends = [*starts[-len(state) :], state], [*ends[-len(state) :], end]
            state = _extrapolated(np.array(starts), np.array(ends))
            if (state < -_SETTLED * sizes).any():
                starts, ends, state = [], [], end
            state = np.maximum(state, 0)
        return None

    def attracts(self, orbit: Floats, start: Floats) -> bool:
        """Whether no small push grows, among the compartments that `start` could fill."""
        occupied = start + orbit.max(axis=(0, 1))
        free = np.flatnonzero(sum(flow.movable(occupied) for flow in self.flows))
        push = np.eye(len(free))
        for number, (flow, states) in enumerate(zip(self.flows, orbit, strict=True)):
            path = zip(number * self.month + self.times, states, strict=True)
            slopes = np.array([flow.at(t).jacobian(state)[np.ix_(free, free)] for t, state in path])
            lengths = np.diff(self.times)[:, None, None]
            for step in exponentials((slopes[1:] + slopes[:-1]) / 2 * lengths):
                push = step @ push
        return bool(
            np.isfinite(push).all() and np.abs(np.linalg.eigvals(push)).max(initial=0) < _NEUTRAL
        )


def _extrapolated(starts: Floats, ends: Floats) -> Floats:
    """The mixture of `ends` whose years, mixed alike, change the state least."""
    changes = (ends - starts) / np.maximum(np.maximum(starts, ends).max(axis=0), 1e-300)
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-11)[0]
    mixture: Floats = ends[-1] - weights @ np.diff(ends, axis=0)
    return mixture
