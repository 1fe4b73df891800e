"""Keeps Python's cyclic collector from searching what holds no garbage: agents, and libraries."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def import_for_good(module: str) -> None:
    """For a process of our own: what exists by the end of the import is never searched again."""
    if module not in sys.modules:
        with collector_paused():
            importlib.import_module(module)
            gc.freeze()
