"""The `mesa` engine against a daily-step Mesa model, in a large place, and with traits."""

from pathlib import Path
from tempfile import TemporaryDirectory

import leishsim as ls
from benchmarks.agreement import require_same_means
from benchmarks.daily_step import daily_steps
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.rounds import ours, pooled, seconds_per_event, seconds_per_run, take_turns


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
        samples = take_turns(contenders, 1 if quick else 2)
    reference = pooled(take_turns({"ssa": (ours(village, "ssa"), 4096)}, 1)["ssa"])
    require_same_means("mesa", pooled(samples["village"]), reference, village.compartments)
    daily, exact = (seconds_per_run(samples[name]) for name in ("daily", "village"))
    small, large = (seconds_per_event(samples[name]) for name in ("village", "town"))
    return [
        Figure("village, a run: daily-step Mesa model", daily, "s"),
        Figure("village, a run: `mesa`", 1e3 * exact, "ms"),
        Figure("village: `mesa` against daily steps", daily / exact, "times", at_least=70),
        Figure("village, an event: `mesa`", 1e6 * small, "µs"),
        Figure("`mesa`, an event: scale 100 against 1", large / small, "times", under=2),
    ]


_ALL_TRAITS = """
[traits]
attractiveness.dog = {{ cv = 1 }}
durations."{stage}" = {{ shape = 3 }}
households = {{ count = {homes}, local = 0.8 }}
"""
# Each has about 100,000 agents. In dye every one of them has every trait.
_PLACES = {"field-town": (34, 20, "end of latency", 240), "dye": (100, 60, "onset", 250)}


def with_traits(quick: bool) -> list[Figure]:
    figures = []
    for name, (scale, until, stage, homes) in _PLACES.items():
        with TemporaryDirectory() as folder:
            path = Path(folder, "traits.toml")
            path.write_text(f'extends = "{name}"' + _ALL_TRAITS.format(stage=stage, homes=homes))
            scenarios = {"off": ls.load(name), "on": ls.load(path)}
        size = {"scale": 1 if quick else scale, "until": until}
        contenders = {
            key: (ours(each.with_settings(**size), "mesa"), 1) for key, each in scenarios.items()
        }
        with one_core():
            samples = take_turns(contenders, 1 if quick else 2)
        off, on = (seconds_per_event(samples[key]) for key in scenarios)
        figures.append(
            Figure(f"{name}, an event: with traits against without", on / off, "times", under=3)
        )
    return figures
