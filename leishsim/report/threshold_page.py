"""The reports of `threshold`, and of `analyze --threshold`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from leishsim.report import analysis as analysis_page
from leishsim.report.document import Contents, Document, Picture, Section
from leishsim.report.plots import panels
from leishsim.studies.threshold import AnalysisWithThresholds, Threshold


def contents(result: Threshold | AnalysisWithThresholds) -> Contents:
    if isinstance(result, Threshold):
        return Contents(_tables([result]))
    found = _tables(result.thresholds) if result.thresholds else {}
    return Contents({**analysis_page.contents(result.analysis).tables, **found})


def document(result: Threshold | AnalysisWithThresholds) -> Document:
    if isinstance(result, Threshold):
        return Document(headline=result.headline, sections=[_section([result])])
    page = analysis_page.document(result.analysis)
    found = [_section(result.thresholds)] if result.thresholds else []
    return replace(page, sections=[*found, *page.sections])


def _section(thresholds: Sequence[Threshold]) -> Section:
    figure, axes = panels(len(thresholds), columns=2, height=3)
    for ax, threshold in zip(axes, thresholds, strict=True):
        threshold.plot(ax=ax)
    picture = Picture(figure, "Each dot is a value that was tried. One parameter moves at a time.")
    return Section("What brings R0 to 1", [*(each.headline for each in thresholds), picture])


def _tables(thresholds: Sequence[Threshold]) -> dict[str, pd.DataFrame]:
    rows = [(each.parameter, *point) for each in thresholds for point in each.curve.items()]
    return {"thresholds.csv": pd.DataFrame(rows, columns=["parameter", "value", "r0"])}
