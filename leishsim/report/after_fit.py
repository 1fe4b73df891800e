"""The document and figures of `programmes` on a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.inference.forecasting.drivers import Driver
from leishsim.inference.likelihood import bands
from leishsim.messages import _
from leishsim.report import programmes
from leishsim.report.document import Contents, Document, Picture, Section, Table
from leishsim.report.forecast import calendar_axis, drivers_frame, drivers_section, on_axis
from leishsim.report.plots import in_panels, line_style, plain, plain_numbers
from leishsim.report.programmes import plot as plot
from leishsim.studies.after_fit import ProgrammesAfterFit
from leishsim.studies.programmes import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 6


def contents(result: ProgrammesAfterFit) -> Contents:
    usual = programmes.contents(result)
    own = {
        "periods.csv": _periods(result),
        "drivers.csv": drivers_frame(_drivers(result), "answer"),
    }
    return replace(usual, tables={**usual.tables, **own})


def _drivers(result: ProgrammesAfterFit) -> dict[str, list[Driver]]:
    return {
        **{_("cases averted by {name}", name=n): x for n, x in result.drivers.items()},
        **{_("percentage averted by {name}", name=n): x for n, x in result.percent_drivers.items()},
    }


def _periods(result: ProgrammesAfterFit) -> pd.DataFrame:
    """Each programme's cases, and those that it averts, period by period."""
    starts, ends, key = result.times[:-1], result.times[1:], f"cases_{result.hosts[0]}"
    labels = list(map(result.horizon.period, starts, ends))
    periods = result.horizon.dated(pd.DataFrame({"period": labels, "start": starts, "time": ends}))
    baseline = result.over_time[result.scenario.name][key]
    parts = [
        periods.assign(programme=name, outcome=outcome, mean=runs.mean(axis=0), **bands(runs))
        for name, own in result.over_time.items()
        for outcome, runs in ((key, own[key]), (f"averted_{result.hosts[0]}", baseline - own[key]))
    ]
    table = pd.concat(parts, ignore_index=True)
    return table[list(dict.fromkeys(["programme", "outcome", *table]))]


def document(result: ProgrammesAfterFit) -> Document:
    source = _(
        "The interval of a probability is the error of simulating. The other intervals here hold "
        "95 % of the runs."
    )
    subjects = [(name, kind) for name in list(result.averted)[:_MOST_PANELS] for kind in (0, 1)]
    curves = Picture(
        in_panels(lambda ax, x: _draw(ax, result, *x), subjects, height=2.9),
        _("Each line is a median, and its band holds 95 % of the runs."),
    )
    usual = programmes.document(result, source, curves)
    host = result.hosts[0]
    rows = [
        [name, *(shown(found[f"{kind}_{host}"]) for kind in ("cases", "averted"))]
        for name, found in result.means.items()
    ]
    titles = [_("Programme"), _("{host} cases", host=host.capitalize()), _("Averted")]
    meaning = _(
        "These intervals say only how well the runs give each mean. More runs make them narrower. "
        "They are not intervals of what will happen."
    )
    errors = Section(_("The error of simulating"), [Table(titles, rows), meaning], detail=True)
    drivers = drivers_section(_drivers(result), _("Answer"))
    *first, files = usual.sections
    return replace(usual, warnings=result.warnings, sections=[*first, *drivers, errors, files])


def _draw(ax: Axes, result: ProgrammesAfterFit, programme: str, kind: int) -> None:
    """The cases of each period, or for `kind` 1 the reservoir's prevalence at each time."""
    host, times = result.hosts[kind], on_axis(result.horizon, result.times)
    for position, (name, own) in enumerate(result.over_time.items()):
        if position and name != programme:
            continue
        ends = bands(100 * own[f"prevalence_{host}"] if kind else own[f"cases_{host}"])
        x = times if kind else times.repeat(2)[1:-1]
        low, median, high = (y if kind else np.repeat(y, 2) for y in ends.values())
        colour, dashes = line_style(position)
        ax.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        ax.plot(x, median, color=colour, linestyle=dashes, label=plain(name))
    label = _("Infected: {host} (%)", host=host) if kind else _("Cases: {host}", host=host)
    ax.set(ylabel=plain(label), ylim=(0, None), xlim=(times[0], times[-1]))
    ax.yaxis.set_major_formatter(plain_numbers)
    calendar_axis(ax, result.horizon)
    ax.legend(frameon=False, fontsize=9)
