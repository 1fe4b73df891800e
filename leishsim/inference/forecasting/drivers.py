"""Which of the uncertain values make the runs' answers differ."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.outcomes import infected_hosts
from leishsim.inference.forecasting.future import Future, Paths
from leishsim.messages import _, listed
from leishsim.messages.forecast import ForecastMessage
from leishsim.model.frozen import Floats

_LEAST_SHARE, _MOST_NAMED = 0.03, 3
_CLEAR = 3.5  # standard errors of a correlation; chance passes it once in 2,000 times


@dataclass(frozen=True)
class Driver:
    """`share` is the squared rank `correlation` of a value with the answer, over the runs.

    It is about the part of the spread that would go if the value were known. `low` and `high`
    hold 95 % of the value's draws, and `range` is the one that the scenario states, if any.
    """

    name: str
    share: float
    correlation: float
    low: float
    high: float
    range: tuple[float, float] | None = None


def drift_summary(paths: Paths) -> Arrays:
    """For each run, the factor by which each drifting value differs on average from its last."""
    return {
        f"drift {name}": path[:, 1:].mean(axis=(1, 2)) / np.maximum(path[:, 0].mean(axis=1), 1e-300)
        for name, path in paths.drifted.items()
    }


def drivers_of(answer: Floats, future: Future, runs: Arrays, programme: int = 0) -> list[Driver]:
    """The largest first, and only those that are clear of chance. `runs` has `drift_summary`."""
    posterior, chosen = future.posterior, future.chosen
    values = {str(n): x.to_numpy() for n, x in future.values.items()} | future.own_values(programme)
    ranges = posterior.scenario.parameter_ranges | future.ranges
    for drift in posterior.drifts:
        name = drift.name
        values[_("{name} at the last observation", name=name)] = posterior.drifted[name].mean(1)[
            chosen
        ]
        values[_("the future drift of {name}", name=name)] = runs[f"drift {name}"]
    for host, columns in infected_hosts(posterior.scenario.model).items():
        label = _("the infected in '{host}' at the last observation", host=host)
        values[label] = posterior.counts[..., columns].sum(axis=(1, 2))[chosen]
    if not np.ptp(answer) > 0:
        return []
    found, ranks = [], rankdata(answer)
    for name, own in values.items():
        correlation = float(np.corrcoef(ranks, rankdata(own))[0, 1]) if np.ptp(own) else 0.0
        if correlation**2 > max(_LEAST_SHARE, _CLEAR**2 / len(answer)):
            low, high = np.quantile(own, [0.025, 0.975]).tolist()
            found.append(
                Driver(str(name), correlation**2, correlation, low, high, ranges.get(name))
            )
    return sorted(found, key=lambda each: -each.share)


def drivers_note(drivers: list[Driver]) -> str:
    if not drivers:
        return ForecastMessage.no_driver()
    names = (f"{x.name} ({100 * x.share:.0f} %)" for x in drivers[:_MOST_NAMED])
    return ForecastMessage.drivers(names=listed(names))
