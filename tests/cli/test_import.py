from pathlib import Path

import pytest

import leishsim as ls
from tests.sbml_models import sbml

SHARES = "S := 0.99\nE := 0\nI := 0.01\nS -> E: 0.6 * S * I\nE -> I: E\nI -> S: 0.2 * I"


@pytest.fixture(autouse=True)
def _model(cli):
    Path("seis.xml").write_text(sbml(SHARES), encoding="utf-8")


def test_the_options_supply_what_sbml_cannot_say(cli):
    outcome = cli(
        "import seis.xml --toml new/seis.toml --infected E,I --population dog=S,E,I "
        "--population 500 --time-unit month --until '2 years' --json"
    )
    scenario = ls.load(outcome.json["toml_file"])
    assert repr(scenario) == "<Scenario 'model': 500 dog; 24 months>"
    assert ls.analyze(scenario).r0 == pytest.approx(0.6 / 0.2)
    assert outcome.json["notes"][0] in outcome.err


def test_without_a_file_the_scenario_is_printed_with_its_notes(cli):
    printed = cli("import seis.xml").out
    assert "may be proportions" in printed
    Path("printed.toml").write_text(printed, encoding="utf-8")
    assert ls.load("printed.toml").compartments == ("S", "E", "I")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.xml --toml a.toml", "cannot read it"),
        ("sir.toml --toml a.toml", "not an SBML file"),
        ("seis.xml --toml sir.toml", "already exists"),
        ("seis.xml --toml seis.xml --overwrite", "would replace the SBML file"),
        (
            "seis.xml --toml a.toml --infected i",
            "--infected: unknown species 'i'. Did you mean 'I'",
        ),
        ("seis.xml --toml a.toml --population S,E,I", "as in dog=S,I"),
        ("seis.xml --toml a.toml --population 0", "a number above 0"),
        ("seis.xml --toml a.toml --population dog=S,E", "cannot change population"),
        ("seis.xml --toml a.toml --time-unit hour", "unknown unit"),
    ],
)
def test_a_refusal_gives_its_cause_and_writes_nothing(cli, arguments, cause):
    outcome = cli(f"import {arguments}")
    assert (outcome.status, len(list(Path().iterdir()))) == (2, 2)
    assert cause in outcome.err
