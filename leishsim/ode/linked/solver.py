"""Follows the ODE of linked places, with campaigns that act place by place."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import BDF, LSODA

from leishsim.messages import _
from leishsim.model.actions import Tallies, actions_of, conditions_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.column_code import ColumnCode
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.matrices import Sparse
from leishsim.model.scenario import Scenario
from leishsim.ode.integrate import Method, Problem
from leishsim.ode.linked.flow import LinkedFlow, Mask
from leishsim.ode.solver import NEGLIGIBLE, Solver

_MOST_DENSE, _MOST_DENSE_IF_FAST = 150, 600  # unknowns
_LEAST_FOR_BDF = 1e-30  # an absolute error; with less it takes too many steps to start
_MOST_MOVES = 5000  # by one individual, each of which costs a step unless it is in the Jacobian


def linked_problem(
    flow: LinkedFlow, movable: Mask, span: float, tallies: Floats, methods: tuple[Method, ...]
) -> Problem:
    """Over a `span` of time. Each place has its compartments, then a count for each of `tallies`.

    With many places the solver's Jacobian leaves the links out, so that the cost of a step is in
    proportion to places and links. That costs no accuracy, but fast movement needs the links.
    """
    places, size = movable.shape
    width = size + len(tallies)
    counts, events = (flow.in_each_place(part) for part in np.hsplit(np.eye(width), [size]))
    leaving = [each.transition for each in flow.linked.departures]
    hazards = flow.rates(movable.astype(float))[:, leaving]
    is_fast = hazards.max(initial=0) * span > _MOST_MOVES
    is_small = places * width <= (_MOST_DENSE_IF_FAST if is_fast else _MOST_DENSE)
    effects = events @ flow.in_each_place(tallies)
    effects += counts @ (flow.changes if is_small or is_fast else flow.in_each_place(flow.effects))

    def at(state: Floats) -> Floats:
        return state.reshape(places, width)[:, :size]

    def slope(time: float, state: Floats) -> Floats:
        rates = flow.at(time).rates(at(state))
        return np.hstack([flow.change_under(rates), rates @ tallies.T]).ravel()

    def jacobian(time: float, state: Floats) -> Sparse:
        matrix = effects @ flow.at(time).derivatives(at(state), across=is_small) @ counts.T
        return matrix.toarray() if is_small else matrix

    if is_fast and not is_small:  # LSODA takes no sparse matrix
        methods = tuple(
            Method(BDF, x.relative_error, max(x.absolute_error, _LEAST_FOR_BDF))
            if x.solver is LSODA
            else x
            for x in methods
        )
    return Problem(
        slope=slope,
        jacobian=jacobian,
        movable=np.hstack([movable, np.ones((places, len(tallies)))]).ravel(),
        check=lambda state, time: flow.check(at(state), time),
        methods=methods,
        band=None if is_small or is_fast else max(width - 1, 1),
    )


class LinkedSolver(Solver):
    """`waiting` and `resting` are `Triggers.armed` and `resting`, by place and campaign."""

    def __init__(
        self,
        scenario: Scenario,
        tallies: Tallies,
        stop_when: Formula | None,
        stop_at_event: str | None,
    ) -> None:
        linked, local = scenario.metapopulation, scenario.local
        super().__init__(scenario, tallies, stop_when, stop_at_event, linked.initial)
        self.flow, self.shared = LinkedFlow(scenario), dict(scenario.inputs)
        self.final = scenario.expanded(stop_when.tree) if stop_when else 0.0
        conditions = conditions_of(scenario)
        self.watched = list(conditions)
        trees = [local.expanded(conditions.get(at, 0.0)) for at in range(len(scenario.campaigns))]
        self.tests = ColumnCode(trees, local.compartments, tuple(local.inputs))
        self.waiting = np.zeros((len(linked), len(trees)), bool)
        self.resting = self.waiting.copy()
        for position in self.watched:
            self.waiting[:, position] = linked.targets(scenario.campaigns[position])

    def by_place(self, state: Floats) -> Floats:
        return state.reshape(len(self.flow.linked), -1)

    def scaled(self, states: Floats) -> Floats:
        linked = self.flow.linked
        counts = np.maximum(states, 0).reshape(len(states), len(linked), -1)
        counts *= linked.scales[:, None]
        return counts

    def set_counts(self, counts: Floats) -> None:
        self.by_place(self.state)[:, : self.size] = counts / self.flow.linked.scales[:, None]

    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        for position, values in inputs.items():
            self.flow.inputs[:, position] = values

    @property
    def inputs(self) -> dict[str, float]:
        return dict(self.shared)

    @property
    def is_waiting(self) -> bool:
        return bool(self.waiting.any() or self.resting.any())

    @property
    def armed(self) -> ArrayLike:
        return self.waiting

    @property
    def halted(self) -> bool:
        return self.ends_at(self.state)

    def ends_at(self, state: Floats) -> bool:
        if not self.has_final_condition:
            return False
        scenario, totals = self.scenario, self.flow.linked.sizes @ self.by_place(state)
        if self.awaited is not None and totals[self.awaited] * scenario.scale >= 1:
            return True
        counts = dict(zip(scenario.compartments, totals.tolist(), strict=False))
        return bool(FLOATS.evaluate(self.final, self.shared | counts))

    def truths(self, state: Floats) -> Mask:
        holds: Mask = self.tests(self.by_place(state)[:, : self.size], self.flow.inputs) != 0
        return holds

    def must_pause(self, state: Floats) -> bool:
        changes = np.where(self.truths(state), self.waiting, self.resting)
        return bool(changes.any()) or self.ends_at(state)

    def problem(self) -> Problem:
        flow, counts = self.flow, self.by_place(self.state)[:, : self.size]
        occupied = counts > NEGLIGIBLE
        at_start = flow.movable(occupied)

        def has_lost_some(state: Floats) -> bool:
            left = self.by_place(state)[:, : self.size] > NEGLIGIBLE
            return bool((occupied & ~left).any() and (flow.movable(left) < at_start).any())

        counts *= at_start
        flow.check(counts, self.time)
        span = self.scenario.until
        problem = linked_problem(flow, at_start, span, self.tallies.matrix, self.methods)
        return replace(problem, describe=self.describe, pauses=has_lost_some)

    def describe(self, state: Floats) -> str:
        rates = self.flow.rates(self.by_place(state)[:, : self.size])
        place, transition = divmod(int(np.argmax(rates)), rates.shape[1])
        return _(
            "The largest rate is that of {transition}, in {place}.",
            transition=self.flow.model.transitions[transition].key,
            place=self.scenario.places.rows[place].key,
        )

    def fire(self, due: Collection[int]) -> None:
        """In each place, in the order of `Triggers.firing_order`."""
        scenario, candidates = self.scenario, sorted({*due, *self.watched})
        while candidates:
            before = self.waiting.sum()
            for position in candidates:
                if position in self.watched:
                    self.trigger(position)
                else:
                    self.apply(position, self.flow.linked.targets(scenario.schedule[position]))
            has_fired = before > self.waiting.sum() or candidates != self.watched
            candidates = self.watched if has_fired else []
        rested = self.resting & ~self.truths(self.state)
        self.waiting, self.resting = self.waiting | rested, self.resting & ~rested

    def trigger(self, position: int) -> None:
        where = self.waiting[:, position] & self.truths(self.state)[:, position]
        if not where.any():
            return
        self.apply(position, where)
        self.waiting[where, position] = False
        if self.scenario.campaigns[position].repeat:
            self.resting[where, position] = True
            for place in np.flatnonzero(where).tolist():
                self.refuse_chatter(position, place)

    def apply(self, position: int, where: Mask) -> None:
        linked, campaign = self.flow.linked, self.scenario.schedule[position]
        action, names = actions_of(self.scenario)[position], list(linked.local.inputs)
        self.state = np.maximum(self.state, 0)
        state = self.by_place(self.state).T
        for transfer in action.transfers:
            move = transfer.move
            size = move.fraction or move.count
            assert size is not None
            amount = np.where(where, linked.value_of(size), 0.0)
            held = np.inf if transfer.source is None else state[transfer.source]
            moved = held * amount if transfer.is_fraction else np.minimum(held, amount)
            if transfer.source is not None:
                state[transfer.source] -= moved
            if transfer.target is not None:
                state[transfer.target] += moved
            if (tally := self.tallies.position(move.signature)) is not None:
                state[self.size + tally] += moved
        for name, formula in campaign.settings.items():
            self.flow.inputs[where, names.index(name)] = linked.value_of(formula)[where]
        if not (campaign.places or campaign.when):
            self.shared.update(zip(campaign.settings, dict(action.settings).values(), strict=True))
