"""Paragraphs and tables for a terminal."""

from collections.abc import Sequence

from leishsim.report.document import Item, Table
from leishsim.report.terminal import blocks_to_text


def say(text: str, first: str = "") -> None:
    print(blocks_to_text([Item(first, text)]))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> None:
    print(f"\n{blocks_to_text([Table(header, rows)])}")
