"""Follows a scenario's ODE from one campaign to the next."""

import bisect
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from leishsim.messages import _
from leishsim.model.actions import Action, Tallies, Tally, Triggers, actions_of, conditions_of
from leishsim.model.errors import InputError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.matrices import for_products, product
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.ode.flow import Flow
from leishsim.ode.integrate import PRECISE, Method, Problem, integrate

RightHandSide: TypeAlias = Callable[[float, Floats], Sequence[float] | Floats]

# Below this the solver cannot follow a count, and a later wave would grow from its errors.
NEGLIGIBLE = 1e-120
_LOOKS_AT_CONDITION = 1000
_FINAL = -1  # the key of the condition that ends a path
_CHATTER = 50  # so many firings in a millionth of the run will never end


class Solver(ABC):
    """For each place, the state has the compartments, then the cumulative count of each event."""

    def __init__(
        self,
        scenario: Scenario,
        tallies: Tallies,
        stop_when: Formula | None,
        stop_at_event: str | None,
        start: Floats,
    ) -> None:
        self.scenario = scenario
        self.size = len(scenario.compartments)
        self.tallies, self.counted = tallies, tallies.keys
        self.methods: tuple[Method, ...] = PRECISE
        self.next_stop = 0
        self.time = 0.0
        self.state = np.hstack([start, np.zeros((len(start), len(self.counted)))]).ravel()
        self.rows = np.full((len(scenario.times), len(self.state)), np.nan)
        self.firings: dict[int, deque[float]] = {}
        self.has_final_condition = bool(stop_when or stop_at_event)
        self.awaited = (
            self.size + self.counted.index(Tally(stop_at_event)) if stop_at_event else None
        )

    def run_to(self, row: int) -> None:
        """Go on to that output time. It restarts there and at campaigns, and nowhere else."""
        last = self.scenario.times[row]
        for stop in self.scenario.stops[self.next_stop :]:
            if stop.time > last or (self.next_stop and self.halted):
                return
            if stop.campaigns or stop.time in (0, last):
                while self.time < stop.time and not self.halted:
                    self.advance(stop.time)
                    if self.time < stop.time:
                        self.fire(())
                if self.time < stop.time:
                    return
                self.fire(stop.campaigns)
                if stop.row is not None:
                    self.rows[stop.row] = self.state
            self.next_stop += 1

    def advance(self, end: float) -> None:
        """Integrate to `end`, or to the first instant at which a watched condition changes."""
        times, problem = self.scenario.times, self.problem()
        is_watching = self.is_waiting or self.has_final_condition
        if is_watching or self.scenario.time_name:  # a long step could pass over a brief pulse
            problem = replace(
                problem,
                halts=self.must_pause if is_watching else None,
                longest_step=times[-1] / _LOOKS_AT_CONDITION,
            )
        first, last = bisect.bisect_left(times, self.time), bisect.bisect_left(times, end)
        leg = integrate(problem, self.state, self.time, end, np.array(times[first:last]))
        self.rows[first : first + len(leg.states)] = leg.states
        if first < last and times[first] == self.time:
            self.rows[first] = self.state  # exact, where the interpolant is only close
        self.time, self.state = leg.end_time, leg.end_state

    def refuse_chatter(self, position: int, place: int = 0) -> None:
        firings = self.firings.setdefault(place, deque(maxlen=_CHATTER))
        firings.append(self.time)
        if len(firings) == _CHATTER and self.time - firings[0] < 1e-6 * self.scenario.until:
            cause = _(
                "In the ODE it fires without end at time {time:.6g}, since firing puts the state "
                "back on the edge of its condition. Leave a gap between the level that turns a "
                "control on and the one that turns it off.",
                time=self.time,
            )
            raise InputError(cause, self.scenario.campaigns[position].key)

    def record(self) -> Floats:
        """With the scale, by row, place and column: the output times, and then the present."""
        return self.scaled(np.vstack([self.rows, self.state]))

    @abstractmethod
    def scaled(self, states: Floats) -> Floats:
        """Rows of states as counts, by row, place and column."""

    @property
    @abstractmethod
    def halted(self) -> bool: ...

    @property
    @abstractmethod
    def is_waiting(self) -> bool:
        """Whether the condition of some campaign must be watched."""

    @property
    @abstractmethod
    def armed(self) -> ArrayLike:
        """By place and campaign."""

    @property
    @abstractmethod
    def inputs(self) -> dict[str, float]:
        """Their present values. With places, those that no place or condition has changed."""

    @abstractmethod
    def must_pause(self, state: Floats) -> bool: ...

    @abstractmethod
    def problem(self) -> Problem: ...

    @abstractmethod
    def fire(self, due: Collection[int]) -> None: ...

    @abstractmethod
    def set_counts(self, counts: Floats) -> None: ...

    @abstractmethod
    def set_inputs(self, inputs: Mapping[int, Any]) -> None: ...


