"""The verbs that list, show, write and open scenarios."""

import os
import socket
import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.options import option, switch
from leishsim.cli.output import file_to_write, printing_to, write_file
from leishsim.cli.verb import Source, verb
from leishsim.files.paths import user_path
from leishsim.files.text import to_json
from leishsim.messages import N_, _
from leishsim.model.errors import InputError, located, require_extra
from leishsim.report.document import Item
from leishsim.report.terminal import blocks_to_text

HOST = "127.0.0.1"  # never another address: the page has no login


@verb(N_("List the shipped scenarios."))
def list_scenarios(as_json: options.Json = False) -> None:
    about = {name: ls.load(name).about for name in ls.shipped_scenarios()}
    if as_json:
        print(to_json({"scenarios": [{"name": n, "about": text} for n, text in about.items()]}))
    else:
        width = max(map(len, about)) + 2
        print(blocks_to_text(Item(name.ljust(width), text) for name, text in about.items()))


@verb(
    N_(
        "Show a scenario as equations, parameters, or a file to edit.\n\nWith --out and no "
        "other choice, it writes the file to edit."
    )
)
def show(
    source: Source,
    equations: bool = switch("--equations", N_("Only the ODE.")),
    parameters: bool = switch("--parameters", N_("Only the parameters.")),
    toml: bool = switch("--toml", N_("A scenario file to save and edit.")),
    out: options.OutFile = None,
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    from leishsim.files.scenario_writer import scenario_document
    from leishsim.report.scenario import description, equation_texts, inference_of

    scenario = source.scenario
    with printing_to(out, overwrite):
        if as_json:
            described = {
                "scenario": scenario_document(scenario),
                "equations": equation_texts(scenario),
                "parameters": dict(scenario.parameters),
                "initial": dict(scenario.initial_counts),
                **inference_of(scenario),
            }
            print(to_json(described))
        elif toml or (out and not (equations or parameters)):
            print(ls.to_toml(scenario), end="")
        else:
            print(blocks_to_text(description(scenario, equations, parameters)))


@verb(N_("Write a scenario as SBML for other simulators, or as LaTeX."), without=("every",))
def export(
    source: Source,
    # Typer has no option whose value may be left out, so the file after --latex is an argument.
    latex_file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help=N_("Where --latex writes."), show_default=False),
    ] = None,
    sbml: Path | None = option("FILE", N_("Write SBML Level 3.")),
    latex: bool = switch("--latex", N_("The equations and R0: printed, or written to FILE.")),
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    from leishsim.files.sbml import caveats

    if not (sbml or latex) or (latex_file and not latex):
        raise InputError(_("say what to export: `--sbml FILE`, `--latex` or `--latex FILE`."))
    sbml, latex_file = (path and file_to_write(path, overwrite) for path in (sbml, latex_file))
    if sbml and latex_file and os.path.realpath(sbml) == os.path.realpath(latex_file):
        raise InputError(_("`--sbml` and `--latex` need a file each."))
    scenario = source.scenario
    with located(file=source.name):
        texts = {sbml: ls.to_sbml(scenario)} if sbml else {}
        document = ls.to_latex(scenario) if latex else None
    if latex_file and document:
        texts[latex_file] = document
    for path, text in texts.items():
        write_file(path, text)

    notes = caveats(scenario) if sbml else []
    for note in notes:
        print(_("note: {note}", note=note), file=sys.stderr)
    if as_json:
        files = {"sbml_file": sbml and str(sbml), "latex_file": latex_file and str(latex_file)}
        print(to_json({"scenario": scenario.name, **files, "latex": document, "notes": notes}))
        return
    prints_document = latex and not latex_file
    if prints_document:
        print(document, end="")
    for path in texts:
        print(_("Wrote {path}", path=path), file=sys.stderr if prints_document else sys.stdout)


