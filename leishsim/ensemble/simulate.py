"""Runs a scenario on the engine of the user's choice."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from leishsim.engine.interface import Engine, Replicates
from leishsim.ensemble.runner import Folder, Options, Runner
from leishsim.ensemble.runs import Runs
from leishsim.messages import _
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.abm.agents import Individual


class UnfinishedWarning(UserWarning):
    """A limit stopped some runs before `until`.

    Examples:
        >>> import warnings, leishsim as ls
        >>> with warnings.catch_warnings(action="error", category=ls.UnfinishedWarning):
        ...     runs = ls.simulate(ls.load("dye"), engine="ssa")  # raises if any is unfinished
    """


def simulate(
    scenario: Scenario,
    *,
    engine: str | Engine = "mesa",
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int = 100,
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
    """Run a scenario from time 0 to its `until`.

    Args:
        scenario: What to run.
        engine: "mesa" (an agent for each individual), "ssa" (counts), "leap" (counts in time
            steps, which is approximate), "ode", or an `Engine` of your own. "auto" chooses among
            the first three by the foreseen cost.
        step: On `leap`, the longest time step: a number, or text such as "0.5 day". By default it
            is chosen to keep the error in the means within 1 %.
        scheme: On `leap`, "split" (the default) or "euler", as in pomp and odin.
        replicates: How many runs. The ODE has one.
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
        progress: Show a progress bar, if the output is a terminal, and foretell a long wait.

    Returns:
        The runs, with their statistics by time.

    Raises:
        InputError: If an option is invalid, or the engine cannot run this scenario.
        LimitError: If the place or the output is too large.
        RateError: If a rate becomes negative, infinite or not a number.
        Interrupted: On Ctrl-C. It holds the replicates that had finished.

    Examples:
        >>> import leishsim as ls
        >>> runs = ls.simulate(ls.load("village"), engine="ssa", replicates=2000, seed=1)
        >>> round(runs.extinct_fraction, 1)
        0.6
    """
    options = Options(
        engine, replicates, seed, max_events, workers, scheduler, checkpoint, progress, step, scheme
    )
    runner = Runner.of(
        options, "run", scenario, what_is_kept=[count_events, log_events, keep_trajectories]
    ).prepared([scenario], needs_individuals=bool(log_events or agent_types))
    if (log_events or agent_types) and not runner.engine.individuals:
        raise InputError(
            _(
                "An event log or agent_types needs the mesa engine, since `{engine}` has no "
                "individuals.",
                engine=runner.engine.name,
            )
        )
    warn_before_running([scenario], runner.engine.stochastic)
    classes = FrozenDict(agent_types or {})
    job = runner.job(
        scenario, count_events=count_events, log_events=log_events, agent_types=classes
    )
    label = _("{scenario} on {engine}", scenario=scenario.name, engine=job.engine)
    keep = keep_trajectories or not runner.engine.stochastic
    runs = runner.run(job, label, keep_trajectories=keep, allow_unfinished=True)
    if runs.unfinished:
        warnings.warn(runs.notes[0], UnfinishedWarning, stacklevel=2)
    return runs


def start(
    scenario: Scenario,
    *,
    engine: str | Engine = "ssa",
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int = 100,
    seed: int | None = None,
    count_events: bool = False,
) -> Replicates:
    """Make replicates that you advance yourself, and can read, change, copy and reorder.

    Left unchanged, they are the runs that `simulate` gives for the same seed.

    Args:
        scenario: What to run.
        engine: As in `simulate`.
        step: As in `simulate`.
        scheme: As in `simulate`.
        replicates: How many runs. The ODE has one.
        seed: As in `simulate`.
        count_events: Also keep the cumulative count of each transition and campaign.

    Returns:
        The replicates, at time 0.

    Raises:
        InputError: If an option is invalid, or the engine cannot run this scenario.

    Examples:
        >>> import leishsim as ls
        >>> runs = ls.start(ls.load("village"), replicates=10, seed=1)
        >>> runs.advance(24)
        >>> with_culling = runs.copy()
        >>> with_culling.set_parameters({"rho": 0.8})
        >>> with_culling.advance(120)
        >>> with_culling.state().counts.shape
        (10, 1, 11)
    """
    runner = Runner.of(Options(engine, replicates, seed, step=step, scheme=scheme))
    runner = runner.prepared([scenario])
    job = runner.job(scenario, count_events=count_events)
    return runner.engine.start(job, range(runner.replicates))
