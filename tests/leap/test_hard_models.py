"""Models in which a step can hide what matters. A step chosen by hand must fail each test."""

import math

import pytest

import leishsim as ls
from tests import models

HOSTS = """
time_unit = "day"
until = 3650
every = 365
populations = { host = ["S", "I", "R"] }
initial = { S = 1e6 }
"""


IMPORTS = """transitions = [{ from = "S", to = "I", rate = 0.01 },"""


def hosts(*transitions, campaigns=""):
    listed = ", ".join("{ " + each + " }" for each in transitions)
    return models.scenario(HOSTS, f"transitions = [{listed}]", f"campaigns = [{campaigns}]")


def final(scenario, replicates=16, **options):
    options |= {"engine": "leap", "replicates": replicates, "seed": 1, "count_events": True}
    return ls.simulate(scenario, **options).final()


@pytest.mark.parametrize(
    ("rate", "exposure", "step"),
    [
        ("0.5 * max(0, 1 - ((t - 1005) / 3)^2)", 2, 57),
        ("2e-4 * (1 + cos(2 * pi * t))", 0.73, 1),
    ],
)
def test_a_brief_pulse_or_a_fast_cycle_is_followed(rate, exposure, step):
    scenario = hosts(f'from = "S", to = "R", rate = "{rate}"')
    expected = pytest.approx(1e6 * -math.expm1(-exposure), rel=0.01)
    assert final(scenario)["R"].mean() == expected
    assert final(scenario, step=step)["R"].mean() != expected


def test_events_are_within_the_tolerance_where_the_counts_stand_still():
    deaths = 'name = "death", from = "S", to = "S", replaced = true, rate = "0.01 * S / N_host"'
    expected = pytest.approx(1e6 * 36.5, rel=0.01)
    assert final(hosts(deaths))["events: death"].mean() == expected
    assert final(hosts(deaths), step=57)["events: death"].mean() != expected


@pytest.mark.verify
def test_a_condition_that_holds_only_briefly_is_seen():
    """Cases arrive at 0.02 a day and last 2 days, so a new one finds no other with probability
    exp(-0.04). Allow 3 % for the step, and four standard errors of 0.5 %."""
    scenario = hosts(
        'to = "I", rate = 0.02',
        'from = "I", rate = 0.5',
        campaigns='{ when = "I >= 1", repeat = true, move = { from = "S", to = "R", count = 1 } }',
    ).with_settings(until=730)
    expected = pytest.approx(730 * 0.02 * math.exp(-0.04), rel=0.05)
    assert final(scenario, 2400)["R"].mean() == expected
    assert final(scenario, 2400, step=1)["R"].mean() != expected


def test_a_step_that_passes_a_capacity_is_named_as_a_possible_cause():
    logistic = hosts('to = "I", rate = "0.1 * (50 - I)"')
    with pytest.raises(ls.RateError, match="A time step can also carry a count past a limit"):
        final(logistic, 200, step=5)


def test_fade_out_with_imported_cases_needs_exact_runs():
    imports = models.scenario(models.SIS.replace("transitions = [", IMPORTS))
    with pytest.raises(ls.InputError, match="would miss brief spells"):
        ls.fade_out(imports, engine="leap")
    assert ls.fade_out(imports, engine="auto", replicates=20).runs.engine == "ssa"


def test_first_passage_is_exact_whatever_the_step():
    sis = models.scenario(models.SIS)
    stepped, exact = (
        ls.fade_out(sis, first=["I >= 15"], replicates=50, seed=1, **options).passages[0]
        for options in ({"engine": "leap", "step": 1}, {"engine": "ssa"})
    )
    assert stepped.time.times.tolist() == exact.time.times.tolist()
