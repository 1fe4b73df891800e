"""What an ensemble says of each of its places."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leishsim.ensemble.summary import QUANTILES, EnsembleSummary
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

_FEWEST_FOR_QUANTILES = 40  # in a smaller sample, no run lies below the 2.5 % point
_ROWS_IN_A_PART = 200_000


@dataclass(frozen=True, eq=False)
class PlaceRuns:
    """As in `Runs`, a statistic is NaN from the time at which any run stopped.

    `digest` is the ensemble summary's `by_place`. `is_finished` says that no limit stopped a run.
    """

    scenario: Scenario
    digest: EnsembleSummary
    stochastic: bool
    is_finished: bool

    @property
    def names(self) -> tuple[str, ...]:
        return self.scenario.places.names

    @property
    def mean(self) -> Floats:
        """By time, place and compartment."""
        return self._counts(self.digest.sums) / len(self.digest)

    @property
    def sd(self) -> Floats:
        """By time, place and compartment."""
        freedom = 1 if not self.stochastic else len(self.digest) - 1 or math.nan
        return np.sqrt(self._counts(self.digest.squares) / freedom)

    @property
    def trajectories(self) -> Floats:
        """By replicate, time, place and compartment. They may be of the first runs only."""
        return self._counts(self.digest.trajectories)

    @property
    def share_with_infection(self) -> Floats | None:
        """The share of runs, by time and place. None where infection cannot be absent."""
        runs = self.digest.with_infection
        return runs / len(self.digest) if self._can_fade and runs is not None else None

    @property
    def extinct_fraction(self) -> Floats | None:
        """By place, the share of runs that end with no infection there, if that can be known."""
        if not (self._can_fade and self.is_finished):
            return None
        infected = self.scenario.model.positions(self.scenario.model.infected)
        shares: Floats = (~self.digest.final[:, :, infected].any(axis=2)).mean(axis=0)
        return shares

    def to_dict(self) -> dict[str, Any]:
        names, shares = self.scenario.compartments, self.extinct_fraction
        mean, sd = (x.transpose(1, 2, 0) for x in (self.mean, self.sd))
        return {
            place: {
                "mean": dict(zip(names, mean[at].tolist(), strict=True)),
                "sd": dict(zip(names, sd[at].tolist(), strict=True)),
                "extinct_fraction": None if shares is None else float(shares[at]),
            }
            for at, place in enumerate(self.names)
        }

    def summary_in_parts(self) -> Iterator[pd.DataFrame]:
        """A row for each time, place and compartment."""
        names, times = self.scenario.compartments, np.array(self.scenario.times)
        means, sds, sample = self.mean, self.sd, self.trajectories
        has_sample = len(sample) >= min(len(self.digest), _FEWEST_FOR_QUANTILES)
        at_once = max(_ROWS_IN_A_PART // means[0].size, 1)
        for first in range(0, len(times), at_once):
            rows = slice(first, first + at_once)
            mean = means[rows]
            quantiles = np.full((len(QUANTILES), *mean.shape), np.nan)
            if has_sample:
                found = np.quantile(sample[:, rows], list(QUANTILES.values()), axis=0)
                quantiles = np.where(np.isnan(mean), np.nan, found)
            time, place, compartment = np.indices(mean.shape).reshape(3, -1)
            keys = {
                "time": times[rows][time],
                "place": self._labels(place),
                "compartment": pd.Index(names)[compartment],
            }
            values = {"mean": mean, "sd": sds[rows], **dict(zip(QUANTILES, quantiles, strict=True))}
            yield pd.DataFrame(keys | {name: x.ravel() for name, x in values.items()})

    def tidy(self, columns: slice, names: Sequence[str]) -> pd.DataFrame:
        """Some columns of the trajectories, with a row for each replicate, time and place."""
        paths = self.digest.trajectories[..., columns]
        replicate, row, place = np.nonzero(~np.isnan(paths[..., 0]))
        keys = {"replicate": replicate, "time": np.array(self.scenario.times)[row]}
        return self._frame(keys, place, paths[replicate, row, place], names)

    def final(self, rows: slice, names: Sequence[str]) -> pd.DataFrame:
        """For some replicates, each place's last record and its `PLACE_OUTCOME`."""
        records, outcomes = self.digest.final[rows], self.digest.outcomes[rows]
        replicate, place = np.indices(outcomes.shape).reshape(2, -1)
        keys = {"replicate": np.arange(len(self.digest))[rows][replicate]}
        frame = self._frame(keys, place, records.reshape(len(place), -1), names)
        return frame.assign(**{name: outcomes[name].ravel() for name in outcomes.dtype.names or ()})

    def _labels(self, positions: Any) -> Any:
        return pd.Index(self.names)[positions]

    def _frame(
        self, keys: dict[str, Any], place: Any, counts: Floats, names: Sequence[str]
    ) -> pd.DataFrame:
        kind = np.int64 if self.stochastic else float
        frame = pd.DataFrame(counts.astype(kind, copy=False), columns=list(names), copy=False)
        for position, (name, column) in enumerate({**keys, "place": self._labels(place)}.items()):
            frame.insert(position, name, column)
        return frame

    @property
    def _can_fade(self) -> bool:
        return self.stochastic and bool(self.scenario.model.infected)

    def _counts(self, records: Floats) -> Floats:
        return records[..., : len(self.scenario.compartments)]
