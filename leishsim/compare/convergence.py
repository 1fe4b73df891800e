"""The convergence study: means should approach a deterministic target as the population grows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from leishsim.compare.settings import STEP_ALLOWANCE, Settings
from leishsim.compare.verdict import Verdict, percent
from leishsim.engine.interface import Engine
from leishsim.messages import sentences
from leishsim.messages.compare import Leap, NotApplicable, Remedy
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import CONFIDENCE, FEWEST_FOR_A_MEAN, Estimate, margin_of_mean

STEP = 4
_MOST_SIZES = 9
_FEWEST_SIZES = 3
_FEWEST_RUNS, _MOST_RUNS = 32, 2000
_RUNS_IN_STEPS = 128
# By whether the engine has individuals.
_USUAL_EVENTS = {False: 2e8, True: 1e6}  # at one size
_MOST_EVENTS = {False: 8e9, True: 1.2e7}
_SHARE_FOR_A_TREND = 0.25  # of those, at a size that will not give the verdict
_FURTHER_LOOKS, _OVERDRAFT = 2, 2.5  # for a verdict that is all but settled
_BOUND_OVER_MARGIN = 1.4  # about, since the largest of many means is not zero
_RESAMPLES = 400
_SLIGHT, _SHARE_OF_AN_ARRIVAL = 0.1, 0.15
# In the smallest population of any place: for a verdict, and for one from a few runs.
_ENOUGH_INDIVIDUALS, _PLENTY_OF_INDIVIDUALS = 1e3, 1e7
_FEW_RUNS_IN_STEPS, _MOST_SECONDS_IN_STEPS = 24, 600
_SIZES_IN_A_FIT = 3  # the top ones, since the slopes hold only for large places


@dataclass(frozen=True, eq=False)
class Sample:
    """`gaps[run, time, compartment]` is each run's normalised gap, at one population size."""

    engine: str
    scale: float
    gaps: Floats
    margin: Floats
    faded: float | None
    exact: bool = True

    @classmethod
    def of(
        cls,
        engine: str,
        scale: float,
        counts: Floats,
        target: Floats,
        normaliser: Floats,
        faded: float | None,
    ) -> "Sample":
        # The risk is shared among all the sizes that could be run, as any could be the last.
        risk = (1 - CONFIDENCE) / (_MOST_SIZES * target.size)
        gaps = (counts / scale - target) / normaliser
        return cls(engine, scale, gaps, margin_of_mean(gaps, risk, 1 / (scale * normaliser)), faded)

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
            "approximate": not self.exact,
            "scale": self.scale,
            "replicates": self.replicates,
            "largest_bias": float(np.abs(self.bias).max()) if self.replicates else None,
            "bias_bound": self.bound,
            "distance": self.distance,
            "extinct_fraction": self.faded,
        }


@dataclass(frozen=True)
class Judgement:
    """`cell` is the time and compartment with the worst gap; `remedy` what would settle it.

    With `needs_runs`, only more runs would, and not a larger place.
    """

    verdict: Verdict
    cell: tuple[int, int]
    remedy: str = ""
    needs_runs: bool = False


