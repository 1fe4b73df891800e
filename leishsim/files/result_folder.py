"""Result folders: a manifest, tables and a report."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leishsim.files.paths import check_writable, remove_drafts, user_path, write_together
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.files.scenario_schema import require_format
from leishsim.files.scenario_writer import scenario_document
from leishsim.files.text import read_text, to_json
from leishsim.messages import _
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.scenario import Scenario
from leishsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from leishsim.files.tables import Table

FORMAT = 1
MANIFEST, REPORT = "manifest.json", "report.html"
_USUAL_FILES = (MANIFEST, REPORT, "summary.csv", "final.csv", "trajectories.parquet")
_LIBRARIES = ("mesa", "numpy", "scipy", "numba", "sympy")


@dataclass(frozen=True)
class SavedResult:
    """A result folder, as `open_result` gives it.

    Attributes:
        folder: Where it is.
        manifest: Its manifest. `manifest["result"]` is what the command printed as JSON.
        scenario: The scenario that was run.

    Examples:
        >>> import leishsim as ls
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     written = ls.save(ls.analyze(ls.load("dye")), folder)
        ...     print(ls.open_result(folder).manifest["kind"])
        analyze
    """

    folder: Path
    manifest: dict[str, Any]
    scenario: Scenario

    @property
    def tables(self) -> list[str]:
        """The names that `table` accepts."""
        return list(self._table_files)

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the folder's tables. `open_result` has an example.

        Args:
            name: One of `tables`, such as "summary", "final" or "trajectories".

        Returns:
            The table, with the values and column types that were saved.

        Raises:
            InputError: If there is no such table, or its file cannot be read.
        """
        from leishsim.files.tables import read_table

        require_known(name, self.tables, _("table"))
        path = self.folder / self._table_files[name]
        try:
            return read_table(path, self.manifest.get("column_types", {}).get(path.name))
        except (OSError, ValueError) as error:
            raise InputError(_("cannot read it: {error}.", error=error), file=str(path)) from None

    @property
    def _table_files(self) -> dict[str, str]:
        files = _listed_files(self.manifest)
        return {Path(name).stem: name for name in files if name.endswith((".csv", ".parquet"))}


def open_result(folder: str | os.PathLike[str]) -> SavedResult:
    """Open a folder that `save` or a command wrote, with this release or any earlier one.

    Args:
        folder: The folder that holds `manifest.json`.

    Returns:
        Its scenario, manifest and tables.

    Raises:
        InputError: If the manifest is missing, damaged, or in a later format.

    Examples:
        >>> import leishsim as ls
        >>> import tempfile
        >>> runs = ls.simulate(ls.load("dye"), engine="ode")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     written = ls.save(runs, folder)
        ...     saved = ls.open_result(folder)
        ...     print(saved.scenario.name, "time" in saved.table("summary"))
        dye True
    """
    path = user_path(folder) / MANIFEST
    with located(file=str(path)):
        manifest = _read_manifest(path)
        require_format(manifest["format"], FORMAT)
        return SavedResult(path.parent, manifest, scenario_from_document(manifest["scenario"]))


def check_destination(folder: Path, *, overwrite: bool, files: tuple[str, ...] = ()) -> None:
    """Refuse a folder that cannot take a result. Call it before the work, so none is wasted."""
    try:
        check_writable(folder / MANIFEST)
    except InputError as error:
        raise InputError(_("{error} Choose another `--out`.", error=error)) from None
    taken = [name for name in (*_USUAL_FILES, *files) if os.path.lexists(folder / name)]
    earlier = _earlier_result(folder)
    if foreign := [name for name in taken if name not in earlier]:
        cause = _(
            "'{folder}' holds a {name} that is no part of a leishsim result. Move it, or choose "
            "another `--out`.",
            folder=folder,
            name=foreign[0],
        )
        raise InputError(cause)
    if taken and not overwrite:
        cause = _(
            "'{folder}' already holds {name}. Choose another `--out`, or add `--overwrite`.",
            folder=folder,
            name=taken[0],
        )
        raise InputError(cause)


def write_result(
    folder: Path,
    *,
    scenario: Scenario,
    details: Mapping[str, Any],
    tables: Mapping[str, Table],
    texts: Mapping[str, str],
    overwrite: bool,
) -> None:
    """Draft every file, then put them all in place with the manifest last."""
    from leishsim.files.tables import write_table

    files = (*tables, *texts)
    check_destination(folder, overwrite=overwrite, files=files)
    column_types: dict[str, dict[str, str]] = {}
    manifest = {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "files": files,
        "column_types": column_types,
        "scenario": scenario_document(scenario),
        **details,
    }

    def draft_table(name: str, path: Path) -> None:
        column_types[name] = write_table(tables[name], path, Path(name).suffix)

    folder.mkdir(parents=True, exist_ok=True)
    writers: dict[str, Callable[[Path], object]] = {n: partial(draft_table, n) for n in tables}
    for name, text in texts.items():
        writers[name] = partial(Path.write_text, data=text, encoding="utf-8")
    indent = None if scenario.places else 1  # a line for each number would take gigabytes to make
    writers[MANIFEST] = lambda path: path.write_text(to_json(manifest, indent=indent), "utf-8")
    write_together(folder, writers, outdated=_earlier_result(folder))


def clear_broken_write(folder: Path) -> None:
    """Take away what a process left when it was killed while writing a result."""
    if not (folder / MANIFEST).exists():
        for draft in folder.glob(f".{MANIFEST}.*"):
            with suppress(InputError):  # a draft cut short means that nothing was put in place
                for name in _listed_files(_read_manifest(draft)):
                    (folder / name).unlink(missing_ok=True)
    remove_drafts(folder)


def _earlier_result(folder: Path) -> list[str]:
    """Only what its manifest lists, so that a user's own files stay and no stale table does."""
    try:
        listed = _listed_files(_read_manifest(folder / MANIFEST))
    except InputError:
        return []
    return [name for name in dict.fromkeys([MANIFEST, *listed]) if (folder / name).is_file()]


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(_("it is not valid JSON: {error}.", error=error)) from None
    expected = {"format": object, "scenario": dict, "files": list}
    is_whole = isinstance(manifest, dict) and manifest.keys() >= expected.keys()
    if not is_whole or not all(isinstance(manifest[key], kind) for key, kind in expected.items()):
        raise InputError(_("it is not the manifest of a leishsim result."))
    return manifest


def _listed_files(manifest: Mapping[str, Any]) -> list[str]:
    names = [name for name in manifest["files"] if isinstance(name, str)]
    return [name for name in names if Path(name).name == name and Path(name).suffix]


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"leishsim": __version__, "python": platform.python_version(), **libraries}
