"""Figures of a fit."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from leishsim.report.plots import BLUE, GREY, INK, VERMILION, axes_or_new, plain, plain_numbers

_ROOM_FOR_LEGEND = 1.2


def draw_series(ax: Axes | None, predictions: pd.DataFrame, series: str) -> Axes:
    ax, rows = axes_or_new(ax), predictions[predictions["series"] == series]
    ax.fill_between(
        rows["start"],
        rows["low"],
        rows["high"],
        color=BLUE,
        alpha=0.2,
        linewidth=0,
        label="95 % predictive band",
    )
    ax.plot(rows["start"], rows["expected"], color=BLUE, label="Fitted ODE")
    known = rows.dropna(subset="cases")
    for fitted, colour, marker, label in (
        (True, INK, "o", "Reported"),
        (False, VERMILION, "D", "Reported, and not fitted"),
    ):
        if len(points := known[known["fitted"] == fitted]):
            ax.plot(
                points["start"], points["cases"], marker, color=colour, markersize=4, label=label
            )
    years = (rows["end"] - rows["start"]).min()
    unit = "year" if years > 0.99 else "month" if years > 0.05 else "week"
    ax.set(xlabel="Year", ylabel=f"Cases in the {unit}", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda year, _position: f"{year:g}"))
    if unit != "year" and (months := 12 * (rows["start"].max() - rows["start"].min())) < 24:
        # A tick at 2021.05 would be read as May.
        ax.xaxis.set_major_locator(MultipleLocator(max(math.ceil(months / 6), 1) / 12))
        ax.xaxis.set_major_formatter(FuncFormatter(_month_label))
        ax.set_xlabel("Month")
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.set_title(plain(f"Cases: {series}"), fontsize=11)
    ax.set_ylim(top=_ROOM_FOR_LEGEND * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize=9, loc="upper left", ncols=2)
    return ax


def _month_label(time: float, _position: int) -> str:
    year, month = divmod(round(12 * time), 12)
    return f"{year}-{month + 1:02}"


def draw_profile(ax: Axes, profiles: pd.DataFrame, name: str, cutoff: float) -> None:
    rows = profiles[profiles["name"] == name]
    ax.plot(rows["value"], rows["rise"], "o-", color=BLUE, markersize=3)
    ax.axhline(cutoff, color=GREY, linestyle="--")
    if rows["value"].max() > 30 * rows["value"].min():
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(xlabel=plain(name), ylabel="Rise in deviance", ylim=(-0.1 * cutoff, 1.6 * cutoff))
