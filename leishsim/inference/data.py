"""Counts lined up with the model's clock, places and observations, as a filter reads them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.model.scenario import Scenario

COLUMNS = ("series", "place", "period", "start", "time", "count", "examined")


@dataclass(frozen=True, eq=False)
class Data:
    """`table` has the `COLUMNS`, and a row for each observation's name, place and period.

    `start` and `time` are the period's ends on the model's clock, and `period` is its label. The
    periods of one series in one place do not overlap. `count` is NaN where it is unknown, held out
    or still to come. `place` is a position in the scenario's places; 0 if it has none.
    With `is_pooled`, the counts are of all places together, and `place` is 0 too.
    """

    table: pd.DataFrame
    is_pooled: bool = False

    @cached_property
    def times(self) -> tuple[float, ...]:
        """0, and each time at which a period starts or ends."""
        ends = self.table[["start", "time"]].to_numpy(float)
        return tuple(np.unique(np.append(ends, 0.0)).tolist())

    def steps(self, column: str) -> NDArray[np.intp]:
        """The position in `times` of each row's "start" or "time"."""
        return np.searchsorted(self.times, self.table[column].to_numpy(float))

    def timed(self, scenario: Scenario) -> Scenario:
        """`scenario`, with its outputs at `times`."""
        until = self.times[-1] or scenario.until
        return replace(scenario, until=until, every=None, output_times=self.times)
