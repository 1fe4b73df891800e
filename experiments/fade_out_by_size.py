"""How does the probability of fade-out within ten years fall as a population grows?"""

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

# At each scale the first cases are a whole number, so rounding makes no steps.
SCALES = {"village": [0.2, 0.4, 1, 2, 4, 8, 16], "dye": [0.01, 0.02, 0.04, 0.08, 0.2, 0.4, 1]}


def measure(name: str, scale: float, replicates: int) -> dict[str, object]:
    scenario = ls.load(name).with_settings(scale=scale)
    if name == "dye":  # its own five cases in a thousand dogs would round to none
        scenario = scenario.with_values(S=450 - 1 / scale, I=1 / scale)
    result = ls.fade_out(scenario, replicates=replicates, seed=SEED)
    dogs = sum(scenario.initial_counts[c] for c in scenario.model.populations["dog"])
    return {
        "scenario": name,
        "scale": scale,
        "dogs": dogs,
        "extinct": result.extinct.value,
        "low": result.extinct.low,
        "high": result.extinct.high,
        "early": result.phases.shares["early"].value,
        "branching_process": result.theory.extinction_probability,
        "master_equation": result.theory.extinct_by_horizon,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    step, replicates = (6, 100) if experiment.quick else (1, 20_000)
    table = pd.DataFrame(
        measure(name, scale, replicates)
        for name, scales in SCALES.items()
        for scale in scales[::step]
    )
    experiment.table("fade_out_by_size", table)

    figure, axes = panels(2)
    titles = {"village": "village: 5 % of dogs start infectious", "dye": "dye: one infectious dog"}
    for ax, (name, rows) in zip(axes, table.groupby("scenario", sort=False), strict=True):
        ax.plot(rows["dogs"], rows["extinct"], "o-", label="Died out within 120 months")
        ax.fill_between(rows["dogs"], rows["low"], rows["high"], alpha=0.25)
        ax.plot(
            rows["dogs"], rows["early"], "s-", markersize=4, label="Died out before establishment"
        )
        ax.plot(rows["dogs"], rows["branching_process"], "k--", label="Branching process")
        ax.set(
            xscale="log",
            xlabel="Number of dogs",
            ylabel="Proportion of runs",
            ylim=(-0.02, 1.02),
            title=titles[name],
        )
        ax.set_xticks(rows["dogs"], rows["dogs"])
        ax.minorticks_off()
    axes[1].legend(frameon=False)
    experiment.figure("fade_out_by_size", figure)


if __name__ == "__main__":
    main()
