"""Estimates from a transmission tree: R0, the generation time, and how uneven transmission is."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from leishsim.messages import sentences
from leishsim.messages.studies import TransmissionMessage
from leishsim.model.calculus import linearised_infection
from leishsim.model.expression import substitute
from leishsim.model.frozen import Floats
from leishsim.model.model import Transition
from leishsim.model.python_code import compile_expressions
from leishsim.model.scenario import Scenario
from leishsim.ode.reproduction import Spectra
from leishsim.statistics import CONFIDENCE, Estimate

Mask = NDArray[np.bool_]
FEWEST_RUNS = 10
_MOST_GROUPS = 50


def jackknife(
    statistics: Callable[[Mask], Sequence[float]], replicate: NDArray[np.int64]
) -> list[Estimate]:
    """Leaves out one group of runs at a time. `replicate` names the run of each row.

    The ends are NaN where the runs are too few to give any.
    """
    runs, run = np.unique(replicate, return_inverse=True)
    values = np.array(statistics(np.ones(len(run), bool)))
    count, spread = min(len(runs), _MOST_GROUPS), np.full(len(values), np.nan)
    if count >= FEWEST_RUNS:
        partial = np.array([statistics(run % count != group) for group in range(count)])
        errors = np.log(np.where(partial > 0, partial, np.nan)).std(axis=0) * np.sqrt(count - 1)
        spread = np.exp(special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * errors)
    ends = np.column_stack([values, values / spread, values * spread])
    return [Estimate(*row) for row in ends.tolist()]


_FEWEST_LINKS = 50
_FEWEST_FOLLOWED = 10
# Shares of transmission that may have gone unseen: enough for a note, and too much for any figure.
_NOTABLE, _TOO_MUCH = 0.005, 0.05


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A figure that cannot be trusted is None, and `notes` says why."""

    r0: Estimate | None = None
    r0_cycle: Estimate | None = None
    generation_time: Estimate | None = None
    notes: tuple[str, ...] = ()


def withheld(*reasons: str) -> Measured:
    return Measured(notes=(sentences(TransmissionMessage.withheld(), *reasons),))


def measure(scenario: Scenario, tree: pd.DataFrame, depleted: float) -> Measured:
    """`tree` has each infection's `weight`. `depleted` is the share of time with nobody to infect.

    Only local cases count as infectors, since founders and imports are not typical cases.
    """
    cases = tree[tree["origin"] == "local"]
    links = _Links(scenario, cases)
    if len(links.age) < _FEWEST_LINKS or cases["replicate"].nunique() < FEWEST_RUNS:
        return withheld(TransmissionMessage.few_cases(links=_FEWEST_LINKS, runs=FEWEST_RUNS))
    population, unfinished = _most_unfinished(scenario, cases)
    gaps = {
        TransmissionMessage.censored(percent=100 * unfinished, population=population): unfinished,
        TransmissionMessage.depleted(percent=100 * depleted): depleted,
    }
    if too_large := [reason for reason, share in gaps.items() if share > _TOO_MUCH]:
        return withheld(*too_large)
    r0, cycle, time = (
        found if math.isfinite(found.high) else None
        for found in jackknife(links.figures, cases["replicate"].to_numpy())
    )
    if r0 is None:
        return withheld(TransmissionMessage.few_cycles())
    low = TransmissionMessage.may_be_low()
    notes = [sentences(low, why) for why, gap in gaps.items() if gap > _NOTABLE]
    if notes:  # what went unseen came late, so it shifts a mean time by several times as much
        time = None
        notes.append(TransmissionMessage.no_interval())
    if scenario.traits:
        notes.append(TransmissionMessage.traits())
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


def counts_through(scenario: Scenario, log: pd.DataFrame) -> Floats:
    """The counts just before each event of one run, and then at its end."""
    changes = np.zeros((len(log) + 1, len(scenario.compartments)))
    changes[0] = list(scenario.initial_counts.values())
    for column, change in (("source", -1), ("target", 1)):
        positions = pd.Index(scenario.compartments).get_indexer(pd.Index(log[column]))
        rows = np.flatnonzero(positions >= 0)
        changes[rows + 1, positions[rows]] += change
    return np.cumsum(changes, axis=0, out=changes)


