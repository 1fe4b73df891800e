"""The report of `compare`."""

from leishsim.compare import figures
from leishsim.compare.comparison import Comparison
from leishsim.compare.engines import EnginesCheck
from leishsim.compare.equilibrium import EquilibriumCheck
from leishsim.compare.threshold import ThresholdCheck
from leishsim.compare.trajectory import TrajectoryCheck
from leishsim.compare.variance import VarianceCheck
from leishsim.compare.verdict import percent
from leishsim.model.model import Model
from leishsim.report.analysis import theory_section
from leishsim.report.document import Block, Contents, Document, Picture, Section, Table
from leishsim.report.plots import BLUE, panels
from leishsim.report.runs import (
    bands_over_ode,
    description_of,
    draw_faded_share,
    panels_left_out,
    tables_of,
)
from leishsim.statistics import CONFIDENCE, proportion


def contents(comparison: Comparison) -> Contents:
    trajectory, engines = comparison.find(TrajectoryCheck), comparison.find(EnginesCheck)
    runs = trajectory.lowest_mesa if trajectory else engines.mesa if engines else None
    tables = {"checks.csv": comparison.to_frame()} | (tables_of(runs) if runs else {})
    return Contents(tables, description_of(runs) if runs else {})


def document(comparison: Comparison) -> Document:
    model = comparison.scenario.model
    rows: list[tuple[str, str, str]] = [(c.name, c.verdict, c.claim) for c in comparison.checks]
    rows += [
        (name, "left out", f"It does not apply: {why}")
        for name, why in comparison.not_applicable.items()
    ]
    trajectory, sections = comparison.find(TrajectoryCheck), []
    if trajectory:
        sections += _trajectory(trajectory, model)
    if equilibrium := comparison.find(EquilibriumCheck):
        sections.append(_equilibrium(equilibrium, model, comparison.tolerance))
    if variance := comparison.find(VarianceCheck):
        sections.append(_variance(variance, model))
    if threshold := comparison.find(ThresholdCheck):
        sections.append(_threshold(threshold, model))
    if trajectory and model.infected:
        sections.append(_fade_out(trajectory))
    if engines := comparison.find(EnginesCheck):
        sections.append(_engines(engines))
    return Document(
        seed=comparison.seed,
        verdict=comparison.verdict,
        headline=comparison.headline,
        opening=[
            *comparison.notes,
            Table(["Check", "Verdict", "The claim that it tests"], rows),
            "A check agrees when all its intervals, which hold together with "
            f"{percent(CONFIDENCE)} confidence, lie inside the tolerance. It differs when one "
            "lies wholly outside. Anything else is inconclusive.",
        ],
        sections=[
            *sections,
            theory_section(comparison.analysis),
        ],
    )


def _trajectory(check: TrajectoryCheck, model: Model) -> list[Section]:
    small, large = check.lowest, check.highest
    mesa = check.lowest_mesa
    agents = mesa if mesa is not small and mesa.scenario.scale == small.scenario.scale else None
    why = ", because chance can end an epidemic early" if model.infected else ""
    watched = model.infected or model.compartments
    bands: list[Block] = [
        Picture(
            bands_over_ode(small, check.path, model.compartments, agents=agents),
            f"At scale {small.scenario.scale:g}. In a small place the mean need not follow the "
            f"ODE, however many runs are averaged{why}.{panels_left_out(model.compartments)}",
        ),
        Picture(
            bands_over_ode(large, check.path, watched),
            f"The same place at scale {large.scenario.scale:g}, the top of the ladder. If the "
            "ODE is the individuals' limit, the runs now close in on "
            f"it.{panels_left_out(watched)}",
        ),
    ]
    figure, (ax,) = panels(1, height=3.8)
    figures.draw_ladder(ax, check)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))  # off lines that level out
    caption = (
        "Both axes are logarithmic. Lines that keep falling mean convergence; one that levels off "
        "means a real gap. A bias too small to tell from noise is not drawn."
    )
    rows = [
        (
            rung.engine,
            rung.scale,
            rung.replicates,
            100 * abs(rung.bias).max(),
            100 * rung.bound,
            100 * rung.distance,
        )
        for rung in (step.rung for step in check.rungs)
    ]
    header = [
        "Engine",
        "Scale",
        "Runs",
        "Largest gap of a mean (%)",
        "Its upper bound (%)",
        "One run's distance (%)",
    ]
    ladder: list[Block] = [check.finding, Picture(figure, caption), Table(header, rows)]
    return [
        Section("The runs over the ODE", bands),
        Section("Trajectory: the convergence ladder", ladder, check.verdict),
    ]


