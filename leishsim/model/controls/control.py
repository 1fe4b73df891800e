"""A control as a user states it, and the parts of a model that it acts on.

Its numbers become parameters, so that any study can vary them.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from leishsim.messages import _, time_unit_name
from leishsim.model.calendar import Dated, instant
from leishsim.model.errors import InputError, InputWarning, located, require_known
from leishsim.model.expression import Expression, product_of, sum_of
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Model, check_name
from leishsim.model.scenario import Scenario
from leishsim.model.units import DAYS_IN, duration, plain_number

Value = TypeVar("Value")
_REACH = ("coverage", "rate")
_KEYS = {  # those that a kind needs, and those that it may have
    "vaccination": (("efficacy", "lasts"), _REACH),
    "treatment": ((), (*_REACH, "efficacy", "relapse_after", "stages")),
    "culling": (("sensitivity", "specificity"), (*_REACH, "delay")),
    "collars": (("efficacy", "lasts"), (*_REACH, "lost_in_a_year")),
    "spraying": (("coverage", "mortality"), ("lasts",)),
}
_ANY_KIND = ("kind", "name", "population", "start", "end", "every", "places", "when", "stop_when")
_SHARE, _POSITIVE = (0.0, 1.0), (1e-9, math.inf)
_PARAMETERS = {
    "coverage": (_SHARE, "share reached"),
    "rate": ((0.0, math.inf), "rate at which each individual is reached"),
    "efficacy": (_SHARE, "efficacy"),
    "sensitivity": (_SHARE, "probability that an infected individual tests positive"),
    "specificity": (_SHARE, "probability that a healthy individual tests negative"),
    "lost_in_a_year": ((0.0, 0.9999), "share lost in a year"),
    "mortality": ((0.0, math.inf), "added death rate of the vectors reached"),
    "lasts": (_POSITIVE, "mean time for which it protects"),
    "relapse_after": (_POSITIVE, "mean time to relapse"),
    "delay": (_POSITIVE, "mean time from a positive test to culling"),
}
_DURATIONS = ("lasts", "relapse_after", "delay")
_RATES = ("rate", "mortality")


@dataclass(frozen=True)
class Parameter:
    formula: Formula
    bounds: tuple[float, float]
    about: str
    range: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Control:
    """With a `rate` it goes on all the time from `start` to `end`, and otherwise in rounds.

    `span` is a time that fixes a campaign's date, and so cannot be a parameter: the delay after a
    round of tests, or how long a round of spraying lasts.

    It acts in each of `places`, or in all if none is named. `when` is watched in each by itself.
    Repeated rounds are done where it holds on their dates. A single round waits for it. What goes
    on all the time begins whenever `when` turns true, and pauses whenever `stop_when` does.
    """

    kind: str
    name: str
    population: str | None
    start: float
    end: float | None
    every: float | None
    span: float | None
    stages: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    places: tuple[str, ...] = ()
    when: Formula | None = None
    stop_when: Formula | None = None

    @property
    def conditions(self) -> list[Formula]:
        return [condition for condition in (self.when, self.stop_when) if condition]

    @property
    def formulas(self) -> list[Formula]:
        return [*(parameter.formula for parameter in self.parameters.values()), *self.conditions]

    @property
    def key(self) -> str:
        return _("control '{name}'", name=self.name)

    def parameter(self, key: str) -> str | None:
        """The name of the parameter for one of its keys, if the user gave that key."""
        name = f"{self.name}_{key}"
        return name if name in self.parameters else None

    def with_values_of(self, scenario: Scenario) -> "Control":
        """With its numbers as they now are in `scenario`, where `--set` may have changed them."""
        now, ranges = scenario.parameter_formulas, scenario.parameter_ranges
        own = {
            n: replace(p, formula=now[n], range=ranges.get(n)) for n, p in self.parameters.items()
        }
        return replace(self, parameters=own)

    def retimed(self, new_time: Callable[[float], float]) -> "Control":
        with located(key=self.key):
            end = None if self.end is None else new_time(self.end)
            control = replace(self, start=new_time(self.start), end=end)
            control._check_times()
        return control

    def converted(self, unit: str, other_unit: str) -> "Control":
        """The same control, for a model with another unit of time."""
        if unit == other_unit:
            return self
        parameters, factor = dict(self.parameters), DAYS_IN[unit] / DAYS_IN[other_unit]
        for key in (*_DURATIONS, *_RATES):
            if name := self.parameter(key):
                if parameters[name].formula.names:
                    cause = _(
                        "its `{key}` is a formula in {unit}, and the baseline is in {other_unit}. "
                        "Write it as a number.",
                        key=key,
                        unit=time_unit_name(unit, 2),
                        other_unit=time_unit_name(other_unit, 2),
                    )
                    raise InputError(cause, self.key)
                own, by = parameters[name], float(1 / factor if key in _RATES else factor)
                formula = Formula.parse(plain_number(own.formula.text) * by)
                ends = own.range and (own.range[0] * by, own.range[1] * by)
                parameters[name] = replace(own, formula=formula, range=ends)
        times: dict[str, Any] = {
            key: duration(f"{time} {unit}", other_unit)
            for key in ("start", "end", "every", "span")
            if (time := getattr(self, key)) is not None and not isinstance(time, Dated)
        }
        return replace(self, parameters=parameters, **times)

    @classmethod
    def read(
        cls, written: Mapping[str, Any], unit: str, first_year: int | None = None
    ) -> "Control":
        """`written` holds only the keys that the user gave."""
        kind = written["kind"]
        require_known(kind, _KEYS, _("kind of control"), "controls")
        name = written.get("name", kind)
        with located(key=_("control '{name}'", name=name)):
            check_name(name, "")
            _check_keys(kind, written)
            span_key = "lasts" if kind == "spraying" else "" if "rate" in written else "delay"
            if isinstance(written.get(span_key), tuple):
                raise InputError(
                    _("`{key}` fixes a date here, so it takes no range.", key=span_key)
                )
            times = {
                key: duration(written[key], unit) for key in ("every", span_key) if key in written
            }
            for key in written.keys() & {"start", "end"}:
                times[key] = instant(written[key], unit, first_year)
            numbers = {key: x for key, x in written.items() if key in _PARAMETERS.keys() - times}
            if numbers.get("delay") == 0:
                del numbers["delay"]
            by_stage = written.get("sensitivity")
            stages = written.get("stages") or (by_stage if isinstance(by_stage, dict) else ())
            when, stop_when = (
                Formula.parse_condition(written[key]) if key in written else None
                for key in ("when", "stop_when")
            )
            control = cls(
                kind=kind,
                name=name,
                population=written.get("population"),
                start=times.get("start", 0.0),
                end=times.get("end"),
                every=times.get("every"),
                span=times.get(span_key),
                stages=tuple(stages),
                parameters=_parameters(name, numbers, unit),
                places=tuple(written.get("places", ())),
                when=when,
                stop_when=stop_when,
            )
            control._check_times()
            control._check_conditions()
            return control

    def _check_times(self) -> None:
        if min(self.start, self.span or 0) < 0 or (self.every is not None and self.every <= 0):
            raise InputError(_("`every` must be above 0, and no time can be negative."))
        if self.end is not None and self.end < self.start:
            raise InputError(_("`end` comes before `start`."))
        if self.kind == "culling" and self.span and self.every and self.span >= self.every:
            raise InputError(_("`delay` must be shorter than `every`, or rounds would overlap."))

    def _check_conditions(self) -> None:
        is_steady = self.span is None if self.kind == "spraying" else self.parameter("rate")
        if self.stop_when and not (self.when and is_steady):
            cause = _(
                "`stop_when` pauses a control that goes on all the time, and that `when` began. "
                "Rounds need only `when`, which is checked on the date of each."
            )
            raise InputError(cause)
        if not (self.when and self.span):
            return
        if self.every is None:
            cause = _(
                "a single round that waits for `when` has no date from which to count `{key}`. "
                "Give `every`, so that the condition is checked on set dates.",
                key="lasts" if self.kind == "spraying" else "delay",
            )
            raise InputError(cause)
        if self.span > self.every * (1 + 1e-9):
            cause = _("with `when`, `lasts` cannot be longer than `every`.")
            raise InputError(cause)


def with_parameters_of(
    base: Scenario, controls: list[Control], inherited: dict[str, Control]
) -> Scenario:
    """A control with an inherited one's name takes its place, and that of its parameters."""
    replaced = [inherited[control.name] for control in controls if control.name in inherited]
    outdated = {name for control in replaced for name in control.parameters}
    added = {name: x for control in controls for name, x in control.parameters.items()}
    for name in added.keys() & base.parameter_formulas.keys() - outdated:
        cause = _("a control makes a parameter of this name. Give the value in the control.")
        raise InputError(cause, f"parameters.{name}")

    def updated(old: Mapping[str, Value], new: Mapping[str, Value]) -> FrozenDict[Value]:
        return FrozenDict((name, x) for name, x in old.items() if name not in outdated) | new

    formulas = {name: parameter.formula for name, parameter in added.items()}
    return replace(
        base,
        parameter_formulas=updated(base.parameter_formulas, formulas),
        parameter_notes=updated(base.parameter_notes, {n: p.about for n, p in added.items()}),
        parameter_bounds=updated(base.parameter_bounds, {n: p.bounds for n, p in added.items()}),
        parameter_ranges=updated(
            base.parameter_ranges, {n: p.range for n, p in added.items() if p.range}
        ),
        places=base.places.without(outdated),
    )


