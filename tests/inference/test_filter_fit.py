"""Particle MCMC against exact posteriors, and what a fit by it says.

A comparison allows 4.5 standard errors at each of a few quantiles, with the chains' effective
draws as its sample size. So about one in 10,000 would fail by chance.
"""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.inference.posterior import Posterior
from leishsim.inference.proposal import effective_size
from leishsim.inference.sampling import chains
from leishsim.inference.sampling.autoregression import Autoregression
from leishsim.inference.sampling.convergence import effective_draws, r_hat
from leishsim.report.results import document_of, summary_of
from leishsim.report.terminal import to_text
from tests.inference.test_filter import EXAMPLES, MEASURES, forward, observed, table
from tests.models import SIR, scenario

HOW = {"method": "filter", "seed": 1, "workers": 1, "progress": False}
BRIEF = HOW | {"iterations": 10, "particles": 32}
MEASURE, LEVELS = "binomial events", np.array([0.025, 0.25, 0.5, 0.75, 0.975])
ARRIVALS = """
time_unit = "year"
until = 1
populations = { human = ["C"] }
parameters = { inflow = { value = 20 } }
initial = { C = 1 }
transitions = [{ name = "case", to = "C", rate = "inflow" }]
"""
FALLING = [60, 52, 41, 36, 25, 22, 16, 13, 9, 8]


def yearly(counts):
    years = pd.Series(range(2010, 2010 + len(counts)))
    return {
        "case": pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": counts})
    }


def recoveries(estimate, **how):
    return ls.fit(observed(MEASURE), data=table(MEASURE), estimate=estimate, **(HOW | how))


def distance(fit, name, grid, log_density):
    """Between the draws and a density on a grid, in standard errors of the worst quantile."""
    masses = np.exp(log_density - np.max(log_density))
    quantiles = np.interp(LEVELS, (np.cumsum(masses) - masses / 2) / masses.sum(), grid)
    below = (fit.traces[name].to_numpy()[:, None] < quantiles).mean(axis=0)
    errors = np.sqrt(LEVELS * (1 - LEVELS) / fit.convergence["effective_draws"][name])
    return np.abs((below - LEVELS) / errors).max()


def exact(gamma, rho=0.7):
    def seen(count, before, after):
        return stats.binom.pmf(count, before - after, rho)

    return forward(MEASURES[MEASURE][1], seen, gamma)


GAMMAS = np.geomspace(0.02, 5, 120)


def test_the_draws_follow_the_exact_posterior_even_with_a_noisy_filter():
    fit = recoveries({"gamma": (0.02, 5)}, particles=12, iterations=100)
    likelihood = np.array(list(map(exact, GAMMAS)))
    assert distance(fit, "gamma", GAMMAS, likelihood) < 4.5
    assert distance(fit, "gamma", GAMMAS, likelihood + np.log(GAMMAS)) > 4.5  # another prior
    assert fit.estimates["gamma"].prior_low == pytest.approx(0.02 * 250**0.025)


@pytest.mark.verify
def test_chains_that_forget_the_proposals_density_are_caught(monkeypatch):
    monkeypatch.setattr(chains, "_log_weights", lambda found, _q: chains._log_posterior(found))
    fit = recoveries({"gamma": (0.02, 5)}, particles=12, iterations=100)
    assert distance(fit, "gamma", GAMMAS, np.array(list(map(exact, GAMMAS)))) > 4.5


@pytest.mark.verify
def test_a_range_reaches_the_intervals_along_a_ridge():
    """The counts fix little more than the product of the two."""
    ranged = observed(MEASURE)
    ranged = replace(ranged, parameter_ranges=ranged.parameter_ranges | {"rho": (0.15, 1)})
    how = {"data": table(MEASURE), "estimate": {"gamma": (0.02, 5)}, "iterations": 150, **HOW}
    fit = ls.fit(ranged, **how)
    gammas, rhos = (np.geomspace(*x, 81)[1::2] for x in ((0.02, 5), (0.15, 1)))
    joint = np.exp([[exact(gamma, rho) for rho in rhos] for gamma in gammas])
    assert fit.from_ranges == ["rho"]
    assert distance(fit, "gamma", gammas, np.log(joint.sum(axis=1))) < 4.5
    assert distance(fit, "rho", rhos, np.log(joint.sum(axis=0))) < 4.5
    assert distance(fit, "gamma", gammas, np.array(list(map(exact, gammas)))) > 4.5
    assert ls.fit(ranged, **how | {"use_ranges": False, "iterations": 10}).assumed == {"rho": 0.7}


