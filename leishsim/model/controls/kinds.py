"""What each kind of control does."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from leishsim.messages import N_, _
from leishsim.model.campaign import Campaign
from leishsim.model.controls.control import Control, Roles
from leishsim.model.controls.draft import Delivery, Draft, Effect, one_minus, times
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.expression import Apply, Expression, product_of
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

# The events in which a control reaches someone, and the outcomes that count them.
EFFORTS = {"fitted": "collars_fitted", "takes": "immunised", "works": "treated"}


def efforts_of(scenario: Scenario) -> dict[str, str]:
    """The outcome that counts each such event, also where the controls have been written out."""
    moves = [move for campaign in scenario.campaigns for move in campaign.moves]
    found = {}
    for change in (*scenario.model.transitions, *moves):
        control, _colon, event = change.name.rpartition(": ")
        if event in EFFORTS and change.target == f"{change.source}_{control}":
            found[change.name] = EFFORTS[event]
    return found


def without_idle_round(scenario: Scenario) -> Scenario:
    """Collars and vaccines given at a study's last instant would add effort, and protect nobody."""
    idle = {name for name, effort in efforts_of(scenario).items() if effort != EFFORTS["works"]}
    end = scenario.until * (1 - 1e-9)

    def cut(campaign: Campaign) -> Campaign:
        is_idle = campaign.every and any(move.name in idle for move in campaign.moves)
        if not is_idle or end < min(campaign.at):
            return campaign
        return replace(campaign, until=end if campaign.until is None else min(campaign.until, end))

    return replace(scenario, campaigns=tuple(map(cut, scenario.campaigns))) if idle else scenario


def with_controls(base: Scenario, controls: Iterable[Control]) -> Scenario:
    """`base` already holds the controls' parameters."""
    draft = Draft(base)
    for control in controls:
        with located(key=control.key):
            roles = Roles(base.model, control)
            for stage in control.stages:
                require_known(stage, roles.infected, _("infected compartment"))
            _KINDS[control.kind](draft, control, roles, Delivery(draft, control))
    return draft.finished()


def _vaccination(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """It takes wholly in some and not at all in others, and does nothing for the infected."""
    roles.require(
        roles.susceptible,
        N_("the model cannot express it: no transition with `by` infects '{population}'."),
    )
    copies = draft.stratify(control.name, draft.variants_of(roles.healthy), susceptibility=0.0)
    delivery.reach(_entering("takes", copies, control.parameter("efficacy")))
    delivery.at_rate(_leaving("wanes", copies), _one_over(control, "lasts"))


def _treatment(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """The treated are still infected, and infect nobody until they relapse."""
    stages = control.stages or roles.require(
        roles.infectious, N_("the model cannot express it: nobody in '{population}' is infectious.")
    )
    copies = draft.stratify(control.name, draft.variants_of(stages), infectiousness=0.0)
    delivery.reach(_entering("works", copies, control.parameter("efficacy")))
    if control.parameter("relapse_after"):
        delivery.at_rate(_leaving("relapse", copies), _one_over(control, "relapse_after"))


def _collars(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """They keep off a share of bites, and so cut infection in both directions."""
    roles.require(
        [*roles.susceptible, *roles.infectious],
        N_("the model cannot express it: no transition with `by` involves '{population}'."),
    )
    bitten = one_minus(times(control.parameter("efficacy")))
    members = draft.variants_of(roles.stages)
    copies = draft.stratify(control.name, members, susceptibility=bitten, infectiousness=bitten)
    delivery.reach(_entering("fitted", copies, None))
    delivery.at_rate(_leaving("worn out", copies), _one_over(control, "lasts"))
    if lost := control.parameter("lost_in_a_year"):
        hazard = Apply("neg", (Apply("log", (one_minus(lost),)),))
        delivery.at_rate(
            _leaving("lost", copies),
            product_of([hazard], [duration("1 year", roles.model.time_unit)]),
        )


def _culling(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """Those who test positive go on as before, infecting too, until they are killed."""
    roles.require(
        roles.infected,
        N_("the model cannot express it: no compartment of '{population}' is `infected`."),
    )
    positive = _probability_of_positive(control, roles)
    members, deaths = draft.variants_of(roles.stages), tuple(roles.deaths)

    def killing(source: str, probability: Expression = 1.0) -> Effect:
        who = "infected" if draft.stage_of[source] in roles.infected else "healthy"
        return Effect(f"{who} killed", source, probability, deaths=deaths, culled=True)

    has_rate, has_delay = control.parameter("rate"), control.parameter("delay")
    if has_rate and not has_delay:
        delivery.reach([killing(name, positive[draft.stage_of[name]]) for name in members])
        return
    # A round marks before it kills, even with no delay, so that no replacement is tested in it.
    copies = draft.stratify(control.name, members)
    delivery.reach([Effect("positive", n, positive[draft.stage_of[n]], copies[n]) for n in copies])
    if has_delay:
        delivery.at_rate(list(map(killing, copies.values())), _one_over(control, "delay"))
    else:
        delivery.after_rounds(list(map(killing, copies.values())), control.span or 0.0)


def _probability_of_positive(control: Control, roles: Roles) -> dict[str, Expression]:
    false_positive = one_minus(times(control.parameter("specificity")))
    probabilities = dict.fromkeys(roles.healthy, false_positive)
    for stage in roles.infected:
        sensitivity = control.parameter("sensitivity") or control.parameter(f"sensitivity_{stage}")
        if sensitivity is None:
            cause = _(
                "`sensitivity` leaves out '{stage}'. Give one for every infected stage.",
                stage=stage,
            )
            raise InputError(cause)
        probabilities[stage] = sensitivity
    return probabilities


def _spraying(draft: Draft, control: Control, roles: Roles, delivery: Delivery) -> None:
    """Vectors move among resting places, so all of them feel the covered share of the poison."""
    start, end, every, lasts = control.start, control.end, control.every, control.span
    if lasts is None:
        switch = delivery.switch(start, end)
    elif every is None:
        switch = delivery.switch(start, start + lasts)
    elif lasts < every * (1 - 1e-9):
        switch = delivery.switch_after_rounds(lasts)
    elif control.when:
        switch = delivery.switch_after_rounds(every)
    elif end is None:
        switch = delivery.switch(start, None)
    else:
        last_round = start + math.floor((end - start) / every + 1e-9) * every
        switch = delivery.switch(start, last_round + lasts)
    members, deaths = draft.variants_of(roles.stages), tuple(roles.deaths)
    rate = times(control.parameter("coverage"), control.parameter("mortality"), switch)
    delivery.at_rate([Effect("killed", name, deaths=deaths) for name in members], rate)


def _entering(event: str, copies: dict[str, str], probability: str | None) -> list[Effect]:
    return [Effect(event, name, times(probability), copy) for name, copy in copies.items()]


def _leaving(event: str, copies: dict[str, str]) -> list[Effect]:
    return [Effect(event, copy, target=name) for name, copy in copies.items()]


def _one_over(control: Control, key: str) -> Expression:
    return product_of([], [times(control.parameter(key))])


_KINDS: dict[str, Callable[[Draft, Control, Roles, Delivery], None]] = {
    "vaccination": _vaccination,
    "treatment": _treatment,
    "collars": _collars,
    "culling": _culling,
    "spraying": _spraying,
}
