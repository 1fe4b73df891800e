"""The result of `fade_out`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.engine.interface import Engine
from leishsim.ensemble.runner import (
    Folder,
    Options,
    Runner,
    engine_named,
)
from leishsim.ensemble.runs import Runs
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.diagnostics import populations_in_proportions, warn_before_running
from leishsim.model.errors import AssumptionError, InputError, share
from leishsim.model.scenario import Scenario
from leishsim.statistics import Estimate, mean_with_interval, proportion
from leishsim.studies.fadeout import community_size
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.extinction import (
    Passage,
    Target,
    WaitingTime,
    first_extinctions,
    first_passage,
    last_chance_of_return,
    require_infection,
    to_extinction,
)
from leishsim.studies.fadeout.phases import Phases, classify
from leishsim.studies.fadeout.splitting import RareExtinction, rare_extinction
from leishsim.studies.fadeout.theory import Predictions, Start, predict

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


def fade_out(
    scenario: Scenario,
    *,
    introduce: str | None = None,
    from_endemic: bool = False,
    first: Sequence[str] = (),
    critical_size: float | None = None,
    persistence_map: bool = False,
    rare: bool = False,
    engine: str | Engine = "ssa",
    replicates: int | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> FadeOut:
    """How likely infection is to die out by the scenario's `until`, how soon, and in which way.

    >>> import leishsim as ls
    >>> result = ls.fade_out(ls.load("dye"), introduce="dog", seed=1)
    >>> round(result.theory.extinction_probability, 2), round(result.extinct_fraction, 1)
    (0.17, 0.2)

    Args:
        introduce: Start from a disease-free place with one infected individual, of this
            compartment or population.
        from_endemic: Start from the ODE's endemic state.
        first: Conditions such as "I / N_dog >= 0.2", or names of events. Also find when each first
            comes about.
        critical_size: Also find the scale at which infection lasts with this probability.
        persistence_map: Also map the chance of lasting over sizes and values of R0.
        rare: Also estimate the chance of extinction by splitting, which can measure a tiny one.
        replicates: 10,000 on `ssa` and 200 on `mesa`, by default. Extra studies use shares of it.

    The other options are those of `simulate`.
    """
    require_infection(scenario)
    engine = engine_named(engine)
    if not engine.stochastic:
        raise InputError("an ODE never loses an infection. Use `ssa` or `mesa`.", "engine")
    count = (200 if engine.individuals else 10_000) if replicates is None else replicates
    start = Start.of(scenario, introduce, from_endemic)
    targets = [Target.of(scenario, text) for text in ([first] if isinstance(first, str) else first)]
    if critical_size is not None:
        share(critical_size, "critical_size")
    started = start.applied_to(scenario)
    warnings = warn_before_running(
        [scenario if populations_in_proportions(scenario) else started], stochastic=True
    )
    options = Options(engine, count, seed, max_events, workers, scheduler, checkpoint, progress)
    runner = Runner.of(options, {"verb": "fadeout", "scenario": scenario_document(started)})
    runs, analysis = to_extinction(runner, started, "fade-out"), analyze(started)
    extinction, can_return = first_extinctions(runs), last_chance_of_return(started) > 0
    notes, table, split = [*runs.notes, *_notes(started, can_return)], None, None
    notes += _notes_on_start(scenario, start, analysis)
    try:
        table = (
            community_size.persistence_map(scenario, start, runner, analysis.r0)
            if persistence_map
            else None
        )
    except AssumptionError as reason:
        notes.append(f"There is no map: {reason}")
    if table is not None and scenario.traits:
        notes.append("The map's R0 is that of individuals without traits.")
    try:
        split = rare_extinction(analysis, runner) if rare else None
    except AssumptionError as reason:
        notes.append(f"Splitting gave no estimate: {reason}")
    return FadeOut(
        scenario=started,
        start=start.describe(started),
        runs=runs,
        extinction_time=extinction,
        infection_free_share=_share_of_time_free(runs) if can_return else None,
        phases=classify(analysis, extinction, runner, from_endemic=start.endemic),
        theory=predict(analysis, min(extinction.times.max(), started.until) or started.until),
        passages=tuple(first_passage(started, target, runner) for target in targets),
        critical_size=None
        if critical_size is None
        else community_size.critical_size(scenario, start, runner, critical_size),
        persistence_map=table,
        rare=split,
        notes=tuple(notes),
        warnings=warnings,
    )


def _share_of_time_free(runs: Runs) -> Estimate:
    outcomes, until = runs.digest.outcomes, runs.scenario.until
    not_simulated = until - outcomes["stop_time"]  # only a run that is free for good stops early
    found = mean_with_interval((outcomes["infection_free_time"] + not_simulated) / until)
    return replace(found, low=max(found.low, 0), high=min(found.high, 1))


def _notes_on_start(scenario: Scenario, start: Start, analysis: Analysis) -> list[str]:
    """Where the scenario starts far from its disease-free state, say which of the two is used."""
    own = analyze(scenario) if start.introduced else analysis
    if start.endemic or (invasion := own.invasion_at_start) is None:
        return []
    if start.introduced:
        return [
            "The infection is introduced after the populations have settled, where R0 is "
            f"{own.r0:.4g}. In the scenario's starting populations the reproduction number is "
            f"{invasion.r0:.4g}. To start there, leave out `--introduce` and use `--set`."
        ]
    return [
        "The branching process is for the starting populations, where the reproduction number is "
        f"{invasion.r0:.4g}. R0, which is for the state in which they settle, is {own.r0:.4g}."
    ]


def _notes(scenario: Scenario, can_return: bool) -> list[str]:
    notes = []
    if can_return:
        notes.append("Infection can come back here, so times are those of the first extinction.")
    if scenario.campaigns:
        notes.append(
            "The branching process, the endemic state and R0 are for the starting parameters, "
            "without campaigns."
        )
    if scenario.seasons or scenario.traits:
        notes.append(
            "Extinctions are not sorted into early and late ones: with "
            f"{'traits' if scenario.traits else 'seasons'}, no one number of infected marks "
            "take-off."
        )
    return notes
