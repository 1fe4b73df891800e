"""A Mesa model that keeps what an onlooker could see of each event, for the rates check."""

from bisect import bisect_left

from leishsim.abm.agents import Event, Individual
from leishsim.abm.events import EventLog
from leishsim.abm.model import AgentModel

Kind = tuple[str, str | None, str | None, bool]
"""An event's name, source and target, and whether its agent was replaced."""


class Observer(EventLog):
    """`counts` holds the agents in each compartment, at the start and after each event.

    `picks` holds, for each event, how many agents were in its source, then the place of its agent
    among them: by order of arrival, and in the census's list. A bias in one order can be invisible
    in the other. `by_hand` lists the events that a user's code caused.
    """

    def __init__(self, model: AgentModel) -> None:
        super().__init__()
        self._handler, members = model.event_handler, model.census.members
        self._members = members
        self._slots = {agent: at for each in members.values() for at, agent in enumerate(each)}
        self._moves_by_hand = self._handler.moves_by_hand
        self._arrivals: dict[Individual, int] = {}
        self._queues: dict[str, list[int]] = {}
        for name, agents in members.items():
            self._queues[name] = list(range(len(self._arrivals), len(self._arrivals) + len(agents)))
            self._arrivals.update(zip(agents, self._queues[name], strict=True))
        self._serial = len(self._arrivals)
        self.times: list[float] = []
        self.kinds: list[Kind] = []
        self.counts = list(map(len, members.values()))
        self.picks: list[int] = []
        self.by_hand: list[int] = []

    def add(self, event: Event) -> None:
        if self._moves_by_hand != self._handler.moves_by_hand:
            self._moves_by_hand = self._handler.moves_by_hand
            self.by_hand.append(len(self.times))
        self.times.append(event.time)
        self.kinds.append((event.name, event.source, event.target, event.replaced_by is not None))
        self.counts += map(len, self._members.values())
        among = place = slot = 0
        if event.source and (serial := self._arrivals.pop(event.agent, None)) is not None:
            queue = self._queues[event.source]
            place, among = bisect_left(queue, serial), len(queue)
            del queue[place]
            slot, members = self._slots.pop(event.agent), self._members[event.source]
            if slot < len(members):
                self._slots[members[slot]] = slot
        self.picks += among, place, slot
        arrival = event.replaced_by or event.agent
        if arrival.alive and arrival not in self._arrivals:
            self._serial += 1
            self._arrivals[arrival], self._slots[arrival] = self._serial, arrival._slot
            self._queues[arrival.compartment].append(self._serial)


class ObservedModel(AgentModel):
    """It runs exactly as an `AgentModel` does."""

    observer: Observer

    def _advance(self) -> None:
        if not hasattr(self, "observer"):  # before the campaigns of time 0
            self.observer = self.event_handler.log = Observer(self)
        super()._advance()
