"""The one runner: it cuts jobs into batches, spreads them over cores, and adds up their results."""

import importlib
import math
import os
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.interface import Engine
from leishsim.engine.job import MAX_EVENTS, Job, Stopping, StopReason, chosen_seed
from leishsim.ensemble import pools
from leishsim.ensemble.checkpoint import Arrays, Checkpoint
from leishsim.ensemble.cost import StudyCost
from leishsim.ensemble.method import Method
from leishsim.ensemble.outcomes import BY_PLACE, Measure, measure, measure_places
from leishsim.ensemble.pools import Pipeline, Pool, Task, progress_bar
from leishsim.ensemble.runs import Interrupted, Runs
from leishsim.ensemble.summary import Accumulator, EnsembleSummary
from leishsim.files.paths import user_path
from leishsim.files.scenario_writer import scenario_document
from leishsim.messages import _, sentences
from leishsim.messages.runs import RunsMessage
from leishsim.model.diagnostics import warn_before_running
from leishsim.model.errors import InputError, LimitError, require_known, whole_number
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

Folder = str | os.PathLike[str]

# Each module has an `ENGINE`, and is imported when it is first used.
ENGINES = {
    "mesa": "leishsim.abm.engine",
    "ssa": "leishsim.ssa.engine",
    "leap": "leishsim.leap.engine",
    "ode": "leishsim.ode.engine",
}
AUTO = "auto"
MAX_WORKERS = 1024
MAX_KEPT_VALUES = 200_000_000
_SECONDS_WORTH_PROCESSES = 2.5
_VALUES_IN_BATCH = 400_000  # small enough that memory is reused, and not mapped afresh
_REFILLS = 4  # of the lanes in a batch, or most would idle while the longest run went on
_BATCHES_OF_ALL_VARIANTS = 32
# Without trajectories, quantiles come from a sample: the first replicates, up to these sizes.
_SAMPLE_REPLICATES, _SAMPLE_VALUES = 10_000, 4_000_000
MAX_VALUES_BY_PLACE = 25_000_000  # in the trajectories that are kept place by place
_VALUES_IN_LARGEST_BATCH = 8_000_000  # with places, a batch stops here even if lanes stay empty
_OUTCOMES_OF_A_PLACE = 24  # about eight, of a variant, of its parts and of a baseline
_RUNS_OF_WORKING_ROOM = 6  # a run by place, its sums and squares, and those of the ensemble


def engine_named(engine: str | Engine) -> Engine:
    if isinstance(engine, Engine):
        return engine
    require_known(engine, ENGINES, _("engine"))
    found: Engine = importlib.import_module(ENGINES[engine]).ENGINE
    return found


def exact_engine(scenario: Scenario) -> Engine:
    """The fastest exact stochastic engine that can hold the scenario."""
    return engine_named("mesa" if scenario.traits else "ssa")


@dataclass(frozen=True)
class Options:
    """How a user asks for runs, in every study. `simulate` explains each."""

    engine: str | Engine
    replicates: int
    seed: int | None = None
    max_events: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    checkpoint: Folder | None = None
    progress: bool = True
    step: float | str | None = None
    scheme: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.engine, Engine):
            require_known(self.engine, [*ENGINES, AUTO], _("engine"))
        whole_number(self.replicates, "replicates", least=1)
        if self.max_events is not None:
            whole_number(self.max_events, "max_events", least=1)
        if self.workers is not None:
            if whole_number(self.workers, "workers", least=1) > MAX_WORKERS:
                advice = _("The limit is {n}. Leave it out to use every core.", n=MAX_WORKERS)
                raise LimitError(advice, "workers")
            if self.scheduler is not None:
                advice = _("A scheduler has its own workers. Give one or the other.")
                raise InputError(advice, "workers")

    @property
    def first_engine(self) -> Engine:
        """For "auto" it is the one in steps, until `Runner.prepared` has seen the scenarios."""
        engine = engine_named("leap" if self.engine == AUTO else self.engine)
        return engine.configured(self.step, self.scheme)


