"""The points of a study: which values of which names to run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from leishsim.analysis import analyze
from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Task
from leishsim.ensemble.runner import Runner
from leishsim.files.scenario_writer import to_toml
from leishsim.messages import _
from leishsim.model.errors import InputError, LimitError, located, require_known
from leishsim.model.scenario import Scenario
from leishsim.model.units import plain_number

_SECONDS_FOR_AN_ANALYSIS = 0.03
MAX_POINTS = 50_000
_SETTINGS = ("scale", "until")


def variable_names(scenario: Scenario) -> list[str]:
    """Parameters, initial counts, and the settings whose names those do not take."""
    return list(dict.fromkeys([*scenario.parameters, *scenario.compartments, *_SETTINGS]))


def names_by_place(scenario: Scenario) -> list[str]:
    """Such as `north.beta`. There may be very many."""
    own = [*scenario.parameters, *scenario.compartments]
    return [f"{place}.{name}" for place in scenario.places.index for name in own]


def _is_of_a_place(scenario: Scenario, name: str) -> bool:
    return bool(scenario.places) and "." in name


def grid(axes: Mapping[str, Iterable[float]]) -> pd.DataFrame:
    """Every combination, the last name changing fastest."""
    columns = {}
    for name, values in axes.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(_("expected a list of numbers, not {given!r}.", given=values), name)
        with located(key=name):
            columns[name] = [plain_number(value) for value in values]
        if len(set(columns[name])) < len(columns[name]):
            raise InputError(
                _("it lists a value twice. Write decimals with a point, as in 0.5."), name
            )
    check_point_count(math.prod(map(len, columns.values())))
    return pd.DataFrame(list(product(*columns.values())), columns=list(columns))


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise LimitError(
            _(
                "{n:,} points are past the limit of {most:,}. Use fewer values.",
                n=count,
                most=MAX_POINTS,
            )
        )


def variants(scenario: Scenario, points: pd.DataFrame) -> list[Scenario]:
    """A scenario for each row, named for its values. A bad row is refused before any is run."""
    check_point_count(len(points))
    if points.empty:
        raise InputError(_("there are no points to run."))
    for name in (name for name in points.columns if not _is_of_a_place(scenario, str(name))):
        require_known(str(name), variable_names(scenario), _("parameter, compartment or setting"))
    if not points.columns.is_unique:
        repeated = points.columns[points.columns.duplicated()][0]
        raise InputError(_("'{name}' is given twice.", name=repeated))
    return [
        variant(scenario, {str(k): v for k, v in row.items()}) for row in points.to_dict("records")
    ]


def variant(scenario: Scenario, point: Mapping[str, float]) -> Scenario:
    own = {*scenario.parameters, *scenario.compartments}
    own.update(key for key in point if _is_of_a_place(scenario, key))
    name = ", ".join(f"{key} = {value}" for key, value in point.items())
    try:
        changed = scenario.with_values(**{key: value for key, value in point.items() if key in own})
        settings = {key: plain_number(value) for key, value in point.items() if key not in own}
        return replace(
            changed,
            name=f"at {name}",
            scale=settings.get("scale", changed.scale),
            until=settings.get("until", changed.until),
        )
    except InputError as error:
        error.key = ", ".join(filter(None, [f"at {name}", error.key]))
        raise


def reproduction_numbers(points: Sequence[Scenario], runner: Runner) -> list[dict[str, float]]:
    """`r0`, `r0_cycle` and `r_initial` of each, NaN where undefined."""
    tasks = [Task(f"reproduction numbers {to_toml(x)}", partial(_analyzed, x)) for x in points]
    pool = runner.python_pool(len(points) * _SECONDS_FOR_AN_ANALYSIS, __name__)
    found = runner.results(tasks, pool, "R0")
    return [{name: float(value) for name, value in arrays.items()} for arrays in found]


def _analyzed(scenario: Scenario) -> Arrays:
    analysis = analyze(scenario)
    return {n: np.array(getattr(analysis, n), float) for n in ("r0", "r0_cycle", "r_initial")}