def _check_keys(kind: str, written: Mapping[str, Any]) -> None:
    needed, optional = _KEYS[kind]
    for key in written:
        if key not in (*_ANY_KIND, *needed, *optional):
            cause = _(
                "{kind} has no `{key}`. It takes: {names}.",
                kind=kind,
                key=key,
                names=", ".join((*needed, *optional)),
            )
            raise InputError(cause)
    for key in needed:
        if key not in written:
            raise InputError(_("the key '{key}' is missing.", key=key))
    if kind == "spraying":
        if "every" in written and "lasts" not in written:
            raise InputError(_("rounds of spraying need `lasts`: how long each one kills."))
        if "end" in written and "lasts" in written and "every" not in written:
            raise InputError(_("one round of spraying needs `lasts` or `end`, and not both."))
    elif ("coverage" in written) == ("rate" in written):
        cause = _("give `coverage` for rounds, or `rate` for a control that goes on all the time.")
        raise InputError(cause)
    elif "rate" in written and "every" in written:
        raise InputError(_("a control with a `rate` goes on all the time, so it has no `every`."))
    elif "coverage" in written and "end" in written and "every" not in written:
        raise InputError(_("`end` needs `every`: with `coverage` alone there is a single round."))


def _parameters(name: str, numbers: Mapping[str, Any], unit: str) -> dict[str, Parameter]:
    parameters = {}
    for key, written in numbers.items():
        bounds, about = _PARAMETERS[key]
        for stage, value in written.items() if isinstance(written, dict) else [(None, written)]:
            suffix = "" if stage is None else f"_{stage}"
            usual, *ends = value if isinstance(value, tuple) else (value,)
            formula = _duration_formula(usual, unit) if key in _DURATIONS else Formula.parse(usual)
            ends = [duration(x, unit) if key in _DURATIONS else plain_number(x) for x in ends]
            limits = (ends[0], ends[1]) if ends else None
            if ends and not bounds[0] <= ends[0] < ends[1] <= bounds[1]:
                cause = _(
                    "the range of `{key}` must be [lowest, highest], from {low:g} to {high:g}.",
                    key=key,
                    low=bounds[0],
                    high=bounds[1],
                )
                raise InputError(cause)
            parameters[f"{name}_{key}{suffix}"] = Parameter(
                formula, bounds, f"{name}: {about}", limits
            )
    return parameters


