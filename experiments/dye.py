"""Does Dye's R0 follow from his model, and do stochastic runs agree with it?

The model is that of "The logic of visceral leishmaniasis control" (1996), as worked through in
Cadernos do IME, Série Matemática 13 (2019). That gives formulas only: the values are ours.
"""

import pandas as pd
import sympy
from common import SEED, Experiment, panels
from matplotlib.axes import Axes
from side_by_side import Projection, equilibrium, row

import leishsim as ls

PRINTED_R0 = "C * alpha * sigma / ((sigma + delta) * delta)"
PRINTED_SUSCEPTIBLE = {
    "disease-free": "alpha * N_dog",
    "endemic": f"alpha * N_dog / ({PRINTED_R0})",
}


def printed_formula(text: str, analysis: ls.Analysis) -> sympy.Expr:
    return sympy.parse_expr(text, {symbol.name: symbol for symbol in analysis.derivation.values})


def derive(analysis: ls.Analysis) -> pd.DataFrame:
    """The next-generation method. Rows and columns are latent dogs, then infectious ones."""
    derivation = analysis.derivation
    symbols = {symbol.name: symbol for symbol in derivation.values}
    disease_free = {symbols[name]: size for name, size in derivation.disease_free.items()}
    new_infections = sympy.simplify(derivation.new_infections.subs(disease_free))
    transfers = sympy.simplify(derivation.transfers)
    next_generation = sympy.simplify(new_infections * transfers.inv())
    steps = {
        "disease-free S": derivation.disease_free["S"],
        "disease-free R": derivation.disease_free["R"],
        "F, new infections": derivation.new_infections,
        "F at the disease-free state": new_infections,
        "V, onset and death": transfers,
        "V^-1, time spent in each stage": sympy.simplify(transfers.inv()),
        "F V^-1": next_generation,
        "R0, its largest eigenvalue": derivation.r0,
        "R0 minus the printed formula": sympy.simplify(
            derivation.r0 - printed_formula(PRINTED_R0, analysis)
        ),
    }
    return pd.DataFrame(
        {"step": step, "formula": str(formula), "value": str(formula.subs(derivation.values).n(6))}
        for step, formula in steps.items()
    )


def states(ax: Axes, analysis: ls.Analysis, replicates: int) -> pd.DataFrame:
    """Runs start at each equilibrium, and are counted ten years on."""
    dye, values = analysis.scenario, analysis.derivation.values
    printed_r0 = float(printed_formula(PRINTED_R0, analysis).subs(values))
    rows = [
        row("r0", printed=printed_r0, ode=analysis.r0, reason="the printed formula, our values")
    ]
    for kind, formula in PRINTED_SUSCEPTIBLE.items():
        point = equilibrium(dye, kind)
        projection = Projection.of(dye.with_values(**point.state), replicates)
        rows.append(
            row(
                f"{kind} S",
                printed=float(printed_formula(formula, analysis).subs(values)),
                **projection.at(dye.until, "S"),
                reason=f"the printed formula, our values; the state is {point.stability}",
            )
        )
        rows += [row(f"{kind} {name}", **projection.at(dye.until, name)) for name in "LIR"]

    invasion = Projection.of(dye, replicates)
    for name, label in {"S": "Susceptible", "L": "Latent", "I": "Infectious"}.items():
        invasion.draw(ax, name, label=label)
    endemic = equilibrium(dye, "endemic").state
    ax.hlines([endemic[name] for name in "SLI"], 0, dye.until, "grey", ":", label="Endemic state")
    ax.set(xlabel="Month", ylabel="Dogs", title="From 5 infectious dogs in 1,000")
    ax.legend(frameon=False, fontsize=8, loc="center right", bbox_to_anchor=(1, 0.42))
    return pd.DataFrame(rows)


def outbreaks(ax: Axes, check: ls.Check) -> pd.DataFrame:
    table = pd.DataFrame(
        {"r0": level["r0"], "branching_process": level["theory"], **level["observed"]}
        for level in check.evidence()["levels"]
    ).rename(columns={"value": "share_of_runs"})
    share = table["share_of_runs"]
    ax.plot(*check.curve.T, label="Branching process")
    errors = [share - table["low"], table["high"] - share]
    ax.errorbar(table["r0"], share, errors, fmt="o", markersize=4, label="Runs")
    ax.axvline(1, color="grey", linestyle=":")
    ax.set(xlabel="R0", ylabel="Probability of an outbreak", title="From one infectious dog")
    ax.legend(frameon=False, fontsize=8, loc="lower right")
    return table


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates, introductions = (100, 500) if experiment.quick else (2000, 20_000)
    dye = ls.load("dye")
    analysis = ls.analyze(dye)
    experiment.table("derivation", derive(analysis))

    figure, (over_time, by_r0) = panels(2)
    experiment.table("states", states(over_time, analysis, replicates))
    comparison = ls.cross_check(dye, checks=["threshold"], replicates=introductions, seed=SEED)
    check = comparison["threshold"]
    experiment.table("outbreaks", outbreaks(by_r0, check))
    threshold = {"printed": 1, **(check.evidence()["threshold"] or {}), "finding": check.finding}
    experiment.table("threshold", pd.DataFrame([threshold]))
    experiment.figure("dye", figure)


if __name__ == "__main__":
    main()
