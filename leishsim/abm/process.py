"""The agents' clock: Gillespie's direct method, paused for campaigns and for recording."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import mesa
import numpy as np

from leishsim.abm.agents import Individual
from leishsim.abm.census import Census
from leishsim.abm.infection import Attribution, Contacts
from leishsim.abm.traits import Timers, is_timed
from leishsim.engine.job import MAX_AGENTS, Job, StopReason
from leishsim.engine.network import (
    Network,
    explain_unusable_rate,
    network_of,
    starting_inputs,
    stops_of,
    weight_of,
)
from leishsim.messages import _
from leishsim.model.actions import Transfer, Triggers, conditions_of
from leishsim.model.arithmetic import FLOATS, nearest_whole
from leishsim.model.errors import InputError
from leishsim.model.expression import Expression, names_in
from leishsim.model.model import Change, Transition
from leishsim.model.python_code import Update, compile_expressions, compile_update
from leishsim.model.scenario import Scenario

_DRAWS_AT_ONCE = 512
SAME_INSTANT = 1e-12  # a stage of twelve months ends before the campaign of a year later

Applier = Callable[[Change, Individual | None], object]


class Presence:
    """When infection has been absent, from all places or from one."""

    def __init__(self, *, is_free: bool) -> None:
        self.free_since = 0.0 if is_free else math.nan
        self.first_extinction = math.nan
        self.earlier_free_time = 0.0
        self.first_infection = math.nan if is_free else 0.0
        self.reintroductions = 0

    def track(self, now: float, *, is_free: bool) -> None:
        if is_free and math.isnan(self.free_since):
            self.free_since = now
            if math.isnan(self.first_extinction):
                self.first_extinction = now
        elif not is_free and not math.isnan(self.free_since):
            self.earlier_free_time += now - self.free_since
            self.free_since = math.nan
            if math.isnan(self.first_infection):
                self.first_infection = now
            else:
                self.reintroductions += 1

    def extinctions(self, now: float) -> tuple[float, float, float]:
        """The fields that `OUTCOME` and `PLACE_OUTCOME` share."""
        current = 0.0 if math.isnan(self.free_since) else now - self.free_since
        return self.free_since, self.first_extinction, self.earlier_free_time + current


class Process:
    """Exact in continuous time. An event's cost depends on the model, not on the population."""

    def __init__(self, model: mesa.Model, job: Job, generator: np.random.Generator) -> None:
        scenario = job.scenario.local
        self.model = model
        self.job = job
        self.generator = generator
        self.compiled = self._rate_code()
        self.stops, self.actions = stops_of(scenario)
        self.inputs = starting_inputs(scenario)
        self.constants = self.compiled.constants((), self.inputs)
        self.conditions = list(conditions_of(scenario))
        self.triggers = Triggers(scenario)
        self.transitions = [
            (t, (t.source, t.target), self._members(t), self._attribution(t))
            for t in self.compiled.transitions
        ]
        self.timers: Timers | None = model.timers
        self.draws: list[tuple[float, float, float]] = []
        # The next event comes when the total rate has added up to this. Keeping what is left of
        # it over a pause leaves the path the same on any output grid, and exact if rates change.
        self.hazard_left = float(generator.standard_exponential())
        self.next_stop = 0
        self.events = 0
        self.stop_reason = StopReason.PENDING
        self.presence = Presence(is_free=self._is_free(model.census))

    def _rate_code(self) -> "RateCode":
        return rate_code(self.job.scenario, self.job.conditions)

    def _members(self, transition: Transition) -> Any:
        """Those to whom it can happen."""
        return None if transition.source is None else self.model.census.members[transition.source]

    def _attribution(self, transition: Transition) -> Attribution | None:
        scenario = self.job.scenario
        if not transition.by:
            return None
        if scenario.traits and transition.source is not None:
            return Contacts(scenario, transition, self.model.trait_random)
        return Attribution(scenario, transition, self.generator)

    def run_to_next_row(self) -> bool:
        """Go on to the next output time. False if the run stopped before it."""
        stops = self.stops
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

    def run_to(self, time: float) -> None:
        while self.model.clock < time and self.run_to_next_row():
            pass

    def set_counts(self, counts: Sequence[Any]) -> None:
        """Agents are removed at random where there are too many, and made where too few."""
        self._set_counts(self.model.census, self.model.event_handler.apply, counts)
        self.go_on()

    def _set_counts(self, census: Census, apply: Applier, counts: Sequence[int]) -> None:
        for name, count in zip(self.job.scenario.compartments, counts, strict=True):
            members = census.members[name]
            while len(members) > count:
                members[self.generator.integers(len(members))].remove()
            for _missing in range(count - len(members)):
                apply(Change(name="added", target=name), None)

    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        scenario = self.job.scenario.local
        names = {list(scenario.inputs)[position] for position in inputs}
        for transition in (t for t in scenario.model.transitions if is_timed(scenario, t)):
            if names & names_in(scenario.inlined(transition.rate.tree)):
                raise InputError(
                    _("The rate of a stage with a duration cannot change."), transition.key
                )
        self._set_inputs(inputs)
        self.go_on()

    def _set_inputs(self, inputs: Mapping[int, Any]) -> None:
        for position, value in inputs.items():
            self.inputs[position] = value
        self.constants = self.compiled.constants((), self.inputs)

    def reseed(self, seed: np.random.SeedSequence) -> None:
        self.generator.bit_generator.state = np.random.default_rng(seed).bit_generator.state
        self.draws.clear()
        self.hazard_left = float(self.generator.standard_exponential())
        self.go_on()

    def go_on(self) -> None:
        """After a change from outside, which may lift a reason to stop or fire a campaign."""
        if self.stop_reason in (StopReason.EXTINCT, StopReason.CONDITION):
            self.stop_reason = StopReason.PENDING
        self._settle(())
        if self.next_stop == len(self.stops) and not self.stop_reason:
            self.stop_reason = StopReason.UNTIL

    @property
    def outcome(self) -> tuple[Any, ...]:
        """The fields of an `OUTCOME`."""
        extinctions = self.presence.extinctions(self.model.clock)
        return self.stop_reason, self.model.clock, self.events, *extinctions

    @property
    def free_since(self) -> float:
        """Since when nobody has been infected. NaN if some are."""
        return self.presence.free_since

    def _run_events(self, end: float) -> bool:
        """The hot loop. False if the run stopped before `end`."""
        model, census, handler, code = (
            self.model,
            self.model.census,
            self.model.event_handler,
            self.compiled,
        )
        counts, draws, transitions = census.counts, self.draws, self.transitions
        timers = self.timers.queue if self.timers else []
        nearly_end, max_events = end * (1 + SAME_INSTANT), self.job.stopping.max_events
        any_infected = None  # so that a user's changes since the last step are noticed
        watching, rates, total, thinned = False, [0.0], 0.0, code.thinned
        for position in thinned:  # a negative rate has no candidates that would show it
            self._rate_now(position)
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
                return self._give_up()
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
                if position in thinned and point + rate >= self._rate_now(position):
                    continue  # the point is uniform below the bound, so this thins exactly
                transition, ends, members, attribution = transitions[position]
                if members is not None:
                    agent = members[int(whose * len(members))]
                if attribution is not None:
                    if not isinstance(attribution, Contacts):
                        cause = attribution.choose(census, self.inputs)
                    else:
                        agent, cause = attribution.meet(census, self.inputs)
                        if agent is None:
                            continue
            self.events += 1
            if handler.apply(transition, agent, cause):
                rates = code.rates(counts, self.constants)
            else:
                code[ends](counts, self.constants, rates)
            total = sum(rates)

    def _give_up(self) -> bool:
        too_many = self.model.census.total > MAX_AGENTS
        self.stop_reason = StopReason.AGENT_LIMIT if too_many else StopReason.EVENT_BUDGET
        return False

    def _fresh_draws(self) -> Iterator[tuple[float, float, float]]:
        """For each event: the hazard until the next, which transition it is, and whose."""
        hazards = self.generator.standard_exponential(_DRAWS_AT_ONCE).tolist()
        which, whose = self.generator.random((2, _DRAWS_AT_ONCE)).tolist()
        return zip(hazards, which, whose, strict=True)

    def _is_watching(self) -> bool:
        return bool(self.triggers or self.job.stopping.when or self.job.stopping.event)

    def _any_fires(self) -> bool:
        return self._meets_stop() or self.triggers.any_changes(self._campaign_holds)

    def _meets_stop(self) -> bool:
        stopping, counts = self.job.stopping, self.model.event_handler.counts
        happened = bool(stopping.event) and any(x.name == stopping.event for x in counts)
        return bool(stopping.when and self._holds(-1)) or happened

    def _campaign_holds(self, position: int) -> float:
        return self._holds(self.conditions.index(position))

    def _rate_now(self, position: int) -> float:
        """Of a transition that uses the time, and for which the hot loop has only a bound."""
        counts, now = self.model.census.counts, self.model.clock
        self.inputs[len(self.job.scenario.inputs) - 1] = now  # for the choice of an infector
        [rate] = self.compiled.thinned[position]([*counts, now], self.constants)
        if not rate < math.inf:
            explain_unusable_rate(self.job.scenario, counts, self.inputs, now)
        return rate

    def _holds(self, condition: int) -> float:
        return self.compiled.watched(self.model.census.counts, self.constants)[condition]

    def _settle(self, due: Collection[int]) -> None:
        """All that happens at one instant: campaigns, then the reasons to stop."""
        self._fire(due)
        self.presence.track(self.model.clock, is_free=self._is_free(self.model.census))
        if self.stop_reason:
            return
        if self._meets_stop():
            self.stop_reason = StopReason.CONDITION
        elif not math.isnan(self.free_since) and self.model.clock >= self.job.stopping.extinct_from:
            self.stop_reason = StopReason.EXTINCT

    def _fire(self, due: Collection[int]) -> None:
        for position in self.triggers.firing_order(due, self._campaign_holds):
            action = self.actions[position]
            for transfer in action.transfers:
                self._transfer(self.model.census, self.model.event_handler.apply, transfer)
            self._set_inputs(dict(action.settings))

    def _transfer(self, census: Census, apply: Applier, transfer: Transfer) -> None:
        move, wanted = transfer.move, nearest_whole(transfer.amount * census.scale)
        if move.source is None:
            if self.model.census.total + wanted > MAX_AGENTS:
                self.stop_reason, wanted = StopReason.AGENT_LIMIT, 0
            for _arrival in range(wanted):
                apply(move, None)
            return
        members = census.members[move.source]
        if transfer.is_fraction:
            wanted = int(self.generator.binomial(len(members), transfer.amount))
        places = self.generator.choice(len(members), min(wanted, len(members)), replace=False)
        for agent in [members[place] for place in places]:
            if agent._slot < len(members) and members[agent._slot] is agent:  # or a hook moved it
                apply(move, agent)

    def _is_free(self, census: Census) -> bool:
        return bool(self.job.scenario.model.infected) and not census.infected


