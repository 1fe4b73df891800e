"""Renders a document as a page that needs no other file, or as a notebook's output."""

import base64
import hashlib
import io
import json
import math
import warnings
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

import jinja2

from leishsim.messages import _
from leishsim.report.document import Block, Detail, Document, Map, Picture, Table
from leishsim.report.maps import for_page
from leishsim.report.plots import spaced
from leishsim.version import __version__

_TEMPLATES = Path(__file__).parent / "templates"


def to_page(document: Document, title: str) -> str:
    blocks = [*document.opening, *(block for part in document.sections for block in part.blocks)]
    return _template("report.html").render(
        document=document, title=title, version=__version__, **_assets(blocks)
    )


def to_fragment(document: Document) -> str:
    return _template("notebook.html").render(
        document=document, **_assets(document.brief_with_maps())
    )


def _assets(blocks: Iterable[Block]) -> dict[str, str]:
    """Only a map or a sortable table brings a script, and the page's policy allows no other."""
    if not any(map(_is_interactive, blocks)):
        return {"script": "", "style": ""}
    script, style = ((_TEMPLATES / f"places.{end}").read_text("utf-8") for end in ("js", "css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": script, "style": style, "script_hash": digest}


def _is_interactive(block: Block) -> bool:
    if isinstance(block, Detail):
        return any(map(_is_interactive, block.blocks))
    return isinstance(block, Map) or (isinstance(block, Table) and block.sortable)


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
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["_"] = _
    environment.filters |= {
        "number": number,
        "data_address": lambda picture: data_address(picture),
        "map_for_page": for_page,
        "compact_json": partial(json.dumps, separators=(",", ":"), allow_nan=False),
        "kind": lambda block: type(block).__name__,
    }
    return environment.get_template(name)
