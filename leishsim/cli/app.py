"""The `leishsim` command and its verbs."""

from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from leishsim.cli import (
    analyze,
    cases,
    compare,
    dashboard,
    export,
    fadeout,
    fit,
    programmes,
    run,
    sensitivity,
    show,
    studies,
    transmission,
)
from leishsim.cli.verb import Verb
from leishsim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list", cls=Verb)(show.list_scenarios)
for verb in (
    show.show,
    analyze.analyze,
    run.run,
    compare.compare,
    fadeout.fadeout,
    programmes.programmes,
    studies.sweep,
    sensitivity.sensitivity,
    transmission.transmission,
    fit.fit,
    fit.recipe,
    cases.cases,
    export.export,
):
    app.command(cls=Verb)(verb)
app.command("app", cls=Verb)(dashboard.dashboard)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"leishsim {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Visceral leishmaniasis in individual humans, dogs and sandflies, checked against its ODE.

    Start with: leishsim compare village
    """


@cache
def command() -> Callable[..., object]:
    return typer.main.get_command(app)
