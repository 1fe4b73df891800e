"""A control as a user states it, and the parts of a model that it acts on.

Its numbers become parameters, so that any study can vary them.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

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
_ANY_KIND = ("kind", "name", "population", "start", "end", "every")
_SHARE, _POSITIVE = (0.0, 1.0), (1e-9, math.inf)
_PARAMETERS = {
    "coverage": (_SHARE, "share reached"),
    "rate": ((0.0, math.inf), "rate at which each individual is reached"),
    "efficacy": (_SHARE, "efficacy"),
    "sensitivity": (_SHARE, "chance that an infected individual tests positive"),
    "specificity": (_SHARE, "chance that a healthy individual tests negative"),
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


@dataclass(frozen=True, kw_only=True)
class Control:
    """With a `rate` it goes on all the time from `start` to `end`, and otherwise in rounds.

    `span` is a time that fixes a campaign's date, and so cannot be a parameter: the delay after a
    round of tests, or how long a round of spraying lasts.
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

    @property
    def key(self) -> str:
        return f"control '{self.name}'"

    def parameter(self, key: str) -> str | None:
        """The name of the parameter for one of its keys, if the user gave that key."""
        name = f"{self.name}_{key}"
        return name if name in self.parameters else None

    def with_values_of(self, scenario: Scenario) -> "Control":
        """With its numbers as they now are in `scenario`, where `--set` may have changed them."""
        now = scenario.parameter_formulas
        return replace(
            self, parameters={n: replace(p, formula=now[n]) for n, p in self.parameters.items()}
        )

    def converted(self, unit: str, other_unit: str) -> "Control":
        """The same control, for a model with another unit of time."""
        if unit == other_unit:
            return self
        parameters, factor = dict(self.parameters), DAYS_IN[unit] / DAYS_IN[other_unit]
        for key in (*_DURATIONS, *_RATES):
            if name := self.parameter(key):
                if parameters[name].formula.names:
                    raise InputError(
                        f"its `{key}` is a formula in {unit}s, and the baseline is in "
                        f"{other_unit}s. Write it as a number.",
                        self.key,
                    )
                value = plain_number(parameters[name].formula.text)
                value *= float(1 / factor if key in _RATES else factor)
                parameters[name] = replace(parameters[name], formula=Formula.parse(value))
        times: dict[str, Any] = {
            key: duration(f"{time} {unit}", other_unit)
            for key in ("start", "end", "every", "span")
            if (time := getattr(self, key)) is not None
        }
        return replace(self, parameters=parameters, **times)

    @classmethod
    def read(cls, written: Mapping[str, Any], unit: str) -> "Control":
        """`written` holds only the keys that the user gave."""
        kind = written["kind"]
        require_known(kind, _KEYS, "kind of control", "controls")
        name = written.get("name", kind)
        with located(key=f"control '{name}'"):
            check_name(name, "")
            _check_keys(kind, written)
            times = {
                key: duration(written[key], unit)
                for key in ("start", "end", "every")
                if key in written
            }
            span_key = "lasts" if kind == "spraying" else None if "rate" in written else "delay"
            numbers = {
                key: value
                for key, value in written.items()
                if key in _PARAMETERS and key != span_key
            }
            if numbers.get("delay") == 0:
                del numbers["delay"]
            control = cls(
                kind=kind,
                name=name,
                population=written.get("population"),
                start=times.get("start", 0.0),
                end=times.get("end"),
                every=times.get("every"),
                span=duration(written[span_key], unit)
                if span_key in written and span_key
                else None,
                stages=tuple(written.get("stages") or _stages_tested(written)),
                parameters=_parameters(name, numbers, unit),
            )
            control._check_times()
            return control

    def _check_times(self) -> None:
        if min(self.start, self.span or 0) < 0 or (self.every is not None and self.every <= 0):
            raise InputError("`every` must be above 0, and no time can be negative.")
        if self.end is not None and self.end < self.start:
            raise InputError("`end` comes before `start`.")
        if self.kind == "culling" and self.span and self.every and self.span >= self.every:
            raise InputError("`delay` must be shorter than `every`, or rounds would overlap.")


def with_parameters_of(
    base: Scenario, controls: list[Control], inherited: dict[str, Control]
) -> Scenario:
    """A control with an inherited one's name takes its place, and that of its parameters."""
    outdated = {
        name for c in controls if c.name in inherited for name in inherited[c.name].parameters
    }
    added = {
        name: parameter for control in controls for name, parameter in control.parameters.items()
    }
    for name in added.keys() & base.parameter_formulas.keys() - outdated:
        raise InputError(
            "a control makes a parameter of this name. Give the value in the control.",
            f"parameters.{name}",
        )

    def updated(old: Mapping[str, Value], new: Mapping[str, Value]) -> FrozenDict[Value]:
        return (
            FrozenDict((name, value) for name, value in old.items() if name not in outdated) | new
        )

    return replace(
        base,
        parameter_formulas=updated(
            base.parameter_formulas, {n: p.formula for n, p in added.items()}
        ),
        parameter_notes=updated(base.parameter_notes, {n: p.about for n, p in added.items()}),
        parameter_bounds=updated(base.parameter_bounds, {n: p.bounds for n, p in added.items()}),
        parameter_ranges=updated(base.parameter_ranges, {}),
    )


