"""Compartments over time, with the spread among runs."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.plots.style import PLAIN_NUMBERS, axes_or_new, line_style, plain, time_label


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
    ax.set(xlabel=time_label(model.time_unit), ylabel="Individuals", xlim=(0, times[-1]))
    ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
    ax.legend(frameon=False)
    return ax
