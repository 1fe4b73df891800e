"""Reads the outlines of places from GeoJSON, with no more points than a map can show."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leishsim.files.place_reader import PlaceFinder
from leishsim.files.place_tables import ring_text
from leishsim.files.scenario_schema import PlaceRow
from leishsim.files.text import read_text
from leishsim.messages import _, some_of
from leishsim.model.errors import InputError, InputWarning
from leishsim.model.frozen import Floats

_POINTS_ACROSS = 1000  # a detail smaller than this share of the whole map is left out


def add_outlines(rows: Sequence[PlaceRow], path: Path) -> None:
    """A place with no coordinates also gets those of its outline's centre."""
    try:
        document = json.loads(read_text(path))
        features = document.get("features", [document])
        rings = _rings_by_place(features, PlaceFinder({row.name: row.code for row in rows}))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(_("it is not GeoJSON with a polygon for each place.")) from None
    if not rings:
        raise InputError(_("no polygon has the name or code of a place among its properties."))
    points = np.concatenate([ring for own in rings.values() for ring in own])
    if not (np.abs(points) <= (180, 90)).all():
        raise InputError(_("its coordinates are not degrees. Export it in WGS 84 (EPSG:4326)."))
    tolerance = max(float(np.ptp(points, axis=0).max()) / _POINTS_ACROSS, 1e-7)
    decimals = math.ceil(-math.log10(tolerance / 2))
    for row in rows:
        if own := rings.get(row.name):
            largest = max(own, key=lambda ring: abs(_area_and_centre(ring)[0]))
            kept = [ring for ring in (_simplified(x, tolerance) for x in own) if len(ring) > 3]
            row.outline = [ring_text(ring.round(decimals).tolist()) for ring in kept or [largest]]
            if row.lat is None and row.lon is None:
                row.lon, row.lat = _area_and_centre(largest)[1].round(6).tolist()
    if missing := [row.name for row in rows if row.name not in rings]:
        cause = _("it has no polygon for {names}.", names=some_of(missing))
        warnings.warn(f"{path}: {cause}", InputWarning, stacklevel=2)


def _rings_by_place(
    features: Sequence[Mapping[str, Any]], places: PlaceFinder
) -> dict[str, list[Floats]]:
    """Features are known by the one property that names the most places, and the least often."""
    by_property: dict[str, list[tuple[str, Any]]] = {}
    for feature in features:
        geometry = feature.get("geometry") or {}
        if geometry.get("type") in ("Polygon", "MultiPolygon"):
            for key, value in {"": feature.get("id"), **(feature.get("properties") or {})}.items():
                if name := places.find(str(value).strip()):
                    by_property.setdefault(key, []).append((name, geometry))
    best = max(by_property.values(), key=lambda x: (len(dict(x)), -len(x)), default=[])
    rings: dict[str, list[Floats]] = {}
    for name, geometry in best:
        parts = geometry["coordinates"]
        for polygon in [parts] if geometry["type"] == "Polygon" else parts:
            own = (np.array(ring, float)[:, [0, 1]] for ring in polygon if len(ring) >= 3)
            rings.setdefault(name, []).extend(own)
    return {name: own for name, own in rings.items() if own}


def _simplified(ring: Floats, tolerance: float) -> Floats:
    """By Douglas and Peucker's method."""
    points, is_kept = ring @ [1, 1j], np.zeros(len(ring), bool)
    is_kept[[0, -1]] = True
    stretches = [(0, len(ring) - 1)]
    while stretches:
        first, last = stretches.pop()
        if last - first > 1:
            offsets, chord = points[first + 1 : last] - points[first], points[last] - points[first]
            distances = np.abs((offsets / chord).imag * chord if chord else offsets)
            if distances[farthest := int(distances.argmax())] > tolerance:
                is_kept[middle := first + 1 + farthest] = True
                stretches += [(first, middle), (middle, last)]
    return ring[is_kept]


def _area_and_centre(ring: Floats) -> tuple[float, Floats]:
    here = ring - ring[0]
    following = np.roll(here, -1, axis=0)
    twice = here[:, 0] * following[:, 1] - here[:, 1] * following[:, 0]
    area = float(twice.sum() / 2)
    return area, ring[0] + (twice @ (here + following) / (6 * area) if area else here.mean(axis=0))
