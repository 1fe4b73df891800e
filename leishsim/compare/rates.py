"""The rates check: each transition happens to the Mesa agents as often as the ODE says.

A transition's events minus the integral of its rate along the same path form a martingale, at any
population size. Every test here is a mixture likelihood ratio. By Ville's inequality its error
rate holds however often the data are looked at, so runs are added until each rate is decided.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from leishsim.compare.along_path import counterparts, described, keys_of
from leishsim.compare.settings import Settings
from leishsim.compare.short_runs import BINS, ORDERS, PARTS, PERIODS, ROUND, Design, Group, observe
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.engine.job import Job, Stopping
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Pipeline, Task, progress_bar
from leishsim.ensemble.runner import engine_named
from leishsim.files.scenario_writer import to_toml
from leishsim.messages import N_, listed, sentences, time_unit_name
from leishsim.messages.compare import NotApplicable, Rates
from leishsim.model.actions import actions_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import AssumptionError
from leishsim.model.expression import Apply, Expression, names_in, vanishes
from leishsim.model.frozen import Floats
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario
from leishsim.statistics import CONFIDENCE, Estimate

TOLERANCE_FACTOR = 0.6
FALSE_ALARMS = 1e-4  # shared equally by the totals, the parts, the waits and the picks
_PRIOR_EVENTS = np.array([1.0, 30.0, 2000.0, 2000.0])  # the last suit errors of a few percent
_STEPS_FOR_AN_EVENT = 2
_FEWEST_STEPS = 4000  # from one start
_MOST_EVENTS = 2e6
_MOST_STARTS = 40 * ROUND
_EVENTS_TO_AGREE = 12  # over the tolerance squared, about
_WEIGHT_WHEN_DECIDED = 0.03
_MOST_NAMED = 5


@dataclass(frozen=True)
class Rate:
    """`ratio` is the agents' rate over the ODE's. `worst_part` is one in which that is not 1."""

    transition: str
    events: int
    expected: float
    ratio: Estimate
    verdict: Verdict
    worst_part: str | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RatesCheck(Check):
    """`waits` counts the waiting times in each tenth of the exponential distribution."""

    name = "rates"
    claim = N_("Each transition happens to the Mesa agents at the rate that the ODE gives it.")

    rates: tuple[Rate, ...]
    tolerance: float
    waits: Floats
    waits_are_exponential: bool
    unequal_picks: tuple[str, ...]
    outside_the_rules: tuple[str, ...]
    miscounted: tuple[str, ...]
    switched_off: tuple[str, ...]
    left_out: tuple[str, ...]

    def evidence(self) -> dict[str, Any]:
        names = ("unequal_picks", "outside_the_rules", "miscounted", "switched_off", "left_out")
        return {
            "tolerance": self.tolerance,
            "false_alarm_rate": FALSE_ALARMS,
            "rates": [asdict(rate) for rate in self.rates],
            "waits_by_tenth": self.waits.astype(int).tolist(),
            "waits_are_exponential": self.waits_are_exponential,
            **{name: list(getattr(self, name)) for name in names},
        }


class Evidence:
    """All that the runs have shown. `events` and `expected` are by part, then by group."""

    def __init__(self, design: Design, tolerance: float) -> None:
        self.design, self.tolerance = design, tolerance
        size, keys = len(design.groups), keys_of(design.scenario.model)
        self.names = [
            " + ".join(dict.fromkeys(described(keys[at]) for at in group.ours))
            for group in design.groups
        ]
        self.events, self.expected = np.zeros((2, len(PARTS), size))
        self.waits, self.picks = np.zeros(BINS), np.zeros((ORDERS, size, BINS))
        self.strange: set[str] = set()
        self.miscounted = np.zeros(len(design.scenario.compartments), bool)
        ours, theirs = map(_switched_off, (design.scenario, design.reference))
        self.is_off = np.array(
            [ours.issuperset(x.ours) and theirs.issuperset(x.theirs) for x in design.groups]
        )

    def add(self, arrays: Arrays) -> None:
        if arrays:
            for name in ("events", "expected", "waits", "picks", "miscounted"):
                getattr(self, name)[...] += arrays[name]
            self.strange.update(arrays["strange"].tolist())

    def rates(self) -> dict[int, Rate]:
        """By group, for those that can happen or did."""
        size = len(self.names)
        risks = np.full((len(PARTS), 1), FALSE_ALARMS / 4 / size / (len(PARTS) - 1))
        risks[0] = FALSE_ALARMS / 4 / size
        excess = evidence_against_rate(self.events, self.expected) + np.log(risks)
        found = {}
        for group in np.flatnonzero(~self.is_off | (self.events[0] > 0)).tolist():
            events, expected = self.events[0, group], float(self.expected[0, group])
            # To agree wrongly, the worst rate's own interval must fail. So the risk is not shared.
            ratio = ratio_of_rates(events, expected, 1 - CONFIDENCE)
            is_inside = 1 - self.tolerance <= ratio.low and ratio.high <= 1 + self.tolerance
            verdict = Verdict.AGREE if is_inside else Verdict.INCONCLUSIVE
            part = int(excess[:, group].argmax()) if excess[0, group] <= 0 else 0
            if excess[part, group] > 0:
                verdict = Verdict.DIFFER
            where = self._part(part, group) if part and verdict == Verdict.DIFFER else None
            found[group] = Rate(self.names[group], int(events), expected, ratio, verdict, where)
        return found

    def _part(self, part: int, group: int) -> str:
        expected, design = self.expected[part, group], self.design
        first = (part - PARTS.index("period")) * design.cycle / PERIODS
        name = PARTS[part]
        return Rates[
            "cycle" if name == "period" and design.cycle < design.scenario.until else name
        ](
            transition=self.names[group],
            ratio=self.events[part, group] / expected if expected else math.inf,
            units=time_unit_name(design.scenario.model.time_unit, 2),
            start=first,
            end=first + design.cycle / PERIODS,
        )

    def undecided(self) -> list[int]:
        """A rate that differs is followed until its ratio is well known, unless it is far off."""
        return [
            group
            for group, x in self.rates().items()
            if x.verdict == Verdict.INCONCLUSIVE
            or max(2 * self.tolerance, abs(x.ratio.value - 1) / 2) < x.ratio.high - x.ratio.low
        ]


def evidence_against_rate(events: Floats, expected: Floats) -> Floats:
    """The log likelihood ratio of a gamma mixture of other rates, against the `expected` one."""
    shape = _PRIOR_EVENTS
    count, hazard = np.asarray(events)[..., None], np.asarray(expected)[..., None]
    each = (
        special.gammaln(shape + count)
        - special.gammaln(shape)
        + shape * np.log(shape)
        - (shape + count) * np.log(shape + hazard)
        + hazard
    )
    found: Floats = np.logaddexp.reduce(each, axis=-1) - math.log(len(shape))
    return found


def ratio_of_rates(events: float, expected: float, risk: float) -> Estimate:
    """Events over expected events, with all the ratios that the mixture does not reject."""
    if not expected:
        return Estimate(math.inf if events else math.nan, 0.0, math.inf)
    at_one = float(evidence_against_rate(np.array(events), np.array(expected))) + math.log(risk)

    def excess(log_ratio: float) -> float:
        return at_one - events * log_ratio + expected * math.expm1(log_ratio)

    best = math.log(events / expected) if events else -700.0
    low = math.exp(optimize.brentq(excess, best - 1e4, best)) if events else 0.0
    high = math.exp(optimize.brentq(excess, best, math.log(100 * (events + 100) / expected)))
    return Estimate(float(events / expected), low, high)


def evidence_against_evenness(counts: Floats) -> Floats:
    """The same for a Dirichlet mixture of probabilities along the last axis, against equal ones."""
    shape, total = _PRIOR_EVENTS[:3, None], counts.sum(axis=-1)[..., None]
    each = (
        (special.gammaln(shape + counts[..., None, :]) - special.gammaln(shape)).sum(axis=-1)
        + special.gammaln(BINS * shape[:, 0])
        - special.gammaln(BINS * shape[:, 0] + total)
        + total * math.log(BINS)
    )
    found: Floats = np.logaddexp.reduce(each, axis=-1) - math.log(len(shape))
    return found


def check_rates(settings: Settings) -> RatesCheck:
    if settings.scenario.places:
        raise AssumptionError(NotApplicable.rates_with_places())
    check = judge_rates(gather(settings))
    other = settings.reference
    is_own = other.function or counterparts(settings.scenario.model, other.scenario.model) is None
    return replace(check, finding=sentences(check.finding, Rates.own_ode() if is_own else ""))


def gather(settings: Settings) -> Evidence:
    """Add rounds of runs, aimed at the rates that are undecided, until none is."""
    design = _design(settings)
    evidence = Evidence(design, settings.tolerance * TOLERANCE_FACTOR)
    runner = settings.runner.for_purpose("rates", 1, engine_named("mesa"))
    job = Job(  # only to name the runs, so the place itself may be too large for agents
        scenario=design.scenario,
        engine=runner.engine.name,
        seed=runner.seed,
        stopping=Stopping(),
        agent_types=design.agent_types,
    )
    identity = f"rates {job.identity} {to_toml(design.reference)}"
    size, most = len(design.groups), settings.replicates or _MOST_STARTS * max(settings.effort, 1)
    undecided, needed = evidence.undecided(), _EVENTS_TO_AGREE / evidence.tolerance**2
    if needed * size > _MOST_EVENTS * max(settings.effort, 1) and not settings.replicates:
        raise AssumptionError(NotApplicable.many_rates(count=size, millions=needed * size / 1e6))
    steps = min(_STEPS_FOR_AN_EVENT * needed * size, most * design.most_steps)
    seconds = 2 * steps * runner.engine.seconds_per_step  # observing costs as much as running
    preload = type(runner.engine).__module__  # as for other Mesa runs, which then share workers
    with (
        runner.python_pool(seconds, preload, has_user_code=bool(design.agent_types)) as pool,
        progress_bar("rates", size, shown=runner.options.progress) as advance,
    ):
        shown = 0
        for first in range(0, math.ceil(most), ROUND):
            wanted = np.full(size, _WEIGHT_WHEN_DECIDED)
            missing = np.maximum(needed - evidence.expected[0, undecided], needed / 4)
            wanted[undecided] = missing / missing.max(initial=0) if undecided else 1
            steps = max(_STEPS_FOR_AN_EVENT * missing.sum() / ROUND, _FEWEST_STEPS)
            sized = replace(design, steps=int(min(steps, design.most_steps)))
            last = min(first + ROUND, math.ceil(most))
            tasks = (
                Task(
                    f"{identity} {number} {sized.steps} {wanted.tolist()}",
                    partial(observe, sized, number, wanted),
                )
                for number in range(first, last)
            )
            for arrays in Pipeline(tasks, pool, runner.checkpoint):
                evidence.add(arrays)
            undecided = evidence.undecided()
            advance(max(size - len(undecided) - shown, 0))
            shown = max(size - len(undecided), shown)
            reachable = evidence.expected[0, undecided].max(initial=0) * most / last
            if not undecided or (last >= 4 * ROUND and reachable < needed / 10):
                break
    return evidence


def _design(settings: Settings) -> Design:
    own, other = settings.scenario, settings.reference.scenario
    pairs = counterparts(own.model, other.model)
    if pairs is None:
        other, pairs = own, counterparts(own.model, own.model) or []
    groups = [
        Group(ours, theirs)
        for ours, theirs in pairs
        if not any(_has_traits(own, own.model.transitions[at]) for at in ours)
    ]
    if not groups:
        raise AssumptionError(NotApplicable.no_rates())
    return Design(
        scenario=replace(own, every=own.until),
        reference=replace(other, until=own.until, every=own.until),
        groups=groups,
        path=settings.own_path,
        seed=int(settings.runner.generator("rates: starts").integers(2**63)),
        agent_types=settings.agent_types,
    )


def _has_traits(scenario: Scenario, transition: Transition) -> bool:
    """Whether its rate depends on more than the counts."""
    traits, population = scenario.traits, scenario.model.population_of
    if not (transition.by and transition.source):
        return traits.durations.get(transition.name, 1) != 1
    uneven = (traits.attractiveness.get(population[x]) for x in (transition.source, *transition.by))
    return any(uneven) or bool(traits.households and traits.households.local)


def _switched_off(scenario: Scenario) -> set[int]:
    """The transitions whose rate is zero in every state and at every time."""
    names = list(scenario.inputs)
    changed = {names[place] for action in actions_of(scenario) for place, _value in action.settings}
    fixed = {n: x for n, x in scenario.inputs.items() if n not in (*changed, scenario.time_name)}

    def folded(tree: Expression) -> Expression:
        if names_in(tree) <= fixed.keys():
            return FLOATS.evaluate(tree, fixed)
        if isinstance(tree, Apply):
            return Apply(tree.operator, tuple(map(folded, tree.operands)))
        return tree

    return {at for at, rate in enumerate(scenario.rates) if vanishes(folded(rate), ())}


def judge_rates(evidence: Evidence) -> RatesCheck:
    design, rates, names = evidence.design, evidence.rates(), evidence.names
    limit, keys = -math.log(FALSE_ALARMS / 4), keys_of(design.scenario.model)
    uneven = evidence_against_evenness(evidence.picks).max(axis=0)
    unequal = uneven > limit + math.log(ORDERS * len(names))
    tested = {at for group in design.groups for at in group.ours}
    check = RatesCheck(
        verdict=Verdict.of_all(rate.verdict for rate in rates.values()) if rates else Verdict.AGREE,
        finding="",
        rates=tuple(rates.values()),
        tolerance=evidence.tolerance,
        waits=evidence.waits,
        waits_are_exponential=bool(evidence_against_evenness(evidence.waits) <= limit),
        unequal_picks=tuple(names[at] for at in np.flatnonzero(unequal)),
        outside_the_rules=tuple(sorted(evidence.strange)),
        miscounted=tuple(
            design.scenario.compartments[at] for at in evidence.miscounted.nonzero()[0]
        ),
        switched_off=tuple(name for at, name in enumerate(names) if at not in rates),
        left_out=tuple(described(key) for at, key in enumerate(keys) if at not in tested),
    )
    departures = list(_departures(check))
    verdict = Verdict.DIFFER if departures else check.verdict
    unsure = [rate for rate in check.rates if rate.verdict == Verdict.INCONCLUSIVE]
    unseen = [rate.transition for rate in unsure if not rate.expected]
    vague = [rate.transition for rate in unsure if rate.expected]
    bound = max((max(x.ratio.high - 1, 1 - x.ratio.low) for x in check.rates), default=0.0)
    allowed = percent(check.tolerance)
    finding = sentences(
        Rates.counted(events=sum(rate.events for rate in check.rates), count=len(rates)),
        *departures,
        verdict == Verdict.AGREE
        and bool(rates)
        and Rates.agree(bound=percent(bound), allowed=allowed),
        bool(unseen) and Rates.unseen(transitions=_some(unseen)),
        bool(vague) and Rates.vague(transitions=_some(vague), allowed=allowed),
        bool(check.switched_off) and Rates.switched_off(transitions=_some(check.switched_off)),
        bool(check.left_out) and Rates.left_out(transitions=_some(check.left_out)),
    )
    return replace(check, verdict=verdict, finding=finding)


def _departures(check: RatesCheck) -> Iterator[str]:
    if check.outside_the_rules:
        yield Rates.by_hand(events=listed(f"'{name}'" for name in check.outside_the_rules))
    if check.miscounted:
        yield Rates.miscounted(compartments=listed(check.miscounted))
    wrong = [rate for rate in check.rates if rate.verdict == Verdict.DIFFER]
    wrong.sort(key=lambda rate: -abs(rate.ratio.value - 1))
    for rate in wrong[:_MOST_NAMED]:
        text = Rates.differ if rate.expected else Rates.impossible
        yield rate.worst_part or text(**vars(rate))
    if len(wrong) > _MOST_NAMED:
        yield Rates.others(count=len(wrong) - _MOST_NAMED)
    if not (check.waits_are_exponential or wrong):  # a wrong rate also changes the waits
        yield Rates.waits()
    if check.unequal_picks:
        yield Rates.picks(transitions=_some(check.unequal_picks))


def _some(names: list[str] | tuple[str, ...]) -> str:
    return listed(names) if len(names) <= _MOST_NAMED else ", ".join([*names[:_MOST_NAMED], "..."])
