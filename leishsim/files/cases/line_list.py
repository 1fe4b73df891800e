"""Lists with a row for each notification, such as SINAN's, counted by place and period.

The rows are patients'. Only headers, counts, periods and the places of counted cases leave this
module: no message may quote a cell, or a line above the header.
"""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import compress, filterfalse

from leishsim.files.cases import words
from leishsim.files.cases.coverage import read_covers
from leishsim.files.cases.options import (
    Options,
    describe_filter,
    find_column,
    find_columns,
    is_among,
)
from leishsim.files.cases.periods import Period, is_date, read_date, read_period, span, with_dashes
from leishsim.files.cases.places import Place, matching_places
from leishsim.files.cases.sheets import Row, Sheet
from leishsim.files.cases.tally import UNDATED, Source
from leishsim.files.cases.words import abridged, fold
from leishsim.files.text import is_number
from leishsim.messages import N_, _, listed
from leishsim.model.errors import InputError

_IDENTIFIES = re.compile(
    r"\b(cpf|cns|nasc\w*|nacimiento|birth|dob|mae|mother|tutor|proprietario"
    r"|endereco|address|direccion|logra\w*|cep|telefon\w*|fone|phone|prontuario"
    r"|nu notific|nu idade n|nu numero|nm complem|nm referen|id geo\d)\b"
)
_OF_PATIENT = re.compile(r"\b(pacien?te?|patient)\b")
_PATIENT = re.compile(r"((nome|nombre|name) )?((d[oae]l?|of) )?(paciente|patient)( name)?|cpf|cns")
_FULL_NAME = re.compile(r"(full )?(nome|nombre|name)( completo)?")
_SINAN = re.compile(
    r"tp not|id agravo|dt (notific|sin pri|invest|encerra|digita|obito)|sem (not|pri)|classi fin"
    r"|entrada|evolucao|criterio|nduplic n"
)
_COUNT = re.compile(r"\b(casos|cases|total|count|freq\w*|qtde?|quant\w+|soma|notificacoes)\b|^n$")
_PLACE = re.compile(
    r"\b(\w*bai\w*|\w*mun\w*|\w*uf\w*|\w*distr\w*|\w*region\w*|rg resi|codisinf|pais|country"
    r"|area|territorio|unidade|residencia|ibge)\b"
)
_HOME = "ID_MN_RESI"
_DEFAULT_FILTERS = {
    "CLASSI_FIN": (N_("confirmed"), ["1", "confirmado", "1 confirmado"]),
    "ENTRADA": (N_("new cases"), ["1", "caso novo", "1 caso novo"]),
}
_LINES_ABOVE_HEADER = 30
_SLACK = 0.05  # of a period, that may pass between its edge and the nearest notification


@dataclass(frozen=True, repr=False)
class LineList:
    about: str
    headers: list[str]
    rows: list[Row]

    def cells(self, name: str, option: str = "") -> list[str]:
        at = find_column(name, self.headers, option)
        return [row[at] for row in self.rows]

    def header(self, name: str) -> str | None:
        return next((header for header in self.headers if fold(header) == fold(name)), None)


def find_list(sheet: Sheet, options: Options) -> LineList | None:
    """A list is known by its header, unless the user says that it is one."""
    top = sheet.rows[:_LINES_ABOVE_HEADER]
    widest = max((len(row.filled) for row in top), default=0)
    for at, row in enumerate(top):
        # A spreadsheet saves dBase's headers with their types, as in "NU_ANO,C,4".
        headers = [re.sub(r",[CDFLMN](,[0-9]+)*$", "", cell) for cell in row.cells]
        is_data = any(is_number(cell) or is_date(cell) for cell in headers)
        if 2 * len(row.filled) <= widest or row.filled[0].endswith(":"):
            continue
        if is_data and len(row.filled) == widest:
            break
        sample = sheet.rows[at + 1 : at + 200]
        if not is_data and (options.as_list or _is_list(headers, sample, options.column)):
            rows = [below for below in sheet.rows[at + 1 :] if below.cells != row.cells]
            rows = [below for below in rows if len(below.filled) > 1 or not _is_note(below)]
            _refuse_shifted(rows, len(headers), is_text=not sheet.name)
            about = _("{sheet}. The header is line {line}.", sheet=sheet.about, line=row.line)
            return LineList(about, headers, rows)
    if options.as_list and sheet.rows:
        cause = _("found no header. Write the columns' names above the first row.")
        raise InputError(cause, sheet.name)
    return None


