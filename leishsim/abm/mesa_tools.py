"""Makes Mesa's `batch_run` and `SolaraViz` work on our model, in each supported Mesa.

They assume things of a model that do not hold for ours, and have no hook to say so. So three
attributes answer them differently, and stay as they are for every other caller.
"""

import inspect
from types import FrameType
from typing import Any

import mesa
import numpy as np

_BATCH_RUN, _SOLARA_VIZ = "mesa.batchrunner", "mesa.visualization.solara_viz"
_BETWEEN = (__name__, "leishsim.abm.model", "inspect")


class Steps:
    """Mesa 3.3's `batch_run` takes `steps` for the number of rows, and we add one for time 0."""

    def __get__(self, model: Any, _owner: type) -> Any:
        if model is None:
            return self
        if not model.running and _caller(_BATCH_RUN):
            collector = model.datacollector
            if collector.model_vars and not hasattr(collector, "_collection_steps"):
                return max(map(len, collector.model_vars.values()))
        return model._steps_taken

    def __set__(self, model: Any, steps: int) -> None:
        model._steps_taken = steps


class Signature:
    """Mesa 3.5's `batch_run` overwrites the user's `seed`, unless it sees no such argument."""

    def __get__(self, _model: Any, owner: Any) -> inspect.Signature | None:
        frame = _caller(_BATCH_RUN)
        if frame is None or "seed" not in frame.f_locals.get("parameters", ()):
            return None
        _, *arguments = inspect.signature(owner.__init__).parameters.values()
        if not any(argument.name == "rng" for argument in arguments):
            return None
        return inspect.Signature([argument for argument in arguments if argument.name != "seed"])


def is_solara_viz_asking() -> bool:
    """Mesa 3.5's `SolaraViz` refuses a model whose `scenario` is not of Mesa's own class."""
    return _caller(_SOLARA_VIZ) is not None


def _caller(module: str) -> FrameType | None:
    """The frame that asks for the attribute, if it is in this module."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in _BETWEEN:
        frame = frame.f_back
    return frame if frame and frame.f_globals.get("__name__") == module else None


class LateRegistration(mesa.Model):  # type: ignore[misc]
    """Keeping Mesa's agent sets costs more than the events do, and an ensemble never reads them.

    Until someone does, agents wait in a plain dictionary. From then on Mesa keeps them as usual.
    """

    _waiting: dict[Any, None] | None = None

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng=rng)
        self._waiting = {}
        self._last_id = 0

    def register_agent(self, agent: Any) -> None:
        """Mesa calls this as an agent is made.

        Args:
            agent: The new one.
        """
        self._last_id += 1
        if self._waiting is None:
            super().register_agent(agent)
        else:
            self._waiting[agent] = None
        agent.unique_id = self._last_id

    def deregister_agent(self, agent: Any) -> None:
        """Called as an agent dies or is removed.

        Args:
            agent: The one that leaves.
        """
        if self._waiting is None:
            super().deregister_agent(agent)
        else:
            del self._waiting[agent]

    @property
    def agents(self) -> Any:
        """Every living agent, as a Mesa agent set."""
        self._catch_up()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """A Mesa agent set for each class of agent."""
        self._catch_up()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        """The classes of the agents."""
        self._catch_up()
        return super().agent_types

    def remove_all_agents(self) -> None:
        """Take every agent out of the model."""
        self._catch_up()
        super().remove_all_agents()

    def _catch_up(self) -> None:
        waiting, self._waiting = self._waiting, None
        for agent in waiting or ():
            identity = agent.unique_id
            super().register_agent(agent)  # Mesa 3.5 would number it afresh
            agent.unique_id = identity
