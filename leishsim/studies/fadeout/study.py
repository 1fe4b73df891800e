"""Answers the questions about fade-out for one scenario."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.engine.interface import Engine
from leishsim.ensemble.runner import AUTO, Folder, Options, Runner, engine_named, exact_engine
from leishsim.ensemble.runs import Runs
from leishsim.messages import _, sentences, time_unit_name
from leishsim.messages.fadeout import FadeOutMessage
from leishsim.model.diagnostics import populations_in_proportions, warn_before_running
from leishsim.model.errors import AssumptionError, InputError, share
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result
from leishsim.statistics import Estimate, mean_with_interval, proportion
from leishsim.studies.fadeout import community_size
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.extinction import (
    Passage,
    Target,
    WaitingTime,
    first_extinctions,
    first_passage,
    last_reintroduction,
    require_infection,
    to_extinction,
    until_extinct,
)
from leishsim.studies.fadeout.local import LocalFadeOut
from leishsim.studies.fadeout.phases import Phases, classify
from leishsim.studies.fadeout.splitting import RareExtinction, rare_extinction
from leishsim.studies.fadeout.theory import Predictions, Start, predict


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FadeOut(Result):
    """What `fade_out` found. Every `Estimate` has a `value`, and a 95 % interval `low` to `high`.

    Attributes:
        start: That start, in words.
        runs: The runs, of which only the ends are kept.
        phases: How each run ended, where extinctions can be sorted into early and late ones.
        theory: What the branching process, the master equation and linear noise give.
        passages: The time until each target of `first`.
        critical_size: The critical community size, if it was asked for.
        persistence_map: The probability of lasting by scale and R0, if it was asked for.
        rare: The estimate by splitting, if it was asked for.
        notes: What a reader must know before using the numbers.
        warnings: Signs that the scenario is not the one that its writer meant.
        scenario: As it was run, from the chosen start.
        extinction_time: The time of each run's extinction: the first, if infection can return.
        infection_free_share: If it can return, the mean share of the time spent without it.
        by_place: With places, fade-out in each: `by_place.places[name]` and `by_place.mean` have
            `ever_infected`, `faded_out`, `extinct`, `infection_free_share` and `reintroductions`,
            and `by_place.to_frame()` is a table of them. All else is of the places together.

    Examples:
        >>> import leishsim as ls
        >>> ls.fade_out(ls.load("dye"), introduce="dog", replicates=100, seed=1).runs.replicates
        100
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
    by_place: LocalFadeOut | None = None

    @property
    def extinct(self) -> Estimate:
        """The share of runs with no infection at the horizon."""
        ended = np.isfinite(self.runs.digest.outcomes["extinction_time"])
        return proportion(int(ended.sum()), self.runs.replicates)

    @property
    def extinct_fraction(self) -> float:
        """The value of `extinct`, without its interval."""
        return self.extinct.value

    @property
    def mean_extinction_time(self) -> float | None:
        """None if any run outlived the horizon."""
        return self.extinction_time.mean.value if self.extinction_time.mean else None

    @property
    def headline(self) -> str:
        """The result in plain words."""
        scenario, percent = self.scenario, {k: 100 * x for k, x in asdict(self.extinct).items()}
        unit = time_unit_name(scenario.model.time_unit)
        words = {"name": scenario.name, "unit": unit, "until": scenario.until, **percent}
        if self.by_place is None:
            return FadeOutMessage.extinct(**words)
        local = FadeOutMessage.extinct_locally(share=100 * self.by_place.mean.extinct.value)
        return sentences(FadeOutMessage.extinct_everywhere(**words), local)

    def to_frame(self) -> pd.DataFrame:
        """A row for each run: its last state, its extinction times, and the way that it ended.

        Returns:
            The columns of `Runs.final`, and one for each waiting time.
        """
        frame, first = self.runs.final(by_place=False), self.extinction_time.times
        extra: dict[str, Any] = {"first extinction": np.where(np.isfinite(first), first, np.nan)}
        extra |= {"way of ending": self.phases.labels} if self.phases else {}
        for passage in self.passages:
            times = passage.time.times
            extra[f"first: {passage.target}"] = np.where(np.isfinite(times), times, np.nan)
        return frame.assign(**extra)

    def survival(self) -> pd.DataFrame:
        """The share of runs that have not yet lost the infection, by time, with 95 % intervals.

        Returns:
            The columns `time`, `survival`, `low` and `high`.
        """
        return self.extinction_time.curve()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The survival curve, beside the master equation's where there is one.

        Args:
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.
        """
        return self._plot(ax)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim fadeout --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        phases, table = self.phases, self.persistence_map
        return {
            "scenario": self.scenario.name,
            "start": self.start,
            "engine": self.runs.engine,
            **self.runs.method.to_dict(),
            "seed": self.runs.seed,
            "replicates": self.runs.replicates,
            "until": self.scenario.until,
            "extinct_fraction": self.extinct_fraction,
            "extinct_interval": [self.extinct.low, self.extinct.high],
            "mean_extinction_time": self.mean_extinction_time,
            "extinction_time": self.extinction_time.to_dict(),
            "infection_free_share": self.infection_free_share and asdict(self.infection_free_share),
            **(self.by_place.to_dict() if self.by_place else {}),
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
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> FadeOut:
    """How likely infection is to die out by `until`, how soon, and in which way.

    Args:
        scenario: Its `until` is the horizon.
        introduce: Start from a disease-free place with one infected individual, of this
            compartment or population. With places, name one too, as in "north.dog".
        from_endemic: Start from the ODE's endemic state.
        first: Conditions such as "I / N_dog >= 0.2", or names of events. Also find when each first
            comes about.
        critical_size: Also find the scale at which infection lasts with this probability.
        persistence_map: Also map the probability of lasting over sizes and values of R0.
        rare: Also estimate the probability of extinction by splitting, for a tiny one.
        replicates: 10,000 by default, or 200 on `mesa`. Extra studies use shares of it.
        engine: A stochastic one: "ssa", "leap", "auto" or "mesa".
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        seed: The same seed gives the same numbers. By default a new one is drawn.
        max_events: The number of events after which a run is stopped.
        workers: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoint: A folder for finished work, from which the same call resumes.
        progress: Whether to show a progress bar.

    Returns:
        The share and the times of extinctions, beside theory.

    Raises:
        InputError: If the model has no infection, or the engine is deterministic.
        AssumptionError: If the chosen start does not exist.
        LimitError: If a limit stops a run.

    Examples:
        >>> import leishsim as ls
        >>> result = ls.fade_out(ls.load("dye"), introduce="dog", seed=1)
        >>> round(result.theory.extinction_probability, 2), round(result.extinct_fraction, 1)
        (0.17, 0.2)
    """
    require_infection(scenario)
    likely = exact_engine(scenario) if engine == AUTO else engine_named(engine)
    if not likely.stochastic:
        raise InputError(
            _("a deterministic engine never loses an infection. Use `ssa` or `mesa`."), "engine"
        )
    count = (200 if likely.individuals else 10_000) if replicates is None else replicates
    start = Start.of(scenario, introduce, from_endemic)
    targets = [Target.of(scenario, text) for text in ([first] if isinstance(first, str) else first)]
    if critical_size is not None:
        share(critical_size, "critical_size")
    started = start.applied_to(scenario)
    warnings = warn_before_running(
        [scenario if populations_in_proportions(scenario) else started], stochastic=True
    )
    options = Options(
        engine, count, seed, max_events, workers, scheduler, checkpoint, progress, step, scheme
    )
    runner = Runner.of(options, "fadeout", started)
    is_imported = math.isinf(last_reintroduction(started))
    why_exact = FadeOutMessage.brief_spells() if is_imported else ""
    runner = runner.prepared([started], until_extinct(started), why_exact=why_exact)
    runs, analysis = to_extinction(runner, started, "fade-out"), analyze(started)
    extinction, can_return = first_extinctions(runs), last_reintroduction(started) > 0
    notes, table, split = [*runs.notes, *_notes(scenario, start, analysis, can_return)], None, None
    if scenario.places and not runner.engine.exact:
        notes.append(FadeOutMessage.no_reintroductions())
    try:
        if persistence_map:
            table = community_size.persistence_map(scenario, start, runner, analysis.r0)
    except AssumptionError as reason:
        notes.append(FadeOutMessage.no_map(reason=str(reason)))
    if table is not None and scenario.traits:
        notes.append(FadeOutMessage.map_without_traits())
    try:
        if rare and scenario.places:
            raise AssumptionError(FadeOutMessage.no_splitting_with_places())
        split = rare_extinction(analysis, runner) if rare else None
    except AssumptionError as reason:
        notes.append(FadeOutMessage.no_splitting(reason=str(reason)))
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
        by_place=LocalFadeOut.of(runs, exact=runner.engine.exact) if scenario.places else None,
    )


def _share_of_time_free(runs: Runs) -> Estimate:
    outcomes, until = runs.digest.outcomes, runs.scenario.until
    not_simulated = until - outcomes["stop_time"]  # only a run that is free for good stops early
    found = mean_with_interval((outcomes["infection_free_time"] + not_simulated) / until)
    return replace(found, low=max(found.low, 0), high=min(found.high, 1))


def _notes(scenario: Scenario, start: Start, analysis: Analysis, can_return: bool) -> Iterator[str]:
    if can_return:
        yield FadeOutMessage.can_return()
    if scenario.campaigns:
        yield FadeOutMessage.no_campaigns()
    if scenario.places and not start.endemic:
        yield FadeOutMessage.unsorted_places()
    elif scenario.traits:
        yield FadeOutMessage.unsorted_traits()
    elif scenario.varies_in_time:
        yield FadeOutMessage.unsorted_seasons()
    # Where the scenario starts far from its disease-free state, say which of the two is used.
    own = analyze(scenario) if start.introduced else analysis
    has_branching = start.introduced or not scenario.places  # from the starting populations
    if has_branching and not start.endemic and (invasion := own.invasion_at_start):
        message = (
            FadeOutMessage.settled_start if start.introduced else FadeOutMessage.unsettled_start
        )
        yield message(r0=own.r0, initial=invasion.r0)
