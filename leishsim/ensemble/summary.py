"""What is kept of a batch of replicates, and how batches add up to an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import OUTCOME, PLACE_OUTCOME, Batch
from leishsim.ensemble.checkpoint import Arrays
from leishsim.model.frozen import Floats

QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
_VALUES_IN_CACHE = 16_000
_ARRAYS = ("sums", "squares", "final", "outcomes", "trajectories")
_BY_PLACE = "by place: "


@dataclass(frozen=True)
class EnsembleSummary:
    """Consecutive replicates. `trajectories` may hold only the first few of them, or none.

    `sums` and `squares` are by time and column; the squares are of distances from the mean.
    `logs` holds each replicate's event log, packed as Parquet.

    With places, these are of their totals. In `by_place` each array has an axis of places before
    that of columns, `outcomes` has a `PLACE_OUTCOME` by replicate and place, and `with_infection`
    counts the runs that have any, by time and place.
    """

    first: int
    sums: Floats
    squares: Floats
    final: NDArray[Any]
    outcomes: NDArray[np.void]
    trajectories: Floats
    logs: tuple[bytes, ...] = ()
    by_place: "EnsembleSummary | None" = None
    with_infection: Floats | None = None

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
            squares += np.einsum("r...,r...->...", distances, distances)
        return cls(
            first=first,
            sums=sums,
            squares=squares,
            final=batch.records[:, -1].copy(),
            outcomes=batch.outcomes,
            trajectories=kept,
            logs=tuple(log.to_parquet() for log in batch.logs),
        )

    def with_places(self, batch: Batch, keep: int, infected: Sequence[int]) -> "EnsembleSummary":
        """With `by_place`, if the batch has places. `infected` are positions among its columns."""
        if batch.by_place is None or batch.place_outcomes is None:
            return self
        each = self.of(Batch(batch.by_place, batch.place_outcomes), self.first, keep)
        runs = np.sign(batch.by_place[:, :-1, :, list(infected)].sum(axis=3)).sum(axis=0)
        return replace(self, by_place=replace(each, with_infection=runs))

    def to_arrays(self) -> Arrays:
        arrays = {name: np.asarray(getattr(self, name)) for name in ("first", *_ARRAYS)}
        arrays |= {f"log {at}": np.frombuffer(log, np.uint8) for at, log in enumerate(self.logs)}
        if self.with_infection is not None:
            arrays["with_infection"] = self.with_infection
        if self.by_place is not None:
            arrays |= {_BY_PLACE + name: x for name, x in self.by_place.to_arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "EnsembleSummary":
        logs = tuple(array.tobytes() for name, array in arrays.items() if name.startswith("log "))
        each = {n.removeprefix(_BY_PLACE): x for n, x in arrays.items() if n.startswith(_BY_PLACE)}
        return cls(
            int(arrays["first"]),
            logs=logs,
            by_place=cls.from_arrays(each) if each else None,
            with_infection=arrays.get("with_infection"),
            **{name: arrays[name] for name in _ARRAYS},
        )

    def __len__(self) -> int:
        return len(self.outcomes)


class Accumulator:
    """Adds summaries in replicate order, in memory that is set aside at the start.

    With `places`, `kept_by_place` is how many trajectories are kept place by place.
    """

    def __init__(
        self,
        replicates: int,
        kept: int,
        rows: int,
        columns: int,
        *,
        whole: bool,
        places: int = 0,
        kept_by_place: int = 0,
    ) -> None:
        def room(kept: int, outcome: np.dtype[np.void], *places: int) -> EnsembleSummary:
            record = (*places, columns)
            return EnsembleSummary(
                first=0,
                sums=np.zeros((rows, *record)),
                squares=np.zeros((rows, *record)),
                final=np.zeros((replicates, *record), np.float32 if whole else float),
                outcomes=np.empty((replicates, *places), outcome),
                trajectories=np.empty((kept, rows, *record)),
                with_infection=np.zeros((rows, *places)) if places else None,
            )

        self.count = 0
        by_place = room(kept_by_place, PLACE_OUTCOME, places) if places else None
        self._all = replace(room(kept, OUTCOME), by_place=by_place)
        self._logs: list[bytes] = []

    def room_for(self, replicates: range) -> Floats:
        """Where their trajectories go. `add` need not copy those that are there already."""
        return self._all.trajectories[replicates.start : replicates.stop]

    def add(self, part: EnsembleSummary) -> None:
        self._logs[self.count :] = part.logs
        # In one statement, so that Ctrl-C cannot leave the two out of step.
        self._all, self.count = _pooled(self._all, self.count, part), self.count + len(part)

    def total(self) -> EnsembleSummary:
        return replace(_first(self._all, self.count), logs=tuple(self._logs[: self.count]))


def _pooled(whole: EnsembleSummary, start: int, part: EnsembleSummary) -> EnsembleSummary:
    """`whole` has room for all. What it holds of its first `start` replicates is not changed."""
    added, final = len(part), whole.final
    if part.final.max(initial=0) >= 2**24:  # below this, half the memory holds counts exactly
        final = final.astype(float, copy=False)
    final[start : start + added] = part.final
    whole.outcomes[start : start + added] = part.outcomes
    if part.trajectories.base is not whole.trajectories:
        whole.trajectories[start : start + len(part.trajectories)] = part.trajectories
    squares = whole.squares + part.squares
    if start and added:  # Chan, Golub and LeVeque's rule for pooling variances
        gap = part.sums / added - whole.sums / start
        squares += gap**2 * (start * added / (start + added))
    by_place, runs = whole.by_place, whole.with_infection
    if by_place is not None and part.by_place is not None:
        by_place = _pooled(by_place, start, part.by_place)
    if runs is not None and part.with_infection is not None:
        runs = runs + part.with_infection
    sums = whole.sums + part.sums
    return replace(
        whole, sums=sums, squares=squares, final=final, by_place=by_place, with_infection=runs
    )


def _first(whole: EnsembleSummary, count: int) -> EnsembleSummary:
    return replace(
        whole,
        final=whole.final[:count],
        outcomes=whole.outcomes[:count],
        trajectories=whole.trajectories[:count],
        by_place=None if whole.by_place is None else _first(whole.by_place, count),
    )
