"""The offspring distribution and the generation intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from leishsim.model.errors import require_known
from leishsim.report.plots import BLUE, ORANGE, axes_or_new, plain, plain_numbers

if TYPE_CHECKING:
    from leishsim.studies.transmission.study import Transmission


def draw_offspring(ax: Axes | None, result: Transmission, population: str | None) -> Axes:
    model, table = result.scenario.model, result.offspring()
    if population is None:
        caused = result.tree.groupby("population")["offspring"].sum()
        population = max(
            model.populations, key=lambda n: (n not in model.vectors, caused.get(n, 0))
        )
    require_known(population, model.populations, "population")
    ax, own = axes_or_new(ax), table[table["population"] == population]
    counts, ongoing = own["offspring"], own["still_infected"]
    finished = own["cases"] - ongoing
    ax.bar(counts, finished, color=BLUE, label="Finished")
    ax.bar(counts, ongoing, bottom=finished, color=ORANGE, label="Still infected at the end")
    ax.set(xlabel="Infections caused", ylabel="Cases")
    ax.set_ylim(0, 1.05 * max(own["cases"], default=1))
    ax.set_title(plain(population), fontsize=11)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.legend(frameon=False)
    return ax


def draw_intervals(ax: Axes, result: Transmission) -> None:
    ax.hist(result.intervals, bins=50, color=BLUE)
    ax.set(xlabel=f"From host to host ({result.scenario.model.time_unit}s)", ylabel="Infections")
    ax.yaxis.set_major_formatter(plain_numbers)
