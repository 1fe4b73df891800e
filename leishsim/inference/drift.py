"""A parameter that changes at random over time, and is part of each particle's state."""

from dataclasses import dataclass

import numpy as np

from leishsim.messages import _
from leishsim.model.frozen import Floats


@dataclass(frozen=True)
class Drift:
    """The logarithm of the plain parameter `name` is a random walk, in each place by itself.

    It starts from the parameter's value, and moves at the start of each period of the data.
    The parameter `sd` holds the standard deviation of its change in one year.
    """

    name: str

    @property
    def sd(self) -> str:
        return f"{self.name}_drift"

    @property
    def parameters(self) -> dict[str, str]:
        """The names of its own parameters, with their meanings."""
        about = _("standard deviation of the change in log({name}) in a year", name=self.name)
        return {self.sd: str(about)}

    def moved(
        self, values: Floats, sd: Floats, years: float, generator: np.random.Generator
    ) -> Floats:
        steps = sd * np.sqrt(years) * generator.standard_normal(values.shape)
        return np.asarray(values * np.exp(steps))