def _is_list(headers: list[str], rows: list[Row], column: str | None) -> bool:
    cells = {fold(name): [row[at] for row in rows if row[at]] for at, name in enumerate(headers)}
    cells.pop("", None)
    personal = [name for name in cells if _identifies(name) and len(name.split()) < 6]
    sinan = [name for name in cells if _SINAN.fullmatch(name)]
    dates = {cell for name in cells if words.says(name, words.DATE) for cell in cells[name]}
    if (personal and len(sinan) > 1) or (len(personal) > 1 and dates):
        return True
    is_named = fold(column or "") in cells.keys() - {*sinan, *personal}
    if is_named or any(_COUNT.search(name) for name in cells):
        return False
    if len(sinan) > 2 or "tp not" in sinan or any(map(_PATIENT.fullmatch, cells)):
        return True
    names = {x for name in (*filter(_FULL_NAME.fullmatch, cells), *personal) for x in cells[name]}
    counts = [name for name in headers if name and _may_be_counts(fold(name), cells[fold(name)])]
    if not counts:
        is_detailed = dates and (names or any(words.says(name, words.PART) for name in cells))
        return bool(set(sinan) - {"entrada"} or len(personal) > 1 or is_detailed)
    # A table of places has each name on the same few dates, and a list on a date of its own.
    if (dates and "classi fin" in sinan) or 1 <= len(rows) / 2 < min(len(names), len(dates)):
        cause = _(
            "if each row is one notification, add `--as-list`. If it is a table of counts, name "
            'their column, as in `--column "{header}"`.',
            header=counts[0],
        )
        raise InputError(cause)
    return False


def _identifies(header: str) -> bool:
    """A patient's name or address does, and a patient's neighbourhood does not."""
    is_place = words.says(header, words.PLACE) and words.says(header, _OF_PATIENT)
    return words.says(header, _IDENTIFIES, _OF_PATIENT) and not is_place


def _may_be_counts(name: str, cells: list[str]) -> bool:
    is_label = _SINAN.fullmatch(name) or words.says(name, words.PLACE, words.CODE, words.PART)
    is_free = words.names_a_measure(name) or not (is_label or _is_time(name))
    return is_free and not _is_personal(name) and any(map(is_number, cells))


def _is_note(row: Row) -> bool:
    text = row.filled[0]
    return words.is_footnote(text) or words.is_total(text) or len(text.split()) > 3


def _refuse_shifted(rows: list[Row], width: int, is_text: bool) -> None:
    """A stray separator would move a patient's name or address into the column of places."""
    usual = max(width, min((len(row.cells) for row in rows), default=0))
    for row in rows:
        if is_text and (any(row.cells[width:]) or len(row.cells) > usual):
            cause = _(
                "it has more cells than the header. Put quotes around any text that holds the "
                "separator."
            )
            raise InputError(cause, row.where)


def count_list(lists: list[LineList], options: Options) -> tuple[Source, list[Place]]:
    """The counts, and the places to report."""
    _refuse_table_options(options)
    found = _as_one(lists)
    choices: list[str] = []
    notes: list[str] = []
    filters = _filters(found, options, choices, notes)
    passes = {name: _passing(found, name, values) for name, values in filters.items()}
    counted = [all(own) for own in zip([True] * len(found.rows), *passes.values(), strict=True)]
    size = _(
        "It is a list of {rows} notifications. Counted: {kept}.",
        rows=len(counted),
        kept=sum(counted),
    )
    _check_counted(found, filters, counted, notes)

    named = _date_columns(found, options)
    moments = _moments(found, named, options)
    finest = next((moment.unit for moment in moments if moment != UNDATED), "year")
    unit = options.by or ("month" if finest == "day" else finest)
    if finest == "week" and unit == "month":
        unit = "week"  # so that it is refused as a table of weeks is
    note = _("The date is {names}. `--period-column` sets it.", names=listed(map(repr, named)))
    choices.append(note)
    # Symptoms may start long before the list does, so its time is that of the notifications.
    notified = found.header("DT_NOTIFIC")
    clock = _moments(found, [notified], options) if notified and named != [notified] else moments
    in_time = [own for name, own in passes.items() if _is_time(name)]
    seen = {m for m, *own in zip(clock, *in_time, strict=True) if m != UNDATED and all(own)}

    # A date long before the list is a slip, and often the patient's date of birth.
    earliest = min(seen, default=UNDATED).year - 1
    periods = [moment.within(unit) if moment.year >= earliest else UNDATED for moment in moments]
    places = _places(found, options, counted, choices)
    tally = Counter(compress(zip(places, periods, strict=True), counted))
    with_cases = {period for _place, period in tally} - {UNDATED}
    own_unit = next((period.unit for period in periods if period != UNDATED), unit)
    covered, partial = _time_covered(seen, with_cases, own_unit, options, notes)
    source = Source(
        name=_("The list"),
        cells={key: {(): count} for key, count in tally.items()},
        periods=sorted({*covered, *with_cases}),
        zero_if_absent={*covered, *with_cases},
        partial=partial,
        understood=[found.about, size, *choices],
        notes=notes,
    )
    return source, _picked(source.places, places, options)


