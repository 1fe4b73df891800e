"""What a fit was asked, so that it can be asked again with fewer data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from leishsim.files.scenario_reader import scenario_from_document
from leishsim.files.scenario_writer import scenario_document
from leishsim.inference.case_series import calendar_years, series_in
from leishsim.inference.data import Data
from leishsim.inference.population import sized
from leishsim.model.scenario import Scenario

# The counts that `through` left in are the posterior's own. The others belong to one call.
_NOT_REPEATED = ("cases", "data", "through", "seed", "workers", "checkpoint", "progress")


@dataclass(frozen=True)
class Request:
    """`scenario` is the user's own, at the place's size. Nothing here was learnt from the counts.

    `options` are keywords of `fit`. The counts came as tables of cases, or else as `data`.
    """

    scenario: Scenario
    options: Mapping[str, Any]
    has_cases: bool

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        """From all the arguments of a call of `fit`."""
        options = {name: x for name, x in arguments.items() if name not in _NOT_REPEATED}
        scenario = options.pop("scenario")
        if (population := options.pop("population")) is not None:
            if isinstance(cases := arguments["cases"], str | os.PathLike):
                cases = series_in(cases, scenario)
            scenario = sized(scenario, population, cases).scenario
        return cls(scenario, options, has_cases=arguments["data"] is None)

    def to_dict(self) -> dict[str, Any]:
        options = dict(self.options)
        if isinstance(estimate := options["estimate"], Mapping):  # JSON has no infinite limit
            options["estimate"] = {
                n: x and [repr(float(end)) for end in x] for n, x in estimate.items()
            }
        options["engine"] = getattr(options["engine"], "name", options["engine"])
        scenario = scenario_document(self.scenario)
        return {"scenario": scenario, "options": options, "has_cases": self.has_cases}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Request":
        options = dict(saved["options"])
        if isinstance(estimate := options["estimate"], Mapping):
            options["estimate"] = {n: x and tuple(map(float, x)) for n, x in estimate.items()}
        return cls(scenario_from_document(saved["scenario"]), options, bool(saved["has_cases"]))

    def arguments(self, data: Data, first_year: int | None) -> dict[str, Any]:
        """Those of `fit`, for these counts. Their time 0 is the start of `first_year`."""
        scenario, table = replace(self.scenario, first_year=first_year), data.table
        places = ["place"] if scenario.places and not data.is_pooled else []
        if places:
            table = table.assign(place=[scenario.places.names[at] for at in table["place"]])
        if self.has_cases and first_year is not None:
            ends = table[["start", "time"]].to_numpy(float)
            start, end = calendar_years(ends, first_year, scenario.model.time_unit).T
            table = table.assign(start=start, end=end, cases=table["count"])
            columns = [*places, "period", "start", "end", "cases"]
            cases = {name: rows[columns] for name, rows in table.groupby("series", sort=False)}
            return {"scenario": scenario, "cases": cases, **self.options}
        by_series = table.set_index(["time", *places]).groupby("series")
        wide = {}
        for each in scenario.observations:
            own = by_series.get_group(each.name)
            wide[each.name] = own["count"]
            if each.examined:
                wide[each.examined] = own["examined"]
        return {"scenario": scenario, "data": pd.DataFrame(wide).reset_index(), **self.options}
