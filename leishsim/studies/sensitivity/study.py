"""Which parameters matter: elasticities of R0, and Sobol indices of any outcome."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.engine.interface import Engine
from leishsim.ensemble.runner import (
    Folder,
    Options,
    Runner,
)
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.studies.sensitivity.elasticities import DIFFERENCES, UNDEFINED, elasticities
from leishsim.studies.sensitivity.sobol import Ranges, Sobol, checked_ranges, sobol_indices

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
