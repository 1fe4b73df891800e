"""A parameter that changes at random over time, and is part of each particle's state."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtri, xlogy

from leishsim.messages import _
from leishsim.model.frozen import Floats


@dataclass(frozen=True)
class Drift:
    """The logarithm of the plain parameter `name` is a random walk, in each place by itself.

    It starts from the parameter's value, and moves at the start of each period of the data.
    The parameter `sd` holds the standard deviation of its change in one year.

    Two more parameters act if the scenario has them. `spread` is the standard deviation of the
    logarithm at the start, and is drawn as a part of the first move. `pull` is the yearly rate at
    which it returns to the parameter's value, which makes it an Ornstein-Uhlenbeck process.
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

    def options_in(self, parameters: Container[str]) -> list[str]:
        return [name for name in (self.pull, self.spread) if name in parameters]

    def step(
        self, inputs: Mapping[str, Floats], years: float, *, is_first: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The slope, intercept and variance of the new logarithm's regression on the old one.

        `inputs` hold the parameter's own value, and not the one that it has drifted to.
        """
        pull = inputs.get(self.pull, np.zeros(())) * years
        kept, variance = np.exp(-pull), inputs[self.sd] ** 2 * years * exprel(-2 * pull)
        if is_first and self.spread in inputs:
            variance = variance + (kept * inputs[self.spread]) ** 2
        slope = kept * (not is_first)
        return slope, xlogy(1 - slope, inputs[self.name]), variance

    def moved(
        self,
        values: Floats,
        inputs: Mapping[str, Floats],
        years: float,
        generator: np.random.Generator,
        *,
        is_first: bool,
    ) -> Floats:
        """`values` are by variant, particle and place."""
        slope, intercept, variance = self.step(inputs, years, is_first=is_first)
        noise = np.sqrt(variance) * _even_normals(values.shape, generator)
        return np.asarray(values**slope * np.exp(intercept + noise))


def _even_normals(shape: tuple[int, ...], generator: np.random.Generator) -> Floats:
    """Each is standard normal, and along axis 1 they lie at evenly spaced quantiles.

    So the likelihood stays unbiased, and a large count seldom falls in a gap between particles.
    """
    variants, particles, places = shape
    shares = generator.permutation(particles)[:, None] / particles
    shares = (shares + generator.random((variants, 1, places))) % 1
    return np.asarray(ndtri(shares.clip(min=1e-17)))
