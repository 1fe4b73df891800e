"""What the lines around a table say: that it is TabNet's, and what time it covers."""

import re
from dataclasses import dataclass
from datetime import date

from leishsim.files.cases import words
from leishsim.files.cases.periods import YEAR_DIGITS, Period, read_date, read_period, span
from leishsim.files.cases.tables import Table

_DAY = r"[0-9]{1,2}[/.-][0-9]{1,2}[/.-][0-9]{4}"
_TABNET_SOURCE = re.compile("tabnet|datasus|ministerio da saude")
PRINTING = re.compile(
    r"\b(emitid|gerad|generat|generad|export|atualizad|actualizad|updated|impress|printed|creat"
    r"|extra[ic]|acess|access|consult|download)"
)


@dataclass(frozen=True)
class Titles:
    is_tabnet: bool
    years: list[int]
    months: list[Period]  # those that TabNet was asked for
    updated: date

    def covers(self, period: Period) -> bool:
        """Whether TabNet was asked for the whole period, and had seen it end."""
        months = [Period.of(period.middle_day, "month")]
        if not period.is_within_year:
            months = span(Period(period.year, 1), Period(period.year, 12))
        return set(months) <= set(self.months) and period.last_day < self.updated


def read_titles(table: Table) -> Titles:
    titles = [row.text for row in table.titles]
    footnotes = " ".join(row.text for row in table.footnotes)
    asked = next((t.partition(":")[2] for t in titles if re.match(r"(?i)per\S+odo ?:", t)), "")
    is_tabnet = (
        bool(asked)
        and any(" por " in title.lower() for title in titles)
        and (table.header.is_quoted or words.says(footnotes, _TABNET_SOURCE))
        and all(len(row.filled) == len(table.header.filled) for row in table.body)
    )
    months = _months(asked)
    undated = [re.sub(_DAY + r"|[0-9]{4}-[0-9]{2}-[0-9]{2}", "", title) for title in titles]
    text = asked or " ".join(
        [table.sheet.name, *(t for t in undated if not words.says(t, PRINTING))]
    )
    years = {month.year for month in months} or set(map(int, re.findall(YEAR_DIGITS, text)))
    if not asked and len(own := re.findall(YEAR_DIGITS, table.sheet.name)) == 1:
        years = {int(own[0])}  # a title is often that of the whole workbook
    days = [day for text in re.findall(_DAY, footnotes) if (day := read_date(text, True))]
    # Notes with only old dates describe old data, and say nothing of the export's own date.
    recent = [day for day in days if years and day.year >= max(years)]
    return Titles(is_tabnet, sorted(years), months, max(recent, default=date.today()))


def _months(asked: str) -> list[Period]:
    """From "2007-2010, 2015" or "Jan/2015-Jun/2016"."""
    months = []
    for stretch in re.split("[,;]", asked):
        ends = [read_period(end.strip()) for end in re.split(r"[-\u2013]| a ", stretch)]
        first, last = ends[0], ends[-1]
        if not (first and last and last.year):
            return []
        start = Period(first.year or last.year, first.month or 1)
        months += span(start, Period(last.year, last.month or 12))
    return months
