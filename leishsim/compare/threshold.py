"""The threshold check: outbreaks become possible where R0 passes 1."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from leishsim.analysis import Analysis, analyze
from leishsim.compare.invasion import introduce, outbreak_size
from leishsim.compare.trial import Trial
from leishsim.compare.verdict import Check, Verdict
from leishsim.engine.job import StopReason
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.transmission import with_transmission_times
from leishsim.statistics import CONFIDENCE, Estimate, proportion
from leishsim.theory.assumptions import require_no_seasons, require_no_traits
from leishsim.theory.branching import BranchingProcess

_BELOW, _JUST_ABOVE, _FAR_ABOVE = (0.5, 0.75, 0.95), (1.05, 1.1, 1.15, 1.2, 1.3), (1.5, 2.0, 3.0)
_LEVELS = (*_BELOW, *_JUST_ABOVE, *_FAR_ABOVE)
_RISK = (1 - CONFIDENCE) / (len(_LEVELS) + 1)
_INTRODUCTIONS = 10_000
_RESAMPLES = 4000


@dataclass(frozen=True)
class Level:
    """One level of transmission: the ODE's `r0` there, and the chance of an outbreak."""

    r0: float
    theory: float
    observed: Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ThresholdCheck(Check):
    """`threshold` is the ODE's R0 at which, by the runs alone, outbreaks begin.

    `curve` holds the branching process on a finer grid, as rows of R0 and outbreak probability.
    """

    name = "threshold"
    claim = "Outbreaks become possible where R0 passes 1, as often as the branching process says."

    introduced: str
    introductions: int
    levels: tuple[Level, ...]
    threshold: Estimate | None
    curve: Floats

    def evidence(self) -> dict[str, Any]:
        return {
            "introduced": self.introduced,
            "introductions": self.introductions,
            "threshold": self.threshold and asdict(self.threshold),
            "levels": [asdict(level) for level in self.levels],
        }


class _Side:
    """A model's branching process at any multiple of its transmission."""

    def __init__(self, analysis: Analysis) -> None:
        analysis.require_branching(at_threshold=True)
        assert analysis.r0 is not None
        assert analysis.disease_free is not None
        self.scenario, self.r0, self.disease_free = (
            analysis.scenario,
            analysis.r0,
            analysis.disease_free,
        )
        self._process = BranchingProcess.around(self.scenario, self.disease_free)
        self._infects = np.array([[bool(t.by)] for t in self.scenario.model.transitions])

    def process(self, factor: float) -> BranchingProcess:
        rates = self._process.rates * np.where(self._infects, factor, 1.0)
        return BranchingProcess(rates, self._process.changes)

    def outbreak_chances(self, factor: float) -> dict[str, float]:
        chances = 1 - self.process(factor).extinction_probabilities()
        return dict(zip(self.scenario.model.infected, chances.tolist(), strict=True))


def check_threshold(trial: Trial) -> ThresholdCheck:
    if trial.reference.function is not None:
        raise AssumptionError("a function does not say which of its terms are new infections.")
    require_no_traits(trial.scenario)
    for scenario in (trial.scenario, trial.reference.scenario):
        require_no_seasons(scenario)
    agents, ode = _Side(trial.analysis), _Side(analyze(trial.reference.scenario))
    if agents.r0 == 0:
        raise AssumptionError("R0 is 0, and no multiple of the transmission rates would raise it.")
    chances = agents.outbreak_chances(_JUST_ABOVE[0] / agents.r0)
    introduced = max(chances, key=chances.__getitem__)
    count = trial.replicates or max(round(_INTRODUCTIONS * trial.effort), 2000)

    def theory(side: _Side, level: float) -> float:
        return side.outbreak_chances(level / agents.r0).get(introduced, 0.0)

    outbreaks = {
        level: _count_outbreaks(trial, agents, level, introduced, count) for level in _LEVELS
    }
    ratio = ode.r0 / agents.r0
    levels = tuple(
        Level(level * ratio, theory(ode, level), proportion(found, count, _RISK))
        for level, found in outbreaks.items()
    )
    exact = np.array([theory(agents, level) for level in _JUST_ABOVE])
    threshold = _estimate_threshold(
        trial, [outbreaks[level] for level in _JUST_ABOVE], count, exact, ratio
    )
    verdicts = [
        Verdict.of_interval(x.observed.low - x.theory, x.observed.high - x.theory, trial.tolerance)
        for x in levels
    ]
    verdicts.append(
        Verdict.of_interval(threshold.low - 1, threshold.high - 1, trial.tolerance)
        if threshold
        else Verdict.INCONCLUSIVE
    )
    verdict = Verdict.of_all(verdicts)
    grid = np.union1d(np.linspace(0.4, 3.1, 109), [1 / ratio] if 1 / 3.1 < ratio < 1 / 0.4 else [])
    return ThresholdCheck(
        verdict=verdict,
        finding=_describe(levels, threshold, verdict, count),
        introduced=introduced,
        introductions=count,
        levels=levels,
        threshold=threshold,
        curve=np.array([(level * ratio, theory(ode, level)) for level in grid]),
    )


