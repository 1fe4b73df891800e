"""The document and figures of `forecast`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.inference.forecasting.drivers import Driver
from leishsim.inference.forecasting.forecast import Forecast
from leishsim.inference.forecasting.future import Horizon
from leishsim.inference.likelihood import bands
from leishsim.messages import _
from leishsim.model.frozen import Floats
from leishsim.model.units import duration
from leishsim.report.document import Block, Contents, Document, Picture, Section, Table
from leishsim.report.maps import place_map, place_table
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    axes_or_new,
    in_panels,
    plain,
    plain_numbers,
    time_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIEF_ROWS, _MOST_PANELS = 12, 6


def contents(result: Forecast) -> Contents:
    draws = pd.DataFrame(result.draws.T, columns=[f"run {n + 1}" for n in range(len(result.draws))])
    keys = result.predictions.filter(["series", "place", "period"])
    return Contents(
        {
            "predictions.csv": result.predictions,
            "drivers.csv": drivers_frame(result.drivers, "series"),
            "draws.parquet": pd.concat([keys, draws], axis=1),
        }
    )


def document(result: Forecast) -> Document:
    by_place, names = "place" in result.predictions, list(result.totals)
    columns = ["series", "period", "median", "low", "high", "mean"]
    rows = [
        [series, period, f"{median:,.0f}", _ends(low, high, ",.0f"), f"{mean:,.1f}"]
        for series, period, median, low, high, mean in result.all_places()[columns].to_numpy()
        if series in names
    ]
    header = [_("Series"), _("Period"), _("Median"), _("95 % prediction interval"), _("Mean")]
    figure = Picture(
        in_panels(lambda ax, name: plot(ax, result, name), names, columns=1, height=3.3),
        _("The darker band holds half of what would be reported, and the lighter one 95 %."),
    )
    title = _("All places together") if by_place else _("Period by period")
    sections = [Section(title, [figure, Table(header, rows, _BRIEF_ROWS, 1000)])]
    if by_place:
        sections.append(Section(_("Place by place"), list(_places(result))))
    return Document(
        headline=result.headline,
        warnings=result.warnings,
        opening=result.notes,
        sections=[*sections, *drivers_section(result.drivers, _("Series"))],
        seed=result.seed,
    )


def _ends(low: float, high: float, style: str) -> str:
    return _("{low} to {high}", low=format(low, style), high=format(high, style))


def _places(result: Forecast) -> Iterator[Block]:
    scenario, table = result.scenario, result.predictions
    for each in (x for x in scenario.observations if x.name in result.totals):
        own = table[table["series"] == each.name]
        own = own if each.events else own[own["time"] == own["time"].max()]
        sums = np.full((len(result.draws), len(scenario.places)), np.nan)
        for place, rows in own.groupby("place"):
            sums[:, scenario.places.index[str(place)]] = result.draws[:, rows.index].sum(axis=1)
        found, title = bands(sums), _("Median of '{series}'", series=each.name)
        caption = _("The whole time of the forecast.") if each.events else _("The last period.")
        yield place_map(scenario, {title: found["median"]}, caption)
        intervals = [_ends(*x, ",.0f") for x in zip(found["low"], found["high"], strict=True)]
        yield place_table(
            scenario, {title: found["median"], _("95 % prediction interval"): intervals}
        )
        largest = own.groupby("place")["mean"].sum().nlargest(_MOST_PANELS).index
        subjects = [(each.name, place) for place in largest]
        yield Picture(
            in_panels(lambda ax, x: plot(ax, result, *x), subjects),
            _("The places with the largest counts. All are in predictions.csv."),
        )


def drivers_frame(drivers: Mapping[str, list[Driver]], key: str) -> pd.DataFrame:
    columns = [key, *(field.name for field in fields(Driver) if field.name != "range")]
    rows = [{key: name, **asdict(x)} for name, each in drivers.items() for x in each]
    return pd.DataFrame(rows, columns=columns)


def drivers_section(drivers: Mapping[str, list[Driver]], title: str) -> list[Section]:
    rows = [
        [
            name,
            x.name,
            f"{100 * x.share:.0f} %",
            _("more") if x.correlation > 0 else _("fewer"),
            _ends(x.low, x.high, ",.0f" if x.high >= 1000 else ".3g"),
            _ends(*x.range, "g") if x.range else "",
        ]
        for name, each in drivers.items()
        for x in each
    ]
    header = [title, _("Value"), _("Share"), _("If higher"), _("95 % of draws"), _("Stated range")]
    meaning = _(
        "A share is about the part of the spread that would go if the value were known. Values "
        "that the fit ties together overlap, so the shares do not add up to 100 %. Where the draws "
        "fill the stated range, the data have said little, and the answer rests on that range. A "
        "future drift is given as a factor."
    )
    section = Section(_("What drives the spread"), [Table(header, rows), meaning], detail=True)
    return [section] if rows else []


def plot(ax: Axes | None, result: Forecast, series: str, place: str | None = None) -> Axes:
    def chosen(table: pd.DataFrame) -> pd.DataFrame:
        own = table[table["series"] == series]
        return own if place is None else own[own["place"] == place]

    ax, horizon, future = axes_or_new(ax), result.horizon, chosen(result.predictions)
    past = chosen(result.history).groupby(["start", "time"])["count"].sum(skipna=False)
    middles = [(start + end) / 2 for start, end in past.index]
    ax.plot(on_axis(horizon, middles), past, "o", color=INK, markersize=3.5, label=_("Reported"))
    periods = future.groupby(["start", "time"])
    sums = np.column_stack([result.draws[:, rows.index].sum(axis=1) for _ends, rows in periods])
    draw_fan(ax, horizon, np.array(list(periods.groups)), sums, BLUE, _("Median forecast"))
    ax.axvline(float(on_axis(horizon, horizon.now)), color=GREY, linewidth=1, linestyle=":")
    ax.set_title(plain(", ".join(filter(None, [series, place]))), fontsize=11)
    ax.set(ylabel=_("Count"), ylim=(0, None))
    ax.legend(frameon=False, fontsize=9)
    return ax


def on_axis(horizon: Horizon, times: object) -> Floats:
    """In calendar years, if there is a calendar."""
    year, unit = horizon.scenario.first_year, horizon.scenario.model.time_unit
    values = np.asarray(times, float)
    return year + values / duration("1 year", unit) if year else values


def draw_fan(
    ax: Axes, horizon: Horizon, periods: Floats, draws: Floats, colour: str, label: str
) -> None:
    """`periods` has each one's two ends. A count holds for a whole period, so it is a step."""
    if not np.ptp(periods, axis=1).any():  # instants, which need a width to be seen
        periods = periods + np.array([-0.15, 0.15]) * (periods[0, 0] - horizon.now)
    ends = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf")
    x, (lowest, low, median, high, highest) = on_axis(horizon, periods.ravel()), ends.repeat(2, 1)
    for bottom, top in ((lowest, highest), (low, high)):
        ax.fill_between(x, bottom, top, color=colour, alpha=0.18, linewidth=0)
    ax.plot(x, median, color=colour, label=plain(label))
    ax.yaxis.set_major_formatter(plain_numbers)
    calendar_axis(ax, horizon)


def calendar_axis(ax: Axes, horizon: Horizon) -> None:
    """A tick is at the start of its year or month."""
    from matplotlib.ticker import MultipleLocator

    if not horizon.scenario.first_year:
        ax.set_xlabel(time_label(horizon.scenario.model.time_unit))
        return
    first, last = ax.get_xlim()
    months = next((n for n in (1, 2, 6, 12, 24, 60, 120) if 12 * (last - first) / n < 6), 600)
    ax.xaxis.set_major_locator(MultipleLocator(months / 12))

    def label(years: float, _position: object) -> str:
        year, month = divmod(round(12 * years), 12)
        return str(year) if months >= 12 else f"{year}-{month + 1:02}"

    ax.xaxis.set_major_formatter(label)
