"""A scenario's rates in whole individuals, arranged so that each event recomputes little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

from leishsim.messages import _
from leishsim.model import timeline
from leishsim.model.actions import Action, actions_of
from leishsim.model.campaign import Campaign
from leishsim.model.checks import check_rates, check_signs
from leishsim.model.errors import RateError
from leishsim.model.expression import (
    Apply,
    Expression,
    factors,
    is_sum_of,
    names_in,
    product_of,
    substitute,
    sum_of,
)
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.intervals import upper_bound
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import Stop

SCALE = "@scale"  # no name of a user's can start with @
_WINDOW = ("@window start", "@window end")
_WINDOWS = 64  # in a run whose rates change with time, each with bounds of its own


@dataclass(frozen=True)
class Network:
    """The form of the rates, with no number of the scenario's in it, so a sweep needs only one.

    `constants` are written in `inputs`, and change only when a campaign sets one. `rates` and
    `watched` are written in `compartments` and `constant_names`. An unusable rate gives NaN.
    With traits, `compartments` goes on with each one's total attractiveness.

    A rate may also use the name `time`. Its entry in `bounds` does not, and is never below it
    until the next of the `stops_of` the scenario. Any other rate is its own bound.
    """

    compartments: tuple[str, ...]
    inputs: tuple[str, ...]
    constants: tuple[Expression, ...]
    rates: tuple[Expression, ...]
    watched: tuple[Expression, ...]
    bounds: tuple[Expression, ...]
    time: str | None

    @property
    def constant_names(self) -> tuple[str, ...]:
        return tuple(f"@{position}" for position in range(len(self.constants)))


@lru_cache(maxsize=64)
def network_of(
    scenario: Scenario,
    watched: tuple[Expression, ...] = (),
    *,
    per_individual: bool = False,
    hazards_of: tuple[Transition, ...] = (),
) -> Network:
    """At scale k each total rate f(x) becomes k f(x/k), and what is `watched` sees x/k.

    With `per_individual`, `rates` holds the hazards instead, and a total rate only for a birth.
    `rates` and `bounds` go on with the hazard of each of the further transitions in `hazards_of`.
    """
    model, time = scenario.model, scenario.time_name
    per_head: dict[str, Expression] = {
        **{name: Apply("/", (name, SCALE)) for name in model.compartments},
        **{name: Apply("/", (total, SCALE)) for name, total in model.totals.items()},
    }
    weighted = {name: weight_of(name) for name in model.compartments if scenario.traits}
    variables = (*model.compartments, *weighted.values())
    hoister = _Hoister((*variables, *filter(None, [time])))

    def scaled(expression: Expression) -> Expression:
        return substitute(scenario.inlined(expression), per_head)

    def rate(transition: Transition, is_hazard: bool, *, is_bound: bool = False) -> Expression:
        source, meanings = transition.source, per_head
        exposed: Expression = source or SCALE
        if weighted and transition.by and source:
            meanings = per_head | {n: Apply("/", (weighted[n], SCALE)) for n in transition.by}
            exposed = _within_reach(scenario, source, weighted)
        hazard = substitute(scenario.inlined(transition.rate.tree), meanings)
        if is_bound and time and time in names_in(hazard):
            hazard = upper_bound(hazard, time, _WINDOW)
        if is_hazard and source:
            return hoister.rate(hazard, None, 1.0)
        return hoister.rate(hazard, source, exposed)

    wanted = [(t, per_individual) for t in model.transitions] + [(t, True) for t in hazards_of]
    rates = tuple(rate(*each) for each in wanted)
    conditions = tuple(hoister.hoist(scaled(expression)) for expression in watched)
    is_thinned = time and not per_individual
    bounds = tuple(rate(*each, is_bound=True) for each in wanted) if is_thinned else rates
    inputs = (*scenario.inputs, SCALE, *(_WINDOW if time else ()))
    return Network(variables, inputs, tuple(hoister.constants), rates, conditions, bounds, time)


@lru_cache(maxsize=8)
def stops_of(scenario: Scenario) -> tuple[tuple[Stop, ...], tuple[Action, ...]]:
    """The scenario's own, with what they fire; then, if rates use the time, each window's start."""
    actions = actions_of(scenario)
    if not scenario.time_name:
        return scenario.stops, actions
    edges = [scenario.until * number / _WINDOWS for number in range(1, _WINDOWS + 1)]
    first = len(scenario.inputs) + 1
    turns = tuple(Action((), tuple(enumerate(window, first))) for window in pairwise(edges))
    marks = (
        Campaign(name="window", at=(time,), settings=FrozenDict({_WINDOW[0]: Formula.parse(time)}))
        for time in edges[:-1]
    )
    return timeline.stops(scenario.times, (*scenario.schedule, *marks)), (*actions, *turns)


def weight_of(compartment: str) -> str:
    """The name of its total attractiveness."""
    return f"@weight of {compartment}"


def _within_reach(scenario: Scenario, source: str, weighted: dict[str, str]) -> Expression:
    """The attractiveness that contacts can fall on, as `abm.infection.Contacts` has it."""
    model, homes = scenario.model, scenario.traits.households
    if not (homes and homes.local):
        return weighted[source]
    everyone = sum_of([weighted[name] for name in model.populations[model.population_of[source]]])
    return sum_of(
        [product_of([1 - homes.local, weighted[source]]), product_of([homes.local, everyone])]
    )


def starting_inputs(scenario: Scenario) -> list[float]:
    window = [0.0, scenario.until / _WINDOWS] if scenario.time_name else []
    return [*scenario.inputs.values(), scenario.scale, *window]


def explain_unusable_rate(
    scenario: Scenario, counts: Sequence[float], inputs: Sequence[float], time: float
) -> NoReturn:
    """An engine knows only that the total is not finite. Find the rate at fault, and raise."""
    state = {
        n: count / scenario.scale for n, count in zip(scenario.compartments, counts, strict=False)
    }
    values = dict(zip(scenario.inputs, inputs, strict=False))
    ahead = scenario.until / _WINDOWS if scenario.time_name else 0  # where a candidate may fall
    for moment in dict.fromkeys(time + ahead * step / 256 for step in range(257)):
        check_rates(scenario, state, values, time=moment)
    check_signs(scenario, values, _("This happens at time {time:.6g}.", time=time))
    raise RateError(
        _(
            "At time {time:.6g} the rates divide by zero, or overflow: {values}.",
            time=time,
            values=values,
        )
    )


class _Hoister:
    """Lifts out whatever does not depend on the counts."""

    def __init__(self, compartments: tuple[str, ...]) -> None:
        self.compartments = set(compartments)
        self.constants: dict[Expression, str] = {}

    def rate(self, hazard: Expression, source: str | None, exposed: Expression) -> Expression:
        """`exposed` is how many the hazard applies to."""
        (fixed_above, above), (fixed_below, below) = self.split(Apply("*", (exposed, hazard)))
        coefficient = product_of(fixed_above, fixed_below)
        # A product of counts has the sign of its coefficient, so it needs no test at each event.
        is_plain = all(is_sum_of(factor, self.compartments) for factor in (*above, *below))
        keeps_sign = all(map(self.is_never_negative, (*above, *below)))
        if keeps_sign:
            coefficient = Apply("checked", (coefficient,))
        rate = product_of([self.constant(coefficient), *above], below)
        if source is not None and not (is_plain and set(fixed_below) <= {SCALE}):
            rate = Apply("each", (source, rate))
        return rate if keeps_sign else Apply("checked", (rate,))

    def hoist(self, expression: Expression) -> Expression:
        # A constant is a number, so it cannot stand for a part of a condition.
        is_truth = isinstance(expression, Apply) and expression.operator in (">", ">=", "and", "or")
        if not (is_truth or self.varies(expression)):
            return expression if isinstance(expression, float) else self.constant(expression)
        if not isinstance(expression, Apply):
            return expression
        if expression.operator not in ("*", "/"):
            return Apply(expression.operator, tuple(map(self.hoist, expression.operands)))
        # Division stays division here: by a reciprocal, 1 - N/K would miss zero at N = K.
        above, below = (
            [self.hoist(product_of(fixed)), *varying] if fixed else varying
            for fixed, varying in self.split(expression)
        )
        return product_of(above, below)

    def split(self, product: Expression) -> list[tuple[list[Expression], list[Expression]]]:
        """The fixed and the varying factors, above the line and then below it."""
        above, below = factors(product)
        while SCALE in above and SCALE in below:
            above.remove(SCALE)
            below.remove(SCALE)
        return [
            (
                [f for f in side if not self.varies(f)],
                [self.hoist(f) for f in side if self.varies(f)],
            )
            for side in (above, below)
        ]

    def is_never_negative(self, factor: Expression) -> bool:
        is_floored = (
            isinstance(factor, Apply) and factor.operator == "max" and 0.0 in factor.operands
        )
        return is_floored or is_sum_of(factor, self.compartments)

    def varies(self, expression: Expression) -> bool:
        return not self.compartments.isdisjoint(names_in(expression))

    def constant(self, expression: Expression) -> str:
        return self.constants.setdefault(expression, f"@{len(self.constants)}")
