"""The individuals: one Mesa agent for each human, dog and sandfly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mesa


@dataclass(frozen=True, slots=True)
class Event:
    """One thing that happened to one agent.

    `source` is None for a birth and `target` for a death. When the agent died and another took
    its place in `target`, that one is `replaced_by`.
    """

    time: float
    name: str
    agent: Individual
    source: str | None
    target: str | None
    caused_by: Individual | None = None
    replaced_by: Individual | None = None


class _NoIds:
    """Mesa 3.3 keeps id counters in a global table, and so every model alive. We number agents."""

    _zeros = itertools.repeat(0)

    def __getitem__(self, _model: mesa.Model) -> Iterator[int]:
        return self._zeros


class Individual(mesa.Agent):  # type: ignore[misc]
    """A member of any population. Subclass it, or one of the three below, to react to events.

    Attributes:
        compartment: Where it is now, or was when it died.
        alive: False once it has died or been removed.
        birth_time: When it entered the model: 0 for those present at the start.
        history: The time and name of each event that has happened to it.
        infected_by: The `unique_id` of the agent that last infected it, if any did.
    """

    model: mesa.Model
    _ids = _NoIds()

    # Defaults on the class cost an agent no memory until they change.
    alive = True
    infected_by: int | None = None
    _history: list[tuple[float, str]] | None = None
    _timers: dict[str, Any] | None = None
    _attractiveness = 1.0
    _household: int | None = None

    _compartment: str
    _slot: int
    _slot_in_bin: int
    _slot_at_home: int

    def __init__(self, model: mesa.Model, compartment: str) -> None:
        self.model, self.birth_time = model, model.clock
        model.census.admit(self, compartment)
        super().__init__(model)

    @property
    def compartment(self) -> str:
        return self._compartment

    @property
    def history(self) -> tuple[tuple[float, str], ...]:
        return tuple(self._history or ())

    @property
    def attractiveness(self) -> float:
        """How often it is bitten, relative to its population's mean. 1 without that trait."""
        return self._attractiveness

    @property
    def household(self) -> int | None:
        """None unless the scenario has households."""
        return self._household

    @property
    def population(self) -> str:
        return str(self.model.job.scenario.model.population_of[self._compartment])

    @property
    def age(self) -> float:
        return float(self.model.clock - self.birth_time)

    def on_event(self, event: Event) -> None:
        """Called just after each event of this agent's, its birth and death included."""

    def move_to(self, compartment: str, *, event: str = "moved") -> None:
        """Change compartment now, outside the scenario's rules. The log gives it as `event`."""
        self.model.event_handler.move_by_hand(self, compartment, event)

    def remove(self) -> None:
        """Take it out of the model now. The log gives it as "removed"."""
        if self.alive:
            self.model.event_handler.move_by_hand(self, None, "removed")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} in {self._compartment}>"


class Human(Individual):
    """A member of the population `human`."""


class Dog(Individual):
    """A member of the population `dog`."""


class Sandfly(Individual):
    """A member of the population `sandfly`."""


DEFAULT_TYPES: dict[str, Any] = {"human": Human, "dog": Dog, "sandfly": Sandfly}
