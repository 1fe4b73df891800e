"""Whole commands, from starting Python to its exit."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from time import perf_counter

import psutil

from benchmarks.figures import Figure

_SECONDS_BETWEEN_LOOKS = 0.05
_VERDICTS = (0, 1, 3)


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def many_agents(quick: bool) -> list[Figure]:
    size = "--scale 0.02" if quick else ""
    line = f"run seir-high --engine mesa --until 12 --replicates 1 --seed 1 {size}"
    costs = [measure(line) for _ in range(1 if quick else 3)]
    return _figures("`seir-high` on `mesa`, 12 months", costs, seconds=10, megabytes=400)


def many_replicates(quick: bool) -> list[Figure]:
    line = "run village --engine ssa --every 120 --no-trajectories --seed 1 --out out --replicates"
    measure(f"{line} 16")
    costs = [measure(f"{line} {1_000 if quick else 1_000_000}")]
    return _figures("a million `village` replicates", costs, seconds=90, megabytes=500)


def everyday_commands(quick: bool) -> list[Figure]:
    size = " --until 12 --replicates 20" if quick else ""
    figures = []
    for shown, options, rounds, target in (
        ("compare village", f"--seed 1{size}", 3, 60),
        ("analyze village", "", 5, 3),
        ("--help", "", 5, 0.4),
    ):
        line = f"{shown} {options}"
        if not quick:
            measure(line)  # warms the caches
        seconds = [measure(line).seconds for _ in range(1 if quick else rounds)]
        figures.append(Figure(f"`leishsim {shown}`", seconds, "s", under=target))
    return figures


def measure(line: str) -> Cost:
    """Run `leishsim` in an empty folder. Its memory is the sum of all its processes' peaks."""
    peaks: dict[int, int] = {}
    ended = Event()
    with TemporaryDirectory() as folder:
        started = perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "leishsim", *line.split()],
            cwd=folder,
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""},  # bytecode is one of the caches
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        watcher = Thread(target=_watch, args=(process.pid, peaks, ended), daemon=True)
        watcher.start()
        _, errors = process.communicate()
        seconds = perf_counter() - started
        ended.set()
        watcher.join()
    accepted = _VERDICTS if line.startswith("compare") else (0,)
    if process.returncode not in accepted or b"Traceback" in errors:
        raise RuntimeError(f"`leishsim {line}` failed:\n{errors.decode(errors='replace')}")
    return Cost(seconds, sum(peaks.values()) / 1e6)


def _watch(pid: int, peaks: dict[int, int], ended: Event) -> None:
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        with suppress(psutil.Error, OSError):  # a process may end at any moment
            root = psutil.Process(pid)
            for process in (root, *root.children(recursive=True)):
                # The latest mark, since a child shows its parent's until it starts its own program.
                peaks[process.pid] = _peak_bytes(process, peaks.get(process.pid, 0))


def _peak_bytes(process: psutil.Process, so_far: int) -> int:
    status = Path(f"/proc/{process.pid}/status")
    mark = re.search(r"VmHWM:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return 1024 * int(mark[1]) if mark else max(so_far, process.memory_info().rss)


def _figures(name: str, costs: list[Cost], *, seconds: float, megabytes: float) -> list[Figure]:
    return [
        Figure(f"{name}: time", [cost.seconds for cost in costs], "s", under=seconds),
        Figure(f"{name}: peak memory", [cost.megabytes for cost in costs], "MB", under=megabytes),
    ]
