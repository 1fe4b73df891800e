"""The report of `programmes`."""

from dataclasses import replace

import numpy as np

from leishsim.files.scenario_writer import scenario_document, to_toml
from leishsim.ode.trajectory import solve
from leishsim.report.document import Contents, Document, Listing, Picture, Section, Table
from leishsim.report.plots import line_style, panels, plain, time_label
from leishsim.studies.programmes import DIFFERENCE_TITLES, Programmes


def contents(result: Programmes) -> Contents:
    documents = [scenario_document(scenario) for scenario in result.scenarios.values()]
    tables = {"programmes.csv": result.to_frame()}
    return Contents(tables, {"scenarios": documents})


def document(result: Programmes) -> Document:
    titles, baseline = result.main_outcomes, result.scenario
    figure, axes = panels(min(len(titles), 4), columns=2, height=0.9 + 0.3 * len(result.outcomes))
    for ax, outcome in zip(axes, titles, strict=False):
        result.plot(outcome, ax=ax)
    caption = "From the ODE, which has no chance in it, and so no intervals and no elimination."
    if result.stochastic:
        caption = (
            f"Means of {result.replicates:,} runs each. The 95 % intervals show the error of "
            "simulating, and not doubt about the parameters."
        )
    files = [
        Listing(name, to_toml(scenario)) for name, scenario in list(result.scenarios.items())[1:]
    ]
    differences = result.difference_rows()
    replaced = Table(
        DIFFERENCE_TITLES,
        [[name, *x.cells] for name, each in result.replaced.items() for x in each],
    )
    return Document(
        seed=result.seed,
        headline=result.headline,
        opening=[
            *([Table(DIFFERENCE_TITLES, differences)] if differences else []),
            *result.notes,
            Table(["Programme", *titles.values()], result.main_rows()),
            *filter(None, [baseline.about]),
        ],
        sections=[
            Section("Side by side", [Picture(figure, caption)]),
            Section("Over time", [_prevalence_over_time(result)]),
            *(
                [Section("Values that the baseline's replaced", [replaced])]
                if replaced.rows
                else []
            ),
            Section("The programmes, as files", files),
        ],
    )


def _prevalence_over_time(result: Programmes) -> Picture:
    figure, (ax,) = panels(1, height=3.3)
    host = result.hosts[1]
    for position, (name, scenario) in enumerate(result.scenarios.items()):
        model, fine = scenario.model, replace(scenario, every=scenario.until / 400)
        members, states = model.populations[host], solve(fine).states
        infected, everyone = (
            states[:, model.positions(names)].sum(axis=1)
            for names in (set(members) & set(model.infected), members)
        )
        colour, dashes = line_style(position)
        ax.plot(
            fine.times,
            100 * infected / np.where(everyone, everyone, 1),
            color=colour,
            linestyle=dashes,
            label=plain(name),
        )
    ax.set(
        xlabel=time_label(model.time_unit),
        ylabel=plain(f"Infected: {host} (%)"),
        xlim=(0, fine.until),
        ylim=(0, None),
    )
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return Picture(
        figure, "Prevalence under each programme, by the ODE, which leaves out any traits."
    )
