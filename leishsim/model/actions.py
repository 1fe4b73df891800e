"""Campaigns reduced to numbers and positions, and the order in which they fire."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from leishsim.model.arithmetic import FLOATS
from leishsim.model.campaign import Campaign, Move
from leishsim.model.expression import Expression
from leishsim.model.formula import Formula
from leishsim.model.scenario import Scenario


@dataclass(frozen=True)
class Transfer:
    """One move. `amount` is a probability if `is_fraction`, or else a count before scaling."""

    move: Move
    source: int | None
    target: int | None
    amount: float
    is_fraction: bool
    event: int


@dataclass(frozen=True)
class Action:
    """One campaign. `settings` pairs a position in the scenario's inputs with its new value."""

    transfers: tuple[Transfer, ...]
    settings: tuple[tuple[int, float], ...]


def actions_of(scenario: Scenario) -> tuple[Action, ...]:
    """Formulas in a campaign take the parameters' starting values, so repeats never compound."""
    index, inputs = scenario.model.index, list(scenario.inputs)

    def value(formula: Formula | None) -> float:
        assert formula is not None
        return FLOATS.evaluate(formula.tree, scenario.parameters)

    def transfer(move: Move) -> Transfer:
        return Transfer(
            move,
            source=None if move.source is None else index[move.source],
            target=None if move.target is None else index[move.target],
            amount=value(move.fraction or move.count),
            is_fraction=move.fraction is not None,
            event=scenario.event_names.index(move.name),
        )

    def action(campaign: Campaign) -> Action:
        settings = tuple((inputs.index(n), value(f)) for n, f in campaign.settings.items())
        return Action(tuple(map(transfer, campaign.moves)), settings)

    return tuple(map(action, scenario.schedule))


def conditions_of(scenario: Scenario) -> dict[int, Expression]:
    """The condition of each `when` campaign, by the campaign's position."""
    return {
        position: campaign.when.tree
        for position, campaign in enumerate(scenario.campaigns)
        if campaign.when is not None
    }


def firing_order(
    due: Collection[int], armed: set[int], holds: Callable[[int], object]
) -> Iterator[int]:
    """The campaigns that fire at one instant. Apply each before asking for the next.

    Those `due` by time and those `armed` whose condition `holds` fire in file order. One campaign
    can make an earlier one's condition true, so the armed are then tried again until none fires.
    """
    candidates: Sequence[int] = sorted({*due, *armed})
    while candidates:
        fired = False
        for position in candidates:
            if position not in armed or holds(position):
                armed.discard(position)
                fired = True
                yield position
        candidates = sorted(armed) if fired else ()
