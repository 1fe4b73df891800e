"""Can vaccination or euthanasia of dogs end the infection, and what would vector control take?

The study is "Dinâmica de propagação da leishmaniose visceral". Its equilibria and its errors are in
vaccination_errors_in_print.py.
"""

from typing import NamedTuple

import pandas as pd
from common import Experiment, panels
from side_by_side import Projection, row
from vaccination_errors_in_print import WRONG_FORMULA, r0_as_printed

import leishsim as ls

INFECTED = {"dog": ("Ec", "Ic"), "human": ("Eh", "Ih")}
TABLES = {"seir-low": "Table 1", "seir-high": "Table 2"}
PRINTED_R0 = {"seir-low": 0.84, "seir-high": 5.97}
OUR_START = "the paper gives no initial state, and ours does not give its peaks"


class Control(NamedTuple):
    """A row of the paper's control study. A peak is a number infected, and its month."""

    rho: float
    alpha_c: float
    r0: float
    peaks: dict[str, tuple[float, float]]


PRINTED_CONTROLS = [
    Control(0.1, 0.1, 5.97, {"dog": (54, 5.5), "human": (105, 5.5)}),
    Control(0.5, 0.1, 5.7, {"dog": (53, 6.9), "human": (105, 6.8)}),
    Control(0.8, 0.1, 5.61, {"dog": (53, 8.19), "human": (104, 7.8)}),
    Control(0.1, 0.5, 5.53, {"dog": (40, 4.6), "human": (105, 7.4)}),
    Control(0.1, 0.8, 5.44, {"dog": (35, 4.4), "human": (104, 8.8)}),
]


def parameters() -> pd.DataFrame:
    values = pd.DataFrame({name: dict(ls.load(name).parameters) for name in TABLES})
    values["about"] = pd.Series(dict(ls.load("seir-high").parameter_notes))
    return values.reset_index(names="parameter")


def reproduction(name: str) -> dict[str, object]:
    analysis = ls.analyze(ls.load(name))
    return {
        "scenario": name,
        "printed": PRINTED_R0[name],
        "printed_formula": r0_as_printed(analysis),
        "r0": analysis.r0,
        "r0_cycle": analysis.r0_cycle,
        **analysis.r0_by_host,
        "reason": WRONG_FORMULA,
    }


def project(experiment: Experiment, replicates: int) -> None:
    figure, axes = panels(2)
    rows = []
    for ax, (name, table) in zip(axes, TABLES.items(), strict=True):
        scenario = ls.load(name).with_settings(until=12, every=0.1)
        projection = Projection.of(scenario, replicates)
        rows += [
            {"scenario": name, "month": month}
            | row(compartment, **projection.at(month, compartment), reason="our initial state")
            for month in (6, 12)
            for compartment in scenario.compartments
        ]
        for host, compartments in INFECTED.items():
            projection.draw(ax, *compartments, label=f"{host.capitalize()}s")
        ax.set(xlabel="Month", ylabel="Exposed or infectious", title=f"{table} ({name})")
    axes[0].legend(frameon=False)
    experiment.table("projections", pd.DataFrame(rows).drop(columns="printed"))
    experiment.figure("projections", figure)


def control_rows(
    control: Control, scenario: ls.Scenario, projection: Projection
) -> list[dict[str, object]]:
    analysis = ls.analyze(scenario)
    rows = [
        row("r0", printed=control.r0, ode=analysis.r0, reason=WRONG_FORMULA),
        row("R0 by the printed formula", printed=control.r0, ode=r0_as_printed(analysis)),
    ]
    for host, (height, month) in control.peaks.items():
        ode = projection.path[list(INFECTED[host])].sum(axis=1)
        counts = projection.counts(*INFECTED[host])
        months = projection.runs.times[counts.argmax(axis=1)]
        rows += [
            row(
                f"{host} peak",
                printed=height,
                ode=ode.max(),
                runs=counts.max(axis=1),
                reason=f"{OUR_START}; random variation raises each run's peak",
            ),
            row(
                f"{host} peak month", printed=month, ode=ode.idxmax(), runs=months, reason=OUR_START
            ),
        ]
    return [{"rho": control.rho, "alpha_c": control.alpha_c} | each for each in rows]


def compare_controls(experiment: Experiment, replicates: int) -> None:
    figure, axes = panels(2)
    rows = []
    for control in PRINTED_CONTROLS:
        scenario = ls.load("seir-high").with_values(rho=control.rho, alpha_c=control.alpha_c)
        projection = Projection.of(scenario.with_settings(every=0.01), replicates)
        rows += control_rows(control, scenario, projection)
        label = f"Euthanasia {control.rho}, vaccination {control.alpha_c}"
        for ax, (host, (height, month)) in zip(axes, control.peaks.items(), strict=True):
            projection.draw(ax, *INFECTED[host], label=label)
            ax.plot(
                month,
                height,
                "X",
                color=ax.lines[-1].get_color(),
                markeredgecolor="white",
                markersize=9,
            )
            ax.set(xlabel="Month", ylabel=f"Exposed or infectious {host}s")
    axes[1].plot([], [], "X", color="grey", label="Printed peak")
    axes[1].legend(frameon=False, fontsize=8)
    experiment.table("controls", pd.DataFrame(rows))
    experiment.figure("controls", figure)


def control_needed(parameter: str) -> dict[str, object]:
    scenario = ls.load("seir-high")
    found = ls.threshold(scenario, parameter)
    sandflies = None
    if found.value is not None:
        controlled = scenario.with_values(**{parameter: found.value})
        sandflies = ls.analyze(controlled).disease_free[scenario.compartments.index("Sm")]
    return {
        "parameter": parameter,
        "current": found.current,
        "needed": found.value,
        "sandflies_now": scenario.initial["Sm"],
        "sandflies_left": sandflies,
        "finding": found.headline,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates = 5 if experiment.quick else 400
    varied = ["K"] if experiment.quick else ["K", "mu_m", "rho", "alpha_c"]
    experiment.table("parameters", parameters())
    experiment.table("r0", pd.DataFrame(map(reproduction, TABLES)))
    project(experiment, replicates)
    compare_controls(experiment, replicates)
    experiment.table("control_needed", pd.DataFrame(map(control_needed, varied)))


if __name__ == "__main__":
    main()
