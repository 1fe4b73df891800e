"""A dask.distributed cluster as a pool."""

import math
import pickle
import secrets
import sys
import sysconfig
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import QUEUED_PER_CORE, Pool, Work
from leishsim.messages import _
from leishsim.model.errors import InputError, require_extra
from leishsim.version import __version__

CONNECT_SECONDS = 10
SILENT_SECONDS = 15  # a worker reports to its scheduler twice a second, or less on a large cluster
_ANSWER_SECONDS = 3
_SECONDS_BETWEEN_LOOKS = 1
_importing = threading.Lock()

# Sent as text, since bytecode crashes another version of Python, and leishsim may be missing.
_DESCRIBE_WORKER = """(
    __import__("importlib.util").util.find_spec("leishsim") and __import__("leishsim").__version__,
    "%d.%d" % __import__("sys").version_info[:2],
)"""


@contextmanager
def cluster(address: str, *, has_user_code: bool = False) -> Iterator[Pool]:
    """If a worker dies or stops answering, the others do its tasks, and give the same result."""
    distributed = require_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            _(
                "No Dask scheduler answers at '{address}' ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786.",
                address=address,
                error=str(error),
            ),
            "scheduler",
        ) from None
    with client:
        try:
            workers = _Workers(client, _user_modules() if has_user_code else ())
            workers.check_versions()
            yield Pool(workers.submit, workers.in_flight, is_lost=workers.is_lost)
        except distributed.KilledWorker as error:
            raise InputError(
                _("Workers keep dying, perhaps for lack of memory: {error}", error=str(error)),
                "scheduler",
            ) from None
        except (CancelledError, distributed.comm.CommClosedError):
            raise InputError(
                _("The connection to '{address}' was lost.", address=address), "scheduler"
            ) from None


class _Workers:
    """Sends tasks to those that answer. Dask itself waits five minutes for one that is frozen."""

    def __init__(self, client: Any, user_modules: tuple[str, ...]) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._fresh_imports = secrets.token_hex(8), user_modules
        self._threads: dict[str, int] = {}
        self._silent: set[str] = set()
        self._looked = -math.inf
        self._sent_to: WeakKeyDictionary[Future[Arrays], set[str]] = WeakKeyDictionary()

    def check_versions(self) -> None:
        """A worker that is too busy to answer now, or joins later, is checked by each task."""
        self._look()
        if not self._threads:
            print("The scheduler has no workers yet. Waiting for some.", file=sys.stderr)
        asked = {
            self._executor.submit(eval, _DESCRIBE_WORKER, {}, workers=[worker], priority=1): worker
            for worker in self._threads
        }
        answered, late = wait(asked, timeout=_ANSWER_SECONDS)
        for future in late:
            future.cancel()
        for future in answered:
            found = _installation(*future.result())
            _require_same(found, _this_installation(), f"the worker {asked[future]}")

    def submit(self, work: Work) -> Future[Arrays]:
        import cloudpickle

        allowed = set(self._threads) if self._silent else set()
        # As bytes, since Dask would otherwise take the scenario apart in search of futures.
        task = pickle.dumps((self._fresh_imports, cloudpickle.dumps(work)))
        future: Future[Arrays] = self._executor.submit(
            _run, _this_installation(), task, workers=sorted(allowed) or None
        )
        self._sent_to[future] = allowed
        return future

    def in_flight(self) -> int:
        self._look()
        return QUEUED_PER_CORE * max(sum(self._threads.values()), 1)

    def is_lost(self, future: Future[Arrays]) -> bool:
        """Whether it may be waiting for a worker that is silent or gone."""
        if future.done():
            return False
        self._look()
        allowed = self._sent_to[future]
        return not allowed <= self._threads.keys() if allowed else bool(self._silent)

    def _look(self) -> None:
        if time.monotonic() < self._looked + _SECONDS_BETWEEN_LOOKS:
            return
        known = self._client.scheduler_info(n_workers=-1).get("workers", {})
        latest = max((worker["last_seen"] for worker in known.values()), default=0)
        silent = {a for a, worker in known.items() if worker["last_seen"] < latest - SILENT_SECONDS}
        for address in silent - self._silent:
            warnings.warn(
                _(
                    "The worker {address} does not answer, so the others do its work.",
                    address=address,
                ),
                stacklevel=1,
            )
        self._threads = {a: worker["nthreads"] for a, worker in known.items() if a not in silent}
        self._silent, self._looked = silent, time.monotonic()


def _run(wanted: str, task: bytes) -> Arrays:
    _require_same(_this_installation(), wanted, "a worker")
    fresh_imports, work = pickle.loads(task)
    with _importing:
        _forget_once(*fresh_imports)
        call: Work = pickle.loads(work)
    return call()


@lru_cache
def _forget_once(_job: str, modules: tuple[str, ...]) -> None:
    """A worker outlives jobs, and the user may have edited these modules since the last one."""
    for name in modules:
        sys.modules.pop(name, None)


def _user_modules() -> tuple[str, ...]:
    """Those that are imported here from outside Python's own and the installed libraries."""
    files = {
        name: str(getattr(m, "__dict__", {}).get("__file__"))
        for name, m in sys.modules.copy().items()
    }
    return tuple(
        name
        for name, file in files.items()
        if file.endswith(".py")
        and not file.startswith(sysconfig.get_path("stdlib"))
        and not any(folder in file for folder in ("site-packages", "dist-packages"))
        and name.split(".")[0] not in ("leishsim", "__main__", "__mp_main__")
    )


def _this_installation() -> str:
    return _installation(__version__, f"{sys.version_info.major}.{sys.version_info.minor}")


def _installation(version: str | None, python: str) -> str:
    return (
        f"leishsim {version} on Python {python}" if version else f"no leishsim on Python {python}"
    )


def _require_same(found: str, wanted: str, worker: str) -> None:
    if found != wanted:
        raise InputError(
            _(
                "{worker} has {found}. Install {wanted} there.",
                worker=worker,
                found=found,
                wanted=wanted,
            ),
            "scheduler",
        )
