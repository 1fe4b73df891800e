"""How far is the vaccination and euthanasia model's ODE from its individuals in a village?

`village` is our own variant of the model, so nothing here has a printed value.
"""

import numpy as np
import pandas as pd
from common import SEED, Experiment, panels
from side_by_side import Projection, solve

import leishsim as ls

RUNS_BY_SCALE = {1: 8000, 4: 4000, 16: 2000, 64: 1000, 256: 500}


def last_month(runs: ls.Runs) -> pd.DataFrame:
    columns = {"ode": solve(runs.scenario), "mean": runs.mean, "sd": runs.sd}
    table = pd.DataFrame({name: frame.iloc[-1] for name, frame in columns.items()})
    table["reason"] = "the infection can die out in a run, but not in the ODE"
    return table.reset_index(names="compartment")


def reproduction(village: ls.Scenario) -> dict[str, float]:
    analysis = ls.analyze(village)
    return {
        "r0": analysis.r0,
        "r0_cycle": analysis.r0_cycle,
        **{f"r0_cycle of {host}": part for host, part in analysis.r0_by_host.items()},
        **{f"extinction from one {name}": p for name, p in analysis.extinction_probability.items()},
    }


def gaps(projection: Projection) -> dict[str, float]:
    """Of infectious sandflies, in per cent of the ODE's highest number."""
    ode = projection.ode("Im")
    gap = 100 * (projection.counts("Im") - ode) / ode.max()
    worst = gap[:, np.abs(gap.mean(axis=0)).argmax()]
    return {
        "scale": projection.runs.scenario.scale,
        "runs": len(gap),
        "largest_bias": abs(worst.mean()),
        "standard_error": worst.std(ddof=1) / np.sqrt(len(worst)),
        "distance": np.sqrt(np.mean(gap**2)),
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates, sizes = (2000, {1: 500, 4: 200}) if experiment.quick else (100_000, RUNS_BY_SCALE)
    village = ls.load("village")
    runs = ls.simulate(
        village, engine="ssa", replicates=replicates, seed=SEED, keep_trajectories=False
    )
    figures = reproduction(village) | {"proportion of runs that faded out": runs.extinct_fraction}
    experiment.table("village", pd.DataFrame(figures.items(), columns=["quantity", "value"]))
    experiment.table("last_month", last_month(runs))
    convergence = pd.DataFrame(
        gaps(Projection.of(village.with_settings(scale=scale), count))
        for scale, count in sizes.items()
    )
    experiment.table("gaps_by_scale", convergence)

    figure, (over_time, by_scale) = panels(2)
    over_time.plot(solve(village)["Im"], label="ODE")
    over_time.plot(runs.mean["Im"], label="Mean of the runs")
    over_time.set(xlabel="Month", ylabel="Infectious sandflies")
    by_scale.loglog(convergence["scale"], convergence["distance"], "o-", label="One run's distance")
    by_scale.errorbar(
        convergence["scale"],
        convergence["largest_bias"],
        1.96 * convergence["standard_error"],
        fmt="s-",
        label="Largest bias of the mean",
    )
    by_scale.set(xlabel="Scale", ylabel="% of the ODE's highest Im")
    for ax in (over_time, by_scale):
        ax.legend(frameon=False)
    experiment.figure("village", figure)


if __name__ == "__main__":
    main()
