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
from leishsim.abm import ensemble
from leishsim.parallel import cluster as cluster_pool
from tests import models

SIR = models.scenario(models.SIR)


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed_midway(monkeypatch):
    options = {"replicates": 256, "seed": 1, "count_events": True}
    grid = {"vary": {"beta": [0.2, 0.4]}, "replicates": 64, "seed": 1}
    local = {
        engine: ls.simulate(SIR, engine=engine, workers=1, **options) for engine in ("mesa", "ssa")
    }
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        address, batches_done = cluster.scheduler_address, []
        victim = min(client.run(os.getpid).values())

        @contextmanager
        def killing(*_, **__):
            def advance(done):
                batches_done.append(done)
                if len(batches_done) == 10:
                    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

            yield advance

        monkeypatch.setattr(ensemble, "progress_bar", killing)
        for engine, expected in local.items():
            remote = ls.simulate(SIR, engine=engine, scheduler=address, **options)
            pd.testing.assert_frame_equal(remote.final(), expected.final(), check_exact=True)
            pd.testing.assert_frame_equal(remote.summary(), expected.summary(), check_exact=True)
        assert victim not in client.run(os.getpid).values()

        for engine in ("ssa", "ode"):
            there, here = (
                ls.sweep(SIR, engine=engine, scheduler=where, **grid) for where in (address, None)
            )
            pd.testing.assert_frame_equal(there.to_frame(), here.to_frame(), check_exact=True)

        turns_negative = models.scenario(models.SIR.replace('"gamma" }', '"gamma - R / 10" }'))
        with pytest.raises(ls.RateError, match="transition 'recovery'"):
            ls.simulate(turns_negative, scheduler=address, **options)

        monkeypatch.setattr(cluster_pool, "__version__", "9.9")
        with pytest.raises(ls.InputError, match=r"Install leishsim 9\.9 there"):
            ls.simulate(SIR, scheduler=address)


def test_an_address_where_nothing_listens_is_named(monkeypatch):
    monkeypatch.setattr(cluster_pool, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ls.InputError, match="no Dask scheduler answers"):
            ls.simulate(SIR, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ls.MissingExtraError, match=r'pip install "\.\[dask\]"'):
        ls.simulate(SIR, scheduler="tcp://127.0.0.1:8786")
