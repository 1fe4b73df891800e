"""The report of `transmission`."""

from leishsim.report.document import Block, Contents, Document, Picture, Section, Table
from leishsim.report.plots import panels
from leishsim.report.runs import description_of
from leishsim.studies.transmission import tables
from leishsim.studies.transmission.figures import draw_intervals, draw_offspring
from leishsim.studies.transmission.study import Transmission


def contents(result: Transmission) -> Contents:
    files = {"tree.csv": result.tree, "offspring.csv": result.offspring()}
    return Contents(files, description_of(result.runs))


def document(result: Transmission) -> Document:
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
    return Document(
        seed=result.runs.seed,
        headline=result.headline,
        opening=result.notes,
        sections=[
            Section("R0", [method, Table(*tables.reproduction_table(result))]),
            Section("Offspring", offspring),
            Section("Generation interval", intervals),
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
