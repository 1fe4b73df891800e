"""The verbs that read data: `cases`, `likelihood` and `fit`."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.options import option, switch
from leishsim.cli.verb import Job, verb
from leishsim.files.paths import user_path
from leishsim.files.text import to_json
from leishsim.messages import N_, _, any_of
from leishsim.model.errors import InputError, located
from leishsim.report.document import Item, Table
from leishsim.report.terminal import blocks_to_text

if TYPE_CHECKING:
    from leishsim.files.cases import Cases
    from leishsim.inference.population import Population
    from leishsim.model.scenario import Scenario


_MOST_PLACES, _MOST_NOTES = 15, 20
_FOR_ONE_SERIES = ("place", "period_column", "place_column", "where", "add_up", "sheet", "subtotal")
_POPULATION = option(
    "[WHOSE=]N|FILE",
    N_("How many people the place has, or a table of that; or as in dog=28000. It sets the scale."),
)


@dataclass(kw_only=True)
class TableOptions:
    """The options that say how to read a table of cases."""

    place: list[str] | None = option(
        "NAME", N_("A place's name, or its 6- or 7-digit code. Repeatable.")
    )
    period_column: list[str] | None = option(
        "HEADER", N_("The column of dates, weeks, months or years. Repeatable.")
    )
    place_column: list[str] | None = option(
        "HEADER", N_("The column of places, or none. Repeatable.")
    )
    period_unit: str | None = option(
        "UNIT", N_("What 3 or 201903 stands for: week, month or year.")
    )
    by: str | None = option("UNIT", N_("Add the counts up by week, month or year."))
    where: list[str] | None = option(
        "HEADER=VALUE", N_("Count only the rows with this value. Repeatable.")
    )
    add_up: list[str] | None = option(
        "HEADER",
        N_("A column whose labels are parts of a count; or rows, columns, sheets. Repeatable."),
    )
    covers: str | None = option("FROM:TO", N_("The time that the file covers, as in 2015:2025-04."))
    as_list: bool = switch("--as-list", N_("Each row is one notification."))
    sheet: list[str] | None = option("NAME", N_("A sheet, by name or number, or all. Repeatable."))
    table: list[int] | None = option("N", N_("A table on the sheet, from 1. Repeatable."))
    year: int | None = option("YYYY", N_("The year of a table that gives none."))
    decimal: str | None = option("MARK", N_("The decimal mark: point or comma."))
    dates: str | None = option("ORDER", N_("How to read 01/02/2019: dmy or mdy."))
    subtotal: list[str] | None = option(
        "NAME", N_("A row that adds up others without saying so, or none. Repeatable.")
    )
    as_places: bool = switch(
        "--as-places", N_("Rows or columns with unrecognised labels are places.")
    )
    blank_is_zero: bool = switch(
        "--blank-is-zero", N_("Blanks, dashes and absent rows mean no cases.")
    )

    def reading(self, whose: str | None = None, series: Collection[str] = ()) -> dict[str, Any]:
        """The options of `read_cases`, for the table of `whose` cases.

        A value such as dog=Centro is only for that one of `series`.
        """
        found = asdict(self)
        for name in _FOR_ONE_SERIES:
            found[name] = []
            for text in getattr(self, name) or ():
                owner, _sign, value = text.partition("=")
                if owner not in series or not value or (name == "where" and "=" not in value):
                    found[name].append(text)
                elif owner == whose:
                    found[name].append(value)
        where: dict[str, list[str]] = {}
        for text in found["where"]:
            header, _sign, value = (part.strip() for part in text.partition("="))
            if not (header and value):
                raise InputError(
                    _("expected HEADER=VALUE, such as ENTRADA=1, not '{text}'.", text=text),
                    "--where",
                )
            where.setdefault(header, []).append(value)
        return found | {"where": where}


@verb(
    N_("Estimate a scenario's numbers from reported cases."),
    without=("until", "every", "scheduler"),
)
def fit(
    job: Job,
    table: TableOptions,
    cases: list[str] | None = option(
        "[WHOSE=]FILE", N_("A table of cases, as in dog=dogs.csv. Repeatable.")
    ),
    data: Path | None = option(
        "FILE", N_("In place of --cases, a table with `time` and a column for each observation.")
    ),
    method: str = option(
        "NAME", N_("ode, or filter for a small place or a rate that changes."), default="ode"
    ),
    estimate: list[str] | None = option(
        "NAME[=LOW:HIGH]", N_("A parameter, a compartment, or such as reporting_dog. Repeatable.")
    ),
    population: str | None = _POPULATION,
    columns: list[str] | None = option(
        "WHOSE=HEADER", N_("A series' column. Repeatable."), "--column"
    ),
    likelihood: str = option(
        "NAME", N_("negative-binomial or poisson."), default="negative-binomial"
    ),
    through: int | None = option("YEAR", N_("The last year to fit. Later ones are predicted.")),
    starts: int = option("N", N_("How many points to search from."), default=8),
    replicates: int = option("N", N_("How many runs make the band around the fit."), default=200),
    engine: str | None = option(
        "NAME", N_("For those runs, or particles. Default: exact, unless the place is too large.")
    ),
    drift: list[str] | None = option(
        "NAME", N_("With filter: a parameter that changes at random over time. Repeatable.")
    ),
    particles: int | None = option("N", N_("With filter. Default: as many as the chains need.")),
    iterations: int | None = option(
        "N", N_("With filter: the length of each chain. Default: until they have mixed.")
    ),
    blocks: str | None = option(
        "KIND", N_("With filter and places: each (the default) or one, as in `likelihood`.")
    ),
    no_ranges: bool = switch(
        "--no-ranges", N_("With filter: hold fixed the other parameters that have a range.")
    ),
) -> None:
    from leishsim.inference.parameters import named_once

    series, size = _cases_and_size(job, table, cases, columns or [], population)
    asked = [_unknown(written) for written in estimate or ()]
    named_once(name for name, _limits in asked)
    search: dict[str, Any] = {
        "likelihood": likelihood,
        "through": through,
        "starts": starts,
        "engine": engine,
    }
    search |= {"method": method, "data": data, "replicates": replicates, "population": size}
    sampler = {"particles": particles, "iterations": iterations, "use_ranges": not no_ranges}
    job.run(
        ls.fit, series, estimate=dict(asked), drift=drift or (), blocks=blocks, **search, **sampler
    )


@verb(
    N_("Estimate the probability of data under a scenario, with a particle filter."),
    without=("until", "every", "scheduler"),
)
def likelihood(
    job: Job,
    table: TableOptions,
    data: Path | None = option(
        "FILE", N_("A table with `time`, perhaps `place`, and a column for each observation.")
    ),
    cases: list[str] | None = option(
        "[WHOSE=]FILE", N_("In place of --data, a table of cases. Repeatable.")
    ),
    columns: list[str] | None = option(
        "WHOSE=HEADER", N_("A series' column. Repeatable."), "--column"
    ),
    population: str | None = _POPULATION,
    particles: int = option("N", N_("How many particles each filter has."), default=10_000),
    replicates: int = option("N", N_("How many filters to average."), default=10),
    blocks: str | None = option(
        "KIND",
        N_(
            "each resamples each place by itself, and one all together. Default: each, but one "
            "for up to three linked places."
        ),
    ),
    engine: str | None = option("NAME", N_("ssa (the default), leap or mesa.")),
) -> None:
    if (data is None) == (not cases):
        raise InputError(_("give either `--data` or `--cases`."))
    series, size = _cases_and_size(job, table, cases, columns or [], population)
    how = {"particles": particles, "replicates": replicates, "blocks": blocks, "engine": engine}
    job.run(ls.likelihood, data or series, population=size, **how)


@verb(N_("Show how a table of cases is read."))
def cases(
    file: Annotated[
        Path, Argument(metavar="FILE", help=N_("A CSV, .xlsx, .xls, .ods, .dbf or .dbc file."))
    ],
    table: TableOptions,
    column: str | None = option(
        "NAME", N_("The counts: a column's header or number, or a measure.")
    ),
    as_json: options.Json = False,
) -> None:
    result = ls.read_cases(file, column=column, **table.reading())
    print(to_json(result.to_dict()) if as_json else blocks_to_text(_as_read(result)))


def _as_read(table: Cases) -> Iterator[str | Item | Table]:
    def counts(name: str, rows: list[tuple[str, int | None]], most: int | None = None) -> Table:
        cells = [(label, _("unknown") if count is None else count) for label, count in rows]
        return Table([name, _("count")], cells, brief_rows=most)

    yield from (Item("", line) for line in table.understood)
    if periods := table.by_period.items():
        partial = {period: _("{period} (in part)", period=period) for period in table.partial}
        yield counts(_("period"), [(partial.get(period, period), n) for period, n in periods])
    if places := sorted(table.by_place.items(), key=lambda item: -(item[1] or 0)):
        yield counts(_("place"), places, _MOST_PLACES)
    total = N_("Total: {count}") if table.complete else N_("Total: at least {count}")
    yield _(total, count=table.total)
    yield from (Item(f"{_('Note')}: ", note) for note in table.notes[:_MOST_NOTES])
    if (more := len(table.notes) - _MOST_NOTES) > 0:
        yield _("... and {count} more, with `--json`.", count=more)


def _read_series(
    scenario: Scenario, files: list[str], written_columns: list[str], table: TableOptions
) -> dict[str, Cases]:
    from leishsim.ensemble.outcomes import infected_hosts
    from leishsim.inference.case_series import series_in

    hosts = list(infected_hosts(scenario.model))
    owners = {x: x.partition("=")[0] for x in files if "=" in x and not user_path(x).exists()}
    if len(only := list(owners.values()) or hosts) == len(files) == 1:
        written_columns = [x if "=" in x else f"{only[0]}={x}" for x in written_columns]
    for bare in (x for x in written_columns if "=" not in x):
        choices = any_of(
            _('`--column "{value}"`', value=f"{whose}={bare}") for whose in owners.values() or hosts
        )
        raise InputError(
            _("say whose cases the column holds, with {choices}.", choices=choices), "--column"
        )
    columns = options.assignments(written_columns, "--column")
    names = [*owners.values(), *columns, *hosts]

    def read(path: str, whose: str) -> Cases:
        reading = table.reading(whose, names)
        return ls.read_cases(path, column=columns.get(whose), **reading)

    series: dict[str, Cases] = {}
    for written in files:
        if written in owners:
            found = {owners[written]: read(written.partition("=")[2], owners[written])}
        elif named := [whose for whose in columns if whose not in owners.values()]:
            found = {whose: read(written, whose) for whose in named}
        else:
            found = series_in(written, scenario, **table.reading())
        for twice in found.keys() & series.keys():
            raise InputError(_("two tables give the cases of '{twice}'.", twice=twice), "--cases")
        series |= found
    for unused in columns.keys() - series.keys():
        raise InputError(_("no table gives the cases of '{unused}'.", unused=unused), "--column")
    return series


def _cases_and_size(
    job: Job, table: TableOptions, files: list[str] | None, columns: list[str], size: str | None
) -> tuple[dict[str, Cases] | None, Population | None]:
    if size and job.scale:
        raise InputError(_("it sets the scale, so leave out `--scale`."), "--population")
    populations = job.scenario.model.populations
    place = [] if job.scenario.places else table.reading(None, populations)["place"]
    population, is_picked = (None, False) if size is None else _population(size, place)
    if not files:
        return None, population
    try:
        return _read_series(job.scenario, files, columns, table), population
    except InputError as error:
        if not (is_picked and error.key == "--place"):
            raise
        # `--place` is then for the population alone, if the cases are of one unnamed place.
        series = _read_series(job.scenario, files, columns, replace(table, place=None))
        if any(each.by_place for each in series.values()):
            raise
        return series, population


def _population(written: str, place: list[str]) -> tuple[Population, bool]:
    """Also whether `place` picked it from a table."""
    from leishsim.inference.population import read_population

    whose, given = "", written.strip()
    if "=" in written and not user_path(written).is_file():
        whose, _sign, given = (part.strip() for part in written.partition("="))
    size: int | str | Cases
    if given.isdecimal():  # 170.000 is a town in Brazil, and a hamlet elsewhere
        size = int(given)
    elif user_path(given).is_file():
        size = read_population(given, place) if place else given
    else:
        cause = _(
            "expected digits alone, such as 170000 or dog=28000, or a table's file, not "
            "'{written}'.",
            written=written,
        )
        raise InputError(cause, "--population")
    return {whose: size} if whose else size, not isinstance(size, int | str)


def _unknown(written: str) -> tuple[str, tuple[float, float] | None]:
    from leishsim.model.units import plain_number

    name, sign, limits = written.partition("=")
    low, colon, high = limits.partition(":")
    with located(key=f"--estimate {name}"):
        if sign and not colon:
            raise InputError(_("expected NAME or NAME=LOW:HIGH. For a first guess, use `--set`."))
        return name.strip(), (plain_number(low), plain_number(high)) if sign else None
