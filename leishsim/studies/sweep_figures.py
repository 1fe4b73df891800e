"""Curves and heat maps of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leishsim.model.errors import InputError
from leishsim.plots.heat_map import draw_heat_map, is_geometric
from leishsim.plots.style import BLUE, GREY, PLAIN_NUMBERS, axes_or_new, log_axis, plain

if TYPE_CHECKING:
    from leishsim.studies.sweep import Sweep

_TITLES = {
    "r0": "R0 (next-generation matrix)",
    "r0_cycle": "R0 from host to host",
    "extinct_fraction": "Share of runs that faded out",
    "peak": "Peak number of infected hosts",
    "cases": "New infections among hosts",
}


def changing_names(points: pd.DataFrame) -> list[str]:
    return [str(name) for name in points if points[name].nunique() > 1] or [str(points.columns[0])]


def title_of(outcome: str) -> str:
    kind, _, host = outcome.partition("_")
    by_host = {
        "peak": "Peak number infected",
        "cases": "New infections",
        "prevalence": "Final prevalence",
    }
    return _TITLES.get(outcome) or (f"{by_host[kind]}: {host}" if kind in by_host else outcome)


def draw_outcome(ax: Axes | None, sweep: Sweep, outcome: str) -> Axes:
    names = changing_names(sweep.points)
    if len(names) > 2:
        raise InputError(
            f"a figure shows one or two varied names, not {len(names)}. Use to_frame()."
        )
    ax, values = axes_or_new(ax), sweep.outcomes[outcome].to_numpy(float)
    coordinates = [sweep.points[name].to_numpy(float) for name in names]
    if len(names) == 1:
        _draw_curve(ax, sweep, outcome, names[0])
    else:
        r0 = sweep.outcomes["r0"].to_numpy(float)
        limits = (0.0, 1.0) if outcome == "extinct_fraction" else None
        draw_heat_map(ax, coordinates[0], coordinates[1], values, limits=limits, r0=r0)
        ax.set_ylabel(plain(names[1]))
    ax.set_xlabel(plain(names[0]))
    ax.set_title(plain(title_of(outcome)), fontsize=11)
    return ax


def _draw_curve(ax: Axes, sweep: Sweep, outcome: str, name: str) -> None:
    order = np.argsort(sweep.points[name].to_numpy(), kind="stable")
    x, table = sweep.points[name].to_numpy(float)[order], sweep.outcomes.iloc[order]
    ax.plot(x, table[outcome], "o-", color=BLUE, markersize=4)
    if outcome == "extinct_fraction":
        ax.vlines(x, table["extinct_low"], table["extinct_high"], color=BLUE)
        ax.set_ylim(-0.02, 1.02)
    elif f"{outcome}_se" in table:
        ax.errorbar(x, table[outcome], 2 * table[f"{outcome}_se"].fillna(0), fmt="none", color=BLUE)
    elif outcome.startswith("r0"):
        ax.axhline(1, color=GREY, linestyle="--")
    if is_geometric(np.unique(x)):
        log_axis(ax, "x")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PLAIN_NUMBERS)
