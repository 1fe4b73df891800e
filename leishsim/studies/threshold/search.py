"""Looks for the values of one parameter at which R0 passes 1."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from leishsim.analysis import analyze
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario

_FACTORS = np.concatenate(
    [2 ** np.arange(0.25, 2, 0.25), 2.0 ** np.arange(2, 7), 10.0 ** np.r_[2:9]]
)
_EVEN_STEPS = 20
_HALVINGS_TO_AN_EDGE = 24
_NEAR_ONE = 1e-6


class _UndefinedError(Exception):
    def __init__(self, value: float) -> None:
        self.value = value


class Search:
    """`tried` holds R0 by value: NaN where it is undefined, or the value makes no valid model."""

    def __init__(self, scenario: Scenario, parameter: str) -> None:
        self.scenario, self.parameter = scenario, parameter
        self.own = scenario.parameters[parameter]
        unbounded = (0.0 if self.own >= 0 else -math.inf, math.inf)
        self.bounds = scenario.parameter_bounds.get(parameter, unbounded)
        self.tried: dict[float, float] = {}
        self.roots: list[float] = []
        self.jumps: list[float] = []

    def run(self) -> None:
        """Outwards from the scenario's value, until no root could be nearer than one found."""
        if abs(self.r0(self.own) - 1) < 1e-12:
            self.roots.append(self.own)
            return
        for inner, outer in sorted(self._steps(), key=lambda step: abs(step[0] - self.own)):
            if all(abs(inner - self.own) < abs(root - self.own) for root in self.roots):
                self._look_between(inner, outer)
        if not self.roots and not self.jumps:
            self._look_for_a_turn()

    def r0(self, value: float) -> float:
        if value not in self.tried:
            try:
                r0 = analyze(self.scenario.with_values(**{self.parameter: value})).r0
            except InputError:
                r0 = None
            self.tried[value] = math.nan if r0 is None else r0
        return self.tried[value]

    @property
    def defined(self) -> dict[float, float]:
        return {value: r0 for value, r0 in sorted(self.tried.items()) if not math.isnan(r0)}

    def _steps(self) -> Iterator[tuple[float, float]]:
        low, high = self.bounds
        sizes = (abs(self.own) or 1.0) * np.concatenate([[0, 1], _FACTORS, 1 / _FACTORS])
        even = np.linspace(low, high, _EVEN_STEPS + 1) if math.isfinite(high - low) else sizes
        candidates = np.unique(np.concatenate([sizes, -sizes, even, self.bounds])) + 0.0  # no -0
        values = [x for x in candidates.tolist() if low <= x <= high and math.isfinite(x)]
        yield from pairwise(x for x in values if x >= self.own)
        yield from pairwise(x for x in reversed(values) if x <= self.own)

    def _look_between(self, first: float, last: float, depth: int = _HALVINGS_TO_AN_EDGE) -> None:
        excesses = [self.r0(first) - 1, self.r0(last) - 1]
        middle = (first + last) / 2
        if sum(map(math.isnan, excesses)) != 1:
            if not excesses[0] * excesses[1] <= 0:
                return
            try:
                found = brentq(
                    self._excess, first, last, xtol=1e-14 * abs(last - first), rtol=1e-13
                )
            except _UndefinedError as gap:
                middle = gap.value
            else:
                (self.roots if abs(self._excess(found)) < _NEAR_ONE else self.jumps).append(found)
                return
        if depth:  # R0 may pass 1 just before it stops being defined
            self._look_between(first, middle, depth - 1)
            self._look_between(middle, last, depth - 1)

    def _look_for_a_turn(self) -> None:
        """R0 may turn, and even cross 1 and come back, between two values that were tried."""
        values = list(self.defined)
        gaps = [abs(r0 - 1) for r0 in self.defined.values()]
        best = int(np.argmin(gaps)) if gaps else 0
        if (
            not 0 < best < len(values) - 1
            or min(gaps[best - 1], gaps[best + 1]) < gaps[best] + 1e-9
        ):
            return
        side = math.copysign(1, self._excess(values[best]))
        low, high = values[best - 1], values[best + 1]
        with suppress(_UndefinedError):
            turn = minimize_scalar(
                lambda value: side * self._excess(float(value)),
                bounds=(low, high),
                method="bounded",
                options={"xatol": 1e-6 * (high - low)},
            )
            self._look_between(low, float(turn.x))
            self._look_between(float(turn.x), high)

    def _excess(self, value: float) -> float:
        if math.isnan(r0 := self.r0(value)):
            raise _UndefinedError(value)
        return r0 - 1
