"""A link's weights as a sparse matrix, with a row for each origin that sums to 1 or is empty."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import sparse

from leishsim.messages import _
from leishsim.model.arithmetic import FLOATS
from leishsim.model.errors import InputError, LimitError, require_known
from leishsim.model.frozen import Floats
from leishsim.model.places import DistanceKernel, Places, Routes

MAX_WEIGHTS = 5_000_000
EARTH_RADIUS = 6371.0088  # km, the mean


def equal_weights(places: int) -> sparse.csr_array:
    _require_room(places * (places - 1))
    return _normalised(sparse.csr_array(1 - np.eye(places)))


@lru_cache(maxsize=8)  # each variant in a sweep asks
def listed_weights(routes: Routes, places: Places) -> sparse.csr_array:
    index = places.index
    for origin, destination, weight in routes.rows:
        for name in (origin, destination):
            require_known(name, index, _("place"))
        ends = {"origin": origin, "destination": destination}
        if not 0 <= weight < math.inf:
            cause = _(
                "the weight from '{origin}' to '{destination}' is {weight:g}. It must be finite, "
                "and cannot be negative.",
                weight=weight,
                **ends,
            )
            raise InputError(cause)
        if weight and index[origin] == index[destination]:
            cause = _(
                "there is a weight from '{origin}' to itself. Weights only divide those who leave "
                "among the other places, so leave that one out.",
                origin=origin,
            )
            raise InputError(cause)
    pairs = [(index[origin], index[destination]) for origin, destination, _weight in routes.rows]
    for (first, second), uses in Counter(pairs).items():
        if uses > 1:
            cause = _(
                "the weight from '{origin}' to '{destination}' is listed twice.",
                origin=places.names[first],
                destination=places.names[second],
            )
            raise InputError(cause)
    rows, columns = np.array(pairs, np.int64).reshape(-1, 2).T
    weights = np.array([route.weight for route in routes.rows], float)
    return _normalised(sparse.csr_array((weights, (rows, columns)), shape=(len(places),) * 2))


def kernel_weights(
    kernel: DistanceKernel, places: Places, parameters: Mapping[str, float], sizes: Floats
) -> sparse.csr_array:
    """`sizes` multiplies the weight of each destination."""
    from scipy.spatial import KDTree

    numbers = {"cutoff": math.inf, "exponent": 2.0}
    for key in ("distance", *numbers):
        if formula := getattr(kernel, key):
            numbers[key] = value = FLOATS.evaluate(formula.tree, parameters)
            if not 0 < value < math.inf:
                cause = _("it must be a finite number above 0, not {value:g}.", value=value)
                raise InputError(f"`{key}`: {cause}")
    points = _on_the_unit_sphere(places)
    tree, angle = KDTree(points), min(numbers["cutoff"] / EARTH_RADIUS, math.pi)
    longest_chord = 2 * math.sin(angle / 2) * (1 + 1e-12)
    _require_room(int(tree.count_neighbors(tree, longest_chord)) - len(places))
    first, second = tree.query_pairs(longest_chord, output_type="ndarray").T
    origins, destinations = np.r_[first, second], np.r_[second, first]
    chords = np.linalg.norm(points[origins] - points[destinations], axis=1)
    reach = 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1)) / numbers["distance"]
    decay = {
        "exponential": reach,
        "gaussian": reach**2 / 2,
        "power": numbers["exponent"] * np.log1p(reach),
    }[kernel.shape]
    least = np.full(len(places), math.inf)  # or every weight of a remote place could round to 0
    np.minimum.at(least, origins, np.where(sizes[destinations] > 0, decay, math.inf))
    weights = np.exp(np.minimum(least[origins] - decay, 0)) * sizes[destinations]
    shape = (len(places),) * 2
    return _normalised(sparse.csr_array((weights, (origins, destinations)), shape=shape))


def _on_the_unit_sphere(places: Places) -> Floats:
    for place in places:
        if place.lat is None:
            raise InputError(
                _("a kernel needs `lat` and `lon`, and '{name}' has none.", name=place.name)
            )
    lat, lon = np.radians(np.array([(place.lat, place.lon) for place in places], float)).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _normalised(weights: sparse.csr_array) -> sparse.csr_array:
    weights.eliminate_zeros()
    weights.sort_indices()
    if weights.nnz:
        weights.data /= weights.data.max()  # so that no sum overflows
    weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return weights


def _require_room(count: int) -> None:
    if count > MAX_WEIGHTS:
        cause = _(
            "{count:,} pairs of places are past the limit of {limit:,}. Give `weights` as a list, "
            "or as a kernel with a shorter `cutoff`.",
            count=count,
            limit=MAX_WEIGHTS,
        )
        raise LimitError(cause)
