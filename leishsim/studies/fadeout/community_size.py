"""How large a place must be to keep an infection."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from leishsim.ensemble.runner import Runner
from leishsim.messages import _
from leishsim.messages.fadeout import FadeOutMessage
from leishsim.model.errors import AssumptionError
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_transmission_times
from leishsim.statistics import Estimate, proportion
from leishsim.studies.fadeout.extinction import first_extinctions, for_purpose, to_extinction
from leishsim.studies.fadeout.theory import Start

_MOST_AGENT_EVENTS, _MOST_COUNT_EVENTS = 1e7, 1e9  # at one size
_MOST_DOUBLINGS = 24
_MAP_SCALES = 2.0 ** np.arange(-3, 5)
_MAP_R0 = (0.8, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0)


@dataclass(frozen=True, eq=False)
class CriticalSize:
    """The `scale` at which infection lasts to the horizon with that `probability`.

    It is None if the search found none, and `note` says why. `points` holds every size tried.
    """

    probability: float
    scale: Estimate | None
    populations: dict[str, int]
    points: pd.DataFrame
    note: str = ""

    def to_dict(self) -> dict[str, Any]:
        return {
            "probability": self.probability,
            "scale": self.scale and asdict(self.scale),
            "populations": self.populations,
            "points": self.points.to_dict("records"),
            "note": self.note,
        }


class _Sizes:
    """Measures the probability of persisting at one size after another, and remembers them."""

    def __init__(self, scenario: Scenario, start: Start, runner: Runner) -> None:
        # The endemic state per head is the same at every size, and slow to find.
        self.scenario = start.applied_to(scenario) if start.endemic else scenario
        self.start = Start() if start.endemic else start
        self.runner = runner
        self.rows: list[dict[str, float]] = []
        self.events_in_a_run = 0.0

    def persistence(self, scale: float, share: float) -> Estimate:
        runner = for_purpose(
            self.runner, f"size {len(self.rows)} of {self.scenario.parameters}", share
        )
        runs = to_extinction(
            runner,
            self.start.applied_to(replace(self.scenario, scale=scale)),
            _("scale {scale:.3g}", scale=scale),
        )
        found = proportion(first_extinctions(runs).censored, runs.replicates)
        self.rows.append(
            {
                "scale": scale,
                "runs": runs.replicates,
                "persistence": found.value,
                "low": found.low,
                "high": found.high,
            }
        )
        self.events_in_a_run = runs.events / runs.replicates
        return found


def critical_size(
    scenario: Scenario, start: Start, runner: Runner, probability: float
) -> CriticalSize:
    """Bracket it by doubling, narrow the bracket, then measure a fresh grid across it.

    The interval runs from the largest size that is surely too small to the smallest that is surely
    large enough. Testing from each end inward, and stopping at the first doubt, keeps its level.
    """
    sizes = _Sizes(scenario, start, runner)
    try:
        low, high = _bracket(sizes, -1, probability), _bracket(sizes, 1, probability)
        if low == high:  # at random, the scenario's own size seemed both too small and too large
            low, high = _bracket(sizes, -1, probability, 1), _bracket(sizes, 1, probability, 1)
    except AssumptionError as reason:
        return CriticalSize(probability, None, {}, pd.DataFrame(sizes.rows), str(reason))
    # A size is trusted as an end only if no other measurement contradicts it.
    small = [row["scale"] for row in sizes.rows if row["high"] < probability]
    large = [row["scale"] for row in sizes.rows if row["low"] > probability]
    low = max((scale for scale in small if scale < min(large)), default=low)
    high = min((scale for scale in large if scale > max(small)), default=high)
    for count, share in ((7, 0.1), (13, 0.4)):
        scales = np.geomspace(low, high, count)
        found = [sizes.persistence(scale, share) for scale in scales]
        too_small = np.minimum.accumulate([x.high < probability for x in found])
        large_enough = np.minimum.accumulate([x.low > probability for x in reversed(found)])[::-1]
        # The rough pass keeps a step in hand, so that the fine one's ends are not in doubt.
        spare = int(share < 0.2)
        low = scales[max(too_small.sum() - 1 - spare, 0)]
        high = scales[min(count - large_enough.sum() + spare, count - 1)]
    rising = isotonic_regression([x.value for x in found]).x + np.linspace(0, 1e-9, count)
    best = float(np.clip(np.exp(np.interp(probability, rising, np.log(scales))), low, high))
    counts = start.applied_to(replace(scenario, scale=best)).initial_counts
    populations = {
        name: sum(counts[c] for c in members)
        for name, members in scenario.model.populations.items()
    }
    points = pd.DataFrame(sizes.rows).sort_values("scale", ignore_index=True)
    return CriticalSize(probability, Estimate(best, float(low), float(high)), populations, points)


def _bracket(sizes: _Sizes, direction: int, probability: float, first_step: int = 0) -> float:
    """Halve or double until persistence is surely on that side of `probability`."""
    scenario, runner = sizes.scenario, sizes.runner
    people = sum(scenario.initial.values())
    for step in range(first_step, _MOST_DOUBLINGS):
        scale = scenario.scale * 2.0 ** (direction * step)
        found = sizes.persistence(scale, 0.1)
        if found.low > probability if direction > 0 else found.high < probability:
            return scale
        is_slow = runner.engine.exact and 2 * sizes.events_in_a_run * sizes.rows[-1]["runs"] > (
            _MOST_AGENT_EVENTS if runner.engine.individuals else _MOST_COUNT_EVENTS
        )
        is_crowded = 2 * scale * people > min(runner.engine.max_individuals / 30, 1e12)
        if is_slow or is_crowded if direction > 0 else scale * people < 1:
            break
    message = FadeOutMessage.size_too_small if direction > 0 else FadeOutMessage.size_too_large
    raise AssumptionError(message(scale=scale, found=found, aim=probability))


def persistence_map(
    scenario: Scenario, start: Start, runner: Runner, r0: float | None
) -> pd.DataFrame:
    """The probability of persisting, by size and by R0. All transmission is scaled to move R0."""
    if not r0:
        raise AssumptionError(
            _("a map over R0 needs an R0 above 0. `leishsim analyze` says why there is none.")
        )
    frames = []
    for level in _MAP_R0:
        if level > 1 or not start.endemic:
            sizes = _Sizes(with_transmission_times(scenario, level / r0), start, runner)
            for factor in _MAP_SCALES:
                sizes.persistence(float(scenario.scale * factor), 0.05)
            frames.append(pd.DataFrame(sizes.rows).assign(r0=level))
    return pd.concat(frames, ignore_index=True)
