"""The document and figures of an ensemble of runs."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.ensemble.outcomes import infected_hosts
from leishsim.ensemble.place_runs import PlaceRuns
from leishsim.ensemble.runs import Runs
from leishsim.ensemble.summary import QUANTILES
from leishsim.files import tables as files
from leishsim.messages import _, ngettext, sentences, time_unit_name
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.ode.trajectory import solve
from leishsim.report.document import (
    Block,
    Contents,
    Detail,
    Document,
    Layer,
    Picture,
    Section,
    Table,
)
from leishsim.report.groups import BRIEF_ROWS, MOST_GROUPS, REPORT_ROWS, groups_of
from leishsim.report.maps import draw_map, place_map, place_table
from leishsim.report.plots import (
    BLUE,
    INK,
    VERMILION,
    draw_compartments,
    in_panels,
    panels,
    plain,
    plain_numbers,
    spaced,
    time_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PLACES_WITH_ODE = 1000
_MOST_POPULATIONS = 3  # that a map and a table of places show one by one


def contents(runs: Runs) -> Contents:
    return Contents(tables_of(runs), description_of(runs))


def document(runs: Runs) -> Document:
    unit = time_unit_name(runs.scenario.model.time_unit)
    end = _("At {unit} {time:g}", unit=unit, time=runs.scenario.until)
    if runs.by_place:
        end = _("All places at {unit} {time:g}", unit=unit, time=runs.scenario.until)
    stopped = _("Not every run got this far. final.csv has the state in which each one stopped.")
    sections = [
        Section(_("Over time"), [Detail(lambda: [_over_time(runs)])]),
        Section(end, [stopped] if runs.unfinished else _final_tables(runs, end)),
    ]
    if runs.by_place:
        sections.insert(0, Section(_("By place"), _places(runs, runs.by_place)))
    if runs.counted_events and not runs.unfinished:
        counts = Table([_("Event"), _("Mean count in a run")], [*runs.mean_event_counts.items()])
        if runs.scenario.model.is_large:
            counts = replace(counts, brief_rows=BRIEF_ROWS, report_rows=REPORT_ROWS)
        sections.append(Section(_("Events"), [counts]))
    if runs.extinct_fraction and runs.replicates > 1:
        caption = _("The share of runs that had lost the infection for good.")
        picture = Picture(in_panels(draw_faded_share, [[runs]], height=3), caption)
        sections.append(Section(_("Fade-out"), [picture]))
    work = _("Events simulated: {count:,}.", count=runs.events)
    return Document(
        headline=runs.headline,
        failure=runs.notes[0] if runs.unfinished else "",
        warnings=runs.warnings,
        opening=[*runs.notes[bool(runs.unfinished) :], *[work] * runs.stochastic],
        sections=sections,
        seed=runs.seed,
    )


def _quantities(places: PlaceRuns) -> dict[str, Floats]:
    """By title, and then by time and place. A share is a ratio of means."""
    model, mean = places.scenario.model, places.mean
    members = {name: model.positions(names) for name, names in model.populations.items()}
    infected = infected_hosts(model)
    if len(infected) > _MOST_POPULATIONS:
        members = {_("all hosts"): [at for name in infected for at in members[name]]}
        infected = {_("all hosts"): [at for columns in infected.values() for at in columns]}
    shares, counts = dict[str, Floats](), dict[str, Floats]()
    for name, columns in infected.items():
        some, everyone = (mean[:, :, chosen].sum(axis=2) for chosen in (columns, members[name]))
        counts[_("Infected ({population})", population=name)] = some
        share = 100 * some / np.where(everyone > 0, everyone, np.nan)
        shares[_("% infected ({population})", population=name)] = share
    if not infected:
        groups = list(groups_of(model, model.compartments).items())[: 2 * _MOST_POPULATIONS]
        counts = {title: mean[:, :, model.positions(names)].sum(axis=2) for title, names in groups}
    if (runs := places.share_with_infection) is not None and len(places.digest) > 1:
        shares[_("% of runs with infection")] = 100 * runs
    return shares | counts


def _places(runs: Runs, places: PlaceRuns) -> list[Block]:
    scenario, quantities = runs.scenario, _quantities(places)
    means = runs.replicates > 1 and _(
        "Counts are means over the runs, and a share of a population is a ratio of those means."
    )
    caption = sentences(
        _("Each place over time. The colour scale is the same at all times."), means
    )
    chart = place_map(scenario, quantities, caption)
    if runs.unfinished:
        return [chart]
    at_the_end = _(
        "Each place at {unit} {time:g}:",
        unit=time_unit_name(scenario.model.time_unit),
        time=scenario.until,
    )
    return [chart, at_the_end, place_table(scenario, {n: x[-1] for n, x in quantities.items()})]


def _final_tables(runs: Runs, title: str) -> list[Block]:
    model = runs.scenario.model
    header = [title, _("Mean"), _("Standard deviation"), "2.5 %", _("Median"), "97.5 %"]
    if runs.replicates == 1:
        header = [title, _("Individuals")]

    def row(label: str, members: Sequence[str]) -> list[object]:
        columns = model.positions(members)
        ends = runs.digest.final[:, columns].sum(axis=1, dtype=float)
        if runs.replicates == 1:
            return [label, ends[0]]
        quantiles = np.quantile(ends[: runs.quantile_replicates], [0.025, 0.5, 0.975])
        return [label, ends.mean(), ends.std(ddof=1), *quantiles]

    if not model.is_large:
        return [Table(header, [row(model.label(name), [name]) for name in model.compartments])]
    sums = [row(*group) for group in groups_of(model, model.compartments).items()]
    meaning = _("Each row is a sum of compartments. summary.csv and `--json` give each one.")
    return [Table(header, sums), meaning]


def plot(ax: Axes | None, runs: Runs, names: Sequence[str], map_row: int | None = None) -> Axes:
    if map_row is not None and runs.by_place:
        return _plot_map(ax, runs.by_place, names, map_row)
    bands = None if runs.replicates == 1 else (runs.quantiles["q025"], runs.quantiles["q975"])
    return draw_compartments(
        ax, runs.scenario.model, names, runs.times, runs.mean.to_numpy(), bands
    )


def _plot_map(ax: Axes | None, places: PlaceRuns, names: Sequence[str], row: int) -> Axes:
    scenario = places.scenario
    if names:
        counts = places.mean[:, :, scenario.model.positions(names)].sum(axis=2)
        layer = Layer(" + ".join(names), counts)
    else:
        layer = Layer(*next(iter(_quantities(places).items())))
    ax, unit = draw_map(ax, scenario.places, layer, row), time_unit_name(scenario.model.time_unit)
    ax.set_title(_("At {unit} {time:g}", unit=unit, time=scenario.times[row]), fontsize=11)
    return ax


def _over_time(runs: Runs) -> Picture:
    names, ode, remark = runs.scenario.compartments, None, ""
    if runs.extinct_fraction and runs.replicates > 1:
        remark = _("The mean need not follow the ODE, since runs can lose the infection.")
    try:
        if runs.stochastic and len(runs.scenario.places) > _MOST_PLACES_WITH_ODE:
            remark = _("The ODE is not drawn, since it takes long with so many places.")
        elif runs.stochastic:
            ode = solve(replace(runs.scenario, scale=1.0), sketch=True).states
    except InputError:  # an ODE that explodes is no reason to lose the runs
        remark = _("The ODE could not be solved this far, so it is not drawn.")
    sample = _("Bands and quantiles are of the first {count} runs.", count=runs.quantile_replicates)
    remarks = (
        panels_are_sums(names),
        bool(runs.by_place) and _("All places are added up."),
        remark,
        runs.quantile_replicates < runs.replicates and sample,
    )
    caption = sentences(len(names) <= MOST_GROUPS and _("Each compartment over time."), *remarks)
    return Picture(lambda: bands_over_ode(runs, ode, names), caption)


def tables_of(runs: Runs) -> dict[str, files.Table]:
    tables: dict[str, files.Table] = {
        "summary.csv": runs.by_place.summary_in_parts() if runs.by_place else runs.summary(),
        "final.csv": runs.final_in_parts(),
    }
    if runs.by_place:
        tables["summary_of_totals.csv"] = runs.summary(by_place=False)
        tables["final_of_totals.csv"] = runs.final_in_parts(by_place=False)
        if runs.kept_trajectories:
            tables["trajectories_of_totals.parquet"] = runs.to_frame(by_place=False)
    if runs.kept_trajectories:
        tables["trajectories.parquet"] = runs.to_frame()
        if runs.counted_events:
            tables["event_counts.parquet"] = runs.event_counts()
    if runs.digest.logs:
        tables["event_log.parquet"] = runs.event_log()
    return tables


def description_of(runs: Runs) -> dict[str, Any]:
    """Which runs the tables hold."""
    return {
        "runs": {
            "engine": runs.engine,
            "seed": runs.seed,
            "scale": runs.scenario.scale,
            "replicates": runs.replicates,
            "requested": runs.requested,
            "quantile_replicates": runs.quantile_replicates,
            "complete": runs.replicates == runs.requested and not runs.unfinished,
        }
    }


def bands_over_ode(
    runs: Runs, ode: Floats | None, names: Sequence[str], *, agents: Runs | None = None
) -> Figure:
    """A panel for each compartment, or for each group of them if they are many.

    `ode` is before scaling; `agents` adds Mesa's mean as dots.
    """
    model, times = runs.scenario.model, runs.times
    groups = [(_title(model, name), [name]) for name in names]
    if len(names) > MOST_GROUPS:
        groups = [
            (textwrap.fill(title, 28, max_lines=2), members)
            for title, members in groups_of(model, names).items()
        ]
    in_a_row = 3 if len(groups) in (5, 6, 9) else 4
    figure, axes = panels(len(groups), columns=in_a_row, height=2.3 if len(groups) > 2 else 3.2)
    for ax, (title, members) in zip(axes, groups, strict=True):
        columns = model.positions(members)
        _draw_spread(ax, runs, columns)
        if agents is not None:
            _draw_mean_with_error(ax, agents, members)
        if ode is not None:
            path = ode[:, columns].sum(axis=1) * runs.scenario.scale
            ax.plot(times, path, "--", color=INK, linewidth=1.3, label=_("ODE"))
        ax.set_title(plain(title), fontsize=10)
        ax.set_xlim(0, times[-1])
        ax.tick_params(labelsize=8.5)
        ax.locator_params(axis="y", nbins=4, steps=None)
        ax.yaxis.set_major_formatter(plain_numbers)
    figure.supxlabel(time_label(model.time_unit), fontsize=10)
    figure.supylabel(_("Individuals"), fontsize=10)
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def panels_are_sums(names: Sequence[str]) -> str:
    """A sentence for the caption, if `bands_over_ode` cannot draw each one."""
    if len(names) <= MOST_GROUPS:
        return ""
    return _("The {count} compartments are added up in groups.", count=len(names))


def _title(model: Model, name: str) -> str:
    """At most two lines. A long label gives way to the name, which tells panels apart."""
    lines = textwrap.wrap(model.label(name), 28)
    if len(lines) > 2:
        lines = textwrap.wrap(f"{name}: {model.labels.get(name, '')}", 28, max_lines=2)
    return "\n".join(lines)


def _counted(runs: Runs) -> str:
    count = spaced(f"{runs.replicates:,}")
    return ngettext(
        "{n} {engine} run", "{n} {engine} runs", runs.replicates, n=count, engine=runs.engine
    )


def _draw_spread(ax: Axes, runs: Runs, columns: list[int]) -> None:
    label, mean = _counted(runs), runs.mean.to_numpy()[:, columns].sum(axis=1)
    if runs.replicates > 1:
        label = _("Mean of {runs}", runs=label)
        sums = runs.digest.trajectories[:, :, columns].sum(axis=2, dtype=float)
        for ends, alpha, share in ((("q025", "q975"), 0.14, 95), (("q25", "q75"), 0.28, 50)):
            edges = np.quantile(sums, [QUANTILES[end] for end in ends], axis=0)
            low, high = np.where(np.isnan(mean), np.nan, edges)
            band = _("Middle {share} % of runs", share=share)
            ax.fill_between(runs.times, low, high, color=BLUE, alpha=alpha, linewidth=0, label=band)
    ax.plot(runs.times, mean, color=BLUE, label=label)


def _draw_mean_with_error(ax: Axes, runs: Runs, names: list[str]) -> None:
    some = slice(None, None, max(len(runs.times) // 8, 1))
    mean, sd = (table[names].to_numpy()[some].sum(axis=1) for table in (runs.mean, runs.sd))
    if names[1:] and runs.quantile_replicates > 1:  # the members of a sum are not independent
        paths = runs.digest.trajectories[:, some, runs.scenario.model.positions(names)]
        sd = paths.sum(axis=2, dtype=float).std(axis=0, ddof=1)
    error = np.nan_to_num(2 * sd / np.sqrt(runs.replicates))
    label = _("Mean of {runs} ± 2 s.e.", runs=_counted(runs))
    ax.errorbar(runs.times[some], mean, error, fmt="o", color=VERMILION, ms=3, lw=1, label=label)


def draw_faded_share(ax: Axes, ensembles: Sequence[Runs]) -> Axes:
    """The share of runs in which infection had gone by each time, and did not come back."""
    for runs, colour, dashes in zip(ensembles, (BLUE, VERMILION), ("-", "--"), strict=False):
        ends = np.sort(runs.digest.outcomes["extinction_time"])
        times = np.linspace(0, runs.scenario.until, 400)
        share = np.searchsorted(ends, times, side="right") / runs.replicates
        label = _("{runs}, scale {scale:.4g}", runs=_counted(runs), scale=runs.scenario.scale)
        ax.plot(times, 100 * share, color=colour, linestyle=dashes, label=label)
    scenario = ensembles[0].scenario
    ax.set(xlabel=time_label(scenario.model.time_unit), xlim=(0, scenario.until))
    ax.set(ylabel=_("Runs that have faded out (%)"), ylim=(-2, 102))
    ax.legend(frameon=False)
    return ax
