"""Does a model forecast each municipality's cases of the next year better than simple averages?"""

from pathlib import Path

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

DATA = Path(__file__).parent / "data" / "tocantins"


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    places = pd.read_csv(DATA / "places.csv").head(20 if experiment.quick else None)
    # The populations are of a year before any that is forecast, here or in choosing the model.
    people = places[["code", "name"]].assign(people=places["pop2013"])
    people.to_csv(experiment.folder / "people.csv", index=False)
    state = experiment.scenario("state", 'extends = "incidence"\nplaces.table = "people.csv"\n')
    cases = ls.read_cases(DATA / "cases-by-year.csv", place=list(map(str, places["code"])))
    fit = ls.fit(
        state,
        {"cases": cases},
        method="filter",
        drift="hazard",
        particles=32 if experiment.quick else None,
        step="1 year",
        seed=SEED,
    )
    experiment.table("estimates", fit.to_frame()[["name", "value", "low", "high"]])

    years, replicates = (1, 50) if experiment.quick else (3, 1000)
    found = ls.backtest(fit, years=years, replicates=replicates, seed=SEED)
    print(f"\n{found.headline}", *found.warnings, sep="\n")
    experiment.table("scores", found.scores)
    by_year = found.predictions.pivot_table("crps", "period", "forecaster", sort=False)
    experiment.table("crps_by_year", by_year.reset_index())
    ls.save(found, experiment.folder / "backtest", overwrite=True)
    figure, (ax,) = panels(1)
    found.plot(ax=ax)
    experiment.figure("tocantins_backtest", figure)


if __name__ == "__main__":
    main()
