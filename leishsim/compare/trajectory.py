"""The trajectory check: means approach the ODE's path as the place grows."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from leishsim.compare.ladder import STEP, Judgement, Rung, bottleneck_of, climb, judge
from leishsim.compare.slopes import Resampled, slope
from leishsim.compare.trial import Trial
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.engine.job import MAX_AGENTS
from leishsim.ensemble.runs import Runs
from leishsim.model.frozen import Floats
from leishsim.ode.trajectory import solve
from leishsim.statistics import Estimate

_MESA_STEPS_ON_A_RUNG = 8e5
_MOST_MESA_STEPS_IN_A_RUN = 6e5
_FEWEST_MESA_RUNS, _MOST_MESA_RUNS = 4, 400


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrajectoryCheck(Check):
    """`path` is the ODE before scaling. `lowest` and `highest` are the ladder's two ends.

    `compartment` has the largest gap from the path. `departures` lists the compartments whose
    equations are not the agents' own, the worst first.
    """

    name = "trajectory"
    claim = "The mean of the runs approaches the ODE's path as the place grows."

    path: Floats
    rungs: tuple[Resampled, ...]
    lowest: Runs
    lowest_mesa: Runs
    highest: Runs
    bias_slope: Estimate | None
    distance_slope: Estimate | None
    compartment: str
    departures: tuple[str, ...]

    @property
    def ladder(self) -> list[Resampled]:
        """The rungs that give the verdict: those of `ssa`, or with traits those of Mesa."""
        return [step for step in self.rungs if step.rung.engine == self.highest.engine]

    def evidence(self) -> dict[str, Any]:
        return {
            "compartment": self.compartment,
            "departures": list(self.departures),
            "bias_slope": self.bias_slope and asdict(self.bias_slope),
            "distance_slope": self.distance_slope and asdict(self.distance_slope),
            "rungs": [measured.rung.to_dict() for measured in self.rungs],
        }


def check_trajectory(trial: Trial) -> TrajectoryCheck:
    scenario, workload = trial.timed, trial.workload
    model = scenario.model
    path = trial.reference.path(scenario)
    own_path = solve(replace(scenario, scale=1.0)).states
    yardstick = trial.yardstick(path)
    ends: dict[str, list[Runs]] = defaultdict(list)

    def measure(scale: float, replicates: int, engine: str = trial.engine.name) -> Rung:
        purpose = f"trajectory: {engine} at scale {scale:g}"
        sized = replace(scenario, scale=scale)
        runs = trial.run(purpose, sized, engine, replicates, forecast=workload.agent_steps * scale)
        ends[engine][1:] = [runs]
        return Rung.of(engine, scale, runs.trajectories, path, yardstick, runs.extinct_fraction)

    beside = [] if trial.engine.individuals else _mesa_rungs(trial)
    on_mesa = [measure(scale, count, "mesa") for scale, count in beside]
    bottleneck = bottleneck_of(own_path[:, model.positions(model.infected)].sum(axis=1))
    decide = partial(judge, tolerance=trial.tolerance, bottleneck=bottleneck)
    rungs, judgement = climb(trial, workload.on(trial.engine), measure, decide, least_rungs=5)

    generator = trial.runner.generator("trajectory: resampling")
    measured = [Resampled(rung, generator) for rung in (*on_mesa, *rungs)]
    ladder = measured[len(on_mesa) :]
    clear = [step for step in ladder if step.bias_is_clear]
    bias_slope = slope([step.rung.scale for step in clear], [step.bias for step in clear])
    distance_slope = slope([rung.scale for rung in rungs], [step.distance for step in ladder])
    departures = trial.reference.departures(scenario, own_path)
    sentences = [
        _describe_gap(trial, rungs[-1], judgement),
        _describe_slopes(bias_slope, distance_slope),
        f"The equations depart from the agents' in {', '.join(departures)}." if departures else "",
        judgement.remedy,
    ]
    return TrajectoryCheck(
        verdict=judgement.verdict,
        finding=" ".join(filter(None, sentences)),
        path=path,
        rungs=tuple(measured),
        lowest=ends[trial.engine.name][0],
        lowest_mesa=ends["mesa"][0],
        highest=ends[trial.engine.name][-1],
        bias_slope=bias_slope,
        distance_slope=distance_slope,
        compartment=model.compartments[judgement.cell[1]],
        departures=departures,
    )


def _mesa_rungs(trial: Trial) -> list[tuple[float, int]]:
    """The scenario's own size and the next, or as near them as Mesa can go in a few seconds."""
    steps, own = trial.workload.agent_steps, trial.scenario.scale
    top = min(
        1, math.floor(math.log(min(_MOST_MESA_STEPS_IN_A_RUN, MAX_AGENTS) / (steps * own), STEP))
    )
    scales = [own * STEP**power for power in ((0,) if top == 0 else (top - 1, top))]
    usual = (
        np.clip(_MESA_STEPS_ON_A_RUNG / (steps * k), _FEWEST_MESA_RUNS, _MOST_MESA_RUNS)
        for k in scales
    )
    return [
        (k, int(min(count, trial.replicates or count)))
        for k, count in zip(scales, usual, strict=True)
    ]


def _describe_gap(trial: Trial, top: Rung, judgement: Judgement) -> str:
    scenario, (row, column) = trial.timed, judgement.cell
    where = (
        f"{scenario.model.label(scenario.compartments[column])} at "
        f"{scenario.model.time_unit} {scenario.times[row]:g}"
    )
    gap, margin = top.bias[row, column], top.margin[row, column]
    if judgement.verdict == Verdict.AGREE:
        return (
            f"At scale {top.scale:g}, every compartment's mean is within {percent(top.bound)} of "
            "the ODE's peak value from its path, at all times."
        )
    give_or_take = f" (give or take {percent(margin)})" if math.isfinite(margin) else ""
    lasting = (
        " A larger place does not close the gap." if judgement.verdict == Verdict.DIFFER else ""
    )
    return (
        f"At scale {top.scale:g}, the mean of {where} is {'above' if gap > 0 else 'below'} the ODE "
        f"by {percent(abs(gap))} of its peak{give_or_take}.{lasting}"
    )


def _describe_slopes(bias: Estimate | None, distance: Estimate | None) -> str:
    parts = [
        f"{what} {estimate:.2f} against {expected} for a true limit"
        for what, estimate, expected in (
            ("the bias", bias, -1),
            ("one run's distance", distance, -0.5),
        )
        if estimate is not None
    ]
    return f"Slopes on log axes: {'; '.join(parts)}." if parts else ""
