"""The ladder of population sizes on which means should close in on a deterministic target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from leishsim.compare.trial import Trial
from leishsim.compare.verdict import Verdict, percent
from leishsim.model.frozen import Floats
from leishsim.statistics import CONFIDENCE, FEWEST_FOR_A_MEAN, margin_of_mean

STEP = 4
_MOST_RUNGS = 9
_FEWEST_RUNGS = 3
_FEWEST_RUNS, _MOST_RUNS = 32, 2000
# By whether the engine has individuals.
_USUAL_EVENTS = {False: 2e8, True: 1e6}  # on one rung
_MOST_EVENTS = {False: 8e9, True: 1.2e7}
_FURTHER_LOOKS, _OVERDRAFT = 2, 2.5  # for a verdict that is all but settled


@dataclass(frozen=True, eq=False)
class Rung:
    """`gaps[run, time, compartment]` is a run's distance from the target, in yardsticks."""

    engine: str
    scale: float
    gaps: Floats
    margin: Floats
    faded: float | None

    @classmethod
    def of(
        cls,
        engine: str,
        scale: float,
        counts: Floats,
        target: Floats,
        yardstick: Floats,
        faded: float | None,
    ) -> "Rung":
        # The risk is shared among all the rungs that could be climbed, as any could be the last.
        risk = (1 - CONFIDENCE) / (_MOST_RUNGS * target.size)
        gaps = (counts / scale - target) / yardstick
        return cls(engine, scale, gaps, margin_of_mean(gaps, risk, 1 / (scale * yardstick)), faded)

    @property
    def replicates(self) -> int:
        return len(self.gaps)

    @property
    def bias(self) -> Floats:
        mean: Floats = self.gaps.mean(axis=0) if self.replicates else np.zeros(self.gaps.shape[1:])
        return mean

    @property
    def bound(self) -> float:
        """The most that any mean could be off."""
        return float((np.abs(self.bias) + self.margin).max())

    @property
    def distance(self) -> float:
        """A single run's root-mean-square gap, over all times and compartments."""
        return math.sqrt(np.mean(self.gaps**2)) if self.replicates else math.nan

    def to_dict(self) -> dict[str, Any]:
        return {
            "engine": self.engine,
            "scale": self.scale,
            "replicates": self.replicates,
            "largest_bias": float(np.abs(self.bias).max()) if self.replicates else None,
            "bias_bound": self.bound,
            "distance": self.distance,
            "extinct_fraction": self.faded,
        }


@dataclass(frozen=True)
class Judgement:
    """`cell` is the time and compartment with the worst gap; `remedy` what would settle a doubt.

    With `needs_runs`, only more runs would, and not a larger place.
    """

    verdict: Verdict
    cell: tuple[int, int]
    remedy: str = ""
    needs_runs: bool = False


def climb(
    trial: Trial,
    events_at_scale_one: float,
    measure: Callable[[float, int], Rung],
    decide: Callable[[Sequence[Rung]], Judgement],
    *,
    least_rungs: int,
    replicates: int | None = None,
    tolerance: float | None = None,
) -> tuple[list[Rung], Judgement]:
    """Measure ever larger places, until the verdict is clear or the next would take too long.

    `replicates` is for a measure whose precision does not grow with the place. Otherwise larger
    places get fewer runs. `tolerance` is the one that `decide` uses, if not the trial's.
    """
    rungs: list[Rung] = []
    for scale in _affordable_scales(trial, events_at_scale_one * (replicates or _FEWEST_RUNS)):
        usual = (
            _USUAL_EVENTS[trial.engine.individuals] * trial.effort / (events_at_scale_one * scale)
        )
        chosen = replicates or int(np.clip(usual, _FEWEST_RUNS, _MOST_RUNS))
        rungs.append(measure(scale, trial.replicates or chosen))
        judgement = decide(rungs)
        too_few = trial.replicates is not None and trial.replicates < FEWEST_FOR_A_MEAN
        hopeless = too_few or judgement.needs_runs
        # A few rungs are wanted for their own sake, to show the trend, while they are cheap.
        shows_trend = len(rungs) >= least_rungs or (len(rungs) > 1 and usual / STEP < _FEWEST_RUNS)
        if shows_trend and (judgement.verdict != Verdict.INCONCLUSIVE or hopeless):
            break
    if trial.replicates or trial.engine.individuals:
        return rungs, judgement
    # Each further look spends the share of the risk that an unclimbed rung had.
    for _ in range(min(_FURTHER_LOOKS, _MOST_RUNGS - len(rungs))):
        if judgement.verdict != Verdict.INCONCLUSIVE:
            break
        room = _OVERDRAFT * _most_events(trial) / (events_at_scale_one * scale * chosen)
        allowed, gap = tolerance or trial.tolerance, np.abs(rungs[-1].bias).max()
        if gap > allowed or room < 2 or rungs[-1].replicates < FEWEST_FOR_A_MEAN:
            break
        if gap > allowed / 2 and room >= STEP and not judgement.needs_runs:
            scale *= STEP
            rungs.append(measure(scale, chosen))
        else:
            chosen *= 2
            rungs[-1] = measure(scale, chosen)
        judgement = decide(rungs)
    return rungs, judgement


