import sys
from pathlib import Path

import pytest

import leishsim as ls
from tests.models import SIR


def with_campaign(keys):
    Path("sir.toml").write_text(f"{SIR}\ncampaigns = [{{ {keys} }}]", encoding="utf-8")


def files():
    return sorted(path.name for path in Path().iterdir())


def test_both_files_hold_the_scenario_as_it_was_changed(cli):
    outcome = cli("export sir.toml --sbml new/a.xml --latex a.tex --set beta=0.6 --scale 2 --json")
    changed = ls.load("sir.toml").with_values(beta=0.6).with_settings(scale=2)
    assert Path(outcome.json["sbml_file"]).read_text("utf-8") == ls.to_sbml(changed)
    assert Path("a.tex").read_text("utf-8") == ls.to_latex(changed)


def test_latex_without_a_file_prints_the_document_alone(cli):
    assert cli("export sir.toml --latex --sbml a.xml").out == ls.to_latex(ls.load("sir.toml"))


def test_a_file_is_replaced_only_when_asked(cli):
    Path("a.tex").write_text("mine")
    refused = cli("export sir.toml --sbml a.xml --latex a.tex")
    assert (refused.status, Path("a.tex").read_text()) == (2, "mine")
    assert files() == ["a.tex", "sir.toml"]
    assert cli("export sir.toml --latex a.tex --overwrite").status == 0
    assert Path("a.tex").read_text().startswith(r"\documentclass")


def test_the_user_is_told_that_a_fraction_is_not_binomial(cli):
    with_campaign('at = 1, move = { from = "S", to = "R", fraction = 0.5 }')
    outcome = cli("export sir.toml --sbml a.xml --json")
    assert "binomial" in outcome.err
    assert "binomial" in outcome.json["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "say what to export"),
        ("a.tex", "say what to export"),
        ("--sbml a --latex ./a", "a file each"),
        ("--sbml . --overwrite", "not an ordinary file"),
        ("--sbml sir.toml/a.xml", "not a folder"),
        ("--sbml a.xml --latex a.tex", "5,000 events"),
    ],
)
def test_a_refusal_gives_its_cause_and_writes_nothing(cli, arguments, cause):
    with_campaign("at = 0, every = 0.01, set = { beta = 0.1 }")
    outcome = cli(f"export sir.toml {arguments}")
    assert (outcome.status, files()) == (2, ["sir.toml"])
    assert cause in outcome.err


def test_without_libsbml_the_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "the extra 'sbml'" in cli("export sir.toml --sbml a.xml").err
