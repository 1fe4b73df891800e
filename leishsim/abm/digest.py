"""What is kept of a batch of replicates, and how batches add up to an ensemble."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.abm.job import OUTCOME, Batch
from leishsim.model.frozen import Floats


@dataclass(frozen=True)
class Digest:
    """Consecutive replicates. `trajectories` may hold only the first few of them, or none.

    `sums` and `squares` are by time and column; the squares are of distances from the mean.
    """

    sums: Floats
    squares: Floats
    final: Floats
    outcomes: NDArray[np.void]
    trajectories: Floats
    logs: tuple[Any, ...] = ()

    @classmethod
    def of(cls, batch: Batch, keep: int) -> "Digest":
        paths = batch.records[:, :-1]
        sums = paths.sum(axis=0)
        distances = paths - sums / max(len(paths), 1)
        return cls(
            sums=sums,
            squares=np.einsum("rtc,rtc->tc", distances, distances),
            final=batch.records[:, -1].copy(),
            outcomes=batch.outcomes,
            trajectories=paths[: max(keep, 0)].copy(),
            logs=batch.logs,
        )

    def __len__(self) -> int:
        return len(self.outcomes)


class Accumulator:
    """Adds digests in replicate order, in memory that is set aside at the start."""

    def __init__(self, replicates: int, kept: int, rows: int, columns: int) -> None:
        self.count = 0
        self._sums = np.zeros((rows, columns))
        self._squares = np.zeros((rows, columns))
        self._final = np.empty((replicates, columns))
        self._outcomes = np.empty(replicates, OUTCOME)
        self._trajectories = np.empty((kept, rows, columns))
        self._logs: list[Any] = []

    def add(self, part: Digest) -> None:
        start, added = self.count, len(part)
        self._final[start : start + added] = part.final
        self._outcomes[start : start + added] = part.outcomes
        self._trajectories[start : start + len(part.trajectories)] = part.trajectories
        self._logs += part.logs
        squares = self._squares + part.squares
        if start and added:  # Chan, Golub and LeVeque's rule for pooling variances
            squares += (part.sums / added - self._sums / start) ** 2 * (
                start * added / (start + added)
            )
        # In one statement, so that Ctrl-C cannot leave the three out of step.
        self._sums, self._squares, self.count = self._sums + part.sums, squares, start + added

    def total(self) -> Digest:
        count = self.count
        return Digest(
            sums=self._sums,
            squares=self._squares,
            final=self._final[:count],
            outcomes=self._outcomes[:count],
            trajectories=self._trajectories[:count],
            logs=tuple(self._logs[:count]),
        )
