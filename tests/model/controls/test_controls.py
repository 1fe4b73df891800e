"""Each control against a closed form, or against the same thing written out by hand."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import leishsim as ls
from leishsim.model.arithmetic import FLOATS
from leishsim.model.formula import Formula, formula_of
from tests import models
from tests.laws import FALSE_ALARM

EXAMPLES = Path(__file__).parents[3] / "examples"
KINDS = ("vaccination", "treatment", "culling", "collars", "spraying")
TOWN = ls.load("field-town")


@pytest.fixture
def extend(tmp_path):
    def load(parent, *controls, text=""):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.toml"
        entries = ", ".join(f"{{ {control} }}" for control in controls)
        path.write_text(f'extends = "{Path(parent).as_posix()}"\ncontrols = [{entries}]\n{text}')
        return ls.load(path)

    return load


def r0_cycle(scenario):
    return ls.analyze(scenario).r0_cycle


def test_the_field_town_has_its_stated_r0_replacements_and_human_incidence():
    """R0 typed afresh: infectious days, times the bites out and back, plus replacements."""
    month, flies, dogs = 30.4375, 6.4194 * 240, 240 / (1 + 121 * 0.038 / 30.4375)
    share = 2 / (2 * dogs + 8.5 * 0.03 * 1200 + 100)
    death = -math.log(0.8)
    latent = 1 / (1 / 182.5 + 0.046 / month)
    never, mild, high = (
        latent / 182.5 * p * month / mu
        for p, mu in ((0.55, 0.046), (0.45 * 0.63, 0.06), (0.45 * 0.37, 0.064))
    )
    infected_flies = flies / 3 * share * 0.275 * (0.2 / 0.63 * mild + 0.8 / 0.37 * high)
    per_fly = 1 / (1 + 6.5 * death) / death / 3 * share * dogs * 0.321
    replacements = 0.154 * 0.038 / month * (latent + never + mild + high)
    analysis = ls.analyze(TOWN)
    assert analysis.r0_cycle == pytest.approx(infected_flies * per_fly + replacements)
    assert analysis.r0_cycle == pytest.approx(5.9, abs=0.001)
    counts = ls.simulate(
        TOWN.with_settings(until="50 years"), engine="ode", count_events=True
    ).mean_event_counts
    assert counts["new infected dog"] / (
        counts["new infected dog"] + counts["new healthy dog"]
    ) == pytest.approx(0.13, abs=0.001)
    assert counts["human infection"] / 50 / 1200 == pytest.approx(40 / 170183, rel=0.01)


def test_every_parameter_of_the_field_town_has_a_source_or_is_marked():
    marks = ("B-J", "ours", "derived", "doi:", "Ministério")
    assert all(
        any(mark in TOWN.parameter_notes[name] for mark in marks) for name in TOWN.parameters
    )


def test_continuous_vaccination_leaves_the_share_unprotected_that_it_should(extend):
    scenario = extend("dye", 'kind = "vaccination", rate = 0.2, efficacy = 0.7, lasts = "1 year"')
    leaving = 1 / 12 + 0.038
    assert r0_cycle(scenario) == pytest.approx(5.9 * leaving / (leaving + 0.2 * 0.7))


def test_treatment_shortens_infectious_life_and_relapse_gives_some_back(extend):
    scenario = extend("dye", 'kind = "treatment", rate = 0.5, efficacy = 0.8, relapse_after = 10')
    stays_treated = 0.038 / (0.038 + 1 / 10)
    assert r0_cycle(scenario) == pytest.approx(5.9 * 0.038 / (0.038 + 0.4 * stays_treated))


def test_collars_cut_bites_both_ways_and_come_off(extend):
    control = 'kind = "collars", rate = {}, efficacy = 0.54, lasts = 6, lost_in_a_year = 0.561'
    state = ls.analyze(extend("dye", control.format(0.3))).equilibria[0].state
    off = 1 / 6 - math.log(1 - 0.561) / 12 + 0.038
    assert state["S_collars"] / state["S"] == pytest.approx(0.3 / off)
    assert r0_cycle(extend("dye", control.format(1e6))) == pytest.approx(5.9 * 0.46**2, rel=1e-5)


def test_culling_removes_each_stage_by_its_sensitivity_and_replaces_as_the_model_does(extend):
    scenario = extend(
        "dye", 'kind = "culling", rate = 0.1, sensitivity = { L = 0.5, I = 0.9 }, specificity = 0.8'
    )
    exposed, infectious = 1 / 6 + 0.038 + 0.05, 0.038 + 0.09
    assert r0_cycle(scenario) == pytest.approx(
        scenario.parameters["C"] * 0.45 / 6 / (exposed * infectious)
    )


def test_dogs_that_await_culling_go_on_infecting(extend):
    scenario = extend(
        "dye",
        'kind = "culling", rate = 0.1, sensitivity = { L = 0, I = 1 }, specificity = 1, delay = 3',
    )
    infectious_time = (1 + 0.1 / (0.038 + 1 / 3)) / (0.038 + 0.1)
    assert r0_cycle(scenario) == pytest.approx(5.9 * 0.038 * infectious_time)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_round_of_culling_kills_once_after_its_delay_and_counts_the_healthy(extend, delay):
    control = (
        'kind = "culling", coverage = 0.5, start = 1, sensitivity = 0.9, '
        f"specificity = 0.8, delay = {delay}"
    )
    frozen = (
        extend("dye", control)
        .with_values(C=0, sigma=0, delta=1e-12, I=100, S=350)
        .with_settings(until=6)
    )
    runs = ls.simulate(frozen, engine="ode", count_events=True)
    healthy = runs.event_counts()["events: culling: healthy killed"]
    assert list(healthy) == pytest.approx([0] * (1 + delay) + [90] * (6 - delay), abs=1e-6)
    assert runs.mean_event_counts["culling: infected killed"] == pytest.approx(45)
    assert runs.mean["S"].iloc[-1] == pytest.approx(350 * 0.9 + 135 * 0.45)


def test_spraying_thins_the_sandflies_and_shortens_their_lives(extend):
    plain = TOWN.with_values(replacement_risk=0)
    sprayed = extend(
        "field-town", 'kind = "spraying", coverage = 0.5, mortality = 0.2'
    ).with_values(replacement_risk=0)
    before, after = -math.log(0.8), 0.1 - math.log(0.8)
    assert r0_cycle(sprayed) / r0_cycle(plain) == pytest.approx(
        (before / after) ** 2 * (1 + 6.5 * before) / (1 + 6.5 * after)
    )


@pytest.mark.parametrize(
    ("timing", "days_on"),
    [
        ("start = 10, end = 50", 40),
        ("start = 10, lasts = 25", 25),
        ("start = 10, every = 30, lasts = 10, end = 70", 30),
        ("every = 30, lasts = 30, end = 40", 60),
        ("every = 20, lasts = 50", 100),
    ],
)
def test_spraying_is_on_just_when_it_should_be(extend, timing, days_on):
    """These sandflies are replaced, so their number is fixed and the kills measure the time."""
    scenario = extend(
        "araguaina-2015",
        f'kind = "spraying", coverage = 0.5, mortality = 2, {timing}',
        text="until = 100",
    )
    counts = ls.simulate(scenario, engine="ode", count_events=True).mean_event_counts
    assert counts["spraying: killed"] == pytest.approx(50_000 * days_on)


def test_controls_that_do_nothing_change_nothing_in_any_combination(extend):
    scenario = extend(
        "village",
        'kind = "vaccination", rate = 0.2, efficacy = 0, lasts = 9',
        'kind = "collars", coverage = 0.6, every = 5, efficacy = 0, lasts = 6',
        'kind = "culling", rate = 0.3, sensitivity = 1, specificity = 0.5, delay = 1e12',
        text=(
            'campaigns = [{ when = "Ec >= 3", move = { from = "Sc", to = "Vc", fraction = 0.9 } }]'
        ),
    )
    plain = extend(
        "village",
        text=(
            'campaigns = [{ when = "Ec >= 3", move = { from = "Sc", to = "Vc", fraction = 0.9 } }]'
        ),
    )
    with_all, without = (ls.simulate(each, engine="ode").mean for each in (scenario, plain))
    by_stage = with_all.T.groupby(lambda name: name.split("_")[0], sort=False).sum().T
    np.testing.assert_allclose(by_stage[without.columns], without, rtol=1e-6, atol=1e-6)


def test_a_less_infectious_dog_still_counts_in_full_in_a_denominator(tmp_path):
    (tmp_path / "a.toml").write_text(
        models.SIS.replace("N_dog", "(S + I)")
        + 'controls = [{ kind = "treatment", coverage = 0.5 }]'
    )
    (infection,) = (t for t in ls.load(tmp_path / "a.toml").model.transitions if t.by)
    assert infection.rate.text == "beta * I / (S + (I + I_treatment))"


@pytest.mark.parametrize("kind", KINDS)
def test_each_example_gives_the_odes_dogs_on_both_stochastic_engines(kind):
    """With no transmission the equations are linear, so the mean is the ODE at any size."""
    scenario = ls.load(EXAMPLES / f"{kind}.toml")
    assert models.scenario(ls.to_toml(scenario)) == scenario
    quiet = scenario.with_values(
        to_dog=0, replacement_risk=0, sandflies_per_dog=0.05, Sh=0
    ).with_settings(until=100)
    event = next(name for name in reversed(quiet.event_names) if name.startswith(kind))
    expected = ls.simulate(quiet, engine="ode", count_events=True).mean_event_counts[event]
    for engine, replicates in (("mesa", 100), ("ssa", 2000)):
        runs = ls.simulate(
            quiet, engine=engine, replicates=replicates, seed=1, count_events=True, workers=1
        )
        counts = runs.final()[f"events: {event}"]
        assert stats.ttest_1samp(counts, expected).pvalue > FALSE_ALARM
        assert stats.ttest_1samp(counts, expected * 1.25).pvalue < FALSE_ALARM


def test_a_later_file_can_change_add_or_replace_a_control(extend):
    collars = EXAMPLES / "collars.toml"
    changed = extend(collars, text="parameters = { collars_coverage = 0.2 }")
    assert changed.parameters["collars_coverage"] == 0.2
    both = extend(
        collars, 'kind = "culling", rate = 0.01, sensitivity = 1, specificity = 1, delay = 9'
    )
    assert "Hc_collars_culling" in both.model.infected
    replaced = extend(collars, 'kind = "collars", rate = 0.01, efficacy = 0.5, lasts = 100')
    assert not replaced.campaigns
    assert "collars_coverage" not in replaced.parameters
    with pytest.raises(ls.InputError, match=r"collars_coverage must be from 0 to 1, not 1\.2"):
        changed.with_values(collars_coverage=1.2)


def test_a_vaccine_can_protect_for_exactly_twelve_months(extend):
    control = 'kind = "vaccination", coverage = 1, efficacy = 1, lasts = "12 months"'
    scenario = extend(
        "dye", control, text='until = 13\ntraits.durations."vaccination: wanes" = "fixed"'
    )
    protected = ls.simulate(scenario.with_values(delta=0), replicates=1, seed=1).mean[
        "S_vaccination"
    ]
    assert list(protected) == [445] * 12 + [0, 0]


@pytest.mark.parametrize(
    ("parent", "control", "message"),
    [
        (
            "dye",
            'kind = "treatment", coverage = 70',
            "treatment_coverage must be from 0 to 1, not 70. For 70 %, write 0.7",
        ),
        (
            "dye",
            'kind = "spraying", coverage = 1, mortality = 1',
            "control 'spraying': the model cannot express it",
        ),
        (
            "field-town",
            'kind = "treatment", rate = 1, population = "human"',
            "cannot express it.*nobody in 'human' is infectious",
        ),
        ("dye", 'kind = "colars", coverage = 1', "Did you mean 'collars'"),
        (
            "dye",
            'kind = "treatment", rate = 1, stages = ["Ic"]',
            "unknown infected compartment 'Ic'",
        ),
        ("dye", 'kind = "treatment", rate = 1, coverage = 1', "`coverage` for rounds, or `rate`"),
        ("dye", 'kind = "treatment", rate = 1, specificity = 1', "treatment has no `specificity`"),
        ("dye", 'kind = "treatment", coverage = 1, end = 5', "`end` needs `every`"),
        ("dye", 'kind = "collars", coverage = 1, efficacy = 1', "'lasts' is missing"),
        (
            "dye",
            'kind = "culling", rate = 1, specificity = 1, sensitivity = { I = 1 }',
            "leaves out 'L'",
        ),
        (
            "dye",
            'kind = "culling", coverage = 1, every = 2, delay = 2, specificity = 1, '
            "sensitivity = 1",
            "shorter than `every`",
        ),
    ],
)
def test_a_control_that_cannot_be_is_named(extend, parent, control, message):
    with pytest.raises(ls.InputError, match=message):
        extend(parent, control)


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c) + -d",
        "a / (b * c) * d",
        "-a ^ -b ^ c",
        "(a ^ b) ^ c * (-d) ^ 2",
        "max(a, 1e-07 * (b + c)) / (d / a)",
        "-(a + b) - -(c * d)",
    ],
)
def test_a_printed_formula_has_the_value_of_its_tree(text):
    values, tree = {"a": 1.3, "b": 2.9, "c": 0.7, "d": 1.1}, Formula.parse(text).tree
    assert FLOATS.evaluate(formula_of(tree).tree, values) == pytest.approx(
        FLOATS.evaluate(tree, values), rel=1e-14
    )
