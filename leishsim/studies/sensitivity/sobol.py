"""Sobol indices of one outcome over stated ranges, by SALib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from leishsim.ensemble.runner import (
    Options,
    Runner,
)
from leishsim.model.errors import InputError, located, require_extra, require_known, whole_number
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import plain_number
from leishsim.ode.reproduction import R0_NAMES
from leishsim.statistics import CONFIDENCE
from leishsim.studies.points import check_point_count, reproduction_numbers, variants

Ranges = Mapping[str, tuple[float, float]]
_FEWEST_SAMPLES = 16
_RESAMPLES = 500


@dataclass(frozen=True, kw_only=True, eq=False)
class Sobol:
    """`indices` has a row for each varied name. `values` is the outcome at each of `points`.

    `engine` is None for R0, which needs no simulation.
    """

    outcome: str
    engine: str | None
    replicates: int
    samples: int
    seed: int
    indices: pd.DataFrame
    points: pd.DataFrame
    values: Floats
    is_noisy: bool = False

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows to read, each index with its interval."""
        row_formats = (
            "{parameter}",
            "{low:g} to {high:g}",
            "{first_order:z.3f} ({first_order_low:z.3f} to {first_order_high:z.3f})",
            "{total:z.3f} ({total_low:z.3f} to {total_high:z.3f})",
        )
        rows = [[f.format_map(row) for f in row_formats] for _, row in self.indices.iterrows()]
        return ["parameter", "range", "first-order index", "total index"], rows


def checked_ranges(scenario: Scenario, ranges: Ranges | None) -> dict[str, tuple[float, float]]:
    """Those given, or else the file's. A bad one is refused before anything is run."""
    checked = {}
    for name, ends in (ranges or scenario.parameter_ranges).items():
        if np.shape(ends) != (2,):
            raise InputError(f"a range is (lowest, highest), not {ends!r}.", name)
        with located(key=name):
            low, high = map(plain_number, ends)
        if not low < high:
            raise InputError(f"a range goes from low to high, not {low:g} to {high:g}.", name)
        variants(scenario, pd.DataFrame({name: [low, high]}))
        checked[name] = (low, high)
    if not checked:
        raise InputError(
            "Sobol indices need ranges, and no parameter has one. Give `--range NAME=LOW:HIGH`, "
            "or `range = [LOW, HIGH]` beside a parameter's `value` in the file."
        )
    return checked


def sobol_indices(
    scenario: Scenario,
    outcome: str,
    ranges: Ranges,
    samples: int,
    runner: Runner,
) -> Sobol:
    """Each name is uniform over its range, and independent of the others."""
    sampler, analyser = (
        require_extra(f"SALib.{part}.sobol", "sensitivity", "Sobol analysis")
        for part in ("sample", "analyze")
    )
    if whole_number(samples, "samples", least=_FEWEST_SAMPLES).bit_count() != 1:
        raise InputError(f"it must be a power of 2, such as 256 or 512, not {samples}.", "samples")
    check_point_count(samples * (len(ranges) + 2))
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    seed = runner.seed + 1  # SALib takes 0 for no seed
    design = sampler.sample(problem, samples, calc_second_order=False, seed=seed)
    points = pd.DataFrame(design, columns=list(ranges))
    scenarios = variants(scenario, points)
    values = _outcome_of(scenarios, outcome, runner)
    _check_values(outcome, values, scenarios)
    found = analyser.analyze(
        problem,
        values,
        calc_second_order=False,
        num_resamples=_RESAMPLES,
        conf_level=CONFIDENCE,
        seed=seed,
    )
    indices = pd.DataFrame(
        [(name, *ends) for name, ends in ranges.items()], columns=["parameter", "low", "high"]
    )
    for column, key in (("first_order", "S1"), ("total", "ST")):
        indices[column] = found[key]
        indices[f"{column}_low"] = found[key] - found[f"{key}_conf"]
        indices[f"{column}_high"] = found[key] + found[f"{key}_conf"]
    engine = None if outcome in R0_NAMES else runner.engine.name
    return Sobol(
        outcome=outcome,
        engine=engine,
        replicates=runner.replicates if engine else 1,
        is_noisy=bool(engine) and runner.engine.stochastic,
        samples=int(samples),
        seed=runner.seed,
        indices=indices.sort_values("total", ascending=False, kind="stable", ignore_index=True),
        points=points,
        values=values,
    )


def _outcome_of(scenarios: Sequence[Scenario], outcome: str, runner: Runner) -> Floats:
    if outcome in R0_NAMES:
        return np.array([found[outcome] for found in reproduction_numbers(scenarios, runner)])
    if outcome == "extinct_fraction" and not runner.engine.stochastic:
        raise InputError("nothing fades out in the ODE. Use `--engine ssa`.", outcome)
    # One run shows which outcomes there are, so that a misspelt one does not cost the whole study.
    alone = Runner.of(Options(runner.engine, 1, runner.seed, runner.options.max_events, 1))
    [trial] = alone.outcomes(scenarios[:1], allow_unfinished=True)
    require_known(outcome, [*R0_NAMES, *trial], "outcome")
    return np.array(
        [runs[outcome].mean() for runs in runner.outcomes(scenarios, allow_unfinished=True)]
    )


def _check_values(outcome: str, values: Floats, scenarios: Sequence[Scenario]) -> None:
    if (missing := np.flatnonzero(~np.isfinite(values))).size:
        remedy = (
            "`leishsim analyze` with those values says why. Narrow the ranges."
            if outcome in R0_NAMES
            else "A limit stopped runs there: narrow the ranges, or raise `--max-events`."
        )
        raise InputError(
            f"{outcome} is undefined at {missing.size:,} of {len(values):,} points, such as "
            f"{scenarios[missing[0]].name}, and Sobol indices need them all. {remedy}"
        )
    if np.ptp(values) <= 1e-6 * np.abs(values).max() + 1e-9:  # no more than a solver's error
        raise InputError(
            f"{outcome} does not vary over these ranges: it stays at {values.mean():.6g}. So "
            "there is no variance to share out."
        )
