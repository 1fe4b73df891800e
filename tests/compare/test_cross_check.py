"""It agrees with a right ODE, differs from a wrong one, and admits when it cannot tell."""

from dataclasses import replace

import pytest

import leishsim as ls
from leishsim.compare.engines import compare_engines
from leishsim.ensemble.runner import Runner
from tests import models
from verification.equations import village_equations

VILLAGE = ls.load("village")
SIS = models.scenario(models.SIS).with_settings(until=10, scale=5)


def verdicts(comparison):
    return {check.name: check.verdict for check in comparison.checks}


@pytest.fixture(scope="module")
def runs_made():
    return {}


@pytest.fixture
def _shared_runs(runs_made, monkeypatch):
    """The agents' runs do not depend on the ODE, so one set can meet the right and the wrong."""

    def remembered(runner, job, label, *, run=Runner.run, **options):
        if (job, runner.replicates) not in runs_made:
            runs_made[job, runner.replicates] = run(runner, job, label, **options)
        return runs_made[job, runner.replicates]

    monkeypatch.setattr(Runner, "run", remembered)


@pytest.mark.usefixtures("_shared_runs")
def test_the_village_agrees_with_the_evidence_that_theory_expects():
    """The engines and rates checks take many Mesa runs, so CI leaves them to `make demo`."""
    checks = ["trajectory", "equilibrium", "variance", "threshold"]
    village = ls.cross_check(VILLAGE, checks=checks, seed=1)
    assert village.verdict == "agree"
    assert verdicts(village) == dict.fromkeys(checks, "agree")
    trajectory = village["trajectory"]
    sizes = [(step.rung.engine, step.rung.scale) for step in trajectory.rungs]  # released names
    assert sizes == [("mesa", 1), ("mesa", 4), *(("ssa", 4**power) for power in range(5))]
    assert -0.65 < trajectory.distance_slope.low < trajectory.distance_slope.high < -0.35
    assert -1.3 < trajectory.bias_slope.value < -0.7
    assert village["equilibrium"].burn_in == pytest.approx(4 / 0.0059)
    assert village["threshold"].threshold.low < 1 < village["threshold"].threshold.high


@pytest.mark.usefixtures("_shared_runs")
@pytest.mark.parametrize(("wrong", "equation"), [({"beta_cm": 0.005}, "Ec"), ({"rho": 0}, "Ic")])
def test_the_village_differs_from_a_wrong_ode(wrong, equation):
    comparison = ls.cross_check(
        VILLAGE, against=VILLAGE.with_values(**wrong), checks=["trajectory", "equilibrium"], seed=1
    )
    assert verdicts(comparison) == dict.fromkeys(
        ["trajectory", "equilibrium", "equations"], "differ"
    )
    assert comparison.departures[0] == equation


def test_too_few_replicates_are_inconclusive_and_it_says_what_would_settle_it():
    comparison = ls.cross_check(VILLAGE, replicates=3, seed=1)
    assert set(verdicts(comparison).values()) == {"inconclusive"}
    assert all("`replicates" in check.finding for check in comparison.checks)


def test_equations_typed_from_the_paper_are_the_agents_limit():
    comparison = ls.cross_check(
        VILLAGE,
        against=village_equations(),
        checks=["equilibrium", "threshold"],
        replicates=40,
        seed=1,
    )
    assert verdicts(comparison) == {"equilibrium": "agree", "equations": "agree"}
    assert list(comparison.not_applicable) == ["threshold"]


@pytest.mark.parametrize(
    ("slip", "verdict", "departures"), [(1, "agree", ()), (1.4, "differ", ("R",))]
)
def test_a_slip_in_a_typed_equation_is_traced_to_its_compartment(slip, verdict, departures):
    def typed(_time, state):
        s, i, _ = state
        return [-0.3 * s * i / 100, 0.3 * s * i / 100 - 0.15 * i, 0.15 * i * slip]

    comparison = ls.cross_check(
        models.scenario(models.SIR), against=typed, checks=["trajectory"], replicates=60, seed=1
    )
    assert (comparison.verdict, comparison.departures) == (verdict, departures)


def test_seir_low_agrees_on_the_disease_free_state():
    (check,) = ls.cross_check(
        ls.load("seir-low"), checks=["equilibrium"], replicates=48, seed=1
    ).checks
    assert (check.kind, check.verdict) == ("disease-free", "agree")


def test_the_threshold_is_found_where_the_agents_have_it_and_not_where_the_ode_does():
    check = ls.cross_check(SIS, against=SIS.with_values(beta=2.4), checks=["threshold"], seed=1)[
        "threshold"
    ]
    assert check.verdict == "differ"
    assert check.threshold.low < 1.2 < check.threshold.high < 1.25


