"""Runs from the last observation on, each from one draw of a posterior.

They are the filter's particles with nothing left to weigh them by. Run i has the same draw and the
same drift under every programme, so that differences between programmes are paired.
"""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from leishsim.engine.interface import Engine, State
from leishsim.engine.job import Batch, Job
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Task
from leishsim.ensemble.runner import AUTO, MAX_KEPT_VALUES, Options, Runner
from leishsim.files.result_folder import open_result
from leishsim.inference.data import COLUMNS, Data
from leishsim.inference.filter import MAX_PARTICLES, Cloud, Indices, ParticleFilter
from leishsim.inference.forecasting.resumed import Resumption, since
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import Prior
from leishsim.messages import _, listed
from leishsim.messages.forecast import ForecastMessage
from leishsim.messages.runs import RunsMessage
from leishsim.model.calendar import date_of, read_date, require_no_other_date, time_of
from leishsim.model.errors import InputError, LimitError, located
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.timeline import MONTHS
from leishsim.model.units import duration

_USUAL_SPAN, _MOST_PERIODS, _FEW_RUNS = "5 years", 10_000, 200
_RUNS_IN_A_TASK, _VALUES_IN_A_TASK = 128, 4_000_000


class HasPosterior(Protocol):
    @property
    def posterior(self) -> Posterior | None: ...

    @property
    def messages(self) -> list[dict[str, Any]]: ...

    def to_dict(self) -> dict[str, Any]: ...


Fitted: TypeAlias = "HasPosterior | Posterior | Start | str | os.PathLike[str]"
Until: TypeAlias = float | str | date | None


@dataclass(frozen=True)
class Start:
    """A fit's posterior, and what the fit `said` of itself, as in its JSON."""

    posterior: Posterior
    said: Mapping[str, Any]

    @classmethod
    def of(cls, fit: Fitted) -> "Start":
        if isinstance(fit, Start):
            return fit
        found = cls._as_saved(fit)
        scenario = found.posterior.scenario  # whose own description is of another place
        about = _("The model is {name}, as fitted to the data.", name=scenario.name)
        posterior = replace(found.posterior, scenario=replace(scenario, about=str(about)))
        return replace(found, posterior=posterior)

    @classmethod
    def _as_saved(cls, fit: HasPosterior | Posterior | str | os.PathLike[str]) -> "Start":
        if isinstance(fit, Posterior):
            return cls(fit, {})
        if isinstance(fit, str | os.PathLike):
            return cls(Posterior.load(fit), open_result(fit).manifest.get("result", {}))
        if not isinstance(posterior := getattr(fit, "posterior", None), Posterior):
            cause = _("expected a fit with its draws, or its folder, not {given!r}.", given=fit)
            raise InputError(cause)
        return cls(posterior, fit.to_dict() | {"messages": fit.messages})

    @property
    def warnings(self) -> list[str]:
        return [ForecastMessage.unsound_fit(warning=x) for x in self.said.get("warnings", ())]

    def method(
        self, engine: str | Engine | None, step: float | str | None, scheme: str | None
    ) -> tuple[str | Engine, float | str | None, str | None]:
        """With the defaults. The estimates make up for the error of a chosen step, so it stays."""
        said = self.said
        is_chosen = any(x["code"] == str(RunsMessage.given_step) for x in said.get("messages", ()))
        if (is_chosen or said.get("scheme") == "euler") and engine in (None, "leap"):
            step, scheme = said.get("step") if step is None else step, scheme or said.get("scheme")
        return engine or ("leap" if step is not None or scheme else AUTO), step, scheme


