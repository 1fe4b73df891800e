"""The document and figures of `sensitivity`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.messages import _
from leishsim.report.document import Contents, Detail, Document, Picture, Section, Table
from leishsim.report.plots import BLUE, INK, ORANGE, VERMILION, axes_or_new, in_panels, plain
from leishsim.studies.sensitivity.study import Sensitivity, Sobol

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def contents(result: Sensitivity) -> Contents:
    tables = {"elasticities.csv": result.elasticities}
    if sobol := result.sobol:
        outcome = pd.Series(sobol.values, name=f"outcome {sobol.outcome}")
        tables["sobol.csv"] = sobol.indices
        tables["points.csv"] = pd.concat([sobol.points, outcome], axis=1)
    return Contents(tables)


def document(result: Sensitivity) -> Document:
    sobol, table, sections = result.sobol, result.elasticities, []
    if sobol:
        meaning = _(
            "Each parameter is uniform over its range, and independent of the others. Its "
            "first-order index is the share of the outcome's variance that it explains alone, and "
            "its total index adds its interactions. Other ranges would give other indices."
        )
        figure = in_panels(_draw_indices, [sobol], height=1 + 0.45 * len(sobol.indices))
        source = _("From {count:,} points, with 95 % intervals.", count=len(sobol.points))
        shown = Detail([meaning, Picture(figure, _("Lines are 95 % intervals."))])
        title = _("Sobol indices of {outcome}", outcome=sobol.outcome)
        sections.append(Section(title, [shown, Table(*sobol.table()), source]))
    if len(table):
        meaning = _(
            "An elasticity is the per cent change in R0 for one per cent more of a parameter. It "
            "holds for small changes around the scenario's own values."
        )
        figure = in_panels(_draw_elasticities, [table], height=0.8 + 0.24 * len(table))
        picture = Picture(figure, _("Bars to the right raise R0, and bars to the left lower it."))
        header = [_("Parameter"), _("Value"), _("Elasticity of r0"), _("Elasticity of r0_cycle")]
        numbers = Table(header, table.drop(columns="method").to_numpy().tolist())
        sections.append(Section(_("Elasticities of R0"), [Detail([meaning, picture]), numbers]))
    seed = sobol.seed if sobol else None
    return Document(headline=result.headline, opening=result.notes, sections=sections, seed=seed)


def plot(ax: Axes | None, result: Sensitivity) -> Axes:
    sobol = result.sobol
    return _draw_indices(ax, sobol) if sobol else _draw_elasticities(ax, result.elasticities)


def _draw_elasticities(ax: Axes | None, elasticities: pd.DataFrame) -> Axes:
    table = elasticities.dropna(subset="r0")
    ax, values = _with_a_row_for_each(ax, table), table["r0"].to_numpy(float)
    ax.barh(np.arange(len(table)), values, color=[VERMILION if x > 0 else BLUE for x in values])
    ax.set_xlabel(_("Per cent change in r0 for 1 % more of the parameter"))
    return ax


def _draw_indices(ax: Axes | None, sobol: Sobol) -> Axes:
    table = sobol.indices
    ax = _with_a_row_for_each(ax, table)
    for column, label, offset, colour in (
        ("first_order", _("Alone (first order)"), -0.2, BLUE),
        ("total", _("With interactions (total)"), 0.2, ORANGE),
    ):
        rows = np.arange(len(table)) + offset
        ax.barh(rows, table[column], height=0.38, color=colour, label=label)
        ax.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color=INK)
    ax.set_xlabel(plain(_("Share of the variance of {outcome}", outcome=sobol.outcome)))
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _with_a_row_for_each(ax: Axes | None, table: pd.DataFrame) -> Axes:
    ax = axes_or_new(ax)
    ax.set_yticks(range(len(table)), [plain(name) for name in table["parameter"]])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.axvline(0, color=INK, linewidth=0.8)
    return ax
