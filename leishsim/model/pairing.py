"""Pairs what one equation loses with what another gains, and notices where that nearly works."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from leishsim.messages import listed, sentences
from leishsim.messages.equations import Inferred, Misprint, Question
from leishsim.model.errors import InputError
from leishsim.model.expression import names_in
from leishsim.model.summands import PRIME, Summand, is_sum

Arrow = tuple[str, str]
_MAX_SEARCH = 12  # the most summands among which every few are tried as the parts of a whole


@dataclass(frozen=True)
class Flow:
    """The total rate at which individuals go from `source` to `target`. None is outside."""

    source: str | None
    target: str | None
    rate: Summand
    replaced: bool = False


def reached(arrows: Iterable[Arrow], starts: Iterable[str]) -> set[str]:
    links, found = set(arrows), set(starts)
    while new := {target for source, target in links if source in found} - found:
        found |= new
    return found


class Pairing:
    """`moves` holds the pairs. The `losses` and `gains` that are left are deaths and births.

    `home` gives each compartment's population, and `deaths` the parameters known as death rates.
    """

    def __init__(
        self,
        summands: list[Summand],
        home: Mapping[str, str],
        *,
        infected: Collection[str],
        deaths: Collection[str],
        not_moves: Collection[Arrow],
        replace_the_dead: bool,
    ) -> None:
        self.home, self.infected, self.deaths, self.not_moves = home, infected, deaths, not_moves
        self.losses, self.gains = ([s for s in summands if s.sign == sign] for sign in (-1, 1))
        self.moves: list[Flow] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.suspects: dict[Summand, str] = {}  # a gain, and where it seems to come from
        self._moved: list[Summand] = []
        used = {name for s in summands for name in s.names.counts_in(s.tree)}
        self.sinks = set(home) - used - {loss.compartment for loss in self.losses}

        self._net_within_equations()
        self.parents = self._parents()
        self._pair_equals()
        if replace_the_dead:
            for population in dict.fromkeys(home.values()):
                self._replace_the_dead(population)
        self._pair_splits()
        self._pair_shares()
        self._find_misprints()

    @property
    def flows(self) -> list[Flow]:
        births = (Flow(None, gain.compartment, gain) for gain in self.gains)
        return [*self.moves, *births, *(Flow(x.compartment, None, x) for x in self.losses)]

    @property
    def arrows(self) -> list[Arrow]:
        return [(str(move.source), str(move.target)) for move in self.moves]

    def _net_within_equations(self) -> None:
        """In mu * N - p * mu * I, the second summand only lessens the births."""
        for loss in list(self.losses):
            is_own = loss.compartment in loss.counts
            for at, gain in enumerate(self.gains):
                if (gain.compartment, gain.shape) != (loss.compartment, loss.shape):
                    continue
                if gain.fingerprint == loss.fingerprint and not (is_own and loss.is_linear):
                    del self.gains[at]
                elif not is_own and loss.is_multiple_of(gain) and loss.ratio_to(gain) <= 1:
                    if loss.is_constant and not gain.named_factors:
                        continue
                    self.gains[at] = gain.less([loss])
                else:
                    continue
                self.losses.remove(loss)
                break

    def _parents(self) -> dict[Summand, str]:
        """The gains that are births. The sign is that a compartment adds to itself at that rate."""
        each = {g: g.without(g.counts[0]) for g in self.gains if len(g.counts) == 1}
        own = [rate for gain, rate in each.items() if gain.counts == [gain.compartment]]

        def is_like(rate: Summand, birth: Summand) -> bool:
            if birth.coefficient.named_factors:
                return rate.shape == birth.shape and rate.is_multiple_of(birth)
            return (rate.compartment, rate.fingerprint) == (birth.compartment, birth.fingerprint)

        return {g: g.counts[0] for g, rate in each.items() if any(is_like(rate, b) for b in own)}

    def _may_move(self, loss: Summand, gain: Summand) -> bool:
        source, target = loss.compartment, gain.compartment
        return (
            self.home[source] == self.home[target]
            and source not in (target, self.parents.get(gain))
            and (source, target) not in self.not_moves
        )

    def _join(self, losses: list[Summand], gains: list[Summand], *, replaced: bool = False) -> None:
        """One of the lists has one member, which the other's members make up."""
        for loss in losses:
            self.losses.remove(loss)
            for gain in gains:
                rate = loss if len(losses) > 1 else gain
                self.moves.append(Flow(loss.compartment, gain.compartment, rate, replaced))
        self.gains = [gain for gain in self.gains if gain not in gains]
        self._moved += losses

    def _pair_equals(self) -> None:
        groups = defaultdict[int, list[Summand]](list)
        for summand in (*self.losses, *self.gains):
            groups[summand.fingerprint].append(summand)
        for group in groups.values():
            while pairs := [
                (loss, gain)
                for loss in group
                for gain in group
                if loss.sign < gain.sign and self._may_move(loss, gain)
            ]:
                # A compartment that nothing depends on may only count the events.
                pairs = [pair for pair in pairs if pair[1].compartment not in self.sinks] or pairs
                loss, gain = self._certain(pairs)
                self._join([loss], [gain])
                group.remove(loss)
                group.remove(gain)

    def _certain(self, pairs: list[tuple[Summand, Summand]]) -> tuple[Summand, Summand]:
        for loss, gain in pairs:
            options = [g for x, g in pairs if x is loss]
            copies = {x for x, _gain in pairs if x.compartment == loss.compartment}
            rivals = {x for x, g in pairs if g is gain} - copies
            has_no_choice = len(options) <= len(copies) or len({g.compartment for g in options}) < 2
            if has_no_choice and all(sum(x is r for x, _gain in pairs) > 1 for r in rivals):
                return loss, gain
        arrows = list(dict.fromkeys((x.compartment, g.compartment) for x, g in pairs))
        answers = (
            Question.if_moves(
                source=source,
                target=target,
                line=self._line(a for a in arrows if (a[0] == source) != (a[1] == target)),
            )
            for source, target in arrows
        )
        raise InputError(
            sentences(Question.which_move(term=pairs[0][0].text), *answers), "equations"
        )

    def _line(self, arrows: Iterable[Arrow]) -> str:
        entries = (f'"{source} -> {target}"' for source, target in (*self.not_moves, *arrows))
        return f"not_moves = [{', '.join(entries)}]"

    def _replace_the_dead(self, population: str) -> None:
        """Only if every birth in the population makes up for a death."""
        births = [
            gain
            for gain in self.gains
            if gain in self.parents and gain.is_linear and self.home[gain.compartment] == population
        ]
        if any(birth.compartment in self.infected for birth in births):
            return  # whether a newborn is infected depends on its parent, and not on who died
        found = []
        for loss in (x for x in self.losses if self.home[x.compartment] == population):
            own = [b for b in births if b.shape == loss.shape and b.counts == [loss.compartment]]
            if parts := _parts_of(loss, own):
                found.append((loss, parts))
                births = [birth for birth in births if birth not in parts]
        for loss, parts in [] if births else found:
            self._join([loss], parts, replaced=True)

    def _pair_splits(self) -> None:
        for loss in list(self.losses):
            gains = [gain for gain in self.gains if self._may_move(loss, gain)]
            if parts := _parts_of(loss, sorted(gains, key=lambda g: g.compartment in self.sinks)):
                self._join([loss], parts)
        for gain in list(self.gains):
            if parts := _parts_of(gain, [x for x in self.losses if self._may_move(x, gain)]):
                self._join(parts, [gain])

    def _pair_shares(self) -> None:
        """Some of those who leave arrive, as with p * sigma * E alone. The others are removed."""
        for loss in sorted(self.losses, key=self._is_common):
            parts = [
                gain
                for gain in self.gains
                if gain.shape == loss.shape
                and self._may_move(loss, gain)
                and gain.is_multiple_of(loss)
                and (loss.coefficient.named_factors or not gain.coefficient.named_factors)
                and (gain.compartment in self.sinks or not self._is_named_death(loss))
            ]
            share = sum(part.ratio_to(loss) for part in parts)
            if not parts or loss.is_constant or not 0 <= share <= 1 + 1e-12:
                continue
            rest = loss.less(parts)
            self._join([loss], parts)
            self.losses.append(rest)
            values = {
                "lost": loss.text,
                "source": loss.compartment,
                "gained": " + ".join(part.text for part in parts),
                "target": listed(dict.fromkeys(part.compartment for part in parts)),
                "rest": rest.text,
            }
            if not self._is_common(rest):
                line = self._line((loss.compartment, part.compartment) for part in parts)
                self.warnings.append(Misprint.smaller(line=line, **values))

    def _is_named_death(self, loss: Summand) -> bool:
        return not names_in(loss.coefficient.tree).isdisjoint(self.deaths)

    def _is_common(self, loss: Summand) -> bool:
        """Whether others die at the same rate, as they do of natural causes."""
        return loss.is_linear and any(
            other.is_linear
            and other.compartment != loss.compartment
            and other.coefficient.fingerprint == loss.coefficient.fingerprint
            for other in self.losses
        )

    def _find_misprints(self) -> None:
        arrivals = {move.target for move in self.moves}
        for gain in self.gains:
            target = gain.compartment
            if any(is_sum(f) and target in gain.names.counts_in(f) for f in gain.above):
                continue  # as in y * (1 - x), where those who arrive have no equation
            is_copy = any(x.shape == gain.shape and gain.is_multiple_of(x) for x in self._moved)
            if is_copy and target in self.sinks - arrivals and not gain.is_constant:
                self.notes.append(Inferred.counter(name=target, term=gain.text))
            elif self._should_be_a_loss(gain):
                self.warnings.append(Misprint.growth(name=target, term=gain.text))
            else:
                self.warnings += self._misprint(gain)
        self.warnings += self._lost_twice()

    def _lost_twice(self) -> Iterator[str]:
        first: dict[int, Summand] = {}
        # With deaths at the rate g * N, the equations of S and I rightly both lose g * S * I.
        crowding = {
            x.coefficient.fingerprint for x in self.losses if x.counts == [x.compartment] * 2
        }
        for loss in sorted(
            self.losses,
            key=lambda x: (x.compartment not in x.counts, x.compartment in self.infected),
        ):
            twin = first.setdefault(loss.fingerprint, loss)
            source, target = twin.compartment, loss.compartment
            is_crowding = loss.coefficient.fingerprint in crowding
            if source in twin.counts and self._may_move(twin, loss) and not is_crowding:
                line = self._line([(source, target)])
                yield Misprint.sign(term=loss.text, line=line, source=source, target=target)

    def _should_be_a_loss(self, gain: Summand) -> bool:
        """Whether a compartment multiplies at the rate at which others die, or gain from it."""
        name, rate = gain.compartment, gain.coefficient.fingerprint
        if not gain.is_linear or gain.counts != [name]:
            return False
        dying = {
            x.compartment for x in self.losses if x.is_linear and x.coefficient.fingerprint == rate
        }
        gaining = {g.compartment for g in self.gains if g.fingerprint == gain.fingerprint} - {name}
        neighbours = {other for other, home in self.home.items() if home == self.home[name]}
        return name not in dying and (len(dying & neighbours) > 1 or bool(gaining & neighbours))

    def _misprint(self, gain: Summand) -> Iterator[str]:
        target, coefficient = gain.compartment, gain.coefficient
        losses = [x for x in self.losses if self._may_move(x, gain) and not self._is_common(x)]
        same_counts = [loss for loss in losses if loss.shape == gain.shape]
        same_coefficient = [
            loss
            for loss in losses
            if coefficient.named_factors and loss.coefficient.fingerprint == coefficient.fingerprint
        ]
        givers = [n for n in gain.counts if self._may_move(replace(gain, compartment=n), gain)]
        givers.sort(key=self.infected.__contains__)
        is_birth = not givers or (
            len(gain.counts) == 1
            and givers[0] in reached(self.arrows, [target])
            and (target in self.infected or givers[0] not in self.infected)
        )
        if gain.is_constant or gain in self.parents:
            is_birth, same_counts = True, []
        alike = same_counts or same_coefficient
        alike = [x for x in alike if not self._is_named_death(x)] or ([] if is_birth else alike)
        if is_birth and not alike:
            return
        loss = max(
            alike, key=lambda x: (x.named_factors & gain.named_factors).total(), default=None
        )
        source = self.suspects[gain] = loss.compartment if loss else givers[0]
        values = {"gained": gain.text, "source": source, "target": target}
        line = self._line((name, target) for name in dict.fromkeys([source, *givers]))
        if loss:
            yield Misprint.different(lost=loss.text, line=line, **values)
        else:
            yield Misprint.no_loss(line=line, **values)

    def refuse_moves_between_populations(self) -> None:
        losses = {loss.fingerprint: loss for loss in self.losses if not loss.is_constant}
        crossing = {
            (loss.compartment, gain.compartment): gain
            for gain in self.gains
            if (loss := losses.get(gain.fingerprint))
            and self.home[loss.compartment] != self.home[gain.compartment]
            and (loss.compartment, gain.compartment) not in self.not_moves
            and gain.compartment not in self.sinks
        }
        for (source, target), gain in crossing.items():
            cause = Question.between_populations(
                term=gain.text, source=source, target=target, line=self._line(crossing)
            )
            raise InputError(cause, "equations")


def _parts_of(whole: Summand, candidates: list[Summand]) -> list[Summand]:
    """Some that add up to `whole`, whatever the parameters are."""
    parts = [c for c in candidates if c.fingerprint == whole.fingerprint or c.is_multiple_of(whole)]
    alike = [part for part in parts if part.shape == whole.shape]
    few = (c for size in range(1, 5) for c in combinations(alike[:_MAX_SEARCH], size))
    for chosen in (*few, alike, parts):
        if sum(part.fingerprint for part in chosen) % PRIME == whole.fingerprint:
            return list(chosen)
        are_numbers = all(part.named_factors == whole.named_factors for part in chosen)
        if are_numbers and math.isclose(sum(p.ratio_to(whole) for p in chosen), 1, rel_tol=1e-12):
            return list(chosen)
    return []