@pytest.mark.verify
def test_an_initial_count_follows_its_exact_posterior():
    """Each of n dogs is reported to recover within a year with probability 0.7 (1 - e^-0.6)."""
    start = observed(MEASURE).with_values(I=10, R=90).with_settings(scale=1)
    data = pd.DataFrame({"time": [1.0], "y": [6]})
    fit = ls.fit(start, data=data, estimate={"I": (2, 80)}, iterations=100, **HOW)
    grid = np.geomspace(2, 80, 2000)
    with np.errstate(divide="ignore"):
        density = stats.binom.logpmf(6, grid.round(), 0.7 * -math.expm1(-0.6))
    assert distance(fit, "I", grid, density) < 4.5 < distance(fit, "I", 0.8 * grid, density)
    assert (fit.posterior.counts.sum(axis=2) == 100).all()


def test_workers_and_resuming_change_no_number(tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "_SECONDS_WORTH_THREADS", 0)  # so that there are several tasks
    whole = recoveries("gamma", **BRIEF, checkpoint=tmp_path)
    saved = sorted(tmp_path.glob("batch-*"))
    for path in saved[::3]:
        path.unlink()
    again = recoveries("gamma", **BRIEF | {"workers": 3, "seed": None}, checkpoint=tmp_path)
    assert len(saved) > 8
    assert again.traces.equals(whole.traces)
    assert again.predictions.equals(whole.predictions)
    assert (again.posterior.counts == whole.posterior.counts).all()
    with pytest.raises(ls.InputError, match="differs in: particles"):
        recoveries("gamma", **BRIEF | {"particles": 64}, checkpoint=tmp_path)


def test_the_proposal_follows_a_funnel_and_its_moves_keep_it():
    generator = np.random.default_rng(1)

    def spread(x):
        return 0.1 * np.exp(x[:, 1] / 2)

    def log_density(x):
        ridge = stats.norm.logpdf(x[:, 0], 3 * stats.norm.cdf(x[:, 2]), spread(x))
        return ridge + stats.norm.logpdf(x[:, 1:]).sum(axis=1)

    points = generator.standard_normal((1000, 4))
    points[:, 0] = 3 * stats.norm.cdf(points[:, 2]) + spread(points) * points[:, 0]
    proposal = Autoregression.fitted(points, np.zeros(len(points)))
    draws = proposal.draw(20_000, generator)
    weights = log_density(draws) - proposal.log_density(draws)
    assert effective_size(weights) > 0.5 * len(draws)
    # Both densities are whole, but for the proposal's constant, so the weights' mean is known.
    assert np.exp(weights).mean() * (2 * math.pi) ** 2 == pytest.approx(1, abs=0.03)
    moved = proposal.moved(proposal.draw(20_000, generator), generator)
    assert stats.ks_2samp(*map(proposal.log_density, (draws, moved))).pvalue > 1e-4


def test_the_measures_of_convergence():
    """An autoregression of 0.6 has (1 - 0.6) / (1 + 0.6) effective draws for each."""
    draws = np.random.default_rng(1).standard_normal((16, 2000))
    for at in range(1, draws.shape[1]):
        draws[:, at] = 0.6 * draws[:, at - 1] + 0.8 * draws[:, at]
    assert effective_draws(draws) == pytest.approx(draws.size / 4, rel=0.15)
    assert r_hat(draws) < 1.01
    assert r_hat(draws + 2 * (np.arange(16) < 2)[:, None]) > 1.05
    assert r_hat(draws * np.where(np.arange(16) < 8, 3, 1)[:, None]) > 1.05


@pytest.fixture(scope="module")
def drifting():
    how = HOW | {"iterations": 20, "likelihood": "poisson", "through": 2017}
    return ls.fit(scenario(ARRIVALS), yearly(FALLING), drift="inflow", **how)


def test_a_drift_follows_the_fall_and_later_years_are_forecast(drifting):
    rows, path = drifting.predictions, drifting.drift
    assert list(rows["cases"]) == FALLING
    assert list(rows["fitted"]) == [True] * 8 + [False] * 2
    assert rows["cases"].between(rows["low"], rows["high"]).all()
    assert path["median"].iloc[0] > 2.5 * path["median"].iloc[-1]
    assert (path["period"].iloc[-1], drifting.posterior.data.times[-1]) == ("2017", 8)
    assert not any("poor" in warning for warning in drifting.warnings)
    assert "inflow" not in drifting.assumed