@dataclass(frozen=True)
class Horizon:
    """From the last observation, `now`, to `end`, on the clock of the fitted `scenario`.

    `in_days` says that the data go by weeks or days, and not by the model's equal months.
    """

    scenario: Scenario
    now: float
    end: float
    in_days: bool = False

    @classmethod
    def of(cls, posterior: Posterior, until: Until) -> "Horizon":
        """`until` is a date, or a span from now. By default, five years, but no more than `now`."""
        scenario, now = posterior.scenario, posterior.data.times[-1]
        unit, year = scenario.model.time_unit, scenario.first_year
        months = np.divide(posterior.data.times, duration("1 month", unit))
        found = cls(scenario, now, now, in_days=not np.allclose(months, months.round(), 0, 1e-6))
        with located(key="--until"):
            if year and re.fullmatch(r"(19|2[01])[0-9]{2}", str(until)):
                cause = _(
                    "write a date, as in {until}-01 for the start of that year, or a span, as in "
                    '"5 years".',
                    until=until,
                )
                raise InputError(cause)
            if until is None:
                end = now + min(duration(_USUAL_SPAN, unit), now or scenario.until)
            elif day := read_date(str(until)):
                end = time_of(day, year, unit)
                if found.in_days and year:
                    end = duration(f"{(day - date(year, 1, 1)).days} days", unit)
            else:
                require_no_other_date(until)
                end = now + duration(str(until), unit)
            if not since(now, end) > 0:
                cause = _("it must come after the data, which end at {now}.", now=found.label(now))
                raise InputError(cause)
            if year and end > time_of(date(9000, 1, 1), year, unit):
                raise LimitError(_("{written} is too long a time.", written=until))
        return replace(found, end=end)

    def day(self, time: float) -> date | None:
        year, unit = self.scenario.first_year, self.scenario.model.time_unit
        if year and self.in_days:
            return date(year, 1, 1) + timedelta(time / duration("1 day", unit) + 1e-6)
        return date_of(time, year, unit) if year else None

    def label(self, time: float) -> str:
        return str(self.day(time) or _("time {time:.6g}", time=time))

    def dated(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self.scenario.first_year:
            return table
        columns = {"start_date": table["start"], "end_date": table["time"]}
        return table.assign(**{name: times.map(self.label) for name, times in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        first, last = self.day(self.now), self.day(self.end)
        dates = {"start_date": first and str(first), "end_date": last and str(last)}
        return {"start": self.now, "until": self.end, **dates}

    def period(self, start: float, end: float) -> str:
        """As a table of cases would name it."""
        first, last = self.day(start), self.day(end)
        if not (first and last):
            return f"{end:.10g}"
        months = MONTHS * (last.year - first.year) + last.month - first.month
        if first.day == last.day == 1 and (months == 1 or (months, first.month) == (MONTHS, 1)):
            return str(first)[: 7 if months == 1 else 4]
        return str(first) if first == last else f"{first}/{last - timedelta(1)}"

    def ends(self, length: float, *, whole: bool) -> list[float]:
        """`now`, and the end of each period. Unless they must be `whole`, the last is cut short."""
        count = math.ceil((self.end - self.now) / length - 1e-9)
        if count > _MOST_PERIODS:
            cause = _("The limit is {limit:,} periods of the data.", limit=_MOST_PERIODS)
            raise LimitError(cause, "--until")
        ends = [self.now + number * length for number in range(max(count, 1) + 1)]
        return ends if whole else [*ends[:-1], self.end]

    def rows(self, data: Data, *, whole: bool) -> Data:
        """Each series goes on at its usual interval, and a survey at its last size."""
        records, counts_events = [], {x.name: bool(x.events) for x in self.scenario.observations}
        for series, own in data.table.groupby("series", sort=False):
            times = np.unique(own[["start", "time"]])
            lengths = np.sort(np.diff(times)) if len(times) > 1 else [times[0] or self.end]
            periods = [
                (self.period(start, end), start, end)
                if counts_events[str(series)]
                else (self.period(end, end), end, end)
                for start, end in pairwise(self.ends(lengths[len(lengths) // 2], whole=whole))
            ]
            sizes = own.sort_values("time").groupby("place")["examined"].last()
            records += [
                (series, place, *period, math.nan, size)
                for place, size in sizes.items()
                for period in periods
            ]
        return Data(pd.DataFrame(records, columns=COLUMNS), data.is_pooled)


@dataclass(frozen=True)
class Paths:
    """Some runs of one programme. `drifted` is by run, output time and place.

    `reported` is a random report by run and row of the future's `data`, if that was asked for.
    `passed` is the record of all places together, by run and each of the future's `pauses`.
    """

    job: Job
    batch: Batch
    passed: Floats
    drifted: dict[str, Floats]
    reported: Floats | None = None


class Future:
    """The first of `scenarios` is the posterior's own. The others add to its controls.

    Attributes:
        data: The periods to come, on the fit's clock.
        chosen: Each run's draw of the posterior.
        values: By run, those of the draw, and of any parameter with a range that a programme adds.
    """

    def __init__(
        self,
        posterior: Posterior,
        scenarios: Sequence[Scenario],
        horizon: Horizon,
        options: Options,
        verb: str,
        *,
        reports: bool = False,
        pauses: Callable[[float], Sequence[float]] | None = None,
    ) -> None:
        """`pauses` gives more times to record at, for a run that lasts so long."""
        self.posterior, self.horizon, self._reports = posterior, horizon, reports
        self.data, now = horizon.rows(posterior.data, whole=reports), horizon.now
        table, runs = self.data.table, options.replicates
        moved = {x: table[x].map(partial(since, now)) for x in ("start", "time")}
        self._later = Data(table.assign(**moved), self.data.is_pooled)
        self.times = now + np.array(self._later.times)
        if runs * len(table) > MAX_KEPT_VALUES // 4 or runs > MAX_PARTICLES:
            raise LimitError(_("The result would be too large. Use fewer `--replicates`."))
        old = len(posterior.scenario.campaigns)
        self._pauses = pauses(self._later.times[-1]) if pauses else ()
        outputs = sorted({*self._later.times, *self._pauses})
        self._resumptions = [Resumption(x, old, now, outputs) for x in scenarios]
        self._resumptions[0].require_known_past()
        asked = {"times": self.times.tolist(), "draws": posterior.values.to_csv()}
        runner = Runner.of(options, verb, *scenarios, **asked, counts=posterior.counts.sum())
        # Each draw is used once before any is used again.
        self.chosen = np.resize(runner.generator("draws").permutation(len(posterior)), runs)
        self.values = posterior.values.iloc[self.chosen].reset_index(drop=True)
        self.ranges = {
            name: limits
            for each in scenarios[1:]
            for name, limits in each.parameter_ranges.items()
            if name not in posterior.scenario.parameters and not each.places.overrides(name)
        }
        self._scores = {
            n: runner.generator(f"range {n}").standard_normal(runs) for n in self.ranges
        }
        typical = [self._typical(each.scenario) for each in self._resumptions]
        self.runner = replace(runner.prepared(typical), replicates=runs)
        self._filters = list(map(self._filter, self._resumptions, typical))

    @property
    def warnings(self) -> list[str]:
        count, now = min(len(self.chosen), len(self.posterior)), self.horizon.now
        found = [
            count < _FEW_RUNS and ForecastMessage.few_runs(count=count),
            self.horizon.end - now > now * (1 + 1e-9) and ForecastMessage.far(),
        ]
        return [text for text in found if text]

    @property
    def notes(self) -> list[str]:
        posterior, scenario, horizon = self.posterior, self.posterior.scenario, self.horizon
        seen = posterior.data.table.dropna(subset="count")["time"].max()
        held = [name for name in scenario.parameter_ranges if name not in posterior.values]
        found: list[Any] = [
            *(ForecastMessage.drifting(name=drift.name) for drift in posterior.drifts),
            held and ForecastMessage.held(names=listed(held)),
            seen < horizon.now
            and ForecastMessage.unseen(seen=horizon.label(seen), start=horizon.label(horizon.now)),
            scenario.traits and ForecastMessage.traits(),
        ]
        return [*filter(None, found), *self.runner.method.notes(scenario.model.time_unit)]

    def _typical(self, scenario: Scenario) -> Scenario:
        """At the mean of the last states. The engine and its time step are chosen for this."""
        counts = self._placed(self.posterior.counts.mean(axis=0), scenario)
        drifted = {x.name: self.posterior.drifted[x.name] for x in self.posterior.drifts}
        if not scenario.places:
            middle = {name: float(np.median(values)) for name, values in drifted.items()}
            return scenario.with_values(**middle).starting_from(counts[0] / scenario.scale)
        sizes = counts / scenario.metapopulation.scales[:, None]
        own = dict(zip(scenario.compartments, sizes.T, strict=True))
        own |= {name: np.median(values, axis=0) for name, values in drifted.items()}
        by_place = {
            place: {name: Formula.parse(values[at]) for name, values in own.items()}
            for at, place in enumerate(scenario.places.names)
        }
        return replace(scenario, places=scenario.places.updated(by_place))

    def _placed(self, counts: Floats, scenario: Scenario) -> Floats:
        """The compartments that controls add start empty."""
        found = np.zeros((*counts.shape[:-1], len(scenario.compartments)))
        found[..., scenario.model.positions(self.posterior.scenario.compartments)] = counts
        return found

    def _filter(self, resumption: Resumption, typical: Scenario) -> ParticleFilter:
        observed = frozenset(name for each in typical.observations for name in each.events)
        counted = observed if self._reports else None
        job = self.runner.job(typical, count_events=True, by_role=True, counted=counted)
        job, blocks = replace(job, scenario=resumption.scenario), len(typical.places) or 1
        drifts = self.posterior.drifts
        return ParticleFilter(
            self.runner.engine, job, self._later, 1, np.zeros(blocks, int), drifts
        )

    def own_values(self, programme: int) -> dict[str, Floats]:
        """By run, those of the parameters with a range that a programme adds."""
        scenario = self._resumptions[programme].scenario
        found = {}
        for name in filter(scenario.parameter_ranges.__contains__, self.ranges):
            bounds = scenario.parameter_bounds.get(name, (-math.inf, math.inf))
            low, high = np.clip(scenario.parameter_ranges[name], *bounds)
            found[name] = Prior(name, "from its range", low, low, high).value(self._scores[name])
        return found

    def run(self, summary: Callable[[Paths], Arrays], key: str = "") -> list[Arrays]:
        """For each programme, the `summary` of all runs. Its arrays must be by run.

        `key` tells a checkpoint one summary from another.
        """
        job, runs = self._filters[-1].job, len(self.chosen)
        values = len(self.times) * (len(job.scenario.places) or 1) * job.columns
        size = max(min(_RUNS_IN_A_TASK, _VALUES_IN_A_TASK // values), 1)
        parts = np.split(np.arange(runs), range(size, runs, size))
        tasks = [Task(f"future {key}{x[0]}", partial(self._task, x, summary)) for x in parts]
        pool = self.runner.pool(job, runs * len(self._filters))
        whole = _joined(list(self.runner.results(tasks, pool, _("runs"))))
        return [
            {name.partition(" ")[2]: x for name, x in whole.items() if name.startswith(f"{at} ")}
            for at in range(len(self._filters))
        ]

    def _task(self, runs: Indices, summary: Callable[[Paths], Arrays]) -> Arrays:
        """Runs are set side by side if they can be under every programme, to share their drift."""
        variants = [list(self._variants(at, runs)) for at in range(len(self._filters))]
        alike: dict[tuple[bytes, ...], list[int]] = {}
        for position, own in enumerate(zip(*variants, strict=True)):
            key = tuple(f.fixed_in_a_job(x) for f, x in zip(self._filters, own, strict=True))
            alike.setdefault(key, []).append(position)
        parts, first = [], int(runs[0])
        for group in alike.values():
            parts.append(dict[str, Any]())
            for at, each in enumerate(variants):
                paths = self._paths(at, [each[x] for x in group], self.chosen[runs[group]], first)
                parts[-1] |= {f"{at} {key}": x for key, x in summary(paths).items()}
            first += len(group)
        order = np.argsort(np.concatenate(list(alike.values())))
        return {key: values[order] for key, values in _joined(parts).items()}

    def _variants(self, programme: int, runs: Indices) -> Iterator[Scenario]:
        scenario = self._resumptions[programme].scenario
        columns = {str(n): x.to_numpy() for n, x in self.values.items()} | self.own_values(
            programme
        )
        for run in runs:
            yield scenario.with_values(**{name: float(x[run]) for name, x in columns.items()})

    def _paths(self, programme: int, variants: list[Scenario], draws: Indices, first: int) -> Paths:
        owner, posterior = self._filters[programme], self.posterior
        job = owner.job_for(variants[0])
        cloud = _Onward(owner, job, variants, first, int(self._reports), False)
        settings = [
            self._resumptions[programme].settings(
                variant, {name: x[at, 0] for name, x in cloud.inputs.items()}, posterior.armed[draw]
            )
            for at, (variant, draw) in enumerate(zip(variants, draws, strict=True))
        ]
        cloud.resume(
            self._placed(posterior.counts[draws], job.scenario),
            {name: values[draws, None] for name, values in posterior.drifted.items()},
            {name: np.array([x[name] for x in settings])[:, None] for name in settings[0]},
        )
        cloud.pauses = self._pauses
        found = list(cloud.filtered())
        drifted = {n: np.concatenate([x[n] for x in cloud.drifts], axis=1) for n in cloud.drifted}
        reported = np.concatenate([x.predicted for x in found]) if self._reports else None
        passed = np.reshape(cloud.passed, (-1, len(variants), job.columns)).swapaxes(0, 1)
        return Paths(job, cloud.batch, passed, drifted, reported)


def _joined(parts: Sequence[Arrays]) -> Arrays:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


class _Onward(Cloud):
    """One particle for each run, whose state is kept at each time."""

    pauses: Sequence[float] = ()

    def resume(self, counts: Floats, drifted: dict[str, Floats], inputs: dict[str, Floats]) -> None:
        self.states: list[State] = []
        self.passed: list[Floats] = []
        self.drifts: list[dict[str, Floats]] = []
        self.drifted, self.has_drifted = drifted, True
        self.replicates.set_counts(counts)
        self._set(drifted | inputs)

    def _advance(self, time: float) -> None:
        """A pause is no end of a period, so nothing drifts there."""
        for pause in (x for x in self.pauses[len(self.passed) :] if x <= time):
            self.replicates.advance(pause)
            self.passed.append(self.replicates.state().record)
        super()._advance(time)

    def _weigh(self, step: int, counts: Floats, totals: Floats) -> Floats | None:
        self.states.append(self.replicates.state())
        self.drifts.append(self.drifted)
        return super()._weigh(step, counts, totals) if self.draws else None

    @cached_property
    def batch(self) -> Batch:
        last = self.states[-1]
        records = np.stack([state.by_place for state in (*self.states, last)], axis=1)
        return Batch(records.sum(axis=2), last.outcomes, (), records, last.place_outcomes)
