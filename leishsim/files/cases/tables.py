"""Where on a sheet the tables are: titles, header, body and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from leishsim.files.cases import words
from leishsim.files.cases.periods import YEAR_AND_NUMBER, is_time, read_period, unit_of_numbering
from leishsim.files.cases.sheets import Row, Sheet
from leishsim.files.cases.words import is_count_like
from leishsim.files.text import is_number
from leishsim.messages import _


@dataclass
class Table:
    sheet: Sheet
    titles: list[Row]
    header: Row
    body: list[Row] = field(default_factory=list)
    footnotes: list[Row] = field(default_factory=list)

    @property
    def name(self) -> str:
        title = (self.titles[-1] if self.titles else self.header).text
        return _("'{title}' at line {line}", title=title, line=self.header.line)

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in (self.header, *self.body))

    def column_labels(self) -> list[list[str]]:
        """The labels of each column, with those of a row that spans groups of columns above."""
        labels = [[self.header[column]] for column in range(self.width)]
        for upper in self.titles[:-3:-1]:
            if not self._needs(upper, labels):
                break
            spanning = ""
            for column, own in enumerate(labels):
                spanning = upper[column] or (spanning if any(own) else "")
                own.insert(0, spanning)
        return [list(dict.fromkeys(filter(None, own))) for own in labels]

    def _needs(self, upper: Row, labels: list[list[str]]) -> bool:
        if not any(upper.cells[1:]):
            return False
        named = [tuple(own) for own in labels if any(own)]
        periods = [period for own in named if (period := read_period(own[-1]))]
        lacks_years = bool(periods) and not any(period.year for period in periods)
        return (
            len(set(named)) < len(named)
            or (lacks_years and sum(bool(read_period(cell)) for cell in upper.filled) > 1)
            or any(upper[column] and not any(own) for column, own in enumerate(labels))
        )


def find_tables(sheet: Sheet, headers: Sequence[str] = ()) -> list[Table]:
    """`headers` are those that the user named. If no table has them, their row starts one."""
    tables = [table for rows in _side_by_side(sheet.rows) for table in _stacked(sheet, rows)]
    tables = [table for table in tables if not _is_preamble(table)] or tables
    named = set(map(words.fold, headers))
    if any(named <= {words.fold(" ".join(own)) for own in t.column_labels()} for t in tables):
        return tables
    for at, row in enumerate(sheet.rows):
        if named and named <= set(map(words.fold, row.cells)):
            table = Table(sheet, sheet.rows[:at], row)
            for below in sheet.rows[at + 1 :]:
                is_note = not _has_counts(below) and _is_remark(below)
                (table.footnotes if is_note else table.body).append(below)
            return [table] if table.body else tables
    return tables


def _is_preamble(table: Table) -> bool:
    """Lines such as "Unit:,CCZ" and "Page:,1"."""
    return all(row.filled[0].endswith(":") for row in (table.header, *table.body))


def _side_by_side(rows: list[Row]) -> list[list[Row]]:
    """Cut at each empty column that is followed by labels of its own."""
    width = max((len(row.cells) for row in rows), default=0)
    cuts, has_counts, after_gap = [0], False, False
    for column in range(width):
        cells = [row[column] for row in rows if row[column]]
        if has_counts and after_gap and any(map(words.names_an_axis, cells)):
            cuts.append(column)
            has_counts = False
        elif not any(map(words.names_an_axis, cells)):
            has_counts = has_counts or any(map(is_count_like, cells))
        after_gap = not cells
    parts = (
        [replace(row, cells=row.cells[a:b]) for row in rows] for a, b in pairwise([*cuts, width])
    )
    return [[row for row in part if row.filled] for part in parts]


def _stacked(sheet: Sheet, rows: list[Row]) -> list[Table]:
    tables: list[Table] = []
    waiting: list[Row] = []  # rows with no counts, which are explained by what follows them
    for row in rows:
        table = tables[-1] if tables else None
        if not _has_counts(row) or _is_header_of_periods(row, table, waiting):
            waiting.append(row)
            continue
        at = _header_position(waiting, table)
        if at is not None and not (table and _repeats_header(waiting[: at + 1], table)):
            titles = _close(table, waiting[:at], is_last=False) if table else waiting[:at]
            table = Table(sheet, titles, waiting[at])
            tables.append(table)
        if table is None:
            waiting.append(row)
            continue
        in_notes = False
        for blank in waiting[0 if at is None else at + 1 :]:
            in_notes = in_notes or (words.is_footnote(blank.filled[0]) and _is_totalled(table))
            (table.footnotes if in_notes or _is_remark(blank) else table.body).append(blank)
        table.body.append(row)
        waiting = []
    if tables:
        tables[-1].footnotes += _close(tables[-1], waiting, is_last=True)
    return tables


def _has_counts(row: Row) -> bool:
    first, *rest = row.filled
    # A starred place, or one called Fonte, is no footnote.
    is_short = ":" not in first and len(first.split()) < 6
    could_be_name = is_short and (first[0] == "*" or all(map(is_count_like, rest)))
    if not rest or (words.is_footnote(first) and not could_be_name):
        return False
    return any(map(is_count_like, rest)) or (is_number(first) and not read_period(first))


def _header_position(rows: list[Row], table: Table | None) -> int | None:
    """The last row that could be a header, unless it is a blank or mistyped row under one."""
    found = [at for at, row in enumerate(rows) if _is_header(row, table)]
    for at in reversed(found):
        if _is_plainly_header(rows[at]):
            below = [rows[later] for later in found if later > at]
            if all(_could_be_under(row, rows[at]) for row in below):
                return at
            break
    return found[-1] if found else None


def _is_plainly_header(row: Row) -> bool:
    cells = row.filled
    is_named = any(words.names_an_axis(cell) or words.says(cell, words.CODE) for cell in cells)
    return is_named and len(cells) > 1 and not cells[0].endswith(":")


def _could_be_under(row: Row, header: Row) -> bool:
    fits = all(header[at] for at, cell in enumerate(row.cells) if cell)
    return (
        fits and bool(row[0] or not header[0]) and not any(map(words.names_a_measure, row.filled))
    )


def _is_header_of_periods(row: Row, table: Table | None, waiting: list[Row]) -> bool:
    """Years in a header must be told from counts of about two thousand."""
    numbers = [cell for cell in row.filled if is_count_like(cell) and words.fold(cell)]
    is_coded = len(numbers) > 1 and all(map(YEAR_AND_NUMBER.fullmatch, numbers))
    if is_coded or unit_of_numbering(numbers):
        return table is None and not any(_is_header(above, None) for above in waiting[-1:])
    periods = [read_period(cell) for cell in numbers]
    years = sorted({period.year for period in periods if period})
    if not (periods and all(periods)):
        return False
    is_run = len(years) > 1 and years[-1] - years[0] == len(years) - 1
    first = row.filled[0]
    if table is not None:
        is_apart = bool(waiting) or row.line > table.body[-1].line + 1
        is_known = words.names_an_axis(first) or row.filled == table.header.filled
        return is_known or (is_run and (len(years) > 2 or (is_apart and not read_period(first))))
    above = waiting[-1].filled if waiting else []
    if len(above) < len(row.filled) or words.names_an_axis(first):
        return True
    if _is_plainly_header(waiting[-1]):
        return False
    if is_time(first):
        return is_run and len(years) > 2
    return is_run or not any(read_period(cell) or words.names_an_axis(cell) for cell in above)


def _is_header(row: Row, table: Table | None) -> bool:
    cells = row.filled
    if words.is_footnote(cells[0]) or (len(cells) < 2 and (row[0] or table)):
        return False
    if table is None:
        is_data = _has_counts(row) and not _is_header_of_periods(row, None, [])
        return not is_data and (len(cells) > 1 or words.names_a_measure(cells[0]))
    if cells == table.header.filled or any(map(words.names_an_axis, cells)):
        return True
    # A row of the body has nothing but counts where the row above has them.
    over_counts = [cell for at, cell in enumerate(row.cells) if is_count_like(table.body[-1][at])]
    is_apart = row.line > table.body[-1].line + 1
    if read_period(cells[0]):
        return sum(bool(read_period(cell)) for cell in cells) > 2
    return any(
        read_period(cell) or words.names_a_measure(cell) or (is_apart and cell)
        for cell in over_counts
    )


def _repeats_header(rows: list[Row], table: Table) -> bool:
    """As at the top of a printed page."""
    return not _is_totalled(table) and len(rows) == 1 and rows[0].cells == table.header.cells


def _is_totalled(table: Table) -> bool:
    return bool(table.body) and words.is_total(table.body[-1].filled[0])


def _is_remark(row: Row) -> bool:
    first = row.filled[0]
    is_rule = not words.fold(row.text) and len(row.filled) == 1
    is_prose = bool(re.search(r":( |$)", first)) or len(first.split()) > 6
    return is_rule or is_prose or words.is_footnote(first)


def _close(table: Table, below: list[Row], is_last: bool) -> list[Row]:
    """Give the table its last rows, whose counts are blank, and its footnotes. Return the rest."""
    rest = list(below)
    while rest and not _is_remark(rest[0]) and not _is_totalled(table):
        row, last = rest[0], table.body[-1]
        is_period, is_dated = is_time(row.filled[0]), is_time(last.filled[0])
        is_title = not is_last and (len(rest) == 1 or words.names_a_measure(row.filled[0]))
        is_sentence = not table.sheet.name and len(row.cells) == 1 and " " in row[0]
        is_next = row.line - last.line <= table.body[0].line - table.header.line
        if not (is_period or is_next) or (is_title and not (is_period and is_next)):
            break
        if not is_period and len(row.filled) == 1 and (is_dated or is_sentence):
            break
        table.body.append(rest.pop(0))
    while rest and words.is_footnote(rest[0].filled[0]):
        table.footnotes.append(rest.pop(0))
    return rest
