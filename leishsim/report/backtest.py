"""The document and figures of `forecast --backtest`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.inference.backtesting.backtest import MODEL, Backtest
from leishsim.inference.backtesting.baselines import BASELINES
from leishsim.messages import _, sentences
from leishsim.messages.backtest import BacktestMessage
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.plots import BLUE, GREY, INK, VERMILION, axes_or_new, in_panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_LABELS = 36, 36


def contents(result: Backtest) -> Contents:
    return Contents({"scores.csv": result.scores, "predictions.csv": result.predictions})


def document(result: Backtest) -> Document:
    headline, *rest = result.findings
    series = list(result.winners)
    differences = Picture(
        in_panels(lambda ax, name: plot(ax, result, name), series, columns=1, height=2.2),
        _("Left of the line the model did better. Each bar is a 95 % interval."),
    )
    counts = Picture(
        in_panels(lambda ax, name: _draw_counts(ax, result, name), series, columns=1, height=4.2),
        _(
            "Each bar is the model's 90 % interval, given only the earlier years. Of many places, "
            "those with the most cases are shown."
        ),
    )
    return Document(
        headline=headline,
        warnings=result.warnings,
        opening=[
            sentences(*rest),
            *(_scores(result, name) for name in series),
            sentences(BacktestMessage.crps(), BacktestMessage.ties()),
            *result.notes,
        ],
        sections=[
            Section(
                _("The model against the baselines"),
                [differences, BacktestMessage.baselines()],
                detail=True,
            ),
            Section(_("The CRPS of each year"), [_by_year(result, x) for x in series], detail=True),
            Section(_("The counts over their forecasts"), [counts]),
        ],
        seed=result.seed,
    )


def _title(forecaster: str) -> str:
    return _("the model") if forecaster == MODEL else _(BASELINES[forecaster].title)


def _scores(result: Backtest, series: str) -> Table:
    def difference(row: dict[Any, Any]) -> str:
        value, low, high = (row[f"difference{end}"] for end in ("", "_low", "_high"))
        if not math.isfinite(low):
            return "" if math.isnan(value) else f"{value:.2g}"
        return _("{value:.2g} ({low:.2g} to {high:.2g})", value=value, low=low, high=high)

    header = [series, _("CRPS"), _("Model minus this"), _("Coverage"), _("Ties broken")]
    rows = [
        (
            _title(row["forecaster"]),
            float(f"{row['crps']:.3g}"),
            difference(row),
            *(f"{100 * row[key]:.0f} %" for key in ("coverage", "coverage_without_ties")),
        )
        for row in result.scores[result.scores["series"] == series].to_dict("records")
    ]
    return Table(header, rows)


def _by_year(result: Backtest, series: str) -> Table:
    own = result.predictions[result.predictions["series"] == series]
    means = own.pivot_table("crps", "forecaster", "origin", sort=False)
    rows = [(_title(name), *(float(f"{x:.3g}") for x in row)) for name, *row in means.itertuples()]
    return Table([series, *(_("From {date}", date=date) for date in means)], rows)


def plot(ax: Axes | None, result: Backtest, series: str) -> Axes:
    ax, table = axes_or_new(ax), result.scores
    own = table[(table["series"] == series) & (table["forecaster"] != MODEL)]
    titles = [str(_title(name)) for name in own["forecaster"]]
    ax.plot(own["difference"], titles, "o", color=BLUE)
    if np.isfinite(own["difference_low"]).all():
        ax.hlines(range(len(own)), own["difference_low"], own["difference_high"], color=BLUE)
    ax.axvline(0, color=GREY, lw=1)
    ax.set(xlabel=_("The model's CRPS minus the baseline's"), ylim=(len(own) - 0.5, -0.5))
    ax.set_title(plain(series), fontsize=11)
    return ax


def _draw_counts(ax: Axes, result: Backtest, series: str) -> None:
    table = result.predictions
    rows = table[(table["series"] == series) & (table["forecaster"] == MODEL)]
    labels = rows["period"].astype(str)
    if "place" in rows:
        places = rows.groupby("place")["count"]
        largest = places.sum().nlargest(max(_MOST_BARS // places.size().max(), 1))
        rows = rows.set_index("place").loc[largest.index].reset_index()
        labels = rows["place"] + ", " + rows["period"].astype(str)
    at, is_inside = np.arange(len(rows)), rows["count"].between(rows["low"], rows["high"])
    width, label = min(8, 300 / len(rows)), _("Forecast (90 %)")
    ax.vlines(at, rows["low"], rows["high"], color=BLUE, alpha=0.4, lw=width, label=label)
    for shown, colour, marker, label in (
        (is_inside, INK, "o", _("Reported")),
        (~is_inside, VERMILION, "D", _("Reported, outside the interval")),
    ):
        if shown.any():
            ax.plot(at[shown], rows["count"][shown], marker, color=colour, ms=4, label=label)
    stride = math.ceil(len(rows) / _MOST_LABELS)
    turned = 90 if len(rows) > 6 else 0
    ax.set_xticks(at[::stride], list(map(plain, labels))[::stride], rotation=turned, fontsize=8)
    ax.set(ylabel=_("Count"), xlim=(-0.7, len(rows) - 0.3))
    ax.set_title(plain(series), fontsize=11)
    ax.legend(frameon=False, fontsize=9)
