"""Models of many compartments, against closed forms and equations typed afresh."""

import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import leishsim as ls
from benchmarks.large_models import age_classes
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.model.arithmetic import FLOATS
from leishsim.model.array_code import ArrayCode
from leishsim.model.expression import Apply
from leishsim.report import results
from leishsim.report.groups import groups_of
from leishsim.report.terminal import to_text


def build(populations, infected, initial, moves, **more):
    """Each move is a source, a target, a rate and then those who infect."""
    keys = ("from", "to", "rate", "by")
    transitions = [{k: x for k, x in zip(keys, move, strict=False) if x} for move in moves]
    parts = {"populations": populations, "infected": infected, "initial": initial}
    return scenario_from_document(
        {"time_unit": "day", "until": 100, "transitions": transitions, **parts, **more}
    )


def chain(names, rate):
    return [(first, second, str(rate)) for first, second in itertools.pairwise(names)]


def endemic(analysis):
    return [point for point in analysis.equilibria if point.kind == "endemic"]


def test_array_code_follows_the_rules_of_arithmetic():
    names = ("x", "y")
    trees = [Apply(sign, names) for sign in ("+", "*", "/", "^", "min", "max", "each")]
    trees += [Apply(sign, ("x",)) for sign in ("neg", "exp", "log", "sqrt", "sin", "cos")]
    trees += [Apply(sign, (*names, 2.0, "c", *names)) for sign in ("+", "*", "min", "max")]
    trees += [Apply("+", (trees[2], trees[1])), Apply("+", ("c",) * 7), "y", 4.0]
    compute = ArrayCode(trees, names, ["c"])
    for x, y in itertools.product([0.0, -0.0, 0.5, -2.0, 1e3, math.inf, math.nan], repeat=2):
        expected = [FLOATS.evaluate(tree, {"x": x, "y": y, "c": 3.0}) for tree in trees]
        np.testing.assert_allclose(compute(np.array([x, y]), [3.0]), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("classes", "band"),
    [(12, None), *(pytest.param(*x, marks=pytest.mark.verify) for x in [(40, None), (200, 3)])],
)
def test_age_classes_against_equations_in_matrices(classes, band):
    model = scenario_from_document(age_classes(classes, band))
    ages, ageing, people = np.arange(classes), classes / 25_550, 250 * classes + 10
    gaps = np.abs(ages - ages[:, None])
    weights = (1 + 2 * 0.6**gaps) * (gaps <= (band or classes))
    contacts = 0.35 * classes / people * (weights / weights.sum(axis=1)[:, None]).round(6)

    def slope(_time, flat):
        state = flat.reshape(classes, 5)
        s, e, i = state.T[:3]
        new = s * (contacts @ i)
        change = np.array([-new - 1e-5 * s, new - 0.2 * e, 0.2 * e - 0.1 * i, 0.1 * i, 1e-5 * s]).T
        change -= ageing * state
        change[1:] += ageing * state[:-1]
        change[0, 0] += ageing * state[-1].sum()
        return change.ravel()

    susceptible = people / classes * (ageing / (ageing + 1e-5)) ** (ages + 1)
    latent, infectious = (
        np.linalg.inv((rate + ageing) * np.eye(classes) - ageing * np.eye(classes, k=-1))
        for rate in (0.2, 0.1)
    )
    offspring = susceptible[:, None] * contacts @ infectious @ (0.2 * latent)
    analysis = ls.analyze(model)
    assert analysis.r0 == pytest.approx(np.abs(np.linalg.eigvals(offspring)).max(), rel=1e-8)
    [point] = endemic(analysis)
    state = np.array(list(point.state.values()))
    assert np.abs(slope(0, state) / state).max() < 1e-9
    assert state.sum() == pytest.approx(people)
    path = solve_ivp(slope, (0, 200), model.initial_state, "DOP853", rtol=1e-12, atol=1e-40)
    ours = ls.simulate(model, engine="ode").trajectories[0, -1]
    np.testing.assert_allclose(ours, path.y[:, -1], rtol=1e-6, atol=1e-20)


