"""What is believed of each free value before the data, and the scale on which it is sampled.

Each value is its prior's quantile of a *score* that is standard normal. So bounds need no special
care, and a score's posterior spread says at once how much the data have told.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from leishsim.inference.drift import Drift
from leishsim.inference.parameters import Limits, donors_of
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

DISPERSION = "dispersion"
# Standard deviations of a logarithm. The first leaves 95 % within a factor of 90 of the guess.
_VAGUE, _OF_DISPERSION, _OF_DRIFT = math.log(10), 1.5, 0.8
_USUAL_DRIFT = 0.2
_EDGE = 1e-12


@dataclass(frozen=True)
class Prior:
    """Log-normal around `guess` between its limits, or with no `spread` flat between them.

    Flat means on a logarithmic scale, unless the limits reach down to zero.
    """

    name: str
    role: Literal["estimated", "from its range"]
    guess: float
    low: float
    high: float
    spread: float | None = None

    def value(self, score: Floats) -> Floats:
        first, last = self._ends
        position = first + (last - first) * ndtr(score)
        if self.spread is not None:
            position = math.log(self.guess) + self.spread * ndtri(
                np.clip(position, _EDGE, 1 - _EDGE)
            )
        found = position if self.spread is None and self.low <= 0 else np.exp(position)
        return np.asarray(np.clip(found, self.low, self.high))

    def score(self, value: float) -> float:
        first, last = self._ends
        return float(ndtri(np.clip((self._position(value) - first) / (last - first), 1e-3, 0.999)))

    @property
    def _ends(self) -> tuple[float, float]:
        return self._position(self.low), self._position(self.high)

    def _position(self, value: float) -> float:
        """On the scale on which the prior is flat."""
        if self.spread is None:
            return value if self.low <= 0 else math.log(max(value, self.low))
        return float(ndtr(math.log(value / self.guess) / self.spread)) if value > 0 else 0.0

    @property
    def description(self) -> str:
        if self.spread is None and self.low > 0:
            return _("log-uniform from {low:.4g} to {high:.4g}", low=self.low, high=self.high)
        if self.spread is None:
            return _("flat from {low:.4g} to {high:.4g}", low=self.low, high=self.high)
        low, high = self.value(np.array([-1.96, 1.96]))
        return _("log-normal, with 95 % from {low:.2g} to {high:.2g}", low=low, high=high)


class Priors:
    """`base` is the scenario at the first guesses, with each drift's own parameters.

    With `use_ranges`, every other plain parameter that has a `range` is free too, so that what the
    data cannot tell of it reaches the intervals.
    """

    def __init__(
        self,
        scenario: Scenario,
        estimate: Mapping[str, Limits | None],
        drifts: Sequence[Drift] = (),
        *,
        use_ranges: bool = True,
    ) -> None:
        known = [*scenario.parameters, *scenario.compartments]
        for name in estimate:
            require_known(name, known, _("parameter or compartment"), "estimate")
        spreads = {DISPERSION: _OF_DISPERSION}
        for drift in drifts:
            scenario = _with_drift(scenario, drift)
            spreads |= dict.fromkeys((drift.sd, drift.pull, drift.spread), _OF_DRIFT)
        new = [name for name in scenario.parameters if name not in known]
        self._scenario, self._initial = scenario, scenario.local.initial
        self._donors = donors_of(scenario.local, list(estimate))
        asked = {**estimate, **dict.fromkeys(new)}
        self.each = [self._estimated(n, x, spreads.get(n, _VAGUE)) for n, x in asked.items()]
        self.each += [
            Prior(name, "from its range", scenario.parameters[name], *self._within(name, limits))
            for name, limits in scenario.parameter_ranges.items()
            if use_ranges
            and name in scenario.inputs
            and name not in (*asked, *scenario.input_tables)
            and not scenario.places.overrides(name)
        ]
        if not self.each:
            raise InputError(_("say what to estimate with `--estimate NAME`."))
        self.names = [prior.name for prior in self.each]
        # A derived parameter that is estimated must be a plain one in the engines' code.
        self.base = scenario.with_values(
            **{
                x.name: x.guess
                for x in self.each
                if x.name in asked and x.name in scenario.parameters
            }
        )

    def __len__(self) -> int:
        return len(self.each)

    def scores(self, values: Mapping[str, float]) -> Floats:
        """Of these values, and of the first guess for each that is left out."""
        return np.array([prior.score(values.get(prior.name, prior.guess)) for prior in self.each])

    def values(self, scores: Floats) -> dict[str, Floats]:
        """What to set, for scores whose last axis is by prior.

        An initial count comes out of its donor, to keep the population's total.
        """
        found = {prior.name: prior.value(scores[..., at]) for at, prior in enumerate(self.each)}
        for name, donor in self._donors.items():
            found[donor] = (
                found.get(donor, self._initial[donor]) + self._initial[name] - found[name]
            )
        return found

    def scenario_at(self, scores: Floats) -> Scenario:
        return self.base.with_values(**{name: float(x) for name, x in self.values(scores).items()})

    def _within(self, name: str, limits: Limits) -> Limits:
        low, high = self._scenario.parameter_bounds.get(name, (-math.inf, math.inf))
        if name in self._initial:
            room = self._initial[self._donors[name]] if name in self._donors else math.inf
            low, high = 0.0, self._initial[name] + room
        low, high = max(low, limits[0]), min(high, limits[1])
        if not low < high:
            raise InputError(
                _("its limits must be LOW:HIGH, within its bounds."), f"estimate {name}"
            )
        return low, high

    def _estimated(self, name: str, asked: Limits | None, spread: float) -> Prior:
        scenario = self._scenario
        guess = (
            scenario.parameters[name] if name in scenario.parameters else self._initial[name] or 1
        )
        if limits := asked or scenario.parameter_ranges.get(name):
            low, high = self._within(name, limits)
            guess = min(max(guess, low), high)
            if math.isfinite(high - low):
                return Prior(name, "estimated", guess, low, high)
            if guess > 0 <= low:  # no prior is flat up to infinity
                return Prior(name, "estimated", guess, low, high, spread)
            raise InputError(_("give it two finite limits."), f"estimate {name}")
        if guess <= 0:
            cause = _("it starts at {guess:g}. Give its limits, as NAME=LOW:HIGH.", guess=guess)
            raise InputError(cause, f"estimate {name}")
        return Prior(name, "estimated", guess, *self._within(name, (0, math.inf)), spread)


def _with_drift(scenario: Scenario, drift: Drift) -> Scenario:
    """A parameter of the drift's that the scenario has already is not estimated unless asked."""
    name = drift.name
    require_known(name, scenario.parameters, _("parameter"), "--drift")
    if name in scenario.input_tables or any(name in c.settings for c in scenario.campaigns):
        cause = _("'{name}' is set during a run, so it cannot drift too.", name=name)
        raise InputError(cause, "--drift")
    if scenario.parameters[name] <= 0:
        raise InputError(_("'{name}' must start above 0.", name=name), "--drift")
    if name not in scenario.inputs:
        scenario = scenario.with_values(**{name: scenario.parameters[name]})
    new = {key: about for key, about in drift.parameters.items() if key not in scenario.parameters}
    return replace(
        scenario,
        parameter_formulas=scenario.parameter_formulas
        | dict.fromkeys(new, Formula.parse(_USUAL_DRIFT)),
        parameter_notes=scenario.parameter_notes | new,
        parameter_bounds=scenario.parameter_bounds | dict.fromkeys(new, (0.0, math.inf)),
    )
