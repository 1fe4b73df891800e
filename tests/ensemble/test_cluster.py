"""A real Dask scheduler with worker processes, all on loopback."""

import os
import signal
import socket
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import leishsim as ls
from leishsim.ensemble import cluster as cluster_pool
from leishsim.ensemble import runner as ensemble
from tests import models
from tests.places import CASES

SIR = models.scenario(models.SIR)


def test_a_cluster_gives_the_local_results_whatever_happens_to_its_workers(
    monkeypatch, agents_starting_in
):
    """One test, since a cluster takes long to start."""
    options = {"replicates": 256, "seed": 1, "count_events": True}
    grid = {"vary": {"beta": [0.2, 0.4]}, "replicates": 64, "seed": 1}
    local = {
        engine: ls.simulate(SIR, engine=engine, workers=1, **options) for engine in ("mesa", "ssa")
    }
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address

        def assert_local_result(engine):
            remote = ls.simulate(SIR, engine=engine, scheduler=address, **options)
            for table in (ls.Runs.final, ls.Runs.summary):
                pd.testing.assert_frame_equal(table(remote), table(local[engine]), check_exact=True)

        victim = min(client.run(os.getpid).values())
        signal_midway(monkeypatch, victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        for engine in local:
            assert_local_result(engine)
        assert victim not in client.run(os.getpid).values()

        for engine in ("ssa", "ode"):
            there, here = (
                ls.sweep(SIR, engine=engine, scheduler=where, **grid) for where in (address, None)
            )
            pd.testing.assert_frame_equal(there.to_frame(), here.to_frame(), check_exact=True)

        linked = CASES["three by both"].scenario()
        remote, near = (
            ls.simulate(linked, replicates=8, seed=1, scheduler=where, progress=False)
            for where in (address, None)
        )
        for table in (ls.Runs.final, ls.Runs.summary):
            pd.testing.assert_frame_equal(table(remote), table(near), check_exact=True)

        for compartment in ("S", "R"):
            types = agents_starting_in(compartment)
            runs = ls.simulate(SIR, replicates=8, agent_types=types, scheduler=address)
            assert runs.mean[compartment][0] == 100

        if hasattr(signal, "SIGSTOP"):
            client.wait_for_workers(2)
            victim = min(client.run(os.getpid).values())
            signal_midway(monkeypatch, victim, signal.SIGSTOP)
            monkeypatch.setattr(cluster_pool, "SILENT_SECONDS", 1)
            monkeypatch.setattr(cluster_pool, "_ANSWER_SECONDS", 0.5)
            try:
                for _ in ("it freezes during this job", "and is frozen before this one"):
                    with pytest.warns(UserWarning, match="does not answer"):
                        assert_local_result("mesa")
            finally:
                os.kill(victim, signal.SIGCONT)

        turns_negative = models.scenario(models.SIR.replace('"gamma" }', '"gamma - R / 10" }'))
        with pytest.raises(ls.RateError, match="transition 'recovery'"):
            ls.simulate(turns_negative, scheduler=address, **options)

        monkeypatch.setattr(cluster_pool, "__version__", "9.9")
        with pytest.raises(ls.InputError, match=r"Install leishsim 9\.9 on Python 3\.\d+ there"):
            ls.simulate(SIR, scheduler=address)


def signal_midway(monkeypatch, process, number):
    batches_done = []

    @contextmanager
    def signalling(*_, **__):
        def advance(done):
            batches_done.append(done)
            if len(batches_done) == 10:
                os.kill(process, number)

        yield advance

    monkeypatch.setattr(ensemble, "progress_bar", signalling)


def test_a_worker_on_another_python_refuses_before_it_reads_any_bytecode():
    with pytest.raises(ls.InputError, match=r"Install leishsim \S+ on Python 3\.99 there"):
        cluster_pool._run(cluster_pool._installation(ls.__version__, "3.99"), b"never read")


def test_an_address_where_nothing_listens_is_named(monkeypatch):
    monkeypatch.setattr(cluster_pool, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ls.InputError, match="No Dask scheduler answers"):
            ls.simulate(SIR, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ls.MissingExtraError, match=r'pip install "\.\[dask\]"'):
        ls.simulate(SIR, scheduler="tcp://127.0.0.1:8786")
