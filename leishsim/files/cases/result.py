"""The cases of a file: places picked, sheets joined and periods added up."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from leishsim.files.cases.coverage import outside, read_covers
from leishsim.files.cases.options import Options
from leishsim.files.cases.periods import Period, span
from leishsim.files.cases.places import Place
from leishsim.files.cases.roles import SHEETS
from leishsim.files.cases.tally import UNDATED, Key, Source, fill_gaps, known_sum, whole_sum
from leishsim.files.cases.words import abridged
from leishsim.messages import _, listed, time_unit_name
from leishsim.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Group = TypeVar("Group")


@dataclass(frozen=True)
class Cases:
    """Counts of one measure, as `read_cases` gives them.

    None stands for an unknown count, or for a sum with an unknown part.

    Attributes:
        file: The file that was read.
        total: The sum of the known counts, with `undated`. It is a lower bound unless `complete`.
        complete: Whether every count is known.
        undated: The cases that the file puts in no period.
        by_place: The count of each place, over all periods.
        understood: Sentences that say how the file was read.
        notes: Warnings, such as of a stated total that differs from its parts.
        counts: The count of each place and period.
        partial: The periods that the file covers only in part.

    Examples:
        >>> import leishsim as ls
        >>> path = "experiments/data/araguaina-by-year.csv"
        >>> cases = ls.read_cases(path, column="human_cases")
        >>> cases.total, cases.complete
        (182, True)
    """

    file: str
    total: int
    complete: bool
    undated: int
    by_place: dict[str, int | None] = field(repr=False)
    understood: list[str] = field(repr=False)
    notes: list[str]
    counts: dict[tuple[str, Period], int | None] = field(repr=False)
    partial: list[str] = field(default_factory=list)

    @property
    def by_period(self) -> dict[str, int | None]:
        """The count of each period, such as "2019", "2019-03" or "2019-W09", over all places."""
        return {str(period): count for period, count in self._by_period().items()}

    def series(self) -> pd.DataFrame:
        """The time series that a fit uses, summed over the places.

        The count of a `partial` period is NaN, since that of the whole period is unknown. Years
        at the start that are wholly partial are dropped, so that they do not start a fit's clock.

        Returns:
            A row for each `period`, with its `start` and `end` in decimal years, and its `cases`.

        Raises:
            InputError: If the file has no periods.

        Examples:
            >>> import leishsim as ls
            >>> path = "experiments/data/araguaina-by-year.csv"
            >>> cases = ls.read_cases(path, column="human_cases")
            >>> list(cases.series().columns)
            ['period', 'start', 'end', 'cases']
        """
        if not self.counts:
            cause = _(
                "the table has no periods. If it is of one year, give that with `--year`. If a "
                "column holds them, name it with `--period-column`."
            )
            raise InputError(cause, file=self.file)
        counts = self._by_period()
        whole = {period: n for period, n in counts.items() if str(period) not in self.partial}
        first = min((period.year for period in whole), default=0)
        rows = (("", period, whole.get(period)) for period in counts if period.year >= first)
        return _frame(rows).drop(columns="place")

    def to_frame(self) -> pd.DataFrame:
        """The counts as a long table.

        Returns:
            A row for each `place` and `period`, with its `start`, `end` and `cases`. `place` is
            empty if the file has no places.

        Examples:
            >>> import leishsim as ls
            >>> path = "experiments/data/araguaina-by-year.csv"
            >>> cases = ls.read_cases(path, column="human_cases")
            >>> int(cases.to_frame()["cases"].sum())
            182
        """
        if not self.counts:
            whole = self.by_place or {"": self.total if self.complete else None}
            return _frame((place, None, count) for place, count in whole.items())
        return _frame((place, period, count) for (place, period), count in self.counts.items())

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What the command `cases` prints as JSON: `by_period`, and every attribute but `counts`.

        Examples:
            >>> import leishsim as ls
            >>> path = "experiments/data/araguaina-by-year.csv"
            >>> cases = ls.read_cases(path, column="human_cases")
            >>> cases.to_dict()["total"]
            182
        """
        summary = ("file", "total", "complete", "undated", "partial")
        details = ("by_period", "by_place", "understood", "notes")
        return {name: getattr(self, name) for name in (*summary, *details)}

    def _by_period(self) -> dict[Period, int | None]:
        sums = _sums((period, count) for (_place, period), count in self.counts.items())
        return dict(sorted(sums.items()))


