"""Costs against hand calculation, in a town where nobody is born or dies.

A mean may be 4.5 standard errors from its value, so all such comparisons together fail by chance
less than once in 1,000 times.
"""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import leishsim as ls
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.studies.accounts import DISCOUNTED, USED, Accounts
from leishsim.studies.appraisal import appraised, best_of
from tests.inference.test_forecast import posterior_of
from tests.models import scenario

TOWN = """
name = "town"
time_unit = "year"
until = 2
infected = ["I", "Y", "Z"]
populations = { dog = ["S", "I"], human = ["X", "Y"], fly = ["Z"] }
vectors = ["fly"]
parameters = { force = 0, risk = 0.1 }
initial = { S = 80, I = 20, X = 500, Z = 1 }
observations = [{ name = "y", event = "illness", distribution = "poisson" }]
transitions = [
  { name = "infection", from = "S", to = "I", rate = "force * Z", by = "Z" },
  { name = "illness", from = "X", to = "Y", rate = "risk * Z", by = "Z" },
]
"""
ROUNDS, STEADY = "coverage = 0.5, every = 1", "rate = 0.5"
COLLARS = 'kind = "collars", efficacy = 0.5, lasts = 1e9'
VACCINE = 'kind = "vaccination", efficacy = 0.25, lasts = 1e9'
TREATMENT = 'kind = "treatment", efficacy = 0.5, stages = "I"'
CULLING = 'kind = "culling", sensitivity = 0.8, specificity = 0.9'
SPRAYING = 'kind = "spraying", coverage = 0.5, mortality = 0'
# Rounds at 0 and 1 are paid for, and that at the end is not. At a rate r, a group of n that loses
# the share p of those reached has n (1 - exp(-2 r p)) / p reached in two years.
REACHED = {
    f"{COLLARS}, {ROUNDS}": 100,
    f"{COLLARS}, {STEADY}": 100,
    f"{COLLARS}, {STEADY}, start = 0.5, end = 1": 25,
    f'{COLLARS}, {ROUNDS}, when = "S > 1000"': 0,
    f"{VACCINE}, {ROUNDS}": 100,
    f"{VACCINE}, {STEADY}": 100,
    f"{TREATMENT}, {ROUNDS}": 10 + 15 / 2,
    f"{TREATMENT}, {STEADY}": 20 * -math.expm1(-0.5) / 0.5,
    f"{CULLING}, {ROUNDS}": 50 + (100 - 80 * 0.05 - 20 * 0.4) / 2,
    f'{CULLING}, coverage = 0.5, when = "Y > 1"': 50,
    f"{CULLING}, {STEADY}": 80 * -math.expm1(-0.1) / 0.1 + 20 * -math.expm1(-0.8) / 0.8,
    f"{CULLING}, {STEADY}, delay = 3": 80 * -math.expm1(-0.1) / 0.1 + 20 * -math.expm1(-0.8) / 0.8,
    f"{SPRAYING}, start = 0.5": 250 * 1.5,
    f"{SPRAYING}, every = 0.5, lasts = 0.2": 250 * 4,
    f"{SPRAYING}, every = 0.5, lasts = 0.9, end = 1": 250 * 3,
    f'{SPRAYING}, every = 0.5, lasts = 0.2, when = "Y > 30"': 250 * 2,  # Y passes 30 at 0.62
}


def programme(*controls, more="", name="plan"):
    listed = ", ".join(f"{{ {control} }}" for control in controls)
    return replace(scenario(TOWN, f"controls = [{listed}]", more), name=name)


def compare(*plans, baseline=None, engine="ode", **options):
    options = {"seed": 1, "workers": 1, "progress": False, "engine": engine} | options
    return ls.programmes(baseline or scenario(TOWN), controls=plans, **options)


def quantity(result, item, name="plan"):
    return next(x.quantity for x in result.costs.programmes[name].lines if x.item == item)


@pytest.mark.parametrize(("control", "reached"), REACHED.items())
def test_everyone_who_is_reached_is_paid_for(control, reached):
    kind = control.split('"')[1]
    found = compare(programme(control), cost={kind: 3})
    assert found.costs.programmes["plan"].cost.value == pytest.approx(3 * reached, rel=1e-5)
    assert found.costs.programmes["plan"].verdict == "averts none"  # people get it from the fly


def test_counting_changes_no_outcome_and_sees_other_controls_marks():
    plan = programme(f"{VACCINE}, {ROUNDS}", f"{COLLARS}, {STEADY}", f"{CULLING}, {ROUNDS}")
    town = scenario(TOWN).with_values(force=0.3)
    priced = compare(plan, baseline=town, cost={"vaccination": 1, "collars": 1, "culling": 1})
    for key, x in compare(plan, baseline=town).outcomes["plan"].items():
        assert priced.outcomes["plan"][key].value == pytest.approx(x.value, rel=1e-5)
    # The first round kills 12 dogs, after 50 doses. The second gives as many doses as tests.
    assert quantity(priced, "vaccination") == pytest.approx(50 + 44, rel=1e-5)
    assert quantity(priced, "culling") == pytest.approx(50 + 44, rel=1e-5)


