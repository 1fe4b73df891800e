"""SBML's reactions and rate rules as transitions, each of which changes one individual."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import permutations

from leishsim.messages import _
from leishsim.messages.sbml import Guess, Refusal
from leishsim.model.equations import Equations, Reading, read_equations
from leishsim.model.errors import InputError, located
from leishsim.model.expression import Apply, Expression, names_in, substitute, sum_of
from leishsim.model.formula import Formula, formula_of
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Transition
from leishsim.model.pairing import Arrow
from leishsim.model.parameters import in_order_of_use
from leishsim.model.summands import Names
from leishsim.sbml_import.algebra import addends, apply, divided, tidy
from leishsim.sbml_import.formulas import Formulas, evaluate
from leishsim.sbml_import.reader import Reaction

_SAMPLES = 200


class Transitions:
    """`definitions` holds the parameters, terms and initial counts, in a scenario's arithmetic.

    `values` lists what campaigns and inputs set each parameter to. `home` gives the population of
    each count for which the user named one.
    """

    def __init__(
        self,
        formulas: Formulas,
        definitions: Mapping[str, Expression],
        values: Mapping[str, list[float]],
        *,
        infected: tuple[str, ...],
        home: Mapping[str, str],
        until: float,
    ) -> None:
        self.formulas, self.system = formulas, formulas.system
        self.definitions, self.infected, self.home = definitions, infected, home
        self.counts = tuple(self.system.places)
        self.terms = {
            name: tree
            for name, tree in definitions.items()
            if name in self.system.rules and name in formulas.varying
        }
        self.found: list[Transition] = []
        self.notes: list[str] = []
        self.tied: set[str] = set()  # derived parameters on whose formulas the pairing rests
        self.takers: dict[str, str] = {}  # a count, and a loss that goes on when it is empty
        self._one_way: list[str] = []
        self._states = self._sample(values, until)

    def add(self, reactions: list[Reaction], slopes: Mapping[str, Expression]) -> None:
        laws = [*(reaction.law for reaction in reactions), *slopes.values()]
        tallies = set(self.counts) - set[str]().union(*(names_in(self._inlined(x)) for x in laws))
        for reaction in reactions:
            with located(key=reaction.key):
                self._add_reaction(reaction, tallies)
        if self._one_way:
            self.notes.append(Guess.reversible(names=", ".join(self._one_way)))
        if slopes:
            with located(key=_("rate rules")):
                self._add_rules(slopes)
        self._check(reactions, slopes)

    def _check(self, reactions: list[Reaction], slopes: Mapping[str, Expression]) -> None:
        """The transitions must give SBML's ODE. In a few extreme states, rounding may hide that."""
        flows = [(reaction.changes, reaction.law) for reaction in reactions]
        flows += [({name: 1.0}, slope) for name, slope in slopes.items()]
        for t in (t for t in self.found if t.source != t.target):
            changes = {end: x for end, x in ((t.source, 1.0), (t.target, -1.0)) if end}
            flows.append((changes, apply("*", t.source or 1.0, t.rate.tree)))
        departures = Counter[str]()
        for state in self._states:
            parts = defaultdict[str, list[float]](list)
            for changes, tree in flows:
                rate = evaluate(tree, state)
                for name, change in changes.items():
                    parts[name].append(change * rate)
            departures.update(n for n, x in parts.items() if abs(sum(x)) > 1e-6 * sum(map(abs, x)))
        for name in (name for name, count in departures.items() if count > _SAMPLES / 20):
            raise InputError(Refusal.other_ode(name=name))

    def _inlined(self, tree: Expression) -> Expression:
        while not names_in(tree).isdisjoint(self.terms):
            tree = substitute(tree, self.terms)
        return tree

    def _sample(self, values: Mapping[str, list[float]], until: float) -> list[dict[str, float]]:
        """States of every order of magnitude, in which to look for a negative rate."""
        formulas, draw = self.formulas, random.Random(0)
        total = sum(map(formulas.value, self.counts)) or 1.0
        uses = {name: names_in(tree) for name, tree in self.definitions.items()}
        order = [name for name in in_order_of_use(uses) if name in uses and name not in self.counts]
        states = []
        for _sample in range(_SAMPLES):
            state = {name: total * 10 ** draw.uniform(-9, 4) for name in self.counts}
            state |= {"pi": math.pi, formulas.time: until * draw.choice([1, 100]) * draw.random()}
            for name in order:
                start = evaluate(self.definitions[name], state)
                state[name] = draw.choice([start, *values.get(name, ())])
            states.append(state)
        return states

    def _signs(self, tree: Expression) -> set[int]:
        values = (evaluate(tree, state) for state in self._states)
        return {1 if value > 0 else -1 for value in values if abs(value) > 0}

    def _add_reaction(self, reaction: Reaction, tallies: Collection[str]) -> None:
        name, law = reaction.name, reaction.law
        changes = {count: change for count, change in reaction.changes.items() if change}
        lost, gained = ([n for n, x in changes.items() if x * sign > 0] for sign in (-1, 1))
        is_single = max(len(lost), len(gained)) == 1 and set(changes.values()) <= {1, -1}
        source, target = [*lost, None][0], [*gained, None][0]
        marks = self.system.own and self.system.own.reactions.get(reaction.id)
        if marks and (is_single or (not changes and len(reaction.changes) == 1)):
            if not changes:  # a death that is replaced in the same compartment
                source = target = next(iter(reaction.changes))
            transition = self._transition(name, source, target, law)
            self.found.append(replace(transition, **marks.model_dump()))
            return
        if not changes or law == 0:
            return
        signs = self._signs(law)
        if is_single and len(signs) < 2:
            self.found += self._directed(name, source, target, law)
            self._one_way += [name] * (reaction.reversible and -1 not in signs)
            return
        slopes = {count: tidy(apply("*", change, law)) for count, change in changes.items()}
        pairs = [*permutations(changes, 2)]
        has_choice = any(count not in tallies for count in gained)
        to_tallies = [pair for pair in pairs if has_choice and not set(pair).isdisjoint(tallies)]
        first = {*lost[:1], *gained[:1]}
        reading, _attempt = self._read(
            slopes, to_tallies, [p for p in pairs if set(p) != first], pairs
        )
        found = [
            each
            for t in reading.transitions
            for each in self._directed(name, t.source, t.target, self._total(t, reading))
        ]
        if len(found) > 1:
            found = [replace(t, name=f"{name} ({_arrow(t)})") for t in found]
        if len(found) > 1 or not is_single:
            events = "; ".join(dict.fromkeys(map(_arrow, found)))
            self.notes.append(
                (Guess.signed if is_single else Guess.several)(name=name, events=events)
            )
        self.found += found

    def _add_rules(self, slopes: Mapping[str, Expression]) -> None:
        reading, attempt = self._read(slopes, [], [*permutations(slopes, 2)])
        self.notes.append(Guess.unpaired() if attempt else Guess.paired())
        for values in (getattr(warning, "values", {}) for warning in reading.warnings):
            if {"source", "target"} <= values.keys():
                self.notes.append(Guess.unmatched(source=values["source"], target=values["target"]))
        groups = defaultdict[tuple[str | None, str | None], list[Expression]](list)
        for t in reading.transitions:
            groups[t.source, t.target].append(self._total(t, reading))
        for (source, target), totals in groups.items():
            name = f"{source or 'birth'} to {target or 'death'}"
            ends = [slopes[end] for end in (target, source) if end in slopes and end]
            for total in self._as_written(totals, ends):
                self.found += self._directed(name, source, target, total)

    def _as_written(self, totals: list[Expression], slopes: list[Expression]) -> list[Expression]:
        """Pairing multiplies out. This finds the rule's own term again, such as force * S."""
        start = dict.fromkeys([*self.definitions, self.formulas.time, "pi"], 0.0)
        names = Names(self.counts, {}, start)

        def fingerprint(tree: Expression) -> int:
            return names.fingerprint(self._inlined(tree))

        whole = fingerprint(sum_of(totals))
        parts = (
            x for slope in slopes for part in addends(slope) for x in (part, apply("neg", part))
        )
        return next(([part] for part in parts if fingerprint(part) == whole), totals)

    def _read(self, slopes: Mapping[str, Expression], *options: list[Arrow]) -> tuple[Reading, int]:
        """With the first list of pairs that are not moves which leaves no choice open."""

        def formulas(names: Iterable[str]) -> FrozenDict[Formula]:
            return FrozenDict((name, formula_of(self.definitions[name])) for name in names)

        apart = [(a, b) for a, b in permutations(slopes, 2) if self.home.get(a) != self.home.get(b)]
        everyone = self.system.unused_name("N_all").removeprefix("N_")
        equations = Equations(
            slopes=FrozenDict((name, formula_of(slopes.get(name, 0.0))) for name in self.counts),
            parameters=formulas(n for n in self.definitions if n not in self.counts),
            populations=FrozenDict({everyone: self.counts}),
            infected=self.infected,
            births="separate",
            crowding="deaths",
        )
        for attempt, not_moves in enumerate(options):
            try:
                reading = read_equations(
                    replace(equations, not_moves=(*apart, *not_moves)), formulas(self.counts), {}
                )
            except InputError:
                if attempt == len(options) - 1:
                    raise
            else:
                break
        assert not reading.totals, "every count has an equation, and nobody is replaced"
        self.tied |= reading.terms.keys() - self.terms.keys()
        return reading, attempt

    def _total(self, transition: Transition, reading: Reading) -> Expression:
        (population,) = reading.populations
        total = Apply("+", self.counts)
        rate = substitute(transition.rate.tree, {f"N_{population}": total})
        return tidy(apply("*", transition.source or 1.0, rate))

    def _directed(
        self, name: str, source: str | None, target: str | None, total: Expression
    ) -> list[Transition]:
        """A flow runs backwards while it is negative. An infection cannot, and stops the run."""
        signs = self._signs(total)
        if -1 not in signs or (
            1 in signs and target in self.infected and source not in self.infected
        ):
            return [self._transition(name, source, target, total)]
        if 1 not in signs:
            return [self._transition(name, target, source, apply("neg", total))]
        found = [
            self._transition(name, source, target, total),
            self._transition(f"{name}, reversed", target, source, apply("neg", total)),
        ]
        return [replace(t, rate=formula_of(apply("max", 0.0, t.rate.tree))) for t in found]

    def _transition(
        self, name: str, source: str | None, target: str | None, total: Expression
    ) -> Transition:
        rate = tidy(total)
        if source:
            each = divided(rate, source, self.terms)
            rate = tidy(apply("/", rate, source) if each is None else each)
            if self._takes_from_the_empty(source, self._inlined(rate)):
                self.takers[source] = name
        return Transition(name=name, source=source, target=target, rate=formula_of(rate))

    def _takes_from_the_empty(self, source: str, hazard: Expression) -> bool:
        """Whether the total rate, in some state, does not fall as the source nears zero."""

        def total(state: dict[str, float], count: float) -> float:
            return count * evaluate(hazard, state | {source: count})

        states = self._states if source in names_in(hazard) else ()
        return any(total(state, 1e-100) > total(state, 1e-50) / 2 > 0 for state in states)


def _arrow(transition: Transition) -> str:
    return _(
        "{source} to {target}",
        source=transition.source or _("birth"),
        target=transition.target or _("death"),
    )
