"""What a kernel is written from: the form of a job, without its numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate

from leishsim.engine.job import Job
from leishsim.engine.network import Network, network_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.expression import Apply, Expression, factors, is_sum_of, product_of, sum_of
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario
from leishsim.ssa import layout as row
from leishsim.ssa.layout import Layout

BRANCHES = 4  # of each sum in a tree
_RATES_IN_A_CHAIN = 6
_SLOW_SHARE = 0.01  # of all events; with more, some lane would have one in too many steps
_MOST_TRANSITIONS_IN_LANES = 150  # measured: about here, lanes stop being faster than the tree


def plus_rate(total: Expression, rate: Expression) -> Expression:
    """Most rates are products, whose last multiplication can share a step with the sum."""
    if isinstance(rate, Apply) and rate.operator == "*":
        *others, last = rate.operands
        return Apply("multiply_add", (product_of(others), last, total))
    return Apply("+", (total, rate))


def nested_sum(terms: Sequence[Expression]) -> Expression:
    """A tree of short sums, of which few need computing again when one term changes."""
    while len(terms) > BRANCHES:
        terms = [sum_of(terms[at : at + BRANCHES]) for at in range(0, len(terms), BRANCHES)]
    return sum_of(terms)


@dataclass(frozen=True)
class Channel:
    """A transition as the kernel sees it: positions of its rate, its two ends and its tally."""

    rate: int
    source: int | None
    target: int | None
    tally: int | None


@dataclass(frozen=True)
class Checked:
    """What each step reads besides the rates.

    That is the number infected; the sum of those null events' rates that could be unusable; 1 or -1
    as each condition holds or fails; and the rate of each row of cumulative hazards.
    """

    infected: Expression
    doubtful_rates: Expression
    signs: list[Expression]
    null_rates: list[Expression]

    def __iter__(self) -> Iterator[Expression]:
        return iter([self.infected, self.doubtful_rates, *self.signs, *self.null_rates])


@dataclass(frozen=True)
class KernelSpecification:
    """All that a kernel depends on. It holds no parameter's value, count or time.

    `null_events` names the tally that each row of cumulative hazards belongs to, and its rates.
    `awaited` is the tally whose first event stops a run.
    The `slow` compartments seldom change, which affects the speed and never a result.
    """

    network: Network
    channels: tuple[Channel, ...]
    null_events: tuple[tuple[int, tuple[int, ...]], ...]
    infected: tuple[int, ...]
    slow: tuple[int, ...]
    tallies: int
    awaited: int | None

    @classmethod
    def of(cls, job: Job, hazards_of: tuple[Transition, ...] = ()) -> "KernelSpecification":
        """With places, it is of the local model, and `hazards_of` is that of `network_of`."""
        scenario, places = job.scenario.local, job.scenario.places
        model, names, awaited = scenario.model, scenario.event_names, job.stopping.event
        network = network_of(scenario, job.conditions, hazards_of=hazards_of)
        moves = [x.transition for x in job.scenario.metapopulation.departures] if places else []
        channels: list[Channel] = []
        null_events: dict[int, list[int]] = {}
        for position, transition in enumerate(model.transitions):
            source, target = (
                model.index.get(end or "") for end in (transition.source, transition.target)
            )
            tally = job.tallies.position(transition.signature)
            is_thinned = network.rates[position] != network.bounds[position]
            if source != target or transition.name == awaited or is_thinned or position in moves:
                channels.append(Channel(position, source, target, tally))
            elif tally is not None:
                null_events.setdefault(tally, []).append(position)
        # Neighbours with the same effect share one comparison.
        channels.sort(key=lambda c: [-1 if end is None else end for end in (c.source, c.target)])
        return cls(
            network=network,
            channels=tuple(channels),
            null_events=tuple((tally, tuple(rates)) for tally, rates in null_events.items()),
            infected=tuple(model.positions(model.infected)),
            slow=() if places else _slow_compartments(scenario),
            tallies=len(job.tallies.keys),
            awaited=None if awaited is None else names.index(awaited),
        )

    @property
    def is_large(self) -> bool:
        """Whether computing every rate at each step would cost more than lanes can gain."""
        return len(self.channels) > _MOST_TRANSITIONS_IN_LANES

    @property
    def chains(self) -> list[list[Expression]]:
        """Short chains of additions can run side by side, where one long chain would queue."""
        rates = [self.network.rates[channel.rate] for channel in self.channels]
        firsts = range(0, len(rates), _RATES_IN_A_CHAIN)
        return [rates[first : first + _RATES_IN_A_CHAIN] for first in firsts]

    @property
    def named_rows(self) -> dict[str, int]:
        """Where the counts and the constants are."""
        counts = enumerate(self.network.compartments, row.COUNTS)
        constants = enumerate(self.network.constant_names, self.layout.constants)
        return {name: position for position, name in (*counts, *constants)}

    @cached_property
    def checked(self) -> Checked:
        network, start = self.network, sum_of([])
        null_rates = ([network.rates[at] for at in parts] for _, parts in self.null_events)
        return Checked(
            sum_of([network.compartments[position] for position in self.infected]),
            nested_sum([network.rates[position] for position in self.null_event_checks[1]]),
            [Apply("sign", (condition,)) for condition in network.watched],
            [nested_sum(x) if self.is_large else reduce(plus_rate, x, start) for x in null_rates],
        )

    def effects(self, channel: Channel) -> dict[int, int]:
        """What the channel's event adds to each row of the workspace."""
        changes = (
            (row.COUNTS, channel.source, -1),
            (row.COUNTS, channel.target, 1),
            (self.layout.tallies, channel.tally, 1),
        )
        effects: Counter[int] = Counter()
        for first, offset, change in changes:
            if offset is not None:
                effects[first + offset] += change
        return effects

    def is_slow(self, channel: Channel) -> bool:
        return channel.source in self.slow or channel.target in self.slow

    @property
    def usual_and_rare_effects(self) -> tuple[list[dict[int, int]], list[dict[int, int]]]:
        """Each channel's `effects` in two parts. Only slow channels change the second's rows."""
        effects = list(map(self.effects, self.channels))
        usual = {at for c in self.channels if not self.is_slow(c) for at in self.effects(c)}
        return (
            [{at: effect[at] for at in effect.keys() & usual} for effect in effects],
            [{at: effect[at] for at in effect.keys() - usual} for effect in effects],
        )

    @cached_property
    def null_event_checks(self) -> tuple[Expression, list[int]]:
        """An event that is not simulated must still have a usable rate.

        Of a product of counts, only the coefficient can fail: here is the sum of those, and the
        positions of the other rates, which are tested at each step.
        """
        coefficients, varying = [], []
        for position in sorted(
            set(range(len(self.network.rates))) - {c.rate for c in self.channels}
        ):
            (coefficient, *counts), below = factors(self.network.rates[position])
            if (
                isinstance(coefficient, str)
                and not below
                and all(is_sum_of(c, self.network.compartments) for c in counts)
            ):
                coefficients.append(coefficient)
            else:
                varying.append(position)
        return nested_sum(coefficients), varying

    @cached_property
    def layout(self) -> Layout:
        network, conditions = self.network, len(self.network.watched)
        sizes = (
            row.COUNTS + len(network.compartments),
            self.tallies,
            len(self.null_events),
            len(network.inputs),
            len(network.constants),
            conditions,
            conditions,
        )
        return Layout(*accumulate(sizes))


def _slow_compartments(scenario: Scenario) -> tuple[int, ...]:
    """The hosts', if at the start their events are rare beside the vectors'."""
    model, values = scenario.model, {**scenario.inputs, **scenario.initial}
    hosts = {name for name in model.compartments if model.population_of[name] not in model.vectors}
    totals = {True: 0.0, False: 0.0}
    for change, rate in zip(model.transitions, scenario.rates, strict=True):
        if change.source != change.target:
            totals[(change.source or change.target) in hosts] += FLOATS.evaluate(rate, values)
    are_slow = totals[True] < _SLOW_SHARE * sum(totals.values())
    return tuple(sorted(model.positions(hosts))) if are_slow else ()
