"""Which columns of a table hold labels, and what those say about each row."""

import re
from dataclasses import dataclass, field
from enum import Enum
from itertools import pairwise

from leishsim.files.cases import words
from leishsim.files.cases.counts import is_count_like
from leishsim.files.cases.headings import Heading, column_headings, is_undated, joined
from leishsim.files.cases.periods import (
    Period,
    is_date,
    read_dates,
    read_month_number,
    read_period,
    refuse_seasons,
)
from leishsim.files.cases.places import CODED_NAME, Place
from leishsim.files.cases.tables import Table
from leishsim.model.errors import InputError


class Role(Enum):
    PERIOD = "periods"
    PLACE = "places"
    CODE = "codes of places"
    KIND = "kinds"
    REMARK = "remarks or row numbers, which are not used"
    COUNT = "counts"


@dataclass
class _Labels:
    header: str
    role: Role
    cells: list[str]
    dates: dict[str, Period] = field(default_factory=dict)


@dataclass
class Layout:
    rows: list[Heading]
    columns: list[Heading]
    count_columns: list[int]  # of every measure
    understood: list[str]
    notes: list[str]


def read_layout(table: Table, dates: str | None = None, as_places: bool = False) -> Layout:
    notes: list[str] = []
    labelling: list[_Labels] = []
    counting: dict[int, list[str]] = {}
    for index, labels in enumerate(table.column_labels()):
        cells = [row[index] for row in table.body]
        if not labels and not any(cells):
            continue
        header = " ".join(labels)
        role = _role(labels, cells, is_first=not counting and not labelling)
        if role is Role.COUNT and not labels:
            row = next(row for row in table.body if row[index])
            raise InputError(
                f"'{row[index]}' has no header above it. Name its column, or if a comma split a "
                "number or a name, put that in quotes.",
                f"line {row.line}",
            )
        if role is Role.COUNT:
            counting[index] = labels
        else:
            labelling.append(_Labels(header or f"column {index + 1}", role, cells))
    if not counting:
        raise InputError("no column holds counts.", f"line {table.header.line}")
    for column in labelling:
        is_free = column.role is Role.KIND and not words.says(column.header, words.PART)
        if as_places and is_free and not words.are_unlike(filter(None, column.cells)):
            column.role, as_places = Role.PLACE, False
        if column.role is Role.PERIOD:
            refuse_seasons(column.cells)
            column.dates = read_dates(column.cells, dates)
    columns = column_headings(counting, dates, as_places, notes)
    understood = [f"'{column.header}' holds {column.role.value}." for column in labelling]
    used = [column for column in labelling if column.role is not Role.REMARK]
    _fill_down(used, notes)
    return Layout(_row_headings(table, used, notes), columns, list(counting), understood, notes)


def _role(labels: list[str], cells: list[str], is_first: bool) -> Role:
    header = " ".join(labels)
    values = [cell for cell in cells if words.fold(cell) and not words.is_total(cell)]

    def mostly(found: list[bool]) -> bool:
        return bool(found) and 2 * sum(found) >= len(found)

    if not is_first and any(read_period(label) or is_date(label) for label in labels):
        return Role.COUNT
    is_numeric = mostly([is_count_like(cell) for cell in values])
    is_measure = words.names_a_measure(header) or words.is_total(header)
    if (is_numeric or not values) and (is_measure or re.search("[0-9]{4}|^.?[0-9]", header)):
        return Role.COUNT
    if words.says(header, words.OTHER_PERIOD) and not words.says(header, words.YEAR):
        raise InputError(f"'{header}' is neither years nor months. Add the counts up by one first.")
    if words.says(header, words.REMARK):
        return Role.REMARK
    says_period = words.says(header, words.PERIOD)
    if mostly([bool(read_period(cell.lstrip(". "))) or is_date(cell) for cell in values]):
        return Role.PERIOD if says_period or is_first or not is_numeric else Role.COUNT
    if says_period and any(re.search("[0-9]", cell) for cell in values):
        return Role.KIND if words.says(header, words.PART) else Role.PERIOD
    is_coded = mostly([bool(CODED_NAME.fullmatch(cell)) for cell in values])
    if not is_numeric:
        if values and (is_coded or words.says(header, words.PLACE)):
            return Role.PLACE
        return Role.KIND if values else Role.COUNT if labels else Role.REMARK
    if is_coded and (is_first or words.says(header, words.CODE, words.PLACE)):
        return Role.CODE
    is_serial = any(values == [str(n + start) for n in range(len(values))] for start in (0, 1))
    if words.says(header, words.PLACE) and (is_first or words.says(header, words.CODE)):
        return Role.PLACE
    if words.says(header, words.CODE) or (is_first and is_serial):
        return Role.REMARK
    return Role.KIND if words.PART.fullmatch(words.fold(header)) else Role.COUNT


