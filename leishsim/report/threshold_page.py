"""The reports of `threshold`, and of `analyze --threshold`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from leishsim.plots.style import panels
from leishsim.report.contents import Contents, contents_of
from leishsim.report.page import Page, Picture, Section
from leishsim.report.theory_sections import scenario_section
from leishsim.studies.threshold.study import AnalysisWithThresholds, Threshold


@contents_of.register
def _(threshold: Threshold) -> Contents:
    page = Page(
        title=f"leishsim threshold {threshold.scenario.name}",
        headline=threshold.headline,
        opening=[],
        sections=[_section([threshold]), scenario_section(threshold.scenario)],
    )
    return Contents("threshold", page, _tables([threshold]))


@contents_of.register
def _(result: AnalysisWithThresholds) -> Contents:
    contents = contents_of(result.analysis)
    if not result.thresholds:
        return contents
    page = replace(contents.page, sections=[_section(result.thresholds), *contents.page.sections])
    return replace(contents, page=page, tables={**contents.tables, **_tables(result.thresholds)})


def _section(thresholds: Sequence[Threshold]) -> Section:
    figure, axes = panels(len(thresholds), columns=2, height=3)
    for ax, threshold in zip(axes, thresholds, strict=True):
        threshold.plot(ax=ax)
    picture = Picture(figure, "Each dot is a value that was tried. One parameter moves at a time.")
    return Section("What brings R0 to 1", [*(each.headline for each in thresholds), picture])


def _tables(thresholds: Sequence[Threshold]) -> dict[str, pd.DataFrame]:
    rows = [(each.parameter, *point) for each in thresholds for point in each.curve.items()]
    return {"thresholds.csv": pd.DataFrame(rows, columns=["parameter", "value", "r0"])}
