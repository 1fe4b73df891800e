import socket
import sys
from dataclasses import replace

import pytest

import leishsim as ls
from leishsim.app import drawing
from leishsim.app.live_model import MOST_DRAWN, LiveModel, Outlook
from leishsim.app.settings import CONTROLS, Settings
from tests import models
from tests.laws import FALSE_ALARM, share_p_value


def r0_cycle(scenario, **changes):
    return ls.analyze(replace(Settings.of(scenario), **changes).applied_to(scenario)).r0_cycle


@pytest.mark.parametrize("name", ["village", "dye", "araguaina-2015", "field-town"])
def test_the_sliders_start_at_the_scenario_and_each_moves_r0_the_right_way(name):
    scenario = ls.load(name)
    assert Settings.of(scenario).applied_to(scenario) == scenario
    own = r0_cycle(scenario)
    assert all(r0_cycle(scenario, **{control: 0.9}) < 0.99 * own for control in CONTROLS)
    assert r0_cycle(scenario, size=4) == pytest.approx(own)
    assert r0_cycle(scenario, density=2) == pytest.approx(
        2 * own, rel=0.02
    )  # field-town's new dogs need no flies


PLACES = """
format = 1
extends = "village"
until = 3
links = [{ kind = "move", population = "dog", rate = 0.1 }]
places.rows = [{ name = "river", K = 600, Sm = 500, rho = 0.3 }, { name = "hill", scale = 2 }]
"""


def test_the_sliders_act_on_the_numbers_of_each_place(tmp_path):
    (tmp_path / "two.toml").write_text(PLACES)
    scenario = ls.load(tmp_path / "two.toml")
    settings, before = Settings.of(scenario), scenario.metapopulation
    assert settings.applied_to(scenario) == scenario
    after = replace(settings, density=2).applied_to(scenario).metapopulation
    factors = [
        1 + (name in scenario.model.populations["sandfly"]) for name in scenario.compartments
    ]
    assert after.initial == pytest.approx(before.initial * factors)
    assert after.parameters["K"] == pytest.approx(2 * before.parameters["K"])
    culled = replace(settings, euthanasia=0.5).applied_to(scenario)
    assert culled.metapopulation.parameters["rho"] == pytest.approx(before.parameters["rho"])
    assert len(culled.model.transitions) > len(scenario.model.transitions)


def test_places_are_played_as_their_totals(tmp_path):
    (tmp_path / "two.toml").write_text(PLACES)
    scenario = ls.load(tmp_path / "two.toml")
    run, outlook = LiveModel(scenario, seed=1), Outlook.of(scenario)
    assert outlook.ode[0] == pytest.approx(list(run.counts.values()))
    run.run_model()
    board = drawing.board(run, outlook.ode, None)
    assert "All 2 places" in board
    assert "dog: 300" in board


def test_a_name_with_two_values_is_refused():
    with pytest.raises(ls.InputError, match="'rho' is given twice"):
        r0_cycle(ls.load("village"), others="rho=0.1; rho = 0.2")


def test_a_large_population_is_drawn_as_a_fair_sample():
    scenario = ls.load("village").with_values(Sm=16_000, Im=4000, K=70_000).with_settings(until=10)
    run = LiveModel(scenario, seed=1)
    run.run_model()
    drawn = [agent.compartment for agent in run.seats["sandfly"].taken if agent.alive]
    assert len(drawn) == len(run.seats["sandfly"].taken) == pytest.approx(MOST_DRAWN, rel=0.1)
    share = run.counts["Im"] / (run.counts["Im"] + run.counts["Sm"])
    assert (
        share_p_value(drawn.count("Im"), len(drawn), share)
        > FALSE_ALARM
        > share_p_value(0, len(drawn), share)
    )


def test_a_rate_that_fails_midway_becomes_a_message():
    run = LiveModel(
        models.scenario(
            models.IMMIGRATION_DEATH.replace('rate = "arrival"', 'rate = "1000 * (7.5 - X)"')
        )
    )
    run.run_model()
    assert "transition 'arrival'" in run.problem


def test_too_many_individuals_are_refused_before_any_is_made():
    with pytest.raises(ls.LimitError, match="smaller size"):
        Outlook.of(ls.load("seir-high").with_settings(scale=4))


def test_a_users_label_stays_text_on_the_page():
    scenario = models.scenario(models.SIR, 'labels = { S = "<script>" }')
    board = drawing.board(LiveModel(scenario), Outlook.of(scenario).ode, None)
    assert "&lt;script&gt;" in board
    assert "<script>" not in board


def test_the_command_names_a_busy_port_and_a_missing_extra(cli, monkeypatch):
    monkeypatch.setenv("LEISHSIM_APP_SCENARIO", "")  # so that it is put back afterwards
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot use port" in cli(f"app --port {taken.getsockname()[1]}").err
    monkeypatch.setitem(sys.modules, "altair", None)
    assert 'pip install ".[app]"' in cli("app").err
