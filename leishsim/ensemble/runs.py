"""The result of `simulate`."""

import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leishsim.engine.job import StopReason
from leishsim.ensemble.method import Method
from leishsim.ensemble.place_runs import PlaceRuns
from leishsim.ensemble.summary import QUANTILES, EnsembleSummary
from leishsim.messages import _, time_unit_name
from leishsim.messages.runs import RunsMessage
from leishsim.model.diagnostics import run_warnings
from leishsim.model.errors import InputError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result

_ROWS_IN_A_PART = 20_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Runs(Result):
    """Replicates of one scenario on one engine. The ODE gives a single one.

    A run that stopped early has no state after that time, so no statistic is given there: it is
    NaN. Leaving such runs out would bias it.

    With places, `mean`, `sd`, `trajectories` and `extinct_fraction` are of all places together.
    `by_place` has them for each, and the tables gain a `place` column.

    Attributes:
        scenario: The scenario that was studied.
        engine: The engine's name.
        seed: What repeats the runs. None on a deterministic engine.
        digest: The ensemble summary: sums by time, final states and any trajectories.
        kept_trajectories: Whether every run's path was kept.
        stochastic: Whether the engine's runs differ from each other.
        requested: How many replicates were asked for. `replicates` is how many there are.
        seconds: The time spent simulating, without compiling or starting workers.
        method: The time step of an approximate engine, and why "auto" chose the engine.

    Examples:
        >>> import leishsim as ls
        >>> ls.simulate(ls.load("dye"), engine="ssa", replicates=5, seed=1).replicates
        5
    """

    scenario: Scenario
    engine: str
    seed: int | None
    requested: int
    seconds: float
    digest: EnsembleSummary
    kept_trajectories: bool = True
    stochastic: bool = True
    method: Method = field(default_factory=Method)

    @property
    def replicates(self) -> int:
        """How many runs there are."""
        return len(self.digest)

    @property
    def times(self) -> Floats:
        """The output times."""
        return np.array(self.scenario.times)

    @property
    def mean(self) -> pd.DataFrame:
        """A row for each time and a column for each compartment."""
        return self._by_time(self.digest.sums / self.replicates)

    @property
    def sd(self) -> pd.DataFrame:
        """The standard deviation among replicates, shaped like `mean`."""
        freedom = 1 if not self.stochastic else self.replicates - 1 or math.nan
        return self._by_time(np.sqrt(self.digest.squares / freedom))

    @property
    def trajectories(self) -> Floats:
        """Counts by replicate, time and compartment."""
        return self._all_paths[:, :, : len(self.scenario.compartments)]

    @property
    def by_place(self) -> PlaceRuns | None:
        """Arrays for each place, or None without places.

        Its `mean` and `sd` are by time, place and compartment, `share_with_infection` by time and
        place, and `extinct_fraction` by place. These are of all runs. Its `trajectories` are of
        the first runs, as many as fit in 25 million numbers.
        """
        if self.digest.by_place is None:
            return None
        return PlaceRuns(self.scenario, self.digest.by_place, self.stochastic, not self.unfinished)

    @property
    def events(self) -> int:
        """How many events were simulated. `ssa` skips those that change no count.

        `leap` counts an individual once in a step, however many transitions it made there.
        """
        return int(self.digest.outcomes["events"].sum())

    @property
    def unfinished(self) -> int:
        """How many runs a limit stopped."""
        return int((self.digest.outcomes["stop_reason"] >= StopReason.EVENT_BUDGET).sum())

    @property
    def extinct_fraction(self) -> float | None:
        """The share of runs that end with no infection. None where that cannot be known."""
        if not self.stochastic or not self.scenario.model.infected or self.unfinished:
            return None
        return float(np.isfinite(self.digest.outcomes["extinction_time"]).mean())

    @property
    def mean_event_counts(self) -> dict[str, float]:
        """By the end of a run, for each named event. Empty unless events were counted."""
        counts = self.digest.final[:, len(self.scenario.compartments) :].mean(axis=0, dtype=float)
        known = counts * math.nan if self.unfinished else counts
        return dict(zip(self.scenario.event_names, known.tolist(), strict=False))

    @property
    def headline(self) -> str:
        """The result in plain words."""
        until, share = self.scenario.until, self.extinct_fraction
        units = time_unit_name(self.scenario.model.time_unit, until)
        run = {"name": self.scenario.name, "engine": self.engine, "until": until, "units": units}
        if not self.stochastic:
            return RunsMessage.deterministic(**run)
        if share is None:
            message = RunsMessage.incomplete if self.unfinished else RunsMessage.finished
            return message(count=self.replicates, **run)
        faded = round(share * self.replicates)
        return RunsMessage.faded_out(count=self.replicates, faded=faded, percent=100 * share, **run)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Signs that the scenario is not the one that its writer meant."""
        return run_warnings([self.scenario], self.stochastic)

    @property
    def notes(self) -> list[str]:
        """What a reader must know before using the numbers."""
        scenario, notes = self.scenario, list[str]()
        if self.unfinished:
            by_events = self.digest.outcomes["stop_reason"].max() == StopReason.EVENT_BUDGET
            message = RunsMessage.event_limit if by_events else RunsMessage.size_limit
            notes.append(message(stopped=self.unfinished, count=self.replicates))
        if self.replicates < self.requested:
            notes.append(RunsMessage.partial(count=self.replicates, requested=self.requested))
        if self.by_place and self.kept_trajectories:
            kept = len(self.by_place.trajectories)
            if kept < self.replicates:
                notes.append(RunsMessage.few_by_place(kept=kept, count=self.replicates))
        notes += self.method.notes(scenario.model.time_unit)
        if scenario.traits and not self.stochastic:
            notes.append(RunsMessage.no_traits(engine=self.engine))
        infected = scenario.model.infected
        had, has = (
            sum(start[n] for n in infected) for start in (scenario.initial, scenario.initial_counts)
        )
        if had and not has and self.stochastic:
            notes.append(RunsMessage.rounded_away())
        return notes

    def to_frame(self, *, by_place: bool = True) -> pd.DataFrame:
        """The trajectories, as one table.

        By place, a very large ensemble keeps only its first runs, and `notes` then says so.

        Args:
            by_place: With places, give each its own rows and add a `place` column. If False, give
                their totals.

        Returns:
            A row for each replicate and time, and a column for each compartment.
        """
        names = self.scenario.compartments
        return self._tidy(slice(len(names)), names, by_place)

    def event_counts(self, *, by_place: bool = True) -> pd.DataFrame:
        """Like `to_frame`, with the cumulative count of each named event.

        Args:
            by_place: With places, give each its own rows and add a `place` column. If False, give
                their totals.

        Returns:
            A row for each replicate and time, and a column for each event.

        Raises:
            InputError: If events were not counted, or trajectories were not kept.
        """
        if not self.counted_events:
            raise InputError(_("events were not counted. Simulate with `--count-events`."))
        return self._tidy(
            slice(len(self.scenario.compartments), None), self._event_columns, by_place
        )

    def event_log(self) -> pd.DataFrame:
        """All that happened to the agents.

        Returns:
            A row for each event of each replicate: its time, its agent, and any infector.

        Raises:
            InputError: If no events were logged.
        """
        if not self.digest.logs:
            raise InputError(_("no events were logged. Simulate on `mesa` with `--log-events`."))
        unpacked = (pd.read_parquet(io.BytesIO(log)) for log in self.digest.logs)
        logs = pd.concat(unpacked, keys=range(self.replicates), names=["replicate", None])
        return pd.DataFrame(logs.reset_index(level="replicate").reset_index(drop=True))

    def summary(self, *, by_place: bool = True) -> pd.DataFrame:
        """Statistics over the replicates.

        Args:
            by_place: With places, give each its own rows and add a `place` column. If False, give
                their totals.

        Returns:
            A row for each time and compartment: the mean, the sd and five quantiles.
        """
        if by_place and self.by_place:
            return pd.concat(self.by_place.summary_in_parts(), ignore_index=True)
        names = self.scenario.compartments
        columns = {
            "time": np.repeat(self.times, len(names)),
            "compartment": np.tile(names, len(self.times)),
            "mean": self.mean.to_numpy().ravel(),
            "sd": self.sd.to_numpy().ravel(),
        }
        return pd.DataFrame(columns | {name: q.ravel() for name, q in self.quantiles.items()})

    def final(self, *, by_place: bool = True) -> pd.DataFrame:
        """How each run ended.

        Args:
            by_place: With places, give each its own rows and add a `place` column. If False, give
                their totals.

        Returns:
            A row for each replicate: its last state, its extinction time, and why it stopped.
            By place, it also says when infection first came there, and how often it came back.
        """
        return self._final(slice(None), by_place)

    def final_in_parts(self, *, by_place: bool = True) -> Iterator[pd.DataFrame]:
        """`final()`, some rows at a time, for an ensemble too large to copy whole.

        Args:
            by_place: With places, give each its own rows and add a `place` column. If False, give
                their totals.

        Returns:
            An iterator over consecutive parts of that table.
        """
        at_once = max(_ROWS_IN_A_PART // (by_place * len(self.scenario.places) or 1), 1)
        for first in range(0, self.replicates, at_once):
            yield self._final(slice(first, first + at_once), by_place)

    def _final(self, rows: slice, by_place: bool) -> pd.DataFrame:
        outcomes, names = (
            self.digest.outcomes[rows],
            (*self.scenario.compartments, *self._event_columns),
        )
        if by_place and self.by_place:
            frame = self.by_place.final(rows, names)
            outcomes = outcomes.repeat(len(self.scenario.places))
            own = {}  # the run's events and extinction would be taken for the place's
        else:
            counts = self.digest.final[rows].astype(float if not self.stochastic else np.int64)
            frame = pd.DataFrame(counts, columns=list(names), copy=False)
            frame.insert(0, "replicate", np.arange(*rows.indices(self.replicates)))
            frame, own = (
                frame.assign(extinction_time=outcomes["extinction_time"]),
                {"events": outcomes["events"]},
            )
        labels = pd.Index([reason.label for reason in StopReason])
        reasons = pd.Categorical.from_codes(outcomes["stop_reason"], labels)
        return frame.assign(
            stop_reason=reasons.remove_unused_categories(), stop_time=outcomes["stop_time"], **own
        )

    @cached_property
    def quantiles(self) -> dict[str, Floats]:
        """By time and compartment, of the first `quantile_replicates` runs."""
        sample = self.digest.trajectories[:, :, : len(self.scenario.compartments)]
        unknown = self.mean.isna().to_numpy()
        by_time = [
            np.quantile(counts, list(QUANTILES.values()), axis=0)
            for counts in sample.swapaxes(0, 1)
        ]
        return dict(
            zip(QUANTILES, np.where(unknown, np.nan, np.stack(by_time, axis=1)), strict=True)
        )

    @property
    def quantile_replicates(self) -> int:
        """How many runs the quantiles are of: all, unless trajectories were not kept."""
        return len(self.digest.trajectories)

    @property
    def counted_events(self) -> bool:
        """Whether the runs counted their events."""
        return bool(self.digest.final.shape[1] > len(self.scenario.compartments))

    def plot(self, *, ax: Axes | None = None, compartments: Sequence[str] | None = None) -> Axes:
        """The mean and the middle 95 % of runs; by default, of the infected compartments.

        Args:
            compartments: The names to draw.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: If a name is no compartment's.
        """
        model = self.scenario.model
        return self._plot(ax, self._known(compartments) or model.infected or model.compartments)

    def plot_map(
        self,
        time: float | None = None,
        *,
        ax: Axes | None = None,
        compartments: Sequence[str] | None = None,
    ) -> Axes:
        """A map of the places; by default, of the share of the first hosts that is infected.

        Args:
            time: An output time. By default, the last. All times have the same colour scale.
            ax: Where to draw. By default, on a new figure.
            compartments: Draw the mean count of these, added up, instead.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: If there are no places, or `time` or a name is not the scenario's.
        """
        if not self.by_place:
            raise InputError(_("A map needs a scenario with [places]."))
        wanted = self.times[-1] if time is None else time
        row = int(np.abs(self.times - wanted).argmin())
        if not math.isclose(self.times[row], wanted):
            cause = _(
                "{time:g} is not an output time. The nearest is {nearest:.10g}.",
                time=wanted,
                nearest=self.times[row],
            )
            raise InputError(cause)
        return self._plot(ax, self._known(compartments), row)

    def _known(self, compartments: Sequence[str] | None) -> Sequence[str]:
        names = [compartments] if isinstance(compartments, str) else compartments or ()
        for name in names:
            require_known(name, self.scenario.compartments, _("compartment"))
        return names

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim run --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        return self._in_brief() | ({"by_place": self.by_place.to_dict()} if self.by_place else {})

    def _in_brief(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.name,
            "engine": self.engine,
            **self.method.to_dict(),
            "seed": self.seed,
            "replicates": self.replicates,
            "unfinished": self.unfinished,
            "time_unit": self.scenario.model.time_unit,
            "times": list(self.scenario.times),
            "mean": self.mean.to_dict("list"),
            "sd": self.sd.to_dict("list"),
            "extinct_fraction": self.extinct_fraction,
            "events": self.events,
            "mean_event_counts": self.mean_event_counts,
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "notes": self.notes,
        }

    @property
    def _event_columns(self) -> list[str]:
        # The prefix keeps an event from clashing with a compartment of the same name.
        return [f"events: {name}" for name in self.scenario.event_names if self.counted_events]

    @property
    def _all_paths(self) -> Floats:
        if not self.kept_trajectories:
            raise InputError(_("trajectories were not kept. Simulate with keep_trajectories=True."))
        return self.digest.trajectories

    def _by_time(self, values: Floats) -> pd.DataFrame:
        names = list(self.scenario.compartments)
        return pd.DataFrame(values[:, : len(names)], pd.Index(self.times, name="time"), names)

    def _tidy(self, columns: slice, names: Sequence[str], by_place: bool) -> pd.DataFrame:
        paths = self._all_paths[:, :, columns]
        if by_place and self.by_place:
            return self.by_place.tidy(columns, names)
        replicate, row = np.nonzero(~np.isnan(paths[:, :, 0]))
        counts = paths[replicate, row]
        frame = pd.DataFrame(
            counts if not self.stochastic else counts.astype(np.int64), columns=list(names)
        )
        frame.insert(0, "time", self.times[row])
        frame.insert(0, "replicate", replicate)
        return frame

    def __repr__(self) -> str:
        how = f"{self.replicates:,} on {self.engine}" + f", seed {self.seed}" * self.stochastic
        faded = "" if self.extinct_fraction is None else f"; {self.extinct_fraction:.1%} faded out"
        return f"<Runs of {self.scenario.name!r}: {how}{faded}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `simulate`.

    Attributes:
        runs: The replicates that had finished, or None if none had.

    Examples:
        >>> import leishsim as ls
        >>> try:
        ...     runs = ls.simulate(ls.load("dye"), engine="ode")
        ... except ls.Interrupted as interruption:
        ...     runs = interruption.runs
    """

    def __init__(self, runs: Runs | None) -> None:
        super().__init__()
        self.runs = runs
