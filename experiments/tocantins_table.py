"""What sandfly density gives each municipality of Tocantins its reported incidence?

The answer is the table of the shipped scenario `tocantins`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import Experiment

import leishsim as ls

DATA = Path(__file__).parent / "data" / "tocantins"
YEARS = ["2015", "2016", "2017", "2018", "2019"]
R0_WHERE_NO_CASES = 0.8
COUNTS = ["Eh", "Ih", "Sc", "Lc", "Nc", "Mc", "Hc", "Em", "Im"]


def endemic_states(town: ls.Scenario, densities: np.ndarray) -> pd.DataFrame:
    """The state with the most infection at each density, and its yearly cases per person."""
    analyses = (ls.analyze(town.with_values(sandflies_per_dog=x)) for x in densities)
    states = [max((e.state for e in x.equilibria), key=lambda s: s["Lc"]) for x in analyses]
    frame = pd.DataFrame(states).assign(sandflies_per_dog=densities)
    onsets = frame["Eh"] / town.parameters["human_incubation"] * 365.25
    return frame.assign(incidence=onsets / town.initial["Sh"])


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    town = ls.load("field-town")
    places = pd.read_csv(DATA / "places.csv")
    cases = pd.read_csv(DATA / "cases-by-year.csv")
    assert (cases["municipio"].str[:6].astype(int) == places["code"]).all()
    incidence = cases[YEARS].sum(axis=1) / places[[f"pop{year}" for year in YEARS]].sum(axis=1)
    threshold = town.parameters["sandflies_per_dog"] / ls.analyze(town).r0_cycle
    ratios = [R0_WHERE_NO_CASES, *np.geomspace(1.1, 40, 4 if experiment.quick else 30)]
    curve = endemic_states(town, threshold * np.array(ratios))
    table = places[["code", "name", "lat", "lon"]].assign(people=places["pop2019"])
    for name in ("sandflies_per_dog", *COUNTS):
        table[name] = np.interp(incidence, curve["incidence"], curve[name]).round(2)
    assert incidence.max() < curve["incidence"].max()
    experiment.table("places", table)


if __name__ == "__main__":
    main()
