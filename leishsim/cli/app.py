"""The `leishsim` command and its verbs."""

from collections.abc import Callable
from functools import cache
from typing import Annotated

import typer

from leishsim.cli import fit, forecast, scenarios, studies
from leishsim.cli.verb import Verb
from leishsim.messages import N_
from leishsim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list", cls=Verb)(scenarios.list_scenarios)
for verb in (
    scenarios.show,
    studies.analyze,
    studies.run,
    studies.compare,
    studies.fadeout,
    studies.programmes,
    studies.sweep,
    studies.sensitivity,
    studies.transmission,
    fit.likelihood,
    fit.fit,
    forecast.forecast,
    scenarios.recipe,
    fit.cases,
    scenarios.export,
):
    app.command(cls=Verb)(verb)
app.command("import", cls=Verb)(scenarios.import_sbml)
app.command("app", cls=Verb)(scenarios.dashboard)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"leishsim {__version__}")
        raise typer.Exit


@app.callback(
    help=N_(
        "Visceral leishmaniasis in individual humans, dogs and sandflies, checked against its ODE."
        "\n\nStart with: leishsim compare village"
    )
)
def _about(
    _version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help=N_("Show the version.")
        ),
    ] = False,
) -> None:
    """Takes the options that come before a verb."""


@cache
def command() -> Callable[..., object]:
    return typer.main.get_command(app)
