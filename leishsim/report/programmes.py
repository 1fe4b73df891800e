"""The document and figures of `programmes`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from leishsim.ensemble.outcomes import infected_hosts
from leishsim.files.scenario_writer import scenario_document, to_toml
from leishsim.messages import _
from leishsim.ode.trajectory import solve
from leishsim.report.costs import cost_sections, cost_tables
from leishsim.report.document import Block, Contents, Document, Listing, Picture, Section, Table
from leishsim.report.maps import place_map, place_table
from leishsim.report.plots import draw_intervals, in_panels, line_style, plain, time_label
from leishsim.studies.differences import Difference
from leishsim.studies.programmes import EFFORT_NAMES, Programmes, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PLACES_WITH_ODE = 50


def contents(result: Programmes) -> Contents:
    documents = [scenario_document(scenario) for scenario in result.scenarios.values()]
    tables = {"programmes.csv": result.to_frame()}
    if result.by_place:
        tables["places.csv"] = result.places_frame()
    return Contents(tables | cost_tables(result), {"scenarios": documents})


def document(result: Programmes, source: str = "", over_time: Block = "") -> Document:
    """`source` says what the intervals are. By default it and `over_time` are for scenarios."""
    titles, rows = [_("Programme"), *result.main_outcomes.values()], result.main_rows()
    # Two tables, since one would be wider than a terminal.
    tables = [
        Table([titles[0], *titles[part]], [[row[0], *row[part]] for row in rows])
        for part in (slice(1, 4), slice(4, None))
        if titles[part]
    ]
    source, over_time = source or _source(result), over_time or _by_the_ode(result)
    outcomes, height = list(result.main_outcomes)[:4], 0.9 + 0.3 * len(rows)
    bars = in_panels(lambda ax, outcome: plot(ax, result, outcome), outcomes, height=height)
    files = [Listing(name, to_toml(x)) for name, x in list(result.scenarios.items())[1:]]
    sections = [
        Section(
            _("Side by side"),
            [*tables, *_effort(result), source, Picture(bars, _("Each row is a programme."))],
        ),
        *cost_sections(result),
        Section(_("Over time"), [over_time], detail=True),
        Section(_("The programmes, as files"), files),
    ]
    if result.by_place:
        sections.insert(1, Section(_("Place by place"), list(_places(result))))
    if replaced := _differences(result.replaced):
        sections.insert(
            -1, Section(_("Values that the baseline's replaced"), replaced, detail=True)
        )
    opening: list[Block] = [*_differences(result.differences), *result.notes]
    return Document(headline=result.headline, opening=opening, sections=sections, seed=result.seed)


def _source(result: Programmes) -> str:
    if not result.stochastic:
        return _("A deterministic engine gives no intervals, and no probability of elimination.")
    return _(
        "Means of {count:,} runs each. The 95 % intervals show the error of simulating, and "
        "not uncertainty about the parameters.",
        count=result.replicates,
    )


def _by_the_ode(result: Programmes) -> Block:
    if len(result.scenario.places) > _MOST_PLACES_WITH_ODE:
        return _("The ODE is not drawn, since it takes long with so many places.")
    caption = _("Prevalence under each programme, by the ODE, which leaves out any traits.")
    return Picture(in_panels(_draw_prevalence, [result], height=3.3), caption)


def _efforts(result: Programmes) -> dict[str, str]:
    """The titles of those that some programme makes."""
    everything = result.outcomes.values()
    return {
        key: _(words).capitalize()
        for key, words in EFFORT_NAMES.items()
        if any(key in found and found[key].value for found in everything)
    }


def _effort(result: Programmes) -> list[Table]:
    host, rows = result.hosts[0], []
    for key, title in _efforts(result).items():
        for name, found in result.outcomes.items():
            own = result.efficiency.get(name)
            averted = shown(own.averted_per_1000[host]) if own and own.effort == key else ""
            if averted or (found[key].value and key != "killed"):
                rows.append([name, title, shown(found[key]), averted])
    per_1000 = _("{host} cases averted per 1,000", host=host.capitalize())
    return [Table([_("Programme"), _("Effort"), _("Number"), per_1000], rows)] if rows else []


def _places(result: Programmes) -> Iterator[Block]:
    def by_place(programme: str, outcome: str) -> list[float]:
        return [found[outcome].value for found in result.by_place[programme].values()]

    (baseline, *others), host = result.by_place, result.hosts[0]
    title: str = _("{host} cases", host=host.capitalize())
    cases = {title: by_place(baseline, f"cases_{host}")}
    averted: dict[str, list[float]] = {
        _("Averted by {name}", name=x): by_place(x, f"averted_{host}") for x in others
    }
    layers, limits = dict[str, list[float]](), dict[str, tuple[float, float]]()
    for outcome, title in [*list(result.main_outcomes.items())[:2], *_efforts(result).items()]:
        names = result.by_place if outcome.startswith("prevalence") else others
        each = {f"{title}: {name}": by_place(name, outcome) for name in names}
        # One scale for all programmes, so that their maps can be compared.
        low, high = min(0, *map(min, each.values())), max(0, *map(max, each.values()))
        layers, limits = layers | each, limits | dict.fromkeys(each, (low, high or 1.0))
    caption = _("A case counts in the place where the individual was when it became infected.")
    yield place_map(result.scenario, layers | cases, caption, limits=limits)
    yield place_table(result.scenario, cases | averted)
    if result.stochastic:
        yield _("Each place's intervals are in places.csv, and with `--json`.")


def _differences(found: dict[str, list[Difference]]) -> list[Table]:
    header = [_("Programme"), _("Differs in"), _("Baseline's value"), _("Its value")]
    rows = [[name, *x.cells] for name, each in found.items() for x in each]
    return [Table(header, rows)] if rows else []


def plot(ax: Axes | None, result: Programmes, outcome: str) -> Axes:
    found = {name: each[outcome] for name, each in result.outcomes.items()}
    rows = {name: (x.value, x.low, x.high) for name, x in found.items()}
    ax = draw_intervals(ax, rows, result.main_outcomes.get(outcome, outcome))
    if outcome == "eliminated":  # else a probability of nearly 0 fills the panel
        ax.set_xlim(-0.03, 1.03)
    return ax


def _draw_prevalence(ax: Axes, result: Programmes) -> None:
    host = result.hosts[1]
    for position, (name, scenario) in enumerate(result.scenarios.items()):
        model, fine = scenario.model, replace(scenario, every=scenario.until / 400)
        states, (colour, dashes) = solve(fine, sketch=True).states, line_style(position)
        infected = states[:, infected_hosts(model)[host]].sum(axis=1)
        everyone = states[:, model.positions(model.populations[host])].sum(axis=1)
        percent = 100 * infected / np.where(everyone, everyone, 1)
        ax.plot(fine.times, percent, color=colour, linestyle=dashes, label=plain(name))
    ax.set(xlabel=time_label(model.time_unit), xlim=(0, fine.until), ylim=(0, None))
    ax.set_ylabel(plain(_("Infected: {host} (%)", host=host)))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
