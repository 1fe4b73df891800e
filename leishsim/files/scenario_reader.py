"""Finds a scenario by name or path, follows what it extends, and warns of likely mistakes."""

import difflib
import glob
import os
import re
import tomllib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from leishsim.files.named_files import read_named_files
from leishsim.files.paths import user_path
from leishsim.files.scenario_builder import (
    build_scenario,
    read_campaigns,
    read_controls,
    read_costs,
)
from leishsim.files.scenario_schema import parse_toml, read_table
from leishsim.files.text import read_text
from leishsim.messages import _, option_name, some_of
from leishsim.model.controls.transfer import origin_of, with_added
from leishsim.model.errors import InputError, InputWarning, LimitError, located, suggestion
from leishsim.model.model import Model
from leishsim.model.scenario import Scenario

_SHIPPED = Path(__file__).parent.parent / "scenarios"
MAX_EXTENDS = 50
_LIKE_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2}\.[0-9]{3}(?![\w.])")
_USUALLY_WHOLE = ("initial", "count", "until", "at", "every", "scale", "costs")
_FREE_TEXT = ("name", "about", "extends", "labels", "inputs", "outline", "lat", "lon", "weight")


def shipped_scenarios() -> list[str]:
    """The scenarios that come with leishsim.

    Returns:
        The names that `load` accepts in place of a path, in alphabetical order.

    Examples:
        >>> "village" in shipped_scenarios()
        True
    """
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Read a scenario, with every file that it extends.

    Args:
        scenario: The name of a shipped scenario, or the path of a TOML file.

    Returns:
        The checked scenario, with its controls applied.

    Raises:
        InputError: If the file is missing or has a mistake. The message names the file and key.

    Warns:
        InputWarning: If something is valid but was probably meant another way, such as 1.500.

    Examples:
        >>> load("village").until
        120.0
    """
    return _named(scenario, None)


def _named(scenario: str | os.PathLike[str], first_year: int | None) -> Scenario:
    path = _find(scenario, Path())
    if path.parent == _SHIPPED and (own := Path(path.name)).is_file() and not own.samefile(path):
        cause = _(
            "'{name}' is the shipped scenario. For your own file, write {file}.",
            name=path.stem,
            file=own,
        )
        warn(cause)
    return _load(path, (), first_year)


def load_programme(programme: str | os.PathLike[str], baseline: Scenario) -> Scenario:
    """As `load`, but a file of only controls and campaigns is read as those on `baseline`.

    A file with no `first_year` takes the baseline's, for its dates.
    """
    path = _find(programme, Path())
    with located(file=str(path)):
        document = parse_toml(read_text(path))
        own = document.keys() - {"format", "name", "about", "costs"}
        if own and own <= {"controls", "campaigns"}:
            table, clock = read_table(document), (baseline.model.time_unit, baseline.first_year)
            campaigns = read_campaigns(table, *clock, len(baseline.campaigns))
            place = with_added(baseline, list(read_controls(table, *clock).values()), campaigns)
            place = replace(place, costs=baseline.costs.updated(read_costs(table)))
            return replace(place, name=table.name or path.stem, about=table.about or "")
    return _named(programme, baseline.first_year)


def scenario_from_document(document: dict[str, Any]) -> Scenario:
    """The inverse of `scenario_document`."""
    return build_scenario(read_table(document), None, "scenario")


def _find(scenario: str | os.PathLike[str], folder: Path) -> Path:
    if isinstance(scenario, str) and scenario in shipped_scenarios():
        return _SHIPPED / f"{scenario}.toml"
    written = os.fspath(scenario)
    for spelling in (written, written.replace("\\", "/")):  # a file made on Windows may travel
        path = folder / user_path(spelling)
        if os.path.exists(path):  # noqa: PTH110 - Path's raises on a name that is too long
            return path
    if not written.isprintable():  # TOML reads the \b of "dados\base.toml" as a backspace
        raise InputError(
            _("there is no file {written!r}. Write a path with / in place of \\.", written=written)
        )
    within = Path(written.replace("\\", "/")).parent
    # Path's own glob may raise
    found = glob.glob("*.toml*", root_dir=folder / user_path(within))  # noqa: PTH207
    nearby = [(within / name).as_posix() for name in found]
    cause = _(
        "'{written}' is neither a file nor a shipped scenario. {hint}",
        written=written,
        hint=suggestion(written, [*shipped_scenarios(), *nearby]),
    )
    raise InputError(cause)


def _load(path: Path, children: tuple[Path, ...], first_year: int | None) -> Scenario:
    with located(file=str(path)):
        text = read_text(path)
        table = read_table(parse_toml(text))
        _warn_of_numbers(tomllib.loads(text, parse_float=str), str(path))
        parent = None
        if table.extends is not None:
            with located(key="extends"):
                parent_path = _find(table.extends, path.parent)
                _check_ancestry((*children, path), parent_path)
            parent = _load(parent_path, (*children, path), first_year)
        elif table.first_year is None:
            table.first_year = first_year
        read_named_files(table, parent, path.parent)
        scenario = build_scenario(table, parent, path.stem)
    if table.links and not children and (names := scenario.metapopulation.unreached()):
        cause = _("no link can bring infection to {names}.", names=some_of(names))
        warn(str(path), "links", cause)
    if parent and not table.equations:
        models = (origin_of(each, each).base.model for each in (scenario, parent))
        _warn_of_added_transitions(str(path), *models)
    return scenario


def _check_ancestry(chain: tuple[Path, ...], parent: Path) -> None:
    if any(parent.samefile(path) for path in chain):
        names = " -> ".join(path.name for path in (*chain, parent))
        raise InputError(_("these files extend each other in a cycle: {names}.", names=names))
    if len(chain) > MAX_EXTENDS:
        cause = _("the chain is past the limit of {limit} files. Merge some.", limit=MAX_EXTENDS)
        raise LimitError(cause)


def warn(*parts: str) -> None:
    """Warn, in the form of an error message: the file, the key, the cause."""
    warnings.warn(": ".join(filter(None, parts)), InputWarning, stacklevel=2)


def warn_of_thousands(text: str, key: str, *, usually_whole: bool, file: str = "") -> None:
    """In Brazil 1.475 is a whole number. In a rate, only a needless last zero suggests so."""
    for number in _LIKE_THOUSANDS.findall(text):
        if usually_whole or number.endswith("0"):
            cause = _(
                "the point in {number} is read as a decimal point. If you mean {whole}, leave it "
                "out; if not, write {number}0.",
                number=number,
                whole=number.replace(".", ""),
            )
            warn(file, option_name(key), cause)


def _warn_of_numbers(document: dict[str, Any], file: str) -> None:
    """`document` holds each decimal number as the text that was typed."""
    for place, text in _texts(document, ()):
        names = place[1:2] if place[0] in ("parameters", "initial") else ()
        keys = set(place).difference(names)
        if keys.isdisjoint(_FREE_TEXT):
            whole = not keys.isdisjoint(_USUALLY_WHOLE) and "discount_rate" not in keys
            warn_of_thousands(text, ".".join(place), usually_whole=whole, file=file)


def _texts(value: object, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _texts(item, (*place, key))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, place)


def _warn_of_added_transitions(file: str, model: Model, parent: Model) -> None:
    """A misspelt name adds a transition beside the one that it was meant to replace."""
    inherited = {transition.name for transition in parent.transitions}
    twins = {
        new.key: old.name
        for new, old in product(model.transitions, repeat=2)
        if new.name not in inherited
        and old in parent.transitions
        and (old.source, old.target, old.by) == (new.source, new.target, new.by)
        and difflib.SequenceMatcher(None, old.name.casefold(), new.name.casefold()).ratio() > 0.85
    }
    for key, old in twins.items():
        cause = _("it is added beside '{name}'. To replace that one, use its exact name.", name=old)
        warn(file, key, cause)
