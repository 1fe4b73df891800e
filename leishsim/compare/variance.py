"""The variance check: runs spread around the endemic state as linear noise theory says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from leishsim.compare import long_run
from leishsim.compare.ladder import Judgement, Rung, climb, too_few_runs, worst_cell
from leishsim.compare.trial import Trial, Workload
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.equilibria import Equilibrium
from leishsim.statistics import FEWEST_FOR_A_MEAN
from leishsim.theory.assumptions import require_no_traits
from leishsim.theory.linear_noise import stationary_covariance

TOLERANCE_FACTOR = 3  # a variance takes far more runs to pin down than a mean does
_RUNS = 200
_WINDOW, _INTERVAL = 24.0, 0.25  # in relaxation times
_SMALL_SPREAD = 0.25  # a standard deviation, as a share of the count


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarianceCheck(Check):
    """`target` and `yardstick` are variances per unit of scale. A rung's runs are survivors."""

    name = "variance"
    claim = "Around the endemic state, counts vary as much as the linear noise approximation says."

    compartments: tuple[str, ...]
    target: Floats
    yardstick: Floats
    tolerance: float
    burn_in: float
    until: float
    rungs: tuple[Rung, ...]

    def variance(self, rung: Rung) -> Floats:
        return _variance(rung, self.target, self.yardstick)

    def evidence(self) -> dict[str, Any]:
        variances = {"linear_noise": self.target, "variance": self.variance(self.rungs[-1])}
        return {
            "tolerance": self.tolerance,
            "burn_in": self.burn_in,
            "until": self.until,
            **{
                key: dict(zip(self.compartments, x.tolist(), strict=True))
                for key, x in variances.items()
            },
            "rungs": [rung.to_dict() for rung in self.rungs],
        }


def check_variance(trial: Trial) -> VarianceCheck:
    require_no_traits(trial.scenario)
    reference = trial.reference
    if reference.function is not None:
        raise AssumptionError("a function does not say which events make up its rates of change.")
    scenario, own = _endemic(trial.scenario)
    other, theirs = (
        (scenario, own) if reference.scenario is trial.scenario else _endemic(reference.scenario)
    )
    target = reference.reordered(np.diag(stationary_covariance(other, long_run.state_of(theirs))))
    model, state = scenario.model, long_run.state_of(own)
    yardstick = np.maximum(target, trial.floors(state[None]))
    tolerance = trial.tolerance * TOLERANCE_FACTOR

    # Runs from the scenario's own start would also spread by when each took off. That part shrinks
    # with size no faster than the rest, so no rung would be free of it.
    relaxation = long_run.relaxation_time(own)
    burn_in = long_run.BURN_IN * relaxation
    timed = replace(
        scenario.starting_from(state),
        until=burn_in + _WINDOW * relaxation,
        every=_INTERVAL * relaxation,
    )
    in_window, workload = np.array(timed.times) >= burn_in, Workload.of(timed)

    def measure(scale: float, replicates: int) -> Rung:
        purpose, sized = f"variance: scale {scale:g}", replace(timed, scale=scale)
        runs = trial.run(purpose, sized, "ssa", replicates, forecast=workload.agent_steps * scale)
        survived = np.isnan(runs.digest.outcomes["extinction_time"])
        spreads = _spreads(runs.trajectories[survived][:, in_window])
        return Rung.of("ssa", scale, spreads, target[None], yardstick, runs.extinct_fraction)

    def decide(rungs: Sequence[Rung]) -> Judgement:
        top = rungs[-1]
        limit = np.maximum((_SMALL_SPREAD * state) ** 2 * top.scale, 1e-9 * yardstick)
        larger = np.maximum(_variance(top, target, yardstick), target)
        is_linear = not top.faded and bool((larger <= limit).all())
        return judge_variance(rungs, tolerance, is_linear=is_linear)

    rungs, judgement = climb(
        trial,
        workload.count_changes,
        measure,
        decide,
        least_rungs=2,
        tolerance=tolerance,
        replicates=math.ceil(_RUNS * max(trial.effort, 0.5)),
    )
    top, column = rungs[-1], judgement.cell[1]
    if judgement.verdict == Verdict.AGREE:
        finding = (
            f"At scale {top.scale:g}, every compartment's variance around the endemic state is "
            f"within {percent(top.bound)} of the linear noise approximation; "
            f"{percent(tolerance)} is allowed."
        )
    elif top.replicates:
        finding = (
            f"At scale {top.scale:g}, {model.label(model.compartments[column])} has a variance of "
            f"{_variance(top, target, yardstick)[column]:.3g} per unit of scale, against the "
            f"linear noise approximation's {target[column]:.3g}."
        )
    else:
        finding = f"At scale {top.scale:g}, fewer than two runs kept the infection."
    if trial.scenario.campaigns:
        finding += f" {long_run.CAMPAIGNS_LEFT_OUT}"
    return VarianceCheck(
        verdict=judgement.verdict,
        finding=f"{finding} {judgement.remedy}".strip(),
        compartments=model.compartments,
        target=target,
        yardstick=yardstick,
        tolerance=tolerance,
        burn_in=burn_in,
        until=timed.until,
        rungs=tuple(rungs),
    )


