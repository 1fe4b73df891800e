"""A scenario's rates as Python functions, in the order in which the agents' clock searches them."""

from functools import lru_cache

from leishsim.abm.timers import is_timed
from leishsim.engine.network import network_of, weight_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.expression import Expression, names_in
from leishsim.model.python_code import Update, compile_expressions, compile_update
from leishsim.model.scenario import Scenario

Ends = tuple[str | None, str | None]


class RateCode(dict[Ends, Update]):
    """Gives, for a move's source and target, a function that brings the rates up to date.

    It computes only those that the move affects, and is compiled when first needed.
    `transitions` are the memoryless ones, commonest first to keep the search short.
    """

    def __init__(self, scenario: Scenario, watched: tuple[Expression, ...]) -> None:
        self._arguments = scenario, watched
        network, transitions = network_of(scenario, watched), scenario.model.transitions
        values = {**scenario.inputs, **scenario.initial}
        starting = [FLOATS.evaluate(rate, values) for rate in scenario.rates]
        untimed = [i for i, t in enumerate(transitions) if not is_timed(scenario, t)]
        order = sorted(untimed, key=lambda position: -starting[position])
        self.transitions = [transitions[position] for position in order]
        self._trees = tuple(network.rates[position] for position in order)
        self._names = network.compartments, network.constant_names
        self.constants = compile_expressions(network.constants, (), network.inputs)
        self.rates = compile_expressions(self._trees, *self._names)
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
