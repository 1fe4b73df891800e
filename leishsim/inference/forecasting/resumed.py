"""A scenario that goes on from the last observation, as one that starts at time 0.

Every engine starts at 0. So the clock is moved: what is still to come keeps its date, and what the
past has left behind is given to each run as starting values.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.campaign import Campaign
from leishsim.model.controls.draft import parts_of, while_on
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, substitute, sum_of
from leishsim.model.formula import Formula, formula_of
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.places import Movement
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import firing_times

_ROUNDING = 1e-11  # relative to the time elapsed
_OPPOSITE = {">": ">=", ">=": ">"}


@dataclass(frozen=True, kw_only=True, repr=False)
class _Later(Scenario):
    """Its time 0 comes `elapsed` after that of its seasons and its tables of inputs."""

    elapsed: float

    @cached_property
    def schedule(self) -> tuple[Campaign, ...]:
        turns = (_to_come(each, self.elapsed) for each in super().schedule[len(self.campaigns) :])
        return (*self.campaigns, *filter(None, turns))


def _to_come(campaign: Campaign, now: float, *, is_new: bool = False) -> Campaign | None:
    """On a clock that starts `now`. What is due just then has been done, unless it `is_new`."""
    if campaign.when:
        return campaign
    edge, firsts = now * (1 - _ROUNDING if is_new else 1 + _ROUNDING), []
    for first in campaign.at:
        is_past = first < edge or (first == edge and not is_new)
        if not is_past:
            firsts.append(first)
        elif campaign.every:
            firsts.append(
                first + (math.floor((edge - first) / campaign.every) + 1) * campaign.every
            )
    last = math.inf if campaign.until is None else campaign.until * (1 + _ROUNDING)
    if not (at := tuple(dict.fromkeys(since(now, time) for time in firsts if time <= last))):
        return None
    until = None if campaign.until is None else max(since(now, campaign.until), min(at))
    return replace(campaign, at=at, until=until)


def since(now: float, time: float) -> float:
    """Rounded, so that two ways to reach one instant still agree after the subtraction."""
    return max(round(time - now, 11 - math.ceil(math.log10(max(time, 1)))), 0.0)


class Resumption:
    """`whole` goes on from `now`. Its first `old` campaigns were there, and the rest are new.

    Attributes:
        scenario: With its outputs at `times`, which are counted from `now`.
    """

    def __init__(self, whole: Scenario, old: int, now: float, times: Sequence[float]) -> None:
        self._whole, self._old, self._now = whole, old, now
        self._waits = {
            at: (whole.unused_name(f"waits_{at + 1}"), whole.unused_name(f"rests_{at + 1}"))
            for at, campaign in enumerate(whole.campaigns)
            if campaign.when
        }
        switches = {name: Formula.parse(0) for pair in self._waits.values() for name in pair}
        clock = {name: sum_of([name, now]) for name in ("time", "t") if self._is_time(name)}

        def later(rate: Formula) -> Formula:
            return formula_of(substitute(rate.tree, clock)) if rate.names & clock.keys() else rate

        transitions = tuple(replace(t, rate=later(t.rate)) for t in whole.model.transitions)
        fields: dict[str, Any] = {n: getattr(whole, n) for n in Scenario.__dataclass_fields__}
        fields |= {
            "model": replace(whole.model, transitions=transitions),
            "links": tuple(
                replace(x, rate=later(x.rate)) if isinstance(x, Movement) else x
                for x in whole.links
            ),
            "parameter_formulas": whole.parameter_formulas | switches,
            "campaigns": tuple(self._campaigns(times[-1])),
            "until": times[-1],
            "every": None,
            "output_times": tuple(times),
            "origin": None,
        }
        self.scenario: Scenario = _Later(**fields, elapsed=now)

    def _is_time(self, name: str) -> bool:
        whole = self._whole
        return name not in (*whole.parameter_formulas, *whole.terms, *whole.model.state_names)

    def _campaigns(self, until: float) -> Iterator[Campaign]:
        """One with a `when` watches it only once a switch is on. Each run has its own."""
        observed = {name for each in self._whole.observations for name in each.events}
        for at, campaign in enumerate(self._whole.campaigns):
            if campaign.when:
                waits, rests = self._waits[at]
                yield replace(campaign, when=formula_of(while_on(waits, campaign.when.tree)))
                if campaign.repeat and at < self._old:
                    fails = formula_of(while_on(rests, _negated(campaign.when.tree)))
                    wakes = FrozenDict({waits: Formula.parse(1)})
                    yield replace(campaign, when=fails, repeat=False, moves=(), settings=wakes)
            elif found := _to_come(campaign, self._now, is_new=at >= self._old):
                yield found
            elif any(move.name in observed for move in campaign.moves):  # so that it is still known
                yield replace(campaign, at=(2 * until,), every=None, until=None)

    @cached_property
    def _set_before(self) -> list[tuple[str, Campaign]]:
        """Each parameter that was set on a past date, with the campaign, in the order of firing."""
        whole, now = self._whole, self._now
        earlier = (*whole.campaigns[: self._old], *whole.schedule[len(whole.campaigns) :])
        fired = [(max(firing_times(x, now), default=-1), x) for x in earlier if x.settings]
        latest: dict[tuple[str, tuple[str, ...]], Campaign] = {}
        for time, campaign in sorted(fired, key=lambda pair: pair[0]):
            for name in campaign.settings if time >= 0 else ():
                latest.pop((name, campaign.places), None)
                latest[name, campaign.places] = campaign
        return [(name, campaign) for (name, _places), campaign in latest.items()]

    def settings(
        self, variant: Scenario, start: dict[str, Floats], armed: NDArray[np.bool_]
    ) -> dict[str, Floats]:
        """By place, what the past has left of one run's inputs, whose first values are `start`.

        `variant` is `scenario` with that run's values, and `armed` is by place and old campaign.
        The switches come last, so that no condition is seen before the rest is in place.
        """
        found: dict[str, Floats] = {}

        def targets(campaign: Campaign) -> NDArray[np.bool_]:
            return variant.metapopulation.targets(campaign) if variant.places else np.ones(1, bool)

        def put(name: str, campaign: Campaign, where: NDArray[np.bool_]) -> None:
            formula = campaign.settings[name]
            value = (
                variant.metapopulation.value_of(formula)
                if variant.places
                else FLOATS.evaluate(formula.tree, variant.parameters)
            )
            found[name] = np.where(where, value, found.get(name, start[name]))

        for name, campaign in self._set_before:
            put(name, campaign, targets(campaign))
        switches: dict[str, Floats] = {}
        for at, (waits, rests) in self._waits.items():
            is_armed = armed[:, at] if at < self._old else np.ones(len(armed), bool)
            switches |= {waits: is_armed.astype(float), rests: (~is_armed).astype(float)}
            for name in (campaign := self._whole.campaigns[at]).settings:
                put(name, campaign, targets(campaign) & ~is_armed)
        return found | switches

    def require_known_past(self) -> None:
        """A fit keeps whether a campaign has fired, and neither when nor how often."""
        watching = [each for each in self._whole.campaigns[: self._old] if each.when]
        names = [name for name, _campaign in self._set_before]
        names += [name for each in watching for name in each.settings]
        for campaign in watching:
            for name in campaign.settings:
                if campaign.repeat or names.count(name) > 1:
                    cause = _(
                        "its `when` can change '{name}' more than once, or in turn with another "
                        "campaign, so the fit does not tell the value at the last observation. "
                        "Give the dates on which it acted with `at`, and fit again.",
                        name=name,
                    )
                    raise InputError(cause, campaign.key)


def _negated(condition: Expression) -> Expression:
    """In the same form: alternatives, of which each has comparisons that must all hold."""

    def opposite(comparison: Expression) -> Expression:
        assert isinstance(comparison, Apply)
        return Apply(_OPPOSITE[comparison.operator], comparison.operands[::-1])

    choices = product(*(parts_of(each, "and") for each in parts_of(condition, "or")))
    return Apply("or", tuple(Apply("and", tuple(map(opposite, each))) for each in choices))