class Depletion:
    """A route is a pair of compartments: the infector's, and the one that its victim enters."""

    def __init__(self, scenario: Scenario, disease_free: Floats) -> None:
        self.scenario, model = scenario, scenario.model
        self._parts = cache(self._compile_parts)
        self._transitions: dict[tuple[str, str], list[Transition]] = {}
        self._at_disease_free: dict[tuple[str, str], float] = {}
        slopes = linearised_infection(scenario, disease_free)
        for transition, row in zip(model.transitions, slopes, strict=True):
            for cause in transition.by:
                route, slope = (cause, str(transition.target)), row[model.infected.index(cause)]
                self._transitions.setdefault(route, []).append(transition)
                self._at_disease_free[route] = self._at_disease_free.get(route, 0.0) + slope
        self.routes = [route for route, rate in self._at_disease_free.items() if rate]

    def weight(self, cause: str, target: str, counts: Floats) -> float:
        """One infector's rate on this route at the disease-free state, over its rate at `counts`.

        Under mass action that is the disease-free over the current number of susceptibles.
        """
        scenario, state = self.scenario, (counts / self.scenario.scale).tolist()
        index, rate = scenario.model.index, 0.0
        for transition in self._transitions.get((cause, target), ()):
            whole, remainder, *alone = self._parts(transition)(state)
            parts = [max(each - remainder, 0) for each in alone]
            if part := parts[transition.by.index(cause)]:
                exposed = 1 if transition.source is None else state[index[transition.source]]
                rate += exposed * whole * part / (remainder + sum(parts))
        return self._at_disease_free[cause, target] * state[index[cause]] / rate if rate else np.nan

    def infectious_time(self, counts: Floats, spans: Floats) -> Floats:
        """By route, infectors' time: in all, and with nobody to infect, which no weight mends."""
        model, times = self.scenario.model, np.zeros((len(self.routes), 2))
        for row, route in enumerate(self.routes):
            sources = [transition.source for transition in self._transitions[route]]
            exposure = counts[:, model.index[route[0]]] * spans
            times[row, 0] = exposure.sum()
            if None not in sources:
                nobody = ~counts[:, model.positions(map(str, sources))].any(axis=1)
                times[row, 1] = exposure[nobody].sum()
        return times

    def _compile_parts(self, transition: Transition) -> Callable[[Sequence[float]], list[float]]:
        """The hazard: whole, with no infector, and with each `by` compartment alone."""
        scenario, by = self.scenario, transition.by
        rate, inputs = scenario.inlined(transition.rate.tree), list(scenario.inputs.values())
        trees = tuple(
            scenario.expanded(substitute(rate, {name: 0.0 for name in by if name not in kept}))
            for kept in (by, (), *((name,) for name in by))
        )
        compiled = compile_expressions(trees, scenario.compartments, tuple(scenario.inputs))
        return lambda state: compiled(state, inputs)


_TOP = 0.2


def top_shares(cases: pd.DataFrame, lived: Floats) -> dict[str, Estimate | None]:
    """For the top fifth of those ever infected, and of all who `lived` in each run.

    An individual's episodes of infection count together.
    """
    totals = cases.groupby(["replicate", "agent"])["offspring"].sum().sort_values(ascending=False)
    offspring, run = totals.to_numpy(float), totals.index.get_level_values("replicate").to_numpy()

    def shares(kept_runs: Mask) -> list[float]:
        running = np.concatenate([[0], np.cumsum(offspring[kept_runs[run]])])
        tops = _TOP * np.array([len(running) - 1, lived[kept_runs].sum()])
        return list(np.interp(tops, np.arange(len(running)), running) / (running[-1] or math.nan))

    return {
        name: None if math.isnan(x.value) else Estimate(x.value, x.low, min(x.high, 1.0))
        for name, x in zip(
            ("of_infected", "of_all"), jackknife(shares, np.arange(len(lived))), strict=True
        )
    }
