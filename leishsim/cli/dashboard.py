"""`leishsim app`."""

import os
import socket
import warnings
from typing import Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.model.errors import InputError, require_extra

HOST = "127.0.0.1"  # never another address: the page has no login


def dashboard(
    name: Annotated[
        str, Argument(metavar="[SCENARIO]", help="A shipped name or a file's path.")
    ] = "village",
    port: Annotated[
        int, Option(metavar="N", min=1, max=65535, help="The port, on this computer only.")
    ] = 8765,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open the page.")] = False,
) -> None:
    """Open a live dashboard in the browser."""
    ls.load(name)
    os.environ["LEISHSIM_APP_SCENARIO"] = name
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"
    os.environ["SOLARA_ASSETS_PROXY"] = "True"  # in VS Code the page would load remote scripts
    warnings.filterwarnings("ignore", message=".*(samesite|use_state)")  # for Mesa's developers
    require_extra("altair", "app", "the dashboard")
    server = require_extra("solara.__main__", "app", "the dashboard")
    _require_free(port)
    options = [
        "--host",
        HOST,
        "--port",
        str(port),
        "--production",
        "--no-check-version",  # or Solara asks a package index
        "--no-open" if no_browser else "--open",
    ]
    server.cli.main(["run", "leishsim.app.page", *options], standalone_mode=False)


def _require_free(port: int) -> None:
    with socket.socket() as probe:
        if os.name != "nt":  # where it only forgives a server that has just closed
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(
                f"cannot use port {port}: {error.strerror}. Choose another.", "--port"
            ) from None
