"""Foresees how long a job will take, and so which engine suits it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from leishsim.engine.interface import Engine
from leishsim.engine.job import Job, Stopping
from leishsim.messages import _, ngettext, sentences
from leishsim.messages.runs import RunsMessage
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import LeishsimError
from leishsim.model.expression import product_of, substitute
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_seasons_averaged

_LONG_SECONDS = 60.0
_QUICK_SECONDS = 20.0  # of one core: up to here, "auto" stays exact
_WORTHWHILE_GAIN = 3.0
_SAMPLE = 8  # of a study's scenarios, which stand for them all
_AS_GOOD_AS_NONE = 0.05  # infected individuals
_MOST_GROWTH = 50.0  # as a logarithm


@dataclass(frozen=True)
class StudyCost:
    """So many runs of each scenario. No clock is read, so a choice is the same on any machine."""

    scenarios: Sequence[Scenario]
    replicates: int
    job_on: Callable[[Engine, Scenario], Job]

    def jobs_on(self, engine: Engine) -> list[Job]:
        """An evenly spaced sample, with the first and the last."""
        places = np.linspace(0, len(self.scenarios) - 1, min(_SAMPLE, len(self.scenarios)))
        return [self.job_on(engine, self.scenarios[round(place)]) for place in places]

    def seconds(self, engine: Engine, *, past: float = 0) -> float:
        """On one core. It is only a rough bound unless it is `past` so many, to spare the ODE."""
        jobs = self.jobs_on(engine)
        for events_of in (_most_events, _foreseen_events):
            each = [
                engine.seconds(
                    job, self.replicates, min(events_of(engine, job), job.stopping.max_events)
                )
                for job in jobs
            ]
            if (total := float(np.mean(each)) * len(self.scenarios)) <= past:
                break
        return total

    def past_limit(self, engine: Engine) -> Job | None:
        """A job whose runs would be stopped for their number of events."""
        for job in self.jobs_on(engine):
            if all(
                of(engine, job) > job.stopping.max_events for of in (_most_events, _foreseen_events)
            ):
                return job
        return None

    def choice(self, *, exact: Engine, stepped: Engine) -> tuple[Engine, str]:
        """With the reason."""
        if (job := self.past_limit(exact)) and not self.past_limit(stepped):
            limit = job.stopping.max_events
            return stepped, RunsMessage.auto_event_limit(engine=stepped.name, limit=limit)
        slow = self.seconds(exact, past=_QUICK_SECONDS)
        if slow <= _QUICK_SECONDS:
            return exact, RunsMessage.auto_quick(engine=exact.name)
        fast = self._seconds_if_able(stepped)
        if slow < _WORTHWHILE_GAIN * fast:
            return exact, RunsMessage.auto_no_gain(engine=exact.name)
        times = {"exact": _spoken(slow), "time": _spoken(fast)}
        return stepped, RunsMessage.auto_faster(engine=stepped.name, **times)

    def notice(self, engine: Engine, others: Iterable[Engine], cores: int | None) -> str:
        """Empty unless the job is long, or will meet its limit. A cluster's `cores` are unknown."""
        busy = min(cores or math.inf, self.replicates * len(self.scenarios))
        seconds = self.seconds(engine, past=_LONG_SECONDS * busy)
        said, stopped = [], self.past_limit(engine)
        if stopped:
            events, limit = _foreseen_events(engine, stopped), stopped.stopping.max_events
            said.append(RunsMessage.will_hit_limit(events=float(f"{events:.2g}"), limit=limit))
        if seconds > _LONG_SECONDS * busy:
            said.append(RunsMessage.will_be_long(time=_spoken(seconds / busy), engine=engine.name))
        for other in others if said and engine.exact else ():
            own = self._seconds_if_able(other.for_advice())
            if own < (math.inf if stopped else seconds / _WORTHWHILE_GAIN):
                message = RunsMessage.exact_choice if other.exact else RunsMessage.stepped_choice
                said.append(message(engine=other.name, time=_spoken(own / busy)))
        return sentences(*said)

    def _seconds_if_able(self, engine: Engine) -> float:
        try:
            return math.inf if self.past_limit(engine) else self.seconds(engine)
        except LeishsimError:
            return math.inf


def share_that_changes_counts(scenario: Scenario, states: Floats) -> float:
    """Of the events along a path at scale 1. Only agents take time over the other, null events."""
    from leishsim.ode.flow import Flow

    moves = []
    if scenario.places:
        moves = [each.transition for each in scenario.metapopulation.departures]
        states, scenario = states / scenario.metapopulation.sizes.sum(), _pooled(scenario)
    flow = Flow(with_seasons_averaged(scenario))
    each = [flow.at(time).rates(state) for time, state in zip(scenario.times, states, strict=False)]
    rates = np.nan_to_num(each).sum(axis=0)
    changes = np.asarray(scenario.model.stoichiometry.any(axis=0))
    changes[moves] = True
    return float(rates @ changes / rates.sum()) if rates.sum() else 1.0


