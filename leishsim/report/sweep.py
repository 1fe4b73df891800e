"""The document and figures of `sweep`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.messages import N_, _, sentences
from leishsim.model.errors import InputError
from leishsim.report import plots
from leishsim.report.document import Block, Contents, Detail, Document, Picture, Section, Table
from leishsim.report.plots import BLUE, GREY, plain
from leishsim.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SLICES = 8
_MOST_ROWS, _BRIEF_ROWS = 200, 40
_TITLES = {
    "r0": N_("R0 (next-generation matrix)"),
    "r0_cycle": N_("R0 from host to host"),
    "extinct_fraction": N_("Share of runs that faded out"),
    "peak": N_("Peak number of infected hosts"),
    "cases": N_("New infections among hosts"),
}
_TITLES_BY_HOST = {
    "peak": N_("Peak number infected: {host}"),
    "cases": N_("New infections: {host}"),
    "prevalence": N_("Final prevalence: {host}"),
}


def contents(sweep: Sweep) -> Contents:
    return Contents({"sweep.csv": sweep.to_frame()})


def document(sweep: Sweep) -> Document:
    table, is_random = sweep.main_table(), sweep.seed is not None
    header, rows = list(table.columns), table.to_numpy().tolist()
    meaning = sentences(
        _(
            "The peak is the most hosts infected at any output time, and cases are new infections "
            "among hosts up to the end. Initial counts do not follow a parameter unless they are "
            "formulas of it."
        ),
        _("Both are means over all runs, also those that faded out.") if is_random else "",
    )
    where = _("sweep.csv holds every point and every outcome, with standard errors.")
    points = Table(header, rows, brief_rows=_BRIEF_ROWS, report_rows=_MOST_ROWS)
    return Document(
        headline=sweep.headline,
        failure=sweep.notes[0] if sweep.unfinished else "",
        warnings=sweep.warnings,
        opening=sweep.notes[bool(sweep.unfinished) :],
        sections=[
            Section(_("Outcomes"), [Detail(lambda: [meaning, *_pictures(sweep)])]),
            Section(_("The points"), [Detail([where]), points]),
        ],
        seed=sweep.seed,
    )


def _pictures(sweep: Sweep) -> list[Block]:
    """Past two names, a figure for each combination of the others. Nothing is averaged over."""
    names = changing_names(sweep.points)
    cells = _("Each cell or dot is one point that was run.")
    if len(names) == 1:
        bars = "" if sweep.seed is None else _("Bars are 95 % intervals.")
        return [_picture(sweep, sentences(_("Each dot is one point that was run."), bars))]
    if len(names) == 2:
        return [_picture(sweep, cells)]
    slices = sweep.points.groupby(names[2:], sort=False)
    if slices.ngroups > _MOST_SLICES:
        return [_("{count} names vary, in too many combinations to draw.", count=len(names))]
    pictures: list[Block] = []
    for _values, points in slices:
        part = replace(sweep, points=points, outcomes=sweep.outcomes.loc[points.index])
        fixed = ", ".join(f"{name} = {points[name].iloc[0]:g}" for name in names[2:])
        pictures.append(_picture(part, sentences(_("At {values}.", values=fixed), cells)))
    return pictures


def _picture(sweep: Sweep, caption: str) -> Picture:
    draw = plots.in_panels(lambda ax, name: plot(ax, sweep, name), sweep.main_outcomes, height=3.4)
    return Picture(draw, caption)


def changing_names(points: pd.DataFrame) -> list[str]:
    return [str(name) for name in points if points[name].nunique() > 1] or [str(points.columns[0])]


def title_of(outcome: str) -> str:
    kind, _mark, host = outcome.partition("_")
    template = _TITLES.get(outcome) or _TITLES_BY_HOST.get(kind)
    return _(template, host=host) if template else outcome


def plot(ax: Axes | None, sweep: Sweep, outcome: str) -> Axes:
    names = changing_names(sweep.points)
    if len(names) > 2:
        raise InputError(
            _(
                "a figure shows one or two varied names, not {count}. Use to_frame().",
                count=len(names),
            )
        )
    ax, values = plots.axes_or_new(ax), sweep.outcomes[outcome].to_numpy(float)
    coordinates = [sweep.points[name].to_numpy(float) for name in names]
    if len(names) == 1:
        _draw_curve(ax, sweep, outcome, names[0])
    else:
        r0 = sweep.outcomes["r0"].to_numpy(float)
        limits = (0.0, 1.0) if outcome == "extinct_fraction" else None
        plots.draw_heat_map(ax, coordinates[0], coordinates[1], values, limits=limits, r0=r0)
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
    if plots.is_geometric(np.unique(x)):
        plots.log_axis(ax, "x")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(plots.plain_numbers)
