"""Fade-out in each of several places, and the return of infection from the others."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from leishsim.ensemble.runs import Runs
from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE, Estimate, margin_of_mean, proportion


@dataclass(frozen=True)
class PlaceFadeOut:
    """What happens in one place, or in the mean over all places.

    Attributes:
        ever_infected: The probability that it has infection at some time, the start included.
        faded_out: The probability that its infection dies out at least once.
        extinct: The probability that it has no infection at the horizon.
        infection_free_share: The mean share of the time for which it has none.
        reintroductions: The mean number of times that infection comes back after dying out. None
            on an engine with time steps, which misses those that last less than a step.
    """

    ever_infected: Estimate
    faded_out: Estimate
    extinct: Estimate
    infection_free_share: Estimate
    reintroductions: Estimate | None

    def to_dict(self) -> dict[str, Any]:
        found = asdict(self)
        extinct = found.pop("extinct")
        interval = [extinct["low"], extinct["high"]]
        return {"extinct_fraction": extinct["value"], "extinct_interval": interval, **found}


@dataclass(frozen=True, eq=False)
class LocalFadeOut:
    """`places` is by name. In `mean`, each place counts the same, whatever its size."""

    places: dict[str, PlaceFadeOut]
    mean: PlaceFadeOut

    @classmethod
    def of(cls, runs: Runs, *, exact: bool) -> "LocalFadeOut":
        assert runs.digest.by_place is not None
        outcomes, until = runs.digest.by_place.outcomes, runs.scenario.until
        # Only a run that is free for good, and everywhere, stops early.
        not_simulated = until - runs.digest.outcomes["stop_time"][:, None]
        ever, faded, extinct = (
            np.isfinite(outcomes[name])
            for name in ("first_infection_time", "first_extinction_time", "extinction_time")
        )
        free = (outcomes["infection_free_time"] + not_simulated) / until
        returns = outcomes["reintroductions"].astype(float)
        each = zip(
            *map(_proportions, (ever, faded, extinct)),
            _means(free, 1),
            _means(returns, math.inf),
            strict=True,
        )
        # Places are not independent, so the runs are the sample.
        together = [
            next(_means(x.mean(axis=1, keepdims=True), math.inf if x is returns else 1))
            for x in (ever, faded, extinct, free, returns)
        ]

        def known(*found: Estimate) -> PlaceFadeOut:
            ever, faded, extinct, free, returns = found
            return PlaceFadeOut(ever, faded, extinct, free, returns if exact else None)

        places = zip(runs.scenario.places.names, each, strict=True)
        return cls({name: known(*found) for name, found in places}, known(*together))

    def to_dict(self) -> dict[str, Any]:
        by_place = {name: place.to_dict() for name, place in self.places.items()}
        return {"by_place": by_place, "mean_over_places": self.mean.to_dict()}

    def to_frame(self) -> pd.DataFrame:
        """A row for each place. Each outcome has a column, and two more for its interval."""
        rows = []
        for name, place in self.places.items():
            row: dict[str, object] = {"place": name}
            for key, x in vars(place).items():
                if x is not None:
                    row |= {key: x.value, f"{key}_low": x.low, f"{key}_high": x.high}
            rows.append(row)
        return pd.DataFrame(rows)


def _proportions(happened: Any) -> Iterator[Estimate]:
    return (proportion(int(count), len(happened)) for count in happened.sum(axis=0))


def _means(samples: Floats, most: float) -> Iterator[Estimate]:
    margins = margin_of_mean(samples, 1 - CONFIDENCE, np.ones(1))
    for mean, margin in zip(samples.mean(axis=0).tolist(), margins.tolist(), strict=True):
        yield Estimate(min(mean, most), max(mean - margin, 0.0), min(mean + margin, most))
