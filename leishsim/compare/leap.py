"""The leap check: the error that time steps make in this scenario."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from leishsim.compare.columns import Columns, ode_path
from leishsim.compare.convergence import bottleneck_on, worst_cell
from leishsim.compare.settings import Settings, Workload, most_runs
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.engine.interface import Engine
from leishsim.engine.job import Stepping
from leishsim.ensemble.runner import exact_engine
from leishsim.ensemble.runs import Runs
from leishsim.messages import N_, sentences, time_unit_name
from leishsim.messages.compare import ByPlace, Leap, NotApplicable
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import CONFIDENCE, FEWEST_FOR_A_MEAN, margin_of_mean

Moments = dict[str, tuple[Floats, Floats]]  # a value and its margins, by time and quantity
SD_FACTOR = 3  # times the tolerance, since a spread takes more runs to pin down than a mean
_TIMES = 20
_RUNS = (1000, 4000, 16_000, 64_000)  # each is tried while the verdict is open
_MOST_SECONDS, _MOST_VALUES = 60.0, 4e7  # of one ensemble, as foreseen for one core
_MOST_EVENTS_IN_A_RUN = 2e6
_EVENTS_IN_THE_LIMIT, _FEWEST_IN_THE_LIMIT = 1e13, 1e5


@dataclass(frozen=True)
class Gap:
    """The largest of one `statistic`, and a `bound` on them all. `quantity` and `time` say where.

    A gap in a mean or an sd is a share of its peak. One in extinction is a probability.
    """

    against: str
    statistic: str
    scale: float
    replicates: int
    quantity: str
    time: float
    gap: float
    margin: float
    bound: float
    tolerance: float
    verdict: Verdict


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LeapCheck(Check):
    name = "leap"
    claim = N_("Runs in time steps have the means, spread and extinction of exact runs.")

    stepping: Stepping
    gaps: tuple[Gap, ...]

    def evidence(self) -> dict[str, Any]:
        steps = {"step": self.stepping.step, "scheme": self.stepping.scheme}
        return steps | {"gaps": list(map(asdict, self.gaps))}


def _moments(runs: Runs) -> Moments:
    """The first margin is for all quantities at once, so that a gap past it is sure.

    The second bounds the largest true gap. That is in one quantity, so needs no such allowance.
    """
    columns = Columns(runs.scenario)
    counts, model = columns.paths(runs), columns.model
    groups = [model.positions(model.infected)]  # all places together, then each
    groups += columns.in_each_place(model.infected) if columns.places else []
    risk = (1 - CONFIDENCE) / len(_RUNS)
    quantities = 3 * (2 * counts[0].size + len(groups) * len(counts[0]))

    def mean_of(values: Floats) -> tuple[Floats, Floats]:
        one = np.ones(values.shape[1:])
        margins = [margin_of_mean(values, each, one) for each in (risk / quantities, risk)]
        return values.mean(axis=0), np.array(margins)

    variance, reach = mean_of((counts - counts.mean(axis=0)) ** 2)
    sd, below, above = (np.sqrt(np.maximum(variance + x, 0)) for x in (0, -reach, reach))
    found = {"mean": mean_of(counts), "sd": (sd, np.maximum(sd - below, above - sd))}
    if model.infected:
        infected = np.stack([counts[:, :, own].any(axis=2) for own in groups], axis=2)
        found["extinction"] = mean_of(np.where(infected, 0.0, 1.0))
    return found


def check_leap(settings: Settings) -> LeapCheck:
    if settings.scenario.traits:
        raise AssumptionError(NotApplicable.no_steps_with_traits())
    stepping = settings.stepped.stepping(settings.scenario)
    assert stepping is not None
    scenario, step = _on_a_coarse_grid(settings.scenario, stepping.step)
    engine, finer = (settings.stepped.configured(x, None) for x in (step, step / 2))
    events = Workload.of(scenario).agent_steps
    halvings = max(math.ceil(math.log2(events * scenario.scale / _MOST_EVENTS_IN_A_RUN)), 0)
    small = replace(scenario, scale=scenario.scale / 2**halvings)
    gaps = _against_the_ode(settings, scenario, engine, events)

    @cache
    def measure(sized: Scenario, on: Engine, count: int) -> Moments:
        purpose = f"leap: {on.name}{' at half the step' * (on == finer)}, scale {sized.scale:g}"
        return _moments(settings.run(purpose, sized, on, count, count_events=True))

    for name, sized, other in (("ssa", small, exact_engine(small)), ("half step", scenario, finer)):
        for count in _numbers_of_runs(settings, sized, (engine, other), events):
            sides = (measure(sized, on, count) for on in (engine, other))
            found = _gaps(settings, name, sized, count, *sides)
            verdicts = {gap.verdict for gap in found}
            if verdicts == {Verdict.AGREE} or Verdict.DIFFER in {x.verdict for x in gaps + found}:
                break
        gaps += found
    verdict = Verdict.of_all(gap.verdict for gap in gaps)
    return LeapCheck(
        verdict=verdict,
        finding=_finding(settings, stepping, gaps, verdict),
        stepping=stepping,
        gaps=tuple(gaps),
    )


def _on_a_coarse_grid(scenario: Scenario, longest: float) -> tuple[Scenario, float]:
    """With the step that runs really take, since it must fit between two output times."""
    every = scenario.times[1]
    longest = min(longest, np.diff([stop.time for stop in scenario.stops]).max())
    step = every / math.ceil(every / longest * (1 - 1e-9))
    return replace(scenario, every=every * math.ceil((len(scenario.times) - 1) / _TIMES)), step


def _numbers_of_runs(
    settings: Settings, scenario: Scenario, engines: tuple[Engine, Engine], events: float
) -> list[int]:
    room = most_runs(scenario, count_events=True)
    if settings.replicates:
        return [min(settings.replicates, room)]
    runners = [replace(settings.runner, engine=engine) for engine in engines]
    jobs = [runner.job(scenario, count_events=True) for runner in runners]
    seconds = max(
        engine.seconds(job, _RUNS[0], events * scenario.scale) / _RUNS[0]
        for engine, job in zip(engines, jobs, strict=True)
    )
    most = min(
        _MOST_SECONDS * settings.effort / seconds,
        _MOST_VALUES / (len(scenario.times) * jobs[0].columns),
    )
    return sorted({min(max(min(count, int(most)), FEWEST_FOR_A_MEAN), room) for count in _RUNS})


def _against_the_ode(
    settings: Settings, scenario: Scenario, engine: Engine, events: float
) -> list[Gap]:
    """In a place so large that chance plays no part, the whole gap is the scheme's."""
    huge = replace(scenario, scale=10.0 ** math.floor(math.log10(_EVENTS_IN_THE_LIMIT / events)))
    bottleneck = bottleneck_on(settings, settings.own_path)
    if not scenario.event_names or bottleneck * huge.scale < _FEWEST_IN_THE_LIMIT:
        return []
    runs = settings.run("leap: the limit", huge, engine, FEWEST_FOR_A_MEAN, count_events=True)
    exact = ode_path(huge, count_events=True)
    ode = {"mean": (exact, np.zeros_like(exact))}
    return _gaps(settings, "ode", huge, runs.replicates, _moments(runs), ode)


