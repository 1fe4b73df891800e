"""A figure for each check's evidence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from leishsim.compare.equilibrium import EquilibriumCheck
from leishsim.compare.ladder import Rung
from leishsim.compare.threshold import ThresholdCheck
from leishsim.compare.trajectory import TrajectoryCheck
from leishsim.compare.variance import VarianceCheck
from leishsim.model.model import Model
from leishsim.report.plots import BLUE, GREY, INK, VERMILION, axes_or_new, plain, plain_numbers

SIZE_LABEL = "Size of the place (scale)"


def draw_ladder(ax: Axes | None, check: TrajectoryCheck) -> Axes:
    ax = axes_or_new(ax)
    agents = [step for step in check.rungs if step not in check.ladder]
    series = (
        ("One run's distance from the ODE", "distance", BLUE, "o", -0.5),
        ("The mean's distance (bias)", "bias", VERMILION, "s", -1.0),
    )
    for label, measure, colour, marker, power in series:
        for steps in (check.ladder, agents):
            shown = [
                s for s in steps if (s.bias_is_clear if measure == "bias" else s.distance[0] > 0)
            ]
            if not shown:
                continue
            scales = np.array([step.rung.scale for step in shown])
            sizes = 100 * np.array([getattr(step, measure) for step in shown])
            if steps is agents:
                ax.plot(scales, sizes[:, 0], "D", color=INK, markerfacecolor="none", markersize=10)
                continue
            ax.vlines(scales, *np.quantile(sizes, [0.025, 0.975], axis=1), color=colour)
            ax.plot(scales, sizes[:, 0], marker=marker, color=colour, label=label)
            ax.plot(scales, sizes[-1, 0] * (scales / scales[-1]) ** power, ":", color=GREY)
    if agents:
        ax.plot([], [], "D", color=INK, markerfacecolor="none", label="The same, from Mesa agents")
    ax.plot([], [], ":", color=GREY, label="Slopes of theory: -1/2 and -1")
    size_axis(ax, sorted({step.rung.scale for step in check.rungs}))
    ax.set_ylabel("Root-mean-square gap (% of the ODE's peak)")
    if any(step.distance[0] > 0 for step in check.rungs):
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.legend(frameon=False, loc="lower left")
    return ax


def draw_equilibrium_gaps(
    ax: Axes, check: EquilibriumCheck, model: Model, tolerance: float
) -> Axes:
    _draw_gaps(ax, check.rungs[-1], model, tolerance, "Long-run mean")
    ax.set_xlabel(f"Gap from the {check.kind} equilibrium (% of its value)")
    return ax


def draw_variance_gaps(ax: Axes, check: VarianceCheck, model: Model) -> Axes:
    _draw_gaps(ax, check.rungs[-1], model, check.tolerance, "Variance")
    ax.set_xlabel("Gap from the linear noise approximation (% of its variance)")
    return ax


def _draw_gaps(ax: Axes, top: Rung, model: Model, tolerance: float, measure: str) -> None:
    places = np.arange(len(model.compartments))
    ax.axvspan(-100 * tolerance, 100 * tolerance, color=BLUE, alpha=0.1, label="Tolerance")
    ax.axvline(0, color=INK, linewidth=1)
    if top.replicates > 1:
        label = f"{measure} at scale {top.scale:g}"
        ax.errorbar(
            100 * top.bias[0], places, xerr=100 * top.margin[0], fmt="o", color=BLUE, label=label
        )
    ax.set_yticks(places, [plain(model.label(name)) for name in model.compartments])
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def draw_outbreak_chances(ax: Axes, check: ThresholdCheck) -> Axes:
    ax.plot(*check.curve.T, color=INK, label="Branching process")
    levels = [level.r0 for level in check.levels]
    found = [level.observed for level in check.levels]
    ax.vlines(levels, [x.low for x in found], [x.high for x in found], color=BLUE)
    label = f"Simulated, {check.introductions:,} introductions at each level"
    ax.plot(levels, [x.value for x in found], "o", color=BLUE, markersize=5, label=label)
    if check.threshold:
        span = (check.threshold.low, check.threshold.high)
        ax.axvspan(
            *span, color=VERMILION, alpha=0.3, linewidth=0, label="Threshold, from the runs alone"
        )
    ax.set(xlabel="R0 (next-generation matrix)", ylabel="Chance of an outbreak", ylim=(-0.03, 1.03))
    ax.legend(frameon=False, loc="lower right")
    return ax


def size_axis(ax: Axes, scales: list[float]) -> None:
    ax.set_xscale("log")
    ax.set_xticks(scales, [f"{scale:,.0f}" if scale >= 100 else f"{scale:.3g}" for scale in scales])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_xlabel(SIZE_LABEL)