def _duration_formula(written: float | str, unit: str) -> Formula:
    """A time such as "6 months", or else a formula of parameters."""
    try:
        return Formula.parse(duration(written, unit))
    except InputError as not_a_time:
        try:
            return Formula.parse(written)
        except InputError:
            raise not_a_time from None


Death = tuple[str | None, Expression]
"""Where a dead individual's replacement enters, if anywhere, and the share of deaths that go so."""


class Roles:
    """The stages of the population that a control is for: dogs, or for spraying the vectors."""

    def __init__(self, model: Model, control: Control) -> None:
        self.model = model
        population = control.population or _usual_population(model, control)
        require_known(population, model.populations, _("population"))
        self.population = population
        self.stages = model.populations[population]
        self.infected = [name for name in self.stages if name in model.infected]
        self.healthy = [name for name in self.stages if name not in model.infected]
        infections = [t for t in model.transitions if t.by and t.source]
        self.susceptible = [n for n in self.healthy if any(t.source == n for t in infections)]
        self.infectious = [name for name in self.stages if any(name in t.by for t in infections)]

    def require(self, stages: list[str], template: str) -> list[str]:
        """`template` says what `{population}` lacks, if there are no `stages`."""
        if not stages:
            raise InputError(_(template, population=self.population))
        return stages

    @property
    def deaths(self) -> list[Death]:
        """A control's victims are replaced as those are who die a natural death."""
        model, rates = self.model, defaultdict[str | None, list[Expression]](list)
        source = (self.susceptible or self.stages)[0]
        for t in model.transitions:
            if t.source != source or not (t.target is None or t.replaced):
                continue
            is_steady = t.rate.names.isdisjoint(model.state_names)
            if t.replaced and not is_steady:
                cause = _(
                    "the model cannot express it: it is unclear how the dead are replaced, since "
                    "transition '{transition}' varies with the counts.",
                    transition=t.name,
                )
                raise InputError(cause)
            rates[t.target].append(t.rate.tree if is_steady else 0.0)
        if len(rates) < 2:
            return [(next(iter(rates), None), 1.0)]
        total = sum_of([rate for each in rates.values() for rate in each])
        return [(target, product_of([sum_of(each)], [total])) for target, each in rates.items()]


