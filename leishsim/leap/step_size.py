"""Chooses a time step that keeps the error within `TOLERANCE`.

The error in the means is estimated from the scheme's deterministic limit. That limit cannot show
errors in the spread or in extinction, so the step is also kept short against two paces.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from leishsim.engine.job import MAX_EVENTS, Job, Stepping, Stopping
from leishsim.engine.plan import NONE
from leishsim.leap.chain import MOST_TICKS
from leishsim.leap.kernel import COUNTS, Kernel
from leishsim.leap.replicates import LeapReplicates
from leishsim.messages import _
from leishsim.model.errors import LimitError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

TOLERANCE = 0.01
_MOST_STEPS = 2**20
_LOOKS = 64  # the times at which the error is estimated, and the fewest steps
_SHARE_OF_TOLERANCE = 0.5  # for the deterministic limit. The rest is for the effects of chance.
_FLOOR = 0.1  # of a compartment's peak: the least of which its error is a share
# The longest step, times each pace. Both keep the error in a variance near 3 %.
_OF_FEEDBACK, _OF_TURNOVER = 0.2, 0.4
_MOST_SHORTENING = 4.0  # in one try, since a long step's error says little of a short one's
_POWERS = 32


def own_step(scenario: Scenario, scheme: str) -> float:
    return _own_step(replace(scenario, every=scenario.until / _LOOKS), scheme)


@lru_cache(maxsize=256)
def _own_step(scenario: Scenario, scheme: str) -> float:
    """Shorten the step until halving it hardly moves the deterministic limit."""
    order, allowed = 1 if scheme == "euler" else 2, _SHARE_OF_TOLERANCE * TOLERANCE
    job = Job(scenario=scenario, engine="leap", seed=0, stopping=Stopping(max_events=MAX_EVENTS))
    count = 1  # of steps between two looks
    while count * _LOOKS <= _MOST_STEPS:
        step = scenario.until / (_LOOKS * count)
        runs = LeapReplicates(replace(job, stepping=Stepping(step, scheme)), range(1))
        coarse, fine = (runs.copy().deterministic_limit(parts) for parts in (1, 2))
        counts = slice(COUNTS, runs.kernel.layout.tallies)
        error = _largest_gap(coarse[:, counts], fine[:, counts]) / (1 - 2.0**-order)
        excess = min((error / allowed) ** (1 / order), _MOST_SHORTENING)
        if excess <= 1:
            rows = fine[np.isfinite(fine[:, counts]).all(axis=1)][::4]
            excess = step * max((_pace(runs.kernel, row) for row in rows), default=0)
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


def _largest_gap(coarse: Floats, fine: Floats) -> float:
    """Infinite if the coarse path fails sooner. If both fail, the runs will say why."""
    lasts, fine_lasts = (int(np.isfinite(path).all(axis=1).sum()) for path in (coarse, fine))
    if lasts + 1 < fine_lasts:
        return math.inf
    coarse, fine = (path[: min(lasts, fine_lasts)] for path in (coarse, fine))
    sizes = np.maximum(fine, _FLOOR * fine.max(axis=0, initial=0)) + 1e-12 * fine.max(initial=1e-99)
    return float((np.abs(coarse - fine) / sizes).max(initial=0))


def _pace(kernel: Kernel, row: Floats) -> float:
    """The fewest steps that a unit of time needs, for the sake of chance.

    Feedback is how fast the counts change their own hazards, which damps or amplifies noise.
    Turnover is how fast those who drive a hazard are replaced. They are seen only once in a step,
    which adds (step x exit rate)^2 / 6 to the relative variance of the time for which each acts.
    """
    moves = kernel.transitions
    hazards, slopes = kernel.hazards_and_slopes(row)
    size, has_source = slopes.shape[1], moves.source != NONE
    exposed = np.where(has_source, row[COUNTS + moves.source], 1.0)
    driven = sparse.csr_array(abs(sparse.diags_array(exposed) @ slopes))
    ends = np.array([moves.source, moves.target])
    touches = ends[ends != NONE], np.nonzero(ends != NONE)[1]
    touched = sparse.csr_array((np.ones(len(touches[0])), touches), (size, len(hazards)))
    feedback = _spectral_radius(sparse.csr_array(touched @ driven))
    exits = np.bincount(moves.source[has_source], hazards[has_source], size)
    driving = driven.sum(axis=0)
    turnover = (exits * np.sqrt(driving / np.maximum(driving + exits, 1e-300))).max(initial=0)
    clock = np.bincount(moves.source[moves.chain], hazards[moves.chain]).max(initial=0)
    return float(max(feedback / _OF_FEEDBACK, turnover / _OF_TURNOVER, clock / MOST_TICKS))


def _spectral_radius(matrix: sparse.csr_array) -> float:
    """Of a matrix with no negative entry, roughly: the mean growth of its later powers."""
    vector, growth = np.ones(matrix.shape[0]), []
    for _power in range(2 * _POWERS):
        vector = matrix @ vector
        if not (norm := vector.sum()):
            return 0.0
        vector /= norm
        growth.append(math.log(norm))
    return math.exp(np.mean(growth[_POWERS:]))
