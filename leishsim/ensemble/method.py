"""What every result says of how its runs were made."""

from dataclasses import dataclass
from typing import Any

from leishsim.engine.job import Stepping
from leishsim.messages import time_unit_name
from leishsim.messages.runs import RunsMessage


@dataclass(frozen=True)
class Method:
    """`stepping` is None for exact runs. `reason` says why "auto" chose the engine, if it did."""

    stepping: Stepping | None = None
    reason: str = ""

    def notes(self, time_unit: str) -> list[str]:
        notes = [self.reason] if self.reason else []
        if self.stepping:
            step, scheme = self.stepping.step, self.stepping.scheme
            message = RunsMessage.own_step if self.stepping.is_own else RunsMessage.given_step
            notes.append(message(step=step, units=time_unit_name(time_unit, step), scheme=scheme))
        return notes

    def to_dict(self) -> dict[str, Any]:
        return {
            "approximate": self.stepping is not None,
            "step": self.stepping and self.stepping.step,
            "scheme": self.stepping and self.stepping.scheme,
        }
