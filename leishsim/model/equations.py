"""Turns differential equations, as a paper prints them, into transitions with the same ODE."""

import math
import random
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from leishsim.messages import _, listed, sentences
from leishsim.messages.equations import Inferred, Misprint, Question
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, located, require_known, unknown
from leishsim.model.expression import (
    Apply,
    Expression,
    cancelled,
    names_in,
    product_of,
    substitute,
    sum_of,
    vanishes,
    with_single_quotients,
)
from leishsim.model.formula import Formula, formula_of, require_name
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Model, Transition
from leishsim.model.pairing import Arrow, Flow, Pairing, reached
from leishsim.model.parameters import definitions, in_order_of_use, value_of
from leishsim.model.summands import PRIME, Names, Summand, cancelled_out, expand, is_sum, is_wave
from leishsim.model.terms import TIME_NAMES, Vocabulary

Populations = FrozenDict[tuple[str, ...]]
_DEATH_NAME = re.compile(r"mu|[\u03bc\u00b5]|d(_|\d|[A-Z]|$)|.*(death|mort)")
_TOTAL_NAME = re.compile(r"N(_\w+|\w)?")
_DEATH_NOTE = re.compile("death|mort|muerte|óbito", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Equations:
    """What a file says of its equations. The fields after `terms` are the keys of those names."""

    slopes: FrozenDict[Formula] = field(default_factory=FrozenDict)
    parameters: FrozenDict[Formula] = field(default_factory=FrozenDict)
    terms: FrozenDict[Formula] = field(default_factory=FrozenDict)
    populations: Populations = field(default_factory=FrozenDict)
    infected: tuple[str, ...] | None = None
    sizes: FrozenDict[Formula] = field(default_factory=FrozenDict)
    births: str | None = None
    crowding: str | None = None
    deaths: tuple[str, ...] | None = None
    not_moves: tuple[Arrow, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How `printed` was understood: `notes` says what was inferred, `warnings` what looks wrong.

    The transitions give the printed ODE only while each population in `totals` has that size.
    """

    printed: Equations
    populations: Populations
    infected: tuple[str, ...]
    transitions: tuple[Transition, ...]
    terms: FrozenDict[Formula]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    totals: tuple[tuple[str, Formula], ...]


def read_equations(
    printed: Equations, initial: Mapping[str, Formula], about: Mapping[str, str]
) -> Reading:
    """`about` holds the notes on parameters, which may tell that one is a death rate."""
    deaths = {
        name
        for name in printed.parameters
        if name in (printed.deaths or ())
        or _DEATH_NAME.match(name)
        or _DEATH_NOTE.search(about.get(name, ""))
    }
    declared = {name for members in printed.populations.values() for name in members}
    for name in printed.slopes:
        if len(printed.slopes) > 1 and name not in declared and _TOTAL_NAME.fullmatch(name):
            raise InputError(Question.total(name=name), f"equations.{name}")
    if printed.populations:
        return _Reader(printed, printed.populations, initial, deaths).reading()
    populations = _inferred_populations(printed, initial, deaths)
    reading = _Reader(printed, populations, initial, deaths).reading()
    groups = "; ".join(f"{name} = {', '.join(each)}" for name, each in populations.items())
    return replace(reading, notes=(Inferred.populations(groups=groups), *reading.notes))


def _inferred_populations(
    printed: Equations, initial: Mapping[str, Formula], deaths: Collection[str]
) -> Populations:
    formulas = {**printed.parameters, **printed.terms, **printed.slopes}
    used = {name for formula in formulas.values() for name in formula.names}.difference(formulas)
    totals = sorted(name for name in used if name.startswith("N_"))
    everyone = tuple(printed.slopes)
    # Any further totals stand in as constants, only so that the question can list the groups.
    stand_ins = dict.fromkeys(totals[1:], Formula.parse(1))
    trial = replace(printed, parameters=printed.parameters | stand_ins, sizes=FrozenDict())
    name = totals[0].removeprefix("N_") if totals else "host"
    pairing = _Reader(trial, FrozenDict({name: everyone}), initial, deaths).pairing
    births = [(p, gain.compartment) for gain, p in pairing.parents.items() if gain.is_linear]
    arrows = [*pairing.arrows, *([] if stand_ins else births)]
    linked = (reached([*arrows, *((b, a) for a, b in arrows)], [start]) for start in everyone)
    groups = list(dict.fromkeys(tuple(n for n in everyone if n in group) for group in linked))
    is_doubtful = any(
        gain.compartment not in group
        for gain, source in pairing.suspects.items()
        for group in groups
        if source in group
    )
    if is_doubtful or stand_ins or printed.sizes or (totals and len(groups) > 1):
        question = Question.populations(groups="; ".join(map(", ".join, groups)))
        raise InputError(sentences(question, *pairing.warnings), "populations")
    if len(groups) == 1:
        return FrozenDict({name: everyone})
    return FrozenDict((f"population{at}", group) for at, group in enumerate(groups, start=1))


class _Reader:
    def __init__(
        self,
        printed: Equations,
        populations: Populations,
        initial: Mapping[str, Formula],
        deaths: Collection[str],
    ) -> None:
        self.printed, self.initial = printed, initial
        self.model = Model(
            time_unit="day", populations=populations, infected=printed.infected or ()
        )
        self.notes: list[str] = [Inferred.sizes()] if printed.sizes else []
        self.vocabulary = Vocabulary(printed.parameters, printed.terms, self.model.state_names)
        self._check_names()
        self.names = self._names(initial)
        self.totals: list[tuple[str, Formula]] = []
        slopes = {name: self._with_remainders(f.tree) for name, f in printed.slopes.items()}
        kills = printed.crowding == "deaths"
        summands = expand(slopes, self.names, self.model.infected, crowding=kills)
        if printed.births == "replaced":
            summands = [s for name in populations for s in self._balanced(name, summands)]
        self.pairing = Pairing(
            [*summands, *self._last_equations(summands)],
            self.model.population_of,
            infected=self.model.infected,
            deaths=deaths,
            not_moves=printed.not_moves,
            replace_the_dead=printed.births != "separate",
        )

    def _check_names(self) -> None:
        printed, compartments = self.printed, self.model.compartments
        for key, names, valid, kind in (
            ("equations", printed.slopes, compartments, _("compartment")),
            ("not_moves", sum(printed.not_moves, ()), compartments, _("compartment")),
            ("sizes", printed.sizes, self.model.populations, _("population")),
            ("deaths", printed.deaths or (), printed.parameters, _("parameter")),
        ):
            for name in names:
                require_known(name, valid, kind, key)
        known = [*printed.parameters, *printed.terms, *self.model.state_names]
        for name in set(printed.parameters).intersection(self.model.state_names):
            cause = _("'{name}' already names a compartment or a population's total.", name=name)
            raise InputError(cause, f"parameters.{name}")
        for table, formulas in (("terms", self.vocabulary.terms), ("equations", printed.slopes)):
            for key, formula in formulas.items():
                for name in sorted(formula.names.difference(known, TIME_NAMES, ["pi"])):
                    advice = _advice_on_name(name, known, compartments)
                    raise unknown(name, known, _("name"), f"{table}.{key}", advice)

    def _names(self, initial: Mapping[str, Formula]) -> Names:
        model, vocabulary = self.model, self.vocabulary
        derived = definitions(vocabulary.parameters)
        values = {
            name: value_of(formula.tree, {}, f"parameters.{name}")
            for name, formula in vocabulary.parameters.items()
            if name not in derived
        }
        values |= {n: value_of(tree, values, f"parameters.{n}") for n, tree in derived.items()}

        def number(formula: Formula | None, key: str, default: float) -> float:
            tree = vocabulary.resolved(formula).tree if formula else default
            for name in sorted(names_in(tree)):
                require_name(name, values, _("parameter"), key)
            return value_of(tree, values, key)

        start = dict.fromkeys(TIME_NAMES, 0.0) | {"pi": math.pi} | values
        for population, members in model.populations.items():
            key = f"sizes.{population}"
            size = number(self.printed.sizes.get(population), key, 1.0)
            counts = {name: number(initial.get(name), f"initial.{name}", 0.0) for name in members}
            if size <= 0:
                raise InputError(
                    _("it must be a finite number above 0, not {value:g}.", value=size), key
                )
            if size > 1.5 > sum(counts.values()) and any(0 < x < 1 for x in counts.values()):
                cause = _(
                    "with [sizes], the initial values are individuals, and those of '{population}' "
                    "look like shares. Multiply them by {size:g}.",
                    population=population,
                    size=size,
                )
                raise InputError(cause, "initial")
            start |= {name: count / size for name, count in counts.items()}
        formulas = {**{name: vocabulary.parameters[name] for name in derived}, **vocabulary.terms}
        written = {n: Formula.parse(formula.text).tree for n, formula in formulas.items()}
        written |= model.totals
        order = in_order_of_use({name: names_in(tree) for name, tree in written.items()})
        return Names(model.compartments, {n: written[n] for n in order if n in written}, start)

    def _rely_on_total(self, population: str, total: Expression) -> None:
        size = product_of([x for x in (*self._size(f"N_{population}"), total) if x != 1])
        self.totals.append((population, formula_of(self.names.inlined(size))))

    def _with_remainders(self, tree: Expression) -> Expression:
        """Puts R in place of 1 - S - I or N - S - I, where R has no equation."""
        if not isinstance(tree, Apply):
            return tree
        for population, members in self.model.populations.items() if is_sum(tree) else ():
            missing = [name for name in members if name not in self.printed.slopes]
            whole = sum_of([tree, *(name for name in members if name not in missing)])
            if len(missing) != 1 or self.names.shape(whole) != 1:
                continue
            total = sum_of([x for x in tree.operands if not self.names.counts_in(x)])
            if not math.isclose(self.names.value(total), self.names.value(f"N_{population}")):
                rest = product_of([tree, *self._size(missing[0])])
                cause = _(
                    "{name} has no equation, so it stands for {rest}. Its initial value must then "
                    "be {value:.10g}.",
                    name=missing[0],
                    rest=formula_of(tree).text,
                    value=self.names.value(rest),
                )
                raise InputError(cause, "initial")
            self._rely_on_total(population, total)
            return missing[0]
        return Apply(tree.operator, tuple(map(self._with_remainders, tree.operands)))

    def _size_in_births(self, gain: Summand, others: list[Summand]) -> Expression | None:
        """N in constant births mu * N, or 1 in births mu, if those make up for the deaths."""
        size = self.names.value(f"N_{self.model.population_of[gain.compartment]}")
        deaths = [s.coefficient for s in others if s.sign < 0 and s.is_linear]
        for factor in (*gain.above, 1.0) if gain.sign > 0 and gain.is_constant else ():
            rate = gain.without(factor)
            if math.isclose(self.names.value(factor), size) and any(
                map(rate.is_multiple_of, deaths)
            ):
                return factor
        return None

    def _with_live_total(self, summand: Summand, others: list[Summand]) -> list[Summand]:
        if (size := self._size_in_births(summand, others)) is None:
            return [summand]
        population = self.model.population_of[summand.compartment]
        self._rely_on_total(population, size)
        return summand.without(size).times(f"N_{population}")

    def _balanced(self, population: str, summands: list[Summand]) -> list[Summand]:
        """Its summands, with births that follow the deaths if that keeps its size constant."""
        members = self.model.populations[population]
        own, known = [s for s in summands if s.compartment in members], len(self.totals)
        live = [part for summand in own for part in self._with_live_total(summand, own)]
        is_completed = not self.printed.slopes.keys() >= set(members)
        if is_completed or sum(s.sign * s.fingerprint for s in live) % PRIME == 0:
            return live
        del self.totals[known:]
        return own

    def _last_equations(self, summands: list[Summand]) -> Iterator[Summand]:
        for population, members in self.model.populations.items():
            if not (missing := [name for name in members if name not in self.printed.slopes]):
                continue
            own = [s for s in summands if s.compartment in members]
            found = cancelled_out(
                replace(part, compartment=missing[0], sign=-part.sign)
                for summand in cancelled_out(own)
                for part in self._with_live_total(summand, own)
            )
            if len(missing) > 1 or not own or any(s.sign < 0 and s.is_constant for s in found):
                cause = _(
                    "there is no equation for {names}. Only one may be left out, and only in a "
                    'population of constant size. If a compartment never changes, write "0".',
                    names=listed(missing),
                )
                raise InputError(cause, "equations")
            found.sort(key=lambda summand: -summand.sign)
            slope = sum_of([s.tree if s.sign > 0 else Apply("neg", (s.tree,)) for s in found])
            self.notes.append(
                Inferred.last_equation(
                    name=missing[0], population=population, slope=formula_of(slope).text
                )
            )
            yield from found

    def reading(self) -> Reading:
        printed, pairing = self.printed, self.pairing
        pairing.refuse_moves_between_populations()
        flows = self._with_totals(pairing.flows)
        infected = self._inferred_infected(flows) if printed.infected is None else printed.infected
        if printed.infected is None and infected:  # which may change how the terms are read
            again = replace(printed, infected=infected, populations=self.model.populations)
            reading = _Reader(again, again.populations, self.initial, pairing.deaths).reading()
            notes = (Inferred.infected(names=", ".join(infected)), *reading.notes)
            return replace(reading, printed=printed, notes=notes)
        self._describe(flows)
        unfed = [name for name in infected if all(flow.target != name for flow in flows)]
        pairing.warnings += [Misprint.no_gain(name=name) for name in unfed]
        ways = [self._both_ways(flow) for flow in flows]
        transitions = self._transitions([way for each in ways for way in each])
        self._check_ode(transitions)
        # The pairs may hold only while k = gamma + mu. As a term, k cannot be set to break that.
        tied = {
            name: formula
            for name, formula in self.vocabulary.parameters.items()
            if name in self.names.written and self._departure(transitions, self._states()[0], name)
        }
        if printed.crowding == "births":
            kept = (w[:1] if self._is_logistic(f) else w for f, w in zip(flows, ways, strict=True))
            transitions = self._transitions([way for each in kept for way in each])
        terms = {n: self._in_counts(f) for n, f in self.vocabulary.terms.items()} | tied
        return Reading(
            printed=printed,
            populations=self.model.populations,
            infected=infected,
            transitions=tuple(map(self._for_individuals, transitions)),
            terms=FrozenDict(terms),
            notes=tuple(dict.fromkeys([*self.notes, *pairing.notes])),
            warnings=tuple(dict.fromkeys(pairing.warnings)),
            totals=tuple(dict.fromkeys(self.totals)),
        )

    def _with_totals(self, flows: list[Flow]) -> list[Flow]:
        """Puts b * S + b * I + b * R together again, as b * N."""
        groups = defaultdict[tuple[object, ...], dict[str, Flow]](dict)
        for flow in (flow for flow in flows if not (flow.source and flow.target)):
            each = flow.rate.without(flow.source) if flow.source else flow.rate
            for name in each.counts:
                key = (flow.source, flow.target, each.without(name).fingerprint)
                groups[(*key, self.model.population_of[name])][name] = flow
        for (*_key, population), group in groups.items():
            if 1 < len(group) == len(self.model.populations[str(population)]):
                (name, first), *_others = group.items()
                if all(flow in flows for flow in group.values()):
                    whole = replace(first, rate=first.rate.with_factor(name, f"N_{population}"))
                    merged = (whole if flow is first else flow for flow in flows)
                    flows = [flow for flow in merged if flow not in group.values()]
        return flows

    def _causes(self, flow: Flow, among: Collection[str]) -> list[str]:
        rate = flow.rate.without(flow.source) if flow.source else flow.rate
        return causes_among(self.names.inlined(rate.tree), among)

    def _inferred_infected(self, flows: list[Flow]) -> tuple[str, ...]:
        everyone, suspects = self.model.compartments, self.pairing.suspects
        flows = [replace(f, source=suspects.get(f.rate, f.source)) for f in flows]
        moves = [flow for flow in flows if flow.source and flow.target and not flow.replaced]
        causes = {m: self._causes(m, [n for n in everyone if n != m.source]) for m in moves}
        infections = [move for move in moves if causes[move]]
        givers = {name for move in infections for name in causes[move]}
        entries = {str(move.target) for move in infections}
        susceptible = {move.source for move in infections} - entries
        births = [
            flow for flow in flows if not flow.source and flow.rate not in self.pairing.parents
        ]
        arrows = [
            (source, str(flow.target))
            for flow in (*moves, *births)
            for source in ([flow.source] if flow.source else flow.rate.counts)
            if flow.target not in susceptible and flow not in infections
        ]
        after = reached(arrows, entries)
        found = entries | (after & reached([(b, a) for a, b in arrows], givers))
        may_infect = [flow.target for flow in flows if not flow.source and self._room(flow.rate)]
        is_doubtful = (
            not givers <= after
            or (infections and not susceptible)
            or (
                not infections
                and (may_infect or any(len(set(flow.rate.counts)) > 1 for flow in flows))
            )
        )
        if is_doubtful:
            guess = [name for name in everyone if name in (found or may_infect)] or everyone[-1:]
            example = ", ".join(f'"{name}"' for name in guess)
            raise InputError(Question.infected(example=example), "infected")
        return tuple(name for name in everyone if name in found)

    def _room(self, rate: Summand) -> list[Expression]:
        """Its factors such as 1 - N / K, which the counts can make negative."""
        return [f for f in rate.above if is_sum(f) and self.names.counts_in(f)]

    def _is_logistic(self, flow: Flow) -> bool:
        room = [] if flow.source or flow.target in self.model.infected else self._room(flow.rate)
        return bool(room) and not flow.rate.without(room[0]).is_constant

    def _both_ways(self, flow: Flow) -> list[Flow]:
        """A flow that may turn negative runs backwards while it is."""
        is_infection = flow.target in self.model.infected and flow.source not in self.model.infected
        signed = [] if is_infection else self._room(flow.rate)
        signed += filter(is_wave, flow.rate.above)
        if not signed:
            return [flow]
        rest, factor = flow.rate, product_of(signed)
        for each in signed:
            rest = rest.without(each)
        # The operands' order makes exactly one of the two follow the factor where that is zero.
        forward = replace(rest, above=(*rest.above, Apply("max", (0.0, factor))))
        backward = replace(rest, above=(Apply("neg", (Apply("min", (factor, 0.0)),)), *rest.above))
        return [replace(flow, rate=forward), Flow(flow.target, flow.source, backward)]

    def _describe_births(self, population: str, flows: list[Flow]) -> None:
        """Notes each choice that the reader may want to make otherwise, or else asks."""
        own = [f for f in flows if (f.source or f.target) in self.model.populations[population]]
        born, dying = [f for f in own if not f.source], [f for f in own if not f.target]
        if not self.printed.births:
            deaths = [flow.rate for flow in dying]
            is_even = len({rate.coefficient.fingerprint for rate in deaths}) == 1
            gained, lost = (sum(self.names.value(f.rate.tree) for f in x) for x in (born, dying))
            if any(flow.replaced for flow in own):
                self.notes.append(Inferred.replaced(population=population))
            elif (
                born
                and is_even
                and math.isclose(gained, lost)
                and all(self._size_in_births(f.rate, deaths) for f in born)
            ):
                self.notes.append(Inferred.constant_births(population=population))
        for flow in born:
            values, room = {"term": flow.rate.text, "name": flow.target}, self._room(flow.rate)
            if flow.target in self.model.infected:
                if not room and self._is_infection(flow) and flow.rate in self.pairing.parents:
                    self.notes.append(Inferred.infected_births(name=flow.target))
            elif self._is_logistic(flow) and self.printed.crowding == "births":
                self.notes.append(Inferred.floored(**values))
            elif self._is_logistic(flow) and not self.printed.crowding:
                if not any(d.rate.is_linear and d.source == flow.target for d in dying):
                    raise InputError(Question.crowding(**values), f"equations.{flow.target}")
                self.notes.append(Inferred.logistic(**values))

    def _check_loss(self, source: str, rate: Summand) -> None:
        if vanishes(self.names.inlined(rate.tree), [source]):
            return
        if not self.names.start[source] and self.names.value(rate.tree) > 0:
            cause = _(
                "{name} starts empty, and it loses {term}. Give it an initial value, or make the "
                "loss proportional to {name}.",
                name=source,
                term=rate.text,
            )
            raise InputError(sentences(cause, *self.pairing.warnings), f"equations.{source}")
        self.notes.append(Inferred.not_proportional(name=source, term=rate.text))

    def _describe_returns(self, flows: list[Flow]) -> None:
        """Recovery and a death that is replaced look the same in an equation."""
        entries = {flow.target for flow in flows if flow.replaced or not flow.source}
        entries &= {flow.source for flow in flows if self._is_infection(flow)}
        infected, deaths, returns = self.model.infected, self.pairing.deaths, {}
        for flow in (f for f in flows if f.source and f.target and not f.replaced):
            names = names_in(flow.rate.coefficient.tree) & self.printed.parameters.keys()
            is_return = flow.source in infected and flow.target in entries
            may_be_death = is_return or not names.isdisjoint(deaths)
            if names and may_be_death and flow.target not in (*infected, *self.pairing.sinks):
                returns[f"{flow.source} -> {flow.target} ({flow.rate.text})"] = min(names)
        if returns and self.printed.deaths is None:
            example = max(returns.values(), key=deaths.__contains__)
            self.notes.append(Inferred.returns(moves="; ".join(returns), example=example))

    def _describe(self, flows: list[Flow]) -> None:
        if self.printed.births == "replaced" and not any(flow.replaced for flow in flows):
            cause = _(
                "in no population do uninfected births equal deaths, as with mu * N and mu * S. "
                "Remove this line, or write the births in that way."
            )
            raise InputError(cause, "births")
        for population in self.model.populations:
            self._describe_births(population, flows)
        for flow in flows:
            if flow.source:
                self._check_loss(flow.source, flow.rate)
        self._describe_returns(flows)

    def _is_replacement(self, flow: Flow) -> bool:
        is_death = not names_in(flow.rate.tree).isdisjoint(self.printed.deaths or ())
        is_return = flow.source and flow.target and flow.target not in self.pairing.sinks
        return flow.replaced or bool(is_death and is_return)

    def _is_infection(self, flow: Flow) -> bool:
        infected = self.model.infected
        is_misprinted_move = not flow.source and self.pairing.suspects.get(flow.rate) in infected
        return (
            flow.target in infected and not is_misprinted_move and any(self._causes(flow, infected))
        )

    def _transitions(self, flows: list[Flow]) -> list[Transition]:
        found = []
        for flow in flows:
            source, target, replaced = flow.source, flow.target, self._is_replacement(flow)
            rate = flow.rate.without(source) if source else flow.rate
            link = "replaced by" if replaced else "to"
            by = self._causes(flow, self.model.infected) if self._is_infection(flow) else []
            with located(key=f"equations.{flow.rate.compartment}"):
                found.append(
                    Transition(
                        name=f"{source or 'birth'} {link} {target or 'death'}",
                        source=source,
                        target=target,
                        replaced=replaced,
                        rate=formula_of(rate.tree),
                        by=tuple(by),
                    )
                )
        for details in ([f.rate.coefficient.text for f in flows], [f.rate.text for f in flows]):
            uses = Counter(transition.name for transition in found)
            named = [f"{t.name} ({detail})" for t, detail in zip(found, details, strict=True)]
            found = [
                replace(t, name=name) if uses[t.name] > 1 and named.count(name) == 1 else t
                for t, name in zip(found, named, strict=True)
            ]
        return found

    def _states(self) -> list[dict[str, float]]:
        """Arbitrary ones, with the totals of the start and no compartment or parameter at zero."""
        start, draw = self.names.start, random.Random(0)
        states = []
        for _state in range(3):
            state = {name: x or draw.random() for name, x in start.items()}
            for members in self.model.populations.values():
                weights = [draw.uniform(0.1, 1) for _name in members]
                unit = (sum(start[name] for name in members) or 1) / sum(weights)
                state |= {name: unit * x for name, x in zip(members, weights, strict=True)}
            states.append(state)
        return states

    def _departure(
        self, transitions: Iterable[Transition], state: Mapping[str, float], nudged: str = ""
    ) -> str | None:
        """A compartment whose rate of change is not the printed one, after `nudged` is changed."""
        values = dict(state)
        for name, tree in self.names.written.items():
            values[name] = FLOATS.evaluate(with_single_quotients(tree), values) + (name == nudged)
        changes = defaultdict[str | None, list[float]](list)
        for t in transitions:
            count = values[t.source] if t.source else 1.0
            rate = count and count * FLOATS.evaluate(with_single_quotients(t.rate.tree), values)
            changes[t.source].append(-rate)
            changes[t.target].append(rate)
        for name, formula in self.printed.slopes.items():
            slope = FLOATS.evaluate(with_single_quotients(formula.tree), values)
            if abs(sum(changes[name]) - slope) > 1e-8 * sum(map(abs, changes[name])) + 1e-12:
                return name
        return None

    def _check_ode(self, transitions: list[Transition]) -> None:
        for state in self._states():
            if name := self._departure(transitions, state):
                cause = _(
                    "leishsim could not find transitions that give exactly this equation. Write "
                    "the model as [[transitions]]."
                )
                raise InputError(cause, f"equations.{name}")

    def _size(self, name: str) -> list[Expression]:
        """Of the population of a compartment or a total, if its equations are in shares."""
        population = self.model.population_of.get(name, name.removeprefix("N_"))
        return [size.tree] if (size := self.printed.sizes.get(population)) else []

    def _in_counts(self, formula: Formula, times: Iterable[Expression] = ()) -> Formula:
        if not self.printed.sizes:
            return formula
        shares = {name: product_of([name], self._size(name)) for name in self.model.state_names}
        tree = product_of([*times, substitute(Formula.parse(formula.text).tree, shares)])
        return formula_of(cancelled(with_single_quotients(tree)))

    def _for_individuals(self, transition: Transition) -> Transition:
        size = [] if transition.source else self._size(str(transition.target))
        return replace(transition, rate=self._in_counts(transition.rate, size))


def causes_among(hazard: Expression, among: Collection[str]) -> list[str]:
    """Those of `among` that are each enough for a hazard, if it is zero without them all."""
    zeros = set(among)
    if not vanishes(hazard, zeros):
        return []
    present = [name for name in among if name in names_in(hazard)]
    enough = [name for name in present if not vanishes(hazard, zeros - {name})]
    return enough or [name for name in present if vanishes(hazard, [name])]


def _advice_on_name(name: str, known: Collection[str], compartments: Iterable[str]) -> str:
    """For the total that a paper defines in its text, and for a product written with no sign."""
    if _TOTAL_NAME.fullmatch(name):
        return _(
            'If it is a total, define it under [terms], as in {name} = "{total}".',
            name=name,
            total=" + ".join(compartments),
        )
    parts, rest = list[str](), name
    while first := max(filter(rest.startswith, known), key=len, default=""):
        parts, rest = [*parts, first], rest.removeprefix(first)
    return "" if rest else _("If it is a product, write {product}.", product=" * ".join(parts))
