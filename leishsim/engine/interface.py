"""What an engine declares, and the few things that can be done with its replicates.

Ensembles, splitting and filters are loops over these. An engine that runs one replicate at a time
needs only a `Run`, and gets the rest from `SeparateReplicates`.
"""

import copy
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leishsim.engine.job import MAX_EVENTS, OUTCOME, Batch, Job, Stepping
from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

_STREAMS_IN_A_GENERATION = 2**32
THIS_THREAD = threading.local()


def cancel_flag() -> NDArray[np.bool_]:
    """One truth value, which compiled code can watch: it turns true when its pool is cut short."""
    return getattr(THIS_THREAD, "cancel_flag", np.zeros(1, bool))


@dataclass(frozen=True)
class State:
    """A copy of where each replicate stands. The first three are by replicate, place and column.

    Attributes:
        counts: Of each compartment, with the scale.
        event_counts: Since time 0, of each of the job's `tallies`.
        armed: For each of the scenario's campaigns, whether it still waits for its `when`.
        outcomes: One `OUTCOME` for each replicate. Its `stop_reason` is `PENDING` while it goes on.
        place_outcomes: With places, a `PLACE_OUTCOME` for each replicate and place.
    """

    counts: Floats
    event_counts: Floats
    armed: NDArray[np.bool_]
    outcomes: NDArray[np.void]
    place_outcomes: NDArray[np.void] | None = None

    @property
    def by_place(self) -> Floats:
        """The counts and then the event counts, by replicate and place."""
        return np.concatenate([self.counts, self.event_counts], axis=2)

    @property
    def record(self) -> Floats:
        """The counts and then the event counts, by replicate, of all places together."""
        totals: Floats = self.by_place.sum(axis=1)
        return totals


class Record(NamedTuple):
    """`State.by_place` and each stop reason. They hold only until the replicates next change."""

    by_place: Floats
    stop_reasons: NDArray[np.int8]


