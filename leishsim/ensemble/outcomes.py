"""The numbers by which a study judges one run: fade-out, peak, cases and so on."""

from collections.abc import Callable

import numpy as np

from leishsim.engine.job import Batch, Job, StopReason
from leishsim.model.controls.kinds import efforts_of
from leishsim.model.frozen import Floats
from leishsim.model.model import Model

BY_PLACE = "by place: "
Measure = Callable[[Job, Batch], dict[str, Floats]]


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
    the deaths that are marked `culled`. With places, these are of them all together, and
    `places_infected` is how many have infection at the end.
    """
    model, paths, final = job.scenario.model, batch.records[:, :-1], batch.records[:, -1]
    infected, found = infected_hosts(model), dict[str, Floats]()

    def add_for(hosts: list[str], suffix: str) -> None:
        columns = [column for host in hosts for column in infected[host]]
        found[f"peak{suffix}"] = paths[:, :, columns].sum(axis=2).max(axis=1)
        found[f"cases{suffix}"] = _counted(job, final, lambda tally: tally.infects in hosts)

    if model.infected and stochastic:
        found["extinct_fraction"] = np.isfinite(batch.outcomes["extinction_time"]).astype(float)
        if batch.place_outcomes is not None:
            found["places_infected"] = np.isnan(batch.place_outcomes["extinction_time"]).sum(axis=1)
    if infected:
        add_for(list(infected), "")
    for host in infected:
        add_for([host], f"_{host}")
        found[f"prevalence_{host}"] = _prevalence(model, final, host)
    found |= _work_done(job, final)
    for name, column in model.index.items():
        found[f"final_{name}"] = final[:, column]
    for name in job.scenario.event_names:
        found[f"events: {name}"] = _counted(job, final, lambda tally, x=name: tally.name == x)
    finished = batch.outcomes["stop_reason"] < StopReason.EVENT_BUDGET
    return {name: np.where(finished, values, np.nan) for name, values in found.items()}


def measure_places(job: Job, batch: Batch, *, stochastic: bool) -> dict[str, Floats]:
    """Some of the outcomes of `measure`, by run and place. A case counts where it was infected."""
    assert batch.by_place is not None
    assert batch.place_outcomes is not None
    model, final, found = job.scenario.model, batch.by_place[:, -1], dict[str, Floats]()
    if stochastic:
        found["extinct_fraction"] = np.isfinite(batch.place_outcomes["extinction_time"]) * 1.0
    for host in infected_hosts(model):
        found[f"cases_{host}"] = _counted(job, final, lambda tally, x=host: tally.infects == x)
        found[f"prevalence_{host}"] = _prevalence(model, final, host)
    return found | _work_done(job, final)


def measure_over_time(job: Job, batch: Batch) -> dict[str, Floats]:
    """By run, each host's cases between two outputs, and its prevalence at each output."""
    model, paths, found = job.scenario.model, batch.records[:, :-1], dict[str, Floats]()
    for host in infected_hosts(model):
        so_far = _counted(job, paths[:, 1:], lambda tally, x=host: tally.infects == x)
        found[f"cases_{host}"] = np.diff(so_far, axis=1, prepend=0)
        found[f"prevalence_{host}"] = _prevalence(model, paths, host)
    return found


def _counted(job: Job, final: Floats, is_chosen: Callable[..., object]) -> Floats:
    chosen = np.flatnonzero([bool(is_chosen(tally)) for tally in job.tallies.keys])
    total: Floats = final[..., len(job.scenario.compartments) + chosen].sum(axis=-1)
    return total


def _prevalence(model: Model, final: Floats, host: str) -> Floats:
    everyone = final[..., model.positions(model.populations[host])].sum(axis=-1)
    infected: Floats = final[..., infected_hosts(model)[host]].sum(axis=-1)
    return infected / np.where(everyone, everyone, 1)


def _work_done(job: Job, final: Floats) -> dict[str, Floats]:
    efforts = efforts_of(job.scenario)
    return {
        "killed": _counted(job, final, lambda tally: tally.kills),
        "killed_healthy": _counted(job, final, lambda tally: tally.kills == "healthy"),
        **{
            name: _counted(job, final, lambda tally, x=name: efforts.get(tally.name) == x)
            for name in efforts.values()
        },
    }