def converge(
    settings: Settings,
    scenario: Scenario,
    events_at_scale_one: float,
    measure: Callable[[float, int, Engine], Sample],
    decide: Callable[[Sequence[Sample]], Judgement],
    *,
    least_sizes: int,
    replicates: int | None = None,
    tolerance: float | None = None,
) -> tuple[list[Sample], Judgement]:
    """Measure ever larger places, until the verdict is clear or the next would take too long.

    `replicates` is for a measure whose precision does not grow with the place. Otherwise larger
    places get fewer runs. `tolerance` is the one that `decide` uses, if not the usual one.
    """
    samples: list[Sample] = []
    scales = _affordable_scales(settings, events_at_scale_one * (replicates or _FEWEST_RUNS))

    def in_steps(scale: float, count: int, engine: Engine) -> Sample:
        found = measure(scale, settings.replicates or count, engine)
        allowance = STEP_ALLOWANCE * (tolerance or settings.tolerance)
        return replace(found, margin=found.margin + allowance, exact=False)

    def sample_at(scale: float, count: int) -> Sample:
        engine = settings.engine_for(scenario, events_at_scale_one * scale * count)
        if engine.exact:
            return measure(scale, count, engine)
        return in_steps(scale, max(count, _RUNS_IN_STEPS), engine)

    is_small = scenario.places and scales[-1] * _smallest_population(settings) < _ENOUGH_INDIVIDUALS
    if is_small and not (stepped := settings.engine_for(scenario, math.inf)).exact:
        count = replicates or _FEW_RUNS_IN_STEPS
        scales = _scales_in_steps(settings, scenario, stepped, count, events_at_scale_one)
        samples = [in_steps(scale, count, stepped) for scale in scales]
        return samples, decide(samples)

    for scale in scales:
        usual = (
            _USUAL_EVENTS[settings.engine.individuals]
            * settings.effort
            / (events_at_scale_one * scale * settings.cost_of_an_event)
        )
        # A few sizes are wanted for their own sake, to show the trend, while they are cheap.
        sizes = len(samples) + 1
        shows_trend = sizes >= least_sizes or (sizes > 1 and usual / STEP < _FEWEST_RUNS)
        can_decide = shows_trend or scale == scales[-1]
        usual *= 1 if can_decide else _SHARE_FOR_A_TREND
        chosen = replicates or int(np.clip(usual, _FEWEST_RUNS, _MOST_RUNS))
        if samples and scale == scales[-1] and not (replicates or settings.engine.individuals):
            # A further look would repeat these runs, so foresee how many the verdict needs.
            needed = _runs_to_agree(samples[-1], tolerance or settings.tolerance)
            if chosen < needed <= STEP * chosen:
                chosen = min(math.ceil(needed), 2 * chosen)
        samples.append(sample_at(scale, settings.replicates or chosen))
        judgement = decide(samples)
        too_few = settings.replicates is not None and settings.replicates < FEWEST_FOR_A_MEAN
        hopeless = too_few or judgement.needs_runs
        if shows_trend and (judgement.verdict != Verdict.INCONCLUSIVE or hopeless):
            break
    if settings.replicates or settings.engine.individuals:
        return samples, judgement
    # Each further look spends the share of the risk that an unused size had.
    for _look in range(min(_FURTHER_LOOKS, _MOST_SIZES - len(samples))):
        if judgement.verdict != Verdict.INCONCLUSIVE:
            break
        room = _OVERDRAFT * _most_events(settings) / (events_at_scale_one * scale * chosen)
        allowed, gap = tolerance or settings.tolerance, np.abs(samples[-1].bias).max()
        if gap > allowed or room < 2 or samples[-1].replicates < FEWEST_FOR_A_MEAN:
            break
        if gap > allowed / 2 and room >= STEP and not judgement.needs_runs:
            scale *= STEP
            samples.append(sample_at(scale, chosen))
        else:
            chosen = 2 * (chosen if samples[-1].exact else max(chosen, _RUNS_IN_STEPS))
            samples[-1] = sample_at(scale, chosen)
        judgement = decide(samples)
    return samples, judgement


def _runs_to_agree(sample: Sample, tolerance: float) -> float:
    """At the next size, where a run's variance is `STEP` times smaller."""
    margin = float(sample.margin.max()) / math.sqrt(STEP)
    return sample.replicates * (_BOUND_OVER_MARGIN * margin / tolerance) ** 2


def note_on_steps(samples: Sequence[Sample]) -> str:
    scales = [sample.scale for sample in samples if not sample.exact]
    return Leap.in_a_study(scale=scales[0]) if scales else ""


def judge(samples: Sequence[Sample], tolerance: float, bottleneck: float) -> Judgement:
    """A gap counts against the ODE only if a larger place would not close it."""
    top = samples[-1]
    size = np.abs(top.bias)
    if top.replicates < FEWEST_FOR_A_MEAN:
        return too_few_runs(top)
    if top.bound <= tolerance:
        return Judgement(Verdict.AGREE, worst_cell(size))

    still_moving = np.abs(top.bias - samples[-2].bias) if len(samples) > 1 else np.inf
    runs_are_alike = top.gaps.std(axis=0) < size / 2
    lasting = np.where(runs_are_alike, size - top.margin - still_moving, 0)
    if bottleneck * top.scale < 100:
        remedy: str = Remedy.bottleneck(scale=top.scale, low=bottleneck * top.scale)
    elif lasting.max() > tolerance:
        return Judgement(Verdict.DIFFER, worst_cell(lasting))
    else:
        remedy = _what_would_settle(top, tolerance)
    return Judgement(Verdict.INCONCLUSIVE, worst_cell(size + top.margin), remedy)


def too_few_runs(top: Sample) -> Judgement:
    remedy = sentences(
        Remedy.too_few_runs(runs=FEWEST_FOR_A_MEAN), Remedy.lost_runs() if top.faded else ""
    )
    return Judgement(Verdict.INCONCLUSIVE, worst_cell(np.abs(top.bias)), remedy)


def bottleneck_on(settings: Settings, path: Floats) -> float:
    """The lowest of any place, leaving out one whose infection is too slight to show a gap.

    Where infection first arrives from outside, it rises from zero without growing by itself. So
    the first part of that rise is left out. Behind a weak link the rest is still very low.
    """
    columns = settings.columns
    each = columns.in_each_place(columns.model.infected)
    if not columns.places:
        return bottleneck_of(path[:, each[0]].sum(axis=1))
    floors, found = settings.floors(path), [math.inf]
    for own in each:
        infected = path[:, own].sum(axis=1)
        if infected.max() > _SLIGHT * settings.tolerance * floors[own].min(initial=np.inf):
            first, risen = np.argmax(infected > 0), np.argmax(infected > infected.max() / 3)
            skipped = first + round(_SHARE_OF_AN_ARRIVAL * (risen - first)) if first else 0
            found.append(bottleneck_of(infected[skipped:]))
    return min(found)


