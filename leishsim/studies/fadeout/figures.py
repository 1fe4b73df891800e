"""Figures of fade-out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leishsim.model.frozen import Floats
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    draw_heat_map,
    log_axis,
    plain,
    time_label,
)
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.extinction import Passage, WaitingTime
from leishsim.studies.fadeout.splitting import RareExtinction

if TYPE_CHECKING:
    from leishsim.studies.fadeout.study import FadeOut

_SIZE_LABEL, _LASTING_LABEL = "Size of the place (scale)", "Chance that infection lasts"


def draw_survival(ax: Axes | None, result: FadeOut) -> Axes:
    ax, theory = axes_or_new(ax), result.theory
    _draw_waiting(ax, result.extinction_time, result.scenario.model.time_unit, rising=False)
    if theory.survival is not None:
        ax.plot(*theory.survival.T, "--", color=INK, label="Master equation (exact)")
    if theory.extinction_probability is not None and 0.001 < theory.extinction_probability < 0.999:
        label = "Share that invades, by the branching process"
        ax.axhline(1 - theory.extinction_probability, color=VERMILION, linestyle=":", label=label)
    ax.set_ylabel("Share of runs still infected")
    ax.legend(frameon=False)
    return ax


def draw_passage(ax: Axes, passage: Passage, unit: str) -> None:
    _draw_waiting(ax, passage.time, unit, rising=True)
    if passage.ode_time is not None:
        ax.axvline(passage.ode_time, color=INK, linestyle="--", label="The ODE's one time")
        ax.set_xlim(0, max(ax.get_xlim()[1], 1.05 * passage.ode_time))
    ax.set_ylabel("Share of runs that have got there")
    ax.set_title(plain(passage.target), fontsize=11)
    ax.legend(frameon=False)


def _draw_waiting(ax: Axes, time: WaitingTime, unit: str, *, rising: bool) -> None:
    curve = time.curve()
    share, low, high = (
        1 - curve[name] if rising else curve[name] for name in ("survival", "low", "high")
    )
    ax.fill_between(curve["time"], low, high, step="post", color=BLUE, alpha=0.25, linewidth=0)
    ax.step(curve["time"], share, where="post", color=BLUE, label="Runs, with 95 % intervals")
    ax.set(
        xlabel=time_label(unit),
        xlim=(0, min(time.times.max(), time.horizon) or time.horizon),
        ylim=(-0.02, 1.02),
    )


def draw_quasi_stationary(ax: Axes, chances: Floats) -> None:
    last = int(np.flatnonzero(chances > chances.max() / 1000)[-1]) + 1
    ax.stairs(chances[:last], np.arange(last + 1) - 0.5, fill=True, color=BLUE)
    ax.set(xlabel="Number infected", ylabel="Probability")
    ax.locator_params(axis="x", integer=True)


def draw_critical_size(ax: Axes, size: CriticalSize) -> None:
    points = size.points
    ax.vlines(points["scale"], points["low"], points["high"], color=BLUE, linewidth=1)
    ax.plot(
        points["scale"],
        points["persistence"],
        "o",
        color=BLUE,
        markersize=3,
        label="Runs, with 95 % intervals",
    )
    ax.axhline(size.probability, color=GREY, linestyle="--")
    if size.scale:
        ax.axvspan(
            size.scale.low,
            size.scale.high,
            color=VERMILION,
            alpha=0.3,
            label="Critical community size",
        )
    log_axis(ax, "x")
    ax.set(xlabel=_SIZE_LABEL, ylabel=_LASTING_LABEL, ylim=(-0.02, 1.02))
    ax.legend(frameon=False, loc="upper left")


def draw_persistence_map(ax: Axes, table: pd.DataFrame) -> None:
    scales, r0, chances = (table[name].to_numpy(float) for name in ("scale", "r0", "persistence"))
    draw_heat_map(ax, scales, r0, chances, limits=(0, 1))
    ax.set(xlabel=_SIZE_LABEL, ylabel="R0 (r0)")
    ax.set_title(_LASTING_LABEL, fontsize=11)


def draw_descent(ax: Axes, rare: RareExtinction) -> None:
    ax.semilogy(
        100 * np.append(1, rare.levels), np.append(1, rare.reached), "o-", color=BLUE, markersize=4
    )
    ax.set(
        xlabel="Infection left (% of the start)",
        ylabel="Chance of ever falling so low",
        xlim=(103, -3),
    )
