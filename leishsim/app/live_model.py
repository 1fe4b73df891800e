"""The Mesa model as the dashboard needs it: with a seat for each agent that is drawn."""

import heapq
import math
from typing import Any

from leishsim.abm.agents import Individual
from leishsim.abm.model import AgentModel
from leishsim.model.errors import LeishsimError, LimitError
from leishsim.model.scenario import Scenario

MOST_AGENTS = 700_000
MOST_DRAWN = 1500  # of one population, at the start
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
            self.problem = f"The run was stopped: it reached the {self.stop_reason}."

    @property
    def extinction_time(self) -> float | None:
        """Since when there has been no infection."""
        since = self.process.free_since
        return None if math.isnan(since) else since


def check_size(scenario: Scenario) -> None:
    agents = sum(scenario.initial_counts.values())
    if agents > MOST_AGENTS:
        raise LimitError(
            f"{agents:,} individuals are more than this page can run ({MOST_AGENTS:,}). Choose a "
            "smaller size."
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
        self.model.step()
