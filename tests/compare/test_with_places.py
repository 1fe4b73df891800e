"""With places, the runs are of the real engines, and each place is compared by itself.

A right engine gives `differ` in any one check with a probability far below 5 %, since the whole
interval would have to lie past the tolerance.
"""

from dataclasses import replace

import numpy as np
import pytest

import leishsim as ls
from leishsim.compare.columns import Columns, initial_state, ode_path, starting_from
from leishsim.compare.convergence import bottleneck_on
from leishsim.compare.long_run import after_campaigns
from leishsim.compare.reference import Reference
from leishsim.compare.settings import Settings
from leishsim.ensemble.runner import Runner
from leishsim.model.places import Route, Routes
from tests.models import SIS, scenario
from tests.places import LinkedSIS

TWO = LinkedSIS(
    beta=(0.4, 0.2),
    start=((490, 10), (500, 0)),
    weights=((0, 1), (1, 0)),
    rate=0.5,
    gamma=0.1,
    until=60,
)
THREE = LinkedSIS(
    beta=(3, 0.8, 1.6),
    start=((95, 5), (50, 0), (200, 0)),
    weights=((0, 5, 1), (1, 0, 3), (2, 0, 0)),
    rate=0.2,
    share=0.3,
    until=9,
)
WEIGHTS = """[
  { from = "hill", to = "river", weight = 5 }, { from = "hill", to = "road", weight = 1 },
  { from = "river", to = "hill", weight = 1 }, { from = "river", to = "road", weight = 3 },
  { from = "road", to = "hill", weight = 2 }]"""
VILLAGES = f"""
extends = "village"
places.rows = [
  {{ name = "hill" }},
  {{ name = "river", scale = 0.5, rho = 0.05 }},
  {{ name = "road", scale = 2, beta_cm = 0.003 }},
]
links = [
  {{ kind = "move", population = "dog", rate = 0.01, weights = {WEIGHTS} }},
  {{ kind = "contact", transition = "dog infection", share = 0.2, weights = {WEIGHTS} }},
]
"""
QUICK = {"seed": 1, "workers": 1, "progress": False}


def transposed(town):
    def turned(link):
        return replace(link, weights=Routes(tuple(Route(b, a, x) for a, b, x in link.weights.rows)))

    return replace(town, links=tuple(map(turned, town.links)))


def faster(town):
    return town.with_values(move_rate=1.2 * town.parameters["move_rate"])


@pytest.fixture
def mislead(monkeypatch):
    """Gives an engine another scenario than the one that was asked for."""

    def install(engine, change, job=Runner.job):
        def wrong(runner, town, *more, **fields):
            is_misled = runner.engine.name == engine
            return job(runner, change(town) if is_misled else town, *more, **fields)

        monkeypatch.setattr(Runner, "job", wrong)

    return install


@pytest.fixture(autouse=True)
def _without_the_agents_that_are_only_drawn(monkeypatch):
    monkeypatch.setattr("leishsim.compare.trajectory._mesa_samples", lambda _settings: [])


@pytest.fixture
def villages(tmp_path):
    (tmp_path / "villages.toml").write_text(VILLAGES)
    return ls.load(tmp_path / "villages.toml")


def verdicts(comparison):
    return {check.name: check.verdict for check in comparison.checks}


def test_both_routes_to_the_ode_give_the_same_columns(villages, monkeypatch):
    short = villages.with_settings(until=12)
    written = ode_path(short, count_events=True)
    monkeypatch.setattr("leishsim.compare.columns._MOST_COMPARTMENTS", 0)
    assert ode_path(short, count_events=True) == pytest.approx(written, rel=1e-4, abs=1e-5)
    start = dict(zip(Columns(short).model.compartments, written[0], strict=False))
    assert (start["Sc_1"], start["Sc_2"], start["Sm_3"]) == (45, 22.5, 2950)


def test_another_start_leaves_weights_that_came_from_the_sizes():
    rows = (f'{{ name = "{n}", lat = 0, lon = {n / 4}, scale = {n} }}' for n in (1, 2, 3))
    kernel = '{ kernel = "exponential", distance = 30, size = "dog" }'
    link = f'links = [{{ kind = "move", population = "dog", rate = 1, weights = {kernel} }}]'
    town = scenario(SIS, f"places.rows = [{', '.join(rows)}]", link)
    moved = starting_from(town, np.arange(6.0))
    assert initial_state(moved) == pytest.approx(np.arange(6))
    before, after = (x.metapopulation.weights[0].toarray() for x in (town, moved))
    assert after == pytest.approx(before)


