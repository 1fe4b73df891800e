"""What a fit hands to a forecast: joint draws of the parameters and of the last state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.inference.data import Data
from leishsim.inference.drift import Drift
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally probable draws. Row i of each part belongs to draw i.

    Attributes:
        scenario: With the observations, the drifts' own parameters, and typical values.
        data: The counts that were fitted. The states are at the last of its `times`.
        values: A column for each name that `with_values` must set.
        counts: By draw, place and compartment, with the scale.
        armed: By draw, place and campaign, whether it still waits for its `when`.
        drifts: The parameters that change at random.
        drifted: For each of those, its last value by draw and place.
    """

    scenario: Scenario
    data: Data
    values: pd.DataFrame
    counts: Floats
    armed: NDArray[np.bool_]
    drifts: tuple[Drift, ...]
    drifted: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.counts)
