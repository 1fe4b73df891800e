"""The report of `run`."""

from dataclasses import replace
from typing import Any

from leishsim.ensemble.runs import Runs
from leishsim.files import tables as files
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.ode.trajectory import solve
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.ensemble_figures import bands_over_ode, draw_faded_share, panels_left_out
from leishsim.report.plots import panels


def contents(runs: Runs) -> Contents:
    return Contents(tables_of(runs), description_of(runs))


def document(runs: Runs) -> Document:
    scenario = runs.scenario
    model = scenario.model
    ode = _ode_path(runs)
    figure = bands_over_ode(runs, ode, model.compartments)
    last = runs.summary().tail(len(model.compartments))
    columns = {
        "mean": "Mean",
        "sd": "Standard deviation",
        "q025": "2.5 %",
        "median": "Median",
        "q975": "97.5 %",
    }
    columns = {"mean": "Individuals"} if runs.replicates == 1 else columns
    rows = [
        [model.label(row["compartment"]), *(row[key] for key in columns)]
        for row in last.to_dict("records")
    ]
    sections = [
        Section("Over time", [Picture(figure, _caption(runs, has_ode=ode is not None))]),
        Section(
            f"At {model.time_unit} {scenario.until:g}",
            [
                "Not every run got this far. final.csv has the state in which each one stopped."
                if runs.unfinished
                else Table(["Compartment", *columns.values()], rows)
            ],
        ),
    ]
    if runs.counted_events and not runs.unfinished:
        counts = list(runs.mean_event_counts.items())
        sections.append(Section("Events", [Table(["Event", "Mean count in a run"], counts)]))
    if runs.extinct_fraction and runs.replicates > 1:
        figure, (ax,) = panels(1, height=3)
        draw_faded_share(ax, [runs])
        sections.append(
            Section(
                "Fade-out",
                [Picture(figure, "The share of runs that had lost the infection for good.")],
            )
        )
    return Document(
        seed=runs.seed,
        headline=runs.headline,
        opening=[
            *runs.notes,
        ],
        sections=[
            *sections,
        ],
    )


def _caption(runs: Runs, *, has_ode: bool) -> str:
    caption = f"Each compartment over time.{panels_left_out(runs.scenario.compartments)}"
    if not has_ode:
        caption += " The ODE could not be solved this far, so it is not drawn."
    elif runs.extinct_fraction and runs.replicates > 1:
        caption += " The mean need not follow the ODE, since runs can lose the infection."
    if runs.quantile_replicates < runs.replicates:
        caption += f" Bands and quantiles are of the first {runs.quantile_replicates} runs."
    return caption


def _ode_path(runs: Runs) -> Floats | None:
    try:
        return solve(replace(runs.scenario, scale=1.0)).states
    except InputError:  # an ODE that explodes is no reason to lose the runs
        return None


def tables_of(runs: Runs) -> dict[str, files.Table]:
    tables: dict[str, files.Table] = {
        "summary.csv": runs.summary(),
        "final.csv": runs.final_in_parts(),
    }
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
