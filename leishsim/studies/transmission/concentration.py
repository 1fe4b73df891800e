"""How much of a population's transmission is due to its most infectious fifth."""

import math

import numpy as np
import pandas as pd

from leishsim.model.frozen import Floats
from leishsim.statistics import Estimate
from leishsim.studies.transmission.jackknife import Mask, jackknife

_TOP = 0.2


def top_shares(cases: pd.DataFrame, lived: Floats) -> dict[str, Estimate | None]:
    """For the top fifth of those ever infected, and of all who `lived` in each run.

    An individual's episodes of infection count together.
    """
    totals = cases.groupby(["replicate", "agent"])["offspring"].sum().sort_values(ascending=False)
    offspring, run = totals.to_numpy(float), totals.index.get_level_values("replicate").to_numpy()

    def shares(kept_runs: Mask) -> list[float]:
        running = np.concatenate([[0], np.cumsum(offspring[kept_runs[run]])])
        tops = _TOP * np.array([len(running) - 1, lived[kept_runs].sum()])
        return list(np.interp(tops, np.arange(len(running)), running) / (running[-1] or math.nan))

    return {
        name: None if math.isnan(x.value) else Estimate(x.value, x.low, min(x.high, 1.0))
        for name, x in zip(
            ("of_infected", "of_all"), jackknife(shares, np.arange(len(lived))), strict=True
        )
    }