def _sums(counts: Iterable[tuple[Group, int | None]]) -> dict[Group, int | None]:
    """The sum of each group, which is unknown if any of its counts is."""
    sums: dict[Group, int | None] = {}
    for group, count in counts:
        sums[group] = whole_sum([sums.get(group, 0), count])
    return sums


def _frame(rows: Iterable[tuple[str, Period | None, int | None]]) -> pd.DataFrame:
    import pandas as pd

    records = [
        (place, *((str(when), when.start, when.end) if when else (None, None, None)), count)
        for place, when, count in rows
    ]
    frame = pd.DataFrame(records, columns=["place", "period", "start", "end", "cases"])
    return frame.astype(dict.fromkeys(("start", "end", "cases"), float))


@dataclass
class _Series:
    name: str
    counts: dict[Key, int | None]
    written: set[Key]  # those that the file has a cell for
    partial: dict[Period, str]

    @property
    def periods(self) -> list[Period]:
        return sorted({period for _place, period in self.counts} - {UNDATED})


def combine(file: str, sources: list[Source], places: list[Place], options: Options) -> Cases:
    chosen: list[Place | None] = [*places] or [None]
    names = {place: str(place or "") for place in chosen}
    series = _series(sources, chosen, options)
    known = [
        (period, known_sum(parts))
        for source in sources
        for (place, period), parts in source.cells.items()
        if place in names
    ]
    undated = sum(count for period, count in known if period == UNDATED)
    notes = _gathered(sources, [source.notes for source in sources])
    if undated and series.periods:
        notes.append(
            _("{undated} in the total have no usable date, and are in no period.", undated=undated)
        )
    by_place = _sums((place, count) for (place, _period), count in series.counts.items())
    unknown = [
        f"{names[place]} {period if period.year else ''}".strip()
        for (place, period), count in series.counts.items()
        if count is None
    ]
    if unknown:
        note = _(
            "Unknown, being blank or absent: {names}. The total leaves out what is unknown. If "
            "blanks, dashes and absent rows mean no cases, add `--blank-is-zero`.",
            names=abridged(unknown),
        )
        notes.append(note)
    if options.by and series.periods and series.periods[0].unit != options.by:
        unit = time_unit_name(series.periods[0].unit)
        notes.append(_("The counts are by {unit}, and `--by` cannot split them.", unit=unit))
    picked = [_("Picked: {names}.", names=abridged(map(str, places)))] * bool(options.place)
    return Cases(
        file=file,
        total=sum(count for _period, count in known),
        complete=not unknown,
        undated=undated,
        by_place={str(place): by_place.get(place, 0) for place in places},
        understood=_gathered(sources, [source.understood for source in sources]) + picked,
        notes=_partial_notes(series.partial) + notes,
        counts={(names[p], when): n for (p, when), n in series.counts.items() if when != UNDATED},
        partial=[str(period) for period in sorted(series.partial)],
    )


def _gathered(sources: list[Source], own: list[list[str]]) -> list[str]:
    """The sources' lines, each once. A note that is not true of all says whose it is."""
    shared = set(own[0]).intersection(*own)
    lines = (
        line if line in shared or line.startswith(source.name) else f"{source.name}: {line}"
        for source, each in zip(sources, own, strict=True)
        for line in each
    )
    return list(dict.fromkeys(lines))


def _partial_notes(partial: dict[Period, str]) -> list[str]:
    by_reason = defaultdict(list)
    for period in sorted(partial):
        by_reason[partial[period]].append(str(period))
    return [
        _(
            "The file covers only part of {names}, which a fit leaves out. {reason} `--covers "
            "FROM:TO` sets the time that the file covers.",
            names=abridged(periods),
            reason=reason,
        )
        for reason, periods in by_reason.items()
    ]


