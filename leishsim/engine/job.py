"""What an engine is asked to do, and the form in which it answers."""

import inspect
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from types import CodeType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.files.scenario_writer import scenario_document
from leishsim.files.text import to_json
from leishsim.model.actions import Tallies, conditions_of
from leishsim.model.errors import whole_number
from leishsim.model.expression import Expression
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.scenario import Scenario

MAX_AGENTS = 3_000_000
MAX_EVENTS = 2**53  # the ssa engine counts them in a double
_LIBRARIES = ("builtins", "leishsim", "mesa", "typing")


class StopReason(IntEnum):
    """Why a run ended. The first two never reach a result."""

    PENDING = 0
    UNUSABLE_RATE = 1
    UNTIL = 2
    EXTINCT = 3
    CONDITION = 4
    EVENT_BUDGET = 5
    AGENT_LIMIT = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


OUTCOME = np.dtype(
    [
        ("stop_reason", np.int8),
        ("stop_time", np.float64),
        ("events", np.int64),
        ("extinction_time", np.float64),  # since when nobody has been infected; NaN if some are
        ("first_extinction_time", np.float64),  # when infection first gave way to none
        ("infection_free_time", np.float64),
    ],
    align=True,
)
PLACE_OUTCOME = np.dtype(
    [
        *((name, np.float64) for name in (OUTCOME.names or ())[-3:]),
        ("first_infection_time", np.float64),  # 0 if it starts infected; NaN if it never is
        ("reintroductions", np.int64),  # how often infection came back after it had died out
    ],
    align=True,
)


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """What ends a run early.

    It has used `max_events`; or `when` holds; or the named `event` has happened; or it has no
    infection at or after `extinct_from`. A job that waits for an event must count events.
    With places, all of these see the totals over places, and `when` the scenario's own parameters.
    A `max_events` of 0 leaves the choice to the runner.
    """

    max_events: int = 0
    when: Formula | None = None
    event: str | None = None
    extinct_from: float = math.inf

    @property
    def is_conditional(self) -> bool:
        return bool(self.when or self.event) or self.extinct_from < math.inf


@dataclass(frozen=True)
class Stepping:
    """The longest time step, and its scheme. `is_own` if the engine chose the step."""

    step: float
    scheme: str
    is_own: bool = False


@dataclass(frozen=True, kw_only=True)
class Job:
    """Replicate `i` of a job depends on the job and `i` alone.

    With `by_role`, infections and killings are counted apart from other events of their name.
    `counted` names the only events to count, or populations for their infections.
    `usual_events` only sizes the batches. It is for runs that end long before `until`.
    """

    scenario: Scenario
    engine: str
    seed: int
    stopping: Stopping
    count_events: bool = False
    by_role: bool = False
    counted: frozenset[str] | None = None
    log_events: bool = False
    agent_types: FrozenDict[type] = field(default_factory=FrozenDict)
    usual_events: float | None = None
    stepping: Stepping | None = None

    @cached_property
    def identity(self) -> str:
        """The job as text."""
        classes = {population: _outline(kind) for population, kind in self.agent_types.items()}
        options = [self.engine, self.seed, repr(self.stopping), self.tallies.keys, self.log_events]
        return to_json([scenario_document(self.scenario), options, repr(self.stepping), classes])

    @property
    def conditions(self) -> tuple[Expression, ...]:
        """The `when` campaigns' conditions in file order, then any that stops the run."""
        final = [self.stopping.when.tree] if self.stopping.when else []
        return (*conditions_of(self.scenario).values(), *final)

    @property
    def columns(self) -> int:
        """The width of a record: the compartments, then any counted events."""
        return len(self.scenario.compartments) + len(self.tallies.keys)

    @cached_property
    def tallies(self) -> Tallies:
        return Tallies(
            self.scenario, counted=self.count_events, by_role=self.by_role, only=self.counted
        )


def _outline(value: object, scope: Mapping[str, object] | None = None) -> object:
    """What changes when a user edits an agent class: its code, and the constants that it names."""
    if isinstance(value, type):
        own = [c for c in value.__mro__ if c.__module__.split(".")[0] not in _LIBRARIES]
        members = [
            (n, _outline(x)) for c in own for n, x in vars(c).items() if not isinstance(x, type)
        ]
        return [value.__qualname__, [(n, x) for n, x in members if x is not None]]
    if inspect.isfunction(value):
        return [_outline(value.__code__, value.__globals__), *map(_plain, value.__defaults__ or ())]
    if isinstance(value, CodeType):
        named = [(name, _plain((scope or {}).get(name))) for name in value.co_names]
        return [value.co_code.hex(), named, [_outline(x, scope) for x in value.co_consts]]
    return _plain(value)


def _plain(value: object) -> object:
    return value if isinstance(value, int | float | str) else None


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates.

    `records[replicate]` has a row for each output time, NaN after the run stopped, and then a row
    for the instant at which it stopped. `logs` holds an event log for each replicate, if asked.

    With places, `records` holds their totals, `by_place` is by replicate, row, place and column,
    and `place_outcomes` has a `PLACE_OUTCOME` by replicate and place.
    """

    records: Floats
    outcomes: NDArray[np.void]
    logs: tuple[Any, ...] = ()
    by_place: Floats | None = None
    place_outcomes: NDArray[np.void] | None = None

    def finished_part(self) -> "Batch":
        """The replicates before the first one that an interruption cut short."""
        pending = np.flatnonzero(self.outcomes["stop_reason"] == StopReason.PENDING)
        end = pending[0] if len(pending) else len(self.outcomes)
        parts = {name: part[:end] for name, part in vars(self).items() if part is not None}
        return Batch(**parts)


def chosen_seed(seed: int | None) -> int:
    """The user's, or else a new one: short enough to retype, and exact as a JSON number."""
    return secrets.randbelow(10**12) if seed is None else whole_number(seed, "seed", least=0)


def starting_states(seed: int, replicates: range) -> NDArray[np.uint64]:
    """Replicate i starts from block i of Philox, keyed by the seed. Its fourth word is a counter.

    SFC64's counter guarantees that different starts do not meet within 2^64 draws.
    """
    blocks = np.random.Philox(seed).advance(replicates.start).random_raw(4 * len(replicates))
    states: NDArray[np.uint64] = blocks.reshape(-1, 4)
    states[:, 3] = 1
    return states
