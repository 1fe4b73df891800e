from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def table(cli):
    Path("t.csv").write_text("Bairro;2015;2016\nSão João;3;1200\nCentro;;6\n", encoding="utf-8")


def test_json_has_the_total_and_null_for_what_is_unknown(cli):
    found = cli("cases t.csv --json").json
    assert (found["total"], found["complete"]) == (1209, False)
    assert found["by_period"] == {"2015": None, "2016": 1206}


def test_an_incomplete_total_is_shown_as_a_lower_bound(cli):
    assert "Total: at least 1209" in cli("cases t.csv").out
    assert "Total: 1203" in cli("cases t.csv --place 'sao joao'").out
    assert "Total: 1209" in cli("cases t.csv --blank-is-zero").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("t.csv --place Centor", "Did you mean 'Centro'"),
        ("t.csv --column dogs", "one measure"),
        ("t.csv --sheet 1", "has no sheets"),
        ("t.csv --year 2015", "its own years"),
        ("t.csv --decimal coma", "Did you mean 'comma'"),
        ("absent.csv", "absent.csv: cannot read it"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    outcome = cli(f"cases {arguments}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
