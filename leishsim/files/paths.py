"""Paths that a user gives: where they lead, and whether they can be written."""

import os
import secrets
import shutil
from pathlib import Path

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
        raise InputError(f"'{blocked or path.anchor}' is not a folder.")
    real = Path(os.path.realpath(path.parent))
    existing = next(filter(os.path.lexists, (real, *real.parents)))
    scratch = existing / f".{secrets.token_hex(4)}"
    try:
        rehearsal = scratch / real.relative_to(existing) / path.name
        rehearsal.parent.mkdir(parents=True)
        rehearsal.write_bytes(b"\n")
    except OSError as error:
        raise InputError(f"cannot write in '{path.parent}': {error.strerror}.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
