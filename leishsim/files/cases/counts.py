"""The count in a cell."""

import re
from collections.abc import Collection

from leishsim.files.cases.words import FOOTNOTE_MARKS, fold
from leishsim.files.text import TWO_WAY_NUMBER, decimal_mark, is_number, read_number
from leishsim.model.errors import InputError

DASHES = frozenset("-\u2013\u2014\u2212")
_UNKNOWN = re.compile(
    r"|x|n ?[adi]|s ?[di]|nan|null|none|unknown|missing|no data|(sem|sin) (dados?|datos?|inform\w+)"
)


def is_count_like(cell: str) -> bool:
    """A number, or a sign that stands in for one."""
    return bool(cell) and (is_number(_bare(cell)) or bool(_UNKNOWN.fullmatch(fold(cell))))


def read_count(cell: str, decimal: str) -> int | None:
    number = read_number(_bare(cell), decimal)
    if number is None and _UNKNOWN.fullmatch(fold(cell)):
        return None
    if number is None or not (0 <= number < 1e15 and number.is_integer()):
        other = "point" if decimal == "," else "comma"
        hint = f" If its mark is for thousands, add `--decimal {other}`."
        raise InputError(
            f"'{cell}' is not a count. Expected a whole number from 0 up, or a blank if unknown."
            + hint * bool(TWO_WAY_NUMBER.fullmatch(cell))
        )
    return int(number)


def settle_decimal(
    cells: Collection[str], others: Collection[str], is_named: bool
) -> tuple[str, list[str]]:
    """The decimal mark of `cells`, with a note if it had to be inferred.

    `others` are the table's other counts. `is_named` is whether the header says cases or people.
    """
    bare = [_bare(cell) for cell in cells]
    shown = decimal_mark(bare)
    doubtful = [cell for cell in bare if TWO_WAY_NUMBER.fullmatch(cell)]
    if shown or not doubtful:
        return shown or ".", []
    example, marks = doubtful[0], {cell[-4] for cell in doubtful}
    whole = re.sub("[.,]", "", example)
    # Beside a plain 40, 2.453 is in thousands. Unnamed or beside a plain 2453, it may be a rate.
    is_round = all(cell.endswith("000") for cell in doubtful)
    witnesses = bare if is_round else [*bare, *others]
    has_plain = any(re.fullmatch("[1-9][0-9]{0,2}", cell) for cell in witnesses)
    if (
        len(marks) == 1
        and (has_plain or (is_named and not is_round))
        and not any(re.fullmatch("[0-9]{4,}", cell) for cell in bare)
    ):
        note = f"'{example}' is read as {whole}, since counts are whole. `--decimal` sets the mark."
        return "," if "." in marks else ".", [note]
    thousands, fraction = ("comma", "point") if "." in example else ("point", "comma")
    raise InputError(
        f"'{example}' can be read two ways. Add `--decimal {thousands}` if it is {whole}, or "
        f"`--decimal {fraction}` if its mark is the decimal one."
    )


def _bare(cell: str) -> str:
    return cell.rstrip(FOOTNOTE_MARKS)
