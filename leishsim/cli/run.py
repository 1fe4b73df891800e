"""`leishsim run`."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.model.errors import InputError, LimitError, located

if TYPE_CHECKING:
    from leishsim.ensemble.runs import Runs


def run(
    name: options.Name,
    engine: options.Engine = "mesa",
    replicates: options.Replicates = 100,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    every: options.Every = None,
    count_events: Annotated[
        bool, Option("--count-events", help="Count each transition and campaign.")
    ] = False,
    log_events: Annotated[
        bool, Option("--log-events", help="Save every event with its agent (mesa).")
    ] = False,
    no_trajectories: Annotated[
        bool, Option("--no-trajectories", help="Keep only statistics by time, and final states.")
    ] = False,
    max_events: options.MaxEvents = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Simulate a scenario on one engine."""
    scenario = options.scenario_from(name, values, scale, until, every)
    output = Output("run", out, overwrite, as_json, resume)
    if log_events and not output.saves:
        raise InputError("the log goes in a result folder: add `--out`.", "--log-events")

    def work(checkpoint: Path | None) -> Runs:
        try:
            with warnings.catch_warnings(), located(file=name):
                warnings.simplefilter("ignore", ls.UnfinishedWarning)  # it becomes the error below
                return ls.simulate(
                    scenario,
                    engine=engine,
                    replicates=replicates,
                    seed=seed,
                    count_events=count_events,
                    log_events=log_events,
                    keep_trajectories=output.saves and not no_trajectories,
                    max_events=max_events,
                    workers=workers,
                    scheduler=scheduler,
                    checkpoint=checkpoint,
                )
        except ls.Interrupted as interruption:
            finished = interruption.runs
            count = finished.replicates if finished else "no"
            print(f"Interrupted, with {count} replicates finished.", file=sys.stderr)
            if finished:
                output.deliver(finished, _print, checkpoint and checkpoint.parent)
            raise

    runs = output.produce(scenario.name, work, _print)
    if runs.unfinished:
        raise LimitError(runs.notes[0], file=name)


def _print(runs: Runs) -> None:
    scenario = runs.scenario
    model = scenario.model
    say(runs.headline)
    columns = (
        {"mean": "value"}
        if runs.replicates == 1
        else {"mean": "mean", "sd": "sd", "q025": "2.5 %", "q975": "97.5 %"}
    )
    last = runs.summary().tail(len(model.compartments)).to_dict("records")
    rows = [[model.label(row["compartment"]), *(row[key] for key in columns)] for row in last]
    print_table([f"at {model.time_unit} {scenario.until:g}", *columns.values()], rows)
    if runs.counted_events:
        print_table(["event", "mean count"], list(runs.mean_event_counts.items()))
    if runs.stochastic:
        print(f"\n{runs.events:,} events in {runs.seconds:.3g} s. Seed {runs.seed}.")
    for note in runs.notes[bool(runs.unfinished) :]:
        say(note)
