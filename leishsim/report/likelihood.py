"""The document and figures of `likelihood`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from leishsim.inference.likelihood import Likelihood
from leishsim.messages import _, time_unit_name
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.plots import BLUE, INK, axes_or_new, in_panels, plain, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIEF_ROWS, _MOST_PANELS = 12, 6


def contents(result: Likelihood) -> Contents:
    return Contents({"parts.csv": result.parts, "predictions.csv": result.predictions})


def document(result: Likelihood) -> Document:
    parts, by_place = result.parts, "place" in result.parts
    how = _(
        "It is from {filters:,} filters of {particles:,} particles each, on `{engine}`. The "
        "smallest effective sample size is {size:,.0f}.",
        filters=len(result.filters),
        particles=result.particles,
        engine=result.engine,
        size=parts["effective_sample_size"].min(),
    )
    is_long = len(parts) > _BRIEF_ROWS
    shown = parts.sort_values("log_likelihood") if is_long else parts
    header = [
        _("Time"),
        *[_("Place")] * by_place,
        _("Reported"),
        _("Part"),
        _("Effective sample size"),
    ]
    columns = [
        "period",
        *["place"] * by_place,
        "reported",
        "log_likelihood",
        "effective_sample_size",
    ]
    shown = shown.join(_reported(result), on=["time", *["place"] * by_place])
    rows = (
        shown[columns].round({"log_likelihood": 2, "effective_sample_size": 0}).to_numpy().tolist()
    )
    keys = ["series", *["place"] * ("place" in result.predictions)]
    groups = sorted(
        result.predictions.groupby(keys, sort=False), key=lambda x: -x[1]["count"].sum()
    )
    counts = Picture(
        in_panels(lambda ax, x: _draw_counts(ax, result, *x), groups[:_MOST_PANELS], height=3),
        _("Each bar holds 95 % of what the model would report, given the earlier counts."),
    )
    figure = Picture(
        in_panels(plot, [result]),
        _("A part far below the others marks a count that the model finds hard to give."),
    )
    left_out = _(
        "These are the {shown} largest of {count:,} series. predictions.csv has them all.",
        shown=_MOST_PANELS,
        count=len(groups),
    )
    return Document(
        headline=result.headline,
        warnings=result.warnings,
        failure=result.headline if result.log_likelihood == -math.inf else "",
        opening=[how, *result.notes],
        sections=[
            Section(
                _("The counts over the model"),
                [counts, left_out if len(groups) > _MOST_PANELS else ""],
            ),
            Section(
                _("Each time's part of the log-likelihood"),
                [
                    figure,
                    _("The least probable counts come first.") if is_long else "",
                    Table(header, rows, _BRIEF_ROWS, 1000, sortable=True),
                ],
            ),
        ],
        seed=result.seed,
    )


def _reported(result: Likelihood) -> pd.Series[str]:
    """The counts behind each part. Those of places in one block are added up."""
    keys, known = (
        ["time", *["place"] * ("place" in result.parts)],
        result.predictions.dropna(subset="count"),
    )
    sums = known.groupby([*keys, "series"], as_index=False, sort=False)[["count"]].sum()
    texts = sums["count"].map("{:.0f}".format)
    if sums["series"].nunique() > 1:
        texts = sums["series"] + " = " + texts
    return sums.assign(reported=texts).groupby(keys)["reported"].agg(", ".join)


def plot(ax: Axes | None, result: Likelihood) -> Axes:
    ax, parts = axes_or_new(ax), result.parts.groupby("time")["log_likelihood"].sum(skipna=False)
    ax.plot(parts.index, parts.to_numpy(), "o-", color=BLUE, markersize=3)
    ax.set(xlabel=_time_label(result), ylabel=_("Part of the log-likelihood"))
    return ax


def _draw_counts(ax: Axes, result: Likelihood, key: tuple[object, ...], rows: pd.DataFrame) -> None:
    ax.vlines(
        rows["time"], rows["low"], rows["high"], color=BLUE, alpha=0.4, lw=4, label=_("Model")
    )
    ax.plot(rows["time"], rows["count"], "o", color=INK, markersize=3.5, label=_("Reported"))
    ax.set(xlabel=_time_label(result), ylabel=_("Count"))
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.set_title(plain(", ".join(map(str, key))), fontsize=11)
    ax.legend(frameon=False, fontsize=9)


def _time_label(result: Likelihood) -> str:
    return _("Time ({units})", units=time_unit_name(result.scenario.model.time_unit, 2))
