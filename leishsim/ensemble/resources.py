"""How work is spread, saved and shown. None of it changes a result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from leishsim.engine.job import chosen_seed
from leishsim.ensemble.checkpoint import Checkpoint
from leishsim.files.paths import user_path
from leishsim.model.errors import InputError, LimitError, whole_number

MAX_WORKERS = 1024
Folder = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Resources:
    workers: int | None = None
    scheduler: str | None = None
    checkpoint: Checkpoint | None = None
    progress: bool = True

    @property
    def cores(self) -> int:
        import loky

        return int(self.workers or loky.cpu_count())


def prepare(
    request: Mapping[str, Any],
    *,
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
    checkpoint: Folder | None,
    progress: bool,
) -> tuple[int, Resources]:
    """The seed and the resources for a job, which `request` describes in plain data.

    With no seed given, a resumed job takes the one that it began with.
    """
    if workers is not None and whole_number(workers, "workers", least=1) > MAX_WORKERS:
        raise LimitError(f"the limit is {MAX_WORKERS}. Leave it out to use every core.", "workers")
    if workers is not None and scheduler is not None:
        raise InputError("a scheduler has its own workers. Give one or the other.", "workers")
    chosen, saved = chosen_seed(seed), None
    if checkpoint is not None:
        asked = {**request} if seed is None else {**request, "seed": chosen}
        saved = Checkpoint(user_path(checkpoint), asked, chosen)
        chosen = saved.seed
    return chosen, Resources(
        workers=workers, scheduler=scheduler, checkpoint=saved, progress=progress
    )
