"""First passage: when a condition first holds, or an event first happens."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from leishsim.engine.job import Stopping, StopReason
from leishsim.ensemble.runner import (
    Runner,
)
from leishsim.model.errors import InputError, located, suggestion
from leishsim.model.formula import Formula
from leishsim.model.scenario import Scenario, check_names
from leishsim.ode.trajectory import solve
from leishsim.studies.fadeout.extinction import (
    run_until,
)
from leishsim.studies.fadeout.waiting_time import WaitingTime


@dataclass(frozen=True)
class Target:
    """A condition, or the name of a transition or of a campaign's move."""

    text: str
    when: Formula | None
    event: str | None

    @classmethod
    def of(cls, scenario: Scenario, text: str) -> "Target":
        if text in scenario.event_names:
            return cls(text, None, text)
        if not re.search("[<>=]", text):
            raise InputError(
                f"'{text}' is neither an event nor a condition such as \"I >= 10\". "
                f"{suggestion(text, scenario.event_names)}",
                "first",
            )
        with located(key="first"):
            condition = Formula.parse_condition(text)
            check_names(scenario, condition, "first")
        return cls(text, condition, None)


@dataclass(frozen=True, eq=False)
class Passage:
    """`ode_time` is when the ODE's path meets the condition, or its count of the event reaches 1.

    It is None if that is not by the horizon.
    """

    target: str
    time: WaitingTime
    ode_time: float | None

    def to_dict(self) -> dict[str, Any]:
        return {"target": self.target, "ode_time": self.ode_time, **self.time.to_dict()}


def first_passage(scenario: Scenario, target: Target, runner: Runner) -> Passage:
    """Runs go on after extinction, since a target need have nothing to do with infection."""
    stopping = Stopping(when=target.when, event=target.event)
    outcomes = run_until(
        runner, scenario, stopping, f"first passage: {target.text}"
    ).digest.outcomes
    times = np.where(
        outcomes["stop_reason"] == StopReason.CONDITION, outcomes["stop_time"], math.inf
    )
    path = solve(scenario, stop_when=target.when, stop_at_event=target.event)
    return Passage(
        target.text, WaitingTime(times, scenario.until), path.end_time if path.halted else None
    )
