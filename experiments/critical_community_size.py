"""How many dogs does a place need for an endemic infection to persist with probability 0.5?"""

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

FIRST_GUESS = {"village": 0.1, "dye": 0.02}
YEARS = [10, 20, 50, 100]


def measure(name: str, years: int, replicates: int) -> dict[str, object]:
    scenario = ls.load(name)
    dogs = sum(scenario.initial[c] for c in scenario.model.populations["dog"])
    small = scenario.with_settings(scale=FIRST_GUESS[name], until=f"{years} years")
    size = ls.fade_out(
        small, from_endemic=True, critical_size=0.5, replicates=replicates, seed=SEED
    ).critical_size.scale
    return {
        "scenario": name,
        "years": years,
        "scale": size.value,
        "dogs": size.value * dogs,
        "low": size.low * dogs,
        "high": size.high * dogs,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    horizons, replicates = (YEARS[:1], 200) if experiment.quick else (YEARS, 10_000)
    table = pd.DataFrame(
        measure(name, years, replicates) for name in FIRST_GUESS for years in horizons
    )
    experiment.table("critical_community_size", table)

    figure, (ax,) = panels(1)
    for name, rows in table.groupby("scenario", sort=False):
        ax.plot(rows["years"], rows["dogs"], "o-", label=name)
        ax.fill_between(rows["years"], rows["low"], rows["high"], alpha=0.25)
    ax.set(
        xlabel="Years of persistence",
        ylabel="Dogs needed (with 95 % intervals)",
        ylim=(0, None),
    )
    ax.legend(frameon=False)
    experiment.figure("critical_community_size", figure)


if __name__ == "__main__":
    main()
