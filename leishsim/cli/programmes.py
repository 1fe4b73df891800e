"""`leishsim programmes`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say

if TYPE_CHECKING:
    from leishsim.model.scenario import Scenario
    from leishsim.studies.programmes import Programmes


def programmes(
    names: Annotated[
        list[str],
        Argument(metavar="SCENARIO", help="The baseline, and then each programme."),
    ],
    controls: Annotated[
        list[str] | None,
        Option(
            metavar="FILE", help="A programme: this file's controls on the baseline. Repeatable."
        ),
    ] = None,
    as_written: Annotated[
        bool,
        Option("--as-written", help="Run each SCENARIO with its own values, not the baseline's."),
    ] = False,
    host: Annotated[
        str | None,
        Option(metavar="NAME", help="The population whose cases rank them. Default: human."),
    ] = None,
    engine: options.Engine = "ssa",
    replicates: options.Replicates = 400,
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
    """Control programmes side by side, against a baseline.

    --set changes each scenario that has the name.
    """
    from leishsim.files.scenario_reader import load_programme

    whole = [ls.load(name) for name in names]
    parts = [load_programme(name, whole[0]) for name in controls or ()]
    known = [{*scenario.parameters, *scenario.compartments} for scenario in (*whole, *parts)]

    def applicable(own: set[str]) -> list[str]:
        others = set[str]().union(*known) - own  # a name that none has is refused by all
        return [text for text in values or () if text.partition("=")[0].strip() not in others]

    baseline, *alternatives = (
        options.scenario_from(name, applicable(own), scale, until, every)
        for name, own in zip(names, known, strict=False)
    )

    def adjusted(part: Scenario, own: set[str]) -> Scenario:
        assigned = options.assignments(applicable(own), "--set", last_wins=True)
        return part.with_values(**assigned).with_settings(scale=scale, until=until, every=every)

    added = list(map(adjusted, parts, known[len(whole) :]))

    def work(checkpoint: Path | None) -> Programmes:
        return ls.programmes(
            baseline,
            alternatives,
            controls=added,
            as_written=as_written,
            host=host,
            engine=engine,
            replicates=replicates,
            seed=seed,
            max_events=max_events,
            workers=workers,
            scheduler=scheduler,
            checkpoint=checkpoint,
        )

    Output("programmes", out, overwrite, as_json, resume).produce(baseline.name, work, _print)


def _print(result: Programmes) -> None:
    from leishsim.studies.programmes import DIFFERENCE_TITLES

    say(result.headline)
    if differences := result.difference_rows():
        print_table([title.lower() for title in DIFFERENCE_TITLES], differences)
    for note in result.notes:
        print()
        say(note)
    titles, rows = list(result.main_outcomes.values()), result.main_rows()
    for part in (slice(0, 3), slice(3, None)):
        print_table(["programme", *titles[part]], [[name, *cells[part]] for name, *cells in rows])
    if result.seed is not None:
        print(
            f"\nRanges are 95 % intervals from {result.replicates:,} runs each. Seed {result.seed}."
        )
