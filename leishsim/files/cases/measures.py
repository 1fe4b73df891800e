"""Choosing one measure. Parts of a measure are added together, and unlike measures never."""

from dataclasses import replace
from itertools import product

from leishsim.files.cases import words
from leishsim.files.cases.headings import ACROSS, Heading
from leishsim.files.cases.layout import Layout
from leishsim.files.cases.options import Options
from leishsim.files.cases.words import abridged, fold
from leishsim.messages import _, sentences
from leishsim.model.errors import InputError, unknown

_UNNAMED = "counts"


def measure_names(layout: Layout) -> list[str]:
    return list(_choices(_varying(layout)))


def choose_measure(layout: Layout, options: Options, is_tabnet: bool) -> Layout:
    """The layout with only the rows and columns of that measure."""
    varying, column = _varying(layout), layout.measure
    picked = {} if column is None else _pick(layout, varying, column)
    understood = list(layout.understood)
    for header, labels in varying.items():
        if header in picked:
            continue
        if header in layout.added_up or _are_parts(layout, header, labels, is_tabnet):
            parts = abridged(label for label in labels if not words.is_total(label))
            understood.append(_("Added together: {parts}.", parts=parts))
            continue
        cases = [x for x in labels if not words.says(x, words.DEATHS, words.POPULATION, words.RATE)]
        if len(cases) != 1 or not (cases[0] == _UNNAMED or words.says(cases[0], words.CASES)):
            raise InputError(_question(header, varying, options.column))
        picked[header] = cases[0]
    rows, columns = _keep(layout.rows, picked), _keep(layout.columns, picked)
    if not rows or not columns:
        raise InputError(_("no row holds '{column}'.", column=column), "--column")
    named = fold(options.column or "")
    labels_used = (x for h in (*rows, *columns) if not h.is_total for x in h.kinds.values())
    for label in dict.fromkeys(x for x in labels_used if words.says(x, words.RATE)):
        if column == options.column and f" {fold(label)} " not in f" {named} ":
            cause = _(
                "'{label}' is not a count of cases. Give a table of counts, or if it does count "
                'the new cases of each period, add `--column "{label}"`.',
                label=label,
            )
            raise InputError(cause)
        note = _(
            "'{label}' is read as the new cases of each period, because you named it. Its name "
            "suggests a rate or a running total, which would give wrong results.",
            label=label,
        )
        layout.notes.append(note)
    for header, label in picked.items():
        others = abridged(other for other in varying[header] if other != label)
        note = _("The counts are '{label}'. Not used: {others}.", label=label, others=others)
        understood.append(note)
    if ACROSS not in varying:
        headers = abridged(heading.label for heading in columns)
        understood.append(_("The counts are under {headers}.", headers=headers))
    return replace(layout, rows=rows, columns=columns, understood=understood)


def _question(header: str, varying: dict[str, list[str]], column: str | None) -> str:
    """What to type so that the labels under `header` are no longer a choice."""
    labels = varying[header]
    if column is None and (header == ACROSS or any(map(words.names_a_measure, labels))):
        question = _(
            "it holds several measures: {names}. Pick one with `--column`.",
            names=abridged(_choices(varying), 20),
        )
    elif header == ACROSS:
        question = _(
            'it has several columns of counts: {names}. Pick one with `--column "{column} / '
            '{label}"`.',
            names=abridged(labels, 20),
            column=column,
            label=labels[0],
        )
    else:
        question = _(
            "its rows differ in '{header}': {names}. Pick one with `--where \"{header}={label}\"`.",
            header=header,
            names=abridged(labels),
            label=labels[0],
        )
    if words.are_unlike(labels):
        return question
    advice = [_('If they are parts of one count, add `--add-up "{header}"`.', header=header)]
    if not any(map(words.names_a_measure, labels)):
        option = _('`--place-column "{header}"`', header=header)
        if header in (ACROSS, "column 1"):
            option = _("`--as-places`")
        advice.append(_("If they are places, add {option}.", option=option))
    if header == ACROSS and all(label.isdigit() for label in labels):
        advice.append(_("If they are periods, add `--period-unit week` or `--period-unit month`."))
    return sentences(question, *advice)


def _label(heading: Heading, header: str) -> str:
    return heading.kinds.get(header, "" if heading.is_total else _UNNAMED)


def _varying(layout: Layout) -> dict[str, list[str]]:
    """The labels under each header that has several."""
    found = {}
    for axis in (layout.rows, layout.columns):
        for header in dict.fromkeys(header for heading in axis for header in heading.kinds):
            spellings = {fold(label): label for h in axis if (label := _label(h, header))}
            if len(spellings) > 1 and not _describes_places(axis, header, list(spellings)):
                found[header] = list(spellings.values())
    return found


def _describes_places(axis: list[Heading], header: str, labels: list[str]) -> bool:
    """A column such as "urban or rural", which has one value for each place."""
    pairs = {(h.place, h.kinds.get(header)) for h in axis if not h.is_total}
    places = {place for place, _kind in pairs}
    return None not in places and len(pairs) == len(places) and not words.are_unlike(labels)


def _choices(varying: dict[str, list[str]]) -> dict[str, dict[str, str]]:
    combinations = product(*varying.values()) if varying else ()
    return {" / ".join(labels): dict(zip(varying, labels, strict=True)) for labels in combinations}


def _pick(layout: Layout, varying: dict[str, list[str]], column: str) -> dict[str, str]:
    choices = _choices(varying)
    for header, labels in varying.items():
        choices |= {label: {header: label} for label in labels if label not in choices}
    only = [label for heading in layout.columns for label in heading.kinds.values()]
    choices |= {label: {} for label in only if ACROSS not in varying and label not in choices}
    for name, picked in choices.items():
        if fold(name) == fold(column):
            return picked
    picks = [choices.get(part.strip()) for part in column.split(" / ")]
    if None not in picks:
        return {header: label for pick in picks for header, label in (pick or {}).items()}
    advice = "" if choices else _("The table has one measure: leave it out.")
    raise unknown(column, choices, _("measure"), "--column", advice)


def _are_parts(layout: Layout, header: str, labels: list[str], is_tabnet: bool) -> bool:
    axis = layout.columns if header == ACROSS else layout.rows
    has_total = any(h.is_total and (header in h.kinds or len(axis[0].kinds) == 1) for h in axis)
    parts = [x for x in labels if not (words.is_total(x) or words.is_not_stated(x))]
    if is_tabnet and has_total:
        return True
    if words.are_unlike(parts) or sum(map(words.is_total, labels)) == len(labels):
        return False
    are_sexes = len(parts) <= 2 and all(words.SEX.fullmatch(fold(part)) for part in parts)
    # "Total de cães" beside "Positivos" is another measure, and not their sum.
    is_plain = not any(words.names_a_measure(x) for x in labels if words.is_total(x))
    is_totalled = has_total and is_plain and len(parts) > 1
    return are_sexes or is_totalled or words.says(header, words.PART)


def _keep(axis: list[Heading], picked: dict[str, str]) -> list[Heading]:
    mine = {key: label for key, label in picked.items() if any(key in h.kinds for h in axis)}
    kept = [h for h in axis if all(fold(_label(h, k)) == fold(label) for k, label in mine.items())]
    if all(heading.is_total for heading in kept):  # then they are all that there is to count
        return [replace(h, is_total=h.label.lower() == "total" and len(kept) > 1) for h in kept]
    return kept
