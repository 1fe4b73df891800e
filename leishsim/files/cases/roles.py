"""What each column of a table holds: as the user named it, or else as its header suggests."""

import re
from dataclasses import dataclass, field
from enum import Enum

from leishsim.files.cases import words
from leishsim.files.cases.headings import ACROSS
from leishsim.files.cases.options import Options, find_column, find_columns
from leishsim.files.cases.periods import Period, is_date, is_time, read_period, with_dashes
from leishsim.files.cases.places import CODED_NAME
from leishsim.files.cases.tables import Table
from leishsim.files.cases.words import fold, is_count_like
from leishsim.messages import N_, _, any_of
from leishsim.model.errors import InputError

ROWS, SHEETS = "rows", "sheets"  # with ACROSS, what `add_up` takes besides headers
_OTHER_STATES = re.compile(
    "ac|al|am|ap|ba|ce|co|df|es|go|ma|mg|ms|mt|ne|p[abeir]|r[jnors]|s[cp]|to"
)
_BESIDE_ABBREVIATION = re.compile(
    r"\b(n[ou]?|num|d[aeo]s?|of|ano|year|epi\w*|not\w*|sint\w*|pri\w*|inicio|onset|diag\w*|rep\w*)\b"
)
_RELATION = re.compile(r"\b(res|not|inf|ocor|atend)")  # residence, notification, infection


class Role(Enum):
    """Each value is the sentence that tells the user of it."""

    PERIOD = N_("'{header}' holds periods.")
    PLACE = N_("'{header}' holds places.")
    CODE = N_("'{header}' holds codes of places.")
    KIND = N_("'{header}' holds kinds.")
    REMARK = N_("'{header}' holds remarks or other details, which are not used.")
    COUNT = N_("'{header}' holds counts.")


@dataclass(eq=False)
class Column:
    index: int
    labels: list[str]
    cells: list[str]
    role: Role = Role.COUNT
    unit: str | None = None  # what a bare number stands for, among periods
    periods: dict[str, Period] = field(default_factory=dict)
    wanted: list[str] | None = None  # the values that `where` keeps
    is_named: bool = False
    is_added_up: bool = False

    @property
    def header(self) -> str:
        return " ".join(self.labels) or f"column {self.index + 1}"

    @property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if fold(cell) and not words.is_total(cell)]

    @property
    def is_numeric(self) -> bool:
        return _mostly([is_count_like(cell) for cell in self.values])

    @property
    def is_coded(self) -> bool:
        return _mostly([bool(CODED_NAME.fullmatch(cell)) for cell in self.values])


def read_columns(table: Table, options: Options) -> tuple[list[Column], Column | None]:
    """The columns that hold anything, and the one of them that `options.column` names."""
    every = [
        Column(index, labels, [row[index] for row in table.body])
        for index, labels in enumerate(table.column_labels())
    ]
    columns = [column for column in every if column.labels or any(column.cells)]
    for column in columns:
        column.unit = _unit(column, columns) or options.period_unit
        column.role = _guess(column, is_first=column is columns[0])
    for at, column in enumerate(columns):  # after the counts, SE is their standard error
        follows_counts = (c.role is Role.COUNT and not c.is_coded for c in columns[:at])
        if fold(column.header) == "se" and any(follows_counts):
            column.role = Role.COUNT
    _find_identifiers(columns)
    counted = _named_count(every, options.column)
    _overrule(every, options)
    if counted:
        counted.role = Role.COUNT
    for column in columns:
        if column.role is Role.KIND and (parts := _parts_of_year(column)):
            _add_up_by_year(column, parts)
    if not options.place_column:
        _find_places(columns, options)
    return columns, counted


def _parts_of_year(column: Column) -> int:
    """4 for a column of quarters, and 0 for one of no such kind."""
    found = [n for kind, n in words.PARTS_OF_YEAR.items() if words.says(column.header, kind)]
    return found[0] if found and not words.says(column.header, words.YEAR) else 0


def _add_up_by_year(column: Column, parts: int) -> None:
    if len(set(map(fold, column.values))) != parts or column.wanted:
        cause = _(
            "'{header}' can only be added up to whole years. That needs the years in a column of "
            "their own, and all {parts} parts of a year in this one.",
            header=column.header,
            parts=parts,
        )
        raise InputError(cause)
    column.is_added_up = True


def _mostly(found: list[bool]) -> bool:
    return bool(found) and 2 * sum(found) >= len(found)


def _unit(column: Column, columns: list[Column]) -> str | None:
    header = fold(column.header)
    if words.says(header, words.WEEK):
        return "week"
    if words.says(header, words.MONTH):
        return "month"
    # An abbreviation must be borne out by the cells. Beside other states, SE is Sergipe.
    is_state = header == "se" and any(_OTHER_STATES.fullmatch(fold(c.header)) for c in columns)
    is_semester = header == "sem" and set(column.values) <= {"1", "2"}
    rest = _BESIDE_ABBREVIATION.sub("", header).strip()
    for unit, short in (("week", words.SHORT_WEEK), ("month", words.SHORT_MONTH)):
        is_other = is_state or is_semester or header.startswith("sem sint")
        if short.fullmatch(rest) and not is_other:
            return unit if _mostly([bool(read_period(x, unit)) for x in column.values]) else None
    return None


