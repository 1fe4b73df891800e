"""The counts that a fit of the ODE matches, whether they came as tables of cases or as data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.files.cases import Cases
from leishsim.inference.case_series import CaseSeries
from leishsim.inference.data import Data
from leishsim.inference.sources import Series, Source, data_from, from_cases
from leishsim.messages import _
from leishsim.model.checks import check_observed_events
from leishsim.model.errors import InputError
from leishsim.model.expression import names_in
from leishsim.model.frozen import Floats
from leishsim.model.observations import Observation
from leishsim.model.scenario import Scenario
from leishsim.model.units import DAYS_IN


@dataclass(frozen=True, eq=False)
class Observed:
    """`table` has the rows of `data`, with `start` and `end` in years, and the held-out counts too.

    Years are the calendar's if the scenario has a `first_year`. `fitted` is false for a count that
    is unknown or held out. `added` names the observations that were made for tables of cases,
    which also give a first year unless the scenario had a `stated_year`.
    """

    scenario: Scenario
    data: Data
    table: pd.DataFrame
    stated_year: int | None
    added: tuple[str, ...] = ()

    @classmethod
    def of_cases(cls, scenario: Scenario, series: Series, through: int | None = None) -> "Observed":
        observing, data = from_cases(series, scenario, through)
        frames = {name: x.series() if isinstance(x, Cases) else x for name, x in series.items()}
        added = observing.observations[len(scenario.observations) :]
        table = CaseSeries.of(scenario, frames, through).table
        return cls(observing, data, table, scenario.first_year, tuple(each.name for each in added))

    @classmethod
    def of_data(cls, scenario: Scenario, source: Source, through: int | None = None) -> "Observed":
        scenario, data = data_from(source, scenario)
        check_observed_events(scenario)
        in_years = float(DAYS_IN[scenario.model.time_unit] / DAYS_IN["year"])
        years = (scenario.first_year or 0) + in_years * data.table[["start", "time"]]
        is_fitted = data.table["count"].notna()
        if through is not None:
            if scenario.first_year is None:
                raise InputError(_("it needs `first_year` in the scenario."), "--through")
            is_fitted &= years["time"] <= through + 1 + 1e-9
            if not is_fitted.any():
                raise InputError(_("no count is known by the end of that year."), "--through")
        table = data.table[["series", "period"]].assign(
            start=years["start"], end=years["time"], cases=data.table["count"], fitted=is_fitted
        )
        known = data.table.assign(count=data.table["count"].where(is_fitted))
        return cls(scenario, replace(data, table=known), table, scenario.first_year)

    @cached_property
    def observations(self) -> dict[str, Observation]:
        """Those that have rows, in the table's order."""
        by_name = {each.name: each for each in self.scenario.observations}
        return {name: by_name[name] for name in dict.fromkeys(self.table["series"])}

    @cached_property
    def names(self) -> list[str]:
        """Of the series that have a count to fit."""
        return list(dict.fromkeys(self.table["series"][self.is_fitted]))

    @cached_property
    def is_fitted(self) -> NDArray[np.bool_]:
        return self.table["fitted"].to_numpy(bool)

    @cached_property
    def counts(self) -> Floats:
        """Those that are fitted."""
        return self.table["cases"].to_numpy(float)[self.is_fitted]

    @cached_property
    def rows(self) -> dict[str, NDArray[np.intp]]:
        return {name: np.flatnonzero(self.table["series"] == name) for name in self.observations}

    @cached_property
    def shares_dispersion(self) -> list[str]:
        """The series whose error around the ODE the scenario does not state.

        An exact or binomial count varies because the epidemic does, which the ODE leaves out.
        """
        return [
            name
            for name, each in self.observations.items()
            if name in self.added
            or (each.distribution in ("exact", "binomial") and not each.examined)
        ]

    def population_of(self, series: str) -> str:
        """The population in which a series' counts occur; the first, if there are several."""
        model, observation = self.scenario.model, self.observations[series]
        if observation.value:
            used = names_in(self.scenario.expanded(observation.value.tree))
            first = next(filter(used.__contains__, model.compartments), model.compartments[0])
            return model.population_of[first]
        if (event := observation.events[0]) in model.populations:
            return event
        moves = (move for campaign in self.scenario.campaigns for move in campaign.moves)
        change = next(x for x in (*model.transitions, *moves) if x.name == event)
        return model.population_of[change.source or change.target or ""]

    def for_reader(self) -> pd.DataFrame:
        """With no calendar, `start` and `end` are on the model's clock."""
        own, table = self.data.table, self.table
        if self.scenario.first_year is None:
            table = table.assign(start=own["start"], end=own["time"])
        return table.assign(examined=own["examined"]) if own["examined"].notna().any() else table

    def up_to_last_count(self) -> Data:
        table = self.data.table
        kept = table[table["time"] <= table["time"][self.is_fitted].max()]
        return replace(self.data, table=kept.reset_index(drop=True))
