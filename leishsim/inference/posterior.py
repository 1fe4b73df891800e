"""What a fit hands to a forecast: joint draws of the parameters and of the last state."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leishsim.files.result_folder import SavedResult, open_result
from leishsim.files.scenario_reader import scenario_from_document
from leishsim.files.scenario_writer import scenario_document
from leishsim.inference.data import COLUMNS, Data
from leishsim.inference.drift import Drift
from leishsim.inference.request import Request
from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario

_VALUES, _STATES, _DATA = "posterior", "posterior-states", "posterior-data"
FILES = tuple(f"{name}.csv" for name in (_VALUES, _STATES, _DATA))
# Headings with a space, which no name of a user's has.
_DRAW, _ARMED, _DRIFTED = "draw number", "armed campaign ", "drifted "


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally probable draws. Row i of each part belongs to draw i.

    Attributes:
        scenario: With the observations, the drifts' own parameters, and typical values.
        data: The counts that were fitted. The states are at the last of its `times`.
        values: A column for each name that `with_values` must set.
        counts: By draw, place and compartment, with the scale.
        armed: By draw, place and campaign, whether it still waits for its `when`.
        drifts: The parameters that change at random.
        drifted: For each of those, its last value by draw and place.
        request: What the fit was asked, for a backtest.
    """

    scenario: Scenario
    data: Data
    values: pd.DataFrame
    counts: Floats
    armed: NDArray[np.bool_]
    drifts: tuple[Drift, ...]
    drifted: dict[str, Floats]
    request: Request | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name, its part of a result folder. The manifest must also hold `details`."""
        draws, places, _compartments = self.counts.shape
        numbers = np.arange(1, draws + 1)
        states: dict[str, Any] = {_DRAW: numbers.repeat(places)}
        if self.scenario.places:
            states["place"] = np.tile(np.array(self.scenario.places.names, object), draws)
        for at, name in enumerate(self.scenario.compartments):
            states[name] = self.counts[..., at].ravel()
        states |= {_DRIFTED + name: values.ravel() for name, values in self.drifted.items()}
        for at, campaign in enumerate(self.scenario.campaigns):
            if campaign.when:
                states[f"{_ARMED}{at + 1}"] = self.armed[..., at].ravel()
        values = pd.DataFrame({_DRAW: numbers} | {n: x.to_numpy() for n, x in self.values.items()})
        data = self.data.table[list(COLUMNS)].astype({"period": str}).reset_index(drop=True)
        return dict(zip(FILES, (values, pd.DataFrame(states), data), strict=True))

    @property
    def details(self) -> dict[str, Any]:
        return {
            "posterior": {
                "scenario": scenario_document(self.scenario),
                "is_pooled": self.data.is_pooled,
                "drifts": [asdict(drift) for drift in self.drifts],
                "request": self.request and self.request.to_dict(),
            }
        }

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Posterior":
        saved = open_result(folder)
        with located(file=os.fspath(folder)):
            if (kind := saved.manifest.get("kind")) != "fit":
                cause = _("it holds a result of `{kind}`, and not of a fit.", kind=kind)
                raise InputError(cause)
            if "posterior" not in saved.manifest:
                cause = _(
                    "this fit was saved without the draws that a forecast starts from, as earlier "
                    "versions of leishsim did. Run `leishsim fit` again."
                )
                raise InputError(cause)
            try:
                return cls._read(saved)
            except (KeyError, TypeError, ValueError) as error:
                if isinstance(error, InputError) and error.file:
                    raise
                cause = _(
                    "its posterior tables were changed or damaged ({error}). Run `leishsim fit` "
                    "again.",
                    error=error,
                )
                raise InputError(cause) from None

    @classmethod
    def _read(cls, saved: SavedResult) -> "Posterior":
        details, values, states = saved.manifest["posterior"], *map(saved.table, (_VALUES, _STATES))
        scenario = scenario_from_document(details["scenario"])
        shape = len(values), len(scenario.places) or 1
        # A spreadsheet may have sorted one table, which would pair values with the wrong states.
        is_in_order = np.array_equal(states[_DRAW], values[_DRAW].repeat(shape[1])) and (
            not scenario.places or list(states["place"]) == list(scenario.places.names) * shape[0]
        )
        if not (len(values) and is_in_order) or values.isna().any().any():
            raise InputError(_("the draws of the two tables do not match"))

        def column(name: str) -> Floats:
            return states[name].to_numpy(float).reshape(shape)

        armed = np.zeros((*shape, len(scenario.campaigns)), bool)
        for at, campaign in enumerate(scenario.campaigns):
            armed[..., at] = campaign.when is not None and column(f"{_ARMED}{at + 1}") > 0
        drifted = [name for name in states if str(name).startswith(_DRIFTED)]
        return cls(
            scenario=scenario,
            data=Data(saved.table(_DATA)[list(COLUMNS)], bool(details["is_pooled"])),
            values=values.drop(columns=_DRAW).astype(float),
            counts=np.stack([column(name) for name in scenario.compartments], axis=2),
            armed=armed,
            drifts=tuple(Drift(**fields) for fields in details["drifts"]),
            drifted={str(name).removeprefix(_DRIFTED): column(str(name)) for name in drifted},
            request=Request.from_dict(details["request"]) if details.get("request") else None,
        )
