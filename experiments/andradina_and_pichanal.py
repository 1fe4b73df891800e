"""When does infection among dogs reach people? A reconstruction of Rosales and Yang (2006).

The paper (BEPA 3(31)) omits alpha_2, beta_1, beta_2 and the initial state. We solve for the rates
from its printed results, so agreement with those results is not evidence for the model.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from common import SEED, Experiment, panels
from matplotlib.axes import Axes
from scipy.optimize import brentq
from side_by_side import row, solve

import leishsim as ls

SWITCH_PREVALENCE = 0.2
SWITCH = f"C2 / N_dog >= {SWITCH_PREVALENCE}"
FIRST_CASE = "human infection"
SOLVED_FOR = "reconstruction: the rates were solved to give this"


class Printed(NamedTuple):
    switch_time: float  # Tc, in years
    r0_before: float
    r0_after: float
    cases_per_100_000: float


PRINTED = {
    "andradina": Printed(2.004, 2.02, 3.95, 38),
    "pichanal": Printed(0.393, 5.63, 5.66, 78),
}


def after_the_switch(scenario: ls.Scenario) -> ls.Scenario:
    return scenario.with_values(alpha_1=scenario.parameters["alpha_1_after"])


def switch_time(scenario: ls.Scenario) -> float:
    """By the ODE; `until` if it comes later than that."""
    dogs_alone = scenario.with_values(alpha_1_after=0).with_settings(every=scenario.until / 1000)
    path = solve(dogs_alone)
    prevalence = path["C2"] / path[["C1", "C2", "C3"]].sum(axis=1)
    return float(np.interp(SWITCH_PREVALENCE, prevalence.cummax(), path.index))


def reconstruct(place: str) -> list[dict[str, object]]:
    """The first R0 fixes alpha_2 * beta_2, Tc splits that product, and the second gives beta_1."""
    shipped, printed = ls.load(place), PRINTED[place]
    # Each host's part of r0_cycle is proportional to its own two rates.
    unit_rates = after_the_switch(shipped).with_values(alpha_2=1, beta_1=1, beta_2=1)
    per_unit = ls.analyze(unit_rates).r0_by_host
    product = printed.r0_before / per_unit["dog"]

    def lateness(alpha_2: float) -> float:
        trial = shipped.with_values(alpha_2=alpha_2, beta_2=product / alpha_2)
        return switch_time(trial) - printed.switch_time

    alpha_2 = brentq(lateness, 10, 50, xtol=1e-4)
    solved = {
        "alpha_2": alpha_2,
        "beta_2": product / alpha_2,
        "beta_1": (printed.r0_after - printed.r0_before) / per_unit["human"],
    }
    return [
        {"place": place, "parameter": name, "solved": value, "shipped": shipped.parameters[name]}
        for name, value in solved.items()
    ]


def incidence_after_the_switch(scenario: ls.Scenario) -> float:
    """Human infections per 100,000 in the ODE's first year after Tc."""
    year_later = scenario.with_settings(until=switch_time(scenario) + 1)
    infections = ls.simulate(year_later, engine="ode", count_events=True).mean_event_counts
    return 100_000 * infections[FIRST_CASE] / scenario.initial["H1"]


def beside_print(place: str, result: ls.FadeOut) -> list[dict[str, object]]:
    scenario, printed = ls.load(place), PRINTED[place]
    before, after = ls.analyze(scenario), ls.analyze(after_the_switch(scenario))
    switch, _ = result.passages
    times = switch.time.times
    rows = [
        row(
            "Tc",
            printed=printed.switch_time,
            ode=switch.ode_time,
            runs=times[np.isfinite(times)],
            reason=f"{SOLVED_FOR}; {switch.time.censored} of {len(times)} runs had no Tc",
        ),
        row("r0_cycle before", printed=printed.r0_before, ode=before.r0_cycle, reason=SOLVED_FOR),
        row("r0_cycle after", printed=printed.r0_after, ode=after.r0_cycle, reason=SOLVED_FOR),
        row("r0 before", ode=before.r0),
        row("r0 after", ode=after.r0),
        row(
            "human cases per 100,000",
            printed=printed.cases_per_100_000,
            ode=incidence_after_the_switch(scenario),
            reason="not solved for, and not matched; ours is every infection in the year after Tc",
        ),
    ]
    return [{"place": place} | each for each in rows]


def first_case(ax: Axes, result: ls.FadeOut) -> dict[str, object]:
    """Draws its distribution. Runs with no case stay in it, so a quantile can be infinite."""
    scenario = result.scenario
    _, case = result.passages
    people = scenario.initial_counts["H1"]
    curve = case.time.curve()
    ax.step(curve["time"], 1 - curve["survival"], where="post", label=f"{people:,} people")
    low, median, high = np.quantile(case.time.times, [0.025, 0.5, 0.975], method="inverted_cdf")
    return {
        "place": scenario.name,
        "people": people,
        "until": scenario.until,
        "share_with_a_case": case.time.fraction.value,
        "ode": case.ode_time,
        "median": median,
        "low": low,
        "high": high,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates, scales = (30, [1]) if experiment.quick else (1000, [0.1, 1, 5])
    places = ["andradina"] if experiment.quick else list(PRINTED)
    experiment.table(
        "reconstruction", pd.DataFrame(each for place in places for each in reconstruct(place))
    )

    figure, axes = panels(len(places))
    compared, first_cases = [], []
    for ax, place in zip(axes, places, strict=True):
        printed = PRINTED[place]
        results = {
            scale: ls.fade_out(
                ls.load(place).with_settings(scale=scale),
                first=[SWITCH, FIRST_CASE],
                replicates=replicates,
                seed=SEED,
            )
            for scale in scales
        }
        compared += beside_print(place, results[1])
        first_cases += [first_case(ax, result) for result in results.values()]
        ax.axvline(printed.switch_time, color="grey", linestyle="--", label="Printed Tc")
        ax.set(
            xlabel="Year",
            ylabel="Proportion of runs with a human case",
            xlim=(0, 2.4 * printed.switch_time),
            title=f"{place.capitalize()} (reconstruction)",
        )
    axes[0].legend(frameon=False, fontsize=8)
    experiment.table("beside_print", pd.DataFrame(compared))
    experiment.table("first_human_case", pd.DataFrame(first_cases))
    experiment.figure("first_human_case", figure)


if __name__ == "__main__":
    main()
