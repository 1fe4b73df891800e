"""What can be said of a scenario before it is run, and what an ensemble adds."""

from dataclasses import dataclass

import leishsim as ls
from leishsim.app.live_model import check_size
from leishsim.ensemble.runner import (
    exact_engine,
)
from leishsim.ensemble.runs import Runs
from leishsim.model.diagnostics import run_warnings
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import proportion
from leishsim.theory.branching import probability_that_all_lines_die

_AGENT_EVENTS, _COUNT_EVENTS = 2e6, 6e8  # a few seconds' worth
_FEWEST_RUNS, _MOST_RUNS = 16, 2000


@dataclass(frozen=True, eq=False)
class Outlook:
    scenario: Scenario
    ode: Floats
    events: float
    r0: str
    fade_out: str
    notes: tuple[str, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> "Outlook":
        check_size(scenario)
        analysis, path = (
            ls.analyze(scenario),
            ls.simulate(scenario, engine="ode", count_events=True),
        )
        r0, chance = "R0 is not defined", ""
        if analysis.r0 is not None:
            r0 = f"R0 = {analysis.r0:.3g}"
            r0 += (
                f" ({analysis.r0_cycle:.3g} from host to host)"
                if analysis.r0_cycle and scenario.model.vectors
                else ""
            )
        if probabilities := analysis.extinction_probability_from_start:
            dies = probability_that_all_lines_die(probabilities, scenario)
            chance = f"Chance of fading out before it takes off: {100 * dies:.0f} %"
        warnings = dict.fromkeys([*run_warnings([scenario], stochastic=True), *analysis.warnings])
        notes = (*warnings, *analysis.notes)
        events = sum(path.mean_event_counts.values())
        return cls(scenario, path.trajectories[0], events, r0, chance, notes)

    def ensemble(self) -> Runs:
        engine = exact_engine(self.scenario)
        events = _AGENT_EVENTS if engine.individuals else _COUNT_EVENTS
        replicates = min(max(events // (self.events + 1), _FEWEST_RUNS), _MOST_RUNS)
        return ls.simulate(self.scenario, engine=engine, replicates=int(replicates), progress=False)


def describe_ensemble(runs: Runs) -> str:
    if runs.extinct_fraction is None:
        return " ".join([runs.headline, *runs.notes])
    share = proportion(round(runs.extinct_fraction * runs.replicates), runs.replicates)
    return (
        f"{runs.headline} The 95 % interval is {100 * share.low:.1f} to {100 * share.high:.1f} %."
    )
