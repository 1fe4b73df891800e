"""What goes in a result's folder. Each kind of result registers its own, beside its page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, Protocol

from leishsim.ensemble.runs import Runs
from leishsim.files.tables import Table
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.report.page import Page


class Result(Protocol):
    @property
    def scenario(self) -> Scenario: ...

    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Contents:
    """`tables` and `texts` are by file name. `details` go in the manifest."""

    kind: str
    page: Page
    tables: Mapping[str, Table]
    details: Mapping[str, Any] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)


@singledispatch
def contents_of(result: object) -> Contents:
    raise InputError(f"save() takes a result, such as that of simulate(), and not {result!r}.")


def tables_of(runs: Runs) -> dict[str, Table]:
    tables: dict[str, Table] = {"summary.csv": runs.summary(), "final.csv": runs.final_in_parts()}
    if runs.kept_trajectories:
        tables["trajectories.parquet"] = runs.to_frame()
        if runs.counted_events:
            tables["event_counts.parquet"] = runs.event_counts()
    if runs.digest.logs:
        tables["event_log.parquet"] = runs.event_log()
    return tables


def description_of(runs: Runs) -> dict[str, Any]:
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
