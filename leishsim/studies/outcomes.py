"""The numbers by which a study judges one run: fade-out, peak, cases and so on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from leishsim.abm.job import Batch, StopReason
from leishsim.model.frozen import Floats
from leishsim.model.model import Transition
from leishsim.model.scenario import Scenario

_INFECTION_OF = "\0infection of "  # no name in a file is likely to hold a null


class Outcomes:
    """Simulate `counting` with events counted, and `measure` turns the runs into outcomes.

    `peak` and `cases` are of all hosts together. `peak_<host>`, `cases_<host>` and
    `prevalence_<host>` are of one population, the last as a share at the end.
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
        """The scenario, with infections told apart by population even where they share a name."""
        model = self.scenario.model

        def marked(transition: Transition) -> Transition:
            if not transition.by or transition.target is None:
                return transition
            mark = _INFECTION_OF + model.population_of[transition.target]
            return replace(transition, name=transition.name + mark)

        return replace(
            self.scenario, model=replace(model, transitions=tuple(map(marked, model.transitions)))
        )

    def measure(self, batch: Batch, engine: str) -> dict[str, Floats]:
        """Each outcome of each run. All are NaN for a run that a limit stopped."""
        model, paths, final = self.scenario.model, batch.records[:, :-1], batch.records[:, -1]
        tallies = dict(enumerate(self.counting.event_names, start=len(model.compartments)))
        found: dict[str, Floats] = {}

        def add_for(hosts: list[str], suffix: str) -> None:
            columns = [column for host in hosts for column in self.infected[host]]
            cases = [c for c, name in tallies.items() if name.partition(_INFECTION_OF)[2] in hosts]
            found[f"peak{suffix}"] = paths[:, :, columns].sum(axis=2).max(axis=1)
            found[f"cases{suffix}"] = final[:, cases].sum(axis=1)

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
        for name, column in model.index.items():
            found[f"final_{name}"] = final[:, column]
        for column, name in tallies.items():
            key = f"events: {name.partition(_INFECTION_OF)[0]}"
            found[key] = found.get(key, 0) + final[:, column]
        finished = batch.outcomes["stop_reason"] < StopReason.EVENT_BUDGET
        return {name: np.where(finished, values, np.nan) for name, values in found.items()}
