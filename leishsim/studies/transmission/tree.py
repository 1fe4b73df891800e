"""Who infected whom: the cases in an event log, each with its infector."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from leishsim.model.scenario import Scenario

_COLUMNS = {
    "case": "int64",
    "agent": "int64",
    "population": "string",
    "compartment": "string",
    "origin": "string",
    "infector": "Int64",
    "infector_compartment": "string",
    "generation": "int64",
    "infected_at": "float64",
    "ended_at": "float64",
    "offspring": "int64",
    "still_infected": "bool",
    "generation_interval": "float64",
    "log_row": "int64",
}


@dataclass(slots=True, kw_only=True)
class _Case:
    """One episode of infection. `host_infected_at` is its own time, or for a vector its host's."""

    case: int
    agent: int
    population: str
    compartment: str
    origin: str
    infected_at: float
    log_row: int
    stage: str
    host_infected_at: float
    infector: int | None = None
    infector_compartment: str | None = None
    generation: int = 0
    ended_at: float = math.nan
    offspring: int = 0
    still_infected: bool = True
    generation_interval: float = math.nan


def cases_in(scenario: Scenario, log: pd.DataFrame, first_case: int) -> pd.DataFrame:
    """One run's cases, numbered from `first_case`. `log_row` is -1 for a founder."""
    model = scenario.model
    infected, cases, ongoing = set(model.infected), list[_Case](), dict[int, _Case]()

    def begin(agent: int, compartment: str, time: float, row: int, cause: _Case | None) -> _Case:
        is_host = model.population_of[compartment] not in model.vectors
        case = ongoing[agent] = _Case(
            case=first_case + len(cases),
            agent=agent,
            population=model.population_of[compartment],
            compartment=compartment,
            origin="founder" if row < 0 else "local" if cause else "imported",
            infected_at=time,
            log_row=row,
            stage=compartment,
            # Nobody knows for how long a founder or an import had been infected.
            host_infected_at=time if is_host and cause else math.nan,
        )
        if cause:
            cause.offspring += 1
            case.infector, case.infector_compartment = cause.case, cause.stage
            case.generation = cause.generation + 1
            if is_host:
                case.generation_interval = time - cause.host_infected_at
            else:
                case.host_infected_at = cause.host_infected_at
        cases.append(case)
        return case

    first_agent = 1
    for compartment, count in scenario.initial_counts.items():
        if compartment in infected:
            for agent in range(first_agent, first_agent + count):
                begin(agent, compartment, 0.0, -1, None)
        first_agent += count

    rows = np.flatnonzero(log["source"].isin(infected) | log["target"].isin(infected))
    columns: list[list[Any]] = [
        [None if value is pd.NA else value for value in log[name].iloc[rows].tolist()]
        for name in ("time", "agent", "target", "caused_by", "replaced_by")
    ]
    for row, time, agent, target, caused_by, successor in zip(rows, *columns, strict=True):
        cause, case = ongoing.get(caused_by), ongoing.get(agent)
        if case and target in infected and successor is None and caused_by is None:
            case.stage = target
            continue
        if case:
            case.ended_at, case.still_infected = time, False
            del ongoing[agent]
        if target in infected:
            begin(successor or agent, target, time, row, cause)
    frame = pd.DataFrame(
        {
            name: pd.Series([getattr(case, name) for case in cases], dtype=kind)
            for name, kind in _COLUMNS.items()
        }
    )
    return _with_places(scenario, log, frame) if scenario.places else frame


def _with_places(scenario: Scenario, log: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """Where each case began, and where its infector was then. The founders come first."""
    model, names = scenario.model, scenario.places.names
    infected = sorted(model.positions(model.infected))
    founders = scenario.metapopulation.initial_counts[:, infected].T.ravel()
    homes = pd.DataFrame({"place": np.repeat(np.tile(names, len(infected)), founders)})
    later = log[["place", "caused_from"]].iloc[cases["log_row"].iloc[len(homes) :].to_numpy()]
    where = pd.concat([homes.astype("string"), later], ignore_index=True).astype("string")
    return cases.assign(
        place=where["place"], infector_place=where["caused_from"].where(cases["infector"].notna())
    )
