"""What the agents' event log says of transmission."""

from __future__ import annotations

import io
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from leishsim.analysis import Analysis, analyze
from leishsim.ensemble.runs import Runs
from leishsim.messages import _
from leishsim.messages.studies import TransmissionMessage
from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.errors import InputError
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transmission(Result):
    """What `transmission` found.

    Attributes:
        runs: The runs whose logs were read.
        analysis: What `analyze` gives for their scenario. None with places, where R0 is not
            measured.
        tree: A row for each case, which is one episode of infection.
        measured: `r0`, `r0_cycle` and `generation_time`, as they would be at the disease-free state
            and with no horizon. All else is as it happened in the runs.
        top_shares: By host population, the share of its transmission due to the top 20 %
            `of_infected` individuals, and `of_all` that ever lived.

    Examples:
        >>> import leishsim as ls
        >>> runs = ls.simulate(ls.load("dye"), replicates=2, seed=1, log_events=True)
        >>> ls.transmission(runs).r0 is None  # two runs are too few
        True
    """

    runs: Runs
    analysis: Analysis | None
    tree: pd.DataFrame
    measured: Measured
    top_shares: dict[str, dict[str, Estimate | None]]

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self.runs.scenario

    @property
    def r0(self) -> Estimate | None:
        """R0 as measured from the agents, or None: `notes` then says why."""
        return self.measured.r0

    @property
    def r0_cycle(self) -> Estimate | None:
        """As `r0`, from host to host."""
        return self.measured.r0_cycle

    @property
    def headline(self) -> str:
        """The result in plain words."""
        found = {"cases": len(self.tree), "count": self.runs.replicates, "name": self.scenario.name}
        if self.scenario.places:
            traced = self.tree.dropna(subset="infector_place")
            crossed = int((traced["infector_place"] != traced["place"]).sum())
            return TransmissionMessage.between_places(**found, traced=len(traced), crossed=crossed)
        if self.r0 is None or self.analysis is None:
            return TransmissionMessage.unmeasured(**found)
        return TransmissionMessage.measured(**found, **asdict(self.r0), r0=self.analysis.r0)

    @property
    def notes(self) -> list[str]:
        """What a reader must know before using the numbers."""
        guess = filter(None, [self.scenario.model.vector_note])
        return [*self.runs.notes, *self.measured.notes, *guess]

    @property
    def intervals(self) -> pd.Series[float]:
        """Each time from one host's infection to the next host's, through any vector."""
        return self.tree["generation_interval"].dropna()

    def offspring(self) -> pd.DataFrame:
        """By population and number of offspring: how many cases, and how many are unfinished.

        Returns:
            The columns `population`, `offspring`, `cases` and `still_infected`.
        """
        groups = self.tree.groupby(["population", "offspring"])["still_infected"]
        return groups.agg(cases="size", still_infected="sum").reset_index()

    def populations(self) -> pd.DataFrame:
        """A row for each population with cases. Offspring are counted up to the horizon.

        Returns:
            The numbers of cases and of those still infected, and the mean and sd of offspring.
        """
        table = self.tree.groupby("population").agg(
            cases=("case", "size"),
            still_infected=("still_infected", "sum"),
            mean_offspring=("offspring", "mean"),
            sd_offspring=("offspring", "std"),
        )
        return table.reset_index()

    def between_places(self) -> pd.DataFrame:
        """How many infections each place gave to each, itself included. The largest come first.

        An infection is from the place where its infector was at the time. So one that an infected
        dog causes after a move is from the dog's new place.

        Returns:
            The columns `from` and `to`; `infections`, in all runs together; `share`, of those in
            `to` that have a known infector; and `by_newcomers`, those whose infector was itself
            infected in another place than `from`.

        Raises:
            InputError: If the scenario has no places.
        """
        if not self.scenario.places:
            raise InputError(_("This needs a scenario with [places]."))
        traced = self.tree.dropna(subset="infector_place")
        infected_in = traced["infector"].map(self.tree.set_index("case")["place"])
        routes = pd.DataFrame(
            {
                "from": traced["infector_place"],
                "to": traced["place"],
                "moved": (infected_in.astype("string") != traced["infector_place"]).astype(int),
            }
        )
        pairs = routes.groupby(["from", "to"])["moved"]
        table = pd.DataFrame({"infections": pairs.size(), "by_newcomers": pairs.sum()})
        received = table.groupby("to")["infections"].transform("sum")
        table.insert(1, "share", table["infections"] / received)
        return table.sort_values("infections", ascending=False, kind="stable").reset_index()

    def to_frame(self) -> pd.DataFrame:
        """The tree.

        Returns:
            A copy of `tree`.
        """
        return self.tree.copy()

    def plot(self, population: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The offspring distribution: by default, of the hosts that transmit most.

        Args:
            population: Whose offspring to draw.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: If the population is unknown.
        """
        return self._plot(ax, population)

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim transmission --json` prints.

        Returns:
            Plain data, which can be written as JSON.
        """
        places = self.scenario.places
        return {
            "scenario": self.scenario.name,
            "replicates": self.runs.replicates,
            "seed": self.runs.seed,
            "time_unit": self.scenario.model.time_unit,
            "cases": len(self.tree),
            "r0": _plain(self.r0),
            "r0_cycle": _plain(self.r0_cycle),
            "matrix": {key: getattr(self.analysis, key, None) for key in ("r0", "r0_cycle")},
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
            **({"between_places": self.between_places().to_dict("records")} if places else {}),
            "warnings": list(self.runs.warnings),
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return f"<Transmission: {self.headline}>"


def transmission(runs: Runs) -> Transmission:
    """The transmission tree of Mesa runs that logged their events, and what follows from it.

    Args:
        runs: From `simulate`, with `log_events=True`.

    Returns:
        The tree, the measured R0 and generation interval, and the offspring distribution.

    Raises:
        InputError: If no events were logged, or the model has no infection.

    Examples:
        >>> import leishsim as ls
        >>> runs = ls.simulate(ls.load("dye"), replicates=2, seed=1, log_events=True)
        >>> int((ls.transmission(runs).tree["origin"] == "founder").sum())
        10
    """
    if not isinstance(runs, Runs):
        raise InputError(
            _("expected the result of simulate(..., log_events=True), not {x!r}.", x=runs)
        )
    scenario, model = runs.scenario, runs.scenario.model
    check_has_infection(scenario)
    if not runs.digest.logs:
        raise InputError(_("no events were logged. Simulate on `mesa` with `--log-events`."))
    analysis = None if scenario.places else analyze(scenario)
    obstacle, depletion = _obstacle(runs, analysis), None
    if not obstacle and analysis and analysis.disease_free is not None:
        depletion = Depletion(scenario, analysis.disease_free)
    trees, times, lived, first_case = [], [], [], 1
    for replicate, final in enumerate(
        runs.final(by_place=False)[list(model.compartments)].to_numpy()
    ):
        # One log at a time: a town's run has millions of events.
        log = pd.read_parquet(io.BytesIO(runs.digest.logs[replicate]))
        lived.append(_ever_lived(scenario, log))
        cases, counts = cases_in(scenario, log, first_case), counts_through(scenario, log)
        if (counts[-1] != final).any():
            raise InputError(
                _(
                    "the event log does not account for every agent, as when your own code creates "
                    "some. So their infections cannot be traced."
                )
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
        whole, depleted = np.sum(times, axis=0).T
        measured = measure(scenario, tree, (depleted / np.where(whole, whole, 1)).max(initial=0))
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
            _(
                "nobody infects anybody here. List the `infected` compartments, and mark each new "
                "infection with `by`."
            )
        )


def _obstacle(runs: Runs, analysis: Analysis | None) -> str:
    """Why these runs cannot measure R0, if they cannot."""
    scenario = runs.scenario
    if analysis is None:
        return TransmissionMessage.places()
    if analysis.r0 is None:
        return TransmissionMessage.no_r0()
    if analysis.growth_rate:
        return TransmissionMessage.growing()
    if moves_written_as_births(scenario):
        return TransmissionMessage.move_as_birth()
    if runs.unfinished:
        return TransmissionMessage.unfinished()
    if scenario.varies_in_time or any(
        campaign.settings or any(move.source in scenario.model.infected for move in campaign.moves)
        for campaign in scenario.campaigns
    ):
        return TransmissionMessage.time_varying()
    return ""


def _ever_lived(scenario: Scenario, log: pd.DataFrame) -> dict[str, int]:
    newcomers = log["population"][log["source"].isna() | log["replaced_by"].notna()].value_counts()
    return {
        name: sum(scenario.initial_counts[each] for each in members) + int(newcomers.get(name, 0))
        for name, members in scenario.model.populations.items()
    }


def _plain(estimate: Estimate | None) -> dict[str, float] | None:
    return None if estimate is None else asdict(estimate)