def _equilibrium(check: EquilibriumCheck, model: Model, tolerance: float) -> Section:
    figure, (ax,) = panels(1, height=0.7 + 0.25 * len(model.compartments))
    figures.draw_equilibrium_gaps(ax, check, model, tolerance)
    means = [check.long_run_mean(rung) for rung in check.rungs]
    rows = [
        [model.label(name), check.target[column], *(mean[column] for mean in means)]
        for name, column in model.index.items()
    ]
    rows.append(["Runs averaged", "", *(rung.replicates for rung in check.rungs)])
    header = [
        "Per unit of scale",
        "ODE",
        *(f"Runs at scale {rung.scale:g}" for rung in check.rungs),
    ]
    caption = "Each bar is an interval for one compartment's long-run mean."
    if check.kind == "endemic":
        caption += " Only runs that kept the infection are averaged."
    return Section(
        "Equilibrium", [check.finding, Picture(figure, caption), Table(header, rows)], check.verdict
    )


def _variance(check: VarianceCheck, model: Model) -> Section:
    figure, (ax,) = panels(1, height=0.7 + 0.25 * len(model.compartments))
    figures.draw_variance_gaps(ax, check, model)
    variances = [check.variance(rung) for rung in check.rungs]
    rows = [
        [model.label(name), check.target[column], *(variance[column] for variance in variances)]
        for name, column in model.index.items()
    ]
    rows.append(["Runs averaged", "", *(rung.replicates for rung in check.rungs)])
    header = [
        "Variance per unit of scale",
        "Theory",
        *(f"Runs at scale {rung.scale:g}" for rung in check.rungs),
    ]
    meaning = (
        "Where the ODE stands still, counts keep rising and falling by chance. The linear noise "
        "approximation says how far, from the rates alone. A count stays within two standard "
        "deviations (the square root of its variance) about 95 % of the time."
    )
    caption = (
        "Each bar is an interval for one compartment's variance. Runs start at the endemic state, "
        "and only those that kept the infection count."
    )
    blocks: list[Block] = [check.finding, meaning, Picture(figure, caption), Table(header, rows)]
    return Section("Variance: the spread around the endemic state", blocks, check.verdict)


def _threshold(check: ThresholdCheck, model: Model) -> Section:
    figure, (ax,) = panels(1, height=3.5)
    figures.draw_outbreak_chances(ax, check)
    caption = (
        f"One infected individual, in {model.label(check.introduced)}, arrives in a very large "
        "place that is free of infection. All transmission rates are scaled together to move R0."
    )
    return Section(
        "Threshold: outbreaks against R0", [check.finding, Picture(figure, caption)], check.verdict
    )


def _fade_out(check: TrajectoryCheck) -> Section:
    figure, (over_time, by_size) = panels(2, height=3.2)
    other = check.highest if check.lowest is check.lowest_mesa else check.lowest_mesa
    draw_faded_share(over_time, [check.lowest, other])
    rungs = [step.rung for step in check.ladder]
    shares = [
        proportion(round((rung.faded or 0) * rung.replicates), rung.replicates) for rung in rungs
    ]
    scales = [rung.scale for rung in rungs]
    by_size.vlines(
        scales, [100 * x.low for x in shares], [100 * x.high for x in shares], color=BLUE
    )
    by_size.plot(scales, [100 * x.value for x in shares], "o-", color=BLUE)
    figures.size_axis(by_size, scales)
    by_size.set(ylabel="Faded out by the end (%)", ylim=(-2, 102))
    caption = "Left: when infection died out. Right: how often, by size, with 95 % intervals."
    return Section(
        "The share that faded out",
        [
            "In an ODE, infection never quite reaches zero. Among individuals it can.",
            Picture(figure, caption),
        ],
    )


def _engines(check: EnginesCheck) -> Section:
    largest = sorted(check.gaps.items(), key=lambda item: -item[1])[:5]
    rows = [(name, gap, check.margin) for name, gap in largest]
    header = [
        "The distributions that differ most",
        "Gap in probability",
        "Gap that chance could give",
    ]
    return Section("Engines", [check.finding, Table(header, rows)], check.verdict)
