"""`leishsim export`."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.cli import options
from leishsim.files.atomic import replacing
from leishsim.files.json_text import to_json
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
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a file that exists.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a scenario as SBML for other simulators, or as LaTeX."""
    from leishsim.files.sbml_limits import caveats

    if not (sbml or latex) or (latex_file and not latex):
        raise InputError("say what to export: `--sbml FILE`, `--latex` or `--latex FILE`.")
    if sbml and latex_file and os.path.realpath(sbml) == os.path.realpath(latex_file):
        raise InputError("`--sbml` and `--latex` need a file each.")
    scenario = options.scenario_from(name, values, scale, until)
    for path in filter(None, (sbml, latex_file)):
        _check_destination(path, overwrite)
    with located(file=name):
        texts = {sbml: ls.to_sbml(scenario)} if sbml else {}
        document = ls.to_latex(scenario) if latex else None
    if latex_file and document:
        texts[latex_file] = document
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")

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


def _check_destination(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"'{path}' is not an ordinary file. Give a file's name.")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"'{folder}' is not a folder that can be written in.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"'{path}' already exists. Choose another name, or add `--overwrite`.")
