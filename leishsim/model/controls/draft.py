"""A scenario while controls are written into it, and how they reach individuals."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from leishsim.messages import _
from leishsim.model.campaign import Campaign, Move
from leishsim.model.controls.control import Control, Death
from leishsim.model.errors import InputError, require_known
from leishsim.model.expression import Apply, Expression, factors, product_of, substitute, sum_of
from leishsim.model.formula import Formula, formula_of, require_name
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Change, Transition
from leishsim.model.observations import Observation
from leishsim.model.places import Link, Movement
from leishsim.model.scenario import Scenario
from leishsim.model.terms import Vocabulary


class Draft:
    """`stage_of` maps every compartment, also those that controls add, to the model's own."""

    def __init__(self, base: Scenario) -> None:
        self.base = base
        self.stage_of = {name: name for name in base.compartments}
        self.labels = dict(base.model.labels)
        self.transitions = list(base.model.transitions)
        self.campaigns = list(base.campaigns)
        self.observations = list(base.observations)
        self.parameters = dict(base.parameter_formulas)
        self.places, self.links = base.places, base.links

    def variants_of(self, stages: Iterable[str]) -> list[str]:
        wanted = set(stages)
        return [name for name, stage in self.stage_of.items() if stage in wanted]

    def condition(self, written: Formula) -> Expression:
        """With each of the model's own compartments standing for its copies too."""
        base = self.base
        known = [*self.parameters, *base.terms, *base.model.state_names, *self.stage_of]
        for name in sorted(written.names - {"pi"}):
            require_name(name, known, _("name"), "")
        names = Vocabulary(base.parameter_formulas, base.terms, base.model.state_names)
        sums = {name: sum_of(list(self.variants_of([name]))) for name in base.compartments}
        return substitute(names.resolved(written, is_condition=True).tree, sums)

    def stratify(
        self,
        mark: str,
        members: list[str],
        *,
        susceptibility: Expression = 1.0,
        infectiousness: Expression = 1.0,
    ) -> dict[str, str]:
        """Give each of `members` a copy, to which all that happens to the original happens too.

        Infection of a copy is `susceptibility` times as fast, and a copy counts as `infectiousness`
        of a cause. Whoever replaces a dead copy is an ordinary individual.
        """
        copies = {name: f"{name}_{mark}" for name in members}
        for name, copy in copies.items():
            if copy in self.stage_of:
                cause = _(
                    "there is already a compartment '{copy}'. Give the control another `name`.",
                    copy=copy,
                )
                raise InputError(cause)
            self.stage_of[copy] = self.stage_of[name]
            self.labels[copy] = f"{self.labels.get(name, name)}, {mark}"
        rewritten = [_counting_copies(t, copies, infectiousness) for t in self.transitions]
        self.transitions = [x for t in rewritten for x in _with_copy(t, copies, susceptibility)]
        self.campaigns = [_campaign_with_copies(campaign, copies) for campaign in self.campaigns]
        self.links = tuple(_link_with_copies(link, copies) for link in self.links)
        self.observations = [_observing_copies(each, copies) for each in self.observations]
        return copies

    def finished(self) -> Scenario:
        model = self.base.model
        populations = {
            name: tuple(self.variants_of(own)) for name, own in model.populations.items()
        }
        model = replace(
            model,
            populations=FrozenDict(populations),
            infected=tuple(dict.fromkeys([*model.infected, *self.variants_of(model.infected)])),
            transitions=tuple(self.transitions),
            labels=FrozenDict(self.labels),
        )
        return replace(
            self.base,
            model=model,
            campaigns=tuple(self.campaigns),
            observations=tuple(self.observations),
            parameter_formulas=FrozenDict(self.parameters),
            places=self.places,
            links=self.links,
        )


def _pairs(copies: Mapping[str, str]) -> dict[str, Expression]:
    return {name: sum_of([name, copy]) for name, copy in copies.items()}


def _observing_copies(observation: Observation, copies: Mapping[str, str]) -> Observation:
    formulas = observation.formulas_by_key.items()
    rewritten: dict[str, Any] = {
        key: formula_of(substitute(formula.tree, _pairs(copies)))
        for key, formula in formulas
        if not formula.names.isdisjoint(copies)
    }
    return replace(observation, **rewritten)


