"""Three ways of dying out: early, in the trough after a wave, and from the endemic state."""

import math
from dataclasses import dataclass, replace

import numpy as np

from leishsim.analysis import Analysis
from leishsim.engine.job import Stopping
from leishsim.ensemble.runner import Runner
from leishsim.messages import _, sentences, time_unit_name
from leishsim.messages.fadeout import FadeOutMessage
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import solve
from leishsim.statistics import Estimate, proportion
from leishsim.studies.fadeout.extinction import WaitingTime, last_reintroduction, passage_times
from leishsim.studies.fadeout.theory import endemic_state

_EXTINCTION_AT_TAKE_OFF = 1e-3
_TROUGH_DEPTH = 0.9  # of the endemic level


@dataclass(frozen=True, eq=False)
class Phases:
    """`labels` gives each run's fate: "early", "trough", "endemic", or "persisted"."""

    labels: list[str]
    rule: str

    @property
    def shares(self) -> dict[str, Estimate]:
        """Of all runs."""
        fates = ("early", "trough", "endemic", "persisted")
        return {fate: proportion(self.labels.count(fate), len(self.labels)) for fate in fates}


def classify(
    analysis: Analysis, extinction: WaitingTime, runner: Runner, *, from_endemic: bool
) -> Phases | None:
    """Replays the same runs as far as take-off. None if the model has no branching process.

    Also None with seasons, traits or places, where no one number of infected makes a run safe.
    """
    scenario, died = analysis.scenario, np.isfinite(extinction.times)
    if from_endemic:
        return Phases(np.where(died, "endemic", "persisted").tolist(), FadeOutMessage.all_endemic())
    if analysis.extinction_probability is None or scenario.varies_in_time or scenario.traits:
        return None
    if scenario.places:
        return None
    weights = importance_function(analysis)
    spreads = weights.any()
    if not (spreads or analysis.signs_of_spread or (analysis.r0 or 0) > 1):
        return Phases(np.where(died, "early", "persisted").tolist(), FadeOutMessage.all_early())

    endemic = endemic_state(scenario)
    times, path = _ode_path(scenario, settles=endemic is not None and not scenario.campaigns)
    if not spreads:  # a few cases always die out, yet the ODE's infection grows or lasts
        weights = np.isin(scenario.compartments, scenario.model.infected).astype(float)
    peak, settled = (path @ weights).max(), 0 if endemic is None else endemic @ weights
    if not (spreads or settled) and peak <= path[0] @ weights:  # there is no wave to come after
        return Phases(np.where(died, "early", "persisted").tolist(), FadeOutMessage.only_falls())
    level = float(max(peak, settled) if spreads else settled or peak) * scenario.scale / 2
    if spreads:
        level = min(-math.log(_EXTINCTION_AT_TAKE_OFF), level or math.inf)
        early = FadeOutMessage.take_off(probability=math.exp(-level))
    else:
        early = FadeOutMessage.take_off_by_ode(level=level)
    took_off = Formula.parse_condition(
        f"{weighted_sum(scenario.compartments, weights)} >= {level / scenario.scale:.6g}"
    )
    stopping = Stopping(when=took_off, extinct_from=last_reintroduction(scenario))
    take_off = passage_times(runner, scenario, stopping, _("take-off"))

    grown = np.maximum.accumulate(path @ weights * scenario.scale >= level)
    window = (
        math.inf if endemic is None else _first_wave(scenario, times[grown], path[grown], endemic)
    )
    fates = [~died, extinction.times <= take_off, extinction.times < take_off + window]
    labels = np.select(fates, ["persisted", "early", "trough"], "endemic")
    return Phases(labels.tolist(), sentences(early, _trough_rule(window, scenario.model.time_unit)))


def _ode_path(scenario: Scenario, *, settles: bool) -> tuple[Floats, Floats]:
    """On grids of several spans, since a first wave may be brief beside the horizon.

    A path that `settles` is followed past the horizon, which may come before the trough does.
    """
    grids = [
        replace(
            scenario, scale=1.0, until=scenario.until / part, every=scenario.until / part / 1000
        )
        for part in (1, 30, 900, *([1 / 30] if settles else []))
    ]
    times, first = np.unique(np.concatenate([grid.times for grid in grids]), return_index=True)
    return times, np.vstack([solve(grid).states for grid in grids])[first]


def _first_wave(scenario: Scenario, times: Floats, path: Floats, endemic: Floats) -> float:
    """How long after take-off the ODE regains the endemic level from a trough; 0 with none."""
    columns = scenario.model.positions(scenario.model.infected)
    infected = path[:, columns].sum(axis=1) / endemic[columns].sum()
    in_trough = np.maximum.accumulate(
        np.maximum.accumulate(infected > 1.001) & (infected < _TROUGH_DEPTH)
    )
    if not in_trough.any():
        return 0.0
    return float(times[in_trough & (infected >= 1)].min(initial=math.inf) - times[0])


def _trough_rule(window: float, unit: str) -> str:
    if window and math.isfinite(window):
        return FadeOutMessage.trough(window=window, units=time_unit_name(unit, window))
    return FadeOutMessage.endless_trough() if window else FadeOutMessage.no_trough()


def importance_function(analysis: Analysis) -> Floats:
    """For each compartment, -log of the probability that one individual's line dies out.

    Over a state they add up to -log of the branching process's probability that all lines do.
    """
    probabilities = analysis.extinction_probability_from_start or {}
    return (
        -np.log(
            [max(probabilities.get(name, 1.0), 1e-6) for name in analysis.scenario.compartments]
        )
        + 0.0
    )


def weighted_sum(compartments: tuple[str, ...], weights: Floats) -> str:
    """As the text of a formula."""
    return " + ".join(
        f"{weight:.6g} * {name}"
        for name, weight in zip(compartments, weights, strict=True)
        if weight
    )
