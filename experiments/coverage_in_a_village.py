"""In a village where a third of the outbreaks fade out, do 95 % intervals cover the truth?"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import COLOURS, SEED, Experiment, panels
from matplotlib.figure import Figure

import leishsim as ls

REPORTED = 0.7
VILLAGE = f"""
    extends = "dye"
    name = "dye-village"
    about = "One infectious dog among 100, with new cases counted twice a year."
    until = 60
    every = 6
    initial = {{ S = 44, I = 1, R = 55 }}

    [[observations]]
    name = "cases"
    event = "onset"
    distribution = "binomial"
    reporting = {REPORTED}
"""
# The fits start from the scenario's own vectorial capacity, 0.61, which is not the true one.
TRUTH = 0.33
METHODS = {"filter": {}, "ode": {"starts": 2, "replicates": 2}}


def data_sets(village: ls.Scenario, count: int) -> Iterator[tuple[pd.DataFrame, bool]]:
    """Each with whether its infection died out. None is left out, even if it has no case."""
    true = village.with_values(C=TRUTH)
    runs = ls.simulate(true, engine="ssa", replicates=count, count_events=True, seed=SEED)
    faded = runs.final()[["L", "I"]].sum(axis=1) == 0
    generator = np.random.default_rng(SEED)
    for (_run, rows), has_faded in zip(
        runs.event_counts().groupby("replicate"), faded, strict=True
    ):
        onsets = np.diff(rows["events: onset"]).astype(int)
        cases = generator.binomial(onsets, REPORTED)
        yield pd.DataFrame({"time": rows["time"].iloc[1:], "cases": cases}), has_faded


def intervals(village: ls.Scenario, number: int, data: pd.DataFrame, faded: bool) -> Iterator[dict]:
    """An end that the ODE's fit leaves open counts as covering."""
    for method, own in METHODS.items():
        how = {"method": method, "seed": number, "workers": 1, "progress": False, **own}
        fit = ls.fit(village, data=data, estimate="C", **how)
        found = fit.estimates["C"]
        low, high = found.low or 0, found.high or math.inf
        yield (
            {"data_set": number, "faded": faded, "cases": data["cases"].sum(), "method": method}
            | {"value": found.value, "low": low, "high": high}
            | {"covers": low <= TRUTH <= high, "warned": bool(fit.warnings)}
        )


def coverage(table: pd.DataFrame) -> pd.DataFrame:
    groups = {"all": table, "faded": table[table["faded"]], "lasted": table[~table["faded"]]}
    return pd.DataFrame(
        {"data_sets": name, "method": method, "count": len(own)}
        | {"covered": own["covers"].sum(), "warned": own["warned"].sum()}
        | {"median_ratio_of_ends": (own["high"] / own["low"]).median()}
        for name, rows in groups.items()
        for method, own in rows.groupby("method")
    )


def figure_of(table: pd.DataFrame) -> Figure:
    figure, axes = panels(2)
    for ax, (method, rows) in zip(axes, table.groupby("method"), strict=True):
        ordered, limits = rows.sort_values(["cases", "data_set"]), (TRUTH / 100, TRUTH * 10)
        ends = (ordered[end].clip(*limits) for end in ("low", "high"))
        colours = [COLOURS[0 if covers else 1] for covers in ordered["covers"]]
        ax.vlines(range(1, len(rows) + 1), *ends, colors=colours)
        ax.axhline(TRUTH, color=COLOURS[-1], lw=1)
        ax.set(yscale="log", ylim=limits, ylabel="95 % interval of C")
        ax.set(title=f"--method {method}", xlabel="Data sets, from the fewest cases to the most")
    return figure


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    village = experiment.scenario("village", VILLAGE)
    each = enumerate(data_sets(village, 2 if experiment.quick else 100), start=1)
    table = pd.DataFrame(row for number, own in each for row in intervals(village, number, *own))
    experiment.table("intervals", table)
    experiment.table("coverage", coverage(table))
    experiment.figure("intervals", figure_of(table))


if __name__ == "__main__":
    main()
