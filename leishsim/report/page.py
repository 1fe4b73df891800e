"""A report as data, and its rendering to one page that needs no other file."""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from leishsim.plots.style import spaced
from leishsim.version import __version__


@dataclass(frozen=True)
class Picture:
    """The caption says how to read the figure."""

    figure: Figure
    caption: str

    @property
    def data_address(self) -> str:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # shown as a box, which is enough
            self.figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Listing:
    """Text shown as it is, folded away under its title."""

    title: str
    text: str


Block = str | Picture | Table | Listing


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    verdict: str = ""


@dataclass(frozen=True, kw_only=True)
class Page:
    """It opens with `headline` and `opening`: the answer, before any of the evidence."""

    title: str
    headline: str
    opening: Sequence[Block]
    sections: Sequence[Section]
    verdict: str = ""
    warnings: Sequence[str] = ()

    def to_html(self) -> str:
        return _template().render(page=self, version=__version__)


def number(value: float) -> str:
    """Four figures or the whole number, and a dash for what is unknown."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return spaced(f"{value:,.0f}") if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "kind": lambda block: type(block).__name__}
    return environment.get_template("report.html")
