"""The rates check accepts the Mesa engine as it is, and names each fault that is put into it.

Each check of a right model gives a false `differ` at most once in 10,000 seeds.
"""

from dataclasses import replace

import numpy as np
import pytest

import leishsim as ls
from leishsim.abm import process
from leishsim.compare.along_path import Side
from leishsim.compare.rates import ratio_of_rates
from leishsim.ode.flow import Flow
from tests import models
from tests.experiments import load_script

POWER = load_script("power_of_the_rates_check")
SIS = models.scenario(models.SIS).with_settings(until=10)
SEASONS = f"seasons = {{ beta = {[0.5, 1.5] * 6} }}"
EVERYTHING = """
time_unit = "month"
until = 24
scale = 3
infected = ["I"]
populations = { dog = ["S", "I"] }
parameters = { beta = 2, gamma = 1, cull = 0, arrivals = 3 }
initial = { S = 18, I = 2 }
seasons = { beta = [0, 1, 2, 3, 2, 1, 0, 1, 1, 1, 0.5, 0.5] }
transitions = [
  { name = "infection", from = "S", to = "I", rate = "beta * I / N_dog + 0.1", by = "I" },
  { name = "recovery", from = "I", to = "S", rate = "gamma * (1 + cos(2 * pi * time / 6))" },
  { name = "cull", from = ["S", "I"], to = "S", replaced = true, rate = "cull" },
  { name = "birth", to = "S", rate = "arrivals * (1 - N_dog / 64)" },
]
campaigns = [
  { when = "I / N_dog >= 0.4", repeat = true, set = { cull = 1 } },
  { when = "I / N_dog <= 0.2", repeat = true, set = { cull = 0.2 } },
  { when = "I / N_dog >= 0.6", repeat = true, move = { from = "I", to = "S", fraction = 0.9 } },
  { name = "recovery", at = 5, move = { from = "I", to = "S", fraction = 0.5 }, set.gamma = 3 },
]
"""


def rates(scenario, tolerance=0.15, **options):
    return ls.cross_check(
        scenario, checks=["rates"], tolerance=tolerance, seed=1, workers=1, **options
    )["rates"]


def wrong(check):
    return [rate.transition for rate in check.rates if rate.verdict == "differ"]


def test_every_way_in_which_a_rate_can_change_is_followed():
    table = {"arrivals": tuple((float(month), 1.0 + month % 5) for month in range(24))}
    scenario = models.scenario(EVERYTHING)
    check = rates(replace(scenario, input_tables=scenario.input_tables | table))
    assert (check.verdict, len(check.rates)) == ("agree", 5)


def test_rates_for_many_states_are_those_of_the_flow():
    town = ls.load("field-town")
    side, flow = Side(town, town.compartments), Flow(town)
    states = np.random.default_rng(1).integers(0, 3, (200, 11)) * np.array([[0], *[[40.0]] * 199])
    found = side.rates(np.zeros(200), states, np.tile(side.start, (200, 1)))
    assert found == pytest.approx(np.array([flow.rates(state) for state in states]))


def test_an_interval_holds_at_every_look():
    """At most 5 % of paths ever exclude the true ratio. A fixed interval fails far more often."""
    looks = np.geomspace(10, 30_000, 25)
    paths = np.random.default_rng(1).poisson(np.diff(looks, prepend=0), (100, 25)).cumsum(axis=1)
    intervals = [
        [ratio_of_rates(*x, 0.05) for x in zip(path, looks, strict=True)] for path in paths
    ]
    missed = sum(any(not x.low < 1 < x.high for x in path) for path in intervals)
    assert missed <= 12 < (abs(paths - looks) > 1.96 * looks**0.5).any(axis=1).sum()  # risk 0.002


def test_a_rate_5_percent_off_inside_the_engine_is_named_with_its_ratio():
    with POWER.mutated({"recovery": 1.05}):
        check = rates(SIS, tolerance=0.05)
    assert (check.verdict, wrong(check)) == ("differ", ["'recovery' (I -> S)"])
    assert check.rates[1].ratio.low < 1.05 < check.rates[1].ratio.high


def test_the_expected_events_are_the_other_sides():
    check = rates(SIS, against=SIS.with_values(gamma=1.25))
    assert wrong(check) == ["'recovery' (I -> S)"]
    assert check.rates[1].ratio.low < 0.8 < check.rates[1].ratio.high


def test_seasons_that_the_agents_lack_differ_although_their_mean_is_right():
    flat, seasonal = (
        models.scenario(models.SIS.replace("day", "month"), x).with_settings(until=24)
        for x in ("", SEASONS)
    )
    check = rates(flat, against=seasonal)
    assert wrong(check) == ["'infection' (S -> I)"]


