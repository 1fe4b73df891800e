"""Renders a document as a page that needs no other file, or as a notebook's output."""

import base64
import io
import math
import warnings
from functools import cache
from pathlib import Path

import jinja2

from leishsim.messages import _
from leishsim.report.document import Document, Picture
from leishsim.report.plots import spaced
from leishsim.version import __version__


def to_page(document: Document, title: str) -> str:
    return _template("report.html").render(document=document, title=title, version=__version__)


def to_fragment(document: Document) -> str:
    return _template("notebook.html").render(document=document)


def number(value: float) -> str:
    """Four figures or the whole number, and a dash for what is unknown."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return spaced(f"{value:,.0f}") if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def data_address(picture: Picture) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # shown as a box, which is enough
        picture.figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["_"] = _
    environment.filters |= {
        "number": number,
        "data_address": lambda picture: data_address(picture),
        "kind": lambda block: type(block).__name__,
    }
    return environment.get_template(name)
