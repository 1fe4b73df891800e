"""Where a move goes, and whom another place's hazard reaches."""

from array import array
from bisect import bisect
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.model.frozen import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SLACK, _SPARE = 1.25, 2.0  # a bound on so many exposed is this multiple of them, and this more
_PATIENCE = 16  # wasted candidates, before a bound is lowered
_MARGIN, _WIDEST_MARGIN = 1.1, 1.5  # of a ceiling over its sum


class Destinations:
    """A link's weights, added up along each origin's row."""

    def __init__(self, weights: "csr_array[np.float64]") -> None:
        self._starts = weights.indptr.tolist()
        rows = (weights.data[first:last].cumsum() for first, last in pairwise(self._starts))
        self._sums = array("d", np.concatenate(list(rows)).tobytes())
        self._places = array("q", weights.indices.astype(np.int64).tobytes())

    def choose(self, origin: int, uniform: float) -> int:
        first, last = self._starts[origin], self._starts[origin + 1] - 1
        return self._places[bisect(self._sums, uniform, first, last)]


class Weights:
    """A contact link's weights from a to b, by a in `rows` and by b in `columns`."""

    def __init__(self, weights: "csr_array[np.float64]") -> None:
        self.transposed = weights.T.tocsr()
        self.rows, self.columns = _slices(weights), _slices(self.transposed)

    def __deepcopy__(self, _memo: object) -> "Weights":
        return self


def _slices(matrix: "csr_array[np.float64]") -> list[tuple[Any, Floats]]:
    places, ends = matrix.indices.astype(np.intp), pairwise(matrix.indptr.tolist())
    return [(places[first:last], matrix.data[first:last]) for first, last in ends]


class Reach:
    """Who is exposed to the hazard of each place, for one transition and one link.

    The hazard of b falls on `weights[a, b] * share(a) * exposed(a)` individuals in a. To keep those
    sums exact, each event in a would have to update all its neighbours. So `bounds[a]` stands for
    `share(a) * exposed(a)` with some slack, `ceilings[b]` for the sum of the weighted bounds with a
    little more, and candidates are thinned. Most events change neither.
    """

    def __init__(self, weights: Weights, shares: list[float], exposed: list[float]) -> None:
        self.weights, self.shares = weights, shares
        self.bounds = list(map(_bound, shares, exposed))
        self._bounds = np.array(self.bounds)
        self._sums = weights.transposed @ self._bounds
        self.ceilings = _MARGIN * self._sums
        self._wasted = [0] * len(shares)
        self._tables: dict[int, Floats] = {}
        self._is_stale = np.ones(len(shares), bool)

    def choose(self, origin: int, uniform: float) -> int | None:
        """A place that the hazard of `origin` reaches, by its bound. None if the point is slack."""
        table = self._table(origin)
        found = table.searchsorted(uniform * self.ceilings[origin], "right")
        return int(self.weights.columns[origin][0][found]) if found < len(table) else None

    def has_wasted_enough(self, place: int) -> bool:
        """Note a candidate that the slack of that place's bound has cost."""
        self._wasted[place] = (self._wasted[place] + 1) % _PATIENCE
        return not self._wasted[place]

    def fit(self, place: int, exposed: float) -> list[int]:
        """Give a place a new bound. Returns the places whose ceilings have changed."""
        bound = _bound(self.shares[place], exposed)
        if not (change := bound - self.bounds[place]):
            return []
        self.bounds[place] = self._bounds[place] = bound
        others, weights = self.weights.rows[place]
        self._is_stale[others] = True
        self._sums[others] = sums = np.maximum(self._sums[others] + change * weights, 0.0)
        ceilings = self.ceilings[others]
        unfit = others[sums > ceilings if change > 0 else sums * _WIDEST_MARGIN < ceilings]
        self.ceilings[unfit] = _MARGIN * self._sums[unfit]
        return list(unfit.tolist())

    def add_afresh(self, origin: int) -> None:
        """Rounding can leave a little of a sum whose every term has gone."""
        self._sums[origin] = self._table(origin)[-1:].sum()
        self.ceilings[origin] = _MARGIN * self._sums[origin]

    def _table(self, origin: int) -> Floats:
        if self._is_stale[origin] or origin not in self._tables:
            places, weights = self.weights.columns[origin]
            self._tables[origin] = (weights * self._bounds[places]).cumsum()
            self._is_stale[origin] = False
        return self._tables[origin]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}


def _bound(share: float, exposed: float) -> float:
    return share * (_SLACK * exposed + _SPARE) if exposed else 0.0
