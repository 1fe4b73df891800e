"""The agents' clock in linked places. An event's cost does not depend on how many there are.

A place is drawn by composition and rejection: places whose total rates lie below the same power of
two share a bin, candidates come at those powers, and a candidate above its place's total is void.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NoReturn

import mesa
import numpy as np

from leishsim.abm.agents import Individual
from leishsim.abm.census import Census
from leishsim.abm.infection import Contacts
from leishsim.abm.links import Destinations, Reach, Weights
from leishsim.abm.process import SAME_INSTANT, Ends, Presence, Process, RateCode
from leishsim.abm.traits import is_timed
from leishsim.engine.job import MAX_AGENTS, Job
from leishsim.engine.network import explain_unusable_rate, network_of, stops_of
from leishsim.messages import _
from leishsim.model.actions import Action, Triggers
from leishsim.model.errors import InputError, RateError
from leishsim.model.expression import Apply, Expression
from leishsim.model.frozen import Floats
from leishsim.model.model import Transition
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario

_LARGEST_TOTAL = 2.0**1000  # so that the ceilings of all places have a finite sum


class LinkedCode(RateCode):
    """The one code of all places, and the tables that all runs share.

    `transitions` also has one for each exposure, and `exposure_at` says which. Its rate is that of
    candidates for a contact with this place: the hazard here, times a ceiling of its `Reach`. Those
    ceilings are the last constants.
    """

    def __init__(self, scenario: Scenario, watched: tuple[Expression, ...]) -> None:
        self._arguments = scenario, watched
        linked, local = scenario.metapopulation, scenario.local
        own, exposures = local.model.transitions, linked.exposures
        afar = tuple(scenario.model.transitions[each.transition] for each in exposures)
        network = network_of(local, watched, hazards_of=afar)
        self.first_ceiling, self.time_input = len(network.constants), len(local.inputs) - 1
        network = replace(network, constants=network.constants + (0.0,) * len(afar))
        ceilings = network.constant_names[self.first_ceiling :]

        def with_ceilings(rates: tuple[Expression, ...]) -> tuple[Expression, ...]:
            pairs = zip(ceilings, rates[len(own) :], strict=True)
            return (*rates[: len(own)], *(Apply("each", (x[0], Apply("*", x))) for x in pairs))

        rates, bounds = with_ceilings(network.rates), with_ceilings(network.bounds)
        totals = (linked.evaluate(rate, linked.initial, linked.inputs) for rate in local.rates)
        starting = [float(total @ linked.scales) for total in totals]
        untimed = [at for at, t in enumerate(own) if not is_timed(local, t)]
        order = [*sorted(untimed, key=lambda at: -starting[at]), *range(len(own), len(rates))]
        self._compile(replace(network, rates=rates, bounds=bounds), (*own, *afar), order)
        self.exposure_at = [at - len(own) if at >= len(own) else None for at in order]
        shares = tuple(local.expanded(each.share) for each in exposures)
        self.shares = compile_expressions(shares, (), network.inputs)
        weights = {at: Weights(linked.weights[at]) for at in {each.link for each in exposures}}
        self.weights = [weights[each.link] for each in exposures]
        self.destinations = {
            scenario.links[at].name: Destinations(linked.weights[at])
            for at in {each.link for each in linked.departures}
        }
        self._actions = stops_of(local)[1]
        self.targets = [linked.targets(campaign).tolist() for campaign in scenario.campaigns]
        self._amounts: list[list[Floats]] = [
            list(map(linked.value_of, campaign.amounts)) for campaign in scenario.campaigns
        ]

    def acts_in(self, campaign: int, place: int) -> bool:
        return campaign >= len(self.targets) or self.targets[campaign][place]

    def action(self, campaign: int, place: int) -> Action:
        """With that place's amounts. Seasons, tables and windows are the same everywhere."""
        action = self._actions[campaign]
        if campaign >= len(self._amounts):
            return action
        amounts = (float(each[place]) for each in self._amounts[campaign])
        transfers = tuple(replace(each, amount=next(amounts)) for each in action.transfers)
        return Action(transfers, tuple((at, next(amounts)) for at, _default in action.settings))

    def __reduce__(self) -> tuple[object, tuple[Scenario, tuple[Expression, ...]]]:
        return linked_code, self._arguments


@lru_cache(maxsize=4)
def linked_code(scenario: Scenario, watched: tuple[Expression, ...]) -> LinkedCode:
    return LinkedCode(scenario, watched)


@dataclass(slots=True, eq=False)
class Site:
    """One place. The sum of its `rates` is above `floor`, and at most `ceiling`."""

    place: int
    census: Census
    inputs: list[float]
    triggers: Triggers
    presence: Presence
    constants: list[float] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    any_infected: bool = False
    is_watching: bool = False
    floor: float = -1.0
    ceiling: float = 0.0
    slot: int = 0


