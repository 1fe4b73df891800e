"""The document and figures of `fit`."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from leishsim.files.scenario_writer import to_toml
from leishsim.inference.result import Fit
from leishsim.messages import _, time_unit_name
from leishsim.report.document import Contents, Detail, Document, Picture, Section, Table
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    in_panels,
    plain,
    plain_numbers,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SCENARIO_FILE = "fitted.toml"
_ROOM_FOR_LEGEND = 1.2


def contents(fit: Fit) -> Contents:
    tables = {
        "estimates.csv": fit.to_frame(),
        "predictions.csv": fit.predictions,
        "profiles.csv": fit.profiles,
        **fit.posterior.tables,
    }
    return Contents(tables, fit.posterior.details, {SCENARIO_FILE: to_toml(fit.scenario)})


def document(fit: Fit) -> Document:
    headline, warnings = fit.summary, list(fit.warnings)
    if warnings:  # the first one leads, but only two sentences of it fit in a title
        *title, warnings[0] = re.split(r"(?<=[.?]) (?=[A-Z])", warnings[0], maxsplit=2)
        headline = " ".join(title)
    later = fit.predictions.dropna(subset="cases").query("not fitted")
    rows = later[["series", "period", "cases", "expected", "low", "high"]].to_numpy().tolist()
    header = [_("Not fitted"), _("Period"), _("Reported"), _("Predicted"), _("From"), _("To")]
    assumed = _("Assumed, not estimated: {names}.", names=", ".join(fit.assumed))
    saved = _("The fitted scenario is saved beside this page as {file}.", file=SCENARIO_FILE)
    series = list(dict.fromkeys(fit.predictions["series"]))
    estimated = [name for name, found in fit.estimates.items() if not found.assumed]
    cases = Picture(
        in_panels(lambda ax, name: plot(ax, fit, name), series, height=3.4),
        _(
            "The band is what the fitted place would report, with {likelihood} noise. It leaves "
            "out the uncertainty of the estimates.",
            likelihood=fit.likelihood,
        )
        if _is_of_cases(fit)
        else _(
            "The band is what the fitted place would report, with the errors that its observations "
            "state. It leaves out the uncertainty of the estimates."
        ),
    )
    profiles = Picture(
        in_panels(lambda ax, name: _draw_profile(ax, fit, name), estimated, columns=3),
        _(
            "Each estimate is held at one value after another while the rest are fitted again. The "
            "interval lies under the dashed line. A curve that never reaches it is not identified."
        ),
    )
    return Document(
        headline=headline,
        warnings=warnings,
        opening=[
            fit.summary if warnings else "",
            Table(
                [_("Quantity"), _("Value"), _("95 % interval"), _("Meaning")], fit.estimate_rows()
            ),
            Table(header, rows) if rows else "",
            Detail([assumed if fit.assumed else "", saved]),
            *fit.details,
        ],
        sections=[
            Section(_("The cases over the model"), [cases]),
            Section(_("Profile likelihoods"), [profiles]),
        ],
        seed=fit.seed,
    )


def plot(ax: Axes | None, fit: Fit, series: str) -> Axes:
    ax, rows = axes_or_new(ax), fit.predictions[fit.predictions["series"] == series]
    when = "start" if _is_of_cases(fit) else "end"
    times, known, label = rows[when], rows.dropna(subset="cases"), _("95 % predictive band")
    ax.fill_between(times, rows["low"], rows["high"], color=BLUE, alpha=0.2, lw=0, label=label)
    ax.plot(times, rows["expected"], color=BLUE, label=_("Fitted ODE"))
    for fitted, colour, marker, label in (
        (True, INK, "o", _("Reported")),
        (False, VERMILION, "D", _("Reported, and not fitted")),
    ):
        if len(points := known[known["fitted"] == fitted]):
            ax.plot(points[when], points["cases"], marker, color=colour, ms=4, label=label)
    if _is_of_cases(fit):
        _label_periods(ax, times, (rows["end"] - times).min())
        ax.set_title(plain(_("Cases: {series}", series=series)), fontsize=11)
    else:
        units = time_unit_name(fit.scenario.model.time_unit, 2)
        ax.set_xlabel(_("Year") if fit.first_year else _("Time ({units})", units=units))
        ax.set_ylabel(_("Count"))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_title(plain(series), fontsize=11)
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.set_ylim(0, _ROOM_FOR_LEGEND * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize=9, loc="upper left", ncols=2)
    return ax


def _is_of_cases(fit: Fit) -> bool:
    own = [each.name for each in fit.scenario.observations]
    return not fit.predictions["series"].isin(own).all()


def _label_periods(ax: Axes, times: pd.Series[float], years: float) -> None:
    from matplotlib.ticker import MaxNLocator, MultipleLocator

    shorter = _("Cases in the month") if years > 0.05 else _("Cases in the week")
    ax.set(xlabel=_("Year"), ylabel=_("Cases in the year") if years > 0.99 else shorter)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter("{x:g}")
    if years <= 0.99 and (months := 12 * (times.max() - times.min())) < 24:
        # A tick at 2021.05 would be read as May.
        ax.xaxis.set_major_locator(MultipleLocator(max(math.ceil(months / 6), 1) / 12))
        ax.xaxis.set_major_formatter(_month_label)
        ax.set_xlabel(_("Month"))


def _month_label(time: float, _position: object) -> str:
    year, month = divmod(round(12 * time), 12)
    return f"{year}-{month + 1:02}"


def _draw_profile(ax: Axes, fit: Fit, name: str) -> None:
    rows, cutoff = fit.profiles[fit.profiles["name"] == name], fit.cutoff
    ax.plot(rows["value"], rows["rise"], "o-", color=BLUE, markersize=3)
    ax.axhline(cutoff, color=GREY, linestyle="--")
    if rows["value"].max() > 30 * rows["value"].min():
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set(
        xlabel=plain(name),
        ylabel=_("Likelihood-ratio statistic"),
        ylim=(-0.1 * cutoff, 1.6 * cutoff),
    )
