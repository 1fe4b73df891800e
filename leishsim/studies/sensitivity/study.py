"""Which parameters matter: elasticities of R0, and Sobol indices of any outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
)
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.errors import InputError, located, require_extra, require_known, whole_number
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import plain_number
from leishsim.ode.reproduction import R0_NAMES
from leishsim.statistics import CONFIDENCE
from leishsim.studies.points import check_point_count, reproduction_numbers, variants
from leishsim.studies.sensitivity.elasticities import DIFFERENCES, UNDEFINED, elasticities

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE_INTERVAL = 0.3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity:
    """What `sensitivity` found. `sobol` is None unless an outcome was asked for."""

    scenario: Scenario
    analysis: Analysis
    elasticities: pd.DataFrame
    sobol: Sobol | None

    @property
    def headline(self) -> str:
        name, r0 = self.scenario.name, self.analysis.r0
        if self.sobol:
            top = self.sobol.indices.iloc[0]
            return (
                f"Over the stated ranges, {top['parameter']} has the largest total Sobol index for "
                f"{self.sobol.outcome} in {name}: {top['total']:.2f} ({top['total_low']:.2f} to "
                f"{top['total_high']:.2f})."
            )
        if not r0:
            return f"{name} has {'no R0' if r0 is None else 'an R0 of 0'}, and so no elasticities."
        if not self.elasticities["r0"].abs().max() > 0:
            return f"R0 in {name} is {r0:.5g}, and no parameter has an elasticity other than 0."
        top = self.elasticities.iloc[0]
        return (
            f"R0 in {name} is {r0:.5g}. No parameter moves it more than {top['parameter']}: 1 % "
            f"more {'raises' if top['r0'] > 0 else 'lowers'} it by about {abs(top['r0']):.3g} %."
        )

    @property
    def notes(self) -> list[str]:
        theory = (*self.analysis.warnings, *self.analysis.notes)
        return [*theory, *self._notes_on_elasticities(), *self._notes_on_sobol()]

    def _notes_on_elasticities(self) -> list[str]:
        table, scenario, notes = self.elasticities, self.scenario, []
        inexact, undefined = (
            ", ".join(table["parameter"][table["method"] == method])
            for method in (DIFFERENCES, UNDEFINED)
        )
        if inexact and scenario.seasons:
            notes.append("With seasons R0 is the periodic one, so elasticities are by differences.")
        elif inexact:
            notes.append(f"By differences, since the exact derivative does not apply: {inexact}.")
        if undefined:
            notes.append(
                f"No elasticity for {undefined}: at this value R0 has a corner or a jump, or stops "
                "being defined."
            )
        derived = [name for name in scenario.parameters if name not in scenario.inputs]
        if derived and len(table):
            notes.append(
                f"These follow their formulas, and are not held fixed: {', '.join(derived)}. Give "
                "one a number with `--set` to hold it."
            )
        return notes

    def _notes_on_sobol(self) -> list[str]:
        if self.sobol is None:
            return []
        indices, notes = self.sobol.indices, []
        if self.sobol.is_noisy:
            notes.append(
                f"Each point is a mean of {self.sobol.replicates:,} {self.sobol.engine} runs. What "
                "noise is left in it inflates the total indices, also of a parameter that hardly "
                "matters. More `--replicates` lessen that."
            )
        if self.scenario.traits and self.sobol.engine and not self.sobol.is_noisy:
            notes.append("The ODE leaves out the individuals' traits.")
        widths = [indices[f"{k}_high"] - indices[f"{k}_low"] for k in ("first_order", "total")]
        if max(width.max() for width in widths) > _WIDE_INTERVAL:
            notes.append("Some intervals are wide. Four times the `--samples` would halve them.")
        return notes

    def to_frame(self) -> pd.DataFrame:
        """The Sobol indices if there are any, and else the elasticities."""
        return (self.sobol.indices if self.sobol else self.elasticities).copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Bars for what `to_frame` holds."""
        from leishsim.studies.sensitivity.figures import draw_elasticities, draw_indices

        if self.sobol:
            return draw_indices(ax, self.sobol)
        return draw_elasticities(ax, self.elasticities)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim sensitivity --json` prints."""
        sobol = self.sobol
        return {
            "scenario": self.scenario.name,
            "r0": self.analysis.r0,
            "r0_cycle": self.analysis.r0_cycle,
            "elasticities": self.elasticities.to_dict("records"),
            "sobol": sobol
            and {
                "outcome": sobol.outcome,
                "engine": sobol.engine,
                "replicates": sobol.replicates,
                "samples": sobol.samples,
                "points": len(sobol.points),
                "mean": float(sobol.values.mean()),
                "sd": float(sobol.values.std(ddof=1)),
                "indices": sobol.indices.to_dict("records"),
            },
            "seed": sobol and sobol.seed,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"<Sensitivity: {self.headline}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(text)}</p>" for text in (self.headline, *self.notes))
        return lines + self.to_frame().to_html(index=False, float_format="{:.4g}".format)


def sensitivity(
    scenario: Scenario,
    *,
    outcome: str | None = None,
    ranges: Ranges | None = None,
    samples: int = 256,
    engine: str | Engine = "ode",
    replicates: int = 200,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Sensitivity:
    """Elasticities of R0 and, for an `outcome`, Sobol indices.

    >>> import leishsim as ls
    >>> table = ls.sensitivity(ls.load("dye")).elasticities.set_index("parameter")
    >>> float(table.loc["alpha", "r0"])
    1.0

    Args:
        outcome: "r0", "r0_cycle", or any outcome of `sweep`.
        ranges: The lowest and highest value for each name to vary. By default, the file's.
        samples: A power of 2. With D names, `samples * (D + 2)` points are run.

    The other options are those of `simulate`.
    """
    options = Options(
        engine, replicates, seed, max_events, workers, scheduler, checkpoint, progress
    )
    if outcome is None and ranges:
        raise InputError("ranges are for Sobol indices. Say of what, as in `--outcome r0`.")
    sobol = None
    if outcome is not None:
        varied = checked_ranges(scenario, ranges)
        request = {
            "verb": "sensitivity",
            "scenario": scenario_document(scenario),
            "outcome": outcome,
            "ranges": [[name, *ends] for name, ends in varied.items()],
            "samples": samples,
        }
        sobol = sobol_indices(scenario, outcome, varied, samples, Runner.of(options, request))
    analysis = analyze(scenario)
    return Sensitivity(
        scenario=scenario, analysis=analysis, elasticities=elasticities(analysis), sobol=sobol
    )


Ranges = Mapping[str, tuple[float, float]]
_FEWEST_SAMPLES = 16
_RESAMPLES = 500


@dataclass(frozen=True, kw_only=True, eq=False)
class Sobol:
    """`indices` has a row for each varied name. `values` is the outcome at each of `points`.

    `engine` is None for R0, which needs no simulation.
    """

    outcome: str
    engine: str | None
    replicates: int
    samples: int
    seed: int
    indices: pd.DataFrame
    points: pd.DataFrame
    values: Floats
    is_noisy: bool = False

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows to read, each index with its interval."""
        row_formats = (
            "{parameter}",
            "{low:g} to {high:g}",
            "{first_order:z.3f} ({first_order_low:z.3f} to {first_order_high:z.3f})",
            "{total:z.3f} ({total_low:z.3f} to {total_high:z.3f})",
        )
        rows = [[f.format_map(row) for f in row_formats] for _, row in self.indices.iterrows()]
        return ["parameter", "range", "first-order index", "total index"], rows


def checked_ranges(scenario: Scenario, ranges: Ranges | None) -> dict[str, tuple[float, float]]:
    """Those given, or else the file's. A bad one is refused before anything is run."""
    checked = {}
    for name, ends in (ranges or scenario.parameter_ranges).items():
        if np.shape(ends) != (2,):
            raise InputError(f"a range is (lowest, highest), not {ends!r}.", name)
        with located(key=name):
            low, high = map(plain_number, ends)
        if not low < high:
            raise InputError(f"a range goes from low to high, not {low:g} to {high:g}.", name)
        variants(scenario, pd.DataFrame({name: [low, high]}))
        checked[name] = (low, high)
    if not checked:
        raise InputError(
            "Sobol indices need ranges, and no parameter has one. Give `--range NAME=LOW:HIGH`, "
            "or `range = [LOW, HIGH]` beside a parameter's `value` in the file."
        )
    return checked


def sobol_indices(
    scenario: Scenario,
    outcome: str,
    ranges: Ranges,
    samples: int,
    runner: Runner,
) -> Sobol:
    """Each name is uniform over its range, and independent of the others."""
    sampler, analyser = (
        require_extra(f"SALib.{part}.sobol", "sensitivity", "Sobol analysis")
        for part in ("sample", "analyze")
    )
    if whole_number(samples, "samples", least=_FEWEST_SAMPLES).bit_count() != 1:
        raise InputError(f"it must be a power of 2, such as 256 or 512, not {samples}.", "samples")
    check_point_count(samples * (len(ranges) + 2))
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    seed = runner.seed + 1  # SALib takes 0 for no seed
    design = sampler.sample(problem, samples, calc_second_order=False, seed=seed)
    points = pd.DataFrame(design, columns=list(ranges))
    scenarios = variants(scenario, points)
    values = _outcome_of(scenarios, outcome, runner)
    _check_values(outcome, values, scenarios)
    found = analyser.analyze(
        problem,
        values,
        calc_second_order=False,
        num_resamples=_RESAMPLES,
        conf_level=CONFIDENCE,
        seed=seed,
    )
    indices = pd.DataFrame(
        [(name, *ends) for name, ends in ranges.items()], columns=["parameter", "low", "high"]
    )
    for column, key in (("first_order", "S1"), ("total", "ST")):
        indices[column] = found[key]
        indices[f"{column}_low"] = found[key] - found[f"{key}_conf"]
        indices[f"{column}_high"] = found[key] + found[f"{key}_conf"]
    engine = None if outcome in R0_NAMES else runner.engine.name
    return Sobol(
        outcome=outcome,
        engine=engine,
        replicates=runner.replicates if engine else 1,
        is_noisy=bool(engine) and runner.engine.stochastic,
        samples=int(samples),
        seed=runner.seed,
        indices=indices.sort_values("total", ascending=False, kind="stable", ignore_index=True),
        points=points,
        values=values,
    )


def _outcome_of(scenarios: Sequence[Scenario], outcome: str, runner: Runner) -> Floats:
    if outcome in R0_NAMES:
        return np.array([found[outcome] for found in reproduction_numbers(scenarios, runner)])
    if outcome == "extinct_fraction" and not runner.engine.stochastic:
        raise InputError("nothing fades out in the ODE. Use `--engine ssa`.", outcome)
    # One run shows which outcomes there are, so that a misspelt one does not cost the whole study.
    alone = Runner.of(Options(runner.engine, 1, runner.seed, runner.options.max_events, 1))
    [trial] = alone.outcomes(scenarios[:1], allow_unfinished=True)
    require_known(outcome, [*R0_NAMES, *trial], "outcome")
    return np.array(
        [runs[outcome].mean() for runs in runner.outcomes(scenarios, allow_unfinished=True)]
    )


def _check_values(outcome: str, values: Floats, scenarios: Sequence[Scenario]) -> None:
    if (missing := np.flatnonzero(~np.isfinite(values))).size:
        remedy = (
            "`leishsim analyze` with those values says why. Narrow the ranges."
            if outcome in R0_NAMES
            else "A limit stopped runs there: narrow the ranges, or raise `--max-events`."
        )
        raise InputError(
            f"{outcome} is undefined at {missing.size:,} of {len(values):,} points, such as "
            f"{scenarios[missing[0]].name}, and Sobol indices need them all. {remedy}"
        )
    if np.ptp(values) <= 1e-6 * np.abs(values).max() + 1e-9:  # no more than a solver's error
        raise InputError(
            f"{outcome} does not vary over these ranges: it stays at {values.mean():.6g}. So "
            "there is no variance to share out."
        )
