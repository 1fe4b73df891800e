"""The value of a parameter that brings R0 to 1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from leishsim.analysis import Analysis
from leishsim.model.errors import require_known
from leishsim.model.scenario import Scenario
from leishsim.studies.threshold.search import Search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Threshold:
    """What `threshold` found.

    Attributes:
        value: Where R0 is 1, or None if it is nowhere.
        jump: Where R0 passes 1 without taking that value, if it does.
        curve: R0 at each value tried at which it is defined, in rising order of the values.
    """

    scenario: Scenario
    parameter: str
    value: float | None
    jump: float | None
    curve: dict[float, float]

    @property
    def current(self) -> float:
        return self.scenario.parameters[self.parameter]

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
        left_out = [part for part in ("campaigns", "traits") if getattr(self.scenario, part)]
        caveat = f" This leaves out the {' and the '.join(left_out)}." if left_out else ""
        return self._finding() + caveat

    def _finding(self) -> str:
        name, nearest = self.parameter, self.nearest
        if nearest is None:
            return f"No value of {name} brings R0 to 1: R0 is not defined at any that was tried."
        if self.value is not None:
            found = f"R0 is 1 at {name} = {self.value:.7g}; the scenario has {self.current:.7g}."
            return found + (f" R0 also jumps past 1 at {self.jump:.7g}." if self.jump else "")
        if self.jump is not None:
            return f"No value of {name} brings R0 to exactly 1: it jumps past 1 at {self.jump:.7g}."
        span = f"from {min(self.curve):.4g} to {max(self.curve):.4g}"
        if math.isclose(min(self.curve.values()), max(self.curve.values()), rel_tol=1e-9):
            return f"No value of {name} brings R0 to 1: {span} it stays {self.curve[nearest]:.5g}."
        return (
            f"No value of {name} brings R0 to 1: {span}, the nearest that R0 comes is "
            f"{self.curve[nearest]:.5g}, at {name} = {nearest:.4g}."
        )

    def to_frame(self) -> pd.DataFrame:
        """`curve`, with a row for each value."""
        import pandas as pd  # `analyze` starts faster without it

        return pd.DataFrame(list(self.curve.items()), columns=["value", "r0"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """R0 at the values tried."""
        from leishsim.studies.threshold.figure import draw_threshold

        return draw_threshold(ax, self)

    def to_dict(self) -> dict[str, Any]:
        """One entry of `thresholds` in `leishsim analyze --json`."""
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
class AnalysisWithThresholds:
    """What `leishsim analyze` shows and saves."""

    analysis: Analysis
    thresholds: tuple[Threshold, ...]

    @property
    def scenario(self) -> Scenario:
        return self.analysis.scenario

    def to_dict(self) -> dict[str, Any]:
        found = {each.parameter: each.to_dict() for each in self.thresholds}
        return self.analysis.to_dict() | ({"thresholds": found} if found else {})


def threshold(scenario: Scenario, parameter: str) -> Threshold:
    """The value of `parameter`, within its bounds and nearest its own, that brings R0 to 1.

    >>> import leishsim as ls
    >>> round(ls.threshold(ls.load("dye"), "alpha").value, 4)
    0.0763

    R0 is that of `analyze`. A parameter that has no bounds, and is not negative, stays so.
    """
    require_known(parameter, scenario.parameters, "parameter", "threshold")
    search = Search(scenario, parameter)
    search.run()
    value, jump = (
        min(found, key=lambda x: abs(x - search.own), default=None)
        for found in (search.roots, search.jumps)
    )
    return Threshold(
        scenario=scenario, parameter=parameter, value=value, jump=jump, curve=search.defined
    )