def _gaps(
    settings: Settings, name: str, scenario: Scenario, count: int, own: Moments, other: Moments
) -> list[Gap]:
    found = []
    columns = settings.columns
    names = map(columns.model.label if columns.places else str, columns.model.compartments)
    labels = [*names, *columns.event_names]
    infections = ["infection", *(ByPlace.event(name="infection", place=x) for x in columns.places)]
    one = max(scenario.scale / settings.scenario.scale, 1)  # individual, at the user's own size
    for statistic, (value, margin) in other.items():
        size = 1 if statistic == "extinction" else np.maximum(value.max(axis=0), one)
        gaps = (own[statistic][0] - value) / size
        margins = np.hypot(own[statistic][1], margin) / size
        if count < FEWEST_FOR_A_MEAN:
            margins += np.inf
        tolerance = settings.tolerance * (SD_FACTOR if statistic == "sd" else 1)
        least, most = np.abs(gaps) - margins[0], np.abs(gaps) + margins[1]
        cell = worst_cell(least if least.max() > 0 else most)
        found.append(
            Gap(
                against=name,
                statistic=statistic,
                scale=scenario.scale,
                replicates=count,
                quantity=(infections if statistic == "extinction" else labels)[cell[1]],
                time=scenario.times[cell[0]],
                gap=float(gaps[cell]),
                margin=float(margins[0][cell]),
                bound=float(most.max()),
                tolerance=tolerance,
                verdict=Verdict.of_interval(max(least.max(), 0), most.max(), tolerance),
            )
        )
    return found


def _finding(settings: Settings, stepping: Stepping, gaps: list[Gap], verdict: Verdict) -> str:
    unit, step = settings.scenario.model.time_unit, stepping.step
    said = [Leap.step(step=step, units=time_unit_name(unit, step), scheme=stepping.scheme)]
    for name, message in (("ode", Leap.limit), ("ssa", Leap.exact), ("half step", Leap.halved)):
        if own := {gap.statistic: gap for gap in gaps if gap.against == name}:
            mean = own["mean"]
            bounds = {statistic: percent(gap.bound) for statistic, gap in own.items()}
            said.append(message(scale=mean.scale, runs=mean.replicates, **bounds))
            if "extinction" in own:
                said.append(Leap.extinction(bound=min(own["extinction"].bound, 1)))
    if verdict == Verdict.DIFFER:
        worst = max(gaps, key=lambda gap: (abs(gap.gap) - gap.margin) / gap.tolerance)
        where = {"name": worst.quantity, "unit": time_unit_name(unit), "time": worst.time}
        said += [Leap[f"{worst.statistic}_differs"](gap=percent(abs(worst.gap)), **where)]
        if worst.statistic == "extinction" and worst.quantity != "infection":
            said += [ByPlace.that_is_for(name=worst.quantity)]
        said += [Leap.shorter_step()]
    if verdict == Verdict.INCONCLUSIVE:
        said.append(Leap.more_runs(runs=4 * max(gap.replicates for gap in gaps)))
    return sentences(*said)
