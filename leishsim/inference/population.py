"""Scales a scenario to the size of a place, which is given as a number or found in a table."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

from leishsim.files.cases import Cases, case_columns, read_cases, words
from leishsim.files.cases.places import STATE_AFTER_NAME
from leishsim.files.cases.words import abridged
from leishsim.files.place_reader import PlaceFinder
from leishsim.inference.case_series import CaseSeries
from leishsim.inference.parameters import size_of, usual_population
from leishsim.messages import _, any_of, listed, sentences, some_of
from leishsim.messages.fit import Diagnostic, Scaling, population_option
from leishsim.model.errors import InputError, located, require_known, whole_number
from leishsim.model.places import Places
from leishsim.model.scenario import Scenario

Size: TypeAlias = int | str | os.PathLike[str] | Cases
Population: TypeAlias = Size | Mapping[str, Size]
_NAMING = (["nome"], ["name"], ["codigo", "nome"], ["code", "name"])  # the last that fits is used
_IBGE = {"code": "(?P<code>[0-9]{5})", "name": "(?P<name>.+)", "state": "(?P<state>[0-9]{2})"}


class Sized(NamedTuple):
    """`name` is the population whose size was given. `notes` say which figure was taken."""

    scenario: Scenario
    name: str | None = None
    notes: tuple[str, ...] = ()


def sized(scenario: Scenario, population: Population | None, cases: object = None) -> Sized:
    """`scenario` at the scale that gives one population that size.

    From a table it takes the year in which the scenario starts, or else the tables of `cases` do.
    With places, a table gives each its own size, and a number is their total.
    """
    if population is None:
        return Sized(scenario)
    name, size = _whose(scenario, population)
    if not size_of(scenario, name):
        cause = _("'{name}' starts with nobody. Give its counts with `--set`.", name=name)
        raise InputError(cause, "population")
    if not isinstance(size, str | os.PathLike | Cases):
        scenario = _scaled(scenario, name, whole_number(size, "population", least=1))
        return Sized(scenario, name, (_scale_note(scenario, name),))
    series = cases if isinstance(cases, Mapping) else {}
    table = size if isinstance(size, Cases) else read_population(size)
    with located(file=table.file):
        year, sizes, doubt = _in_year(table, _first_year(scenario, series))
        if scenario.places:
            own = _of_places(scenario.places, sizes)
            total, where = sum(own), str(_("{count:,} places", count=len(own)))
            scenario = _each_scaled(scenario, name, own)
        else:
            labels = list(sizes) if isinstance(size, Cases) else _of_cases(sizes, series)
            total, where = sum(_known(sizes, x) for x in labels), abridged(labels)
            scenario = _scaled(scenario, name, total)
    source = {"name": name, "size": total, "file": Path(table.file).name}
    figure = ", ".join(filter(None, (where, str(year or ""))))
    note = Scaling.taken_of(**source, figure=figure) if figure else Scaling.taken(**source)
    scale = "" if scenario.places else _scale_note(scenario, name)
    return Sized(scenario, name, (sentences(note, doubt, scale),))


def read_population(path: str | os.PathLike[str], place: Sequence[str] = ()) -> Cases:
    """The column that is headed as a population, if the table has several."""
    naming, headers = None, case_columns(path)
    for own in _NAMING:  # in a table of cases, a few names under such a header might be kinds
        with suppress(InputError):
            naming, headers = own, case_columns(path, place_column=own)
    headers = [x for x in headers if not words.says(x, words.CASES, words.DEATHS)]
    named = [x for x in headers if words.says(x, words.POPULATION)]
    if len(named) > 1 or (len(headers) > 1 and not named):
        cause = _(
            "it is not clear which column holds the population: {names}. Keep one, or give the "
            "number itself.",
            names=some_of(named or headers),
        )
        raise InputError(cause, file=os.fspath(path))
    read = partial(read_cases, path, column=named[0] if named else None, place_column=naming)
    table = read()
    if not named and not any(words.says(line, words.POPULATION) for line in table.understood):
        cause = _('nothing in it says that it is of a population. Head its column "population".')
        raise InputError(cause, file=os.fspath(path))
    return read(place=place) if place and table.by_place else table


def _scale_note(scaled: Scenario, name: str) -> str:
    sizes = (f"{size_of(scaled, each):,.0f} ({each})" for each in scaled.model.populations)
    return Diagnostic.scaled(scale=scaled.scale, name=name, sizes=listed(sizes))


def _whose(scenario: Scenario, population: Population) -> tuple[str, Size]:
    populations = scenario.model.populations
    if not isinstance(population, Mapping):
        if (usual := usual_population(scenario)) is None:
            shown = population if isinstance(population, int) else "FILE"
            choices = any_of(population_option(name, shown) for name in populations)
            cause = _("which population has this size? Write {choices}.", choices=choices)
            raise InputError(cause, "population")
        return usual, population
    if len(population) != 1:
        cause = _(
            "give the size of one population. The others keep their proportion to it, "
            "which you can change with `--set`."
        )
        raise InputError(cause, "population")
    ((name, size),) = population.items()
    require_known(name, populations, _("population"), "population")
    return name, size


def _first_year(scenario: Scenario, series: Mapping[str, object]) -> int | None:
    if not series:
        return scenario.first_year
    frames = {name: x.series() if isinstance(x, Cases) else x for name, x in series.items()}
    return CaseSeries.of(scenario, frames, None).first_year  # type: ignore[arg-type]


def _in_year(table: Cases, wanted: int | None) -> tuple[int | None, dict[str, int | None], str]:
    """The table's year that is nearest, its figure for each place, and a doubt if it is another."""
    if not table.counts:
        return None, table.by_place or {"": table.total}, ""
    if any(period.unit != "year" for _place, period in table.counts):
        raise InputError(_("a table of populations must be by year."))
    years = sorted({period.year for (_place, period), n in table.counts.items() if n})
    if not years:
        raise InputError(_("it holds no size."))
    if wanted is None and len(years) > 1:
        cause = _(
            "it has the years {first} to {last}. Say in which the data start, with `first_year` "
            "in the scenario.",
            first=years[0],
            last=years[-1],
        )
        raise InputError(cause)
    year = min(years, key=lambda each: abs(each - (wanted or 0)))
    sizes = {place: n for (place, period), n in table.counts.items() if period.year == year}
    return year, sizes, Scaling.other_year(year=wanted) if wanted not in (None, year) else ""


