"""The deterministic side of a comparison: the scenario's own ODE, another's, or a function."""

from dataclasses import dataclass, replace

import numpy as np

from leishsim.messages import N_, _, sentences, time_unit_name
from leishsim.model.errors import InputError, suggestion
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import RightHandSide, solve


@dataclass(frozen=True)
class Reference:
    """With a `function`, `scenario` gives only the start and the campaigns' moves."""

    scenario: Scenario
    name: str
    order: tuple[str, ...]
    function: RightHandSide | None = None
    is_given: bool = True

    @classmethod
    def of(cls, scenario: Scenario, against: Scenario | RightHandSide | None) -> "Reference":
        names = scenario.compartments
        if against is None:
            name = _("its homogeneous ODE") if scenario.traits else _("its ODE")
            return cls(scenario, name, names, is_given=False)
        if isinstance(against, Scenario):
            _check_comparable(scenario, against)
            ode = N_("the homogeneous ODE of {name}") if against.traits else N_("the ODE of {name}")
            return cls(against, _(ode, name=against.name), names)
        if not callable(against):
            raise InputError(
                _("expected a scenario from load(), or a function f(t, y)."), "against"
            )
        slope = np.asarray(against(0.0, scenario.initial_state))
        if (
            slope.shape != (len(names),)
            or slope.dtype.kind not in "fiu"
            or not np.isfinite(slope).all()
        ):
            raise InputError(
                _(
                    "f(t, y) must return {count} finite numbers, the rates of change of "
                    "{names} in that order. At the start it gave {slope}.",
                    count=len(names),
                    names=", ".join(names),
                    slope=slope,
                ),
                "against",
            )
        return cls(scenario, _("your equations"), names, against)

    def path(self, timing: Scenario) -> Floats:
        """The state before scaling at each of `timing`'s times, in the agents' order of columns."""
        timed = replace(self.scenario, until=timing.until, every=timing.every, scale=1.0)
        return self.reordered(solve(timed, right_hand_side=self.function).states)

    def reordered(self, states: Floats) -> Floats:
        return states[..., self.scenario.model.positions(self.order)]


def _check_comparable(scenario: Scenario, other: Scenario) -> None:
    for one, two in ((scenario, other), (other, scenario)):
        for name in one.compartments:
            if name not in two.compartments:
                cause = N_("both need the same compartments, and '{other}' has no '{name}'.")
                hint = suggestion(name, two.compartments)
                raise InputError(sentences(_(cause, other=two.name, name=name), hint), "against")
    units = [time_unit_name(each.model.time_unit, 2) for each in (scenario, other)]
    if units[0] != units[1]:
        cause = N_(
            "'{name}' counts time in {units} and '{other}' in {its}. Use the same `time_unit`."
        )
        raise InputError(
            _(cause, name=scenario.name, units=units[0], other=other.name, its=units[1]), "against"
        )
