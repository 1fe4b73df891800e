"""The parts of a report that need no simulation."""

from leishsim.analysis import Analysis
from leishsim.files.scenario_writer import to_toml
from leishsim.model.scenario import Scenario
from leishsim.report.page import Block, Listing, Section, Table

MONTH_NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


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
        blocks.append(Table(*analysis.extinction_table()))
    title = "R0" if analysis.scenario.seasons else "R0 and equilibria"
    without = ", without the traits" if analysis.scenario.traits else ""
    return Section(title + without, [*blocks, *analysis.notes])


def scenario_section(scenario: Scenario, seed: int | None = None) -> Section:
    notes = scenario.parameter_notes
    header = ["Parameter", "Value", "Meaning"][: 3 if notes else 2]
    rows = [(n, value, notes.get(n, ""))[: len(header)] for n, value in scenario.parameters.items()]
    repeat = "" if seed is None else f" To get the same numbers again, use --seed {seed}."
    seasons = [(name, *multipliers) for name, multipliers in scenario.seasons.items()]
    return Section(
        "The scenario",
        [
            f"Rates are per {scenario.model.time_unit}, and the scale is "
            f"{scenario.scale:g}.{repeat}",
            *([Table(header, rows)] if rows else []),
            *([Table(["Multiplier of", *MONTH_NAMES], seasons)] if seasons else []),
            Listing("The whole scenario, as a file", to_toml(scenario)),
        ],
    )
