"""Paths that a user gives, and files that appear there whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from leishsim.messages import _
from leishsim.model.errors import InputError


def user_path(written: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. A shell leaves that to us in `--out=~/x`, and Python always."""
    return Path(os.path.expanduser(written))  # noqa: PTH111 - Path's raises on "~typo"


def check_writable(path: Path) -> None:
    """Refuse a file's path that cannot be written, before any work is spent on it.

    It rehearses the write in a scratch folder, since permission bits do not show a full disk, a
    network drive's rules or a name that the system forbids.
    """
    blocked = next(filter(os.path.lexists, path.absolute().parents), None)
    if blocked is None or not blocked.is_dir():
        raise InputError(_("'{path}' is not a folder.", path=blocked or path.anchor))
    real = Path(os.path.realpath(path.parent))
    existing = next(filter(os.path.lexists, (real, *real.parents)))
    scratch = existing / f".{secrets.token_hex(4)}"
    try:
        rehearsal = scratch / real.relative_to(existing) / path.name
        rehearsal.parent.mkdir(parents=True)
        rehearsal.write_bytes(b"\n")
    except OSError as error:
        raise InputError(
            _("cannot write in '{folder}': {reason}.", folder=path.parent, reason=error.strerror)
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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
