"""Writes right-hand sides as sums of products, and tells which products are the same.

Two products are compared by their fingerprints: their values, in exact arithmetic modulo a large
prime, at an arbitrary point (the Schwartz-Zippel test). So order and brackets do not matter, and
nothing is ever simplified.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product

from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import LimitError
from leishsim.model.expression import (
    Algebra,
    Apply,
    Expression,
    factors,
    names_in,
    product_of,
    substitute,
    sum_of,
)
from leishsim.model.formula import formula_of

MAX_SUMMANDS = 4000
PRIME = 2**127 - 1


def _hashed(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=15).digest())


def _quotient(top: int, bottom: int) -> int:
    return top * pow(bottom, -1, PRIME) % PRIME if bottom % PRIME else 0


def _opaque(function: str) -> Callable[..., int]:
    return lambda *operands: _hashed(function, sorted(operands))


_RESIDUES = Algebra[int](
    lambda number: _quotient(*Fraction(repr(number)).as_integer_ratio()),
    {
        **{function: _opaque(function) for function in FLOATS.operators},
        "+": lambda *operands: sum(operands) % PRIME,
        "*": lambda *operands: math.prod(operands) % PRIME,
        "/": _quotient,
        "neg": lambda value: -value % PRIME,
        "^": lambda base, power: pow(base, power, PRIME) if power < 99 else _hashed(base, power),
    },
)


class Names:
    """What the names of the equations mean.

    `written` defines the terms, totals and derived parameters, each after those that it uses.
    `start` holds the value of every other name at time 0.
    """

    def __init__(
        self,
        compartments: Collection[str],
        written: Mapping[str, Expression],
        start: Mapping[str, float],
    ) -> None:
        self.compartments, self.written, self.start = set(compartments), written, start
        self._inlined: dict[str, Expression] = {}
        for name, tree in written.items():
            self._inlined[name] = self.inlined(tree)
        self._point = {name: _hashed(name) for name in start}
        self._other_state = self._point | {name: _hashed(name, 2) for name in compartments}

    def inlined(self, tree: Expression) -> Expression:
        return substitute(tree, self._inlined)

    def counts_in(self, tree: Expression) -> set[str]:
        return names_in(self.inlined(tree)) & self.compartments

    def value(self, tree: Expression) -> float:
        return FLOATS.evaluate(self.inlined(tree), self.start)

    def fingerprint(self, tree: Expression) -> int:
        return _RESIDUES.evaluate(self.inlined(tree), self._point)

    def shape(self, tree: Expression) -> int:
        """The same for two expressions whose ratio does not depend on the counts."""
        elsewhere = _RESIDUES.evaluate(self.inlined(tree), self._other_state)
        return _quotient(self.fingerprint(tree), elsewhere)


@dataclass(frozen=True, eq=False)
class Summand:
    """A product that the equation of `compartment` gains (`sign` is 1) or loses (-1)."""

    names: Names = field(repr=False)
    compartment: str
    sign: int = 1
    above: tuple[Expression, ...] = ()
    below: tuple[Expression, ...] = ()

    @cached_property
    def tree(self) -> Expression:
        return product_of(self.above, self.below)

    @property
    def text(self) -> str:
        return formula_of(self.tree).text

    @cached_property
    def fingerprint(self) -> int:
        return self.names.fingerprint(self.tree)

    @cached_property
    def shape(self) -> int:
        return self.names.shape(self.tree)

    @cached_property
    def counts(self) -> list[str]:
        """The compartments to which it is proportional."""
        return [f for f in self.above if isinstance(f, str) and f in self.names.compartments]

    @cached_property
    def coefficient(self) -> "Summand":
        """The factors that do not depend on the counts."""
        above, below = (
            tuple(f for f in side if not self.names.counts_in(f))
            for side in (self.above, self.below)
        )
        return replace(self, above=above, below=below)

    @property
    def is_constant(self) -> bool:
        return self.shape in (0, 1)

    @cached_property
    def is_linear(self) -> bool:
        return len(self.counts) == 1 and self.shape == self.names.shape(self.counts[0])

    @cached_property
    def named_factors(self) -> Counter[tuple[int, int]]:
        """The side and the fingerprint of each factor that is not a number."""
        return Counter(key for key, factor in self._factors if names_in(factor))

    @cached_property
    def _factors(self) -> list[tuple[tuple[int, int], Expression]]:
        sides = enumerate(factors(self.names.inlined(self.tree)))
        return [((at, self.names.fingerprint(f)), f) for at, side in sides for f in side]

    def is_multiple_of(self, other: "Summand") -> bool:
        return other.named_factors <= self.named_factors

    def ratio_to(self, other: "Summand") -> float:
        """At the start. The factors that they share are left out, since those may be zero."""
        sides: tuple[list[Expression], list[Expression]] = ([], [])
        for flip, each in enumerate((self, other)):
            shared = self.named_factors & other.named_factors
            for key, factor in each._factors:
                shared[key] -= 1
                if shared[key] < 0:
                    sides[key[0] ^ flip].append(factor)
        return self.names.value(product_of(*sides))

    def without(self, factor: Expression) -> "Summand":
        """Divided by `factor`."""
        if factor == 1:
            return self
        if factor not in self.above:
            return replace(self, below=(*self.below, factor))
        at = self.above.index(factor)
        return replace(self, above=self.above[:at] + self.above[at + 1 :])

    def with_factor(self, old: Expression, new: Expression) -> "Summand":
        at = self.above.index(old)
        return replace(self, above=(*self.above[:at], new, *self.above[at + 1 :]))

    def less(self, parts: Sequence["Summand"]) -> "Summand":
        """What remains after `parts`, with their common factors outside the brackets."""
        everything = [self, *parts]
        above, below = Counter(self.above), Counter(self.below)
        for part in parts:
            above, below = above & Counter(part.above), below & Counter(part.below)
        first, *others = (
            product_of(
                list((Counter(each.above) - above).elements()),
                list((Counter(each.below) - below).elements()),
            )
            for each in everything
        )
        difference = sum_of([first, *(Apply("neg", (other,)) for other in others)])
        return replace(self, above=(difference, *above.elements()), below=tuple(below.elements()))

    def times(self, tree: Expression) -> list["Summand"]:
        """Multiplied out. A bracket that holds a difference stays whole."""
        above, below = factors(tree)
        found = [replace(self, below=(*self.below, *below))]
        for factor in above:
            choices = replace(self, sign=1, above=(), below=())._alternatives(factor)
            _check_number(len(found) * len(choices))
            found = [
                replace(a, sign=a.sign * b.sign, above=a.above + b.above, below=a.below + b.below)
                for a, b in product(found, choices)
            ]
        return found

    def _alternatives(self, factor: Expression) -> list["Summand"]:
        names = self.names
        match factor:
            case float() if factor == 0:
                return []
            case float():
                size = () if abs(factor) == 1 else (abs(factor),)
                return [replace(self, sign=1 if factor > 0 else -1, above=size)]
            case str() if factor in names.written and names.counts_in(factor):
                return self.times(names.written[factor])
            case Apply("^", (str(base), 2.0 | 3.0 as power)) if base in names.compartments:
                return [replace(self, above=(base,) * int(power))]
            case Apply("+", operands):
                parts = self.times_each(operands)
                if all(part.sign > 0 and not any(map(is_wave, part.above)) for part in parts):
                    return parts
        return [replace(self, above=(factor,))]

    def times_each(self, trees: Iterable[Expression]) -> list["Summand"]:
        found: list[Summand] = []
        for tree in trees:
            found += self.times(tree)
            _check_number(len(found))
        return found

    def opened(self, bracket: Expression) -> list["Summand"]:
        """With one of its factors multiplied out."""
        inside = self.names.written.get(bracket, bracket) if isinstance(bracket, str) else bracket
        return cancelled_out(self.without(bracket).times_each(_addends(inside)))


def _addends(tree: Expression) -> tuple[Expression, ...]:
    return tree.operands if is_sum(tree) and isinstance(tree, Apply) else (tree,)


def is_sum(tree: Expression) -> bool:
    return isinstance(tree, Apply) and tree.operator == "+"


def is_wave(tree: Expression) -> bool:
    """Whether it is a function that takes both signs."""
    return isinstance(tree, Apply) and tree.operator in ("sin", "cos")


def _check_number(count: int) -> None:
    if count > MAX_SUMMANDS:
        cause = _(
            "with their brackets multiplied out, they are past the limit of {limit:,} terms. "
            "Write the model as [[transitions]].",
            limit=MAX_SUMMANDS,
        )
        raise LimitError(cause, "equations")


def cancelled_out(summands: Iterable[Summand]) -> list[Summand]:
    """Without the pairs that add up to zero."""
    kept: list[Summand] = []
    for new in summands:
        twin = next((s for s in kept if (s.fingerprint, -s.sign) == (new.fingerprint, new.sign)), 0)
        kept = [s for s in kept if s is not twin] if twin else [*kept, new]
    return kept


def expand(
    slopes: Mapping[str, Expression], names: Names, infected: Collection[str], *, crowding: bool
) -> list[Summand]:
    """Every equation's summands. With `crowding`, logistic growth becomes a gain and a loss."""
    found = [
        summand
        for name, tree in slopes.items()
        for summand in Summand(names, name).times_each(_addends(tree))
    ]
    while True:
        _check_number(len(found))
        brackets, opened = _Brackets(found, infected, crowding), []
        for summand in found:
            bracket = next((f for f in summand.above if brackets.must_open(summand, f)), None)
            opened += [summand] if bracket is None else summand.opened(bracket)
        if opened == found:
            return found
        found = opened


