import json

import pytest

import leishsim as ls
from tests.models import SIR, scenario
from tests.ode import zoo


def test_names_that_mean_something_to_sympy_or_python_are_ordinary():
    model = zoo.model(
        {"human": "S E I N"},
        "E I",
        ["S > E: β * I / N_human; by I", "E > I: lambda", "I > N: gamma", "N > S: pi"],
        {"β": "R0 * gamma", "R0": 3, "lambda": 0.2, "gamma": "1/7", "pi": 0.1, "size": 900},
        {"S": "size - 1", "I": 1},
    )
    report = json.loads(json.dumps(ls.analyze(model).to_dict(), allow_nan=False))
    assert (report["r0"], report["r0_formula"]) == (pytest.approx(3), "β/gamma")
    assert report["equilibria"][1]["state"]["S"] == pytest.approx(300)


def test_the_headline_says_which_side_of_the_threshold_r0_is():
    sir = scenario(SIR)
    assert ls.analyze(sir).headline.endswith("is 2, so a newly introduced infection can spread.")
    assert ls.analyze(sir.with_values(beta=0.15)).headline.endswith("dies out.")


def test_a_model_with_no_transitions_stands_where_it_starts():
    analysis = ls.analyze(zoo.model({"dog": "A B"}, "", [], {}, {"A": 5}))
    assert analysis.r0 is None
    assert analysis.to_frame().to_numpy().tolist() == [[5, 0]]


def test_a_note_says_that_initial_immunity_lowers_r0():
    analysis = ls.analyze(scenario(SIR).with_values(R=100))
    assert analysis.r0 == pytest.approx(1)
    assert "this much immunity" in analysis.notes[0]


def test_a_count_of_the_dead_does_not_hide_the_endemic_state():
    transitions = ["> S: 10", "S > I: 0.3 * I / (S + I); by I", "I > D: 0.1", "S I >: 0.01"]
    analysis = ls.analyze(zoo.model({"dog": "S I D"}, "I", transitions, {}, {"S": 99, "I": 1}))
    assert list(analysis.equilibria[1].state.values()) == pytest.approx([50, 950 / 11, 0])
    assert analysis.notes[0].startswith("Nobody leaves D, and no rate depends on it")


def test_a_note_says_why_the_dead_in_a_total_leave_no_endemic_state():
    transitions = ["> S: 10", "S > I: 0.3 * I / N_dog; by I", "I > D: 0.1", "S I >: 0.01"]
    analysis = ls.analyze(zoo.model({"dog": "S I D"}, "I", transitions, {}, {"S": 99, "I": 1}))
    assert [point.kind for point in analysis.equilibria] == ["disease-free"]
    assert analysis.notes[0].startswith("Nobody leaves D, so no state")


def test_a_note_says_that_campaigns_are_left_out():
    analysis = ls.analyze(scenario(SIR, 'campaigns = [{name = "c", at = 0, set = {beta = 0}}]'))
    assert analysis.r0 == pytest.approx(2)
    assert analysis.notes[0].startswith("Campaigns are left out")
