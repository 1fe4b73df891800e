"""The manual's commands, code, scenarios and links, the notebook, and the docstring examples."""

import doctest
import importlib
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
import typer.main
from nbclient import NotebookClient

import leishsim as ls
from leishsim.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [
    *(ROOT / name for name in ("README.md", "README.pt-BR.md", "CONTRIBUTING.md")),
    *sorted(ROOT.glob("docs/*.md")),
]
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("leishsim/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
VERBS = typer.main.get_command(app).commands
# The town's fit takes minutes. Its page runs with these options added: roughly, but at full size.
CHEAPER = {
    "fit": "--no-ranges --particles 8 --iterations 20 --step 5",
    "forecast": "--replicates 20",
    "programmes": "--replicates 20",
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A reader's folder."""
    for folder in ("examples", "experiments/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def run_line(line, cli):
    words = shlex.split(line, comments=True)
    if words[:1] != ["leishsim"]:
        return
    words, file = (words[1:-2], words[-1]) if ">" in words else (words[1:], None)
    if words[0] == "app" or words == ["compare", "village"]:
        VERBS[words[0]].make_context(words[0], words[1:])
        return
    words += CHEAPER[words[0]].split() if "araguaina-fit" in words else []
    outcome = cli(shlex.join(words))
    assert outcome.status == (1 if line.endswith("# differ") else 0), (line, outcome)
    if file:
        Path(file).write_text(outcome.out, encoding="utf-8")


def load_block(text):
    named = re.match(r"# (\S+\.toml)\n", text)
    path = Path(named[1] if named else "block.toml")
    path.write_text(text, encoding="utf-8")
    if tomllib.loads(text).keys() & {"extends", "populations"}:
        ls.load(path)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.walkthrough
@each_page
@pytest.mark.usefixtures("checkout")
def test_a_page_runs_from_top_to_bottom(page, cli):
    names = {"__name__": "__main__"}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line, cli)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            load_block(text)


@each_page
def test_links_resolve(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize(
    ("page", "pattern", "names"),
    [
        ("README.md", r"\(docs/{}\)", [page.name for page in ROOT.glob("docs/*.md")]),
        ("docs/commands.md", "`{}`", VERBS),
        ("docs/models.md", "`{}`", ls.shipped_scenarios()),
    ],
    ids=["pages", "verbs", "scenarios"],
)
def test_everything_can_be_found(page, pattern, names):
    text = prose(ROOT / page)
    assert [name for name in names if not re.search(pattern.format(name), text)] == []


@pytest.mark.walkthrough
@pytest.mark.usefixtures("checkout")
@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module), verbose=False)
    assert attempted
    assert not failed


@pytest.mark.walkthrough
@pytest.mark.usefixtures("checkout")
def test_the_notebook_is_saved_clean_and_runs():
    notebook = nbformat.read("examples/tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300).execute()