@pytest.mark.verify
@pytest.mark.parametrize("engine", ["ssa", "mesa", "leap"])
def test_random_runs_reach_each_dog_once_in_a_round_or_as_a_poisson_process(engine):
    plan = programme(f"{VACCINE}, coverage = 1, every = 1", f"{COLLARS}, {STEADY}")
    found = compare(plan, engine=engine, replicates=100, cost={"vaccination": 1, "collars": 1})
    assert quantity(found, "vaccination") == 200
    assert abs(quantity(found, "collars") - 100) < 4.5  # the standard error is 1
    assert abs(found.outcomes["plan"]["collars_fitted"].value - 100) > 4.5


def test_discounting_and_the_cost_of_a_case_averted():
    # With no flies from time 1 on, the second year's cases are averted.
    spray = "campaigns = [{ at = 1, move = { name = 'swat', from = 'Z', fraction = 1 } }]"
    prices = 'costs = { currency = "u", discount_rate = 0.25, case = 10, collars = 2, swat = 50 }'
    found = compare(
        programme(f"{COLLARS}, {ROUNDS}", more=f"{spray}\n{prices}"), cost={"plan.fixed": 7}
    )
    first, second = -500 * np.diff(np.exp([0, -0.1, -0.2]))
    own, cost = found.costs.programmes["plan"], 7 + 2 * 50 + (2 * 50 + 50) / 1.25
    assert own.cost.value == pytest.approx(cost)
    assert own.cost_per_case_averted.value == pytest.approx(cost / (second / 1.25), rel=1e-5)
    assert own.total_cost.value == pytest.approx(cost + 10 * first, rel=1e-5)
    assert own.added_total_cost.value == pytest.approx(cost - 10 * second / 1.25, rel=1e-5)
    assert "total is lowest for plan: u 703" in found.headline


def test_places_pay_by_their_size_and_only_where_the_control_acts():
    rows = 'places.rows = [{ name = "a" }, { name = "b", scale = 3 }]'
    plan = programme(
        f'{COLLARS}, {STEADY}, places = "b"', f'{SPRAYING}, lasts = 1, places = "a"', more=rows
    )
    found = compare(plan, baseline=scenario(TOWN, rows), cost={"collars": 1, "spraying": 1})
    assert [quantity(found, x) for x in ("collars", "spraying")] == pytest.approx([300, 250])


@pytest.mark.verify
def test_a_fit_s_programmes_pay_from_its_last_observation(tmp_path):
    fit = posterior_of(scenario(TOWN), [1.5, 3], counts=[150, 50, 500, 0, 1])
    plan = programme(f"{COLLARS}, coverage = 1, every = 1")
    prices = {"cost": {"collars": (1, 3), "case": 0}, "discount_rate": 0.25, "until": "3 years"}
    options = {"baseline": fit, "engine": "ssa", "replicates": 20, "checkpoint": tmp_path}
    compare(plan, **options, **prices | {"discount_rate": 0.5})  # its runs must not be reused
    found = compare(plan, **options, **prices)
    cost, collars = found.costs.programmes["plan"].cost, 200 * (1 + 0.8 + 0.64)
    assert [cost.value, cost.low, cost.high] == pytest.approx(collars * np.r_[2, 1.05, 2.95], 1e-3)
    assert found.over_time["plan"]["cases_human"].shape == (20, 2)
    assert found.best.probability["town"].value == 1


def judged(averted, used, price=1, case=None, **options):
    """The appraisal and the best choice, from runs that are made up."""
    plans = {"town": scenario(TOWN), "plan": programme(f"{COLLARS}, {ROUNDS}")}
    accounts = Accounts.of(plans, "human", {"collars": price} | ({"case": case} if case else {}))
    cases = {"town": np.full(len(averted), 100.0), "plan": 100.0 - np.array(averted)}
    runs = {
        name: {"cases_human": own}
        | {kind + "case": own for kind in (USED, DISCOUNTED)}
        | {kind + "collars": np.broadcast_to(used, own.shape) * 1.0 for kind in (USED, DISCOUNTED)}
        for name, own in cases.items()
    }
    own = appraised(accounts, runs, 1, **options).programmes["plan"]
    return own, best_of(runs, "human", accounts, 1)


def test_the_ratio_has_fieller_s_interval():
    averted, used = np.array([3, 9, 4, 8, 7, 5, 6, 6.0]), np.array([50, 80, 45, 70, 75, 60, 55, 65])
    ratio = judged(averted, used)[0].cost_per_case_averted
    for end in (ratio.low, ratio.high):  # at each, used - ratio * averted just has a mean of zero
        assert stats.ttest_1samp(used - end * averted, 0).pvalue == pytest.approx(0.05, abs=0.01)


def test_a_programme_that_may_avert_nothing_or_save_money_gets_no_misleading_ratio():
    doubtful = judged([3, -2, 4, -3, 1], 60)[0].cost_per_case_averted
    assert (doubtful.value, doubtful.high) == (pytest.approx(100), math.inf)
    for averted, used, verdict in (
        ([0, 0], 60, "averts none"),
        ([-2, -4], 60, "averts none"),
        ([2, 4], -60, "averts and saves"),
        ([-2, -4], -60, "saves but averts none"),
    ):
        own = judged(averted, used)[0]
        assert (own.verdict, own.cost_per_case_averted) == (verdict, None)


