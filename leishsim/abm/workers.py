"""Where batches run: in threads for compiled code, in processes for Mesa, or right here."""

import importlib
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import loky

from leishsim.abm.digest import Digest
from leishsim.abm.job import Job
from leishsim.abm.limits import whole_number
from leishsim.model.errors import LimitError

_IDLE_SECONDS = 30
MAX_WORKERS = 1024


@dataclass(frozen=True, kw_only=True)
class Resources:
    """How work is spread and shown. None of it changes a result."""

    workers: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if (
            self.workers is not None
            and whole_number(self.workers, "workers", least=1) > MAX_WORKERS
        ):
            raise LimitError(
                f"the limit is {MAX_WORKERS}. Leave it out to use every core.", "workers"
            )

    @property
    def cores(self) -> int:
        return int(self.workers or loky.cpu_count())


@dataclass(frozen=True)
class Pool:
    """`submit` takes a range of replicates and how many of their trajectories to keep.

    `cut_short` makes batches in progress return what they have, and says whether they will.
    """

    submit: Callable[[range, int], Future[Digest]]
    in_flight: int
    cut_short: Callable[[], bool] = lambda: False


def run_mesa(job: Job, replicates: range, keep: int) -> Digest:
    from leishsim.abm.mesa_batch import run_batch

    return Digest.of(run_batch(job, replicates), keep)


@contextmanager
def threads(job: Job, cores: int) -> Iterator[Pool]:
    from leishsim.abm.ssa.batch import CountEngine

    engine = CountEngine(job)

    def run(replicates: range, keep: int) -> Digest:
        return Digest.of(engine.run(replicates), keep)

    def cut_short() -> bool:
        engine.cancel()
        return True

    with ThreadPoolExecutor(cores) as executor:
        try:
            yield Pool(lambda part, keep: executor.submit(run, part, keep), 3 * cores, cut_short)
        finally:
            engine.cancel()


@contextmanager
def processes(job: Job, cores: int) -> Iterator[Pool]:
    """loky's workers need no main guard, and can be sent classes defined in a notebook."""
    with _interrupts_held():
        executor = loky.get_reusable_executor(cores, timeout=_IDLE_SECONDS, initializer=_prepare)
        greetings = [executor.submit(int) for _ in range(cores)]
    submitted: list[Future[Digest]] = []

    def submit(replicates: range, keep: int) -> Future[Digest]:
        submitted[:] = [future for future in submitted if not future.done()]
        submitted.append(executor.submit(run_mesa, job, replicates, keep))
        return submitted[-1]

    try:
        for greeting in greetings:
            greeting.result()
        yield Pool(submit, 3 * cores)
    finally:
        if not all(future.done() for future in (*greetings, *submitted)):
            executor.shutdown(kill_workers=True)


@contextmanager
def this_process(job: Job) -> Iterator[Pool]:
    importlib.import_module("leishsim.abm.mesa_batch")

    def run(replicates: range, keep: int) -> Future[Digest]:
        done: Future[Digest] = Future()
        done.set_result(run_mesa(job, replicates, keep))
        return done

    yield Pool(run, 1)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    importlib.import_module("leishsim.abm.mesa_batch")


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
