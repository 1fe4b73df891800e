"""Runs the five checks and gives one verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from leishsim.analysis import Analysis
from leishsim.compare.engines import EnginesCheck, check_engines
from leishsim.compare.equilibrium import check_equilibrium
from leishsim.compare.ladder import worst_cell
from leishsim.compare.reference import Reference
from leishsim.compare.threshold import check_threshold
from leishsim.compare.trajectory import TrajectoryCheck, check_trajectory
from leishsim.compare.trial import DEFAULT_TOLERANCE, Trial
from leishsim.compare.variance import VarianceCheck, check_variance
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.ensemble.runner import (
    Folder,
    Options,
    Runner,
)
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.diagnostics import run_warnings, warn_before_running
from leishsim.model.errors import AssumptionError, InputError, require_known, share, whole_number
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import RightHandSide
from leishsim.statistics import CONFIDENCE, FEWEST_FOR_A_MEAN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHECKS: dict[str, Callable[[Trial], Check]] = {
    "trajectory": check_trajectory,
    "equilibrium": check_equilibrium,
    "variance": check_variance,
    "threshold": check_threshold,
    "engines": check_engines,
}
Kind = TypeVar("Kind", bound=Check)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """What `cross_check` found. `not_applicable` gives the reason for each check left out."""

    scenario: Scenario
    analysis: Analysis
    reference: Reference
    seed: int
    tolerance: float
    checks: tuple[Check, ...]
    not_applicable: dict[str, str]

    @property
    def verdict(self) -> Verdict:
        """`differ` if any check does, `agree` if all do, and otherwise `inconclusive`."""
        return Verdict.of_all(check.verdict for check in self.checks)

    @property
    def departures(self) -> tuple[str, ...]:
        """The compartments in which the equations given as `against` are not the agents' own."""
        trajectory = self.find(TrajectoryCheck)
        return trajectory.departures if trajectory else ()

    @property
    def headline(self) -> str:
        """The verdict in plain words."""
        return f"{self._verdict_in_words} {self._effect_of_traits}".strip()

    @property
    def _effect_of_traits(self) -> str:
        if not self.scenario.traits:
            return ""
        named = f"The individuals have traits ({', '.join(self.scenario.traits.names)})."
        trajectory = self.find(TrajectoryCheck)
        if trajectory is None or trajectory.highest.replicates < FEWEST_FOR_A_MEAN:
            return named
        top = trajectory.ladder[-1].rung
        cell = worst_cell(abs(top.bias))
        return (
            f"{named} At scale {top.scale:g} the ODE is furthest from their mean in "
            f"{self.scenario.model.label(self.scenario.compartments[cell[1]])}, by "
            f"{percent(abs(top.bias[cell]))} of its peak (give or take "
            f"{percent(top.margin[cell])})."
        )

    @property
    def _verdict_in_words(self) -> str:
        sides = f"The individuals of {self.scenario.name} and {self.reference.name}"
        named = _listed([check.name for check in self.checks if check.verdict == self.verdict])
        if self.verdict == Verdict.AGREE:
            return f"{sides} agree, in a large enough place, to within {self._allowed}."
        if self.verdict == Verdict.DIFFER:
            return f"{sides} differ by more than the tolerance, on the {named}."
        if not self.checks:
            return f"{sides} could not be compared: none of the chosen checks applies."
        return f"{sides} may or may not agree: the {named} could not tell."

    @property
    def _allowed(self) -> str:
        wider = [check for check in self.checks if isinstance(check, VarianceCheck | EnginesCheck)]
        if not wider:
            return percent(self.tolerance)
        most = percent(max(check.tolerance for check in wider))
        if len(wider) == len(self.checks):
            return most
        return f"{percent(self.tolerance)} ({most} on the {_listed([c.name for c in wider])})"

    @property
    def notes(self) -> list[str]:
        """How far the place at its own size is from the ODE, which the verdict does not say."""
        trajectory, scenario = self.find(TrajectoryCheck), self.scenario
        rungs = [step.rung for step in trajectory.ladder] if trajectory else []
        own = next((r for r in rungs if r.scale == scenario.scale), None)
        if trajectory is None or own is None or own.replicates < FEWEST_FOR_A_MEAN:
            return []
        gap = (
            f"a compartment's mean is off the ODE by up to {percent(abs(own.bias).max())} of "
            "its peak"
        )
        faded = (
            f", and {percent(own.faded or 0)} of runs have no infection left by "
            f"{scenario.model.time_unit} {scenario.until:g}"
        )
        return [
            f"At the scenario's own size, in {own.replicates:,} runs, "
            f"{gap}{faded if own.faded else ''}."
            + " That is the work of chance and of the traits together."
            * bool(scenario.traits),
            *trajectory.lowest.notes,
        ]

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((check for check in self.checks if isinstance(check, kind)), None)

    def __getitem__(self, name: str) -> Check:
        """A check by its name."""
        if name in self.not_applicable:
            raise KeyError(f"the {name} check does not apply: {self.not_applicable[name]}")
        return {check.name: check for check in self.checks}[name]

    def to_frame(self) -> pd.DataFrame:
        """A row for each check that applies."""
        rows = [(check.name, str(check.verdict), check.finding) for check in self.checks]
        return pd.DataFrame(rows, columns=["check", "verdict", "finding"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The convergence ladder: the gap from the ODE against the size of the place."""
        from leishsim.compare.figures import draw_ladder

        trajectory = self.find(TrajectoryCheck)
        if trajectory is None:
            raise InputError("there is no ladder to plot, as the trajectory check was not run.")
        return draw_ladder(ax, trajectory)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim compare --json` prints."""
        return {
            "scenario": self.scenario.name,
            "against": self.reference.name,
            "traits": self.scenario.traits.names,
            "seed": self.seed,
            "tolerance": self.tolerance,
            "confidence": CONFIDENCE,
            "verdict": self.verdict,
            "headline": self.headline,
            "warnings": list(run_warnings([self.scenario], stochastic=True)),
            "notes": self.notes,
            "checks": [check.to_dict() for check in self.checks],
            "not_applicable": [
                {"name": n, "reason": why} for n, why in self.not_applicable.items()
            ],
        }

    def __repr__(self) -> str:
        verdicts = ", ".join(f"{check.name} {check.verdict}" for check in self.checks)
        return f"<Comparison of {self.scenario.name!r}: {self.verdict} ({verdicts})>"

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return f"<p><b>{escape(self.headline)}</b></p>{self.to_frame().to_html(index=False)}"


def cross_check(
    scenario: Scenario,
    *,
    against: Scenario | RightHandSide | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    checks: Sequence[str] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Comparison:
    """Check that a scenario's individuals converge to an ODE as the place grows.

    >>> import leishsim as ls
    >>> ls.cross_check(ls.load("dye"), checks=["threshold"], seed=1).verdict
    'agree'

    Args:
        against: Where the ODE comes from, if not from `scenario`: another scenario, or your own
            function `f(t, y)` as SciPy takes it, with `y` in the order of `scenario.compartments`
            and at scale 1.
        tolerance: The largest gap that still counts as agreement, as a share: 0.05 is 5 %.
        checks: Some of "trajectory", "equilibrium", "variance", "threshold" and "engines"; all by
            default.
        replicates: Runs in each ensemble. By default each check chooses enough for the tolerance.

    The other options are those of `simulate`.
    """
    share(tolerance, "tolerance")
    wanted = [checks] if isinstance(checks, str) else checks or list(CHECKS)
    for name in wanted:
        require_known(name, CHECKS, "check")
    warn_before_running([scenario], stochastic=True)
    options = Options("ssa", 1, seed, None, workers, scheduler, checkpoint, progress)
    request = {
        "verb": "compare",
        "scenario": scenario_document(scenario),
        "replicates of a check": replicates,
    }
    trial = Trial(
        scenario=scenario,
        reference=Reference.of(scenario, against),
        tolerance=tolerance,
        replicates=None if replicates is None else whole_number(replicates, "replicates", least=1),
        runner=Runner.of(options, request),
    )
    done, not_applicable = [], {}
    for name in filter(wanted.__contains__, CHECKS):
        try:
            done.append(CHECKS[name](trial))
        except AssumptionError as reason:
            not_applicable[name] = str(reason)
    return Comparison(
        scenario=scenario,
        analysis=trial.analysis,
        reference=trial.reference,
        seed=trial.runner.seed,
        tolerance=tolerance,
        checks=tuple(done),
        not_applicable=not_applicable,
    )


def _listed(names: list[str]) -> str:
    if len(names) < 2:
        return f"{''.join(names)} check"
    return f"{', '.join(names[:-1])} and {names[-1]} checks"
