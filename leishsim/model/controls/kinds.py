"""What each kind of control does."""

import math
from collections.abc import Callable, Iterable

from leishsim.model.controls.control import Control, Roles
from leishsim.model.controls.draft import Delivery, Draft, Effect, one_minus, times
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.expression import Apply, Expression, product_of
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration


def with_controls(base: Scenario, controls: Iterable[Control]) -> Scenario:
    """`base` already holds the controls' parameters."""
    draft = Draft(base)
    for control in controls:
        with located(key=control.key):
            _KINDS[control.kind](
                draft, control, Roles(base.model, control), Delivery(draft, control)
            )
    return draft.finished()


def _vaccination(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """It takes wholly in some and not at all in others, and does nothing for the infected."""
    roles.require(roles.susceptible, "no transition with `by` infects anyone")
    twins = draft.stratify(control.name, draft.variants_of(roles.healthy), susceptibility=0.0)
    delivery.reach(_entering("takes", twins, control.parameter("efficacy")))
    delivery.at_rate(_leaving("wanes", twins), _one_over(control, "lasts"))


def _treatment(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """The treated are still infected, and infect nobody until they relapse."""
    for stage in control.stages:
        require_known(stage, roles.infected, "infected compartment")
    stages = control.stages or roles.require(roles.infectious, "nobody is infectious")
    twins = draft.stratify(control.name, draft.variants_of(stages), infectiousness=0.0)
    delivery.reach(_entering("works", twins, control.parameter("efficacy")))
    if control.parameter("relapse_after"):
        delivery.at_rate(_leaving("relapse", twins), _one_over(control, "relapse_after"))


def _collars(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """They keep off a share of bites, and so cut infection in both directions."""
    roles.require(
        [*roles.susceptible, *roles.infectious], "no transition with `by` involves anyone"
    )
    bitten = one_minus(times(control.parameter("efficacy")))
    members = draft.variants_of(roles.stages)
    twins = draft.stratify(control.name, members, susceptibility=bitten, infectiousness=bitten)
    delivery.reach(_entering("fitted", twins, None))
    delivery.at_rate(_leaving("worn out", twins), _one_over(control, "lasts"))
    if lost := control.parameter("lost_in_a_year"):
        hazard = Apply("neg", (Apply("log", (one_minus(lost),)),))
        delivery.at_rate(
            _leaving("lost", twins),
            product_of([hazard], [duration("1 year", roles.model.time_unit)]),
        )


def _culling(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """Those who test positive go on as before, infecting too, until they are killed."""
    roles.require(roles.infected, "no compartment is listed as `infected`")
    positive = _chance_of_positive(control, roles)
    members, deaths = draft.variants_of(roles.stages), tuple(roles.deaths)

    def killing(source: str, chance: Expression = 1.0) -> Effect:
        who = "infected" if draft.stage_of[source] in roles.infected else "healthy"
        return Effect(f"{who} killed", source, chance, deaths=deaths, culled=True)

    has_rate, has_delay = control.parameter("rate"), control.parameter("delay")
    if has_rate and not has_delay:
        delivery.reach([killing(name, positive[draft.stage_of[name]]) for name in members])
        return
    # A round marks before it kills, even with no delay, so that no replacement is tested in it.
    twins = draft.stratify(control.name, members)
    delivery.reach(
        [
            Effect("positive", name, positive[draft.stage_of[name]], twin)
            for name, twin in twins.items()
        ]
    )
    if has_delay:
        delivery.at_rate(list(map(killing, twins.values())), _one_over(control, "delay"))
    else:
        delivery.in_rounds(list(map(killing, twins.values())), None, later_by=control.span or 0.0)


def _chance_of_positive(control: Control, roles: Roles) -> dict[str, Expression]:
    for stage in control.stages:
        require_known(stage, roles.infected, "infected compartment")
    chances: dict[str, Expression] = dict.fromkeys(
        roles.healthy, one_minus(times(control.parameter("specificity")))
    )
    for stage in roles.infected:
        sensitivity = control.parameter("sensitivity") or control.parameter(f"sensitivity_{stage}")
        if sensitivity is None:
            raise InputError(
                f"`sensitivity` leaves out '{stage}'. Give one for every infected stage."
            )
        chances[stage] = sensitivity
    return chances


def _spraying(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """Vectors move among resting places, so all of them feel the covered share of the poison."""
    start, end, every, lasts = control.start, control.end, control.every, control.span
    if lasts is None:
        switch = delivery.switch(start, end)
    elif every is None:
        switch = delivery.switch(start, start + lasts)
    elif lasts < every * (1 - 1e-9):
        switch = delivery.switch_after_rounds(lasts)
    else:
        last_round = (
            None if end is None else start + math.floor((end - start) / every + 1e-9) * every
        )
        switch = delivery.switch(start, None if last_round is None else last_round + lasts)
    effects = [
        Effect("killed", name, deaths=tuple(roles.deaths))
        for name in draft.variants_of(roles.stages)
    ]
    delivery.at_rate(
        effects, times(control.parameter("coverage"), control.parameter("mortality"), switch)
    )


def _entering(event: str, twins: dict[str, str], chance: str | None) -> list[Effect]:
    return [Effect(event, name, times(chance), twin) for name, twin in twins.items()]


def _leaving(event: str, twins: dict[str, str]) -> list[Effect]:
    return [Effect(event, twin, target=name) for name, twin in twins.items()]


def _one_over(control: Control, key: str) -> Expression:
    return product_of([], [times(control.parameter(key))])


_KINDS: dict[str, Callable[[Draft, Control, Roles, Delivery], None]] = {
    "vaccination": _vaccination,
    "treatment": _treatment,
    "collars": _collars,
    "culling": _culling,
    "spraying": _spraying,
}
