"""Where the runs start, and what theory says of fade-out from there."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from leishsim.analysis import Analysis, analyze
from leishsim.messages import N_, _
from leishsim.model.errors import AssumptionError, InputError, require_known
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.written_out import written_out
from leishsim.ode.disease_free import disease_free_state, origins
from leishsim.ode.equilibria import find_equilibria
from leishsim.ode.linked import steady
from leishsim.ode.linked.flow import LinkedFlow
from leishsim.theory.assumptions import require_constant_rates, require_no_traits
from leishsim.theory.branching import probability_that_all_lines_die
from leishsim.theory.linear_noise import stationary_covariance
from leishsim.theory.master_equation import MasterEquation

_MOST_FOR_MASTER_EQUATION = 60  # compartments in all places; more have far too many states


@dataclass(frozen=True)
class Start:
    """The scenario's own, unless `introduced` names a compartment or `endemic` is true.

    With places, `place` is the position of the one in which it is introduced.
    """

    introduced: str | None = None
    endemic: bool = False
    place: int = 0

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
        place, _dot, name = introduce.rpartition(".") if scenario.places else ("", "", introduce)
        if scenario.places and not place:
            example = f"{scenario.places.names[0]}.{name if name in choices else model.infected[0]}"
            raise InputError(_("name a place too, as in {example}.", example=example), "introduce")
        if place:
            require_known(place, scenario.places.index, _("place"), "introduce")
        require_known(name, choices, _("infected compartment or population"), "introduce")
        return cls(introduced=choices[name], place=scenario.places.index.get(place, 0))

    def describe(self, scenario: Scenario) -> str:
        if self.introduced:
            label = scenario.model.label(self.introduced)
            if scenario.places:
                return _(
                    "one individual in {name} in {place}, with all places free of disease",
                    name=label,
                    place=scenario.places.names[self.place],
                )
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
            return _starting_from(scenario, state)
        if self.introduced is None:
            return scenario
        if scenario.places:
            return _starting_from(scenario, self._introduced_in_a_place(scenario))
        state, column = disease_free_state(scenario).copy(), scenario.model.index[self.introduced]
        _infect_one(state, column, origins(scenario)[:, column], 1 / scenario.scale)
        return scenario.starting_from(state)

    def _introduced_in_a_place(self, scenario: Scenario) -> Floats:
        assert self.introduced is not None
        flow, column = LinkedFlow(scenario), scenario.model.index[self.introduced]
        if not scenario.varies_in_time:
            state = steady.disease_free_state(flow).copy()
        elif (found := (analysis := analyze(scenario)).disease_free_by_place) is not None:
            state = found.copy()
        else:
            raise AssumptionError(analysis.why_no_branching)
        shares, one = steady.origins(flow)[column][self.place], 1 / flow.linked.scales[self.place]
        _infect_one(state[self.place], column, shares, one)
        return state


def _infect_one(state: Floats, column: int, shares: Floats, one: float) -> None:
    """It is taken from the compartment that most of its kind come from."""
    if (shares := shares * (state > 0)).any():
        state[shares.argmax()] = max(state[shares.argmax()] - one, 0)
    state[column] = one


def _starting_from(scenario: Scenario, state: Floats) -> Scenario:
    if not scenario.places:
        return scenario.starting_from(state)
    values = {
        place: dict(zip(scenario.compartments, map(Formula.parse, row), strict=True))
        for place, row in zip(scenario.places.names, state, strict=True)
    }
    return replace(scenario, places=scenario.places.updated(values))


def endemic_state(scenario: Scenario) -> Floats | None:
    """The stable one, before scaling. With places it has a row for each."""
    if scenario.places:
        for point in steady.find_equilibria(LinkedFlow(scenario), None):
            # With very many places its stability is unknown, but the ODE ran to it.
            if point.kind == "endemic" and point.stable is not False and point.by_place:
                counts = np.array([list(row.values()) for row in point.by_place.values()])
                state: Floats = counts / scenario.metapopulation.scales[:, None]
                return state
        return None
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


def _all_lines_die_in_places(analysis: Analysis) -> float:
    if analysis.invasion_at_start:
        raise AssumptionError(_("the places start far from their disease-free state."))
    scenario, by_place = analysis.scenario, analysis.extinction_probability_by_place or {}
    return math.prod(
        probability ** int(counts[scenario.model.index[name]])
        for own, counts in zip(
            by_place.values(), scenario.metapopulation.initial_counts, strict=True
        )
        for name, probability in own.items()
    )


def _master_equation(scenario: Scenario) -> MasterEquation:
    if len(scenario.places) * len(scenario.compartments) > _MOST_FOR_MASTER_EQUATION:
        raise AssumptionError(_("there are too many places to list every state."))
    if scenario.places:  # written out, it has no traits, and its seasons have other names
        require_constant_rates(scenario)
        require_no_traits(scenario)
    return MasterEquation.of(written_out(scenario, whole_counts=True))


def predict(analysis: Analysis, last_time: float) -> Predictions:
    """`last_time` is how far the survival curve is wanted."""
    scenario, found = analysis.scenario, Predictions()

    def branching() -> None:
        require_no_traits(scenario)
        if scenario.places:
            if analysis.extinction_probability_by_place is None:
                raise AssumptionError(analysis.why_no_branching)
            found.extinction_probability = _all_lines_die_in_places(analysis)
            return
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
        if scenario.places:
            raise AssumptionError(_("it is given for one place only."))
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
        chain = _master_equation(scenario)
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
