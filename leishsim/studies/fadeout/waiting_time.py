"""The distribution of a time that some runs have not reached by the horizon."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE, Estimate, mean_with_interval, proportion

_CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class WaitingTime:
    """`times` has a value for each run: infinity for one that was still waiting at `horizon`.

    Such a run is censored. It is never dropped, and never counted as having arrived.
    """

    times: Floats
    horizon: float

    @property
    def censored(self) -> int:
        return int(np.isinf(self.times).sum())

    @property
    def fraction(self) -> Estimate:
        """The share of runs in which it happened by the horizon."""
        return proportion(len(self.times) - self.censored, len(self.times))

    @property
    def mean(self) -> Estimate | None:
        """None if any run is censored, since the rest would understate it."""
        return None if self.censored else self.restricted_mean

    @property
    def restricted_mean(self) -> Estimate:
        """The mean of the time or the horizon, whichever is less: a lower bound on the mean."""
        waits = np.minimum(self.times, self.horizon)
        if self.censored < len(self.times):
            found = mean_with_interval(waits)
            return Estimate(found.value, max(found.low, 0), found.high)
        return Estimate(self.horizon, self.horizon * (1 - self.fraction.high), self.horizon)

    @property
    def median(self) -> Estimate | None:
        """None if half the runs are censored. An end of its interval may be infinite."""
        ordered, count = np.concatenate([[0], np.sort(self.times), [math.inf]]), len(self.times)
        middle = float(np.median(self.times))
        at_most = special.bdtr(np.arange(count), count, 0.5)
        rank = int(np.searchsorted(at_most, (1 - CONFIDENCE) / 2, side="right"))
        return (
            None
            if math.isinf(middle)
            else Estimate(middle, float(ordered[rank]), float(ordered[count + 1 - rank]))
        )

    def curve(self) -> pd.DataFrame:
        """The share still waiting at each time, with a 95 % interval at each."""
        arrived = np.sort(self.times[np.isfinite(self.times)])
        shown = arrived[
            np.linspace(0, len(arrived) - 1, min(len(arrived), _CURVE_POINTS)).astype(int)
        ]
        times = np.unique(np.concatenate([[0.0, self.horizon], shown]))
        waiting = len(self.times) - np.searchsorted(arrived, times, side="right")
        shares = [proportion(int(count), len(self.times)) for count in waiting]
        rows = [
            (time, share.value, share.low, share.high)
            for time, share in zip(times, shares, strict=True)
        ]
        return pd.DataFrame(rows, columns=["time", "survival", "low", "high"])

    def to_dict(self) -> dict[str, Any]:
        estimates = {
            name: getattr(self, name) for name in ("fraction", "median", "mean", "restricted_mean")
        }
        return {"censored": self.censored} | {
            name: x and asdict(x) for name, x in estimates.items()
        }