def _refuse_table_options(options: Options) -> None:
    if options.column is not None:
        cause = _(
            "the file has a row for each notification, and no column of counts. Leave it out. "
            "`--where COLUMN=VALUE` chooses the rows to count."
        )
        raise InputError(cause, "--column")
    if options.year is not None:
        raise InputError(_("the list gives its own dates. Leave it out."), "--year")


def _as_one(lists: list[LineList]) -> LineList:
    """Sheets are joined by the names of their columns."""
    first = lists[0]
    rows = list(first.rows)
    for other in lists[1:]:
        own = [fold(header) for header in other.headers]
        if sorted(filter(None, own)) != sorted(filter(None, map(fold, first.headers))):
            cause = _(
                "its sheets have different columns. Give them the same headers, or pick one with "
                "`--sheet`."
            )
            raise InputError(cause)
        order = [own.index(fold(name)) if name else len(own) for name in first.headers]
        rows += [Row(row.line, [row[at] for at in order]) for row in other.rows]
    if not rows:
        raise InputError(_("the list has a header and no notifications."))
    return LineList(" ".join(each.about for each in lists), first.headers, rows)


def _is_personal(header: str) -> bool:
    is_name = words.says(header, words.NAME) and not words.says(header, words.PLACE, _PLACE)
    return is_name or _identifies(header) or words.says(header, words.REMARK)


def _is_time(header: str) -> bool:
    return words.says(header, words.PERIOD, words.WEEK) or fold(header) == "se"


def _public(found: LineList, at: int, option: str) -> str:
    if _is_personal(header := found.headers[at]):
        cause = _("'{header}' may identify a patient. Choose another column.", header=header)
        raise InputError(cause, option)
    return header


def _filters(
    found: LineList, options: Options, choices: list[str], notes: list[str]
) -> dict[str, list[str]]:
    filters = {}
    for name, values in options.where.items():
        at = find_column(name, found.headers, "--where")
        is_age = fold(found.headers[at]) == "nu idade n"
        header = found.headers[at] if is_age else _public(found, at, "--where")
        filters[header] = values
        choices.append(describe_filter(header, values))
    for name, (meaning, values) in _DEFAULT_FILTERS.items():
        if (own := found.header(name)) and own not in filters:
            filters[own] = values
            note = _(
                "Only the rows where '{own}' is 1 ({meaning}) are counted. `--where {own}=any` "
                "counts the others too.",
                own=own,
                meaning=_(meaning),
            )
            choices.append(note)
    if not filters or not (options.where or found.header("CLASSI_FIN")):
        note = _(
            "The list has no column CLASSI_FIN, so suspected and discarded cases are counted too. "
            "`--where COLUMN=VALUE` chooses the rows to count."
        )
        notes.append(note)
    return filters


def _passing(found: LineList, header: str, values: list[str]) -> list[bool]:
    cells = found.cells(header, "--where")
    kept = {cell for cell in set(cells) if is_among(cell, values)}
    return [cell in kept for cell in cells]


