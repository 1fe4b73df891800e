"""Would this fit have forecast the last few years? It is repeated on earlier counts, and scored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.runner import AUTO, Folder, Options, Runner
from leishsim.inference.backtesting import scores
from leishsim.inference.backtesting.baselines import BASELINES, history_of
from leishsim.inference.data import Data
from leishsim.inference.fit import fit as fit_again
from leishsim.inference.forecasting.forecast import forecast
from leishsim.inference.forecasting.future import Fitted, Horizon, Start
from leishsim.inference.likelihood import labelled
from leishsim.inference.posterior import Posterior
from leishsim.inference.request import Request
from leishsim.messages import _, listed, sentences
from leishsim.messages.backtest import BacktestMessage
from leishsim.model.errors import InputError, located, require_known, whole_number
from leishsim.model.parameters import FITTED
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration
from leishsim.result import Axes, Result
from leishsim.statistics import Estimate, ratio_of_means

MODEL = "model"
_WEEK = 7.5 / 365  # in years. Weeks do not divide a year, so dates are only so exact.
_LEAST_COVERAGE, _SIGNIFICANT = 0.85, 0.05


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Result):
    """What `backtest` found.

    A `forecaster` is "model", or one of the baselines "last_year", "three_years" and
    "weighted_years".

    Attributes:
        scenario: The scenario as it was before any fit.
        predictions: For each forecaster and count: the `origin` at which the fitted data ended, the
            `count`, the forecast's `mean`, its 90 % interval from `low` to `high`, and its `crps`.
            `inside` is the probability that the interval holds the count, with ties broken at
            random.
        approximate: Whether the fits were approximate, as they can be with many places.
        seed: The seed that repeats the result.
        fit_warnings: Those of the fits, each with its date.
        notes: What else a reader should know.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series(range(2018, 2023))
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> fit = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> list(ls.backtest(fit, years=1, replicates=20, seed=1).scores["forecaster"])
        ['model', 'last_year', 'three_years', 'weighted_years']
    """

    scenario: Scenario
    predictions: pd.DataFrame
    approximate: bool
    seed: int
    fit_warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def scores(self) -> pd.DataFrame:
        """For each series and forecaster: the mean `crps`, and the `coverage` of its intervals.

        `difference` is the model's CRPS minus this forecaster's, with its 95 % interval.
        """
        rows = []
        for (series, name), own in self.predictions.groupby(["series", "forecaster"], sort=False):
            row = {
                "series": series,
                "forecaster": name,
                "counts": len(own),
                "crps": own["crps"].mean(),
                "coverage": own["count"].between(own["low"], own["high"]).mean(),
                "coverage_without_ties": own["inside"].mean(),
                "width": (own["high"] - own["low"]).mean(),
            }
            if name != MODEL:
                gap = _difference(self._of(str(series), MODEL), own)
                row |= {
                    "difference": gap.value,
                    "difference_low": gap.low,
                    "difference_high": gap.high,
                }
            rows.append(row)
        return pd.DataFrame(rows)

    def _of(self, series: str, forecaster: str) -> pd.DataFrame:
        table = self.predictions
        return table[(table["series"] == series) & (table["forecaster"] == forecaster)]

    @property
    def winners(self) -> dict[str, str]:
        """For each series, the forecaster with the lowest CRPS."""
        best = self.scores.loc[self.scores.groupby("series", sort=False)["crps"].idxmin()]
        return dict(zip(best["series"], best["forecaster"], strict=True))

    @property
    def findings(self) -> list[str]:
        """For each series: who won, whether chance explains it, and the model's coverage."""
        return [x for series in self.winners for x in self._findings(series)]

    def _findings(self, series: str) -> Iterator[str]:
        table = self.scores[self.scores["series"] == series].set_index("forecaster")
        name = str(table["crps"].drop(MODEL).idxmin())
        model, best = (table.to_dict("index")[x] for x in (MODEL, name))
        low, high, says = best["difference_low"], best["difference_high"], BacktestMessage
        is_clear = not low <= 0 <= high
        if self.winners[series] == MODEL:
            verdict = says.model_won if is_clear else says.model_ahead
        else:
            verdict = says.baseline_won if is_clear else says.baseline_ahead
        title = _(BASELINES[name].title)
        yield verdict(series=series, model=model["crps"], best=best["crps"], baseline=title)
        gap = {"value": best["difference"], "low": low, "high": high}
        yield (
            (says.clear if is_clear else says.unclear)(**gap)
            if np.isfinite(low)
            else says.untested()
        )
        inside = round(model["coverage"] * model["counts"])
        yield BacktestMessage.coverage(inside=inside, counts=model["counts"])

    @property
    def headline(self) -> str:
        """The `findings`, as one text."""
        return sentences(*self.findings)

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust the model's intervals, or this test of it."""
        notes = self.scenario.parameter_notes
        learnt = [name for name, note in notes.items() if FITTED in note]
        found = [BacktestMessage.fitted_before(names=listed(learnt))] if learnt else []
        for row in self.scores[self.scores["forecaster"] == MODEL].to_dict("records"):
            share, counts = row["coverage"], row["counts"]
            chance = stats.binom.cdf(round(share * counts), counts, scores.LEVEL)
            if share < _LEAST_COVERAGE and chance < _SIGNIFICANT:
                found.append(BacktestMessage.too_narrow(series=row["series"], percent=100 * share))
        return [*found, *self.fit_warnings]

    def to_frame(self) -> pd.DataFrame:
        """The scores as a table.

        Returns:
            A copy of `scores`.
        """
        return self.scores.copy()

    def plot(self, series: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the model's CRPS minus each baseline's, with its 95 % interval.

        Args:
            series: Its name; by default, the first.
            ax: Where to draw. By default, on a new figure.

        Returns:
            The axes.

        Raises:
            InputError: If no such series was scored.
        """
        require_known(series := series or next(iter(self.winners)), self.winners, _("series"))
        return self._plot(ax, series)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns:
            What `leishsim forecast --backtest --json` prints.
        """
        return {
            "scenario": self.scenario.name,
            "seed": self.seed,
            "approximate": self.approximate,
            "winners": self.winners,
            "scores": self.scores.to_dict("records"),
            "predictions": self.predictions.to_dict("records"),
            "headline": self.headline,
            "warnings": self.warnings,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Backtest: {self.headline}>"


def _unit(rows: pd.DataFrame) -> str:
    """What is taken as independent: places or years, whichever there are more of."""
    has_more = "place" in rows and rows["place"].nunique() > rows["origin"].nunique()
    return "place" if has_more else "origin"


def _difference(model: pd.DataFrame, baseline: pd.DataFrame) -> Estimate:
    gaps = pd.Series(model["crps"].to_numpy() - baseline["crps"].to_numpy())
    groups = gaps.groupby(model[_unit(model)].to_numpy())
    return ratio_of_means(groups.sum().to_numpy(float), np.asarray(groups.size(), float))


def backtest(
    fit: Fitted,
    *,
    years: int = 3,
    replicates: int = 1000,
    max_events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    checkpoint: Folder | None = None,
    progress: bool = True,
) -> Backtest:
    """Test a fit's way of forecasting on its last few years, beside three simple baselines.

    For each of those years, the original scenario is fitted again with the same options, to the
    earlier counts alone. Nothing that the whole fit estimated is used.

    Args:
        fit: A result of `fit`, or its folder.
        years: How many years to forecast, each from the end of the year before.
        replicates: How many runs each forecast has.
        max_events: The events after which a run is stopped, with an error. By default, the fit's.
        seed: Makes the result repeatable. Without it one is drawn, and kept in the result.
        workers: How many cores to use; all by default.
        checkpoint: A folder that keeps finished years, so that the same call can go on.
        progress: Whether to show progress bars.

    Returns:
        The CRPS and the coverage of 90 % intervals, for the model and for each baseline.

    Raises:
        InputError: If fewer than two years of counts would be left to fit, or a fit fails.

    Examples:
        >>> import leishsim as ls
        >>> import pandas as pd
        >>> years = pd.Series(range(2018, 2023))
        >>> dogs = pd.DataFrame({"period": years, "start": years, "end": years + 1, "cases": 40})
        >>> fit = ls.fit(ls.load("field-town"), {"dog": dogs}, starts=1, replicates=2, seed=1)
        >>> ls.backtest(fit, years=1, replicates=20, seed=1).winners
        {'dog': 'last_year'}
    """
    whole_number(years, "years", least=1)
    whole_number(replicates, "replicates", least=2)
    posterior = Start.of(fit).posterior
    if (request := posterior.request) is None:
        raise InputError(_("this fit does not say how it was made. Run `leishsim fit` again."))
    if max_events is not None:
        request = replace(request, options={**request.options, "max_events": max_events})
    asked = {"request": request.to_dict(), "data": posterior.data.table.to_csv(), "years": years}
    options = Options(AUTO, replicates, seed, None, workers, None, checkpoint, progress)
    runner = Runner.of(options, "backtest", **asked)
    folds = _folds(posterior, request, years)
    found = [fold.result(runner) for fold in folds]
    tables = [fold.table(each) for fold, each in zip(folds, found, strict=True)]
    predictions = pd.concat(tables, ignore_index=True)
    if predictions.empty:
        raise InputError(_("the periods of the counts are too irregular to forecast."))
    due = sum(len(fold.due) for fold in folds)
    left_out = due - int((predictions["forecaster"] == MODEL).sum())
    approximate = any(each["approximate"] for each in found)
    warned = {
        str(x): fold.date for fold, each in zip(folds, found, strict=True) for x in each["warnings"]
    }
    notes = [
        BacktestMessage.how(dates=listed(fold.date for fold in folds), runs=replicates),
        BacktestMessage.approximate() if approximate else "",
        BacktestMessage.left_out(count=left_out) if left_out else "",
        BacktestMessage.by_place() if _unit(predictions) == "place" else BacktestMessage.by_year(),
    ]
    return Backtest(
        scenario=request.scenario,
        predictions=predictions,
        approximate=approximate,
        seed=runner.seed,
        fit_warnings=tuple(
            BacktestMessage.fit_warning(date=x, warning=w) for w, x in warned.items()
        ),
        notes=tuple(filter(None, notes)),
    )


def _folds(posterior: Posterior, request: Request, years: int) -> list["_Fold"]:
    """Each starts where no period of the data is under way, about a year before the next."""
    known = posterior.data.table.dropna(subset="count")
    year, last = duration("1 year", posterior.scenario.model.time_unit), known["time"].max()
    periods = known[["start", "time"]].drop_duplicates().to_numpy(float)
    times = np.array(posterior.data.times)
    breaks = times[~((periods[:, :1] < times) & (times < periods[:, 1:])).any(axis=0)]
    spare = int((last - periods.min()) / year + _WEEK) - 2
    if years > spare:
        cause = _(
            "the first fit needs two years of counts, which leaves {spare} to forecast.",
            spare=max(spare, 0),
        )
        raise InputError(cause, "--years")
    edges = [breaks[breaks <= last - (n - _WEEK / 2) * year].max() for n in range(years, -1, -1)]
    folds = [_Fold(posterior, request, *ends, year) for ends in pairwise(edges)]
    if not (folds := [fold for fold in folds if fold.baselines]):
        cause = _(
            "there is nothing to score. A count needs the same period in two earlier years, and "
            "surveys are left out."
        )
        raise InputError(cause)
    return folds


@dataclass(frozen=True)
class _Fold:
    """A fit to the counts up to `origin`, and its forecast up to `end`."""

    posterior: Posterior
    request: Request
    origin: float
    end: float
    year: float

    @cached_property
    def date(self) -> str:
        return Horizon.of(self.posterior, None).label(self.origin)

    @cached_property
    def earlier(self) -> Data:
        data = self.posterior.data
        return replace(data, table=data.table[data.table["time"] <= self.origin])

    @cached_property
    def due(self) -> pd.DataFrame:
        known = self.posterior.data.table.dropna(subset="count")
        return known[known["time"].between(self.origin, self.end, inclusive="right")]

    @cached_property
    def baselines(self) -> dict[str, pd.DataFrame]:
        """Each one's scores, for the rows that have a history. Empty if none has."""
        found: dict[str, list[pd.DataFrame]] = {}
        earlier = self.earlier.table.dropna(subset="count")
        for series, rows in self.due[self.due["examined"].isna()].groupby("series", sort=False):
            if (known := earlier[earlier["series"] == series]).empty:
                continue
            past, history = (history_of(x, known, self.year) for x in (known, rows))
            has_history = np.asarray(~np.isnan(history).all(axis=1))
            if np.isnan(past).all() or not has_history.any():
                continue
            own = rows["count"][has_history]
            for name, baseline in BASELINES.items():
                scored = baseline.scores(
                    past, known["count"].to_numpy(float), history[has_history], own.to_numpy(float)
                )
                found.setdefault(name, []).append(pd.DataFrame(scored, own.index))
        return {name: pd.concat(parts) for name, parts in found.items()}

    def result(self, runner: Runner) -> Arrays:
        """The model's scores by row of the data, from the checkpoint if they are there."""
        saved, key = runner.checkpoint, f"backtest {self.origin}"
        if saved and (found := saved.load(key)):
            return found
        with located(key=_("the fit up to {date}", date=self.date)):
            found = self._forecast(runner)
        if saved:
            saved.begin()
            saved.store(key, found)
        return found

    def _forecast(self, runner: Runner) -> Arrays:
        seeds = runner.generator(f"backtest {self.date}").integers(2**31, size=2).tolist()
        how: dict[str, Any] = {
            "workers": runner.options.workers,
            "progress": runner.options.progress,
        }
        arguments = self.request.arguments(self.earlier, self.posterior.scenario.first_year)
        refit = Start.of(fit_again(**arguments, **how, seed=seeds[0]))
        how |= {name: arguments[name] for name in ("engine", "step", "scheme", "max_events")}
        span = float(self.end - refit.posterior.data.times[-1])
        ahead = forecast(refit, until=span, replicates=runner.replicates, seed=seeds[1], **how)
        rows = self._labelled(next(iter(self.baselines.values())).index)
        columns = self._keys(ahead.predictions).get_indexer(self._keys(rows))
        rows, columns = rows[columns >= 0], columns[columns >= 0]
        return {
            "rows": rows.index.to_numpy(int),
            "warnings": np.array(refit.said["warnings"], str),
            "approximate": np.array(refit.said.get("sampling", {}).get("approximate", False)),
            **scores.of_draws(ahead.draws[:, columns], rows["count"].to_numpy(float)),
        }

    def _labelled(self, index: Any) -> pd.DataFrame:
        data = replace(self.posterior.data, table=self.due.loc[index])
        return labelled(data, self.posterior.scenario).set_axis(index)

    def _keys(self, rows: pd.DataFrame) -> pd.MultiIndex:
        hours = (rows[["start", "time"]] / self.year * 365.25 * 24).round()
        return pd.MultiIndex.from_frame(rows.filter(["series", "place"]).join(hours))

    def table(self, found: Arrays) -> pd.DataFrame:
        rows = self._labelled(found["rows"]).drop(columns=["start", "time"]).astype({"period": str})
        columns = next(iter(self.baselines.values())).columns
        model = pd.DataFrame({key: found[key] for key in columns}, rows.index)
        return pd.concat(
            rows.assign(origin=self.date, forecaster=name).join(scored)
            for name, scored in {MODEL: model, **self.baselines}.items()
        )
