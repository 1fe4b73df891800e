import numpy as np
import pytest

import leishsim as ls
from leishsim.compare.convergence import Sample
from leishsim.compare.long_run import judge_variance
from leishsim.report.results import document_of
from tests import models

SIS = models.scenario(models.SIS).with_settings(scale=10)
# Two further flows that cancel in the ODE, and double the variance.
NOISY_SIS = models.scenario(
    models.SIS.replace("beta * I", "2 * beta * I").replace(
        'rate = "gamma"', 'rate = "gamma + beta * S / N_dog"'
    )
).with_settings(scale=10)


def compared(scenario, **options):
    return ls.cross_check(scenario, checks=["variance"], seed=1, workers=1, **options)


@pytest.mark.parametrize(("scenario", "variance"), [(SIS, 10), (NOISY_SIS, 20)])
def test_a_model_has_the_variance_of_its_own_events(scenario, variance):
    check = compared(scenario)["variance"]
    assert check.verdict == "agree"
    assert check.to_dict()["linear_noise"] == pytest.approx({"S": variance, "I": variance})


def test_the_same_ode_with_other_noise_differs_in_variance_alone():
    comparison = ls.cross_check(
        SIS,
        against=NOISY_SIS,
        checks=["equilibrium", "variance"],
        replicates=100,
        seed=1,
        workers=1,
    )
    assert [check.verdict for check in comparison.checks] == ["agree", "differ", "agree"]
    sections = document_of(comparison).sections
    assert [s.verdict for s in sections if s.title.startswith("Variance")] == ["differ"]


@pytest.mark.parametrize(
    ("checks", "allowed"),
    [(["variance"], "15 %"), (["equilibrium", "variance"], "5 % (15 % on the variance check)")],
)
def test_the_headline_claims_no_more_than_was_checked(checks, allowed):
    comparison = ls.cross_check(SIS, checks=checks, replicates=200, seed=1, workers=1)
    assert comparison.headline.endswith(f"to within {allowed}.")


def test_dye_agrees_with_intervals_far_narrower_than_the_tolerance():
    check = compared(ls.load("dye"))["variance"]
    assert check.verdict == "agree"
    assert check.samples[-1].margin.max() < 0.6 * check.tolerance


def test_a_small_gap_in_the_means_is_not_taken_for_variance():
    large = SIS.with_settings(scale=100)
    assert compared(large, against=large.with_values(beta=2.06))["variance"].verdict == "agree"


@pytest.mark.parametrize("replicates", [1, 5, 20])
def test_too_few_runs_are_inconclusive_without_trying_larger_sizes(replicates):
    check = compared(SIS, replicates=replicates, tolerance=0.02)["variance"]
    assert (check.verdict, len(check.samples)) == ("inconclusive", 2)
    assert "`replicates" in check.finding


@pytest.mark.parametrize("scale", [0.25, 0.002])
def test_a_place_too_small_to_keep_infection_is_climbed_past(scale):
    check = compared(SIS.with_settings(scale=scale))["variance"]
    assert check.samples[0].faded > 0.9
    assert check.verdict == "agree"


def test_a_compartment_that_stays_empty_does_not_stand_in_the_way():
    spare = models.scenario(models.SIS.replace('["S", "I"]', '["V", "S", "I"]'))
    assert compared(spare.with_settings(scale=10)).verdict == "agree"


@pytest.mark.parametrize(
    ("scenario", "against", "reason"),
    [
        (SIS.with_values(beta=0.5), None, "endemic state"),
        (SIS, SIS.with_values(beta=0.5), "endemic state"),
        (SIS, lambda time, state: [0.0, 0.0], "a function"),
    ],
)
def test_it_needs_an_endemic_state_and_events(scenario, against, reason):
    assert reason in compared(scenario, against=against).not_applicable["variance"]


@pytest.mark.parametrize(
    ("gaps", "is_linear", "verdict"),
    [
        ((0.5, 0.5), True, "differ"),
        ((0.5, 0.5), False, "inconclusive"),
        ((1.6, 0.4), True, "inconclusive"),
    ],
)
def test_a_gap_that_a_larger_place_may_close_is_no_difference(gaps, is_linear, verdict):
    noise, one = np.random.default_rng(1).normal(0, 0.2, (200, 1, 1)), np.ones((1, 1))
    samples = [
        Sample.of("ssa", k, (1 + gap + noise) * k, one, one[0], 0)
        for k, gap in zip((16, 64), gaps, strict=True)
    ]
    assert judge_variance(samples, 0.15, is_linear=is_linear).verdict == verdict
