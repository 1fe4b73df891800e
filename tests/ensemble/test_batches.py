from dataclasses import replace

import pytest

from leishsim.engine.job import Job, Stopping
from leishsim.ensemble.runner import Options, Runner
from tests import models

ENDLESS = Job(
    scenario=models.scenario(models.SIS).with_settings(until=1e9, every=1e9),
    engine="ssa",
    seed=1,
    stopping=Stopping(max_events=10**12),
)


@pytest.mark.parametrize(
    ("changes", "size"),
    [
        ({}, 16),
        ({"stopping": Stopping(max_events=10**12, extinct_from=0)}, 64),
        ({"usual_events": 100}, 1024),
    ],
)
def test_runs_that_end_early_come_in_batches_that_can_refill_the_lanes(changes, size):
    parts = Runner.of(Options("ssa", 8192)).batches(replace(ENDLESS, **changes))
    assert {len(part) for part in parts} == {size}
    assert [replicate for part in parts for replicate in part] == list(range(8192))
