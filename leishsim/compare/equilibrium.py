"""The equilibrium check: long-run means approach the stable equilibrium."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.compare import long_run
from leishsim.compare.ladder import Rung, bottleneck_of, climb, judge, reaches_own_size
from leishsim.compare.trial import Trial, Workload
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import solve

_WINDOW = 2.0  # in relaxation times
_SAMPLES = 40  # in the window


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquilibriumCheck(Check):
    """`target` and `yardstick` are before scaling. A rung's runs are those that survived."""

    name = "equilibrium"
    claim = "In the long run, the mean settles at the ODE's stable equilibrium."

    kind: str
    compartments: tuple[str, ...]
    target: Floats
    yardstick: Floats
    burn_in: float
    until: float
    rungs: tuple[Rung, ...]

    def long_run_mean(self, rung: Rung) -> Floats:
        mean: Floats = self.target + rung.bias[0] * self.yardstick
        return mean if rung.replicates else mean * np.nan

    def evidence(self) -> dict[str, Any]:
        states = {"equilibrium": self.target, "long_run_mean": self.long_run_mean(self.rungs[-1])}
        return {
            "kind": self.kind,
            "burn_in": self.burn_in,
            "until": self.until,
            **{
                key: dict(zip(self.compartments, x.tolist(), strict=True))
                for key, x in states.items()
            },
            "rungs": [rung.to_dict() for rung in self.rungs],
        }


def check_equilibrium(trial: Trial) -> EquilibriumCheck:
    scenario = long_run.after_campaigns(trial.scenario)
    model, own = scenario.model, long_run.attractor(scenario)
    if own is None:
        raise AssumptionError(
            "the ODE does not settle at an isolated, stable equilibrium: it cycles, grows without "
            "bound, or ends wherever its start takes it."
        )
    relaxation = long_run.relaxation_time(own)
    burn_in, approach = _burn_in(trial, scenario, long_run.state_of(own), relaxation)
    timed = replace(
        scenario, until=burn_in + _WINDOW * relaxation, every=_WINDOW * relaxation / _SAMPLES
    )
    in_window = np.array(timed.times) >= burn_in
    target = _target(trial, timed, in_window)
    yardstick, workload = trial.yardstick(target[None]), Workload.of(timed)
    engine = trial.engine
    if engine.individuals and not reaches_own_size(trial, workload.agent_steps):
        raise AssumptionError(
            f"traits need Mesa, which would take too long to settle: about "
            f"{workload.agent_steps * trial.scenario.scale:.1g} events in each run."
        )

    def measure(scale: float, replicates: int) -> Rung:
        purpose, sized = f"equilibrium: scale {scale:g}", replace(timed, scale=scale)
        runs = trial.run(purpose, sized, engine, replicates, forecast=workload.agent_steps * scale)
        averages = runs.trajectories[:, in_window].mean(axis=1, keepdims=True)
        if own.kind != "endemic":
            return Rung.of(engine.name, scale, averages, target[None], yardstick, None)
        survived = np.isnan(runs.digest.outcomes["extinction_time"])
        return Rung.of(
            engine.name, scale, averages[survived], target[None], yardstick, runs.extinct_fraction
        )

    bottleneck = bottleneck_of(approach[:, model.positions(model.infected)].sum(axis=1))
    decide = partial(judge, tolerance=trial.tolerance, bottleneck=bottleneck)
    rungs, judgement = climb(trial, workload.on(engine), measure, decide, least_rungs=3)
    top, column = rungs[-1], judgement.cell[1]
    period = f"{model.time_unit}s {burn_in:.4g} to {timed.until:.4g}"
    if judgement.verdict == Verdict.AGREE:
        finding = (
            f"At scale {top.scale:g}, every compartment's average over {period} is within "
            f"{percent(top.bound)} of the {own.kind} equilibrium."
        )
    elif top.replicates:
        finding = (
            f"At scale {top.scale:g}, {model.label(model.compartments[column])} averages "
            f"{target[column] + top.bias[0, column] * yardstick[column]:.4g} over {period}, per "
            f"unit of scale, against the ODE's {target[column]:.4g}."
        )
    else:
        finding = f"At scale {top.scale:g}, every run faded out."
    if trial.scenario.campaigns:
        finding += f" {long_run.CAMPAIGNS_LEFT_OUT}"
    return EquilibriumCheck(
        verdict=judgement.verdict,
        finding=f"{finding} {judgement.remedy}".strip(),
        kind=own.kind,
        compartments=model.compartments,
        target=target,
        yardstick=yardstick,
        burn_in=burn_in,
        until=timed.until,
        rungs=tuple(rungs),
    )


def _burn_in(
    trial: Trial, scenario: Scenario, state: Floats, relaxation: float
) -> tuple[float, Floats]:
    """When the ODE has come within a tenth of the tolerance for good, and its path on the way."""
    horizon = 20 * relaxation
    for _ in range(5):
        timed = replace(scenario, until=horizon, every=horizon / 2000)
        path = solve(timed).states
        off = (np.abs(path - state) / trial.yardstick(state[None])).max(
            axis=1
        ) > trial.tolerance / 10
        last_off = timed.times[np.flatnonzero(off).max(initial=0)]
        if last_off < horizon / 2:
            break
        horizon *= 3
    return max(last_off, long_run.BURN_IN * relaxation), path


def _target(trial: Trial, timed: Scenario, in_window: NDArray[np.bool_]) -> Floats:
    """The reference's stable equilibrium. Where that cannot be had, its mean over the window."""
    reference = replace(
        trial.reference, scenario=long_run.after_campaigns(trial.reference.scenario)
    )
    found = None if reference.function else long_run.attractor(reference.scenario)
    if found is not None:
        return reference.reordered(long_run.state_of(found))
    mean: Floats = reference.path(timed)[in_window].mean(axis=0)
    return mean
