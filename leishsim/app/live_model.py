"""What the dashboard runs: the Mesa model, the theory before it, and an ensemble beside it."""

import heapq
import math
import time
from dataclasses import dataclass
from typing import Any

import leishsim as ls
from leishsim.abm.agents import Individual
from leishsim.abm.model import AgentModel
from leishsim.ensemble.runner import exact_engine
from leishsim.ensemble.runs import Runs
from leishsim.messages import _, sentences
from leishsim.model.diagnostics import run_warnings
from leishsim.model.errors import LeishsimError, LimitError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import proportion

MOST_AGENTS = 700_000
MOST_DRAWN = 1500  # of one population, at the start
_SECONDS_BETWEEN_STEPS = 0.06
_AGENT_EVENTS, _COUNT_EVENTS = 2e6, 6e8  # a few seconds' worth
_FEWEST_RUNS, _MOST_RUNS = 16, 2000
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Seats:
    """An even sample of one population. An agent keeps its seat for life, so that it stays put."""

    def __init__(self, population: int) -> None:
        self.share = min(MOST_DRAWN / max(population, 1), 1.0)
        self.capacity = math.ceil(1.15 * population * self.share) + 20
        self.taken: dict[Individual, int] = {}
        self._free = list(range(self.capacity))

    def offer(self, agent: Individual) -> None:
        if self._free and agent.unique_id * _GOLDEN_RATIO % 1 < self.share:
            self.taken[agent] = heapq.heappop(self._free)

    def release(self, agent: Individual) -> None:
        if agent in self.taken:
            heapq.heappush(self._free, self.taken.pop(agent))


class LiveModel(AgentModel):
    """A failure becomes `problem`, so that the page can show it and live on."""

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        check_size(scenario)
        counts = scenario.initial_counts
        self.seats = {
            name: Seats(sum(counts[c] for c in each))
            for name, each in scenario.model.populations.items()
        }
        self.problem = ""
        super().__init__(scenario, seed=seed)

    def register_agent(self, agent: Any) -> None:
        super().register_agent(agent)
        self.seats[agent.population].offer(agent)

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        self.seats[agent.population].release(agent)

    def step(self) -> None:
        try:
            super().step()
        except LeishsimError as error:
            self.problem, self.running = str(error), False
        if self.stop_reason not in (None, "until"):
            self.problem = _("The run was stopped: it reached the {limit}.", limit=self.stop_reason)

    @property
    def extinction_time(self) -> float | None:
        """Since when there has been no infection."""
        since = self.process.free_since
        return None if math.isnan(since) else since


def check_size(scenario: Scenario) -> None:
    agents = sum(scenario.initial_counts.values())
    if agents > MOST_AGENTS:
        raise LimitError(
            _(
                "{agents:,} individuals are more than this page can run ({most_agents:,}). "
                "Choose a smaller size.",
                agents=agents,
                most_agents=MOST_AGENTS,
            )
        )


class Playback:
    """What Mesa's controller steps, and builds anew on Reset.

    It hides the model's `scenario`, which Mesa 3.5 takes for one of its own kind.
    """

    def __init__(self, scenario: Scenario, model: LiveModel | None = None) -> None:
        self.model = LiveModel(scenario) if model is None else model

    @property
    def running(self) -> bool:
        return bool(self.model.running)

    def step(self) -> None:
        # Were the controller to wait, a Reset meanwhile would give its step to the new run.
        time.sleep(_SECONDS_BETWEEN_STEPS)
        self.model.step()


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
        r0: str = _("R0 is not defined") if analysis.r0 is None else f"R0 = {analysis.r0:.3g}"
        if analysis.r0 is not None and analysis.r0_cycle and scenario.model.vectors:
            r0 = _("{r0} ({cycle:.3g} from host to host)", r0=r0, cycle=analysis.r0_cycle)
        fade_out = ""
        if (probability := analysis.probability_of_early_fade_out) is not None:
            dies = 100 * probability
            fade_out = _("Probability of fading out before it takes off: {dies:.0f} %", dies=dies)
        warnings = dict.fromkeys([*run_warnings([scenario], stochastic=True), *analysis.warnings])
        notes = (*warnings, *analysis.notes)
        events = sum(path.mean_event_counts.values())
        return cls(scenario, path.trajectories[0], events, r0, fade_out, notes)

    def ensemble(self) -> Runs:
        engine = exact_engine(self.scenario)
        events = _AGENT_EVENTS if engine.individuals else _COUNT_EVENTS
        replicates = min(max(events // (self.events + 1), _FEWEST_RUNS), _MOST_RUNS)
        return ls.simulate(self.scenario, engine=engine, replicates=int(replicates), progress=False)


def describe_ensemble(runs: Runs) -> str:
    if runs.extinct_fraction is None:
        return sentences(runs.headline, *runs.notes)
    share = proportion(round(runs.extinct_fraction * runs.replicates), runs.replicates)
    ends = {"low": 100 * share.low, "high": 100 * share.high}
    return sentences(runs.headline, _("The 95 % interval is {low:.1f} to {high:.1f} %.", **ends))
