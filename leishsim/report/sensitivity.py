"""The report of `sensitivity`."""

import pandas as pd

from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.plots import panels
from leishsim.studies.sensitivity.figures import draw_elasticities, draw_indices
from leishsim.studies.sensitivity.study import Sensitivity, Sobol


def contents(result: Sensitivity) -> Contents:
    tables = {"elasticities.csv": result.elasticities}
    if sobol := result.sobol:
        outcome = pd.Series(sobol.values, name=f"outcome {sobol.outcome}")
        tables["sobol.csv"] = sobol.indices
        tables["points.csv"] = pd.concat([sobol.points, outcome], axis=1)
    return Contents(tables)


def document(result: Sensitivity) -> Document:
    sobol = result.sobol
    return Document(
        seed=sobol.seed if sobol else None,
        headline=result.headline,
        opening=result.notes,
        sections=[
            *([_sobol_section(sobol)] if sobol else []),
            *([_elasticity_section(result.elasticities)] if len(result.elasticities) else []),
        ],
    )


def _sobol_section(sobol: Sobol) -> Section:
    figure, [ax] = panels(1, height=1 + 0.45 * len(sobol.indices))
    draw_indices(ax, sobol)
    meaning = (
        "Each parameter is uniform over its range, and independent of the others. Its first-order "
        "index is the share of the outcome's variance that it explains alone, and its total index "
        "adds its interactions. Other ranges would give other indices."
    )
    caption = f"From {len(sobol.points):,} points. Lines are 95 % intervals."
    table = Table(*sobol.table())
    return Section(f"Sobol indices of {sobol.outcome}", [meaning, Picture(figure, caption), table])


def _elasticity_section(table: pd.DataFrame) -> Section:
    figure, [ax] = panels(1, height=0.8 + 0.24 * len(table))
    draw_elasticities(ax, table)
    return Section(
        "Elasticities of R0",
        [
            "An elasticity is the per cent change in R0 for one per cent more of a parameter. It "
            "holds for small changes around the scenario's own values.",
            Picture(figure, "Bars to the right raise R0, and bars to the left lower it."),
            Table(list(table.columns), table.to_numpy().tolist()),
        ],
    )
