"""The numbers by which a study judges one run: fade-out, peak, cases and so on."""

import numpy as np

from leishsim.engine.job import Batch, Job, StopReason
from leishsim.model.frozen import Floats
from leishsim.model.model import Model


def infected_hosts(model: Model) -> dict[str, list[int]]:
    """For each host population that has any, the positions of its infected compartments."""
    return {
        population: model.positions(name for name in members if name in model.infected)
        for population, members in model.populations.items()
        if population not in model.vectors and set(members) & set(model.infected)
    }


def measure(job: Job, batch: Batch, *, stochastic: bool) -> dict[str, Floats]:
    """Each outcome of each run of a job that counts events by role. NaN if a limit stopped it.

    `peak` and `cases` are of all hosts together. `peak_<host>`, `cases_<host>` and
    `prevalence_<host>` are of one population, the last as a share at the end. `killed` counts
    the deaths that are marked `culled`.
    """
    model, paths, final = job.scenario.model, batch.records[:, :-1], batch.records[:, -1]
    infected, tallies = infected_hosts(model), job.tallies.keys
    found: dict[str, Floats] = {}

    def counted(chosen: list[bool]) -> Floats:
        total: Floats = final[:, len(model.compartments) + np.flatnonzero(chosen)].sum(axis=1)
        return total

    def add_for(hosts: list[str], suffix: str) -> None:
        columns = [column for host in hosts for column in infected[host]]
        found[f"peak{suffix}"] = paths[:, :, columns].sum(axis=2).max(axis=1)
        found[f"cases{suffix}"] = counted([tally.infects in hosts for tally in tallies])

    if model.infected and stochastic:
        found["extinct_fraction"] = np.isfinite(batch.outcomes["extinction_time"]).astype(float)
    if infected:
        add_for(list(infected), "")
    for host, columns in infected.items():
        add_for([host], f"_{host}")
        everyone = final[:, model.positions(model.populations[host])].sum(axis=1)
        share = final[:, columns].sum(axis=1) / np.where(everyone, everyone, 1)
        found[f"prevalence_{host}"] = share
    found["killed"] = counted([bool(tally.kills) for tally in tallies])
    found["killed_healthy"] = counted([tally.kills == "healthy" for tally in tallies])
    for name, column in model.index.items():
        found[f"final_{name}"] = final[:, column]
    for name in job.scenario.event_names:
        found[f"events: {name}"] = counted([tally.name == name for tally in tallies])
    finished = batch.outcomes["stop_reason"] < StopReason.EVENT_BUDGET
    return {name: np.where(finished, values, np.nan) for name, values in found.items()}
