"""What is kept of a batch of replicates, and how batches add up to an ensemble."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import OUTCOME, Batch
from leishsim.ensemble.checkpoint import Arrays
from leishsim.model.frozen import Floats

_VALUES_IN_CACHE = 16_000
_ARRAYS = ("sums", "squares", "final", "outcomes", "trajectories")


@dataclass(frozen=True)
class EnsembleSummary:
    """Consecutive replicates. `trajectories` may hold only the first few of them, or none.

    `sums` and `squares` are by time and column; the squares are of distances from the mean.
    `logs` holds each replicate's event log, packed as Parquet.
    """

    first: int
    sums: Floats
    squares: Floats
    final: NDArray[Any]
    outcomes: NDArray[np.void]
    trajectories: Floats
    logs: tuple[bytes, ...] = ()

    @classmethod
    def of(
        cls, batch: Batch, first: int, keep: int, room: Floats | None = None
    ) -> "EnsembleSummary":
        """The first `keep` trajectories are kept: in `room`, if that is given."""
        paths = batch.records[:, :-1]
        kept = paths[: max(keep, 0)]
        if room is not None:
            room[: len(kept)] = kept
            kept = room[: len(kept)]
        elif len(kept) < len(paths):
            kept = kept.copy()  # or it would hold the others in memory
        sums = paths.sum(axis=0)
        mean, squares = sums / max(len(paths), 1), np.zeros(sums.shape)
        at_once = max(_VALUES_IN_CACHE // sums.size, 1)
        for start in range(0, len(paths), at_once):
            distances = paths[start : start + at_once] - mean
            squares += np.einsum("rtc,rtc->tc", distances, distances)
        return cls(
            first=first,
            sums=sums,
            squares=squares,
            final=batch.records[:, -1].copy(),
            outcomes=batch.outcomes,
            trajectories=kept,
            logs=tuple(log.to_parquet() for log in batch.logs),
        )

    def to_arrays(self) -> Arrays:
        logs = {f"log {place}": np.frombuffer(log, np.uint8) for place, log in enumerate(self.logs)}
        return {name: np.asarray(getattr(self, name)) for name in ("first", *_ARRAYS)} | logs

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "EnsembleSummary":
        logs = tuple(array.tobytes() for name, array in arrays.items() if name.startswith("log "))
        return cls(int(arrays["first"]), logs=logs, **{name: arrays[name] for name in _ARRAYS})

    def __len__(self) -> int:
        return len(self.outcomes)


class Accumulator:
    """Adds summaries in replicate order, in memory that is set aside at the start."""

    def __init__(self, replicates: int, kept: int, rows: int, columns: int, *, whole: bool) -> None:
        self.count = 0
        self._sums = np.zeros((rows, columns))
        self._squares = np.zeros((rows, columns))
        self._final: NDArray[Any] = np.zeros((replicates, columns), np.float32 if whole else float)
        self._outcomes = np.empty(replicates, OUTCOME)
        self._trajectories = np.empty((kept, rows, columns))
        self._logs: list[bytes] = []

    def room_for(self, replicates: range) -> Floats:
        """Where their trajectories go. `add` need not copy those that are there already."""
        return self._trajectories[replicates.start : replicates.stop]

    def add(self, part: EnsembleSummary) -> None:
        start, added = self.count, len(part)
        if part.final.max(initial=0) >= 2**24:  # below this, half the memory holds counts exactly
            self._final = self._final.astype(float, copy=False)
        self._final[start : start + added] = part.final
        self._outcomes[start : start + added] = part.outcomes
        if part.trajectories.base is not self._trajectories:
            self._trajectories[start : start + len(part.trajectories)] = part.trajectories
        self._logs += part.logs
        squares = self._squares + part.squares
        if start and added:  # Chan, Golub and LeVeque's rule for pooling variances
            squares += (part.sums / added - self._sums / start) ** 2 * (
                start * added / (start + added)
            )
        # In one statement, so that Ctrl-C cannot leave the three out of step.
        self._sums, self._squares, self.count = self._sums + part.sums, squares, start + added

    def total(self) -> EnsembleSummary:
        count = self.count
        return EnsembleSummary(
            first=0,
            sums=self._sums,
            squares=self._squares,
            final=self._final[:count],
            outcomes=self._outcomes[:count],
            trajectories=self._trajectories[:count],
            logs=tuple(self._logs[:count]),
        )
