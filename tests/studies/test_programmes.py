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
    assert twice.headline.endswith("That is not clearly more than cull (3).")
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


COLLARS = """
[[controls]]
kind = "collars"
coverage = 0.7
every = "6 months"
efficacy = 0.54
lasts = "6 months"
lost_in_a_year = 0.561
"""


def averted(result, name):
    return result.outcomes[name]["averted_human"].value


def written(name, *lines):
    Path(f"{name}.toml").write_text("\n".join(lines))
    return ls.load(f"{name}.toml")


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return written("place", SPILLOVER)


def test_controls_follow_a_baseline_that_was_changed_in_python(place):
    baseline = place.with_values(beta=0.05, I=4).with_settings(scale=2, until=6)
    cull = written("cull", 'extends = "place.toml"', CULL).with_values(culling_coverage=0.5)
    result = ls.programmes(baseline, [cull], engine="ode")
    exact = 40 * (math.exp(-0.05 * 4 * (2 + 4 * 0.6)) - math.exp(-0.05 * 4 * 6))
    assert averted(result, "cull") == pytest.approx(exact, rel=1e-5)
    assert [x.name for x in result.replaced["cull"]] == ["beta", "I", "until", "scale"]
    assert result.differences == {"cull": []}


@pytest.mark.parametrize(
    ("change", "label"),
    [
        ("parameters = { beta = 0.01 }", "beta"),
        ("initial = { I = 1 }", "I (initial count)"),
        (f"seasons = {{ beta = {[0.5] * 12} }}", "beta (season)"),
        ("traits.attractiveness.dog = { cv = 1 }", "attractiveness.dog (trait)"),
        ('transitions = [{ name = "cure", from = "I", to = "S", rate = 1 }]', "cure (transition)"),
    ],
)
def test_a_programmes_own_change_is_kept_and_named_first(place, change, label):
    mixed = written("mixed", 'extends = "place.toml"', CULL, change)
    result = ls.programmes(place, [mixed], engine="ode")
    assert result.scenarios["mixed"] == mixed
    assert result.headline.startswith(f"mixed differs from the baseline in {label} as well as")
    assert label in result._repr_html_()
    assert ls.with_controls(place, mixed) == written("mixed", 'extends = "place.toml"', CULL)


def test_one_control_in_place_of_another_is_not_put_on_top_of_it(place):
    cull = written("cull", 'extends = "place.toml"', CULL)
    collars = written("collars", 'extends = "place.toml"', COLLARS)
    result = ls.programmes(cull, [collars], controls=[collars], engine="ode")
    assert [x.label for x in result.differences["collars"]] == ["culling (control)"]
    both = written("both", 'extends = "cull.toml"', COLLARS)
    assert result.scenarios["collars (3)"].model == both.model
    # Written out, as `fit` saves it, the baseline's control is still told from the added one.
    saved = written("saved", ls.to_toml(cull.with_values(beta=0.03)))
    moved = ls.programmes(saved, [both], engine="ode").scenarios["both"]
    assert (moved.model, moved.parameters) == (both.model, both.with_values(beta=0.03).parameters)


def test_controls_go_on_another_model_with_another_unit_of_time(place, cli):
    control = 'controls = [{{ kind = "treatment", rate = {}, start = {}, relapse_after = {} }}]'
    written("daily", 'extends = "place.toml"', control.format(0.01, 365.25, 60.875))
    written("monthly", 'extends = "village"', control.format(0.304375, 12, 2))
    Path("bare.toml").write_text(control.format(0.304375, '"1 year"', 2))
    found = cli(
        "programmes village monthly.toml --controls daily.toml --controls bare.toml --engine ode "
        "--set rho=0.2 --until 30 --json"
    ).json
    _, own, *moved = (x["averted_human"]["value"] for x in found["programmes"])
    assert own > 0
    assert moved == pytest.approx([own, own])
    assert "has no `[[controls]]`" in cli("programmes village --controls village").err


def test_campaigns_go_on_the_baseline_with_the_parameters_that_they_need(place):
    campaign = 'campaigns = [{ at = 2, move = [{ from = "I", fraction = "share" }] }]'
    written("round", 'extends = "place.toml"', "parameters = { share = 0.8 }", campaign)
    baseline = place.with_values(beta=0.05)
    result = ls.programmes(baseline, controls=["round.toml"], engine="ode")
    exact = 20 * (math.exp(-0.15 * (2 + 8 * 0.2)) - math.exp(-0.15 * 10))
    assert averted(result, "round") == pytest.approx(exact, rel=1e-5)


def test_the_host_that_ranks_the_programmes_is_named_when_it_is_a_guess():
    baseline = models.scenario(SPILLOVER.replace("human", "women"))
    result = ls.programmes(baseline, [baseline.with_values(beta=0.01)], engine="ode")
    assert "ranked by the cases in 'women'" in " ".join(result.notes)
    chosen = ls.programmes(baseline, [baseline], host="dog", engine="ode")
    assert "number of dog cases" in chosen.headline
    assert not chosen.notes


def test_a_control_that_falls_on_the_only_host_says_so(place):
    Path("collars.toml").write_text(COLLARS)
    result = ls.programmes(models.scenario(models.SIR), controls="collars.toml", engine="ode")
    assert "'collars' acts on 'human', the only host" in " ".join(result.notes)