def _counting_copies(
    transition: Transition, copies: Mapping[str, str], infectiousness: Expression
) -> Transition:
    if copies.keys().isdisjoint(transition.rate.names):
        return transition
    causes = [name for name in transition.by if name in copies]
    weight = infectiousness if transition.source else 1.0  # an infected birth is no bite
    weighted = _pairs(copies)
    if weight != 1:
        weighted |= {
            c: sum_of([c, product_of([weight, copies[c]])]) if weight != 0 else c for c in causes
        }
    added = tuple(copies[name] for name in causes if weight != 0)
    rate = _above_the_line(transition.rate.tree, weighted, _pairs(copies))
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


def _copy_target(change: Change, copies: Mapping[str, str]) -> str | None:
    if change.replaced or change.target is None:
        return change.target
    return copies.get(change.target, change.target)


def _with_copy(
    transition: Transition, copies: Mapping[str, str], susceptibility: Expression
) -> list[Transition]:
    factor = susceptibility if transition.by else 1.0
    if transition.source not in copies or transition.source is None or factor == 0:
        return [transition]
    above, below = factors(transition.rate.tree)
    rate = transition.rate if factor == 1 else formula_of(product_of([factor, *above], below))
    source, target = copies[transition.source], _copy_target(transition, copies)
    return [transition, replace(transition, source=source, target=target, rate=rate)]


def _campaign_with_copies(campaign: Campaign, copies: Mapping[str, str]) -> Campaign:
    moves: list[Move] = []
    for move in campaign.moves:
        moves.append(move)
        if move.source is None or move.source not in copies:
            continue
        if move.count is not None:
            cause = _(
                "it splits '{source}' in two, and campaign '{campaign}' takes a `count` from "
                "there. Use a `fraction`.",
                source=move.source,
                campaign=campaign.name,
            )
            raise InputError(cause)
        moves.append(replace(move, source=copies[move.source], target=_copy_target(move, copies)))
    when = campaign.when and formula_of(substitute(campaign.when.tree, _pairs(copies)))
    return replace(campaign, moves=tuple(moves), when=when)


def _link_with_copies(link: Link, copies: Mapping[str, str]) -> Link:
    """A contact needs no change, since a copied transition keeps its name."""
    if not isinstance(link, Movement):
        return link
    if not copies.keys().isdisjoint(link.rate.names):
        link = replace(link, rate=formula_of(substitute(link.rate.tree, _pairs(copies))))
    added = (copies[name] for name in link.compartments if name in copies)
    return replace(link, compartments=(*link.compartments, *added))


@dataclass(frozen=True)
class Effect:
    """What happens, with probability `probability`, to an individual of `source` who is reached.

    It goes to `target`, or else dies in one of the ways of `deaths`.
    """

    event: str
    source: str
    probability: Expression = 1.0
    target: str | None = None
    deaths: tuple[Death, ...] = ()
    culled: bool = False

    @property
    def outcomes(self) -> Sequence[Death]:
        return self.deaths or [(self.target, 1.0)]


def times(*parts: Expression | None) -> Expression:
    return product_of([part for part in parts if part is not None and part != 1])


def one_minus(share: Expression) -> Expression:
    return sum_of([1.0, Apply("neg", (share,))])


