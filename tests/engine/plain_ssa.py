"""Gillespie's direct method, as plainly as it can be written: the reference for the tuned engine.

It takes the same random numbers, here from NumPy's own SFC64, so the two must give the same path.
"""

import math
from bisect import bisect_right
from itertools import accumulate

import numpy as np

from leishsim.model.arithmetic import FLOATS


def uniforms(seed, replicate):
    start = np.random.Philox(seed).random_raw(4 * (replicate + 1))[-4:]
    start[3] = 1
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": start}}
    while True:
        yield ((generator.random_raw() >> 12) + 0.5) / 2**52


def plain_run(scenario, seed, replicate):
    """The counts at each output time, and the number of events. Campaigns are not handled."""
    model, scale = scenario.model, scenario.scale
    transitions = sorted(
        (t for t in model.transitions if t.source != t.target),
        key=lambda t: (model.index.get(t.source, -1), model.index.get(t.target, -1)),
    )
    counts, random = dict(scenario.initial_counts), uniforms(seed, replicate)
    time, events, rows = 0.0, 0, []
    while True:
        values = {**scenario.parameters, **{name: n / scale for name, n in counts.items()}}
        for population, members in model.populations.items():
            values[f"N_{population}"] = sum(counts[name] for name in members) / scale
        sizes = [counts[t.source] if t.source else scale for t in transitions]
        rates = [
            size * FLOATS.evaluate(t.rate.tree, values) if size else 0.0
            for t, size in zip(transitions, sizes, strict=True)
        ]
        total = sum(rates)
        time += -math.log(next(random)) / total if total else math.inf
        while scenario.times[len(rows)] < time:
            rows.append(list(counts.values()))
            if len(rows) == len(scenario.times):
                return np.array(rows), events
        chosen = transitions[bisect_right(list(accumulate(rates)), next(random) * total)]
        events += 1
        if chosen.source:
            counts[chosen.source] -= 1
        if chosen.target:
            counts[chosen.target] += 1
