"""A scenario while controls are written into it, and how they reach individuals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from leishsim.model.campaign import Campaign, Move
from leishsim.model.controls.control import Control, Death
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, factors, product_of, substitute, sum_of
from leishsim.model.formula import Formula, formula_of
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Change, Transition
from leishsim.model.scenario import Scenario


class Draft:
    """`stage_of` maps every compartment, also those that controls add, to the model's own."""

    def __init__(self, base: Scenario) -> None:
        self.base = base
        self.stage_of = {name: name for name in base.compartments}
        self.labels = dict(base.model.labels)
        self.transitions = list(base.model.transitions)
        self.campaigns = list(base.campaigns)
        self.parameters = dict(base.parameter_formulas)

    def variants_of(self, stages: Iterable[str]) -> list[str]:
        wanted = set(stages)
        return [name for name, stage in self.stage_of.items() if stage in wanted]

    def stratify(
        self,
        mark: str,
        members: list[str],
        *,
        susceptibility: Expression = 1.0,
        infectiousness: Expression = 1.0,
    ) -> dict[str, str]:
        """Give each of `members` a twin, to which all that happens to the original happens too.

        Infection of a twin is `susceptibility` times as fast, and a twin counts as `infectiousness`
        of a cause. Whoever replaces a dead twin is an ordinary individual.
        """
        twins = {name: f"{name}_{mark}" for name in members}
        for name, twin in twins.items():
            if twin in self.stage_of:
                raise InputError(
                    f"there is already a compartment '{twin}'. Give the control another `name`."
                )
            self.stage_of[twin] = self.stage_of[name]
            self.labels[twin] = f"{self.labels.get(name, name)}, {mark}"
        rewritten = [
            _counting_twins(transition, twins, infectiousness) for transition in self.transitions
        ]
        self.transitions = [
            each for t in rewritten for each in _with_twin(t, twins, susceptibility)
        ]
        self.campaigns = [_campaign_with_twins(campaign, twins) for campaign in self.campaigns]
        return twins

    def finished(self) -> Scenario:
        model = self.base.model
        return replace(
            self.base,
            model=replace(
                model,
                populations=FrozenDict(
                    (p, tuple(self.variants_of(c))) for p, c in model.populations.items()
                ),
                infected=(
                    *model.infected,
                    *(c for c in self.variants_of(model.infected) if c not in model.infected),
                ),
                transitions=tuple(self.transitions),
                labels=FrozenDict(self.labels),
            ),
            campaigns=tuple(self.campaigns),
            parameter_formulas=FrozenDict(self.parameters),
        )


def _pairs(twins: Mapping[str, str]) -> dict[str, Expression]:
    return {name: sum_of([name, twin]) for name, twin in twins.items()}


def _counting_twins(
    transition: Transition, twins: Mapping[str, str], infectiousness: Expression
) -> Transition:
    if twins.keys().isdisjoint(transition.rate.names):
        return transition
    causes = [name for name in transition.by if name in twins]
    weight = infectiousness if transition.source else 1.0  # an infected birth is no bite
    weighted = _pairs(twins)
    if weight != 1:
        weighted |= {
            c: sum_of([c, product_of([weight, twins[c]])]) if weight != 0 else c for c in causes
        }
    added = tuple(twins[name] for name in causes if weight != 0)
    rate = _above_the_line(transition.rate.tree, weighted, _pairs(twins))
    return replace(transition, rate=formula_of(rate), by=(*transition.by, *added))


def _above_the_line(
    tree: Expression, above: Mapping[str, Expression], below: Mapping[str, Expression]
) -> Expression:
    """In I / (S + I), a less infectious I still counts in full towards the population's size."""
    if not isinstance(tree, Apply):
        return substitute(tree, above)
    if tree.operator == "/":
        top, bottom = tree.operands
        return Apply("/", (_above_the_line(top, above, below), substitute(bottom, below)))
    return Apply(
        tree.operator, tuple(_above_the_line(part, above, below) for part in tree.operands)
    )


def _twin_target(change: Change, twins: Mapping[str, str]) -> str | None:
    return (
        change.target
        if change.replaced or change.target is None
        else twins.get(change.target, change.target)
    )


def _with_twin(
    transition: Transition, twins: Mapping[str, str], susceptibility: Expression
) -> list[Transition]:
    factor = susceptibility if transition.by else 1.0
    if transition.source not in twins or transition.source is None or factor == 0:
        return [transition]
    above, below = factors(transition.rate.tree)
    rate = transition.rate if factor == 1 else formula_of(product_of([factor, *above], below))
    twin = replace(
        transition,
        source=twins[transition.source],
        target=_twin_target(transition, twins),
        rate=rate,
    )
    return [transition, twin]


