"""The numbers by which a study judges one run: fade-out, peak, cases and so on."""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from leishsim.engine.job import Batch, StopReason
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import Change, Transition
from leishsim.model.scenario import Scenario

Kind = TypeVar("Kind", bound=Change)
_MARK = "\0"  # no name in a file is likely to hold a null


class Outcomes:
    """Simulate `counting` with events counted, and `measure` turns the runs into outcomes.

    `peak` and `cases` are of all hosts together. `peak_<host>`, `cases_<host>` and
    `prevalence_<host>` are of one population, the last as a share at the end. `killed` counts
    the deaths that are marked `culled`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        model = scenario.model
        self.infected = {
            population: model.positions(name for name in members if name in model.infected)
            for population, members in model.populations.items()
            if population not in model.vectors and set(members) & set(model.infected)
        }

    @cached_property
    def counting(self) -> Scenario:
        """The scenario, with infections and killings told apart even where they share a name."""
        scenario, model = self.scenario, self.scenario.model

        def marked(change: Kind) -> Kind:
            mark = self._mark(change)
            return replace(change, name=f"{change.name}{_MARK}{mark}") if mark else change

        transitions = tuple(map(marked, model.transitions))
        durations = scenario.traits.durations
        shapes = {
            new.name: durations[old.name]
            for old, new in zip(model.transitions, transitions, strict=True)
            if old.name in durations
        }
        return replace(
            scenario,
            model=replace(model, transitions=transitions),
            campaigns=tuple(
                replace(c, moves=tuple(map(marked, c.moves))) for c in scenario.campaigns
            ),
            traits=replace(scenario.traits, durations=FrozenDict(shapes)),
        )

    def events_of(self, name: str) -> list[bool]:
        """Which of `counting`'s events are that host's infections, or else have that name."""
        parts = (event.partition(_MARK) for event in self.counting.event_names)
        return [
            mark == f"infection of {name}" if name in self.infected else event == name
            for event, _, mark in parts
        ]

    def _mark(self, change: Change) -> str:
        model = self.scenario.model
        if isinstance(change, Transition) and change.by and change.target is not None:
            return f"infection of {model.population_of[change.target]}"
        if change.culled:
            return "infected killed" if change.source in model.infected else "healthy killed"
        return ""

    def measure(self, batch: Batch, engine: str) -> dict[str, Floats]:
        """Each outcome of each run. All are NaN for a run that a limit stopped."""
        model, paths, final = self.scenario.model, batch.records[:, :-1], batch.records[:, -1]
        tallies = dict(enumerate(self.counting.event_names, start=len(model.compartments)))
        found: dict[str, Floats] = {}

        def counted(*marks: str) -> Floats:
            columns = [c for c, name in tallies.items() if name.partition(_MARK)[2] in marks]
            total: Floats = final[:, columns].sum(axis=1)
            return total

        def add_for(hosts: list[str], suffix: str) -> None:
            columns = [column for host in hosts for column in self.infected[host]]
            found[f"peak{suffix}"] = paths[:, :, columns].sum(axis=2).max(axis=1)
            found[f"cases{suffix}"] = counted(*(f"infection of {host}" for host in hosts))

        if model.infected and engine != "ode":
            found["extinct_fraction"] = np.isfinite(batch.outcomes["extinction_time"]).astype(float)
        if self.infected:
            add_for(list(self.infected), "")
        for host, columns in self.infected.items():
            add_for([host], f"_{host}")
            everyone = final[:, model.positions(model.populations[host])].sum(axis=1)
            found[f"prevalence_{host}"] = final[:, columns].sum(axis=1) / np.where(
                everyone, everyone, 1
            )
        found["killed"] = counted("infected killed", "healthy killed")
        found["killed_healthy"] = counted("healthy killed")
        for name, column in model.index.items():
            found[f"final_{name}"] = final[:, column]
        for column, name in tallies.items():
            key = f"events: {name.partition(_MARK)[0]}"
            found[key] = found.get(key, 0) + final[:, column]
        finished = batch.outcomes["stop_reason"] < StopReason.EVENT_BUDGET
        return {name: np.where(finished, values, np.nan) for name, values in found.items()}
