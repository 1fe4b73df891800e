"""Which parameters matter: elasticities of R0, and Sobol indices of any outcome."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.engine.interface import Engine
from leishsim.ensemble.method import Method
from leishsim.ensemble.runner import Folder, Options, Runner
from leishsim.messages import _, sentences
from leishsim.messages.runs import RunsMessage
from leishsim.messages.studies import SensitivityMessage
from leishsim.model.errors import InputError, located, require_extra, require_known, whole_number
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.units import plain_number
from leishsim.ode.reproduction import R0_NAMES
from leishsim.result import Axes, Result
from leishsim.statistics import CONFIDENCE, Estimate
from leishsim.studies.points import check_point_count, reproduction_numbers, variants
from leishsim.studies.sensitivity.elasticities import DIFFERENCES, UNDEFINED, elasticities

_WIDE_INTERVAL = 0.3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Result):
    """What `sensitivity` found. `sobol` is None unless an outcome was asked for.

    Attributes:
        scenario: The scenario that was studied.
        analysis: What `analyze` gives for it.
        elasticities: A row for each plain parameter, the most influential first.
        sobol: The indices, and the points from which they come.

    Examples:
        >>> import leishsim as ls
        >>> list(ls.sensitivity(ls.load("dye")).elasticities)
        ['parameter', 'value', 'r0', 'r0_cycle', 'method']
    """

    scenario: Scenario
    analysis: Analysis
    elasticities: pd.DataFrame
    sobol: Sobol | None

    @property
    def headline(self) -> str:
        """The result in plain words."""
        name, r0 = self.scenario.name, self.analysis.r0
        if self.sobol:
            best = {str(key): value for key, value in self.sobol.indices.iloc[0].items()}
            return SensitivityMessage.largest_index(name=name, outcome=self.sobol.outcome, **best)
        if not r0:
            return (SensitivityMessage.no_r0 if r0 is None else SensitivityMessage.zero_r0)(
                name=name
            )
        if not self.elasticities["r0"].abs().max() > 0:
            return SensitivityMessage.no_effect(name=name, r0=r0)
        top = self.elasticities.iloc[0]
        message = SensitivityMessage.raises if top["r0"] > 0 else SensitivityMessage.lowers
        return message(name=name, r0=r0, parameter=top["parameter"], percent=abs(top["r0"]))

    @property
    def notes(self) -> list[str]:
        """What a reader must know before using the numbers."""
        return [*self.analysis.warnings, *self.analysis.notes, *self._notes()]

    def _notes(self) -> Iterator[str]:
        table, scenario, sobol = self.elasticities, self.scenario, self.sobol
        inexact = (
            SensitivityMessage.periodic
            if scenario.varies_in_time
            else SensitivityMessage.by_differences
        )
        for method, message in ((DIFFERENCES, inexact), (UNDEFINED, SensitivityMessage.undefined)):
            if names := ", ".join(table["parameter"][table["method"] == method]):
                yield message(names=names)
        derived = [name for name in scenario.parameters if name not in scenario.inputs]
        if derived and len(table):
            yield SensitivityMessage.derived(names=", ".join(derived))
        if sobol is None:
            return
        if sobol.is_noisy:
            yield SensitivityMessage.noise(count=sobol.replicates, engine=sobol.engine)
        elif scenario.traits and sobol.engine:
            yield RunsMessage.no_traits(engine=sobol.engine)
        yield from sobol.method.notes(scenario.model.time_unit)
        ends = sobol.indices
        widths = [ends[f"{k}_high"] - ends[f"{k}_low"] for k in ("first_order", "total")]
        if max(width.max() for width in widths) > _WIDE_INTERVAL:
            yield SensitivityMessage.wide()

    def to_frame(self) -> pd.DataFrame:
        """The Sobol indices if there are any, and else the elasticities.

        Returns:
            A row for each parameter.
        """
        return (self.sobol.indices if self.sobol else self.elasticities).copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Bars for what `to_frame` holds.

        Args:
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.
        """
        return self._plot(ax)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim sensitivity --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        sobol = self.sobol
        return {
            "scenario": self.scenario.name,
            "r0": self.analysis.r0,
            "r0_cycle": self.analysis.r0_cycle,
            "elasticities": self.elasticities.to_dict("records"),
            "sobol": sobol
            and {
                "outcome": sobol.outcome,
                "engine": sobol.engine,
                **sobol.method.to_dict(),
                "replicates": sobol.replicates,
                "samples": sobol.samples,
                "points": len(sobol.points),
                "mean": float(sobol.values.mean()),
                "sd": float(sobol.values.std(ddof=1)),
                "indices": sobol.indices.to_dict("records"),
            },
            "seed": sobol and sobol.seed,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"<Sensitivity: {self.headline}>"


def sensitivity(
    scenario: Scenario,
    *,
    outcome: str | None = None,
    ranges: Ranges | None = None,
    samples: int = 256,
    engine: str | Engine = "ode",
    step: float | str | None = None,
    scheme: str | None = None,
    replicates: int = 200,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Sensitivity:
    """Elasticities of R0 and, for an `outcome`, Sobol indices.

    Args:
        scenario: It gives the values around which parameters vary.
        outcome: "r0", "r0_cycle", or any outcome of `sweep`.
        ranges: The lowest and highest value for each name to vary. By default, the file's.
        samples: A power of 2. With D names, `samples * (D + 2)` points are run.
        engine: "ssa", "leap", "auto", "mesa" or "ode", as for `simulate`.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        replicates: How many runs of each, on a stochastic engine.
        seed: The same seed gives the same numbers. By default a new one is drawn.
        max_events: The number of events after which a run is stopped.
        workers: How many cores to use. By default, all.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        checkpoint: A folder for finished work, from which the same call resumes.
        progress: Whether to show a progress bar.

    Returns:
        The elasticities, and any Sobol indices.

    Raises:
        InputError: If ranges are wrong or have no outcome, or the outcome is undefined or constant
            over them.

    Examples:
        >>> import leishsim as ls
        >>> table = ls.sensitivity(ls.load("dye")).elasticities.set_index("parameter")
        >>> float(table.loc["alpha", "r0"])
        1.0
    """
    options = Options(
        engine, replicates, seed, max_events, workers, scheduler, checkpoint, progress, step, scheme
    )
    if outcome is None and ranges:
        raise InputError(_("ranges are for Sobol indices. Say of what, as in `--outcome r0`."))
    sobol = None
    if outcome is not None:
        varied = checked_ranges(scenario, ranges)
        request = {"outcome": outcome, "ranges": list(varied.items()), "samples": samples}
        runner = Runner.of(options, "sensitivity", scenario, **request)
        sobol = sobol_indices(scenario, outcome, varied, samples, runner)
    analysis = analyze(scenario)
    return Sensitivity(
        scenario=scenario, analysis=analysis, elasticities=elasticities(analysis), sobol=sobol
    )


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
    method: Method = field(default_factory=Method)

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows to read, each index with its interval."""
        rows = [
            [x["parameter"], _("{low:g} to {high:g}", low=x["low"], high=x["high"])]
            + [
                f"{Estimate(x[k], x[k + '_low'], x[k + '_high']):z.3f}"
                for k in ("first_order", "total")
            ]
            for x in self.indices.to_dict("records")
        ]
        return [_("Parameter"), _("Range"), _("First-order index"), _("Total index")], rows


def checked_ranges(scenario: Scenario, ranges: Ranges | None) -> dict[str, tuple[float, float]]:
    """Those given, or else the file's. A bad one is refused before anything is run."""
    checked = {}
    for name, ends in (ranges or scenario.parameter_ranges).items():
        if np.shape(ends) != (2,):
            raise InputError(_("a range is (lowest, highest), not {ends!r}.", ends=ends), name)
        with located(key=name):
            low, high = map(plain_number, ends)
        if not low < high:
            raise InputError(
                _("a range goes from low to high, not {low:g} to {high:g}.", low=low, high=high),
                name,
            )
        variants(scenario, pd.DataFrame({name: [low, high]}))
        checked[name] = (low, high)
    if not checked:
        raise InputError(
            _(
                "Sobol indices need ranges, and no parameter has one. Give `--range "
                "NAME=LOW:HIGH`,"
                "or `range = [LOW, HIGH]` beside a parameter's `value` in the file."
            )
        )
    return checked


def sobol_indices(
    scenario: Scenario, outcome: str, ranges: Ranges, samples: int, runner: Runner
) -> Sobol:
    """Each name is uniform over its range, and independent of the others."""
    sampler, analyser = (
        require_extra(f"SALib.{part}.sobol", "sensitivity", "Sobol analysis")
        for part in ("sample", "analyze")
    )
    if whole_number(samples, "samples", least=_FEWEST_SAMPLES).bit_count() != 1:
        raise InputError(
            _("it must be a power of 2, such as 256 or 512, not {n}.", n=samples), "samples"
        )
    check_point_count(samples * (len(ranges) + 2))
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    seed = runner.seed + 1  # SALib takes 0 for no seed
    design = sampler.sample(problem, samples, calc_second_order=False, seed=seed)
    points = pd.DataFrame(design, columns=list(ranges))
    scenarios = variants(scenario, points)
    if outcome not in R0_NAMES:
        runner = runner.prepared(scenarios)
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
        method=runner.method,
    )


def _outcome_of(scenarios: Sequence[Scenario], outcome: str, runner: Runner) -> Floats:
    if outcome in R0_NAMES:
        return np.array([found[outcome] for found in reproduction_numbers(scenarios, runner)])
    if outcome == "extinct_fraction" and not runner.engine.stochastic:
        raise InputError(
            _("nothing fades out in a deterministic run. Use `--engine ssa`."), outcome
        )
    # One run shows which outcomes there are, so that a misspelt one does not cost the whole study.
    alone = Runner.of(Options(runner.engine, 1, runner.seed, runner.options.max_events, 1))
    [trial] = alone.outcomes(scenarios[:1], allow_unfinished=True)
    require_known(outcome, [*R0_NAMES, *trial], _("outcome"))
    return np.array(
        [runs[outcome].mean() for runs in runner.outcomes(scenarios, allow_unfinished=True)]
    )


def _check_values(outcome: str, values: Floats, scenarios: Sequence[Scenario]) -> None:
    if (missing := np.flatnonzero(~np.isfinite(values))).size:
        cause = _(
            "{outcome} is undefined at {n:,} of {total:,} points, such as {point}, and Sobol "
            "indices need them all.",
            outcome=outcome,
            n=missing.size,
            total=len(values),
            point=scenarios[missing[0]].name,
        )
        remedy = (
            _("`leishsim analyze` with those values says why. Narrow the ranges.")
            if outcome in R0_NAMES
            else _("A limit stopped runs there: narrow the ranges, or raise `--max-events`.")
        )
        raise InputError(sentences(cause, remedy))
    if np.ptp(values) <= 1e-6 * np.abs(values).max() + 1e-9:  # no more than a solver's error
        raise InputError(
            _(
                "{outcome} does not vary over these ranges: it stays at {value:.6g}. So there is "
                "no variance to share out.",
                outcome=outcome,
                value=values.mean(),
            )
        )