def _check_counted(
    found: LineList, filters: dict[str, list[str]], counted: list[bool], notes: list[str]
) -> None:
    def among_counted(name: str) -> list[str]:
        header = found.header(name)
        cells = found.cells(header) if header and header not in filters else []
        return list(filter(None, compress(cells, counted)))

    if len({fold(code).replace(" ", "") for code in among_counted("ID_AGRAVO")}) > 1:
        cause = _(
            "the list has several diseases. Add `--where ID_AGRAVO=B550` for visceral "
            "leishmaniasis, or `--where ID_AGRAVO=any` to count them all."
        )
        raise InputError(cause)
    if repeats := sum(is_among(cell, ["2"]) for cell in among_counted("NDUPLIC_N")):
        note = _(
            "Counted, though SINAN marks them as duplicates: {repeats}. `--where "
            "NDUPLIC_N=0,1,blank` leaves them out.",
            repeats=repeats,
        )
        notes.append(note)
    final = found.header("CLASSI_FIN")
    if final and not is_among("", filters[final]) and (waiting := found.cells(final).count("")):
        note = _("Not counted, having no final classification yet: {waiting}.", waiting=waiting)
        notes.append(note)
    for header, values in filters.items():
        if not any(_passing(found, header, values)):
            note = _(
                "No row has {value} under '{header}'. Check how the list writes it.",
                value=values[0],
                header=header,
            )
            notes.append(note)


def _date_columns(found: LineList, options: Options) -> list[str]:
    if named := find_columns(options.period_column, found.headers, "--period-column"):
        return [_public(found, at, "--period-column") for at in named]
    timed = [header for header in found.headers if _is_time(header) and not _is_personal(header)]
    dated = [header for header in timed if words.says(header, words.DATE)] or timed
    if notified := found.header("DT_NOTIFIC"):
        return [notified]
    if len(dated) != 1:
        cause = _(
            "it has a row for each notification. Say which date to count them by with "
            "`--period-column`, and one of: {names}.",
            names=abridged(dated or filter(None, found.headers), 20),
        )
        raise InputError(cause)
    return dated


def _moments(found: LineList, headers: list[str], options: Options) -> list[Period]:
    """Each row's day, week, month or year, from one column or from a year's and another."""
    columns = [_read_times(found.cells(name, "--period-column"), name, options) for name in headers]
    moments = [Period(*map(max, zip(*own, strict=True))) for own in zip(*columns, strict=True)]
    units = Counter(moment.unit for moment in moments if moment.year)
    is_mixed = any(moment.week and moment.month for moment in moments)
    if not units or is_mixed or sum(any(m.year for m in own) for own in columns) > 1:
        cause = _(
            "expected one column of dates, or one of years with one of months or weeks. Name them "
            "with `--period-column`."
        )
        raise InputError(cause, abridged(headers))
    unit = units.most_common(1)[0][0]

    def is_possible(moment: Period) -> bool:
        exists = moment.year and moment.unit == unit and moment.middle_day.year == moment.year
        return bool(exists) and moment.first_day <= date.today()

    return [moment if is_possible(moment) else UNDATED for moment in moments]


def _read_times(cells: list[str], header: str, options: Options) -> list[Period]:
    unit = options.period_unit
    if words.says(header, words.WEEK, words.SHORT_WEEK):
        unit = "week"
    elif words.says(header, words.MONTH, words.SHORT_MONTH):
        unit = "month"
    written = {cell: with_dashes(cell) for cell in set(cells) if cell}
    if words.says(header, words.DATE):  # a spreadsheet's date that has lost its format
        days_since = (cell for cell in written if re.fullmatch("[34][0-9]{4}", cell))
        written |= {cell: str(date(1899, 12, 30) + timedelta(int(cell))) for cell in days_since}
    readings = []
    for day_first in [options.dates == "dmy"] if options.dates else [True, False]:
        days = {cell: read_date(text, day_first) for cell, text in written.items()}
        readings.append({cell: Period.of(day, "day") for cell, day in days.items() if day})
    readings.sort(key=len)
    if len(readings[0]) == len(readings[-1]) and readings[0] != readings[-1]:
        cause = _("its dates can be read two ways. Add `--dates dmy` or `--dates mdy`.")
        raise InputError(cause, header)
    read = readings[-1] or {cell: p for cell in written if (p := read_period(cell, unit))}
    if 2 * sum(cell in read for cell in cells) <= sum(map(bool, cells)):
        cause = _(
            "most of its cells are not dates or periods. Name another column with "
            "`--period-column`, or say what its numbers are with `--period-unit`."
        )
        raise InputError(cause, header)
    return [read.get(cell, UNDATED) for cell in cells]


