"""What sets the step, where the deterministic limit cannot show the error.

A *pace* is the fewest steps that a unit of time needs. Each is found from a few states on the path.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from leishsim.engine.plan import NONE
from leishsim.leap.chain import MOST_TICKS
from leishsim.leap.kernel import COUNTS, TIME, Kernel
from leishsim.model.actions import conditions_of
from leishsim.model.array_code import ARRAYS
from leishsim.model.expression import Apply, Expression, names_in, substitute
from leishsim.model.frozen import Floats
from leishsim.model.intervals import upper_bound
from leishsim.model.scenario import Scenario

# The longest step, times each rate. Both keep the error in a variance near 3 %.
_OF_FEEDBACK, _OF_TURNOVER = 0.2, 0.4
# How far a watched quantity may move in one step: as shares of its size, or in individuals.
_DRIFT, _NOISE, _LEAST_NOISE = 0.01, 0.005, 0.15
_OUT_OF_REACH = 10  # standard deviations of a Poisson count
# How far a rate may swing in half a step: as a share of its range, or of its peak.
_SWING, _LEAST_SWING = 0.25, 0.002
_POWERS, _SPACING = 32, 4
_WINDOW = ("@start", "@end")


def fastest_pace(scenario: Scenario, kernel: Kernel, path: Floats, steps: int) -> float:
    """`path` is the deterministic limit that so many `steps` gave, by time and place."""
    local, samples = scenario.local, range(0, len(path), _SPACING)
    times, places = np.array(scenario.times), np.arange(path.shape[1])

    def rows_at(looks: Any, chosen: Any) -> Floats:
        rows = np.zeros((len(chosen), kernel.layout.size))
        rows[:, TIME], rows[:, COUNTS : kernel.layout.constants] = times[looks], path[looks, chosen]
        counts = rows[:, COUNTS : kernel.layout.tallies]
        np.maximum(counts, 1, out=counts)  # a real run has no fraction of an individual
        return rows

    paces = [_of_chance(scenario, kernel, rows_at(look, places)) for look in samples]
    for at, condition in conditions_of(scenario).items() if len(path) else ():
        watched = places
        if scenario.places:
            watched = places[scenario.metapopulation.targets(scenario.campaigns[at])]
        for each in _comparisons(_written_out(local, condition)):
            sides = (_sides(local, kernel, rows_at(n, watched), each) for n in range(len(path)))
            distances = np.nan_to_num([abs(b - a) for a, b in sides], nan=math.inf)
            nearest = rows_at(distances.argmin(axis=0), watched)
            paces.append(_of_a_threshold(local, kernel, nearest, distances.min(axis=0), each))
    if any(_misses_a_swing(local, kernel, rows_at(look, places), steps) for look in samples):
        paces.append(2 * steps / scenario.until)
    return max(paces, default=0.0)


def _of_chance(scenario: Scenario, kernel: Kernel, rows: Floats) -> float:
    """Feedback is how fast the counts change their own hazards, which damps or amplifies noise.

    Turnover is how fast those who drive a hazard are replaced. They are seen only once in a step,
    which adds (step x exit rate)^2 / 6 to the relative variance of the time for which each acts.
    """
    moves, size = kernel.transitions, len(scenario.compartments)
    hazards, slopes = kernel.hazards(rows), abs(kernel.slopes(rows))
    exposed = _exposed(kernel, rows)
    ends = np.array([moves.source, moves.target])
    touches = ends[ends != NONE], np.nonzero(ends != NONE)[1]
    touched = sparse.csr_array((np.ones(len(touches[0])), touches), (size, len(moves.source)))
    driven = sparse.diags_array(exposed.ravel()) @ slopes
    in_each = sparse.kron(sparse.eye_array(len(rows)), touched, format="csr")
    feedback = _spectral_radius(sparse.csr_array(in_each @ driven), len(rows))

    def by_source(transitions: Any) -> Floats:
        totals = np.zeros((size, len(rows)))
        np.add.at(totals, moves.source[transitions], hazards.T[transitions])
        return totals.T.ravel()

    exits = by_source(moves.source != NONE)
    driving = _with_visitors(scenario, kernel, rows, exposed).ravel() @ slopes
    turnover = (exits * np.sqrt(driving / np.maximum(driving + exits, 1e-300))).max(initial=0)
    clock, leaving = (by_source(each).max(initial=0) for each in (moves.chain, moves.departures))
    return float(
        max(feedback / _OF_FEEDBACK, max(turnover, leaving) / _OF_TURNOVER, clock / MOST_TICKS)
    )


def _exposed(kernel: Kernel, rows: Floats) -> Floats:
    sources = kernel.transitions.source
    return np.where(sources == NONE, 1.0, rows[:, COUNTS + sources])


def _with_visitors(scenario: Scenario, kernel: Kernel, rows: Floats, exposed: Floats) -> Floats:
    """How many meet each place's hazards. A small place can have many visitors from a large one."""
    if not scenario.places:
        return exposed
    linked, met = scenario.metapopulation, exposed.copy()
    kernel.refresh(rows)
    for offset, each in enumerate(linked.exposures):
        away = exposed[:, each.transition] * np.nan_to_num(rows[:, kernel.layout.shares + offset])
        met[:, each.transition] += away @ linked.weights[each.link] - away
    return np.maximum(met, exposed)


