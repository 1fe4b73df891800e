"""The computer that the benchmark runs on."""

import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import psutil

_PACKAGES = (
    "leishsim",
    "numba",
    "mesa",
    "libroadrunner",
    "python-copasi",
    "gillespy2",
    "rebop",
    "stochmod",
)


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and all that it starts, where the system allows it."""
    process = psutil.Process()
    if not hasattr(process, "cpu_affinity"):  # macOS
        yield
        return
    allowed = process.cpu_affinity()
    process.cpu_affinity(allowed[-1:])
    try:
        yield
    finally:
        process.cpu_affinity(allowed)


def stolen_seconds() -> float:
    """So far, for the average core: the time that a virtual machine's host kept from it."""
    return float(getattr(psutil.cpu_times(), "steal", 0.0) / psutil.cpu_count())


def describe_machine() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text() if details.exists() else "")
    versions = ", ".join(f"{package} {version(package)}" for package in _PACKAGES)
    return (
        f"{named[1] if named else platform.machine()}, {psutil.cpu_count()} logical cores, "
        f"{platform.system()}. Python {platform.python_version()}, {versions}."
    )
