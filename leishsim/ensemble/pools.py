"""Where tasks run (in threads, in processes, or right here), in what order, and their progress."""

import importlib
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from leishsim.engine.interface import THIS_THREAD
from leishsim.ensemble.checkpoint import Arrays, Checkpoint
from leishsim.garbage import import_for_good
from leishsim.messages import _
from leishsim.model.errors import LimitError

Work = Callable[[], Arrays]
QUEUED_PER_CORE = 3
_IDLE_SECONDS = 60
_MOST_RESTARTS = 2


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


@contextmanager
def threads(cores: int) -> Iterator[Pool]:
    flag = np.zeros(1, bool)

    def cut_short() -> bool:
        flag[0] = True
        return True

    with ThreadPoolExecutor(
        cores, initializer=setattr, initargs=(THIS_THREAD, "cancel_flag", flag)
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
                    _(
                        "The worker processes keep being killed, probably for lack of memory. Use "
                        "fewer than {cores} `--workers`, or a smaller `--scale`.",
                        cores=cores,
                    )
                )
            warnings.warn(
                _("A worker was killed, perhaps for lack of memory. Its work is done again."),
                stacklevel=1,
            )
            executor = start(reuse=False)

    def is_lost(future: Future[Arrays]) -> bool:
        return future.done() and isinstance(future.exception(), TerminatedWorkerError)

    try:
        wait([submit(dict) for _core in range(cores)])  # so that starting is not timed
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


@dataclass(frozen=True)
class Task:
    """`key` names all that the result depends on."""

    key: str
    work: Work


class Pipeline:
    """Tasks that the checkpoint holds are not run again, and the others are added to it."""

    def __init__(self, tasks: Iterable[Task], pool: Pool, checkpoint: Checkpoint | None) -> None:
        self._waiting = iter(tasks)
        self._pool = pool
        self._checkpoint = checkpoint
        self._running: deque[tuple[Task | None, Future[Arrays]]] = deque()  # None if stored

    def __iter__(self) -> Iterator[Arrays]:
        if self._checkpoint:
            self._checkpoint.begin()
        while True:
            for task in islice(self._waiting, max(self._pool.in_flight() - len(self._running), 0)):
                self._running.append(self._start(task))
            if not self._running:
                return
            self._wait_for_oldest()
            task_run, oldest = self._running[0]
            if self._checkpoint and task_run:
                self._checkpoint.store(task_run.key, oldest.result())
            yield oldest.result()
            self._running.popleft()

    def salvage(self) -> Iterator[Arrays]:
        """After Ctrl-C, what can be had at once. It may repeat the last result, or be cut short."""
        will_return = self._pool.cut_short()
        for _task, future in self._running:
            if not (will_return or future.done()) or self._pool.is_lost(future):
                return
            yield future.result()

    def _wait_for_oldest(self) -> None:
        # In short waits, also because an endless one cannot be interrupted on Windows.
        while True:
            task, oldest = self._running[0]
            if wait([oldest], timeout=0.2).done and not (task and self._pool.is_lost(oldest)):
                return
            for place, (task, future) in enumerate(list(self._running)):
                if task and self._pool.is_lost(future):
                    future.cancel()
                    self._running[place] = task, self._pool.submit(task.work)

    def _start(self, task: Task) -> tuple[Task | None, Future[Arrays]]:
        stored = self._checkpoint.load(task.key) if self._checkpoint else None
        if stored is None:
            return task, self._pool.submit(task.work)
        done: Future[Arrays] = Future()
        done.set_result(stored)
        return None, done


@contextmanager
def progress_bar(
    description: str, total: int | None, *, shown: bool
) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each amount of work done."""
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield lambda _done: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.advance(task, done)
