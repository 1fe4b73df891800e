"""The cells of one measure, added up by place and period."""

from collections import defaultdict
from itertools import pairwise

from leishsim.files.cases.headings import Heading, joined
from leishsim.files.cases.periods import Period, span
from leishsim.files.cases.places import Place
from leishsim.files.cases.titles import Titles
from leishsim.files.cases.totals import Counts
from leishsim.files.cases.words import fold, listed
from leishsim.model.errors import InputError

UNDATED = Period()
Parts = dict[tuple[str, ...], int | None]
Tally = dict[tuple[Place | None, Period], Parts]


def missing_year(
    rows: list[Heading], columns: list[Heading], titles: Titles, year: int | None
) -> int:
    """The year of a table whose cells have none. 0 if they have one, or it is not known."""
    headings = [*rows, *columns]
    if any(heading.period.year for heading in headings):
        if year is not None:
            raise InputError("the table gives its own years. Leave it out.", "--year")
        return 0
    months = [heading.period.month for heading in headings if heading.period.month]
    if titles.is_tabnet and len(titles.years) > 1 and (months or year):
        raise InputError(
            f"each count adds up the years {titles.years[0]} to {titles.years[-1]}. Export it "
            "again from TabNet with the year as the row or the column."
        )
    if months[:1] != [1] and (12, 1) in pairwise(months):
        raise InputError("its months run into a second year. Write each with its year.")
    if year is not None and not 1900 <= year <= 2099:
        raise InputError(f"expected a year such as 2019, not {year}.", "--year")
    if year is None and len(titles.years) == 1:
        return titles.years[0]
    if year is None and months:
        raise InputError("its months have no year. Give it with `--year`.")
    return year or 0


def tally(rows: list[Heading], columns: list[Heading], counts: Counts, year: int) -> Tally:
    cells: Tally = defaultdict(dict)
    origins: dict[object, tuple[Heading, Heading]] = {}
    has_years = any(heading.period.year for heading in (*rows, *columns))
    has_months = any(heading.period.month for heading in (*rows, *columns))
    if any(row.place for row in rows) and any(column.place for column in columns):
        raise InputError("both its rows and its columns are places. Keep one of the two.")
    for row in rows:
        for column in columns:
            period = joined(row.period, column.period, row.where)
            period = Period(period.year or year, period.month)
            part = tuple(map(fold, (*row.kinds.values(), *column.kinds.values())))
            if row.is_undated or column.is_undated:
                period, part = UNDATED, (row.where, column.where)
            elif (has_years and not period.year) or (has_months and not period.month):
                lacking = "month" if period.year else "year"
                raise InputError(f"it has no {lacking}, unlike the others.", f"{row}, {column}")
            place = row.place or column.place
            first = origins.setdefault((place, period, part), (row, column))
            if first != (row, column):
                one, other = (first[0], row) if first[0] is not row else (first[1], column)
                raise InputError(
                    f"{one} and {other} count the same place and period. Remove one, add them "
                    "together, or give each a label of its own."
                )
            cells[place, period][part] = counts[row.index, column.index]
    return cells


def fill_gaps(
    cells: Tally, places: list[Place | None], titles: Titles, blank_is_zero: bool, notes: list[str]
) -> dict[tuple[Place | None, Period], int | None]:
    """A count for every place in every period: None where any part of it is blank or absent."""
    present = {period for _, period in cells} - {UNDATED}
    periods = _periods(present, titles)
    every_part = {part for (_, when), parts in cells.items() if when != UNDATED for part in parts}
    if titles.is_tabnet and (partial := [p for p in sorted(present) if not titles.covers(p)]):
        notes.append(f"The export covers only part of {listed(map(str, partial))}.")
    needed: dict[Place | None, set[tuple[str, ...]]] = defaultdict(set)
    for (place, period), parts in cells.items():
        needed[place] |= set(parts) if period != UNDATED else set()
    is_descriptive = len(every_part) > 1 and all(len(own) == 1 for own in needed.values())
    filled: dict[tuple[Place | None, Period], int | None] = {}
    absent: list[str] = []
    for period in periods:
        is_zero = blank_is_zero or (titles.is_tabnet and titles.covers(period))
        if is_zero and period not in present:
            absent.append(str(period))
        for place in places:
            parts = cells.get((place, period), {})
            is_whole = len(parts) == (1 if is_descriptive else len(every_part)) or is_zero
            is_known = is_whole and None not in parts.values()
            filled[place, period] = sum(filter(None, parts.values())) if is_known else None
    if absent:
        notes.append(f"Not in the file, and read as 0: {listed(absent)}.")
    return filled


def _periods(present: set[Period], titles: Titles) -> list[Period]:
    if not present:
        return []
    ends = set(present)
    if titles.is_tabnet:
        by_month = min(present).month
        asked = {month if by_month else Period(month.year) for month in titles.months}
        ends |= set(filter(titles.covers, asked))
    return span(min(ends), max(ends))
