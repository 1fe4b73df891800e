"""Empty populations, unusable rates, explosions and very long runs."""

import tracemalloc
import weakref

import numpy as np
import pytest

import leishsim as ls
from leishsim.abm import process
from tests import models

stochastic = pytest.mark.parametrize("engine", ["mesa", "ssa", "leap"])


def arrivals(rate, extra=""):
    return models.scenario(
        models.IMMIGRATION_DEATH.replace('rate = "arrival"', f'rate = "{rate}"'), extra
    )


@stochastic
@pytest.mark.parametrize(
    "rate", ["beta * I / N_human", "beta / N_human * I", "beta * log(1 + I) / S"]
)
def test_an_empty_population_waits_for_the_next_campaign(engine, rate):
    text = models.SIR.replace("beta * I / N_human", rate)
    scenario = models.scenario(text, 'campaigns = [{ at = 150, move = { to = "S", count = 4 } }]')
    runs = ls.simulate(scenario.with_values(S=0, I=0), engine=engine, replicates=2, seed=1)
    assert list(runs.mean["S"]) == [0] * 150 + [4] * 51
    assert set(runs.final()["stop_reason"]) == {"until"}


@stochastic
def test_a_model_with_no_transitions_keeps_its_state(engine):
    scenario = models.scenario(
        'time_unit = "day"\nuntil = 3\npopulations = { a = ["A"] }\ninitial = { A = 2 }'
    )
    runs = ls.simulate(scenario, engine=engine, replicates=2, seed=1, count_events=True)
    assert (runs.trajectories == 2).all()
    assert runs.extinct_fraction is None


@stochastic
@pytest.mark.parametrize(
    ("rate", "problem"),
    [
        ("100 * (7.5 - X)", "negative"),
        ("100 / (8 - X)", "infinite"),
        ("max(1, 100 * sqrt(7.5 - X))", "not a number"),
    ],
)
def test_an_unusable_rate_names_its_transition_and_the_state(engine, rate, problem):
    with pytest.raises(ls.RateError, match=rf"transition 'arrival'.* {problem} .*X = 8\b"):
        ls.simulate(arrivals(rate), engine=engine, replicates=3, seed=1)


@stochastic
def test_a_rate_that_two_campaigns_together_make_negative_is_named(engine):
    scenario = arrivals(
        "arrival - death",
        "campaigns = [{ at = 0.5, set = { arrival = 2 } }, { at = 1, set = { death = 3 } }]",
    )
    with pytest.raises(
        ls.RateError, match=r"'arrival'.*negative at time 1\..*arrival = 2, death = 3"
    ):
        ls.simulate(scenario, engine=engine, replicates=1, seed=1)


@stochastic
@pytest.mark.parametrize("rate", ["arrival - death", "max(-9, arrival - death) + 0 * X"])
def test_an_event_that_changes_no_count_must_still_have_a_usable_rate(engine, rate):
    text = models.IMMIGRATION_DEATH.replace(
        'to = "X", rate = "arrival"', f'from = "X", to = "X", rate = "{rate}"'
    )
    sets = "campaigns = [{ at = 0, set = { arrival = 2 } }, { at = 0, set = { death = 3 } }]"
    with pytest.raises(ls.RateError, match=r"'arrival'.*negative"):
        ls.simulate(models.scenario(text, sets), engine=engine, replicates=1, seed=1)


@stochastic
@pytest.mark.parametrize("scale", [1, 3, 0.1, 0.7])
def test_a_rate_that_falls_exactly_to_zero_is_no_error_at_any_scale(engine, scale):
    scenario = arrivals("1000 * (1 - X / 30)").with_values(death=0).with_settings(scale=scale)
    assert ls.simulate(scenario, engine=engine, replicates=1, seed=1).final()["X"][0] == round(
        30 * scale
    )


@stochastic
def test_an_explosion_is_stopped_and_never_passes_as_finished(engine):
    with pytest.warns(ls.UnfinishedWarning, match="event budget"):
        runs = ls.simulate(arrivals("X * X"), engine=engine, replicates=500, seed=1, max_events=300)
    final = runs.final()
    assert set(final["stop_reason"]) == {"event-budget"}
    assert (final["events"] == 300).all()
    assert (final["stop_time"] < 2).all()
    assert runs.mean["X"][0] == 5
    assert np.isnan(runs.mean["X"][2])
    assert runs.replicates < 500
    assert f"first {runs.replicates} of 500" in runs.notes[1]


def test_too_many_agents_stop_a_run_and_the_note_offers_ssa(monkeypatch):
    monkeypatch.setattr(process, "MAX_AGENTS", 50)
    with pytest.warns(ls.UnfinishedWarning, match="limit on individuals.*engine=.ssa"):
        runs = ls.simulate(arrivals("X * X"), replicates=1, seed=1)
    assert runs.final()["stop_reason"][0] == "agent-limit"


def test_totals_do_not_drift_over_millions_of_events():
    village = ls.load("village").with_settings(scale=400)
    runs = ls.simulate(village, engine="ssa", replicates=1, seed=1, count_events=True)
    path, counts = runs.trajectories[0], runs.event_counts()
    assert runs.events > 2_000_000
    assert set(path[:, :4].sum(axis=1)) == {220 * 400}
    assert set(path[:, 4:9].sum(axis=1)) == {100 * 400}
    net_births = counts["events: sandfly birth"] - counts["events: sandfly death"]
    assert (path[:, 9:].sum(axis=1) == 1475 * 400 + net_births).all()
    assert (np.diff(counts["events: sandfly death"]) > 8000).all()


@pytest.mark.parametrize("engine", ["mesa", "ssa"])
def test_a_burst_too_fast_for_the_clock_to_resolve_still_ends(engine):
    scenario = models.scenario(models.STILL, "campaigns = [{ at = 5, set = { decay = 1e30 } }]")
    runs = ls.simulate(scenario.with_values(B=50), engine=engine, replicates=1, seed=1)
    assert list(runs.mean["C"]) == [0] * 6 + [50] * 5


def test_finished_mesa_models_are_freed():
    models_seen = weakref.WeakSet()
    most_at_once = []

    class Watched(ls.Dog):
        def on_event(self, event):
            models_seen.add(self.model)
            most_at_once.append(len(models_seen))

    ls.simulate(
        models.scenario(models.SIS), replicates=50, seed=1, workers=1, agent_types={"dog": Watched}
    )
    assert set(most_at_once) == {1}


def test_memory_stays_flat_when_trajectories_are_not_kept():
    scenario = models.scenario(models.SIR).with_values(S=5).with_settings(every=2)

    def peak(replicates):
        tracemalloc.start()
        ls.simulate(
            scenario,
            engine="ssa",
            replicates=replicates,
            seed=1,
            keep_trajectories=False,
            workers=1,
        )
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    one_trajectory = 101 * 3 * 8
    assert peak(130_000) - peak(30_000) < 100_000 * one_trajectory / 10