@pytest.mark.verify
def test_its_folder_holds_the_drifts_path_and_the_draws(drifting, tmp_path):
    ls.save(drifting, tmp_path)
    fitted = ls.load(tmp_path / "fitted.toml")
    runs = ls.simulate(fitted.with_settings(every=1), engine="ode", count_events=True)
    cases = np.diff(runs.event_counts()["events: case"])
    assert np.abs(np.log(cases / FALLING[:8])).max() < math.log(2)
    assert Posterior.load(tmp_path).values.shape == drifting.posterior.values.shape
    manifest = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8"))
    assert manifest["result"]["method"] == "filter"
    assert len(pd.read_csv(tmp_path / "drift.csv")) == 8


def test_short_chains_lead_with_a_warning(drifting):
    assert not drifting.sampling.converged
    assert to_text(document_of(drifting)).startswith("The chains have not mixed")
    assert summary_of(drifting)["messages"][0]["code"] == "SamplingWarning.not_mixed"


def test_a_trend_that_is_not_followed_is_a_poor_fit():
    fit = ls.fit(scenario(ARRIVALS), yearly(FALLING), estimate="inflow", **BRIEF)
    assert any("The fit is poor" in x and "rise or fall" in x for x in fit.warnings)


@pytest.mark.verify
def test_a_limit_that_sets_the_interval_is_named():
    def warnings(limits):
        how = BRIEF | {"iterations": 30, "likelihood": "poisson", "estimate": {"inflow": limits}}
        return " ".join(ls.fit(scenario(ARRIVALS), yearly([20, 22, 19, 21]), **how).warnings)

    assert "presses on its limit of 15" in warnings((1, 15))
    assert "presses" not in warnings((0.01, 35))


def test_where_every_particle_fails_it_names_the_count():
    data = table(MEASURE).assign(y=[1, 0, 40, 0])
    with pytest.raises(ls.InputError, match=r"No particle.* At time 1\.2.*'y' is 40.*particles"):
        ls.fit(observed(MEASURE), data=data, estimate="gamma", **BRIEF)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("estimate", "ranges", "source", "said"),
    [
        ("beta", {}, "estimated", "R0, from host to host, is"),
        ("rho", {"beta": (0.2, 0.4)}, "range", "R0 was not estimated"),
        ("rho", {}, "assumed", "R0 was assumed"),
    ],
)
def test_r0_says_where_it_comes_from(estimate, ranges, source, said):
    seen = '{ name = "y", event = "recovery", distribution = "poisson", reporting = "rho" }'
    sir = scenario(SIR.replace("beta = 0.3", "rho = 0.7, beta = 0.3"), f"observations = [{seen}]")
    sir = replace(sir, parameter_ranges=sir.parameter_ranges | ranges)
    data = pd.DataFrame({"time": np.arange(10, 70, 10), "y": [4, 12, 19, 12, 5, 2]})
    fit = ls.fit(sir, data=data, estimate=estimate, **BRIEF)
    r0, beta = fit.estimates["r0"], fit.estimates.get("beta")
    assert (r0.source, said in fit.summary) == (source, True)
    if beta:
        assert (r0.low, r0.high) == pytest.approx((beta.low / 0.15, beta.high / 0.15), rel=0.01)
    else:
        assert fit.assumed["r0"] == pytest.approx(2)


@pytest.mark.verify
def test_each_place_has_its_own_drift(tmp_path):
    two = scenario(ARRIVALS, 'places = { rows = [{ name = "north" }, { name = "south" }] }')
    frames = {"north": FALLING, "south": FALLING[::-1]}
    cases = pd.concat(yearly(x)["case"].assign(place=name) for name, x in frames.items())
    fit = ls.fit(two, {"case": cases}, drift="inflow", blocks="each", through=2018, **BRIEF)
    last = fit.drift.groupby("place")["median"].last()
    assert last["south"] > 2 * last["north"]
    assert len(fit.predictions) == 20
    ls.save(fit, tmp_path)
    assert not (tmp_path / "fitted.toml").exists()


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"method": "ode"}, "it needs `method"),
        ({"method": "pomp"}, "method"),
        ({"drift": "gama"}, "gamma"),
        ({"iterations": 3}, "iterations"),
        ({"engine": "ode"}, "stochastic engine"),
    ],
)
def test_bad_options_are_named(how, cause):
    with pytest.raises(ls.InputError, match=cause):
        recoveries("gamma", **BRIEF | how)


@pytest.mark.verify
def test_the_odes_fit_of_araguaina_advises_a_drift():
    path = EXAMPLES.parent / "experiments/data/tocantins/cases-by-year.csv"
    cases = {"human onset": ls.read_cases(path, place=["Araguaína"])}
    how = {"starts": 1, "replicates": 2, "engine": "leap", "step": 5, "seed": 1, "workers": 1}
    fit = ls.fit(ls.load("field-town"), cases, estimate="to_human", population=150_520, **how)
    assert 'use `method="filter"` with `drift="to_human"`' in fit.warnings[0]
