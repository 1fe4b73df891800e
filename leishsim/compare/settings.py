"""What the checks share: the two sides, the tolerance, the seed, and a way to get runs."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from leishsim.analysis import Analysis, analyze
from leishsim.compare.columns import Columns, can_be_written_out, ode_path, one_model
from leishsim.compare.reference import Reference
from leishsim.engine.interface import Engine
from leishsim.engine.job import MAX_EVENTS, Stopping
from leishsim.ensemble.cost import share_that_changes_counts
from leishsim.ensemble.runner import MAX_VALUES_BY_PLACE, Runner, engine_named, exact_engine
from leishsim.ensemble.runs import Runs
from leishsim.model.errors import AssumptionError, LimitError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.periods import period_of
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import turns_of_the_table
from leishsim.model.units import duration
from leishsim.ode.trajectory import solve

DEFAULT_TOLERANCE = 0.05
STEP_ALLOWANCE = 0.05  # the share of the tolerance that is set aside for the error of time steps
_MOST_EXACT_EVENTS = 1e9
_COST_WITH_PLACES = 16.0
_EVENTS_WORTH_A_STEP = 20_000  # for all the runs of an ensemble
_MOST_EXTRA_EFFORT = 10.0
_BUDGET_OVER_FORECAST = 1000
_EVENTS_IN_AN_INTRODUCTION = 10_000  # on average, where R0 is nearest 1
_STEPS_ACROSS_SEASONS = 127  # a prime, so that the grid does not meet the same month every year


def time_to_change(scenario: Scenario) -> float | None:
    """How long it takes to see that the rates change with time. None if they do not."""
    if not scenario.varies_in_time:
        return None
    try:
        return period_of(scenario.local) / 6
    except AssumptionError:
        turns = [
            turn.at[0] for x in scenario.input_tables.items() for turn in turns_of_the_table(*x)
        ]
        months = duration("2 months", scenario.model.time_unit) if scenario.seasons else np.inf
        return min(2 * min(turns, default=np.inf), months, scenario.until / 6)


def most_runs(scenario: Scenario, *, count_events: bool) -> int:
    """As many as the runner keeps place by place."""
    columns = len(scenario.compartments) + count_events * len(scenario.event_names)
    values = len(scenario.times) * len(scenario.places) * columns
    return max(MAX_VALUES_BY_PLACE // values, 1) if values else sys.maxsize


@dataclass(frozen=True)
class Workload:
    """One run's size at scale 1, as the ODE foresees it. No clock is read, so seeds repeat."""

    count_changes: float
    agent_steps: float

    def on(self, engine: Engine) -> float:
        return self.agent_steps if engine.individuals else self.count_changes

    @classmethod
    def of(cls, scenario: Scenario) -> "Workload":
        if not can_be_written_out(scenario):
            width = len(scenario.places) * len(scenario.compartments)
            rows = ode_path(replace(scenario, scale=1.0), count_events=True)
            total = max(float(rows[-1, width:].sum()), 1.0)
            return cls(total, total + float(rows[:, :width].sum(axis=1).max()))
        scenario = one_model(scenario)
        path = solve(replace(scenario, scale=1.0), count_events=True)
        events = 0.0 if path.end_event_counts is None else float(path.end_event_counts.sum())
        changing = share_that_changes_counts(scenario, path.states)
        return cls(max(events * changing, 1.0), events + float(path.states.sum(axis=1).max()) + 1)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`replicates` is None when each check is to choose its own numbers.

    `stepped` is the engine in time steps, with any step and scheme that the user chose.
    """

    scenario: Scenario
    reference: Reference
    tolerance: float
    replicates: int | None
    runner: Runner
    agent_types: FrozenDict[type] = field(default_factory=FrozenDict)
    stepped: Engine = field(default_factory=lambda: engine_named("leap"))

    @cached_property
    def analysis(self) -> Analysis:
        return analyze(self.scenario)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.scenario)

    @cached_property
    def timed(self) -> Scenario:
        """The scenario on a grid fine enough to show a gap, and coarse enough to be cheap."""
        scenario = self.scenario
        paces = [x for x in map(time_to_change, (scenario, self.reference.scenario)) if x]
        coarse = paces and scenario.times[1] > min(paces)
        if coarse:
            return replace(scenario, every=scenario.until / _STEPS_ACROSS_SEASONS)
        if 20 < len(scenario.times) <= 201:
            return scenario
        steps = _STEPS_ACROSS_SEASONS if paces else 100
        return replace(scenario, every=scenario.until / steps)

    @cached_property
    def own_path(self) -> Floats:
        """The agents' own ODE on that grid, before scaling."""
        return ode_path(replace(self.timed, scale=1.0))

    @property
    def engine(self) -> Engine:
        """The one for the convergence studies. Only agents can have traits."""
        return exact_engine(self.scenario)

    def engine_for(self, scenario: Scenario, events: float) -> Engine:
        """For an ensemble of so many events in all: one in steps, if exact runs would be slow.

        Its step is short enough to leave an error well within `STEP_ALLOWANCE`.
        """
        most = _MOST_EXACT_EVENTS * max(self.effort, 1) / math.sqrt(self.cost_of_an_event)
        if self.engine.individuals or events <= most:
            return self.engine
        stepped = engine_named("leap")
        with suppress(LimitError):
            if own := stepped.stepping(scenario):
                share = min(math.sqrt(self.tolerance / DEFAULT_TOLERANCE), 1) / 2
                if scenario.until / (own.step * share) < events / _EVENTS_WORTH_A_STEP:
                    return stepped.configured(own.step * share, None)
        return self.engine

    @cached_property
    def workload(self) -> Workload:
        return Workload.of(self.timed)

    @property
    def cost_of_an_event(self) -> float:
        """Against the usual one. With places, runs on counts cannot go side by side."""
        return _COST_WITH_PLACES if self.scenario.places and not self.engine.individuals else 1.0

    @property
    def effort(self) -> float:
        """How many times the usual number of runs this tolerance needs, up to a cap."""
        return min((DEFAULT_TOLERANCE / self.tolerance) ** 2, _MOST_EXTRA_EFFORT)

    def normaliser(self, states: Floats) -> Floats:
        """What a gap in each compartment is a share of: its largest value among `states`."""
        peaks: Floats = states.max(axis=0)
        return np.maximum(peaks, self.floors(states))

    def floors(self, states: Floats) -> Floats:
        """For nearly empty compartments: one individual, or 1 % of the population if less."""
        floors = np.empty(states.shape[1])
        for columns in self.columns.populations:
            population = states[:, columns].sum(axis=1).max()
            floors[columns] = min(1 / self.scenario.scale, population / 100 or np.inf)
        return floors

    def run(
        self,
        purpose: str,
        scenario: Scenario,
        engine: str | Engine,
        replicates: int,
        *,
        forecast: float | None = None,
        count_events: bool = False,
        stop_when: Formula | None = None,
    ) -> Runs:
        """With `stop_when`, runs also stop at extinction, and only their ends are kept."""
        budget = MAX_EVENTS if forecast is None else _BUDGET_OVER_FORECAST * (forecast + 1000)
        stopping = Stopping(max_events=int(min(budget, MAX_EVENTS)))
        if not stop_when:
            replicates = min(replicates, most_runs(scenario, count_events=count_events))
        runner = self.runner.for_purpose(purpose, replicates, engine_named(engine))
        job = runner.job(
            scenario,
            replace(stopping, when=stop_when, extinct_from=0.0) if stop_when else stopping,
            count_events=count_events,
            agent_types=self.agent_types if runner.engine.individuals else FrozenDict(),
            usual_events=_EVENTS_IN_AN_INTRODUCTION if stop_when else None,
        )
        return runner.run(job, purpose, keep_trajectories=not stop_when)
