"""A folder of finished tasks, from which an interrupted job goes on."""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from leishsim.files.paths import patiently, remove_drafts, replacing
from leishsim.files.text import to_json
from leishsim.messages import _
from leishsim.model.errors import InputError
from leishsim.version import __version__

Arrays: TypeAlias = dict[str, NDArray[Any]]
"""What a task returns. Plain arrays can be stored and read back without running any code."""

JOB_FILE = "job.json"
_BATCHES = "batch-*.npz"


class Checkpoint:
    """Refuses a folder that belongs to another job. Nothing is written until `begin`."""

    def __init__(self, folder: Path, request: Mapping[str, Any], seed: int) -> None:
        self.folder = folder
        wanted = json.loads(to_json({**request, "leishsim version": __version__}))
        stored = _stored_job(folder)
        if stored is not None and (
            changed := [key for key in wanted if wanted[key] != stored.get(key)]
        ):
            raise InputError(
                _(
                    "It holds an unfinished job that differs in: {keys}. Repeat the earlier "
                    "command exactly, or start afresh in another folder.",
                    keys=", ".join(changed),
                ),
                file=str(folder),
            )
        self.seed: int = seed if stored is None else stored["seed"]
        self._job = wanted | {"seed": self.seed}

    def begin(self) -> None:
        if not (self.folder / JOB_FILE).exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self.folder / JOB_FILE) as draft:
                draft.write_text(to_json(self._job, indent=1), encoding="utf-8")

    def load(self, key: str) -> Arrays | None:
        """None if it is missing, or damaged as a power cut can leave it."""
        try:
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def store(self, key: str, arrays: Arrays) -> None:
        with replacing(self._path(key), durable=False) as draft, draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def _path(self, key: str) -> Path:
        return self.folder / f"batch-{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"


def exists(folder: Path) -> bool:
    return os.path.isfile(folder / JOB_FILE)  # noqa: PTH113 - Path's raises on a very long name


def has_work(folder: Path) -> bool:
    return any(folder.glob(_BATCHES))


def discard(folder: Path) -> None:
    """Remove a checkpoint's own files, and the folder if they were all that it held."""
    if not exists(folder):
        return
    remove_drafts(folder)
    for pattern in (_BATCHES, JOB_FILE):
        for path in folder.glob(pattern):
            patiently(path.unlink)
    if not any(folder.iterdir()):
        folder.rmdir()


def _stored_job(folder: Path) -> dict[str, Any] | None:
    path = folder / JOB_FILE
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
    except ValueError:
        stored = None
    if not isinstance(stored, dict) or not isinstance(stored.get("seed"), int):
        raise InputError(
            _("It does not describe a leishsim job. Choose another folder."), file=str(path)
        )
    return stored
