"""The report of `sweep`."""

from dataclasses import replace

from leishsim.plots.style import panels
from leishsim.report.contents import Contents, contents_of
from leishsim.report.page import Block, Page, Picture, Section, Table
from leishsim.report.theory_sections import scenario_section
from leishsim.studies.sweep import Sweep
from leishsim.studies.sweep_figures import changing_names, draw_outcome

_MOST_SLICES = 8
_MOST_ROWS = 200


@contents_of.register
def _(sweep: Sweep) -> Contents:
    return Contents("sweep", sweep_page(sweep), {"sweep.csv": sweep.to_frame()})


def sweep_page(sweep: Sweep) -> Page:
    scenario, table = sweep.scenario, sweep.main_table()
    rows = Table(list(table.columns), table.head(_MOST_ROWS).to_numpy().tolist())
    where = "sweep.csv holds every point and every outcome, with standard errors."
    meaning = (
        "The peak is the most hosts infected at any output time, and cases are new infections "
        "among hosts up to the end. Initial counts do not follow a parameter unless they are "
        "formulas of it."
    )
    if sweep.engine != "ode":
        meaning += " Both are means over all runs, also those that faded out."
    return Page(
        title=f"leishsim sweep {scenario.name}",
        headline=sweep.headline,
        opening=[*sweep.notes, *filter(None, [scenario.about])],
        sections=[
            Section("Outcomes", [meaning, *_pictures(sweep)]),
            Section("The points", [where, rows]),
            scenario_section(scenario, sweep.seed),
        ],
    )


def _pictures(sweep: Sweep) -> list[Block]:
    """Past two names, a figure for each combination of the others. Nothing is averaged over."""
    names = changing_names(sweep.points)
    if len(names) <= 2:
        return [_picture(sweep, len(names), "")]
    slices = sweep.points.groupby(names[2:], sort=False)
    if slices.ngroups > _MOST_SLICES:
        return [f"{len(names)} names vary, in too many combinations to draw."]
    pictures: list[Block] = []
    for _, points in slices:
        part = replace(sweep, points=points, outcomes=sweep.outcomes.loc[points.index])
        fixed = ", ".join(f"{name} = {points[name].iloc[0]:g}" for name in names[2:])
        pictures.append(_picture(part, 2, f"At {fixed}. "))
    return pictures


def _picture(sweep: Sweep, dimensions: int, opening: str) -> Picture:
    outcomes = sweep.main_outcomes
    figure, axes = panels(len(outcomes), columns=2, height=3.4)
    for ax, outcome in zip(axes, outcomes, strict=True):
        draw_outcome(ax, sweep, outcome)
    if dimensions == 2:
        return Picture(figure, f"{opening}Each cell or dot is one point that was run.")
    bars = "" if sweep.engine == "ode" else " Bars are 95 % intervals."
    return Picture(figure, f"Each dot is one point that was run.{bars}")
