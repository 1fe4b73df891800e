"""Decides which column of a case table describes which population."""

import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from leishsim.files.cases import Cases, case_columns, read_cases
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.studies.outcomes import Outcomes

_WORDS = {
    "human": "human|pessoa|persona|people|lvh",
    "dog": r"dog|\bcao\b|caes|canin|cachorr|perro|lvc",
}


def series_in(
    path: str | os.PathLike[str],
    scenario: Scenario,
    *,
    columns: Mapping[str, str] | None = None,
    **reading: Any,
) -> dict[str, Cases]:
    """The series that `columns` names, or else each host's column of cases, known by its header.

    `reading` holds options of `read_cases`.
    """
    chosen: Mapping[str, str | None] = columns or _guess(
        case_columns(path, sheet=reading.get("sheet"), table=reading.get("table")), scenario, path
    )
    return {name: read_cases(path, column=column, **reading) for name, column in chosen.items()}


def _guess(
    headers: list[str], scenario: Scenario, path: str | os.PathLike[str]
) -> Mapping[str, str | None]:
    hosts = list(Outcomes(scenario).infected)
    plain = {
        h: unicodedata.normalize("NFKD", h)
        .encode("ascii", "ignore")
        .decode()
        .lower()
        .replace("_", " ")
        for h in headers
    }
    of_cases = [header for header in headers if re.search(r"\bcas[eo]s?\b", plain[header])]
    found = {
        host: [
            h for h in of_cases if re.search(_WORDS.get(host, re.escape(host.lower())), plain[h])
        ]
        for host in hosts
    }
    if any(found.values()) and all(len(matches) < 2 for matches in found.values()):
        return {host: matches[0] for host, matches in found.items() if matches}
    if len(hosts) == 1 and not headers:
        return {hosts[0]: None}
    example = hosts[0] if hosts else "EVENT"
    by_column = (
        f", or `--column {example}=HEADER` with one of: {', '.join(headers)}" if headers else ""
    )
    raise InputError(
        f"it does not say whose cases these are. Write `--cases {example}=FILE`{by_column}.",
        file=os.fspath(path),
    )
