"""Writes any result to a folder, with its report."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import singledispatch
from pathlib import Path
from typing import Any

from leishsim.analysis import Analysis
from leishsim.compare.comparison import Comparison
from leishsim.compare.engines import EnginesCheck
from leishsim.compare.trajectory import TrajectoryCheck
from leishsim.fadeout.result import FadeOut
from leishsim.files.result_folder import REPORT, write_result
from leishsim.files.tables import Table
from leishsim.model.errors import InputError
from leishsim.report.comparison_page import comparison_page
from leishsim.report.fadeout_page import fadeout_page
from leishsim.report.page import Page
from leishsim.report.runs_page import runs_page
from leishsim.report.sweep_page import sweep_page
from leishsim.report.theory_sections import analysis_page
from leishsim.simulation.runs import Runs
from leishsim.studies.sweep import Sweep

Result = Analysis | Comparison | FadeOut | Runs | Sweep


@dataclass(frozen=True)
class _Contents:
    kind: str
    page: Page
    tables: Mapping[str, Table]
    details: dict[str, Any] = field(default_factory=dict)


def save(result: Result, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result's manifest, tables and report to `folder`, and give the report's path.

    A folder that already holds a result is refused, unless `overwrite` is True.
    """
    contents, summary = _contents(result), result.to_dict()
    write_result(
        Path(folder),
        scenario=result.scenario,
        details={
            "kind": contents.kind,
            "seed": summary.get("seed"),
            **contents.details,
            "result": summary,
        },
        tables=contents.tables,
        texts={REPORT: contents.page.to_html()},
        overwrite=overwrite,
    )
    return Path(folder) / REPORT


@singledispatch
def _contents(result: object) -> _Contents:
    raise InputError(f"save() takes a result, such as that of simulate(), and not {result!r}.")


@_contents.register
def _(analysis: Analysis) -> _Contents:
    frame = analysis.to_frame()
    frame.index.names = ["equilibrium kind", "is stable"]  # no compartment's name holds a space
    return _Contents("analyze", analysis_page(analysis), {"equilibria.csv": frame.reset_index()})


@_contents.register
def _(runs: Runs) -> _Contents:
    return _Contents("run", runs_page(runs), _tables(runs), _description(runs))


@_contents.register
def _(comparison: Comparison) -> _Contents:
    trajectory, engines = comparison.find(TrajectoryCheck), comparison.find(EnginesCheck)
    runs = trajectory.lowest_mesa if trajectory else engines.mesa if engines else None
    tables = {"checks.csv": comparison.to_frame()} | (_tables(runs) if runs else {})
    return _Contents(
        "compare", comparison_page(comparison), tables, _description(runs) if runs else {}
    )


@_contents.register
def _(sweep: Sweep) -> _Contents:
    return _Contents("sweep", sweep_page(sweep), {"sweep.csv": sweep.to_frame()})


@_contents.register
def _(result: FadeOut) -> _Contents:
    tables = {"final.csv": result.to_frame(), "survival.csv": result.survival()}
    if result.critical_size:
        tables["critical_size.csv"] = result.critical_size.points
    if result.persistence_map is not None:
        tables["persistence_map.csv"] = result.persistence_map
    return _Contents("fadeout", fadeout_page(result), tables, _description(result.runs))


def _tables(runs: Runs) -> dict[str, Table]:
    tables: dict[str, Table] = {"summary.csv": runs.summary(), "final.csv": runs.final_in_parts()}
    if runs.kept_trajectories:
        tables["trajectories.parquet"] = runs.to_frame()
        if runs.counted_events:
            tables["event_counts.parquet"] = runs.event_counts()
    if runs.digest.logs:
        tables["event_log.parquet"] = runs.event_log()
    return tables


def _description(runs: Runs) -> dict[str, Any]:
    """Which runs the tables hold."""
    return {
        "runs": {
            "engine": runs.engine,
            "seed": runs.seed,
            "scale": runs.scenario.scale,
            "replicates": runs.replicates,
            "requested": runs.requested,
            "quantile_replicates": runs.quantile_replicates,
            "complete": runs.replicates == runs.requested and not runs.unfinished,
        }
    }
