"""Every stochastic engine with linked places, against the master equation and one large model.

Each comparison passes above FALSE_ALARM, and a deliberately wrong variant must fall below it.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import leishsim as ls
from leishsim.engine.interface import Engine
from leishsim.engine.job import Stopping, StopReason
from leishsim.ensemble.runner import Options, Runner
from leishsim.model.formula import Formula
from leishsim.model.written_out import name_in_place, written_out
from tests import models
from tests.laws import FALSE_ALARM, distribution_p_value, share_p_value
from tests.places import CASES, p_value

# The runs that each engine makes for a statistical test.
REPLICATES = {"ssa": 20_000, "mesa": 2500, "leap": 3000}
_STEPS = {"leap": 0.02}
_MESA, _LEAP = (pytest.param(name, marks=pytest.mark.verify) for name in ("mesa", "leap"))
each_engine = pytest.mark.parametrize("engine", ["ssa", _MESA, _LEAP])
each_exact_engine = pytest.mark.parametrize("engine", ["ssa", _MESA])

# Deaths of the susceptible are null events. The east starts empty.
_TOWNS = """
time_unit = "day"
until = 6
every = 1
scale = 2
infected = ["I"]
populations = { dog = ["S", "I", "V"] }
parameters = { beta = 1.2, gamma = 0.5, away = 0.3, cover = 0.3, births = 0.4 }
places.rows = [
  { name = "north", S = 8, I = 2, beta = 2 },
  { name = "south", S = 4, I = 0, scale = 3, cover = 0.6 },
  { name = "east", S = 0, I = 0, scale = 0.5, gamma = 0.2, away = 0.6 },
]
transitions = [
  { name = "infection", from = ["S", "V"], to = "I", rate = "beta * I / (N_dog + 2) WAVE", by = "I" },
  { name = "recovery", from = "I", to = "S", rate = "gamma" },
  { name = "death", from = ["S", "I", "V"], to = "S", replaced = true, rate = 0.1 },
  { name = "birth", to = "S", rate = "births" },
]
campaigns = [
  { name = "jab", at = 0.5, every = 2, places = ["south", "east"], move = { from = "S", to = "V", fraction = "cover" } },
  { name = "litter", at = 1.5, places = ["east"], move = { to = "S", count = 21 } },
  { name = "fence", at = 3, places = ["north"], set = { away = 0.9, beta = "beta / 2" } },
  { name = "cull", when = "I >= 2.9", repeat = true, places = ["south", "east"], move = { from = "I", count = 1 } },
]
[[links]]
kind = "move"
population = "dog"
rate = "0.15 WAVE"
weights = [
  { from = "north", to = "south", weight = 1 },
  { from = "north", to = "east", weight = 4 },
  { from = "south", to = "north", weight = 1 },
]
[[links]]
kind = "contact"
transition = "infection"
share = "away"
"""  # noqa: E501
TOWNS = models.scenario(_TOWNS.replace("WAVE", ""))
WAVES = models.scenario(_TOWNS.replace("WAVE", "* (1 + sin(2 * t))"))
SEASONS = models.scenario(
    _TOWNS.replace("WAVE", "").replace('"day"', '"month"'),
    "[seasons]\nbeta = [1, 2, 0, 0.5, 3, 1, 1, 1, 1, 1, 1, 1]",
    "[inputs]\nbirths = { time = [0, 2.5, 4], value = [0.4, 3, 0] }",
)


def batch_of(scenario, engine, stopping=None, replicates=None, seed=1, count_events=True):
    replicates = replicates or REPLICATES[engine]
    runner = Runner.of(Options(engine, replicates, seed=seed, step=_STEPS.get(engine)))
    job = runner.job(scenario, stopping or Stopping(), count_events=count_events)
    return runner.engine.run(job, range(replicates))


def same_means_p_value(first, second):
    """Of each column and of its square, by normal tests with Bonferroni's correction."""
    first, second = (np.hstack([x, x**2]) for x in (first, second))
    gaps = np.abs(first.mean(axis=0) - second.mean(axis=0))
    errors = np.hypot(stats.sem(first), stats.sem(second))
    return 2 * len(gaps) * stats.norm.sf(gaps / np.maximum(errors, 1e-12)).min()


