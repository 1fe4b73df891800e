"""Runs many variants of a scenario through one pool, and gives each one's outcomes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from leishsim.analysis import analyze
from leishsim.engine.job import Job, Stopping, check_output_size, event_budget
from leishsim.ensemble.batches import batches, check_runnable, pool_for, run_batch
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.outcomes import Outcomes
from leishsim.ensemble.pipeline import Pipeline, Task, python_pool
from leishsim.ensemble.progress import progress_bar
from leishsim.ensemble.resources import Resources, prepare
from leishsim.ensemble.simulate import ode_batch
from leishsim.files.scenario_writer import to_toml
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

_SECONDS_FOR_AN_ODE = 0.03
_LEAST_BATCHES = 32  # in all, to keep the cores busy


@dataclass(frozen=True, kw_only=True)
class Method:
    """How each variant is run. All take the same seed, so that their differences are less noisy."""

    engine: str
    replicates: int
    seed: int
    max_events: int

    @classmethod
    def prepared(
        cls,
        scenario: Scenario,
        request: Mapping[str, Any],
        engine: str,
        replicates: int,
        max_events: int | None,
        **options: Any,
    ) -> tuple["Method", Resources]:
        """`request` and `options` are those of `prepare`."""
        check_output_size(replicates, 1, 2 * len(scenario.compartments), keep_trajectories=False)
        seed, resources = prepare(
            {**request, "engine": engine, "replicates": replicates, "max_events": max_events},
            **options,
        )
        budget = event_budget(engine, max_events)
        return cls(engine=engine, replicates=replicates, seed=seed, max_events=budget), resources

    def job(self, scenario: Scenario) -> Job:
        stopping = Stopping(max_events=self.max_events)
        return Job(
            scenario=scenario,
            engine=self.engine,
            seed=self.seed,
            stopping=stopping,
            count_events=True,
        )


def evaluate(
    variants: Sequence[Scenario], method: Method, resources: Resources
) -> Iterator[dict[str, Floats]]:
    """For each variant in turn, every outcome of every run. The ODE has one run."""
    count = 1 if method.engine == "ode" else method.replicates
    jobs = [method.job(variant) for variant in variants]
    for job in jobs:
        check_runnable(job)
    warn_before_running(variants, method.engine)
    if method.engine == "ode":
        opened = python_pool(resources, seconds=len(jobs) * _SECONDS_FOR_AN_ODE, preload=__name__)
    else:
        opened = pool_for(jobs[0], len(jobs) * count, resources)
    share = math.ceil(_LEAST_BATCHES / len(jobs))
    parts = [list(batches(job, count, least=share)) for job in jobs]
    tasks = (
        Task(f"outcomes {job.identity} {part}", partial(_measure, job, part))
        for job, ranges in zip(jobs, parts, strict=True)
        for part in ranges
    )
    with (
        opened as pool,
        progress_bar("runs", len(jobs) * count, shown=resources.progress) as advance,
    ):
        results = iter(Pipeline(tasks, pool, resources.checkpoint))
        for ranges in parts:
            tables = []
            for arrays in islice(results, len(ranges)):
                tables.append(arrays["values"])
                advance(tables[-1].shape[1])
            yield dict(zip(arrays["names"].tolist(), np.hstack(tables), strict=True))


def thresholds(variants: Sequence[Scenario], resources: Resources) -> Iterator[dict[str, float]]:
    """`r0`, `r0_cycle` and `r_initial` of each variant in turn, NaN where undefined."""
    tasks = (
        Task(f"reproduction numbers {to_toml(variant)}", partial(_thresholds, variant))
        for variant in variants
    )
    with (
        python_pool(
            resources, seconds=len(variants) * _SECONDS_FOR_AN_ODE, preload=__name__
        ) as pool,
        progress_bar("R0", len(variants), shown=resources.progress) as advance,
    ):
        for arrays in Pipeline(tasks, pool, resources.checkpoint):
            advance(1)
            yield {name: float(value) for name, value in arrays.items()}


def _measure(job: Job, replicates: range) -> Arrays:
    outcomes = Outcomes(job.scenario)
    try:
        if job.engine == "ode":
            batch = ode_batch(outcomes.counting, count_events=True)
        else:
            batch = run_batch(replace(job, scenario=outcomes.counting), replicates)
    except InputError as error:
        error.key = ", ".join(filter(None, [job.scenario.name, error.key.partition("\0")[0]]))
        raise
    found = outcomes.measure(batch, job.engine)
    return {"names": np.array(list(found)), "values": np.array(list(found.values()))}


def _thresholds(scenario: Scenario) -> Arrays:
    analysis = analyze(scenario)
    names = ("r0", "r0_cycle", "r_initial")
    return {name: np.array(getattr(analysis, name), float) for name in names}