def test_the_long_run_has_what_campaigns_leave_in_each_place():
    campaign = 'campaigns = [{ at = 1, set = { beta = "beta / 2" }, places = ["east"] }]'
    settled = after_campaigns(THREE.scenario(campaign))
    assert settled.metapopulation.parameters["beta"].tolist() == [3, 0.8, 0.8]


@pytest.mark.parametrize(("case", "verdict"), [(THREE, "agree"), (THREE.transposed(), "differ")])
def test_typed_equations_and_another_scenario_are_compared_by_place(case, verdict):
    def typed(_time, state):
        return case.slopes(np.reshape(state, (3, 2))).ravel()

    town, other = THREE.scenario(), case.scenario()
    other = replace(other, places=type(other.places)(other.places.rows[::-1]))
    for against in (typed, other):
        found = ls.cross_check(town, against=against, checks=["equations"], **QUICK)
        assert found.verdict == verdict
        assert (", south (" in found["equations"].finding) == (verdict == "differ")


def test_the_other_side_needs_the_same_places():
    for against in (TWO.scenario(), scenario(SIS)):
        with pytest.raises(ls.InputError, match=r"same places.* has no 'east'"):
            ls.cross_check(THREE.scenario(), against=against)


def test_what_cannot_be_checked_with_many_places_says_why_and_is_no_agreement():
    rows = ", ".join(f'{{ name = "p{number}" }}' for number in range(80))
    checks = ["equilibrium", "variance", "threshold", "engines", "rates"]
    found = ls.cross_check(scenario(SIS, f"places.rows = [{rows}]"), checks=checks, **QUICK)
    assert (found.verdict, list(found.not_applicable)) == ("inconclusive", checks)
    assert "160 compartments" in found.not_applicable["threshold"]


@pytest.mark.parametrize(("rate", "low", "high"), [(1e-12, 0, 1e-6), (0.2, 0.3, 0.4)])
def test_only_a_link_too_weak_for_individuals_to_cross_is_a_bottleneck(rate, low, high):
    """A bottleneck rules out `differ`. The totals would not show the first.

    In the second, the last place to be reached has 0.34 infected as it starts to grow.
    """
    town = replace(THREE, beta=(3, 3, 3), rate=rate, share=0, until=30).scenario()
    settings = Settings(
        scenario=town,
        reference=Reference.of(town, None),
        tolerance=0.05,
        replicates=None,
        runner=None,
    )
    assert low < bottleneck_on(settings, settings.own_path) < high


@pytest.mark.verify
def test_two_places_with_movement_agree():
    checks = ["trajectory", "equilibrium", "variance", "threshold"]
    found = ls.cross_check(TWO.scenario(), checks=checks, tolerance=0.08, **QUICK)
    assert verdicts(found) == dict.fromkeys(checks, "agree")
    assert list(found["threshold"].by_place) == ["I_1", "I_2"]
    assert [gap["place"] for gap in found["trajectory"].to_dict()["by_place"]] == ["north", "south"]


@pytest.mark.verify
def test_three_unequal_villages_agree(villages):
    found = ls.cross_check(villages, checks=["trajectory"], replicates=40, **QUICK)
    assert found.verdict == "agree"


@pytest.mark.verify
@pytest.mark.parametrize(
    ("engine", "change", "check"),
    [
        ("ssa", transposed, "trajectory"),
        ("ssa", faster, "trajectory"),
        ("mesa", transposed, "engines"),
        ("mesa", faster, "engines"),
        ("leap", transposed, "leap"),
    ],
)
def test_an_engine_with_a_wrong_link_differs_in_a_named_place(mislead, engine, change, check):
    mislead(engine, change)
    runs = 150 if check == "engines" else 30
    found = ls.cross_check(THREE.scenario(), checks=[check], replicates=runs, **QUICK)[check]
    assert found.verdict == "differ"
    assert any(f", {place}" in found.finding for place in ("north", "south", "east"))
