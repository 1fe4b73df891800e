"""Does the model of B. N. da Silva's monograph (UFT, 2020) describe the cases in Araguaína?

The monograph treats a year's cases as the number infected at one time, and so does this script.
"""

import math
from pathlib import Path

import pandas as pd
from common import COLOURS, Experiment, panels
from side_by_side import Projection, row

import leishsim as ls

DATA = Path(__file__).parent / "data"
PRINTED_R0 = {2015: 0.021805, 2019: 0.016590}
PRINTED_IN_TABLES = {"mu_2": 1 / 2.3, "mu_2d": 1 / 0.437}  # the monograph's program has others
PRINTED_PEAK_WITHOUT_DOGS = 0.004  # per cent, roughly
INFECTED = {"human": "H2", "dog": "C2"}
FIRST_YEAR = {"araguaina-2015": 2015, "araguaina-2019": 2019, "araguaina-no-dogs": 2019}


def by_the_recipe(counts: pd.Series) -> ls.Scenario:
    """The monograph's rates and initial state, from one year's counts."""
    alpha_1 = 100 * counts["human_cases"] / counts["humans"]
    beta_1 = 100 * counts["dog_cases"] / counts["dogs"]
    return ls.load("araguaina-2015").with_values(
        alpha_1=alpha_1,
        alpha_2=2 * alpha_1,
        beta_1=beta_1,
        beta_2=2 * beta_1,
        H1=counts["humans"] - counts["human_cases"],
        H2=counts["human_cases"],
        C1=counts["dogs"] - counts["dog_cases"],
        C2=counts["dog_cases"],
    )


def reproduction(year: int, counts: pd.Series) -> dict[str, object]:
    scenario = by_the_recipe(counts)
    analysis, printed = ls.analyze(scenario), PRINTED_R0.get(year, math.nan)
    return {
        "year": year,
        "printed": printed,
        "r0_cycle": analysis.r0_cycle,
        "r0": analysis.r0,
        "printed_is_lower_by_percent": 100 * (1 - printed / analysis.r0_cycle),
        "r0_cycle_by_its_tables": ls.analyze(scenario.with_values(**PRINTED_IN_TABLES)).r0_cycle,
        "reason": "unknown; the rates in its tables do not explain it"
        if year in PRINTED_R0
        else "",
    }


def yearly_rows(name: str, projection: Projection, town: pd.DataFrame) -> list[dict[str, object]]:
    return [
        {
            "scenario": name,
            "year": FIRST_YEAR[name] + elapsed,
            "observed": town[f"{host}_cases"].get(FIRST_YEAR[name] + elapsed),
        }
        | row(f"infected {host}s", **projection.at(elapsed, compartment))
        for host, compartment in INFECTED.items()
        for elapsed in range(round(projection.runs.scenario.until) + 1)
    ]


def draw_projections(
    experiment: Experiment, projections: dict[str, Projection], town: pd.DataFrame
) -> None:
    labels = ["From 2015", "From 2019", "From 2019, with no infected dog"]
    figure, axes = panels(2)
    for ax, (host, compartment) in zip(axes, INFECTED.items(), strict=True):
        for label, (name, projection) in zip(labels, projections.items(), strict=True):
            projection.draw(ax, compartment, label=label, start=FIRST_YEAR[name])
        ax.plot(town[f"{host}_cases"], "ko", label="Cases in the year")
        ax.set(xlabel="Year", ylabel=f"Infected {host}s", xticks=range(2015, 2030, 2))
    axes[1].legend(frameon=False, fontsize=8)
    experiment.figure("projections", figure)


def dog_shares(from_2015: Projection, town: pd.DataFrame, replicates: int) -> pd.DataFrame:
    def in_2019(dogs: int) -> dict[str, object]:
        return {key: 100 * count / dogs for key, count in from_2015.at(4, "C2").items()}

    dogs = town["dogs"]
    # The peak comes within weeks, so it needs a finer grid than the ten-year projection has.
    no_dogs = ls.load("araguaina-no-dogs").with_settings(until=1, every=0.002)
    first_year = Projection.of(no_dogs, replicates)
    return pd.DataFrame(
        [
            row(
                "% of dogs infected in 2019, of that year's dogs",
                printed=100 * town["dog_cases"][2019] / dogs[2019],
                **in_2019(dogs[2019]),
                reason="printed is the % diagnosed; the model's infection dies out, as R0 < 1",
            ),
            row(
                "% of dogs infected in 2019, of the model's dogs",
                **in_2019(dogs[2015]),
                reason="the model keeps the dogs of 2015",
            ),
            row(
                "peak % of dogs infected, from none",
                printed=PRINTED_PEAK_WITHOUT_DOGS,
                ode=100 * first_year.ode("C2").max() / dogs[2019],
                runs=100 * first_year.counts("C2").max(axis=1) / dogs[2019],
                reason="agrees; it is about one dog, bitten by a sandfly infected at the start",
            ),
            row("r0 with no infected dog", ode=ls.analyze(no_dogs).r0),
        ]
    )


def neighbourhoods(experiment: Experiment, town: pd.DataFrame) -> None:
    """The two tables spell their names differently and have no populations, so are not joined."""
    figure, axes = panels(2)
    sums = []
    for ax, host in zip(axes, INFECTED, strict=True):
        cases = pd.read_csv(DATA / f"araguaina-{host}s-by-neighbourhood.csv", index_col=0)
        sums += [
            {"host": host, "year": year, "neighbourhoods": cases[str(year)].sum(), "town": total}
            for year, total in town[f"{host}_cases"].items()
        ]
        ranked = cases.assign(total=cases.sum(axis=1)).sort_values(
            "total", ascending=False, kind="stable"
        )
        ranked["share"] = ranked["total"] / ranked["total"].sum()
        experiment.table(f"{host}s_by_neighbourhood", ranked.reset_index())
        ranked[cases.columns].head(10)[::-1].plot.barh(
            ax=ax, stacked=True, color=COLOURS, legend=False
        )
        ax.set(xlabel=f"{host.capitalize()} cases", ylabel="")
    axes[1].legend(frameon=False, fontsize=8)
    experiment.table("neighbourhood_sums", pd.DataFrame(sums))
    experiment.figure("neighbourhoods", figure)


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    replicates = 10 if experiment.quick else 1000
    town = pd.read_csv(DATA / "araguaina-by-year.csv", index_col="year")
    experiment.table("r0", pd.DataFrame(reproduction(*each) for each in town.iterrows()))

    projections = {name: Projection.of(ls.load(name), replicates) for name in FIRST_YEAR}
    yearly = pd.DataFrame(
        each for name in projections for each in yearly_rows(name, projections[name], town)
    )
    experiment.table("projections", yearly.drop(columns=["printed", "reason"]))
    draw_projections(experiment, projections, town)
    experiment.table("dog_shares", dog_shares(projections["araguaina-2015"], town, replicates))
    neighbourhoods(experiment, town)


if __name__ == "__main__":
    main()
