"""The `leap` engine in a real town, against `ssa` and against tau-leaping at the same error."""

import math
from collections.abc import Iterator
from time import perf_counter

import leishsim as ls
from benchmarks.accuracy import Errors, errors_of, linear_noise
from benchmarks.agreement import DisagreementError
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.peers import TAU_LEAPING
from benchmarks.rounds import Simulator, ours, seconds_per_run, take_turns

_EXACT_SHARE = 0.2  # of the horizon. The town is endemic, so its events come at a steady rate.


def in_a_real_town(quick: bool) -> list[Figure]:
    town = ls.load("field-town").with_settings(scale=150, until="5 months" if quick else None)
    runs, reference = 30 if quick else 200, linear_noise(town)
    leap, larger = ours(town, "leap"), ours(town.with_settings(scale=15_000), "leap")
    exact = ours(town.with_settings(until=_EXACT_SHARE * town.until), "ssa")
    contenders = {"leap": (leap, runs), "larger": (larger, runs), "ssa": (exact, 16)}
    with one_core():
        started = perf_counter()
        first = leap(1, 1)
        preparing = perf_counter() - started - first.seconds
        errors = errors_of(leap(10 * runs, 1).paths, reference)
        if not errors.are_tolerable:
            raise DisagreementError(f"leap is outside the tolerance: {errors}.")
        figures, fastest = list(_described("`leap`", errors)), math.inf
        for peer, (prepare, settings) in TAU_LEAPING.items():
            for label, setting in settings.items():  # from the coarsest
                simulate: Simulator = prepare(town, setting)
                sample = simulate(runs, 1)
                errors, name = errors_of(sample.paths, reference), f"{peer}, {label}"
                if errors.are_tolerable or sample.seconds_per_run > fastest:
                    break
            figures += _described(name, errors)
            figures.append(Figure(f"town, a run: {name}", 1e3 * sample.seconds_per_run, "ms"))
            if errors.are_tolerable and sample.seconds_per_run < fastest:
                fastest, contenders["peer"] = sample.seconds_per_run, (simulate, runs // 4)
        if "peer" not in contenders:
            raise DisagreementError("No tau-leaping peer came within the tolerance.")
        samples = take_turns(contenders, 1 if quick else 3)
    times = {who: seconds_per_run(turns) for who, turns in samples.items()}
    own, whole = times["leap"], times["ssa"] / _EXACT_SHARE
    return [
        *figures,
        Figure("town, a run: `leap`", 1e3 * own, "ms"),
        Figure("town, once: `leap` chooses its step and loads its code", preparing, "s"),
        Figure("town, a run: `ssa`", whole, "s"),
        Figure("town: `leap` against `ssa`", whole / own, "times", at_least=500),
        Figure("town: `leap` against tau-leaping", times["peer"] / own, "times", at_least=10),
        Figure("`leap`, a run: scale 15,000 against 150", times["larger"] / own, "times", under=2),
    ]


def _described(name: str, errors: Errors) -> Iterator[Figure]:
    for kind, error in (("mean", errors.mean), ("standard deviation", errors.sd)):
        yield Figure(f"town, error of a {kind} beyond chance: {name}", 100 * error, "%")
