"""What a verb does with its result: print it, and write its folder."""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import leishsim as ls
from leishsim.files.json_text import to_json

if TYPE_CHECKING:
    from leishsim.report.save import Result

WIDTH = 100


@dataclass(frozen=True)
class Output:
    """Make it before the work starts, so that a folder that cannot be used is refused at once."""

    verb: str
    out: Path | None
    overwrite: bool
    as_json: bool
    saves_by_default: bool = True

    def __post_init__(self) -> None:
        if self.saves:
            from leishsim.files.result_folder import check_destination

            check_destination(self.out or Path("results", "new"), overwrite=self.overwrite)

    @property
    def saves(self) -> bool:
        return self.out is not None or (self.saves_by_default and not self.as_json)

    def deliver(self, result: Result, print_text: Callable[[Any], None]) -> None:
        """The text comes first, so that the numbers are not lost if the disk is full."""
        if not self.as_json:
            print_text(result)
        report = None
        try:
            if self.saves:
                folder = self.out or self._new_folder(result.scenario.name)
                report = ls.save(result, folder, overwrite=self.overwrite)
                print(f"\nReport: {report}", file=sys.stderr if self.as_json else sys.stdout)
        finally:
            if self.as_json:
                print(to_json(result.to_dict() | {"report": report and str(report)}))

    def _new_folder(self, name: str) -> Path:
        safe = re.sub(r"[^\w-]+", "-", name)[:60].strip("-") or "scenario"
        stem = f"{safe}-{self.verb}-{datetime.now():%Y%m%d-%H%M%S}"
        for attempt in count(1):
            folder = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            break
        return folder


def say(text: str, first: str = "") -> None:
    """Print a paragraph, with `first` hanging to its left."""
    indent = " " * len(first)
    print(
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=first,
            subsequent_indent=indent,
            break_on_hyphens=False,
            break_long_words=False,
        )
        or first
    )


def print_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> None:
    """Numbers go to the right, with six figures."""
    cells = [
        [cell if isinstance(cell, str) else _number(cell) for cell in row]
        for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [all(isinstance(row[place], str) for row in rows) for place in range(len(header))]
    print()
    for row in cells:
        aligned = (
            c.ljust(w) if text else c.rjust(w)
            for c, w, text in zip(row, widths, is_text, strict=True)
        )
        print("  ".join(aligned).rstrip())


def _number(value: float) -> str:
    return "-" if value != value else f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
