"""`leishsim transmission`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.model.errors import LimitError, located

if TYPE_CHECKING:
    from leishsim.studies.transmission.study import Transmission


def transmission(
    name: options.Name,
    replicates: options.Replicates = 20,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    max_events: options.MaxEvents = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Who infected whom among the agents, and R0 as measured from them."""
    from leishsim.studies.transmission.study import check_has_infection

    scenario = options.scenario_from(name, values, scale, until)

    def work(checkpoint: Path | None) -> Transmission:
        with warnings.catch_warnings(), located(file=name):
            warnings.simplefilter("ignore", ls.UnfinishedWarning)  # it becomes the error below
            check_has_infection(scenario)
            runs = ls.simulate(
                scenario,
                replicates=replicates,
                seed=seed,
                log_events=True,
                keep_trajectories=False,
                max_events=max_events,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
            )
            return ls.transmission(runs)

    output = Output("transmission", out, overwrite, as_json, resume)
    runs = output.produce(scenario.name, work, _print).runs
    if runs.unfinished:
        raise LimitError(runs.notes[0], file=name)


def _print(result: Transmission) -> None:
    from leishsim.studies.transmission import tables

    say(result.headline)
    print_table(*tables.reproduction_table(result))
    print_table(*tables.interval_table(result))
    print_table(*tables.offspring_table(result))
    print_table(*tables.share_table(result))
    for note in (*result.notes[bool(result.runs.unfinished) :], tables.AS_OBSERVED):
        print()
        say(note)
    print(f"\nSeed {result.runs.seed}.")