def _check_keys(kind: str, written: Mapping[str, Any]) -> None:
    needed, optional = _KEYS[kind]
    for key in written:
        if key not in (*_ANY_KIND, *needed, *optional):
            raise InputError(f"{kind} has no `{key}`. It takes: {', '.join((*needed, *optional))}.")
    for key in needed:
        if key not in written:
            raise InputError(f"the key '{key}' is missing.")
    if kind == "spraying":
        if "every" in written and "lasts" not in written:
            raise InputError("rounds of spraying need `lasts`: how long each one kills.")
        if "end" in written and "lasts" in written and "every" not in written:
            raise InputError("one round of spraying needs `lasts` or `end`, and not both.")
    elif ("coverage" in written) == ("rate" in written):
        raise InputError(
            "give `coverage` for rounds, or `rate` for a control that goes on all the time."
        )
    elif "rate" in written and "every" in written:
        raise InputError("a control with a `rate` goes on all the time, so it has no `every`.")
    elif "coverage" in written and "end" in written and "every" not in written:
        raise InputError("`end` needs `every`: with `coverage` alone there is a single round.")


def _stages_tested(written: Mapping[str, Any]) -> list[str]:
    sensitivity = written.get("sensitivity")
    return list(sensitivity) if isinstance(sensitivity, dict) else []


def _parameters(name: str, numbers: Mapping[str, Any], unit: str) -> dict[str, Parameter]:
    parameters = {}
    for key, written in numbers.items():
        bounds, about = _PARAMETERS[key]
        by_stage = (
            {f"_{stage}": x for stage, x in written.items()}
            if isinstance(written, dict)
            else {"": written}
        )
        for suffix, value in by_stage.items():
            formula = _duration_formula(value, unit) if key in _DURATIONS else Formula.parse(value)
            parameters[f"{name}_{key}{suffix}"] = Parameter(formula, bounds, f"{name}: {about}")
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
        require_known(population, model.populations, "population")
        self.population = population
        self.stages = model.populations[population]
        self.infected = [name for name in self.stages if name in model.infected]
        self.healthy = [name for name in self.stages if name not in model.infected]
        infections = [
            transition for transition in model.transitions if transition.by and transition.source
        ]
        self.susceptible = [
            name for name in self.healthy if any(t.source == name for t in infections)
        ]
        self.infectious = [name for name in self.stages if any(name in t.by for t in infections)]

    def require(self, stages: list[str], lack: str) -> list[str]:
        if not stages:
            raise InputError(
                f"the model cannot express it: in population '{self.population}', {lack}."
            )
        return stages

    @property
    def deaths(self) -> list[Death]:
        """A control's victims are replaced as those are who die a natural death."""
        model, rates = self.model, defaultdict[str | None, list[Expression]](list)
        for t in model.transitions:
            is_death = t.target is None or t.replaced
            is_steady = t.rate.names.isdisjoint(model.state_names)
            if (
                t.source == (self.susceptible or self.stages)[0]
                and is_death
                and (is_steady or not t.replaced)
            ):
                rates[t.target].append(t.rate.tree if is_steady else 0.0)
            elif t.source == (self.susceptible or self.stages)[0] and is_death:
                raise InputError(
                    "the model cannot express it: it is unclear how the dead are replaced, since "
                    f"{t.key} varies with the counts."
                )
        if len(rates) < 2:
            return [(next(iter(rates), None), 1.0)]
        total = sum_of([rate for each in rates.values() for rate in each])
        return [(target, product_of([sum_of(each)], [total])) for target, each in rates.items()]


def guess_note(model: Model, control: Control) -> str | None:
    """What to tell the reader of a control that is meant for dogs, in a model that names none."""
    if control.population or control.kind == "spraying" or "dog" in model.populations:
        return None
    return (
        f"The model has no population 'dog', so the control '{control.name}' acts on "
        f"'{_usual_population(model, control)}', the only host. Its `population` key sets this."
    )


def _usual_population(model: Model, control: Control) -> str:
    vectors = model.vectors
    if not vectors and model.declared_vectors is None and model.possible_vectors:
        vectors = model.possible_vectors[-1:]
        if control.kind == "spraying" or "dog" not in model.populations:
            warnings.warn(
                f"{control.key} names no `population`, so '{vectors[0]}' is taken for the vector, "
                "only because it is listed last. Name the control's `population`.",
                InputWarning,
                stacklevel=2,
            )
    if control.kind == "spraying":
        if len(vectors) != 1:
            raise InputError(
                "the model cannot express it: spraying needs one population of vectors. If there "
                f"is one, name it as `population`: {', '.join(model.vectors or model.populations)}."
            )
        return vectors[0]
    hosts = [name for name in model.populations if name not in vectors]
    if "dog" not in hosts and len(hosts) != 1:
        raise InputError(
            f"there is no population 'dog'. Name one as `population`: {', '.join(hosts)}."
        )
    return "dog" if "dog" in hosts else hosts[0]
