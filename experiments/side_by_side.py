"""Compares a published value with those of the ODE and of the stochastic runs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import SEED
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

import leishsim as ls


def row(
    quantity: str,
    *,
    printed: float = math.nan,
    ode: float = math.nan,
    runs: ArrayLike | None = None,
    reason: str = "",
) -> dict[str, object]:
    """`runs` has a value for each run. `low` and `high` hold the middle 95 % of them."""
    values = np.asarray(math.nan if runs is None else runs, dtype=float)
    return {
        "quantity": quantity,
        "printed": printed,
        "ode": ode,
        "mean": values.mean(),
        "low": np.quantile(values, 0.025),
        "high": np.quantile(values, 0.975),
        "reason": reason,
    }


def solve(scenario: ls.Scenario) -> pd.DataFrame:
    """The ODE's path: a row for each time and a column for each compartment."""
    return ls.simulate(scenario, engine="ode").mean


def equilibrium(scenario: ls.Scenario, kind: str) -> ls.Equilibrium:
    return next(point for point in ls.analyze(scenario).equilibria if point.kind == kind)


@dataclass(frozen=True)
class Projection:
    """One scenario on the ODE and on `ssa`. Several compartments, where given, are added up."""

    path: pd.DataFrame
    runs: ls.Runs

    @classmethod
    def of(cls, scenario: ls.Scenario, replicates: int) -> "Projection":
        runs = ls.simulate(scenario, engine="ssa", replicates=replicates, seed=SEED)
        return cls(solve(scenario), runs)

    def ode(self, *compartments: str) -> np.ndarray:
        return self.path[list(compartments)].sum(axis=1).to_numpy()

    def counts(self, *compartments: str) -> np.ndarray:
        """By run and time."""
        columns = [self.runs.scenario.compartments.index(name) for name in compartments]
        return self.runs.trajectories[:, :, columns].sum(axis=2)

    def at(self, time: float, *compartments: str) -> dict[str, object]:
        """The `ode` and `runs` of a `row`."""
        (index,) = np.flatnonzero(np.isclose(self.runs.times, time))
        return {"ode": self.ode(*compartments)[index], "runs": self.counts(*compartments)[:, index]}

    def draw(self, ax: Axes, *compartments: str, label: str, start: float = 0) -> None:
        """The ODE as a line, over the middle 95 % of runs."""
        times = start + self.runs.times
        (line,) = ax.plot(times, self.ode(*compartments), label=label)
        low, high = np.quantile(self.counts(*compartments), [0.025, 0.975], axis=0)
        ax.fill_between(times, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