def test_a_long_erlang_chain_has_the_closed_forms():
    stages = [f"I{k}" for k in range(60)]
    force = f"0.25 * ({' + '.join(stages)}) / N_h"
    moves = [("S", "I0", force, stages), *chain([*stages, "S"], 6)]
    analysis = ls.analyze(build({"h": ["S", *stages]}, stages, {"S": 990, "I0": 10}, moves))
    assert analysis.r0 == pytest.approx(2.5)  # 0.25 a day for 60 / 6 days
    assert [point.state["S"] for point in endemic(analysis)] == pytest.approx([1000 / 2.5])
    # The offspring are negative binomial.
    dies = brentq(lambda q: (1 + 2.5 * (1 - q) / 60) ** -60 - q, 0, 0.9)
    assert analysis.extinction_probability["I0"] == pytest.approx(dies)


def test_an_equilibrium_inside_a_cycle_is_found_and_is_unstable():
    """Immunity of almost fixed length makes SIRS cycle. S is N / R0 at the equilibrium.

    There z² + a z + a = a / (1 + z / 5)^60 with a = 4 / 13, which has a root at 0.019 + 0.448i.
    """
    immune = [f"R{k}" for k in range(60)]
    moves = [("S", "I", "5 * I / N_h", ["I"]), ("I", "R0", "1"), *chain([*immune, "S"], 5)]
    model = build({"h": ["S", "I", *immune]}, ["I"], {"S": 990, "I": 10}, moves)
    [point] = endemic(ls.analyze(model))
    assert (point.state["S"], point.stable) == (pytest.approx(200), False)


@pytest.mark.verify
def test_both_states_of_a_backward_bifurcation_are_found():
    """With i the infected share, 0.5 (1 + 8 i) (1 - i) = 1 at i = (7 ± √17) / 16."""
    stages = [f"I{k}" for k in range(60)]
    share = f"({' + '.join(stages)}) / N_h"
    moves = [("S", "I0", f"0.5 * {share} * (1 + 8 * {share})", stages), *chain([*stages, "S"], 60)]
    model = build({"h": ["S", *stages]}, stages, {"S": 999, "I0": 1}, moves, until=5)
    analysis = ls.analyze(model)
    found = {point.stable: 1 - point.state["S"] / 1000 for point in endemic(analysis)}
    assert found == pytest.approx({True: (7 + 17**0.5) / 16, False: (7 - 17**0.5) / 16})
    assert analysis.signs_of_spread


@pytest.mark.verify
def test_long_steps_that_stop_between_two_waves_do_not_hide_the_endemic_state():
    """Rosenzweig and MacArthur's cycle: S = 100 d / (1 - d), and I = (1 - S / 1000) (100 + S)."""
    moves = [(None, "S", "S"), ("S", None, "S / 1000"), ("S", "I", "I / (100 + S)", ["I"])]
    populations = {"h": ["S", "I"], "others": [f"X{k}" for k in range(60)]}
    model = build(populations, ["I"], {"S": 500, "I": 10}, [*moves, ("I", None, "0.5")])
    [point] = endemic(ls.analyze(model))
    assert [point.state["S"], point.state["I"]] == pytest.approx([100, 180])


def test_of_a_continuum_the_state_that_the_ode_reaches_is_given():
    """Two strains have the same R0, so any mixture of them is an equilibrium."""
    idle = [f"X{k}" for k in range(60)]
    moves = [("S", "A", "2 * A / N_h", ["A"]), ("S", "B", "4 * B / N_h", ["B"])]
    moves += [("A", "S", "1"), ("B", "S", "2")]
    start = {"S": 980, "A": 10, "B": 10}
    model = build({"h": ["S", "A", "B"], "others": idle}, ["A", "B"], start, moves)
    # B grows twice as fast, so B / 10 = (A / 10)², and A + B = 500 in the end.
    first = endemic(ls.analyze(model))[0]
    assert first.state["A"] == pytest.approx(5 * (201**0.5 - 1), rel=1e-3)


