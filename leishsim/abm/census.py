"""Who is in which compartment, with every change and every random choice in constant time."""

from collections.abc import Mapping, Sequence

from leishsim.abm.agents import Individual
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known
from leishsim.model.scenario import Scenario


class Census:
    """`members` holds a list for each compartment, and `counts` their lengths in model order."""

    def __init__(self, scenario: Scenario, place: int | None = None) -> None:
        model = scenario.model
        self.scale = (
            scenario.scale if place is None else float(scenario.metapopulation.scales[place])
        )
        self.members: dict[str, list[Individual]] = {name: [] for name in model.compartments}
        self.counts = [0.0] * len(model.compartments)
        self.infected = 0
        self.total = 0
        self._places = {
            name: (self.members[name], position, int(name in model.infected))
            for name, position in model.index.items()
        }

    def admit(self, agent: Individual, compartment: str) -> None:
        if compartment not in self._places:
            require_known(compartment, self._places, _("compartment"))
        members, position, infected = self._places[compartment]
        agent._compartment, agent._slot = compartment, len(members)
        members.append(agent)
        self.counts[position] += 1.0
        self.infected += infected
        self.total += 1

    def release(self, agent: Individual) -> None:
        members, position, infected = self._places[agent._compartment]
        last = members.pop()
        if last is not agent:
            members[agent._slot] = last
            last._slot = agent._slot
        self.counts[position] -= 1.0
        self.infected -= infected
        self.total -= 1

    def bury(self, agent: Individual, *, replaced: bool) -> None:
        """Called after `release` when the agent has died, and before any successor is made."""

    def depart(self, agent: Individual) -> None:
        """Called after `release` when the agent goes to another place."""

    def arrive(self, agent: Individual) -> None:
        """Called before `admit` when the agent comes from another place."""

    @property
    def weights(self) -> list[float]:
        """Each compartment's total attractiveness."""
        return self.counts

    def choose(self, compartment: str, uniform: float) -> Individual | None:
        """A member, in proportion to its attractiveness."""
        members = self.members[compartment]
        return members[int(uniform * len(members))] if members else None


class LinkedCensus:
    """A census for each place in `local`, and their totals. Places are given by position.

    `changed` gathers the places whose counts have changed, until the clock has dealt with them.
    `entry` is where the model wants the next agent to be admitted, if not where it already is.
    """

    def __init__(self, scenario: Scenario, local: Sequence[Census]) -> None:
        model = scenario.model
        self.local = local
        self.places = scenario.places
        self.counts = [0.0] * len(model.compartments)
        self.infected = 0
        self.total = 0
        self.changed: set[int] = set()
        self.entry: int | None = None
        self._columns = {name: (at, name in model.infected) for name, at in model.index.items()}

    @property
    def members(self) -> Mapping[str, list[Individual]]:
        """Of all places. The lists are made anew."""
        return {
            name: [agent for census in self.local for agent in census.members[name]]
            for name in self._columns
        }

    def position_of(self, place: str) -> int:
        require_known(place, self.places.index, _("place"))
        return self.places.index[place]

    def admit(self, agent: Individual, compartment: str) -> None:
        place, self.entry = self.entry, None
        if not hasattr(agent, "_slot"):
            if agent._place is not None:
                place = self.position_of(agent._place)
            elif place is None:
                raise InputError(_("The scenario has places, so a new agent needs a `place`."))
        elif place is None:
            place = agent._site
        elif place != agent._site:
            self.local[agent._site].depart(agent)
            self.local[place].arrive(agent)
        self.local[place].admit(agent, compartment)
        agent._site, agent._place = place, self.places.names[place]
        position, infected = self._columns[compartment]
        self.counts[position] += 1.0
        self.infected += infected
        self.total += 1
        self.changed.add(place)

    def release(self, agent: Individual) -> None:
        self.local[agent._site].release(agent)
        position, infected = self._columns[agent._compartment]
        self.counts[position] -= 1.0
        self.infected -= infected
        self.total -= 1
        self.changed.add(agent._site)

    def bury(self, agent: Individual, *, replaced: bool) -> None:
        self.local[agent._site].bury(agent, replaced=replaced)
