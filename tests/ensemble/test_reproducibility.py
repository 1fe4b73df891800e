"""Replicate i of a seed is the same however it is run."""

import numpy as np
import pandas as pd
import pytest

import leishsim as ls
from tests import models

stochastic = pytest.mark.parametrize("engine", ["mesa", "ssa"])
SIR = models.scenario(
    models.SIR, 'campaigns = [{ at = 20.5, move = { from = "S", to = "R", fraction = 0.3 } }]'
).with_settings(until=60)


@stochastic
def test_workers_change_no_bit_of_a_result(engine):
    one, two = (
        ls.simulate(SIR, engine=engine, replicates=150, seed=5, workers=n, count_events=True)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame())
    pd.testing.assert_frame_equal(one.final(), two.final(), check_exact=True)
    pd.testing.assert_frame_equal(one.summary(), two.summary(), check_exact=True)


@stochastic
def test_a_larger_ensemble_begins_with_the_smaller_and_repeats_no_run(engine):
    few, many = (
        ls.simulate(SIR, engine=engine, replicates=n, seed=5, workers=1) for n in (10, 1000)
    )
    assert (few.trajectories == many.trajectories[:10]).all()
    neighbour = ls.simulate(SIR, engine=engine, replicates=100, seed=6, workers=1)
    assert pd.concat([many.final(), neighbour.final()])["extinction_time"].dropna().is_unique


@stochastic
def test_a_coarse_grid_records_the_same_path_as_a_fine_one(engine):
    fine, coarse = (
        ls.simulate(SIR.with_settings(every=every), engine=engine, replicates=20, seed=5)
        for every in (0.1, 25)
    )
    assert list(coarse.times) == [0, 25, 50, 60]
    assert (coarse.trajectories == fine.trajectories[:, [0, 250, 500, 600]]).all()


def test_the_recorded_state_is_the_one_holding_at_that_time():
    runs = ls.simulate(models.scenario(models.SIR), replicates=1, seed=2, log_events=True)
    recoveries = runs.event_log().query("event == 'recovery'")["time"]
    assert list(runs.mean["R"]) == list(np.searchsorted(recoveries, runs.times))


@stochastic
def test_a_drawn_seed_is_kept_and_repeats_the_run(engine):
    first = ls.simulate(SIR, engine=engine, replicates=3)
    again = ls.simulate(SIR, engine=engine, replicates=3, seed=np.int64(first.seed))
    assert (first.trajectories == again.trajectories).all()
    assert ls.simulate(SIR, engine=engine, replicates=1).seed != first.seed
