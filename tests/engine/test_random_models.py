"""Properties that must hold for any model at all."""

from functools import partial
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import leishsim as ls
from leishsim.abm.process import RateCode
from leishsim.files.scenario_reader import scenario_from_document
from tests import models
from tests.engine.plain_ssa import plain_run

CLOSED, OPEN = ["A", "B", "C"], ["X", "Y"]
RATES = (
    "p",
    "p * B / N_closed",
    "p * Y / N_open",
    "q / N_open * X",
    "p * {0} / (1 + {1})",
    "max(0, q - {0} / 7)",
    "min(p, {0})",
    "q * exp(-{0} / 5)",
    "p * sqrt({0}) / 3",
    "q * log(1 + {0})",
    "p * ({0} / 30) ^ 0.8",
)
names = st.sampled_from(CLOSED + OPEN)
rates = st.builds(str.format, st.sampled_from(RATES), names, names)
in_closed, in_open = st.sampled_from(CLOSED), st.sampled_from(OPEN)
ends = st.one_of(
    st.fixed_dictionaries({"from": in_closed, "to": in_closed, "replaced": st.booleans()}),
    st.fixed_dictionaries({"from": in_open}, optional={"to": in_open}),
)
transitions = st.one_of(
    st.builds(lambda change, rate: change | {"rate": rate}, ends, rates),
    st.fixed_dictionaries({"to": in_open, "rate": rates.map("min(20, {})".format)}),
)
sizes = st.one_of(
    st.fixed_dictionaries({"fraction": st.floats(0, 1)}),
    st.fixed_dictionaries({"count": st.integers(0, 40)}),
)
campaigns = st.builds(
    lambda timing, moves, value: timing | {"move": moves, "set": {"p": value}},
    st.sampled_from([{"at": 0}, {"at": [0.3, 1]}, {"at": 0.5, "every": 0.7}, {"when": "B > A"}]),
    st.lists(st.builds(dict.__or__, ends, sizes), max_size=2),
    st.floats(0, 2),
)


def scenarios(campaign_lists):
    return st.fixed_dictionaries(
        {
            "time_unit": st.just("day"),
            "until": st.just(2),
            "every": st.sampled_from([0.25, 0.7]),
            "scale": st.sampled_from([1, 0.4, 2.5]),
            "infected": st.just(["B", "Y"]),
            "populations": st.just({"closed": CLOSED, "open": OPEN}),
            "parameters": st.fixed_dictionaries({"p": st.floats(0, 2), "q": st.floats(0, 2)}),
            "initial": st.dictionaries(names, st.integers(0, 20)),
            "transitions": st.lists(transitions, max_size=9),
            "campaigns": campaign_lists,
        }
    ).map(scenario_from_document)


seeded = settings(max_examples=30, derandomize=True, database=None, deadline=None)


@seeded
@given(scenarios(st.lists(campaigns, max_size=2)))
def test_counts_stay_whole_and_non_negative_and_closed_totals_hold(scenario):
    closed_total = sum(scenario.initial_counts[name] for name in CLOSED)
    for engine in ("mesa", "ssa"):
        runs = ls.simulate(scenario, engine=engine, replicates=5, seed=1, count_events=True)
        paths = runs.trajectories
        assert (paths >= 0).all()
        assert (paths == paths.round()).all()
        assert (paths[:, :, :3].sum(axis=2) == closed_total).all()
        assert (np.diff(runs.digest.trajectories[:, :, 5:], axis=1) >= 0).all()
        has_infection = paths[:, -1, [1, 4]].any(axis=1)
        assert (runs.final()["extinction_time"].isna() == has_infection).all()


def assert_partial_updates_change_no_path(scenario):
    some = ls.simulate(scenario, replicates=2, seed=1).trajectories
    with mock.patch.object(RateCode, "__getitem__", lambda code, _ends: partial(update_all, code)):
        assert (ls.simulate(scenario, replicates=2, seed=1).trajectories == some).all()


def update_all(code, counts, constants, rates):
    rates[:] = code.rates(counts, constants)


@seeded
@given(scenarios(st.lists(campaigns, max_size=2)))
def test_updating_only_the_affected_rates_gives_the_path_of_computing_them_all(scenario):
    assert_partial_updates_change_no_path(scenario)


def test_the_same_holds_with_every_trait():
    """With no total in its rate, infection feels a recovery only through attractiveness."""
    text = models.SIR.replace("/ N_human", "/ 20").replace("human", "dog")
    assert_partial_updates_change_no_path(models.scenario(text, models.SIS_TRAITS))


@seeded
@given(scenarios(st.just([])))
def test_the_tuned_engine_gives_the_plain_reference_path(scenario):
    runs = ls.simulate(scenario, engine="ssa", replicates=20, seed=7)
    for replicate in (0, 19):
        path, events = plain_run(scenario, 7, replicate)
        assert (runs.trajectories[replicate] == path).all()
        assert runs.final()["events"][replicate] == events