def guess_note(model: Model, control: Control) -> str | None:
    """What to tell the reader of a control that is meant for dogs, in a model that names none."""
    if control.population or control.kind == "spraying" or "dog" in model.populations:
        return None
    return _(
        "The model has no population 'dog', so the control '{control}' acts on '{population}', "
        "the only host. Its `population` key sets this.",
        control=control.name,
        population=_usual_population(model, control),
    )


def _usual_population(model: Model, control: Control) -> str:
    vectors = model.vectors
    if not vectors and model.declared_vectors is None and model.possible_vectors:
        vectors = model.possible_vectors[-1:]
        if control.kind == "spraying" or "dog" not in model.populations:
            cause = _(
                "The control '{control}' names no `population`, so '{vector}' is taken for the "
                "vector, only because it is listed last. Name the control's `population`.",
                control=control.name,
                vector=vectors[0],
            )
            warnings.warn(cause, InputWarning, stacklevel=2)
    if control.kind == "spraying":
        if len(vectors) != 1:
            cause = _(
                "the model cannot express it: spraying needs one population of vectors. If there "
                "is one, name it as `population`: {names}.",
                names=", ".join(model.vectors or model.populations),
            )
            raise InputError(cause)
        return vectors[0]
    hosts = [name for name in model.populations if name not in vectors]
    if "dog" not in hosts and len(hosts) != 1:
        cause = _(
            "there is no population 'dog'. Name one as `population`: {names}.",
            names=", ".join(hosts),
        )
        raise InputError(cause)
    return "dog" if "dog" in hosts else hosts[0]
