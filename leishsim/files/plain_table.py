"""A table of one header and rows of numbers, from a text file or a workbook."""

import re
from dataclasses import dataclass
from pathlib import Path

from leishsim.files.cases import words
from leishsim.files.cases.sheets import Row, read_sheets
from leishsim.files.cases.words import fold
from leishsim.files.text import TWO_WAY_NUMBER, decimal_mark, is_number, read_number
from leishsim.messages import _, sentences, some_of
from leishsim.model.errors import InputError, require_known


@dataclass(frozen=True)
class PlainTable:
    """`headings` is by position. `decimal` is None if no number shows the decimal mark."""

    headings: dict[int, str]
    rows: list[Row]
    decimal: str | None

    @classmethod
    def read(cls, path: Path, sheet: str | None = None) -> "PlainTable":
        sheets = {each.name: each.rows for each in read_sheets(path, rounded=False) if each.rows}
        if sheet is not None:
            require_known(sheet, sheets, _("sheet"), "sheet")
        elif len(sheets) > 1:
            cause = _("it has the sheets {names}. Keep one.", names=some_of(list(sheets)))
            raise InputError(sentences(cause, _("For places, `sheet` can name it.")))
        rows = sheets[sheet] if sheet is not None else next(iter(sheets.values()), [])
        rows = [row for row in rows if not _is_remark(row)]
        widest = max((len(row.filled) for row in rows), default=0)
        # A title is narrower than the table, and a matrix's corner may be blank.
        top = next((n for n, row in enumerate(rows) if len(row.filled) >= max(widest - 1, 2)), None)
        if top is None or not rows[top + 1 :]:
            raise InputError(_("it needs a header, and at least one row below that."))
        headings = {at: cell for at, cell in enumerate(rows[top].cells) if cell}
        for heading in headings.values():
            if rows[top].cells.count(heading) > 1:
                cause = _("'{name}' heads two columns. Keep one.", name=heading)
                raise InputError(cause, rows[top].where)
        body = [row for row in rows[top + 1 :] if row.filled != rows[top].filled]
        for row in body:
            if any(cell for at, cell in enumerate(row.cells) if at and at not in headings):
                cause = _("it has more values than there are names. Write decimals with a point.")
                raise InputError(cause, row.where)
        return cls(headings, body, decimal_mark(cell for row in body for cell in row.cells))

    def is_text(self, column: int) -> bool:
        return not any(is_number(_signed(row[column])) for row in self.rows)

    def distinct_values(self, column: int) -> int:
        return len({row[column] for row in self.rows})

    def number(self, row: Row, column: int, *, usually_whole: bool = False) -> float | None:
        """None for a blank."""
        if not (cell := _signed(row[column])):
            return None
        key = _("line {line}, {name}", line=row.line, name=self.headings[column])
        if TWO_WAY_NUMBER.fullmatch(cell) and (
            self.decimal is None or (usually_whole and self._hides_its_mark(column, cell))
        ):
            cause = _(
                "'{cell}' can be read two ways. Write {thousands} or {fraction}.",
                cell=cell,
                thousands=re.sub("[.,]", "", cell),
                fraction=f"{cell}0",
            )
            raise InputError(cause, key)
        if (number := read_number(cell, self.decimal or ".")) is None:
            raise InputError(_("expected a number, not '{cell}'.", cell=cell), key)
        return number

    def _hides_its_mark(self, column: int, cell: str) -> bool:
        """Coordinates may be pasted with points beside populations typed as 2.245."""
        return str(self.decimal) in cell and not decimal_mark(row[column] for row in self.rows)


def _signed(cell: str) -> str:
    return cell.replace("\u2212", "-")


def _is_remark(row: Row) -> bool:
    first = row.filled[0] if row.filled else ""
    is_note = words.is_footnote(first) and not any(map(is_number, row.filled[1:]))
    return is_note or not any(map(fold, row.filled))
