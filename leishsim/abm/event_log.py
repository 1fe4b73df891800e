"""The record of what happened to whom."""

from typing import Any

import pandas as pd

from leishsim.abm.agents import Event

_COLUMNS = {
    "time": "float64",
    "agent": "int64",
    "population": "string",
    "event": "string",
    "source": "string",
    "target": "string",
    "caused_by": "Int64",
    "replaced_by": "Int64",
}


class EventLog:
    """Holds ids and not agents, so that the dead can be freed."""

    def __init__(self) -> None:
        self._rows: list[tuple[Any, ...]] = []

    def add(self, event: Event) -> None:
        cause, successor = event.caused_by, event.replaced_by
        self._rows.append(
            (
                event.time,
                event.agent.unique_id,
                event.agent.population,
                event.name,
                event.source,
                event.target,
                None if cause is None else cause.unique_id,
                None if successor is None else successor.unique_id,
            )
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=list(_COLUMNS), dtype=object).astype(_COLUMNS)
