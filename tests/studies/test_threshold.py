from pathlib import Path

import pytest

import leishsim as ls
from tests.models import BIRTH_DEATH, SIR, scenario


def sir(transmission="beta", beta="0.3"):
    text = SIR.replace("beta * I", f"({transmission}) * I")
    return scenario(text.replace("beta = 0.3", f"beta = {beta}"))


def test_the_threshold_matches_the_closed_form():
    assert ls.threshold(ls.load("dye"), "alpha").value == pytest.approx(0.45 / 5.9, rel=1e-10)


def test_no_culling_is_enough_when_humans_keep_infection_going():
    town = ls.load("seir-high")
    found = ls.threshold(town, "rho")
    assert found.value is None
    humans_alone = ls.analyze(town).r0_by_host["human"] ** 0.5
    assert found.to_dict()["nearest_r0"] == pytest.approx(humans_alone, rel=1e-6)
    assert found.headline.startswith("No value of rho brings R0 to 1")


def test_the_search_keeps_within_the_bounds():
    found = ls.threshold(sir(beta="{ value = 0.3, bounds = [0.18, 1] }"), "beta")
    assert (found.value, found.nearest) == (None, 0.18)
    assert found.curve[0.18] == pytest.approx(1.2)


@pytest.mark.parametrize(("own", "expected"), [(1.9, 1), (2.1, 3), (0, 1)])
def test_of_two_thresholds_the_nearer_is_given(own, expected):
    found = ls.threshold(sir("0.15 * (beta - 2)^2", own), "beta")
    assert found.value == pytest.approx(expected)


def test_a_narrow_dip_below_one_is_found():
    found = ls.threshold(sir("0.15 * (0.99 + (beta - 11)^2)", 1), "beta")
    assert found.value == pytest.approx(10.9)


def test_a_threshold_next_to_values_with_no_r0_is_found():
    found = ls.threshold(sir("100 * (1.1 - beta)", 1), "beta")
    assert found.value == pytest.approx(1.1 - 0.0015)


def test_a_jump_past_one_is_not_called_a_threshold():
    # Below 20 the population collapses to a remnant of 1; above it, it grows to 100.
    model = scenario("""
        time_unit = "year"
        until = 1
        infected = ["I"]
        populations = { dog = ["S", "I"] }
        parameters = { n = { value = 50, bounds = [5, 90] } }
        initial = { S = "n" }
        transitions = [
          { name = "birth", to = "S", rate = "(121 * S^2 + 2000) / 1000" },
          { name = "death", from = "S", rate = "(S^2 + 2120) / 1000" },
          { name = "infection", from = "S", to = "I", rate = "I / 10", by = "I" },
          { name = "removal", from = "I", rate = "1" },
        ]""")
    found = ls.threshold(model, "n")
    assert found.value is None
    assert found.jump == pytest.approx(20, rel=1e-4)


def test_a_model_with_no_r0_has_no_threshold(tmp_path):
    found = ls.threshold(scenario(BIRTH_DEATH), "birth")
    assert found.value is None
    assert "R0 is not defined" in ls.save(found, tmp_path / "out").read_text(encoding="utf-8")


def test_analyze_gives_each_threshold_asked_for(cli):
    found = cli("analyze sir.toml --threshold beta --threshold gamma --out o --json").json
    values = {name: entry["value"] for name, entry in found["thresholds"].items()}
    assert values == pytest.approx({"beta": 0.15, "gamma": 0.3})
    assert "R0 is 1 at gamma = 0.3" in Path("o/report.html").read_text(encoding="utf-8")
    assert "Did you mean 'gamma'" in cli("analyze sir.toml --threshold gama").err
