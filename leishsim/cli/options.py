"""The options that several verbs share, so that each is spelt and explained once."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from leishsim.messages import N_, _
from leishsim.model.errors import InputError, located


def option(metavar: str, about: str, *flags: str, default: object = None) -> Any:
    """As the default of a verb's argument, it makes that an option."""
    return Option(default, *flags, metavar=metavar, help=about)


def switch(flag: str, about: str) -> Any:
    return Option(False, flag, help=about)


Name = Annotated[
    str,
    Argument(metavar="SCENARIO", help=N_("A shipped name (see `leishsim list`) or a file's path.")),
]
Engine = Annotated[
    str,
    Option(
        metavar="NAME",
        help=N_("mesa (agents), ssa (counts), leap (in time steps), auto or ode."),
    ),
]
Replicates = Annotated[int, Option(metavar="N", help=N_("How many runs."))]
Overwrite = Annotated[
    bool, Option("--overwrite", help=N_("Replace a result that is already in --out."))
]
OutFile = Annotated[
    Path | None, Option("--out", metavar="FILE", help=N_("Write this file, in place of printing."))
]
OverwriteFile = Annotated[bool, Option("--overwrite", help=N_("Replace a file that exists."))]
Json = Annotated[bool, Option("--json", help=N_("Print one JSON object and nothing else."))]


def assignments(
    written: list[str] | None, option: str, *, last_wins: bool = False
) -> dict[str, str]:
    from leishsim.files.scenario_reader import warn

    found: dict[str, str] = {}
    for text in written or ():
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise InputError(
                _("expected NAME=VALUE, such as rho=0.5, not '{text}'.", text=text), option
            )
        if name in found and not last_wins:
            raise InputError(_("'{name}' is given twice. Keep one.", name=name), option)
        if found.get(name, value) != value:
            warn(
                _(
                    "{option} {name}: it is given twice, so {value} replaces {first}.",
                    option=option,
                    name=name,
                    value=value,
                    first=found[name],
                )
            )
        found[name] = value
    return found


def series(written: str, option: str) -> list[float]:
    """A list such as 1,2,5, or FROM:TO:COUNT with an optional :log."""
    import numpy as np

    from leishsim.files.scenario_reader import warn_of_thousands
    from leishsim.model.units import plain_number
    from leishsim.studies.points import check_point_count

    with located(key=option):
        if ":" not in written:
            items = [item.strip() for item in written.split(",")]
            if any(re.fullmatch("0[0-9]+", item) for item in items):
                raise InputError(
                    _(
                        "commas separate the values in '{written}'. Write decimals with a "
                        "point, and thousands with no mark.",
                        written=written,
                    )
                )
            for item in items:
                warn_of_thousands(item, option, usually_whole=False)
            return [plain_number(item) for item in items]
        match = re.fullmatch(r"([^:]+):([^:]+):\s*([0-9]{1,9})(:log)?", written)
        if match is None or int(match[3]) < 2:
            raise InputError(
                _(
                    "expected FROM:TO:COUNT with a count of 2 or more, as in 0:1:11, not "
                    "'{written}'.",
                    written=written,
                )
            )
        first, last, count = plain_number(match[1]), plain_number(match[2]), int(match[3])
        check_point_count(count)
        if match[4] and min(first, last) <= 0:
            raise InputError(_("with :log both ends must be above 0."))
        spaced = (np.geomspace if match[4] else np.linspace)(first, last, count)
        return [float(f"{value:.12g}") for value in spaced]  # 0.3, not 0.30000000000000004


def share(written: str, option: str) -> float:
    """A number, or a percentage with its sign."""
    from leishsim.model.units import plain_number

    with located(key=option):
        return plain_number(written.removesuffix("%")) / (100 if written.endswith("%") else 1)
