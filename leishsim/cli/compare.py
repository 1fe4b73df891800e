"""`leishsim compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.status import Concluded, Status
from leishsim.cli.text import say
from leishsim.model.errors import located

if TYPE_CHECKING:
    from leishsim.compare.comparison import Comparison

_STATUS = {"agree": Status.DONE, "differ": Status.DIFFER, "inconclusive": Status.INCONCLUSIVE}


def compare(
    name: options.Name,
    against: Annotated[
        str | None,
        Option(
            metavar="SCENARIO", help="Take the ODE from this scenario. --set does not change it."
        ),
    ] = None,
    tolerance: Annotated[
        str, Option(metavar="SHARE", help="The largest gap that counts as agreement.")
    ] = "0.05",
    checks: Annotated[
        list[str] | None,
        Option(
            "--check",
            metavar="NAME",
            help="Only trajectory, equilibrium, variance, threshold or engines. Repeatable.",
        ),
    ] = None,
    replicates: Annotated[
        int | None,
        Option(metavar="N", help="Runs in each ensemble. Default: enough for the tolerance."),
    ] = None,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    every: options.Every = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Check that the individuals converge to the ODE.

    Exits with 0 for agree, 1 for differ and 3 for inconclusive.
    """
    scenario = options.scenario_from(name, values, scale, until, every)
    other = None if against is None else ls.load(against)

    def work(checkpoint: Path | None) -> Comparison:
        with located(file=name):
            return ls.cross_check(
                scenario,
                against=other,
                tolerance=options.share(tolerance, "--tolerance"),
                checks=checks,
                replicates=replicates,
                seed=seed,
                workers=workers,
                scheduler=scheduler,
                checkpoint=checkpoint,
            )

    output = Output("compare", out, overwrite, as_json, resume)
    comparison = output.produce(scenario.name, work, _print)
    raise Concluded(_STATUS[comparison.verdict])


def _print(comparison: Comparison) -> None:
    for check in comparison.checks:
        say(check.finding, f"{check.name:<13}{check.verdict:<14}")
    for name, reason in comparison.not_applicable.items():
        say(f"It does not apply: {reason}", f"{name:<13}{'left out':<14}")
    print()
    for note in (*comparison.notes, f"Seed {comparison.seed}."):
        say(note)
    print()
    say(comparison.headline, f"{comparison.verdict}: ")
