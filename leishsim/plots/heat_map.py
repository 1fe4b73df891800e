"""A value over two others."""

import numpy as np
from matplotlib.axes import Axes

from leishsim.model.frozen import Floats
from leishsim.plots.style import PLAIN_NUMBERS, VERMILION

_MOST_TICKS = 7
_COLOURS = "viridis"  # even in lightness, and readable with any colour blindness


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
        dots = ax.scatter(x, y, c=values, cmap=_COLOURS, vmin=low, vmax=high)
        ax.figure.colorbar(dots, ax=ax, format=PLAIN_NUMBERS)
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
        cmap=_COLOURS,
        vmin=low,
        vmax=high,
    )
    ax.figure.colorbar(image, ax=ax, format=PLAIN_NUMBERS)
    for axis, levels in ((ax.xaxis, columns), (ax.yaxis, rows)):
        places = range(0, len(levels), -(-len(levels) // _MOST_TICKS))
        axis.set_ticks(list(places), [f"{float(f'{levels[place]:.4g}'):,.10g}" for place in places])
    if r0 is not None and (r0 < 1).any() and (r0 > 1).any():
        line = ax.contour(cells(r0), levels=[1], colors=VERMILION, linewidths=2)
        for label in line.clabel(fmt="R0 = %g", fontsize=9, colors="black"):
            label.set_backgroundcolor("white")
