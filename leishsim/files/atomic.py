"""Files that appear whole or not at all."""

import os
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

DRAFT_SUFFIX, _RETIRED_SUFFIX = ".partial", ".old"
_HELD = (5, 32, 33)  # Windows' codes for a file that another program has open
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Give a draft path to write to. It becomes `path` only if the block ends without an error."""
    draft = _beside(path, DRAFT_SUFFIX)
    try:
        yield draft
        if durable:
            patiently(_flush, draft)
        patiently(draft.replace, path)
    finally:
        _discard([draft])


def write_together(
    folder: Path, writers: Mapping[str, Callable[[Path], object]], *, outdated: Iterable[str] = ()
) -> None:
    """Draft each file, take away those `outdated`, and put the drafts in place, in order.

    If a step fails, as it does on Windows when Excel has a file open, the others are undone.
    """
    drafts = {folder / name: _beside(folder / name, DRAFT_SUFFIX) for name in writers}
    retired = {folder / name: _beside(folder / name, _RETIRED_SUFFIX) for name in outdated}
    try:
        for draft, write in zip(drafts.values(), writers.values(), strict=True):
            write(draft)
            patiently(_flush, draft)
        with ExitStack() as undo:
            for path, aside in retired.items():
                patiently(path.replace, aside)
                undo.callback(patiently, aside.replace, path)
            for path, draft in drafts.items():
                patiently(draft.replace, path)
                undo.callback(patiently, path.unlink)
            undo.pop_all()
        _discard(retired.values())
    finally:
        _discard(drafts.values())


def patiently(action: Callable[..., object], *paths: Path) -> None:
    """On Windows an antivirus holds a new file for a moment, so try for about three seconds."""
    for pause in _PAUSES:
        try:
            action(*paths)
            return
        except PermissionError as error:
            # `open` reports no Windows code
            if getattr(error, "winerror", 0) not in (*_HELD, None):
                raise
        time.sleep(pause)
    action(*paths)


def remove_drafts(folder: Path) -> None:
    tag = "[0-9a-f]" * 8
    _discard(
        [path for end in (DRAFT_SUFFIX, _RETIRED_SUFFIX) for path in folder.glob(f".*.{tag}{end}")]
    )


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}{suffix}")


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            patiently(path.unlink)