class Replicates(ABC):
    """Runs of one job that are advanced together, and can be changed between two advances.

    A change takes effect at the time that each has reached. One that a condition or an extinction
    had stopped can then go on. The arrays that a subclass is given have an axis of places, after
    that of replicates, only if the scenario has places.

    A caller that never splits the set may say that it `is_whole`. An engine can then draw for all
    at once, and a replicate's random numbers may depend on the others.
    """

    is_whole = False

    def __init__(self, job: Job, streams: range) -> None:
        self.job = job
        self.streams = streams
        self._row = 0

    def __len__(self) -> int:
        return len(self.streams)

    def advance(self, time: float) -> None:
        """Run each to `time`, one of the scenario's output times, or until it stops."""
        times = self.job.scenario.times
        row = int(np.abs(np.subtract(times, time)).argmin())
        if row < self._row or not math.isclose(times[row], time):
            raise InputError(
                _(
                    "Runs can stop only at an output time from {now:g} on, and {time:g} is none.",
                    now=times[self._row],
                    time=time,
                )
            )
        self._advance(row)
        self._row = row

    def set_counts(self, counts: ArrayLike) -> None:
        """Give them other counts: an array that broadcasts to the shape of `State.counts`."""
        places, columns = len(self.job.scenario.places), len(self.job.scenario.compartments)
        wanted = np.broadcast_to(np.asarray(counts, float), (len(self), places or 1, columns))
        if not (np.isfinite(wanted) & (wanted >= 0)).all():
            raise InputError(_("A count must be finite, and cannot be negative."))
        self._set_counts(wanted if places else wanted[:, 0])

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Set plain parameters as a campaign would: to one value, or one for each replicate.

        With places, a value may also be given by replicate and place.
        """
        inputs, places = list(self.job.scenario.local.inputs), len(self.job.scenario.places)
        for name in values:
            require_known(name, inputs, _("parameter"))
        shape = (places, len(self)) if places else (len(self),)
        each = (np.broadcast_to(np.asarray(value, float).T, shape).T for value in values.values())
        self._set_inputs(dict(zip(map(inputs.index, values), each, strict=True)))

    def copy(self) -> Self:
        """An independent set that will do just what this one would."""
        return self._selected(np.arange(len(self)))

    def reordered(self, indices: ArrayLike, streams: range | None = None) -> Self:
        """A new set of the replicates at `indices`, which may repeat.

        Each takes a new random stream, so that copies of one replicate part. `streams` names them.
        """
        chosen = self._selected(np.asarray(indices, int))
        first = self.streams.start + _STREAMS_IN_A_GENERATION
        chosen.streams = streams or range(first, first + np.size(indices))
        chosen._reseed()
        return chosen

    def record(self) -> Record:
        """The part of `state` that a filter reads at each step. An engine may spare the copy."""
        state = self.state()
        return Record(state.by_place, state.outcomes["stop_reason"])

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def _advance(self, row: int) -> None: ...

    @abstractmethod
    def _set_counts(self, counts: Floats) -> None: ...

    @abstractmethod
    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None: ...

    @abstractmethod
    def _selected(self, indices: NDArray[np.int64]) -> Self: ...

    @abstractmethod
    def _reseed(self) -> None: ...


class Engine(ABC):
    """A way to run a scenario. Callers ask what it can do, and never test its name.

    Attributes:
        stochastic: Its runs differ, and hold whole individuals. Otherwise one run stands for all.
        exact: It has no time step.
        individuals: It has an agent for each, so it can log events and run a user's agents.
        traits: It follows a scenario's traits. A stochastic engine that does not refuses them.
        places: It follows a scenario's places and links. One that does not refuses them.
        compiled: It releases the GIL, so threads serve in place of processes.
        max_events: The events after which a run is stopped, unless the user says otherwise.
        max_individuals: The most that it can hold.
        lanes: The most replicates that it runs side by side.
        seconds_per_step: The rough cost of one of its `steps`, which decides on using more cores.
        steps_in_batch: How many make a batch that takes a fraction of a second.
        fewest_batches: How many batches an ensemble needs to keep the cores busy.
    """

    name: str
    stochastic = True
    exact = True
    individuals = False
    traits = False
    places = False
    compiled = False
    max_events = MAX_EVENTS
    max_individuals = math.inf
    lanes = 1
    seconds_per_step = 5e-6
    steps_in_batch = 100_000
    fewest_batches = 64

    @abstractmethod
    def start(self, job: Job, replicates: range) -> Replicates:
        """The replicates at time 0, before any campaign. Each depends on the job and its number."""

    def run(self, job: Job, replicates: range) -> Batch:
        """Whole runs, recorded at each output time. An engine may have a faster way to the same."""
        started, times, places = (
            self.start(job, replicates),
            job.scenario.times,
            job.scenario.places,
        )
        records = np.empty((len(replicates), len(times) + 1, len(places) or 1, job.columns))
        for row, time in enumerate(times):
            started.advance(time)
            state = started.state()
            has_arrived = state.outcomes["stop_time"] >= time
            records[:, row] = np.where(has_arrived[:, None, None], state.by_place, np.nan)
        records[:, -1] = state.by_place
        if not places:
            return Batch(records[:, :, 0], state.outcomes)
        return Batch(records.sum(axis=2), state.outcomes, (), records, state.place_outcomes)

    def configured(self, step: float | str | None, scheme: str | None) -> "Engine":
        """The engine with a user's choice of time step and scheme, where None makes no choice."""
        if step is not None or scheme is not None:
            cause = _("`{engine}` has no time step. Use `--engine leap`.", engine=self.name)
            raise InputError(cause, "--scheme" if step is None else "--step")
        return self

    def stepping(self, scenario: Scenario) -> Stepping | None:
        """The time steps that it would take, if it takes any."""
        return None

    def for_advice(self) -> "Engine":
        """One that can foresee its cost at once, with nothing to compile, if less well."""
        return self

    def seconds(self, job: Job, replicates: int, events: float) -> float:
        """The rough time, on one core, for runs of so many events each."""
        work = events if self.stochastic and self.exact else self.steps(job)
        return replicates * work * self.seconds_per_step

    def steps(self, job: Job) -> float:
        """The work in one run: by default its events, if the starting rates held throughout."""
        scenario = job.scenario
        if scenario.places:
            linked = scenario.metapopulation
            rates = (linked.evaluate(x, linked.initial, linked.inputs) for x in linked.local.rates)
            return float(sum(rate @ linked.scales for rate in rates)) * scenario.until
        values = {**scenario.inputs, **scenario.initial}
        events = sum(FLOATS.evaluate(rate, values) for rate in scenario.rates) * scenario.until
        return events * scenario.scale

    def lanes_for(self, job: Job, replicates: int) -> int:
        """How many of so many replicates it would run side by side."""
        return self.lanes

    def prepare(self, job: Job, replicates: int) -> None:
        """Compile whatever so many replicates will need."""
        self.run(job, range(0))

    def require_runnable(self, scenario: Scenario) -> None:
        if scenario.places and not self.places:
            cause = _("The `{engine}` engine knows only one well-mixed place.", engine=self.name)
            raise InputError(cause, "places")
        if scenario.traits and self.stochastic and not self.traits:
            raise InputError(
                _(
                    "The `{engine}` engine has counts and no individuals, so it cannot hold this "
                    "trait. Use `--engine mesa`.",
                    engine=self.name,
                ),
                f"traits.{scenario.traits.names[0]}",
            )
        require_room(scenario, self.max_individuals)


