"""Finds a scenario by name or path, and follows what it extends."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from leishsim.files.scenario_builder import build_scenario
from leishsim.files.scenario_schema import read_table
from leishsim.files.text import read_text
from leishsim.model.errors import InputError, LimitError, located, suggestion
from leishsim.model.scenario import Scenario

_SHIPPED = Path(__file__).parent.parent / "scenarios"
MAX_EXTENDS = 50


def shipped_scenarios() -> list[str]:
    """The names that `load` accepts in place of a path."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a shipped scenario by its name, or a scenario file by its path.

    >>> load("village").until
    120.0
    """
    return _load(_find(scenario, Path()), ())


def scenario_from_document(document: dict[str, Any]) -> Scenario:
    """The inverse of `scenario_document`."""
    return build_scenario(read_table(document), None, "scenario")


def _find(scenario: str | os.PathLike[str], folder: Path) -> Path:
    if isinstance(scenario, str) and scenario in shipped_scenarios():
        return _SHIPPED / f"{scenario}.toml"
    written = os.fspath(scenario)
    for spelling in (written, written.replace("\\", "/")):  # a file made on Windows may travel
        path = folder / os.path.expanduser(spelling)  # noqa: PTH111 - Path's raises on "~typo"
        if os.path.exists(path):  # noqa: PTH110 - Path's raises on a name that is too long
            return path
    nearby = [file.name for file in folder.glob("*.toml*")]
    raise InputError(
        f"'{written}' is neither a file nor a shipped scenario. "
        f"{suggestion(written, [*shipped_scenarios(), *nearby])}"
    )


def _load(path: Path, children: tuple[Path, ...]) -> Scenario:
    with located(file=str(path)):
        table = read_table(_parse(read_text(path)))
        parent = None
        if table.extends is not None:
            with located(key="extends"):
                parent_path = _find(table.extends, path.parent)
                _check_ancestry((*children, path), parent_path)
            parent = _load(parent_path, (*children, path))
        return build_scenario(table, parent, path.stem)


def _check_ancestry(chain: tuple[Path, ...], parent: Path) -> None:
    if any(parent.samefile(path) for path in chain):
        names = " -> ".join(path.name for path in (*chain, parent))
        raise InputError(f"these files extend each other in a cycle: {names}.")
    if len(chain) > MAX_EXTENDS:
        raise LimitError(f"the chain is past the limit of {MAX_EXTENDS} files. Merge some.")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f" The line is: {line[:200]}" if line else ""
        raise InputError(f"it is not valid TOML: {error}.{_advice(line)}{shown}") from None


def _advice(line: str) -> str:
    if number := re.search(r"=\s*(-?\d+),(\d+)", line):
        return f" Write decimals with a point ({number[1]}.{number[2]}) and thousands with no mark."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return ' Use straight quotes ("), not curly ones.'
    if "\u00a0" in line:
        return " It holds a no-break space: type an ordinary one."
    if (key := re.match(r"\[*([\w.]+)\s*[=\]]", line)) and not key[1].isascii():
        return f' A name with accents or Greek letters needs quotes: "{key[1]}".'
    if "\\" in line:
        return " Write a path with / in place of \\."
    if re.search(r"=\s*[\w.(]", line):
        return ' Text and formulas need quotes, as in "1/12", and a number starts with a digit.'
    return ""
