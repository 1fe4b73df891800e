"""What is said of a result, as data. `terminal` and `html` render it.

The report shows all of it. A terminal and a notebook show the `brief` blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from leishsim.files import tables as files
    from leishsim.model.frozen import Floats
    from leishsim.model.places import Places


@dataclass(frozen=True)
class Item:
    """A paragraph with a label to its left, such as "r0 = "."""

    label: str
    text: str


@dataclass(frozen=True)
class Table:
    """Rows past `brief_rows`, or past `report_rows` in the report, are only counted.

    A page or a notebook lets the reader reorder a `sortable` one, so there it is not cut brief.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    brief_rows: int | None = None
    report_rows: int | None = None
    sortable: bool = False


@dataclass(frozen=True, eq=False)
class Layer:
    """A quantity by place, or by time and place. `limits` are the ends of its colour scale."""

    title: str
    values: Floats
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Map:
    """For the report and a notebook. `place_map` in `maps.py` makes one."""

    places: Places
    layers: Sequence[Layer]
    caption: str
    times: Sequence[float]
    time_unit: str


@dataclass(frozen=True)
class Picture:
    """For the report only, and not drawn until then. The caption says how to read the figure."""

    draw: Callable[[], Figure]
    caption: str

    @cached_property
    def figure(self) -> Figure:
        return self.draw()


@dataclass(frozen=True)
class Listing:
    """For the report only: text shown as it is, folded away under its title."""

    title: str
    text: str


@dataclass(frozen=True)
class Detail:
    """Blocks for the report only. A function puts off costly ones until the report is written."""

    content: Sequence[Block] | Callable[[], Sequence[Block]]

    @cached_property
    def blocks(self) -> Sequence[Block]:
        return self.content() if callable(self.content) else self.content


Block = str | Item | Table | Map | Picture | Listing | Detail


@dataclass(frozen=True)
class Section:
    """Only the report shows its title, and any of it if it is `detail`.

    With a `verdict`, its first block is the finding, which in brief is labelled with both.
    """

    title: str
    blocks: Sequence[Block]
    verdict: str = ""
    detail: bool = False


@dataclass(frozen=True, kw_only=True)
class Document:
    """It opens with `headline` and `opening`: the answer, before any of the evidence.

    `failure` says why the result is incomplete, and the command ends with it as an error.
    The report adds the scenario, with its own warnings, to every document.
    """

    headline: str
    verdict: str = ""
    failure: str = ""
    warnings: Sequence[str] = ()
    opening: Sequence[Block] = ()
    sections: Sequence[Section] = ()
    seed: int | None = None

    def brief(self) -> Iterator[str | Item | Table]:
        return (block for block in self.brief_with_maps() if not isinstance(block, Map))

    def brief_with_maps(self) -> Iterator[str | Item | Table | Map]:
        blocks = list(self.opening)
        for section in self.sections:
            if section.verdict:
                label = f"{section.title.lower():<13}{section.verdict:<14}"
                blocks.append(Item(label, str(section.blocks[0])))
            elif not section.detail:
                blocks += section.blocks
        return (block for block in blocks if block and isinstance(block, str | Item | Table | Map))


@dataclass(frozen=True)
class Contents:
    """A result's folder. `tables` and `texts` are by file name. `details` go in the manifest."""

    tables: Mapping[str, files.Table]
    details: Mapping[str, Any] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)
