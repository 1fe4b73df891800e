"""How far is the leap engine, at its own step, from exact runs of the shipped scenarios?"""

import math

import numpy as np
import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

RUNS = {"village": 600_000, "dye": 200_000, "field-town": 20_000}
BATCHES = 20  # independent, so that their scatter gives each standard error


def batch(scenario: ls.Scenario, engine: str, runs: int, seed: int) -> dict[str, np.ndarray]:
    """Each statistic by compartment, averaged over the output times after the start."""
    found = ls.simulate(
        scenario, engine=engine, replicates=runs, seed=seed, keep_trajectories=False, progress=False
    )
    return {
        "mean": found.mean.iloc[1:].mean().to_numpy(),
        "sd": np.sqrt((found.sd.iloc[1:] ** 2).mean().to_numpy()),
        "final mean": found.mean.iloc[-1].to_numpy(),
        "final sd": found.sd.iloc[-1].to_numpy(),
        "extinction": np.array([found.extinct_fraction]),
    }


def errors(name: str, runs: int) -> pd.DataFrame:
    """As shares of the exact value, except for the probability of extinction."""
    scenario, frames = ls.load(name), []
    sides = [
        [batch(scenario, engine, runs // BATCHES, SEED + n + first) for n in range(BATCHES)]
        for engine, first in (("leap", 0), ("ssa", BATCHES))
    ]
    for statistic in sides[0][0]:
        stepped, exact = (np.array([each[statistic] for each in side]) for side in sides)
        size = 1 if statistic == "extinction" else exact.mean(axis=0)
        spread = np.hypot(stepped.std(axis=0, ddof=1), exact.std(axis=0, ddof=1))
        columns = {
            "scenario": name,
            "statistic": statistic,
            "of": ["infection"] if statistic == "extinction" else scenario.compartments,
            "error": (stepped.mean(axis=0) - exact.mean(axis=0)) / size,
            "standard_error": spread / math.sqrt(BATCHES) / size,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    sizes = {"dye": 400} if experiment.quick else RUNS
    table = pd.concat([errors(*size) for size in sizes.items()], ignore_index=True)
    experiment.table("errors", table)
    largest = table["error"].abs().groupby([table["scenario"], table["statistic"]]).idxmax()
    experiment.table("largest", table.loc[largest])

    figure, axes = panels(len(sizes))
    for ax, name in zip(axes, sizes, strict=True):
        for shift, statistic in ((-0.15, "mean"), (0.15, "sd")):
            rows = table[(table["scenario"] == name) & (table["statistic"] == statistic)]
            places, percent = np.arange(len(rows)), 100 * rows[["error", "standard_error"]]
            bars = 2 * percent["standard_error"]
            ax.errorbar(places + shift, percent["error"], bars, fmt="o", label=statistic)
        ax.axhline(0, color="grey", linewidth=1)
        ax.set_xticks(places, rows["of"])
        ax.set(title=name, ylabel="Error (%), with 2 standard errors")
    axes[-1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    experiment.figure("errors", figure)


if __name__ == "__main__":
    main()
