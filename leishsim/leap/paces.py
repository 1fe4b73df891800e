"""What sets the step, where the deterministic limit cannot show the error.

A *pace* is the fewest steps that a unit of time needs. Each is found from a few states on the path.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from leishsim.engine.plan import NONE
from leishsim.leap.chain import MOST_TICKS
from leishsim.leap.kernel import COUNTS, Kernel
from leishsim.model.actions import conditions_of
from leishsim.model.arithmetic import FLOATS
from leishsim.model.expression import Algebra, Apply, Expression, names_in, substitute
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
_ARRAYS = Algebra[Any](
    float,
    {
        **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
        "+": lambda *terms: reduce(np.add, terms),
        "*": lambda *factors: reduce(np.multiply, factors),
        "min": lambda *values: reduce(np.minimum, values),
        "max": lambda *values: reduce(np.maximum, values),
        "/": np.divide,
        "^": np.power,
        "neg": np.negative,
    },
)


def fastest_pace(scenario: Scenario, kernel: Kernel, rows: Floats, steps: int) -> float:
    """`rows` are on the path that so many `steps` gave."""
    rows = rows.copy()
    counts = rows[:, COUNTS : kernel.layout.tallies]
    np.maximum(counts, 1, out=counts)  # a real run has no fraction of an individual
    paces = [_of_chance(kernel, row) for row in rows[::_SPACING]]
    for condition in conditions_of(scenario).values() if len(rows) else ():
        tree = _written_out(scenario, condition)
        paces += [_of_a_threshold(scenario, kernel, rows, each) for each in _comparisons(tree)]
    if any(_misses_a_swing(scenario, kernel, row, steps) for row in rows[::_SPACING]):
        paces.append(2 * steps / scenario.until)
    return max(paces, default=0.0)


def _of_chance(kernel: Kernel, row: Floats) -> float:
    """Feedback is how fast the counts change their own hazards, which damps or amplifies noise.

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


def _comparisons(condition: Expression) -> Iterator[Apply]:
    if isinstance(condition, Apply) and condition.operator in ("and", "or"):
        for part in condition.operands:
            yield from _comparisons(part)
    elif isinstance(condition, Apply):
        yield condition


def _of_a_threshold(scenario: Scenario, kernel: Kernel, rows: Floats, comparison: Apply) -> float:
    """A condition is seen once in a step. So it must move little in one, where it is nearest."""

    def sides(row: Floats) -> Floats:
        values = _values(scenario, kernel, row)
        return np.array([FLOATS.evaluate(side, values) for side in comparison.operands])

    distances = np.nan_to_num([abs(np.diff(sides(row))[0]) for row in rows], nan=math.inf)
    row, moves = rows[distances.argmin()], kernel.transitions
    here, slopes = sides(row), np.zeros(len(scenario.compartments) + 1)  # the last is for `NONE`
    for name in set(names_in(comparison)) & set(scenario.compartments):
        moved, position = row.copy(), scenario.model.index[name]
        moved[COUNTS + position] += 1
        slopes[position] = np.nan_to_num(np.diff(sides(moved) - here)[0])
    jumps = slopes[moves.target] - slopes[moves.source]
    if not (grain := np.abs(jumps).max(initial=0)):
        return 0.0
    exposed = np.where(moves.source == NONE, 1.0, row[COUNTS + moves.source])
    rates, (smaller, larger) = kernel.hazards_and_slopes(row)[0] * exposed, np.sort(np.abs(here))
    by_drift = abs(rates @ jumps) / (_DRIFT * max(smaller, grain))
    by_noise = rates @ jumps**2 / max(_NOISE * larger, _LEAST_NOISE * grain) ** 2
    is_near = distances.min() <= _OUT_OF_REACH * math.sqrt(max(larger, grain) * grain)
    return float(max(by_drift, by_noise * is_near))


def _misses_a_swing(scenario: Scenario, kernel: Kernel, row: Floats, steps: int) -> bool:
    """A pulse between two steps, or a cycle in time with them, shows in bounds on the rate."""
    if not (time := scenario.time_name):
        return False
    edges = np.linspace(0, scenario.until, steps + 1)
    values: dict[str, Any] = _values(scenario, kernel, row)
    values |= {_WINDOW[0]: edges[:-1], _WINDOW[1]: edges[1:], time: (edges[:-1] + edges[1:]) / 2}
    hazards = (_written_out(scenario, each.rate.tree) for each in scenario.model.transitions)
    for rate in (rate for rate in hazards if time in names_in(rate)):
        with np.errstate(all="ignore"):
            middle = values["@middle"] = _ARRAYS.evaluate(rate, values)
            for sign in (1.0, -1.0):
                gap = Apply("*", (sign, Apply("+", (rate, Apply("neg", ("@middle",))))))
                swing = np.max(_ARRAYS.evaluate(upper_bound(gap, time, _WINDOW), values))
                if swing > max(_SWING * np.ptp(middle), _LEAST_SWING * np.abs(middle).max()):
                    return True
    return False


def _written_out(scenario: Scenario, formula: Expression) -> Expression:
    return substitute(scenario.inlined(formula), scenario.model.totals)


def _values(scenario: Scenario, kernel: Kernel, row: Floats) -> dict[str, float]:
    """At scale 1, as formulas see them."""
    counts = (row[COUNTS : kernel.layout.tallies] / scenario.scale).tolist()
    inputs = zip(scenario.inputs, row[kernel.layout.inputs :].tolist(), strict=False)
    return dict(zip(scenario.compartments, counts, strict=True)) | dict(inputs)
