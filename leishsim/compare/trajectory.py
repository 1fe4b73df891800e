"""The trajectory check: means approach the ODE's path as the place grows."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from leishsim.compare.columns import can_be_written_out, moves_among, ode_path
from leishsim.compare.convergence import (
    STEP,
    Judgement,
    Resampled,
    Sample,
    bottleneck_on,
    converge,
    judge,
    note_on_steps,
    slope,
)
from leishsim.compare.equations import departures_of
from leishsim.compare.settings import Settings
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.engine.interface import Engine
from leishsim.engine.job import MAX_AGENTS
from leishsim.ensemble.runner import engine_named
from leishsim.ensemble.runs import Runs
from leishsim.messages import N_, sentences, time_unit_name
from leishsim.messages.compare import ByPlace, Trajectory
from leishsim.model.frozen import Floats
from leishsim.statistics import Estimate

_MESA_STEPS_AT_A_SIZE = 3e5
_MOST_MESA_STEPS_IN_A_RUN = 6e5
_FEWEST_MESA_RUNS, _MOST_MESA_RUNS = 4, 400


@dataclass(frozen=True)
class PlaceGap:
    """The largest gap of a mean in one place, at the largest size, and a `bound` on them all."""

    place: str
    quantity: str
    gap: float
    bound: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrajectoryCheck(Check):
    """`path` is the ODE before scaling. `lowest` and `highest` are the runs at the extreme sizes.

    `compartment` has the largest gap from the path. `departures` lists the compartments whose
    equations are not the agents' own, the worst first. `labels` name the columns of a sample.
    With places, `path` is their total.
    """

    name = "trajectory"
    claim = N_("The mean of the runs approaches the ODE's path as the place grows.")

    path: Floats
    samples: tuple[Resampled, ...]
    lowest: Runs
    lowest_mesa: Runs
    highest: Runs
    bias_slope: Estimate | None
    distance_slope: Estimate | None
    compartment: str
    departures: tuple[str, ...]
    labels: tuple[str, ...] = ()
    by_place: tuple[PlaceGap, ...] = ()

    @property
    def deciding(self) -> list[Resampled]:
        """The sizes that give the verdict: those on counts, or with traits those of Mesa."""
        on_counts = [x for x in self.samples if x.sample.engine != self.lowest_mesa.engine]
        return on_counts or list(self.samples)

    rungs = property(lambda self: self.samples)  # as released
    ladder = property(lambda self: self.deciding)

    def evidence(self) -> dict[str, Any]:
        return {
            "compartment": self.compartment,
            "departures": list(self.departures),
            "bias_slope": self.bias_slope and asdict(self.bias_slope),
            "distance_slope": self.distance_slope and asdict(self.distance_slope),
            "rungs": [measured.sample.to_dict() for measured in self.samples],
            **({"by_place": list(map(asdict, self.by_place))} if self.by_place else {}),
        }


def check_trajectory(settings: Settings) -> TrajectoryCheck:
    scenario, workload = settings.timed, settings.workload
    columns, path = settings.columns, settings.reference.path(scenario)
    model, normaliser, target = columns.model, settings.normaliser(path), path
    names, labels = list(model.compartments), list(map(model.label, model.compartments))
    place_of, watched = columns.place_of.tolist(), list(range(len(names)))
    # Where places are much alike, a wrong rate of movement hardly changes the counts. With
    # `against`, the equations check sees it.
    if moves := [] if settings.reference.is_given else moves_among(scenario):
        watched += [len(names) + at for at in moves]
        target = ode_path(replace(scenario, scale=1.0), count_events=True)[:, watched]
        normaliser = np.append(normaliser, np.maximum(target[-1, len(names) :], 1 / scenario.scale))
        names += [columns.event_names[at] for at in moves]
        labels += [ByPlace.moves(name=columns.event_names[at]) for at in moves]
        place_of += [at // len(scenario.event_names) for at in moves]
    ends: dict[bool, list[Runs]] = defaultdict(list)  # by whether they are of individuals

    def measure(scale: float, replicates: int, engine: Engine) -> Sample:
        purpose = f"trajectory: {engine.name} at scale {scale:g}"
        sized = replace(scenario, scale=scale)
        forecast = workload.agent_steps * scale
        runs = settings.run(
            purpose, sized, engine, replicates, forecast=forecast, count_events=bool(moves)
        )
        ends[engine.individuals][1:] = [runs]
        counts = columns.paths(runs)[:, :, watched] if moves else columns.paths(runs)
        return Sample.of(engine.name, scale, counts, target, normaliser, runs.extinct_fraction)

    # Of many places, the few agents that Mesa could run would leave most of them empty.
    has_mesa_beside = not settings.engine.individuals and can_be_written_out(scenario)
    beside = _mesa_samples(settings) if has_mesa_beside else []
    on_mesa = [measure(scale, count, engine_named("mesa")) for scale, count in beside]
    bottleneck = bottleneck_on(settings, settings.own_path)
    decide = partial(judge, tolerance=settings.tolerance, bottleneck=bottleneck)
    samples, judgement = converge(
        settings, scenario, workload.on(settings.engine), measure, decide, least_sizes=5
    )

    generator = settings.runner.generator("trajectory: resampling")
    measured = [Resampled(sample, generator) for sample in (*on_mesa, *samples)]
    deciding = measured[len(on_mesa) :]
    clear = [step for step in deciding if step.bias_is_clear]
    bias_slope = slope([step.sample.scale for step in clear], [step.bias for step in clear])
    distance_slope = slope(
        [sample.scale for sample in samples], [step.distance for step in deciding]
    )
    departures = tuple(found.compartment for found in departures_of(settings))
    finding = sentences(
        _describe_gap(settings, samples[-1], judgement, labels[judgement.cell[1]]),
        bool(moves) and judgement.verdict == Verdict.AGREE and ByPlace.moves_agree(),
        bias_slope is not None and Trajectory.bias_slope(slope=bias_slope),
        distance_slope is not None and Trajectory.distance_slope(slope=distance_slope),
        Trajectory.departures(compartments=", ".join(departures)) if departures else "",
        note_on_steps(samples),
        judgement.remedy,
    )
    return TrajectoryCheck(
        verdict=judgement.verdict,
        finding=finding,
        path=columns.by_place(path).sum(axis=1),
        samples=tuple(measured),
        lowest=ends[settings.engine.individuals][0],
        lowest_mesa=(ends[True] or ends[False])[0],
        highest=ends[settings.engine.individuals][-1],
        bias_slope=bias_slope,
        distance_slope=distance_slope,
        compartment=names[judgement.cell[1]],
        departures=departures,
        labels=tuple(labels),
        by_place=tuple(_by_place(samples[-1], columns.places, place_of, labels)),
    )


def _by_place(
    top: Sample, places: tuple[str, ...], place_of: list[int], labels: list[str]
) -> Iterator[PlaceGap]:
    gaps, bounds = np.abs(top.bias).max(axis=0), (np.abs(top.bias) + top.margin).max(axis=0)
    for at, place in enumerate(places):
        own = np.flatnonzero(np.equal(place_of, at))
        worst = own[gaps[own].argmax()]
        yield PlaceGap(place, labels[worst], float(gaps[worst]), float(bounds[own].max()))


def _mesa_samples(settings: Settings) -> list[tuple[float, int]]:
    """The scenario's own size and the next, or as near them as Mesa can go in a few seconds."""
    steps, own = settings.workload.agent_steps, settings.scenario.scale
    top = min(
        1, math.floor(math.log(min(_MOST_MESA_STEPS_IN_A_RUN, MAX_AGENTS) / (steps * own), STEP))
    )
    scales = [own * STEP**power for power in ((0,) if top == 0 else (top - 1, top))]
    usual = (
        np.clip(_MESA_STEPS_AT_A_SIZE / (steps * k), _FEWEST_MESA_RUNS, _MOST_MESA_RUNS)
        for k in scales
    )
    return [
        (k, int(min(count, settings.replicates or count)))
        for k, count in zip(scales, usual, strict=True)
    ]


def _describe_gap(settings: Settings, top: Sample, judgement: Judgement, label: str) -> str:
    if judgement.verdict == Verdict.AGREE:
        return Trajectory.agree(scale=top.scale, bound=percent(top.bound))
    model, (row, column) = settings.scenario.model, judgement.cell
    gap, margin = top.bias[row, column], top.margin[row, column]
    when = {"unit": time_unit_name(model.time_unit), "time": settings.timed.times[row]}
    side = Trajectory.above if gap > 0 else Trajectory.below
    return sentences(
        side(scale=top.scale, compartment=label, gap=percent(abs(gap)), **when),
        math.isfinite(margin) and Trajectory.margin(margin=percent(margin)),
        judgement.verdict == Verdict.DIFFER and Trajectory.lasting(),
    )
