"""The ODE's side of a given path: its inputs and its rates, with no engine's code involved."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Mapping, Sequence
from itertools import chain

import numpy as np

from leishsim.model.actions import Triggers, actions_of, conditions_of
from leishsim.model.arithmetic import folded
from leishsim.model.expression import Algebra, Expression
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario

Key = tuple[str, str | None, str | None]
"""A transition's name, source and target."""

_ARRAYS = Algebra[Floats](
    np.float64,  # type: ignore[arg-type]
    {
        "+": folded(np.add),
        "*": folded(np.multiply),
        "/": lambda top, bottom: np.where(top == 0, 0.0, top / bottom),
        "^": np.power,
        "neg": np.negative,
        "min": folded(np.minimum),
        "max": folded(np.maximum),
        "each": lambda count, rate: np.where(count == 0, 0.0, rate),
        **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    },
)


def keys_of(model: Model) -> list[Key]:
    return [(t.name, t.source, t.target) for t in model.transitions]


def described(key: Key) -> str:
    name, source, target = key
    return f"'{name}' ({' '.join(filter(None, [source, '->', target]))})"


def counterparts(ours: Model, theirs: Model) -> list[tuple[list[int], list[int]]] | None:
    """Our transitions in groups, each with those of theirs that stand for the same events.

    Those with the same ends are told apart by name, if both sides use the same names. None if the
    sides do not make the same moves. A null event may have no counterpart.
    """
    sides: dict[tuple[str | None, str | None], list[dict[str, list[int]]]] = {}
    for side, model in enumerate((ours, theirs)):
        for position, (name, source, target) in enumerate(keys_of(model)):
            sides.setdefault((source, target), [{}, {}])[side].setdefault(name, []).append(position)
    groups = []
    for (source, target), (own, other) in sides.items():
        if source == target or own.keys() == other.keys():
            groups += [(positions, other.get(name, [])) for name, positions in own.items()]
        elif own and other:
            groups.append(([*chain(*own.values())], [*chain(*other.values())]))
        else:
            return None
    return sorted(groups)


class Side:
    """One scenario's `Flow`, for many states at once. A state has the compartments in `order`."""

    def __init__(self, scenario: Scenario, order: tuple[str, ...]) -> None:
        self.scenario, self.order = scenario, order
        self.start = np.array(list(scenario.inputs.values()))
        self._actions = actions_of(scenario)
        self._due = {stop.time: stop.campaigns for stop in scenario.stops if stop.campaigns}
        conditions = conditions_of(scenario)
        self._places = {position: place for place, position in enumerate(conditions)}
        trees = tuple(map(scenario.expanded, conditions.values()))
        self._truths = compile_expressions(trees, order, tuple(scenario.inputs))
        self._timed = None if conditions else self._replay([], [[]], [])

    def rates(self, times: Floats, states: Floats, inputs: Floats) -> Floats:
        """At scale 1: a row for each time, and a column for each transition."""
        scenario = self.scenario
        values = dict(zip((*self.order, *scenario.inputs), (*states.T, *inputs.T), strict=True))
        return _evaluate(scenario.rates, values | {scenario.time_name or "": times}, len(times))

    def inputs_along(
        self, times: Floats, states: Floats, campaigns: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """The times at which the inputs change, from 0 on, and a row of their values for each.

        `states` has the start, then a row for each of `times`. `campaigns` says which campaign's
        move led to each of those rows, with -1 for none.
        """
        causes = [-1] * len(times) if campaigns is None else campaigns
        return self._timed or self._replay(times.tolist(), states.tolist(), causes)

    def with_conditions_met(self, inputs: Floats) -> list[Floats]:
        """`inputs` as each `when` campaign would leave them."""
        found = []
        for position in self._places:
            found.append(inputs.copy())
            for place, value in self._actions[position].settings:
                found[-1][:, place] = value
        return found

    def _replay(
        self, times: list[float], states: list[list[float]], causes: Sequence[int]
    ) -> tuple[Floats, Floats]:
        triggers, inputs = Triggers(self.scenario), self.start.tolist()
        history, row = {0.0: inputs.copy()}, 0

        def holds(position: int) -> float:
            return self._truths(states[row], inputs)[self._places[position]]

        def settle(time: float, due: Collection[int], last: int) -> None:
            nonlocal row
            for position in triggers.firing_order(due, holds):
                while row < last and causes[row] == position:
                    row += 1
                for place, value in self._actions[position].settings:
                    inputs[place] = value
                history[time] = inputs.copy()

        for time in sorted({0.0, *times, *self._due}):
            row, last = bisect_left(times, time), bisect_right(times, time)
            while row < last and causes[row] < 0:
                row += 1
            if time in self._due or triggers.any_changes(holds):
                settle(time, self._due.get(time, ()), last)
            if row < last:  # moves of a campaign that only the other side has
                row = last
                settle(time, (), last)
        return np.array(list(history)), np.array(list(history.values()))


def in_force(changes: tuple[Floats, Floats], times: Floats) -> Floats:
    """The row of `inputs_along` that holds at each time."""
    found: Floats = changes[1][np.searchsorted(changes[0], times, "right") - 1]
    return found


def _evaluate(trees: Sequence[Expression], values: Mapping[str, Floats], rows: int) -> Floats:
    found = np.empty((len(trees), rows))
    with np.errstate(all="ignore"):
        for position, tree in enumerate(trees):
            found[position] = _ARRAYS.evaluate(tree, values)
    return found.T
