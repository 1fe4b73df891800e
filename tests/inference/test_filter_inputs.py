"""Data and models that the filter could silently misread."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.inference.drift import Drift
from leishsim.inference.filter import blocks_named
from leishsim.inference.measurement import Measurement
from leishsim.inference.priors import Priors
from leishsim.inference.sources import data_from
from leishsim.model.errors import InputWarning
from tests.inference.test_filter import RECOVERY, filter_for, observed, table
from tests.models import scenario

EVENTS = "poisson events"
TWO_SERIES = """observations = [
  { name = "y", event = "recovery", distribution = "poisson" },
  { name = "ill", value = "I", distribution = "poisson" },
]"""


def periods(town, **columns):
    rows = data_from(pd.DataFrame(columns), town)[1].table.dropna(subset="count")
    return rows.loc[rows["series"] == "y", ["start", "time"]].to_numpy().tolist()


def test_pooled_counts_cannot_use_the_first_place_s_reporting_for_all():
    town = observed(EVENTS, 'places.rows = [{ name = "a" }, { name = "b", rho = 0.1 }]')
    with pytest.raises(ls.InputError, match="'rho' differs by place"):
        filter_for(town, table(EVENTS))
    town = observed(EVENTS, 'places.rows = [{ name = "a" }, { name = "b" }]')
    with pytest.raises(ls.InputError, match="'rho' differs by place"):
        filter_for(town, table(EVENTS), drifts=[Drift("rho")])


def test_a_few_linked_places_are_filtered_exactly_by_default():
    rows = 'places.rows = [{ name = "a" }, { name = "b" }]'
    link = 'links = [{ kind = "move", population = "dog", rate = 0.1 }]'
    counts = table(EVENTS).assign(place="a")
    assert blocks_named(None, *data_from(counts, observed(EVENTS, rows))) == [0, 1]
    linked = data_from(counts, observed(EVENTS, rows, link))
    assert (blocks_named(None, *linked), blocks_named("each", *linked)) == ([0, 0], [0, 1])


@pytest.mark.parametrize("size", [1e12, 1e15, 1e18])
def test_a_huge_size_gives_the_poisson_distribution(size):
    counts = np.array([0.0, 4.0, 30.0])
    found = Measurement("negative-binomial", 5.0, 1.0, size).log_probability(counts)
    assert found == pytest.approx(stats.poisson.logpmf(counts, 5), abs=1e-6)


def test_a_prior_with_no_upper_limit_is_log_normal():
    priors = Priors(scenario(RECOVERY), {"gamma": (0, math.inf)})
    assert priors.values(np.ones(1))["gamma"] == pytest.approx(0.6 * 10)


def test_a_survey_between_two_counts_does_not_silently_halve_a_period():
    town, rows = scenario(RECOVERY, TWO_SERIES), {"time": [1, 1.5, 2], "ill": [None, 4, None]}
    with pytest.warns(InputWarning, match="'y' is empty at time 1.5"):
        assert periods(town, y=[3, None, 2], **rows) == [[0, 1], [1.5, 2]]
    with warnings.catch_warnings(action="error"):
        assert periods(town, y=[3, "NA", 2], **rows) == [[0, 1], [1.5, 2]]
        assert periods(town, y=[3, "next", 2], **rows) == [[0, 1], [1, 2]]


def test_a_late_first_row_is_pointed_out():
    with pytest.warns(InputWarning, match="at time 5 is taken to cover 5 times as long"):
        periods(observed(EVENTS), time=[5, 6, 7, 8], y=1)
    with warnings.catch_warnings(action="error"):
        periods(observed(EVENTS), time=[4, 5, 6, 7, 8], y=[None, 1, 1, 1, 1])


def test_a_counted_campaign_at_a_period_s_edge_is_pointed_out():
    cure = 'move = [{ name = "recovery", from = "I", to = "R", fraction = 0.5 }]'
    with pytest.warns(InputWarning, match="acts at time 1, between two periods of 'y'"):
        periods(observed(EVENTS, f"campaigns = [{{ at = 1, {cure} }}]"), time=[1, 2], y=1)
    with warnings.catch_warnings(action="error"):
        periods(observed(EVENTS, f"campaigns = [{{ at = 1.1, {cure} }}]"), time=[1, 2], y=1)
