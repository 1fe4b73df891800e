"""Files that a release wrote must open, whole, in every later one."""

from pathlib import Path

import pytest

import leishsim as ls

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"

# What each file meant when the format was released: the ODE at its end, summed over controls.
FINAL_STATES = {
    "scenario.toml": {"S": 26.52103, "E": 8.62847, "I": 11.55049, "U": 37.95306, "V": 12.04754},
    "extending.toml": {"S": 16.80582, "E": 10.48359, "I": 13.93221, "U": 37.34813, "V": 12.65205},
}


def final_state(scenario):
    last = ls.simulate(scenario, engine="ode").mean.iloc[-1]
    return last.groupby(lambda name: name.split("_")[0]).sum().to_dict()


@pytest.mark.parametrize("name", FINAL_STATES)
def test_a_scenario_file_keeps_its_meaning(name):
    assert final_state(ls.load(FORMAT_1 / name)) == pytest.approx(FINAL_STATES[name], rel=1e-5)


def test_a_scenario_file_keeps_its_words_and_traits():
    scenario = ls.load(FORMAT_1 / "scenario.toml")
    assert scenario.about == "Cães e flebotomíneos."
    assert scenario.model.labels["S"] == "Cães suscetíveis"
    assert scenario.traits.households.count == 5


def test_a_result_folder_gives_back_its_scenario():
    saved = ls.open_result(FORMAT_1 / "result").scenario
    assert saved.traits == ls.load(FORMAT_1 / "scenario.toml").traits
    assert final_state(saved) == pytest.approx(FINAL_STATES["scenario.toml"], rel=1e-5)


def test_a_result_folder_gives_back_every_table():
    result = ls.open_result(FORMAT_1 / "result")
    rows = {name: len(result.table(name)) for name in result.tables}
    assert rows == {
        "summary": 35,
        "final": 3,
        "trajectories": 15,
        "event_counts": 15,
        "event_log": 5914,
    }
    assert result.table("final")["S"].tolist() == [27, 22, 26]
    assert result.manifest["seed"] == 1