class Delivery:
    """Only reaching an individual depends on the place and on `when`.

    What follows, such as the wearing out of a collar, happens wherever the individual then is.
    """

    def __init__(self, draft: Draft, control: Control) -> None:
        self.draft = draft
        self.control = control
        if control.places and not draft.places:
            raise InputError(_("it needs places, and the scenario has no [places]."))
        for name in control.places:
            require_known(name, draft.places.index, _("place"))

    def reach(self, effects: list[Effect]) -> None:
        """As the control says: at its `rate`, or with its `coverage` in each round."""
        control = self.control
        if rate := control.parameter("rate"):
            self.at_rate(effects, times(rate, self.switch(control.start, control.end)))
        else:
            self._add_rounds(moves=self._moves(effects, control.parameter("coverage")))

    def at_rate(self, effects: list[Effect], rate: Expression) -> None:
        self.draft.transitions += [
            Transition(
                **self._change(effect, target),
                rate=formula_of(times(rate, effect.probability, share)),
            )
            for effect in effects
            for target, share in effect.outcomes
        ]

    def after_rounds(self, effects: list[Effect], later_by: float) -> None:
        """What follows each of the rounds that `reach` has just added."""
        campaigns, moves = self.draft.campaigns, self._moves(effects, None)
        if self.control.when and self.control.every is None:  # it has no date
            campaigns[-1] = replace(campaigns[-1], moves=(*campaigns[-1].moves, *moves))
        else:
            self._on_dates(later_by, moves=moves)

    def _moves(self, effects: list[Effect], coverage: Expression | None) -> tuple[Move, ...]:
        moves = []
        for effect in effects:
            earlier: list[Expression] = []
            for target, share in effect.outcomes:
                probability = fraction = times(coverage, effect.probability, share)
                if earlier:  # this move sees only those whom the earlier ones left
                    left = one_minus(sum_of(earlier))
                    fraction = Apply("min", (1.0, product_of([probability], [left])))
                earlier.append(probability)
                moves.append(Move(**self._change(effect, target), fraction=formula_of(fraction)))
        return tuple(moves)

    def _change(self, effect: Effect, target: str | None) -> dict[str, Any]:
        """The fields that a transition and a move share."""
        return {
            "name": f"{self.control.name}: {effect.event}",
            "source": effect.source,
            "target": target,
            "replaced": bool(effect.deaths and target),
            "culled": effect.culled,
        }

    def switch(self, start: float, end: float | None) -> Expression | None:
        """It is 1 where and while the control goes on, and otherwise 0. None if it always does."""
        control, window = self.control, self._window(start, end, self.control.places)
        if control.when is None:
            return window
        begun = self._new_switch("begun")
        if control.stop_when:
            self._watch(control.stop_when, None, repeat=True, settings=_setting(begun, 0))
        self._watch(control.when, window, repeat=True, settings=_setting(begun, 1))
        return times(window, begun)

    def switch_after_rounds(self, span: float) -> str:
        """A parameter that is 1 for `span` after each round, which must not overlap."""
        name = self._new_switch("active")
        if self.control.when:  # one round may end just as the next begins, so this comes first
            self._on_dates(span, settings=_setting(name, 0))
        self._add_rounds(settings=_setting(name, 1))
        if not self.control.when:
            self._on_dates(span, settings=_setting(name, 0))
        return name

    def _window(self, start: float, end: float | None, places: tuple[str, ...]) -> str | None:
        """What holds from time 0 is a starting value, and no campaign, so that R0 includes it."""
        if start == 0 and end is None and not places:
            return None
        name = self._new_switch("active", on=start == 0 and not places)
        if start == 0:
            self.draft.places = self.draft.places.updated(dict.fromkeys(places, _setting(name, 1)))
        for time, value in ((start or None, 1), (end, 0)):
            if time is not None:
                self._add_campaign(at=(time,), settings=_setting(name, value), places=places)
        return name

    def _new_switch(self, meaning: str, *, on: bool = False) -> str:
        name = self.draft.base.unused_name(f"{self.control.name}_{meaning}")
        self.draft.parameters[name] = Formula.parse(int(on))
        return name

    def _add_rounds(self, **effects: Any) -> None:
        control = self.control
        if control.when is None:
            self._on_dates(0.0, places=control.places, **effects)
        elif control.every is None:
            self._watch(control.when, self._window(control.start, None, ()), **effects)
        else:
            # Campaigns of one instant fire in order, so the condition counts only between these.
            due = self._new_switch("due")
            self._on_dates(0.0, settings=_setting(due, 1))
            self._watch(control.when, due, repeat=True, **effects)
            self._on_dates(0.0, settings=_setting(due, 0))

    def _on_dates(self, later_by: float, **fields: Any) -> None:
        control = self.control
        until = None if control.end is None else control.end + later_by
        at = (control.start + later_by,)
        self._add_campaign(at=at, every=control.every, until=until, **fields)

    def _watch(self, condition: Formula, switch: str | None, **fields: Any) -> None:
        """A campaign that waits until the condition holds while the `switch` is on."""
        tree = self.draft.condition(condition)
        tree = while_on(switch, tree) if switch else tree
        self._add_campaign(when=formula_of(tree), places=self.control.places, **fields)

    def _add_campaign(self, **fields: Any) -> None:
        self.draft.campaigns.append(Campaign(name=self.control.name, **fields))


def while_on(switch: str, condition: Expression) -> Expression:
    """A condition has no brackets, so each alternative takes the switch."""
    is_on = Apply(">", (switch, 0.5))
    each = [Apply("and", (is_on, *parts_of(x, "and"))) for x in parts_of(condition, "or")]
    return Apply("or", tuple(each)) if len(each) > 1 else each[0]


def parts_of(condition: Expression, word: str) -> tuple[Expression, ...]:
    if isinstance(condition, Apply) and condition.operator == word:
        return condition.operands
    return (condition,)


def _setting(name: str, value: float) -> FrozenDict[Formula]:
    return FrozenDict({name: Formula.parse(value)})