class OnePlaceSolver(Solver):
    def __init__(
        self,
        scenario: Scenario,
        tallies: Tallies,
        stop_when: Formula | None,
        stop_at_event: str | None,
        right_hand_side: RightHandSide | None = None,
    ) -> None:
        super().__init__(scenario, tallies, stop_when, stop_at_event, scenario.initial_state[None])
        self.right_hand_side = right_hand_side
        self.flow = Flow(scenario)
        self.actions, self.triggers = actions_of(scenario), Triggers(scenario)
        self.effects = for_products(np.vstack([scenario.model.stoichiometry, tallies.matrix]))
        conditions = conditions_of(scenario) | {_FINAL: stop_when.tree if stop_when else 0.0}
        self.watched = list(conditions)
        trees = tuple(map(scenario.expanded, conditions.values()))
        self.tests = compile_expressions(trees, scenario.compartments, tuple(scenario.inputs))

    def scaled(self, states: Floats) -> Floats:
        return np.maximum(states, 0)[:, None] * self.scenario.scale

    def set_counts(self, counts: Floats) -> None:
        self.state[: self.size] = counts / self.scenario.scale

    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        for position, value in inputs.items():
            self.flow.inputs[position] = value

    @property
    def inputs(self) -> dict[str, float]:
        return dict(zip(self.scenario.inputs, self.flow.inputs, strict=True))

    @property
    def is_waiting(self) -> bool:
        return bool(self.triggers)

    @property
    def armed(self) -> ArrayLike:
        return [at in self.triggers.armed for at in range(len(self.scenario.campaigns))]

    @property
    def halted(self) -> bool:
        return bool(self.truths(self.state)[_FINAL])

    def truths(self, state: Floats) -> dict[int, float]:
        """Of each campaign's condition, and of the one that ends the path."""
        found = self.tests(state[: self.size].tolist(), self.flow.inputs)
        if self.awaited is not None and state[self.awaited] * self.scenario.scale >= 1:
            found[-1] = True
        return dict(zip(self.watched, found, strict=True))

    def must_pause(self, state: Floats) -> bool:
        truths = self.truths(state)
        return bool(truths[_FINAL]) or self.triggers.any_changes(truths.__getitem__)

    def problem(self) -> Problem:
        flow, size, effects, given = self.flow, self.size, self.effects, self.right_hand_side
        if given is not None:
            return Problem(lambda t, state: np.asarray(given(t, state), float), None, np.ones(size))

        def jacobian(time: float, state: Floats) -> Floats:
            by_counts = product(effects, flow.at(time).derivatives(state[:size]))
            return np.hstack([by_counts, np.zeros((len(state), len(self.counted)))])

        def lasting(state: Floats) -> Floats:
            return flow.movable((state[:size] > NEGLIGIBLE).astype(float))

        def has_lost_some(state: Floats) -> bool:
            has_emptied = (state[occupied] <= NEGLIGIBLE).any()
            return bool(has_emptied and (lasting(state) < at_start).any())

        at_start, occupied = lasting(self.state), np.flatnonzero(self.state[:size] > NEGLIGIBLE)
        self.state[:size] *= at_start
        flow.check(self.state[:size], self.time)
        return Problem(
            slope=lambda time, state: product(effects, flow.at(time).rates_on_path(state[:size])),
            jacobian=jacobian,
            movable=np.concatenate([at_start, np.ones(len(self.counted))]),
            check=lambda state, time: flow.check(state[:size], time),
            describe=self.describe,
            methods=self.methods,
            pauses=has_lost_some,
        )

    def describe(self, state: Floats) -> str:
        counts = state[: self.size]
        fastest = self.scenario.model.transitions[np.argmax(self.flow.rates_on_path(counts))]
        sizes = zip(self.scenario.compartments, counts * self.scenario.scale, strict=True)
        listed = ", ".join(f"{name} = {size:.6g}" for name, size in sizes)
        return _(
            "The largest rate is that of {transition}, in the state {state}.",
            transition=fastest.key,
            state=listed,
        )

    def fire(self, due: Collection[int]) -> None:
        for position in self.triggers.firing_order(due, lambda at: self.truths(self.state)[at]):
            self.apply(self.actions[position])
            if position in self.triggers.resting:
                self.refuse_chatter(position)

    def apply(self, action: Action) -> None:
        state = self.state = np.maximum(self.state, 0)
        for transfer in action.transfers:
            held = np.inf if transfer.source is None else state[transfer.source]
            moved = held * transfer.amount if transfer.is_fraction else min(held, transfer.amount)
            if transfer.source is not None:
                state[transfer.source] -= moved
            if transfer.target is not None:
                state[transfer.target] += moved
            if (tally := self.tallies.position(transfer.move.signature)) is not None:
                state[self.size + tally] += moved
        self.set_inputs(dict(action.settings))
