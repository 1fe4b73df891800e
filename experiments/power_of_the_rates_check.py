"""How surely does the rates check find a 5 % error, and how often does it blame a right model?"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from unittest import mock

import pandas as pd
from common import Experiment, panels

import leishsim as ls
from leishsim.abm import process
from leishsim.compare import rates
from leishsim.model.expression import Apply

Row = tuple[str, float, str]  # what is wrong, the agents' rate over the ODE's, and the verdict
Undecided = Callable[[rates.Evidence], list[int]]
ERRORS = (0.95, 1.05)
MUTATIONS = {"euthanasia": 1.5, "sandfly infection from a human": 1.15}  # `rho` and `beta_mh`
RIGHT = "nothing"


@contextmanager
def mutated(factors: Mapping[str, float]) -> Iterator[None]:
    """The agents of this process get wrong rates. The scenario and its ODE do not."""

    def network_of(scenario, watched, right=process.network_of):  # type: ignore[no-untyped-def]
        network = right(scenario, watched)
        wrong = tuple(
            Apply("*", (factors[each.name], tree)) if each.name in factors else tree
            for each, tree in zip(scenario.model.transitions, network.rates, strict=True)
        )
        return replace(network, rates=wrong, bounds=wrong)

    with (
        mock.patch.object(process, "network_of", network_of),
        mock.patch.object(process, "rate_code", process.RateCode),  # which keeps no cache
    ):
        yield


def checked(scenario: ls.Scenario, seed: int, **options: Any) -> Any:
    options |= {"checks": ["rates"], "seed": seed, "workers": 1, "progress": False}
    return ls.cross_check(scenario, **options)["rates"]


def wrong_odes(scenario: ls.Scenario, seed: int) -> list[Row]:
    """One set of runs meets the right ODE and each that has one wrong rate, until all are judged.

    A wrong ODE keeps the first verdict that it gets, as it would in a check of its own. The right
    one counts as `differ` if it does so after any round.
    """
    verdicts: dict[tuple[str, float], str] = {}

    def undecided(
        evidence: rates.Evidence, right: Undecided = rates.Evidence.undecided
    ) -> list[int]:
        waiting = set(right(evidence))
        if verdicts.get((RIGHT, 1)) != "differ":
            verdicts[RIGHT, 1] = str(rates.judge_rates(evidence).verdict)
        for factor in ERRORS:
            wrong = copy.copy(evidence)
            wrong.expected = evidence.expected / factor  # each rate is judged on its own events
            for group, rate in wrong.rates().items():
                if verdicts.get((rate.transition, factor), "inconclusive") == "inconclusive":
                    verdicts[rate.transition, factor] = str(rate.verdict)
                    waiting |= {group} if rate.verdict == "inconclusive" else set()
        return sorted(waiting)

    with mock.patch.object(rates.Evidence, "undecided", undecided):
        checked(scenario, seed)
    return [(*error, verdict) for error, verdict in verdicts.items()]


def wrong_engine(scenario: ls.Scenario, seed: int) -> list[Row]:
    """Both mutations at once. Errors so large need only the first five starts of a check."""
    with mutated(MUTATIONS):
        found = checked(scenario, seed, replicates=5).rates
    return [
        (rate.transition, factor, str(rate.verdict))
        for name, factor in MUTATIONS.items()
        for rate in found
        if rate.transition.startswith(f"'{name}'")
    ]


def right_model(scenario: ls.Scenario, seed: int) -> list[Row]:
    return [(RIGHT, 1, str(checked(scenario, seed).verdict))]


TRIALS = [
    ("village", wrong_odes, range(20)),
    ("village", right_model, range(20, 100)),
    ("village", wrong_engine, range(20)),
    ("dye", wrong_odes, range(10)),
    ("field-town", wrong_odes, range(4)),
]


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    rows = [
        (name, trial.__name__, *row)
        for name, trial, seeds in ([("dye", wrong_odes, range(1))] if experiment.quick else TRIALS)
        for seed in seeds
        for row in trial(ls.load(name), seed)
    ]
    columns = ["scenario", "trial", "error_in", "factor", "verdict"]
    counts = pd.DataFrame(rows, columns=columns).value_counts().unstack(fill_value=0)
    counts = counts.reindex(columns=list(map(str, ls.Verdict)), fill_value=0)
    table = counts.assign(power=counts["differ"] / counts.sum(axis=1)).reset_index()
    experiment.table("power", table)

    figure, (ax,) = panels(1)
    for (name, found), marker in zip(table.groupby("scenario"), "ox+", strict=False):
        ax.plot(found.groupby("factor")["power"].min(), marker, label=name)
    ax.set(xlabel="The agents' rate divided by the ODE's", ylabel="Share of seeds that differ")
    ax.set_title("The transition whose error is found least often")
    ax.legend(frameon=False)
    experiment.figure("power", figure)


if __name__ == "__main__":
    main()
