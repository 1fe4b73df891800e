import math
from pathlib import Path

import pytest
from scipy import stats

import leishsim as ls
from tests import models
from tests.laws import FALSE_ALARM

# Three dogs infect people at a steady rate, until a round of culling finds each with chance 0.8.
SPILLOVER = """
name = "nothing"
time_unit = "day"
until = 10
infected = ["Ih", "I"]
populations = { human = ["Sh", "Ih"], dog = ["S", "I"] }
parameters = { beta = 0.02 }
initial = { Sh = 20, S = 10, I = 3 }
transitions = [{ from = "Sh", to = "Ih", rate = "beta * I", by = "I" }, { from = "Ih", rate = 1e3 }]
"""
CULL = (
    'controls = [{ kind = "culling", coverage = 1, start = 2, '
    "sensitivity = 0.8, specificity = 0.7 }]"
)
BASELINE, CULLING = (
    models.scenario(SPILLOVER),
    models.scenario(SPILLOVER.replace("nothing", "cull"), CULL),
)


def test_the_intervals_cover_the_exact_outcomes():
    escape = math.exp(-0.02 * 3 * 2) * (0.8 + 0.2 * math.exp(-0.02 * 8)) ** 3
    exact = {
        "averted_human": 20 * (escape - math.exp(-0.02 * 3 * 10)),
        "eliminated": 0.8**3,
        "killed": 3 * 0.8 + 10 * 0.3,
        "killed_healthy": 10 * 0.3,
    }
    results = [
        ls.programmes(BASELINE, [CULLING], replicates=100, seed=seed).outcomes["cull"]
        for seed in range(40)
    ]
    least = stats.binom.ppf(FALSE_ALARM / 4, 40, 0.95)
    for outcome, value in exact.items():
        assert sum(found[outcome].low <= value <= found[outcome].high for found in results) >= least
        assert (
            sum(found[outcome].low <= 1.3 * value <= found[outcome].high for found in results)
            < least
        )


def test_equal_programmes_are_not_ranked():
    twice = ls.programmes(BASELINE, [CULLING, CULLING], replicates=50, seed=1)
    assert twice.headline.endswith("though not clearly more than cull (3).")
    assert ls.programmes(BASELINE, [BASELINE], replicates=50, seed=1).headline.endswith(
        "No programme clearly averts any."
    )


def test_euthanasia_in_the_village_counts_as_dogs_killed():
    village = ls.load("village")
    killed = (
        ls.programmes(village, [village.with_values(rho=0)], engine="ode")
        .to_frame()
        .query("outcome == 'killed'")
    )
    expected = ls.simulate(village, engine="ode", count_events=True).mean_event_counts["euthanasia"]
    assert list(killed["value"]) == pytest.approx([expected, 0])


def test_the_command_sets_a_value_wherever_it_exists_and_refuses_another_horizon(cli):
    Path("a.toml").write_text(SPILLOVER)
    Path("b.toml").write_text(f'extends = "a.toml"\n{CULL}')
    found = cli(
        "programmes a.toml b.toml --set culling_specificity=0 --set S=4 --replicates 5 --json "
        "--out r"
    ).json
    assert [p["killed_healthy"]["value"] for p in found["programmes"]] == [0, 4]
    assert len(ls.open_result("r").table("programmes")) == 18
    assert "Did you mean 'beta'" in cli("programmes a.toml b.toml --set bta=1").err
    Path("c.toml").write_text('extends = "b.toml"\nuntil = 20')
    assert (
        "c: its `until` is 20.0 and the baseline's is 10.0" in cli("programmes a.toml c.toml").err
    )
