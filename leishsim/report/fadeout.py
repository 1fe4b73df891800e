"""The document and figures of `fade_out`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leishsim.messages import N_, _, sentences, time_unit_name
from leishsim.model.frozen import Floats
from leishsim.report.document import Block, Contents, Detail, Document, Picture, Section, Table
from leishsim.report.maps import place_map, place_table
from leishsim.report.plots import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    Subject,
    axes_or_new,
    draw_heat_map,
    in_panels,
    log_axis,
    plain,
    time_label,
)
from leishsim.report.runs import description_of
from leishsim.statistics import Estimate
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.extinction import Passage, WaitingTime
from leishsim.studies.fadeout.splitting import RareExtinction
from leishsim.studies.fadeout.study import FadeOut

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from leishsim.files import tables as files


_SIZE_LABEL = N_("Size of the place (scale)")
_LASTING_LABEL = N_("Probability that infection lasts")
_MOST_INTERVALS = 200
_OF_A_PLACE = {
    "infection_free_share": N_("Time free"),
    "extinct": N_("Free at the end"),
    "ever_infected": N_("Ever infected"),
    "faded_out": N_("Faded out"),
    "reintroductions": N_("Reintroductions"),
}
_FATES = {
    "early": N_("Died out early"),
    "trough": N_("Faded out in the trough after the first wave"),
    "endemic": N_("Died out from the endemic state"),
    "persisted": N_("Lasted to the end"),
}


def contents(result: FadeOut) -> Contents:
    tables: dict[str, files.Table] = {
        "final.csv": result.to_frame(),
        "survival.csv": result.survival(),
    }
    if result.by_place:
        tables["places.csv"] = result.by_place.to_frame()
        tables["final_by_place.csv"] = result.runs.final_in_parts()
    if result.critical_size:
        tables["critical_size.csv"] = result.critical_size.points
    if result.persistence_map is not None:
        tables["persistence_map.csv"] = result.persistence_map
    return Contents(tables, description_of(result.runs))


def document(result: FadeOut) -> Document:
    meaning = _(
        "An ODE keeps an infection for ever once R0 is above 1. Real infections come in whole "
        "individuals, and the last one can fail to pass it on. Ranges are 95 % intervals."
    )
    parts = {
        _("How infection dies out"): _invasion(result),
        _("Place by place"): _places(result),
        _("How soon"): _extinction_time(result),
        _("First passage"): _passages(result),
        _("Critical community size"): _size(result),
        _("Persistence by size and R0"): _persistence(result.persistence_map),
        _("A rare extinction"): _rare(result),
        _("Theory"): _theory(result),
    }
    return Document(
        headline=result.headline,
        warnings=result.warnings,
        opening=[Detail([meaning]), *result.notes],
        sections=[Section(title, blocks) for title, part in parts.items() if (blocks := [*part])],
        seed=result.runs.seed,
    )


def _picture(draw: Callable[[Axes, Subject], object], subject: Subject, caption: str) -> Picture:
    return Picture(in_panels(draw, [subject], height=3.3), caption)


def _horizon(result: FadeOut) -> dict[str, object]:
    return {"unit": time_unit_name(result.scenario.model.time_unit), "until": result.scenario.until}


def _invasion(result: FadeOut) -> Iterator[Block]:
    runs, branching = result.runs, result.theory.extinction_probability
    size = {"count": runs.replicates, "engine": runs.engine, "scale": result.scenario.scale}
    yield _(
        "The {count:,} {engine} runs are at scale {scale:g}. Their start is {start}.",
        start=result.start,
        **size,
    )
    if result.phases:
        shares = result.phases.shares
        rows = [(_(_FATES[k]), 100 * x.value, 100 * x.low, 100 * x.high) for k, x in shares.items()]
        yield Table([_("Fate"), _("Runs (%)"), _("From"), _("To")], rows)
        yield Detail([result.phases.rule])
        yield _("The share in which infection fails to invade is {p:.4g}.", p=shares["early"])
    if branching is not None:
        yield _(
            "By the branching process, which assumes a large place and no deadline, the "
            "probability of failing to invade is {p:.4g}.",
            p=branching,
        )


def _places(result: FadeOut) -> Iterator[Block]:
    if not (local := result.by_place):
        return
    yield _(
        "In the mean over places, the share of time free of infection is {p:.3g}.",
        p=local.mean.infection_free_share,
    )
    if returns := local.mean.reintroductions:
        yield _("Infection comes back to a place {n:.3g} times in a run.", n=returns)
    frame = local.to_frame()
    titles: dict[str, str] = {key: _(title) for key, title in _OF_A_PLACE.items() if key in frame}
    values = {title: frame[key].to_numpy() for key, title in titles.items()}
    shares = {title: (0.0, 1.0) for key, title in titles.items() if key != "reintroductions"}
    caption = _(
        "A place has faded out if its infection died out at least once. A reintroduction is a "
        "return of infection after that, however brief."
    )
    yield place_map(result.scenario, values, caption, limits=shares)
    yield place_table(result.scenario, values)
    rows = [
        [name, *(format(getattr(place, key), ".3g") for key in titles)]
        for name, place in local.places.items()
    ]
    intervals = Table([_("Place"), *titles.values()], rows, report_rows=_MOST_INTERVALS)
    yield Detail([_("The same numbers, with their 95 % intervals:"), intervals])


def _extinction_time(result: FadeOut) -> Iterator[Block]:
    unit, theory = result.scenario.model.time_unit, result.theory
    title = _("Time to extinction in all places:") if result.by_place else _("Time to extinction:")
    yield sentences(title, *_waiting(result.extinction_time, unit))
    if result.infection_free_share:
        yield _("The share of time free of infection is {p:.3g}.", p=result.infection_free_share)
    if (mean := theory.mean_extinction_time) is not None:
        units = time_unit_name(unit, mean)
        yield _("The master equation gives an exact mean of {t:.5g} {units}.", t=mean, units=units)
    if (exact := theory.extinct_by_horizon) is not None:
        yield _("The exact probability of extinction by the end is {p:.4g}.", p=exact)
    caption = _("A run that still has infection at the end is censored: it stays in the curve.")
    yield _picture(plot, result, caption)


def _waiting(time: WaitingTime, unit: str) -> Iterator[str]:
    units = time_unit_name(unit, 2)

    def span(x: Estimate) -> dict[str, object]:
        high = f"{x.high:.4g}" if math.isfinite(x.high) else _("past the end")
        return {"t": x.value, "low": x.low, "high": high, "units": units}

    if time.median:
        yield _("The median is {t:.4g} {units} ({low:.4g} to {high}).", **span(time.median))
    else:
        yield _("The median is past {unit} {t:g}.", unit=time_unit_name(unit), t=time.horizon)
    if time.mean:
        yield _("The mean is {t:.4g} {units} ({low:.4g} to {high}).", **span(time.mean))
    else:
        yield _(
            "In {n:,} of {count:,} runs it had not happened by the end, so the mean is unknown, "
            "and more than {low:.3g} {units}.",
            n=time.censored,
            count=len(time.times),
            **span(time.restricted_mean),
        )


def _passages(result: FadeOut) -> Iterator[Block]:
    unit = result.scenario.model.time_unit
    for passage in result.passages:
        ode = _("The ODE does not get there.")
        if (time := passage.ode_time) is not None:
            ode = _("The ODE gets there at {unit} {t:.4g}.", unit=time_unit_name(unit), t=time)
        title = _('Time until "{target}":', target=passage.target)
        yield sentences(title, *_waiting(passage.time, unit), ode)
    if result.passages:
        caption = _("The ODE gives one time. Among individuals it comes sooner, later or never.")
        yield Picture(
            in_panels(partial(_draw_passage, unit=unit), result.passages, height=3.2), caption
        )


def _size(result: FadeOut) -> Iterator[Block]:
    if not (size := result.critical_size):
        return
    aim = {"p": size.probability, **_horizon(result)}
    if size.scale is None:
        yield _(
            "No size was found at which infection lasts to {unit} {until:g} with a probability of "
            "{p:g}.",
            **aim,
        )
        yield size.note
    else:
        sizes = ", ".join(f"{name} = {count:,}" for name, count in size.populations.items())
        yield _(
            "For infection to last to {unit} {until:g} with a probability of {p:g}, the place must "
            "be at scale {scale:.3g}. Its size: {sizes}.",
            scale=size.scale,
            sizes=sizes,
            **aim,
        )
    caption = _("Counts are rounded to whole individuals, so in a small place this rises in steps.")
    yield _picture(_draw_critical_size, size, caption)


def _persistence(table: pd.DataFrame | None) -> Iterator[Block]:
    if table is not None:
        grid = table.pivot_table(index="r0", columns="scale", values="persistence").reset_index()
        header = [_("Lasts, at R0 and scale"), *(f"{scale:g}" for scale in grid.columns[1:])]
        yield Table(header, grid.to_numpy().tolist())
        caption = _("All transmission is scaled to move R0. Each cell is a separate ensemble.")
        yield _picture(_draw_persistence_map, table, caption)


def _rare(result: FadeOut) -> Iterator[Block]:
    if rare := result.rare:
        yield _(
            "By splitting, the probability of extinction by {unit} {until:g} is {p:.3g}.",
            p=rare.probability,
            **_horizon(result),
        )
        if not rare.is_reliable:
            yield _("A few repeats carry this estimate, so do not trust it: raise `--replicates`.")
        caption = _(
            "Runs that fall to each level are copied, and the copies try for the next. The last "
            "level is extinction."
        )
        yield _picture(_draw_descent, rare, caption)


def _theory(result: FadeOut) -> Iterator[Block]:
    theory, model = result.theory, result.scenario.model
    if theory.quasi_stationary is not None:
        caption = _(
            "The quasi-stationary distribution: how many are infected in a run that has long "
            "survived. Weight near 1 means that extinction is never far off."
        )
        yield _picture(_draw_quasi_stationary, theory.quasi_stationary, caption)
    if (mean := theory.endemic_mean) and (sd := theory.endemic_sd):
        meaning = _(
            "The counts fluctuate around the endemic state. Where all the infected are within a "
            "few standard deviations of zero, a fluctuation can end the infection. These are from "
            "the linear noise approximation."
        )
        header = [_("Compartment"), _("Endemic level"), _("Standard deviation")]
        rows = [(model.label(name), mean[name], sd[name]) for name in model.infected]
        yield Detail([meaning, Table(header, rows)])
    for method, reason in theory.left_out.items():
        yield _("The {method} is left out: {reason}", method=_(method), reason=reason)


def plot(ax: Axes | None, result: FadeOut) -> Axes:
    ax, theory = axes_or_new(ax), result.theory
    _draw_waiting(ax, result.extinction_time, result.scenario.model.time_unit, rising=False)
    if theory.survival is not None:
        ax.plot(*theory.survival.T, "--", color=INK, label=_("Master equation (exact)"))
    if theory.extinction_probability is not None and 0.001 < theory.extinction_probability < 0.999:
        label = _("Share that invades, by the branching process")
        ax.axhline(1 - theory.extinction_probability, color=VERMILION, linestyle=":", label=label)
    ax.set_ylabel(_("Share of runs still infected"))
    ax.legend(frameon=False)
    return ax


def _draw_passage(ax: Axes, passage: Passage, unit: str) -> None:
    _draw_waiting(ax, passage.time, unit, rising=True)
    if passage.ode_time is not None:
        ax.axvline(passage.ode_time, color=INK, linestyle="--", label=_("The ODE's one time"))
        ax.set_xlim(0, max(ax.get_xlim()[1], 1.05 * passage.ode_time))
    ax.set_ylabel(_("Share of runs that have got there"))
    ax.set_title(plain(passage.target), fontsize=11)
    ax.legend(frameon=False)


def _draw_waiting(ax: Axes, time: WaitingTime, unit: str, *, rising: bool) -> None:
    curve = time.curve()
    share, low, high = (
        1 - curve[name] if rising else curve[name] for name in ("survival", "low", "high")
    )
    ax.fill_between(curve["time"], low, high, step="post", color=BLUE, alpha=0.25, linewidth=0)
    ax.step(curve["time"], share, where="post", color=BLUE, label=_("Runs, with 95 % intervals"))
    last = min(time.times.max(), time.horizon) or time.horizon
    ax.set(xlabel=time_label(unit), xlim=(0, last), ylim=(-0.02, 1.02))


def _draw_quasi_stationary(ax: Axes, probabilities: Floats) -> None:
    last = int(np.flatnonzero(probabilities > probabilities.max() / 1000)[-1]) + 1
    ax.stairs(probabilities[:last], np.arange(last + 1) - 0.5, fill=True, color=BLUE)
    ax.set(xlabel=_("Number infected"), ylabel=_("Probability"))
    ax.locator_params(axis="x", integer=True)


def _draw_critical_size(ax: Axes, size: CriticalSize) -> None:
    points, label = size.points, _("Runs, with 95 % intervals")
    ax.vlines(points["scale"], points["low"], points["high"], color=BLUE, linewidth=1)
    ax.plot(points["scale"], points["persistence"], "o", color=BLUE, markersize=3, label=label)
    ax.axhline(size.probability, color=GREY, linestyle="--")
    if size.scale:
        label = _("Critical community size")
        ax.axvspan(size.scale.low, size.scale.high, color=VERMILION, alpha=0.3, label=label)
    log_axis(ax, "x")
    ax.set(xlabel=_(_SIZE_LABEL), ylabel=_(_LASTING_LABEL), ylim=(-0.02, 1.02))
    ax.legend(frameon=False, loc="upper left")


def _draw_persistence_map(ax: Axes, table: pd.DataFrame) -> None:
    scales, r0, probabilities = (
        table[name].to_numpy(float) for name in ("scale", "r0", "persistence")
    )
    draw_heat_map(ax, scales, r0, probabilities, limits=(0, 1))
    ax.set(xlabel=_(_SIZE_LABEL), ylabel=_("R0 (r0)"))
    ax.set_title(_(_LASTING_LABEL), fontsize=11)


def _draw_descent(ax: Axes, rare: RareExtinction) -> None:
    percent, reached = 100 * np.append(1, rare.levels), np.append(1, rare.reached)
    ax.semilogy(percent, reached, "o-", color=BLUE, markersize=4)
    ax.set(xlabel=_("Infection left (% of the start)"), xlim=(103, -3))
    ax.set_ylabel(_("Probability of ever falling so low"))
