"""Local worker processes that are killed or out of date, and threads that share a solver."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import leishsim as ls
from leishsim.ensemble import pools
from leishsim.ensemble.pools import Pipeline, Task
from tests import models

SIR = models.scenario(models.SIR)


def squares(is_fatal):
    """Twelve tasks, of which one kills its worker whenever `is_fatal` says so."""

    def square(number):
        if number == 5 and is_fatal():
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return {"square": number**2}

    tasks = [Task(str(n), lambda n=n: square(n)) for n in range(12)]
    with pools.processes(2, "math") as pool:
        return [result["square"] for result in Pipeline(tasks, pool, None)]


def test_the_work_of_a_killed_worker_is_done_again(tmp_path):
    mark = tmp_path / "killed"
    with pytest.warns(UserWarning, match="was killed"):
        found = squares(lambda: not mark.exists() and mark.write_text("once"))
    assert found == [n**2 for n in range(12)]


@pytest.mark.filterwarnings("ignore:a worker process")
def test_workers_that_keep_being_killed_lead_to_advice():
    with pytest.raises(ls.LimitError, match="fewer than 2 `workers`"):
        squares(lambda: True)


@pytest.mark.parametrize("how", ["workers", "checkpoint"])
def test_an_edited_agent_class_is_the_one_that_runs(agents_starting_in, tmp_path, how):
    options = {"workers": 2} if how == "workers" else {"workers": 1, "checkpoint": tmp_path / "job"}
    for compartment in ("S", "R"):
        types = agents_starting_in(compartment)
        runs = ls.simulate(SIR, replicates=2, seed=1, agent_types=types, **options)
        assert runs.mean[compartment][0] == 100


def test_threads_can_solve_odes_at_once():
    """Before SciPy 1.17, LSODA keeps one state for all threads."""

    def solve(beta):
        return ls.simulate(SIR.with_values(beta=beta), engine="ode").mean

    betas, interval = [0.2, 0.3, 0.4, 0.5] * 2, sys.getswitchinterval()
    expected = list(map(solve, betas))
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            for found, alone in zip(threads.map(solve, betas), expected, strict=True):
                pd.testing.assert_frame_equal(found, alone, check_exact=True)
    finally:
        sys.setswitchinterval(interval)