@lru_cache(maxsize=_SAMPLE)
def _pooled(scenario: Scenario) -> Scenario:
    """One average place as large as all of them, whose ODE is quick however many they are."""
    linked, own = scenario.metapopulation, scenario.model.transitions
    local, shares = linked.local, linked.sizes / linked.sizes.sum()
    means = {
        name: Formula.parse(float(np.clip(shares @ values, values.min(), values.max())))
        for name, values in zip(local.inputs, linked.inputs.T, strict=True)
        if name in local.parameter_formulas and name not in local.input_tables
    }
    initial = map(Formula.parse, shares @ linked.initial)
    return replace(
        local,
        model=replace(local.model, transitions=(*own, *local.model.transitions[len(own) :])),
        scale=linked.scales.sum(),
        parameter_formulas=local.parameter_formulas | means,
        initial_formulas=FrozenDict(zip(local.compartments, initial, strict=True)),
        campaigns=tuple(each for each in scenario.campaigns if not each.places),
    )


def _foreseen_events(engine: Engine, job: Job) -> float:
    """In one run, by the ODE."""
    events, changing = _events_of_ode(job.scenario, replace(job.stopping, max_events=0))
    return events if engine.individuals else events * changing


@lru_cache(maxsize=64)
def _events_of_ode(scenario: Scenario, stopping: Stopping) -> tuple[float, float]:
    from leishsim.ode.trajectory import solve

    when = stopping.when
    if when and scenario.places:  # it sees the totals, and not the average place
        size = float(scenario.metapopulation.sizes.sum())
        totals = {name: product_of([size, name]) for name in scenario.model.state_names}
        when = replace(when, tree=substitute(when.tree, totals))
    try:
        path = solve(
            _pooled(scenario) if scenario.places else scenario,
            count_events=True,
            stop_when=when,
            stop_at_event=stopping.event,
            sketch=True,
        )
    except LeishsimError:  # the runs will say what is wrong, unless only the average place is
        return (_most_events_in(scenario) if scenario.places else 0.0), 1.0
    if path.event_counts is None or path.end_event_counts is None:
        return 0.0, 1.0
    infected = path.states[:, scenario.model.positions(scenario.model.infected)].sum(axis=1)
    is_over = (infected < _AS_GOOD_AS_NONE) & (np.array(scenario.times) >= stopping.extinct_from)
    counts = path.event_counts[is_over.argmax()] if is_over.any() else path.end_event_counts
    states = path.states[np.isfinite(path.states).all(axis=1)] / scenario.scale
    return float(counts.sum()), share_that_changes_counts(scenario, states)


def _most_events(_engine: Engine, job: Job) -> float:
    return _most_events_in(job.scenario)


def _most_events_in(scenario: Scenario) -> float:
    """A rough upper bound: every compartment holds its whole population, which goes on growing."""
    model, start = scenario.local.model, scenario.initial
    sizes = {name: sum(start[c] for c in own) for name, own in model.populations.items()}
    now, most = (np.nan_to_num(_rates(scenario, is_full=each)) for each in (False, True))
    slopes = dict(zip(model.compartments, model.stoichiometry @ now, strict=True))
    growth = max(
        sum(slopes[c] for c in own) / (sizes[name] or 1) for name, own in model.populations.items()
    )
    factor = math.exp(min(max(growth, 0) * scenario.until, _MOST_GROWTH))
    return float(np.maximum(now, most).sum()) * factor * scenario.until * scenario.scale


def _rates(scenario: Scenario, *, is_full: bool) -> list[float]:
    """At the start and at scale 1, of all places together."""
    local = scenario.local
    state = scenario.metapopulation.initial if scenario.places else scenario.initial_state
    if is_full:
        state = state.copy()
        for members in map(local.model.positions, local.model.populations.values()):
            state[..., members] = state[..., members].sum(axis=-1, keepdims=True)
    if not scenario.places:
        values = {**local.inputs, **dict(zip(local.compartments, state.tolist(), strict=True))}
        return [FLOATS.evaluate(rate, values) for rate in local.rates]
    linked = scenario.metapopulation
    rates = [linked.evaluate(rate, state, linked.inputs) for rate in local.rates]
    for each in linked.exposures:
        source = local.model.index[str(local.model.transitions[each.transition].source)]
        share, met = (linked.evaluate(x, state, linked.inputs) for x in (each.share, each.hazard))
        away = state[:, source] * share * (linked.weights[each.link] @ np.nan_to_num(met))
        rates[each.transition] = rates[each.transition] + away
    return [float(np.nan_to_num(rate) @ linked.sizes) for rate in rates]


def _spoken(time: float) -> str:
    """To two digits, which is more than a forecast deserves."""

    def whole(unit: float) -> int:
        return max(round(float(f"{time / unit:.2g}")), 1)

    if time < 100:
        return ngettext("{count} second", "{count} seconds", whole(1))
    if time < 6000:
        return _("{count} minutes", count=whole(60))
    if time < 48 * 3600:
        return _("{count} hours", count=whole(3600))
    return _("{count:,} days", count=whole(86_400))
