"""What the labels of a table say about each of its rows and columns."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from leishsim.files.cases import words
from leishsim.files.cases.coverage import limits_the_time
from leishsim.files.cases.headings import ACROSS, Heading, column_headings, is_undated, joined
from leishsim.files.cases.options import Options, describe_filter, is_among
from leishsim.files.cases.periods import UNITS, YEAR_DIGITS, read_period, read_periods, with_dashes
from leishsim.files.cases.places import Place
from leishsim.files.cases.roles import Column, Role, read_columns
from leishsim.files.cases.tables import Table
from leishsim.messages import N_, _, any_of, listed, sentences, time_unit_name
from leishsim.model.errors import InputError, suggestion

_ALSO_IN_NAMES = re.compile(r"(mil|media|mediana|mean|pop|mortes?) \D+")  # Média Sorocabana


@dataclass
class Layout:
    rows: list[Heading]
    columns: list[Heading]
    count_columns: list[int]  # of every measure
    measure: str | None  # the one asked for, unless that was a single column and is settled
    added_up: set[str]  # the headers whose labels the user declares to be parts of one count
    understood: list[str]
    notes: list[str]


def read_layout(table: Table, options: Options) -> Layout:
    notes: list[str] = []
    every, counted = read_columns(table, options)
    labelling = [column for column in every if column.role is not Role.COUNT]
    counting = [column for column in every if column.role is Role.COUNT]
    if not counting:
        cause = _(
            "no column holds counts. Name it with `--column`, or if each row is one case, add "
            "`--as-list`."
        )
        raise InputError(cause, table.header.where)
    count_columns, measure = [column.index for column in counting], options.column
    if counted and (str(measure).isdecimal() or re.search(YEAR_DIGITS, counted.header)):
        counting, measure = [counted], None
    for column in counting:
        if not column.labels and column is not counted:
            row = next(row for row in table.body if row[column.index])
            cause = _(
                "'{cell}' has no header above it. Name its column, or if a comma split a number "
                "or a name, put that in quotes.",
                cell=row[column.index],
            )
            raise InputError(cause, row.where)
    as_places = options.as_places
    for column in labelling:
        is_free = column.role is Role.KIND and not words.says(column.header, words.PART)
        is_free = is_free and not column.is_added_up
        if as_places and is_free and not words.are_unlike(filter(None, column.cells)):
            column.role, as_places = Role.PLACE, False
        if column.role is Role.PERIOD:
            _read_periods(column, options)
    labels = {column.index: column.labels or [column.header] for column in counting}
    columns = column_headings(labels, options, as_places, notes)
    _fill_down([column for column in labelling if column.role is not Role.REMARK], notes)
    if options.period_column or options.place_column:
        _set_aside_details(labelling, options.column)
    used = [column for column in labelling if column.role is not Role.REMARK]
    added_up = {column.header for column in used if column.is_added_up}
    rows = _row_headings(table, used, notes)
    for column in labelling:
        if words.says(column.header, words.REMARK):
            for heading in rows:
                heading.remarks += filter(limits_the_time, [column.cells[heading.index]])
    return Layout(
        rows=rows,
        columns=columns,
        count_columns=count_columns,
        measure=measure,
        added_up=added_up | ({ACROSS} & set(options.add_up)),
        understood=list(map(_describe, labelling)),
        notes=notes,
    )


def _describe(column: Column) -> str:
    name = column.header
    if column.wanted:
        return describe_filter(name, column.wanted)
    for label, period in column.periods.items():
        if not period.year:
            return _("'{name}' holds {units}.", name=name, units=time_unit_name(period.unit, 2))
        if label != str(period):
            template = N_("'{name}' holds periods, such as '{label}' for {period}.")
            return _(template, name=name, label=label, period=period)
    return _(column.role.value, header=name)


def _read_periods(column: Column, options: Options) -> None:
    labels = {cell: with_dashes(cell) for cell in (cell.lstrip(". ") for cell in column.cells)}
    # Under "Mês", dates may be of the first of each year, or of every day.
    is_dated = any(re.search(r"\w\W\w+\W\w", label) for label in labels.values())
    unit = options.period_unit if column.unit == "month" and is_dated else column.unit
    found = read_periods(labels.values(), options.dates, unit, may_be_days=bool(options.by))
    column.periods = {cell: found[label] for cell, label in labels.items() if label in found}


def _set_aside_details(columns: list[Column], measure: str | None) -> None:
    """Once the user has named the columns, another matters only if it tells rows apart."""
    naming = [c.cells for c in columns if c.role in (Role.PERIOD, Role.PLACE, Role.CODE)]
    for column in columns:
        if column.role is Role.KIND and not column.is_added_up:
            pairs = set(zip(column.cells, *naming, strict=True))
            is_detail = max(Counter(pair[1:] for pair in pairs).values()) == 1
            is_measure = words.fold(measure or "?") in map(words.fold, column.values)
            if is_detail and not is_measure and not words.are_unlike(column.values):
                column.role = Role.REMARK


def _fill_down(columns: list[Column], notes: list[str]) -> None:
    """A label written once for a group of rows, as merged cells leave it."""
    for position, column in enumerate(columns):
        cells = column.cells
        inner = [
            c for c in columns[position + 1 :] if {c.role, column.role} != {Role.CODE, Role.PLACE}
        ]
        if not inner or any(above and above == below for above, below in pairwise(cells)):
            continue
        filled = False
        for at in range(1, len(cells)):
            below = [other.cells[at] for other in inner]
            is_grand_total = at + 1 == len(cells) and any(map(words.is_total, below))
            continues = any(below) and not is_grand_total and not words.is_total(cells[at - 1])
            if continues and cells[at - 1] and not cells[at]:
                cells[at], filled = cells[at - 1], True
        if filled:
            notes.append(
                _("A blank under '{header}' is read as the label above it.", header=column.header)
            )


def _row_headings(table: Table, columns: list[Column], notes: list[str]) -> list[Heading]:
    # The column with the most names is the place itself, and the others are areas around it.
    naming, coding = _finest_first(columns[::-1], Role.PLACE), _finest_first(columns, Role.CODE)
    headings: list[Heading] = []
    parents: list[tuple[int, Heading]] = []
    for at in _kept_rows(columns, len(table.body)):
        row = table.body[at]
        written = [column.cells[at] for column in columns if column.cells[at]]
        labels = {column: column.cells[at].lstrip(". ") for column in columns}
        heading = Heading(at, row.where, " ".join(filter(None, labels.values())))
        heading.is_total = any(map(words.is_total, written))
        depth = max((len(cell) - len(cell.lstrip(". ")) for cell in written), default=0)
        parents = [(level, parent) for level, parent in parents if level < depth]
        if derived := _derived(columns, labels):
            note = _("Left out {heading}: it is not a count of cases.", heading=str(heading))
            advice = _('If it is a place, add `--place-column "{header}"`.', header=derived.header)
            is_name = _ALSO_IN_NAMES.fullmatch(words.fold(labels[derived]))
            notes.append(sentences(note, bool(is_name and derived.role is Role.PLACE) and advice))
            continue
        for column in columns:
            label = labels[column]
            if column.role is Role.PERIOD:
                _date_heading(heading, column, label, columns)
            elif column.role is Role.KIND and (label or not heading.is_total):
                heading.kinds[column.header] = label or "(blank)"
        names = [labels[column] for column in naming] or [""]
        code = labels[coding[0]] if coding else ""
        is_one_place = not any(map(words.is_total, (names[0], code))) and (names[0] or code)
        if (naming or coding) and (is_one_place or not heading.is_total):
            areas = [f"{p.place.code} {p.place.name}".strip() for _level, p in parents if p.place]
            name = names[0] or ("" if code else "(blank)")
            if words.names_only_a_host(name):
                cause = _(
                    "'{name}' is among the places. Give each measure a column or a table.",
                    name=name,
                )
                raise InputError(cause, heading.where)
            heading.place = Place.of(name, code, [*filter(None, names[1:]), *areas])
        for _level, parent in parents:
            if not parent.is_total or parent.children:
                parent.children.append(heading)
                parent.is_total = True
                heading.period = joined(parent.period, heading.period, str(heading))
        parents.append((depth, heading))
        headings.append(heading)
    _carry_years(headings)
    return headings


def _finest_first(columns: list[Column], role: Role) -> list[Column]:
    return sorted((c for c in columns if c.role is role), key=lambda c: -len(set(c.cells)))


def _kept_rows(columns: list[Column], count: int) -> list[int]:
    kept = list(range(count))
    for column in columns:
        for value in column.wanted or ():
            if not any(is_among(cell, [value]) for cell in column.cells):
                hint = suggestion(value, list(dict.fromkeys(column.values))[:30])
                cause = _("no row has '{value}' under '{name}'.", value=value, name=column.header)
                raise InputError(sentences(cause, hint), "--where")
        if column.wanted:
            kept = [at for at in kept if is_among(column.cells[at], column.wanted)]
    if not kept:
        raise InputError(_("no row meets all the conditions. Leave one out."), "--where")
    return kept


def _derived(columns: list[Column], labels: dict[Column, str]) -> Column | None:
    """The column that marks a row such as "Incidência" or "Óbitos" among places or periods."""
    for column in columns:
        label = words.fold(labels[column]).removeprefix("total ").removeprefix("de ")
        meanings = (words.RATE, words.POPULATION, words.DEATHS)
        is_place = column.is_named and column.role is Role.PLACE and _ALSO_IN_NAMES.fullmatch(label)
        if column.role is not Role.KIND and not is_place and any(m.match(label) for m in meanings):
            return column
    return None


def _date_heading(heading: Heading, column: Column, label: str, columns: list[Column]) -> None:
    timed = [f"'{other.header}'" for other in columns if other.role is Role.PERIOD]
    if period := column.periods.get(label) or read_period(label):
        where = _("{row}, under {headers}", row=str(heading), headers=listed(timed))
        heading.period = joined(heading.period, period, where)
        heading.remarks.append(label)
    elif is_undated(label):
        heading.is_undated = True
    elif label and not heading.is_total:
        units = [unit for unit in UNITS if not column.unit and read_period(label, unit)]
        choices = any_of(_("`--period-unit {unit}`", unit=unit) for unit in units)
        cause = _(
            "expected a period under '{header}', such as 2015, 2015-03 or 2015-W09, not '{label}'.",
            header=column.header,
            label=label,
        )
        advice = _("Say what it is with {options}.", options=choices) if units else _("Correct it.")
        other = _("If another column holds the periods, name it with `--period-column`.")
        raise InputError(sentences(cause, advice, not column.is_named and other), heading.where)


def _carry_years(headings: list[Heading]) -> None:
    """A year on a row of its own, above its months or weeks."""
    if not headings or not headings[0].period.year or headings[0].period.is_within_year:
        return
    parent = headings[0]
    for heading in headings:
        if heading.period.year and not heading.period.is_within_year:
            parent = heading
        elif heading.period.is_within_year and not heading.period.year:
            heading.period = heading.period._replace(year=parent.period.year)
            parent.children.append(heading)
            parent.is_total = True
