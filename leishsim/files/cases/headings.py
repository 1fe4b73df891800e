"""What each row and each column of a table counts."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest

from leishsim.files.cases import words
from leishsim.files.cases.options import Options
from leishsim.files.cases.periods import YEAR_DIGITS, Period, read_periods, unit_of_numbering
from leishsim.files.cases.places import CODED_NAME, Place
from leishsim.messages import _
from leishsim.model.errors import InputError

ACROSS = "columns"


@dataclass(eq=False)
class Heading:
    """A cell counts what its row's heading and its column's heading say together."""

    index: int
    where: str
    label: str
    period: Period = field(default_factory=Period)
    place: Place | None = None
    kinds: dict[str, str] = field(default_factory=dict)  # any other labels, by their header
    remarks: list[str] = field(default_factory=list)  # which may say that a year is incomplete
    is_undated: bool = False
    is_total: bool = False
    children: list["Heading"] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.where} ({self.label})" if self.label else self.where


def is_undated(label: str) -> bool:
    """TabNet's "Em Branco/ign" and "<1975"."""
    return words.is_not_stated(label) or bool(re.fullmatch(rf"< ?{YEAR_DIGITS}", label))


def joined(first: Period, second: Period, where: str) -> Period:
    pairs = list(zip_longest(first, second, fillvalue=0))
    period = Period(*(one or other for one, other in pairs))
    clash = any(one and other and one != other for one, other in pairs)
    if period.week and period.month:  # the week says more, if it is near that month
        months_apart = (Period(2001, week=period.week).middle_day.month - period.month) % 12
        clash, period = clash or 1 < months_apart < 11, Period(period.year, week=period.week)
    if clash:
        cause = _(
            "it is given two different periods. Name the column to use with `--period-column`, or "
            "keep one in the file."
        )
        raise InputError(cause, where)
    return period


def column_headings(
    labels: dict[int, list[str]], options: Options, as_places: bool, notes: list[str]
) -> list[Heading]:
    numbered = [own[-1] for own in labels.values() if own[-1].isdigit()]
    unit = options.period_unit or unit_of_numbering(numbered)
    every = (label for own in labels.values() for label in own)
    dated = read_periods(every, options.dates, unit, may_be_days=bool(options.by))
    headings = [_column(index, own, dated) for index, own in labels.items()]
    timed = [heading for heading in headings if any(heading.period)]
    if 2 * len(timed) >= sum(not heading.is_total for heading in headings) and timed:
        return [heading for heading in headings if _fits_among_periods(heading, timed, notes)]
    if as_places or any(CODED_NAME.fullmatch(heading.label) for heading in headings):
        for heading in headings:
            if not heading.is_total and not words.names_a_measure(heading.label):
                heading.place, heading.kinds, heading.period = Place.of(heading.label), {}, Period()
    for heading in headings:
        if heading.kinds and heading.period.year:  # as in "ano; casos; população 2010"
            heading.kinds[ACROSS] = heading.label
    return headings


def _column(index: int, labels: list[str], dated: dict[str, Period]) -> Heading:
    heading = Heading(index, _("column {number}", number=index + 1), " ".join(labels))
    rest = []
    for label in labels:
        period = dated.get(label)
        years = re.findall(YEAR_DIGITS, label)
        if period is None and len(years) == 1 and not is_undated(label):
            name = label.replace(years[0], " ").strip(" _-/()*")
            if not re.search("[0-9]", name):
                period = Period(int(years[0]))
                rest.append(name)
        elif period is None and not (len(labels) > 1 and words.names_an_axis(label)):
            rest.append(label)
        if period is not None:
            heading.period = joined(heading.period, period, str(heading))
            heading.remarks.append(label)
    if not any(heading.period) or any(rest):
        heading.kinds[ACROSS] = " ".join(rest) or heading.label
    heading.is_total = any(map(words.is_total, rest))
    return heading


def _fits_among_periods(heading: Heading, timed: list[Heading], notes: list[str]) -> bool:
    name = heading.kinds.get(ACROSS, "")
    is_plain = any(not other.kinds for other in timed)
    if heading.is_total and is_plain and not words.says(name, words.RATE, words.POPULATION):
        heading.kinds = {}
    elif words.fold(name) == "total" and all(other.kinds == timed[0].kinds for other in timed):
        heading.kinds = dict(timed[0].kinds)
    elif is_undated(name) and not any(heading.period):
        heading.kinds, heading.is_undated = {}, True
    elif not heading.is_total and not any(heading.period):
        is_range = len(re.findall(YEAR_DIGITS, name)) == 2
        if re.search("[0-9]", name) and not (is_range or words.names_a_measure(name)):
            cause = _("expected a period, such as 2015, 2015-03 or 2015-W09. Correct its header.")
            raise InputError(cause, str(heading))
        if is_plain or is_range:
            note = _("Left out {heading}: it is not one year, month or week.", heading=str(heading))
            notes.append(note)
            return False
    return True