@each_engine
@pytest.mark.parametrize("name", CASES)
def test_the_joint_distribution_is_that_of_the_master_equation(engine, name):
    case = CASES[name]
    final = batch_of(case.scenario(), engine, count_events=False).by_place[:, -1]
    assert p_value(final, case) > FALSE_ALARM
    assert p_value(final, case.transposed()) < FALSE_ALARM


@cache
def as_one_model(scenario, engine):
    """By run: the counts of each place, and then the events of all, on every other day.

    Time steps see the cull's condition late, with places or without. So they meet their own kind.
    """
    whole = written_out(scenario, whole_counts=True)
    records = batch_of(whole, engine if engine in _STEPS else "ssa", seed=2).records
    names = [name_in_place(name, at) for at in range(3) for name in scenario.compartments]
    columns = [whole.compartments.index(name) for name in names]
    columns += [len(names) + whole.event_names.index(name) for name in scenario.event_names]
    return records[:, 2:-1:2, columns].reshape(len(records), -1)


@pytest.mark.verify
@each_engine
@pytest.mark.parametrize(
    ("scenario", "wrong"),
    [
        (TOWNS, TOWNS.with_values(**{"south.cover": 0.3})),
        (WAVES, TOWNS),
        (SEASONS, TOWNS),
    ],
    ids=["scales and campaigns", "rates that use the time", "seasons and tables"],
)
def test_counts_and_events_are_those_of_the_places_written_as_one_model(engine, scenario, wrong):
    batch = batch_of(scenario, engine)
    counts = batch.by_place[:, 2:-1:2, :, :3].reshape(len(batch.records), 3, -1)
    sample = np.concatenate([counts, batch.records[:, 2:-1:2, 3:]], axis=2).reshape(len(counts), -1)
    assert same_means_p_value(sample, as_one_model(scenario, engine)) > FALSE_ALARM
    assert same_means_p_value(sample, as_one_model(wrong, engine)) < FALSE_ALARM


@each_engine
def test_each_event_is_counted_in_its_own_place(engine):
    """With contacts alone nobody changes place. A move is counted in the place that it leaves."""
    for name in ("three by contact", "two by movement"):
        scenario = CASES[name].scenario()
        by_place = batch_of(scenario, engine, replicates=200).by_place
        susceptible, infected, infections, recoveries, *moves = (by_place[:, -1] - by_place[:, 0]).T
        if moves:
            np.testing.assert_array_equal(susceptible + infected, [-moves[0][0], moves[0][0]])
            assert moves[0][0].any()
            assert not moves[0][1].any()
        else:
            np.testing.assert_array_equal(infected, infections - recoveries)


def plain_place_outcomes(case, generator):
    """By place: the time free, the first times without and with infection, and the returns."""
    state, time = np.array(case.start), 0.0
    free_time, returns = np.zeros((2, len(state)))
    lost, found = np.full(len(state), case.until), np.where(state[:, 1], 0, case.until)
    while time < case.until:
        rates, changes = zip(*case.jumps(state), strict=True)
        sums, was_free = np.cumsum(rates), state[:, 1] == 0
        wait = generator.exponential() / sums[-1] if sums[-1] else math.inf
        free_time += was_free * min(wait, case.until - time)
        if (time := time + wait) < case.until:
            state = state + changes[sums.searchsorted(generator.random() * sums[-1])]
            is_free = state[:, 1] == 0
            returns += was_free & ~is_free & (lost < time)
            lost[is_free & ~was_free & (lost > time)] = time
            found[~is_free & (found > time)] = time
    return np.concatenate([free_time, lost, found, returns])


