"""Renders a document as plain text."""

import textwrap
from collections.abc import Iterable
from numbers import Real

from leishsim.messages import _
from leishsim.report.document import Document, Item, Table

WIDTH = 100


def to_text(document: Document) -> str:
    headline, verdict = document.headline, document.verdict
    return blocks_to_text(
        [
            f"{verdict}: {headline}" if verdict else headline,
            *(_("Warning: {warning}", warning=warning) for warning in document.warnings),
            *document.brief(),
            *([] if document.seed is None else [_("Seed {seed}.", seed=document.seed)]),
        ]
    )


def blocks_to_text(blocks: Iterable[str | Item | Table]) -> str:
    """A blank line parts blocks, except items that follow each other."""
    text, follows_item = "", False
    for block in blocks:
        text += "\n" if follows_item and isinstance(block, Item) else "\n\n"
        follows_item = isinstance(block, Item)
        if isinstance(block, Item):
            text += _wrapped(block.text, block.label)
        else:
            text += _table(block) if isinstance(block, Table) else _wrapped(block)
    return text.lstrip("\n")


def _wrapped(text: str, label: str = "") -> str:
    wrapper = textwrap.TextWrapper(
        WIDTH, label, " " * len(label), break_on_hyphens=False, break_long_words=False
    )
    return wrapper.fill(text) or label


def _table(table: Table) -> str:
    """A column that holds any number goes to the right. A sortable table ends at `WIDTH`."""
    rows, columns = table.rows[: table.brief_rows], []
    for column in zip(table.header, *rows, strict=True):
        cells = [_cell(value) for value in column]
        align = str.ljust if all(isinstance(value, str) for value in column) else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    while table.sortable and columns[2:] and len("  ".join(x[0] for x in columns)) > WIDTH:
        columns.pop()
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if more := len(table.rows) - len(rows):
        lines.append(_("... and {count} more, with `--json`.", count=more))
    return "\n".join(lines)


def _cell(value: object) -> str:
    """Six figures, and no thousands mark: 2,453 is two and a half to a Brazilian reader."""
    if not isinstance(value, Real):
        return str(value)
    size = abs(float(value))
    return "-" if size != size else f"{value:.0f}" if 1e5 <= size < 1e15 else f"{value:.6g}"
