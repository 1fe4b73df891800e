import math
import sys
from pathlib import Path

import pytest

import leishsim as ls
from tests.models import BIRTH_DEATH, IMMIGRATION_DEATH, SIR, scenario

MASS_ACTION = SIR.replace("beta * I / N_human", "beta * I")
PARAMETERS = "beta = 0.3, gamma = 0.15"
QUIET = {"seed": 0, "workers": 1, "progress": False}


def elasticities(model, column="r0"):
    return ls.sensitivity(model).elasticities.set_index("parameter")[column].to_dict()


def test_dyes_elasticities_match_the_closed_form():
    dye = ls.load("dye")
    share = dye.parameters["delta"] / (dye.parameters["sigma"] + dye.parameters["delta"])
    expected = {"alpha": 1, "C": 1, "sigma": share, "delta": -1 - share}
    assert elasticities(dye) == pytest.approx(expected, abs=1e-11)


def test_the_villages_elasticities_include_the_shift_of_the_disease_free_state():
    village = ls.load("village")
    result, p = ls.sensitivity(village), village.parameters
    table = result.elasticities.set_index("parameter")
    dogs = result.analysis.r0_by_host["dog"] / result.analysis.r0_cycle
    crowding = p["mu_m"] / (p["alpha_m"] - p["mu_m"])
    expected = {
        "K": 1,
        "alpha_m": crowding,
        "mu_m": -1 - crowding,
        "alpha_c": -dogs * p["alpha_c"] / (p["alpha_c"] + p["psi"] + p["mu_c"]),
        "rho": -dogs * p["rho"] / (p["rho"] + p["delta"] + p["mu_c"] + p["mu_cd"]),
    }
    assert table["r0_cycle"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-10)
    assert list(2 * table["r0"]) == pytest.approx(list(table["r0_cycle"]), abs=1e-10)
    assert set(table["method"]) == {"derivative"}


def test_a_parameter_acts_through_derived_parameters_and_initial_counts():
    text = MASS_ACTION.replace(PARAMETERS, 'a = 0.05, beta = "a^2", gamma = 0.15, n = 100, v = 0.2')
    model = scenario(
        text.replace("S = 98, I = 2", 'S = "n * (0.9 - v)", I = "n / 10", R = "n * v"')
    )
    assert elasticities(model) == pytest.approx(
        {"a": 2, "gamma": -1, "n": 1, "v": -0.25}, abs=1e-11
    )
    assert set(elasticities(model, "method").values()) == {"derivative"}


def test_a_corner_has_no_elasticity():
    result = ls.sensitivity(scenario(SIR.replace("beta * I", "min(beta, 0.3) * I")))
    found = result.elasticities.set_index("parameter")["r0"]
    assert math.isnan(found["beta"])
    assert found["gamma"] == pytest.approx(-1)
    assert any("No elasticity for beta" in note for note in result.notes)


def test_a_disease_free_state_that_depends_on_the_path_falls_back_on_differences():
    model = scenario("""
        time_unit = "day"
        until = 10
        infected = ["I"]
        populations = { dog = ["P", "S", "I", "R"] }
        parameters = { a = 1, b = 3 }
        initial = { P = 100 }
        transitions = [
          { name = "weaning", from = "P", to = "S", rate = "a" },
          { name = "immunity", from = "P", to = "R", rate = "b" },
          { name = "infection", from = "S", to = "I", rate = "I / 10", by = "I" },
          { name = "recovery", from = "I", to = "R", rate = "1" },
        ]""")
    assert elasticities(model) == pytest.approx({"a": 0.75, "b": -0.75}, abs=1e-4)
    assert set(elasticities(model, "method").values()) == {"differences"}


