"""The probability of a reported count given the true state, and random reports from that state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from leishsim.messages import _
from leishsim.model.array_code import ARRAYS
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.observations import Observation
from leishsim.model.scenario import Scenario


@dataclass(frozen=True)
class Measurement:
    """One observation of many states at once. The arrays broadcast against each other.

    A binomial count has `trials`, each reported with probability `share`. Any other has the
    product of the two as its mean.
    """

    distribution: str
    trials: Any
    share: Any
    size: Any

    @classmethod
    def of(
        cls,
        observation: Observation,
        scenario: Scenario,
        values: Mapping[str, Any],
        events: Floats,
        examined: Floats,
        *,
        is_whole: bool = True,
    ) -> "Measurement":
        """`values` has the counts and the inputs, and `events` the period's true count.

        The ODE's counts are not whole.
        """
        with np.errstate(all="ignore"):
            own = {
                key: ARRAYS.evaluate(scenario.expanded(formula.tree), values)
                for key, formula in observation.formulas_by_key.items()
            }
            trials, share = own.get("value", events), own.get("reporting", 1.0)
            if observation.examined is not None:
                prevalence = ARRAYS.operators["/"](trials, own["among"])
                _require(observation, "value / among", prevalence, 1)
                share = prevalence * own.get("sensitivity", 1.0)
                trials, share = examined, share + (1 - prevalence) * (1 - own.get("specificity", 1))
        is_binomial = observation.distribution == "binomial"
        for key, value in own.items():
            is_share = key in ("sensitivity", "specificity") or (key == "reporting" and is_binomial)
            _require(observation, key, value, 1 if is_share else np.inf)
        if is_whole and observation.value and (is_binomial or observation.distribution == "exact"):
            if np.any(np.abs(trials - np.round(trials)) > 1e-6):
                cause = _("with this distribution, `value` must come to a whole number.")
                raise InputError(cause, observation.key)
            trials = np.round(trials)
        if is_binomial:
            share = np.clip(share, 0, 1)
        return cls(observation.distribution, trials, share, own.get("size"))

    @property
    def mean(self) -> Floats:
        return np.asarray(self.trials * self.share)

    def log_probability(self, count: Floats) -> Floats:
        trials, size = self.trials, self.size
        with np.errstate(all="ignore"):
            if self.distribution == "exact":
                return np.where(trials == count, 0.0, -np.inf)
            if self.distribution == "binomial":
                missed = trials - count
                ways = gammaln(trials + 1) - gammaln(missed + 1) - gammaln(count + 1)
                found = ways + xlogy(count, self.share) + xlog1py(missed, -self.share)
                return np.where(missed >= 0, found, -np.inf)
            mean = self.mean
            powers = np.where(count > 0, count * np.log(mean), 0.0) - gammaln(count + 1)
            if self.distribution == "poisson":
                return np.asarray(powers - mean)
            # Two log-gammas of a huge `size` would cancel to noise.
            ways = np.where(count > 0, gammaln(count) - betaln(count, size), 0.0)
            ways = ways - count * np.log(size)
            return np.asarray(powers + ways - (count + size) * np.log1p(mean / size))

    def of_some(self, shape: tuple[int, ...], chosen: Any) -> "Measurement":
        """Those `chosen` along axis 1, once the arrays have that `shape`."""
        parts = (self.trials, self.share, 1.0 if self.size is None else self.size)
        return Measurement(
            self.distribution, *(np.broadcast_to(x, shape)[:, chosen] for x in parts)
        )

    def draw(self, generator: np.random.Generator) -> Floats:
        """A random report of each. NaN for a survey that does not say how many were examined."""
        mean = self.mean
        if self.distribution == "exact":
            return mean
        if self.distribution == "binomial":
            drawn = generator.binomial(np.nan_to_num(self.trials).astype(np.int64), self.share)
            return np.where(np.isnan(mean), np.nan, drawn)
        if self.distribution == "negative-binomial":
            mean = generator.gamma(self.size, mean / self.size)
        return np.asarray(generator.poisson(mean), float)


def _require(observation: Observation, key: str, values: Any, most: float) -> None:
    low, high = np.min(values), np.max(values)
    if not (low >= 0 and high <= most * (1 + 1e-12) and high < np.inf) or (key, low) == ("size", 0):
        cause = _(
            "`{key}` comes to {value:g}, which is outside its possible range.",
            key=key,
            value=high if low > 0 else low,
        )
        raise InputError(cause, observation.key)
