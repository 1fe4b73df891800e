"""Any gap between the other side's equations and the agents' is found, named and measured."""

import math
from pathlib import Path

import pytest

import leishsim as ls
from tests import models
from verification.equations import village_equations

VILLAGE = ls.load("village")
COSINE = ls.load(Path(__file__).parents[1] / "fixtures/models/cosine.toml")


def compare(scenario, against):
    return ls.cross_check(scenario, against=against, checks=["equations"], seed=1)


def test_a_parameter_10_percent_off_is_named_with_its_effect_on_the_paths():
    other = VILLAGE.with_values(rho=0.11)
    result = compare(VILLAGE, other)
    assert (result.verdict, result.to_dict()["departures"]) == ("differ", ["Ic", "Sc"])
    assert "'euthanasia' (Ic -> Sc) is 1.1 times" in result["equations"].finding
    column = VILLAGE.compartments.index("Ic")
    own, theirs = (
        ls.simulate(x, engine="ode").trajectories[0, :, column] for x in (VILLAGE, other)
    )
    assert result["equations"].path_gaps["Ic"] == pytest.approx(abs(own - theirs).max() / own.max())


def test_the_right_equations_agree():
    assert compare(VILLAGE, village_equations()).verdict == "agree"


@pytest.mark.parametrize(
    ("swing", "recovery", "extra", "departures", "words"),
    [
        (0.5, 0.1, 0, (), "apart from rounding"),
        (0.5, 0.1001, 0, ("I",), "(I -> S) is 1.001 times"),
        (0.5, 0.1, 0.002, ("I",), "+0.002 * S"),
        (0.0, 0.1, 0, ("I", "S"), "paths differ most"),
    ],
)
def test_a_function_of_time_is_compared_term_by_term(swing, recovery, extra, departures, words):
    def typed(t, y):
        s, i = y
        infections = 0.3 * (1 + swing * math.cos(2 * 3.14159 * t / 365)) * s * i / 1000
        return [0.1 * i - infections, infections - recovery * i + extra * s]

    result = compare(COSINE, typed)
    assert tuple(sorted(result.departures)) == departures
    assert words in result["equations"].finding


@pytest.mark.parametrize("trigger", ["at = 49.9", 'when = "I >= 1000"'])
def test_a_difference_that_begins_with_a_campaign_is_found(trigger):
    one, other = (
        models.scenario(models.SIS, f"campaigns = [{{ {trigger}, set = {{ beta = {beta} }} }}]")
        for beta in (3, 3.1)
    )
    assert (compare(one, one).verdict, compare(one, other).verdict) == ("agree", "differ")


def test_errors_that_cancel_on_the_path_are_found_beside_it():
    still = models.scenario(models.SIS).with_values(S=10, I=10)
    result = compare(still, lambda _time, _state: [0.0, 0.0])
    assert result.verdict == "differ"
    assert "less than 0.01 %" in result["equations"].finding


def test_equations_that_stop_giving_numbers_do_not_agree():
    def typed(time, state):
        return village_equations()(time, state) if time < 60 else [math.nan] * len(state)

    result = compare(VILLAGE, typed)
    assert result.verdict == "inconclusive"
    assert "not a finite number at month 60" in result["equations"].finding


def test_equal_equations_do_not_stand_in_for_a_check_that_does_not_apply():
    sir = models.scenario(models.SIR)
    assert ls.cross_check(sir, against=sir, checks=["equilibrium"]).verdict == "inconclusive"
