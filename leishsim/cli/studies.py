"""The verbs that run a study of a scenario."""

from pathlib import Path
from typing import Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.verb import Job, verb
from leishsim.messages import N_


@verb(N_("R0, fade-out, peak and cases over a grid or a table of values."))
def sweep(
    job: Job,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help=N_(
                "A list, as in K=2000,5000; or FROM:TO:COUNT, as in rho=0:1:11, "
                "with :log after it for equal ratios. Repeatable."
            ),
        ),
    ] = None,
    points: Annotated[
        Path | None,
        Option(
            metavar="FILE", help=N_("In place of --vary, a CSV file with a column for each name.")
        ),
    ] = None,
    engine: options.Engine = "ssa",
    replicates: options.Replicates = 200,
) -> None:
    written = options.assignments(vary, "--vary")
    axes = {key: options.series(text, f"--vary {key}") for key, text in written.items()}
    job.run(ls.sweep, vary=axes, points=points, engine=engine, replicates=replicates)
