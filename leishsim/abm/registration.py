"""A Mesa model that builds its agent sets when they are first asked for."""

from typing import Any

import mesa
import numpy as np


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
        self._last_id += 1
        if self._waiting is None:
            super().register_agent(agent)
        else:
            self._waiting[agent] = None
        agent.unique_id = self._last_id

    def deregister_agent(self, agent: Any) -> None:
        if self._waiting is None:
            super().deregister_agent(agent)
        else:
            del self._waiting[agent]

    @property
    def agents(self) -> Any:
        self._catch_up()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._catch_up()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        self._catch_up()
        return super().agent_types

    def remove_all_agents(self) -> None:
        self._catch_up()
        super().remove_all_agents()

    def _catch_up(self) -> None:
        waiting, self._waiting = self._waiting, None
        for agent in waiting or ():
            identity = agent.unique_id
            super().register_agent(agent)  # Mesa 3.5 would number it afresh
            agent.unique_id = identity
