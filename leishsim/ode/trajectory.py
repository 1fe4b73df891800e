"""A scenario's deterministic path, restarted at every campaign."""

from dataclasses import dataclass

from leishsim.messages import _
from leishsim.model.actions import Tallies
from leishsim.model.errors import InputError
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.integrate import SKETCH
from leishsim.ode.linked.solver import LinkedSolver
from leishsim.ode.solver import OnePlaceSolver, RightHandSide, Solver

__all__ = ["RightHandSide", "Trajectory", "solve", "solver_for"]


@dataclass(frozen=True)
class Trajectory:
    """Rows follow `scenario.times`, and are NaN after `end_time`. Counts include the scale.

    With places these are totals. `by_place` is then by row, place and column, and `end_by_place`
    is one such row. Their columns are the compartments, and then any counts of events.
    """

    states: Floats
    event_counts: Floats | None
    end_time: float
    end_state: Floats
    end_event_counts: Floats | None
    end_inputs: dict[str, float]
    halted: bool
    by_place: Floats | None = None
    end_by_place: Floats | None = None


def solve(
    scenario: Scenario,
    *,
    count_events: bool = False,
    by_role: bool = False,
    stop_when: Formula | None = None,
    stop_at_event: str | None = None,
    right_hand_side: RightHandSide | None = None,
    sketch: bool = False,
) -> Trajectory:
    """Integrate the scenario's ODE, or `right_hand_side` in its place, from 0 to `until`.

    It ends early once `stop_when` holds, or the count of `stop_at_event` adds up to one.
    A `sketch` of a large model, or of places, has a relative error of 1e-6 in each step.
    """
    tallies = Tallies(scenario, counted=count_events or bool(stop_at_event), by_role=by_role)
    solver = solver_for(scenario, tallies, stop_when, stop_at_event, right_hand_side)
    if sketch and (scenario.model.is_large or scenario.places):
        solver.methods = SKETCH
    solver.run_to(len(scenario.times) - 1)
    record = solver.record()
    totals = record.sum(axis=1)
    rows, end = totals[:-1], totals[-1]
    return Trajectory(
        states=rows[:, : solver.size],
        event_counts=rows[:, solver.size :] if tallies.keys else None,
        end_time=solver.time,
        end_state=end[: solver.size],
        end_event_counts=end[solver.size :] if tallies.keys else None,
        end_inputs=solver.inputs,
        halted=solver.halted,
        by_place=record[:-1] if scenario.places else None,
        end_by_place=record[-1] if scenario.places else None,
    )


def solver_for(
    scenario: Scenario,
    tallies: Tallies,
    stop_when: Formula | None,
    stop_at_event: str | None,
    right_hand_side: RightHandSide | None = None,
) -> Solver:
    if not scenario.places:
        return OnePlaceSolver(scenario, tallies, stop_when, stop_at_event, right_hand_side)
    if right_hand_side is not None:
        raise InputError(_("Your own equations are for one place, and the scenario has [places]."))
    return LinkedSolver(scenario, tallies, stop_when, stop_at_event)
