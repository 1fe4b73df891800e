"""The `mesa` engine against a daily-step Mesa model, and in a large place against a small one."""

import numpy as np

import leishsim as ls
from benchmarks.agreement import require_same_means
from benchmarks.daily_step import daily_steps
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.rounds import ours, pooled, seconds_per_run, take_turns


def against_daily_steps(quick: bool) -> list[Figure]:
    village = ls.load("village").with_settings(until=12 if quick else None)
    town = village.with_settings(scale=100)
    contenders = {
        "daily": (daily_steps(village), 1),
        "village": (ours(village, "mesa"), 100),
        "town": (ours(town, "mesa"), 1),
    }
    with one_core():
        ours(village, "mesa")(1, 1)
        samples = take_turns(contenders, 1 if quick else 4)
    reference = pooled(take_turns({"ssa": (ours(village, "ssa"), 4096)}, 1)["ssa"])
    require_same_means("mesa", pooled(samples["village"]), reference, village.compartments)
    daily, exact = (seconds_per_run(samples[name]) for name in ("daily", "village"))
    small, large = (
        np.array([sample.seconds / sample.events for sample in samples[name]])
        for name in ("village", "town")
    )
    return [
        Figure("village, a run: daily-step Mesa model", daily, "s"),
        Figure("village, a run: `mesa`", 1e3 * exact, "ms"),
        Figure("village: `mesa` against daily steps", daily / exact, "times", at_least=70),
        Figure("village, an event: `mesa`", 1e6 * small, "µs"),
        Figure("`mesa`, an event: scale 100 against 1", large / small, "times", under=2),
    ]
