"""A dask.distributed cluster as a pool."""

import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from leishsim.model.errors import InputError
from leishsim.model.extras import require_extra
from leishsim.parallel.checkpoint import Arrays
from leishsim.parallel.pools import QUEUED_PER_CORE, Pool, Work
from leishsim.version import __version__

CONNECT_SECONDS = 10
_TASKS_BETWEEN_COUNTS = 50


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    """If a worker dies, the scheduler gives its tasks to another, and they give the same result."""
    distributed = require_extra("distributed", "dask", "--scheduler")
    import cloudpickle

    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}' ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786.",
            "scheduler",
        ) from None
    with client:
        _check_workers(client)
        executor, submitted, cores = client.get_executor(pure=False), 0, 0

        def submit(work: Work) -> Future[Arrays]:
            nonlocal submitted
            submitted += 1
            # As bytes, since Dask would otherwise take the scenario apart in search of futures.
            future: Future[Arrays] = executor.submit(_run, __version__, cloudpickle.dumps(work))
            return future

        def in_flight() -> int:
            nonlocal cores
            if not cores or submitted % _TASKS_BETWEEN_COUNTS == 0:  # workers come and go
                cores = sum(client.nthreads().values())
            return QUEUED_PER_CORE * max(cores, 1)

        try:
            yield Pool(submit, in_flight)
        except distributed.KilledWorker as error:
            raise InputError(
                f"workers keep dying, perhaps for want of memory: {error}", "scheduler"
            ) from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise InputError(f"the connection to '{address}' was lost.", "scheduler") from None


def _check_workers(client: Any) -> None:
    def installed() -> str:  # sent by value, so that it can run where leishsim is missing
        try:
            from leishsim.version import __version__ as version
        except ImportError:
            return "no leishsim"
        return version

    versions = client.run(installed)
    if not versions:
        print("The scheduler has no workers yet. Waiting for some.", file=sys.stderr)
    for worker, version in versions.items():
        _require_version(version, __version__, f"the worker {worker}")


def _run(version: str, work: bytes) -> Arrays:
    import cloudpickle

    _require_version(__version__, version, "a worker")
    result: Arrays = cloudpickle.loads(work)()
    return result


def _require_version(found: str, wanted: str, worker: str) -> None:
    if found != wanted:
        raise InputError(f"{worker} has {found}. Install leishsim {wanted} there.", "scheduler")