def test_a_price_s_range_does_not_shrink_with_the_runs():
    own, best = judged([10] * 500, 60, price=(1, 3), case=15)
    assert (own.cost.low, own.cost.value, own.cost.high) == pytest.approx((63, 120, 177), 1e-3)
    # It pays while 60 collars cost less than 10 cases, which is up to a price of 2.5.
    assert (best.by, best.probability["plan"].value) == ("total cost", pytest.approx(0.75))


def test_with_no_cost_of_a_case_the_best_has_the_fewest_and_ties_are_shared():
    best = judged([1, 1, 0, -1], 60)[1]
    assert (best.by, best.probability["plan"].value) == ("cases", 2.5 / 4)


def test_after_a_fit_an_interval_holds_the_runs():
    ratio = judged(np.arange(1, 101), 60, is_of_runs=True)[0].cost_per_case_averted
    assert (ratio.low, ratio.value, ratio.high) == pytest.approx((60 / 98, 60 / 50.5, 60 / 3))


def test_what_has_no_price_never_seems_free():
    plans = programme(f"{COLLARS}, {ROUNDS}"), programme(f"{VACCINE}, {ROUNDS}", name="shots")
    other = replace(scenario(TOWN).with_values(risk=0), name="nets")
    found = compare(*plans, alternatives=[other], cost={"collars": (1, 2), "case": 5})
    assert found.costs.unpriced == {"nets": ["risk"], "shots": ["vaccination"]}
    assert (list(found.costs.programmes), found.best) == (["town", "plan"], None)
    assert "total" not in found.headline
    assert "The cost of shots is not known" in " ".join(found.notes)


def test_a_written_out_control_is_priced_and_costs_survive_writing():
    plan = programme(
        f"{CULLING}, {ROUNDS}",
        more="costs = { culling = { value = 2, range = [1, 4] }, 'culling: killed' = 0 }",
    )
    again = scenario_from_document(tomllib.loads(ls.to_toml(plan)))
    assert again == plan
    found = compare(
        programme(f"{COLLARS}, {ROUNDS}"), baseline=replace(again, name="town"), cost={"collars": 1}
    )
    assert quantity(found, "culling", "town") == pytest.approx(94)
    assert quantity(found, "culling: killed", "town") == pytest.approx(12 + 76 * 0.05 + 12 * 0.4)


@pytest.fixture
def files(cli):
    Path("town.toml").write_text(TOWN, encoding="utf-8")

    def run(costs, flags=""):
        text = f"controls = [{{ {COLLARS}, {ROUNDS} }}]\n[costs]\n{costs}"
        Path("plan.toml").write_text(text, encoding="utf-8")
        return cli(f"programmes town.toml --controls plan.toml --engine ode {flags}")

    return run


@pytest.mark.verify
def test_the_command_line_overrides_a_file(files):
    flags = "--cost collars=3 --cost case=1:2 --json --out out"
    found = files('currency = "=R$"\ncollars = 2\ncolars = 1', flags).json
    assert found["costs"]["programmes"]["plan"]["cost"]["value"] == pytest.approx(300)
    assert found["best"]["probability"]["town"]["value"] == 1
    assert "No programme has colars" in " ".join(found["notes"])
    assert pd.read_csv("out/cost-items.csv")["quantity"].iloc[-1] == pytest.approx(100)
    assert ",=R$" not in Path("out/costs.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("costs", "flags", "message"),
    [
        ("collars = -1", "", "costs.collars: a cost must be a finite number from 0 up"),
        ("collars = { value = 5, range = [1, 2] }", "", "and hold its value"),
        ("collars = { value = 5, rang = [1, 9] }", "", "Did you mean 'range'?"),
        ("collars = 'ten'", "", "expected a number, not 'ten'"),
        ("collars = 1\ndiscount_rate = 5", "", "5 % is 0.05"),
        ("collars = 1", "--cost colars=1", "Did you mean 'collars'?"),
        ("collars = 1", "--cost collars=3:1", "from low to high"),
        ("collars = 1", "--cost plan.case=1", "the same in all programmes"),
        ("", "--discount-rate 0.05", "nothing has a cost"),
    ],
)
def test_a_mistake_is_named(files, costs, flags, message):
    ending = files(costs, flags)
    assert ending.status == 2
    assert message in " ".join(ending.err.split())


def test_files_that_disagree_are_refused():
    for one, other, message in (
        ("currency = 'R$'", "currency = 'US$'", "different currencies"),
        ("case = 1", "case = 2", "the same in all programmes"),
        ("discount_rate = 0", "discount_rate = 0.05", "different rates"),
    ):
        plans = (
            programme(f"{COLLARS}, {ROUNDS}", more=f"costs = {{ collars = 1, {x} }}")
            for x in (one, other)
        )
        with pytest.raises(ls.InputError, match=message):
            compare(*plans)
