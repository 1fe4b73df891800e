"""An ensemble carries each place's results, on an engine whose every number is known."""

import csv
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import leishsim as ls
from leishsim.engine.interface import Engine
from leishsim.engine.job import OUTCOME, PLACE_OUTCOME, Batch, StopReason
from leishsim.ensemble import runner
from leishsim.ensemble.runner import Options, Runner
from leishsim.model.places import Places, Route, Routes
from leishsim.report import html
from tests import models
from tests.places import CASES, NAMES

THREE = CASES["three by both"].scenario()
RUNS = 150


def record(replicate):
    """By row, place and compartment. The last of the five rows repeats the state at `until`."""
    return np.random.default_rng(replicate).poisson([[5, 2], [9, 0.7], [3, 0.1]], (4, 3, 2))[
        [0, 1, 2, 3, 3]
    ]


class Dice(Engine):
    name, places, fewest_batches = "dice", True, 7

    def start(self, job, replicates):
        raise NotImplementedError

    def run(self, job, replicates):
        records = np.array([record(number) for number in replicates], float)
        outcomes = np.zeros(len(replicates), OUTCOME)
        outcomes["stop_reason"], outcomes["stop_time"] = StopReason.UNTIL, job.scenario.until
        by_place = np.zeros((len(replicates), 3), PLACE_OUTCOME)
        by_place["reintroductions"] = np.add.outer(10 * np.array(replicates), range(3))
        return Batch(records.sum(axis=2), outcomes, (), records, by_place)


def simulate(**options):
    return ls.simulate(THREE, engine=Dice(), replicates=RUNS, workers=1, progress=False, **options)


ALL = np.array([record(number)[:-1] for number in range(RUNS)])


def test_statistics_by_place_are_those_of_all_runs_and_the_usual_ones_are_totals():
    runs = simulate()
    places = runs.to_dict()["by_place"]
    assert tuple(places) == NAMES
    for at, place in enumerate(places.values()):
        infected = ALL[:, :, at, 1]
        assert place["mean"]["I"] == pytest.approx(infected.mean(axis=0))
        assert place["sd"]["I"] == pytest.approx(infected.std(axis=0, ddof=1))
        assert place["extinct_fraction"] == pytest.approx((infected[:, -1] == 0).mean())
    assert runs.by_place.share_with_infection == pytest.approx((ALL[..., 1] > 0).mean(axis=0))
    assert runs.sd.to_numpy() == pytest.approx(ALL.sum(axis=2).std(axis=0, ddof=1))


def test_each_row_of_a_table_is_of_the_place_that_it_names():
    runs = simulate()
    paths = runs.to_frame().set_index(["replicate", "time", "place"])
    assert paths.loc[77, 1.0, "south"].tolist() == ALL[77, 2, 1].tolist()
    final = pd.concat(runs.final_in_parts()).set_index(["replicate", "place"])
    assert final.loc[(77, "east"), ["S", "reintroductions"]].tolist() == [ALL[77, 3, 2, 0], 772]
    summary = runs.summary().set_index(["time", "place", "compartment"])
    assert summary.loc[0.5, "south", "S"]["q75"] == np.quantile(ALL[:, 1, 1, 0], 0.75)
    assert runs.to_frame(by_place=False)["I"].tolist() == ALL[..., 1].sum(axis=2).ravel().tolist()


def test_a_compartment_cannot_take_the_name_of_a_column():
    text = 'time_unit = "day"\nuntil = 1\ninitial.place = 1\npopulations.dog = ["place"]'
    with pytest.raises(ls.InputError, match="'place' is a reserved name"):
        models.scenario(text, 'places.rows = [{ name = "a" }]')


def test_without_places_nothing_mentions_them():
    runs = ls.simulate(models.scenario(models.SIR), engine="ode")
    assert runs.by_place is None
    assert "by_place" not in runs.to_dict()
    assert not any("place" in table for table in (runs.to_frame(), runs.summary(), runs.final()))


