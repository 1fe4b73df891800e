"""The Mesa model."""

from collections.abc import Mapping
from functools import partial
from random import Random

import mesa
import numpy as np
import pandas as pd

from leishsim.abm import mesa_tools
from leishsim.abm.agents import Individual
from leishsim.abm.census import Census, LinkedCensus
from leishsim.abm.events import EventHandler, LinkedEventHandler
from leishsim.abm.linked_process import LinkedProcess
from leishsim.abm.mesa_tools import LateRegistration
from leishsim.abm.process import Process
from leishsim.abm.traits import Timers, TraitCensus, require_traits_that_suit_places
from leishsim.engine.interface import require_room
from leishsim.engine.job import MAX_AGENTS, Job, Stopping, StopReason, chosen_seed
from leishsim.garbage import collector_paused
from leishsim.messages import _
from leishsim.model.errors import InputError, require_known, whole_number
from leishsim.model.frozen import FrozenDict
from leishsim.model.scenario import Scenario

MAX_EVENTS = 20_000_000


class AgentModel(LateRegistration):
    """One run of a scenario, with a Mesa agent for each individual.

    Each `step()` runs every event up to the scenario's next output time and collects the counts.
    The run is replicate `replicate` of `simulate(scenario, seed=seed)`. `rng` is Mesa's name for
    `seed`.

    Args:
        scenario: What to run.
        seed: When it is None one is drawn.
        replicate: Which of that seed's independent runs this is.
        agent_types: Your subclass for a population, as in `{"dog": MyDog}`.
        log_events: Keep every event, for `event_log`.
        stopping: What ends the run early. By default, only a limit on the number of events.
        rng: Another name for `seed`.

    Raises:
        InputError: If an argument is invalid.
        LimitError: If the scenario has too many individuals.

    Attributes:
        clock: The time, in the scenario's unit. Mesa's own counters count steps.
        datacollector: By default it holds `time` and each compartment's count. Put your own in
            its place to collect more, and `step()` will fill that one.

    Examples:
        >>> import leishsim as ls
        >>> model = ls.AgentModel(ls.load("village"), seed=1)
        >>> model.step()
        >>> model.clock, len(model.agents_by_type[ls.Dog])
        (1.0, 100)
    """

    steps = mesa_tools.Steps()
    __signature__ = mesa_tools.Signature()

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int | None = None,
        replicate: int = 0,
        agent_types: Mapping[str, type[Individual]] | None = None,
        log_events: bool = False,
        stopping: Stopping | None = None,
        rng: int | None = None,
    ) -> None:
        if seed is not None and rng is not None:
            raise InputError(_("`rng` is another name for `seed`. Give one of the two."))
        require_room(scenario, MAX_AGENTS)
        index = whole_number(replicate, "replicate", least=0)
        self.job = Job(
            scenario=scenario,
            engine="mesa",
            seed=chosen_seed(rng if seed is None else seed),
            stopping=stopping or Stopping(max_events=MAX_EVENTS),
            log_events=log_events,
            agent_types=FrozenDict(agent_types or {}),
        )
        streams = self._streams(index)
        super().__init__(rng=np.random.default_rng(streams[0]))
        self._seed_random()

        self.clock = 0.0
        self.timers: Timers | None = None
        if scenario.traits:
            self.trait_random = Random(streams[2].generate_state(8).tobytes())
            self.timers = Timers(self.trait_random)
        self.census: Census | LinkedCensus
        self.event_handler: EventHandler
        with collector_paused():
            if scenario.places:
                self._populate_places()
            else:
                self._populate()
        clock = LinkedProcess if scenario.places else Process
        self.process = clock(self, self.job, np.random.default_rng(streams[1]))
        reporters = {name: partial(_count, at) for name, at in scenario.model.index.items()}
        self.datacollector = mesa.DataCollector(model_reporters={"time": _clock, **reporters})
        self._advance()

    def step(self) -> None:
        """Run to the next output time. Once `running` is False this does nothing."""
        if not self.process.stop_reason:
            self._advance()

    @property
    def scenario(self) -> Scenario:
        """What it runs."""
        if mesa_tools.is_solara_viz_asking():
            raise AttributeError("the model has no Mesa scenario.")
        return self.job.scenario

    @scenario.setter
    def scenario(self, mesas_own: object) -> None:
        # Mesa 3.5 stores an object of its own under this name as the model starts.
        if isinstance(mesas_own, Scenario):
            raise AttributeError("a running model cannot change scenario. Make a new model.")

    @property
    def life(self) -> EventHandler:
        """Another name for `event_handler`."""
        return self.event_handler

    @property
    def counts(self) -> dict[str, int]:
        """How many agents each compartment has now, in all places together."""
        return self._counts_of(self.census)

    @property
    def counts_by_place(self) -> dict[str, dict[str, int]]:
        """`counts` for each place. It is empty if the scenario has no places."""
        local = self.census.local if isinstance(self.census, LinkedCensus) else ()
        return dict(zip(self.job.scenario.places.names, map(self._counts_of, local), strict=True))

    @property
    def stop_reason(self) -> str | None:
        """Why the run ended, or None while it goes on."""
        reason = self.process.stop_reason
        return None if reason is StopReason.PENDING else reason.label

    def agents_in(self, compartment: str, place: str | None = None) -> mesa.agent.AgentSet:
        """The living agents of one compartment.

        Args:
            compartment: Its name.
            place: The name or code of one place. By default, all of them.

        Returns:
            A Mesa agent set, which does not follow later changes.

        Raises:
            InputError: If there is no such compartment or place.
        """
        scenario, census = self.job.scenario, self.census
        require_known(compartment, scenario.compartments, _("compartment"))
        parts = census.local if isinstance(census, LinkedCensus) else [census]
        if place is not None:
            require_known(place, scenario.places.index, _("place"))
            parts = [parts[scenario.places.index[place]]]
        members = [agent for part in parts for agent in part.members[compartment]]
        return mesa.agent.AgentSet(members, random=self.random)

    def event_log(self) -> pd.DataFrame:
        """What has happened so far.

        Returns:
            A row for each event: its time, its agent, its name, and for an infection its cause.
            With places it also has the `place`, `destination` and `caused_from` of an `Event`.

        Raises:
            InputError: If the model was made without `log_events`.
        """
        if self.event_handler.log is None:
            raise InputError(_("No events were logged. Make the model with log_events=True."))
        return self.event_handler.log.to_frame()

    def reseed(self, replicate: int) -> None:
        """Go on with other random numbers, as a copy must if it is to part from its original.

        Args:
            replicate: The number of the replicate whose streams it takes.
        """
        streams = self._streams(replicate)
        self.rng.bit_generator.state = np.random.default_rng(streams[0]).bit_generator.state
        self._seed_random()
        if self.job.scenario.traits:
            self.trait_random.seed(streams[2].generate_state(8).tobytes())
        self.process.reseed(streams[1])

    def _new_census(self, place: int | None = None) -> Census:
        if self.timers is None:
            return Census(self.job.scenario, place)
        return TraitCensus(self.job.scenario, self.trait_random, self.timers, place)

    def _populate(self) -> None:
        self.census = self._new_census()
        self.event_handler = EventHandler(self, self.job.agent_types, self.job.log_events)
        for compartment, count in self.job.scenario.initial_counts.items():
            for _founder in range(count):
                self.event_handler.create(compartment)

    def _populate_places(self) -> None:
        """Founders are numbered by compartment first, as they are without places."""
        job, scenario = self.job, self.job.scenario
        require_traits_that_suit_places(scenario)
        local = [self._new_census(place) for place in range(len(scenario.places))]
        self.census = LinkedCensus(scenario, local)
        self.event_handler = handler = LinkedEventHandler(self, job.agent_types, job.log_events)
        by_compartment = scenario.metapopulation.initial_counts.T.tolist()
        for compartment, counts in zip(scenario.compartments, by_compartment, strict=True):
            for place, count in enumerate(counts):
                for _founder in range(count):
                    handler.create_in(place, compartment)

    def _counts_of(self, census: Census | LinkedCensus) -> dict[str, int]:
        return dict(zip(self.job.scenario.compartments, map(int, census.counts), strict=False))

    def _streams(self, replicate: int) -> list[np.random.SeedSequence]:
        """For the user, the events and the traits, so that a user's draws do not alter the run."""
        return np.random.SeedSequence(self.job.seed, spawn_key=(replicate,)).spawn(3)

    def _seed_random(self) -> None:
        self._seed = self.rng.bytes(32)  # Mesa gives `random` only 31 bits
        self.random.seed(self._seed)
        self._rng = self.rng.bit_generator.state  # Mesa's resets go back to these two

    def _advance(self) -> None:
        if self.process.run_to_next_row():
            self.datacollector.collect(self)
        self.running = not self.process.stop_reason


def _clock(model: AgentModel) -> float:
    return model.clock


def _count(compartment: int, model: AgentModel) -> int:
    return int(model.census.counts[compartment])
