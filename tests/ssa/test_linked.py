"""What only `ssa` does with linked places. Its laws are in `tests/engine/test_places.py`."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import leishsim as ls
from leishsim.engine.interface import THIS_THREAD
from leishsim.ssa import linked_kernel
from leishsim.ssa.choices import alias_tables
from leishsim.ssa.engine import ENGINE
from tests.engine.test_places import TOWNS, batch_of
from tests.laws import FALSE_ALARM
from tests.places import CASES, p_value


def test_an_alias_table_holds_its_weights():
    weights = np.random.default_rng(1).random((40, 40)) ** 8 * np.tri(40, k=-1)
    starts, cells, _ = alias_tables([sparse.csr_array(weights)], 40)
    for row, own in zip(weights[1:], np.split(cells, starts[0, 1:-1])[1:], strict=True):
        kept = np.minimum(own["threshold"], 1)
        found = np.bincount(own["own"], kept, 40) + np.bincount(own["other"], 1 - kept, 40)
        np.testing.assert_allclose(found / len(own), row / row.sum(), atol=1e-14)


def test_other_places_and_weights_compile_nothing():
    batch_of(CASES["two by contact"].scenario(), "ssa", replicates=1)
    compiled = linked_kernel.machine_code.cache_info().misses
    batch_of(CASES["three by contact"].scenario(), "ssa", replicates=1)
    assert linked_kernel.machine_code.cache_info().misses == compiled


def test_counting_events_changes_no_run():
    counted, plain = (batch_of(TOWNS, "ssa", replicates=20, count_events=x) for x in (True, False))
    np.testing.assert_array_equal(counted.by_place[..., :3], plain.by_place)


def test_an_interruption_is_seen_within_a_run(monkeypatch):
    endless = CASES["three by both"].scenario().with_settings(until=1e7, every=1e7, scale=1000)
    runs, flag = ls.start(endless, engine="ssa", replicates=2, seed=1), np.zeros(1, bool)
    runs.advance(0)
    monkeypatch.setattr(THIS_THREAD, "cancel_flag", flag, raising=False)
    threading.Timer(0.05, flag.fill, [True]).start()
    with pytest.raises(KeyboardInterrupt):
        runs.advance(1e7)
    assert len(ENGINE.run(runs.job, range(2)).by_place) == 0


def test_equal_weights_which_need_no_table_follow_the_master_equation():
    uneven = CASES["three by both"]
    even = replace(uneven, weights=((0, 1, 1), (1, 0, 1), (1, 1, 0)))
    final = batch_of(even.scenario(), "ssa", count_events=False).by_place[:, -1]
    assert p_value(final, even) > FALSE_ALARM
    assert p_value(final, uneven) < FALSE_ALARM
