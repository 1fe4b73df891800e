"""`leishsim sensitivity`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.model.errors import InputError, located

if TYPE_CHECKING:
    from leishsim.studies.sensitivity.study import Sensitivity


def sensitivity(
    name: options.Name,
    outcome: Annotated[
        str | None,
        Option(metavar="NAME", help="Add Sobol indices of r0, r0_cycle or any outcome of sweep."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        Option(
            "--range",
            metavar="NAME=LOW:HIGH",
            help="What to vary for Sobol indices. Repeatable. Default: the ranges in the file.",
        ),
    ] = None,
    samples: Annotated[
        int, Option(metavar="N", help="A power of 2. D ranges take N x (D + 2) points.")
    ] = 256,
    engine: options.Engine = "ode",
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
    """Which parameters matter: elasticities of R0, and Sobol indices."""
    scenario = options.scenario_from(name, values, scale, until, every)
    written = options.assignments(ranges, "--range")
    ends = {key: _ends(text, f"--range {key}") for key, text in written.items()}

    def work(checkpoint: Path | None) -> Sensitivity:
        with located(file=name):
            return ls.sensitivity(
                scenario,
                outcome=outcome,
                ranges=ends,
                samples=samples,
                engine=engine,
                replicates=replicates,
                seed=seed,
                max_events=max_events,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
            )

    Output("sensitivity", out, overwrite, as_json, resume).produce(scenario.name, work, _print)


def _ends(written: str, option: str) -> tuple[float, float]:
    from leishsim.files.scenario_reader import warn_of_thousands
    from leishsim.model.units import plain_number

    if written.count(":") != 1:
        raise InputError(f"expected LOW:HIGH, as in 0.1:0.5, not '{written}'.", option)
    low, high = (end.strip() for end in written.split(":"))
    for end in (low, high):
        warn_of_thousands(end, option, usually_whole=False)
    with located(key=option):
        return plain_number(low), plain_number(high)


def _print(result: Sensitivity) -> None:
    say(result.headline)
    if sobol := result.sobol:
        print_table(*sobol.table())
        print(f"\nFrom {len(sobol.points):,} points, with 95 % intervals. Seed {sobol.seed}.")
    if len(result.elasticities):
        header = ["parameter", "value", "elasticity of r0", "of r0_cycle"]
        print_table(header, result.elasticities.drop(columns="method").to_numpy().tolist())
    for note in result.notes:
        print()
        say(note)