def require_room(scenario: Scenario, limit: float) -> None:
    if (agents := sum(scenario.initial_counts.values())) > limit:
        raise LimitError(
            _(
                "{agents:,} agents are past the engine's limit of {limit:,}. Use `--engine ssa`, "
                "which gives the same distribution, or a smaller `--scale`.",
                agents=agents,
                limit=limit,
            )
        )


class Run(ABC):
    """One replicate, which `copy.deepcopy` can copy. The methods are those of `Replicates`."""

    @abstractmethod
    def advance(self, row: int) -> None: ...

    @abstractmethod
    def read(self) -> tuple[Sequence[float], Sequence[float], Sequence[bool], tuple[Any, ...]]:
        """Its part of the first four fields of a `State`. One place needs no axis of its own."""

    def read_places(self) -> NDArray[np.void]:
        """Its part of `State.place_outcomes`, if its engine follows places."""
        raise NotImplementedError

    @abstractmethod
    def set_counts(self, counts: Floats) -> None: ...

    @abstractmethod
    def set_inputs(self, inputs: Mapping[int, Any]) -> None:
        """By position in the local model's `inputs`: a number, or with places a list of them."""

    @abstractmethod
    def reseed(self, stream: int) -> None: ...


class SeparateReplicates(Replicates):
    """Replicates that are each a `Run`, made from the job and the replicate's number."""

    def __init__(self, job: Job, streams: range, new_run: Callable[[Job, int], Run]) -> None:
        super().__init__(job, streams)
        self.runs = [new_run(job, stream) for stream in streams]

    def state(self) -> State:
        counts, events, armed, outcomes = zip(*(run.read() for run in self.runs), strict=True)
        places = len(self.job.scenario.places)
        shape = (len(self), places or 1, -1)
        return State(
            np.array(counts, float).reshape(shape),
            np.array(events, float).reshape(shape),
            np.array(armed, bool).reshape(shape),
            np.array(list(outcomes), OUTCOME),
            np.array([run.read_places() for run in self.runs]) if places else None,
        )

    def _advance(self, row: int) -> None:
        for run in self.runs:
            run.advance(row)

    def _set_counts(self, counts: Floats) -> None:
        for run, own in zip(self.runs, counts, strict=True):
            run.set_counts(own)

    def _set_inputs(self, inputs: Mapping[int, Floats]) -> None:
        for position, run in enumerate(self.runs):
            run.set_inputs({at: values[position].tolist() for at, values in inputs.items()})

    def _selected(self, indices: NDArray[np.int64]) -> Self:
        chosen, shared = copy.copy(self), (self.job, self.job.scenario)
        chosen.runs = [copy.deepcopy(self.runs[at], {id(x): x for x in shared}) for at in indices]
        return chosen

    def _reseed(self) -> None:
        for run, stream in zip(self.runs, self.streams, strict=True):
            run.reseed(stream)
