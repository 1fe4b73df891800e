"""R0 against the parameter whose threshold was sought."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from leishsim.report.plots import BLUE, GREY, INK, VERMILION, axes_or_new, plain

if TYPE_CHECKING:
    from leishsim.studies.threshold import Threshold

_WIDEST_RATIO = 1000


def draw_threshold(ax: Axes | None, threshold: Threshold) -> Axes:
    ax, curve = axes_or_new(ax), threshold.to_frame()
    marks = [x for x in (threshold.current, threshold.value, threshold.jump) if x is not None]
    if min(marks) > 0:
        curve = curve[
            curve["value"].between(min(marks) / _WIDEST_RATIO, max(marks) * _WIDEST_RATIO)
        ]
        ax.set_xscale("log")
    ax.plot(curve["value"], curve["r0"], "o", color=BLUE, markersize=4)
    ax.axhline(1, color=GREY, linestyle="--")
    ax.axvline(threshold.current, color=INK, linestyle=":", label="In the scenario")
    if threshold.value is not None:
        ax.axvline(threshold.value, color=VERMILION, label="R0 = 1")
    ax.set(xlabel=plain(threshold.parameter), ylabel="R0")
    ax.legend(frameon=False)
    return ax