def _fill_down(columns: list[_Labels], notes: list[str]) -> None:
    """A label written once for a group of rows, as merged cells leave it."""
    for position, column in enumerate(columns):
        cells = column.cells
        inner = [
            c for c in columns[position + 1 :] if {c.role, column.role} != {Role.CODE, Role.PLACE}
        ]
        if not inner or any(above and above == below for above, below in pairwise(cells)):
            continue
        filled = False
        for at in range(1, len(cells)):
            below = [other.cells[at] for other in inner]
            is_grand_total = at + 1 == len(cells) and any(map(words.is_total, below))
            continues = any(below) and not is_grand_total and not words.is_total(cells[at - 1])
            if continues and cells[at - 1] and not cells[at]:
                cells[at], filled = cells[at - 1], True
        if filled:
            notes.append(f"A blank under '{column.header}' is read as the label above it.")


def _row_headings(table: Table, columns: list[_Labels], notes: list[str]) -> list[Heading]:
    # The column with the most names is the place itself, and the others are areas around it.
    naming = [column for column in reversed(columns) if column.role is Role.PLACE]
    naming.sort(key=lambda column: -len(set(column.cells)))
    coding = [column for column in columns if column.role is Role.CODE]
    coding.sort(key=lambda column: -len(set(column.cells)))
    headings: list[Heading] = []
    parents: list[tuple[int, Heading]] = []
    for at, row in enumerate(table.body):
        written = [column.cells[at] for column in columns if column.cells[at]]
        labels = {id(column): column.cells[at].lstrip(". ") for column in columns}
        heading = Heading(at, f"line {row.line}", " ".join(filter(None, labels.values())))
        heading.is_total = any(map(words.is_total, written))
        depth = max((_dots(label) for label in written), default=0)
        parents = [(level, parent) for level, parent in parents if level < depth]
        if _is_derived(columns, labels):
            notes.append(f"Left out {heading}: it is not a count of cases.")
            continue
        for column in columns:
            label = labels[id(column)]
            if column.role is Role.PERIOD:
                _date_heading(heading, column, label)
            elif column.role is Role.KIND and (label or not heading.is_total):
                heading.kinds[column.header] = label or "(blank)"
        names = [labels[id(column)] for column in naming] or [""]
        code = labels[id(coding[0])] if coding else ""
        is_one_place = not any(map(words.is_total, (names[0], code))) and (names[0] or code)
        if (naming or coding) and (is_one_place or not heading.is_total):
            areas = [f"{p.place.code} {p.place.name}".strip() for _, p in parents if p.place]
            name = names[0] or ("" if code else "(blank)")
            if any(host.match(words.fold(name)) for host in (words.HUMANS, words.DOGS)):
                raise InputError(
                    f"'{name}' is among the places. Give each measure a column or a table.",
                    heading.where,
                )
            heading.place = Place.of(name, code, [*filter(None, names[1:]), *areas])
        for _, parent in parents:
            if not parent.is_total or parent.children:
                parent.children.append(heading)
                parent.is_total = True
                heading.period = joined(parent.period, heading.period, str(heading))
        parents.append((depth, heading))
        headings.append(heading)
    _carry_years(headings)
    return headings


def _dots(label: str) -> int:
    return len(label) - len(label.lstrip(". "))


def _is_derived(columns: list[_Labels], labels: dict[int, str]) -> bool:
    """A row such as "Incidência" or "Óbitos" under rows of places or periods."""
    for column in columns:
        first_word = words.fold(labels[id(column)]).removeprefix("total ").removeprefix("de ")
        meanings = (words.RATE, words.POPULATION, words.DEATHS)
        if column.role is not Role.KIND and any(m.match(first_word) for m in meanings):
            return True
    return False


def _date_heading(heading: Heading, column: _Labels, label: str) -> None:
    period = column.dates.get(label) or read_period(label)
    if period is None and words.says(column.header, words.MONTH) | (
        "anomes" in column.header.lower()
    ):
        period = read_month_number(label)
    if period is not None:
        heading.period = joined(heading.period, period, str(heading))
    elif is_undated(label):
        heading.is_undated = True
    elif label and not heading.is_total:
        raise InputError(
            f"expected a year or a month, such as 2015 or 2015-03, not '{label}'.", heading.where
        )


def _carry_years(headings: list[Heading]) -> None:
    """A year on a row of its own, above its months."""
    if not headings or not headings[0].period.year or headings[0].period.month:
        return
    parent = headings[0]
    for heading in headings:
        if heading.period.year and not heading.period.month:
            parent = heading
        elif heading.period.month and not heading.period.year:
            heading.period = Period(parent.period.year, heading.period.month)
            parent.children.append(heading)
            parent.is_total = True
