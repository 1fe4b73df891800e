import os
import subprocess
import sys
from pathlib import Path

import pytest

import leishsim as ls
from tests.models import BIRTH_DEATH, IMMIGRATION_DEATH, SIR, STILL

QUICK = "--seed 1 --workers 1"


def test_help_imports_no_engine():
    command = [sys.executable, "-X", "importtime", "-m", "leishsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "compare" in done.stdout
    assert imported & {"typer", "mesa", "numba", "sympy"} == {"typer"}


def test_a_file_redirected_on_windows_keeps_its_greek(tmp_path):
    source, copy = tmp_path / "greek.toml", tmp_path / "copy.toml"
    source.write_text(SIR.replace("beta =", '"β" =').replace("beta", "β"), encoding="utf-8")
    command = [sys.executable, "-m", "leishsim", "show", str(source), "--toml"]
    with copy.open("wb") as file:
        subprocess.run(
            command, stdout=file, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
        )
    assert ls.load(copy) == ls.load(source)


def test_list_names_every_shipped_scenario(cli):
    assert [
        entry["name"] for entry in cli("list --json").json["scenarios"]
    ] == ls.shipped_scenarios()
    assert "village" in cli("list").out


def test_show_applies_the_options(cli):
    shown = cli("show sir.toml --set beta=1/2 --set I=3 --scale 10 --until '2 weeks' --json").json
    assert (shown["parameters"]["beta"], shown["scenario"]["until"]) == (0.5, 14)
    assert shown["initial"] == {"S": 980, "I": 30, "R": 0}


def test_equations_define_the_totals_that_they_use(cli):
    assert cli("show sir.toml --equations").out.endswith("R' = I*gamma\nN_human = S + I + R\n")


def test_analyze_gives_the_textbook_values_and_writes_nothing(cli):
    found = cli("analyze sir.toml --json").json
    assert (found["r0"], found["r0_cycle"]) == pytest.approx((2, 2))
    assert found["r0_by_host"] == pytest.approx({"human": 2})
    assert found["extinction_probability"] == pytest.approx({"I": 0.5})
    [point] = found["equilibria"]
    assert (point["kind"], point["stable"]) == ("disease-free", False)
    assert point["state"] == pytest.approx({"S": 100, "I": 0, "R": 0})
    assert "beta/gamma" in cli("analyze sir.toml --matrices").out
    assert not Path("results").exists()


def test_a_model_with_no_infection_has_no_r0(cli):
    Path("birds.toml").write_text(IMMIGRATION_DEATH)
    outcome = cli("analyze birds.toml --json")
    assert (outcome.status, outcome.json["r0"]) == (0, None)


@pytest.mark.parametrize("engine", ["mesa", "ssa", "ode"])
def test_run_prints_one_strict_object(cli, engine):
    outcome = cli(
        f"run sir.toml --engine {engine} --replicates 1 --until 5 --every 2 {QUICK} --json"
    )
    found = outcome.json
    assert (outcome.status, found["times"]) == (0, [0, 2, 4, 5])
    assert {name: path[0] for name, path in found["mean"].items()} == {"S": 98, "I": 2, "R": 0}
    assert found["sd"]["I"] == [0 if engine == "ode" else None] * 4
    assert {"extinct_fraction", "events", "seconds"} <= found.keys()
    assert not Path("results").exists()


@pytest.mark.parametrize("engine", ["mesa", "ssa", "ode"])
def test_campaigns_fire_in_file_order_before_the_state_is_recorded(cli, engine):
    campaigns = """campaigns = [
      { at = 0, every = 2, move = { from = "A", to = "B", count = 10 } },
      { at = 2, move = { from = "B", to = "C", fraction = 1 } },
      { when = "C >= 20", move = { from = "A", count = 999 } },
    ]"""
    Path("still.toml").write_text(STILL + campaigns)
    mean = cli(
        f"run still.toml --engine {engine} --until 3 --scale 2 --replicates 2 {QUICK} --json"
    ).json["mean"]
    assert mean == {"A": [180, 180, 0, 0], "B": [20, 20, 0, 0], "C": [0, 0, 40, 40]}


def test_a_drawn_seed_is_shown_and_stored_and_repeats_the_run(cli):
    line = "run sir.toml --engine ssa --replicates 5 --workers 1"
    printed = cli(line).out
    [folder] = Path("results").iterdir()
    manifest = ls.open_result(folder).manifest
    assert f"Seed {manifest['seed']}." in printed
    assert (
        cli(f"{line} --seed {manifest['seed']} --json").json["mean"] == manifest["result"]["mean"]
    )


def test_out_is_overwritten_only_when_asked(cli):
    first = cli("analyze sir.toml --out result --json")
    assert Path(first.json["report"]).is_file()
    assert cli("analyze sir.toml --set beta=0.6 --out result").status == 2
    assert ls.open_result("result").manifest["result"]["r0"] == pytest.approx(2)
    assert cli("analyze sir.toml --set beta=0.6 --out result --overwrite").status == 0
    assert ls.open_result("result").manifest["result"]["r0"] == pytest.approx(4)


def test_runs_that_the_budget_stopped_do_not_pass_as_finished(cli):
    Path("rabbits.toml").write_text(BIRTH_DEATH)
    outcome = cli(f"run rabbits.toml --engine ssa --set X=500 --max-events 9 {QUICK} --json")
    assert (outcome.status, outcome.json["mean"]["X"][-1]) == (2, None)
    assert "--max-events" in outcome.err


@pytest.mark.parametrize(
    ("options", "verdict", "status"),
    [
        ("--replicates 40 --tolerance 20%", "agree", 0),
        ("--replicates 40 --against faster.toml", "differ", 1),
        ("--replicates 2", "inconclusive", 3),
    ],
)
def test_compare_exits_with_its_verdict(cli, options, verdict, status):
    Path("birds.toml").write_text(IMMIGRATION_DEATH)
    Path("faster.toml").write_text('extends = "birds.toml"\nparameters.arrival = 30')
    outcome = cli(
        f"compare birds.toml --check trajectory --check threshold {options} {QUICK} --json"
    )
    assert (outcome.status, outcome.json["verdict"]) == (status, verdict)
    names = ["trajectory", *["equations"] * ("--against" in options)]
    assert {c["name"]: c["verdict"] for c in outcome.json["checks"]} == dict.fromkeys(
        names, verdict
    )


def test_a_warning_is_one_line_and_leaves_the_json_alone(cli):
    outcome = cli("show sir.toml --set S=1.000 --json")
    assert (outcome.status, outcome.json["initial"]["S"]) == (0, 1)
    [warning] = outcome.err.splitlines()
    assert warning.startswith("warning: --set S: the point in 1.000")
