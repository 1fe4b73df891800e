"""What starts from a fit's folder: `forecast`, and `programmes` when it is given one."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from typer import Argument

import leishsim as ls
from leishsim.cli.options import assignments, option, switch
from leishsim.cli.verb import Job, verb
from leishsim.files.paths import user_path
from leishsim.messages import N_, _
from leishsim.model.errors import InputError, require_known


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
    backtest: bool = switch(
        "--backtest", N_("Fit again without each of the last years, and score its forecast.")
    ),
    years: int | None = option("N", N_("With --backtest, how many years. Default: 3.")),
) -> None:
    from leishsim.inference.forecasting.future import Start

    start = Start.of(folder)
    how: dict[str, Any] = {**job.run_options, "replicates": replicates, "engine": engine}
    study: Callable[..., object] = partial(ls.forecast, start, until=horizon, **how)
    if backtest:
        if horizon is not None:
            raise InputError(_("a backtest looks one year ahead. Leave it out."), "--until")
        for name in ("engine", "step", "scheme"):
            if how.pop(name) is not None:
                raise InputError(_("a backtest uses the fit's own. Leave it out."), f"--{name}")
        study = partial(ls.backtest, start, years=3 if years is None else years, **how)
    elif years is not None:
        raise InputError(_("it needs `--backtest`. To look ahead, use `--until`."), "--years")
    job.output.produce(start.posterior.scenario.name, lambda saved: study(checkpoint=saved))


def is_a_folder(name: str) -> bool:
    """A shipped scenario keeps its name, whatever folders there are."""
    is_there = os.path.isdir(user_path(name))  # noqa: PTH112 - Path's raises on a long name
    return is_there and name not in ls.shipped_scenarios()


def after_fit(job: Job, files: list[str], choices: dict[str, Any]) -> None:
    from leishsim.files.scenario_reader import load_programme
    from leishsim.inference.forecasting.future import Start
    from leishsim.model.frozen import FrozenDict

    for flag in ("--scale",) * bool(job.scale) + ("--every",) * bool(job.every):
        raise InputError(_("a fit has settled this, so leave it out."), flag)
    start = Start.of(job.name)
    fitted, values = start.posterior.scenario, assignments(job.values, "--set", last_wins=True)
    parts = [load_programme(name, fitted) for name in files]
    own = [part.parameters.keys() - fitted.parameters.keys() for part in parts]
    for name in (key.rpartition(".")[2] for key in values):
        if name in (*fitted.parameters, *fitted.compartments):
            cause = _("'{name}' comes from the fit. Set it there, and fit again.", name=name)
            raise InputError(cause, "--set")
        require_known(name, sorted(set[str]().union(*own)), _("parameter"), "--set")
    for at, part in enumerate(parts):
        chosen = {key: x for key, x in values.items() if key.rpartition(".")[2] in own[at]}
        ranges = FrozenDict(x for x in part.parameter_ranges.items() if x[0] not in chosen)
        parts[at] = replace(part.with_values(**chosen), parameter_ranges=ranges)
    study = partial(ls.programmes, start, parts, until=job.until, **choices)
    job.output.produce(fitted.name, lambda saved: study(checkpoint=saved))