def judge(rungs: Sequence[Rung], tolerance: float, bottleneck: float) -> Judgement:
    """A gap counts against the ODE only if a larger place would not close it."""
    top = rungs[-1]
    size = np.abs(top.bias)
    if top.replicates < FEWEST_FOR_A_MEAN:
        return too_few_runs(top)
    if top.bound <= tolerance:
        return Judgement(Verdict.AGREE, worst_cell(size))

    still_moving = np.abs(top.bias - rungs[-2].bias) if len(rungs) > 1 else np.inf
    runs_are_alike = top.gaps.std(axis=0) < size / 2
    lasting = np.where(runs_are_alike, size - top.margin - still_moving, 0)
    if bottleneck * top.scale < 100:
        remedy = (
            f"Even at scale {top.scale:g} infection passes through a low of "
            f"{bottleneck * top.scale:.2g} individuals before it grows, so chance decides whether "
            "it does. Start with more infected, or end `until` before the low."
        )
    elif lasting.max() > tolerance:
        return Judgement(Verdict.DIFFER, worst_cell(lasting))
    else:
        remedy = _what_would_settle(top, tolerance)
    return Judgement(Verdict.INCONCLUSIVE, worst_cell(size + top.margin), remedy)


def too_few_runs(top: Rung) -> Judgement:
    remedy = f"It takes at least {FEWEST_FOR_A_MEAN} runs to judge a mean: raise --replicates."
    if top.faded:
        remedy += " Runs that fade out are lost to it, and fewer do at a larger --scale."
    return Judgement(Verdict.INCONCLUSIVE, worst_cell(np.abs(top.bias)), remedy)


def bottleneck_of(infected: Floats) -> float:
    """The lowest positive level of infection from which the path later grows severalfold."""
    later_peak = np.maximum.accumulate(infected[::-1])[::-1]
    return float(infected[(infected > 0) & (later_peak > 3 * infected)].min(initial=np.inf))


def _what_would_settle(top: Rung, tolerance: float) -> str:
    wider = f"a --tolerance above {math.ceil(top.bound * 100) / 100:g}"
    room = tolerance - np.abs(top.bias)
    if room.min() < tolerance / 10:
        return (
            f"The gap is near or past the tolerance of {percent(tolerance)}, and may be the effect "
            f"of a finite population. A shorter --until, which allows larger places, or {wider}, "
            "would settle it."
        )
    needed = 2 * top.replicates * float((top.margin / room).max()) ** 2
    return f"About {int(float(f'{needed:.1g}'))} --replicates, or {wider}, would settle it."


def reaches_own_size(trial: Trial, events_at_scale_one: float) -> bool:
    return events_at_scale_one * trial.scenario.scale * _FEWEST_RUNS <= _most_events(trial)


def _most_events(trial: Trial) -> float:
    return _MOST_EVENTS[trial.engine.individuals] * max(trial.effort, 1)


def _affordable_scales(trial: Trial, rung_events_at_scale_one: float) -> list[float]:
    """From the scenario's own size upward; from below it, if that is already near the limit."""
    people = sum(trial.scenario.initial.values())
    largest = min(
        _most_events(trial) / rung_events_at_scale_one,
        min(trial.engine.max_individuals, 1e13) / (people + 1),
    )
    top = math.floor(math.log(largest / trial.scenario.scale, STEP))
    bottom = min(0, top - _FEWEST_RUNGS + 1)
    return [trial.scenario.scale * STEP**power for power in range(bottom, top + 1)][:_MOST_RUNGS]


def worst_cell(sizes: Floats) -> tuple[int, int]:
    time, compartment = np.unravel_index(np.argmax(sizes), sizes.shape)
    return int(time), int(compartment)
