"""Writes any result to a folder, with its report."""

import importlib
import os
from dataclasses import replace
from pathlib import Path

from leishsim.files.paths import user_path
from leishsim.files.result_folder import REPORT, write_result
from leishsim.model.diagnostics import model_warnings
from leishsim.report.contents import Result, contents_of


def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result's manifest, tables and report to `folder`, and give the report's path.

    A folder that already holds a result is refused, unless `overwrite` is True.
    """
    _import_pages()
    contents, summary = contents_of(result), result.to_dict()
    warnings = summary.get("warnings", model_warnings(result.scenario))
    page = replace(contents.page, warnings=[w for w in warnings if w not in contents.page.opening])
    write_result(
        user_path(folder),
        scenario=result.scenario,
        details={
            "kind": contents.kind,
            "seed": summary.get("seed"),
            **contents.details,
            "result": summary,
        },
        tables=contents.tables,
        texts={**contents.texts, REPORT: page.to_html()},
        overwrite=overwrite,
    )
    return user_path(folder) / REPORT


def _import_pages() -> None:
    """Each registers its kind of result as it is imported."""
    for page in Path(__file__).parent.glob("*_page.py"):
        importlib.import_module(f"leishsim.report.{page.stem}")
