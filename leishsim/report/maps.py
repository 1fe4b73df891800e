"""Quantities by place, as a table and as a map: for any report, and for matplotlib."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from leishsim.messages import _, time_unit_name
from leishsim.model.frozen import Floats
from leishsim.model.places import Place, Places
from leishsim.model.scenario import Scenario
from leishsim.report.document import Layer, Map, Table
from leishsim.report.plots import GREY, axes_or_new, plain, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOUR_MAP = "magma_r"  # even in lightness, and pale where there is nothing
UNKNOWN = "#c8c8c8"
_SIDE = 1000  # the longer side of a drawing, in its own units
_LEVELS = 64
_TOP_ROWS = 10
_MOST_LABELS = 20
_MOST_FRAMES, _VALUES_IN_A_LAYER = 400, 120_000


def place_table(scenario: Scenario, columns: Mapping[str, Any]) -> Table:
    """A sortable table, which starts with the largest value of its first column.

    Each column has a value for each place, in the scenario's order.
    """
    cells = [np.asarray(column).tolist() for column in columns.values()]
    rows = list(zip(scenario.places.names, *cells, strict=True))
    if cells and not isinstance(cells[0][0], str):
        rows.sort(key=lambda row: math.inf if math.isnan(row[1]) else -row[1])
    return Table([_("Place"), *columns], rows, brief_rows=_TOP_ROWS, sortable=True)


def place_map(
    scenario: Scenario,
    quantities: Mapping[str, ArrayLike],
    caption: str,
    *,
    limits: Mapping[str, tuple[float, float]] | None = None,
) -> Map:
    """Each quantity is by place, or by output time and place. NaN is drawn as unknown.

    `limits` fixes the ends of a quantity's colour scale. Otherwise it spans all values, and 0.
    """
    layers = [
        Layer(title, np.asarray(values, float), (limits or {}).get(title))
        for title, values in quantities.items()
    ]
    return Map(scenario.places, layers, caption, scenario.times, scenario.model.time_unit)


def colour_limits(layer: Layer) -> tuple[float, float]:
    """Round numbers, which hold for every time."""
    from matplotlib.ticker import MaxNLocator

    if layer.limits:
        return layer.limits
    known = layer.values[np.isfinite(layer.values)]
    low, high = known.min(initial=0), known.max(initial=0)
    ticks = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, high) if low < high else (0, 1)
    return float(ticks[0]), float(ticks[-1])


@dataclass(frozen=True)
class Drawing:
    """Where each place is drawn, with y downwards. One with no `rings` is a dot at its centre."""

    width: float
    height: float
    radius: float
    centres: Floats
    rings: Sequence[Sequence[Floats]]
    unlocated: int
    border: float | None  # the y of a line that parts a map from the rows below it

    @classmethod
    def of(cls, places: Places) -> Drawing:
        """Places with no position go in rows, below any others."""
        degrees = [_degrees(place) for place in places]
        located = [at for at, rings in enumerate(degrees) if rings]
        centres, size, radius = np.zeros((len(places), 2)), np.zeros(2), 26.0
        shapes: list[list[Floats]] = [[] for _place in places]
        if located:
            points = _projected([ring for at in located for ring in degrees[at]])
            size = np.concatenate(points).max(axis=0)
            radius = float(np.clip(0.3 * _SIDE / math.sqrt(len(located)), 3, radius))
            each = iter(points)
            for at in located:
                rings = [next(each) for _ring in degrees[at]]
                largest = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
                centres[at] = (largest.min(axis=0) + largest.max(axis=0)) / 2
                shapes[at] = rings if len(largest) > 1 else []
        border = None
        if others := [at for at, rings in enumerate(degrees) if not rings]:
            in_a_row = max(math.ceil(math.sqrt(2 * len(others))), 5)
            step = _SIDE / in_a_row
            row, column = np.divmod(np.arange(len(others)), in_a_row)
            top = size[1] + step * bool(located)
            border = top - step / 2 if located else None
            centres[others] = np.column_stack([column * step, top + row * step * 0.8])
            size, radius = np.maximum(size, centres.max(axis=0)), min(radius, 0.35 * step)
        margin = np.array([120, 70] if len(places) <= _MOST_LABELS else [radius + 4] * 2)
        shapes = [[ring + margin for ring in rings] for rings in shapes]
        width, height = size + 2 * margin
        return cls(
            width,
            height,
            radius,
            centres + margin,
            shapes,
            len(others),
            border and border + margin[1],
        )

    @property
    def is_labelled(self) -> bool:
        return len(self.centres) <= _MOST_LABELS

    @property
    def remark(self) -> str:
        if self.unlocated == len(self.centres):
            return _("The places have no `lat` and `lon`, so they are drawn in rows.")
        return _("Places with no `lat` and `lon` are in rows below the line.") * bool(
            self.unlocated
        )


def _degrees(place: Place) -> list[Floats]:
    if place.outline:
        return [np.array(ring, float) for ring in place.outline]
    return [] if place.lat is None else [np.array([[place.lon, place.lat]])]


def _projected(rings: Sequence[Floats]) -> list[Floats]:
    """Equirectangular, with distances that are true at the middle latitude."""
    lon, lat = np.concatenate(rings).T
    if np.ptp(lon) > 180 > np.ptp(lon % 360):  # they lie across the 180th meridian
        lon = lon % 360
    squeeze = math.cos(math.radians((lat.min() + lat.max()) / 2))
    points = np.column_stack([(lon - lon.min()) * squeeze, lat.max() - lat])
    points *= _SIDE / (points.max() or 1)
    return np.split(points, np.cumsum([len(ring) for ring in rings])[:-1])


def for_page(block: Map) -> dict[str, Any]:
    """What the template draws, which is the first layer at the end, and the script's `data`."""
    from matplotlib import colormaps, colors

    drawing, last = Drawing.of(block.places), len(block.times) - 1
    most = max(min(_MOST_FRAMES, _VALUES_IN_A_LAYER // len(block.places)), 2)
    stride = max(math.ceil(last / (most - 1)), 1)
    rows = [*range(0, last, stride), last] if any(x.values.ndim > 1 for x in block.layers) else []
    unit = time_unit_name(block.time_unit)
    palette = list(map(colors.to_hex, colormaps[COLOUR_MAP](np.linspace(0, 1, _LEVELS))))
    layers: list[dict[str, Any]] = []
    for layer in block.layers:
        low, high = colour_limits(layer)
        frames = layer.values[rows] if layer.values.ndim > 1 else layer.values[None]
        layers.append(
            {
                "title": layer.title,
                "limits": [low, high],
                "ticks": [plain_numbers(tick) for tick in (low, (low + high) / 2, high)],
                "frames": [list(map(_rounded, frame)) for frame in frames.tolist()],
            }
        )
    (low, high), values = layers[0]["limits"], layers[0]["frames"][-1]

    def colour(value: float | None) -> str:
        if value is None:
            return UNKNOWN
        return palette[min(max(int((value - low) / (high - low) * _LEVELS), 0), _LEVELS - 1)]

    shapes = [
        {"name": name, "x": round(x), "y": round(y), "path": _path(rings), "fill": colour(value)}
        for name, (x, y), rings, value in zip(
            block.places.names, drawing.centres, drawing.rings, values, strict=True
        )
    ]
    times = [_("{unit} {time:g}", unit=unit, time=block.times[row]) for row in rows]
    data = {"layers": layers, "times": times, "palette": palette, "unknown": UNKNOWN}
    has_unknown = any(None in frame for layer in layers for frame in layer["frames"])
    return {"drawing": drawing, "shapes": shapes, "data": data, "has_unknown": has_unknown}


def _rounded(value: float) -> float | None:
    """Three figures or the whole number, which keeps a page small."""
    if not math.isfinite(value):
        return None
    short = round(value) if abs(value) >= 100 else float(f"{value:.3g}")
    return int(short) if short % 1 == 0 else short


def _path(rings: Sequence[Floats]) -> str:
    """In whole units, each point from the one before."""
    parts = []
    for ring in rings:
        points = ring.round().astype(int)
        steps = np.diff(points, axis=0)
        line = " ".join(map(str, steps[steps.any(axis=1)].ravel())) or "1 0"
        parts.append(f"M{points[0, 0]} {points[0, 1]}l{line}z".replace(" -", "-"))
    return "".join(parts)


def draw_map(ax: Axes | None, places: Places, layer: Layer, row: int = -1) -> Axes:
    """One quantity: at the output time in that `row`, if it changes over time."""
    from matplotlib import colormaps
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, PathPatch
    from matplotlib.path import Path

    ax, drawing = axes_or_new(ax), Drawing.of(places)
    values = layer.values[row] if layer.values.ndim > 1 else layer.values
    order = sorted(range(len(places)), key=lambda at: not drawing.rings[at])  # dots go on top
    patches = [
        PathPatch(Path.make_compound_path(*map(Path, _with_holes(drawing.rings[at]))))
        if drawing.rings[at]
        else Circle(tuple(drawing.centres[at]), drawing.radius)
        for at in order
    ]
    colours = colormaps[COLOUR_MAP].with_extremes(bad=UNKNOWN)
    width = min(0.4, 100 / len(places))
    shapes = PatchCollection(patches, cmap=colours, edgecolor=GREY, linewidth=width)
    shapes.set_array(np.ma.masked_invalid(values[order]))
    shapes.set_clim(*colour_limits(layer))
    ax.add_collection(shapes)
    if drawing.is_labelled:
        for name, (x, y), rings in zip(places.names, drawing.centres, drawing.rings, strict=True):
            below = y if rings else y + drawing.radius + 6
            backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            ax.text(x, below, plain(name), ha="center", va="top", fontsize=8, bbox=backing)
    if drawing.border:
        ax.axhline(drawing.border, color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, drawing.width), ylim=(drawing.height, 0), aspect="equal")
    ax.set_axis_off()
    bar = ax.figure.colorbar(shapes, ax=ax, label=plain(layer.title), shrink=0.8, panchor=False)
    bar.ax.yaxis.set_major_formatter(plain_numbers)
    return ax


def _with_holes(rings: Sequence[Floats]) -> list[Floats]:
    """Closed, and each turning against the one around it, which is how matplotlib knows a hole."""
    from matplotlib.path import Path

    turned = []
    for ring in rings:
        depth = sum(Path(other).contains_point(ring[0]) for other in rings if other is not ring)
        closed = np.vstack([ring, ring[:1]])
        area = closed[:-1, 0] @ closed[1:, 1] - closed[1:, 0] @ closed[:-1, 1]
        turned.append(closed if (area > 0) == (depth % 2 == 0) else closed[::-1])
    return turned