@pytest.mark.verify
@each_engine
def test_the_outcomes_of_places_are_those_of_a_plain_simulation(engine):
    case, generator = CASES["three by both"], np.random.default_rng(1)
    plain = np.array([plain_place_outcomes(case, generator) for _ in range(500)])
    fields = "infection_free_time first_extinction_time first_infection_time reintroductions"

    def p_value_of(variant):
        outcomes = batch_of(variant.scenario(), engine, count_events=False).place_outcomes
        sample = np.hstack([np.nan_to_num(outcomes[x], nan=case.until) for x in fields.split()])
        return same_means_p_value(sample, plain)

    assert p_value_of(case) > FALSE_ALARM
    assert p_value_of(replace(case, gamma=2)) < FALSE_ALARM


@each_engine
def test_the_whole_is_free_only_when_every_place_is(engine):
    """So the move of the last infected dog is no extinction. The chance is exact."""
    case = CASES["three by both"]
    batch = batch_of(case.scenario(), engine, Stopping(extinct_from=0), count_events=False)
    ended = batch.outcomes["stop_reason"] == StopReason.EXTINCT
    index, probabilities = case.distribution()
    chance = sum(probabilities[at] for state, at in index.items() if not any(state[1::2]))
    assert share_p_value(ended.sum(), len(ended), chance) > FALSE_ALARM
    assert share_p_value(ended.sum(), len(ended), 1.5 * chance) < FALSE_ALARM
    last = batch.place_outcomes["extinction_time"].max(axis=1)
    np.testing.assert_array_equal(batch.outcomes["first_extinction_time"], last)
    late = batch.outcomes["stop_time"][ended] - last[ended]
    assert 0 <= late.min() <= late.max() <= 2 * _STEPS.get(engine, 0)


@each_exact_engine
def test_a_run_stops_on_the_totals(engine):
    def ends(stopping, reason):
        batch = batch_of(TOWNS, engine, stopping, replicates=50)
        stopped = batch.outcomes["stop_reason"] == reason
        assert stopped.sum() > 10
        return batch.records[stopped, -1], batch.outcomes[stopped]

    records, _ = ends(Stopping(when=Formula.parse_condition("I >= 5")), StopReason.CONDITION)
    assert (records[:, 1] == 5 * TOWNS.scale).all()
    for event in ("move", "death", "infection"):
        records, _ = ends(Stopping(event=event), StopReason.CONDITION)
        assert (records[:, 3 + TOWNS.event_names.index(event)] == 1).all()
    _, outcomes = ends(Stopping(event="litter"), StopReason.CONDITION)
    assert (outcomes["stop_time"] == 1.5).all()
    _, outcomes = ends(Stopping(max_events=20), StopReason.EVENT_BUDGET)
    assert (outcomes["events"] == 20).all()


@each_engine
def test_a_run_that_is_stopped_copied_and_continued_equals_an_unbroken_one(engine):
    unbroken = batch_of(TOWNS, engine, replicates=10)
    runs = ls.start(
        TOWNS, engine=engine, replicates=10, seed=1, count_events=True, step=_STEPS.get(engine)
    )
    for time in (0, 2, 2, 6):
        runs.advance(time)
        original, runs = runs, runs.copy()
        original.set_counts(0)  # which the copy must not feel
        state = runs.state()
        np.testing.assert_array_equal(state.by_place, unbroken.by_place[:, time])
    for name in ("outcomes", "place_outcomes"):
        for field in getattr(state, name).dtype.names:
            np.testing.assert_array_equal(
                getattr(state, name)[field], getattr(unbroken, name)[field]
            )
    assert not state.armed[:, 0].any()
    assert state.armed[:, 1:, 3].any()


@each_engine
def test_an_engines_own_way_to_whole_runs_gives_what_the_interface_does(engine):
    runner = Runner.of(Options(engine, 6, seed=2))
    job = runner.job(TOWNS, Stopping(when=Formula.parse_condition("I >= 5")), count_events=True)
    own, plain = runner.engine.run(job, range(3, 9)), Engine.run(runner.engine, job, range(3, 9))
    np.testing.assert_array_equal(own.by_place, plain.by_place)
    np.testing.assert_array_equal(own.by_place[2:], runner.engine.run(job, range(5, 9)).by_place)


