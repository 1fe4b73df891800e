"""The agents' clock: Gillespie's direct method, paused for campaigns and for recording."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from leishsim.abm.census import Census
from leishsim.abm.contacts import Contacts
from leishsim.abm.infection import Attribution
from leishsim.abm.rate_code import rate_code
from leishsim.abm.trait_census import TraitCensus
from leishsim.engine.job import MAX_AGENTS, Job, StopReason
from leishsim.engine.network import explain_unusable_rate, starting_inputs
from leishsim.model.actions import Transfer, actions_of, conditions_of, firing_order
from leishsim.model.arithmetic import nearest_whole
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.model import AgentModel

_DRAWS_AT_ONCE = 512
_SAME_INSTANT = 1e-12  # a stage of twelve months ends before the campaign of a year later


def _attribution(
    scenario: Scenario, transition: Transition, census: Census, generator: np.random.Generator
) -> Attribution | None:
    if not transition.by:
        return None
    if isinstance(census, TraitCensus) and transition.source is not None:
        return Contacts(scenario, transition, census)
    return Attribution(scenario, transition, census, generator)


class Process:
    """Exact in continuous time. An event's cost depends on the model, not on the population."""

    def __init__(self, model: AgentModel, job: Job, generator: np.random.Generator) -> None:
        scenario = job.scenario
        self.model = model
        self.job = job
        self.generator = generator
        self.compiled = rate_code(scenario, job.conditions)
        self.actions = actions_of(scenario)
        self.inputs = starting_inputs(scenario)
        self.constants = self.compiled.constants((), self.inputs)
        self.triggers = list(conditions_of(scenario))
        self.armed = set(self.triggers)
        self.transitions = [
            (
                transition,
                (transition.source, transition.target),
                None if transition.source is None else model.census.members[transition.source],
                _attribution(scenario, transition, model.census, generator),
            )
            for transition in self.compiled.transitions
        ]
        self.timers = model.census.timers if isinstance(model.census, TraitCensus) else None
        self.draws: list[tuple[float, float, float]] = []
        # The next event comes when the total rate has added up to this. Keeping what is left of
        # it over a pause leaves the path the same on any output grid, and exact if rates change.
        self.hazard_left = float(generator.standard_exponential())
        self.next_stop = 0
        self.events = 0
        self.stop_reason = StopReason.PENDING
        self.free_since = 0.0 if scenario.model.infected and not model.census.infected else math.nan
        self.first_extinction = math.nan
        self.earlier_free_time = 0.0

    def run_to_next_row(self) -> bool:
        """Go on to the next output time. False if the run stopped before it."""
        stops = self.job.scenario.stops
        while not self.stop_reason:
            stop = stops[self.next_stop]
            if self.model.clock < stop.time and not self._run_events(stop.time):
                break
            self.next_stop += 1
            self._settle(stop.campaigns)
            if self.next_stop == len(stops) and not self.stop_reason:
                self.stop_reason = StopReason.UNTIL
            if stop.row is not None and self.stop_reason != StopReason.AGENT_LIMIT:
                return True
        return False

    @property
    def infection_free_time(self) -> float:
        current = 0.0 if math.isnan(self.free_since) else self.model.clock - self.free_since
        return self.earlier_free_time + current

    def _run_events(self, end: float) -> bool:
        """The hot loop. False if the run stopped before `end`."""
        model, census, life, code = self.model, self.model.census, self.model.life, self.compiled
        counts, draws, transitions = census.counts, self.draws, self.transitions
        timers = self.timers.queue if self.timers else []
        nearly_end, max_events = end * (1 + _SAME_INSTANT), self.job.stopping.max_events
        any_infected = None  # so that a user's changes since the last step are noticed
        watching, rates, total = False, [0.0], 0.0
        while True:
            if any_infected is not (census.infected > 0) or (watching and self._any_fires()):
                self._settle(())
                if self.stop_reason:
                    return False
                any_infected, watching = census.infected > 0, self._is_watching()
                total = sum(rates := code.rates(counts, self.constants))
            if not total < math.inf:
                explain_unusable_rate(self.job.scenario, counts, self.inputs, model.clock)
            pause = end
            if is_timer_next := timers and timers[0][0] <= nearly_end:
                pause = timers[0][0] if timers[0][0] < end else end
            hazard_to_pause = total * (pause - model.clock)
            if self.hazard_left >= hazard_to_pause and not is_timer_next:
                self.hazard_left -= hazard_to_pause
                model.clock = end
                return True
            if self.events >= max_events or census.total > MAX_AGENTS:
                too_many = census.total > MAX_AGENTS
                self.stop_reason = StopReason.AGENT_LIMIT if too_many else StopReason.EVENT_BUDGET
                return False
            agent = cause = None
            if self.hazard_left >= hazard_to_pause:
                self.hazard_left -= hazard_to_pause
                model.clock = pause
                if not (ending := self.timers and self.timers.pop()):
                    continue
                transition, agent = ending
                ends = transition.source, transition.target
            else:
                model.clock += self.hazard_left / total
                if not draws:
                    draws += self._fresh_draws()
                self.hazard_left, which, whose = draws.pop()
                point, position = which * total, 0
                for rate in rates:
                    if (point := point - rate) < 0.0:
                        break
                    position += 1
                else:
                    continue  # rounding took the point past the last rate
                transition, ends, members, attribution = transitions[position]
                if members is not None:
                    agent = members[int(whose * len(members))]
                if attribution is not None:
                    if not isinstance(attribution, Contacts):
                        cause = attribution.choose(self.inputs)
                    else:
                        agent, cause = attribution.meet(self.inputs)
                        if agent is None:
                            continue
            self.events += 1
            if life.apply(transition, agent, cause):
                rates = code.rates(counts, self.constants)
            else:
                code[ends](counts, self.constants, rates)
            total = sum(rates)

    def _fresh_draws(self) -> Iterator[tuple[float, float, float]]:
        """For each event: the hazard until the next, which transition it is, and whose."""
        hazards = self.generator.standard_exponential(_DRAWS_AT_ONCE).tolist()
        which, whose = self.generator.random((2, _DRAWS_AT_ONCE)).tolist()
        return zip(hazards, which, whose, strict=True)

    def _is_watching(self) -> bool:
        return bool(self.armed or self.job.stopping.when or self.job.stopping.event)

    def _any_fires(self) -> bool:
        return self._meets_stop() or any(self._holds(self.triggers.index(p)) for p in self.armed)

    def _meets_stop(self) -> bool:
        stopping = self.job.stopping
        return bool(stopping.when and self._holds(-1)) or stopping.event in self.model.life.tally

    def _holds(self, condition: int) -> float:
        return self.compiled.watched(self.model.census.counts, self.constants)[condition]

    def _settle(self, due: Collection[int]) -> None:
        """All that happens at one instant: campaigns, then the reasons to stop."""
        for position in firing_order(
            due, self.armed, lambda p: self._holds(self.triggers.index(p))
        ):
            action = self.actions[position]
            for transfer in action.transfers:
                self._transfer(transfer)
            for place, value in action.settings:
                self.inputs[place] = value
            self.constants = self.compiled.constants((), self.inputs)
        self._track_extinction()
        if self.stop_reason:
            return
        if self._meets_stop():
            self.stop_reason = StopReason.CONDITION
        elif not math.isnan(self.free_since) and self.model.clock >= self.job.stopping.extinct_from:
            self.stop_reason = StopReason.EXTINCT

    def _transfer(self, transfer: Transfer) -> None:
        move, life, census = transfer.move, self.model.life, self.model.census
        wanted = nearest_whole(transfer.amount * self.job.scenario.scale)
        if move.source is None:
            if census.total + wanted > MAX_AGENTS:
                self.stop_reason, wanted = StopReason.AGENT_LIMIT, 0
            for _ in range(wanted):
                life.apply(move, None)
            return
        members = census.members[move.source]
        if transfer.is_fraction:
            wanted = int(self.generator.binomial(len(members), transfer.amount))
        places = self.generator.choice(len(members), min(wanted, len(members)), replace=False)
        for agent in [members[place] for place in places]:
            if agent.alive and agent.compartment == move.source:  # a hook may have moved it
                life.apply(move, agent)

    def _track_extinction(self) -> None:
        is_free = bool(self.job.scenario.model.infected) and not self.model.census.infected
        if is_free and math.isnan(self.free_since):
            self.free_since = self.model.clock
            if math.isnan(self.first_extinction):
                self.first_extinction = self.model.clock
        elif not is_free and not math.isnan(self.free_since):
            self.earlier_free_time = self.infection_free_time
            self.free_since = math.nan
