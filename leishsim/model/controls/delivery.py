"""When a control reaches individuals: all the time, or in rounds."""

from dataclasses import dataclass

from leishsim.model.campaign import Campaign, Move
from leishsim.model.controls.control import Control
from leishsim.model.controls.draft import Draft
from leishsim.model.controls.roles import Death
from leishsim.model.expression import Apply, Expression, product_of, sum_of
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Transition
from leishsim.model.printing import formula_of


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
