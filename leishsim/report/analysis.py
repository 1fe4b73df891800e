"""The documents of `analyze` and `threshold`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.analysis import Analysis
from leishsim.messages import N_, _
from leishsim.report.document import Block, Contents, Document, Item, Picture, Section, Table
from leishsim.report.groups import groups_of
from leishsim.report.maps import place_map, place_table
from leishsim.report.plots import BLUE, GREY, INK, VERMILION, axes_or_new, in_panels, plain
from leishsim.studies.threshold import AnalysisWithThresholds, Threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WIDEST_RATIO = 1000
Theory = Analysis | Threshold | AnalysisWithThresholds


def _parts(result: Theory) -> tuple[Analysis | None, Sequence[Threshold]]:
    if isinstance(result, AnalysisWithThresholds):
        return result.analysis, result.thresholds
    return (result, ()) if isinstance(result, Analysis) else (None, [result])


def contents(result: Theory) -> Contents:
    import pandas as pd  # `analyze` starts faster without it

    (analysis, thresholds), tables = _parts(result), {}
    if analysis:  # no compartment's name holds a space, so these cannot clash
        tables["equilibria.csv"] = analysis.to_frame().reset_index(
            names=["equilibrium kind", "is stable"]
        )
    if analysis and analysis.scenario.places:
        tables["theory_by_place.csv"] = pd.DataFrame(_numbers_by_place(analysis))
    if thresholds:
        rows = [(each.parameter, *point) for each in thresholds for point in each.curve.items()]
        tables["thresholds.csv"] = pd.DataFrame(rows, columns=["parameter", "value", "r0"])
    return Contents(tables)


def document(result: Theory) -> Document:
    analysis, thresholds = _parts(result)
    caption = _("Each dot is a value that was tried. One parameter moves at a time.")
    title, picture = (
        _("What brings R0 to 1"),
        Picture(in_panels(plot, thresholds, height=3), caption),
    )
    if analysis is None:
        return Document(headline=thresholds[0].headline, sections=[Section(title, [picture])])
    sections = [theory_section(analysis)]
    if analysis.scenario.places:
        sections.append(_places_section(analysis))
    if (
        isinstance(result, AnalysisWithThresholds)
        and result.with_matrices
        and analysis.next_generation
    ):
        sections.append(Section(_("F and V"), [*_matrices(analysis)]))
    if thresholds:
        sections.append(Section(title, [*(each.headline for each in thresholds), picture]))
    return Document(headline=analysis.headline, warnings=analysis.warnings, sections=sections)


def theory_section(analysis: Analysis) -> Section:
    model, blocks = analysis.scenario.model, list[Block](_reproduction_numbers(analysis))
    if points := analysis.equilibria:
        groups = [(model.label(name), [name]) for name in model.compartments]
        if model.is_large:
            groups = list(groups_of(model, model.compartments).items())
        rows = [
            [title, *(sum(point.state[name] for name in members) for point in points)]
            for title, members in groups
        ]
        header = [f"{_(point.kind)}, {_(point.stability)}" for point in points]
        blocks.append(Table([_("Equilibrium"), *header], rows))
        if model.is_large:
            blocks.append(_("Each row is a sum of compartments. `analyze --json` gives each one."))
    if settled := analysis.extinction_probability:
        columns = {_("Probability that infection dies out"): settled}
        if invasion := analysis.invasion_at_start:
            columns = {
                _("Probability that it dies out, at the start"): invasion.extinction_probability,
                _("Once the populations settle"): settled,
            }
        rows = [[model.label(n), *(column[n] for column in columns.values())] for n in settled]
        if model.is_large:
            rows = [
                [title, *(_range([each[n] for n in members]) for each in columns.values())]
                for title, members in groups_of(model, model.infected).items()
            ]
        blocks.append(Table([_("One infected individual arrives in"), *columns], rows))
    title = _("R0 and equilibria") if points else "R0"
    return Section(
        _("Theory, without the traits") if analysis.scenario.traits else title,
        [*blocks, *analysis.notes],
    )


def _numbers_by_place(analysis: Analysis) -> dict[str, Any]:
    names, model = analysis.scenario.places.names, analysis.scenario.model
    own, sources = analysis.r0_by_place or {}, set(analysis.sources)
    columns = {
        "place": names,
        "r0 alone": np.array([own.get(name) for name in names], float),
        "is source": [None if own.get(name) is None else name in sources for name in names],
    }
    if extinction := analysis.extinction_probability_by_place:
        for each in model.infected:
            columns[f"extinction {each}"] = [extinction[x].get(each, np.nan) for x in names]
    for number, point in enumerate(analysis.equilibria, 1):
        for each in model.compartments if point.by_place else ():
            sizes = [state[each] for state in (point.by_place or {}).values()]
            columns[f"equilibrium {number} {each}"] = sizes
    return columns


def _places_section(analysis: Analysis) -> Section:
    scenario, model, found = analysis.scenario, analysis.scenario.model, _numbers_by_place(analysis)
    numbers: dict[str, Any] = {_("R0 alone"): found["r0 alone"]}
    roles = {True: _("source"), False: _("sink")}
    notes = [_("R0 alone is that of a place with its links cut.")]
    if extinction := analysis.extinction_probability:
        worst = min(extinction, key=extinction.__getitem__)
        numbers[_("Dies out from one {name}", name=worst)] = found[f"extinction {worst}"]
        notes += [
            _(
                "The probability that infection dies out is for one individual that arrives in "
                "that place, with the links. Its compartment is {label}.",
                label=model.label(worst),
            )
        ]
    lasting = [x.by_place for x in analysis.equilibria if x.kind == "endemic" and x.stable]
    if lasting and lasting[0]:
        hosts = [name for name in model.infected if model.population_of[name] not in model.vectors]
        counts = [sum(state[name] for name in hosts) for state in lasting[0].values()]
        numbers[_("Infected hosts when endemic")] = counts
    table = place_table(
        scenario, numbers | {_("Role"): [roles.get(x, "") for x in found["is source"]]}
    )
    chart = place_map(scenario, numbers, _("What theory says of each place."))
    return Section(_("Sources and sinks"), [table, " ".join(notes), chart])


def _range(values: Sequence[float]) -> str:
    low, high = f"{min(values):.4g}", f"{max(values):.4g}"
    return low if low == high else _("{low} to {high}", low=low, high=high)


def _reproduction_numbers(analysis: Analysis) -> Iterator[Item]:
    if analysis.r0 is None:
        return
    yield Item("r0        = ", f"{analysis.r0:.7g}, {analysis.r0_meaning}")
    if analysis.r0_formula:
        yield Item("          = ", analysis.r0_formula)
    if analysis.r0_by_host:
        parts = " + ".join(f"{part:.7g} ({host})" for host, part in analysis.r0_by_host.items())
        vectors = ", ".join(analysis.scenario.model.vectors)
        through = N_("{r:.7g}, from host to host through {vectors}: {parts}")
        template = through if vectors else N_("{r:.7g}, from host to host: {parts}")
        yield Item("r0_cycle  = ", _(template, r=analysis.r0_cycle, vectors=vectors, parts=parts))
    if (initial := analysis.r_initial) is not None:
        yield Item("r_initial = ", _("{r:.7g}, as r0 but at the initial state", r=initial))


def _matrices(analysis: Analysis) -> Iterator[Table]:
    from leishsim.ode.symbolic import as_text  # SymPy takes a second to load

    formulas, names = analysis.derivation, analysis.scenario.model.infected
    if formulas:
        sizes = [(name, as_text(formula)) for name, formula in formulas.disease_free.items()]
        yield Table([_("Disease-free"), _("Formula")], sizes)
    for letter, field in (("F", "new_infections"), ("V", "transfers")):
        values, exact = getattr(analysis.next_generation, field), getattr(formulas, field, None)
        rows = [
            (
                f"[{names[i]}, {names[j]}]",
                values[i, j],
                "" if exact is None else as_text(exact[i, j]),
            )
            for i, j in np.argwhere(values).tolist()
        ]
        yield Table([letter, _("Value"), _("Formula")], rows)


def plot(ax: Axes | None, threshold: Threshold) -> Axes:
    ax, curve = axes_or_new(ax), threshold.to_frame()
    marks = [x for x in (threshold.current, threshold.value, threshold.jump) if x is not None]
    if min(marks) > 0:
        curve = curve[
            curve["value"].between(min(marks) / _WIDEST_RATIO, max(marks) * _WIDEST_RATIO)
        ]
        ax.set_xscale("log")
    ax.plot(curve["value"], curve["r0"], "o", color=BLUE, markersize=4)
    ax.axhline(1, color=GREY, linestyle="--")
    ax.axvline(threshold.current, color=INK, linestyle=":", label=_("In the scenario"))
    if threshold.value is not None:
        ax.axvline(threshold.value, color=VERMILION, label=_("R0 = 1"))
    ax.set(xlabel=plain(threshold.parameter), ylabel=_("R0"))
    ax.legend(frameon=False)
    return ax
