"""The result of `fit`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from leishsim.model.errors import require_known
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Fitted:
    """A best value and its 95 % interval. An end is None where the data set no limit."""

    value: float
    low: float | None
    high: float | None

    @property
    def identified(self) -> bool:
        return self.low is not None and self.high is not None

    @property
    def interval(self) -> str:
        if self.low is None:
            return "not identified" + ("" if self.high is None else f": at most {self.high:.4g}")
        return (
            f"not identified: at least {self.low:.4g}"
            if self.high is None
            else f"{self.low:.4g} to {self.high:.4g}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """What `fit` found.

    Attributes:
        scenario: With the best values in place. Its time 0 is the start of `first_year`.
        estimates: By name, then `r0` and `r0_cycle` where the model has them.
        predictions: For each series and period: the cases, whether they were `fitted`, the ODE's
            `expected` count, and `low`, `median` and `high` of the individuals' counts.
        profiles: Each value tried of each estimate, and the `rise` in minus twice the
            log-likelihood. An interval ends where that reaches `cutoff`.
        dispersion: A count with mean m has variance m + dispersion m^2.
    """

    scenario: Scenario
    estimates: dict[str, Fitted]
    predictions: pd.DataFrame
    profiles: pd.DataFrame
    cutoff: float
    likelihood: str
    log_likelihood: float
    dispersion: float
    first_year: int
    seed: int
    notes: tuple[str, ...]

    @property
    def unidentified(self) -> list[str]:
        return [name for name, found in self.estimates.items() if not found.identified]

    @property
    def headline(self) -> str:
        r0, loose = (
            self.estimates.get("r0_cycle"),
            [n for n in self.unidentified if n != "r0" or "r0_cycle" not in self.estimates],
        )
        opening = f"{len(self.predictions.query('fitted'))} counts were fitted."
        if r0 and r0.identified:
            opening = (
                f"R0, from host to host, fits best at {r0.value:.3g} (95 % interval: "
                f"{r0.interval})."
            )
        return f"{opening} The data cannot identify {', '.join(loose)}." if loose else opening

    def to_frame(self) -> pd.DataFrame:
        """A row for each estimate."""
        rows = [
            {"name": name, **asdict(x), "identified": x.identified}
            for name, x in self.estimates.items()
        ]
        return pd.DataFrame(rows).astype({"low": float, "high": float})

    def plot(self, series: str | None = None, *, ax: Axes | None = None) -> Axes:
        """One series of cases over the fitted model's predictive band; by default, the first."""
        from leishsim.fitting.figures import draw_series

        names = list(dict.fromkeys(self.predictions["series"]))
        require_known(series or names[0], names, "series")
        return draw_series(ax, self.predictions, series or names[0])

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim fit --json` prints."""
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
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Fit: {self.headline}>"

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(text)}</p>" for text in (self.headline, *self.notes))
        return paragraphs + self.to_frame().to_html(index=False, float_format="{:.4g}".format)