@pytest.mark.parametrize(("kept", "has_quantiles"), [(50, True), (5, False)])
def test_only_trajectories_are_limited_by_memory(monkeypatch, kept, has_quantiles):
    monkeypatch.setattr(runner, "MAX_VALUES_BY_PLACE", kept * ALL[0].size)
    runs = simulate()
    assert (runs.by_place.trajectories == ALL[:kept]).all()
    assert runs.by_place.mean == pytest.approx(ALL.mean(axis=0))
    assert len(runs.trajectories) == RUNS == runs.final()["replicate"].nunique()
    assert f"first {kept} of {RUNS} runs" in runs.notes[0]
    assert runs.summary()["median"].notna().all() == has_quantiles


def test_a_checkpoint_gives_the_places_back(tmp_path, monkeypatch):
    first = simulate(checkpoint=tmp_path)
    monkeypatch.setattr(Dice, "run", lambda *_: pytest.fail("it was run again"))
    again = simulate(checkpoint=tmp_path)
    for table in (ls.Runs.final, ls.Runs.summary, ls.Runs.to_frame):
        pd.testing.assert_frame_equal(table(again), table(first), check_exact=True)
    assert (again.by_place.share_with_infection == first.by_place.share_with_infection).all()


def test_a_folder_holds_places_and_weights_and_their_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(html, "data_address", lambda picture: "")
    names = ["=1+1", "007", 'São "João", <b>']
    rows = tuple(replace(x, name=name) for x, name in zip(THREE.places, names, strict=True))
    routes = Routes((Route(names[0], names[1], 3), Route(names[0], names[2], 1)))
    scenario = replace(THREE, places=Places(rows), links=(replace(THREE.links[0], weights=routes),))
    runs = ls.simulate(scenario, engine=Dice(), replicates=3, progress=False)
    saved = ls.open_result(ls.save(runs, tmp_path).parent)
    assert saved.scenario == scenario
    assert list(saved.manifest["result"]["by_place"]) == names
    for table in ("summary", "final", "trajectories"):
        assert saved.table(table)["place"].unique().tolist() == names
    assert saved.table("scenario_places")["beta"].tolist() == [3, 0.8, 1.6]
    weights = saved.table("scenario_weights")[["from", "to", "weight"]].to_numpy().tolist()
    assert weights == [[*names[:2], 0.75], [*names[::2], 0.25]]
    for path in tmp_path.glob("*.csv"):
        cells = csv.reader(path.read_text("utf-8-sig").splitlines())
        assert not any(cell.startswith("=") for row in cells for cell in row)


def test_a_map_shows_the_time_and_compartments_that_are_asked_for():
    from matplotlib.figure import Figure

    runs = simulate()
    mean = ALL.mean(axis=0)
    for asked, expected in [
        ({}, 100 * mean[-1, :, 1] / mean[-1].sum(axis=1)),
        ({"time": 0.5, "compartments": "S"}, mean[1, :, 0]),
    ]:
        [shapes] = runs.plot_map(ax=Figure().add_subplot(), **asked).collections
        assert shapes.get_array().tolist() == pytest.approx(expected)
    with pytest.raises(ls.InputError, match=r"nearest is 0\.5"):
        runs.plot_map(0.6)


def test_places_count_towards_the_size_of_a_batch_and_of_the_output(monkeypatch):
    monkeypatch.setattr(Dice, "lanes", 64)
    long = THREE.with_settings(until=50_000, every=1)
    runs = Runner.of(Options(Dice(), 1000))
    values = len(runs.batches(runs.job(long))[0]) * math.prod((50_001, 3, 2))
    assert 0 < values <= 8_000_000
    with pytest.raises(ls.LimitError, match="fewer"):  # the totals alone would fit
        ls.simulate(THREE, engine=Dice(), replicates=10_000_000, keep_trajectories=False)
