"""`leishsim analyze`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import Output
from leishsim.cli.text import print_table, say
from leishsim.garbage import import_for_good
from leishsim.model.errors import located

if TYPE_CHECKING:
    from leishsim.analysis import Analysis


def analyze(
    name: options.Name,
    matrices: Annotated[bool, Option("--matrices", help="Also show F and V.")] = False,
    thresholds: Annotated[
        list[str] | None,
        Option(
            "--threshold",
            metavar="PARAMETER",
            help="Also find the value of this parameter that brings R0 to 1. Repeatable.",
        ),
    ] = None,
    values: options.Values = None,
    scale: options.Scale = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write a result folder.")] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """R0, equilibria and the chance of extinction, from theory alone."""
    import_for_good("leishsim.analysis")
    from leishsim.model.diagnostics import require_sources_listed
    from leishsim.studies.threshold import AnalysisWithThresholds

    scenario = options.scenario_from(name, values, scale)

    def work(_checkpoint: Path | None) -> AnalysisWithThresholds:
        with located(file=name):
            require_sources_listed(scenario)
            found = tuple(ls.threshold(scenario, each) for each in dict.fromkeys(thresholds or ()))
        return AnalysisWithThresholds(ls.analyze(scenario), found)

    def print_text(result: AnalysisWithThresholds) -> None:
        _print(result.analysis, matrices)
        for threshold in result.thresholds:
            print()
            say(threshold.headline)

    output = Output("analyze", out, overwrite, as_json, saves_by_default=False)
    output.produce(scenario.name, work, print_text)


def _print(analysis: Analysis, matrices: bool) -> None:
    model = analysis.scenario.model
    say(analysis.headline)
    for warning in analysis.warnings:
        print()
        say(warning, "Warning: ")
    if analysis.r0 is not None:
        print()
        say(f"{analysis.r0:.7g}, {analysis.r0_meaning}", "r0        = ")
        if analysis.r0_formula:
            say(analysis.r0_formula, "          = ")
    if analysis.r0_by_host:
        parts = " + ".join(f"{part:.7g} ({host})" for host, part in analysis.r0_by_host.items())
        through = f" through {', '.join(model.vectors)}" if model.vectors else ""
        say(f"{analysis.r0_cycle:.7g}, from host to host{through}: {parts}", "r0_cycle  = ")
    if analysis.r0 is not None and analysis.r_initial is not None:
        say(f"{analysis.r_initial:.7g}, as r0 but at the initial state", "r_initial = ")
    if matrices:
        _print_matrices(analysis)
    if points := analysis.equilibria:
        rows: list[list[str | float]] = [
            [model.label(name), *(point.state[name] for point in points)]
            for name in model.compartments
        ]
        print_table(
            ["equilibrium", *(p.kind for p in points)],
            [["", *(p.stability for p in points)], *rows],
        )
    if analysis.extinction_probability:
        from leishsim.report.analysis import extinction_table

        print_table(*extinction_table(analysis))
    for note in analysis.notes:
        print()
        say(note)


def _print_matrices(analysis: Analysis) -> None:
    from leishsim.ode.symbolic import as_text

    generation, formulas, names = (
        analysis.next_generation,
        analysis.derivation,
        analysis.scenario.model.infected,
    )
    if generation is None:
        return
    if formulas:
        sizes = [(name, as_text(formula)) for name, formula in formulas.disease_free.items()]
        print_table(["disease-free", "formula"], sizes)
    for letter, field in (("F", "new_infections"), ("V", "transfers")):
        rows = [
            (
                f"[{row}, {column}]",
                value,
                as_text(getattr(formulas, field)[i, j]) if formulas else "",
            )
            for i, row in enumerate(names)
            for j, column in enumerate(names)
            if (value := getattr(generation, field)[i, j])
        ]
        print_table([letter, "value", "formula"], rows)
