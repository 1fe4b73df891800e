"""The threshold check: outbreaks become possible where R0 passes 1."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from leishsim.analysis import Analysis, analyze
from leishsim.compare.columns import one_model, starting_from
from leishsim.compare.settings import Settings
from leishsim.compare.verdict import Check, Verdict
from leishsim.engine.job import StopReason
from leishsim.messages import N_, sentences
from leishsim.messages.compare import ByPlace, NotApplicable, Outbreaks, Remedy
from leishsim.model.errors import AssumptionError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_transmission_times, without_background
from leishsim.statistics import CONFIDENCE, Estimate, proportion
from leishsim.theory.assumptions import require_constant_rates, require_no_traits
from leishsim.theory.branching import BranchingProcess

_BELOW, _JUST_ABOVE, _FAR_ABOVE = (0.5, 0.75, 0.95), (1.05, 1.1, 1.15, 1.2, 1.3), (1.5, 2.0, 3.0)
_LEVELS = (*_BELOW, *_JUST_ABOVE, *_FAR_ABOVE)
_IN_EACH_PLACE = 2.0
_INTRODUCTIONS = 10_000
_RESAMPLES = 4000
_PROBABILITY_OF_DYING_LATER = 1e-4
_LONGEST_WAIT = 1e9  # in the slowest stage's durations; every run ends far sooner


@dataclass(frozen=True)
class Level:
    """One level of transmission: the ODE's `r0` there, and the probability of an outbreak."""

    r0: float
    theory: float
    observed: Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ThresholdCheck(Check):
    """`threshold` is the ODE's R0 at which, by the runs alone, outbreaks begin.

    `curve` holds the branching process on a finer grid, as rows of R0 and outbreak probability.
    `by_place` has a further level for an introduction in each place, by the compartment there.
    """

    name = "threshold"
    claim = N_(
        "Outbreaks become possible where R0 passes 1, as often as the branching process says."
    )

    introduced: str
    introductions: int
    levels: tuple[Level, ...]
    threshold: Estimate | None
    curve: Floats
    by_place: dict[str, Level] = field(default_factory=dict)

    def evidence(self) -> dict[str, Any]:
        by_place = {name: asdict(level) for name, level in self.by_place.items()}
        return {
            "introduced": self.introduced,
            "introductions": self.introductions,
            "threshold": self.threshold and asdict(self.threshold),
            "levels": [asdict(level) for level in self.levels],
            **({"by_place": by_place} if by_place else {}),
        }


class _Side:
    """A model's branching process at any multiple of its transmission."""

    def __init__(self, analysis: Analysis) -> None:
        analysis.require_branching(at_threshold=True)
        assert analysis.r0 is not None
        assert analysis.disease_free is not None
        self.scenario, self.r0 = analysis.scenario, analysis.r0
        self.disease_free = analysis.disease_free
        self._process = BranchingProcess.around(self.scenario, self.disease_free)
        self._infects = np.array([[bool(t.by)] for t in self.scenario.model.transitions])

    def process(self, factor: float) -> BranchingProcess:
        rates = self._process.rates * np.where(self._infects, factor, 1.0)
        return BranchingProcess(rates, self._process.changes)

    def outbreak_probabilities(self, factor: float) -> dict[str, float]:
        probabilities = 1 - self.process(factor).extinction_probabilities()
        return dict(zip(self.scenario.model.infected, probabilities.tolist(), strict=True))


