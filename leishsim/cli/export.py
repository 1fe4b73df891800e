"""`leishsim export`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.output import file_to_write, write_file
from leishsim.files.text import to_json
from leishsim.model.errors import InputError, located


def export(
    name: options.Name,
    # Typer has no option whose value may be left out, so the file after --latex is an argument.
    latex_file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Where --latex writes.", show_default=False)
    ] = None,
    sbml: Annotated[Path | None, Option(metavar="FILE", help="Write SBML Level 3.")] = None,
    latex: Annotated[
        bool, Option("--latex", help="The equations and R0: printed, or written to FILE.")
    ] = False,
    values: options.Values = None,
    scale: options.Scale = None,
    until: options.Until = None,
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    """Write a scenario as SBML for other simulators, or as LaTeX."""
    from leishsim.files.sbml import caveats

    if not (sbml or latex) or (latex_file and not latex):
        raise InputError("say what to export: `--sbml FILE`, `--latex` or `--latex FILE`.")
    sbml, latex_file = (path and file_to_write(path, overwrite) for path in (sbml, latex_file))
    if sbml and latex_file and os.path.realpath(sbml) == os.path.realpath(latex_file):
        raise InputError("`--sbml` and `--latex` need a file each.")
    scenario = options.scenario_from(name, values, scale, until)
    with located(file=name):
        texts = {sbml: ls.to_sbml(scenario)} if sbml else {}
        document = ls.to_latex(scenario) if latex else None
    if latex_file and document:
        texts[latex_file] = document
    for path, text in texts.items():
        write_file(path, text)

    notes = caveats(scenario) if sbml else []
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    if as_json:
        files = {"sbml_file": sbml and str(sbml), "latex_file": latex_file and str(latex_file)}
        print(to_json({"scenario": scenario.name, **files, "latex": document, "notes": notes}))
        return
    prints_document = latex and not latex_file
    if prints_document:
        print(document, end="")
    for path in texts:
        print(f"Wrote {path}", file=sys.stderr if prints_document else sys.stdout)
