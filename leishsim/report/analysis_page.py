"""The report of `analyze`."""

from leishsim.analysis import Analysis
from leishsim.report.contents import Contents, contents_of
from leishsim.report.page import Page
from leishsim.report.theory_sections import scenario_section, theory_section


@contents_of.register
def _(analysis: Analysis) -> Contents:
    frame = analysis.to_frame()
    frame.index.names = ["equilibrium kind", "is stable"]  # no compartment's name holds a space
    return Contents("analyze", analysis_page(analysis), {"equilibria.csv": frame.reset_index()})


def analysis_page(analysis: Analysis) -> Page:
    return Page(
        title=f"leishsim analyze {analysis.scenario.name}",
        headline=analysis.headline,
        opening=[],
        sections=[theory_section(analysis), scenario_section(analysis.scenario)],
    )