def check_threshold(settings: Settings) -> ThresholdCheck:
    if settings.reference.function is not None:
        raise AssumptionError(NotApplicable.no_infections())
    require_no_traits(settings.scenario)
    for scenario in (settings.scenario, settings.reference.scenario):
        require_constant_rates(scenario)
    own = analyze(one_model(settings.scenario)) if settings.scenario.places else settings.analysis
    agents, ode = _Side(own), _Side(analyze(one_model(settings.reference.scenario)))
    if agents.r0 == 0:
        raise AssumptionError(NotApplicable.no_transmission())
    probabilities = agents.outbreak_probabilities(_JUST_ABOVE[0] / agents.r0)
    introduced = max(probabilities, key=probabilities.__getitem__)
    count = settings.replicates or max(round(_INTRODUCTIONS * settings.effort), 2000)
    sources = _likeliest_in_each_place(settings, agents)
    risk = (1 - CONFIDENCE) / (len(_LEVELS) + len(sources) + 1)

    def theory(side: _Side, level: float, compartment: str = introduced) -> float:
        return side.outbreak_probabilities(level / agents.r0).get(compartment, 0.0)

    outbreaks = {
        level: _count_outbreaks(settings, agents, level, introduced, count) for level in _LEVELS
    }
    ratio = ode.r0 / agents.r0
    levels = tuple(
        Level(level * ratio, theory(ode, level), proportion(found, count, risk))
        for level, found in outbreaks.items()
    )
    by_place = {}
    for name in sources:
        found = _count_outbreaks(settings, agents, _IN_EACH_PLACE, name, count)
        expected = theory(ode, _IN_EACH_PLACE, name)
        by_place[name] = Level(_IN_EACH_PLACE * ratio, expected, proportion(found, count, risk))
    exact = np.array([theory(agents, level) for level in _JUST_ABOVE])
    threshold = _estimate_threshold(
        settings, [outbreaks[level] for level in _JUST_ABOVE], count, exact, ratio, risk
    )
    verdicts = [
        Verdict.of_interval(
            x.observed.low - x.theory, x.observed.high - x.theory, settings.tolerance
        )
        for x in (*levels, *by_place.values())
    ]
    verdicts.append(
        Verdict.of_interval(threshold.low - 1, threshold.high - 1, settings.tolerance)
        if threshold
        else Verdict.INCONCLUSIVE
    )
    verdict = Verdict.of_all(verdicts)
    grid = np.union1d(np.linspace(0.4, 3.1, 109), [1 / ratio] if 1 / 3.1 < ratio < 1 / 0.4 else [])
    return ThresholdCheck(
        verdict=verdict,
        finding=_describe(
            settings,
            [*((introduced, x) for x in levels), *by_place.items()],
            threshold,
            verdict,
            count,
        ),
        by_place=by_place,
        introduced=introduced,
        introductions=count,
        levels=levels,
        threshold=threshold,
        curve=np.array([(level * ratio, theory(ode, level)) for level in grid]),
    )


def _likeliest_in_each_place(settings: Settings, agents: _Side) -> list[str]:
    """The infected compartment from which an outbreak is most likely. Without places, none."""
    columns = settings.columns
    if not columns.places:
        return []
    names, chances = (
        columns.model.compartments,
        agents.outbreak_probabilities(_IN_EACH_PLACE / agents.r0),
    )
    each = columns.in_each_place(columns.model.infected)
    return [max((names[at] for at in own), key=chances.__getitem__) for own in each]


def _count_outbreaks(
    settings: Settings, agents: _Side, level: float, introduced: str, count: int
) -> int:
    size = outbreak_size(agents.process(max(level, _JUST_ABOVE[0]) / agents.r0))
    scaled = with_transmission_times(settings.scenario, level / agents.r0)
    scenario, outbreak = introduce(scaled, agents.disease_free, introduced, size)
    purpose = f"threshold: R0 = {level}" + f", from {introduced}" * bool(scenario.places)
    runs = settings.run(purpose, scenario, "ssa", count, stop_when=outbreak)
    return int((runs.digest.outcomes["stop_reason"] == StopReason.CONDITION).sum())


