"""The report of `run`."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leishsim.ensemble.runs import Runs
from leishsim.files import tables as files
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.ode.trajectory import solve
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.plots import (
    BLUE,
    INK,
    VERMILION,
    panels,
    plain,
    plain_numbers,
    spaced,
    time_label,
)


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


MOST_PANELS = 24
ENGINE_NAMES = {"mesa": "Mesa", "ssa": "compiled"}


def bands_over_ode(
    runs: Runs, ode: Floats | None, names: Sequence[str], *, agents: Runs | None = None
) -> Figure:
    """A panel for each compartment. `ode` is before scaling; `agents` adds Mesa's mean as dots."""
    model, times, names = runs.scenario.model, runs.times, names[:MOST_PANELS]
    columns = 3 if len(names) in (5, 6, 9) else 4
    figure, axes = panels(len(names), columns=columns, height=2.3 if len(names) > 2 else 3.2)
    for ax, name in zip(axes, names, strict=True):
        column = model.index[name]
        if runs.stochastic:
            _draw_spread(ax, runs, column)
        if agents is not None:
            _draw_mean_with_error(ax, agents, name)
        if ode is not None:
            ax.plot(
                times,
                ode[:, column] * runs.scenario.scale,
                "-" if not runs.stochastic else "--",
                color=INK,
                linewidth=1.3,
                label="ODE",
            )
        ax.set_title(plain(_title(model, name)), fontsize=10)
        ax.set_xlim(0, times[-1])
        ax.tick_params(labelsize=8.5)
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.yaxis.set_major_formatter(plain_numbers)
    figure.supxlabel(time_label(model.time_unit), fontsize=10)
    figure.supylabel("Individuals", fontsize=10)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    return figure


def panels_left_out(names: Sequence[str]) -> str:
    """A sentence for the caption, if `bands_over_ode` cannot draw them all."""
    if len(names) <= MOST_PANELS:
        return ""
    return f" Only the first {MOST_PANELS} of {len(names)} compartments are drawn."


def _title(model: Model, name: str) -> str:
    """At most two lines. A long label gives way to the name, which tells panels apart."""
    lines = textwrap.wrap(model.label(name), 28)
    if len(lines) > 2:
        lines = textwrap.wrap(f"{name}: {model.labels.get(name, '')}", 28, max_lines=2)
    return "\n".join(lines)


def _counted(runs: Runs) -> str:
    count = spaced(f"{runs.replicates:,}")
    return f"{count} {ENGINE_NAMES[runs.engine]} run{'s' * (runs.replicates > 1)}"


def _draw_spread(ax: Axes, runs: Runs, column: int) -> None:
    if runs.replicates == 1:
        ax.plot(runs.times, runs.mean.iloc[:, column], color=BLUE, label=_counted(runs))
        return
    quantiles = {name: values[:, column] for name, values in runs.quantiles.items()}
    for low, high, alpha, share in (("q025", "q975", 0.14, 95), ("q25", "q75", 0.28, 50)):
        label = f"Middle {share} % of runs"
        ax.fill_between(
            runs.times,
            quantiles[low],
            quantiles[high],
            color=BLUE,
            alpha=alpha,
            linewidth=0,
            label=label,
        )
    label = f"Mean of {_counted(runs)}"
    ax.plot(runs.times, runs.mean.iloc[:, column], color=BLUE, label=label)


def _draw_mean_with_error(ax: Axes, runs: Runs, name: str) -> None:
    some = slice(None, None, max(len(runs.times) // 8, 1))
    mean, sd = (table[name].to_numpy()[some] for table in (runs.mean, runs.sd))
    ax.errorbar(
        runs.times[some],
        mean,
        np.nan_to_num(2 * sd / np.sqrt(runs.replicates)),
        fmt="o",
        color=VERMILION,
        markersize=3,
        elinewidth=1,
        label=f"Mean of {_counted(runs)} ± 2 s.e.",
    )


def draw_faded_share(ax: Axes, ensembles: Sequence[Runs]) -> Axes:
    """The share of runs in which infection had gone by each time, and did not come back."""
    for runs, colour, dashes in zip(ensembles, (BLUE, VERMILION), ("-", "--"), strict=False):
        ends = np.sort(runs.digest.outcomes["extinction_time"])
        times = np.linspace(0, runs.scenario.until, 400)
        share = np.searchsorted(ends, times, side="right") / runs.replicates
        label = f"{_counted(runs)}, scale {runs.scenario.scale:.4g}"
        ax.plot(times, 100 * share, color=colour, linestyle=dashes, label=label)
    scenario = ensembles[0].scenario
    ax.set(xlabel=time_label(scenario.model.time_unit), xlim=(0, scenario.until))
    ax.set(ylabel="Runs that have faded out (%)", ylim=(-2, 102))
    ax.legend(frameon=False)
    return ax
