"""The two live pictures, as SVG. matplotlib would take longer over a frame than a step does."""

import math
from collections import defaultdict
from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from leishsim.app.live_model import LiveModel, Seats
from leishsim.ensemble.runs import Runs
from leishsim.messages import N_, _
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.report.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION, time_label

_WIDTH, _HEIGHT, _DOTS_HEIGHT = 300, 210, 165
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 12, 10, 40
_SUSCEPTIBLE = "#BBBBBB"
_ROW, _COLUMN = "display: flex; flex-wrap: wrap; gap: 24px", "flex: 1 1 220px; max-width: 420px"


def colours(model: Model, population: str) -> dict[str, str]:
    """Warm for the infected, grey for the susceptible, and cool for the rest."""
    infections = [t for t in model.transitions if t.by]
    members = model.populations[population]
    infectious = {name for t in infections if t.source for name in t.by}
    groups = (
        ([c for c in members if c in infectious], (VERMILION, INK, "#8C2D04")),
        ([c for c in members if c in model.infected], (ORANGE, PURPLE, "#F0E442")),
        ([c for c in members if any(t.source == c for t in infections)], (_SUSCEPTIBLE, GREY)),
        (members, (BLUE, GREEN, SKY)),
    )
    chosen: dict[str, str] = {}
    for names, palette in groups:
        for position, name in enumerate([name for name in names if name not in chosen]):
            chosen[name] = palette[position % len(palette)]
    return chosen


def _individuals(run: LiveModel, population: str) -> str:
    """A dot for each individual that has a seat, and a legend that counts all of them."""
    model, seats, counts = run.scenario.model, run.seats[population], run.counts
    members, colour = model.populations[population], colours(model, population)
    total, dots = sum(counts[name] for name in members), _dots(seats, colour)
    sample = _("({count:,} drawn)", count=len(seats.taken)) if len(seats.taken) < total else ""
    legend = "".join(
        f"<div>{_inked('&#11044;', colour[name])} "
        f"{escape(model.label(name))}: {counts[name]:,}</div>"
        for name in members
        if counts[name] or len(members) < 8
    )
    return f"<b>{escape(population)}: {total:,}</b> {sample}{dots}<small>{legend}</small>"


def _dots(seats: Seats, colour: dict[str, str]) -> str:
    columns = math.ceil(math.sqrt(seats.capacity * _WIDTH / _DOTS_HEIGHT))
    pitch, places = _WIDTH / columns, defaultdict[str, list[str]](list)
    for agent, seat in seats.taken.copy().items():  # a step may be under way in another thread
        row, column = divmod(seat, columns)
        places[colour[agent.compartment]].append(
            f"M{(column + 0.5) * pitch:.1f} {(row + 0.5) * pitch:.1f}h0"
        )
    style = f'stroke-width="{0.8 * pitch:.1f}" stroke-linecap="round"'
    paths = "".join(
        f'<path d="{"".join(each)}" stroke="{ink}" {style}/>' for ink, each in places.items()
    )
    return _svg(paths, math.ceil(pitch * math.ceil(seats.capacity / columns)), _("The individuals"))


