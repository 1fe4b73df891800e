"""Fade-out leaves out what does not hold, and its rules do not bend with the horizon."""

import leishsim as ls
from tests import models

OPTIONS = {"replicates": 50, "seed": 1, "workers": 1}


def test_with_traits_mesa_runs_and_no_homogeneous_theory_stands_beside_it():
    scenario = models.scenario(models.SIR, 'traits.durations = { recovery = "fixed" }')
    result = ls.fade_out(scenario, engine="mesa", rare=True, **OPTIONS)
    assert result.extinction_time.times.min() >= 1 / 0.15 - 1e-9
    assert (result.theory.extinction_probability, result.phases, result.rare) == (None,) * 3
    for name in ("branching process", "master equation"):
        assert "durations.recovery" in result.theory.left_out[name]
    assert "Without its traits" in ls.analyze(scenario).headline


def test_a_horizon_before_the_trough_does_not_turn_it_into_endemic_fade_out():
    waning = '{ from = "R", to = "S", rate = 0.001 },\n{ name = "recovery"'
    scenario = models.scenario(models.SIR.replace('{ name = "recovery"', waning))
    result = ls.fade_out(scenario.with_settings(until=60), **OPTIONS)
    assert set(result.phases.labels) == {"early", "trough", "persisted"}


def test_infection_that_was_lost_and_came_back_has_not_lasted():
    comeback = 'campaigns = [{ at = 50, move = [{ from = "S", to = "I", fraction = 1 }] }]'
    scenario = models.scenario(models.SIS, comeback).with_values(beta=1.5)
    size = ls.fade_out(scenario, critical_size=0.5, **OPTIONS).critical_size
    assert size.scale.low > 1
