"""Do as many collars do more in the worst places of `tocantins`, or spread over all?"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

COLLARS = (Path(__file__).parent.parent / "examples" / "collars.toml").read_text(encoding="utf-8")
SHARE_OF_PEOPLE = 0.2  # who live in the places that a targeted programme covers
RUNS = {"engine": "leap", "step": "1 day", "seed": SEED, "progress": False}


def targets(state: ls.Scenario) -> dict[str, list[str]]:
    """Among places with infection. The density of sandflies ranks them as their incidence does."""
    linked = state.metapopulation
    density = linked.parameters["sandflies_per_dog"]
    has_infection = linked.initial[:, state.model.index["Lc"]] > 0
    order = [at for at in np.argsort(-density, kind="stable") if has_infection[at]]

    def first(ranked: list[int]) -> list[str]:
        shares = np.cumsum(linked.sizes[ranked]) / linked.sizes.sum()
        count = int(np.abs(shares - SHARE_OF_PEOPLE).argmin()) + 1
        return [state.places.names[at] for at in ranked[:count]]

    return {"worst": first(order), "everywhere": [], "mildest": first(order[::-1])}


def programmes(experiment: Experiment, state: ls.Scenario) -> list[ls.Scenario]:
    """The first has the example's coverage. The others get the one that fits as many collars."""
    found, budget = [], None
    for name, places in targets(state).items():
        text = COLLARS[COLLARS.index("[[controls]]") :]
        text += f"places = {json.dumps(places, ensure_ascii=False)}\n" if places else ""
        written = experiment.scenario(name, f'extends = "tocantins"\n\n{text}')
        programme = ls.with_controls(state, written)
        budget = budget or collars_fitted(programme)
        if not places:  # a first guess
            coverage = SHARE_OF_PEOPLE * programme.parameters["collars_coverage"]
            programme = programme.with_values(collars_coverage=coverage)
        found.append(with_budget(programme, budget) if found else programme)
    return found


def collars_fitted(programme: ls.Scenario) -> float:
    """One run is enough, since so large a count hardly varies."""
    run = ls.simulate(programme, replicates=1, count_events=True, **RUNS)
    return run.mean_event_counts["collars: fitted"]


def with_budget(programme: ls.Scenario, budget: float) -> ls.Scenario:
    """By the secant method, from no collars at no coverage."""
    last, fitted_last = 0.0, 0.0
    while abs((fitted := collars_fitted(programme)) / budget - 1) > 0.01:
        now = programme.parameters["collars_coverage"]
        better = now + (budget - fitted) * (now - last) / (fitted - fitted_last)
        programme, last, fitted_last = programme.with_values(collars_coverage=better), now, fitted
    return programme


def draw(experiment: Experiment, table: pd.DataFrame) -> None:
    figure, axes = panels(2)
    titles = {"averted_human": "Human cases averted", "averted_dog": "Dog infections averted"}
    for ax, (outcome, title) in zip(axes, titles.items(), strict=True):
        rows = table[table["outcome"] == outcome].iloc[1:]
        margins = [rows["value"] - rows["low"], rows["high"] - rows["value"]]
        ax.bar(rows["programme"], rows["value"], 0.6, yerr=margins, capsize=4)
        ax.set(title=title, xlabel="Where the collars go", ylabel="In five years")
    experiment.figure("targeted_collars", figure)


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    # The end comes just before the eleventh round, whose collars would have no time to work.
    until, runs = ("3 months", 2) if experiment.quick else ("1826 days", 24)
    state = ls.load("tocantins").with_settings(until=until, every=until)
    plans = programmes(experiment, state)
    result = ls.programmes(state, plans, replicates=runs, **RUNS)
    table = result.to_frame()
    shown = ["cases_human", "averted_human", "averted_dog", "collars_fitted"]
    experiment.table("targeted_collars", table[table["outcome"].isin(shown)])
    design = pd.DataFrame(
        {
            "programme": plan.name,
            "places": len(places or state.places),
            "coverage": plan.parameters["collars_coverage"],
        }
        for plan, places in zip(plans, targets(state).values(), strict=True)
    )
    experiment.table("design", design)
    draw(experiment, table)


if __name__ == "__main__":
    main()
