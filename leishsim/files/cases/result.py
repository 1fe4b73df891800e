"""What was read from a table of cases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from leishsim.files.cases.periods import Period
from leishsim.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Cases:
    """Counts of one measure. None is an unknown count, or a sum with an unknown part.

    `total` adds up the known counts, so it is a lower bound unless `complete`. It includes
    `undated`, the cases that the table puts in no period. `partial` lists the periods that the
    file covers only in part.
    """

    file: str
    total: int
    complete: bool
    undated: int
    by_place: dict[str, int | None] = field(repr=False)
    understood: list[str] = field(repr=False)
    notes: list[str]
    counts: dict[tuple[str, Period], int | None] = field(repr=False)
    partial: list[str] = field(default_factory=list)

    @property
    def by_period(self) -> dict[str, int | None]:
        return {str(period): count for period, count in self._by_period().items()}

    def series(self) -> pd.DataFrame:
        """`period`, its `start` and `end` in decimal years, and `cases`, summed over the places.

        The count of a `partial` period is NaN, since that of the whole period is unknown. Years
        at the start that are wholly partial are dropped, so that they do not start a fit's clock.
        """
        if not self.counts:
            raise InputError(
                "the table has no periods. If it is of one year, give that with `--year`. If a "
                "column holds them, name it with `--period-column`.",
                file=self.file,
            )
        counts = self._by_period()
        first = min(
            (period.year for period in counts if str(period) not in self.partial), default=0
        )
        rows = (
            ("", period, None if str(period) in self.partial else count)
            for period, count in counts.items()
            if period.year >= first
        )
        return _frame(rows).drop(columns="place")

    def to_frame(self) -> pd.DataFrame:
        """A row for each place and period. `place` is empty in a table with no places."""
        if not self.counts:
            whole = self.by_place or {"": self.total if self.complete else None}
            return _frame((place, None, count) for place, count in whole.items())
        return _frame((place, period, count) for (place, period), count in self.counts.items())

    def to_dict(self) -> dict[str, Any]:
        names = (
            "file",
            "total",
            "complete",
            "undated",
            "partial",
            "by_period",
            "by_place",
            "understood",
            "notes",
        )
        return {name: getattr(self, name) for name in names}

    def _by_period(self) -> dict[Period, int | None]:
        groups = defaultdict(list)
        for (_, period), count in self.counts.items():
            groups[period].append(count)
        return {period: whole_sum(groups[period]) for period in sorted(groups)}


def whole_sum(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def _frame(rows: Iterable[tuple[str, Period | None, int | None]]) -> pd.DataFrame:
    import pandas as pd

    records = [
        (place, *((str(when), when.start, when.end) if when else (None, None, None)), count)
        for place, when, count in rows
    ]
    frame = pd.DataFrame(records, columns=["place", "period", "start", "end", "cases"])
    return frame.astype(dict.fromkeys(("start", "end", "cases"), float))