@verb(N_("Turn an SBML model into a scenario file."))
def import_sbml(
    file: Annotated[Path, Argument(metavar="FILE.xml", help=N_("The SBML file."))],
    toml: Path | None = option("FILE", N_("Write the scenario here, in place of printing it.")),
    infected: list[str] | None = option("NAMES", N_("The species that hold infection, as in E,I.")),
    population: list[str] | None = option(
        "NAME=NAMES|N",
        N_(
            "A population's species, as in dog=S,E,I. Or, for a model in proportions, the number "
            "of individuals. Repeatable."
        ),
    ),
    time_unit: str | None = option(
        "UNIT", N_("What the model's times are in: day, week, month or year.")
    ),
    until: str | None = option("TIME", N_("When a run ends.")),
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    from leishsim.files.scenario_writer import scenario_document
    from leishsim.sbml_import.importer import Options, import_file

    toml = toml and file_to_write(toml, overwrite)
    if toml and os.path.realpath(toml) == os.path.realpath(user_path(file)):
        raise InputError(_("it would replace the SBML file. Choose another name."), "--toml")
    groups, size = _populations(population or [])
    names = None if infected is None else _names(",".join(infected))
    imported = import_file(file, Options(names, groups, size, time_unit, until))
    if toml:
        write_file(toml, imported.toml)
    for note in imported.notes:
        print(_("note: {note}", note=note), file=sys.stderr)
    if as_json:
        document = scenario_document(imported.scenario)
        print(
            to_json(
                {"scenario": document, "toml_file": toml and str(toml), "notes": imported.notes}
            )
        )
    else:
        print(_("Wrote {path}", path=toml) if toml else imported.toml.rstrip())


def _names(written: str) -> list[str]:
    return written.replace(",", " ").split()


def _populations(written: list[str]) -> tuple[dict[str, list[str]], float | None]:
    """The species of each population that is named, and the number of individuals."""
    from leishsim.files.scenario_reader import warn_of_thousands
    from leishsim.model.units import plain_number

    named = options.assignments([text for text in written if "=" in text], "--population")
    size = None
    for text in (text for text in written if "=" not in text):
        if size is not None or not text.lstrip()[:1].isdigit():
            cause = _(
                "expected a name and its species, as in dog=S,I, or one number. Not '{text}'.",
                text=text,
            )
            raise InputError(cause, "--population")
        warn_of_thousands(text, "--population", usually_whole=True)
        with located(key="--population"):
            size = plain_number(text)
    return {name: _names(members) for name, members in named.items()}, size


@verb(N_("Print a scenario made straight from one year's counts. Its `about` gives the limits."))
def recipe(
    human_cases: int = option("N", N_("Human cases in the year."), default=...),
    dog_cases: int = option("N", N_("Dog cases in the year."), default=...),
    humans: int = option("N", N_("The town's people."), default=...),
    dogs: int | None = option("N", N_("Its dogs. Default: one for six people.")),
    name: str = option("TEXT", N_("The scenario's name."), default="town"),
    out: options.OutFile = None,
    overwrite: options.OverwriteFile = False,
    as_json: options.Json = False,
) -> None:
    from leishsim.files.scenario_writer import scenario_document

    town = ls.recipe(
        human_cases=human_cases, dog_cases=dog_cases, humans=humans, dogs=dogs, name=name
    )
    text = to_json({"scenario": scenario_document(town)}) if as_json else ls.to_toml(town)
    with printing_to(out, overwrite):
        print(text.rstrip())


@verb(N_("Open a live dashboard in the browser."))
def dashboard(
    name: Annotated[
        str, Argument(metavar="[SCENARIO]", help=N_("A shipped name or a file's path."))
    ] = "village",
    port: Annotated[
        int, Option(metavar="N", min=1, max=65535, help=N_("The port, on this computer only."))
    ] = 8765,
    no_browser: bool = switch("--no-browser", N_("Do not open the page.")),
) -> None:
    ls.load(name)
    os.environ["LEISHSIM_APP_SCENARIO"] = name
    os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"
    os.environ["SOLARA_ASSETS_PROXY"] = "True"  # in VS Code the page would load remote scripts
    warnings.filterwarnings("ignore", message=".*(samesite|use_state)")  # for Mesa's developers
    require_extra("altair", "app", _("the dashboard"))
    server = require_extra("solara.__main__", "app", _("the dashboard"))
    _require_free(port)
    command = ["run", "leishsim.app.page", "--host", HOST, "--port", str(port), "--production"]
    command += ["--no-check-version"]  # or Solara asks a package index
    server.cli.main([*command, "--no-open" if no_browser else "--open"], standalone_mode=False)


def _require_free(port: int) -> None:
    with socket.socket() as probe:
        if os.name != "nt":  # where it only forgives a server that has just closed
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise InputError(
                _(
                    "cannot use port {port}: {cause}. Choose another.",
                    port=port,
                    cause=error.strerror,
                ),
                "--port",
            ) from None
