"""Campaigns and counts of events as numbers and positions, and the order of firing."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from leishsim.model.arithmetic import FLOATS
from leishsim.model.campaign import Campaign, Move
from leishsim.model.expression import Expression
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.model import Signature
from leishsim.model.scenario import Scenario


class Tally(NamedTuple):
    """One count of events. `infects` names a population, and `kills` is "healthy" or "infected"."""

    name: str
    infects: str = ""
    kills: str = ""


class Tallies:
    """The events that a run counts: none, by name, or by name and `role`."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        counted: bool = True,
        by_role: bool = False,
        only: Collection[str] | None = None,
    ) -> None:
        """`only` limits them to some events, or to the infections of some populations."""
        self._model, self._by_role = scenario.local.model, by_role
        moves = [move for campaign in scenario.campaigns for move in campaign.moves]
        changes = [*self._model.transitions, *moves] if counted else []
        keys = dict.fromkeys(self._key(change.signature) for change in changes)
        self.keys = tuple(k for k in keys if only is None or k.name in only or k.infects in only)
        self._positions = {key: position for position, key in enumerate(self.keys)}

    def position(self, signature: Signature) -> int | None:
        return self._positions.get(self._key(signature))

    @property
    def matrix(self) -> Floats:
        """What each transition (a column) adds to each tally (a row)."""
        positions = [self.position(t.signature) for t in self._model.transitions]
        found = [[position == row for position in positions] for row in range(len(self.keys))]
        return np.array(found, float).reshape(len(self.keys), len(positions))

    def _key(self, signature: Signature) -> Tally:
        name, source, infects, culled = signature
        if self._by_role and infects:
            return Tally(name, infects=self._model.population_of[infects])
        if self._by_role and culled:
            return Tally(name, kills="infected" if source in self._model.infected else "healthy")
        return Tally(name)


@dataclass(frozen=True)
class Transfer:
    """One move. `amount` is a probability if `is_fraction`, or else a count before scaling."""

    move: Move
    source: int | None
    target: int | None
    amount: float
    is_fraction: bool


@dataclass(frozen=True)
class Action:
    """One campaign. `settings` pairs a position in the scenario's inputs with its new value."""

    transfers: tuple[Transfer, ...]
    settings: tuple[tuple[int, float], ...]


@lru_cache(maxsize=8)  # each Mesa run asks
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


class Triggers:
    """Which `when` campaigns may fire.

    Those `armed` wait for their condition to hold. Those `resting` have fired and will `repeat`,
    and wait for it to fail.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.armed, self.resting = set(conditions_of(scenario)), set[int]()
        self._repeating = {at for at in self.armed if scenario.campaigns[at].repeat}

    def __bool__(self) -> bool:
        return bool(self.armed or self.resting)

    def any_changes(self, holds: Callable[[int], object]) -> bool:
        return any(map(holds, self.armed)) or not all(map(holds, self.resting))

    def firing_order(self, due: Collection[int], holds: Callable[[int], object]) -> Iterator[int]:
        """The campaigns that fire at one instant. Apply each before asking for the next.

        Those `due` by time and those armed whose condition `holds` fire in file order. One can
        make an earlier one's condition true, so the armed are then tried again until none fires.
        Only after that is any armed again, so none fires twice at one instant.
        """
        candidates: Sequence[int] = sorted({*due, *self.armed})
        while candidates:
            fired = False
            for position in candidates:
                if position not in self.armed or holds(position):
                    self.armed.discard(position)
                    self.resting |= self._repeating & {position}
                    fired = True
                    yield position
            candidates = sorted(self.armed) if fired else ()
        rested = {position for position in self.resting if not holds(position)}
        self.armed, self.resting = self.armed | rested, self.resting - rested
