import numpy as np
import pytest
from matplotlib.figure import Figure

import leishsim as ls
from tests import models

SIR = models.scenario(models.SIR).with_settings(every=20)


def test_streamed_statistics_are_those_of_the_trajectories():
    kept, streamed = (
        ls.simulate(
            SIR.with_values(R=1e9), engine="ssa", replicates=1001, seed=1, keep_trajectories=keep
        )
        for keep in (True, False)
    )
    by_time = kept.to_frame().groupby("time")[["S", "I", "R"]]
    np.testing.assert_allclose(streamed.mean, by_time.mean(), rtol=1e-14)
    np.testing.assert_allclose(streamed.sd, by_time.std(), rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(
        streamed.summary()["q975"], by_time.quantile(0.975).to_numpy().ravel()
    )
    with pytest.raises(ls.InputError, match="keep_trajectories"):
        streamed.to_frame()


def test_the_ode_has_the_same_shape_of_result_and_claims_no_fade_out():
    runs = ls.simulate(SIR.with_settings(scale=10), engine="ode")
    assert list(runs.to_frame().columns) == ["replicate", "time", "S", "I", "R"]
    assert runs.mean.sum(axis=1).to_numpy() == pytest.approx(1000)
    assert (runs.sd == 0).all(axis=None)
    assert runs.extinct_fraction is None


def test_one_run_has_no_standard_deviation():
    assert ls.simulate(SIR, replicates=1, seed=1).sd.isna().all(axis=None)


def test_plot_draws_the_mean_on_the_callers_axes():
    runs, ax = ls.simulate(SIR, engine="ssa", replicates=50, seed=1), Figure().add_subplot()
    assert runs.plot(ax=ax, compartments=["R"]) is ax
    assert list(ax.lines[0].get_ydata()) == list(runs.mean["R"])
    assert ax.get_xlabel() == "Time (days)"


def test_a_scale_that_rounds_all_infection_away_is_noted():
    runs = ls.simulate(SIR.with_settings(scale=0.1), engine="ssa", replicates=2, seed=1)
    assert runs.notes == ["At this scale the initial infections round to none."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "gillespie"}, "unknown engine 'gillespie'"),
        ({"replicates": 0}, "replicates: it must be at least 1"),
        ({"replicates": 2.5}, "replicates: expected a whole number"),
        ({"seed": -1}, "seed: it must be at least 0"),
        ({"workers": 0}, "workers"),
        ({"engine": "ssa", "log_events": True}, "needs the mesa engine"),
        ({"agent_types": {"humans": ls.Human}}, "Did you mean 'human'"),
        ({"replicates": 10**8}, "past the limit"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.simulate(SIR, **options)