def _spectral_radius(matrix: sparse.csr_array, blocks: int) -> float:
    """The largest of its diagonal blocks', roughly: the mean growth of their later powers.

    The matrix has no negative entry.
    """
    vectors, growth = np.ones(matrix.shape[0]), []
    for _power in range(2 * _POWERS):
        vectors = (matrix @ vectors.ravel()).reshape(blocks, -1)
        growth.append(norms := vectors.sum(axis=1))
        vectors /= np.where(norms, norms, 1)[:, None]
    with np.errstate(divide="ignore"):
        return math.exp(np.log(growth[_POWERS:]).mean(axis=0).max())


def _comparisons(condition: Expression) -> Iterator[Apply]:
    if isinstance(condition, Apply) and condition.operator in ("and", "or"):
        for part in condition.operands:
            yield from _comparisons(part)
    elif isinstance(condition, Apply):
        yield condition


def _sides(scenario: Scenario, kernel: Kernel, rows: Floats, comparison: Apply) -> Floats:
    values = _values(scenario, kernel, rows)
    with np.errstate(all="ignore"):
        found = (ARRAYS.evaluate(side, values) for side in comparison.operands)
        return np.array([np.broadcast_to(side, len(rows)) for side in found])


def _of_a_threshold(
    scenario: Scenario, kernel: Kernel, rows: Floats, distances: Floats, comparison: Apply
) -> float:
    """A condition is seen once in a step. So it must move little in one, where it is nearest."""
    moves, here = kernel.transitions, _sides(scenario, kernel, rows, comparison)
    slopes = np.zeros((len(rows), len(scenario.compartments) + 1))  # the last is for `NONE`
    for name in set(names_in(comparison)) & set(scenario.compartments):
        moved, position = rows.copy(), scenario.model.index[name]
        moved[:, COUNTS + position] += 1
        changes = _sides(scenario, kernel, moved, comparison) - here
        slopes[:, position] = np.nan_to_num(changes[1] - changes[0])
    jumps = slopes[:, moves.target] - slopes[:, moves.source]
    grain = np.abs(jumps).max(axis=1, initial=0)
    rates, (smaller, larger) = kernel.hazards(rows) * _exposed(kernel, rows), np.sort(abs(here), 0)
    with np.errstate(all="ignore"):
        by_drift = abs((rates * jumps).sum(axis=1)) / (_DRIFT * np.maximum(smaller, grain))
        allowed = np.maximum(_NOISE * larger, _LEAST_NOISE * grain)
        is_near = distances <= _OUT_OF_REACH * np.sqrt(np.maximum(larger, grain) * grain)
        by_noise = (rates * jumps**2).sum(axis=1) / allowed**2 * is_near
    return float(np.fmax.reduce(np.fmax(by_drift, by_noise)[grain > 0], initial=0))


def _misses_a_swing(scenario: Scenario, kernel: Kernel, rows: Floats, steps: int) -> bool:
    """A pulse between two steps, or a cycle in time with them, shows in bounds on the rate."""
    if not (time := scenario.time_name):
        return False
    edges, by_place = np.linspace(0, scenario.until, steps + 1), _values(scenario, kernel, rows)
    times = {_WINDOW[0]: edges[:-1], _WINDOW[1]: edges[1:], time: (edges[:-1] + edges[1:]) / 2}
    hazards = (_written_out(scenario, each.rate.tree) for each in scenario.model.transitions)
    for rate in (rate for rate in hazards if time in names_in(rate)):
        names = sorted(names_in(rate))
        gap = Apply("+", (rate, Apply("neg", ("@middle",))))
        bounds = [upper_bound(Apply("*", (sign, gap)), time, _WINDOW) for sign in (1.0, -1.0)]
        for own in np.unique([by_place[name] for name in names], axis=1).T:
            values = dict(zip(names, own, strict=True)) | times
            with np.errstate(all="ignore"):
                middle = values["@middle"] = ARRAYS.evaluate(rate, values)
                allowed = max(_SWING * np.ptp(middle), _LEAST_SWING * np.abs(middle).max())
                if any(np.max(ARRAYS.evaluate(bound, values)) > allowed for bound in bounds):
                    return True
    return False


def _written_out(scenario: Scenario, formula: Expression) -> Expression:
    return substitute(scenario.inlined(formula), scenario.model.totals)


def _values(scenario: Scenario, kernel: Kernel, rows: Floats) -> dict[str, Floats]:
    """By row and at scale 1, as formulas see them."""
    inputs = rows.T[kernel.layout.inputs :]
    counts = rows.T[COUNTS : kernel.layout.tallies] / inputs[len(scenario.inputs)]
    named = zip(scenario.inputs, inputs, strict=False)
    return dict(zip(scenario.compartments, counts, strict=True)) | dict(named)