Ends = tuple[str | None, str | None]


class RateCode(dict[Ends, Update]):
    """Gives, for a move's source and target, a function that brings the rates up to date.

    It computes only those that the move affects, and is compiled when first needed.
    `transitions` are the memoryless ones, commonest first to keep the search short. For those
    that use the time, the rate is only a bound, and `thinned` gives the true one.
    """

    def __init__(self, scenario: Scenario, watched: tuple[Expression, ...]) -> None:
        self._arguments = scenario, watched
        network, transitions = network_of(scenario, watched), scenario.model.transitions
        values = {**scenario.inputs, **scenario.initial}
        starting = [FLOATS.evaluate(rate, values) for rate in scenario.rates]
        untimed = [i for i, t in enumerate(transitions) if not is_timed(scenario, t)]
        self._compile(network, transitions, sorted(untimed, key=lambda at: -starting[at]))

    def _compile(
        self, network: Network, transitions: Sequence[Transition], order: Sequence[int]
    ) -> None:
        self.transitions = [transitions[position] for position in order]
        self._trees = tuple(network.bounds[position] for position in order)
        self._names = network.compartments, network.constant_names
        self.constants = compile_expressions(network.constants, (), network.inputs)
        self.rates = compile_expressions(self._trees, *self._names)
        with_time = (*network.compartments, network.time or "")
        self.thinned = {
            place: compile_expressions((network.rates[at],), with_time, network.constant_names)
            for place, at in enumerate(order)
            if network.rates[at] != network.bounds[at]
        }
        self.watched = compile_expressions(network.watched, *self._names)

    def __missing__(self, ends: Ends) -> Update:
        changed = {name for end in ends if end for name in (end, weight_of(end))}
        affected = {
            place: tree for place, tree in enumerate(self._trees) if names_in(tree) & changed
        }
        self[ends] = compile_update(affected, *self._names)
        return self[ends]

    def __reduce__(self) -> tuple[object, tuple[Scenario, tuple[Expression, ...]]]:
        # Generated functions cannot be pickled, and a Mesa user expects that a model can.
        return rate_code, self._arguments


@lru_cache(maxsize=16)
def rate_code(scenario: Scenario, watched: tuple[Expression, ...]) -> RateCode:
    return RateCode(scenario, watched)
