"""Decides which column of a case table describes which population."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from leishsim.ensemble.outcomes import infected_hosts
from leishsim.files.cases import Cases, case_columns, read_cases, words
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario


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
        note = (
            f"The column '{column}' is taken for the cases of '{host}', from its header. "
            f"`--column {host}=HEADER` sets it."
            if column
            else f"The counts are taken for new infections of '{host}', the only host. "
            "`--cases WHOSE=FILE` sets it."
        )
        series[host] = replace(cases, notes=[note, *cases.notes])
    return series


def _by_header(headers: list[str], hosts: list[str]) -> Mapping[str, str | None]:
    """Empty unless each host has at most one column, and each column at most one host."""
    of_cases = [h for h in headers if words.says(h, words.CASES) and not words.says(h, words.RATE)]
    pairs = [(host, header) for host in hosts for header in of_cases if _is_about(header, host)]
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({header for _, header in pairs})
    is_mixed = any(words.says(h, words.HUMANS) and words.says(h, words.DOGS) for _, h in pairs)
    return dict(pairs) if is_one_to_one and not is_mixed else {}


def _is_about(header: str, host: str) -> bool:
    name = words.fold(host)
    is_synonym = any(
        kind.fullmatch(name) and words.says(header, kind) for kind in (words.HUMANS, words.DOGS)
    )
    return is_synonym or f" {name}" in f" {words.fold(header)}"


def _question(headers: list[str], hosts: list[str], file: str) -> str:
    names = hosts or ["EVENT"]
    if not headers:
        choices = " or ".join(f'`--cases "{name}={file}"`' for name in names)
        return f"it does not say whose cases these are. Write {choices}."
    choices = " or ".join(f"`--column {name}=HEADER`" for name in names)
    return (
        f"it does not say whose cases these are. Add {choices}, with one of these headers: "
        f"{', '.join(headers)}."
    )
