import subprocess
import sys

import pytest

import leishsim as ls
from leishsim.messages import Catalogue, sentences
from leishsim.report.document import Detail, Document, Item, Picture, Section, Table
from leishsim.report.html import to_fragment, to_page
from leishsim.report.terminal import to_text
from leishsim.result import Result


def document(*more):
    table = Table(["name", "value"], [("<a>", 1.5), ("b", 200000.0), ("third", 3)], brief_rows=2)
    return Document(
        headline="The answer.",
        warnings=["Take care."],
        opening=[Item("x = ", "1"), Item("y = ", "2"), Detail(["An aside."]), *more],
        sections=[Section("Values", [table]), Section("More", ["Evidence."], detail=True)],
        seed=0,
    )


def test_the_terminal_shows_the_brief_blocks_and_draws_nothing():
    lines = to_text(document(Picture(pytest.fail, ""), Detail(pytest.fail))).splitlines()
    assert lines[:6] == ["The answer.", "", "Warning: Take care.", "", "x = 1", "y = 2"]
    assert lines[7:10] == ["name   value", "<a>      1.5", "b     200000"]
    assert lines[10].startswith("... and 1 more")
    assert lines[11:] == ["", "Seed 0."]


def test_only_the_report_has_the_detail():
    page, fragment = to_page(document(), "title"), to_fragment(document())
    for text in ("The answer.", "Take care.", "&lt;a&gt;"):
        assert text in page
        assert text in fragment
    for text in ("An aside.", "Evidence.", "third"):
        assert text in page
        assert text not in fragment


def test_a_result_gives_the_codes_and_values_of_its_messages():
    class Note(Catalogue):
        rare = "Only {count} runs."

    class Found(Result):
        def to_dict(self):
            return {"notes": [sentences("No code.", Note.rare(count=3))]}

    expected = {"code": "Note.rare", "values": {"count": 3}, "text": "Only 3 runs."}
    assert Found().messages == [expected]


def test_only_a_result_is_saved(tmp_path):
    with pytest.raises(ls.InputError, match="takes a result"):
        ls.save(ls.load("dye"), tmp_path)


def test_printing_a_result_does_not_import_matplotlib():
    code = (
        "import sys, leishsim as ls; from leishsim.cli.output import print_document;"
        "print_document(ls.sweep(ls.load('dye'), vary={'alpha': [1]}, engine='ode', workers=1));"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
