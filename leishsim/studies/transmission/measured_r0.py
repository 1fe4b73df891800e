"""R0 and the generation time from a transmission tree, freed of depletion and of the horizon."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from leishsim.model.scenario import Scenario
from leishsim.ode.reproduction import Spectra
from leishsim.statistics import Estimate
from leishsim.studies.transmission.jackknife import FEWEST_RUNS, Mask, jackknife

_FEWEST_LINKS = 50
_FEWEST_FOLLOWED = 10
# Shares of transmission that may have gone unseen: worth a note, and too much for any figure.
_NOTABLE, _TOO_MUCH = 0.005, 0.05


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A figure that cannot be trusted is None, and `notes` says why."""

    r0: Estimate | None = None
    r0_cycle: Estimate | None = None
    generation_time: Estimate | None = None
    notes: tuple[str, ...] = ()


def withheld(reason: str) -> Measured:
    return Measured(notes=(f"R0 is not measured, because {reason}",))


def measure(scenario: Scenario, tree: pd.DataFrame, starved: float) -> Measured:
    """`tree` has each infection's `weight`. `starved` is the share of time with nobody to infect.

    Only local cases count as infectors, since founders and imports are not typical cases.
    """
    cases = tree[tree["origin"] == "local"]
    links = _Links(scenario, cases)
    if len(links.age) < _FEWEST_LINKS or cases["replicate"].nunique() < FEWEST_RUNS:
        return withheld(
            f"it needs {_FEWEST_LINKS} infections by cases other than founders and imports, and "
            f"{FEWEST_RUNS} runs with such cases. Use more `--replicates`."
        )
    population, unfinished = _most_unfinished(scenario, cases)
    gaps = {
        f"{100 * unfinished:.2g} % of {population} cases outlast the time for which they could be "
        "followed. Raise `--until`.": unfinished,
        f"for {100 * starved:.2g} % of their time some infectors had nobody left to infect. Raise "
        "`--scale`, or lower transmission.": starved,
    }
    if too_large := [reason for reason, share in gaps.items() if share > _TOO_MUCH]:
        return withheld(" Also, ".join(too_large))
    r0, cycle, time = (
        found if math.isfinite(found.high) else None
        for found in jackknife(links.figures, cases["replicate"].to_numpy())
    )
    if r0 is None:
        return withheld("too few runs completed a cycle of infection. Use more `--replicates`.")
    notes = [f"The measured R0 may be low: {why}" for why, gap in gaps.items() if gap > _NOTABLE]
    if notes:  # what went unseen came late, so it shifts a mean time by several times as much
        time = None
        notes.append("For the same reason, no corrected generation interval is given.")
    if scenario.traits:
        notes.append(
            "The matrix leaves out the individuals' traits, and the measured R0 does not. But the "
            "most exposed are used up first, which is not corrected: the measured R0 is low unless "
            "few of them were ever infected."
        )
    return Measured(r0=r0, r0_cycle=cycle, generation_time=time, notes=tuple(notes))


class _Links:
    """The infections that `cases` caused, by the kind of each end and the infector's age."""

    def __init__(self, scenario: Scenario, cases: pd.DataFrame) -> None:
        self.model = scenario.model
        kind = pd.Index(self.model.infected).get_indexer(pd.Index(cases["compartment"]))
        start = cases["infected_at"].to_numpy(float)
        parent = pd.Index(cases["case"]).get_indexer(pd.Index(cases["infector"].to_numpy(int)))
        self.child = np.flatnonzero(parent >= 0)
        parent = parent[self.child]
        self.age = start[self.child] - start[parent]
        self.weight = cases["weight"].to_numpy(float)[self.child]
        self.entry = (kind[self.child], kind[parent])
        # With cases in order of kind and then of time, those of the infector's kind that could be
        # followed to the infector's age are one stretch: from `first` to before `last`.
        self.order = np.lexsort((start, kind))
        self.first = np.searchsorted(kind[self.order], kind[parent])
        self.last = self.first.copy()
        for each in np.unique(kind):
            theirs = kind[parent] == each
            latest = np.maximum(scenario.until - self.age[theirs], start[parent][theirs])
            self.last[theirs] += np.searchsorted(np.sort(start[kind == each]), latest, "right")

    def figures(self, kept: Mask) -> list[float]:
        """`r0`, `r0_cycle` and the mean generation time, from the `kept` cases."""
        before = np.concatenate([[0], np.cumsum(kept[self.order])])
        followed = np.maximum(before[self.last] - before[self.first], 1)
        shares = kept[self.child] * self.weight / followed
        matrix, delays = np.zeros((2, len(self.model.infected), len(self.model.infected)))
        np.add.at(matrix, self.entry, shares)
        np.add.at(delays, self.entry, shares * self.age)
        spectra = Spectra(self.model, matrix)
        # The mean time round the cycle is how fast log R0 falls as late infections are discounted.
        return [spectra.r0, spectra.r0_cycle, spectra.relative_changes(delays)[1]]


def _most_unfinished(scenario: Scenario, cases: pd.DataFrame) -> tuple[str, float]:
    """Kaplan and Meier's share still infected at the last age to which enough were followed."""
    model, shares = scenario.model, {"": 0.0}
    spreaders = {model.population_of[name] for t in model.transitions for name in t.by}
    for population, own in cases[cases["population"].isin(spreaders)].groupby("population"):
        start = own["infected_at"].to_numpy(float)
        oldest = scenario.until - np.sort(start)[:_FEWEST_FOLLOWED][-1]
        lengths = own["ended_at"].fillna(scenario.until).to_numpy(float) - start
        order = np.argsort(lengths)
        ended = (~own["still_infected"].to_numpy(bool) & (lengths <= oldest))[order]
        shares[str(population)] = float(np.prod(1 - ended / np.arange(len(own), 0, -1)))
    return max(shares.items(), key=lambda item: item[1])
