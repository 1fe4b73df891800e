"""Reads `[equations]` and the keys that go with it, in the typography of a printed page."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from leishsim.files.scenario_schema import ScenarioTable
from leishsim.messages import _
from leishsim.model.equations import Equations
from leishsim.model.errors import InputError, located
from leishsim.model.formula import FUNCTIONS, NAME, Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario

_EQUATION_KEYS = ("equations", "sizes", "births", "crowding", "deaths", "not_moves")
_DERIVATIVE = re.compile(rf"d\s*({NAME})(?:\(t\))?\s*/\s*dt|({NAME})['\u2019\u2032](?:\(t\))?")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")  # the minus sign, hyphens and dashes
    | dict.fromkeys("\u00b7\u22c5\u2219\u00d7\u2217", "*")  # dots, the cross and the star
    | {"\u2215": "/", "\u00b2": "^2", "\u00b3": "^3", "[": "(", "]": ")", "{": "(", "}": ")"}
)


def printed_equations(table: ScenarioTable, parent: Scenario | None) -> Equations | None:
    """The equations, if this file or one that it extends has any, without their parameters."""
    if table.equations and table.transitions:
        cause = _(
            "a file has [equations] or [[transitions]], and not both. To add transitions, put them "
            "in a second file that extends this one."
        )
        raise InputError(cause, "equations")
    if parent and parent.reading:
        old = parent.reading.printed
    elif not table.equations:
        for key in (key for key in _EQUATION_KEYS if getattr(table, key)):
            raise InputError(_("it says how to read [equations], and there are none."), key)
        return None
    elif parent:
        old = Equations(populations=parent.model.populations, infected=parent.model.infected)
    else:
        old = Equations()
    written: dict[str, float | str] = {}
    for key, text in table.equations.items():
        found = _DERIVATIVE.fullmatch(key.strip())
        name = found[1] or found[2] if found else key
        if name in written:
            raise InputError(_("{name} has two equations.", name=name), "equations")
        written[name] = text
    known = {*written, *old.slopes, *table.parameters, *table.terms, *table.inputs}
    known.update(old.parameters, old.terms, *table.populations.values())
    slopes = old.slopes | {n: _pasted(x, known, f"equations.{n}") for n, x in written.items()}
    # Compartments that a later file adds for transitions or campaigns are not the equations'.
    members = {name for each in table.populations.values() for name in each}
    populations = old.populations
    if written or (not populations and members == slopes.keys()):
        populations |= {name: tuple(each) for name, each in table.populations.items()}
    own = {*slopes, *(name for members in populations.values() for name in members)}
    infected = table.infected and [name for name in table.infected if written or name in own]
    return replace(
        old,
        slopes=slopes,
        populations=populations,
        infected=old.infected if infected is None else tuple(infected),
        sizes=old.sizes | {n: _pasted(x, known, f"sizes.{n}") for n, x in table.sizes.items()},
        births=table.births or old.births,
        crowding=table.crowding or old.crowding,
        deaths=old.deaths if table.deaths is None else tuple(table.deaths),
        not_moves=old.not_moves if table.not_moves is None else tuple(map(_arrow, table.not_moves)),
    )


def printed_terms(table: ScenarioTable, printed: Equations) -> FrozenDict[Formula]:
    known = {*printed.slopes, *table.parameters, *table.terms, *table.inputs}
    return FrozenDict((n, _pasted(x, known, f"terms.{n}")) for n, x in table.terms.items())


def _pasted(written: float | str, known: Collection[str], key: str) -> Formula:
    """A formula that may have come from a page, with its signs, brackets and S(t)."""
    with located(key=key):
        return Formula.parse(_plain(written, known) if isinstance(written, str) else written)


def _plain(written: str, known: Collection[str]) -> str:
    text = " ".join(written.translate(_TYPOGRAPHY).split())
    text = re.sub(
        rf"({NAME})\(t\)", lambda x: x[1] if x[1] in known and x[1] not in FUNCTIONS else x[0], text
    )
    tokens = re.findall(rf"[0-9.]+(?:[eE][+-]?[0-9]+)?|{NAME}|\S", text)
    for left, right in pairwise(tokens):
        is_call = right == "(" and left[0].isalpha() and (left in FUNCTIONS or left not in known)
        are_digits = left[0].isdigit() and right[0].isdigit()
        if re.match(r"[\w.)]", left) and re.match(r"[\w(]", right) and not (is_call or are_digits):
            cause = _(
                "a sign is missing between '{left}' and '{right}'. Write every product with *, as "
                "in beta * S * (1 - p). A delay such as I(t - 1) is not supported.",
                left=left,
                right=right,
            )
            raise InputError(cause)
    return text


def _arrow(written: str) -> tuple[str, str]:
    source, arrow, target = written.partition("->")
    if not arrow:
        raise InputError(_('write each as "S -> I", not {given!r}.', given=written), "not_moves")
    return source.strip(), target.strip()