def _course(run: LiveModel, population: str, ode: Floats, ensemble: Runs | None) -> str:
    """The population's infected so far, over the ODE and any ensemble's middle 95 %."""
    model, times = run.scenario.model, np.array(run.scenario.times)
    members = model.populations[population]
    names = [name for name in members if name in model.infected] or list(members)
    columns = model.positions(names)
    recorded = zip(*(run.datacollector.model_vars[name] for name in names), strict=False)
    own, limit = np.array(list(map(sum, recorded))), ode[:, columns].sum(axis=1)
    band = (
        np.zeros((2, 0))
        if ensemble is None
        else np.quantile(ensemble.trajectories[:, :, columns].sum(axis=2), [0.025, 0.975], axis=0)
    )
    ticks = MaxNLocator(4, integer=True).tick_values(
        0, max(1.2 * limit.max(), own.max(), np.nanmax(band, initial=1))
    )
    frame = _Frame(times[-1], float(ticks[-1]))
    parts = [frame.axes(list(ticks), time_label(model.time_unit))]
    if ensemble is not None:
        outline = frame.points(np.append(times, times[::-1]), np.append(band[0], band[1][::-1]))
        parts.append(f'<polygon points="{outline}" fill="{BLUE}" opacity="0.18"/>')
    parts.append(frame.line(times, limit, INK, 'stroke-dasharray="5 4"'))
    parts.append(frame.line(times[: len(own)], own, VERMILION))
    if run.extinction_time is not None:
        parts.append(frame.line(np.full(2, run.extinction_time), np.array([0, frame.top]), GREEN))
    template = N_("Infected: {name}") if names[0] in model.infected else N_("Number: {name}")
    title = _(template, name=population)
    return f"<b>{escape(title)}</b>{_svg(''.join(parts), _HEIGHT, title)}"


def _key_to_course(has_ensemble: bool) -> str:
    entries = [
        (VERMILION, "&#9473;&#9473;", _("this run")),
        (INK, "&#9548;&#9548;", _("the ODE")),
        (GREEN, "&#9475;", _("infection died out")),
    ]
    entries += [(f"{BLUE}55", "&#9608;&#9608;", _("middle 95 % of the ensemble"))] * has_ensemble
    return " &emsp; ".join(f"{_inked(mark, ink)} {words}" for ink, mark, words in entries)


class _Frame:
    def __init__(self, until: float, top: float) -> None:
        self.until, self.top = until, top

    def x(self, time: float) -> float:
        return _LEFT + time / self.until * (_WIDTH - _LEFT - _RIGHT)

    def y(self, count: float) -> float:
        return _HEIGHT - _BOTTOM - count / self.top * (_HEIGHT - _TOP - _BOTTOM)

    def points(self, times: Floats, counts: Floats) -> str:
        pairs = zip(times.tolist(), counts.tolist(), strict=True)
        return " ".join(
            f"{self.x(time):.1f},{self.y(count):.1f}"
            for time, count in pairs
            if not math.isnan(count)
        )

    def line(self, times: Floats, counts: Floats, ink: str, style: str = 'stroke-width="2"') -> str:
        points = self.points(times, counts)
        return f'<polyline points="{points}" fill="none" stroke="{ink}" {style}/>'

    def axes(self, counts: Sequence[float], label: str) -> str:
        times = [time for time in MaxNLocator(5).tick_values(0, self.until) if time <= self.until]
        return "".join(
            [
                *(
                    f'<path d="M{_LEFT} {self.y(n):.1f}H{_WIDTH - _RIGHT}" stroke="#E6E6E6"/>'
                    for n in counts
                ),
                *(_text(_LEFT - 5, self.y(n) + 4, f"{n:,.0f}", "end") for n in counts),
                *(_text(self.x(time), _HEIGHT - _BOTTOM + 15, f"{time:g}") for time in times),
                _text(self.x(self.until / 2), _HEIGHT - 8, label),
            ]
        )


def _inked(mark: str, ink: str) -> str:
    return f'<span style="color:{ink}">{mark}</span>'


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="11">{escape(words)}</text>'


def _svg(body: str, height: int, description: str) -> str:
    size = f'viewBox="0 0 {_WIDTH} {height}" width="100%"'
    return f'<svg {size} role="img" aria-label="{escape(description)}">{body}</svg>'


def board(run: LiveModel, ode: Floats, ensemble: Runs | None) -> str:
    """A column for each population."""
    columns = "".join(
        f'<div style="{_COLUMN}">{_course(run, name, ode, ensemble)}{_individuals(run, name)}</div>'
        for name in run.scenario.model.populations
    )
    key = _key_to_course(ensemble is not None)
    if (places := len(run.scenario.places)) > 1:
        key += "<br>" + _("All {count:,} places are shown together.", count=places)
    return f'<small>{key}</small><div style="{_ROW}">{columns}</div>'
