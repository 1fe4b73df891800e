"""The report of `transmission`."""

from leishsim.plots.style import panels
from leishsim.report.contents import Contents, contents_of, description_of
from leishsim.report.page import Block, Page, Picture, Section, Table
from leishsim.report.theory_sections import scenario_section
from leishsim.studies.transmission import tables
from leishsim.studies.transmission.figures import draw_intervals, draw_offspring
from leishsim.studies.transmission.study import Transmission


@contents_of.register
def _(result: Transmission) -> Contents:
    files = {"tree.csv": result.tree, "offspring.csv": result.offspring()}
    return Contents("transmission", transmission_page(result), files, description_of(result.runs))


def transmission_page(result: Transmission) -> Page:
    method = (
        "Each infection is weighted up for the susceptibles already used, and for the cases that "
        "the horizon cut short. Founders and imported cases are not counted as infectors."
    )
    offspring: list[Block] = [
        tables.AS_OBSERVED,
        Table(*tables.offspring_table(result)),
        *_offspring_pictures(result),
        Table(*tables.share_table(result)),
    ]
    intervals = [Table(*tables.interval_table(result)), *_interval_pictures(result)]
    return Page(
        title=f"leishsim transmission {result.scenario.name}",
        headline=result.headline,
        opening=result.notes,
        sections=[
            Section("R0", [method, Table(*tables.reproduction_table(result))]),
            Section("Offspring", offspring),
            Section("Generation interval", intervals),
            scenario_section(result.scenario, result.runs.seed),
        ],
    )


def _offspring_pictures(result: Transmission) -> list[Block]:
    populations = list(result.populations()["population"])
    if not populations:
        return []
    figure, axes = panels(len(populations), columns=3, height=2.8)
    for ax, population in zip(axes, populations, strict=True):
        draw_offspring(ax, result, population)
    return [Picture(figure, "All runs together. tree.csv has a row for each case.")]


def _interval_pictures(result: Transmission) -> list[Block]:
    if result.intervals.empty:
        return []
    figure, [ax] = panels(1)
    draw_intervals(ax, result)
    return [Picture(figure, "From one host's infection to the next host's, as observed.")]
