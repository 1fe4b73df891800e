"""The result of `fade_out`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leishsim.ensemble.runs import Runs
from leishsim.model.scenario import Scenario
from leishsim.statistics import Estimate, proportion
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.passage import Passage
from leishsim.studies.fadeout.phases import Phases
from leishsim.studies.fadeout.predictions import Predictions
from leishsim.studies.fadeout.splitting import RareExtinction
from leishsim.studies.fadeout.waiting_time import WaitingTime

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FadeOut:
    """What `fade_out` found. Every `Estimate` has a `value`, and a 95 % interval `low` to `high`.

    Attributes:
        scenario: As it was run, from the chosen start.
        extinction_time: The time of each run's extinction: the first, if infection can return.
        infection_free_share: If it can return, the mean share of the time spent without it.
    """

    scenario: Scenario
    start: str
    runs: Runs
    extinction_time: WaitingTime
    infection_free_share: Estimate | None
    phases: Phases | None
    theory: Predictions
    passages: tuple[Passage, ...]
    critical_size: CriticalSize | None
    persistence_map: pd.DataFrame | None
    rare: RareExtinction | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def extinct(self) -> Estimate:
        """The share of runs with no infection at the horizon."""
        ended = np.isfinite(self.runs.digest.outcomes["extinction_time"])
        return proportion(int(ended.sum()), self.runs.replicates)

    @property
    def extinct_fraction(self) -> float:
        return self.extinct.value

    @property
    def mean_extinction_time(self) -> float | None:
        """None if any run outlived the horizon."""
        return self.extinction_time.mean.value if self.extinction_time.mean else None

    @property
    def headline(self) -> str:
        """The result in plain words."""
        scenario, share = self.scenario, self.extinct
        return (
            f"In {scenario.name}, infection is gone by {scenario.model.time_unit} "
            f"{scenario.until:g} in {100 * share.value:.3g} % of runs (95 % interval: "
            f"{100 * share.low:.3g} to {100 * share.high:.3g} %)."
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each run: its last state, its extinction times, and the way that it ended."""
        frame, first = self.runs.final(), self.extinction_time.times
        extra: dict[str, Any] = {"first extinction": np.where(np.isfinite(first), first, np.nan)}
        extra |= {"way of ending": self.phases.labels} if self.phases else {}
        for passage in self.passages:
            times = passage.time.times
            extra[f"first: {passage.target}"] = np.where(np.isfinite(times), times, np.nan)
        return frame.assign(**extra)

    def survival(self) -> pd.DataFrame:
        """The share of runs that have not yet lost the infection, by time, with 95 % intervals."""
        return self.extinction_time.curve()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The survival curve, beside the master equation's where there is one."""
        from leishsim.studies.fadeout.figures import draw_survival

        return draw_survival(ax, self)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim fadeout --json` prints."""
        phases, table = self.phases, self.persistence_map
        return {
            "scenario": self.scenario.name,
            "start": self.start,
            "engine": self.runs.engine,
            "seed": self.runs.seed,
            "replicates": self.runs.replicates,
            "until": self.scenario.until,
            "extinct_fraction": self.extinct_fraction,
            "extinct_interval": [self.extinct.low, self.extinct.high],
            "mean_extinction_time": self.mean_extinction_time,
            "extinction_time": self.extinction_time.to_dict(),
            "infection_free_share": self.infection_free_share and asdict(self.infection_free_share),
            "phases": phases
            and {"rule": phases.rule, **{k: asdict(v) for k, v in phases.shares.items()}},
            "theory": self.theory.to_dict(),
            "first_passage": [passage.to_dict() for passage in self.passages],
            "critical_size": self.critical_size and self.critical_size.to_dict(),
            "persistence_map": None if table is None else table.to_dict("records"),
            "rare": self.rare and self.rare.to_dict(),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<FadeOut of {self.scenario.name!r}: {self.extinct:.4g} extinct>"

    def _repr_html_(self) -> str:
        from leishsim.studies.fadeout.findings import findings

        found = (text for part in findings(self).values() for text in part)
        paragraphs = (self.headline, *self.warnings, *found, *self.notes)
        return "".join(f"<p>{escape(text)}</p>" for text in paragraphs)
