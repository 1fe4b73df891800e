"""Rates that use the time, tables of inputs, and conditions that repeat, on every engine."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import leishsim as ls
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.model.arithmetic import FLOATS
from leishsim.model.formula import Formula
from leishsim.model.intervals import upper_bound
from tests import models
from tests.ode import zoo

FALSE_ALARM = 1e-4
SIZE = 3


def deaths(rate, size=SIZE, **settings):
    settings = {"until": 12, "every": 3} | settings
    return zoo.model({"dog": "X"}, "", [f"X >: {rate}"], {"k": 0.1}, {"X": size}, **settings)


COSINE = deaths("k * (1 + cos(2 * pi * time / 8))")
TIMES = np.array([3, 6, 9, 12])
SURVIVAL = np.exp(-0.1 * (TIMES + np.sin(2 * np.pi * TIMES / 8) * 8 / (2 * np.pi)))


def matches_the_binomial(counts, survival):
    """In mean and in variance, at each time."""
    mean, variance, kurtosis = stats.binom.stats(SIZE, survival, moments="mvk")
    limit = stats.norm.isf(FALSE_ALARM / 4 / len(survival)) / math.sqrt(len(counts))
    squares = ((counts - mean) ** 2).mean(axis=0)
    return (
        (abs(counts.mean(axis=0) - mean) < limit * np.sqrt(variance)).all(),
        (abs(squares - variance) < limit * variance * np.sqrt(kurtosis + 2)).all(),
    )


@pytest.mark.parametrize(("engine", "replicates"), [("mesa", 1500), ("ssa", 40_000)])
def test_deaths_at_a_cosine_rate_are_binomial(engine, replicates):
    runs = ls.simulate(COSINE, engine=engine, replicates=replicates, seed=1)
    assert matches_the_binomial(runs.trajectories[:, 1:, 0], SURVIVAL) == (True, True)
    assert runs.events == (SIZE - runs.trajectories[:, -1, 0]).sum()


def test_that_rejects_a_rate_held_constant_between_events():
    generator, counts = np.random.default_rng(1), np.full((1500, len(TIMES)), SIZE)
    for run in counts:
        time = 0.0
        for alive in range(SIZE, 0, -1):
            time += generator.exponential() / (alive * 0.1 * (1 + math.cos(2 * math.pi * time / 8)))
            run -= time < TIMES
    assert matches_the_binomial(counts, SURVIVAL) == (False, False)


def test_the_ode_follows_a_cosine_and_meets_a_brief_pulse():
    assert ls.simulate(COSINE, engine="ode").mean["X"][1:].to_numpy() == pytest.approx(3 * SURVIVAL)
    pulse = deaths("exp(-((t - 70) / 0.5)^2)", until=100, every=100)
    expected = SIZE * math.exp(-0.5 * math.sqrt(math.pi))
    assert ls.simulate(pulse, engine="ode").mean["X"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("engine", ["mesa", "ssa"])
def test_a_path_with_thinning_is_the_same_on_any_output_grid(engine):
    sis = zoo.model(
        {"dog": "S I"},
        "I",
        ["S > I: (1 + sin(t)) * I / N_dog; by I", "I > S: t / (5 + t)", "S > S: 1 + cos(t)"],
        {},
        {"S": 45, "I": 5},
        until=10,
    )
    coarse, fine = (
        ls.simulate(
            sis.with_settings(every=x), engine=engine, replicates=5, seed=1, count_events=True
        )
        for x in (5, 0.25)
    )
    assert (coarse.digest.trajectories == fine.digest.trajectories[:, ::20]).all()


@pytest.mark.parametrize("engine", ["mesa", "ssa", "leap", "ode"])
def test_a_rate_that_turns_negative_in_time_is_named(engine):
    with pytest.raises(ls.RateError, match=r'"k \* cos\(t\)" is negative'):
        ls.simulate(deaths("k * cos(t)", size=50), engine=engine, replicates=2, seed=1)


LEAVES = st.sampled_from(["t", "t", "x", "0.5", "3"])
FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "min({}, {})", "max({}, {})"]
FORMS += ["sin({})", "cos({})", "exp(-{})", "({})^2", "({})^3", "sqrt({})", "log({})", "2^({})"]
FORMULAS = st.recursive(
    LEAVES, lambda part: st.builds(str.format, st.sampled_from(FORMS), part, part), max_leaves=5
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(FORMULAS, st.floats(0, 6), st.floats(0.01, 4))
def test_a_bound_is_never_below_the_rate(text, start, length):
    tree = Formula.parse(text).tree
    bound = FLOATS.evaluate(upper_bound(tree, "t", (start, start + length)), {"x": 1.7})
    for time in np.linspace(start, start + length, 41).tolist():
        assert not FLOATS.evaluate(tree, {"x": 1.7, "t": time}) > bound + 1e-13


# Tables of inputs


TABLE = {"k": {"time": [0, 2, 7.5], "value": [0, 0.2, 0.05]}}
BY_TABLE = np.exp(-np.array([0.2, 0.8, 1.1 + 0.075, 1.1 + 0.225]))


@pytest.mark.parametrize(("engine", "replicates"), [("mesa", 600), ("ssa", 20_000)])
def test_deaths_follow_a_table(engine, replicates):
    runs = ls.simulate(deaths("k", inputs=TABLE), engine=engine, replicates=replicates, seed=1)
    assert matches_the_binomial(runs.trajectories[:, 1:, 0], BY_TABLE) == (True, True)
    assert not matches_the_binomial(runs.trajectories[:, 1:, 0], SURVIVAL)[0]


def test_a_table_is_read_from_a_file_and_saved_inside_the_scenario(tmp_path):
    (tmp_path / "traps.csv").write_text(
        "Armadilhas\nTempo;k;obs\n0;0;seca\n2;0,2;\n7,5;0,05;chuva\n", encoding="utf-8-sig"
    )
    (tmp_path / "a.toml").write_text(ls.to_toml(deaths("k")) + '[inputs]\nk = "traps.csv"\n')
    scenario = ls.load(tmp_path / "a.toml")
    assert ls.simulate(scenario, engine="ode").mean["X"][1:].to_numpy() == pytest.approx(
        3 * BY_TABLE
    )
    assert scenario_from_document(tomllib.loads(ls.to_toml(scenario))) == scenario
    assert not scenario.with_values(k=1).varies_in_time


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"k": {"time": [0, 2, 2], "value": [1, 2, 3]}}, "the times must rise"),
        ({"k": {"time": [0, 2], "value": [1]}}, "equally long"),
        ({"k": {"time": [0, 2], "value": [1, -1]}}, "row for time 2"),
        ({"q": {"time": [0], "value": [1]}}, "a parameter that a rate uses"),
        ({"q": {"time": [5], "value": [1]}}, "starts at time 5"),
    ],
)
def test_a_faulty_table_is_refused(table, cause):
    with pytest.raises(ls.InputError, match=cause):
        deaths("k", inputs=table)


# Conditions that repeat


@pytest.mark.parametrize("engine", ["mesa", "ssa", "leap", "ode"])
def test_a_condition_that_repeats_fires_each_time_that_it_turns_true(engine):
    """Each time that 10 have arrived, all are taken away."""
    emptying = {
        "name": "emptied",
        "when": "X >= 10",
        "repeat": True,
        "move": {"from": "X", "count": 10},
    }
    kennel = zoo.model({"dog": "X"}, "", ["> X: 0.95"], {}, {}, campaigns=[emptying])
    runs = ls.simulate(kennel, engine=engine, replicates=5, seed=1, count_events=True)
    final = runs.final()
    assert runs.trajectories.max() < 10
    assert final["events: emptied"].to_numpy() == pytest.approx(final["events: > X"] // 10 * 10)


@pytest.mark.parametrize("engine", ["mesa", "ssa", "leap", "ode"])
def test_a_condition_that_stays_true_fires_once(engine):
    marking = {"name": "m", "when": "X >= 10", "repeat": True, "move": {"to": "Y", "count": 1}}
    kennel = zoo.model({"dog": "X Y"}, "", ["> X: 1"], {}, {}, campaigns=[marking])
    assert ls.simulate(kennel, engine=engine, replicates=3, seed=1).mean["Y"].iloc[-1] == 1


def test_a_switch_with_no_gap_is_refused_by_the_ode():
    rules = [
        {"when": when, "repeat": True, "set": {"k": k}} for when, k in (("X >= 5", 9), ("X < 5", 0))
    ]
    switch = zoo.model({"dog": "X"}, "", ["> X: 1", "X >: k"], {"k": 0}, {}, campaigns=rules)
    with pytest.raises(ls.InputError, match="fires without end at time 5"):
        ls.simulate(switch, engine="ode")


# Terms and theory


def seir(infection, **settings):
    transitions = [f"S > E: {infection}; by I", "E > I: 0.02", "I > S: 0.1"]
    return zoo.model(
        {"dog": "S E I"}, "E I", transitions, {"b": 0.2}, {"S": 99, "I": 1}, **settings
    )


def test_the_periodic_r0_is_that_of_the_monodromy_matrix():
    def growth(divisor):
        def slope(time, x):
            force = 0.2 * (1 + math.cos(2 * math.pi * time / 200)) / divisor
            return (np.array([[-0.02, force], [0.02, -0.1]]) @ x.reshape(2, 2)).ravel()

        end = solve_ivp(slope, (0, 200), np.eye(2).ravel(), rtol=1e-11, atol=1e-13).y[:, -1]
        return np.abs(np.linalg.eigvals(end.reshape(2, 2))).max() - 1

    analysis = ls.analyze(seir("b * (1 + cos(2 * pi * t / 200)) * I / N_dog"))
    assert analysis.r0 == pytest.approx(brentq(growth, 1, 3), rel=1e-6)
    assert abs(analysis.r0 - 2) > 0.05
    assert "one period of 200 days" in analysis.notes[1]


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (seir("b * exp(-t / 50) * I / N_dog"), "not only through sin and cos"),
        (seir("b * (2 + cos(t^2)) * I / N_dog"), "not only through sin and cos"),
        (seir("b * (3 + cos(t) + cos(pi * t)) * I / N_dog"), "no short common period"),
        (seir("b * I / N_dog", inputs={"b": {"time": [9], "value": [0]}}), "need not repeat"),
    ],
)
def test_theory_says_when_there_is_no_r0(scenario, reason):
    analysis = ls.analyze(scenario)
    assert (analysis.r0, analysis.equilibria) == (None, ())
    assert reason in " ".join(analysis.notes)


def test_terms_are_the_formulas_written_out_also_under_a_control():
    vaccine = [{"kind": "vaccination", "rate": 0.01, "efficacy": 0.5, "lasts": 300}]
    terms = {"force": "b * share", "share": "I / N_dog"}
    named, plain = (
        seir("force", terms=terms, controls=vaccine),
        seir("b * (I / N_dog)", controls=vaccine),
    )
    assert named.rates == plain.rates
    assert scenario_from_document(tomllib.loads(ls.to_toml(named))) == named
    with pytest.raises(ls.InputError, match="Set a parameter"):
        named.with_values(force=1)


def test_names_that_a_file_defines_keep_its_meaning():
    own = {"t": 2, "pi": 3, "sin": 5, "time": 7}
    scenario = zoo.model({"dog": "X"}, "", ["X >: t * pi * sin * time * sin(0.5)"], own, {"X": 1})
    assert not scenario.varies_in_time
    assert FLOATS.evaluate(scenario.rates[0], {**own, "X": 1}) == pytest.approx(210 * math.sin(0.5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ('campaigns = [{ when = "time > 3", set = { beta = 0 } }]', "use a campaign with `at`"),
        ("campaigns = [{ at = 3, repeat = true, set = { beta = 0 } }]", "goes with `when`"),
        ('terms = { a = "b * I", b = "a" }', "in a circle"),
        ('terms = { beta = "I" }', "already names"),
        ('terms = { a = "J" }', r"terms\.a.*'J'"),
    ],
)
def test_a_faulty_use_of_time_or_terms_is_refused(change, cause):
    with pytest.raises(ls.InputError, match=cause):
        models.scenario(models.SIR, change)


def test_a_stage_with_a_duration_cannot_use_the_time():
    traits = models.scenario(models.SIS, models.SIS_TRAITS)
    with pytest.raises(ls.InputError, match="never changes"):
        traits.with_values(gamma="1 + sin(t)")