def _known(sizes: Mapping[str, int | None], label: str) -> int:
    if not (size := sizes[label]):
        raise InputError(_("it has no size for '{name}' in that year.", name=label))
    return size


def _of_cases(sizes: Mapping[str, int | None], series: Mapping[str, object]) -> list[str]:
    """The rows of the places whose cases are fitted, or the only row."""
    if len(sizes) == 1:
        return list(sizes)
    of_cases = {frozenset(x.by_place) for x in series.values() if isinstance(x, Cases)}
    if len(of_cases) != 1 or len(wanted := of_cases.pop()) != 1:
        # A table of cases may leave out the places that had none, so its rows are not added up.
        cause = _("it has {count:,} places. Pick one or more with `--place`.", count=len(sizes))
        raise InputError(cause)
    return _rows_for(dict.fromkeys(wanted, ""), sizes)


def _of_places(places: Places, sizes: Mapping[str, int | None]) -> list[int]:
    labels = _rows_for({place.name: place.code for place in places}, sizes)
    return [_known(sizes, label) for label in labels]


def _rows_for(places: Mapping[str, str], sizes: Mapping[str, int | None]) -> list[str]:
    """`places` gives each name's code. A row with that code comes before one of that name."""
    finder, rows = PlaceFinder(places), dict[str | None, list[str]]()
    for label in sizes:
        rows.setdefault(finder.find(label) or finder.find(_plain(label)), []).append(label)
    for name, code in places.items():
        if len(own := rows.get(name, [])) > 1:
            rows[name] = [x for x in own if code and _plain(x).startswith(code[:6])] or own
    if unclear := [name for name in places if len(rows.get(name, ())) != 1]:
        raise InputError(_("it needs exactly one row for each of {names}.", names=some_of(unclear)))
    return [rows[name][0] for name in places]


def _plain(label: str) -> str:
    """IBGE puts the state's two digits in a column of their own, or its letters after the name."""
    for form in (r"{code} \({name}, {state}", r"{name} \({code}, {state}"):
        if parts := re.fullmatch(form.format(**_IBGE) + r", [A-Z]{2}\)", label):
            return parts.expand(r"\g<state>\g<code> \g<name>")
    return STATE_AFTER_NAME.sub("", label)


def _scaled(scenario: Scenario, name: str, size: int) -> Scenario:
    return scenario.with_settings(scale=scenario.scale * size / size_of(scenario, name))


def _each_scaled(scenario: Scenario, name: str, sizes: list[int]) -> Scenario:
    linked, model = scenario.metapopulation, scenario.model
    held = linked.initial[:, model.positions(model.populations[name])].sum(axis=1) * scenario.scale
    rows = []
    for place, size, each in zip(scenario.places, sizes, held.tolist(), strict=True):
        if not each:
            raise InputError(_("'{name}' starts with nobody there.", name=name), place.key)
        rows.append(replace(place, scale=size / each))
    return replace(scenario, places=Places(tuple(rows)))
