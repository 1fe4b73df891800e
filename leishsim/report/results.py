"""Finds the document of any result, and saves a result with its report.

Each kind of result has a module here, with `document(result)`, `contents(result)` for its folder
and, if it has a figure of its own, `plot(ax, result, ...)`.
"""

import importlib
import os
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from leishsim.files.paths import replacing, user_path
from leishsim.files.result_folder import REPORT, write_result
from leishsim.files.scenario_writer import to_toml
from leishsim.messages import _, sentences, time_unit_name
from leishsim.messages.equations import Inferred
from leishsim.model.diagnostics import model_warnings
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.report.document import Detail, Document, Listing, Section, Table
from leishsim.report.html import to_fragment, to_page
from leishsim.report.places import parameter_values, places_and_links, scenario_tables
from leishsim.report.scenario import inference_of, transition_table

_LONGEST_LISTING = 200_000
# For each class, its kind in a manifest and its module. These are names, so that to show one
# result imports no other study.
KINDS = {
    "Analysis": ("analyze", "analysis"),
    "AnalysisWithThresholds": ("analyze", "analysis"),
    "Threshold": ("threshold", "analysis"),
    "Runs": ("run", "runs"),
    "FadeOut": ("fadeout", "fadeout"),
    "Programmes": ("programmes", "programmes"),
    "ProgrammesAfterFit": ("programmes", "after_fit"),
    "Sensitivity": ("sensitivity", "sensitivity"),
    "Sweep": ("sweep", "sweep"),
    "Transmission": ("transmission", "transmission"),
    # Checks and inference
    "Backtest": ("backtest", "backtest"),
    "Forecast": ("forecast", "forecast"),
    "Comparison": ("compare", "compare"),
    "Fit": ("fit", "fit"),
    "FilterFit": ("fit", "filter_fit"),
    "Likelihood": ("likelihood", "likelihood"),
}


def save(result: Any, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result's manifest, tables and report to a folder.

    Args:
        result: What a study returned, such as `simulate`, `cross_check` or `fit`.
        folder: Where to write. It is made if it does not exist.
        overwrite: Whether to replace a result that is already in `folder`.

    Returns:
        The path of the report, a page that needs no other file.

    Raises:
        InputError: If `result` is no result, or `folder` holds one and `overwrite` is False.

    Examples:
        >>> import tempfile
        >>> import leishsim as ls
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ls.save(ls.analyze(ls.load("dye")), folder).name
        'report.html'
    """
    contents, summary = module_of(result).contents(result), summary_of(result)
    details = {"kind": _entry(result)[0], "seed": summary.get("seed"), **contents.details}
    # The tables come first, so that they are safe if drawing fails or is interrupted.
    unfinished = _("This report has not been drawn. The tables in its folder are complete.")
    write_result(
        user_path(folder),
        scenario=result.scenario,
        details=details | {"result": summary},
        tables={**contents.tables, **scenario_tables(result.scenario)},
        texts={**contents.texts, REPORT: to_page(Document(headline=unfinished), REPORT)},
        overwrite=overwrite,
    )
    with replacing(user_path(folder) / REPORT) as draft:
        draft.write_text(report_html(result), encoding="utf-8")
    return user_path(folder) / REPORT


def module_of(result: object) -> ModuleType:
    return importlib.import_module(f"leishsim.report.{_entry(result)[1]}")


def document_of(result: Any) -> Document:
    document = cast(Document, module_of(result).document(result))
    if not (reading := result.scenario.reading):
        return document
    table = Detail([transition_table(result.scenario)])
    section = Section(
        _("How the equations were read"), [Inferred.transitions(), table, *reading.notes]
    )
    return replace(document, sections=[*document.sections, section])


def summary_of(result: Any) -> dict[str, Any]:
    """What `--json` prints, and a manifest holds."""
    inferred = inference_of(result.scenario) if hasattr(result, "scenario") else {}
    return {**result.to_dict(), **inferred, "messages": getattr(result, "messages", [])}


def notebook_html(result: object) -> str:
    return to_fragment(document_of(result))


def report_html(result: Any) -> str:
    document, scenario = document_of(result), result.scenario
    said = getattr(result, "_in_brief", result.to_dict)
    warnings = document.warnings or said().get("warnings", model_warnings(scenario))
    whole = replace(
        document,
        warnings=[text for text in warnings if text not in document.opening],
        opening=[*document.opening, scenario.about],
        sections=[*document.sections, _scenario_section(scenario, document.seed)],
    )
    return to_page(whole, f"leishsim {_entry(result)[0]} {scenario.name}")


def _entry(result: object) -> tuple[str, str]:
    for kind in type(result).__mro__:
        if kind.__module__.startswith("leishsim.") and kind.__name__ in KINDS:
            return KINDS[kind.__name__]
    raise InputError(
        _("save() takes a result, such as that of simulate(), and not {given!r}.", given=result)
    )


def _scenario_section(scenario: Scenario, seed: int | None) -> Section:
    notes = scenario.parameter_notes
    header = [_("Parameter"), _("Value"), _("Meaning")][: 3 if notes else 2]
    rows = [(n, x, notes.get(n, ""))[: len(header)] for n, x in parameter_values(scenario).items()]
    months = _("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()
    seasons = [(name, *multipliers) for name, multipliers in scenario.seasons.items()]
    units = _(
        "Rates are per {unit}, and the scale is {scale:g}.",
        unit=time_unit_name(scenario.model.time_unit),
        scale=scenario.scale,
    )
    text = to_toml(scenario)
    repeat = _("To get the same numbers again, use `--seed {seed:d}`.", seed=seed or 0)
    return Section(
        _("The scenario"),
        [
            sentences(units, "" if seed is None else repeat),
            *places_and_links(scenario),
            *([Table(header, rows)] if rows else []),
            *([Table([_("Multiplier of"), *months], seasons)] if seasons else []),
            Listing(_("The whole scenario, as a file"), text)
            if len(text) <= _LONGEST_LISTING or not scenario.places
            else _("The whole scenario is in manifest.json."),
        ],
    )
