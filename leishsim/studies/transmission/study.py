"""What the agents' event log says of transmission."""

from __future__ import annotations

import io
from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.ensemble.runs import Runs
from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.statistics import Estimate
from leishsim.studies.transmission.estimates import (
    Depletion,
    Measured,
    counts_through,
    measure,
    top_shares,
    withheld,
)
from leishsim.studies.transmission.tree import cases_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transmission:
    """What `transmission` found.

    Attributes:
        tree: A row for each case, which is one episode of infection.
        measured: `r0`, `r0_cycle` and `generation_time`, as they would be at the disease-free state
            and with no horizon. All else is as it happened in the runs.
        top_shares: By host population, the share of its transmission due to the top 20 %
            `of_infected` individuals, and `of_all` that ever lived.
    """

    runs: Runs
    analysis: Analysis
    tree: pd.DataFrame
    measured: Measured
    top_shares: dict[str, dict[str, Estimate | None]]

    @property
    def scenario(self) -> Scenario:
        return self.runs.scenario

    @property
    def r0(self) -> Estimate | None:
        return self.measured.r0

    @property
    def r0_cycle(self) -> Estimate | None:
        return self.measured.r0_cycle

    @property
    def headline(self) -> str:
        count = self.runs.replicates
        found = f"{len(self.tree):,} cases in {count:,} run{'s' * (count > 1)}"
        if self.r0 is None:
            return f"{found} of {self.scenario.name}. They give no measure of R0."
        return (
            f"{found} of {self.scenario.name} give an R0 of {self.r0:.3g}. The next-generation "
            f"matrix gives {self.analysis.r0:.3g}."
        )

    @property
    def notes(self) -> list[str]:
        guess = filter(None, [self.scenario.model.vector_note])
        return [*self.runs.notes, *self.measured.notes, *guess]

    @property
    def intervals(self) -> pd.Series[float]:
        """Each time from one host's infection to the next host's, through any vector."""
        return self.tree["generation_interval"].dropna()

    def offspring(self) -> pd.DataFrame:
        """By population and number of offspring: how many cases, and how many are unfinished."""
        groups = self.tree.groupby(["population", "offspring"])["still_infected"]
        return groups.agg(cases="size", still_infected="sum").reset_index()

    def populations(self) -> pd.DataFrame:
        """A row for each population with cases. Offspring are counted up to the horizon."""
        table = self.tree.groupby("population").agg(
            cases=("case", "size"),
            still_infected=("still_infected", "sum"),
            mean_offspring=("offspring", "mean"),
            sd_offspring=("offspring", "std"),
        )
        return table.reset_index()

    def to_frame(self) -> pd.DataFrame:
        """The tree."""
        return self.tree.copy()

    def plot(self, population: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The offspring distribution: by default, of the hosts that transmit most."""
        from leishsim.studies.transmission.figures import draw_offspring

        return draw_offspring(ax, self, population)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim transmission --json` prints."""
        return {
            "scenario": self.scenario.name,
            "replicates": self.runs.replicates,
            "seed": self.runs.seed,
            "time_unit": self.scenario.model.time_unit,
            "cases": len(self.tree),
            "r0": _plain(self.r0),
            "r0_cycle": _plain(self.r0_cycle),
            "matrix": {"r0": self.analysis.r0, "r0_cycle": self.analysis.r0_cycle},
            "generation_interval": {
                "corrected_mean": _plain(self.measured.generation_time),
                "observed_mean": self.intervals.mean(),
                "observed_sd": self.intervals.std(),
                "observed": len(self.intervals),
            },
            "populations": self.populations().to_dict("records"),
            "offspring": self.offspring().to_dict("records"),
            "top_20_share": {
                host: {among: _plain(share) for among, share in shares.items()}
                for host, shares in self.top_shares.items()
            },
            "warnings": list(self.runs.warnings),
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"<Transmission: {self.headline}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(text)}</p>" for text in (self.headline, *self.notes))
        return lines + self.populations().to_html(index=False, float_format="{:.4g}".format)


def transmission(runs: Runs) -> Transmission:
    """The transmission tree of Mesa runs that logged their events, and what follows from it.

    >>> import leishsim as ls
    >>> runs = ls.simulate(ls.load("dye"), replicates=2, seed=1, log_events=True)
    >>> int((ls.transmission(runs).tree["origin"] == "founder").sum())
    10
    """
    if not isinstance(runs, Runs):
        raise InputError(f"expected the result of simulate(..., log_events=True), not {runs!r}.")
    scenario, model = runs.scenario, runs.scenario.model
    check_has_infection(scenario)
    if not runs.digest.logs:
        raise InputError("no events were logged. Simulate on `mesa` with log_events=True.")
    analysis = analyze(scenario)
    obstacle, depletion = _obstacle(runs, analysis), None
    if not obstacle and analysis.disease_free is not None:
        depletion = Depletion(scenario, analysis.disease_free)
    trees, times, lived, first_case = [], [], [], 1
    for replicate, final in enumerate(runs.final()[list(model.compartments)].to_numpy()):
        # One log at a time: a town's run has millions of events.
        log = pd.read_parquet(io.BytesIO(runs.digest.logs[replicate]))
        lived.append(_ever_lived(scenario, log))
        cases, counts = cases_in(scenario, log, first_case), counts_through(scenario, log)
        if (counts[-1] != final).any():
            raise InputError(
                "the event log does not account for every agent, as when your own code creates "
                "some. So their infections cannot be traced."
            )
        rows, cases["weight"] = cases.pop("log_row"), np.nan
        if depletion:
            cases["weight"] = [
                depletion.weight(cause, target, counts[row]) if isinstance(cause, str) else np.nan
                for cause, target, row in zip(
                    cases["infector_compartment"], cases["compartment"], rows, strict=True
                )
            ]
            spans = np.diff(log["time"].to_numpy(float), prepend=0, append=scenario.until)
            times.append(depletion.infectious_time(counts, spans))
        cases.insert(0, "replicate", replicate)
        trees.append(cases)
        first_case += len(cases)
    tree = pd.concat(trees, ignore_index=True)
    if depletion:
        whole, starved = np.sum(times, axis=0).T
        measured = measure(scenario, tree, (starved / np.where(whole, whole, 1)).max(initial=0))
    else:
        measured = withheld(obstacle)
    return Transmission(
        runs=runs,
        analysis=analysis,
        tree=tree,
        measured=measured,
        top_shares={
            host: top_shares(
                tree[tree["population"] == host], np.array([n[host] for n in lived], float)
            )
            for host in model.populations
            if host not in model.vectors and (tree["population"] == host).any()
        },
    )


def check_has_infection(scenario: Scenario) -> None:
    if not (scenario.model.infected and any(t.by for t in scenario.model.transitions)):
        raise InputError(
            "nobody infects anybody here. List the `infected` compartments, and mark each new "
            "infection with `by`."
        )


def _obstacle(runs: Runs, analysis: Analysis) -> str:
    """Why these runs cannot measure R0, if they cannot."""
    scenario = runs.scenario
    if analysis.r0 is None:
        return "this scenario has none. `leishsim analyze` says why."
    if analysis.growth_rate:
        return "the populations grow or shrink, so R0 is for proportions only."
    if moves_written_as_births(scenario):
        return "a move is written as a death and a birth."
    if runs.unfinished:
        return "a limit stopped some runs."
    if scenario.seasons or any(
        campaign.settings or any(move.source in scenario.model.infected for move in campaign.moves)
        for campaign in scenario.campaigns
    ):
        return (
            "seasons, or campaigns that change parameters or act on the infected, give cases of "
            "different dates different prospects."
        )
    return ""


def _ever_lived(scenario: Scenario, log: pd.DataFrame) -> dict[str, int]:
    newcomers = log["population"][log["source"].isna() | log["replaced_by"].notna()].value_counts()
    return {
        name: sum(scenario.initial_counts[each] for each in members) + int(newcomers.get(name, 0))
        for name, members in scenario.model.populations.items()
    }


def _plain(estimate: Estimate | None) -> dict[str, float] | None:
    return None if estimate is None else asdict(estimate)