def bottleneck_of(infected: Floats) -> float:
    """The lowest positive level of infection from which the path later grows severalfold."""
    later_peak = np.maximum.accumulate(infected[::-1])[::-1]
    return float(infected[(infected > 0) & (later_peak > 3 * infected)].min(initial=np.inf))


def _what_would_settle(top: Sample, tolerance: float) -> str:
    wider, room = math.ceil(top.bound * 100) / 100, tolerance - np.abs(top.bias)
    if room.min() < tolerance / 10:
        return Remedy.larger_size(tolerance=percent(tolerance), wider=wider)
    needed = 2 * top.replicates * float((top.margin / room).max()) ** 2
    return Remedy.more_runs(runs=int(float(f"{needed:.1g}")), wider=wider)


def reaches_own_size(settings: Settings, events_at_scale_one: float) -> bool:
    return events_at_scale_one * settings.scenario.scale * _FEWEST_RUNS <= _most_events(settings)


def _most_events(settings: Settings) -> float:
    return _MOST_EVENTS[settings.engine.individuals] * max(settings.effort, 1)


def _affordable_scales(settings: Settings, sample_events_at_scale_one: float) -> list[float]:
    """From the scenario's own size upward; from below it, if that is already near the limit."""
    people = sum(settings.scenario.initial.values())
    largest = min(
        _most_events(settings) / sample_events_at_scale_one,
        min(settings.engine.max_individuals, 1e13) / (people + 1),
    )
    top = math.floor(math.log(largest / settings.scenario.scale, STEP))
    bottom = min(0, top - _FEWEST_SIZES + 1)
    return [settings.scenario.scale * STEP**power for power in range(bottom, top + 1)][:_MOST_SIZES]


def _smallest_population(settings: Settings) -> float:
    sizes = (settings.own_path[:, own].sum(axis=1).max() for own in settings.columns.populations)
    return float(min((size for size in sizes if size >= 1 / settings.scenario.scale), default=1))


def _scales_in_steps(
    settings: Settings, scenario: Scenario, engine: Engine, runs: int, events: float
) -> list[float]:
    """For many places, whose events are too many long before the smallest one is large.

    A step costs the same at any size, so the study goes straight to sizes that can decide.
    """
    own, people = settings.scenario.scale, sum(scenario.initial.values())
    top = min(_PLENTY_OF_INDIVIDUALS / _smallest_population(settings), 1e13 / (people + 1))
    power = max(math.floor(math.log(top / own, STEP)), 1)
    scales = sorted({own, own * STEP ** (power - 1), own * STEP**power})
    job = replace(settings.runner, engine=engine).job(scenario)
    seconds = sum(engine.seconds(job, runs, events * scale) for scale in scales)
    if seconds > _MOST_SECONDS_IN_STEPS and not settings.replicates:
        raise AssumptionError(NotApplicable.slow_places(minutes=seconds / 60))
    return scales


def worst_cell(sizes: Floats) -> tuple[int, int]:
    time, compartment = np.unravel_index(np.argmax(sizes), sizes.shape)
    return int(time), int(compartment)


class Resampled:
    """One size's root-mean-square bias and distance: as seen, then in each resample of its runs."""

    def __init__(self, sample: Sample, generator: np.random.Generator) -> None:
        count = sample.replicates
        gaps = sample.gaps.reshape(count, -1)
        draws = generator.multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        weights = np.vstack([np.ones(count), draws]) / count
        mean_square = weights @ (gaps**2).mean(axis=1)
        square_of_mean = ((weights @ gaps) ** 2).mean(axis=1)
        # Noise adds to a squared mean: once in the sample, and once more in a resample of it.
        noise = (mean_square[0] - square_of_mean[0]) / max(count - 1, 1)
        square_of_mean -= noise * np.append(1, np.full(_RESAMPLES, 2))
        self.sample = self.rung = sample  # the second is the released name
        self.distance: Floats = np.sqrt(mean_square)
        self.bias: Floats = np.sqrt(np.maximum(square_of_mean, 0))
        self.bias_is_clear = bool(
            count >= FEWEST_FOR_A_MEAN and square_of_mean[0] > 9 * noise and self.bias.all()
        )


def slope(scales: Sequence[float], sizes: Sequence[Floats]) -> Estimate | None:
    """The least-squares slope on log axes, with a bootstrap interval."""
    if len(scales) < 2 or not np.all(sizes) or not np.ptp(sizes, axis=1).all():
        return None
    top = slice(-_SIZES_IN_A_FIT, None)
    fits = np.polyfit(np.log(scales[top]), np.log(sizes[top]), 1)[0]
    return Estimate.from_resamples(fits[0], fits[1:])
