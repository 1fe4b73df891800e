import pytest

import leishsim as ls
from tests import models


def test_the_usual_scheme_at_a_daily_step_is_rejected_on_the_field_town(cli):
    outcome = cli(
        "compare field-town --check leap --scheme euler --step 1 --replicates 24 --seed 1 --json"
    )
    [check] = outcome.json["checks"]
    assert (outcome.status, check["name"], check["step"]) == (1, "leap", 1)
    limit = check["gaps"][0]
    assert (limit["against"], limit["quantity"]) == ("ode", "Em")
    assert limit["gap"] == pytest.approx(0.21, abs=0.02)


def test_the_own_step_agrees_and_a_long_one_does_not():
    sir = models.scenario(models.SIR).with_settings(every=20)
    own = ls.cross_check(sir, checks=["leap"], seed=1)
    assert own.verdict == "agree"
    assert {gap.against for gap in own["leap"].gaps} == {"ode", "ssa", "half step"}
    assert "in time steps" in own.headline
    long = ls.cross_check(sir, checks=["leap"], step=20, replicates=4000, seed=1)
    assert {gap.against for gap in long["leap"].gaps if gap.verdict == "differ"} >= {"ode", "ssa"}


def test_a_few_runs_prove_nothing():
    found = ls.cross_check(ls.load("dye"), checks=["leap"], replicates=5, seed=1)
    assert found.verdict == "inconclusive"
