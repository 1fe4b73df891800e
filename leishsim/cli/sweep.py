"""`leishsim sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.model.errors import LimitError, located

if TYPE_CHECKING:
    from leishsim.studies.sweep import Sweep

_MOST_ROWS = 40


def sweep(
    name: options.Name,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A list, as in K=2000,5000; or FROM:TO:COUNT, as in rho=0:1:11, "
            "with :log after it for equal ratios. Repeatable.",
        ),
    ] = None,
    points: Annotated[
        Path | None,
        Option(metavar="FILE", help="In place of --vary, a CSV file with a column for each name."),
    ] = None,
    engine: options.Engine = "ssa",
    replicates: options.Replicates = 200,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    every: options.Every = None,
    max_events: options.MaxEvents = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """R0, fade-out, peak and cases over a grid or a table of values."""
    scenario = options.scenario_from(name, values, scale, until, every)
    written = options.assignments(vary, "--vary")
    axes = {key: options.series(text, f"--vary {key}") for key, text in written.items()}

    def work(checkpoint: Path | None) -> Sweep:
        with located(file=name):
            return ls.sweep(
                scenario,
                vary=axes,
                points=points,
                engine=engine,
                replicates=replicates,
                seed=seed,
                max_events=max_events,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
            )

    result = Output("sweep", out, overwrite, as_json, resume).produce(scenario.name, work, _print)
    if result.unfinished:
        raise LimitError(result.notes[0], file=name)


def _print(result: Sweep) -> None:
    say(result.headline)
    table = result.main_table()
    print_table(list(table.columns), table.head(_MOST_ROWS).to_numpy().tolist())
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS:,} more, in sweep.csv.")
    for note in result.notes[bool(result.unfinished) :]:
        print()
        say(note)
    if result.seed is not None:
        print(f"\nSeed {result.seed}.")
