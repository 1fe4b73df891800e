"""The report of `analyze`."""

from leishsim.analysis import Analysis
from leishsim.report.document import Block, Contents, Document, Listing, Section, Table


def contents(analysis: Analysis) -> Contents:
    frame = analysis.to_frame()
    frame.index.names = ["equilibrium kind", "is stable"]  # no compartment's name holds a space
    return Contents({"equilibria.csv": frame.reset_index()})


def document(analysis: Analysis) -> Document:
    return Document(
        headline=analysis.headline,
        opening=[],
        sections=[
            theory_section(analysis),
        ],
    )


def theory_section(analysis: Analysis) -> Section:
    model, blocks = analysis.scenario.model, list[Block]()
    if analysis.r0 is not None:
        kind = "Periodic R0" if analysis.periodic else "R0 of the next-generation matrix"
        rows: list[tuple[str, float]] = [(f"{kind} (r0)", analysis.r0)]
        if analysis.r0_cycle is not None and analysis.r0_by_host:
            rows.append(("R0 from host to host (r0_cycle)", analysis.r0_cycle))
            rows += [
                (f"of which through: {host}", part) for host, part in analysis.r0_by_host.items()
            ]
        if analysis.r_initial is not None:
            rows.append(("The same as r0, at the initial state (r_initial)", analysis.r_initial))
        blocks.append(Table(["Quantity", "Value"], rows))
    if analysis.r0_formula:
        blocks.append(Listing("The formula for r0", analysis.r0_formula))
    if analysis.equilibria:
        header = [f"{point.kind.capitalize()}, {point.stability}" for point in analysis.equilibria]
        states = [
            [model.label(n), *(p.state[n] for p in analysis.equilibria)] for n in model.compartments
        ]
        blocks.append(Table(["Equilibrium", *header], states))
    if analysis.extinction_probability:
        blocks.append(Table(*extinction_table(analysis)))
    title = "R0" if analysis.scenario.seasons else "R0 and equilibria"
    without = ", without the traits" if analysis.scenario.traits else ""
    return Section(title + without, [*blocks, *analysis.notes])


def extinction_table(analysis: Analysis) -> tuple[list[str], list[list[str | float]]]:
    """A header, and a row for each infected compartment."""
    columns = {"Chance that infection dies out": analysis.extinction_probability or {}}
    if invasion := analysis.invasion_at_start:
        columns = {
            "Chance that it dies out, at the start": invasion.extinction_probability,
            "Once the populations settle": analysis.extinction_probability or {},
        }
    return ["One infected individual arrives in", *columns], [
        [analysis.scenario.model.label(name), *(column[name] for column in columns.values())]
        for name in analysis.extinction_probability or ()
    ]
