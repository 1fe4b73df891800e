"""The cells of one measure, added up by place and period."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from leishsim.files.cases.headings import Heading, joined
from leishsim.files.cases.options import Options
from leishsim.files.cases.periods import Period, span
from leishsim.files.cases.places import Place
from leishsim.files.cases.result import whole_sum
from leishsim.files.cases.roles import ROWS
from leishsim.files.cases.titles import Titles
from leishsim.files.cases.totals import Counts
from leishsim.files.cases.words import fold
from leishsim.model.errors import InputError

UNDATED = Period()
Parts = dict[tuple[str, ...], int | None]
Key = tuple[Place | None, Period]
Tally = dict[Key, Parts]


@dataclass
class Source:
    """One table or list, counted."""

    name: str
    cells: Tally
    periods: list[Period]  # from the first to the last, with those that have no cell
    zero_if_absent: set[Period]
    partial: dict[Period, str]  # those that it does not cover whole, and how that is known
    understood: list[str]
    notes: list[str]
    has_own_parts: bool = False  # whether places may differ in the parts that they are made of
    places: list[Place] = field(init=False)

    def __post_init__(self) -> None:
        self.places = list(dict.fromkeys(place for place, _ in self.cells if place))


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
    weeks = [heading.period.week for heading in headings if heading.period.week]
    if titles.is_tabnet and len(titles.years) > 1 and (months or weeks or year):
        raise InputError(
            f"each count adds up the years {titles.years[0]} to {titles.years[-1]}. Export it "
            "again from TabNet with the year as the row or the column."
        )
    if months[:1] != [1] and (12, 1) in pairwise(months):
        raise InputError("its months run into a second year. Write each with its year.")
    if weeks[:1] != [1] and any(week > 48 and after < 5 for week, after in pairwise(weeks)):
        raise InputError("its weeks run into a second year. Write each with its year.")
    if year is not None and not 1900 <= year <= 2099:
        raise InputError(f"expected a year such as 2019, not {year}.", "--year")
    if year is None and len(titles.years) == 1:
        return titles.years[0]
    if year is None and (months or weeks):
        raise InputError("its months or weeks have no year. Give it with `--year`.")
    return year or 0


def tally(
    rows: list[Heading], columns: list[Heading], counts: Counts, year: int, options: Options
) -> Tally:
    cells: Tally = defaultdict(dict)
    origins: dict[object, tuple[Heading, Heading]] = {}
    has_years = any(heading.period.year for heading in (*rows, *columns))
    units = {h.period.unit for h in (*rows, *columns) if h.period.is_within_year}
    unit = next((unit for unit in ("week", "day", "month") if unit in units), None)
    if any(row.place for row in rows) and any(column.place for column in columns):
        raise InputError(
            "both its rows and its columns are places. Keep one of the two, or add up the rows "
            "with `--add-up` and their column's header."
        )
    for row in rows:
        for column in columns:
            period = joined(row.period, column.period, row.where)
            period = period if period.year else period._replace(year=year)
            part = tuple(map(fold, (*row.kinds.values(), *column.kinds.values())))
            if row.is_undated or column.is_undated:
                period, part = UNDATED, (row.where, column.where)
            elif (has_years and not period.year) or (unit and period.unit != unit):
                raise InputError(
                    f"it has no {unit if period.year else 'year'}, unlike the others. Write it "
                    "in the file, or write 'unknown' there.",
                    f"{row}, {column}",
                )
            place, count = row.place or column.place, counts[row.index, column.index]
            first = origins.setdefault((place, period, part), (row, column))
            if first[1] is not column:
                raise InputError(
                    f"{first[1]} and {column} count the same place and period. Remove one, or "
                    "give each a header of its own."
                )
            if first[0] is not row and ROWS not in options.add_up:
                raise InputError(
                    f"{first[0]} and {row} count the same place and period. If another column "
                    "tells them apart, name it with `--place-column`, or name all the period's "
                    "columns with `--period-column`. If they are parts of one count, add "
                    "`--add-up rows`. If one repeats the other, remove it."
                )
            cells[place, period][part] = whole_sum([cells[place, period].get(part, 0), count])
    return dict(cells)


def settle_week_53(cells: Tally, by: str | None, notes: list[str]) -> None:
    """Most years have 52 weeks, though a form may have a line for the 53rd in every year."""
    for place, period in list(cells):
        if period.week == 53 and period.middle_day.year != period.year:
            count = sum(filter(None, cells.pop((place, period)).values()))
            before = cells.get((place, period._replace(week=52)), {})
            if by == "year" and before:
                part = next(iter(before))
                before[part] = whole_sum([before[part], count]) if count else before[part]
            elif count:
                cells.setdefault((place, UNDATED), {})[(str(period),)] = count
                notes.append(f"{period.year} has no week 53, so its cases are in no period.")


def table_periods(cells: Tally, titles: Titles) -> list[Period]:
    """From the first to the last, with those that TabNet was asked for and left out."""
    ends = {period for _, period in cells} - {UNDATED}
    if ends and titles.is_tabnet and titles.months:
        unit = min(ends).unit
        first, last = min(titles.months).first_day, max(titles.months).last_day
        ends |= set(filter(titles.covers, span(Period.of(first, unit), Period.of(last, unit))))
    return span(min(ends), max(ends)) if ends else []


def fill_gaps(source: Source, places: list[Place | None]) -> dict[Key, int | None]:
    """A count for every place in every period: None where any part of it is blank or absent."""
    needed: dict[Place | None, set[tuple[str, ...]]] = defaultdict(set)
    for (place, period), parts in source.cells.items():
        needed[place] |= set(parts) if period != UNDATED else set()
    every_part = set().union(*needed.values())
    is_descriptive = len(every_part) > 1 and all(len(own) == 1 for own in needed.values())
    filled: dict[Key, int | None] = {}
    for period in source.periods:
        for place in places:
            parts = source.cells.get((place, period), {})
            expected = needed[place] if is_descriptive or source.has_own_parts else every_part
            is_whole = (parts and len(parts) == len(expected)) or period in source.zero_if_absent
            filled[place, period] = whole_sum(list(parts.values())) if is_whole else None
    for place in places:
        if parts := source.cells.get((place, UNDATED), {}):
            filled[place, UNDATED] = whole_sum(list(parts.values()))
    return filled
