"""Control programmes side by side, against a baseline."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leishsim.engine.interface import Engine
from leishsim.ensemble.method import Method
from leishsim.ensemble.outcomes import BY_PLACE, infected_hosts
from leishsim.ensemble.runner import Folder, Options, Runner
from leishsim.files.scenario_reader import load_programme
from leishsim.messages import N_, _, any_of, listed, sentences, time_unit_name
from leishsim.messages.studies import ProgrammesMessage
from leishsim.model.controls.control import guess_note
from leishsim.model.controls.kinds import efforts_of, without_idle_round
from leishsim.model.controls.transfer import added_controls, with_controls_of
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.frozen import Floats
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result
from leishsim.statistics import Estimate, mean_with_interval, proportion, ratio_of_means
from leishsim.studies.accounts import Accounts, Written
from leishsim.studies.appraisal import Appraisal, Best, appraised, best_of
from leishsim.studies.differences import Difference, differences, only_adds_controls

if TYPE_CHECKING:
    from leishsim.inference.forecasting.future import Fitted, Until

Source = Scenario | str | os.PathLike[str]
_MOST_NAMED = 6  # in a sentence; a table has them all
# By kind of control, the outcome that measures its effort. Spraying reaches no individual.
_EFFORT_OF = {
    "collars": "collars_fitted",
    "vaccination": "immunised",
    "treatment": "treated",
    "culling": "killed",
}
EFFORT_NAMES = {
    "collars_fitted": N_("collars fitted"),
    "immunised": N_("individuals immunised"),
    "treated": N_("successful treatments"),
    "killed": N_("individuals killed"),
}


@dataclass(frozen=True)
class Efficiency:
    """By host, the cases averted for each 1,000 of the outcome `effort` that are added."""

    effort: str
    averted_per_1000: dict[str, Estimate]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Programmes(Result):
    """What `programmes` found: `outcomes[programme][outcome]`, with the baseline first.

    The outcomes are `cases_<host>`, `averted_<host>` and `prevalence_<host>` for each host
    population, then `eliminated`, `killed` and `killed_healthy`. If any programme has such a
    control, `collars_fitted`, `immunised` and `treated` follow.

    Attributes:
        scenarios: Each as it was run, by name.
        engine: The engine's name.
        replicates: How many runs of each.
        seed: What repeats the runs. None on a deterministic engine.
        outcomes: Each with its 95 % interval.
        stochastic: Whether the engine's runs differ from each other.
        differences: By programme, all in which it differs from the baseline apart from the
            controls that it adds.
        replaced: By programme whose controls were put on the baseline, the values of its own file
            that the baseline's replaced.
        host: The population whose cases are the aim, if one was chosen.
        method: The time step of an approximate engine, and why "auto" chose the engine.
        efficiency: By programme that only adds controls of one kind, its `effort` and the cases
            `averted_per_1000` of that, by host.
        by_place: With places, the outcomes by programme and place. Without, it is empty.
        costs: If anything has a cost: in `programmes`, each one's `cost`, `added_cost`,
            `cost_per_case_averted` and `total_cost`, with the `lines` of its budget.
        best: Each programme's `probability` of being best, and `by` what: "total cost" if a case
            and all programmes have a cost, and otherwise "cases". None if nothing is random.

    Examples:
        >>> import leishsim as ls
        >>> dye = ls.load("dye")
        >>> list(ls.programmes(dye, [dye.with_values(alpha=0.2)], engine="ode").outcomes)
        ['dye', 'dye (2)']
    """

    scenarios: dict[str, Scenario]
    engine: str
    replicates: int
    seed: int | None
    outcomes: dict[str, dict[str, Estimate]]
    differences: dict[str, list[Difference]] = field(default_factory=dict)
    replaced: dict[str, list[Difference]] = field(default_factory=dict)
    host: str | None = None
    stochastic: bool = True
    method: Method = field(default_factory=Method)
    efficiency: dict[str, Efficiency] = field(default_factory=dict)
    by_place: dict[str, dict[str, dict[str, Estimate]]] = field(default_factory=dict)
    costs: Appraisal | None = None
    best: Best | None = None

    @property
    def scenario(self) -> Scenario:
        """The baseline."""
        return next(iter(self.scenarios.values()))

    @property
    def hosts(self) -> tuple[str, str]:
        """The population whose cases are the aim, and the one whose prevalence is."""
        found = [
            key.removeprefix("cases_")
            for key in self.outcomes[self.scenario.name]
            if key.startswith("cases_")
        ]
        return aim_of(self.scenario, self.host), "dog" if "dog" in found else found[0]

    @property
    def main_outcomes(self) -> dict[str, str]:
        """The outcomes that the report shows, each with its title."""
        cases, reservoir = self.hosts
        unit, until = time_unit_name(self.scenario.model.time_unit), self.scenario.until
        titles = {
            f"averted_{cases}": _("{host} cases averted", host=cases.capitalize()),
            f"prevalence_{reservoir}": _(
                "{host} prevalence at the end", host=reservoir.capitalize()
            ),
            "eliminated": _("Elimination probability, {unit} {t:g}", unit=unit, t=until),
            "killed": _("Killed"),
            "killed_healthy": _("Healthy killed"),
        }
        return {
            key: title for key, title in titles.items() if key in self.outcomes[self.scenario.name]
        }

    @property
    def headline(self) -> str:
        """What differs apart from the controls, and then which programme averts the most."""
        worth = self.costs.findings(self.hosts[0], self._ranked) if self.costs else ()
        return sentences(
            *self._statements_of_difference(), *self._ranking(), *self._ranking_by_effort(), *worth
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done with each file, what was guessed, and what to type for something else."""
        alike: dict[str, list[str]] = {}
        for name, found in self.replaced.items():
            if found:
                alike.setdefault(_labels(found), []).append(name)
        notes = [
            ProgrammesMessage.moved(names=listed(names), labels=labels)
            for labels, names in alike.items()
        ]
        unused = [x for found in self.replaced.values() for x in found]
        if unused and not any(x.kind in ("setting", "population") for x in unused):
            notes.append(ProgrammesMessage.use_as_written())
        if any(self._has_controls(name) for name in self._changed):
            notes.append(ProgrammesMessage.use_controls())
        if any(map(self._unfitted, self._changed)):
            notes.append(ProgrammesMessage.use_extends())
        hosts = _hosts(self.scenario)
        if self.host is None and len(hosts) > 1 and "human" not in hosts:
            notes.append(ProgrammesMessage.no_human(host=self.hosts[0], hosts=listed(hosts)))
        guesses = (
            guess_note(scenario.model, control)
            for scenario in self.scenarios.values()
            for control in added_controls(self.scenario, scenario)[0]
        )
        vectors = (scenario.model.vector_note for scenario in self.scenarios.values())
        method = self.method.notes(self.scenario.model.time_unit)
        of_costs = self.costs.notes if self.costs else ()
        return (*notes, *of_costs, *method, *dict.fromkeys(filter(None, [*vectors, *guesses])))

    @property
    def _changed(self) -> dict[str, list[Difference]]:
        every = {n: [x for x in each if x.affects_outcomes] for n, each in self.differences.items()}
        return {name: found for name, found in every.items() if found}

    @property
    def _ranked(self) -> list[str]:
        return [name for name in self.outcomes if not self._unfitted(name)]

    def _has_controls(self, name: str) -> bool:
        return any(added_controls(self.scenario, self.scenarios[name]))

    def _unfitted(self, name: str) -> list[Difference]:
        """The parameters that were fitted for the baseline, and not for this programme."""
        old, new = self.scenario.parameter_notes, self.scenarios[name].parameter_notes
        return [
            x
            for x in self._changed.get(name, ())
            if x.kind == "parameter"
            and FITTED in old.get(x.name, "")
            and FITTED not in new.get(x.name, "")
        ]

    def _statements_of_difference(self) -> Iterator[str]:
        for name, found in self._changed.items():
            message = (
                ProgrammesMessage.confounded
                if self._has_controls(name)
                else ProgrammesMessage.differs
            )
            yield message(name=name, labels=_labels(found))
            if unfitted := self._unfitted(name):
                yield ProgrammesMessage.unranked(labels=_labels(unfitted))

    def _ranking(self) -> Iterator[str]:
        """It names a best programme only if its interval is clear of all the others'."""
        baseline, host = self.scenario.name, self.hosts[0]
        averted = {
            name: found[f"averted_{host}"]
            for name, found in self.outcomes.items()
            if not self._unfitted(name)
        }
        best = max(averted, key=lambda name: averted[name].value)
        expected = self.outcomes[baseline][f"cases_{host}"]
        yield ProgrammesMessage.baseline(name=baseline, host=host, cases=shown(expected))
        if len(averted) == 1:
            return
        if best == baseline or averted[best].low <= 0:
            all_ranked = len(averted) == len(self.outcomes)
            yield (
                ProgrammesMessage.none_averts()
                if all_ranked
                else ProgrammesMessage.none_ranked_averts()
            )
            return
        is_mixed = best in self._changed and self._has_controls(best)
        message = ProgrammesMessage.best_as_a_whole if is_mixed else ProgrammesMessage.best
        yield message(name=best, cases=shown(averted[best]))
        close = [name for name, cases in averted.items() if cases.high >= averted[best].low]
        if rivals := [name for name in close if name not in (best, baseline)]:
            yield ProgrammesMessage.rivals(names=any_of(rivals))

    def _ranking_by_effort(self) -> Iterator[str]:
        """Among programmes that spend the same thing, if one is clearly the best."""
        for effort, words in EFFORT_NAMES.items():
            found = {
                name: each.averted_per_1000[self.hosts[0]]
                for name, each in self.efficiency.items()
                if each.effort == effort
            }
            if len(found) < 2:
                continue
            name = max(found, key=lambda name: found[name].value)
            best = found.pop(name)
            if best.low > max(0, *(x.high for x in found.values())):
                yield ProgrammesMessage.most_efficient(
                    effort=_(words), name=name, cases=shown(best)
                )

    def main_rows(self) -> list[list[str]]:
        """Each programme's name and main outcomes, as text.

        Returns:
            A row for each programme, in the order of `main_outcomes`.
        """
        return [
            [name, *(shown(found[key]) for key in self.main_outcomes)]
            for name, found in self.outcomes.items()
        ]

    def to_frame(self) -> pd.DataFrame:
        """A row for each programme and outcome, with its 95 % interval.

        Returns:
            The columns `programme`, `outcome`, `value`, `low` and `high`.
        """
        return pd.DataFrame(
            {"programme": name, "outcome": outcome, **asdict(estimate)}
            for name, found in self.outcomes.items()
            for outcome, estimate in found.items()
        )

    def places_frame(self) -> pd.DataFrame:
        """Like `to_frame`, for each place. Without places it has no rows.

        Returns:
            The columns `programme`, `place`, `outcome`, `value`, `low` and `high`.
        """
        rows = (
            (name, place, outcome, x.value, x.low, x.high)
            for name, places in self.by_place.items()
            for place, found in places.items()
            for outcome, x in found.items()
        )
        return pd.DataFrame(rows, columns=["programme", "place", "outcome", "value", "low", "high"])

    def plot(self, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
        """One outcome of every programme; by default, the cases averted.

        Args:
            outcome: A key of each programme's `outcomes`.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: If the outcome is unknown.
        """
        outcome = outcome or next(iter(self.main_outcomes))
        require_known(outcome, self.outcomes[self.scenario.name], _("outcome"))
        return self._plot(ax, outcome)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim programmes --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        by_place = {
            place: {
                name: {outcome: asdict(x) for outcome, x in places[place].items()}
                for name, places in self.by_place.items()
            }
            for place in self.scenario.places.names
        }
        return {
            "baseline": self.scenario.name,
            "engine": self.engine,
            **self.method.to_dict(),
            "replicates": self.replicates,
            "seed": self.seed,
            "until": self.scenario.until,
            "headline": self.headline,
            "notes": list(self.notes),
            "differences": {n: list(map(asdict, each)) for n, each in self.differences.items()},
            "replaced": {n: list(map(asdict, each)) for n, each in self.replaced.items()},
            "programmes": [
                {"name": name, **{outcome: asdict(x) for outcome, x in found.items()}}
                for name, found in self.outcomes.items()
            ],
            "efficiency": {name: asdict(x) for name, x in self.efficiency.items()},
            "costs": self.costs and self.costs.to_dict(),
            "best": self.best and asdict(self.best),
            **({"by_place": by_place} if by_place else {}),
        }

    def __repr__(self) -> str:
        return f"<Programmes: {', '.join(self.outcomes)}>"


def with_controls(baseline: Scenario, controls: Source) -> Scenario:
    """`baseline`, with the controls and campaigns of a file or of another scenario added.

    Every parameter, initial count and setting is the baseline's. A file may hold `[[controls]]`
    and nothing else. A control replaces one of the baseline's that has the same name.

    Args:
        baseline: The scenario that takes the controls.
        controls: A scenario, or the path of a file.

    Returns:
        A new scenario.

    Raises:
        InputError: If there are no controls, or they do not fit the baseline's model.

    Examples:
        >>> import leishsim as ls
        >>> ls.with_controls(ls.load("field-town"), "examples/collars.toml").name
        'collars'
    """
    programme = _loaded(controls, baseline)
    with located(file=programme.name if isinstance(controls, Scenario) else os.fspath(controls)):
        return with_controls_of(baseline, programme)


def programmes(
    baseline: "Scenario | Fitted",
    alternatives: Sequence[Source] = (),
    *,
    controls: Sequence[Source] = (),
    as_written: bool = False,
    host: str | None = None,
    until: "Until" = None,
    cost: Mapping[str, Written] | None = None,
    currency: str | None = None,
    discount_rate: float | None = None,
    engine: str | Engine | None = None,
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int = 400,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Programmes:
    """Cases averted, prevalence, the chance of elimination by `until`, and animals killed.

    With a fit as the baseline, the runs start at its last observation, each from one of its draws.
    Only the controls and campaigns of each programme are then taken, and their times count from
    there. Each interval then holds 95 % of what will happen, and is not the error of a mean.

    Args:
        baseline: What happens with no new programme: a scenario, a result of `fit`, or its folder.
        alternatives: Whole scenarios, or files. If one only adds controls to the baseline's model,
            and inherits other values than the baseline's, its controls are put on the baseline.
        controls: More programmes: files or scenarios whose controls are put on the baseline, as
            by `with_controls`.
        as_written: Run every one of `alternatives` with its own values.
        host: The population whose cases rank the programmes. By default it is "human".
        until: With a fit, a date or a span after the last observation, as in `forecast`.
        cost: Unit costs, in place of those under `[costs]`. A key is "case", "fixed", or the name
            of a control or an event, perhaps after a programme's name and a point. A value is a
            number, a range `(low, high)`, or `(low, value, high)`.
        currency: Any text, to show beside the costs. Nothing is converted.
        discount_rate: The yearly rate for costs and cases, such as 0.05, in place of the files'.
        engine: "ssa", "leap", "auto", "mesa" or "ode", as for `simulate`. By default it is "ssa",
            or with a fit as in `forecast`.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        replicates: How many runs of each, on a stochastic engine.
        seed: The same seed gives the same numbers. By default a new one is drawn.
        max_events: The number of events after which a run is stopped.
        workers: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoint: A folder for finished work, from which the same call resumes.
        progress: Whether to show a progress bar.

    Returns:
        Each programme's outcomes, and all in which it differs from the baseline.

    Raises:
        InputError: If there is no programme, or one has another time unit, horizon, scale, list
            of hosts or list of places than the baseline.
        LimitError: If a limit stops a run.

    Examples:
        >>> import leishsim as ls
        >>> village = ls.load("village")
        >>> result = ls.programmes(village, [village.with_values(alpha_c=0.8)], engine="ode")
        >>> round(result.outcomes["village (2)"]["averted_human"].value)
        117
    """
    how = (replicates, seed, max_events, workers, scheduler, checkpoint, progress)
    given, sources = (
        [x] if isinstance(x, Scenario | str | os.PathLike) else list(x)
        for x in (alternatives, controls)
    )
    prices: dict[str, Any] = {"cost": cost, "currency": currency, "discount_rate": discount_rate}
    if not isinstance(baseline, Scenario):
        from leishsim.inference.forecasting.future import (
            Start,  # so that only a fit waits for these
        )
        from leishsim.studies.after_fit import programmes_after_fit

        if as_written:
            raise InputError(_("with a fit, every value is the fit's."), "--as-written")
        start = Start.of(baseline)
        _require_host(start.posterior.scenario, host)
        engine, step, scheme = start.method(engine, step, scheme)
        options = Options(engine, *how, step, scheme)
        return programmes_after_fit(start, [*given, *sources], until, options, host, **prices)
    if until is not None:
        raise InputError(_("it is for a fit. For scenarios, use `--until`."), "until")
    _require_host(baseline, host)
    options = Options(engine or "ssa", *how, step, scheme)
    whole = [_loaded(source, baseline) for source in given]
    parts = [_loaded(source, baseline) for source in sources]
    moved = [
        not as_written and bool(differences(baseline, x)) and only_adds_controls(baseline, x)
        for x in whole
    ] + [True] * len(parts)
    written = list(zip([*whole, *parts], moved, strict=True))
    scenarios = named([baseline, *(with_controls(baseline, x) if on else x for x, on in written)])
    by_name = dict(zip(list(scenarios)[1:], written, strict=True))
    variants = list(scenarios.values())
    if accounts := Accounts.of(scenarios, aim_of(baseline, host), **prices):
        variants = [accounts.timed(accounts.counting(name)) for name in scenarios]
    variants = list(map(without_idle_round, variants))
    runner = Runner.of(options, "programmes", *variants).prepared(variants)
    all_runs = runner.outcomes(variants, by_place=True, more=accounts.meter if accounts else None)
    replaced = {name: differences(baseline, x) for name, (x, on) in by_name.items() if on}
    return compared(scenarios, all_runs, runner, replaced, host=host, accounts=accounts)


def aim_of(baseline: Scenario, host: str | None) -> str:
    """The population whose cases rank the programmes."""
    hosts = list(infected_hosts(baseline.model))
    return host or ("human" if "human" in hosts else hosts[0])


def _require_host(baseline: Scenario, host: str | None) -> None:
    if host is not None:
        require_known(host, _hosts(baseline), _("host population"), "host")


def compared(
    scenarios: dict[str, Scenario],
    all_runs: Iterable[dict[str, Floats]],
    runner: Runner,
    replaced: dict[str, list[Difference]],
    *,
    host: str | None,
    accounts: Accounts | None,
    is_of_runs: bool = False,
) -> Programmes:
    """`all_runs` has each scenario's outcomes by run. The baseline is the first.

    With `is_of_runs`, the intervals of costs hold 95 % of the runs, and are not those of means.
    """
    baseline = next(iter(scenarios.values()))
    stochastic, first = runner.engine.stochastic, None
    efforts = dict.fromkeys(x for each in scenarios.values() for x in efforts_of(each).values())
    changes = {name: differences(baseline, scenarios[name]) for name in list(scenarios)[1:]}
    outcomes, by_place, efficiency, totals = {}, {}, {}, {}
    for (name, scenario), measured in zip(scenarios.items(), all_runs, strict=True):
        runs = _with_zeros(measured, efforts)
        first = first or runs
        totals[name] = {key: x for key, x in runs.items() if not key.startswith(BY_PLACE)}
        outcomes[name] = _estimates(runs, first, stochastic)
        if baseline.places:
            by_place[name] = {
                place: _estimates(in_place(runs, at), in_place(first, at), stochastic)
                for at, place in enumerate(baseline.places.names)
            }
        effort = _only_effort(baseline, scenario, changes.get(name, []))
        if effort and (found := _efficiency(effort, runs, first, stochastic)):
            efficiency[name] = found
    seed = runner.shown_seed
    result = Programmes(
        scenarios=scenarios,
        engine=runner.engine.name,
        replicates=runner.replicates,
        seed=seed,
        stochastic=stochastic,
        outcomes=outcomes,
        efficiency=efficiency,
        by_place=by_place,
        differences=changes,
        replaced=replaced,
        host=host,
        method=runner.method,
        costs=appraised(accounts, totals, seed, is_of_runs=is_of_runs) if accounts else None,
    )
    ranked = {name: totals[name] for name in result._ranked}
    return replace(result, best=best_of(ranked, result.hosts[0], accounts, seed))


def shown(x: Estimate) -> str:
    style = ".0f" if abs(x.high) >= 100 else ".3g"
    return format(x.value if x.low == x.high else x, style)


def _loaded(source: Source, baseline: Scenario) -> Scenario:
    return source if isinstance(source, Scenario) else load_programme(source, baseline)


def _labels(found: Sequence[Difference]) -> str:
    names = [x.label for x in found]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [_("{count} more", count=len(names) - _MOST_NAMED + 1)]
    return listed(names)


def named(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """Refuses any that is not about the same place and period as the first."""
    if len(scenarios) < 2:
        raise InputError(_("give a baseline, and then at least one programme to set against it."))
    baseline, named = scenarios[0], dict[str, Scenario]()
    if not _hosts(baseline):
        raise InputError(_("the baseline has no `infected` hosts, so there are no cases to avert."))
    for position, scenario in enumerate(scenarios, start=1):
        for (what, own), other in zip(
            _shared(scenario).items(), _shared(baseline).values(), strict=True
        ):
            if own != other:
                cause = _(
                    "its {what} is {own} and the baseline's is {other}. They must be the same.",
                    what=what,
                    own=own,
                    other=other,
                )
                advice = (
                    _("To put only its controls on the baseline, give it with `--controls`.")
                    if any(added_controls(baseline, scenario))
                    else _("Make its `extends` name the baseline, and leave out what differs.")
                )
                raise InputError(sentences(cause, advice), scenario.name)
        if scenario.places.names != baseline.places.names:
            cause = _("its places must be the baseline's, in the same order.")
            raise InputError(cause, scenario.name)
        name = f"{scenario.name} ({position})" if scenario.name in named else scenario.name
        named[name] = replace(scenario, name=name)
    return named


def _hosts(scenario: Scenario) -> list[str]:
    return sorted(infected_hosts(scenario.model))


def _shared(x: Scenario) -> dict[str, object]:
    settings = {"`time_unit`": x.model.time_unit, "`until`": x.until, "`scale`": x.scale}
    return {**settings, _("list of hosts"): _hosts(x)}


def _with_zeros(runs: dict[str, Floats], efforts: Iterable[str]) -> dict[str, Floats]:
    """So that a programme has a count of the efforts that only others make."""
    prefixes = [prefix for prefix in ("", BY_PLACE) if f"{prefix}killed" in runs]
    return {
        p + name: np.zeros_like(runs[f"{p}killed"]) for p in prefixes for name in efforts
    } | runs


def in_place(runs: dict[str, Floats], place: int) -> dict[str, Floats]:
    return {
        n.removeprefix(BY_PLACE): x[:, place] for n, x in runs.items() if n.startswith(BY_PLACE)
    }


def _only_effort(baseline: Scenario, programme: Scenario, changes: list[Difference]) -> str | None:
    """The outcome that measures all that the programme adds, if there is one."""
    controls, campaigns = added_controls(baseline, programme)
    kinds = {control.kind for control in controls}
    is_mixed = campaigns or len(kinds) != 1 or any(x.affects_outcomes for x in changes)
    return None if is_mixed else _EFFORT_OF.get(kinds.pop())


def _efficiency(
    effort: str, runs: dict[str, Floats], baseline: dict[str, Floats], stochastic: bool
) -> Efficiency | None:
    """None unless the added effort is known well enough to divide by."""
    added = (runs[effort] - baseline[effort]) / 1000
    if not (
        mean_with_interval(added).low > 0.75 * added.mean() > 0 if stochastic else added[0] > 0
    ):
        return None
    found = {}
    for key in (key for key in runs if key.startswith("cases_")):
        ratio = ratio_of_means(baseline[key] - runs[key], added)
        found[key.removeprefix("cases_")] = ratio if stochastic else Estimate(*[ratio.value] * 3)
    return Efficiency(effort, found)


def _estimates(
    runs: dict[str, Floats], baseline: dict[str, Floats], stochastic: bool
) -> dict[str, Estimate]:
    def mean(values: Floats, least: float = 0.0, most: float = math.inf) -> Estimate:
        if not stochastic:
            return Estimate(*[float(values[0])] * 3)
        found = mean_with_interval(values)
        return Estimate(found.value, max(found.low, least), min(found.high, most))

    found = {}
    for host in (key.removeprefix("cases_") for key in runs if key.startswith("cases_")):
        cases = runs[f"cases_{host}"]
        found[f"cases_{host}"] = mean(cases)
        # Run by run, since runs of one number share a seed and so are not independent.
        found[f"averted_{host}"] = mean(baseline[f"cases_{host}"] - cases, least=-math.inf)
        found[f"prevalence_{host}"] = mean(runs[f"prevalence_{host}"], most=1.0)
    if stochastic:
        found["eliminated"] = proportion(int(runs["extinct_fraction"].sum()), len(cases))
    counts = ("killed", "killed_healthy", *EFFORT_NAMES)
    return found | {key: mean(runs[key]) for key in counts if key in runs}
