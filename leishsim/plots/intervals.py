"""Named estimates, one above another, each with its interval."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from leishsim.plots.style import BLUE, GREY, PLAIN_NUMBERS, axes_or_new, plain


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
    ax.xaxis.set_major_formatter(PLAIN_NUMBERS)
    ax.set_title(plain(title), fontsize=11)
    return ax