def judge_variance(rungs: Sequence[Rung], tolerance: float, *, is_linear: bool) -> Judgement:
    """`is_linear` says that the top rung is large enough for the approximation to be due."""
    top = rungs[-1]
    size = np.abs(top.bias)
    if top.replicates < FEWEST_FOR_A_MEAN:
        return too_few_runs(top)
    if top.bound <= tolerance:
        return Judgement(Verdict.AGREE, worst_cell(size))
    still_moving = np.abs(top.bias - rungs[-2].bias) if len(rungs) > 1 else np.inf
    lasting = size - top.margin - still_moving
    if is_linear and lasting.max() > tolerance:
        return Judgement(Verdict.DIFFER, worst_cell(lasting))

    wider = f"a --tolerance above {math.ceil(top.bound / TOLERANCE_FACTOR * 100) / 100:g}"
    needs_runs = is_linear and top.margin.max() > tolerance >= (size - top.margin).max()
    if is_linear:
        room = np.maximum(np.abs(tolerance - size), tolerance / 4)
        needed = 2 * top.replicates * max(float((top.margin / room).max()) ** 2, 1)
        remedy = f"About {int(float(f'{needed:.1g}'))} --replicates, or {wider}, may settle it."
    else:
        remedy = (
            "Some counts are still so small that the approximation need not hold, and a larger "
            f"place would take too long. Only {wider} may settle it."
        )
    return Judgement(
        Verdict.INCONCLUSIVE, worst_cell(size + top.margin), remedy, needs_runs=bool(needs_runs)
    )


def _endemic(original: Scenario) -> tuple[Scenario, Equilibrium]:
    scenario = long_run.after_campaigns(original)
    found = long_run.attractor(scenario)
    if found is None or found.kind != "endemic":
        raise AssumptionError(
            f"the ODE of {original.name} does not settle at an isolated, stable endemic state."
        )
    return scenario, found


def _spreads(counts: Floats) -> Floats:
    """Each run's mean square distance from the runs' mean. Their average is the variance.

    Distance from the ODE would count a gap in the means, which is the equilibrium check's matter.
    """
    runs = len(counts)
    if runs < 2:
        return np.empty((0, 1, counts.shape[2]))
    squares: Floats = ((counts - counts.mean(axis=0)) ** 2).mean(axis=1, keepdims=True)
    return squares * runs / (runs - 1)


def _variance(rung: Rung, target: Floats, yardstick: Floats) -> Floats:
    variance: Floats = np.maximum(target + rung.bias[0] * yardstick, 0)
    return variance if rung.replicates else variance * np.nan
