"""Where are the equilibria of the vaccination and euthanasia model, and what is wrong in print?

The study is "Dinâmica de propagação da leishmaniose visceral".
"""

import pandas as pd
from common import Experiment, panels
from matplotlib.axes import Axes
from side_by_side import Projection, equilibrium, row

import leishsim as ls

WRONG_FORMULA = "the paper takes a fourth root for a square root, and divides by mu_c for mu_m"
PRINTED_P3 = {"Sm": 12_000_000, "Im": 295_000}  # Sm to two figures
DAYS_IN_A_MONTH = 365.25 / 12

Rows = list[dict[str, object]]


def r0_as_printed(analysis: ls.Analysis) -> float:
    rates = analysis.scenario.parameters
    return (analysis.r0_cycle * rates["mu_m"] / rates["mu_c"]) ** 0.25


def growth_rate(point: ls.Equilibrium) -> float:
    return max(value.real for value in point.eigenvalues)


def equilibria() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "scenario": name,
            "kind": point.kind,
            "stability": point.stability,
            "largest_eigenvalue": growth_rate(point),
            **point.state,
        }
        for name in ("seir-low", "seir-high", "village")
        for point in ls.analyze(ls.load(name)).equilibria
    )


def false_invasion(ax: Axes, replicates: int) -> Rows:
    """Thin out the sandflies until the printed R0 is above 1 and the true one is below it."""
    village = ls.load("village")
    rates = village.parameters
    share = 0.85 / ls.analyze(village).r0_cycle
    scenario = village.with_values(
        K=share * rates["K"], Sm=share * village.initial["Sm"] - 10, Im=10
    ).with_settings(scale=10, until="150 years", every="1 year")
    analysis, projection = ls.analyze(scenario), Projection.of(scenario, replicates)
    projection.draw(ax, "Im", label="Infectious sandflies")
    ax.set(
        ylabel="Infectious sandflies",
        title=f"No invasion at a printed R0 of {r0_as_printed(analysis):.2f}",
    )
    return [
        row(
            "r0_cycle at which R0 is 1",
            printed=rates["mu_c"] / rates["mu_m"],
            ode=1,
            reason=WRONG_FORMULA,
        ),
        row(
            "R0 between the two thresholds",
            printed=r0_as_printed(analysis),
            ode=analysis.r0,
            reason="the printed formula, on our example, predicts an invasion",
        ),
        row(
            "growth of a rare infection there",
            ode=growth_rate(equilibrium(scenario, "disease-free")),
            reason="the growth rate is negative, so there is no invasion",
        ),
        row(
            f"Im there after 150 years, from {scenario.initial_counts['Im']}",
            **projection.at(scenario.until, "Im"),
        ),
    ]


def false_endemic_point(ax: Axes, replicates: int) -> Rows:
    """The hosts start at our endemic state. The number of sandflies does not depend on them."""
    high = ls.load("seir-high")
    endemic = equilibrium(high, "endemic").state
    scenario = high.with_values(**{**endemic, **PRINTED_P3}).with_settings(until=12)
    projection = Projection.of(scenario, replicates)
    projection.draw(ax, "Sm", "Im", label="From the printed P3")
    ax.axhline(high.parameters["K"], color="grey", linestyle=":", label="K")
    ax.axhline(endemic["Sm"] + endemic["Im"], color="black", linestyle="--", label="Equilibrium")
    ax.set(ylabel="Sandflies", title="P3 is not an equilibrium")
    ax.legend(frameon=False, fontsize=8)
    reasons = {"Im": "the printed Im is the whole population", "Sm": "the printed Sm is above K"}
    return [
        *(
            row(f"endemic {name}", printed=PRINTED_P3[name], ode=endemic[name], reason=reason)
            for name, reason in reasons.items()
        ),
        row(
            "sandflies a year after P3",
            printed=sum(PRINTED_P3.values()),
            **projection.at(12, "Sm", "Im"),
            reason="an equilibrium would have kept its number",
        ),
    ]


def vector_free_point(ax: Axes, replicates: int) -> Rows:
    """Put 100 sandflies into a place with none, with deaths below births and then above them."""
    few_sandflies = ls.load("seir-high").with_values(Sm=100, Sc=100, Ic=0)
    rates = few_sandflies.parameters
    rows = []
    for case, mu_m in {"<": rates["mu_m"], ">": 1.25 * rates["alpha_m"]}.items():
        scenario = few_sandflies.with_values(mu_m=mu_m).with_settings(until=240, every=2)
        projection, label = Projection.of(scenario, replicates), f"mu_m {case} alpha_m"
        projection.draw(ax, "Sm", label=label)
        rows += [
            row(
                f"largest eigenvalue at P1, {label}",
                ode=growth_rate(equilibrium(scenario, "vector-free")),
                reason="the sign of alpha_m - mu_m decides, and not the printed argument",
            ),
            row(f"sandflies after 20 years, {label}", **projection.at(240, "Sm")),
        ]
    ax.set(ylabel="Sandflies", title="P1 is unstable if births exceed deaths")
    ax.legend(frameon=False, fontsize=8)
    return rows


def sandfly_life() -> dict[str, object]:
    return row(
        "life of a sandfly in days",
        printed=DAYS_IN_A_MONTH / ls.load("seir-high").parameters["mu_m"],
        ode=1 / ls.load("field-town").parameters["sandfly_death"],
        reason="the paper's mu_m is not a field rate; ours here is that of field-town",
    )


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates = 3 if experiment.quick else 100
    experiment.table("equilibria", equilibria())

    figure, axes = panels(3)
    rows = []
    errors = {"R0": false_invasion, "P3": false_endemic_point, "P1": vector_free_point}
    for ax, (error, demonstrate) in zip(axes, errors.items(), strict=True):
        rows += [{"error": error} | each for each in demonstrate(ax, replicates)]
        ax.set(xlabel="Month", ylim=(0, None))
    experiment.table("errors", pd.DataFrame([*rows, {"error": "rates"} | sandfly_life()]))
    experiment.figure("errors", figure)


if __name__ == "__main__":
    main()