def test_with_seasons_elasticities_are_by_differences_and_say_so():
    result = ls.sensitivity(scenario(SIR, f"seasons.beta = {[0.5] * 6 + [1.5] * 6}"))
    found = result.elasticities.set_index("parameter")["r0"].to_dict()
    assert found == pytest.approx({"beta": 1, "gamma": -1}, abs=1e-4)
    assert any("periodic one, so elasticities are by differences" in n for n in result.notes)


def test_a_model_with_no_r0_says_so(tmp_path):
    result = ls.sensitivity(scenario(BIRTH_DEATH))
    assert result.elasticities.empty
    assert "has no R0" in ls.save(result, tmp_path / "out").read_text(encoding="utf-8")


def test_sobol_indices_of_a_product_match_the_closed_form():
    # The end count is arrival * until. Of a product of uniforms on (0, 2) and (1, 5), the variance
    # is 3 from the first, 4/3 from the second and 4/9 from both: 43/9 in all.
    model = scenario(IMMIGRATION_DEATH).with_values(death=0, X=0)
    ranges = {"arrival": (0, 2), "until": (1, 5)}
    table = ls.sensitivity(model, outcome="final_X", ranges=ranges, samples=128, **QUIET).to_frame()
    assert list(table["parameter"]) == ["arrival", "until"]
    for column, exact in (("first_order", [27 / 43, 12 / 43]), ("total", [31 / 43, 16 / 43])):
        assert list(table[column]) == pytest.approx(exact, abs=2 / 43)  # half the interaction
        assert (table[f"{column}_low"] < exact).all()
        assert (table[f"{column}_high"] > exact).all()


def test_a_stochastic_engine_warns_of_its_noise_and_a_seed_of_zero_repeats():
    options = {"ranges": {"arrival": (1, 5)}, "samples": 16, "engine": "mesa", "replicates": 2}
    first, second = (
        ls.sensitivity(scenario(IMMIGRATION_DEATH), outcome="final_X", **options, **QUIET)
        for _ in range(2)
    )
    assert any("inflates the total indices" in note for note in first.notes)
    assert first.to_dict()["sobol"] == second.to_dict()["sobol"]


def test_the_command_takes_the_files_ranges_and_writes_its_tables(cli):
    ranged = "beta = { value = 0.3, range = [0.2, 0.4] }, gamma = 0.15"
    Path("ranged.toml").write_text(SIR.replace(PARAMETERS, ranged), encoding="utf-8")
    done = cli(
        "sensitivity ranged.toml --outcome r0 --samples 16 --seed 1 --workers 1 --out o --json"
    )
    [index] = done.json["sobol"]["indices"]
    assert (index["parameter"], index["low"], index["high"]) == ("beta", 0.2, 0.4)
    assert done.json["sobol"]["mean"] == pytest.approx(2, abs=0.05)
    assert {"elasticities.csv", "sobol.csv", "points.csv"} < {p.name for p in Path("o").iterdir()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--outcome r0", "no parameter has one"),
        ("--range beta=0:1", "--outcome r0"),
        ("--outcome r0 --range beta=1:0", "from low to high"),
        ("--outcome r0 --range beta=1", "LOW:HIGH"),
        ("--outcome r0 --range betta=0:1", "Did you mean 'beta'"),
        ("--outcome caes --range beta=0:1", "Did you mean 'cases'"),
        ("--outcome extinct_fraction --range beta=0:1", "--engine ssa"),
        ("--outcome r0 --range beta=0:1 --samples 100", "power of 2"),
        ("--outcome r0 --range S=50:100", "does not vary"),
        ("--outcome r0 --range beta=0:1 --set gamma=0", "undefined at 48 of 48 points"),
    ],
)
def test_a_study_that_cannot_be_done_is_refused_with_the_reason(cli, arguments, message):
    done = cli(f"sensitivity sir.toml --workers 1 --samples 16 {arguments}")
    assert done.status == 2
    assert message in done.err


def test_without_salib_the_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.sample.sobol", None)
    assert ".[sensitivity]" in cli("sensitivity sir.toml --outcome r0 --range beta=0:1").err
