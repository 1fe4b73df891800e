"""`leishsim fit` and `leishsim recipe`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import leishsim as ls
from leishsim.cli import options, table_options
from leishsim.cli.output import Output, printing_to
from leishsim.cli.text import print_table, say
from leishsim.files.paths import user_path
from leishsim.files.text import to_json
from leishsim.model.errors import InputError, located

if TYPE_CHECKING:
    from leishsim.files.cases import Cases
    from leishsim.inference.result import Fit
    from leishsim.model.scenario import Scenario


def fit(
    name: options.Name,
    cases: Annotated[
        list[str],
        Option(metavar="[WHOSE=]FILE", help="A table of cases, as in dog=dogs.csv. Repeatable."),
    ],
    estimate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="A parameter, a compartment, or such as reporting_dog. Repeatable.",
        ),
    ] = None,
    population: Annotated[
        str | None,
        Option(
            metavar="[WHOSE=]N",
            help="How many people the place has, or as in dog=28000. The scenario is scaled to it.",
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="WHOSE=HEADER", help="A series' column. Repeatable."),
    ] = None,
    place: table_options.Place = None,
    period_column: table_options.PeriodColumn = None,
    place_column: table_options.PlaceColumn = None,
    period_unit: table_options.PeriodUnit = None,
    by: table_options.By = None,
    where: table_options.Where = None,
    add_up: table_options.AddUp = None,
    covers: table_options.Covers = None,
    as_list: table_options.AsList = False,
    sheet: table_options.Sheet = None,
    table: table_options.Table = None,
    year: table_options.Year = None,
    decimal: table_options.Decimal = None,
    dates: table_options.Dates = None,
    subtotal: table_options.Subtotal = None,
    as_places: table_options.AsPlaces = False,
    blank_is_zero: table_options.BlankIsZero = False,
    likelihood: Annotated[
        str, Option(metavar="NAME", help="negative-binomial or poisson.")
    ] = "negative-binomial",
    through: Annotated[
        int | None, Option(metavar="YEAR", help="The last year to fit. Later ones are predicted.")
    ] = None,
    starts: Annotated[int, Option(metavar="N", help="How many points to search from.")] = 8,
    replicates: Annotated[
        int, Option(metavar="N", help="How many runs make the band around the fit.")
    ] = 200,
    values: options.Values = None,
    scale: options.Scale = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Estimate a scenario's numbers from reported cases."""
    from leishsim.inference.unknowns import named_once

    scenario = options.scenario_from(name, values, scale)
    series = _read_series(scenario, cases, columns or [], locals())
    asked = [_unknown(written) for written in estimate or ()]
    named_once(name for name, _ in asked)
    if population and scale:
        raise InputError("it sets the scale, so leave out `--scale`.", "--population")
    size = None if population is None else _population(population)

    def work(_checkpoint: Path | None) -> Fit:
        with located(file=name):
            return ls.fit(
                scenario,
                series,
                estimate=dict(asked),
                population=size,
                likelihood=likelihood,
                through=through,
                starts=starts,
                replicates=replicates,
                seed=seed,
                workers=workers,
            )

    Output("fit", out, overwrite, as_json).produce(scenario.name, work, _print)


def recipe(
    human_cases: Annotated[int, Option(metavar="N", help="Human cases in the year.")],
    dog_cases: Annotated[int, Option(metavar="N", help="Dog cases in the year.")],
    humans: Annotated[int, Option(metavar="N", help="The town's people.")],
    dogs: Annotated[
        int | None, Option(metavar="N", help="Its dogs. Default: one for six people.")
    ] = None,
    name: Annotated[str, Option(metavar="TEXT", help="The scenario's name.")] = "town",
    out: options.OutFile = None,
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    """Print a scenario made straight from one year's counts. Its `about` gives the limits."""
    from leishsim.files.scenario_writer import scenario_document

    town = ls.recipe(
        human_cases=human_cases, dog_cases=dog_cases, humans=humans, dogs=dogs, name=name
    )
    text = to_json({"scenario": scenario_document(town)}) if as_json else ls.to_toml(town)
    with printing_to(out, overwrite):
        print(text.rstrip())


def _read_series(
    scenario: Scenario, files: list[str], written_columns: list[str], arguments: dict[str, Any]
) -> dict[str, Cases]:
    from leishsim.ensemble.outcomes import infected_hosts
    from leishsim.inference.sources import series_in

    hosts = list(infected_hosts(scenario.model))
    owners = {x: x.partition("=")[0] for x in files if "=" in x and not user_path(x).exists()}
    if len(only := list(owners.values()) or hosts) == len(files) == 1:
        written_columns = [x if "=" in x else f"{only[0]}={x}" for x in written_columns]
    for bare in (x for x in written_columns if "=" not in x):
        choices = " or ".join(f'`--column "{whose}={bare}"`' for whose in owners.values() or hosts)
        raise InputError(f"say whose cases the column holds, with {choices}.", "--column")
    columns = options.assignments(written_columns, "--column")
    names = [*owners.values(), *columns, *hosts]

    def read(path: str, whose: str) -> Cases:
        reading = table_options.reading(arguments, whose, names)
        return ls.read_cases(path, column=columns.get(whose), **reading)

    series: dict[str, Cases] = {}
    for written in files:
        if written in owners:
            found = {owners[written]: read(written.partition("=")[2], owners[written])}
        elif named := [whose for whose in columns if whose not in owners.values()]:
            found = {whose: read(written, whose) for whose in named}
        else:
            found = series_in(written, scenario, **table_options.reading(arguments))
        for twice in found.keys() & series.keys():
            raise InputError(f"two tables give the cases of '{twice}'.", "--cases")
        series |= found
    for unused in columns.keys() - series.keys():
        raise InputError(f"no table gives the cases of '{unused}'.", "--column")
    return series


def _population(written: str) -> int | dict[str, int]:
    whose, _, number = (part.strip() for part in written.rpartition("="))
    if not number.isdecimal():  # 170.000 is a town in Brazil, and a hamlet elsewhere
        raise InputError(
            f"expected digits alone, such as 170000 or dog=28000, not '{written}'.", "--population"
        )
    return {whose: int(number)} if whose else int(number)


def _unknown(written: str) -> tuple[str, tuple[float, float] | None]:
    from leishsim.model.units import plain_number

    name, sign, limits = written.partition("=")
    low, colon, high = limits.partition(":")
    with located(key=f"--estimate {name}"):
        if sign and not colon:
            raise InputError("expected NAME or NAME=LOW:HIGH. For a first guess, use --set.")
        return name.strip(), (plain_number(low), plain_number(high)) if sign else None


def _print(result: Fit) -> None:
    from leishsim.inference.result import ESTIMATE_TITLES

    for warning in result.warnings:
        say(warning)
        print()
    say(result.summary)
    print_table([title.lower() for title in ESTIMATE_TITLES], result.estimate_rows())
    held_out = result.predictions.dropna(subset="cases").query("not fitted")
    if len(held_out):
        rows = (
            held_out[["series", "period", "cases", "expected", "low", "high"]].to_numpy().tolist()
        )
        print_table(["not fitted", "period", "reported", "predicted", "from", "to"], rows)
    for note in (*result.details, f"Seed {result.seed}."):
        print()
        say(note)
