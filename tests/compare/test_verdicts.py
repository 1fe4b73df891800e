from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from leishsim.compare import convergence
from leishsim.compare.convergence import Sample, judge
from leishsim.compare.verdict import Verdict
from leishsim.ensemble.runner import engine_named
from tests import models


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (-0.04, 0.05, "agree"),
        (0.01, 0.02, "agree"),
        (-0.2, 0.2, "inconclusive"),
        (0.04, 0.9, "inconclusive"),
        (0.06, 0.9, "differ"),
        (-0.9, -0.06, "differ"),
    ],
)
def test_a_verdict_is_about_equivalence_and_not_significance(low, high, verdict):
    assert Verdict.of_interval(low, high, 0.05) == verdict


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [((0.8, 0.2), "inconclusive"), ((0.21, 0.2), "differ"), ((0.08, 0.02), "agree")],
)
def test_a_gap_that_is_still_closing_is_not_called_a_difference(gaps, verdict):
    noise = np.random.default_rng(1).normal(0, 0.01, (50, 1, 1))
    one = np.ones((1, 1))
    samples = [
        Sample.of("ssa", k, (1 + gap + noise) * k, one, one[0], 0)
        for k, gap in zip((256, 1024), gaps, strict=True)
    ]
    assert judge(samples, 0.05, np.inf).verdict == verdict


@pytest.mark.parametrize(("gap", "runs"), [(0.0, [32, 64]), (0.2, [32])])
def test_a_convergence_study_takes_a_further_look_only_at_a_gap_inside_the_tolerance(gap, runs):
    asked = []

    def measure(scale, replicates, _engine):
        asked.append((scale, replicates))
        gaps = gap + np.resize([-1.0, 1.0], (replicates, 1, 1))
        return convergence.Sample("ssa", scale, gaps, np.array([[2 / replicates]]), None)

    settings = SimpleNamespace(
        scenario=models.scenario(models.SIS),
        engine=engine_named("ssa"),
        engine_for=lambda *_: engine_named("ssa"),
        effort=1,
        cost_of_an_event=1,
        tolerance=0.05,
        replicates=None,
    )
    decide = partial(convergence.judge, tolerance=0.05, bottleneck=np.inf)
    _, judgement = convergence.converge(
        settings, settings.scenario, 2e8, measure, decide, least_sizes=3
    )
    assert [count for scale, count in asked if scale == 1] == runs
    assert judgement.verdict == ("inconclusive" if gap else "agree")
