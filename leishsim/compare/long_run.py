"""The two checks of the long run: the mean at the stable equilibrium, and the variance there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leishsim.compare.columns import initial_state, one_model, starting_from
from leishsim.compare.convergence import (
    Judgement,
    Sample,
    bottleneck_on,
    converge,
    judge,
    note_on_steps,
    reaches_own_size,
    too_few_runs,
    worst_cell,
)
from leishsim.compare.settings import Settings, Workload
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.engine.interface import Engine
from leishsim.messages import N_, _, sentences, time_unit_name
from leishsim.messages.compare import LongRun, NotApplicable, Remedy
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.equilibria import Equilibrium, describe
from leishsim.ode.flow import Flow
from leishsim.ode.steady import SteadyStates
from leishsim.ode.trajectory import solve
from leishsim.statistics import FEWEST_FOR_A_MEAN
from leishsim.theory.assumptions import require_constant_rates, require_no_traits
from leishsim.theory.linear_noise import stationary_covariance

BURN_IN = 4.0  # in relaxation times
_MEAN_WINDOW, _MEAN_SAMPLES = 2.0, 40  # in relaxation times, and in the window
_VARIANCE_WINDOW, _VARIANCE_INTERVAL = 24.0, 0.25  # in relaxation times
_VARIANCE_RUNS = 200
_SMALL_SPREAD = 0.25  # a standard deviation, as a share of the count
TOLERANCE_FACTOR = 3  # a variance takes far more runs to estimate than a mean does


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LongRunCheck(Check):
    """`target` and `normaliser` are per unit of scale. A sample's runs are survivors."""

    compartments: tuple[str, ...]
    target: Floats
    normaliser: Floats
    tolerance: float
    burn_in: float
    until: float
    samples: tuple[Sample, ...]

    rungs = property(lambda self: self.samples)  # as released
    yardstick = property(lambda self: self.normaliser)

    def observed(self, sample: Sample) -> Floats:
        """What the runs give for `target`."""
        return _observed(sample, self.target, self.normaliser)

    def _evidence(self, target: str, observed: str) -> dict[str, Any]:
        values = {target: self.target, observed: self.observed(self.samples[-1])}
        return {
            "burn_in": self.burn_in,
            "until": self.until,
            **{k: dict(zip(self.compartments, x.tolist(), strict=True)) for k, x in values.items()},
            "rungs": [sample.to_dict() for sample in self.samples],
        }


def after_campaigns(scenario: Scenario) -> Scenario:
    """The same start with no campaigns, under the parameters that they leave behind."""
    require_constant_rates(scenario)
    for campaign in scenario.campaigns:
        if campaign.repeat or (campaign.every is not None and campaign.until is None):
            raise AssumptionError(NotApplicable.endless_campaign(campaign=campaign.key))
    inputs = solve(one_model(scenario)).end_inputs if scenario.campaigns else {}
    settled = starting_from(scenario, initial_state(scenario), inputs)
    return replace(settled, campaigns=(), scale=1.0)


def attractor(scenario: Scenario) -> Equilibrium | None:
    scenario = one_model(scenario)
    search = SteadyStates(Flow(scenario))
    state = search.approached_from(scenario.initial_state)
    if state is None:
        return None
    found = describe(search, state)
    return found if found.eigenvalues and found.stable and not found.neutral else None


def state_of(equilibrium: Equilibrium) -> Floats:
    return np.array(list(equilibrium.state.values()))


def relaxation_time(equilibrium: Equilibrium) -> float:
    """One over the slowest eigenvalue's decay rate."""
    return -1 / equilibrium.eigenvalues[0].real


def _observed(sample: Sample, target: Floats, normaliser: Floats) -> Floats:
    found: Floats = np.maximum(target + sample.bias[0] * normaliser, 0)
    return found if sample.replicates else found * np.nan


