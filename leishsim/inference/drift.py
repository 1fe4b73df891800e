"""A parameter that changes at random over time, and is part of each particle's state."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from leishsim.messages import _
from leishsim.model.frozen import Floats


@dataclass(frozen=True)
class Drift:
    """The logarithm of the plain parameter `name` is a random walk, in each place by itself.

    It starts from the parameter's value, and moves at the start of each period of the data.
    The parameter `sd` holds the standard deviation of its change in one year.

    Two more parameters act if the scenario has them. `spread` is the standard deviation of the
    logarithm at the start. `pull` is the yearly rate at which it returns to the parameter's value,
    which makes it an Ornstein-Uhlenbeck process.
    """

    name: str

    @property
    def sd(self) -> str:
        return f"{self.name}_drift"

    @property
    def spread(self) -> str:
        return f"{self.name}_spread"

    @property
    def pull(self) -> str:
        return f"{self.name}_pull"

    @property
    def parameters(self) -> dict[str, str]:
        """The names of the parameters that it needs, with their meanings."""
        about = _("standard deviation of the change in log({name}) in a year", name=self.name)
        return {self.sd: str(about)}

    def started(
        self, inputs: Mapping[str, Floats], shape: tuple[int, ...], generator: np.random.Generator
    ) -> Floats:
        """The values at time 0. `inputs` are the parameters, and broadcast to `shape`."""
        if self.spread not in inputs:
            return np.broadcast_to(inputs[self.name], shape)
        offsets = inputs[self.spread] * generator.standard_normal(shape)
        return np.asarray(inputs[self.name] * np.exp(offsets))

    def moved(
        self,
        values: Floats,
        inputs: Mapping[str, Floats],
        years: float,
        generator: np.random.Generator,
    ) -> Floats:
        """`inputs` hold the parameter's own value, and not the one that it has drifted to."""
        pull = inputs.get(self.pull, 0.0) * years
        steps = generator.standard_normal(values.shape)
        steps *= inputs[self.sd] * np.sqrt(years * exprel(-2 * pull))
        if self.pull in inputs:
            kept = np.exp(-pull)
            values = values**kept * inputs[self.name] ** (1 - kept)
        return np.asarray(values * np.exp(steps))