def test_a_rate_that_is_not_brought_up_to_date_differs(monkeypatch):
    class Stale(process.RateCode):
        """After an event, it computes every rate again but that of births."""

        def __missing__(self, ends):
            trees = {at: x for at, x in enumerate(self._trees) if self.transitions[at].source}
            return self.setdefault(ends, process.compile_update(trees, *self._names))

    monkeypatch.setattr(process, "rate_code", Stale)
    births = '[\n  { name = "birth", to = "S", rate = "50 * I" },\n'
    scenario = models.scenario(models.SIS.replace("[\n", births)).with_settings(until=0.1)
    assert wrong(rates(scenario)) == ["'birth' (-> S)"]


@pytest.mark.parametrize(
    ("spoil", "exponential", "unequal"),
    [
        (lambda wait, which, whose: (0.1 + 0.9 * wait, which, whose), False, 0),
        (lambda wait, which, whose: (wait, which, whose**1.5), True, 2),
    ],
)
def test_right_rates_with_wrong_waits_or_picks_differ(monkeypatch, spoil, exponential, unequal):
    def draws(self, right=process.Process._fresh_draws):
        return [spoil(*draw) for draw in right(self)]

    monkeypatch.setattr(process.Process, "_fresh_draws", draws)
    check = rates(SIS)
    assert (check.verdict, wrong(check)) == ("differ", [])
    assert (check.waits_are_exponential, len(check.unequal_picks)) == (exponential, unequal)


class Watching(ls.Dog):
    def on_event(self, event):
        self.last = event.name


class Cured(ls.Dog):
    def on_event(self, event):
        if self.compartment == "I" and self.model.random.random() < 0.01:
            self.move_to("S", event="recovery")


class Breeding(ls.Dog):
    def on_event(self, event):
        if self.model.random.random() < 0.01:
            ls.Dog(self.model, "S")


@pytest.mark.parametrize(
    ("kind", "verdict", "by_hand", "miscounted"),
    [
        (Watching, "agree", (), ()),
        (Cured, "differ", ("recovery",), ()),
        (Breeding, "differ", (), ("S",)),
    ],
)
def test_a_users_agents_that_leave_the_rules_are_named(kind, verdict, by_hand, miscounted):
    check = rates(SIS, agent_types={"dog": kind})
    assert (check.verdict, check.outside_the_rules) == (verdict, by_hand)
    assert check.miscounted[:1] == miscounted


@pytest.mark.parametrize(
    ("rate", "verdict", "words"),
    [
        ("max(0, N_dog - 1000)", "inconclusive", "could not test"),
        ("1 - gamma", "agree", "always zero"),
    ],
)
def test_a_transition_that_never_happens_is_named(rate, verdict, words):
    rare = f'[\n  {{ name = "rare", from = "I", rate = "{rate}" }},\n'
    check = rates(models.scenario(models.SIS.replace("[\n", rare)))
    assert check.verdict == verdict
    assert words in check.finding
    assert "'rare' (I ->)" in check.finding


def test_a_place_too_large_for_agents_is_tested_on_small_runs():
    assert rates(SIS.with_settings(scale=1e9)).verdict == "agree"


def test_a_campaign_that_keeps_a_compartment_empty_does_not_hide_its_rates():
    pulses = 'campaigns = [{ at = 0, every = 0.1, move = { from = "I", to = "S", fraction = 1 } }]'
    scenario = models.scenario(models.SIS, pulses).with_settings(until=10)
    assert rates(scenario, replicates=16).verdict == "agree"


def test_too_many_transitions_are_refused_at_once():
    many = "".join(f'{{ name = "death {n}", from = "S", rate = 0.001 }},' for n in range(200))
    scenario = models.scenario(models.SIS.replace("[\n", f"[{many}\n"))
    assert "202 transitions" in ls.cross_check(scenario, checks=["rates"]).not_applicable["rates"]


def test_with_traits_the_rest_is_tested():
    check = rates(models.scenario(models.SIS, "traits.attractiveness.dog = { cv = 1 }"))
    assert (check.verdict, check.left_out) == ("agree", ("'infection' (S -> I)",))


@pytest.mark.verify
@pytest.mark.parametrize("name", ["village", "dye", "field-town"])
def test_every_error_of_5_percent_differs(name):
    found = POWER.wrong_odes(ls.load(name), seed=0)
    assert {verdict for _name, factor, verdict in found if factor != 1} == {"differ"}
    assert found[0] == (POWER.RIGHT, 1, "agree")


@pytest.mark.verify
def test_the_village_differs_with_a_mutated_engine():
    with POWER.mutated(POWER.MUTATIONS):
        found = wrong(rates(ls.load("village"), tolerance=0.05, replicates=5))
    assert [name.split("'")[1] for name in found] == list(POWER.MUTATIONS)
