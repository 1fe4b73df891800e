"""Reads the tables that `[places]` and `[[links]]` name, from text files or workbooks."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from leishsim.files.cases import words
from leishsim.files.cases.places import CODED_NAME
from leishsim.files.cases.words import fold, says
from leishsim.files.plain_table import PlainTable
from leishsim.files.scenario_schema import PlaceRow, PlacesTable, RouteTable
from leishsim.messages import _, sentences, some_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, InputWarning, located, require_known, suggestion
from leishsim.model.formula import Formula

_NUMBERS = {
    "lat": ("lat", "latitude", "latitud"),
    "lon": ("lon", "long", "lng", "longitude", "longitud"),
    "scale": ("scale", "escala"),
}
_ENDS = (
    re.compile(r"\b(from|origin|origem|origen|de|desde|source)$|^(origin|origem|origen|from)\b"),
    re.compile(r"\b(to|destination|destino|para|hacia|target)$|^(destination|destino|to)\b"),
)


def read_place_rows(
    path: Path, options: PlacesTable, names: Collection[str], counts: Collection[str]
) -> list[PlaceRow]:
    """`names` are all that a column may stand for, of which `counts` are the compartments."""
    table = PlainTable.read(path, options.sheet)
    columns, formulas = _meanings(table, options, names)
    labels = [columns.pop(key, None) for key in ("name", "code")]
    if labels == [None, None]:
        raise InputError(_("no column holds the places' names. Head one with `name`."))
    by_heading = {heading: at for at, heading in table.headings.items()}
    found = []
    for row in table.rows:
        name, code = ("" if at is None else row[at] for at in labels)
        if any(words.is_total(label) and len(fold(label).split()) <= 2 for label in (name, code)):
            continue
        if coded := CODED_NAME.fullmatch(name):
            name, code = coded[2] or coded[1], code or coded[1]
        code = re.sub(r"[.,]0+$", "", code)
        if not (name or code):
            raise InputError(_("every place needs a `name`."), row.where)
        values = {
            key: table.number(row, at, usually_whole=key in counts) for key, at in columns.items()
        }
        for key, formula in formulas.items():
            cells = {n: table.number(row, by_heading[n], usually_whole=True) for n in formula.names}
            for blank in (heading for heading, cell in cells.items() if cell is None):
                cause = _("it is blank, and `{key}` is computed from it.", key=key)
                raise InputError(cause, _("line {line}, {name}", line=row.line, name=blank))
            values[key] = FLOATS.evaluate(formula.tree, {n: x or 0.0 for n, x in cells.items()})
        given: dict[str, Any] = {key: x for key, x in values.items() if x is not None}
        if len(row.filled) == 1 < len(table.headings):
            cause = _("'{name}' is read as a place, though its row holds nothing else.", name=name)
            warnings.warn(f"{path}: {row.where}: {cause}", InputWarning, stacklevel=2)
        found.append(PlaceRow(name=name or code, code=code, **given))
    return found


def _meanings(
    table: PlainTable, options: PlacesTable, names: Collection[str]
) -> tuple[dict[str, int], dict[str, Formula]]:
    """The column of each key of a place, or else its formula of the headings."""
    by_heading = {heading: at for at, heading in table.headings.items()}
    columns, formulas, taken = dict[str, int](), dict[str, Formula](), set[str]()
    for key, written in options.columns.items():
        with located(key=f"columns.{key}"):
            if written in by_heading:
                columns[key] = by_heading[written]
                taken.add(written)
                continue
            if key in ("name", "code") or not re.search("[-+*/^(]", written):
                require_known(written, by_heading, _("column"))
            formulas[key] = Formula.parse(written)
            for heading in sorted(formulas[key].names):
                require_known(heading, by_heading, _("column"))
                taken.add(heading)
    rest = [
        (at, heading)
        for at, heading in table.headings.items()
        if heading not in taken and not any(fnmatchcase(heading, x) for x in options.ignore)
    ]
    for at, heading in sorted(rest, key=lambda pair: pair[1] not in ("name", "code")):
        found = _key_of(heading, names, is_text=table.is_text(at))
        if found in options.columns:
            continue
        if found is not None and found not in columns:
            columns[found] = at
        elif found == "name":  # of a town and its state, the one that tells the rows apart
            columns[found] = max(columns[found], at, key=table.distinct_values)
        elif not table.is_text(at):
            cause = _(
                "column '{name}' is no parameter, compartment or key of a place.", name=heading
            )
            advice = _('To leave it out, write `ignore = ["{name}"]` under [places].', name=heading)
            raise InputError(sentences(cause, suggestion(heading, [*names, *_NUMBERS]), advice))
    if "name" not in columns and 0 not in columns.values() and table.is_text(0):
        columns["name"] = 0
    return columns, formulas


def _key_of(heading: str, names: Collection[str], *, is_text: bool) -> str | None:
    if heading in (*names, "name", "code"):
        return heading
    alike = [name for name in names if name.casefold() == heading.casefold()]
    if len(alike) == 1:
        return alike[0]
    for key, spellings in _NUMBERS.items():
        if fold(heading) in spellings:
            return key
    if says(heading, words.CODE):
        return "code"
    if says(heading, words.NAME, words.PLACE) and (is_text or words.names_an_axis(heading)):
        return "name"
    return None


class PlaceFinder:
    """Knows a place by its name or code, however another file spells it."""

    def __init__(self, places: Mapping[str, str]) -> None:
        """`places` gives the code of each name."""
        self._exact = {code: name for name, code in places.items() if code} | {n: n for n in places}
        self._loose: dict[str, set[str]] = {}
        for name, code in places.items():
            for label in filter(None, (name, code)):
                self._loose.setdefault(self._key(label), set()).add(name)

    @staticmethod
    def _key(label: str) -> str:
        coded = CODED_NAME.fullmatch(label)  # the seventh digit is only a check on the other six
        return coded[1][:6] if coded else fold(re.sub(r"^([0-9]+)[.,]0+$", r"\1", label))

    def find(self, label: str) -> str | None:
        if label in self._exact:
            return self._exact[label]
        found = self._loose.get(self._key(label), set())
        if not found and (coded := CODED_NAME.fullmatch(label)) and coded[2]:
            return self.find(coded[2])
        return next(iter(found)) if len(found) == 1 else None

    def name(self, label: str, key: str) -> str:
        if (found := self.find(label)) is None:
            require_known(label, self._exact, _("place"), key)
        return str(found)


def read_routes(path: Path, places: PlaceFinder) -> list[RouteTable]:
    """From columns `from`, `to` and `weight`, or from a matrix with a row for each origin."""
    table = PlainTable.read(path)
    origin, destination = (
        next((at for at, text in table.headings.items() if end.search(fold(text))), None)
        for end in _ENDS
    )
    if origin is None or destination is None or origin == destination:
        entries = _matrix_entries(table, places)
    else:
        entries = _listed_entries(table, places, origin, destination)
    if own := [first for first, second, weight in entries if first == second and weight]:
        cause = _(
            "the weight from a place to itself is left out, for {names}. Weights only divide "
            "those who leave.",
            names=some_of(own),
        )
        warnings.warn(f"{path}: {cause}", InputWarning, stacklevel=2)
    return [
        RouteTable.model_construct(origin=first, destination=second, weight=weight)
        for first, second, weight in entries
        if first != second
    ]


Entries = Sequence[tuple[str, str, float]]


def _listed_entries(
    table: PlainTable, places: PlaceFinder, origin: int, destination: int
) -> Entries:
    others = [at for at in table.headings if at not in (origin, destination)]
    columns = [at for at in others if fold(table.headings[at]) in ("weight", "peso")]
    columns = columns or [at for at in others if not table.is_text(at)]
    if len(columns) != 1 and others:
        raise InputError(_("head the column of weights with `weight`."))
    entries = []
    for row in table.rows:
        if words.is_total(row[origin]) and not places.find(row[origin]):
            continue
        weight = table.number(row, columns[0]) if columns else 1.0
        if weight is None:
            raise InputError(_("the weight is blank. Write 0 for none."), row.where)
        first, second = (places.name(row[at], row.where) for at in (origin, destination))
        entries.append((first, second, weight))
    return entries


def _matrix_entries(table: PlainTable, places: PlaceFinder) -> Entries:
    def is_place(label: str) -> bool:
        return bool(places.find(label)) or not words.is_total(label)

    headings = {at: heading for at, heading in table.headings.items() if at and is_place(heading)}
    if not any(map(places.find, headings.values())):
        cause = _(
            "it needs the columns `from`, `to` and `weight`, or a row for each origin and a "
            "column for each destination."
        )
        raise InputError(cause)
    destinations = {at: places.name(heading, _("header")) for at, heading in headings.items()}
    return [
        (places.name(row[0], row.where), name, weight)
        for row in table.rows
        if is_place(row[0])
        for at, name in destinations.items()
        if row[at] not in words.DASHES and (weight := table.number(row, at))
    ]
