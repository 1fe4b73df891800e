"""Series of reported cases, lined up with the model's clock and its events."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from leishsim.ensemble.outcomes import infected_hosts
from leishsim.files.cases import Cases, case_columns, read_cases, words
from leishsim.messages import N_, _, any_of
from leishsim.messages.fit import Diagnostic, series_option
from leishsim.model.errors import InputError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import MONTHS
from leishsim.model.units import DAYS_IN, duration

_DAYS = float(DAYS_IN["year"])
_EPOCH = date(2000, 1, 1)  # from which `Cases.series` places weeks


@dataclass(frozen=True, eq=False)
class CaseSeries:
    """`table` has a row for each series and period. `fitted` is false if unknown or held out.

    A series is a population, for its new infections, or the name of an event. Time 0 is the start
    of `first_year`, so that seasons line up.
    """

    scenario: Scenario
    table: pd.DataFrame

    @classmethod
    def of(
        cls, scenario: Scenario, series: Mapping[str, pd.DataFrame], through: int | None
    ) -> "CaseSeries":
        observable = [*infected_hosts(scenario.model), *scenario.event_names]
        observable += [each.name for each in scenario.observations]
        for name, frame in series.items():
            require_known(name, observable, _("host population or event"), "cases")
            _check(name, frame)
        table = pd.concat(
            [frame.assign(series=name) for name, frame in series.items()], ignore_index=True
        )
        table = table[["series", "period", "start", "end", "cases"]].astype({"cases": float})
        table["fitted"] = table["cases"].notna() & (
            years_of(table) <= (math.inf if through is None else through)
        )
        for name in series:
            if not table["fitted"][table["series"] == name].any():
                raise InputError(
                    _(
                        "the series for '{name}' has no known count to fit. Unknown and "
                        "partial periods are left out, as are those after `--through`. "
                        "`leishsim cases` shows which periods those are, and the option that "
                        "settles them.",
                        name=name,
                    ),
                    "cases",
                )
        return cls(scenario, table)

    @cached_property
    def first_year(self) -> int:
        earliest, stated = int(years_of(self.table).min()), self.scenario.first_year
        if stated is not None and stated > earliest:
            cause = _("the counts start in {year}, before the scenario does.", year=earliest)
            raise InputError(cause, "first_year")
        return stated or earliest

    @cached_property
    def _rows(self) -> tuple[int, str, list[int], list[int]]:
        """A step of the grid with its unit, and each period's first and last row on it."""
        years = self.table[["start", "end"]].to_numpy(float) - self.first_year
        if _are_whole_months(years).all():
            unit, ticks = "months", np.round(years * MONTHS).astype(int)
        else:
            # The model's New Year is up to 18 hours from the calendar's, by which weeks go.
            new_year = (date(self.first_year, 1, 1) - _EPOCH).days
            days = years * _DAYS
            days[~_are_whole_months(years)] += (self.first_year - _EPOCH.year) * _DAYS - new_year
            unit, ticks = "days", np.round(days).astype(int)
            ticks[ticks[:, 0] < 0] = (0, 7)  # week 1 may start three days before its year
        step = int(np.gcd.reduce(ticks.ravel()))
        return step, unit, (ticks[:, 0] // step).tolist(), (ticks[:, 1] // step).tolist()

    @property
    def period_ends(self) -> tuple[list[float], list[float]]:
        """Each row's start and end on the model's clock."""
        step, unit, first, last = self._rows
        own = self.scenario.model.time_unit
        times = {n: duration(f"{n * step} {unit}", own) for n in {*first, *last}}
        return [times[n] for n in first], [times[n] for n in last]


def reporting_name(series: str) -> str:
    """The parameter for the share of a series' cases that are reported."""
    return "reporting_" + re.sub(r"\W+", "_", series)


def years_of(table: pd.DataFrame) -> Floats:
    """The year in which each period starts. A week belongs to the year that holds most of it."""
    start, end = table[["start", "end"]].to_numpy(float).T
    years: Floats = np.floor(start + 1e-9)
    for at in np.flatnonzero(end - start < 8 / _DAYS):
        years[at] = (_EPOCH + timedelta(round((start[at] - _EPOCH.year) * _DAYS) + 3)).year
    return years


def calendar_years(periods: Floats, first_year: int, unit: str) -> Floats:
    """The inverse of `CaseSeries.period_ends`. `periods` has a row for each start and end."""
    days = periods / duration("1 day", unit)
    new_year = (date(first_year, 1, 1) - _EPOCH).days
    weeks = _EPOCH.year + (days.round() + new_year) / _DAYS
    months = first_year + np.round(days / _DAYS * MONTHS) / MONTHS
    return np.where(np.diff(days) < 8, weeks, months)


def _are_whole_months(years: Floats) -> npt.NDArray[np.bool_]:
    months = years * MONTHS
    return np.asarray((np.abs(months - months.round()) <= 0.01).all(axis=1))


def _check(name: str, frame: pd.DataFrame) -> None:
    if not isinstance(frame, pd.DataFrame) or not {"period", "start", "end", "cases"} <= set(
        frame.columns
    ):
        raise InputError(
            _(
                "expected a result of read_cases for '{name}', or a frame like its series().",
                name=name,
            ),
            "cases",
        )
    if frame.empty:
        raise InputError(_("the series for '{name}' has no years or months.", name=name), "cases")
    known, years = frame["cases"].dropna().astype(float), frame[["start", "end"]].to_numpy(float)
    if ((known < 0) | (known % 1 != 0)).any():
        raise InputError(
            _("the series for '{name}' must hold whole counts, and not rates.", name=name), "cases"
        )
    days = (years[:, 1] - years[:, 0]) * _DAYS
    if not (np.isclose(days, 7) | (_are_whole_months(years) & (days > 0))).all():
        raise InputError(
            _("the periods for '{name}' must be whole weeks, months or years.", name=name), "cases"
        )


def series_in(path: str | os.PathLike[str], scenario: Scenario, **reading: Any) -> dict[str, Cases]:
    """Each host's column of cases, known by its header, with a note that says so.

    `reading` holds options of `read_cases`.
    """
    hosts = list(infected_hosts(scenario.model))
    headers = case_columns(path, **reading)
    chosen = _by_header(headers, hosts)
    if len(hosts) == 1 and not headers:
        chosen = {hosts[0]: None}
    if not chosen:
        raise InputError(_question(headers, hosts, os.fspath(path)), file=os.fspath(path))
    series = {}
    for host, column in chosen.items():
        cases = read_cases(path, column=column, **reading)
        taken = Diagnostic.by_header if column else Diagnostic.only_host
        option = series_option(host) if column else series_option("WHOSE", "FILE")
        note = taken(column=column, host=host, option=option)
        series[host] = replace(cases, notes=[note, *cases.notes])
    return series


def _by_header(headers: list[str], hosts: list[str]) -> Mapping[str, str | None]:
    """Empty unless each host has at most one column, and each column at most one host."""
    of_cases = [h for h in headers if words.says(h, words.CASES) and not words.says(h, words.RATE)]
    pairs = [(host, header) for host in hosts for header in of_cases if _is_about(header, host)]
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({header for _host, header in pairs})
    is_mixed = any(words.says(h, words.HUMANS) and words.says(h, words.DOGS) for _host, h in pairs)
    return dict(pairs) if is_one_to_one and not is_mixed else {}


def _is_about(header: str, host: str) -> bool:
    name = words.fold(host)
    is_synonym = any(
        kind.fullmatch(name) and words.says(header, kind) for kind in (words.HUMANS, words.DOGS)
    )
    return is_synonym or f" {name}" in f" {words.fold(header)}"


def _question(headers: list[str], hosts: list[str], file: str) -> str:
    choices = any_of(series_option(name, None if headers else file) for name in hosts or ["EVENT"])
    if not headers:
        return _("it does not say whose cases these are. Write {choices}.", choices=choices)
    text = N_(
        "it does not say whose cases these are. Add {choices}, with one of these headers: {all}."
    )
    return _(text, choices=choices, all=", ".join(headers))