@dataclass(frozen=True)
class Runner:
    """`Options`, made definite. Cores, clusters and checkpoints change no result.

    `alternatives` are the engines that the user could have asked for.
    """

    engine: Engine
    replicates: int
    seed: int
    options: Options
    checkpoint: Checkpoint | None = None
    method: Method = field(default_factory=Method)
    alternatives: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Options, verb: str = "", *scenarios: Scenario, **details: Any) -> "Runner":
        """The other arguments describe the study, so that a checkpoint resumes only its own.

        With no seed given, a resumed study takes the one that it began with.
        """
        engine, seed, saved = options.first_engine, chosen_seed(options.seed), None
        if options.checkpoint is not None:
            asked = {
                "verb": verb,
                "scenario": list(map(scenario_document, scenarios)),
                **details,
                "engine": AUTO if options.engine == AUTO else engine.name,
                **{n: x for n in ("step", "scheme") if (x := getattr(options, n)) is not None},
                "replicates": options.replicates,
                "max_events": options.max_events,
                **({} if options.seed is None else {"seed": seed}),
            }
            saved = Checkpoint(user_path(options.checkpoint), asked, seed)
        replicates = int(options.replicates) if engine.stochastic else 1
        return cls(engine, replicates, saved.seed if saved else seed, options, saved)

    def prepared(
        self,
        scenarios: Sequence[Scenario],
        stopping: Stopping | None = None,
        *,
        needs_individuals: bool = False,
        why_exact: str = "",
    ) -> "Runner":
        """With the engine and the longest step settled for a study of these scenarios.

        `why_exact` is a sentence, given if time steps cannot answer the study's question.
        """
        needs_individuals |= any(scenario.traits for scenario in scenarios)
        work, engine, reason = self._cost(scenarios, stopping), self.engine, ""
        if self.options.engine == AUTO and needs_individuals:
            engine = engine_named("mesa")
            reason = RunsMessage.auto_individuals(engine=engine.name)
        elif why_exact and not engine.exact:
            if self.options.engine != AUTO:
                raise InputError(sentences(why_exact, _("Use `--engine ssa`.")), "--engine")
            engine = engine_named("ssa")
            reason = sentences(why_exact, RunsMessage.auto_exact(engine=engine.name))
        elif self.options.engine == AUTO:
            engine, reason = work.choice(exact=engine_named("ssa"), stepped=engine)
        steppings = [job.stepping for job in work.jobs_on(engine) if job.stepping]
        method = Method(min(steppings, key=lambda each: each.step, default=None), reason)
        alternatives = () if needs_individuals else ("ssa",) if why_exact else ("ssa", "leap")
        return replace(self, engine=engine, method=method, alternatives=alternatives)

    def exactly(self, scenario: Scenario) -> "Runner":
        """For a part of a study that time steps cannot do."""
        if self.engine.exact:
            return replace(self, alternatives=())
        return replace(self, engine=exact_engine(scenario), method=Method(), alternatives=())

    def _cost(self, scenarios: Sequence[Scenario], stopping: Stopping | None) -> StudyCost:
        def job_on(engine: Engine, scenario: Scenario) -> Job:
            return replace(self, engine=engine).job(scenario, stopping)

        return StudyCost(scenarios, self.replicates, job_on)

    def _announce(self, jobs: Sequence[Job]) -> None:
        """Say at once what the user would otherwise learn only by waiting."""
        is_foreseeable = self.engine.stochastic and jobs[0].usual_events is None
        if self.options.progress and is_foreseeable and sys.stderr:
            stopping = jobs[0].stopping
            if self.alternatives:  # each has a limit of its own
                stopping = replace(stopping, max_events=0)
            work = self._cost([job.scenario for job in jobs], stopping)
            cores = None if self.options.scheduler else self._cores
            if notice := work.notice(self.engine, map(engine_named, self.alternatives), cores):
                print(notice, file=sys.stderr, flush=True)

    @property
    def shown_seed(self) -> int | None:
        return self.seed if self.engine.stochastic else None

    def generator(self, purpose: str) -> np.random.Generator:
        """Independent for each purpose, so leaving one part of a study out changes no other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def for_purpose(self, purpose: str, replicates: int, engine: Engine | None = None) -> "Runner":
        """A runner whose runs are independent of every other purpose's."""
        seed = int(self.generator(purpose).integers(2**63))
        return replace(self, seed=seed, replicates=replicates, engine=engine or self.engine)

    def job(self, scenario: Scenario, stopping: Stopping | None = None, **fields: Any) -> Job:
        """`fields` are those of `Job`. Without `stopping.max_events`, the options decide it."""
        self.engine.require_runnable(scenario)
        stopping = stopping or Stopping()
        budget = stopping.max_events or self.options.max_events or self.engine.max_events
        stopping = replace(stopping, max_events=min(int(budget), MAX_EVENTS))
        stepping, longest = self.engine.stepping(scenario), self.method.stepping
        if stepping and longest and longest.step < stepping.step:
            stepping = longest  # variants that share a step share most of its error too
        fields |= {"stepping": stepping}
        return Job(
            scenario=scenario, engine=self.engine.name, seed=self.seed, stopping=stopping, **fields
        )

    def run(
        self, job: Job, label: str, *, keep_trajectories: bool, allow_unfinished: bool = False
    ) -> Runs:
        """The job's replicates. Ctrl-C raises `Interrupted`, with those that had finished."""
        engine, count, rows = self.engine, self.replicates, len(job.scenario.times)
        places = len(job.scenario.places)
        by_place = _kept_by_place(job, count, keep_trajectories=keep_trajectories)
        _require_room(
            count * (rows * keep_trajectories * job.columns + job.columns + 6)
            + places * count * (job.columns + 5)
            + places * rows * job.columns * (by_place + _RUNS_OF_WORKING_ROOM)
        )
        self._announce([job])
        sample = max(1, min(count, _SAMPLE_REPLICATES, _SAMPLE_VALUES // (rows * job.columns)))
        kept = count if keep_trajectories else sample
        results = Accumulator(
            count,
            kept,
            rows,
            job.columns,
            whole=engine.stochastic,
            places=places,
            kept_by_place=by_place,
        )
        in_threads = engine.compiled and self.options.scheduler is None

        def task(part: range) -> Task:
            room = results.room_for(part) if in_threads else None
            work = partial(
                _summarise, engine, job, part, kept - part.start, by_place - part.start, room
            )
            return Task(f"summary {job.identity} {part} {kept}", work)

        with (
            self.pool(job, count) as pool,
            progress_bar(label, count, shown=self.options.progress) as advance,
        ):
            pipeline = Pipeline(map(task, self.batches(job)), pool, self.checkpoint)
            started, interrupted = time.perf_counter(), False
            try:
                for part in map(EnsembleSummary.from_arrays, pipeline):
                    results.add(part)
                    advance(len(part))
                    stopped = part.outcomes["stop_reason"] >= StopReason.EVENT_BUDGET
                    if stopped.all() and results.count >= engine.lanes:
                        break  # the rest would only take long to run into the same limit
            except KeyboardInterrupt:
                interrupted = True
                for part in map(EnsembleSummary.from_arrays, pipeline.salvage()):
                    if part.first == results.count:  # only an unbroken series is a fair sample
                        results.add(part)
            runs = Runs(
                scenario=job.scenario,
                engine=engine.name,
                seed=self.shown_seed,
                requested=count,
                seconds=time.perf_counter() - started,
                digest=results.total(),
                kept_trajectories=keep_trajectories,
                stochastic=engine.stochastic,
                method=replace(self.method, stepping=job.stepping),
            )
        if interrupted:
            raise Interrupted(runs if runs.replicates else None)
        if not allow_unfinished:
            refuse_unfinished(runs.digest.outcomes)
        return runs

    def outcomes(
        self,
        variants: Sequence[Scenario],
        *,
        allow_unfinished: bool = False,
        by_place: bool = False,
        more: Measure | None = None,
    ) -> Iterator[dict[str, Floats]]:
        """For each variant in turn, every outcome of every run: NaN for one that a limit stopped.

        All take the same seed, so that their differences are less noisy. With `by_place`, those
        of `measure_places` come too, with `BY_PLACE` before their names. `more` adds others, and
        its `repr` must say which.
        """
        first = variants[0]
        a_run = len(first.places) * len(first.times) * len(first.compartments)
        by_place &= bool(first.places)
        _require_room(
            self.replicates * (2 * len(first.compartments) + 6)
            + _RUNS_OF_WORKING_ROOM * a_run
            + by_place * self.replicates * len(first.places) * _OUTCOMES_OF_A_PLACE
        )
        jobs = [self.job(variant, count_events=True, by_role=True) for variant in variants]
        warn_before_running(variants, self.engine.stochastic)
        self._announce(jobs)
        least = math.ceil(_BATCHES_OF_ALL_VARIANTS / len(jobs))
        parts = [self.batches(job, least) for job in jobs]
        tasks = [
            Task(
                f"outcomes {BY_PLACE * by_place}{more or ''}{job.identity} {part}",
                partial(_measure, self.engine, job, part, allow_unfinished, by_place, more),
            )
            for job, ranges in zip(jobs, parts, strict=True)
            for part in ranges
        ]
        pool = self.pool(jobs[0], len(jobs) * self.replicates)
        results = self.results(tasks, pool, _("runs"))
        for ranges in parts:
            tables = list(islice(results, len(ranges)))
            values = np.hstack([table["values"] for table in tables])
            local = (name for name in tables[0] if name.startswith(BY_PLACE))
            yield dict(zip(tables[0]["names"].tolist(), values, strict=True)) | {
                name: np.vstack([table[name] for table in tables]) for name in local
            }
        next(results, None)  # so that the pool closes now

    def results(
        self, tasks: Sequence[Task], pool: AbstractContextManager[Pool], label: str
    ) -> Iterator[Arrays]:
        """Of any tasks, in order, with the checkpoint and a progress bar."""
        with (
            pool as opened,
            progress_bar(label, len(tasks), shown=self.options.progress) as advance,
        ):
            for arrays in Pipeline(tasks, opened, self.checkpoint):
                advance(1)
                yield arrays

    def pool(self, job: Job, runs: int) -> AbstractContextManager[Pool]:
        """For so many runs like this job's. Compiling is done first, so that it is not timed."""
        engine, module = self.engine, type(self.engine).__module__
        if engine.compiled and self.options.scheduler is None:
            engine.prepare(job, self.replicates)
            return pools.threads(self._cores)
        if runs == 1 and not engine.stochastic:
            return pools.this_process(module)
        seconds = runs * engine.steps(job) * engine.seconds_per_step if runs > 1 else 0
        return self.python_pool(seconds, module, has_user_code=bool(job.agent_types))

    def python_pool(
        self, seconds: float, preload: str, *, has_user_code: bool = False
    ) -> AbstractContextManager[Pool]:
        """For work that holds the GIL, and would take about `seconds` on one core."""
        if self.options.scheduler is not None:
            from leishsim.ensemble.cluster import cluster

            return cluster(self.options.scheduler, has_user_code=has_user_code)
        if self._cores == 1 or (not self.options.workers and seconds < _SECONDS_WORTH_PROCESSES):
            return pools.this_process(preload)
        return pools.processes(self._cores, preload, has_user_code=has_user_code)

    def batches(self, job: Job, least: int | None = None) -> list[range]:
        """About `least` batches, or more if they would be slow or large.

        Never a function of the workers, since pooled variances round differently by batch.
        """
        engine, count = self.engine, self.replicates
        quick = engine.steps_in_batch / (job.usual_events or engine.steps(job) or 1)
        if (lanes := engine.lanes_for(job, count)) > 1 and job.stopping.is_conditional:
            quick = max(quick, _REFILLS * lanes)
        places = len(job.scenario.places)
        values = (len(job.scenario.times) + 1) * job.columns * (places + 1)
        largest = min(count / (least or engine.fewest_batches), quick, _VALUES_IN_BATCH / values)
        size = max(math.floor(largest / lanes), 1) * lanes
        if places:
            size = min(size, max(_VALUES_IN_LARGEST_BATCH // values, 1))
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    @property
    def _cores(self) -> int:
        import loky

        return int(self.options.workers or loky.cpu_count())


def refuse_unfinished(outcomes: NDArray[np.void]) -> None:
    for outcome in outcomes[outcomes["stop_reason"] >= StopReason.EVENT_BUDGET]:
        raise LimitError(
            _(
                "A limit ({reason}) stopped a run at time {time:.6g}, so the result is unknown. "
                "Look at such runs with `leishsim run`. Use a smaller `--until` or `--scale`, or "
                "raise `--max-events` where there is that option.",
                reason=StopReason(outcome["stop_reason"]).label,
                time=outcome["stop_time"],
            )
        )


def _kept_by_place(job: Job, replicates: int, *, keep_trajectories: bool) -> int:
    """How many runs keep their trajectories place by place: the first ones, as many as fit."""
    values = len(job.scenario.times) * len(job.scenario.places) * job.columns
    room = MAX_VALUES_BY_PLACE if keep_trajectories else _SAMPLE_VALUES
    return min(replicates, max(room // values, 1)) if values else 0


def _require_room(values: int) -> None:
    if values > MAX_KEPT_VALUES:
        raise LimitError(
            _(
                "The output would hold {values:,} numbers, past the limit of {limit:,}. Use fewer "
                "`--replicates`. If trajectories are kept, a larger `--every` or "
                "`--no-trajectories` helps too.",
                values=values,
                limit=MAX_KEPT_VALUES,
            )
        )


def _summarise(
    engine: Engine, job: Job, part: range, keep: int, keep_by_place: int, room: Floats | None
) -> Arrays:
    batch, model = engine.run(job, part), job.scenario.model
    totals = EnsembleSummary.of(batch, part.start, keep, room)
    return totals.with_places(batch, keep_by_place, model.positions(model.infected)).to_arrays()


def _measure(
    engine: Engine,
    job: Job,
    part: range,
    allow_unfinished: bool,
    by_place: bool,
    more: Measure | None,
) -> Arrays:
    try:
        batch = engine.run(job, part)
        if not allow_unfinished:
            refuse_unfinished(batch.outcomes)
    except InputError as error:
        error.key = ", ".join(filter(None, [job.scenario.name, error.key]))
        raise
    found = measure(job, batch, stochastic=engine.stochastic) | (more(job, batch) if more else {})
    local = measure_places(job, batch, stochastic=engine.stochastic) if by_place else {}
    totals = {"names": np.array(list(found)), "values": np.array(list(found.values()))}
    return totals | {BY_PLACE + name: values for name, values in local.items()}
