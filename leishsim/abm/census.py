"""Who is in which compartment, with every change and every random choice in constant time."""

from leishsim.abm.agents import Individual
from leishsim.messages import _
from leishsim.model.errors import require_known
from leishsim.model.model import Model


class Census:
    """`members` holds a list for each compartment, and `counts` their lengths in model order."""

    def __init__(self, model: Model) -> None:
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

    @property
    def weights(self) -> list[float]:
        """Each compartment's total attractiveness."""
        return self.counts

    def choose(self, compartment: str, uniform: float) -> Individual | None:
        """A member, in proportion to its attractiveness."""
        members = self.members[compartment]
        return members[int(uniform * len(members))] if members else None
