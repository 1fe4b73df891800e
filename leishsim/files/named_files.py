"""Puts what a scenario file's other files hold into its tables, as if it had been written there.

The readers are imported only when needed, since some load pandas.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from leishsim.files.paths import user_path
from leishsim.files.scenario_builder import names_defined
from leishsim.files.scenario_schema import PlacesTable, ScenarioTable
from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.scenario import Scenario


def read_named_files(table: ScenarioTable, parent: Scenario | None, folder: Path) -> None:
    for name, entry in table.inputs.items():
        if entry.file is not None:
            from leishsim.files.tables import read_input

            with _file(folder, entry.file, f"inputs.{name}") as path:
                entry.time, entry.value = read_input(path, name)
    codes = {place.name: place.code for place in parent.places} if parent else {}
    if table.places is not None:
        _read_places(table.places, table, parent, folder)
        codes = {row.name: row.code for row in table.places.rows}
    for link in table.links:
        if isinstance(link.weights, str):
            from leishsim.files.place_reader import PlaceFinder, read_routes

            with _file(folder, link.weights, "weights") as path:
                link.weights = read_routes(path, PlaceFinder(codes)) if codes else []


def _read_places(
    places: PlacesTable, table: ScenarioTable, parent: Scenario | None, folder: Path
) -> None:
    if places.table is not None:
        from leishsim.files.place_reader import read_place_rows

        if places.rows:
            raise InputError(_("give `rows` or a `table`, and not both."), "places")
        with _file(folder, places.table, "places") as path:
            places.rows = read_place_rows(path, places, *names_defined(table, parent))
    else:
        for key in sorted(places.model_fields_set & {"sheet", "columns", "ignore"}):
            raise InputError(_("`{key}` goes with a `table`.", key=key), "places")
    if places.boundaries is not None and places.rows:
        from leishsim.files.boundaries import add_outlines

        with _file(folder, places.boundaries, "places.boundaries") as path:
            add_outlines(places.rows, path)


@contextmanager
def _file(folder: Path, written: str, key: str) -> Iterator[Path]:
    path = folder / user_path(written.replace("\\", "/"))  # a file made on Windows may travel
    with located(key=key, file=str(path)):
        yield path