def _series(sources: list[Source], places: list[Place | None], options: Options) -> _Series:
    if len({bool(source.places) for source in sources}) > 1:
        cause = _(
            "some of its tables have places and some have none. Pick those of one kind with "
            "`--sheet` or `--table`."
        )
        raise InputError(cause)
    each = []
    for source in sources:
        partial = source.partial
        if options.covers is not None:
            left_out = outside(source.periods, *read_covers(options.covers))
            reason = _("You gave {covers} as its time.", covers=options.covers)
            partial = dict.fromkeys(left_out, reason)
        written = {key for key in source.cells if key[1] != UNDATED or not source.periods}
        each.append(_Series(source.name, fill_gaps(source, places), written, partial))
    if len(_units(each)) > 1:
        each = [_added_by(series, options.by) for series in each]
    if len(units := _units(each)) > 1:
        cause = _(
            "its tables are by {names}. Add `--by year`, or pick those of one kind with `--sheet` "
            "or `--table`.",
            names=listed(map(time_unit_name, sorted(units))),
        )
        raise InputError(cause)
    return _added_by(each[0] if len(each) == 1 else _joined(each, places, options), options.by)


def _units(each: list[_Series]) -> set[str]:
    return {period.unit for series in each for period in series.periods[:1]}


def _joined(each: list[_Series], places: list[Place | None], options: Options) -> _Series:
    is_sum = SHEETS in options.add_up
    owners: dict[Key, _Series] = {}
    for series in each:
        for key in series.written:
            if (owner := owners.setdefault(key, series)) is not series and not is_sum:
                cause = _(
                    "{first} and {second} count the same place and period. Pick one with "
                    "`--sheet` or `--table`. If they are parts of one count, add `--add-up "
                    "sheets`.",
                    first=owner.name,
                    second=series.name,
                )
                raise InputError(cause)
    periods = sorted(period for series in each for period in series.periods)
    held = [{place for place, _period in series.written} for series in each]
    absent = 0 if options.blank_is_zero else None
    counts: dict[Key, int | None] = {}
    for period in [*(span(periods[0], periods[-1]) if periods else ()), UNDATED]:
        for place in places:
            key = (place, period)
            found = [series.counts[key] for series in each if key in series.counts]
            if period == UNDATED:
                counts |= {key: whole_sum(found)} if found else {}
            elif is_sum:
                parts = (series for series, own in zip(each, held, strict=True) if place in own)
                counts[key] = whole_sum([series.counts.get(key, absent) for series in parts])
            elif key in owners:
                counts[key] = owners[key].counts[key]
            else:
                counts[key] = whole_sum(found) if found else absent
    partial = {period: why for series in each for period, why in series.partial.items()}
    return _Series("", counts, set(owners), partial)


def _added_by(series: _Series, unit: str | None) -> _Series:
    periods = series.periods
    own = periods[0].unit if periods else None
    if own == "day" and unit is None:
        raise InputError(_("its counts are by day. Add `--by week`, `--by month` or `--by year`."))
    if own == "week" and unit == "month":
        raise InputError(_("weeks do not add up to months. Use `--by year` or `--by week`."))
    if unit is None or own is None or periods[0].within(unit) == periods[0]:
        return series
    longer = {period: period.within(unit) for period in (*periods, UNDATED)}
    counts = _sums(((place, longer[period]), n) for (place, period), n in series.counts.items())
    partial = {longer[period]: why for period, why in series.partial.items()}
    for whole, count in Counter(longer[period] for period in periods).items():
        parts = span(Period.of(whole.first_day, own), Period.of(whole.last_day, own))
        if count < (needed := sum(part.within(unit) == whole for part in parts)):
            units = time_unit_name(own, needed)
            reason = _(
                "It has {count} of the {needed} {units}.", count=count, needed=needed, units=units
            )
            partial.setdefault(whole, reason)
    written = {(place, period.within(unit)) for place, period in series.written}
    return _Series(series.name, counts, written, partial)
