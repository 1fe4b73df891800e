"""Runs a scenario over a grid or a table of values."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from leishsim.analysis import analyze
from leishsim.engine.interface import Engine
from leishsim.ensemble.method import Method
from leishsim.ensemble.outcomes import infected_hosts
from leishsim.ensemble.runner import Folder, Options, Runner
from leishsim.files.paths import user_path
from leishsim.files.tables import read_points
from leishsim.messages import _
from leishsim.messages.studies import SweepMessage
from leishsim.model.diagnostics import run_warnings
from leishsim.model.errors import InputError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result
from leishsim.statistics import proportion, standard_error
from leishsim.studies.points import (
    grid,
    names_by_place,
    reproduction_numbers,
    variable_names,
    variants,
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """What `sweep` found. `points` and `outcomes` have a row for each point, in the same order.

    An outcome is a mean over runs. It is NaN at a point where a limit stopped any run.

    Attributes:
        scenario: The scenario that was studied.
        engine: The engine's name.
        replicates: How many runs of each.
        seed: What repeats the runs. None on a deterministic engine.
        points: A column for each varied name.
        outcomes: A column for each reproduction number, outcome and standard error.
        warnings: Signs that the scenario is not the one that its writer meant.
        stochastic: Whether the engine's runs differ from each other.
        misleading: The rows at which infection grows or lasts, although R0 is not above 1.
        method: The time step of an approximate engine, and why "auto" chose the engine.

    Examples:
        >>> import leishsim as ls
        >>> ls.sweep(ls.load("dye"), vary={"alpha": [0.2, 0.4]}, engine="ode").main_outcomes
        ['r0', 'peak', 'cases']
    """

    scenario: Scenario
    engine: str
    replicates: int
    seed: int | None
    points: pd.DataFrame
    outcomes: pd.DataFrame
    warnings: tuple[str, ...] = ()
    stochastic: bool = True
    misleading: tuple[int, ...] = ()
    method: Method = field(default_factory=Method)

    @property
    def unfinished(self) -> int:
        """How many runs a limit stopped, over all points."""
        return int(self.outcomes["unfinished"].sum())

    @property
    def headline(self) -> str:
        """The result in plain words."""
        message = SweepMessage.stochastic if self.stochastic else SweepMessage.deterministic
        where = {"points": len(self.points), "varied": ", ".join(self.points.columns)}
        return message(name=self.scenario.name, count=self.replicates, engine=self.engine, **where)

    @property
    def notes(self) -> list[str]:
        """What a reader must know before using the numbers."""
        notes = (
            SweepMessage.unfinished(count=self.unfinished) if self.unfinished else "",
            SweepMessage.misleading_r0(count=len(self.misleading)) if self.misleading else "",
            *self.method.notes(self.scenario.model.time_unit),
            self.scenario.model.vector_note,
        )
        return list(filter(None, notes))

    def to_frame(self) -> pd.DataFrame:
        """All points and outcomes, as one table.

        Returns:
            A row for each point: its values, then R0 and the outcomes with their standard errors.
        """
        clashing = {name: f"outcome {name}" for name in self.outcomes if name in self.points}
        return pd.concat([self.points, self.outcomes.rename(columns=clashing)], axis=1)

    @property
    def main_outcomes(self) -> list[str]:
        """R0, fade-out, peak and cases; or the final counts, in a model with no infection."""
        usual = [
            name for name in ("r0", "extinct_fraction", "peak", "cases") if name in self.outcomes
        ]
        if len(usual) == 1:
            return [f"final_{name}" for name in self.scenario.compartments[:4]]
        return [name for name in usual if name != "r0" or self.outcomes[name].notna().any()]

    def main_table(self) -> pd.DataFrame:
        """The points with their main outcomes.

        Returns:
            A row for each point.
        """
        numbers = ["r0", "r0_cycle", *["r_initial"] * bool(self.misleading)]
        names = [n for name in self.main_outcomes for n in (numbers if name == "r0" else [name])]
        return pd.concat([self.points, self.outcomes[names]], axis=1)

    def plot(self, outcome: str = "r0", *, ax: Axes | None = None) -> Axes:
        """A curve over one varied name, or a heat map over two.

        Args:
            outcome: A column of `outcomes`.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: If the outcome is unknown, or more than two names vary.
        """
        require_known(outcome, self.outcomes.columns, _("outcome"))
        return self._plot(ax, outcome)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim sweep --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        return {
            "scenario": self.scenario.name,
            "engine": self.engine,
            **self.method.to_dict(),
            "replicates": self.replicates,
            "seed": self.seed,
            "varied": list(self.points.columns),
            "points": self.to_frame().to_dict("records"),
            "warnings": list(self.warnings),
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"<Sweep of {self.headline.rstrip('.')}>"


def sweep(
    scenario: Scenario,
    *,
    vary: Mapping[str, Iterable[float]] | None = None,
    points: pd.DataFrame | str | os.PathLike[str] | None = None,
    engine: str | Engine = "ssa",
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int = 200,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Sweep:
    """R0, fade-out, peak and cases at each of many values.

    Every point takes the same seed.

    Args:
        scenario: What to vary.
        vary: The values for each name; every combination is run. A name is a parameter, a
            compartment (for its initial count), "scale" or "until". With places, it may be one
            place's, as in "north.beta".
        points: In place of `vary`, a frame or a CSV file with a column for each name.
        engine: "ssa", "leap", "auto", "mesa" or "ode", as for `simulate`.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        replicates: How many runs of each, on a stochastic engine.
        seed: The same seed gives the same numbers. By default a new one is drawn.
        max_events: The number of events after which a run is stopped.
        workers: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoint: A folder for finished work, from which the same call resumes.
        progress: Whether to show a progress bar.

    Returns:
        The outcomes at each point.

    Raises:
        InputError: If a name or a value is wrong, or both or neither of `vary` and `points` is
            given.

    Examples:
        >>> import leishsim as ls
        >>> table = ls.sweep(ls.load("dye"), vary={"alpha": [0.45, 0.9]}, engine="ode").to_frame()
        >>> table["r0"].round(1).tolist()
        [5.9, 11.8]
    """
    options = Options(
        engine, replicates, seed, max_events, workers, scheduler, checkpoint, progress, step, scheme
    )
    if (not vary) == (points is None):
        raise InputError(_("give either `--vary` or `--points`."))
    if isinstance(points, str | os.PathLike):
        names = [*variable_names(scenario), *names_by_place(scenario)]
        points = read_points(user_path(points), names)
    table = grid(vary or {}) if points is None else pd.DataFrame(points).reset_index(drop=True)
    scenarios = variants(scenario, table)
    runner = Runner.of(options, "sweep", scenario, points=table.to_dict("list")).prepared(scenarios)
    stochastic, theory = runner.engine.stochastic, reproduction_numbers(scenarios, runner)
    outcomes = runner.outcomes(scenarios, allow_unfinished=True)
    simulated = [_summarise(runs, stochastic) for runs in outcomes]
    found = pd.concat([pd.DataFrame(theory), pd.DataFrame(simulated)], axis=1)
    return Sweep(
        scenario=scenario,
        engine=runner.engine.name,
        replicates=runner.replicates,
        seed=runner.shown_seed,
        stochastic=stochastic,
        method=runner.method,
        points=table,
        outcomes=found,
        misleading=tuple(i for i, x in enumerate(scenarios) if _r0_misleads(x, found.iloc[i])),
        warnings=run_warnings(scenarios, stochastic),
    )


def _summarise(runs: dict[str, Floats], stochastic: bool) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, values in runs.items():
        row[name] = mean = float(values.mean())
        if name == "extinct_fraction":
            known = None if math.isnan(mean) else proportion(int(values.sum()), len(values))
            row["extinct_low"], row["extinct_high"] = (
                (known.low, known.high) if known else (mean, mean)
            )
        elif stochastic and name.startswith(("peak", "cases", "prevalence", "killed", "places")):
            row[f"{name}_se"] = standard_error(values)
    return row | {"unfinished": int(pd.isna(values).sum())}


def _r0_misleads(point: Scenario, outcomes: pd.Series[float]) -> bool:
    """The theory's checks are slow, so they are made only where the runs suggest an outbreak."""
    hosts = [column for columns in infected_hosts(point.model).values() for column in columns]
    grows = outcomes.get("peak", 0) > 2 * point.initial_state[hosts].sum() * point.scale
    return bool(grows and outcomes["r0"] <= 1 + 1e-12 and analyze(point).signs_of_spread)
