"""Finds a scenario by name or path, and follows what it extends."""

import glob
import os
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from leishsim.files.doubts import doubt, doubt_added_transitions, doubt_numbers
from leishsim.files.paths import user_path
from leishsim.files.scenario_layers import Layers, build_scenario, read_controls
from leishsim.files.scenario_schema import read_table
from leishsim.files.text import read_text
from leishsim.files.toml_text import parse_toml
from leishsim.model.controls.transfer import with_added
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
    path = _find(scenario, Path())
    if path.parent == _SHIPPED and (own := Path(path.name)).is_file() and not own.samefile(path):
        doubt(f"'{scenario}' is the shipped scenario. For your own file, write {own}.")
    return _load(path, ()).scenario


def load_programme(programme: str | os.PathLike[str], baseline: Scenario) -> Scenario:
    """As `load`, but a file that holds only `[[controls]]` is read as controls on `baseline`."""
    path = _find(programme, Path())
    with located(file=str(path)):
        document = parse_toml(read_text(path))
        if "controls" in document and document.keys() <= {"format", "name", "about", "controls"}:
            table = read_table(document)
            controls = read_controls(table, baseline.model.time_unit)
            place = with_added(baseline, list(controls.values()))
            return replace(place, name=table.name or path.stem, about=table.about or "")
    return load(programme)


def scenario_from_document(document: dict[str, Any]) -> Scenario:
    """The inverse of `scenario_document`."""
    return build_scenario(read_table(document), None, "scenario").scenario


def _find(scenario: str | os.PathLike[str], folder: Path) -> Path:
    if isinstance(scenario, str) and scenario in shipped_scenarios():
        return _SHIPPED / f"{scenario}.toml"
    written = os.fspath(scenario)
    for spelling in (written, written.replace("\\", "/")):  # a file made on Windows may travel
        path = folder / user_path(spelling)
        if os.path.exists(path):  # noqa: PTH110 - Path's raises on a name that is too long
            return path
    if not written.isprintable():  # TOML reads the \b of "dados\base.toml" as a backspace
        raise InputError(f"there is no file {written!r}. Write a path with / in place of \\.")
    within = Path(written.replace("\\", "/")).parent
    # Path's own glob may raise
    found = glob.glob("*.toml*", root_dir=folder / user_path(within))  # noqa: PTH207
    nearby = [(within / name).as_posix() for name in found]
    raise InputError(
        f"'{written}' is neither a file nor a shipped scenario. "
        f"{suggestion(written, [*shipped_scenarios(), *nearby])}"
    )


def _load(path: Path, children: tuple[Path, ...]) -> Layers:
    with located(file=str(path)):
        text = read_text(path)
        table = read_table(parse_toml(text))
        doubt_numbers(tomllib.loads(text, parse_float=str), str(path))
        parent = None
        if table.extends is not None:
            with located(key="extends"):
                parent_path = _find(table.extends, path.parent)
                _check_ancestry((*children, path), parent_path)
            parent = _load(parent_path, (*children, path))
        layers = build_scenario(table, parent, path.stem)
    if parent:
        doubt_added_transitions(layers.base.model, parent.base.model, str(path))
    return layers


def _check_ancestry(chain: tuple[Path, ...], parent: Path) -> None:
    if any(parent.samefile(path) for path in chain):
        names = " -> ".join(path.name for path in (*chain, parent))
        raise InputError(f"these files extend each other in a cycle: {names}.")
    if len(chain) > MAX_EXTENDS:
        raise LimitError(f"the chain is past the limit of {MAX_EXTENDS} files. Merge some.")
