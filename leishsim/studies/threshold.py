"""The value of a parameter that brings R0 to 1."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from leishsim.analysis import Analysis, reproduction_numbers
from leishsim.messages import _, sentences
from leishsim.messages.studies import ThresholdMessage
from leishsim.model.errors import InputError, require_known
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Threshold(Result):
    """What `threshold` found.

    Attributes:
        scenario: The scenario that was studied.
        parameter: The name of the one that was varied.
        value: Where R0 is 1, or None if it is nowhere.
        jump: Where R0 passes 1 without taking that value, if it does.
        curve: R0 at each value tried at which it is defined, in rising order of the values.

    Examples:
        >>> import leishsim as ls
        >>> ls.threshold(ls.load("dye"), "alpha").current
        0.45
    """

    scenario: Scenario
    parameter: str
    value: float | None
    jump: float | None
    curve: dict[float, float]

    @property
    def current(self) -> float:
        """The parameter's value in the scenario."""
        return _value_of(self.scenario, self.parameter)

    @property
    def nearest(self) -> float | None:
        """The value tried at which R0 came nearest to 1."""
        if self.value is not None:
            return self.value
        return min(
            self.curve,
            key=lambda x: (round(abs(self.curve[x] - 1), 12), abs(x - self.current)),
            default=None,
        )

    @property
    def headline(self) -> str:
        """The result in plain words."""
        return sentences(
            self._finding(),
            ThresholdMessage.no_campaigns() if self.scenario.campaigns else "",
            ThresholdMessage.no_traits() if self.scenario.traits else "",
        )

    def _finding(self) -> str:
        name, nearest, curve, jump = self.parameter, self.nearest, self.curve, self.jump
        if nearest is None:
            return ThresholdMessage.undefined(name=name)
        if self.value is not None:
            found = ThresholdMessage.found(name=name, value=self.value, current=self.current)
            return sentences(found, ThresholdMessage.also_jumps(jump=jump) if jump else "")
        if jump is not None:
            return ThresholdMessage.only_jumps(name=name, jump=jump)
        is_flat = math.isclose(min(curve.values()), max(curve.values()), rel_tol=1e-9)
        message = ThresholdMessage.constant if is_flat else ThresholdMessage.nearest
        return message(name=name, low=min(curve), high=max(curve), r0=curve[nearest], value=nearest)

    def to_frame(self) -> pd.DataFrame:
        """`curve`, with a row for each value.

        Returns:
            The columns `value` and `r0`.
        """
        import pandas as pd  # `analyze` starts faster without it

        return pd.DataFrame(list(self.curve.items()), columns=["value", "r0"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """R0 at the values tried.

        Args:
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.
        """
        return self._plot(ax)

    def to_dict(self) -> dict[str, Any]:
        """One entry of `thresholds` in `leishsim analyze --json`.

        Returns:
            Plain data, which can be written as JSON.
        """
        return {
            "parameter": self.parameter,
            "current": self.current,
            "value": self.value,
            "jump": self.jump,
            "nearest_value": self.nearest,
            "nearest_r0": None if self.nearest is None else self.curve[self.nearest],
            "searched": [min(self.curve), max(self.curve)] if self.curve else None,
            "finding": self.headline,
        }

    def __repr__(self) -> str:
        return f"<Threshold: {self.headline}>"


@dataclass(frozen=True)
class AnalysisWithThresholds(Result):
    """What `leishsim analyze` shows and saves."""

    analysis: Analysis
    thresholds: tuple[Threshold, ...] = ()
    with_matrices: bool = False

    @property
    def scenario(self) -> Scenario:
        return self.analysis.scenario

    def to_dict(self) -> dict[str, Any]:
        found = {each.parameter: each.to_dict() for each in self.thresholds}
        return self.analysis.to_dict() | ({"thresholds": found} if found else {})


def threshold(scenario: Scenario, parameter: str) -> Threshold:
    """The value of `parameter`, within its bounds and nearest its own, that brings R0 to 1.

    R0 is that of `analyze`. A parameter that has no bounds, and is not negative, stays so.

    Args:
        scenario: It gives all other values.
        parameter: The name of the one to vary. That of one place is written as `north.beta`.

    Returns:
        The value, if there is one, and R0 at each value tried.

    Raises:
        InputError: If the scenario has no such parameter, or its places differ in it.

    Examples:
        >>> import leishsim as ls
        >>> round(ls.threshold(ls.load("dye"), "alpha").value, 4)
        0.0763
    """
    search = Search(scenario, parameter)
    search.run()
    value, jump = (
        min(found, key=lambda x: abs(x - search.own), default=None)
        for found in (search.roots, search.jumps)
    )
    return Threshold(
        scenario=scenario, parameter=parameter, value=value, jump=jump, curve=search.defined
    )


def _value_of(scenario: Scenario, parameter: str) -> float:
    places = scenario.places
    place, _dot, name = parameter.rpartition(".") if places else ("", "", parameter)
    require_known(name, scenario.parameters, _("parameter"), "threshold")
    if place:
        require_known(place, places.index, _("place"), "threshold")
        return float(scenario.metapopulation.parameters[name][places.index[place]])
    if name in places.columns:
        cause = _(
            "places have their own values of '{name}', so it has no one threshold. Name one "
            "place, as in {example}, or multiply it by a second parameter and name that.",
            name=name,
            example=f"{places.names[0]}.{name}",
        )
        raise InputError(cause, "threshold")
    return scenario.parameters[name]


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
        self.own = _value_of(scenario, parameter)
        unbounded = (0.0 if self.own >= 0 else -math.inf, math.inf)
        self.bounds = scenario.parameter_bounds.get(parameter.rpartition(".")[2], unbounded)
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
                r0 = reproduction_numbers(self.scenario.with_values(**{self.parameter: value}))[0]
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
