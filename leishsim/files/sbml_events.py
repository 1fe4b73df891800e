"""Timed campaigns as SBML events: one for each move and each `set`, at each firing."""

from collections.abc import Iterator
from dataclasses import dataclass

from leishsim.model.actions import Action, Transfer, actions_of
from leishsim.model.expression import Apply, Expression
from leishsim.model.scenario import Scenario

Assignments = dict[str, Expression]


@dataclass(frozen=True)
class Event:
    """Among the events of one `time`, the highest `priority` comes first."""

    name: str
    time: float
    priority: int
    assignments: Assignments


def events_of(scenario: Scenario) -> Iterator[Event]:
    steps = [list(_steps(scenario, action)) for action in actions_of(scenario)]
    for stop in scenario.stops:
        due = [(position, step) for position in sorted(stop.campaigns) for step in steps[position]]
        for place, (position, step) in enumerate(due):
            yield Event(scenario.campaigns[position].name, stop.time, len(due) - place, step)


def _steps(scenario: Scenario, action: Action) -> Iterator[Assignments]:
    for transfer in action.transfers:
        if transfer.source != transfer.target:
            yield _move(transfer, scenario.scale)
    if action.settings:
        names = list(scenario.inputs)
        yield {names[position]: value for position, value in action.settings}


def _move(transfer: Transfer, scale: float) -> Assignments:
    source, target = transfer.move.source, transfer.move.target
    moved: Expression = transfer.amount * scale
    assignments: Assignments = {}
    if source is not None:
        share, at_most = Apply("*", (transfer.amount, source)), Apply("min", (moved, source))
        moved = share if transfer.is_fraction else at_most
        assignments[source] = Apply("-", (source, moved))
    if target is not None:
        assignments[target] = Apply("+", (target, moved))
    return assignments
