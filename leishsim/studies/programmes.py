"""Control programmes side by side, against a baseline."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leishsim.files.scenario_writer import scenario_document
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.numbers import whole_number
from leishsim.model.scenario import Scenario
from leishsim.parallel.resources import Folder
from leishsim.simulation.simulate import ENGINES
from leishsim.statistics import Estimate, mean_with_interval, proportion
from leishsim.studies.evaluate import Method, evaluate
from leishsim.studies.outcomes import Outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Programmes:
    """What `programmes` found: `outcomes[programme][outcome]`, with the baseline first.

    The outcomes are `cases_<host>`, `averted_<host>` and `prevalence_<host>` for each host
    population, then `eliminated`, `killed` and `killed_healthy`.
    """

    scenarios: dict[str, Scenario]
    engine: str
    replicates: int
    seed: int | None
    outcomes: dict[str, dict[str, Estimate]]

    @property
    def scenario(self) -> Scenario:
        """The baseline."""
        return next(iter(self.scenarios.values()))

    @property
    def hosts(self) -> tuple[str, str]:
        """The population whose cases are the aim, and the one whose prevalence is."""
        found = [
            key.removeprefix("cases_")
            for key in self.outcomes[self.scenario.name]
            if key.startswith("cases_")
        ]
        return "human" if "human" in found else found[0], "dog" if "dog" in found else found[0]

    @property
    def main_outcomes(self) -> dict[str, str]:
        """Each with its title."""
        cases, reservoir = self.hosts
        when = f"{self.scenario.model.time_unit} {self.scenario.until:g}"
        titles = {
            f"averted_{cases}": f"{cases.capitalize()} cases averted",
            f"prevalence_{reservoir}": f"{reservoir.capitalize()} prevalence at the end",
            "eliminated": f"Chance of no infection at {when}",
            "killed": "Killed",
            "killed_healthy": "Healthy killed",
        }
        return {
            key: title for key, title in titles.items() if key in self.outcomes[self.scenario.name]
        }

    @property
    def headline(self) -> str:
        """It names a best programme only if its interval is clear of all the others'."""
        baseline, host = self.scenario.name, self.hosts[0]
        averted = {name: found[f"averted_{host}"] for name, found in self.outcomes.items()}
        best = max(averted, key=lambda name: averted[name].value)
        expected = self.outcomes[baseline][f"cases_{host}"]
        opening = f"In {baseline}, the mean number of {host} cases is {expected:.3g}."
        if best == baseline or averted[best].low <= 0:
            return f"{opening} No programme clearly averts any."
        rivals = [
            name
            for name in averted
            if name not in (best, baseline) and averted[name].high >= averted[best].low
        ]
        caveat = f", though not clearly more than {' or '.join(rivals)}" if rivals else ""
        return f"{opening} The most are averted by {best}: {averted[best]:.3g}{caveat}."

    def main_rows(self) -> list[list[str]]:
        """Each programme's name and main outcomes, as text."""

        def shown(x: Estimate) -> str:
            style = ".0f" if abs(x.high) >= 100 else ".3g"
            return format(x.value if x.low == x.high else x, style)

        return [
            [name, *(shown(found[key]) for key in self.main_outcomes)]
            for name, found in self.outcomes.items()
        ]

    def to_frame(self) -> pd.DataFrame:
        """A row for each programme and outcome, with its 95 % interval."""
        return pd.DataFrame(
            {"programme": name, "outcome": outcome, **asdict(estimate)}
            for name, found in self.outcomes.items()
            for outcome, estimate in found.items()
        )

    def plot(self, outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
        """One outcome of every programme; by default, the cases averted."""
        from leishsim.plots.intervals import draw_intervals

        outcome = outcome or next(iter(self.main_outcomes))
        require_known(outcome, self.outcomes[self.scenario.name], "outcome")
        rows = {
            name: (x.value, x.low, x.high)
            for name, found in self.outcomes.items()
            if (x := found[outcome])
        }
        ax = draw_intervals(ax, rows, self.main_outcomes.get(outcome, outcome))
        if outcome == "eliminated":  # else a chance of nearly 0 fills the panel
            ax.set_xlim(-0.03, 1.03)
        return ax

    def to_dict(self) -> dict[str, Any]:
        """What `leishsim programmes --json` prints."""
        return {
            "baseline": self.scenario.name,
            "engine": self.engine,
            "replicates": self.replicates,
            "seed": self.seed,
            "until": self.scenario.until,
            "programmes": [
                {"name": name, **{outcome: asdict(x) for outcome, x in found.items()}}
                for name, found in self.outcomes.items()
            ],
        }

    def __repr__(self) -> str:
        return f"<Programmes: {', '.join(self.outcomes)}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self.main_rows(), columns=["Programme", *self.main_outcomes.values()])
        return f"<p>{escape(self.headline)}</p>{table.to_html(index=False)}"


def programmes(
    baseline: Scenario,
    alternatives: Sequence[Scenario],
    *,
    engine: str = "ssa",
    replicates: int = 400,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Programmes:
    """Cases averted, prevalence, the chance of elimination by `until`, and animals killed.

    >>> import leishsim as ls
    >>> village = ls.load("village")
    >>> result = ls.programmes(village, [village.with_values(alpha_c=0.8)], engine="ode")
    >>> round(result.outcomes["village (2)"]["averted_human"].value)
    117

    The options are those of `simulate`.
    """
    require_known(engine, ENGINES, "engine")
    whole_number(replicates, "replicates", least=1)
    scenarios = _named(
        [baseline, *([alternatives] if isinstance(alternatives, Scenario) else alternatives)]
    )
    request = {
        "verb": "programmes",
        "scenarios": [scenario_document(scenario) for scenario in scenarios.values()],
    }
    method, resources = Method.prepared(
        baseline,
        request,
        engine,
        replicates,
        max_events,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    runs = dict(zip(scenarios, evaluate(list(scenarios.values()), method, resources), strict=True))
    return Programmes(
        scenarios=scenarios,
        engine=engine,
        replicates=1 if engine == "ode" else replicates,
        seed=None if engine == "ode" else method.seed,
        outcomes={
            name: _estimates(name, found, runs[baseline.name], engine)
            for name, found in runs.items()
        },
    )


def _named(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """Refuses any that is not about the same place and period as the first."""
    if len(scenarios) < 2:
        raise InputError("give a baseline, and then at least one programme to set against it.")
    baseline, named = scenarios[0], dict[str, Scenario]()
    if not _hosts(baseline):
        raise InputError("the baseline has no `infected` hosts, so there are no cases to avert.")
    for position, scenario in enumerate(scenarios, start=1):
        for what, read in _SHARED.items():
            if read(scenario) != read(baseline):
                raise InputError(
                    f"its {what} is {read(scenario)} and the baseline's is {read(baseline)}. They "
                    "must be the same.",
                    scenario.name,
                )
        name = f"{scenario.name} ({position})" if scenario.name in named else scenario.name
        named[name] = replace(scenario, name=name)
    return named


def _hosts(scenario: Scenario) -> list[str]:
    return sorted(Outcomes(scenario).infected)


_SHARED: dict[str, Callable[[Scenario], object]] = {
    "`time_unit`": lambda scenario: scenario.model.time_unit,
    "`until`": lambda scenario: scenario.until,
    "`scale`": lambda scenario: scenario.scale,
    "list of hosts": _hosts,
}


def _estimates(
    name: str, runs: dict[str, Floats], baseline: dict[str, Floats], engine: str
) -> dict[str, Estimate]:
    if np.isnan(runs["cases"]).any():
        raise LimitError("a limit stopped some runs. Raise `--max-events`.", name)

    def mean(values: Floats, least: float = 0.0, most: float = math.inf) -> Estimate:
        if engine == "ode":
            return Estimate(*[float(values[0])] * 3)
        found = mean_with_interval(values)
        return Estimate(found.value, max(found.low, least), min(found.high, most))

    found = {}
    for host in (key.removeprefix("cases_") for key in runs if key.startswith("cases_")):
        cases = runs[f"cases_{host}"]
        found[f"cases_{host}"] = mean(cases)
        # Run by run, since runs of one number share a seed and so are not independent.
        found[f"averted_{host}"] = mean(baseline[f"cases_{host}"] - cases, least=-math.inf)
        found[f"prevalence_{host}"] = mean(runs[f"prevalence_{host}"], most=1.0)
    if engine != "ode":
        found["eliminated"] = proportion(int(runs["extinct_fraction"].sum()), len(runs["cases"]))
    return found | {key: mean(runs[key]) for key in ("killed", "killed_healthy")}
