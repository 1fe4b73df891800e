"""Feeds tasks to a pool and gives their results in order, a bounded number at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice

from leishsim.ensemble import pools
from leishsim.ensemble.checkpoint import Arrays, Checkpoint
from leishsim.ensemble.pools import Pool, Work
from leishsim.ensemble.resources import Resources

_SECONDS_WORTH_PROCESSES = 2.5


@dataclass(frozen=True)
class Task:
    """`key` names all that the result depends on."""

    key: str
    work: Work


def python_pool(
    resources: Resources, *, seconds: float, preload: str, has_user_code: bool = False
) -> AbstractContextManager[Pool]:
    """For work that holds the GIL and would take about `seconds` on one core."""
    if resources.scheduler is not None:
        return _cluster(resources.scheduler, has_user_code=has_user_code)
    if resources.cores == 1 or (resources.workers is None and seconds < _SECONDS_WORTH_PROCESSES):
        return pools.this_process(preload)
    return pools.processes(resources.cores, preload, has_user_code=has_user_code)


def compiled_pool(resources: Resources) -> AbstractContextManager[Pool]:
    """For work that releases the GIL."""
    return (
        pools.threads(resources.cores)
        if resources.scheduler is None
        else _cluster(resources.scheduler)
    )


def _cluster(address: str, *, has_user_code: bool = False) -> AbstractContextManager[Pool]:
    from leishsim.ensemble.cluster import cluster

    return cluster(address, has_user_code=has_user_code)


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
        for _, future in self._running:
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
