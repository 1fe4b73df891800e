"""Linked places: the time for an event as they grow in number, and all of Brazil's in one run.

Another engine joins with a row in `PER_EVENT` or `WHOLE_COUNTRY`.
"""

import math
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

import leishsim as ls
from benchmarks.commands import measure
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.plain_loop import plain_loop
from benchmarks.rounds import ours, seconds_per_event, take_turns
from leishsim.model.units import duration

FEW, MANY, MUNICIPALITIES = 10, 1000, 5570
_KINDS = ("move", "contact")
_SPACING = 0.2  # degrees, or 22 km
_NEIGHBOURS = {"kernel": "exponential", "distance": 20, "cutoff": 50}  # up to 20 of them


@dataclass(frozen=True)
class PerEvent:
    """`MANY` copies of `model` run once to `until`, and `FEW` run often enough for as many events.

    The targets are for the time with `MANY`, over that with `FEW` and over the plain loop's.
    """

    engine: str
    model: str
    until: float
    over_few: float
    over_plain_loop: float | None = None
    scale: float = 1
    rounds: int = 5


PER_EVENT = (
    PerEvent("ssa", "village", 120, 3, 3),
    PerEvent("ssa", "field-town", 30, 3, 3),
    PerEvent("mesa", "village", 30, 2, scale=0.2, rounds=2),
)
WHOLE_COUNTRY = ("ssa", "leap")


def on_a_grid(
    folder: str, model: str, places: int, kinds: Iterable[str], is_sparse: bool, until: float
) -> Path:
    """A dog moves once in two years, and a fifth of the bites on hosts happen in other places."""
    side, unit = math.isqrt(places - 1) + 1, ls.load(model).model.time_unit
    rows = [
        {"name": f"place {at}", "lat": at // side * _SPACING, "lon": at % side * _SPACING}
        for at in range(places)
    ]
    links: dict[str, dict[str, Any]] = {
        "move": {"population": "dog", "rate": 1 / duration("2 years", unit)},
        "contact": {"transition": ["human infection", "dog infection"], "share": 0.2},
    }
    weights = {"weights": _NEIGHBOURS} if is_sparse else {}
    document = {
        "format": 1,
        "extends": model,
        "until": until,
        "every": until / 4,
        "places": {"rows": rows},
        "links": [{"kind": kind, **links[kind], **weights} for kind in kinds],
    }
    path = Path(folder, f"grid-{places}.toml")
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


def linked_places(quick: bool) -> list[Figure]:
    figures = []
    for workload, kind, is_sparse in product(PER_EVENT, _KINDS, (True, False)):
        figures += _per_event(workload, kind, is_sparse, quick)
    for engine in WHOLE_COUNTRY:
        figures += _whole_country(engine, quick)
    return [*figures, *_tocantins(quick)]


def _tocantins(quick: bool) -> list[Figure]:
    runs, line = 2 if quick else 100, "run tocantins --engine leap --seed 1 --workers 2"
    measure(f"{line} --replicates 1")  # warms the caches
    seconds = measure(f"{line} --replicates {runs}").seconds
    return [
        Figure(f"tocantins, {runs} runs on `leap`, on two cores", seconds, "s", under=60),
        Figure("`leishsim analyze tocantins`", measure("analyze tocantins").seconds, "s", under=10),
    ]


def _per_event(workload: PerEvent, kind: str, is_sparse: bool, quick: bool) -> list[Figure]:
    many, until = 3 * FEW if quick else MANY, workload.until
    contenders = {}
    for places in (FEW, many):
        with TemporaryDirectory() as folder:
            scenario = ls.load(on_a_grid(folder, workload.model, places, [kind], is_sparse, until))
        contenders[f"{places:,} places"] = (
            ours(scenario.with_settings(scale=workload.scale), workload.engine),
            many // places,
        )
    if workload.over_plain_loop:
        alone = ls.load(workload.model).with_settings(until=until, every=until / 4)
        contenders["the plain loop on one place"] = plain_loop(alone), many
    with one_core():
        contenders[f"{FEW} places"][0](1, 0)  # compiles
        samples = take_turns(contenders, 1 if quick else workload.rounds)
    times = {who: seconds_per_event(turns) for who, turns in samples.items()}
    own = times.pop(f"{many:,} places")
    reach = "nearby" if is_sparse else "anywhere"
    name = f"{workload.model}, {many:,} places, {kind}s {reach}, an event: `{workload.engine}`"
    targets = zip(times.items(), (workload.over_few, workload.over_plain_loop), strict=False)
    return [
        Figure(name, 1e9 * own, "ns"),
        *(Figure(f"{name} over {who}", own / x, "times", under=most) for (who, x), most in targets),
    ]


def _whole_country(engine: str, quick: bool) -> list[Figure]:
    """The whole command, less that for `FEW` places, which is the time that it takes to start."""
    most = 10 * FEW if quick else MUNICIPALITIES
    costs = {}
    with TemporaryDirectory() as folder:
        for places in (FEW, FEW, most // 5, most):  # the first warms the caches
            path = on_a_grid(folder, "village", places, _KINDS, True, 120)
            options = f"--engine {engine} --every 1 --replicates 1 --seed 1"
            costs[places] = measure(f"run {shlex.quote(str(path))} {options}")
    fifth, whole = ((costs[n].seconds - costs[FEW].seconds) / (n - FEW) for n in (most // 5, most))
    name = f"{most:,} villages with both links, one run on `{engine}`"
    return [
        Figure(name, costs[most].seconds, "s"),
        Figure(f"{name}: memory", costs[most].megabytes, "MB", under=2000),
        Figure(
            f"{name}: time for a place, over that in a fifth", whole / fifth, "times", under=1.5
        ),
    ]
