"""The document and figures of `compare`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np

from leishsim.compare.columns import Columns
from leishsim.compare.comparison import Comparison
from leishsim.compare.engines import EnginesCheck
from leishsim.compare.equations import EquationsCheck
from leishsim.compare.leap import LeapCheck
from leishsim.compare.long_run import EquilibriumCheck, LongRunCheck
from leishsim.compare.rates import Rate, RatesCheck
from leishsim.compare.threshold import ThresholdCheck
from leishsim.compare.trajectory import TrajectoryCheck
from leishsim.compare.verdict import Check, percent
from leishsim.messages import N_, _, sentences
from leishsim.model.errors import InputError
from leishsim.model.model import Model
from leishsim.model.scenario import Scenario
from leishsim.report.analysis import theory_section
from leishsim.report.document import Block, Contents, Detail, Document, Picture, Section, Table
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    in_panels,
    log_axis,
    plain,
)
from leishsim.report.runs import (
    bands_over_ode,
    description_of,
    draw_faded_share,
    panels_are_sums,
    tables_of,
)
from leishsim.statistics import CONFIDENCE, proportion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RATES_DRAWN = 40
_TITLES = {
    "trajectory": N_("Trajectory"),
    "equilibrium": N_("Equilibrium"),
    "variance": N_("Variance"),
    "threshold": N_("Threshold"),
    "engines": N_("Engines"),
    "rates": N_("Rates"),
    "equations": N_("Equations"),
    "leap": N_("Time steps"),
}


def contents(comparison: Comparison) -> Contents:
    trajectory, engines = comparison.find(TrajectoryCheck), comparison.find(EnginesCheck)
    runs = trajectory.lowest_mesa if trajectory else engines.mesa if engines else None
    tables = {"checks.csv": comparison.to_frame()} | (tables_of(runs) if runs else {})
    return Contents(tables, description_of(runs) if runs else {})


def document(comparison: Comparison) -> Document:
    model, trajectory = comparison.scenario.model, comparison.find(TrajectoryCheck)
    reasons = comparison.not_applicable.items()
    left_out = [
        (name, _("left out"), _("It does not apply: {why}", why=why)) for name, why in reasons
    ]
    claims = [*((c.name, c.verdict, _(c.claim)) for c in comparison.checks), *left_out]
    rule = _(
        "A check agrees when all its intervals, which hold together with {confidence} confidence, "
        "lie inside the tolerance. It differs when one lies wholly outside. Anything else is "
        "inconclusive. The rates and equations checks differ for any sure difference, however "
        "small.",
        confidence=percent(CONFIDENCE),
    )
    checks = [
        Section(
            _(_TITLES[c.name]),
            [c.finding, Detail(partial(_evidence, c, comparison.scenario))],
            c.verdict,
        )
        for c in comparison.checks
    ]
    checks += [Section(_(_TITLES[name]), [why], verdict) for name, verdict, why in left_out]
    if trajectory:
        checks.insert(
            0, Section(_("The runs over the ODE"), _bands(trajectory, model), detail=True)
        )
    if trajectory and model.infected:
        checks.append(Section(_("The share that faded out"), _fade_out(trajectory), detail=True))
    header = [_("Check"), _("Verdict"), _("The claim that it tests")]
    return Document(
        verdict=comparison.verdict,
        headline=comparison.headline,
        opening=[*comparison.notes, Detail([Table(header, claims), rule])],
        sections=[*checks, replace(theory_section(comparison.analysis), detail=True)],
        seed=comparison.seed,
    )


def plot(ax: Axes | None, comparison: Comparison) -> Axes:
    if (check := comparison.find(TrajectoryCheck)) is None:
        raise InputError(_("there is nothing to plot, as the trajectory check was not run."))
    ax = _draw_convergence(axes_or_new(ax), check)
    ax.legend(frameon=False, loc="lower left")
    return ax


def _evidence(check: Check, scenario: Scenario) -> list[Block]:
    model = Columns(scenario).model
    if isinstance(check, TrajectoryCheck):
        return [*_convergence(check), *_gaps_by_place(check)]
    if isinstance(check, LongRunCheck):
        return _long_run(check, model)
    if isinstance(check, ThresholdCheck):
        caption = _(
            "One infected individual, in {compartment}, arrives in a very large population that is "
            "free of infection. All transmission rates are scaled together to move R0.",
            compartment=model.label(check.introduced),
        )
        picture = Picture(in_panels(_draw_outbreaks, [check], height=3.5), caption)
        rows = [
            (model.label(n), x.r0, f"{x.observed:.3f}", x.theory) for n, x in check.by_place.items()
        ]
        header = [_("Introduced in"), "R0", _("Probability of an outbreak"), _("Branching process")]
        return [picture, Table(header, rows)] if rows else [picture]
    if isinstance(check, RatesCheck):
        return _rates(check)
    if isinstance(check, EquationsCheck):
        return _equations(check, model)
    if isinstance(check, LeapCheck):
        return _leap(check, model)
    assert isinstance(check, EnginesCheck)
    largest = sorted(check.gaps.items(), key=lambda item: -item[1])[:5]
    header = [_("The distributions that differ most"), _("Gap in probability"), _("Margin")]
    return [Table(header, [(name, gap, check.margin) for name, gap in largest])]


def _gaps_by_place(check: TrajectoryCheck) -> list[Block]:
    ranked = sorted(check.by_place, key=lambda x: -x.gap)
    rows = [(x.place, x.quantity, 100 * x.gap, 100 * x.bound) for x in ranked]
    header = [_("Place"), _("Worst case"), _("Largest gap of a mean (%)"), _("Its upper bound (%)")]
    return (
        [_("Each place at the largest size, the worst first."), Table(header, rows)] if rows else []
    )


def _rates(check: RatesCheck) -> list[Block]:
    caption = _(
        "Each transition's events, divided by the integral of the ODE's rate along the agents' own "
        "path. Each has its own 95 % interval. A cross marks a rate that differs."
    )
    header = [_("Transition"), _("Events"), _("Expected"), _("Ratio"), _("Verdict")]
    rows = [
        (
            x.transition,
            x.events,
            round(x.expected),
            f"{x.ratio:.3f}" if x.expected else "",
            x.verdict,
        )
        for x in check.rates
    ]
    # Of many rates, those that matter most.
    ranked = sorted((x for x in check.rates if x.expected), key=lambda x: x.verdict != "differ")
    shown = [rate for rate in check.rates if rate in ranked[:_MOST_RATES_DRAWN]]
    draw = in_panels(partial(_draw_ratios, shown), [check], height=0.9 + 0.25 * len(shown))
    return [Picture(draw, caption) if shown else "", Table(header, rows)]


def _equations(check: EquationsCheck, model: Model) -> list[Block]:
    gaps = {found.compartment: found.gap for found in check.departures}
    header = [
        _("Compartment"),
        _("Gap in the equation (% of flows)"),
        _("Gap in the path (% of peak)"),
    ]
    rows = [
        (model.label(name), 100 * gaps.get(name, 0), round(100 * gap, 2))
        for name, gap in check.path_gaps.items()
    ]
    return [Table(header, rows)] if rows else []


def _leap(check: LeapCheck, model: Model) -> list[Block]:
    sides = {"ode": _("the ODE"), "ssa": _("exact runs"), "half step": _("half the step")}
    kinds = {"mean": _("mean"), "sd": _("standard deviation"), "extinction": _("extinction")}
    header = [_("Against"), _("Statistic"), _("Worst case"), _("Time"), _("Gap (%)")]
    rows = [
        (
            sides[x.against],
            kinds[x.statistic],
            model.label(x.quantity) if x.quantity in model.index else x.quantity,
            x.time,
            *(round(100 * share, 2) + 0.0 for share in (x.gap, x.bound, x.tolerance)),
            x.verdict,
        )
        for x in check.gaps
    ]
    note = _(
        "A gap in a mean or a standard deviation is a share of its peak, or of one individual if "
        "that is more. A gap in extinction is in percentage points."
    )
    return [Table([*header, _("Upper bound (%)"), _("Tolerance (%)"), _("Verdict")], rows), note]


def _draw_ratios(rates: Sequence[Rate], ax: Axes, check: RatesCheck) -> None:
    ax.axvspan(
        1 - check.tolerance, 1 + check.tolerance, color=BLUE, alpha=0.1, label=_("Tolerance")
    )
    ax.axvline(1, color=INK, linewidth=1)
    for place, rate in enumerate(rates):
        colour, marker = (VERMILION, "X") if rate.verdict == "differ" else (BLUE, "o")
        ax.hlines(place, rate.ratio.low, rate.ratio.high, color=colour)
        ax.plot(rate.ratio.value, place, marker, color=colour)
    ax.set_yticks(range(len(rates)), [plain(shorten(rate.transition, 60)) for rate in rates])
    ax.set(xlabel=_("The agents' rate divided by the ODE's"), ylim=(len(rates) - 0.5, -0.5))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _bands(check: TrajectoryCheck, model: Model) -> list[Block]:
    small, large, mesa = check.lowest, check.highest, check.lowest_mesa
    agents = mesa if mesa is not small and mesa.scenario.scale == small.scenario.scale else None
    every, watched = model.compartments, model.infected or model.compartments
    at_small = _(
        "At scale {scale:g}. In a small population the mean need not follow the ODE, however many "
        "runs are averaged.",
        scale=small.scenario.scale,
    )
    at_large = _(
        "The same place at scale {scale:g}, the largest that was run. If the ODE is the "
        "individuals' limit, the runs are now close to it.",
        scale=large.scenario.scale,
    )
    why = _("An epidemic can end early at random.") if model.infected else ""
    totals = bool(check.by_place) and _("These are the totals of all places.")
    draw_small = partial(bands_over_ode, small, check.path, every, agents=agents)
    draw_large = partial(bands_over_ode, large, check.path, watched)
    return [
        Picture(draw_small, sentences(at_small, why, totals, panels_are_sums(every))),
        Picture(draw_large, sentences(at_large, totals, panels_are_sums(watched))),
    ]


def _convergence(check: TrajectoryCheck) -> list[Block]:
    caption = _(
        "The convergence study, on logarithmic axes. Lines that keep falling mean convergence; one "
        "that levels off means a real gap. A bias too small to tell from noise is not drawn."
    )
    rows = [
        (x.engine, x.scale, x.replicates, 100 * abs(x.bias).max(), 100 * x.bound, 100 * x.distance)
        for x in (step.sample for step in check.samples)
    ]
    gaps = [_("Largest gap of a mean (%)"), _("Its upper bound (%)"), _("One run's distance (%)")]
    return [
        Picture(in_panels(_draw_convergence, [check], height=3.8), caption),
        Table([_("Engine"), _("Scale"), _("Runs"), *gaps], rows),
    ]


def _long_run(check: LongRunCheck, model: Model) -> list[Block]:
    is_endemic = not isinstance(check, EquilibriumCheck) or check.kind == "endemic"
    survivors = is_endemic and _("Only runs that kept the infection are counted.")
    if isinstance(check, EquilibriumCheck):
        meaning = ""
        header = [_("Per unit of scale"), _("ODE")]
        caption = _("Each bar is an interval for one compartment's long-run mean.")
        axis = _("Gap from the equilibrium (% of its value)")
    else:
        meaning = _(
            "Where the ODE stands still, counts keep rising and falling at random. The linear "
            "noise approximation says how far, from the rates alone. A count stays within two "
            "standard deviations (the square root of its variance) about 95 % of the time."
        )
        header = [_("Variance per unit of scale"), _("Theory")]
        caption = _("Each bar is an interval for one compartment's variance at the endemic state.")
        axis = _("Gap from the linear noise approximation (% of its variance)")
    labels = list(map(model.label, model.compartments))
    rows = list(zip(labels, check.target, *map(check.observed, check.samples), strict=True))
    rows.append((_("Runs averaged"), "", *(sample.replicates for sample in check.samples)))
    header += [_("Runs at scale {scale:g}", scale=sample.scale) for sample in check.samples]
    draw = in_panels(partial(_draw_gaps, labels, axis), [check], height=0.7 + 0.25 * len(labels))
    return [meaning, Picture(draw, sentences(caption, survivors)), Table(header, rows)]


def _fade_out(check: TrajectoryCheck) -> list[Block]:
    other = check.highest if check.lowest is check.lowest_mesa else check.lowest_mesa
    samples = [step.sample for step in check.deciding]

    def by_size(ax: Axes) -> None:
        shares = [proportion(round((x.faded or 0) * x.replicates), x.replicates) for x in samples]
        scales = [sample.scale for sample in samples]
        ax.vlines(scales, [100 * x.low for x in shares], [100 * x.high for x in shares], color=BLUE)
        ax.plot(scales, [100 * x.value for x in shares], "o-", color=BLUE)
        _size_axis(ax, scales)
        ax.set(ylabel=_("Faded out by the end (%)"), ylim=(-2, 102))

    sides = [lambda ax: draw_faded_share(ax, [check.lowest, other]), by_size]
    caption = _("Left: when infection died out. Right: how often, by size, with 95 % intervals.")
    return [
        _("In an ODE, infection never quite reaches zero. Among individuals it can."),
        Picture(in_panels(lambda ax, draw: draw(ax), sides, height=3.2), caption),
    ]


def _draw_convergence(ax: Axes, check: TrajectoryCheck) -> Axes:
    agents = [step for step in check.samples if step not in check.deciding]
    series = (
        (_("One run's distance from the ODE"), "distance", BLUE, "o", -0.5),
        (_("The mean's distance (bias)"), "bias", VERMILION, "s", -1.0),
    )
    for label, measure, colour, marker, power in series:
        for steps in (check.deciding, agents):
            shown = [
                s for s in steps if (s.bias_is_clear if measure == "bias" else s.distance[0] > 0)
            ]
            if not shown:
                continue
            scales = np.array([step.sample.scale for step in shown])
            sizes = 100 * np.array([getattr(step, measure) for step in shown])
            if steps is agents:
                ax.plot(scales, sizes[:, 0], "D", color=INK, markerfacecolor="none", markersize=10)
                continue
            ax.vlines(scales, *np.quantile(sizes, [0.025, 0.975], axis=1), color=colour)
            ax.plot(scales, sizes[:, 0], marker=marker, color=colour, label=label)
            ax.plot(scales, sizes[-1, 0] * (scales / scales[-1]) ** power, ":", color=GREY)
    if agents:
        ax.plot(
            [], [], "D", color=INK, markerfacecolor="none", label=_("The same, from Mesa agents")
        )
    ax.plot([], [], ":", color=GREY, label=_("Slopes of theory: -1/2 and -1"))
    _size_axis(ax, sorted({step.sample.scale for step in check.samples}))
    ax.set_ylabel(_("Root-mean-square gap (% of the ODE's peak)"))
    if any(step.distance[0] > 0 for step in check.samples):
        log_axis(ax, "y")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))  # off lines that level out
    return ax


def _draw_gaps(labels: Sequence[str], axis: str, ax: Axes, check: LongRunCheck) -> None:
    top, places, allowed = check.samples[-1], np.arange(len(labels)), 100 * check.tolerance
    ax.axvspan(-allowed, allowed, color=BLUE, alpha=0.1, label=_("Tolerance"))
    ax.axvline(0, color=INK, linewidth=1)
    if top.replicates > 1:
        gaps, label = 100 * top.bias[0], _("Runs at scale {scale:g}", scale=top.scale)
        ax.errorbar(gaps, places, xerr=100 * top.margin[0], fmt="o", color=BLUE, label=label)
    ax.set_yticks(places, list(map(plain, labels)))
    ax.set(xlabel=axis, ylim=(len(places) - 0.5, -0.5))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_outbreaks(ax: Axes, check: ThresholdCheck) -> None:
    ax.plot(*check.curve.T, color=INK, label=_("Branching process"))
    levels, found = [x.r0 for x in check.levels], [x.observed for x in check.levels]
    ax.vlines(levels, [x.low for x in found], [x.high for x in found], color=BLUE)
    label = _("Simulated, {count:,} introductions at each level", count=check.introductions)
    ax.plot(levels, [x.value for x in found], "o", color=BLUE, markersize=5, label=label)
    if span := check.threshold:
        label = _("Threshold, from the runs alone")
        ax.axvspan(span.low, span.high, color=VERMILION, alpha=0.3, linewidth=0, label=label)
    ax.set_xlabel(_("R0 (next-generation matrix)"))
    ax.set(ylabel=_("Probability of an outbreak"), ylim=(-0.03, 1.03))
    ax.legend(frameon=False, loc="lower right")


def _size_axis(ax: Axes, scales: list[float]) -> None:
    ax.set_xscale("log")
    ax.set_xticks(scales, [f"{scale:,.0f}" if scale >= 100 else f"{scale:.3g}" for scale in scales])
    ax.set_xticks([], minor=True)
    ax.set_xlabel(_("Population size (scale)"))
