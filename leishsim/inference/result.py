"""The result of `fit`."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from leishsim.inference.parameters import size_of
from leishsim.inference.posterior import Posterior
from leishsim.messages import N_, _, listed, sentences
from leishsim.messages.fit import Diagnostic, Summary
from leishsim.model.errors import require_known
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result


@dataclass(frozen=True)
class Fitted:
    """A best value and its 95 % interval. An end is None where the data set no limit.

    An `assumed` value has no interval: it follows from numbers that were not estimated.
    """

    value: float
    low: float | None
    high: float | None
    about: str = ""
    assumed: bool = False

    @property
    def identified(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def interval(self) -> str:
        if self.assumed:
            return _("assumed, not estimated")
        if self.low is None and self.high is None:
            return _("not identified")
        if self.low is None:
            return _("not identified: at most {high:.4g}", high=self.high)
        if self.high is None:
            return _("not identified: at least {low:.4g}", low=self.low)
        return _("{low:.4g} to {high:.4g}", low=self.low, high=self.high)


@dataclass(frozen=True)
class Miss:
    """One reported count, and the count that the fit expects there."""

    series: str
    period: str
    expected: float
    observed: int

    @property
    def _values(self) -> dict[str, object]:
        expected = f"{self.expected:,.0f}" if self.expected >= 10 else f"{self.expected:.2g}"
        return asdict(self) | {"expected": expected}

    @property
    def note(self) -> str:
        return Diagnostic.worst_miss(**self._values)

    def __str__(self) -> str:
        text = N_(
            "in {period}, with {expected} cases expected and {observed:,} reported for '{series}'"
        )
        return _(text, **self._values)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """What `fit` found.

    Attributes:
        scenario: With the best values in place. Its time 0 is the start of `first_year`.
        estimates: By name, then `r0` and `r0_cycle` where the model has them.
        predictions: For each series and period: the cases, whether they were `fitted`, the ODE's
            `expected` count, and `low`, `median` and `high` of the individuals' counts.
        profiles: Each value tried of each estimate, and the likelihood-ratio statistic there, in
            the column `rise`.
        cutoff: The likelihood-ratio statistic at which an interval ends.
        likelihood: "negative-binomial" or "poisson"; or "observations" if those state every error.
        log_likelihood: Its logarithm at the best values.
        first_year: The first year of the data.
        seed: The seed that repeats the result.
        notes: All that a reader should know of the fit.
        dispersion: A count with mean m has variance m + dispersion m^2.
        warnings: Reasons not to use the fit as it is, each with what to do. `notes` starts with
            them.
        worst_miss: The fitted count that is least probable under the fit.
        understood: By series, how its table was read.
        draw_posterior: Computes `posterior`.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series([2020, 2021, 2022])
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> found = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> len(found.predictions)
        3
    """

    scenario: Scenario
    estimates: dict[str, Fitted]
    predictions: pd.DataFrame
    profiles: pd.DataFrame
    cutoff: float
    likelihood: str
    log_likelihood: float
    dispersion: float
    first_year: int | None
    seed: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    worst_miss: Miss | None = None
    understood: dict[str, list[str]] = field(default_factory=dict)
    draw_posterior: Callable[[], Posterior] | None = None

    @cached_property
    def posterior(self) -> Posterior:
        """Joint draws of the parameters and of the last state, made when first asked for."""
        assert self.draw_posterior is not None
        return self.draw_posterior()

    @property
    def unidentified(self) -> list[str]:
        """The estimates whose interval the data leave open."""
        return [name for name, x in self.estimates.items() if not (x.identified or x.assumed)]

    @property
    def assumed(self) -> dict[str, float]:
        """Each parameter that was not estimated or derived, and R0 if no estimate moves it."""
        inputs, parameters = self.scenario.inputs, self.scenario.parameters
        fixed = {n: x for n, x in parameters.items() if n in inputs and n not in self.estimates}
        return fixed | {name: x.value for name, x in self.estimates.items() if x.assumed}

    @property
    def population(self) -> dict[str, int]:
        """The size of each population at the start."""
        return {
            name: round(size_of(self.scenario, name)) for name in self.scenario.model.populations
        }

    @property
    def headline(self) -> str:
        """Any warnings, and then `summary`."""
        return sentences(*self.warnings, self.summary)

    @property
    def summary(self) -> str:
        """What was estimated, and whether R0 was."""
        r0, scenario = self.estimates.get("r0_cycle"), self.scenario
        own = [n for n in self.estimates if n in (*scenario.parameters, *scenario.compartments)]
        loose = [n for n in self.unidentified if n != "r0" or "r0_cycle" not in self.estimates]
        return sentences(
            Summary.estimated(names=listed(own), counts=len(self.predictions.query("fitted"))),
            r0 is not None and r0.assumed and Summary.r0_assumed(r0=r0.value),
            Summary.r0(r0=r0.value, low=r0.low, high=r0.high) if r0 and r0.identified else "",
            Summary.unidentified(names=", ".join(loose)) if loose else "",
        )

    @property
    def details(self) -> list[str]:
        """What to show after the estimates: how each table was read, and the other notes."""
        read = [
            _("Table of '{name}': {how}", name=name, how=sentences(*lines))
            for name, lines in self.understood.items()
        ]
        return [*read, *self.notes[len(self.warnings) :]]

    def estimate_rows(self) -> list[tuple[str, float, str, str]]:
        """The estimates, for a reader.

        Returns:
            Each estimate's name, value, interval and meaning.
        """
        return [(name, x.value, x.interval, x.about) for name, x in self.estimates.items()]

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns:
            A row for each estimate.
        """
        rows = [
            {"name": name, **asdict(x), "identified": x.identified}
            for name, x in self.estimates.items()
        ]
        return pd.DataFrame(rows).astype({"low": float, "high": float})

    def plot(self, series: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw one series of cases over the fitted model's predictive band.

        Args:
            series: Its name; by default, the first.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If no series has that name.
        """
        names = list(dict.fromkeys(self.predictions["series"]))
        require_known(series or names[0], names, _("series"))
        return self._plot(ax, series or names[0])

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim fit --json` prints.
        """
        return {
            "scenario": self.scenario.name,
            "seed": self.seed,
            "likelihood": self.likelihood,
            "log_likelihood": self.log_likelihood,
            "dispersion": self.dispersion,
            "first_year": self.first_year,
            "estimates": {
                name: asdict(x) | {"identified": x.identified} for name, x in self.estimates.items()
            },
            "unidentified": self.unidentified,
            "predictions": self.predictions.to_dict("records"),
            "assumed": self.assumed,
            "population": self.population,
            "worst_miss": self.worst_miss and asdict(self.worst_miss),
            "understood": self.understood,
            "headline": self.headline,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Fit: {self.headline}>"