@pytest.mark.verify
def test_many_patches_with_vectors_have_the_r0_of_the_worst():
    """In each, Ross's r0_cycle is 0.1 * 0.1 * flies for one dog / (0.01 * 0.2).

    That is exactly 1 in the second patch, which makes the endemic state neutral.
    """
    places, moves, start = range(30), [], {"I0": 1}
    for k in places:
        dogs = f"(S{k} + I{k})"
        moves += [(f"S{k}", f"I{k}", f"0.1 * W{k} / {dogs}", [f"W{k}"]), (f"I{k}", f"S{k}", "0.01")]
        moves += [(f"U{k}", f"W{k}", f"0.1 * I{k} / {dogs}", [f"I{k}"]), (f"W{k}", f"U{k}", "0.2")]
        start |= {f"S{k}": 100, f"U{k}": 10 * (k + 1)}
    dogs, flies = ([f"{x}{k}" for k in places for x in pair] for pair in ("SI", "UW"))
    infected = [f"{x}{k}" for k in places for x in "IW"]
    model = build({"dogs": dogs, "flies": flies}, infected, start, moves, vectors=["flies"])
    analysis = ls.analyze(model)
    assert analysis.r0_cycle == pytest.approx(15)
    assert any("search for equilibria was short" in note for note in analysis.notes)
    # The infected share of dogs is (R - 1) / (R + 0.1 / 0.2).
    assert endemic(analysis)[0].state["I29"] == pytest.approx(100 * 14 / 15.5)


@pytest.mark.verify
def test_seasons_on_age_classes_that_settle_slowly():
    document = age_classes(30, 3)
    plain = ls.analyze(scenario_from_document(document))
    flat = scenario_from_document(document | {"seasons": {"beta": [1.0] * 11 + [1.000001]}})
    assert ls.analyze(flat).r0 == pytest.approx(plain.r0, rel=1e-6)


@pytest.mark.parametrize(
    ("count", "more", "limit"),
    [(5001, {}, 5000), (1201, {}, 1200), (301, {"seasons": {"k": [1] * 11 + [2]}}, 300)],
)
def test_a_model_past_a_limit_is_refused(count, more, limit):
    names, moves = [f"X{k}" for k in range(count)], [("X0", "X1", "k")]
    with pytest.raises(ls.LimitError, match=rf"(of|to) {limit}\b"):
        ls.analyze(build({"h": names}, ["X0"], {"X0": 1}, moves, parameters={"k": 1}, **more))


def test_a_short_search_that_finds_no_endemic_state_says_so():
    populations = {"h": ["S", "I", "R"], "others": [f"X{k}" for k in range(300)]}
    moves = [("S", "I", "2 * I / N_h", ["I"]), ("I", "R", "1")]
    [warning] = ls.analyze(build(populations, ["I"], {"S": 99, "I": 1}, moves)).warnings
    assert "found no endemic state" in warning


def test_the_report_adds_up_compartments_of_one_kind():
    model = scenario_from_document(age_classes(12) | {"until": 20})
    runs = ls.simulate(model, engine="ssa", replicates=5, seed=1, workers=1)
    sums = runs.trajectories[:, :, 2::5].sum(axis=2)
    over_time, end = results.document_of(runs).sections[:2]
    row = end.blocks[0].rows[2]
    assert row[0] == "I0 to I11 (12 compartments)"
    assert row[1:3] == pytest.approx([sums[:, -1].mean(), sums[:, -1].std(ddof=1)])
    panel = over_time.blocks[0].blocks[0].figure.axes[2]
    assert panel.lines[0].get_ydata() == pytest.approx(sums.mean(axis=0))
    band = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.quantile(sums, 0.975, axis=0).max())
    assert len(to_text(results.document_of(ls.analyze(model))).splitlines()) < 30


def test_names_with_nothing_in_common_are_grouped_by_infection():
    names = ["".join(pair) for pair in itertools.product("ABCDEF", repeat=2)]
    model = build({"h": names}, names[:6], {"AA": 1}, [("AA", "BB", "1")]).model
    assert groups_of(model, names) == {"Infected (h)": names[:6], "Not infected (h)": names[6:]}


def test_the_tables_outlast_a_report_that_fails(tmp_path, monkeypatch):
    def interrupted(_result):
        raise KeyboardInterrupt

    monkeypatch.setattr(results, "report_html", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ls.save(ls.simulate(ls.load("dye"), engine="ode"), tmp_path)
    assert len(ls.open_result(tmp_path).table("final")) == 1
    assert "has not been drawn" in (tmp_path / "report.html").read_text()
