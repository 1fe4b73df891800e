"""Individuals that differ: their attractiveness, their households and their stages' lengths."""

import heapq
import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from random import Random

from leishsim.abm.agents import Individual
from leishsim.abm.census import Census
from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS, nearest_whole
from leishsim.model.errors import InputError
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario
from leishsim.model.traits import FIXED


def require_traits_that_suit_places(scenario: Scenario) -> None:
    homes, transitions = scenario.traits.households, scenario.model.transitions
    for exposure in scenario.metapopulation.exposures:
        transition = transitions[exposure.transition]
        if is_timed(scenario, transition):
            cause = _("a stage with a duration cannot also be a contact with other places.")
            raise InputError(cause, f"traits.durations.{transition.name}")
        if transition.by and homes and homes.local:
            cause = _(
                "households and the link '{name}' would both say where contacts happen. Keep one "
                "of the two, or link the places by movement.",
                name=scenario.links[exposure.link].name,
            )
            raise InputError(cause, "traits.households")


def choose_by_rejection(members: list[Individual], ceiling: float, random: Random) -> Individual:
    """One of `members`, in proportion to its attractiveness, which must not exceed `ceiling`."""
    while True:
        agent = members[int(random.random() * len(members))]
        if random.random() * ceiling < agent._attractiveness:
            return agent


@dataclass(slots=True)
class _Bin:
    """Agents whose attractiveness is below `ceiling`, and at least half of it."""

    ceiling: float
    weight: float = 0.0
    members: list[Individual] = field(default_factory=list)


class WeightedPool:
    """Agents are binned by powers of two. Within a bin, at least half of all tries are accepted.

    The weights must add up without rounding, or an emptied bin could keep some.
    """

    def __init__(self) -> None:
        self._by_power: dict[int, _Bin] = {}
        self._likeliest_first: list[_Bin] = []
        self._weight = 0.0

    def add(self, agent: Individual) -> None:
        weight = agent._attractiveness
        power = math.frexp(weight)[1]
        bin_ = self._by_power.get(power) or self._new_bin(power)
        agent._slot_in_bin = len(bin_.members)
        bin_.members.append(agent)
        bin_.weight += weight
        self._weight += weight

    def remove(self, agent: Individual) -> None:
        weight = agent._attractiveness
        bin_ = self._by_power[math.frexp(weight)[1]]
        last = bin_.members.pop()
        if last is not agent:
            last._slot_in_bin = slot = agent._slot_in_bin
            bin_.members[slot] = last
        bin_.weight -= weight
        self._weight -= weight

    def choose(self, uniform: float, random: Random) -> Individual | None:
        """`uniform` picks the bin. None if the pool is empty."""
        point = uniform * self._weight
        for bin_ in self._likeliest_first:
            if point < bin_.weight:
                break
            point -= bin_.weight
        else:
            return None
        return choose_by_rejection(bin_.members, bin_.ceiling, random)

    def _new_bin(self, power: int) -> _Bin:
        self._by_power[power] = bin_ = _Bin(2.0**power)
        # The mean is 1, so most of the weight is in agents a little above that.
        insort(self._likeliest_first, bin_, key=lambda each: abs(math.log(each.ceiling / 2.5)))
        return bin_


_GRAIN = 2.0**-24  # sums of multiples of this are exact, and so never drift


@dataclass(slots=True)
class _Home:
    """`ceiling` is the attractiveness of the most attractive member."""

    members: list[Individual] = field(default_factory=list)
    ceiling: float = 0.0


class Inhabitants:
    """`weight` is their total attractiveness. `spread` is its coefficient of variation."""

    def __init__(self, founders: int, spread: float, homes: int, random: Random) -> None:
        self.weight = 0.0
        self.shape = spread**-2 if spread else 0.0
        self._random = random
        self._home_count = homes
        self._homes: defaultdict[int | None, _Home] = defaultdict(_Home)
        self._vacancies = _dealt(founders, homes, random) if homes else []

    def join(self, agent: Individual, *, is_new: bool) -> None:
        """Give a newcomer its traits. One from another place keeps its attractiveness."""
        weight = agent._attractiveness
        if self.shape and is_new:
            drawn = self._random.gammavariate(self.shape, 1 / self.shape)
            agent._attractiveness = weight = (round(drawn / _GRAIN) or 1) * _GRAIN
        self.weight += weight
        if self._home_count:
            vacancies = self._vacancies
            number = vacancies.pop() if vacancies else self._random.randrange(self._home_count)
            home = self._homes[number]
            agent._household, agent._slot_at_home = number, len(home.members)
            home.members.append(agent)
            if weight > home.ceiling:
                home.ceiling = weight

    def leave(self, agent: Individual, *, replaced: bool) -> None:
        """If it is `replaced`, the next to join takes its home."""
        self.weight -= agent._attractiveness
        if agent._household is None:
            return
        home = self._homes[agent._household]
        last = home.members.pop()
        if last is not agent:
            last._slot_at_home = slot = agent._slot_at_home
            home.members[slot] = last
        if self.shape and agent._attractiveness == home.ceiling:
            home.ceiling = max([0.0] + [member._attractiveness for member in home.members])
        if replaced:
            self._vacancies.append(agent._household)

    def choose_at(self, household: int | None) -> Individual | None:
        """A member of that household, in proportion to its attractiveness. None if it has none."""
        home = self._homes.get(household)
        if home is None or not home.members:
            return None
        return choose_by_rejection(home.members, home.ceiling, self._random)


def _dealt(founders: int, homes: int, random: Random) -> list[int]:
    """Households as equal in size as they can be, in an order unrelated to the compartments."""
    rounds, rest = divmod(founders, homes)
    numbers = [*range(homes if rounds else 0)] * rounds + random.sample(range(homes), rest)
    random.shuffle(numbers)
    return numbers


