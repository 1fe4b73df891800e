"""Mesa's own tools on our model. Each supported Mesa treats it in another way."""

import inspect

import mesa
import pytest
import solara
from mesa.visualization import SolaraViz

import leishsim as ls
from tests import models

SIR = models.scenario(models.SIR).with_settings(until=20, every=5)


@pytest.mark.parametrize(("period", "times"), [(-1, [20]), (1, [0, 5, 10, 15, 20])])
def test_batch_run_gives_the_rows_of_each_seed(period, times):
    rows = mesa.batch_run(
        ls.AgentModel,
        {"scenario": SIR, "seed": [1, 2]},
        data_collection_period=period,
        display_progress=False,
    )
    expected = [
        (seed, time, ls.simulate(SIR, replicates=1, seed=seed).mean["S"][time])
        for seed in (1, 2)
        for time in times
    ]
    assert [(row["seed"], row["time"], row["S"]) for row in rows] == expected


def test_batch_run_stops_at_its_own_limit():
    [row] = mesa.batch_run(ls.AgentModel, {"scenario": SIR}, max_steps=2, display_progress=False)
    assert (row["Step"], row["time"]) == (2, 10)


def test_other_callers_see_the_plain_attributes():
    model = ls.AgentModel(SIR, rng=1)
    model.run_model()
    assert (model.steps, model.scenario, model.job.seed) == (4, SIR, 1)
    assert "seed" in inspect.signature(ls.AgentModel).parameters
    with pytest.raises(ls.InputError, match="another name"):
        ls.AgentModel(SIR, seed=1, rng=2)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_reset_randomizer_replays():
    model = ls.AgentModel(SIR, seed=1)
    first = [model.random.random() for _ in range(3)]
    model.reset_randomizer()
    assert [model.random.random() for _ in range(3)] == first


def test_solara_viz_shows_steps_and_resets_the_model():
    model = solara.reactive(ls.AgentModel(SIR, seed=1))
    page = SolaraViz(model, components=[], model_params={"scenario": SIR, "seed": 1})
    _, shown = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    for label, clock in (("Step", 5), ("Reset", 0)):
        shown.find(children=[label]).widget.click()
        assert (model.value.clock, model.value.scenario) == (clock, SIR)
    shown.close()
