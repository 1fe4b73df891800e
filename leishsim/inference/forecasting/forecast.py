"""What will be reported after the last observation: the posterior predictive distribution."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from leishsim.engine.interface import Engine
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.method import Method
from leishsim.ensemble.runner import Folder, Options
from leishsim.inference.forecasting.drivers import Driver, drift_summary, drivers_note, drivers_of
from leishsim.inference.forecasting.future import Fitted, Future, Horizon, Paths, Start, Until
from leishsim.inference.likelihood import bands, labelled
from leishsim.messages import _, sentences
from leishsim.messages.forecast import ForecastMessage
from leishsim.model.errors import require_known
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.result import Axes, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Result):
    """What `forecast` found. Every interval holds 95 % of the counts that would be reported.

    Attributes:
        scenario: The fitted scenario, with typical values.
        horizon: Its `now` and `end` are the ends of the forecast, on the scenario's clock.
        predictions: For each series, place and period: the `mean`, `low`, `median` and `high`.
            `start` and `time` are the period's ends on the scenario's clock. If the scenario has
            a calendar, `start_date` and `end_date` are the same instants.
        draws: By run and row of `predictions`, one random report. A run is one joint future, so
            its counts may be added up over periods and places.
        totals: For each series, the same four numbers for all places and periods together. For a
            series that measures a state, they are for the last period.
        drivers: For each series, the values that explain the spread of its total.
        history: The counts that were fitted.
        engine: The engine's name.
        method: Its time steps, if it took any.
        seed: The seed that repeats the result.
        warnings: Reasons not to trust the forecast, among them those of the fit.
        notes: What else a reader should know.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series([2020, 2021, 2022])
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> fit = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> ls.forecast(fit, until="2 years", replicates=20, seed=1).draws.shape
        (20, 2)
    """

    scenario: Scenario
    horizon: Horizon
    predictions: pd.DataFrame
    draws: Floats
    totals: dict[str, dict[str, float]]
    drivers: dict[str, list[Driver]]
    history: pd.DataFrame
    engine: str
    method: Method
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def headline(self) -> str:
        """Each series' total, and what makes it uncertain."""
        counts_events = {x.name: bool(x.events) for x in self.scenario.observations}
        found: list[str] = []
        for series, total in self.totals.items():
            message = ForecastMessage.total if counts_events[series] else ForecastMessage.last
            last = self.predictions["time"][self.predictions["series"] == series].max()
            start, end = map(self.horizon.label, (self.horizon.now, last))
            found += [message(series=series, start=start, end=end, **total)]
            found += [drivers_note(self.drivers[series])]
        return sentences(*found)

    def to_frame(self) -> pd.DataFrame:
        """The forecast of each series, place and period.

        Returns:
            A copy of `predictions`.
        """
        return self.predictions.copy()

    def all_places(self) -> pd.DataFrame:
        """The forecast of each series and period, for all places together.

        Returns:
            The columns of `predictions`, without `place`.
        """
        groups = self.predictions.groupby(["series", "time"], sort=False).indices.values()
        sums = np.column_stack([self.draws[:, rows].sum(axis=1) for rows in groups])
        first = self.predictions.iloc[[rows[0] for rows in groups]].reset_index(drop=True)
        return first.drop(columns=["place", "examined"], errors="ignore").assign(**_summary(sums))

    def plot(
        self, series: str | None = None, place: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw one series' counts, and then their forecast.

        Args:
            series: Its name; by default, the first.
            place: A place's name; by default, all places together.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If there is no such series or place.
        """
        require_known(series := series or next(iter(self.totals)), self.totals, _("series"))
        if place is not None:
            own = self.predictions[self.predictions["series"] == series]
            require_known(place, list(dict.fromkeys(own.get("place", ()))), _("place"))
        return self._plot(ax, series, place)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim forecast --json` prints.
        """
        by_place = "place" in self.predictions
        return {
            "scenario": self.scenario.name,
            "engine": self.engine,
            **self.method.to_dict(),
            "seed": self.seed,
            "replicates": len(self.draws),
            **self.horizon.to_dict(),
            "predictions": self.predictions.to_dict("records"),
            **({"all_places": self.all_places().to_dict("records")} if by_place else {}),
            "totals": self.totals,
            "drivers": {name: list(map(asdict, each)) for name, each in self.drivers.items()},
            "headline": self.headline,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Forecast: {self.headline}>"


def forecast(
    fit: Fitted,
    *,
    until: Until = None,
    replicates: int = 1000,
    engine: str | Engine | None = None,
    step: float | str | None = None,
    scheme: str | None = None,
    max_events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Forecast:
    """Forecast the counts that will be reported after a fit's last observation.

    Each run starts from one draw of the fit: its parameters, and its state at that time.

    Args:
        fit: A result of `fit`, or its folder.
        until: A date such as "2025-01", or a span from the last observation such as "3 years". It
            is rounded up to whole periods of the data. By default it is five years, or the length
            of the data if that is less.
        replicates: How many runs.
        engine: As in `simulate`. By default "auto", unless the fit was given a step or scheme.
        step: On `leap`, the longest time step, as in `simulate`.
        scheme: On `leap`, "split" or "euler", as in `simulate`.
        max_events: The events after which a run is stopped, with an error.
        seed: Makes the result repeatable. Without it one is drawn, and kept in the result.
        workers: How many cores to use; all by default.
        checkpoint: A folder that keeps finished runs, so that the same call can go on.
        progress: Whether to show a progress bar.

    Returns:
        Prediction intervals for each series, place and period, and the runs behind them.

    Raises:
        InputError: If the folder holds no fit with draws, or `until` is not after the data.
        LimitError: If the result would be too large, or a run meets `max_events`.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series([2020, 2021, 2022])
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> fit = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> list(ls.forecast(fit, until="2025-01", replicates=20, seed=1).predictions["period"])
        ['2023', '2024']
    """
    start, how = Start.of(fit), (seed, max_events, workers, None, checkpoint, progress)
    engine, step, scheme = start.method(engine, step, scheme)
    posterior, scenario = start.posterior, start.posterior.scenario
    options, horizon = Options(engine, replicates, *how, step, scheme), Horizon.of(posterior, until)
    future = Future(posterior, [scenario], horizon, options, "forecast", reports=True)
    (runs,) = future.run(_reports)
    draws, table = runs["reported"], labelled(future.data, scenario).drop(columns="count")
    totals, drivers = {}, {}
    for each in scenario.observations:
        own = table[table["series"] == each.name]
        rows = own.index if each.events else own.index[own["time"] == own["time"].max()]
        if len(rows) and not np.isnan(answer := draws[:, rows].sum(axis=1)).any():
            totals[each.name] = {key: float(x) for key, x in _summary(answer).items()}
            drivers[each.name] = drivers_of(answer, future, runs)
    meaning = ForecastMessage.of_reports(runs=replicates, draws=min(replicates, len(posterior)))
    return Forecast(
        scenario=scenario,
        horizon=replace(horizon, end=float(table["time"].max())),
        predictions=horizon.dated(table).assign(**_summary(draws)),
        draws=draws,
        totals=totals,
        drivers=drivers,
        history=horizon.dated(labelled(posterior.data, scenario)),
        engine=future.runner.engine.name,
        method=future.runner.method,
        seed=future.runner.seed,
        warnings=(*start.warnings, *future.warnings),
        notes=(meaning, *[ForecastMessage.survey()] * ("examined" in table), *future.notes),
    )


def _reports(paths: Paths) -> Arrays:
    assert paths.reported is not None
    return {"reported": paths.reported, **drift_summary(paths)}


def _summary(draws: Floats) -> dict[str, Floats]:
    return {"mean": draws.mean(axis=0), **bands(draws)}
