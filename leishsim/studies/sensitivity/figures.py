"""Bars of elasticities and of Sobol indices."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from leishsim.report.plots import BLUE, INK, ORANGE, VERMILION, axes_or_new, plain
from leishsim.studies.sensitivity.study import Sobol


def draw_elasticities(ax: Axes | None, elasticities: pd.DataFrame) -> Axes:
    table = elasticities.dropna(subset="r0")
    ax, values = _with_a_row_for_each(ax, table), table["r0"].to_numpy(float)
    ax.barh(np.arange(len(table)), values, color=[VERMILION if x > 0 else BLUE for x in values])
    ax.set_xlabel("Per cent change in r0 for 1 % more of the parameter")
    return ax


def draw_indices(ax: Axes | None, sobol: Sobol) -> Axes:
    table = sobol.indices
    ax = _with_a_row_for_each(ax, table)
    for column, label, offset, colour in (
        ("first_order", "Alone (first order)", -0.2, BLUE),
        ("total", "With interactions (total)", 0.2, ORANGE),
    ):
        rows = np.arange(len(table)) + offset
        ax.barh(rows, table[column], height=0.38, color=colour, label=label)
        ax.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color=INK)
    ax.set_xlabel(plain(f"Share of the variance of {sobol.outcome}"))
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _with_a_row_for_each(ax: Axes | None, table: pd.DataFrame) -> Axes:
    ax = axes_or_new(ax)
    ax.set_yticks(range(len(table)), [plain(name) for name in table["parameter"]])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.axvline(0, color=INK, linewidth=0.8)
    return ax