@each_engine
def test_new_counts_and_parameters_by_place_act_from_the_time_reached(engine):
    """The runs start with no one exposed, are changed into a case, and are then reordered."""
    case = CASES["three by both"]
    before = replace(case, beta=(0, 0, 0), start=((0, 9), (0, 0), (0, 1)), gamma=0, until=2.25)
    runs = ls.start(before.scenario(), engine=engine, replicates=2, seed=1)
    runs.advance(0.75)
    runs.set_counts([np.zeros((3, 2)), case.start])
    runs.set_parameters({"beta": [(0, 0, 0), case.beta], "gamma": case.gamma})
    runs = runs.reordered([1] * REPLICATES[engine])
    runs.advance(2.25)
    assert p_value(runs.state().counts, case) > FALSE_ALARM
    assert p_value(runs.state().counts, replace(case, beta=case.beta[::-1])) < FALSE_ALARM


@pytest.mark.verify
@each_engine
def test_among_hundreds_of_places_each_gets_its_share(engine):
    """Only the first place is infectious, so each other is infected or not, independently."""
    places, shares = 300, np.linspace(0.05, 1, 299)
    rows = (f'{{ name = "p{at}", S = 1, away = {x} }}' for at, x in enumerate(shares))
    scenario = models.scenario(
        f"""
        time_unit = "day"
        until = 1
        every = 1
        populations = {{ dog = ["S", "I", "R"] }}
        parameters = {{ away = 0 }}
        transitions = [{{ name = "bite", from = "S", to = "R", rate = "{3 * places} * I" }}]
        places.rows = [{{ name = "source", I = 1 }}, {", ".join(rows)}]
        links = [{{ kind = "contact", transition = "bite", share = "away" }}]
        """
    )
    replicates = REPLICATES[engine] // 50
    bitten = batch_of(scenario, engine, replicates=replicates).by_place[:, -1, 1:, 2].sum(axis=0)

    def p_value_at(hazards):
        chances = 1 - np.exp(-hazards)
        squares = (bitten - replicates * chances) ** 2 / (replicates * chances * (1 - chances))
        return stats.chi2.sf(squares.sum(), len(shares))

    assert p_value_at(3 * shares * places / (places - 1)) > FALSE_ALARM
    assert p_value_at(2 * shares) < FALSE_ALARM


@each_engine
def test_walkers_among_hundreds_of_places_spread_as_the_weights_say(engine):
    places, generator = 300, np.random.default_rng(1)
    weights = np.zeros((places, places))
    for origin, row in enumerate(weights):
        row[(origin + 1 + generator.choice(places - 1, 5, replace=False)) % places] = 1, 2, 3, 9, 20
    routes = (
        f'{{ from = "p{a}", to = "p{b}", weight = {x} }}'
        for (a, b), x in np.ndenumerate(weights)
        if x
    )
    rows = (f'{{ name = "p{at}", A = {10 * (at == 0)} }}' for at in range(places))
    scenario = models.scenario(
        f"""
        time_unit = "day"
        until = 4
        every = 4
        populations = {{ dog = ["A"] }}
        places.rows = [{", ".join(rows)}]
        links = [{{ kind = "move", population = "dog", rate = 1, weights = [{", ".join(routes)}] }}]
        """
    )
    found = batch_of(scenario, engine, replicates=REPLICATES[engine] // 20).by_place[:, -1, :, 0]
    sample = np.repeat(np.arange(places), found.sum(axis=0).astype(int))

    def p_value_at(time):
        return distribution_p_value(sample, expm(time * (weights / 35 - np.eye(places)))[0])

    assert p_value_at(4) > FALSE_ALARM
    assert p_value_at(3) < FALSE_ALARM


@each_engine
def test_an_unusable_rate_is_named_with_its_place(engine):
    scenario = models.scenario(
        _TOWNS.replace("WAVE", "").replace('rate = "births"', 'rate = "births * (30 - N_dog)"')
    ).with_values(**{"north.births": 0, "south.births": 0})
    with pytest.raises(ls.RateError, match=r"east.*birth.*negative at time 1\.5"):
        batch_of(scenario, engine, replicates=2)
