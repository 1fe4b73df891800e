"""Where the runs start, and what theory says of fade-out from there."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from leishsim.analysis import Analysis
from leishsim.messages import N_, _
from leishsim.model.errors import AssumptionError, InputError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.disease_free import disease_free_state, origins
from leishsim.ode.equilibria import find_equilibria
from leishsim.theory.assumptions import require_constant_rates, require_no_traits
from leishsim.theory.branching import probability_that_all_lines_die
from leishsim.theory.linear_noise import stationary_covariance
from leishsim.theory.master_equation import MasterEquation


@dataclass(frozen=True)
class Start:
    """The scenario's own, unless `introduced` names a compartment or `endemic` is true."""

    introduced: str | None = None
    endemic: bool = False

    @classmethod
    def of(cls, scenario: Scenario, introduce: str | None, from_endemic: bool) -> "Start":
        """A population stands for its first infectious compartment, or else its first infected."""
        if introduce is None:
            return cls(endemic=from_endemic)
        if from_endemic:
            raise InputError(_("give `--introduce` or `--from-endemic`, and not both."))
        model = scenario.model
        infectious = {cause for transition in model.transitions for cause in transition.by}
        choices = {name: name for name in model.infected}
        for name in sorted(model.infected, key=lambda name: name not in infectious):
            choices.setdefault(model.population_of[name], name)
        require_known(introduce, choices, _("infected compartment or population"), "introduce")
        return cls(introduced=choices[introduce])

    def describe(self, scenario: Scenario) -> str:
        if self.introduced:
            label = scenario.model.label(self.introduced)
            if scenario.varies_in_time:
                return _(
                    "one individual in {name}, in a disease-free place at the start of January",
                    name=label,
                )
            return _("one individual in {name}, in a disease-free place", name=label)
        if self.endemic and scenario.traits:
            return _("the endemic state of the ODE, which has no traits")
        return _("the endemic state") if self.endemic else _("the scenario's initial state")

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Set the scale first: an introduction is one individual at any scale."""
        if self.endemic:
            if scenario.varies_in_time:
                raise AssumptionError(
                    _(
                        "with rates that change in time there is no one endemic state to start "
                        "from. Give the counts with `--set` instead."
                    )
                )
            state = endemic_state(scenario)
            if state is None:
                raise AssumptionError(_("there is no stable endemic state to start from."))
            return scenario.starting_from(state)
        if self.introduced is None:
            return scenario
        state, index, one = (
            disease_free_state(scenario).copy(),
            scenario.model.index,
            1 / scenario.scale,
        )
        shares = origins(scenario)[:, index[self.introduced]] * (state > 0)
        if shares.any():
            state[shares.argmax()] = max(state[shares.argmax()] - one, 0)
        state[index[self.introduced]] = one
        return scenario.starting_from(state)


def endemic_state(scenario: Scenario) -> Floats | None:
    """The stable one, before scaling."""
    for point in find_equilibria(scenario):
        if point.kind == "endemic" and point.stable:
            return np.array([size / scenario.scale for size in point.state.values()])
    return None


_CURVE_POINTS = 100


@dataclass(eq=False)
class Predictions:
    """A part that does not apply is None, and `left_out` says why.

    Attributes:
        extinction_probability: The branching process's probability of failing to invade.
        mean_extinction_time: Exact, from the master equation, like the next three.
        extinct_by_horizon: The probability of extinction by `until`.
        survival: Rows of a time and the probability that infection is still there.
        quasi_stationary: The probability of each number infected, in runs that have long survived.
        endemic_sd: Each count's spread around the endemic state, by linear noise.
    """

    extinction_probability: float | None = None
    mean_extinction_time: float | None = None
    extinct_by_horizon: float | None = None
    survival: Floats | None = None
    quasi_stationary: Floats | None = None
    endemic_mean: dict[str, float] | None = None
    endemic_sd: dict[str, float] | None = None
    left_out: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        found = {name: value for name, value in vars(self).items() if name != "survival"}
        return found | {
            "quasi_stationary": None
            if self.quasi_stationary is None
            else self.quasi_stationary.tolist()
        }


def predict(analysis: Analysis, last_time: float) -> Predictions:
    """`last_time` is how far the survival curve is wanted."""
    scenario, found = analysis.scenario, Predictions()

    def branching() -> None:
        require_no_traits(scenario)
        analysis.require_branching()
        found.extinction_probability = probability_that_all_lines_die(
            analysis.extinction_probability_from_start or {}, scenario
        )

    def mean_time() -> None:
        found.mean_extinction_time = chain.mean_extinction_time()

    def curve() -> None:
        times = np.append(np.linspace(0, last_time, _CURVE_POINTS), scenario.until)
        extinct = chain.extinction_probability(times)
        found.extinct_by_horizon = float(extinct[-1])
        found.survival = np.column_stack([times, 1 - extinct])[:-1]

    def quasi_stationary() -> None:
        found.quasi_stationary = chain.quasi_stationary().infected

    def linear_noise() -> None:
        require_constant_rates(scenario)
        state = endemic_state(scenario)
        if state is None:
            raise AssumptionError(_("there is no stable endemic state."))
        spreads = np.sqrt(np.maximum(np.diag(stationary_covariance(scenario, state)), 0))
        found.endemic_mean, found.endemic_sd = (
            dict(zip(scenario.compartments, x.tolist(), strict=True))
            for x in (state * scenario.scale, spreads)
        )

    methods = {N_("branching process"): branching, N_("linear noise approximation"): linear_noise}
    try:
        chain = MasterEquation.of(scenario)
        methods |= {
            N_("exact mean time"): mean_time,
            N_("exact survival curve"): curve,
            N_("quasi-stationary distribution"): quasi_stationary,
        }
    except AssumptionError as reason:
        found.left_out[N_("master equation")] = str(reason)
    for name, method in methods.items():
        try:
            method()
        except AssumptionError as reason:
            found.left_out[name] = str(reason)
    return found
