"""A job as plain arrays, which is all that compiled code can read."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leishsim.engine.job import Job
from leishsim.engine.network import stops_of
from leishsim.model.actions import actions_of, conditions_of
from leishsim.model.arithmetic import nearest_whole

NONE = -1
STOP = np.dtype(
    [("time", "f8"), ("row", "i8"), ("first_turn", "i8"), ("turns", "i8"), ("only_records", "?")],
    align=True,
)
TRANSFER = np.dtype(
    [
        ("campaign", "i8"),
        ("source", "i8"),
        ("target", "i8"),
        ("tally", "i8"),
        ("amount", "f8"),
        ("is_fraction", "?"),
    ],
    align=True,
)
SETTING = np.dtype([("campaign", "i8"), ("input", "i8"), ("value", "f8")], align=True)


class Plan(NamedTuple):
    """`due[stop, campaign]` says what fires by time; `condition_of[campaign]` what it waits for.

    Those are the user's campaigns. Seasons, tables and windows only set inputs, and may be many,
    so each stop names its own stretch of `turns`.
    """

    infected: NDArray[np.int64]
    stops: NDArray[np.void]
    due: NDArray[np.bool_]
    condition_of: NDArray[np.int64]
    transfers: NDArray[np.void]
    settings: NDArray[np.void]
    turns: NDArray[np.void]
    repeats: NDArray[np.bool_]
    final_condition: int
    final_tally: int
    extinct_from: float
    max_events: float


def plan_of(job: Job, *, thinning: bool) -> Plan:
    """With `thinning`, it also stops at the windows of `stops_of`."""
    scenario = job.scenario
    model, triggers = scenario.model, list(conditions_of(scenario))
    instants, everything = (
        stops_of(scenario) if thinning else (scenario.stops, actions_of(scenario))
    )
    actions = list(enumerate(everything[: len(scenario.campaigns)]))
    due, stops = np.zeros((len(instants), len(actions)), bool), np.zeros(len(instants), STOP)
    turns: list[tuple[int, int, float]] = []
    for position, stop in enumerate(instants):
        due[position, [at for at in stop.campaigns if at < len(actions)]] = True
        own = [
            (at, *setting)
            for at in sorted(stop.campaigns)
            if at >= len(actions)
            for setting in everything[at].settings
        ]
        stops[position] = stop.time, _or_none(stop.row), len(turns), len(own), not stop.campaigns
        turns += own
    stops["only_records"][[0, -1]] = False
    transfers = [
        (
            campaign,
            _or_none(t.source),
            _or_none(t.target),
            _or_none(job.tallies.position(t.move.signature)),
            t.amount if t.is_fraction else nearest_whole(t.amount * scenario.scale),
            t.is_fraction,
        )
        for campaign, action in actions
        for t in action.transfers
    ]
    return Plan(
        infected=np.array(model.positions(model.infected), np.int64),
        stops=stops,
        due=due,
        condition_of=np.array(
            [triggers.index(c) if c in triggers else NONE for c, _ in actions], np.int64
        ),
        transfers=np.array(transfers, TRANSFER),
        settings=np.array(
            [(c, *pair) for c, action in actions for pair in action.settings], SETTING
        ),
        turns=np.array(turns, SETTING),
        repeats=np.array([scenario.campaigns[position].repeat for position in triggers], bool),
        final_condition=len(triggers) if job.stopping.when else NONE,
        final_tally=scenario.event_names.index(job.stopping.event) if job.stopping.event else NONE,
        extinct_from=float(job.stopping.extinct_from) if model.infected else math.inf,
        max_events=float(job.stopping.max_events),
    )


def _or_none(position: int | None) -> int:
    return NONE if position is None else position
