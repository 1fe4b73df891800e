"""The deterministic side of a comparison: the scenario's own ODE, another's, or a function."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from leishsim.compare.columns import Columns, initial_state, ode_path
from leishsim.messages import N_, _, sentences, time_unit_name
from leishsim.model.errors import InputError, suggestion
from leishsim.model.frozen import Floats
from leishsim.model.places import Places
from leishsim.model.scenario import Scenario
from leishsim.ode.trajectory import RightHandSide


@dataclass(frozen=True)
class Reference:
    """With a `function`, `scenario` gives only the start and the campaigns' moves.

    `agents` is the scenario whose columns all states have.
    """

    scenario: Scenario
    name: str
    agents: Scenario
    function: RightHandSide | None = None
    is_given: bool = True

    @classmethod
    def of(cls, scenario: Scenario, against: Scenario | RightHandSide | None) -> "Reference":
        if against is None:
            name = _("its homogeneous ODE") if scenario.traits else _("its ODE")
            return cls(scenario, name, scenario, is_given=False)
        if isinstance(against, Scenario):
            _check_comparable(scenario, against)
            ode = N_("the homogeneous ODE of {name}") if against.traits else N_("the ODE of {name}")
            if against.places.names != scenario.places.names:
                rows = (against.places.rows[against.places.index[x]] for x in scenario.places.names)
                against = replace(against, places=Places(tuple(rows)))
            return cls(against, _(ode, name=against.name), scenario)
        if not callable(against):
            raise InputError(
                _("expected a scenario from load(), or a function f(t, y)."), "against"
            )
        columns = Columns(scenario)
        start = columns.by_place(initial_state(scenario)).ravel()
        names = ", ".join(scenario.compartments)
        slope = np.asarray(against(0.0, start.copy()))
        if (
            slope.shape != start.shape
            or slope.dtype.kind not in "fiu"
            or not np.isfinite(slope).all()
        ):
            raise InputError(
                _(
                    "f(t, y) must return {count} finite numbers, the rates of change of "
                    "{names} in that order. At the start it gave {slope}.",
                    count=len(start),
                    names=_("{names} in each place", names=names) if scenario.places else names,
                    slope=slope,
                ),
                "against",
            )

        def in_columns(time: float, state: Floats) -> Floats:
            slopes = np.asarray(against(time, columns.by_place(state).ravel()), float)
            return columns.of(slopes.reshape(len(scenario.places), -1))

        function = in_columns if scenario.places else against
        return cls(scenario, _("your equations"), scenario, function)

    @cached_property
    def order(self) -> tuple[str, ...]:
        return Columns(self.agents).model.compartments

    def path(self, timing: Scenario) -> Floats:
        """The state before scaling at each of `timing`'s times, in the agents' order of columns."""
        timed = replace(self.scenario, until=timing.until, every=timing.every, scale=1.0)
        return self.reordered(ode_path(timed, function=self.function))

    def reordered(self, states: Floats) -> Floats:
        return states[..., Columns(self.scenario).model.positions(self.order)]


def _check_comparable(scenario: Scenario, other: Scenario) -> None:
    for one, two in ((scenario, other), (other, scenario)):
        for name in sorted({*one.places.names} - {*two.places.names}):
            cause = N_("both need the same places, and '{other}' has no '{name}'.")
            raise InputError(_(cause, other=two.name, name=name), "against")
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
