"""The individuals: one Mesa agent for each human, dog and sandfly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mesa

from leishsim.messages import _
from leishsim.model.errors import require_known


@dataclass(frozen=True, slots=True)
class Event:
    """One thing that happened to one agent. `Individual.on_event` receives it.

    Attributes:
        time: When, in the scenario's unit.
        name: Of the transition or the campaign's move.
        agent: To whom it happened.
        source: The compartment that it left. None for a birth.
        target: The compartment that it entered. None for a death.
        caused_by: The infector, for a new infection.
        replaced_by: The agent that took its place in `target`, if it died and was replaced.
        place: Where it happened. None if the scenario has no places.
        destination: The place that the agent went to, if it changed place.
        caused_from: For a new infection, the place that it came from, which may be `place` itself.

    Examples:
        >>> import leishsim as ls
        >>> class Watched(ls.Dog):
        ...     def on_event(self, event: ls.Event):
        ...         self.was_infected = event.caused_by is not None
    """

    time: float
    name: str
    agent: Individual
    source: str | None
    target: str | None
    caused_by: Individual | None = None
    replaced_by: Individual | None = None
    place: str | None = None
    destination: str | None = None
    caused_from: str | None = None


class _NoIds:
    """Mesa 3.3 keeps id counters in a global table, and so every model alive. We number agents."""

    _zeros = itertools.repeat(0)

    def __getitem__(self, _model: mesa.Model) -> Iterator[int]:
        return self._zeros


class Individual(mesa.Agent):  # type: ignore[misc]
    """A member of any population. Subclass it, or one of the three below, to react to events.

    Attributes:
        alive: False once it has died or been removed.
        birth_time: When it entered the model: 0 for those present at the start.
        infected_by: The `unique_id` of the agent that last infected it, if any did.

    Examples:
        >>> import leishsim as ls
        >>> class Culled(ls.Individual):
        ...     def on_event(self, event):
        ...         if self.alive and self.compartment == "Ic":
        ...             self.remove()
        >>> model = ls.AgentModel(ls.load("village"), seed=1, agent_types={"dog": Culled})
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
    _place: str | None = None

    _compartment: str
    _site: int  # the position of its place
    _slot: int
    _slot_in_bin: int
    _slot_at_home: int

    def __init__(self, model: mesa.Model, compartment: str, place: str | None = None) -> None:
        """The model makes its agents. A subclass passes the first two arguments on.

        Args:
            model: The `AgentModel` that it joins.
            compartment: Where it starts.
            place: In which place, if you make an agent yourself in a scenario with places.
        """
        if place is not None:
            require_known(place, model.job.scenario.places.index, _("place"))
            self._place = place
        self.model, self.birth_time = model, model.clock
        model.census.admit(self, compartment)
        super().__init__(model)

    @property
    def compartment(self) -> str:
        """Where it is now, or was when it died."""
        return self._compartment

    @property
    def place(self) -> str | None:
        """The name of its place, or None without places. Assign another name to move it there."""
        return self._place

    @place.setter
    def place(self, place: str) -> None:
        if hasattr(self, "_slot") and self.model.job.scenario.places:
            self.model.event_handler.relocate_by_hand(self, place)
        else:  # a user's class may have a use of its own for the name
            self._place = place

    @property
    def history(self) -> tuple[tuple[float, str], ...]:
        """The time and name of each event that has happened to it."""
        return tuple(self._history or ())

    @property
    def attractiveness(self) -> float:
        """How often it is bitten, relative to its population's mean. 1 without that trait."""
        return self._attractiveness

    @property
    def household(self) -> int | None:
        """None unless the scenario has households. Each place numbers its own."""
        return self._household

    @property
    def population(self) -> str:
        """The name of its population."""
        return str(self.model.job.scenario.model.population_of[self._compartment])

    @property
    def age(self) -> float:
        """The time since it entered the model."""
        return float(self.model.clock - self.birth_time)

    def on_event(self, event: Event) -> None:
        """Called just after each event of this agent's, its birth and death included.

        Args:
            event: What happened.
        """

    def move_to(self, compartment: str, *, event: str = "moved") -> None:
        """Change compartment now, outside the scenario's rules.

        Args:
            compartment: One of its own population.
            event: The name that the log gives it.

        Raises:
            InputError: If it is dead, or the compartment is not of its population.
        """
        self.model.event_handler.move_by_hand(self, compartment, event)

    def remove(self) -> None:
        """Take it out of the model now. The log gives it as "removed"."""
        if self.alive:
            self.model.event_handler.move_by_hand(self, None, "removed")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} in {self._compartment}>"


class Human(Individual):
    """A member of the population `human`.

    Examples:
        >>> import leishsim as ls
        >>> model = ls.AgentModel(ls.load("village"), seed=1)
        >>> next(iter(model.agents_by_type[ls.Human])).population
        'human'
    """


class Dog(Individual):
    """A member of the population `dog`.

    Examples:
        >>> import leishsim as ls
        >>> model = ls.AgentModel(ls.load("village"), seed=1)
        >>> next(iter(model.agents_by_type[ls.Dog])).population
        'dog'
    """


class Sandfly(Individual):
    """A member of the population `sandfly`.

    Examples:
        >>> import leishsim as ls
        >>> model = ls.AgentModel(ls.load("village"), seed=1)
        >>> next(iter(model.agents_by_type[ls.Sandfly])).population
        'sandfly'
    """


DEFAULT_TYPES: dict[str, Any] = {"human": Human, "dog": Dog, "sandfly": Sandfly}
