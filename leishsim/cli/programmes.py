"""`leishsim programmes`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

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
    known = [{*scenario.parameters, *scenario.compartments} for scenario in map(ls.load, names)]

    def read(name: str, own: set[str]) -> Scenario:
        others = set[str]().union(*known) - own  # a name that none has is refused by all
        applicable = [text for text in values or () if text.partition("=")[0].strip() not in others]
        return options.scenario_from(name, applicable, scale, until, every)

    baseline, *alternatives = map(read, names, known)

    def work(checkpoint: Path | None) -> Programmes:
        return ls.programmes(
            baseline,
            alternatives,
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
    say(result.headline)
    titles, rows = list(result.main_outcomes.values()), result.main_rows()
    for part in (slice(0, 3), slice(3, None)):
        print_table(["programme", *titles[part]], [[name, *cells[part]] for name, *cells in rows])
    if result.seed is not None:
        print(
            f"\nRanges are 95 % intervals from {result.replicates:,} runs each. Seed {result.seed}."
        )
