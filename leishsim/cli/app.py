"""The `leishsim` command: its verbs, and what each way of ending exits with."""

import atexit
import gc
import io
import sys
import traceback
import warnings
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
    sweep,
    transmission,
)
from leishsim.cli.status import Status
from leishsim.model.errors import InputWarning, LeishsimError
from leishsim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(show.list_scenarios)
for verb in (
    show.show,
    analyze.analyze,
    run.run,
    compare.compare,
    fadeout.fadeout,
    programmes.programmes,
    sweep.sweep,
    sensitivity.sensitivity,
    transmission.transmission,
    fit.fit,
    fit.recipe,
    cases.cases,
    export.export,
):
    app.command()(verb)
app.command("app")(dashboard.dashboard)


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


def main(arguments: list[str] | None = None) -> None:
    atexit.register(gc.freeze)  # spares a last search of every library for garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # so that a redirected β survives on Windows
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _warn
            _command()(arguments, prog_name="leishsim")
    except LeishsimError as error:
        _fail(str(error))
    except OSError as error:
        advice = " If a program has it open, close that." * isinstance(error, PermissionError)
        _fail(f"{error.filename or 'cannot write the result'}: {error.strerror or error}.{advice}")
    except MemoryError:
        _fail(
            "out of memory. Use fewer `--replicates`, a larger `--every`, or `--no-trajectories`."
        )
    except KeyboardInterrupt:
        sys.exit(Status.INTERRUPTED)
    except Exception:
        traceback.print_exc()
        print("This is a fault in leishsim, and not in your input.", file=sys.stderr)
        sys.exit(Status.CRASHED)


@cache
def _command() -> Callable[..., object]:
    return typer.main.get_command(app)


def _warn(message: Warning | str, *_place: object, **_source: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(Status.BAD_INPUT)
