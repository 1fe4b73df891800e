"""Runs a scenario on the engine of the user's choice."""

from __future__ import annotations

import importlib
import math
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from leishsim.engine.job import OUTCOME, Batch, Job, Stopping, StopReason, event_budget
from leishsim.ensemble.resources import Folder, Resources, prepare
from leishsim.ensemble.runner import run_ensemble
from leishsim.ensemble.runs import Interrupted, Runs
from leishsim.ensemble.summary import Digest
from leishsim.files.scenario_writer import scenario_document
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError, require_known, whole_number
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual

ENGINES = ("mesa", "ssa", "ode")
DEFAULT_REPLICATES = 100


class UnfinishedWarning(UserWarning):
    """A limit stopped some runs before `until`."""


def simulate(
    scenario: Scenario,
    *,
    engine: str = "mesa",
    replicates: int = DEFAULT_REPLICATES,
    seed: int | None = None,
    count_events: bool = False,
    log_events: bool = False,
    keep_trajectories: bool = True,
    max_events: int | None = None,
    agent_types: Mapping[str, type[Individual]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Runs:
    """Run a scenario on `mesa` (an agent for each individual), `ssa` (counts) or the `ode`.

    >>> import leishsim as ls
    >>> runs = ls.simulate(ls.load("village"), engine="ssa", replicates=2000, seed=1)
    >>> round(runs.extinct_fraction, 1)
    0.6

    Args:
        seed: Replicate i depends on the scenario, the engine, the seed and i alone. When it is
            None one is drawn, and kept in the result.
        count_events: Also keep the cumulative count of each transition and campaign.
        log_events: On `mesa`, also keep every event with its agent.
        keep_trajectories: If False, keep only statistics by time and each run's final state.
        max_events: The events after which a run is stopped and marked as unfinished.
        agent_types: On `mesa`, your subclass for a population, as in `{"dog": MyDog}`.
        workers: How many cores to use; all of them by default.
        scheduler: The address of a Dask scheduler, to run there instead.
        checkpoint: A folder in which finished batches are saved. The same call with the same
            folder goes on from them, and with the seed that it began with.
    """
    require_known(engine, ENGINES, "engine")
    whole_number(replicates, "replicates", least=1)
    if engine != "mesa" and (log_events or agent_types):
        wanted = "an event log" if log_events else "agent_types"
        raise InputError(f"{wanted} needs the mesa engine, since `{engine}` has no individuals.")
    warn_before_running([scenario], engine)
    request = {
        "verb": "run",
        "scenario": scenario_document(scenario),
        "engine": engine,
        "replicates": replicates,
        "what is kept": [count_events, log_events, keep_trajectories],
        "max_events": max_events,
    }
    seed, resources = prepare(
        request,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    if engine == "ode":
        return _solve(scenario, count_events)
    job = Job(
        scenario=scenario,
        engine=engine,
        seed=seed,
        stopping=Stopping(max_events=event_budget(engine, max_events)),
        count_events=count_events,
        log_events=log_events,
        agent_types=FrozenDict(agent_types or {}),
    )
    runs = run_job(job, int(replicates), resources, keep_trajectories=keep_trajectories)
    if runs.unfinished:
        warnings.warn(runs.notes[0], UnfinishedWarning, stacklevel=2)
    return runs


def run_job(
    job: Job, replicates: int, resources: Resources, *, keep_trajectories: bool, label: str = ""
) -> Runs:
    ensemble = run_ensemble(
        job, replicates, resources, keep_trajectories=keep_trajectories, label=label
    )
    runs = Runs(
        scenario=job.scenario,
        engine=job.engine,
        seed=job.seed,
        requested=replicates,
        seconds=ensemble.seconds,
        digest=ensemble.digest,
        kept_trajectories=keep_trajectories,
    )
    if ensemble.interrupted:
        raise Interrupted(runs if runs.replicates else None)
    return runs


def ode_batch(scenario: Scenario, *, count_events: bool) -> Batch:
    """The ODE's path, in the form of a single run."""
    from leishsim.ode.trajectory import solve

    path = solve(scenario, count_events=count_events)
    rows = path.states if path.event_counts is None else np.hstack([path.states, path.event_counts])
    outcome = (StopReason.UNTIL, scenario.until, 0, math.nan, math.nan, 0.0)
    return Batch(np.vstack([rows, rows[-1]])[None], np.array([outcome], OUTCOME))


def _solve(scenario: Scenario, count_events: bool) -> Runs:
    importlib.import_module("leishsim.ode.trajectory")  # before the clock starts
    started = time.perf_counter()
    batch = ode_batch(scenario, count_events=count_events)
    return Runs(
        scenario=scenario,
        engine="ode",
        seed=None,
        requested=1,
        seconds=time.perf_counter() - started,
        digest=Digest.of(batch, first=0, keep=1),
    )
