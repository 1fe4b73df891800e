"""The equations check: the other side's rate of change is the agents' mean drift.

A gap in one equation soon spreads to every path, so only this can say where it starts.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from leishsim.compare.along_path import Side, counterparts, described, in_force, keys_of
from leishsim.compare.columns import can_be_written_out, one_model
from leishsim.compare.settings import Settings
from leishsim.compare.verdict import Check, Verdict, percent
from leishsim.messages import N_, any_of, sentences, time_unit_name
from leishsim.messages.compare import Equations, NotApplicable
from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats

_ROUNDING = 1e-6  # as a share of all that enters and leaves a compartment
_TIMES, _MOST_TIMES = 257, 8000
_OFF_THE_GRID = 0.381966  # so that no time is one at which something changes
_SOLVER_ERROR = 1e-4
_MOST_NAMED = 4


@dataclass(frozen=True)
class Departure:
    """`gap` is a share of the compartment's largest turnover. `terms` are sentences."""

    compartment: str
    gap: float
    terms: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationsCheck(Check):
    """`path_gaps` is the most by which the two ODEs' paths differ, as a share of each peak."""

    name = "equations"
    claim = N_("The other side's rates of change are the agents' mean drift.")

    departures: tuple[Departure, ...]
    path_gaps: dict[str, float]

    def evidence(self) -> dict[str, Any]:
        return {"departures": list(map(asdict, self.departures)), "path_gaps": self.path_gaps}


def check_equations(settings: Settings) -> EquationsCheck:
    if not settings.reference.is_given:
        raise AssumptionError(NotApplicable.own_equations())
    drifts, gaps = _Drifts(settings), _path_gaps(settings)
    departures = drifts.departures()
    summary, verdict = Equations.agree(), Verdict.AGREE
    if departures:
        label = settings.columns.model.label if settings.scenario.places else str
        names = ", ".join(label(found.compartment) for found in departures)
        summary, verdict = Equations.differ(compartments=names), Verdict.DIFFER
    elif drifts.undefined_at is not None:
        unit = time_unit_name(settings.scenario.model.time_unit)
        summary = Equations.undefined(unit=unit, time=drifts.undefined_at)
        verdict = Verdict.INCONCLUSIVE
    terms = list(dict.fromkeys(term for found in departures for term in found.terms))
    paths: str = Equations.no_path()
    if gaps:
        worst = max(gaps, key=gaps.__getitem__)
        values = {"compartment": settings.columns.model.label(worst), "gap": percent(gaps[worst])}
        if gaps[worst] > _SOLVER_ERROR:
            paths = (Equations.paths if departures else Equations.other_causes)(**values)
        else:
            paths = Equations.same_paths() if departures else ""
    finding = sentences(
        summary,
        *terms[:_MOST_NAMED],
        paths,
        Equations.traits() if settings.scenario.traits else "",
    )
    return EquationsCheck(
        verdict=verdict,
        finding=finding,
        departures=departures,
        path_gaps=gaps,
    )


def _path_gaps(settings: Settings) -> dict[str, float]:
    try:
        theirs = settings.reference.path(settings.timed)
    except InputError:  # wrong equations may have no solution
        return {}
    gaps = np.abs(theirs - settings.own_path).max(axis=0) / settings.normaliser(settings.own_path)
    return dict(zip(settings.columns.model.compartments, gaps.tolist(), strict=True))


def departures_of(settings: Settings) -> tuple[Departure, ...]:
    """The compartments whose equation is not the agents' mean drift, the worst first."""
    reference = settings.reference
    is_possible = all(map(can_be_written_out, (settings.scenario, reference.scenario)))
    return _Drifts(settings).departures() if reference.is_given and is_possible else ()


