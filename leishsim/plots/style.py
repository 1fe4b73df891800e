"""One look for every figure, set on each axes and never on matplotlib's global state."""

import math
import re
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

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
PLAIN_NUMBERS = FuncFormatter(lambda value, _position: spaced(f"{value:,.10g}"))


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
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(10, height * rows + 0.5), layout="constrained")
    return figure, [tidy(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Logarithmic, with ticks that read as plain numbers."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 3000 * low else (1,)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(PLAIN_NUMBERS)


def time_label(unit: str) -> str:
    return f"Time ({unit}s)"
