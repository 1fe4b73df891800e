"""What an SBML export refuses, and where it differs from leishsim's own engines."""

from collections.abc import Iterator
from itertools import islice

from leishsim.files.sbml_events import events_of
from leishsim.model.actions import actions_of
from leishsim.model.errors import InputError
from leishsim.model.rounding import nearest_whole
from leishsim.model.scenario import Scenario

MAX_EVENTS = 5_000


def require_exportable(scenario: Scenario) -> None:
    for broken, key, cause in _refusals(scenario):
        if broken:
            raise InputError(f"cannot export to SBML: {cause}", key)


def _refusals(scenario: Scenario) -> Iterator[tuple[bool, str, str]]:
    yield (
        bool(scenario.seasons),
        "seasons",
        "seasons are not exported. Write them as campaigns with `set`.",
    )
    yield (
        bool(scenario.traits),
        "traits",
        "it has counts and no individuals, so it cannot hold traits.",
    )
    for campaign in scenario.campaigns:
        yield (
            campaign.when is not None,
            campaign.key,
            "only timed campaigns are exported, and this one waits for a `when` condition. Give it "
            "an `at`, or leave it out.",
        )
    yield (
        any(islice(events_of(scenario), MAX_EVENTS, None)),
        "campaigns",
        f"they come to more than {MAX_EVENTS:,} events. Use a larger `every` or a smaller `until`.",
    )


def caveats(scenario: Scenario) -> list[str]:
    """What a user must know before trusting another simulator's numbers."""
    notes = []
    amounts = initial_amounts(scenario)
    if rounded := [f"{n} = {x}" for n, x in scenario.initial_counts.items() if x != amounts[n]]:
        notes.append(
            "Some initial amounts are not whole. They are the ODE's; for a stochastic run, change "
            f"them to those that leishsim's stochastic engines start from: {', '.join(rounded)}."
        )
    for campaign, action in zip(scenario.campaigns, actions_of(scenario), strict=True):
        moves = [transfer for transfer in action.transfers if transfer.source != transfer.target]
        if any(move.is_fraction and 0 < move.amount < 1 for move in moves):
            notes.append(
                f"In SBML, {campaign.key} moves exactly its `fraction`, as leishsim's ODE does. "
                "leishsim's stochastic engines draw a binomial number instead, so stochastic runs "
                "of this file do not follow their law, and can hold parts of individuals."
            )
        if not all(move.is_fraction or _is_whole(move.amount * scenario.scale) for move in moves):
            notes.append(
                f"In SBML, {campaign.key} moves a `count` that is not whole, as leishsim's ODE "
                "does. leishsim's stochastic engines round it."
            )
    if scenario.campaigns:
        notes.append(
            f"Campaigns are written out up to {scenario.model.time_unit} {scenario.until:g}, and "
            "none fires later. A stochastic simulator must stop at each event's time: "
            "libRoadRunner's Gillespie method does not, and fires them late or never."
        )
    return notes


def initial_amounts(scenario: Scenario) -> dict[str, float]:
    """Scaled, and unrounded but for the noise of floating point."""
    amounts = {name: size * scenario.scale for name, size in scenario.initial.items()}
    return {name: float(round(x)) if _is_whole(x) else x for name, x in amounts.items()}


def _is_whole(value: float) -> bool:
    return abs(value - nearest_whole(value)) <= 1e-12 * value
