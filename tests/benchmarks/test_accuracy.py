import shutil

import numpy as np
import pytest

import leishsim as ls
from benchmarks.accuracy import errors_of, linear_noise
from benchmarks.agreement import require_same_means
from benchmarks.plain_loop import plain_loop
from benchmarks.rounds import ours
from tests import models


def test_exact_runs_are_within_the_tolerance_and_wrong_ones_are_not():
    """The false-alarm rate is under 0.011: four figures, each allowed three standard errors."""
    sis = models.scenario(models.SIS).with_values(beta=2, S=1500, I=500)
    sis = sis.with_settings(until=4, every=0.5)
    reference, exact = linear_noise(sis), ours(sis, "ssa")(1000, 1).paths
    faster = ours(sis.with_values(beta=2.06), "ssa")(1000, 2).paths
    wider = exact.mean(axis=0) + 1.15 * (exact - exact.mean(axis=0))
    assert errors_of(exact, reference).are_tolerable
    assert not errors_of(faster, reference).are_tolerable
    assert not errors_of(wider, reference).are_tolerable


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_plain_loop_does_the_work_that_ssa_does():
    town = ls.load("field-town").with_settings(until=30, every=10)
    plain, own = plain_loop(town)(200, 1), ours(town, "ssa")(200, 1)
    require_same_means("plain", plain.paths, own.paths, town.compartments)
    np.testing.assert_allclose(plain.events, own.events, rtol=0.01)
