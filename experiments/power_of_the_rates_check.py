"""How surely does the rates check find a 5 % error, and how often does it blame a right model?"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import pandas as pd
from common import Experiment, panels

import leishsim as ls
from leishsim.abm import process
from leishsim.compare import rates
from leishsim.model.expression import Apply

Undecided = Callable[[rates.Evidence], list[int]]
ERRORS = (0.95, 1.05)
# A transition, and the factor on its rate inside the Mesa engine.
MUTATIONS = {
    "village": [
        ("euthanasia", 1.5),
        ("sandfly infection from a human", 1.15),
        ("euthanasia", 1.05),
        ("sandfly birth", 0.95),
    ],
    "dye": [("infection", 1.05), ("onset", 0.95)],
    "field-town": [("human infection", 1.05), ("new infected dog", 0.95)],
}
SEEDS = {"village": (100, 20, 3), "dye": (20, 20, 3), "field-town": (20, 20, 3)}  # as in `study`


@contextmanager
def mutated(transition: str, factor: float) -> Iterator[None]:
    """The agents of this process get a wrong rate. The scenario and its ODE do not."""

    def network_of(scenario, watched, right=process.network_of):  # type: ignore[no-untyped-def]
        network = right(scenario, watched)
        wrong = tuple(
            Apply("*", (factor, tree)) if each.name == transition else tree
            for each, tree in zip(scenario.model.transitions, network.rates, strict=True)
        )
        return replace(network, rates=wrong, bounds=wrong)

    with (
        mock.patch.object(process, "network_of", network_of),
        mock.patch.object(process, "rate_code", process.RateCode),  # which keeps no cache
    ):
        yield


def verdict_of(scenario: ls.Scenario, seed: int) -> str:
    return str(ls.cross_check(scenario, checks=["rates"], seed=seed, workers=1).verdict)


def against_wrong_odes(scenario: ls.Scenario, seed: int) -> list[tuple[str, float, str]]:
    """One set of runs meets each ODE that has one wrong rate, and goes on until all are judged.

    A wrong ODE keeps the first verdict that it gets, as it would in a check of its own.
    """
    verdicts: dict[tuple[str, float], str] = {}

    def undecided(
        evidence: rates.Evidence, right: Undecided = rates.Evidence.undecided
    ) -> list[int]:
        waiting = set(right(evidence))
        for factor in ERRORS:
            wrong = copy.copy(evidence)
            wrong.expected = evidence.expected / factor  # each rate is judged on its own events
            for group, rate in wrong.rates().items():
                if verdicts.get((rate.transition, factor), "inconclusive") == "inconclusive":
                    verdicts[rate.transition, factor] = str(rate.verdict)
                    waiting |= {group} if rate.verdict == "inconclusive" else set()
        return sorted(waiting)

    with mock.patch.object(rates.Evidence, "undecided", undecided):
        verdicts["none", 1.0] = verdict_of(scenario, seed)
    return [(*error, verdict) for error, verdict in verdicts.items()]


def study(name: str, right: int, wrong: int, mutants: int) -> pd.DataFrame:
    """How many seeds gave each verdict, for each error.

    The right model has `right` seeds, of which the first `wrong` also meet the wrong ODEs.
    """
    scenario = ls.load(name)
    rows = [("ODE", *row) for seed in range(wrong) for row in against_wrong_odes(scenario, seed)]
    rows += [("ODE", "none", 1.0, verdict_of(scenario, seed)) for seed in range(wrong, right)]
    for mutation in MUTATIONS[name]:
        with mutated(*mutation):
            rows += [("engine", *mutation, verdict_of(scenario, seed)) for seed in range(mutants)]
    keys = ["error_in", "transition", "factor"]
    counts = pd.DataFrame(rows, columns=[*keys, "verdict"]).value_counts().unstack(fill_value=0)
    verdicts = list(map(str, ls.Verdict))
    return counts.reindex(columns=verdicts, fill_value=0).reset_index().assign(scenario=name)


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    sizes = {"dye": (1, 1, 1)} if experiment.quick else SEEDS
    table = pd.concat(study(name, *seeds) for name, seeds in sizes.items())
    experiment.table("power", table)

    figure, (ax,) = panels(1)
    table["power"] = table["differ"] / table[list(map(str, ls.Verdict))].sum(axis=1)
    for name, rows in table[table["error_in"] == "ODE"].groupby("scenario"):
        ax.plot(rows.groupby("factor")["power"].min(), "o", label=name)
    ax.set(xlabel="The agents' rate divided by the ODE's", ylabel="Share of seeds that differ")
    ax.set_title("The transition whose error is found least often")
    ax.legend(frameon=False)
    experiment.figure("power", figure)


if __name__ == "__main__":
    main()
