"""`leishsim fadeout`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.model.errors import located

if TYPE_CHECKING:
    from leishsim.studies.fadeout.study import FadeOut


def fadeout(
    name: options.Name,
    introduce: Annotated[
        str | None,
        Option(metavar="NAME", help="Start with one infected of this population or compartment."),
    ] = None,
    from_endemic: Annotated[
        bool, Option("--from-endemic", help="Start from the endemic state.")
    ] = False,
    first: Annotated[
        list[str] | None,
        Option(
            metavar="TARGET",
            help="Also time an event, or a condition such as 'I >= 20'. Repeatable.",
        ),
    ] = None,
    critical_size: Annotated[
        str | None,
        Option(
            metavar="CHANCE", help="Also find the scale at which infection lasts with this chance."
        ),
    ] = None,
    persistence_map: Annotated[
        bool, Option("--persistence-map", help="Also map persistence over size and R0.")
    ] = False,
    rare: Annotated[
        bool, Option("--rare", help="Also estimate a very rare extinction, by splitting.")
    ] = False,
    engine: Annotated[
        str, Option(metavar="NAME", help="ssa (counts, compiled) or mesa (agents).")
    ] = "ssa",
    replicates: Annotated[
        int | None, Option(metavar="N", help="How many runs. Default: 10000, or 200 on mesa.")
    ] = None,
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
    """When and how often infection dies out, beside theory."""
    scenario = options.scenario_from(name, values, scale, until, every)
    chance = None if critical_size is None else options.share(critical_size, "--critical-size")

    def work(checkpoint: Path | None) -> FadeOut:
        with located(file=name):
            return ls.fade_out(
                scenario,
                introduce=introduce,
                from_endemic=from_endemic,
                first=first or (),
                critical_size=chance,
                persistence_map=persistence_map,
                rare=rare,
                engine=engine,
                replicates=replicates,
                seed=seed,
                max_events=max_events,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
            )

    Output("fadeout", out, overwrite, as_json, resume).produce(scenario.name, work, _print)


def _print(result: FadeOut) -> None:
    from leishsim.studies.fadeout.findings import FATES, findings

    say(result.headline)
    if result.phases:
        rows = [(FATES[fate], f"{share:.4f}") for fate, share in result.phases.shares.items()]
        print_table(["fate", "share of runs"], rows)
    if (table := result.persistence_map) is not None:
        grid = table.pivot_table(index="r0", columns="scale", values="persistence").reset_index()
        print_table(
            ["lasts, at R0 and scale", *(f"{k:g}" for k in grid.columns[1:])],
            grid.to_numpy().tolist(),
        )
    left_out = [f"The {name} is left out: {why}" for name, why in result.theory.left_out.items()]
    for paragraph in (
        *(text for part in findings(result).values() for text in part),
        *left_out,
        *result.notes,
    ):
        print()
        say(paragraph)
    print(f"\nSeed {result.runs.seed}.")
