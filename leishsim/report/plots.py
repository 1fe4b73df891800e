"""One look for every figure, and the drawing that several kinds of result share.

Matplotlib is imported only when something is drawn, so that the terminal never waits for it.
Styles are set on each axes, and never on its global state.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np

from leishsim.messages import _, time_unit_name
from leishsim.model.frozen import Floats
from leishsim.model.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Subject = TypeVar("Subject")

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY = "#1A1A1A", "#767676"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
_DASHES = ("-", "--", ":", "-.")
_COLOUR_MAP = "viridis"  # even in lightness, and readable with any colour blindness
_MOST_TICKS = 7


def plain_numbers(value: float, _position: object = None) -> str:
    """A tick formatter."""
    return spaced(f"{value:,.10g}")


def spaced(number: str) -> str:
    """Thousands set off by a thin space, since in Brazil 1,475 is less than two."""
    return number.replace(",", "\N{NARROW NO-BREAK SPACE}")


def line_style(position: int) -> tuple[str, str]:
    """A colour and a dash pattern, distinct for the first 28 series."""
    return _COLOURS[position % len(_COLOURS)], _DASHES[position // len(_COLOURS) % len(_DASHES)]


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or as a label to hide."""
    escaped = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text).replace("$", r"\$")  # SVG forbids these
    return f" {escaped}" if escaped.startswith("_") else escaped


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only here, so that a notebook shows the figure

        ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
    return tidy(ax)


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def panels(count: int, *, columns: int = 4, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a report, with `count` axes in rows."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(10, height * rows + 0.5), layout="constrained")
    return figure, [tidy(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def in_panels(
    draw: Callable[[Axes, Subject], object],
    subjects: Sequence[Subject],
    *,
    columns: int = 2,
    height: float = 2.3,
) -> Callable[[], Figure]:
    """For a `Picture`: a figure, not yet drawn, with a panel for each subject."""

    def drawn() -> Figure:
        figure, axes = panels(len(subjects), columns=columns, height=height)
        for ax, subject in zip(axes, subjects, strict=True):
            draw(ax, subject)
        return figure

    return drawn


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Logarithmic, with ticks that read as plain numbers."""
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 3000 * low else (1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(plain_numbers)


def time_label(unit: str) -> str:
    return _("Time ({units})", units=time_unit_name(unit, 2))


def draw_compartments(
    ax: Axes | None,
    model: Model,
    names: Sequence[str],
    times: Floats,
    mean: Floats,
    band: tuple[Floats, Floats] | None,
) -> Axes:
    """Several compartments on one axes. The arrays are by time and compartment."""
    ax = axes_or_new(ax)
    for position, name in enumerate(names):
        column, (colour, dashes) = model.index[name], line_style(position)
        ax.plot(
            times, mean[:, column], color=colour, linestyle=dashes, label=plain(model.label(name))
        )
        if band is not None:
            low, high = (edge[:, column] for edge in band)
            ax.fill_between(times, low, high, color=colour, alpha=0.13, linewidth=0)
    ax.set(xlabel=time_label(model.time_unit), ylabel=_("Individuals"), xlim=(0, times[-1]))
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.legend(frameon=False)
    return ax


def draw_intervals(
    ax: Axes | None, rows: Mapping[str, tuple[float, float, float]], title: str
) -> Axes:
    """Each row is a value, then the ends of its interval."""
    ax, places = axes_or_new(ax), np.arange(len(rows))
    values, lows, highs = np.array(list(rows.values())).T
    ax.axvline(0, color=GREY, linewidth=1)
    ax.hlines(places, lows, highs, color=BLUE)
    ax.plot(values, places, "o", color=BLUE, markersize=5)
    ax.set_yticks(places, list(map(plain, rows)))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=6)
    ax.xaxis.set_major_formatter(plain_numbers)
    ax.set_title(plain(title), fontsize=11)
    return ax


def is_geometric(levels: Floats) -> bool:
    """Whether sorted levels are better shown on a logarithmic axis."""
    return (
        len(levels) > 2
        and levels[0] > 0
        and bool(np.ptp(np.diff(np.log(levels))) < 0.3 < np.log10(levels[-1] / levels[0]) / 3)
    )


def draw_heat_map(
    ax: Axes,
    x: Floats,
    y: Floats,
    values: Floats,
    *,
    limits: tuple[float, float] | None = None,
    r0: Floats | None = None,
) -> None:
    """A cell for each point of a grid, or else a dot for each point. Values are not interpolated.

    On a grid, a line marks about where `r0` passes 1.
    """
    (columns, column), (rows, row) = (np.unique(v, return_inverse=True) for v in (x, y))
    low, high = limits or (None, None)
    ax.grid(False)
    if len(set(zip(column, row, strict=True))) != len(columns) * len(rows):
        dots = ax.scatter(x, y, c=values, cmap=_COLOUR_MAP, vmin=low, vmax=high)
        ax.figure.colorbar(dots, ax=ax).ax.yaxis.set_major_formatter(plain_numbers)
        return

    def cells(numbers: Floats) -> Floats:
        table = np.empty((len(rows), len(columns)))
        table[row, column] = numbers
        return table

    image = ax.imshow(
        cells(values),
        origin="lower",
        aspect="auto",
        interpolation="none",
        cmap=_COLOUR_MAP,
        vmin=low,
        vmax=high,
    )
    ax.figure.colorbar(image, ax=ax).ax.yaxis.set_major_formatter(plain_numbers)
    for axis, levels in ((ax.xaxis, columns), (ax.yaxis, rows)):
        places = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
        axis.set_ticks(list(places), [f"{float(f'{levels[place]:.4g}'):,.10g}" for place in places])
    if r0 is not None and (r0 < 1).any() and (r0 > 1).any():
        line = ax.contour(cells(r0), levels=[1], colors=VERMILION, linewidths=2)
        for label in line.clabel(fmt="R0 = %g", fontsize=9, colors="black"):
            label.set_backgroundcolor("white")
