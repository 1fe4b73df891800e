"""The free parameters of a fit, and the populations that they belong to."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from leishsim.files.cases import words
from leishsim.inference.case_series import reporting_name
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known
from leishsim.model.expression import factors
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario

if TYPE_CHECKING:
    from leishsim.inference.observed import Observed

SEARCH_FACTOR = 1e4
Limits = tuple[float, float]


@dataclass(frozen=True)
class FreeParameter:
    """A positive number, searched for on a logarithmic scale from `low` to `high`.

    `is_real` says of each limit whether the value truly cannot pass it, or the search merely ends.
    """

    name: str
    guess: float
    low: float
    high: float
    is_real: tuple[bool, bool]


class FreeParameters:
    def __init__(self, scenario: Scenario, estimate: Mapping[str, Limits | None]) -> None:
        self.base = scenario
        known = [*self.base.parameters, *self.base.compartments]
        for name in estimate:
            require_known(
                name, known, _("parameter, compartment or reporting fraction"), "estimate"
            )
        self.donors = donors_of(self.base, list(estimate))
        self.each = [self._parameter(name, limits) for name, limits in estimate.items()]
        self.names, self.asked = list(estimate), dict(estimate)
        self.first_guess: Floats = np.log([u.guess for u in self.each])
        self.log_limits: Floats = np.log([[u.low for u in self.each], [u.high for u in self.each]])

    def values(self, point: Floats) -> dict[str, float]:
        """What to set. An initial count comes out of its donor, to keep the population's total."""
        found = {
            u.name: min(max(math.exp(x), u.low), u.high)
            for u, x in zip(self.each, point, strict=True)
        }
        for name, donor in self.donors.items():
            found[donor] = (
                found.get(donor, self.base.initial[donor]) + self.base.initial[name] - found[name]
            )
        return found

    def scenario_at(self, point: Floats) -> Scenario:
        return self.base.with_values(**self.values(point))

    def description(self, name: str) -> str:
        """What it means. A parameter's note gives that first, and its source after a semicolon."""
        base = self.base
        if name in base.compartments:
            label = base.model.labels.get(name, base.model.label(name))
            return _("initial count before scaling: {label}", label=label)
        meaning = base.parameter_notes.get(name, "").partition(FITTED)[0].partition(";")[0]
        return meaning.strip()

    def _parameter(self, name: str, asked: Limits | None) -> FreeParameter:
        base = self.base
        guess = base.parameters[name] if name in base.parameters else base.initial[name] or 1.0
        low, high = base.parameter_bounds.get(name, (0.0, math.inf))
        if any(name == x.tree for each in base.observations for x in each.probabilities):
            high = min(high, 1.0)
        if name in self.donors:
            high = base.initial[name] + base.initial[self.donors[name]]
        if asked is not None:
            low, high = max(low, asked[0]), min(high, asked[1])
            if not max(low, 0) < high < math.inf:
                raise InputError(
                    _("its limits must be LOW:HIGH, above 0 and within its bounds."),
                    f"estimate {name}",
                )
            guess = (
                guess
                if max(low, 0) < guess <= high
                else math.sqrt(max(low, high / SEARCH_FACTOR) * high)
            )
        if guess <= 0:
            raise InputError(
                _(
                    "only positive values are searched, and it starts at {guess:g}. Give a "
                    "first guess with `--set`.",
                    guess=guess,
                ),
                f"estimate {name}",
            )
        least = low if low > 0 and asked else max(low, guess / SEARCH_FACTOR)
        most = high if asked else min(high, guess * SEARCH_FACTOR)
        return FreeParameter(name, guess, least, most, (least == low, most == high))


def infection_parameters(scenario: Scenario, series: str) -> list[str]:
    """Those that multiply the infection of a population, or an event that is one, and no more."""
    model = scenario.model
    own = [
        t
        for t in model.transitions
        if t.by and t.source and series in (model.population_of[t.source], t.name)
    ]
    others = set[str]().union(*(t.rate.names for t in model.transitions if t not in own))
    above = (name for t in own for name in factors(t.rate.tree)[0])
    return [str(name) for name in above if name in scenario.inputs and name not in others]


def rate_behind(scenario: Scenario, events: Sequence[str]) -> str | None:
    """A parameter that multiplies these infections, or those of the hosts with these events."""
    model = scenario.model
    hosts = [
        model.population_of[t.source] for t in model.transitions if t.source and t.name in events
    ]
    return next(
        (x for name in (*events, *hosts) for x in infection_parameters(scenario, name)), None
    )


def usual_parameters(data: "Observed") -> list[str]:
    """For each observed population, a parameter that multiplies its infection and nothing else."""
    chosen = []
    for series in data.names:
        whose = series if series in data.added else data.population_of(series)
        if not (candidates := infection_parameters(data.scenario, whose)):
            raise InputError(
                _(
                    "say what to estimate with `--estimate NAME`: no parameter belongs to "
                    "'{series}' alone.",
                    series=series,
                )
            )
        chosen.append(candidates[0])
    return list(dict.fromkeys(chosen))


def named_once(names: Iterable[str]) -> list[str]:
    found = list(names)
    for name in found:
        if found.count(name) > 1:
            raise InputError(_("'{name}' is given twice. Keep one.", name=name), "estimate")
    return found


def with_reporting(scenario: Scenario, series: Sequence[str]) -> Scenario:
    added = {
        reporting_name(name): name
        for name in series
        if reporting_name(name) not in scenario.parameters
    }
    return replace(
        scenario,
        parameter_formulas=scenario.parameter_formulas | dict.fromkeys(added, Formula.parse(1)),
        parameter_notes=scenario.parameter_notes
        | {key: str(_("share reported: {name}", name=name)) for key, name in added.items()},
        parameter_bounds=scenario.parameter_bounds
        | {reporting_name(name): (0.0, 1.0) for name in series},
    )


def donors_of(scenario: Scenario, names: list[str]) -> dict[str, str]:
    """For each estimated count, its population's largest, unless that is estimated too."""
    model, donors = scenario.model, {}
    for name in filter(model.index.__contains__, names):
        largest = max(
            model.populations[model.population_of[name]], key=scenario.initial.__getitem__
        )
        if largest not in names:
            donors[name] = largest
    return donors


def size_of(scenario: Scenario, population: str) -> float:
    """Its individuals at the start."""
    members = scenario.model.populations[population]
    return scenario.scale * sum(scenario.initial[name] for name in members)


def is_human(population: str) -> bool:
    return bool(words.HUMANS.fullmatch(words.fold(population)))


def usual_population(scenario: Scenario) -> str | None:
    """The one that a number alone stands for: the only one named as people, or the only host."""
    model = scenario.model
    hosts = [name for name in model.populations if name not in model.vectors]
    choices = list(filter(is_human, hosts)) or hosts
    return choices[0] if len(choices) == 1 else None
