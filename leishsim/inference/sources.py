"""Turns what a user has, a table of observations or tables of cases, into `Data`."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from leishsim.files.cases import Cases
from leishsim.files.cases.sheets import Row
from leishsim.files.cases.words import fold
from leishsim.files.paths import user_path
from leishsim.files.place_reader import PlaceFinder
from leishsim.files.plain_table import PlainTable
from leishsim.inference.case_series import CaseSeries, reporting_name
from leishsim.inference.data import COLUMNS, Data
from leishsim.inference.parameters import with_reporting
from leishsim.inference.priors import DISPERSION
from leishsim.messages import _, sentences, some_of
from leishsim.model.calendar import read_date, time_of
from leishsim.model.errors import InputError, InputWarning, located, suggestion
from leishsim.model.formula import Formula
from leishsim.model.observations import Observation
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import firing_times
from leishsim.model.units import duration

Series: TypeAlias = Mapping[str, Cases | pd.DataFrame]
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Series
_DATE = ("date", "data", "fecha")
_TIME = ("time", "t", "tempo", "tiempo", *_DATE)
_OTHER_DATE = re.compile(r"\d+([/.-])\w+\1\d+")
_PLACE = ("place", "local", "lugar", "municipio", "bairro")
_UNKNOWN = ("", "na", "n a", "nan", "nd", "n d")
_IN_THE_NEXT = ("next", "proximo", "siguiente")


def data_from(source: Source, scenario: Scenario) -> tuple[Scenario, Data]:
    """With the scenario, to which tables of cases add observations where it has none for them."""
    if isinstance(source, Mapping):
        return from_cases(source, scenario)
    if not scenario.observations:
        cause = _("the scenario has no [[observations]] that say what the data's columns measure.")
        raise InputError(cause)
    if isinstance(source, pd.DataFrame):
        with located(key="data"):
            return scenario, _from_table(_as_table(source), scenario)
    with located(file=os.fspath(source)):
        return scenario, _from_table(PlainTable.read(user_path(source)), scenario)


def _as_table(frame: pd.DataFrame) -> PlainTable:
    def cell(value: object) -> str:
        if isinstance(value, date):
            return value.isoformat()[:10]
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.17g}"
        return "" if value is None or value is pd.NA else str(value)

    values = enumerate(frame.itertuples(index=False), start=1)
    rows = [Row(line, list(map(cell, own))) for line, own in values]
    return PlainTable(dict(enumerate(map(str, frame.columns))), rows, ".")


def _from_table(table: PlainTable, scenario: Scenario) -> Data:
    def column(name: str, spellings: tuple[str, ...] = ()) -> int | None:
        exact = (at for at, heading in table.headings.items() if heading == name)
        alike = [at for at, x in table.headings.items() if fold(x) in (spellings or [fold(name)])]
        return next(exact, alike[0] if len(alike) == 1 else None)

    def required(name: str, spellings: tuple[str, ...] = ()) -> int:
        if (found := column(name, spellings)) is None:
            hint = suggestion(name, table.headings.values())
            raise InputError(sentences(_("it needs a column '{name}'.", name=name), hint))
        return found

    time_column, place_column = required("time", _TIME), column("place", _PLACE)
    times = _times(table, time_column, scenario)
    places = _places(table, place_column, scenario)
    records, last, opened = [], dict[int, float](), dict[tuple[str, int], float]()
    blanks: dict[str, dict[int, Row]] = {each.name: {} for each in scenario.observations}
    doubts: dict[str, Row] = {}
    columns = [(x, required(x.name), required(x.examined or x.name)) for x in scenario.observations]
    for time, place, row in sorted(zip(times, places, table.rows, strict=True), key=lambda x: x[0]):
        if last.get(place) == time:
            cause = _("the time {time} is listed twice.", time=row[time_column])
            hint = bool(scenario.places) and place_column is None and _("Add a column 'place'.")
            raise InputError(sentences(cause, hint), row.where)
        for each, own, tested in columns:
            if each.events and fold(row[own]) in _IN_THE_NEXT:
                continue
            count = _count(table, row, own)
            if (blank := blanks[each.name].pop(place, None)) and not math.isnan(count):
                doubts.setdefault(each.name, blank)
            if each.events and time and not row[own] and any(row[x[1]] for x in columns):
                blanks[each.name][place] = row
            examined = _count(table, row, tested) if each.examined else math.nan
            if each.examined and not math.isnan(count) and not count <= examined:
                cause = _(
                    "'{examined}' must be given, and be at least '{name}'.",
                    examined=each.examined,
                    name=each.name,
                )
                raise InputError(cause, row.where)
            if each.events and time == 0 and count > 0:
                cause = _(
                    "'{name}' counts the events up to each time, and none has happened by time 0. "
                    "Give the time at which each period ends.",
                    name=each.name,
                )
                raise InputError(cause, row.where)
            start = opened.get((each.name, place), 0.0) if each.events else time
            opened[each.name, place] = time
            records.append((each.name, place, row[time_column], start, time, count, examined))
        last[place] = time
    frame = pd.DataFrame(records, columns=COLUMNS)
    if frame["count"].isna().all():
        raise InputError(_("it holds no count."))
    for name, row in doubts.items():
        cause = _(
            "'{name}' is empty at time {time}, so its next count is taken to cover only the time "
            "after that. Write NA there if this is right. Write `next` if the next count covers "
            "the time before it too.",
            name=name,
            time=row[time_column],
        )
        warnings.warn(cause, InputWarning, stacklevel=2)
    _warn_of_odd_periods(frame[~frame["series"].isin(doubts)])
    data = Data(frame, is_pooled=bool(scenario.places) and place_column is None)
    _warn_of_campaigns_at_edges(data, scenario)
    return data


def _warn_of_odd_periods(table: pd.DataFrame) -> None:
    """A missing row, or a late first one, makes one count stand for a much longer time."""
    known = table[table["count"].notna() & (table["time"] > table["start"])]
    for name, rows in known.groupby("series", sort=False):
        lengths = rows["time"] - rows["start"]
        ratios = lengths / lengths.median()
        if len(rows) > 3 and ratios.between(0.85, 1.15).mean() > 2 / 3 and ratios.max() > 1.7:
            cause = _(
                "The count of '{name}' at time {time} is taken to cover {ratio:.3g} times as long "
                "as most others. If it does not, add a row with NA at the time when its period "
                "starts.",
                name=name,
                time=rows["period"][ratios.idxmax()],
                ratio=ratios.max(),
            )
            warnings.warn(cause, InputWarning, stacklevel=2)


def _warn_of_campaigns_at_edges(data: Data, scenario: Scenario) -> None:
    """A round on 1 January is in the model's old year, and in the health office's new one."""
    for each in scenario.observations:
        edges = data.table.loc[data.table["series"] == each.name, ["start", "time"]].to_numpy(float)
        for campaign in scenario.campaigns:
            if not edges.size or all(move.name not in each.events for move in campaign.moves):
                continue
            dates = np.array(firing_times(campaign, data.times[-1]))
            for time in dates[np.isin(dates.round(9), edges.round(9))][:1]:
                cause = _(
                    "The campaign '{campaign}' acts at time {time:g}, between two periods of "
                    "'{name}'. Its events are counted in the period that ends then, if there is "
                    "one. To count them in the next, make it a day later.",
                    campaign=campaign.name,
                    time=time,
                    name=each.name,
                )
                warnings.warn(cause, InputWarning, stacklevel=2)


def _count(table: PlainTable, row: Row, column: int) -> float:
    if fold(row[column]) in _UNKNOWN and row[column] not in ("-", "\u2013"):
        return math.nan
    number = table.number(row, column, usually_whole=True)
    if number is None or number < 0 or number % 1:
        cause = _("'{cell}' is not a whole number from 0 up.", cell=row[column])
        raise InputError(
            cause, _("line {line}, {name}", line=row.line, name=table.headings[column])
        )
    return number


def _times(table: PlainTable, column: int, scenario: Scenario) -> list[float]:
    unit, year, times = scenario.model.time_unit, scenario.first_year, []
    days: list[date | None] = []
    is_of_dates = fold(table.headings[column]) in _DATE
    for row in table.rows:
        with located(key=row.where):
            days.append(read_date(row[column]))
            # A spreadsheet may have turned a date into a count of days since 1900.
            if not days[-1] and (is_of_dates or _OTHER_DATE.fullmatch(row[column])):
                cause = _("expected a date such as 2020-03-15, not '{cell}'.", cell=row[column])
                raise InputError(cause)
    in_months = all(day and day.day == 1 for day in days)
    for row, day in zip(table.rows, days, strict=True):
        with located(key=row.where):
            time = time_of(day, year, unit) if day else table.number(row, column)
            if day and year and not in_months:  # so that all weeks are equally long
                time = duration(f"{(day - date(year, 1, 1)).days} days", unit)
            if time is None or time < 0:
                raise InputError(_("each row needs a time, from the scenario's start on."))
        times.append(time)
    if (
        not any(days)
        and 1500 < min(times) < 2200
        and max(times) < 1.1 * min(times) > scenario.until
    ):
        cause = _(
            "its times look like calendar years. Count them from the scenario's start, or write "
            "the date at which each period ends, as in 2020-01-01."
        )
        raise InputError(cause)
    return times


def _places(table: PlainTable, column: int | None, scenario: Scenario) -> list[int]:
    if column is None:
        return [0] * len(table.rows)
    if not scenario.places:
        if len(names := list(dict.fromkeys(row[column] for row in table.rows))) > 1:
            cause = _("it has the places {names}, and the scenario none.", names=some_of(names))
            raise InputError(cause)
        return [0] * len(table.rows)
    finder = PlaceFinder({place.name: place.code for place in scenario.places})
    return [scenario.places.index[finder.name(row[column], row.where)] for row in table.rows]


def from_cases(
    series: Series, scenario: Scenario, through: int | None = None, *, is_poisson: bool = True
) -> tuple[Scenario, Data]:
    """A series with no observation of its name counts that event, or that population's infections.

    Its share `reporting_<series>` is reported. Unless `is_poisson`, a count with mean m has
    variance m + `dispersion` m^2. The counts after the year `through` are left unknown.
    """
    if not series:
        raise InputError(_("there is no series to fit."), "cases")
    frames = {name: _by_place(name, given, scenario) for name, given in series.items()}
    by_place = {"place" in frame for frame in frames.values()}
    if len(by_place) > 1:
        raise InputError(_("either every table must have places, or none."), "cases")
    own = {each.name: each for each in scenario.observations}
    for name in series.keys() & own.keys():
        if not own[name].events:
            raise InputError(_("a table of cases counts events, and not a `value`."), own[name].key)
    cases = CaseSeries.of(scenario, frames, through)
    new = [name for name in series if name not in own]
    scenario = with_reporting(scenario, new)
    if new and not is_poisson and DISPERSION not in scenario.parameters:
        scenario = replace(
            scenario,
            parameter_formulas=scenario.parameter_formulas | {DISPERSION: Formula.parse(0.02)},
            parameter_bounds=scenario.parameter_bounds | {DISPERSION: (1e-9, math.inf)},
        )
    added = (
        Observation(
            name=name,
            events=(name,),
            distribution="poisson" if is_poisson else "negative-binomial",
            reporting=Formula.parse(reporting_name(name)),
            size=None if is_poisson else Formula.parse(f"1 / {DISPERSION}"),
        )
        for name in new
    )
    start, time = cases.period_ends
    places = [frame.get("place", np.zeros(len(frame), int)) for frame in frames.values()]
    table = cases.table.assign(
        place=np.concatenate(places),
        start=start,
        time=time,
        count=cases.table["cases"].where(cases.table["fitted"]),
        examined=math.nan,
    )
    observations = (*own.values(), *added)
    scenario = replace(scenario, observations=observations, first_year=cases.first_year)
    data = Data(table[list(COLUMNS)], bool(scenario.places) and by_place == {False})
    _warn_of_campaigns_at_edges(data, scenario)
    return scenario, data


def _by_place(name: str, given: Cases | pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """With the column `place`, as positions, only if the table and the scenario have places."""
    frame = given
    if isinstance(given, Cases):
        frame = given.series()
        if scenario.places and any(given.by_place):
            periods, frame = frame["period"], given.to_frame()
            frame = frame[frame["period"].isin(periods)]
            frame = frame.assign(cases=frame["cases"].mask(frame["period"].isin(given.partial)))
    if not isinstance(frame, pd.DataFrame) or "place" not in frame:
        return frame  # type: ignore[return-value]  # `CaseSeries` explains what is wrong with it
    if not scenario.places:
        return frame.drop(columns="place")
    finder = PlaceFinder({place.name: place.code for place in scenario.places})
    found = {label: finder.find(str(label)) for label in frame["place"].unique()}
    if strangers := [str(label) for label, place in found.items() if place is None]:
        cause = _(
            "the table of '{name}' has places that the scenario lacks: {names}. Choose the others "
            "with `--place`.",
            name=name,
            names=some_of(strangers),
        )
        raise InputError(cause, "cases")
    frame = frame.assign(place=frame["place"].map(found).map(scenario.places.index))
    if frame.duplicated(["place", "period"]).any():
        raise InputError(_("the table of '{name}' has a place twice.", name=name), "cases")
    return frame
