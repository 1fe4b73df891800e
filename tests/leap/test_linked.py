"""Linked places in time steps. `tests/engine/test_places.py` has what all engines must do."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import leishsim as ls
from leishsim.engine.job import Stopping, StopReason
from leishsim.ensemble.runner import Options, Runner
from leishsim.model.formula import Formula
from tests import models
from tests.engine.test_places import TOWNS
from tests.laws import FALSE_ALARM, moments_p_value
from tests.places import CASES, p_value

# Infection lasts for a while in the town, and comes and goes in the smaller places.
VILLAGES = models.scenario(
    """
    time_unit = "day"
    until = 300
    every = 30
    infected = ["I", "E", "Z"]
    populations = { dog = ["S", "I"], sandfly = ["Y", "E", "Z"] }
    parameters = { flies = 30, death = 0.2 }
    initial = { S = 10, Y = "flies" }
    places.rows = [
      { name = "town", lat = 0, lon = 0, scale = 5, S = 9, I = 1 },
      { name = "village", lat = 0, lon = 0.1, scale = 2, flies = 40, death = 0.25 },
      { name = "hamlet", lat = 0.2, lon = 0.1, flies = 15 },
      { name = "farm", lat = 0.2, lon = 0.3, scale = 0.4, flies = 50, death = 0.15 },
    ]
    transitions = [
      { name = "bite", from = "S", to = "I", rate = "0.07 * Z / (N_dog + 1)", by = "Z" },
      { from = "I", to = "S", rate = 0.04 },
      { to = "Y", rate = "flies * death" },
      { from = "Y", to = "E", rate = "0.15 * I / (N_dog + 1)", by = "I" },
      { from = "E", to = "Z", rate = 0.15 },
      { from = ["Y", "E", "Z"], rate = "death" },
    ]
    [[links]]
    kind = "move"
    population = "dog"
    rate = 0.004
    weights = { kernel = "exponential", distance = 20, size = "dog" }
    [[links]]
    kind = "contact"
    transition = "bite"
    share = 0.1
    weights = { kernel = "exponential", distance = 20 }
    """
)


def job_of(scenario, stopping=None, engine="leap", count_events=False, **options):
    runner = Runner.of(Options(engine, 1, seed=1, **options))
    return runner.engine, runner.job(scenario, stopping, count_events=count_events)


def batch_of(scenario, replicates, stopping=None, **options):
    engine, job = job_of(scenario, stopping, **options)
    return engine.run(job, range(replicates))


@pytest.mark.parametrize(
    "options",
    [{"step": 0.1}, pytest.param({"step": 0.005, "scheme": "euler"}, marks=pytest.mark.verify)],
)
def test_both_schemes_match_the_master_equation(options):
    case = CASES["three by both"]
    final = batch_of(case.scenario(), 4000, **options).by_place[:, -1]
    assert p_value(final, case) > FALSE_ALARM
    assert p_value(final, case.transposed()) < FALSE_ALARM


@pytest.mark.parametrize(("scheme", "order"), [("split", 2), ("euler", 1)])
def test_links_keep_the_order_of_the_scheme(scheme, order):
    case = CASES["three by both"]
    exact = solve_ivp(
        lambda _time, state: case.slopes(state.reshape(-1, 2)).ravel(),
        (0, case.until),
        np.ravel(case.start).astype(float),
        rtol=1e-9,
        atol=1e-12,
    ).y[:, -1]
    engine, job = job_of(case.scenario(), step=0.05, scheme=scheme)
    ends = [engine.start(job, range(1)).deterministic_limit(n)[-1, :, :2].ravel() for n in (1, 2)]
    coarse, fine = (np.abs(end - exact).max() for end in ends)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_a_case_who_moves_transmits_on_one_side_of_the_link_only():
    """With R = 0.5 everywhere, one case leads to R / (1 - R) = 1 more, with a variance of 6.

    Half a step more of transmission for each move would make R 0.55.
    """
    start = ((10**7, 1), (10**7, 0))
    case = replace(CASES["two by movement"], beta=(0.5, 0.5), start=start, until=60)
    scenario = replace(case, weights=((0, 1), (1, 0)), rate=2).scenario()
    batch = batch_of(scenario, 5000, Stopping(extinct_from=0), step=0.1, count_events=True)
    assert moments_p_value(batch.records[:, -1, 2], 1, 6) > FALSE_ALARM
    assert moments_p_value(batch.records[:, -1, 2], 0.55 / 0.45, 6) < FALSE_ALARM


def test_each_place_follows_its_own_constant_hazards_exactly():
    """In one long step, across two blocks. Those who pass on from B are binomial."""
    rates = np.linspace(0, 1, 20)
    rows = ", ".join(f'{{ name = "p{at}", forth = {rate} }}' for at, rate in enumerate(rates))
    scenario = models.scenario(
        f"""
        time_unit = "day"
        until = 3
        every = 3
        populations = {{ fly = ["A", "B", "C"] }}
        parameters = {{ forth = 1 }}
        initial = {{ A = 50 }}
        transitions = [
          {{ name = "forth", from = "A", to = "B", rate = "forth" }},
          {{ name = "on", from = "B", to = "C", rate = 0.3 }},
        ]
        places.rows = [{rows}]
        """
    )
    a, _b, c, forth, on = batch_of(scenario, 200, step=3, count_events=True).by_place[:, -1].T
    np.testing.assert_array_equal([forth, on], [50 - a, c])

    def least_p_value(rates):
        chains = ([[-rate, rate, 0], [0, -0.3, 0.3], [0, 0, 0]] for rate in rates)
        chances = (linalg.expm(3 * np.array(chain))[0, 2] for chain in chains)
        found = zip(c.sum(axis=1).astype(int), chances, strict=True)
        return len(rates) * min(stats.binomtest(n, 50 * 200, p).pvalue for n, p in found)

    assert least_p_value(rates) > FALSE_ALARM
    assert least_p_value(np.roll(rates, 1)) < FALSE_ALARM


def test_a_replicate_depends_on_neither_its_neighbours_nor_its_pauses():
    engine, job = job_of(TOWNS, step=0.1, count_events=True)
    together, alone = engine.run(job, range(8)), engine.start(job, range(5, 6))
    for time in (2, 6):
        alone.advance(time)
        alone = alone.copy()
        np.testing.assert_array_equal(alone.state().by_place[0], together.by_place[5, time])


def test_a_run_stops_on_the_totals_at_the_end_of_a_step():
    def ends(stopping):
        batch = batch_of(TOWNS, 50, stopping, step=0.02, count_events=True)
        stopped = batch.outcomes["stop_reason"] == StopReason.CONDITION
        assert stopped.sum() > 10
        return batch.records[stopped, -1]

    infected = ends(Stopping(when=Formula.parse_condition("I >= 5")))[:, 1]
    assert infected.min() == np.median(infected) == 5 * TOWNS.scale
    for event in ("move", "death", "infection"):
        counts = ends(Stopping(event=event))[:, 3 + TOWNS.event_names.index(event)]
        assert counts.min() == np.median(counts) == 1


def test_the_step_suits_the_fastest_place_and_the_fastest_link():
    def step(scenario):
        return job_of(scenario)[1].stepping.step

    still = replace(CASES["two by movement"], start=((50, 50),) * 2, weights=((0, 1), (1, 0)))
    usual = step(replace(still, beta=(2, 2)).scenario())
    assert step(replace(still, beta=(2, 200)).scenario()) < usual / 10
    assert step(replace(still, beta=(2, 2), rate=100).scenario()) <= 0.4 / 100 < usual


def errors_in_villages(replicates, **options):
    """For each statistic, the gaps from exact runs and their standard errors, by place.

    Counts are averaged over the output times. Their errors are shares of the exact value.
    """

    def statistics(batch):
        counts = batch.by_place[:, 1:-1].reshape(40, -1, *batch.by_place[0, 1:-1].shape)
        outcomes = batch.place_outcomes.reshape(40, -1, len(VILLAGES.places))
        return {
            "mean": counts.mean(axis=(1, 2)),
            "sd": np.sqrt(counts.var(axis=1, ddof=1).mean(axis=1)),
            "returns": outcomes["reintroductions"].mean(axis=1),
            "extinct": np.isfinite(outcomes["extinction_time"]).mean(axis=1),
            "free": outcomes["infection_free_time"].mean(axis=1) / VILLAGES.until,
        }

    stepped = statistics(batch_of(VILLAGES, replicates, **options))
    found = {}
    for name, exact in statistics(batch_of(VILLAGES, replicates, engine="ssa")).items():
        size = 1 if name in ("extinct", "free") else exact.mean(axis=0)
        gaps = stepped[name].mean(axis=0) - exact.mean(axis=0)
        found[name] = gaps / size, np.hypot(stats.sem(stepped[name]), stats.sem(exact)) / size
    return found


@pytest.mark.verify
def test_at_its_own_step_local_fade_out_is_that_of_exact_runs():
    """Of 52 statistics, one would pass its aim by 5 standard errors in under 1 try in 1,000."""
    aims = {"mean": 0.01, "sd": 0.03, "returns": 0.03, "extinct": 0.01, "free": 0.01}

    def misses(**options):
        errors = errors_in_villages(4000, **options)
        return [n for n, (gap, error) in errors.items() if (abs(gap) > aims[n] + 5 * error).any()]

    assert not misses()
    assert misses(step=3, scheme="euler")


@pytest.mark.verify
@pytest.mark.parametrize(("scale", "engine"), [(1, "ssa"), (10**5, "leap")])
def test_auto_chooses_by_the_cost_of_all_places(scale, engine):
    scenario = VILLAGES.with_settings(scale=scale)
    assert ls.simulate(scenario, engine="auto", replicates=10, seed=1).engine == engine
