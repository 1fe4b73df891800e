"""Programmes that start at a fit's last observation, with all that the fit leaves uncertain."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.outcomes import BY_PLACE, measure, measure_over_time, measure_places
from leishsim.ensemble.runner import Options
from leishsim.files.scenario_reader import load_programme
from leishsim.inference.forecasting.drivers import Driver, drift_summary, drivers_note, drivers_of
from leishsim.inference.forecasting.future import Future, Horizon, Paths, Start, Until
from leishsim.messages import _, any_of, listed, sentences
from leishsim.messages.forecast import AfterFitMessage
from leishsim.model.controls.kinds import without_idle_round
from leishsim.model.controls.transfer import added_controls, ancestors, with_controls_of
from leishsim.model.errors import InputError, located
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.statistics import Estimate
from leishsim.studies.accounts import Accounts, Meter
from leishsim.studies.differences import differences
from leishsim.studies.programmes import (
    Efficiency,
    Programmes,
    Source,
    aim_of,
    compared,
    in_place,
    named,
    shown,
)

_OVER_TIME = "over time: "
_LIKELY = 0.9  # the share of runs in which a programme must avert more than a rival


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProgrammesAfterFit(Programmes):
    """Each outcome is a mean with the interval that holds 95 % of the runs: of what will happen.

    `eliminated` alone is a probability, whose interval is the error of simulating.

    Attributes:
        horizon: From the last observation to the end.
        means: As `outcomes`, with the Monte Carlo error of each mean as its interval.
        averted: By programme and run, the cases averted in the host that ranks them.
        drivers: By programme, the values that explain the spread of those.
        percent_averted: By programme, those as a percentage of the baseline's cases. It is left
            out if the baseline has no case in some run.
        percent_drivers: The values that explain the spread of that.
        times: The ends of the periods, from the last observation on.
        over_time: By programme, `cases_<host>` by run and period, and `prevalence_<host>` by run
            and time.
    """

    horizon: Horizon
    means: dict[str, dict[str, Estimate]]
    averted: dict[str, Floats]
    drivers: dict[str, list[Driver]]
    percent_averted: dict[str, Estimate]
    percent_drivers: dict[str, list[Driver]]
    times: Floats
    over_time: dict[str, dict[str, Floats]]
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]

    @property
    def main_outcomes(self) -> dict[str, str]:
        title = _("Elimination probability, {end}", end=self.horizon.label(self.horizon.end))
        return super().main_outcomes | {"eliminated": title}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.remarks, *super().notes]))

    def _ranking(self) -> Iterator[str]:
        host, horizon, baseline = self.hosts[0], self.horizon, self.scenario.name
        yield AfterFitMessage.baseline(
            start=horizon.label(horizon.now),
            end=horizon.label(horizon.end),
            host=host,
            cases=shown(self.outcomes[baseline][f"cases_{host}"]),
        )
        best = max(self.averted, key=lambda name: self.averted[name].mean())
        own = self.averted[best]
        if self.means[best][f"averted_{host}"].low <= 0:
            yield AfterFitMessage.none_averts()
            return
        message = AfterFitMessage.best if len(self.averted) > 1 else AfterFitMessage.only
        yield message(name=best, cases=shown(self.outcomes[best][f"averted_{host}"]))
        if best in self.percent_averted:
            yield AfterFitMessage.share(percent=self.percent_averted[best])
        yield drivers_note(self.drivers[best])
        others = {name: cases for name, cases in self.averted.items() if name != best}
        if rivals := [name for name, cases in others.items() if np.mean(own > cases) < _LIKELY]:
            yield AfterFitMessage.rivals(names=any_of(rivals), percent=100 * _LIKELY)

    def to_frame(self) -> pd.DataFrame:
        """With `mean_low` and `mean_high` too, which bound the Monte Carlo error of `value`."""
        means = [x for found in self.means.values() for x in found.values()]
        ends = {"mean_low": [x.low for x in means], "mean_high": [x.high for x in means]}
        return super().to_frame().assign(**ends)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            **self.horizon.to_dict(),
            "intervals": "prediction",
            "means": {n: {k: asdict(x) for k, x in each.items()} for n, each in self.means.items()},
            "drivers": {name: list(map(asdict, each)) for name, each in self.drivers.items()},
            "percent_averted": {name: asdict(x) for name, x in self.percent_averted.items()},
            "percent_drivers": {n: list(map(asdict, x)) for n, x in self.percent_drivers.items()},
            "warnings": list(self.warnings),
        }


def programmes_after_fit(
    start: Start,
    sources: Sequence[Source],
    until: Until,
    options: Options,
    host: str | None,
    **prices: Any,
) -> ProgrammesAfterFit:
    """`prices` are those of `Accounts.of`."""
    posterior = start.posterior
    horizon, fitted = Horizon.of(posterior, until), posterior.scenario
    fitted = replace(fitted, until=horizon.end)
    written = [x if isinstance(x, Scenario) else load_programme(x, fitted) for x in sources]
    applied = []
    for source, programme in zip(sources, written, strict=True):
        with located(file=programme.name if source is programme else os.fspath(source)):  # type: ignore[arg-type]
            applied.append(_applied(programme, fitted, start, horizon))
    scenarios = named([replace(fitted, origin=None), *applied])
    variants, meter = list(scenarios.values()), None
    if accounts := Accounts.of(scenarios, aim_of(fitted, host), **prices):
        variants, meter = list(map(accounts.counting, scenarios)), accounts.meter
    variants = list(map(without_idle_round, variants))
    pauses = partial(meter.times, unit=fitted.model.time_unit) if meter else None
    future = Future(posterior, variants, horizon, options, "programmes", pauses=pauses)
    if not future.runner.engine.stochastic:
        cause = _("intervals of what will happen need a stochastic engine.")
        raise InputError(cause, "--engine")
    all_runs = dict(
        zip(scenarios, future.run(partial(_measured, meter), str(meter or "")), strict=True)
    )
    found = compared(
        scenarios,
        all_runs.values(),
        future.runner,
        {},
        host=host,
        accounts=accounts,
        is_of_runs=True,
    )
    (_name, first), *others = all_runs.items()
    cases = f"cases_{found.hosts[0]}"
    averted = {name: first[cases] - runs[cases] for name, runs in others}
    percents = {n: 100 * x / first[cases] for n, x in averted.items() if first[cases].all()}

    def drivers(answers: dict[str, Floats]) -> dict[str, list[Driver]]:
        positions = list(all_runs)
        return {
            n: drivers_of(x, future, all_runs[n], positions.index(n)) for n, x in answers.items()
        }

    return ProgrammesAfterFit(
        **{field.name: getattr(found, field.name) for field in fields(found)}
        | _with_predictions(found, all_runs),
        horizon=horizon,
        means=found.outcomes,
        averted=averted,
        drivers=drivers(averted),
        percent_averted={
            name: Estimate.from_resamples(100 * averted[name].sum() / first[cases].sum(), runs)
            for name, runs in percents.items()
        },
        percent_drivers=drivers(percents),
        times=future.times,
        over_time={
            name: {k.removeprefix(_OVER_TIME): x for k, x in runs.items() if _OVER_TIME in k}
            for name, runs in all_runs.items()
        },
        warnings=(*start.warnings, *future.warnings, *filter(None, map(_unused, written))),
        remarks=(*_remarks(scenarios, future), *future.notes),
    )


def _applied(programme: Scenario, fitted: Scenario, start: Start, horizon: Horizon) -> Scenario:
    if not any(added_controls(fitted, programme)):
        raise InputError(AfterFitMessage.nothing_added())
    found = with_controls_of(fitted, programme, horizon.now)
    for campaign in found.campaigns[len(fitted.campaigns) :]:
        for drift in (x for x in start.posterior.drifts if x.name in campaign.settings):
            raise InputError(AfterFitMessage.sets_a_drift(name=drift.name), campaign.key)
    if (first := min(_starts(found, fitted).values())) >= horizon.end:
        ends = {"start": horizon.label(first), "end": horizon.label(horizon.end)}
        raise InputError(AfterFitMessage.too_late(**ends))
    return found


def _starts(programme: Scenario, baseline: Scenario) -> dict[str, float]:
    """One that waits for a condition is watched from the first."""
    controls, campaigns = added_controls(replace(baseline, origin=None), programme)
    return {x.name: x.start for x in controls} | {x.name: min(x.at, default=0) for x in campaigns}


def _unused(programme: Scenario) -> str:
    """What its own file changes besides, which its writer may have meant as part of it."""
    parent = next(ancestors(programme), None)
    found = (
        [x.label for x in differences(parent, programme) if x.affects_outcomes] if parent else []
    )
    return AfterFitMessage.unused(name=programme.name, labels=listed(found)) if found else ""


def _remarks(scenarios: dict[str, Scenario], future: Future) -> Iterator[str]:
    (baseline, *others), horizon = scenarios.values(), future.horizon
    runs = len(future.chosen)
    yield AfterFitMessage.intervals(runs=runs, draws=min(runs, len(future.posterior)))
    for position, programme in enumerate(others, start=1):
        starts = (
            _("'{name}' from {start}", name=name, start=horizon.label(max(time, horizon.now)))
            for name, time in _starts(programme, baseline).items()
        )
        ranged = list(future.own_values(position))
        yield sentences(
            AfterFitMessage.applied(name=programme.name, parts=listed(starts)),
            AfterFitMessage.ranged(names=listed(ranged)) if ranged else AfterFitMessage.exact(),
        )


def _measured(meter: Meter | None, paths: Paths) -> Arrays:
    job, batch = paths.job, paths.batch
    local = measure_places(job, batch, stochastic=True) if job.scenario.places else {}
    return {
        **measure(job, batch, stochastic=True),
        **{BY_PLACE + name: values for name, values in local.items()},
        **{_OVER_TIME + name: values for name, values in measure_over_time(job, batch).items()},
        **drift_summary(paths),
        **(meter.read(job, paths.passed) if meter else {}),
    }


def _with_predictions(found: Programmes, all_runs: dict[str, Arrays]) -> dict[str, Any]:
    """The fields of `found` that have intervals, with those of single runs in their place."""
    first = all_runs[found.scenario.name]

    def per_1000(runs: Arrays, each: Efficiency) -> Efficiency:
        added = (runs[each.effort] - first.get(each.effort, 0)) / 1000
        ratios = {
            host: _holding(
                x, (first[f"cases_{host}"] - runs[f"cases_{host}"])[added > 0] / added[added > 0]
            )
            for host, x in each.averted_per_1000.items()
        }
        return replace(each, averted_per_1000=ratios)

    return {
        "outcomes": {n: _predicted(x, all_runs[n], first) for n, x in found.outcomes.items()},
        "efficiency": {name: per_1000(all_runs[name], x) for name, x in found.efficiency.items()},
        "by_place": {
            name: {
                place: _predicted(means, in_place(all_runs[name], at), in_place(first, at))
                for at, (place, means) in enumerate(places.items())
            }
            for name, places in found.by_place.items()
        },
    }


def _predicted(means: dict[str, Estimate], runs: Arrays, baseline: Arrays) -> dict[str, Estimate]:
    averted = {
        key.replace("cases_", "averted_", 1): baseline[key] - values
        for key, values in runs.items()
        if key.startswith("cases_")
    }
    each = runs | averted
    return {key: _holding(x, each[key]) if key in each else x for key, x in means.items()}


def _holding(mean: Estimate, runs: Floats) -> Estimate:
    return Estimate.from_resamples(mean.value, runs)
