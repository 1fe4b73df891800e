import dataclasses
import pickle

import pytest

import leishsim as ls
from leishsim.model.arithmetic import FLOATS
from tests.models import SIR, STILL, scenario


def test_a_scenario_cannot_be_changed():
    sir = scenario(SIR)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sir.until = 5
    with pytest.raises(TypeError):
        sir.parameters["beta"] = 1
    sir.initial_state[0] = 0
    changed = sir.with_values(beta=1, I=7)
    assert (changed.parameters["beta"], changed.initial["I"]) == (1, 7)
    assert (sir.parameters["beta"], list(sir.initial_state)) == (0.3, [98, 2, 0])


@pytest.mark.parametrize("name", ls.shipped_scenarios())
def test_a_scenario_is_the_same_key_after_pickling(name):
    original = ls.load(name)
    assert {original: "found"}[pickle.loads(pickle.dumps(original))] == "found"
    assert original != original.with_settings(scale=2)


def test_derived_parameters_and_counts_follow_a_new_value():
    derived = scenario(SIR).with_values(beta="2 * gamma", I="100 * beta").with_values(gamma=0.25)
    assert (derived.parameters["beta"], derived.initial_counts["I"]) == (0.5, 50)


def test_a_micro_sign_is_found_although_python_respells_it():
    micro = scenario(SIR.replace("gamma =", '"\u00b5" =').replace("gamma", "\u00b5"))
    assert micro.with_values(μ=2).parameters["\u00b5"] == 2


@pytest.mark.parametrize(
    "rate", ["beta * I / N_human", "beta / N_human * I", "I * (beta / N_human)"]
)
def test_an_empty_population_infects_nobody(rate):
    empty = scenario(SIR.replace("beta * I / N_human", rate)).with_values(S=0, I=0)
    force = empty.expanded(empty.model.transitions[0].rate.tree)
    assert FLOATS.evaluate(force, empty.inputs | empty.initial) == 0


def test_a_negative_rate_is_refused_even_while_its_compartment_is_empty():
    with pytest.raises(ls.RateError, match=r"transition 'decay'.*negative.* with decay = -1"):
        scenario(STILL).with_values(decay=-1)


def test_a_set_that_only_a_campaign_would_use_is_refused():
    text = STILL.replace("decay = 0", "decay = 0, coverage = 0.5")
    campaigns = """campaigns = [
      { at = 1, set = { coverage = 0.9 } },
      { at = 2, move = { from = "A", to = "B", fraction = "coverage" } },
    ]"""
    with pytest.raises(ls.InputError, match="setting 'coverage' would change nothing"):
        scenario(text, campaigns)


@pytest.mark.parametrize(
    "values",
    [{"homes": 300, "Lc": 3}, {"emergence": 5}, {"to_dog": 2}, {"bite_rate": -1}, {"Lc": -1}],
)
def test_numbers_give_the_same_scenario_or_error_as_their_text(values):
    """Numbers alone take a shorter way."""

    def outcome(given):
        try:
            found = ls.load("field-town").with_values(**given)
        except ls.InputError as error:
            return str(error)
        return found, found.parameters, found.inputs, found.initial_counts, found.rates

    assert outcome(values) == outcome({name: str(value) for name, value in values.items()})
