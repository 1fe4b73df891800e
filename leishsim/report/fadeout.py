"""The report of `fadeout`."""

from collections.abc import Callable, Iterator

from matplotlib.axes import Axes

from leishsim.report.document import Block, Contents, Document, Picture, Section, Table
from leishsim.report.plots import panels
from leishsim.report.runs import description_of
from leishsim.studies.fadeout import figures
from leishsim.studies.fadeout.findings import FATES, findings
from leishsim.studies.fadeout.study import FadeOut


def contents(result: FadeOut) -> Contents:
    tables = {"final.csv": result.to_frame(), "survival.csv": result.survival()}
    if result.critical_size:
        tables["critical_size.csv"] = result.critical_size.points
    if result.persistence_map is not None:
        tables["persistence_map.csv"] = result.persistence_map
    return Contents(tables, description_of(result.runs))


def document(result: FadeOut) -> Document:
    return Document(
        seed=result.runs.seed,
        headline=result.headline,
        opening=[
            "An ODE keeps an infection for ever once R0 is above 1. Real infections come in whole "
            "individuals, and the last one can fail to pass it on. Ranges are 95 % intervals.",
            *result.notes,
        ],
        sections=[
            *_sections(result),
            _theory(result),
        ],
    )


def _picture(draw: Callable[[Axes], object], caption: str) -> Picture:
    figure, (ax,) = panels(1, height=3.3)
    draw(ax)
    return Picture(figure, caption)


def _sections(result: FadeOut) -> Iterator[Section]:
    words, unit = findings(result), result.scenario.model.time_unit
    blocks: list[Block] = [*words["invasion"]]
    if result.phases:
        rows = [
            (FATES[fate], 100 * x.value, 100 * x.low, 100 * x.high)
            for fate, x in result.phases.shares.items()
        ]
        blocks += [Table(["Fate", "Runs (%)", "From", "To"], rows), result.phases.rule]
    yield Section("How infection dies out", blocks)

    caption = (
        "A run that still has infection at the end is censored: it stays in the curve throughout."
    )
    yield Section(
        "How soon",
        [*words["time"], _picture(lambda ax: figures.draw_survival(ax, result), caption)],
    )

    if result.passages:
        figure, axes = panels(len(result.passages), columns=2, height=3.2)
        for ax, passage in zip(axes, result.passages, strict=True):
            figures.draw_passage(ax, passage, unit)
        caption = "The ODE gives one time. Among individuals it comes sooner, later or never."
        yield Section("First passage", [*words["passage"], Picture(figure, caption)])
    if size := result.critical_size:
        caption = (
            "Counts are rounded to whole individuals at each size, so in a small place the "
            "chance rises in steps."
        )
        yield Section(
            "Critical community size",
            [*words["size"], _picture(lambda ax: figures.draw_critical_size(ax, size), caption)],
        )
    if (table := result.persistence_map) is not None:
        caption = (
            "All transmission rates are scaled together to move R0. Each cell is a separate "
            "ensemble."
        )
        yield Section(
            "Persistence by size and R0",
            [_picture(lambda ax: figures.draw_persistence_map(ax, table), caption)],
        )
    if rare := result.rare:
        caption = (
            "Runs that fall to each level are copied, and the copies try for the next. The last "
            "level is extinction."
        )
        yield Section(
            "A rare extinction",
            [*words["rare"], _picture(lambda ax: figures.draw_descent(ax, rare), caption)],
        )


def _theory(result: FadeOut) -> Section:
    theory, model, blocks = result.theory, result.scenario.model, list[Block]()
    if (chances := theory.quasi_stationary) is not None:
        caption = (
            "The quasi-stationary distribution: how many are infected in a run that has long "
            "survived. Weight near 1 means that extinction is never far off."
        )
        blocks.append(_picture(lambda ax: figures.draw_quasi_stationary(ax, chances), caption))
    if theory.endemic_mean and theory.endemic_sd:
        rows = [
            (model.label(name), theory.endemic_mean[name], theory.endemic_sd[name])
            for name in model.infected
        ]
        blocks += [
            "Chance keeps the counts swinging around the endemic state. Where all the infected are "
            "within a few standard deviations of zero, a swing can end the infection. These are "
            "from the linear noise approximation.",
            Table(["Compartment", "Endemic level", "Standard deviation"], rows),
        ]
    blocks += [f"The {name} is left out: {reason}" for name, reason in theory.left_out.items()]
    return Section("Theory", blocks)
