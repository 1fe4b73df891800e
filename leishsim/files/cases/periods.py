"""Years, months and epidemiological weeks, however they are written."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

from leishsim.files.cases.words import fold
from leishsim.messages import _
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
_WEEK_WORD = re.compile(r"\b(semana|sem|se|epiweek|week|wk|ew)(?![a-z])( epi[a-z]*)?")
_REMARK = re.compile(r"(?i)\s*\([^)]*\)\W*$|(?<=[0-9])\W+(at[eé]|hasta|until|par[ct]ial)\b.*")
UNITS = ("week", "month", "year")
YEAR_DIGITS = r"(?<![0-9])(?:19|20)[0-9]{2}(?![0-9])"
YEAR_AND_NUMBER = re.compile("(19|20)[0-9]{2}([0-4][0-9]|5[0-3])")
_DATE = re.compile(r"([0-9]{1,4})[-/. ]([0-9]{1,2}|[^\W\d]{3,})[-/. ]([0-9]{1,4})([ T][0-9]+:.*)?")


class Period(tuple[int, ...]):
    """0 stands for a part that is not given.

    A week runs from Sunday to Saturday, and belongs to the year that holds its Wednesday.
    A year or a month is the pair (year, month), which users unpack from `Cases.counts`.
    """

    def __new__(cls, year: int = 0, month: int = 0, week: int = 0, day: int = 0) -> "Period":
        return super().__new__(cls, (year, month, week, day) if week or day else (year, month))

    def __getnewargs__(self) -> tuple[int, ...]:
        return tuple(self)

    @property
    def year(self) -> int:
        return self[0]

    @property
    def month(self) -> int:
        return self[1]

    @property
    def week(self) -> int:
        return self[2] if len(self) > 2 else 0

    @property
    def day(self) -> int:
        return self[3] if len(self) > 2 else 0

    def _replace(self, **parts: int) -> "Period":
        return Period(**dict(zip(("year", "month", "week", "day"), self, strict=False)) | parts)

    @classmethod
    def of(cls, day: date, unit: str) -> "Period":
        if unit == "week":
            wednesday = day + timedelta(3 - day.isoweekday() % 7)
            return cls(wednesday.year, week=(wednesday.timetuple().tm_yday + 6) // 7)
        return cls(day.year, day.month * (unit != "year"), day=day.day * (unit == "day"))

    def __str__(self) -> str:
        if self.week:
            return f"{self.year}-W{self.week:02}"
        return "-".join([str(self.year), *(f"{n:02}" for n in (self.month, self.day) if n)])

    @property
    def unit(self) -> str:
        return "day" if self.day else "week" if self.week else "month" if self.month else "year"

    @property
    def is_within_year(self) -> bool:
        return bool(self.month or self.week)

    @property
    def first_day(self) -> date:
        if self.week:
            fourth = date(self.year, 1, 4)  # always in week 1
            return fourth + timedelta(7 * (self.week - 1) - fourth.isoweekday() % 7)
        return date(self.year, self.month or 1, self.day or 1)

    @property
    def last_day(self) -> date:
        if self.week or self.day:
            return self.first_day + timedelta(6 if self.week else 0)
        years, month = divmod(self.month or 12, 12)
        return date(self.year + years, month + 1, 1) - timedelta(1)

    @property
    def middle_day(self) -> date:
        return self.first_day + (self.last_day - self.first_day) / 2

    @property
    def start(self) -> float:
        if self.week:  # in the model's years of 365.25 days, so that every week is as long
            return 2000 + (self.first_day - date(2000, 1, 1)).days / 365.25
        return self.year + max(self.month - 1, 0) / 12

    @property
    def end(self) -> float:
        return self.start + 7 / 365.25 if self.week else self.year + (self.month or 12) / 12

    def within(self, unit: str) -> "Period":
        """The period of that unit that holds it, or itself if it is as long or longer."""
        order = ("day", *UNITS)
        if not self.year or order.index(self.unit) >= order.index(unit):
            return self
        return Period.of(self.middle_day, unit)


def span(first: Period, last: Period) -> list[Period]:
    periods = []
    while first <= last:
        periods.append(first)
        first = Period.of(first.last_day + timedelta(1), first.unit)
    return periods


@lru_cache(maxsize=4096)
def read_period(label: str, unit: str | None = None) -> Period | None:
    """`unit` is what a bare 3 or 201503 stands for. Whole dates are left to `read_date`."""
    if re.fullmatch(r"[12][.,\s]?[0-9]{3}([.,]0+)?", label):  # a year formatted as a number
        label = re.sub(r"\D", "", label)[:4]
    label = _REMARK.sub("", re.sub(r"^([0-9]{1,2}|[0-9]{6})[.,]0+$", r"\1", label))
    text = re.sub(r"\b(de|del|of|epi)\b", " ", fold(label))
    parts = re.findall(r"[0-9]+|[^\W\d]+", text)
    if week := _read_week(" ".join(parts), unit == "week"):
        return week
    if unit == "month" and (found := re.fullmatch(r"((?:19|20)\d\d(?=\d\d))?(\d\d?)", text)):
        return Period(int(found[1] or 0), _month(found[2])) if _month(found[2]) else None
    match parts:
        case [year] | ["x" | "ano" | "year", year] if _is_year(year):
            return Period(int(year))
        case [year] if unit == "year" and re.fullmatch("[0-9]{2}", year):
            return Period(_full_year(int(year)))
        case [name] if name in _MONTHS:
            return Period(0, _MONTHS[name])
        case [number, name] if _month(number) == _MONTHS.get(name) and number.isdigit():
            return Period(0, _MONTHS[name])
        case [first, last, year] | [first, "a" | "to", last, year] if _is_year(year):
            is_range = 0 < _MONTHS.get(first, 0) < _MONTHS.get(last, 0)  # Jan-Abr 2025
            return Period(int(year)) if is_range else None
        case ["mes" | "month", month] if _month(month):
            return Period(0, _month(month))
        case [year, month] | [year, "m", month] if _is_year(year) and _month(month):
            return Period(int(year), _month(month))
        case [month, year] if _is_year(year) and _month(month):
            return Period(int(year), _month(month))
        case [name, year] if name in _MONTHS and re.fullmatch("[0-9]{2}", year):
            return Period(_full_year(int(year)), _MONTHS[name])
    return None


def _read_week(text: str, is_week: bool) -> Period | None:
    text, named = _WEEK_WORD.subn(" ", re.sub(r"(?<=[0-9]) [ao]\b", "", text))  # 1ª semana
    text = re.sub(r"\b((?:19|20)[0-9]{2})([0-9]{2})\b", r"\1 \2", text)
    years = re.findall(YEAR_DIGITS, text)
    found = re.fullmatch(r"([ws] )?([0-9]{1,2})", re.sub(YEAR_DIGITS, "", text, count=1).strip())
    if found and (named or is_week or (years and found[1] == "w ")) and 1 <= int(found[2]) <= 53:
        return Period(int(years[0]) if years else 0, week=int(found[2]))
    return None


def read_periods(
    labels: Iterable[str], order: str | None, unit: str | None, may_be_days: bool = False
) -> dict[str, Period]:
    """Those of a column's or a header's labels that are periods."""
    written = list(dict.fromkeys(labels))
    if unit is None:
        _refuse_seasons(written)
        numbers = [label for label in written if YEAR_AND_NUMBER.fullmatch(label)]
        unit = "week" if len(numbers) > 1 and max(x[4:] for x in numbers) > "12" else None
    found = {label: period for label in written if (period := read_period(label, unit))}
    return found | _read_dates([x for x in written if is_date(x)], order, unit, may_be_days)


def _refuse_seasons(labels: list[str]) -> None:
    """2010/11 and 2011/12 would pass for two months, and 2015/1 and 2015/2 for others."""
    pairs = [found for label in labels if (found := re.fullmatch(r"(\d{4})[-/.](\d\d?)", label))]
    if len(pairs) > 1 and all((int(pair[1]) + 1) % 100 == int(pair[2]) for pair in pairs):
        cause = _(
            "'{label}' seems to span two years. Give calendar years, or if it is a month, add "
            "`--period-unit month`.",
            label=pairs[0][0],
        )
        raise InputError(cause)
    ambiguous = [pair[0] for pair in pairs] * ({pair[2] for pair in pairs} <= {"1", "2", "3", "4"})
    short = [label for label in labels if re.search(r"(?<![a-z])sem(?![a-z])", fold(label))]
    if {period.week if (period := read_period(x)) else 0 for x in short} <= {1, 2}:
        ambiguous += short
    if ambiguous:
        cause = _(
            "'{label}' may be a semester or a quarter. If so, add the counts up by year in the "
            "file. If not, add `--period-unit month` or `--period-unit week`.",
            label=ambiguous[0],
        )
        raise InputError(cause)


def unit_of_numbering(labels: list[str]) -> str | None:
    """A header that runs from 1 to 12 is of months, and one that runs to 52 or 53 of weeks."""
    is_run = all(label.lstrip("0") == str(n) for n, label in enumerate(labels, start=1))
    return {12: "month", 52: "week", 53: "week"}.get(len(labels)) if is_run else None


def is_date(label: str) -> bool:
    return bool(_DATE.fullmatch(label))


def is_time(label: str) -> bool:
    return bool(read_period(label)) or is_date(label)


def with_dashes(label: str) -> str:
    """20190107, as SINAN writes a date, becomes 2019-01-07."""
    return re.sub(r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])([.,]0+)?$", r"\1-\2-\3", label)


def _read_dates(
    written: list[str], order: str | None, unit: str | None, may_be_days: bool
) -> dict[str, Period]:
    readings: list[tuple[str, dict[str, Period]]] = []
    for day_first in [order == "dmy"] if order else [True, False]:
        days = {label: day for label in written if (day := read_date(label, day_first))}
        if len(days) == len(written):
            own = unit or _unit_of_dates(sorted(set(days.values())))
            readings.append((own, {label: Period.of(day, own) for label, day in days.items()}))
    if not readings:
        wrong = next((x for x in written if not read_date(x, order != "mdy")), written[0])
        raise InputError(
            _("'{wrong}' is not a valid date in the order of the others. Correct it.", wrong=wrong)
        )
    if not may_be_days:
        readings = [reading for reading in readings if reading[0] != "day"] or readings
    for label in written:
        if readings[0][1][label] != readings[-1][1][label]:
            cause = _(
                "'{label}' can be read two ways. Add `--dates dmy` or `--dates mdy`.", label=label
            )
            raise InputError(cause)
    return readings[0][1]


def _unit_of_dates(days: list[date]) -> str:
    gaps = {(later - day).days for day, later in pairwise(days)}
    if 7 in gaps and not any(gap % 7 for gap in gaps):
        return "week"
    if len({(day.year, day.month) for day in days}) < len(days):
        return "day"
    in_year = {(day.month, day.day) for day in days}
    return "year" if len(days) > 1 and in_year in ({(1, 1)}, {(12, 31)}) else "month"


def read_date(label: str, day_first: bool) -> date | None:
    if not is_date(label):
        return None
    first, middle, last = _DATE.findall(label)[0][:3]
    if len(first) == 4:
        year, month, day = first, middle, last
    elif day_first or not middle.isdigit():
        day, month, year = first, middle, last
    else:
        month, day, year = first, middle, last
    try:
        found = date(_full_year(int(year)), _month(fold(month)), int(day))
    except ValueError:
        return None
    return found if 1000 < found.year < 3000 else None


def read_any_date(label: str) -> date | None:
    """Day first, unless only the other order gives a date."""
    return read_date(label, True) or read_date(label, False)


def _is_year(word: str) -> bool:
    return bool(re.fullmatch(YEAR_DIGITS, word))


def _month(word: str) -> int:
    return int(word) if re.fullmatch("0?[1-9]|1[0-2]", word) else _MONTHS.get(word, 0)


def _full_year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 70 else 1900)
