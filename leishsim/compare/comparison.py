"""Runs the checks and gives one verdict."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from leishsim.analysis import Analysis
from leishsim.compare.convergence import worst_cell
from leishsim.compare.engines import EnginesCheck, check_engines
from leishsim.compare.equations import EquationsCheck, check_equations
from leishsim.compare.leap import LeapCheck, check_leap
from leishsim.compare.long_run import VarianceCheck, check_equilibrium, check_variance
from leishsim.compare.rates import RatesCheck, check_rates
from leishsim.compare.reference import Reference
from leishsim.compare.settings import DEFAULT_TOLERANCE, Settings
from leishsim.compare.threshold import check_threshold
from leishsim.compare.trajectory import TrajectoryCheck, check_trajectory
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.ensemble.runner import Folder, Options, Runner, engine_named
from leishsim.messages import _, listed, ngettext, sentences, time_unit_name
from leishsim.messages.compare import ByPlace, Headline, OwnSize
from leishsim.model.diagnostics import run_warnings, warn_before_running
from leishsim.model.errors import AssumptionError, require_known, share, whole_number
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import RightHandSide
from leishsim.result import Axes, Result
from leishsim.statistics import CONFIDENCE, FEWEST_FOR_A_MEAN

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual

CHECKS: dict[str, Callable[[Settings], Check]] = {
    "trajectory": check_trajectory,
    "equilibrium": check_equilibrium,
    "variance": check_variance,
    "threshold": check_threshold,
    "engines": check_engines,
    "rates": check_rates,
    "equations": check_equations,
    "leap": check_leap,
}
_EXACT = {"rates", "equations"}  # these differ for a sure difference of any size
_MOST_PLACES_NAMED = 12
Kind = TypeVar("Kind", bound=Check)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """What `cross_check` found. `comparison["variance"]` gives one check.

    Attributes:
        scenario: The scenario whose individuals were run.
        analysis: Its R0 and equilibria.
        reference: The ODE that they were compared with.
        seed: The seed that repeats the result.
        tolerance: The largest gap that counted as agreement, as a share.
        checks: The checks that were run.
        not_applicable: The reason for each check that was left out, by its name.

    Examples:
        >>> import leishsim as ls
        >>> ls.cross_check(ls.load("dye"), checks=["threshold"], seed=1)
        <Comparison of 'dye': agree (threshold agree)>
    """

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
        equations = self.find(EquationsCheck)
        return tuple(found.compartment for found in equations.departures) if equations else ()

    @property
    def headline(self) -> str:
        """The verdict in plain words."""
        traits, study = self.scenario.traits.names, self.find(TrajectoryCheck)
        found = [self._verdict_in_words]
        if traits:
            found.append(Headline.traits(traits=", ".join(traits)))
        if traits and study and study.highest.replicates >= FEWEST_FOR_A_MEAN:
            top = study.deciding[-1].sample
            cell = worst_cell(abs(top.bias))
            label = study.labels[cell[1]]
            gap = {"gap": percent(abs(top.bias[cell])), "margin": percent(top.margin[cell])}
            found.append(Headline.gap_with_traits(scale=top.scale, compartment=label, **gap))
        return sentences(*found)

    @property
    def _verdict_in_words(self) -> str:
        sides = {"name": self.scenario.name, "ode": self.reference.name}
        deciding = [check.name for check in self.checks if check.verdict == self.verdict]
        if deciding == [LeapCheck.name]:
            return Headline[f"steps_{self.verdict}"](**sides, allowed=percent(self.tolerance))
        if self.verdict == Verdict.AGREE:
            if [check.name for check in self.checks] == [EquationsCheck.name]:
                return Headline.same_equations(**sides)
            return Headline.agree(**sides, allowed=self._allowed)
        headline = Headline[self.verdict] if deciding else Headline.no_check
        if self.verdict == Verdict.DIFFER and _EXACT.intersection(deciding):
            headline = Headline.departs
        return headline(**sides, checks=listed(deciding), count=len(deciding))

    @property
    def _allowed(self) -> str:
        rates = self.find(RatesCheck)
        if rates and _EXACT.issuperset(check.name for check in self.checks):
            return percent(rates.tolerance)
        wider = [check for check in self.checks if isinstance(check, VarianceCheck | EnginesCheck)]
        most = percent(max((check.tolerance for check in wider), default=self.tolerance))
        if len(wider) in (0, len(self.checks)):
            return most
        return ngettext(
            "{usual} ({most} on the {checks} check)",
            "{usual} ({most} on the {checks} checks)",
            len(wider),
            usual=percent(self.tolerance),
            most=most,
            checks=listed(check.name for check in wider),
        )

    @property
    def notes(self) -> list[str]:
        """How far the place at its own size is from the ODE, which the verdict does not say.

        With places, it first says how they were compared and how they are named.
        """
        places = self.scenario.places.names
        numbered = ", ".join(f"{number} {name}" for number, name in enumerate(places, start=1))
        by_place = sentences(
            ByPlace.compared(count=len(places)),
            len(places) <= _MOST_PLACES_NAMED and ByPlace.numbers(places=numbered),
        )
        return [by_place] * bool(places and self.checks) + self._at_own_size

    @property
    def _at_own_size(self) -> list[str]:
        trajectory, scenario = self.find(TrajectoryCheck), self.scenario
        samples = [step.sample for step in trajectory.deciding] if trajectory else []
        own = next((each for each in samples if each.scale == scenario.scale), None)
        if trajectory is None or own is None or own.replicates < FEWEST_FOR_A_MEAN:
            return []
        end = {"unit": time_unit_name(scenario.model.time_unit), "time": scenario.until}
        note = sentences(
            OwnSize.gap(runs=own.replicates, gap=percent(abs(own.bias).max())),
            OwnSize.faded(share=percent(own.faded), **end) if own.faded else "",
            OwnSize.traits() if scenario.traits else "",
        )
        return [note, *trajectory.lowest.notes]

    def find(self, kind: type[Kind]) -> Kind | None:
        """Look a check up by its class.

        Args:
            kind: A subclass of `Check`.

        Returns:
            That check, or None if it was not run.
        """
        return next((check for check in self.checks if isinstance(check, kind)), None)

    def __getitem__(self, name: str) -> Check:
        """A check by its name."""
        if why := self.not_applicable.get(name):
            raise KeyError(_("the {name} check does not apply: {why}", name=name, why=why))
        return {check.name: check for check in self.checks}[name]

    def to_frame(self) -> pd.DataFrame:
        """The verdicts as a table.

        Returns:
            A row for each check that applies.
        """
        rows = [(check.name, str(check.verdict), check.finding) for check in self.checks]
        return pd.DataFrame(rows, columns=["check", "verdict", "finding"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the convergence study: the gap from the ODE against the population size.

        Args:
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If the trajectory check was not run.
        """
        return self._plot(ax)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim compare --json` prints.
        """
        return {
            "scenario": self.scenario.name,
            "against": self.reference.name,
            "traits": self.scenario.traits.names,
            **({"places": list(self.scenario.places.names)} if self.scenario.places else {}),
            "seed": self.seed,
            "tolerance": self.tolerance,
            "confidence": CONFIDENCE,
            "verdict": self.verdict,
            "headline": self.headline,
            "departures": list(self.departures),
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


def cross_check(
    scenario: Scenario,
    *,
    against: Scenario | RightHandSide | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    checks: Sequence[str] | None = None,
    replicates: int | None = None,
    step: float | str | None = None,
    scheme: str | None = None,
    seed: int | None = None,
    agent_types: Mapping[str, type[Individual]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Comparison:
    """Check that a scenario's individuals converge to an ODE as the place grows.

    Args:
        scenario: The model and the place to check.
        against: Where the ODE comes from, if not from `scenario`: another scenario, or your own
            function `f(t, y)` as SciPy takes it, with `y` in the order of `scenario.compartments`
            and at scale 1. With places, `y` has those of the first place, then of the second, and
            so on.
        tolerance: The largest gap that still counts as agreement, as a share: 0.05 is 5 %.
        checks: Some of "trajectory", "equilibrium", "variance", "threshold", "engines", "rates",
            "equations" and "leap"; by default all but the last two. `against` always adds
            "equations", `agent_types` adds "rates", and `step` or `scheme` adds "leap".
        replicates: Runs in each ensemble. By default each check chooses enough for the tolerance.
        step: The time step that the "leap" check tests; by default the engine's own.
        scheme: The scheme that it tests: "split" or "euler".
        seed: Makes the result repeatable. Without it one is drawn, and kept in the result.
        agent_types: Your subclass for a population, as in `{"dog": MyDog}`, for all Mesa runs.
        workers: How many cores to use; all by default. The result does not depend on it.
        scheduler: The address of a Dask scheduler to run on.
        checkpoint: A folder that keeps finished runs, so that the same call resumes from them.
        progress: Whether to show progress bars.

    Returns:
        Each check that applies, with its verdict and evidence, and one verdict on them all.

    Raises:
        InputError: If an option is invalid, or `against` has other compartments or units of time.
        LimitError: If some runs have far more events than the ODE predicts.

    Examples:
        >>> import leishsim as ls
        >>> ls.cross_check(ls.load("dye"), checks=["threshold"], seed=1).verdict
        'agree'
    """
    share(tolerance, "tolerance")
    has_steps = step is not None or scheme is not None
    optional = {"equations": against is not None, "leap": has_steps}
    usual = [name for name in CHECKS if optional.get(name, True)]
    chosen = [checks] if isinstance(checks, str) else checks or usual
    for name in chosen:
        require_known(name, CHECKS, _("check"))
    # A verdict must not hide a departure that the user could have brought in.
    wanted = [*chosen, *filter(optional.get, optional), *["rates"] * bool(agent_types)]
    warn_before_running([scenario], stochastic=True)
    options = Options("ssa", 1, seed, None, workers, scheduler, checkpoint, progress)
    settings = Settings(
        scenario=scenario,
        reference=Reference.of(scenario, against),
        tolerance=tolerance,
        replicates=None if replicates is None else whole_number(replicates, "replicates", least=1),
        runner=Runner.of(options, "compare", scenario, runs=replicates),
        stepped=engine_named("leap").configured(step, scheme),
        agent_types=FrozenDict(agent_types or {}),
    )
    done, not_applicable = [], {}
    for name in filter(wanted.__contains__, CHECKS):
        try:
            done.append(CHECKS[name](settings))
        except AssumptionError as reason:
            not_applicable[name] = reason.args[0]
    if not any(check.name in chosen or check.verdict != Verdict.AGREE for check in done):
        done = []  # an added check does not answer what was asked
    return Comparison(
        scenario=scenario,
        analysis=settings.analysis,
        reference=settings.reference,
        seed=settings.runner.seed,
        tolerance=tolerance,
        checks=tuple(done),
        not_applicable=not_applicable,
    )
