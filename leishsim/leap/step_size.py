"""Chooses a time step that keeps the error within `TOLERANCE`.

The error in the means is estimated from the scheme's deterministic limit. That limit cannot show
every error, so the step is also kept short against the scenario's `paces`.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from leishsim.engine.job import MAX_EVENTS, Job, Stepping, Stopping
from leishsim.leap.kernel import COUNTS
from leishsim.leap.linked_replicates import replicates_of
from leishsim.leap.paces import fastest_pace
from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import LimitError
from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

TOLERANCE = 0.01
_MOST_STEPS = 2**20
_LOOKS = 64  # the times at which the error is estimated, and the fewest steps
_SHARE_OF_TOLERANCE = 0.5  # for the deterministic limit. The rest is for the effects of chance.
_FLOOR = 0.1  # of a compartment's peak: the least of which its error is a share
_USUAL_EXPOSURE = 0.15  # the fastest hazard times the step, in the shipped scenarios
_MOST_SHORTENING = 4.0  # in one try, since a long step's error says little of a short one's


def guessed_step(scenario: Scenario) -> float | None:
    """From the constant hazards alone. None where conditions or time may need a far shorter one."""
    if scenario.time_name or any(campaign.when for campaign in scenario.campaigns):
        return None
    local = scenario.local
    trees = (local.inlined(each.rate.tree) for each in local.model.transitions if each.source)
    constant = [tree for tree in trees if names_in(tree) <= local.inputs.keys()]
    if scenario.places:
        linked = scenario.metapopulation
        by_place = (linked.evaluate(tree, linked.initial, linked.inputs) for tree in constant)
        hazards = [float(each.max()) for each in by_place]
    else:
        hazards = [FLOATS.evaluate(tree, local.inputs) for tree in constant]
    return 1 / max(_LOOKS / scenario.until, max(hazards, default=0) / _USUAL_EXPOSURE)


def own_step(scenario: Scenario, scheme: str) -> float:
    return _own_step(replace(scenario, every=scenario.until / _LOOKS), scheme)


@lru_cache(maxsize=256)
def _own_step(scenario: Scenario, scheme: str) -> float:
    """Shorten the step until halving it hardly moves the deterministic limit."""
    order, allowed = 1 if scheme == "euler" else 2, _SHARE_OF_TOLERANCE * TOLERANCE
    stopping = Stopping(max_events=MAX_EVENTS)
    job = Job(scenario=scenario, engine="leap", seed=0, stopping=stopping, count_events=True)
    count = 1  # of steps between two looks
    while count * _LOOKS <= _MOST_STEPS:
        step = scenario.until / (_LOOKS * count)
        runs = replicates_of(replace(job, stepping=Stepping(step, scheme)), range(1))
        coarse, fine = (runs.copy().deterministic_limit(parts) for parts in (1, 2))
        counts = np.s_[..., : runs.kernel.layout.inputs - COUNTS]  # with those of events
        gap = _largest_gap(coarse[counts].sum(axis=1), fine[counts].sum(axis=1))
        if scenario.places:
            gap = max(gap, _largest_gap(coarse[counts], fine[counts], least=1))
        error = gap / (1 - 2.0**-order)
        excess = min((error / allowed) ** (1 / order), _MOST_SHORTENING)
        if excess <= 1:
            path = fine[: _lasts(fine[counts])]
            excess = step * fastest_pace(scenario, runs.kernel, path, count * _LOOKS)
        if excess <= 1:
            unit = 10.0 ** math.floor(math.log10(step) - 1)
            return float(f"{math.floor(step / unit + 1e-9) * unit:.2g}")
        count = math.ceil(count * max(excess, 1.1))
    raise LimitError(
        _(
            "Even {limit:,} steps do not bring the error within {tolerance:.0%}. Use `--engine "
            "ssa` or a smaller `--until`, or choose a `--step` yourself.",
            limit=_MOST_STEPS,
            tolerance=TOLERANCE,
        )
    )


def _lasts(path: Floats) -> int:
    return int(np.isfinite(path).reshape(len(path), -1).all(axis=1).sum())


def _largest_gap(coarse: Floats, fine: Floats, least: float = 0) -> float:
    """Infinite if the coarse path fails sooner. If both fail, the runs will say why.

    A gap is a share of at least `least`, since a far place has only traces of an individual.
    """
    lasts, fine_lasts = _lasts(coarse), _lasts(fine)
    if lasts + 1 < fine_lasts:
        return math.inf
    coarse, fine = (path[: min(lasts, fine_lasts)] for path in (coarse, fine))
    sizes = np.maximum(fine, _FLOOR * fine.max(axis=0, initial=0)) + 1e-12 * fine.max(initial=1e-99)
    return float((np.abs(coarse - fine) / np.maximum(sizes, least)).max(initial=0))
