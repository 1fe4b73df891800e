"""The document and figures of `fit --method filter`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.files.scenario_writer import to_toml
from leishsim.inference.sampling.marginals import Marginal
from leishsim.inference.sampling.result import FilterFit
from leishsim.messages import _
from leishsim.report.document import Contents, Detail, Document, Picture, Section, Table
from leishsim.report.fit import SCENARIO_FILE
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    in_panels,
    log_axis,
    plain,
    plain_numbers,
    time_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIEF_ROWS, _MOST_PANELS, _MOST_TRACES = 15, 6, 6
_ROOM_FOR_LEGEND = 1.3


def contents(fit: FilterFit) -> Contents:
    tables = {
        "estimates.csv": fit.to_frame(),
        "predictions.csv": fit.predictions,
        "chains.csv": fit.traces.reset_index(allow_duplicates=True),
        **({"drift.csv": fit.drift} if len(fit.drift) else {}),
        **fit.posterior.tables,
    }
    texts = {SCENARIO_FILE: to_toml(fit.scenario)} if fit.holds_drift else {}
    return Contents(tables, fit.posterior.details, texts)


def document(fit: FilterFit) -> Document:
    headline, warnings = fit.summary, list(fit.warnings)
    if warnings:  # the first one leads, but only its first sentence fits in a title
        headline, *rest = re.split(r"(?<=[.?]) (?=[A-Z0-9])", warnings[0], maxsplit=1)
        warnings[:1] = rest
    assumed = _("Assumed, not estimated: {names}.", names=", ".join(fit.assumed))
    saved = _(
        "{file}, beside this page, holds one typical draw. It leaves out the uncertainty.",
        file=SCENARIO_FILE,
    )
    return Document(
        headline=headline,
        warnings=warnings,
        opening=[
            fit.summary if fit.warnings else "",
            _estimates(fit, _("Estimated"), "estimated"),
            _estimates(fit, _("From stated ranges"), "range"),
            assumed if fit.assumed else "",
            _counts(fit),
            *fit.details,
            Detail([saved if fit.holds_drift else ""]),
        ],
        sections=[_of_counts(fit), *_of_drift(fit), _of_priors(fit), _of_chains(fit)],
        seed=fit.seed,
    )


def _span(low: float | None, high: float | None) -> str:
    def short(value: float | None) -> str:
        return f"{value:.0f}" if value and value >= 100 else f"{value:.3g}"

    return _("{low} to {high}", low=short(low), high=short(high))


def _estimates(fit: FilterFit, title: str, source: str) -> Table | str:
    header = [title, _("Median"), _("95 % interval"), _("Before the data")]
    rows = [
        (name, float(f"{x.value:.3g}"), _span(x.low, x.high), _span(x.prior_low, x.prior_high))
        for name, x in fit.estimates.items()
        if x.source == source
    ]
    return Table(header, rows) if rows else ""


def _counts(fit: FilterFit) -> Table:
    table = fit.predictions.dropna(subset="cases")
    labels = {"series": _("Series"), "place": _("Place"), "period": _("Period")}
    keys = [key for key in labels if key == "period" or (key in table and table[key].nunique() > 1)]
    header = [*map(labels.get, keys), _("Reported"), _("Expected"), _("Predicted (95 %)")]
    held_out = not table["fitted"].all()
    rows = [
        [
            *(str(row[key]) for key in keys),
            row["cases"],
            round(row["expected"], 1),
            _span(row["low"], row["high"]),
            *[_("yes") if row["fitted"] else _("no")] * held_out,
        ]
        for row in table.to_dict("records")
    ]
    return Table([*map(str, header), *[_("Fitted")] * held_out], rows, _BRIEF_ROWS, 60)


def _largest(table: pd.DataFrame, first: str, size: str) -> list[pd.DataFrame]:
    """The rows of each panel: by `first` and by place, and those of most `size` if too many."""
    groups = [rows for _key, rows in table.groupby([first, *{"place"} & {*table}], sort=False)]
    if len(groups) > _MOST_PANELS:
        groups.sort(key=lambda rows: -rows[size].sum())
    return groups[:_MOST_PANELS]


def _of_counts(fit: FilterFit) -> Section:
    panels = _largest(fit.predictions, "series", "cases")
    picture = Picture(
        in_panels(lambda ax, rows: _draw_counts(ax, fit, rows), panels, height=3.4),
        _(
            "The line and its band are the expected count, given all the data. Each bar holds 95 % "
            "of what the model would report, given only the earlier counts and the fitted "
            "parameters. The fit is good if nearly all points lie on their bars."
        ),
    )
    return Section(_("The counts over the model"), [picture])


def _of_drift(fit: FilterFit) -> list[Section]:
    if fit.drift.empty:
        return []
    panels = _largest(fit.drift, "name", "median")
    picture = Picture(
        in_panels(lambda ax, rows: _draw_drift(ax, fit, rows), panels, height=3),
        _(
            "The median and the 95 % interval in each period. A drift takes up any change that the "
            "model lacks, so its path does not prove the cause."
        ),
    )
    return [Section(_("What changed over time"), [picture])]


def _of_priors(fit: FilterFit) -> Section:
    names = list(fit.convergence.index)
    picture = Picture(
        in_panels(lambda ax, name: _draw_posterior(ax, fit, name), names, columns=4, height=1.8),
        _(
            "The blue bars are the draws. The grey line is the prior's 95 % interval. Draws that "
            "fill that interval show a value of which the data say little."
        ),
    )
    rows = [(name, x.prior, x.about) for name, x in fit.estimates.items() if not x.assumed]
    table = Table([_("Quantity"), _("Prior"), _("Meaning")], rows)
    return Section(_("Each prior beside its posterior"), [picture, table], detail=True)


def _of_chains(fit: FilterFit) -> Section:
    table = fit.convergence
    if fit.sampling.approximate:
        errors = (table["effective_draws"] ** -0.5).round(2).items()
        header = [_("Quantity"), _("Monte Carlo error, in posterior standard deviations")]
        return Section(_("Convergence"), [Table(header, list(errors))], detail=True)
    rows = [(name, round(r_hat, 3), round(draws)) for name, r_hat, draws in table.itertuples()]
    slowest = list(table["effective_draws"].nsmallest(_MOST_TRACES).index)
    picture = Picture(
        in_panels(lambda ax, name: _draw_chains(ax, fit, name), slowest, columns=3),
        _(
            "The values with the fewest effective draws, in each chain. Chains that have mixed "
            "cross each other often."
        ),
    )
    header = [_("Quantity"), _("R-hat"), _("Effective draws")]
    return Section(_("Convergence"), [Table(header, rows), picture], detail=True)


def plot(ax: Axes | None, fit: FilterFit, series: str) -> Axes:
    """With places, the one that has the most cases."""
    own = _largest(fit.predictions[fit.predictions["series"] == series], "series", "cases")
    ax = axes_or_new(ax)
    _draw_counts(ax, fit, max(own, key=lambda rows: rows["cases"].sum()))
    return ax


def _draw_counts(ax: Axes, fit: FilterFit, rows: pd.DataFrame) -> None:
    times, known = rows["start" if fit.first_year else "end"], rows["cases"].notna()
    width = min(6, 150 / len(rows))
    label = _("Predicted (95 %)")
    ax.vlines(times, rows["low"], rows["high"], color=GREY, alpha=0.45, lw=width, label=label)
    ax.fill_between(times, rows["expected_low"], rows["expected_high"], color=BLUE, alpha=0.2, lw=0)
    ax.plot(times, rows["expected"], color=BLUE, label=_("Expected"))
    for shown, colour, marker, label in (
        (rows["fitted"], INK, "o", _("Reported")),
        (known & ~rows["fitted"], VERMILION, "D", _("Reported, and not fitted")),
    ):
        if shown.any():
            ax.plot(times[shown], rows["cases"][shown], marker, color=colour, ms=4, label=label)
    _label(ax, fit, rows, "series")
    ax.set(ylabel=_("Count"), ylim=(0, _ROOM_FOR_LEGEND * ax.get_ylim()[1]))
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.legend(frameon=False, fontsize=9, loc="upper right", ncols=2)


def _draw_drift(ax: Axes, fit: FilterFit, rows: pd.DataFrame) -> None:
    edges = [*rows["start"], rows["end"].iloc[-1]]
    ax.stairs(rows["high"], edges, baseline=rows["low"], fill=True, color=BLUE, alpha=0.2)
    ax.stairs(rows["median"], edges, baseline=None, color=BLUE, lw=1.5)
    _label(ax, fit, rows, "name")
    if 0 < 30 * rows["low"].min() < rows["high"].max():
        ax.set(yscale="log", ylim=(rows["low"].min() / 2, rows["high"].max() * 2))
    else:
        ax.set_ylim(bottom=0)


def _label(ax: Axes, fit: FilterFit, rows: pd.DataFrame, key: str) -> None:
    from matplotlib.ticker import MaxNLocator

    title = ", ".join(str(rows[column].iloc[0]) for column in (key, "place") if column in rows)
    ax.set_title(plain(title), fontsize=11)
    ax.set_xlabel(_("Year") if fit.first_year else time_label(fit.scenario.model.time_unit))
    if fit.first_year:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter("{x:g}")


def _is_wide(found: Marginal) -> bool:
    return bool(found.prior_low and found.prior_high and found.prior_high > 30 * found.prior_low)


def _draw_posterior(ax: Axes, fit: FilterFit, name: str) -> None:
    found, draws = fit.estimates[name], fit.traces[name].to_numpy()
    ends = np.array([found.prior_low, found.prior_high], float)
    spaced = np.geomspace if _is_wide(found) else np.linspace
    low, high = np.quantile(draws, [0.001, 0.999])
    heights = ax.hist(draws, spaced(low, high * (1 + 1e-9), 20).tolist(), color=BLUE, alpha=0.7)[0]
    ax.plot(ends, [-0.08 * np.max(heights)] * 2, color=GREY, lw=3, solid_capstyle="butt")
    if _is_wide(found):
        ax.set_xscale("log")
        ax.minorticks_off()
    else:
        ax.locator_params(axis="x", nbins=3)
    ax.set(xlabel=plain(name), yticks=[])
    ax.spines["left"].set_visible(False)


def _draw_chains(ax: Axes, fit: FilterFit, name: str) -> None:
    ax.plot(fit.traces[name].unstack("chain"), lw=0.6, alpha=0.7)
    if _is_wide(fit.estimates[name]):
        log_axis(ax, "y")
    ax.set(xlabel=_("Iteration"), ylabel=plain(name))
