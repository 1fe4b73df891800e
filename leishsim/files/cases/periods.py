"""Years and months, however they are written."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from leishsim.files.cases.words import fold
from leishsim.model.errors import InputError

_MONTH_NAMES = (
    "janeiro enero january",
    "fevereiro febrero february",
    "marco marzo march",
    "abril april",
    "maio mayo may",
    "junho junio june",
    "julho julio july",
    "agosto august",
    "setembro septiembre setiembre september sept",
    "outubro octubre october",
    "novembro noviembre november",
    "dezembro diciembre december",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}
YEAR_DIGITS = r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])"
_DATE = re.compile(r"([0-9]{1,4})[-/. ]([0-9]{1,2}|[^\W\d]{3,})[-/. ]([0-9]{1,4})([ T][0-9]+:.*)?")


class Period(NamedTuple):
    """0 stands for a part that is not given."""

    year: int = 0
    month: int = 0

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}" if self.month else str(self.year)

    @property
    def start(self) -> float:
        return self.year + max(self.month - 1, 0) / 12

    @property
    def end(self) -> float:
        return self.year + (self.month or 12) / 12


def span(first: Period, last: Period) -> list[Period]:
    months = range(1, 13) if first.month else [0]
    every = (Period(year, month) for year in range(first.year, last.year + 1) for month in months)
    return [period for period in every if first <= period <= last]


@lru_cache(maxsize=4096)
def read_period(label: str) -> Period | None:
    """A year, a month or both. Whole dates are left to `read_dates`."""
    if re.fullmatch(r"[12][.,\s]?[0-9]{3}([.,]0+)?", label):  # a year formatted as a number
        label = re.sub(r"\D", "", label)[:4]
    text = re.sub(r"\b(de|del|of)\b", " ", fold(re.sub(r"\s*\([^)]*\)$", "", label)))
    match re.findall(r"[0-9]+|[^\W\d]+", text):
        case [year] | ["x" | "ano" | "year", year] if _is_year(year):
            return Period(int(year))
        case [name] if name in _MONTHS:
            return Period(0, _MONTHS[name])
        case [year, month] | [year, "m", month] if _is_year(year) and _month(month):
            return Period(int(year), _month(month))
        case [month, year] if _is_year(year) and _month(month):
            return Period(int(year), _month(month))
        case [name, year] if name in _MONTHS and re.fullmatch("[0-9]{2}", year):
            return Period(_full_year(int(year)), _MONTHS[name])
    return None


def read_month_number(label: str) -> Period | None:
    """3 or 201503, where a header says that these are months."""
    found = re.fullmatch(r"((?:19|20)[0-9]{2}(?=[0-9]{2}))?(0?[1-9]|1[0-2])([.,]0+)?", label)
    return Period(int(found[1] or 0), int(found[2])) if found else None


def refuse_seasons(labels: Iterable[str]) -> None:
    """2010/11 and 2011/12 would pass for two months, and 2015/1 and 2015/2 for others."""
    pairs = [found for label in labels if (found := re.fullmatch(r"(\d{4})[-/.](\d\d?)", label))]
    if len(pairs) > 1 and all((int(pair[1]) + 1) % 100 == int(pair[2]) for pair in pairs):
        raise InputError(f"'{pairs[0][0]}' seems to span two years. Give calendar years or months.")
    if pairs and {pair[2] for pair in pairs} <= {"1", "2", "3", "4"}:
        raise InputError(
            f"'{pairs[0][0]}' may be a semester or a quarter. Write months as in 2015-01, or "
            "add the counts up by year."
        )


def is_date(label: str) -> bool:
    return bool(_DATE.fullmatch(label))


def read_dates(labels: Iterable[str], order: str | None) -> dict[str, Period]:
    """Each date must stand for a month of its own, or all of them for years."""
    written = list(dict.fromkeys(filter(is_date, labels)))
    readings = []
    for day_first in [order == "dmy"] if order else [True, False]:
        days = {label: day for label in written if (day := _date(label, day_first))}
        months = {label: Period(day.year, day.month) for label, day in days.items()}
        if len(days) == len(written) and len({*months.values()}) == len({*days.values()}):
            in_year = {(day.month, day.day) for day in days.values()}
            if len(days) > 1 and in_year in ({(1, 1)}, {(12, 31)}):
                months = {label: Period(day.year) for label, day in days.items()}
            readings.append(months)
    if not readings:
        raise InputError(
            f"the dates, such as '{written[0]}', are not one valid date for each month. "
            "Add days and weeks up by month or year first."
        )
    for label in written:
        if readings[0][label] != readings[-1][label]:
            raise InputError(f"'{label}' can be read two ways. Add `--dates dmy` or `--dates mdy`.")
    return readings[0]


def _date(label: str, day_first: bool) -> date | None:
    first, middle, last = _DATE.findall(label)[0][:3]
    if len(first) == 4:
        year, month, day = first, middle, last
    elif day_first or not middle.isdigit():
        day, month, year = first, middle, last
    else:
        month, day, year = first, middle, last
    try:
        return date(_full_year(int(year)), _month(fold(month)), int(day))
    except ValueError:
        return None


def _is_year(word: str) -> bool:
    return bool(re.fullmatch(YEAR_DIGITS, word))


def _month(word: str) -> int:
    return int(word) if re.fullmatch("0?[1-9]|1[0-2]", word) else _MONTHS.get(word, 0)


def _full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)
