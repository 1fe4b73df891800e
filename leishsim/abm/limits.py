"""The limits on a request. Each is checked before any work starts."""

import operator
from typing import SupportsIndex

from leishsim.model.errors import InputError, LimitError
from leishsim.model.scenario import Scenario

MAX_AGENTS = 3_000_000
MAX_KEPT_VALUES = 200_000_000
MAX_EVENTS = 2**53  # the ssa engine counts them in a double
DEFAULT_MAX_EVENTS = {"mesa": 20_000_000, "ssa": 500_000_000}


def check_agent_count(scenario: Scenario) -> None:
    agents = sum(scenario.initial_counts.values())
    if agents > MAX_AGENTS:
        raise LimitError(
            f"{agents:,} agents are past the Mesa engine's limit of {MAX_AGENTS:,}. "
            "Use `--engine ssa`, which has the same law, or a smaller `--scale`."
        )


def check_output_size(replicates: int, rows: int, columns: int, *, keep_trajectories: bool) -> None:
    one_run = rows * columns if keep_trajectories else 0
    values = replicates * (one_run + columns + 6)
    if values > MAX_KEPT_VALUES:
        remedy = (
            "a larger `--every`, or `--no-trajectories`" if keep_trajectories else "several seeds"
        )
        raise LimitError(
            f"the output would hold {values:,} numbers, past the limit of {MAX_KEPT_VALUES:,}. "
            f"Use fewer `--replicates`, {remedy}."
        )


def whole_number(value: SupportsIndex, key: str, *, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InputError(f"expected a whole number, not {value!r}.", key) from None
    if number < least:
        raise InputError(f"it must be at least {least}, not {number}.", key)
    return number
