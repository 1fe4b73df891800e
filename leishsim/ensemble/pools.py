"""Where tasks run: in threads for compiled code, in processes for Python, or right here."""

import importlib
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.ensemble.checkpoint import Arrays
from leishsim.garbage import import_for_good
from leishsim.model.errors import LimitError

Work = Callable[[], Arrays]
QUEUED_PER_CORE = 3
_IDLE_SECONDS = 60
_MOST_RESTARTS = 2
_this_thread = threading.local()


@dataclass(frozen=True)
class Pool:
    """`in_flight` is how many tasks keep it busy.

    `cut_short` makes tasks in progress return what they have, and says whether they will.
    `is_lost` says that a task's worker is gone, so that the task must be submitted again.
    """

    submit: Callable[[Work], Future[Arrays]]
    in_flight: Callable[[], int]
    cut_short: Callable[[], bool] = lambda: False
    is_lost: Callable[[Future[Arrays]], bool] = lambda _future: False


def cancel_flag() -> NDArray[np.bool_]:
    """One truth value, which compiled code can watch: it turns true when its pool is cut short."""
    return getattr(_this_thread, "cancel_flag", np.zeros(1, bool))


@contextmanager
def threads(cores: int) -> Iterator[Pool]:
    flag = np.zeros(1, bool)

    def cut_short() -> bool:
        flag[0] = True
        return True

    with ThreadPoolExecutor(
        cores, initializer=setattr, initargs=(_this_thread, "cancel_flag", flag)
    ) as executor:
        try:
            yield Pool(executor.submit, lambda: QUEUED_PER_CORE * cores, cut_short)
        finally:
            cut_short()


@contextmanager
def processes(cores: int, preload: str, *, has_user_code: bool = False) -> Iterator[Pool]:
    """loky's workers need no main guard, and can be sent classes defined in a notebook.

    They are kept between jobs, with the modules that they imported. A user may have edited theirs
    since, so a job that `has_user_code` gets new workers.
    """
    import loky
    from loky.process_executor import TerminatedWorkerError

    def start(*, reuse: bool) -> Any:
        return loky.get_reusable_executor(
            cores,
            timeout=_IDLE_SECONDS,
            reuse="auto" if reuse else False,
            initializer=_prepare,
            initargs=(preload,),
        )

    executor, restarts = start(reuse=not has_user_code), 0
    submitted: list[Future[Arrays]] = []

    def submit(work: Work) -> Future[Arrays]:
        nonlocal executor, restarts
        while True:
            with _interrupts_held(), suppress(TerminatedWorkerError):  # a worker may start now
                submitted[:] = [*(f for f in submitted if not f.done()), executor.submit(work)]
                return submitted[-1]
            if (restarts := restarts + 1) > _MOST_RESTARTS:
                raise LimitError(
                    "the worker processes keep being killed, probably for lack of memory. Use "
                    f"fewer than {cores} `--workers`, or a smaller `--scale`."
                )
            warnings.warn(
                "a worker process was killed, perhaps for lack of memory. Its work is done again.",
                stacklevel=1,
            )
            executor = start(reuse=False)

    def is_lost(future: Future[Arrays]) -> bool:
        return future.done() and isinstance(future.exception(), TerminatedWorkerError)

    try:
        wait([submit(dict) for _ in range(cores)])  # so that starting is not timed
        yield Pool(submit, lambda: QUEUED_PER_CORE * cores, is_lost=is_lost)
    finally:
        if not all(future.done() for future in submitted):
            executor.shutdown(kill_workers=True)


@contextmanager
def this_process(preload: str) -> Iterator[Pool]:
    importlib.import_module(preload)

    def run(work: Work) -> Future[Arrays]:
        done: Future[Arrays] = Future()
        done.set_result(work())
        return done

    yield Pool(run, lambda: 1)


def _prepare(preload: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    import_for_good(preload)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit the block, so Ctrl-C cannot make one print a traceback as it starts."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
