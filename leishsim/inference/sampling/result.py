"""The result of `fit` with `method="filter"`."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from leishsim.ensemble.method import Method
from leishsim.inference.posterior import Posterior
from leishsim.inference.result import Fit
from leishsim.inference.sampling.marginals import Marginal
from leishsim.messages import listed, sentences
from leishsim.messages.fit import Summary
from leishsim.messages.sampling import Sampled


@dataclass(frozen=True)
class Sampling:
    """How the chains ran. `noise` is the standard deviation of the filter's log-likelihood.

    An `approximate` fit reweighted the paths of a few filters. Its one "chain" is of independent
    draws, and has no `acceptance`.
    """

    chains: int
    iterations: int
    particles: int
    noise: float
    acceptance: float
    refused: int
    converged: bool
    approximate: bool = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FilterFit(Fit):
    """What `fit` found with `method="filter"`. It is a `Fit`, with these differences.

    Attributes:
        scenario: With one typical draw's values. A parameter that drifts follows that draw's path,
            as a table of inputs, if `holds_drift`.
        estimates: Each with its posterior median and 95 % interval, its prior's interval, and its
            `source`: "estimated", "range" or "assumed".
        predictions: For each count: the `cases`, whether they were `fitted`, and their `expected`
            value given all the data, from `expected_low` to `expected_high`. `low`, `median` and
            `high` are of what the model would report given only the earlier counts.
        profiles: Empty.
        cutoff: NaN.
        likelihood: The observations' distributions.
        log_likelihood: The mean of the filter's estimates over the draws.
        dispersion: The median of the parameter of that name, or else 0.
        first_year: The year that starts at time 0. None if the data have no calendar.
        seed: The seed that repeats the result.
        notes: All that a reader should know of the fit.
        warnings: Reasons not to use the fit as it is, each with what to do.
        worst_miss: The fitted count that is furthest from its expected value.
        understood: By series, how its table was read.
        posterior: Joint draws of the parameters and of the last state, for `forecast`.
        draw_posterior: None, since `posterior` is ready.
        drift: For each drifting parameter, place and period: its `low`, `median` and `high`.
        holds_drift: False if a parameter drifts, and `scenario` has only its first value.
        convergence: For each free value, its `r_hat` and `effective_draws`.
        traces: The free values and the log-likelihood, by `chain` and `iteration`.
        sampling: The numbers of chains, iterations and particles, and how well they did.
        engine: The engine's name.
        method: Its time steps, if it took any.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series([2020, 2021, 2022])
        >>> cases = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 4})
        >>> how = {"method": "filter", "estimate": "hazard", "iterations": 10, "seed": 1}
        >>> found = ls.fit(ls.load("incidence"), {"cases": cases}, **how)
        >>> found.estimates["hazard"].identified
        True
    """

    estimates: dict[str, Marginal]  # type: ignore[assignment]  # it is never added to
    profiles: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["name", "value", "rise"])
    )
    cutoff: float = math.nan
    posterior: Posterior
    drift: pd.DataFrame
    holds_drift: bool
    convergence: pd.DataFrame
    traces: pd.DataFrame
    sampling: Sampling
    engine: str
    method: Method

    @property
    def unidentified(self) -> list[str]:
        """The estimates of which the data say little more than the prior did."""
        return [n for n, x in self.estimates.items() if x.source == "estimated" and not x.informed]

    @property
    def from_ranges(self) -> list[str]:
        """The values that were not asked for, and that vary within the scenario's ranges."""
        return [name for name, x in self.estimates.items() if x.source == "range"]

    @property
    def assumed(self) -> dict[str, float]:
        """Each plain parameter that was held fixed, and R0 if nothing that is free moves it."""
        return {n: x for n, x in super().assumed.items() if n not in self.posterior.drifted}

    @property
    def summary(self) -> str:
        """What was estimated, what drifted, and where R0 comes from."""
        free = [name for name in self.convergence.index if name not in self.from_ranges]
        counts = int(self.predictions["fitted"].sum())
        loose = [name for name in self.unidentified if name in free]
        return sentences(
            Sampled.estimated(names=listed(free), counts=counts)
            if free
            else Sampled.counts_alone(counts=counts),
            *(self._of_drift(name) for name in self.posterior.drifted),
            self._of_r0(),
            Sampled.unidentified(names=listed(loose)) if loose else "",
        )

    def _of_drift(self, name: str) -> str:
        if "place" in self.drift:
            return Sampled.drifts_by_place(name=name)
        rows = self.drift[self.drift["name"] == name]
        first, last = rows.iloc[0], rows.iloc[-1]
        values = {"first": first["median"], "last": last["median"]}
        return Sampled.drifts(name=name, start=first["period"], end=last["period"], **values)

    def _of_r0(self) -> str:
        if (r0 := self.estimates.get("r0_cycle")) is None:
            return ""
        values = {"r0": r0.value, "low": r0.low, "high": r0.high}
        if r0.assumed:
            return Summary.r0_assumed(r0=r0.value)
        if r0.source == "range":
            shifted = Sampled.r0_shifted(low=r0.prior_low, high=r0.prior_high)
            return sentences(Sampled.r0_from_ranges(**values), r0.informed and shifted)
        return sentences(
            (Sampled.r0 if r0.informed else Sampled.r0_from_priors)(**values),
            Sampled.r0_when(period=self.drift["period"].iloc[-1]) if len(self.drift) else "",
        )

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns:
            A row for each estimate, with its prior and its convergence.
        """
        return super().to_frame().join(self.convergence, on="name")

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim fit --method filter --json` prints.
        """
        return super().to_dict() | {
            "method": "filter",
            "engine": self.engine,
            **self.method.to_dict(),
            "from_ranges": self.from_ranges,
            "drift": self.drift.to_dict("records"),
            "sampling": asdict(self.sampling),
            "convergence": self.convergence.to_dict("index"),
        }