class Bins:
    """The sites with any rate, by their ceilings. `total` is the sum of those."""

    def __init__(self) -> None:
        self._by_ceiling: dict[float, list[Site]] = {}
        self.highest_first: list[tuple[float, list[Site]]] = []
        self.total = 0.0

    def put(self, site: Site, total: float) -> None:
        before, bins = len(self._by_ceiling), self._by_ceiling
        if site.ceiling:
            sites = bins[site.ceiling]
            if (last := sites.pop()) is not site:
                sites[site.slot], last.slot = last, site.slot
            if not sites:
                del bins[site.ceiling]
                before = -1
        ceiling = math.ldexp(1.0, math.frexp(total)[1]) if total else 0.0
        if ceiling:
            sites = bins.setdefault(ceiling, [])
            site.slot = len(sites)
            sites.append(site)
        self.total += ceiling - site.ceiling
        # The floor is below half the ceiling, so that a total near a power of two stays put.
        site.floor, site.ceiling = 0.4 * ceiling or -1.0, ceiling
        if len(bins) != before:  # adding afresh also clears any rounding that a high bin left
            self.highest_first = sorted(bins.items(), reverse=True)
            self.total = sum((each * len(sites) for each, sites in self.highest_first), 0.0)


class LinkedProcess(Process):
    """Its own `inputs` follow only seasons and tables, and serve only the reason to stop."""

    compiled: LinkedCode

    def __init__(self, model: mesa.Model, job: Job, generator: np.random.Generator) -> None:
        super().__init__(model, job, generator)
        scenario, code = job.scenario, self.compiled
        linked, self.bins = scenario.metapopulation, Bins()
        self._changed: set[int] = model.census.changed
        self.sites: list[Site] = []
        for place, (census, own) in enumerate(zip(model.census.local, linked.inputs, strict=True)):
            inputs = [*own.tolist(), census.scale, *self.inputs[len(own) + 1 :]]
            triggers, presence = Triggers(scenario), Presence(is_free=self._is_free(census))
            triggers.armed = {at for at in triggers.armed if code.acts_in(at, place)}
            self.sites.append(Site(place, census, inputs, triggers, presence))
        self.reaches: list[Reach] = []
        self._columns: list[int] = []  # where a census counts the exposed, for each reach
        self._exposed_in: dict[str | None, list[tuple[Reach, int]]] = {}
        shares = [code.shares((), site.inputs) for site in self.sites]
        for number, exposure in enumerate(linked.exposures):
            transition = scenario.model.transitions[exposure.transition]
            column = scenario.model.index[str(transition.source)]
            if scenario.traits and transition.by:
                column += len(scenario.compartments)
            exposed = [site.census.counts[column] for site in self.sites]
            reach = Reach(code.weights[number], [each[number] for each in shares], exposed)
            self.reaches.append(reach)
            self._columns.append(column)
            self._exposed_in.setdefault(transition.source, []).append((reach, column))
        for site in self.sites:
            self._set_in(site, ())

    @property
    def place_outcomes(self) -> list[tuple[Any, ...]]:
        """The fields of a `PLACE_OUTCOME`, for each place."""
        now, each = self.model.clock, (site.presence for site in self.sites)
        return [(*x.extinctions(now), x.first_infection, x.reintroductions) for x in each]

    def set_counts(self, counts: Sequence[Sequence[int]]) -> None:
        for site, own in zip(self.sites, counts, strict=True):
            apply = partial(self.model.event_handler.apply_in, site.place)
            self._set_counts(site.census, apply, own)
        self.go_on()

    def _set_inputs(self, inputs: Mapping[int, Sequence[float]]) -> None:
        for site in self.sites:
            self._set_in(site, ((at, values[site.place]) for at, values in inputs.items()))

    def _rate_code(self) -> LinkedCode:
        return linked_code(self.job.scenario, self.job.conditions)

    def _members(self, transition: Transition) -> None:
        """They depend on the place."""

    def _run_events(self, end: float) -> bool:
        model, census, code, bins = self.model, self.model.census, self.compiled, self.bins
        apply, changed, draws = model.event_handler.apply_in, census.changed, self.draws
        transitions, exposure_at, thinned = self.transitions, code.exposure_at, code.thinned
        sites, destinations, update = self.sites, code.destinations, self._update
        timers = self.timers.queue if self.timers else []
        nearly_end, max_events = end * (1 + SAME_INSTANT), self.job.stopping.max_events
        may_stop = bool(self.job.stopping.when or self.job.stopping.event)
        is_settled = False  # so that a user's changes since the last step are noticed
        while True:
            if not is_settled:
                self._settle(())
                if self.stop_reason:
                    return False
                self._refresh()
                is_settled = True
            total, pause = bins.total, end
            if is_timer_next := timers and timers[0][0] <= nearly_end:
                pause = timers[0][0] if timers[0][0] < end else end
            hazard_to_pause = total * (pause - model.clock)
            if self.hazard_left >= hazard_to_pause and not is_timer_next:
                self.hazard_left -= hazard_to_pause
                model.clock = end
                return True
            if self.events >= max_events or census.total > MAX_AGENTS:
                return self._give_up()
            agent = cause = origin = destination = None
            if self.hazard_left >= hazard_to_pause:
                self.hazard_left -= hazard_to_pause
                model.clock = pause
                if not (ending := self.timers and self.timers.pop()):
                    continue
                transition, agent = ending
                site, ends = sites[agent._site], (transition.source, transition.target)
            else:
                model.clock += self.hazard_left / total
                if not draws:
                    draws += self._fresh_draws()
                self.hazard_left, which, whose = draws.pop()
                point = which * total
                for ceiling, alike in bins.highest_first:
                    if point < (weight := ceiling * len(alike)):
                        break
                    point -= weight
                else:
                    continue  # rounding took the point past the last bin
                site, point, position = alike[int(point / ceiling)], point % ceiling, 0
                for rate in site.rates:
                    if (point := point - rate) < 0.0:
                        break
                    position += 1
                else:
                    continue
                if position in thinned and point + rate >= self._rate_in(site, position):
                    continue
                transition, ends, _members, attribution = transitions[position]
                if (exposure := exposure_at[position]) is not None:
                    if (agent := self._reached(exposure, site, transition, whose)) is None:
                        continue
                    if attribution is not None:
                        cause = attribution.choose(site.census, site.inputs)
                    origin, site = site.place, sites[agent._site]
                else:
                    if ends[0] is not None:
                        members = site.census.members[ends[0]]
                        agent = members[int(whose * len(members))]
                    if attribution is not None:
                        origin = site.place
                        if not isinstance(attribution, Contacts):
                            cause = attribution.choose(site.census, site.inputs)
                        else:
                            agent, cause = attribution.meet(site.census, site.inputs)
                            if agent is None:
                                continue
            if ends[0] == ends[1] and transition.name in destinations:
                uniform = self.generator.random()
                destination = destinations[transition.name].choose(site.place, uniform)
            self.events += 1
            is_meddled = apply(site.place, transition, agent, cause, origin, destination)
            is_settled = (
                not is_meddled
                and len(changed) == (1 if destination is None else 2)
                and update(site, ends)
                and (destination is None or update(sites[destination], ends))
                and not (may_stop and self._meets_stop())
            )
            if is_settled:
                changed.clear()

    def _update(self, site: Site, ends: Ends) -> bool:
        """After a plain event there. False if it needs `_settle` and `_refresh`."""
        census = site.census
        if site.any_infected is not (census.infected > 0) or site.place not in self._changed:
            return False
        if site.is_watching and site.triggers.any_changes(partial(self._holds_in, site)):
            return False
        self.compiled[ends](census.counts, site.constants, site.rates)
        if not site.floor < (total := sum(site.rates)) <= site.ceiling:
            if not total < _LARGEST_TOTAL:
                return False
            self.bins.put(site, total)
        for reach, column in self._exposed_in.get(ends[1], ()):
            if census.counts[column] * reach.shares[site.place] > reach.bounds[site.place]:
                return False
        return True

    def _refresh(self) -> None:
        """Compute the rates afresh wherever anything has changed."""
        for number, (reach, column) in enumerate(zip(self.reaches, self._columns, strict=True)):
            for place in sorted(self._changed):
                exposed = self.sites[place].census.counts[column]
                if exposed * reach.shares[place] > reach.bounds[place]:
                    self._fit(number, place)
        while places := sorted(self._changed):
            self._changed.clear()
            for place in places:
                self._compute(self.sites[place])

    def _compute(self, site: Site) -> None:
        code = self.compiled
        site.rates = code.rates(site.census.counts, site.constants)
        if not sum(site.rates) < _LARGEST_TOTAL:
            self._drop_slack(site)
            site.rates = code.rates(site.census.counts, site.constants)
        if not site.floor < (total := sum(site.rates)) <= site.ceiling:
            if not total < _LARGEST_TOTAL:
                self._explain(site, site.rates)
            self.bins.put(site, total)
        for position in code.thinned:  # a negative rate has no candidates that would show it
            self._rate_in(site, position)

    def _fit(self, number: int, place: int) -> None:
        """Bound the exposed of one place anew. The rates then need a `_refresh`."""
        reach, constant = self.reaches[number], self.compiled.first_ceiling + number
        for other in reach.fit(place, self.sites[place].census.counts[self._columns[number]]):
            self.sites[other].constants[constant] = float(reach.ceilings[other])
            self._changed.add(other)

    def _drop_slack(self, site: Site) -> None:
        """A hazard may be unusable, as where there are no hosts, while it falls on nobody."""
        for number, reach in enumerate(self.reaches):
            for place in reach.weights.columns[site.place][0].tolist():
                self._fit(number, place)
            reach.add_afresh(site.place)
            site.constants[self.compiled.first_ceiling + number] = float(reach.ceilings[site.place])

    def _reached(
        self, number: int, origin: Site, transition: Transition, whose: float
    ) -> Individual | None:
        """Whom a candidate for a contact with `origin` falls on, if anyone."""
        reach, column = self.reaches[number], self._columns[number]
        if (place := reach.choose(origin.place, self.generator.random())) is None:
            return None
        census, source = self.sites[place].census, str(transition.source)
        point, exposed = whose * reach.bounds[place], reach.shares[place] * census.counts[column]
        if point >= exposed:
            if reach.has_wasted_enough(place):
                self._fit(number, place)
                self._refresh()
            return None
        if transition.by:
            return census.choose(source, point / exposed)
        return Census.choose(census, source, point / exposed)  # attractiveness is only to bites

    def _rate_in(self, site: Site, position: int) -> float:
        now, code = self.model.clock, self.compiled
        site.inputs[code.time_input] = now  # for the choice of an infector
        [rate] = code.thinned[position]([*site.census.counts, now], site.constants)
        if not rate < math.inf:
            self._explain(site, [rate if at == position else 0.0 for at in range(len(site.rates))])
        return rate

    def _explain(self, site: Site, rates: Sequence[float]) -> NoReturn:
        scenario, code, now = self.job.scenario, self.compiled, self.model.clock
        faulty = [at for at, rate in enumerate(rates) if not rate < math.inf]
        try:
            if faulty and all(code.exposure_at[at] is not None for at in faulty):
                cause = _(
                    'at time {time:.6g} the rate "{rate}" is negative or not finite here, and '
                    "individuals from other places are exposed to it.",
                    time=now,
                    rate=code.transitions[faulty[0]].rate,
                )
                raise RateError(cause, code.transitions[faulty[0]].key)
            alone = scenario.metapopulation.isolated(site.place)
            explain_unusable_rate(alone, site.census.counts, site.inputs, now)
        except InputError as error:
            error.key = ", ".join(filter(None, [scenario.places.rows[site.place].key, error.key]))
            raise

    def _holds_in(self, site: Site, campaign: int) -> float:
        conditions = self.compiled.watched(site.census.counts, site.constants)
        return conditions[self.conditions.index(campaign)]

    def _fire(self, due: Collection[int]) -> None:
        """Each place has its campaigns by itself. A user's hook may reach from one into another."""
        changed, code, touched = self._changed, self.compiled, set[int]()
        for position in sorted(due):
            if position >= len(code.targets):
                super()._set_inputs(dict(self.actions[position].settings))
        places: Sequence[int] = range(len(self.sites)) if due else sorted(changed)
        while places:
            for place in places:
                self._fire_in(self.sites[place], [at for at in due if code.acts_in(at, place)])
                if place in changed:
                    changed.remove(place)
                    touched.add(place)
            due, places = (), sorted(changed)
        changed |= touched
        for site in map(self.sites.__getitem__, touched):
            site.any_infected, site.is_watching = site.census.infected > 0, bool(site.triggers)
            site.presence.track(self.model.clock, is_free=self._is_free(site.census))

    def _fire_in(self, site: Site, due: Collection[int]) -> None:
        if not (due or site.triggers):
            return
        apply = partial(self.model.event_handler.apply_in, site.place)
        for position in site.triggers.firing_order(due, partial(self._holds_in, site)):
            action = self.compiled.action(position, site.place)
            for transfer in action.transfers:
                self._transfer(site.census, apply, transfer)
            if action.settings:
                self._set_in(site, action.settings)

    def _set_in(self, site: Site, settings: Iterable[tuple[int, float]]) -> None:
        code, place = self.compiled, site.place
        for position, value in settings:
            site.inputs[position] = value
        site.constants = code.constants((), site.inputs)
        shares = code.shares((), site.inputs)
        for number, (reach, share) in enumerate(zip(self.reaches, shares, strict=True)):
            site.constants[code.first_ceiling + number] = float(reach.ceilings[place])
            reach.shares[place] = share
        self._changed.add(place)
