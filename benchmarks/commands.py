"""Whole commands, from starting Python to its exit."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread
from time import perf_counter

import psutil
import tomli_w

import leishsim as ls
from benchmarks.figures import Figure
from benchmarks.large_models import age_classes
from benchmarks.machine import one_core
from benchmarks.rounds import ours, seconds_per_event, take_turns

_SECONDS_BETWEEN_LOOKS = 0.05
_VERDICTS = (0, 1, 3)
_EXAMPLES = Path(__file__).parents[1] / "examples"
_CONTROLS = ("collars", "culling", "spraying", "treatment", "vaccination")


class CommandError(Exception):
    """A command failed, so its time means nothing."""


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
    figures = [_comparison("village", 30, quick)]
    for line, target in (("analyze village", 3), ("--help", 0.4)):
        measure(line)  # warms the caches
        seconds = [measure(line).seconds for _ in range(1 if quick else 5)]
        figures.append(Figure(f"`leishsim {line}`", seconds, "s", under=target))
    return figures


def town_commands(quick: bool) -> list[Figure]:
    files = " ".join(shlex.quote(str(_EXAMPLES / f"{name}.toml")) for name in _CONTROLS)
    line = f"programmes field-town {files} --engine leap --scale 150 --seed 1"
    seconds = _once(line, "--until 30 --replicates 8", "--replicates 1000", quick)
    name = "`leishsim programmes`: five controls in the town, 1,000 runs each on `leap`"
    return [Figure(name, seconds, "s", under=60), _comparison("field-town", 120, quick)]


def on_large_models(quick: bool) -> list[Figure]:
    """`age-200` has 40 classes that all meet. In `band-1000`, each of 200 meets its neighbours."""
    figures = []
    for name, classes, band, target in (("age-200", 40, None, 10), ("band-1000", 200, 2, 60)):
        with TemporaryDirectory() as folder:
            path = Path(folder, f"{name}.toml")
            model = age_classes(classes // (10 if quick else 1), band)
            path.write_text(tomli_w.dumps(model), encoding="utf-8")
            for verb, options in (
                ("analyze", ""),
                ("run", "--engine ssa --replicates 16 --seed 1"),
            ):
                seconds = measure(f"{verb} {shlex.quote(str(path))} {options} --out out").seconds
                figures.append(Figure(f"`leishsim {verb}` on {name}", seconds, "s", under=target))
            with one_core():
                samples = take_turns({name: (ours(ls.load(path), "ssa"), 1)}, 1 if quick else 3)
        figures.append(
            Figure(f"{name}, an event: `ssa`", 1e9 * seconds_per_event(samples[name]), "ns")
        )
    return figures


def _comparison(name: str, target: float, quick: bool) -> Figure:
    small = "--check engines --until 12 --replicates 20"
    measure(f"run {name} --engine leap --replicates 1")
    seconds = _once(f"compare {name} --seed 1", small, "", quick)
    return Figure(f"`leishsim compare {name}`", seconds, "s", under=target)


def _once(line: str, small: str, full: str, quick: bool) -> float:
    """A small run warms the caches for the full one."""
    warming = measure(f"{line} {small}")
    return (warming if quick else measure(f"{line} {full}")).seconds


def measure(line: str) -> Cost:
    """Run `leishsim` in an empty folder. Its memory is the sum of all its processes' peaks."""
    peaks: dict[int, int] = {}
    ended = Event()
    with TemporaryDirectory() as folder:
        started = perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "leishsim", *shlex.split(line)],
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
        raise CommandError(f"`leishsim {line}` failed:\n{errors.decode(errors='replace')}")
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
