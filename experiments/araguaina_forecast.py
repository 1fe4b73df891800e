"""Fitted to Araguaína's cases of 2015 to 2018, how well does the model predict 2019?"""

from pathlib import Path

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

CASES = Path(__file__).parent / "data" / "araguaina-by-year.csv"
FREE = ["alpha_1", "alpha_2", "C2"]  # each host's rate of infection, and the dogs at the start


def monographs_prediction(series: str) -> float:
    """New infections during 2019, running on from the rates and cases of 2015."""
    scenario = ls.load("araguaina-2015").with_settings(until=5, every=1)
    cumulative = ls.simulate(scenario, engine="ode", count_events=True).event_counts()
    return cumulative[f"events: {series} infection"].diff().iloc[-1]


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    free, starts, replicates = (FREE[:2], 1, 16) if experiment.quick else (FREE, 8, 400)
    fit = ls.fit(
        ls.load("araguaina-2015"),
        CASES,
        estimate=free,
        through=2018,
        starts=starts,
        replicates=replicates,
        seed=SEED,
    )
    experiment.table("estimates", fit.to_frame())

    rows = []
    figure, axes = panels(2)
    for ax, (series, years) in zip(
        axes, fit.predictions.groupby("series", sort=False), strict=True
    ):
        before, last = years.iloc[-2], years.iloc[-1]
        predictions = {
            "Fitted model": {
                "predicted": last["expected"],
                "low": last["low"],
                "high": last["high"],
            },
            "The monograph's model": {"predicted": monographs_prediction(series)},
            "Same as last year": {"predicted": before["cases"]},
        }
        rows += [
            {"series": series, "method": method, "reported": last["cases"], **found}
            for method, found in predictions.items()
        ]
        fit.plot(series, ax=ax)
    table = pd.DataFrame(rows)
    experiment.table("forecast_2019", table.assign(error=table["predicted"] - table["reported"]))
    experiment.figure("araguaina_forecast", figure)


if __name__ == "__main__":
    main()