def _time_covered(
    seen: set[Period], with_cases: set[Period], unit: str, options: Options, notes: list[str]
) -> tuple[list[Period], dict[Period, str]]:
    """The periods in which no notification means no case, and those that may be incomplete."""
    if not seen:
        return [], {}
    start, end = min(seen).first_day, max(seen).last_day
    if options.covers is not None:
        since, until = read_covers(options.covers)
        start, end = start if since == date.min else since, end if until == date.max else until
    covered = span(Period.of(start, unit), Period.of(end, unit))
    if unit == "week":  # the days at either end may belong to a week of another year
        covered = [week for week in covered if start.year <= week.year <= end.year]
    years = {moment.year for moment in seen}
    if empty := [str(year) for year in range(start.year, end.year + 1) if year not in years]:
        note = _(
            "The list has no notification in {names}, which is read as no cases. If it does not "
            "cover that time, give the time that it does with `--covers FROM:TO`.",
            names=abridged(empty),
        )
        notes.append(note)
    partial: dict[Period, str] = {}
    for period in {*covered, *with_cases}:
        slack = _SLACK * (period.last_day - period.first_day)
        if start - period.first_day > slack or period.last_day - end > slack:
            partial[period] = _("A list is taken to run from its first notification to its last.")
    return covered, partial


def _places(
    found: LineList, options: Options, counted: list[bool], choices: list[str]
) -> list[Place | None]:
    home = found.header(_HOME)
    named = find_columns(options.place_column, found.headers, "--place-column")
    headers = [_public(found, at, "--place-column") for at in named]
    public = filterfalse(_is_personal, found.headers)
    possible = [header for header in public if words.says(header, words.PLACE, _PLACE)]
    if not options.place_column:
        headers = [home] if home else possible
        if len(headers) != 1 and options.place:
            cause = _(
                "say which column holds the places with `--place-column`, and one of: {names}.",
                names=abridged(possible or filter(None, found.headers), 20),
            )
            raise InputError(cause)
        headers = headers * (len(headers) == 1)
    if not headers:
        note = _("The cases are not split by place. `--place-column` names a column of places.")
        choices.append(note)
        return [None] * len(found.rows)
    for header in set(headers) - set(possible):
        cells = found.cells(header, "--place-column")
        is_detail = _SINAN.fullmatch(fold(header)) or words.says(header, words.PART)
        if is_detail or _is_time(header) or len(set(cells)) > len(cells) / 4:
            cause = _(
                "'{header}' does not seem to hold places, and its cells would be shown. If it "
                "does, rename it 'Local' in the file. Otherwise choose from: {names}.",
                header=header,
                names=abridged(possible),
            )
            raise InputError(cause, "--place-column")
    columns = [found.cells(header, "--place-column") for header in headers]
    if home and home not in headers and any("bai" in fold(header) for header in headers):
        towns = found.cells(home)  # many of which have a neighbourhood called Centro
        is_asked = any(text[:6] in towns for text in options.place)
        if is_asked or len(set(compress(towns, counted))) > 1:
            columns.append(towns)
    note = _("The place is {names}. `--place-column` sets it.", names=listed(map(repr, headers)))
    choices.append(note)
    labels = list(zip(*columns, strict=True))
    places = {x: Place.of(x[0] or "(blank)", "", [*filter(None, x[1:])]) for x in set(labels)}
    return [places[own] for own in labels]


def _picked(counted: list[Place], every: list[Place | None], options: Options) -> list[Place]:
    """A place with notifications and no counted case has 0, under the name that was typed."""
    notified = list(dict.fromkeys(filter(None, every)))
    picked: list[Place] = []
    for text in options.place:
        found = matching_places(counted, text)
        if not found and not any(matching_places([place], text) for place in notified):
            cause = _(
                "no notification is from '{text}'. Leave it out to see the places that have "
                "cases, or name another column with `--place-column`.",
                text=text,
            )
            raise InputError(cause, "--place")
        picked += found or [Place.of(text)]
    return list(dict.fromkeys(picked)) if options.place else counted
