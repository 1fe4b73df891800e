"""The limits on a request. Each is checked before any work starts."""

from leishsim.model.errors import LimitError
from leishsim.model.numbers import whole_number
from leishsim.model.scenario import Scenario

MAX_AGENTS = 3_000_000
MAX_KEPT_VALUES = 200_000_000
MAX_EVENTS = 2**53  # the ssa engine counts them in a double
DEFAULT_MAX_EVENTS = {"mesa": 20_000_000, "ssa": 500_000_000}


def event_budget(engine: str, asked: int | None) -> int:
    if asked is None:
        return DEFAULT_MAX_EVENTS.get(engine, MAX_EVENTS)
    return min(whole_number(asked, "max_events", least=1), MAX_EVENTS)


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