class _Brackets:
    """Decides whether a difference is one factor, as in (1 - p), or two flows, as in (b - d)."""

    def __init__(self, summands: list[Summand], infected: Collection[str], crowding: bool) -> None:
        self.infected, self.crowding = infected, crowding
        self.holders: dict[tuple[str, int, int], set[str]] = {}
        for s in summands:
            keys = [("whole", s.fingerprint), ("shape", s.shape)]
            for kind, key in (*keys, *(("factor", s.names.fingerprint(f)) for f in s.above)):
                self.holders.setdefault((kind, key, s.sign), set()).add(s.compartment)

    def _has_opposite(self, summand: Summand, kind: str, key: int) -> bool:
        return bool(self.holders.get((kind, key, -summand.sign), set()) - {summand.compartment})

    def must_open(self, summand: Summand, factor: Expression) -> bool:
        names = summand.names
        is_derived = isinstance(factor, str) and factor in names.written
        if not (is_derived or is_sum(factor)):
            return False
        is_shared = self._has_opposite(summand, "factor", names.fingerprint(factor))
        if is_derived:  # as in k = gamma + mu
            holds_sum = any(map(is_sum, factors(names.inlined(factor))[0]))
            is_wanted = self._has_opposite(summand, "shape", summand.shape)
            return holds_sum and is_wanted and not is_shared and len(summand.opened(factor)) > 1
        inside = Summand(names, summand.compartment).times_each(_addends(factor))
        plus, minus = ([part for part in inside if part.sign == sign] for sign in (1, -1))
        is_from_one = any(not names_in(part.tree) for part in plus)
        others = summand.without(factor).counts
        if not names.counts_in(factor):
            if any(is_wave(f) for part in inside for f in part.above):
                return False
            return names.value(factor) < -1e-12 or not (is_from_one or (is_shared and others))
        is_room = plus and all(part.is_constant == (part.sign > 0) for part in inside)
        if not is_room or is_shared:
            return not is_room
        if any(self._has_opposite(p, "whole", p.fingerprint) for p in summand.opened(factor)):
            return True
        is_own = summand.compartment in names.counts_in(factor)
        is_infected = summand.compartment in self.infected
        if others:  # logistic growth, or infection of the share 1 - x
            is_growth = self.crowding and not is_infected
            return summand.sign < 0 or is_growth or not (is_own or is_from_one)
        # 1 - S - I stands for a compartment that has no equation, but mu * (1 - S) for two flows.
        is_rest = is_own and len({part.coefficient.fingerprint for part in minus}) == 1
        return summand.sign < 0 or not (is_rest and (is_infected or len(minus) > 1))
