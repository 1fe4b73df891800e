"""Signs that a valid scenario is not the model that its writer meant."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from leishsim.messages import _, listed, sentences
from leishsim.messages.equations import Misprint
from leishsim.messages.theory import Slip
from leishsim.model.actions import actions_of, conditions_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, InputWarning
from leishsim.model.expression import (
    Apply,
    Expression,
    cancelled,
    factors,
    names_in,
    substitute,
    vanishes,
)
from leishsim.model.formula import formula_of
from leishsim.model.model import ADVICE_ON_MOVES, Model, Transition
from leishsim.model.places import Movement
from leishsim.model.scenario import Scenario


def run_warnings(scenarios: Iterable[Scenario], stochastic: bool) -> tuple[str, ...]:
    """What a reader of runs must know. Of many variants, those of the first that has any."""
    for scenario in scenarios:
        counts = _too_few_individuals(scenario) if stochastic else ()
        if found := (*model_warnings(scenario), *_spent_conditions(scenario), *counts):
            return found
    return ()


def warn_before_running(scenarios: Iterable[Scenario], stochastic: bool) -> tuple[str, ...]:
    """Issue the `run_warnings`, and give them back."""
    found = run_warnings(scenarios, stochastic)
    for text in found:
        warnings.warn(text, InputWarning, stacklevel=3)
    return found


def model_warnings(scenario: Scenario) -> list[str]:
    """Those that bear on the theory too."""
    if scenario.places:
        shared = model_warnings(replace(scenario.metapopulation.isolated(0), reading=None))
        doubts = _in_a_place(scenario, _with_other_totals(scenario), doubts_on_equations)
        return [*doubts, *_moved_totals(scenario), *shared, *_values_that_stand_still(scenario)]
    return [
        *doubts_on_equations(scenario),
        *unlisted_sources(scenario),
        *_whole_terms(scenario),
        *_split_moves(scenario),
        *_unnamed_causes(scenario),
        *_equal_populations(scenario),
    ]


def _in_a_place(
    scenario: Scenario, doubtful: ArrayLike, warn: Callable[[Scenario], Iterable[str]]
) -> list[str]:
    """The warnings of the first place that is `doubtful`, or else of the first place."""
    at = int(np.argmax(doubtful))
    found = list(warn(scenario.metapopulation.isolated(at)))
    where = Slip.in_a_place(name=scenario.places.names[at])
    return [sentences(where, text) for text in found] if np.any(doubtful) else found


def _with_other_totals(scenario: Scenario) -> ArrayLike:
    linked, model = scenario.metapopulation, scenario.model
    found = np.zeros(len(linked), bool)
    for population, formula in scenario.reading.totals if scenario.reading else ():
        actual = linked.initial[:, model.positions(model.populations[population])].sum(axis=1)
        size = linked.value_of(formula_of(substitute(formula.tree, {"pi": math.pi})))
        found |= ~np.isclose(size, actual, rtol=1e-6, atol=0)
    return found


def _moved_totals(scenario: Scenario) -> Iterator[str]:
    home = scenario.model.population_of
    for population, formula in scenario.reading.totals if scenario.reading else ():
        for link in (x for x in scenario.links if isinstance(x, Movement)):
            if population in (link.population, *map(home.get, link.compartments)):
                yield Misprint.moved_total(
                    population=population, formula=formula.text, link=link.key
                )


def _values_that_stand_still(scenario: Scenario) -> Iterator[str]:
    from leishsim.model.metapopulation import changes_with_time  # which loads SciPy

    for name in filter(scenario.parameter_formulas.__contains__, scenario.places.columns):
        for used in sorted(scenario.parameter_formulas[name].names):
            if changes_with_time(scenario, used):
                first = next(place for place in scenario.places if name in place.values)
                yield Slip.stands_still(place=first.name, name=name, used=used)


def doubts_on_equations(scenario: Scenario) -> Iterator[str]:
    """Likely misprints, and values under which the transitions no longer give the printed ODE."""
    if not (reading := scenario.reading):
        return
    yield from reading.warnings
    for population, formula in reading.totals:
        size = FLOATS.evaluate(formula.tree, {"pi": math.pi, **scenario.parameters})
        actual = sum(scenario.initial[name] for name in scenario.model.populations[population])
        if not math.isclose(size, actual, rel_tol=1e-6):
            yield Misprint.total(
                population=population, formula=formula.text, size=size, actual=actual
            )
    sizes = [*reading.printed.sizes.values(), *(formula for _name, formula in reading.totals)]
    fixed = {name for size in sizes for name in names_in(scenario.inlined(size.tree))}
    for name in sorted(fixed):
        if name in scenario.seasons or any(name in c.settings for c in scenario.schedule):
            yield Misprint.changing_size(name=name)


def require_sources_listed(scenario: Scenario) -> None:
    """Neither R0 nor extinction has a meaning while infection can hide outside `infected`."""
    for cause in unlisted_sources(scenario):
        raise InputError(cause)


def _entries(model: Model) -> list[Transition]:
    infected = set(model.infected)
    return [
        t for t in model.transitions if t.target in infected and (t.by or t.source not in infected)
    ]


def unlisted_sources(scenario: Scenario) -> Iterator[str]:
    model, zeros = scenario.model, _zero_inputs(scenario)
    for transition in _entries(model):
        hazard = scenario.inlined(transition.rate.tree)
        susceptible = [transition.source] if transition.source else factors(hazard)[0]
        suspects = sorted(
            names_in(hazard).intersection(model.index).difference(susceptible),
            key=model.index.__getitem__,
        )
        empty = {*model.infected, *suspects, *zeros}
        if vanishes(hazard, empty.difference(suspects).union(model.infected)):
            continue
        after = _linked(model, model.infected, forward=True)
        for name in filter(after.__contains__, suspects):
            if vanishes(hazard, empty) and not vanishes(hazard, empty - {name}):
                between = after & _linked(model, [name], forward=False)
                missing = ", ".join(f"'{n}'" for n in model.index if n in between | {name})
                yield Slip.unlisted_source(name=name, transition=transition.key, missing=missing)


def _zero_inputs(scenario: Scenario) -> set[str]:
    """The parameters that are zero for the whole run."""
    changed = {name for campaign in scenario.schedule for name in campaign.settings}
    return {name for name, value in scenario.inputs.items() if not value} - {
        *changed,
        scenario.time_name,
    }


def _linked(model: Model, starts: Iterable[str], *, forward: bool) -> set[str]:
    """The uninfected compartments that `starts` feed, or are fed by, before any susceptible one."""
    susceptible = {t.source for t in _entries(model) if t.by}
    arrows = [
        (giver, t.target)[:: 1 if forward else -1]
        for t in model.transitions
        for giver in ([t.source] if t.source else t.rate.names)
        if not t.replaced
    ]
    allowed, reached = set(model.compartments) - set(model.infected), set[str]()
    front = set(starts)
    while front:
        found = {to for at, to in arrows if at in front and to and to in allowed} - reached
        front = found - susceptible
        reached |= found if forward else front
    return reached


def _unnamed_causes(scenario: Scenario) -> Iterator[str]:
    infected = {*scenario.model.infected, *_zero_inputs(scenario)}
    for transition in (t for t in scenario.model.transitions if t.by):
        hazard = scenario.inlined(transition.rate.tree)
        for name in sorted(names_in(hazard).intersection(scenario.model.infected)):
            is_cause = name not in transition.by and not vanishes(hazard, infected - {name})
            if is_cause and vanishes(hazard, infected):
                yield Slip.unnamed_cause(name=name, transition=transition.key)


def _whole_terms(scenario: Scenario) -> Iterator[str]:
    """A death at a rate such as r S / K is crowding, and a `from` list shares one hazard."""
    transitions = scenario.model.transitions
    uses = Counter((t.name, t.rate.text) for t in transitions)
    for t in scenario.reading.transitions if scenario.reading else ():
        uses[t.name, t.rate.text] = 0  # leishsim did the division
    for t in (t for t in transitions if t.source and uses[t.name, t.rate.text] == 1):
        hazard = cancelled(scenario.inlined(t.rate.tree))
        if _has_factor(hazard, str(t.source)) and (t.target or not factors(hazard)[1]):
            yield Slip.whole_term(rate=t.rate.text, transition=t.key, source=t.source)


def _equal_populations(scenario: Scenario) -> Iterator[str]:
    names = [
        population
        for population, members in scenario.model.populations.items()
        if math.isclose(sum(scenario.initial[name] for name in members), 1, rel_tol=0.02)
    ]
    if len(names) > 1 and any(size % 1 for size in scenario.initial.values()):
        yield Slip.equal_populations(populations=listed(names), first=names[0])


def _has_factor(expression: Expression, name: str) -> bool:
    if isinstance(expression, Apply) and expression.operator == "+":
        return all(_has_factor(term, name) for term in expression.operands)
    above, _ = factors(expression)
    return name in above or any(p != expression and _has_factor(p, name) for p in above)


def moves_written_as_births(scenario: Scenario) -> dict[Transition, dict[str, float]]:
    """Births of the infected that only make up for deaths elsewhere, with each origin's hazard.

    Such a birth needs nobody susceptible. In one population that could be infection of the
    newborn, so there it must also have the very formula of a death.
    """
    model, found = scenario.model, dict[Transition, dict[str, float]]()
    births = [t for t in model.transitions if t.source is None and t.target in model.infected]
    rates = dict(zip(model.transitions, scenario.rates, strict=True)) if births else {}
    deaths = [t for t in rates if t.target is None and t.source in model.infected]

    def from_one(transition: Transition, name: str) -> float:
        counts = scenario.initial | dict.fromkeys(model.infected, 0.0) | {name: 1.0}
        return FLOATS.evaluate(rates[transition], {**scenario.inputs, **counts})

    for birth in births:
        home = model.populations[model.population_of[str(birth.target)]]
        givers = sorted(names_in(rates[birth]).intersection(model.compartments))
        if set(home) <= set(model.infected) or not set(givers) <= set(model.infected):
            continue
        twins = {t.source for t in deaths if _same_product(rates[t], rates[birth])} - {birth.target}
        if all(name not in home or name in twins for name in givers):
            hazards = {name: from_one(birth, name) for name in givers}
            found |= {birth: hazards} if any(hazards.values()) else {}
    for name in {name for hazards in found.values() for name in hazards}:
        arriving = sum(hazards.get(name, 0) for hazards in found.values())
        if arriving > (1 + 1e-9) * sum(from_one(t, name) for t in deaths if t.source == name):
            return {}
    return found


def _same_product(death: Expression, birth: Expression) -> bool:
    assert isinstance(death, Apply)
    return list(map(Counter, factors(death.operands[1]))) == list(map(Counter, factors(birth)))


def _split_moves(scenario: Scenario) -> Iterator[str]:
    if births := ", ".join(birth.key for birth in moves_written_as_births(scenario)):
        yield Slip.split_move(births=births, advice=_(ADVICE_ON_MOVES))


def _spent_conditions(scenario: Scenario) -> Iterator[str]:
    if not (conditions := conditions_of(scenario)):
        return
    if scenario.places:
        linked, spent = scenario.metapopulation, np.zeros(len(scenario.places), bool)
        for position, condition in conditions.items():
            campaign = scenario.campaigns[position]
            holds = linked.evaluate(condition, linked.initial, linked.inputs) != 0
            spent |= holds & linked.targets(campaign) & (not campaign.repeat)
        # To act at once in the worst places only is what such a campaign is often for.
        yield from _spent_conditions(linked.isolated(int(spent.argmin())))
        return
    start, actions = {**scenario.inputs, **scenario.initial}, actions_of(scenario)
    first_values = list(scenario.inputs.values())
    changes = {x for at in conditions for x in actions[at].settings if x[1] != first_values[x[0]]}
    for position, condition in conditions.items():
        if (campaign := scenario.campaigns[position]).repeat:
            continue
        restored = {at for at, value in actions[position].settings if value == first_values[at]}
        if FLOATS.evaluate(scenario.expanded(condition), start):
            yield Slip.spent_at_start(when=str(campaign.when), campaign=campaign.key)
        elif any(at in restored for at, _value in changes):
            yield Slip.switch_fires_once(campaign=campaign.key)


def populations_in_proportions(scenario: Scenario) -> dict[str, float]:
    """The scaled total of each population that starts with fractions of a single individual."""
    found = {}
    for population, members in scenario.model.populations.items():
        sizes = [scenario.initial[name] * scenario.scale for name in members]
        if sum(sizes) < 1.5 and not all(math.isclose(size, round(size)) for size in sizes):
            found[population] = sum(sizes)
    return found


def _too_few_individuals(scenario: Scenario) -> Iterator[str]:
    if scenario.places:
        linked, model = scenario.metapopulation, scenario.model
        sizes, ill = linked.initial * linked.scales[:, None], model.positions(model.infected)
        doubtful = sizes[:, ill].any(axis=1) & ~linked.initial_counts[:, ill].any(axis=1)
        for members in map(model.positions, model.populations.values()):
            own = sizes[:, members]
            doubtful |= (own.sum(axis=1) < 1.5) & ~np.isclose(own, own.round()).all(axis=1)
        yield from _in_a_place(scenario, doubtful, _too_few_individuals) if doubtful.any() else ()
        return
    for population, total in populations_in_proportions(scenario).items():
        yield Slip.proportions(population=population, total=total)
        return
    infected = sum(scenario.initial[name] for name in scenario.model.infected) * scenario.scale
    if infected and not any(scenario.initial_counts[name] for name in scenario.model.infected):
        yield Slip.no_infection_left(infected=infected)
