"""The verb that starts from a fit: `forecast`."""

from functools import partial
from typing import Annotated

from typer import Argument

import leishsim as ls
from leishsim.cli.options import option
from leishsim.cli.verb import Job, verb
from leishsim.messages import N_


@verb(
    N_("Forecast the counts that will be reported after a fit's last date."),
    without=("name", "values", "scale", "until", "every", "scheduler"),
)
def forecast(
    job: Job,
    folder: Annotated[str, Argument(metavar="FOLDER", help=N_("The result folder of a fit."))],
    horizon: str | None = option(
        "WHEN",
        N_('A date, as in 2025-01, or a span after the data, as in "3 years". Default: 5 years.'),
        "--until",
    ),
    replicates: int = option("N", N_("How many runs."), default=1000),
    engine: str | None = option("NAME", N_("auto (the default), ssa, leap, mesa or ode.")),
) -> None:
    from leishsim.inference.future import Start

    start, how = Start.of(folder), job.run_options | {"replicates": replicates, "engine": engine}
    study = partial(ls.forecast, start, until=horizon, **how)
    job.output.produce(start.posterior.scenario.name, lambda saved: study(checkpoint=saved))