def test_a_gap_inside_the_tolerance_agrees_and_a_tighter_tolerance_finds_it():
    options = {
        "against": SIS.with_values(beta=2.06),
        "checks": ["equilibrium"],
        "seed": 1,
        "replicates": 400,
    }
    comparison = ls.cross_check(SIS, **options)
    assert verdicts(comparison) == {"equilibrium": "agree", "equations": "differ"}
    assert comparison.verdict == "differ"  # a known departure is never hidden
    assert ls.cross_check(SIS, tolerance=0.01, **options)["equilibrium"].verdict == "differ"


def test_the_engines_check_rejects_an_engine_with_another_law():
    def runs(scenario, engine, count):
        coarse = scenario.with_settings(every=2.5)
        return ls.simulate(
            coarse, engine=engine, replicates=count, seed=1, count_events=True, workers=1
        )

    small = SIS.with_settings(scale=1)
    agents = runs(small, "mesa", 1000)
    # Both rates half as high again: the same equilibrium and the same R0, on a faster clock.
    right, wrong = (runs(s, "ssa", 20_000) for s in (small, small.with_values(beta=3, gamma=1.5)))
    assert compare_engines(agents, right, 0.15, 1).verdict == "agree"
    assert compare_engines(agents, wrong, 0.15, 1).verdict == "differ"
    slightly_wrong = runs(small.with_values(beta=2.4, gamma=1.2), "ssa", 20_000)
    assert compare_engines(agents, slightly_wrong, 0.9, 1).verdict == "inconclusive"


def test_a_model_with_no_infection_is_compared_on_what_applies():
    comparison = ls.cross_check(models.scenario(models.IMMIGRATION_DEATH), seed=1, workers=1)
    applicable = ["trajectory", "equilibrium", "engines", "rates"]
    assert verdicts(comparison) == dict.fromkeys(applicable, "agree")
    assert "infected" in comparison.not_applicable["threshold"]
    assert comparison["trajectory"].bias_slope is None  # a linear model has no bias to fall


def test_checks_that_do_not_apply_never_add_up_to_agreement():
    comparison = ls.cross_check(models.scenario(models.SIR), checks=["equilibrium"], seed=1)
    assert (comparison.verdict, comparison.checks) == ("inconclusive", ())


def test_campaigns_are_part_of_the_path_and_set_the_equilibrium():
    campaigns = """campaigns = [
      { when = "I / N_dog >= 0.3", set = { beta = 4 } },
      { at = 5, move = { from = "I", to = "S", fraction = 0.8 } },
    ]"""
    scenario = models.scenario(models.SIS, campaigns).with_settings(until=10, scale=5)
    options = {"checks": ["trajectory", "equilibrium"], "replicates": 40, "seed": 1}
    comparison = ls.cross_check(scenario, **options)
    assert comparison.verdict == "agree"
    assert comparison["equilibrium"].target == pytest.approx([5, 15])
    assert (
        ls.cross_check(scenario, against=replace(scenario, campaigns=()), **options).verdict
        == "differ"
    )


def test_a_trough_that_no_population_survives_is_not_held_against_the_ode():
    """The ODE's second wave grows from a millionth of a millionth of an individual."""
    returning = 'campaigns = [{ at = 250, move = { from = "R", to = "S", fraction = 1 } }]'
    scenario = (
        models.scenario(models.SIR, returning)
        .with_values(beta=0.9)
        .with_settings(until=340, every=2)
    )
    check = ls.cross_check(scenario, checks=["trajectory"], replicates=20, seed=1)["trajectory"]
    assert check.verdict == "inconclusive"
    assert "passes through a low" in check.finding


def test_a_scenario_in_fractions_is_not_judged_by_a_scale_of_one_individual():
    fractions = models.scenario(models.SIS).with_values(S=0.9, I=0.1).with_settings(until=10)
    wrong = fractions.with_values(beta=2.6)
    assert (
        ls.cross_check(
            fractions, against=wrong, checks=["trajectory"], replicates=40, seed=1
        ).verdict
        == "differ"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": models.scenario(models.SIR)}, "same compartments"),
        ({"against": models.scenario(models.SIS.replace("day", "week"))}, "same `time_unit`"),
        ({"against": lambda time, state: [0.0]}, "2 finite numbers.* S, I in that order"),
        ({"against": "village"}, "a scenario from load"),
        ({"tolerance": 5}, "between 0 and 1"),
        ({"checks": ["treshold"]}, "Did you mean 'threshold'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ls.InputError, match=message):
        ls.cross_check(SIS, **options)