class _Drifts:
    """Both sides' rates in many `states`, on the agents' path and near it, through all the time.

    `gaps` is the other side's rate of change minus the agents'. `undefined_at` is the first time
    on the path at which that is no number.
    """

    def __init__(self, settings: Settings) -> None:
        scenario, reference = one_model(settings.timed), settings.reference
        self.model, self.reference = scenario.model, reference
        other = replace(one_model(reference.scenario), until=scenario.until, every=scenario.every)
        self.other = other.model
        sides = [Side(each, scenario.compartments) for each in (scenario, other)]
        path = settings.own_path
        changes = [side.inputs_along(np.array(scenario.times[1:]), path) for side in sides]
        edges = np.concatenate([np.linspace(0, scenario.until, _TIMES), *(x[0] for x in changes)])
        edges = np.unique(edges)
        times = (edges[:-1] + _OFF_THE_GRID * np.diff(edges))[:: len(edges) // _MOST_TIMES + 1]
        states = path[np.searchsorted(scenario.times, times, "right") - 1]
        inputs = [in_force(change, times) for change in changes]
        cases = [(states, inputs)]
        conditional = any(c.when and c.settings for c in scenario.campaigns)
        if not (reference.function and conditional):  # a function can tell only from the state
            cases.append((self._nearby(sides[0], times, states, inputs[0]), inputs))
        met = [side.with_conditions_met(x) for side, x in zip(sides, inputs, strict=True)]
        if not reference.function and len(met[0]) == len(met[1]):
            cases += [(states, list(pair)) for pair in zip(*met, strict=True)]
        ours, theirs = (
            np.vstack([side.rates(times, at, values[place]) for at, values in cases])
            for place, side in enumerate(sides)
        )
        states = np.vstack([at for at, _values in cases])
        if function := reference.function:
            pairs = zip(np.tile(times, len(cases)).tolist(), states.copy(), strict=True)
            slopes = np.array([function(time, state) for time, state in pairs], float)
        else:
            slopes = reference.reordered(theirs @ other.model.stoichiometry.T)
        gaps = slopes - ours @ self.model.stoichiometry.T
        kept = np.isfinite(gaps).all(axis=1)
        self.undefined_at = min(times[~kept[: len(times)]].tolist(), default=None)
        self.states, self.ours, self.theirs = states[kept], ours[kept], theirs[kept]
        self.gaps = gaps[kept]
        turnover = (np.abs(self.ours) @ np.abs(self.model.stoichiometry.T)).max(axis=0, initial=0)
        self.turnover = np.maximum(turnover, _ROUNDING * (turnover.max() or 1))

    def departures(self) -> tuple[Departure, ...]:
        shares = np.abs(self.gaps).max(axis=0, initial=0) / self.turnover
        return tuple(
            Departure(self.model.compartments[at], float(shares[at]), tuple(self.terms(at)))
            for at in np.argsort(-shares, kind="stable")
            if shares[at] > _ROUNDING
        )

    def _nearby(self, side: Side, times: Floats, states: Floats, inputs: Floats) -> Floats:
        """Where events could take the agents. Totals are kept, as equations often assume them."""
        generator, moved = np.random.default_rng(0), states.copy()
        for position, transition in [*enumerate(self.model.transitions)] * 2:
            if transition.source and transition.target:
                source, target = self.model.positions((transition.source, transition.target))
                can_happen = side.rates(times, moved, inputs)[:, position] > 0
                amounts = moved[:, source] * generator.uniform(0, 0.2, len(moved)) * can_happen
                moved[:, source] -= amounts
                moved[:, target] += amounts
        return moved

    def terms(self, compartment: int) -> Iterator[str]:
        """The terms that account for its gap, where that can be told."""
        model, keys, gap = self.model, keys_of(self.model), self.gaps[:, compartment]
        signs, slack = model.stoichiometry[compartment], _ROUNDING * self.turnover[compartment]
        pairs = None if self.reference.function else counterparts(model, self.other)
        for ours, theirs in pairs or ():
            own, other = self.ours[:, ours].sum(axis=1), self.theirs[:, theirs].sum(axis=1)
            if signs[ours[0]] and np.abs(own - other).max() > slack / len(keys):
                name, factor = " + ".join(described(keys[at]) for at in ours), _multiple(other, own)
                text = Equations.other_form if factor is None else Equations.factor
                yield text(transition=name, factor=factor)
        if pairs is not None:
            return
        name = model.compartments[compartment]
        factors = {
            described(keys[at]): round(1 + multiple, 6) + 0.0
            for at in np.flatnonzero(signs)
            if (multiple := _multiple(gap, signs[at] * self.ours[:, at])) is not None
        }
        counts = [
            (each, multiple)
            for each, column in zip(model.compartments, self.states.T, strict=True)
            if (multiple := _multiple(gap, column)) is not None
        ]
        if len(factors) == 1:
            [(transition, factor)] = factors.items()
            yield Equations.term(compartment=name, transition=transition, factor=factor)
            return
        if len(counts) == 1:
            yield Equations.extra(compartment=name, count_of=counts[0][0], factor=counts[0][1])
        if factors:
            yield Equations.alike(compartment=name, transitions=any_of(factors))


def _multiple(values: Floats, of: Floats) -> float | None:
    """The constant by which they differ, if there is one."""
    if not of.any():
        return None
    factor = float(values @ of / (of @ of))
    return factor if np.abs(values - factor * of).max() <= 1e-5 * np.abs(values).max() else None
