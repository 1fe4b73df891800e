"""With traits the convergence study runs on Mesa, and says how far off the homogeneous ODE is."""

import leishsim as ls
from leishsim.compare import convergence
from leishsim.report.results import document_of
from tests import models

FIXED_STAY = models.scenario(models.SIR, 'traits.durations = { recovery = "fixed" }')


def test_a_fixed_stage_differs_from_the_ode_and_the_verdict_names_the_trait(monkeypatch):
    monkeypatch.setitem(convergence._MOST_EVENTS, True, 2e5)
    scenario = FIXED_STAY.with_values(S=80, I=20).with_settings(until=20)
    comparison = ls.cross_check(scenario, replicates=20, seed=1, workers=1)
    assert comparison.verdict == "differ"
    assert {step.sample.engine for step in comparison["trajectory"].samples} == {"mesa"}
    assert "homogeneous ODE differ" in comparison.headline
    assert "durations.recovery" in comparison.headline
    for name in ("variance", "threshold", "engines"):
        assert "traits" in comparison.not_applicable[name]
    assert document_of(comparison).headline == comparison.headline