def _guess(column: Column, is_first: bool) -> Role:
    header, values, is_numeric = " ".join(column.labels), column.values, column.is_numeric
    if not is_first and any(is_time(label) for label in column.labels):
        return Role.COUNT
    is_measure = words.names_a_measure(header) or words.is_total(header)
    if (is_numeric or not values) and (is_measure or re.search("[0-9]{4}|^.?[0-9]", header)):
        return Role.COUNT
    if _parts_of_year(column):
        return Role.KIND
    if words.says(header, words.REMARK):
        return Role.REMARK
    says_period = words.says(header, words.PERIOD) or bool(_unit(column, []) and column.unit)
    if not says_period and words.says(header, words.PLACE) and not is_numeric:
        values = [x for x in values if not (period := read_period(x)) or not period.week]
        if column.values and not values:  # sectors called SE 1 and SE 2
            return Role.PLACE
    if _mostly([bool(read_period(cell.lstrip(". "))) or is_date(cell) for cell in values]):
        return Role.PERIOD if says_period or is_first or not is_numeric else Role.COUNT
    if says_period and any(re.search("[0-9]", cell) for cell in values):
        return Role.KIND if words.says(header, words.PART) else Role.PERIOD
    if not is_numeric:
        if values and (column.is_coded or words.says(header, words.PLACE)):
            return Role.PLACE
        return Role.KIND if values else Role.COUNT if column.labels else Role.REMARK
    if column.is_coded and (is_first or words.says(header, words.CODE, words.PLACE)):
        return Role.CODE
    is_serial = any(values == [str(n + start) for n in range(len(values))] for start in (0, 1))
    if words.says(header, words.PLACE) and (is_first or words.says(header, words.CODE)):
        return Role.PLACE
    if words.says(header, words.CODE) or (is_first and is_serial):
        return Role.REMARK
    return Role.KIND if words.PART.fullmatch(fold(header)) else Role.COUNT


def _find_identifiers(columns: list[Column]) -> None:
    """Long numbers: a key such as "code_year", or codes that repeat beside the periods."""
    timed = [column for column in columns if column.role is Role.PERIOD]
    for column in timed:
        is_key = all(re.fullmatch("[0-9]{7,}", with_dashes(cell)) for cell in column.values)
        if is_key and len(timed) > 1:
            column.role = Role.REMARK
    if timed and not any(column.role in (Role.PLACE, Role.CODE) for column in columns):
        for column in columns[: columns.index(timed[-1])]:
            values = column.values
            is_code = all(re.fullmatch("[0-9]{4,}", x) and not read_period(x) for x in values)
            repeats = 1 < len(set(values)) <= len(values) / 2 and len(set(map(len, values))) == 1
            is_free = column.role in (Role.COUNT, Role.REMARK)
            if is_free and is_code and repeats and not words.names_a_measure(column.header):
                column.role = Role.CODE
                return


def _named_count(every: list[Column], name: str | None) -> Column | None:
    """None if `name` is no column's, and so may be that of a measure in several, or in rows."""
    if name is None:
        return None
    headers = [" ".join(column.labels) for column in every]
    is_label = any(c.role is Role.KIND and name in c.cells for c in every)
    is_number = name.isdecimal() and 1 <= int(name) <= len(every) and not is_label
    if not is_number and fold(name) not in map(fold, headers):
        return None
    column = every[find_column(name, headers, "--column")]
    return column if column.is_numeric or column.role is Role.COUNT else None


def _overrule(every: list[Column], options: Options) -> None:
    headers = [" ".join(column.labels) for column in every]
    periods = find_columns(options.period_column, headers, "--period-column")
    places = find_columns(options.place_column, headers, "--place-column")
    for column in every:
        if column.index in periods:
            column.role, column.is_named = Role.PERIOD, True
        elif column.index in places:
            is_code = column.is_numeric and (column.is_coded or len(places) > 1)
            column.role, column.is_named = Role.CODE if is_code else Role.PLACE, True
        elif (options.period_column and column.role is Role.PERIOD) or (
            options.place_column and column.role in (Role.PLACE, Role.CODE)
        ):
            column.role = Role.KIND
    added = [name for name in options.add_up if name not in (ROWS, ACROSS, SHEETS)]
    for index in find_columns(added, headers, "--add-up"):
        every[index].role, every[index].is_added_up = Role.KIND, True
    for name, values in options.where.items():
        column = every[find_column(name, headers, "--where")]
        if column.role is Role.PERIOD:
            cause = _(
                "'{header}' holds the periods. Leave it out. To fit only some periods, give them "
                "with `--covers`, as in `--covers 2015:2019`.",
                header=column.header,
            )
            raise InputError(cause, "--where")
        column.wanted = values
        if column.role not in (Role.PLACE, Role.CODE):
            column.role, column.is_added_up = Role.KIND, True


def _find_places(columns: list[Column], options: Options) -> None:
    """A column that holds the place which the user asks for is one of places."""
    located = [column for column in columns if column.role in (Role.PLACE, Role.CODE)]
    relations = {m[1]: c.header for c in located if (m := _RELATION.search(fold(c.header)))}
    labels = [[x[:6] for x in c.values] for c in located if c.header in relations.values()]
    are_alike = len(labels) > 1 and labels[0] != labels[1] and set(labels[0]) & set(labels[1])
    if are_alike and (options.place or all(column.role is Role.CODE for column in located)):
        choices = any_of(_('`--place-column "{name}"`', name=x) for x in relations.values())
        cause = _("several columns could be the place. Add {choices}.", choices=choices)
        raise InputError(cause)
    held = {fold(cell) for column in located for cell in column.cells}
    wanted = {fold(text) for text in options.place if not text.isdigit()} - held
    has_names = any(column.role is Role.PLACE and not column.is_numeric for column in located)
    for column in columns:
        is_name = located and not has_names and words.NAME.fullmatch(fold(column.header))
        is_free = column.role is Role.KIND and not column.is_added_up
        if wanted and is_free and (is_name or wanted & set(map(fold, column.cells))):
            column.role = Role.PLACE