def _count_outbreaks(trial: Trial, agents: _Side, level: float, introduced: str, count: int) -> int:
    size = outbreak_size(agents.process(max(level, _JUST_ABOVE[0]) / agents.r0))
    scaled = with_transmission_times(agents.scenario, level / agents.r0)
    attempt = introduce(scaled, agents.disease_free, introduced, size)
    runs = trial.run(
        f"threshold: R0 = {level}", attempt.scenario, "ssa", count, stop_when=attempt.outbreak
    )
    return int((runs.digest.outcomes["stop_reason"] == StopReason.CONDITION).sum())


def _estimate_threshold(
    trial: Trial, outbreaks: list[int], count: int, exact: Floats, ratio: float
) -> Estimate | None:
    """Extend the odds of an outbreak down to zero, and resample the runs for an interval.

    The interval is widened by the error that the same extension makes on `exact` chances.
    """
    if min(outbreaks) < 10 or count - max(outbreaks) < 10:
        return None
    shares = np.array(outbreaks) / count
    resampled = trial.runner.generator("threshold: resampling").binomial(
        count, shares, (_RESAMPLES, len(shares))
    )
    zeros = _zero_of_odds(
        np.vstack([exact, shares, np.minimum(resampled, count - 1) / count]), shares
    )
    found, slack = Estimate.from_resamples(zeros[1], zeros[2:], _RISK), abs(zeros[0] - 1)
    if not np.isfinite([found.low, found.high, slack]).all():
        return None
    return Estimate(found.value * ratio, (found.low - slack) * ratio, (found.high + slack) * ratio)


def _zero_of_odds(chances: Floats, typical: Floats) -> Floats:
    """For each row, where a weighted parabola through the odds rises through zero."""
    weights = np.sqrt((1 - typical) ** 3 / typical)
    a, b, c = np.polyfit(np.array(_JUST_ABOVE) - 1, (chances / (1 - chances)).T, 2, w=weights)
    with np.errstate(all="ignore"):
        zeros: Floats = 1 - 2 * c / (b + np.sqrt(b * b - 4 * a * c))
    return np.where(np.isnan(zeros), -np.inf, zeros)


def _describe(
    levels: tuple[Level, ...], threshold: Estimate | None, verdict: Verdict, count: int
) -> str:
    start = f"By the runs alone, outbreaks begin at R0 = {threshold:.3f}. " if threshold else ""
    if verdict == Verdict.AGREE:
        bound = max(max(x.observed.high - x.theory, x.theory - x.observed.low) for x in levels)
        return (
            f"{start}At every level, their chance is within {bound:.3f} of the branching process."
        )
    worst = max(levels, key=lambda level: abs(level.observed.value - level.theory))
    remedy = f" More than {count:,} --replicates, or a wider --tolerance, would settle it."
    return (
        f"{start}At R0 = {worst.r0:.3g}, the chance of an outbreak is {worst.observed:.3f} where "
        "the branching process gives "
        f"{worst.theory:.3f}.{remedy if verdict == Verdict.INCONCLUSIVE else ''}"
    )