@dataclass(frozen=True, eq=False)
class Stage:
    """The transitions of one name out of one compartment. They share a clock, and then branch."""

    name: str
    shape: float
    exits: list[Transition]
    rates: list[float]
    rate: float


Timer = tuple[float, int, "Individual", Stage]


def is_timed(scenario: Scenario, transition: Transition) -> bool:
    return scenario.traits.durations.get(transition.name, 1) != 1


def _stages(scenario: Scenario, parameters: Mapping[str, float]) -> dict[str | None, list[Stage]]:
    """By compartment."""
    stages: defaultdict[str | None, list[Stage]] = defaultdict(list)
    groups: defaultdict[tuple[str | None, str], list[Transition]] = defaultdict(list)
    for transition in scenario.model.transitions:
        if is_timed(scenario, transition):
            groups[transition.source, transition.name].append(transition)
    for (source, name), exits in groups.items():
        rates = [max(FLOATS.evaluate(t.rate.tree, parameters), 0) for t in exits]
        if sum(rates):
            shape = scenario.traits.durations[name]
            stages[source].append(Stage(name, shape, exits, rates, sum(rates)))
    return dict(stages)


class Timers:
    """`queue` is a heap by time. A timer that no agent still holds is dropped when due."""

    def __init__(self, random: Random) -> None:
        self.queue: list[Timer] = []
        self._random = random
        self._serial = 0

    def enter(self, agent: Individual, stages: Iterable[Stage], now: float) -> None:
        """A clock runs on if the new `stages` have it too, as when a latent dog gets a collar."""
        running, agent._timers = agent._timers, {}
        for stage in stages:
            if running and stage.name in running:
                due, _serial, _agent, earlier = running[stage.name]
                if earlier.rate != stage.rate:
                    due = now + (due - now) * earlier.rate / stage.rate
            elif stage.shape == FIXED:
                due = now + 1 / stage.rate
            else:
                due = now + self._random.gammavariate(stage.shape, 1 / stage.shape) / stage.rate
            self._serial += 1
            agent._timers[stage.name] = timer = (due, self._serial, agent, stage)
            heapq.heappush(self.queue, timer)

    def pop(self) -> tuple[Transition, Individual] | None:
        """The earliest timer's event, unless its agent has left that stage some other way."""
        _due, _serial, agent, stage = timer = heapq.heappop(self.queue)
        if not agent._timers or agent._timers.get(stage.name) is not timer:
            return None
        del agent._timers[stage.name]
        if len(stage.exits) == 1:
            return stage.exits[0], agent
        return self._random.choices(stage.exits, stage.rates)[0], agent


class TraitCensus(Census):
    """`counts` goes on, after the counts, with each compartment's total attractiveness."""

    def __init__(
        self, scenario: Scenario, random: Random, timers: Timers, place: int | None = None
    ) -> None:
        model, traits = scenario.model, scenario.traits
        super().__init__(scenario, place)
        founders: Mapping[str, int] = scenario.initial_counts
        parameters: Mapping[str, float] = scenario.parameters
        if place is not None:
            linked = scenario.metapopulation
            founders = dict(zip(founders, linked.initial_counts[place].tolist(), strict=True))
            parameters = {name: float(x[place]) for name, x in linked.parameters.items()}
        self.size = len(model.compartments)
        self.counts += [0.0] * self.size
        self.random = random
        self.timers = timers
        self._stages = _stages(scenario.local, parameters)
        homes = traits.households
        self.populations = {
            name: Inhabitants(
                founders=sum(founders[member] for member in members),
                spread=traits.attractiveness.get(name, 0.0),
                homes=max(nearest_whole(homes.count * self.scale), 1) if homes else 0,
                random=random,
            )
            for name, members in model.populations.items()
        }
        infecting = {name for t in model.transitions if t.by for name in (t.source, *t.by)}
        self._books: dict[str, tuple[Inhabitants, int, WeightedPool | None]] = {}
        for name, position in model.index.items():
            population = self.populations[model.population_of[name]]
            pool = WeightedPool() if population.shape and name in infecting else None
            self._books[name] = population, self.size + position, pool

    def admit(self, agent: Individual, compartment: str) -> None:
        is_new = not hasattr(agent, "_slot")
        Census.admit(self, agent, compartment)
        population, place, pool = self._books[compartment]
        if is_new:
            population.join(agent, is_new=True)
        self.counts[place] += agent._attractiveness
        if pool is not None:
            pool.add(agent)
        if agent._timers or compartment in self._stages:
            self.timers.enter(agent, self._stages.get(compartment, ()), agent.model.clock)

    def release(self, agent: Individual) -> None:
        Census.release(self, agent)
        _population, place, pool = self._books[agent._compartment]
        self.counts[place] -= agent._attractiveness
        if pool is not None:
            pool.remove(agent)

    def bury(self, agent: Individual, *, replaced: bool) -> None:
        if agent._timers:
            agent._timers = None
        self._books[agent._compartment][0].leave(agent, replaced=replaced)

    def depart(self, agent: Individual) -> None:
        self._books[agent._compartment][0].leave(agent, replaced=False)

    def arrive(self, agent: Individual) -> None:
        self._books[agent._compartment][0].join(agent, is_new=False)

    @property
    def weights(self) -> list[float]:
        return self.counts[self.size :]

    def choose(self, compartment: str, uniform: float) -> Individual | None:
        pool = self._books[compartment][2]
        if pool is None:
            return Census.choose(self, compartment, uniform)
        return pool.choose(uniform, self.random)
