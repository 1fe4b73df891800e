"""MkDocs hooks: bring the repository's top-level pages into the site, and fill the reference."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import leishsim

ROOT = Path(__file__).parents[1]
OUTSIDE_DOCS = [
    "README.md",
    "README.pt-BR.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "examples/tour.ipynb",
]


def on_files(files, config):
    for name in OUTSIDE_DOCS:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, page, **context):
    if page.file.src_uri == "reference.md":
        return markdown + reference()
    # Links are written for the repository. On the site, all pages are in one folder.
    return re.sub(r"\]\((docs|\.\.)/", "](", markdown)


def reference():
    """A mkdocstrings entry for each public function, and then for each class."""
    public = [(name, getattr(leishsim, name)) for name in leishsim.__all__]
    entries = sorted(
        (isinstance(it, type), name, it.__module__) for name, it in public if callable(it)
    )
    return "".join(f"\n::: {module}.{name}\n" for *_, name, module in entries)
