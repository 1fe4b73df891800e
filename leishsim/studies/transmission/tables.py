"""The tables that both the terminal and the report show of a transmission study."""

import math

from leishsim.statistics import Estimate
from leishsim.studies.transmission.study import Transmission

HeaderAndRows = tuple[list[str], list[list[str | float]]]
AS_OBSERVED = (
    "Offspring, shares and observed intervals are as they happened: the horizon and the using up "
    "of susceptibles cut them short, so the mean number of offspring is not R0. Chance alone "
    "gives the top 20 % far more than 20 % of transmission, even among identical individuals."
)


def reproduction_table(result: Transmission) -> HeaderAndRows:
    theory = result.analysis
    rows: list[list[str | float]] = [
        [name, _shown(found), math.nan if expected is None else expected]
        for name, found, expected in (
            ("r0", result.r0, theory.r0),
            ("r0_cycle (host to host)", result.r0_cycle, theory.r0_cycle),
        )
    ]
    return ["", "from the agents (95 % interval)", "from the matrix"], rows


def interval_table(result: Transmission) -> HeaderAndRows:
    observed = f"{result.intervals.mean():.3g}" if len(result.intervals) else "-"
    return ["generation interval, host to host", f"mean, in {result.scenario.model.time_unit}s"], [
        ["as observed", observed],
        ["corrected as R0 is", _shown(result.measured.generation_time)],
    ]


def offspring_table(result: Transmission) -> HeaderAndRows:
    header = ["population", "cases", "still infected", "mean offspring", "sd"]
    return header, result.populations().to_numpy().tolist()


def share_table(result: Transmission) -> HeaderAndRows:
    header = ["share of transmission due to the top 20 %", "of the infected", "of all that lived"]
    return header, [[host, *map(_shown, each.values())] for host, each in result.top_shares.items()]


def _shown(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    return f"{estimate.value:.3g}" if math.isnan(estimate.low) else f"{estimate:.3g}"
