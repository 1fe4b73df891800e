"""The document and figures of `transmission`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from leishsim.messages import _, time_unit_name
from leishsim.model.errors import require_known
from leishsim.report.document import Block, Contents, Detail, Document, Picture, Section, Table
from leishsim.report.plots import (
    BLUE,
    ORANGE,
    axes_or_new,
    in_panels,
    plain,
    plain_numbers,
    time_label,
)
from leishsim.report.runs import description_of
from leishsim.statistics import Estimate
from leishsim.studies.transmission.study import Transmission

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROUTES = 15


def contents(result: Transmission) -> Contents:
    files = {"tree.csv": result.tree, "offspring.csv": result.offspring()}
    if result.scenario.places:
        files["between_places.csv"] = result.between_places()
    return Contents(files, description_of(result.runs))


def document(result: Transmission) -> Document:
    stopped = bool(result.runs.unfinished)
    first = _between_places if result.scenario.places else _reproduction
    return Document(
        headline=result.headline,
        failure=result.notes[0] if stopped else "",
        warnings=result.runs.warnings,
        opening=result.notes[stopped:],
        sections=[first(result), _intervals(result), _offspring(result)],
        seed=result.runs.seed,
    )


def _reproduction(result: Transmission) -> Section:
    method = _(
        "Each infection is weighted up for the depletion of susceptibles, and for the cases that "
        "the horizon censored. Founders and imported cases are not counted as infectors."
    )
    rows = []
    for key, name in (("r0", "r0"), ("r0_cycle", _("r0_cycle (host to host)"))):
        expected = getattr(result.analysis, key)
        rows.append(
            [name, _shown(getattr(result, key)), math.nan if expected is None else expected]
        )
    header = ["", _("From the agents (95 % interval)"), _("From the matrix")]
    return Section("R0", [Detail([method]), Table(header, rows)])


def _between_places(result: Transmission) -> Section:
    table = result.between_places()
    is_inside = table["from"] == table["to"]
    header = [_("From"), _("To"), _("Infections"), _("% of the infections there")]
    routes = table.assign(share=100 * table["share"])[~is_inside].head(_MOST_ROUTES)
    rows = routes[["from", "to", "infections", "share"]].to_numpy().tolist()
    inside = _(
        "Infections within one place: {count:,}. In {moved:,} of them, the infector had brought "
        "its infection from another place.",
        count=int(table["infections"][is_inside].sum()),
        moved=int(table["by_newcomers"][is_inside].sum()),
    )
    scope = _(
        "These are the commonest routes, in all runs together. between_places.csv has every route."
    )
    blocks: list[Block] = [Table(header, rows), scope] if rows else []
    return Section(_("Between places"), [*blocks, inside])


def _intervals(result: Transmission) -> Section:
    units, seen = time_unit_name(result.scenario.model.time_unit, 2), len(result.intervals) > 0
    header = [_("Generation interval, host to host"), _("Mean, in {units}", units=units)]
    rows = [
        [_("As observed"), f"{result.intervals.mean():.3g}" if seen else "-"],
        [_("Corrected as R0 is"), _shown(result.measured.generation_time)],
    ]
    caption = _("From one host's infection to the next host's, as observed.")
    picture = Picture(in_panels(_draw_intervals, [result]), caption)
    return Section(_("Generation interval"), [Table(header, rows), picture if seen else ""])


def _offspring(result: Transmission) -> Section:
    table = result.populations()
    names = list(table["population"])
    figure = in_panels(lambda ax, name: plot(ax, result, name), names, columns=3, height=2.8)
    header = [_("Population"), _("Cases"), _("Still infected"), _("Mean offspring"), _("SD")]
    top = [
        _("Share of transmission due to the top 20 %"),
        _("Of the infected"),
        _("Of all that lived"),
    ]
    blocks: list[Block] = [
        Table(header, table.to_numpy().tolist()),
        Picture(figure, _("All runs together. tree.csv has a row for each case.")) if names else "",
        Table(top, [[host, *map(_shown, x.values())] for host, x in result.top_shares.items()]),
        _(
            "Offspring, shares and observed intervals are as they happened: the horizon and the "
            "depletion of susceptibles cut them short, so the mean number of offspring is not R0. "
            "Random variation alone gives the top 20 % far more than 20 % of transmission, even "
            "among identical individuals."
        ),
    ]
    return Section(_("Offspring"), blocks)


def plot(ax: Axes | None, result: Transmission, population: str | None) -> Axes:
    model, table = result.scenario.model, result.offspring()
    if population is None:
        caused = result.tree.groupby("population")["offspring"].sum()
        population = max(
            model.populations, key=lambda n: (n not in model.vectors, caused.get(n, 0))
        )
    require_known(population, model.populations, _("population"))
    ax, own = axes_or_new(ax), table[table["population"] == population]
    counts, ongoing = own["offspring"], own["still_infected"]
    finished = own["cases"] - ongoing
    ax.bar(counts, finished, color=BLUE, label=_("Finished"))
    ax.bar(counts, ongoing, bottom=finished, color=ORANGE, label=_("Still infected at the end"))
    ax.set(xlabel=_("Infections caused"), ylabel=_("Cases"))
    ax.set_ylim(0, 1.05 * max(own["cases"], default=1))
    ax.set_title(plain(population), fontsize=11)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.yaxis.set_major_formatter(plain_numbers)
    ax.legend(frameon=False)
    return ax


def _draw_intervals(ax: Axes, result: Transmission) -> None:
    ax.hist(result.intervals, bins=50, color=BLUE)
    ax.set(xlabel=time_label(result.scenario.model.time_unit), ylabel=_("Infections"))
    ax.yaxis.set_major_formatter(plain_numbers)


def _shown(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    return f"{estimate.value:.3g}" if math.isnan(estimate.low) else f"{estimate:.3g}"
