"""Stages whose length is not exponential: each agent's end of stage is drawn as it enters."""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING

from leishsim.model.arithmetic import FLOATS
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario
from leishsim.model.traits import FIXED

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual


@dataclass(frozen=True, eq=False)
class Stage:
    """The transitions of one name out of one compartment. They share a clock, and then branch."""

    name: str
    shape: float
    exits: list[Transition]
    rates: list[float]
    rate: float


Timer = tuple[float, int, "Individual", Stage]


def is_timed(scenario: Scenario, transition: Transition) -> bool:
    return scenario.traits.durations.get(transition.name, 1) != 1


class Timers:
    """`queue` is a heap by time. A timer that no agent still holds is dropped when due."""

    def __init__(self, scenario: Scenario, random: Random) -> None:
        self.queue: list[Timer] = []
        self._random = random
        self._serial = 0
        self.stages: defaultdict[str | None, list[Stage]] = defaultdict(list)
        groups: defaultdict[tuple[str | None, str], list[Transition]] = defaultdict(list)
        for transition in scenario.model.transitions:
            if is_timed(scenario, transition):
                groups[transition.source, transition.name].append(transition)
        for (source, name), exits in groups.items():
            rates = [max(FLOATS.evaluate(t.rate.tree, scenario.parameters), 0) for t in exits]
            if sum(rates):
                shape = scenario.traits.durations[name]
                self.stages[source].append(Stage(name, shape, exits, rates, sum(rates)))

    def enter(self, agent: Individual, now: float) -> None:
        """A clock runs on if the new compartment has it too, as when a latent dog gets a collar."""
        running, agent._timers = agent._timers, {}
        for stage in self.stages.get(agent._compartment, ()):
            if running and stage.name in running:
                due, _, _, earlier = running[stage.name]
                if earlier.rate != stage.rate:
                    due = now + (due - now) * earlier.rate / stage.rate
            elif stage.shape == FIXED:
                due = now + 1 / stage.rate
            else:
                due = now + self._random.gammavariate(stage.shape, 1 / stage.shape) / stage.rate
            self._serial += 1
            agent._timers[stage.name] = timer = (due, self._serial, agent, stage)
            heapq.heappush(self.queue, timer)

    def pop(self) -> tuple[Transition, Individual] | None:
        """The earliest timer's event, unless its agent has left that stage some other way."""
        _, _, agent, stage = timer = heapq.heappop(self.queue)
        if not agent._timers or agent._timers.get(stage.name) is not timer:
            return None
        del agent._timers[stage.name]
        if len(stage.exits) == 1:
            return stage.exits[0], agent
        return self._random.choices(stage.exits, stage.rates)[0], agent