def _finding(
    settings: Settings,
    check: LongRunCheck,
    judgement: Judgement,
    texts: Sequence[LongRun],
    **values: object,
) -> str:
    """`texts` are for agreement, for a gap, and for no survivors."""
    top, column, model = check.samples[-1], judgement.cell[1], settings.columns.model
    text = texts[0 if judgement.verdict == Verdict.AGREE else 1 if top.replicates else 2]
    found = text(
        scale=top.scale,
        bound=percent(top.bound),
        compartment=model.label(model.compartments[column]),
        found=check.observed(top)[column],
        target=check.target[column],
        **values,
    )
    return sentences(
        found,
        LongRun.campaigns() if settings.scenario.campaigns else "",
        note_on_steps(check.samples),
        judgement.remedy,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquilibriumCheck(LongRunCheck):
    name = "equilibrium"
    claim = N_("In the long run, the mean settles at the ODE's stable equilibrium.")

    kind: str

    long_run_mean = LongRunCheck.observed

    def evidence(self) -> dict[str, Any]:
        return {"kind": self.kind, **self._evidence("equilibrium", "long_run_mean")}


def check_equilibrium(settings: Settings) -> EquilibriumCheck:
    scenario = after_campaigns(settings.scenario)
    own, model = attractor(scenario), settings.columns.model
    if own is None:
        raise AssumptionError(NotApplicable.no_equilibrium())
    relaxation = relaxation_time(own)
    burn_in, approach = _burn_in(settings, scenario, state_of(own), relaxation)
    timed = replace(
        scenario,
        until=burn_in + _MEAN_WINDOW * relaxation,
        every=_MEAN_WINDOW * relaxation / _MEAN_SAMPLES,
    )
    in_window = np.array(timed.times) >= burn_in
    target = _target(settings, timed, in_window)
    normaliser, workload = settings.normaliser(target[None]), Workload.of(timed)
    engine = settings.engine
    if engine.individuals and not reaches_own_size(settings, workload.agent_steps):
        raise AssumptionError(
            NotApplicable.too_slow(events=workload.agent_steps * settings.scenario.scale)
        )

    def measure(scale: float, replicates: int, engine: Engine) -> Sample:
        purpose, sized = f"equilibrium: scale {scale:g}", replace(timed, scale=scale)
        runs = settings.run(
            purpose, sized, engine, replicates, forecast=workload.agent_steps * scale
        )
        averages = settings.columns.paths(runs)[:, in_window].mean(axis=1, keepdims=True)
        faded = runs.extinct_fraction if own.kind == "endemic" else None
        if own.kind == "endemic":
            averages = averages[np.isnan(runs.digest.outcomes["extinction_time"])]
        return Sample.of(engine.name, scale, averages, target[None], normaliser, faded)

    bottleneck = bottleneck_on(settings, approach)
    decide = partial(judge, tolerance=settings.tolerance, bottleneck=bottleneck)
    samples, judgement = converge(
        settings, timed, workload.on(engine), measure, decide, least_sizes=3
    )
    check = EquilibriumCheck(
        verdict=judgement.verdict,
        finding="",
        tolerance=settings.tolerance,
        kind=own.kind,
        compartments=model.compartments,
        target=target,
        normaliser=normaliser,
        burn_in=burn_in,
        until=timed.until,
        samples=tuple(samples),
    )
    texts = (LongRun.mean_agrees, LongRun.mean_gap, LongRun.all_faded)
    period = {"units": time_unit_name(model.time_unit, 2), "start": burn_in, "end": timed.until}
    return replace(
        check, finding=_finding(settings, check, judgement, texts, kind=_(own.kind), **period)
    )


def _burn_in(
    settings: Settings, scenario: Scenario, state: Floats, relaxation: float
) -> tuple[float, Floats]:
    """When the ODE has come within a tenth of the tolerance for good, and its path on the way."""
    horizon = 20 * relaxation
    for _attempt in range(5):
        timed = replace(scenario, until=horizon, every=horizon / 2000)
        path = solve(one_model(timed)).states
        off = (np.abs(path - state) / settings.normaliser(state[None])).max(
            axis=1
        ) > settings.tolerance / 10
        last_off = timed.times[np.flatnonzero(off).max(initial=0)]
        if last_off < horizon / 2:
            break
        horizon *= 3
    return max(last_off, BURN_IN * relaxation), path


def _target(settings: Settings, timed: Scenario, in_window: NDArray[np.bool_]) -> Floats:
    """The reference's stable equilibrium. Where that cannot be had, its mean over the window."""
    reference = replace(settings.reference, scenario=after_campaigns(settings.reference.scenario))
    found = None if reference.function else attractor(reference.scenario)
    if found is not None:
        return reference.reordered(state_of(found))
    mean: Floats = reference.path(timed)[in_window].mean(axis=0)
    return mean


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarianceCheck(LongRunCheck):
    name = "variance"
    claim = N_(
        "Around the endemic state, counts vary as much as the linear noise approximation says."
    )

    variance = LongRunCheck.observed

    def evidence(self) -> dict[str, Any]:
        return {"tolerance": self.tolerance, **self._evidence("linear_noise", "variance")}


def check_variance(settings: Settings) -> VarianceCheck:
    require_no_traits(settings.scenario)
    reference = settings.reference
    if reference.function is not None:
        raise AssumptionError(NotApplicable.no_events())
    scenario, own = _endemic(settings.scenario)
    other, theirs = (
        (scenario, own) if reference.scenario is settings.scenario else _endemic(reference.scenario)
    )
    target = reference.reordered(np.diag(stationary_covariance(one_model(other), state_of(theirs))))
    model, state = settings.columns.model, state_of(own)
    normaliser = np.maximum(target, settings.floors(state[None]))
    tolerance = settings.tolerance * TOLERANCE_FACTOR

    # Runs from the scenario's own start would also spread by when each took off. That part shrinks
    # with size no faster than the rest, so no size would be free of it.
    relaxation = relaxation_time(own)
    burn_in = BURN_IN * relaxation
    timed = replace(
        starting_from(scenario, state),
        until=burn_in + _VARIANCE_WINDOW * relaxation,
        every=_VARIANCE_INTERVAL * relaxation,
    )
    in_window, workload = np.array(timed.times) >= burn_in, Workload.of(timed)

    def measure(scale: float, replicates: int, engine: Engine) -> Sample:
        purpose, sized = f"variance: scale {scale:g}", replace(timed, scale=scale)
        runs = settings.run(
            purpose, sized, engine, replicates, forecast=workload.agent_steps * scale
        )
        survived = np.isnan(runs.digest.outcomes["extinction_time"])
        spreads = _spreads(settings.columns.paths(runs)[survived][:, in_window])
        return Sample.of(
            engine.name, scale, spreads, target[None], normaliser, runs.extinct_fraction
        )

    def decide(samples: Sequence[Sample]) -> Judgement:
        top = samples[-1]
        limit = np.maximum((_SMALL_SPREAD * state) ** 2 * top.scale, 1e-9 * normaliser)
        larger = np.maximum(_observed(top, target, normaliser), target)
        is_linear = not top.faded and bool((larger <= limit).all())
        return judge_variance(samples, tolerance, is_linear=is_linear)

    samples, judgement = converge(
        settings,
        timed,
        workload.count_changes,
        measure,
        decide,
        least_sizes=2,
        tolerance=tolerance,
        replicates=math.ceil(_VARIANCE_RUNS * max(settings.effort, 0.5)),
    )
    check = VarianceCheck(
        verdict=judgement.verdict,
        finding="",
        compartments=model.compartments,
        target=target,
        normaliser=normaliser,
        tolerance=tolerance,
        burn_in=burn_in,
        until=timed.until,
        samples=tuple(samples),
    )
    texts = (LongRun.variance_agrees, LongRun.variance_gap, LongRun.few_survivors)
    return replace(
        check, finding=_finding(settings, check, judgement, texts, tolerance=percent(tolerance))
    )


def judge_variance(samples: Sequence[Sample], tolerance: float, *, is_linear: bool) -> Judgement:
    """`is_linear` says that the largest size is large enough for the approximation to be valid."""
    top = samples[-1]
    size = np.abs(top.bias)
    if top.replicates < FEWEST_FOR_A_MEAN:
        return too_few_runs(top)
    if top.bound <= tolerance:
        return Judgement(Verdict.AGREE, worst_cell(size))
    still_moving = np.abs(top.bias - samples[-2].bias) if len(samples) > 1 else np.inf
    lasting = size - top.margin - still_moving
    if is_linear and lasting.max() > tolerance:
        return Judgement(Verdict.DIFFER, worst_cell(lasting))

    wider = math.ceil(top.bound / TOLERANCE_FACTOR * 100) / 100
    needs_runs = is_linear and top.margin.max() > tolerance >= (size - top.margin).max()
    if is_linear:
        room = np.maximum(np.abs(tolerance - size), tolerance / 4)
        needed = 2 * top.replicates * max(float((top.margin / room).max()) ** 2, 1)
        remedy = Remedy.more_runs(runs=int(float(f"{needed:.1g}")), wider=wider)
    else:
        remedy = Remedy.small_counts(wider=wider)
    return Judgement(
        Verdict.INCONCLUSIVE, worst_cell(size + top.margin), remedy, needs_runs=bool(needs_runs)
    )


def _endemic(original: Scenario) -> tuple[Scenario, Equilibrium]:
    scenario = after_campaigns(original)
    found = attractor(scenario)
    if found is None or found.kind != "endemic":
        raise AssumptionError(NotApplicable.no_endemic_state(name=original.name))
    return scenario, found


def _spreads(counts: Floats) -> Floats:
    """Each run's mean square distance from the runs' mean. Their average is the variance.

    Distance from the ODE would count a gap in the means, which is the equilibrium check's matter.
    """
    runs = len(counts)
    if runs < 2:
        return np.empty((0, 1, counts.shape[2]))
    squares: Floats = ((counts - counts.mean(axis=0)) ** 2).mean(axis=1, keepdims=True)
    return squares * runs / (runs - 1)