def _estimate_threshold(
    settings: Settings, outbreaks: list[int], count: int, exact: Floats, ratio: float, risk: float
) -> Estimate | None:
    """Extend the odds of an outbreak down to zero, and resample the runs for an interval.

    The interval is widened by the error that the same extension makes on `exact` probabilities.
    """
    if min(outbreaks) < 10 or count - max(outbreaks) < 10:
        return None
    shares = np.array(outbreaks) / count
    resampled = settings.runner.generator("threshold: resampling").binomial(
        count, shares, (_RESAMPLES, len(shares))
    )
    zeros = _zero_of_odds(
        np.vstack([exact, shares, np.minimum(resampled, count - 1) / count]), shares
    )
    found, slack = Estimate.from_resamples(zeros[1], zeros[2:], risk), abs(zeros[0] - 1)
    if not np.isfinite([found.low, found.high, slack]).all():
        return None
    return Estimate(found.value * ratio, (found.low - slack) * ratio, (found.high + slack) * ratio)


def _zero_of_odds(probabilities: Floats, typical: Floats) -> Floats:
    """For each row, where a weighted parabola through the odds rises through zero."""
    weights = np.sqrt((1 - typical) ** 3 / typical)
    a, b, c = np.polyfit(
        np.array(_JUST_ABOVE) - 1, (probabilities / (1 - probabilities)).T, 2, w=weights
    )
    with np.errstate(all="ignore"):
        zeros: Floats = 1 - 2 * c / (b + np.sqrt(b * b - 4 * a * c))
    return np.where(np.isnan(zeros), -np.inf, zeros)


def _describe(
    settings: Settings,
    levels: list[tuple[str, Level]],
    threshold: Estimate | None,
    verdict: Verdict,
    count: int,
) -> str:
    """Each level comes with the compartment that was introduced."""
    has_places = bool(settings.scenario.places)
    start = Outbreaks.threshold(r0=threshold) if threshold else ""
    if verdict == Verdict.AGREE:
        bound = max(
            max(x.observed.high - x.theory, x.theory - x.observed.low) for _name, x in levels
        )
        return sentences(start, Outbreaks.agree(bound=bound), has_places and ByPlace.outbreaks())
    name, worst = max(levels, key=lambda x: abs(x[1].observed.value - x[1].theory))
    where = has_places and ByPlace.outbreak_gap(compartment=settings.columns.model.label(name))
    remedy = Remedy.more_introductions(runs=count) if verdict == Verdict.INCONCLUSIVE else ""
    return sentences(start, Outbreaks.gap(**vars(worst)), where, remedy)


def outbreak_size(process: BranchingProcess) -> int:
    """A number of infected at once from which a growing infection all but never dies out."""
    values, vectors = np.linalg.eig(process.growth)
    mix = np.abs(vectors[:, np.argmax(values.real)])
    importance = -np.log(np.maximum(process.extinction_probabilities(), 1e-3))
    return max(
        math.ceil(-math.log(_PROBABILITY_OF_DYING_LATER) * mix.sum() / (mix @ importance)), 50
    )


def introduce(
    scenario: Scenario, disease_free: Floats, compartment: str, size: int
) -> tuple[Scenario, Formula]:
    """A scenario with one infection, and the condition that makes it an outbreak.

    The place is made so large that an outbreak of `size` uses up no share of its susceptibles.

    At that size, events among the uninfected only hold them at the disease-free state, and would
    take all the time. So they are left out.
    """
    whole, infected = one_model(scenario), scenario.model.infected
    scale = 2.0 ** math.floor(math.log2(1e14 / disease_free.sum()))
    start = disease_free.copy()
    start[whole.model.index[compartment]] = 1 / scale
    exits = -np.diag(BranchingProcess.around(whole, disease_free).growth)
    horizon = _LONGEST_WAIT / np.abs(exits[exits != 0]).min(initial=1.0)
    bare = starting_from(without_background(scenario), start)
    return (
        replace(bare, scale=scale, until=horizon, every=horizon),
        Formula.parse_condition(f"{' + '.join(infected)} >= {(size - 0.5) / scale!r}"),
    )
