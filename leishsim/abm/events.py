"""Makes events happen to particular agents, and records them."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import mesa
import pandas as pd

from leishsim.abm.agents import DEFAULT_TYPES, Event, Individual
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known
from leishsim.model.model import Change, Signature

_COLUMNS = {
    "time": "float64",
    "agent": "int64",
    "population": "string",
    "event": "string",
    "source": "string",
    "target": "string",
    "caused_by": "Int64",
    "replaced_by": "Int64",
}
_PLACE_COLUMNS = {"place": "string", "destination": "string", "caused_from": "string"}


class EventLog:
    """Holds ids and not agents, so that the dead can be freed."""

    def __init__(self) -> None:
        self._rows: list[tuple[Any, ...]] = []

    def add(self, event: Event) -> None:
        cause, successor = event.caused_by, event.replaced_by
        self._rows.append(
            (
                event.time,
                event.agent.unique_id,
                event.agent.population,
                event.name,
                event.source,
                event.target,
                None if cause is None else cause.unique_id,
                None if successor is None else successor.unique_id,
            )
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=list(_COLUMNS), dtype=object).astype(_COLUMNS)


class LinkedEventLog(EventLog):
    """It also says where."""

    def __init__(self) -> None:
        super().__init__()
        self._places: list[tuple[str | None, ...]] = []

    def add(self, event: Event) -> None:
        super().add(event)
        self._places.append((event.place, event.destination, event.caused_from))

    def to_frame(self) -> pd.DataFrame:
        places = pd.DataFrame(self._places, columns=list(_PLACE_COLUMNS), dtype=object)
        return super().to_frame().join(places.astype(_PLACE_COLUMNS))


class EventHandler:
    """Births, deaths, replacements and changes of compartment."""

    def __init__(self, model: mesa.Model, agent_types: Mapping[str, type], log: bool) -> None:
        structure = model.scenario.model
        for population, kind in agent_types.items():
            require_known(population, structure.populations, _("population"), "agent_types")
            if not (isinstance(kind, type) and issubclass(kind, Individual)):
                cause = _("{kind} is not a subclass of Individual.", kind=repr(kind))
                raise InputError(cause, "agent_types")
        types = {**DEFAULT_TYPES, **agent_types}
        self.model = model
        self.census = model.census
        self.types = {c: types.get(p, Individual) for c, p in structure.population_of.items()}
        self.moves_by_hand = 0
        self.log = EventLog() if log else None
        self.counts: defaultdict[Signature, int] = defaultdict(int)

    @property
    def tally(self) -> Counter[str]:
        """How often each event has happened, by name."""
        return sum((Counter({key.name: n}) for key, n in self.counts.items()), Counter())

    def create(self, compartment: str) -> Individual:
        agent: Individual = self.types[compartment](self.model, compartment)
        return agent

    def apply(
        self,
        change: Change,
        agent: Individual | None,
        cause: Individual | None = None,
        where: tuple[str | None, ...] = (),
    ) -> bool:
        """`agent` is None for a birth. `cause` is the infector, if there is one.

        `where` holds the last three fields of an `Event`, if there are places.

        True if a user's code moved, removed or made any agent meanwhile.
        """
        census, target, successor = self.census, change.target, None
        moves_by_hand, total = self.moves_by_hand, census.total
        if agent is None:
            assert target is not None
            agent = arrival = self.create(target)
            total += 1
        else:
            census.release(agent)
            arrival = agent
            if target is None or change.replaced:
                agent.alive = False
                self.model.deregister_agent(agent)
                census.bury(agent, replaced=change.replaced)
                if target is None:
                    total -= 1
                else:
                    arrival = successor = self.create(target)
            else:
                census.admit(agent, target)
        if cause is not None:
            arrival.infected_by = cause.unique_id
        time = self.model.clock
        if agent._history is None:
            agent._history = [(time, change.name)]
        else:
            agent._history.append((time, change.name))
        self.counts[change.signature] += 1
        if self.log is not None or type(agent).on_event is not Individual.on_event:
            event = Event(time, change.name, agent, change.source, target, cause, successor, *where)
            if self.log is not None:
                self.log.add(event)
            agent.on_event(event)
        # A user's subclass may be born into another compartment than it was asked to.
        is_astray = target is not None and arrival._compartment != target
        return is_astray or self.moves_by_hand != moves_by_hand or census.total != total

    def move_by_hand(self, agent: Individual, target: str | None, name: str) -> None:
        _require_alive(agent)
        change = Change(name=name, source=agent.compartment, target=target)
        self.model.job.scenario.model.check_change(change, repr(agent))
        self.moves_by_hand += 1
        self._apply_by_hand(change, agent)

    def _apply_by_hand(self, change: Change, agent: Individual) -> None:
        self.apply(change, agent)


class LinkedEventHandler(EventHandler):
    """Events in places, which are given by position. A move counts in the place that it leaves."""

    def __init__(self, model: mesa.Model, agent_types: Mapping[str, type], log: bool) -> None:
        super().__init__(model, agent_types, log)
        self.log = LinkedEventLog() if log else None
        self.names = model.scenario.places.names
        self.counts_by_place = [defaultdict[Signature, int](int) for _name in self.names]

    def create_in(self, place: int, compartment: str) -> None:
        self.census.entry = place
        self.create(compartment)

    def apply_in(
        self,
        place: int,
        change: Change,
        agent: Individual | None,
        cause: Individual | None = None,
        origin: int | None = None,
        destination: int | None = None,
    ) -> bool:
        """As `apply`. An infection comes from `origin`, and a move goes to `destination`."""
        names = self.names
        self.counts_by_place[place][change.signature] += 1
        if change.target is not None:
            self.census.entry = place if destination is None else destination
        where = (
            names[place],
            None if destination is None else names[destination],
            None if origin is None else names[origin],
        )
        return self.apply(change, agent, cause, where)

    def relocate_by_hand(self, agent: Individual, place: str) -> None:
        _require_alive(agent)
        if (destination := self.census.position_of(place)) != agent._site:
            self.moves_by_hand += 1
            change = Change(name="moved", source=agent.compartment, target=agent.compartment)
            self.apply_in(agent._site, change, agent, destination=destination)

    def _apply_by_hand(self, change: Change, agent: Individual) -> None:
        self.apply_in(agent._site, change, agent)


def _require_alive(agent: Individual) -> None:
    if not agent.alive:
        raise InputError(_("{agent} is dead, and cannot be moved.", agent=repr(agent)))
