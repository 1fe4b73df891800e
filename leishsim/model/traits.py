"""Ways in which individuals differ, which only agents can have."""

import math
from dataclasses import dataclass, field

from leishsim.model.frozen import FrozenDict

FIXED = math.inf  # the shape of a duration that never varies


@dataclass(frozen=True)
class Households:
    """`count` is before scaling. `local` is the share of contacts made within the household."""

    count: float
    local: float


@dataclass(frozen=True)
class Traits:
    """False when there are none.

    Attributes:
        attractiveness: By host population, the coefficient of variation of being bitten.
        durations: By the name of a transition, the shape of the gamma law of the wait for it.
    """

    attractiveness: FrozenDict[float] = field(default_factory=FrozenDict)
    durations: FrozenDict[float] = field(default_factory=FrozenDict)
    households: Households | None = None

    @property
    def names(self) -> list[str]:
        """Those that have an effect, as a file has them."""
        return [
            *(f"attractiveness.{name}" for name, spread in self.attractiveness.items() if spread),
            *(f"durations.{name}" for name, shape in self.durations.items() if shape != 1),
            *(["households"] if self.households and self.households.local else []),
        ]

    def __bool__(self) -> bool:
        return bool(self.names)
