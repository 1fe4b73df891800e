"""The time that a file covers, as its labels, titles and notes tell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from leishsim.files.cases import words
from leishsim.files.cases.headings import Heading
from leishsim.files.cases.periods import (
    YEAR_DIGITS,
    Period,
    read_any_date,
    read_date,
    read_period,
    span,
)
from leishsim.files.cases.tables import Table
from leishsim.messages import _
from leishsim.model.errors import InputError

_SINCE = re.compile(
    r"\b(desde|partir d[eoa]|since|from|(inici|start)\w+( e[mn]| in| on)?)( [oa])?$"
)
_UNTIL = re.compile(r"\b(ate|hasta|until|through|up to|as of)( [oa]| el| la)?( dia| mes de)?$")
_RANGE = re.compile(r"(a|al|ate|e|to|y|and|hasta|through)?")
_PARTIAL = re.compile(r"\b(par[ct]ia(l|is|les|lmente)|incomplet\w*|em andamento|en curso)\b")


def read_covers(written: str) -> tuple[date, date]:
    """The first and last day of FROM:TO, either of which may be left out, or of one period."""
    first, colon, last = written.partition(":")
    start, end = (
        _day(first.strip(), is_start=True),
        _day((last if colon else first).strip(), is_start=False),
    )
    if start is None or end is None or end < start:
        cause = _(
            "expected FROM:TO, such as 2015:2019 or 2015-07:2025-04-15, not '{written}'.",
            written=written,
        )
        raise InputError(cause, "--covers")
    return start, end


def _day(text: str, is_start: bool) -> date | None:
    if (period := read_period(text)) and period.year:
        return period.first_day if is_start else period.last_day
    return read_date(text, day_first=True) if text else date.min if is_start else date.max


def outside(periods: Sequence[Period], start: date, end: date) -> list[Period]:
    """Those not wholly between the days. A week that spans New Year goes with its own year."""
    return [
        period
        for period in periods
        if max(period.first_day, date(period.year, 1, 1)) < start
        or min(period.last_day, date(period.year, 12, 31)) > end
    ]


def limits_the_time(remark: str) -> bool:
    """Such as "até abril", and not "surto em abril"."""
    text = words.fold(remark)
    kinds = {kind for kind, _when in _limits(text, 2001, 2001)}
    return words.says(text, _PARTIAL) or bool(kinds - {"dated"})


def stated_as_partial(
    periods: Sequence[Period],
    with_cases: Sequence[Period],
    headings: list[Heading],
    lines: list[str],
) -> dict[Period, str]:
    """Each period that is not covered whole, with the reason."""
    found: dict[Period, str] = {}
    general = list(lines)
    remarks = {(h.period, remark) for h in headings for remark in h.remarks if h.period.year}
    for period, remark in sorted(remarks):
        if period in periods and not period.is_within_year:
            marks = re.findall(r"\*+|[†¹²³]", remark)
            own = [x for x in lines if marks and re.match(rf"\(?{re.escape(marks[0])}(?!\*)", x)]
            general = [line for line in general if line not in own]
            is_date = read_any_date(remark)  # one that stands for the year
            found |= _partial([period], period, period, own if is_date else [*own, remark])
    ends = with_cases or periods
    found |= _partial(periods, min(ends), max(ends), general)
    if periods[-1].first_day <= date.today() <= periods[-1].last_day:
        found.setdefault(periods[-1], _("It has not ended yet."))
    return found


def _partial(
    periods: Sequence[Period], first: Period, last: Period, lines: list[str]
) -> dict[Period, str]:
    """`first` and `last` have cases, so a date that leaves either out is about something else."""
    said: dict[str, list[tuple[date, str]]] = {"since": [], "until": [], "dated": []}
    for line in lines:
        for kind, day in _limits(words.fold(line), first.year, last.year):
            if day <= first.last_day if kind == "since" else day >= last.first_day:
                said[kind].append((day, line))
    ends = [max(said[kind]) for kind in ("until", "dated") if said[kind]]
    reasons: dict[Period, str] = {}
    if said["since"]:
        start, line = min(said["since"])
        reasons |= dict.fromkeys(outside(periods, start, date.max), line)
    if ends:
        end, line = min(ends)
        reasons |= dict.fromkeys(outside(periods, date.min, end), line)
    for line in () if ends or reasons else lines:
        years = re.findall(YEAR_DIGITS, line)
        if words.says(line, _PARTIAL) and (not years or str(last.year) in years):
            reasons[last] = line
        elif words.says(line, _PARTIAL) and str(first.year) in years:
            reasons[first] = line
    return {period: _("The file says '{line}'.", line=line) for period, line in reasons.items()}


def _limits(text: str, first_year: int, last_year: int) -> Iterator[tuple[str, date]]:
    """The days on which a line says that the data start or end, or that it was written."""
    years = [int(year) for year in re.findall(YEAR_DIGITS, text)]
    for number, name in re.findall(r"\b([1-6]) ?(?:o|er|st|nd|rd|th)? (\w+)", text):
        for kind, parts in words.PARTS_OF_YEAR.items():
            if kind.fullmatch(name) and int(number) <= parts:
                month = 12 * int(number) // parts
                yield "until", Period(max(years, default=last_year), month).last_day
    tokens = text.split()
    moments = list(_moments(tokens))
    joins = [
        bool(_RANGE.fullmatch(" ".join(tokens[one[1] : other[0]])))
        for one, other in pairwise(moments)
    ]
    for at, (begin, _end, moment) in enumerate(moments):
        before = " ".join(tokens[:begin])
        opens, closes = any(joins[at : at + 1]), at > 0 and joins[at - 1]
        if (opens and not closes) or _SINCE.search(before):
            year = (opens and moments[at + 1][2].year) or min(years, default=first_year)
            yield "since", moment._replace(year=moment.year or year).first_day
        elif closes or _UNTIL.search(before):
            year = moment.year or max(years, default=last_year)
            yield "until", moment._replace(year=year).last_day
        elif moment.year and PRINTING.search(before):
            yield "dated", moment.last_day if moment.day else moment.first_day
        elif moment.year and not words.says(text, words.POPULATION):
            yield "dated", moment.last_day


def _moments(tokens: list[str]) -> Iterator[tuple[int, int, Period]]:
    """Each day, week or month among the words, with where it starts and ends."""
    begin = 0
    while begin < len(tokens):
        for end in range(min(begin + 6, len(tokens)), begin, -1):
            if moment := _moment(tokens[begin:end]):
                yield begin, end, moment
                begin = end - 1
                break
        begin += 1


def _moment(tokens: list[str]) -> Period | None:
    if {tokens[0], tokens[-1]} & {"de", "del", "of"}:
        return None
    parts = [token for token in tokens if token not in ("de", "del", "of")]
    if len(parts) == 3 and parts[0].isalpha() and parts[1].isdigit():  # April 15, 2025
        parts[:2] = parts[1], parts[0]
    text = " ".join(parts)
    if day := read_any_date(text):
        return Period.of(day, "day")
    if len(parts) == 2 and (day := read_date(f"{text} 2001", True)):  # with no year
        return Period(0, day.month, day=day.day)
    period = read_period(" ".join(tokens))
    return period if period and period.is_within_year else None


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