def _campaign_with_twins(campaign: Campaign, twins: Mapping[str, str]) -> Campaign:
    moves: list[Move] = []
    for move in campaign.moves:
        moves.append(move)
        if move.source is None or move.source not in twins:
            continue
        if move.count is not None:
            raise InputError(
                f"it splits '{move.source}' in two, and {campaign.key} takes a `count` from "
                "there. Use a `fraction`."
            )
        moves.append(replace(move, source=twins[move.source], target=_twin_target(move, twins)))
    when: Formula | None = campaign.when and formula_of(
        substitute(campaign.when.tree, _pairs(twins))
    )
    return replace(campaign, moves=tuple(moves), when=when)


@dataclass(frozen=True)
class Effect:
    """What happens, with probability `chance`, to an individual of `source` who is reached.

    It goes to `target`, or else dies in one of the ways of `deaths`.
    """

    event: str
    source: str
    chance: Expression = 1.0
    target: str | None = None
    deaths: tuple[Death, ...] = ()
    culled: bool = False


def times(*parts: Expression | None) -> Expression:
    return product_of([part for part in parts if part is not None and part != 1])


def one_minus(share: Expression) -> Expression:
    return sum_of([1.0, Apply("neg", (share,))])


class Delivery:
    def __init__(self, draft: Draft, control: Control) -> None:
        self.draft = draft
        self.control = control

    def reach(self, effects: list[Effect]) -> None:
        """As the control says: at its `rate`, or with its `coverage` in each round."""
        control = self.control
        if rate := control.parameter("rate"):
            self.at_rate(effects, times(rate, self.switch(control.start, control.end)))
        else:
            self.in_rounds(effects, control.parameter("coverage"))

    def at_rate(self, effects: list[Effect], rate: Expression) -> None:
        self.draft.transitions += [
            Transition(
                name=f"{self.control.name}: {effect.event}",
                source=effect.source,
                target=target,
                replaced=bool(effect.deaths and target),
                culled=effect.culled,
                rate=formula_of(times(rate, effect.chance, share)),
            )
            for effect in effects
            for target, share in effect.deaths or [(effect.target, 1.0)]
        ]

    def in_rounds(
        self, effects: list[Effect], coverage: Expression | None, *, later_by: float = 0.0
    ) -> None:
        moves = []
        for effect in effects:
            earlier: list[Expression] = []
            for target, share in effect.deaths or [(effect.target, 1.0)]:
                chance = fraction = times(coverage, effect.chance, share)
                if earlier:  # this move sees only those whom the earlier ones left
                    fraction = Apply(
                        "min", (1.0, product_of([chance], [one_minus(sum_of(earlier))]))
                    )
                earlier.append(chance)
                moves.append(
                    Move(
                        name=f"{self.control.name}: {effect.event}",
                        source=effect.source,
                        target=target,
                        replaced=bool(effect.deaths and target),
                        culled=effect.culled,
                        fraction=formula_of(fraction),
                    )
                )
        self._add_rounds(later_by, moves=tuple(moves))

    def switch(self, start: float, end: float | None) -> str | None:
        """A parameter that is 1 from `start` to `end`, and otherwise 0. None if that is always."""
        if start == 0 and end is None:
            return None
        name = self._new_switch(on=start == 0)
        for time, value in ((start or None, 1), (end, 0)):
            if time is not None:
                self.draft.campaigns.append(
                    Campaign(name=self.control.name, at=(time,), settings=_setting(name, value))
                )
        return name

    def switch_after_rounds(self, span: float) -> str:
        """A parameter that is 1 for `span` after each round, which must not overlap."""
        name = self._new_switch(on=False)
        self._add_rounds(0.0, settings=_setting(name, 1))
        self._add_rounds(span, settings=_setting(name, 0))
        return name

    def _new_switch(self, *, on: bool) -> str:
        name = self.draft.base.unused_name(f"{self.control.name}_active")
        self.draft.parameters[name] = Formula.parse(int(on))
        return name

    def _add_rounds(
        self,
        later_by: float,
        moves: tuple[Move, ...] = (),
        settings: FrozenDict[Formula] | None = None,
    ) -> None:
        control = self.control
        self.draft.campaigns.append(
            Campaign(
                name=control.name,
                at=(control.start + later_by,),
                every=control.every,
                until=None if control.end is None else control.end + later_by,
                moves=moves,
                settings=settings or FrozenDict(),
            )
        )


def _setting(name: str, value: float) -> FrozenDict[Formula]:
    return FrozenDict({name: Formula.parse(value)})
