"""Paragraphs and tables for a terminal."""

import textwrap
from collections.abc import Sequence

WIDTH = 100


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
