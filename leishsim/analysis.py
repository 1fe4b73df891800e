"""All that theory says of a scenario, with no simulation: R0, equilibria and extinction."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.messages import _, listed, time_unit_name
from leishsim.messages.theory import Theory
from leishsim.model.diagnostics import (
    model_warnings,
    moves_written_as_births,
    unlisted_sources,
)
from leishsim.model.errors import AssumptionError, InputError, LimitError
from leishsim.model.frozen import Floats
from leishsim.model.periods import period_of
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_seasons_averaged
from leishsim.model.written_out import name_in_place, written_out
from leishsim.ode import diagnostics
from leishsim.ode.conservation import counters, unbounded_sinks, without_counters
from leishsim.ode.diagnostics import ABOVE_ONE
from leishsim.ode.disease_free import (
    disease_free_orbit,
    disease_free_state,
    start_without_infection,
    steady_growth,
)
from leishsim.ode.equilibria import Equilibrium, describe, find_equilibria, has_short_search
from leishsim.ode.flow import Flow
from leishsim.ode.linked import steady
from leishsim.ode.linked.flow import LinkedFlow
from leishsim.ode.linked.reproduction import LinkedGeneration
from leishsim.ode.reproduction import (
    NextGeneration,
    check_marking,
    effective_reproduction,
    next_generation,
    suits_formulas,
)
from leishsim.ode.steady import SteadyStates
from leishsim.ode.trajectory import solve
from leishsim.result import Result
from leishsim.theory.branching import (
    BranchingProcess,
    probability_that_all_lines_die,
    survival_of_many_types,
)
from leishsim.theory.periodic import (
    MOMENTS,
    PeriodicRates,
    PeriodicReproduction,
    periodic_extinction_probabilities,
    periodic_reproduction,
)

if TYPE_CHECKING:
    import pandas as pd

    from leishsim.ode.symbolic import Derivation

MAX_ANALYSED = 1200  # compartments; the time for eigenvalues grows as their cube
MAX_PERIODIC, MAX_PERIODIC_INFECTED = 300, 100  # a year takes hundreds of matrix exponentials
_MOST_ONE_BY_ONE = 300  # places, each analysed by itself
_FAR_APART = 0.1  # the share by which two reproduction numbers must differ, to give both


@dataclass(frozen=True)
class Invasion:
    """What one infection would do in the populations as they start, before they settle."""

    r0: float
    extinction_probability: dict[str, float]


@dataclass(frozen=True)
class LinkedInvasion(Invasion):
    extinction_probability_by_place: dict[str, dict[str, float]]


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """What `analyze` found. A part that does not apply is None, and `notes` says why.

    With seasons, `periodic` takes the place of `next_generation`, and `disease_free` and
    `extinction_probability` are for the start of January. Traits play no part. Populations
    that grow or shrink exponentially have a `growth_rate` and no `disease_free` state, and their
    `r0` is for the infected share.

    Attributes:
        scenario: What was analysed.
        disease_free: The state in which the populations settle without infection, before scaling.
        next_generation: F, V and their product, in numbers.
        extinction_probability: By compartment, for one infected individual that arrives there.
        notes: What the figures leave out or assume.
        periodic: The reproduction numbers under seasons.
        growth_rate: The exponential rate of populations that never settle, or else 0.
        r0_by_place: With places, the R0 of each with its links cut, or None where it has none.
        extinction_probability_by_place: With places, by place of arrival and compartment, with
            the links. A population that can never be in a place is left out there.
            `extinction_probability` is its mean, weighted by each place's population.
        disease_free_by_place: With places, a row for each, before any scale. `disease_free` is
            then the total, and F and V are not given.

    Examples:
        >>> import leishsim as ls
        >>> [point.kind for point in ls.analyze(ls.load("dye")).equilibria]
        ['disease-free', 'endemic']
    """

    scenario: Scenario
    disease_free: Floats | None
    next_generation: NextGeneration | None
    extinction_probability: dict[str, float] | None
    notes: tuple[str, ...]
    periodic: PeriodicReproduction | None = None
    growth_rate: float = 0.0
    r0_by_place: dict[str, float | None] | None = None
    extinction_probability_by_place: dict[str, dict[str, float]] | None = None
    disease_free_by_place: Floats | None = None

    @property
    def sources(self) -> list[str]:
        """The places whose own R0 is above 1. The others are sinks."""
        return [name for name, r0 in (self.r0_by_place or {}).items() if (r0 or 0) > 1 + 1e-12]

    @property
    def _reproduction(self) -> NextGeneration | PeriodicReproduction | LinkedGeneration | None:
        return self.next_generation or self.periodic

    @property
    def r0(self) -> float | None:
        """The spectral radius of the next-generation matrix; with seasons, the periodic R0."""
        return self._reproduction.r0 if self._reproduction else None

    @property
    def r0_cycle(self) -> float | None:
        """New cases among hosts from one host: `r0` squared where a vector carries infection."""
        return self._reproduction.r0_cycle if self._reproduction else None

    @property
    def r0_by_host(self) -> dict[str, float] | None:
        """Each host population's part of `r0_cycle`."""
        return self._reproduction.r0_by_host if self._reproduction else None

    @cached_property
    def r_initial(self) -> float | None:
        """The spectral radius of F V^-1 at the initial state; with seasons, at January's rates."""
        scenario = self.scenario
        with suppress(AssumptionError, InputError):
            _require_infected(scenario)
            check_marking(scenario, scenario.initial_state)
            return effective_reproduction(scenario, [scenario.initial_state])[0]
        return None

    @cached_property
    def invasion_at_start(self) -> Invasion | None:
        """Given only where the start is so far from the disease-free state that R0 misleads.

        That is so when the populations are still nearer their start than that state, once
        infection has had time to grow.
        """
        scenario, r0 = self.scenario, self.r0
        if r0 is None or scenario.varies_in_time:
            return None
        with suppress(AssumptionError, InputError):
            start = start_without_infection(scenario)
            first = next_generation(scenario, start, self.growth_rate)
            same_side = (first.r0 > ABOVE_ONE) == (r0 > ABOVE_ONE)
            if same_side and math.isclose(first.r0, r0, rel_tol=_FAR_APART):
                return None
            growth = np.linalg.eigvals(first.new_infections - first.transfers).real.max()
            wait = 1 / max(abs(growth), 1 / scenario.until)
            free = replace(scenario, campaigns=(), scale=1.0, until=wait, every=wait)
            state = solve(free.starting_from(start)).end_state
            later = next_generation(scenario, state, self.growth_rate).r0
            if abs(later - first.r0) < abs(later - r0):
                return Invasion(first.r0, _extinction_probabilities(scenario, start))
        return None

    @property
    def extinction_probability_from_start(self) -> dict[str, float] | None:
        """`extinction_probability`, or that of `invasion_at_start` where there is one."""
        invasion = self.invasion_at_start
        return invasion.extinction_probability if invasion else self.extinction_probability

    @property
    def probability_of_early_fade_out(self) -> float | None:
        """That the lines of all who are infected at the start die out, by the branching process."""
        each = self.extinction_probability_from_start
        return probability_that_all_lines_die(each, self.scenario) if each else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What to read before any number: checks that disagree, and likely slips in the model."""
        scenario, found = self.scenario, model_warnings(self.scenario)
        if self.r0 is not None and self.disease_free is not None and not scenario.varies_in_time:
            point = describe(SteadyStates(Flow(without_counters(scenario))), self.disease_free)
            found += diagnostics.stability_against_r0(self.r0, point)
            is_found = any(each.kind == "endemic" for each in self.equilibria)
            if self.r0 > ABOVE_ONE and not is_found and has_short_search(scenario):
                found.append(Theory.no_endemic_found())
        found += diagnostics.broken_totals(scenario, self.equilibria)
        return (*found, *self.signs_of_spread, *self._on_start())

    @cached_property
    def signs_of_spread(self) -> tuple[str, ...]:
        """The evidence that infection grows or lasts although R0 is not above 1."""
        if self.r0 is None or self.r0 > 1 + 1e-12:
            return ()
        return tuple(diagnostics.signs_of_spread(self.scenario, self.equilibria, self.growth_rate))

    def _on_start(self) -> Iterator[str]:
        scenario, invasion = self.scenario, self.invasion_at_start
        if invasion and (invasion.r0 > ABOVE_ONE) != ((self.r0 or 0) > ABOVE_ONE):
            start, settled = start_without_infection(scenario), _settled_or_growing(scenario)[0]
            at = int(np.abs(start - settled).round(6).argmax())
            yield Theory.far_from_start(
                compartment=scenario.compartments[at],
                first=start[at] * scenario.scale,
                last=settled[at] * scenario.scale,
                number=invasion.r0,
            )

    @property
    def r0_meaning(self) -> str:
        """What `r0` is, in a few words."""
        if self.growth_rate:
            return _("the spectral radius of F V^-1, for proportions")
        return _("the periodic R0") if self.periodic else _("the spectral radius of F V^-1")

    @property
    def why_no_branching(self) -> str:
        """The note that says why `extinction_probability` is None."""
        codes = str(Theory.why_no_r0), str(Theory.why_no_branching)
        return next(note for note in self.notes if getattr(note, "code", "") in codes)

    def require_branching(self, *, at_threshold: bool = False) -> None:
        """Make sure that simulations of the scenario follow this branching process.

        Args:
            at_threshold: Also that they take off where `r0` passes 1.

        Raises:
            AssumptionError: With the reason, if they do not.
        """
        if self.extinction_probability is None:
            raise AssumptionError(self.why_no_branching)
        if moves_written_as_births(self.scenario):
            raise AssumptionError(_("A move is written as a death and a birth."))
        if at_threshold and self.growth_rate:
            raise AssumptionError(_("The populations grow or shrink, so R0 is for proportions."))

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """Those that have the scenario's conserved totals. Campaigns play no part."""
        return find_equilibria(self.scenario)

    @cached_property
    def derivation(self) -> Derivation | None:
        """F, V and R0 as SymPy formulas."""
        if self.next_generation is None or self.disease_free is None:
            return None
        if not suits_formulas(self.scenario.model):
            return None
        from leishsim.ode.symbolic import derive  # SymPy takes a second to load

        return derive(self.scenario, self.disease_free)

    @property
    def r0_formula(self) -> str | None:
        """`r0` in the notation of a scenario file, where it has a short formula."""
        formula = self.derivation.r0 if self.derivation else None
        if formula is None:
            return None
        from leishsim.ode.symbolic import as_text

        return as_text(formula)

    @property
    def headline(self) -> str:
        """R0 in plain words."""
        initial = {} if self.r_initial is None else {"r_initial": self.r_initial}
        return self._finding(name=self.scenario.name, r0=self.r0, **initial)

    @property
    def _finding(self) -> Theory:
        if self.r0 is None:
            is_sound = self.r_initial is not None and not model_warnings(self.scenario)
            return Theory.only_r_initial if is_sound else Theory.no_r0
        if self.scenario.traits:
            return Theory.without_traits
        if self.signs_of_spread:
            at_once = not self.periodic and (self.r_initial or 0) > ABOVE_ONE
            return Theory.spreads_from_start if at_once else Theory.grows_or_lasts
        spreads = self.r0 > 1 + 1e-12
        if spreads and self.invasion_at_start and self.invasion_at_start.r0 <= 1:
            return Theory.not_yet
        if self.growth_rate:
            return Theory.share_rises if spreads else Theory.share_falls
        if self.periodic:
            return Theory.periodic_can_spread if spreads else Theory.periodic_dies_out
        return Theory.can_spread if spreads else Theory.dies_out

    def to_frame(self) -> pd.DataFrame:
        """The equilibria.

        Returns:
            A row for each, and a column for each compartment.
        """
        import pandas as pd

        index = pd.MultiIndex.from_arrays(
            [
                [point.kind for point in self.equilibria],
                [point.stable for point in self.equilibria],
            ],
            names=["kind", "stable"],
        )
        states = [list(point.state.values()) for point in self.equilibria]
        return pd.DataFrame(states, index=index, columns=list(self.scenario.compartments))

    def to_dict(self) -> dict[str, Any]:
        """The numbers and sentences, as plain data.

        Returns:
            What `leishsim analyze --json` prints.
        """
        generation = self.next_generation
        return {
            "scenario": self.scenario.name,
            "r0": self.r0,
            "r0_cycle": self.r0_cycle,
            "r0_by_host": self.r0_by_host,
            "r_initial": self.r_initial,
            "r0_formula": self.r0_formula,
            "infected": list(self.scenario.model.infected),
            "vectors": list(self.scenario.model.vectors),
            "F": generation.new_infections.tolist() if generation else None,
            "V": generation.transfers.tolist() if generation else None,
            "equilibria": [
                {
                    "kind": point.kind,
                    "state": dict(point.state),
                    "stable": point.stable,
                    "neutral": point.neutral,
                    "eigenvalues": [[value.real, value.imag] for value in point.eigenvalues],
                }
                | (
                    {"by_place": {n: dict(x) for n, x in point.by_place.items()}}
                    if point.by_place
                    else {}
                )
                for point in self.equilibria
            ],
            "extinction_probability": self.extinction_probability or {},
            "invasion_at_start": self.invasion_at_start and asdict(self.invasion_at_start),
            "growth_rate": self.growth_rate,
            "headline": self.headline,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        numbers = {"r0": self.r0, "r0_cycle": self.r0_cycle}
        shown = ", ".join(
            f"{name} {'undefined' if x is None else f'{x:.6g}'}" for name, x in numbers.items()
        )
        return f"<Analysis of {self.scenario.name!r}: {shown}>"


@dataclass(frozen=True, repr=False, eq=False)
class LinkedAnalysis(Analysis):
    """Of a scenario with places. With seasons, `periodic` is that of the places written out."""

    generation: LinkedGeneration | None = None

    @property
    def _reproduction(self) -> PeriodicReproduction | LinkedGeneration | None:
        return self.generation or self.periodic

    @cached_property
    def r_initial(self) -> float | None:
        with suppress(AssumptionError, InputError):
            _require_infected(self.scenario.local)
            flow = LinkedFlow(self.scenario)
            LinkedGeneration.around(flow, steady.cured(flow))  # which checks the marking
            return LinkedGeneration.at(flow, flow.linked.initial).r0
        return None

    @cached_property
    def invasion_at_start(self) -> LinkedInvasion | None:
        """Movement may take so long to reach the disease-free state that R0 misleads."""
        if self.generation is None:
            return None
        flow, r0 = self.generation.flow, self.generation.r0
        with suppress(AssumptionError, InputError):
            start = steady.start_without_infection(flow)
            first = LinkedGeneration.around(flow, start)
            same_side = (first.r0 > ABOVE_ONE) == (r0 > ABOVE_ONE)
            if same_side and math.isclose(first.r0, r0, rel_tol=_FAR_APART):
                return None
            state = steady.followed(flow, start, min(first.time_to_grow, self.scenario.until))
            later = LinkedGeneration.around(flow, state).r0
            if abs(later - first.r0) < abs(later - r0):
                by_place = _extinction_by_place(first)
                return LinkedInvasion(first.r0, _mean_over_places(flow, start, by_place), by_place)
        return None

    @property
    def probability_of_early_fade_out(self) -> float | None:
        if not (by_place := (self.invasion_at_start or self).extinction_probability_by_place):
            return None
        counts, index = self.scenario.metapopulation.initial_counts, self.scenario.model.index
        return math.prod(
            probability ** int(row[index[name]])
            for row, each in zip(counts, by_place.values(), strict=True)
            for name, probability in each.items()
        )

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        if self.scenario.varies_in_time:
            return ()
        points = steady.find_equilibria(LinkedFlow(self.scenario), self.disease_free_by_place)
        if points and points[0].stable is None and (self.r0 or 0) > ABOVE_ONE:
            return (replace(points[0], stable=False), *points[1:])
        return points

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found, points = model_warnings(self.scenario), self.equilibria
        if self.generation is not None:
            found += diagnostics.stability_against_r0(self.generation.r0, points[0])
            if self.generation.r0 > ABOVE_ONE and len(points) == 1:
                found.append(Theory.no_endemic_found())
        if any(point.stable is None for point in points):
            found.append(Theory.too_many_for_stability())
        if invasion := self.invasion_at_start:
            found.append(Theory.places_far_from_start(number=invasion.r0))
        return (*found, *self.signs_of_spread)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "r0_by_place": self.r0_by_place,
            "sources": self.sources,
            "extinction_probability_by_place": self.extinction_probability_by_place or {},
        }


def reproduction_numbers(scenario: Scenario) -> tuple[float | None, float | None]:
    """`r0` and `r0_cycle` of `analyze`. With constant rates this spares the rest of its work."""
    if scenario.varies_in_time:
        analysis = analyze(scenario)
        return analysis.r0, analysis.r0_cycle
    with suppress(AssumptionError):
        if scenario.places:
            linked = _generation_of(LinkedFlow(scenario))[1]
            return linked.r0, linked.r0_cycle
        _require_within_limits(scenario)
        _require_infected(scenario)
        generation = next_generation(scenario, *_settled_or_growing(scenario))
        return generation.r0, generation.r0_cycle
    return None, None


def analyze(scenario: Scenario) -> Analysis:
    """R0, the equilibria, and the probability that one introduced infection dies out.

    Args:
        scenario: What to analyse. Its campaigns and traits play no part. With places, R0 is that
            of them all with their links, and `r0_by_place` has that of each alone.

    Returns:
        What theory says. A part that does not apply is None, with the reason in `notes`.

    Raises:
        LimitError: If the model has more than 1,200 compartments. With periodic rates the
            limits are 300 compartments, and 100 infected ones.

    Examples:
        >>> import leishsim as ls
        >>> round(ls.analyze(ls.load("dye")).r0, 3)
        5.9
    """
    if scenario.places:
        return _analyze_places(scenario)
    _require_within_limits(scenario)
    notes, growth = list(_left_out(scenario)), 0.0
    state = generation = periodic = rates = extinction = None
    try:
        _require_infected(scenario)
        if scenario.varies_in_time:
            orbit = disease_free_orbit(scenario, MOMENTS)
            state, rates = orbit[0, 0], PeriodicRates.along(scenario, orbit)
            check_marking(with_seasons_averaged(scenario), orbit.max(axis=(0, 1)))
            periodic = periodic_reproduction(scenario, rates)
            notes.append(_meaning_of_periodic(scenario, periodic.r0))
        else:
            state, growth = _settled_or_growing(scenario)
            generation = next_generation(scenario, state, growth)
        notes += _meaning_of_r0(scenario, state, growth)
    except AssumptionError as reason:
        notes.append(Theory.why_no_r0(reason=str(reason)))
    notes += _limits_of_equilibria(scenario)
    if state is not None and (generation or periodic):
        try:
            extinction = _extinction_probabilities(scenario, state, rates)
        except AssumptionError as reason:
            notes.append(Theory.why_no_branching(reason=str(reason)))
    notes += filter(None, [scenario.model.vector_note])
    free = None if growth else state
    return Analysis(scenario, free, generation, extinction, tuple(notes), periodic, growth)


def _analyze_places(scenario: Scenario) -> Analysis:
    flow, notes = LinkedFlow(scenario), list(_left_out(scenario))
    state = generation = periodic = by_place = None
    try:
        if scenario.varies_in_time:
            state, periodic, by_place = _through_the_seasons(flow, notes)
        else:
            state, generation = _generation_of(flow)
    except AssumptionError as reason:
        notes.append(Theory.why_no_r0(reason=str(reason)))
    try:
        by_place = _extinction_by_place(generation) if generation else by_place
    except AssumptionError as reason:
        notes.append(Theory.why_no_branching(reason=str(reason)))
    own = dict(zip(scenario.places.names, _r0_in_isolation(flow), strict=True))
    if state is not None:
        sources = sum((r0 or 0) > 1 + 1e-12 for r0 in own.values())
        notes.append(Theory.places(sources=sources, places=len(own)))
        notes += _meaning_of_r0(scenario.local, state.sum(axis=0), 0.0)
    if not scenario.varies_in_time:
        notes += [*_limits_of_equilibria(scenario.local), Theory.search_in_places()]
    notes += filter(None, [scenario.model.vector_note])
    return LinkedAnalysis(
        scenario,
        None if state is None else flow.linked.sizes @ state,
        None,
        None if by_place is None or state is None else _mean_over_places(flow, state, by_place),
        tuple(notes),
        periodic,
        r0_by_place=own,
        extinction_probability_by_place=by_place,
        disease_free_by_place=state,
        generation=generation,
    )


def _generation_of(flow: LinkedFlow) -> tuple[Floats, LinkedGeneration]:
    _require_infected(flow.local)
    state = steady.disease_free_state(flow)
    generation = LinkedGeneration.around(flow, state)
    generation.require_an_end()
    return state, generation


def _through_the_seasons(
    flow: LinkedFlow, notes: list[str]
) -> tuple[Floats, PeriodicReproduction, dict[str, dict[str, float]] | None]:
    """By the methods for one place, so only for a few."""
    scenario, linked, model = flow.scenario, flow.linked, flow.model
    _require_infected(flow.local)
    period_of(flow.local)
    most = min(
        MAX_PERIODIC // len(model.compartments), MAX_PERIODIC_INFECTED // len(model.infected)
    )
    if len(linked) > most:
        cause = _(
            "With rates that change with time, it is computed for at most {most} places of this "
            "model. Join some places, or make the rates constant.",
            most=most,
        )
        raise AssumptionError(cause)
    whole = analyze(written_out(replace(scenario, campaigns=())))
    if whole.periodic is None or whole.disease_free is None:
        raise AssumptionError(whole.why_no_branching)
    index, places = whole.scenario.model.index, range(len(linked))
    positions = [[index[name_in_place(n, at)] for n in model.compartments] for at in places]
    state = whole.disease_free[positions] / linked.sizes[:, None]
    if (steady.population_sizes(flow, state)[:, model.positions(model.infected)] == 0).any():
        raise AssumptionError(_("With rates that change with time, no population may be empty."))
    wanted = str(Theory.periodic), str(Theory.why_no_branching)
    notes += [note for note in whole.notes if getattr(note, "code", "") in wanted]
    if (found := whole.extinction_probability) is None:
        return state, whole.periodic, None
    rows = ({name: found[name_in_place(name, at)] for name in model.infected} for at in places)
    return state, whole.periodic, dict(zip(linked.places.names, rows, strict=True))


def _r0_in_isolation(flow: LinkedFlow) -> list[float | None]:
    """All at once, unless that fails because some place has no disease-free state alone."""
    linked = flow.linked
    if not flow.scenario.varies_in_time:
        with suppress(AssumptionError):
            _require_infected(flow.local)
            alone = LinkedFlow(flow.scenario, linked.unlinked_inputs)
            each = LinkedGeneration.around(alone, steady.disease_free_state(alone)).r0_of_each()
            return [None if math.isnan(r0) else r0 for r0 in each.tolist()]
    most = _MOST_ONE_BY_ONE // (10 if flow.scenario.varies_in_time else 1)
    return [
        analyze(linked.isolated(at)).r0 if len(linked) <= most else None
        for at in range(len(linked))
    ]


def _extinction_by_place(generation: LinkedGeneration) -> dict[str, dict[str, float]]:
    flow, is_type = generation.flow, generation.is_type
    if moves_written_as_births(flow.local):
        raise AssumptionError(_("A move is written as a death and a birth."))
    extinction: Floats = np.ones(is_type.shape)
    growth, births = generation.for_individuals()
    if generation.r0 > 1 + 1e-12:
        extinction[is_type] -= survival_of_many_types(growth, births)
    columns = {name: flow.model.index[name] for name in flow.model.infected}
    return {
        place: {name: row[at] for name, at in columns.items() if is_there[at]}
        for place, row, is_there in zip(
            flow.linked.places.names, extinction.tolist(), is_type, strict=True
        )
    }


def _mean_over_places(
    flow: LinkedFlow, state: Floats, by_place: dict[str, dict[str, float]]
) -> dict[str, float]:
    sizes, means = steady.population_sizes(flow, state) * flow.linked.sizes[:, None], {}
    for name in flow.model.infected:
        weights = sizes[:, flow.model.index[name]]
        values = [row.get(name, 1.0) for row in by_place.values()]
        means[name] = float(np.average(values, weights=weights if weights.any() else None))
    return means


def _require_within_limits(scenario: Scenario) -> None:
    count, infected = len(scenario.compartments), len(scenario.model.infected)
    if count > MAX_ANALYSED:
        cause = _(
            "{count} compartments are past the limit of {limit} for R0 and equilibria. Join some "
            "age classes or places, or only simulate the model.",
            count=count,
            limit=MAX_ANALYSED,
        )
        raise LimitError(cause, "populations")
    if scenario.varies_in_time and (count > MAX_PERIODIC or infected > MAX_PERIODIC_INFECTED):
        cause = _(
            "with rates that change with time, R0 is limited to {limit} compartments and "
            "{limit_infected} infected ones. This model has {count} and {infected}. Join some age "
            "classes or places, make the rates constant, or only simulate the model.",
            count=count,
            infected=infected,
            limit=MAX_PERIODIC,
            limit_infected=MAX_PERIODIC_INFECTED,
        )
        raise LimitError(cause, "populations")


def _require_infected(scenario: Scenario) -> None:
    if not scenario.model.infected:
        raise AssumptionError(_("The model lists no `infected` compartments."))
    for cause in unlisted_sources(scenario):
        raise AssumptionError(cause)


def _settled_or_growing(scenario: Scenario) -> tuple[Floats, float]:
    try:
        return disease_free_state(scenario), 0.0
    except AssumptionError:
        if (growing := steady_growth(scenario)) is None:
            raise
        return growing


def _extinction_probabilities(
    scenario: Scenario, state: Floats, rates: PeriodicRates | None = None
) -> dict[str, float]:
    model, moves = scenario.model, moves_written_as_births(scenario)
    if rates is None:
        process = BranchingProcess.around(scenario, state).with_moves(model, moves)
        found = process.extinction_probabilities()
    elif moves:
        raise AssumptionError(_("A move is written as a death and a birth."))
    else:
        found = periodic_extinction_probabilities(model, rates)
    return dict(zip(model.infected, found.tolist(), strict=True))


def _left_out(scenario: Scenario) -> Iterator[str]:
    if scenario.campaigns:
        yield Theory.campaigns()
    if scenario.traits:
        yield Theory.traits(traits=", ".join(scenario.traits.names))
    if scenario.varies_in_time:
        yield Theory.seasons()


def _meaning_of_periodic(scenario: Scenario, r0: float) -> str:
    period = period_of(scenario)
    contrast = "" if scenario.time_name else _against_the_average(scenario, r0)
    units = time_unit_name(scenario.model.time_unit, period)
    return Theory.periodic(period=period, units=units, contrast=contrast)


def _against_the_average(scenario: Scenario, periodic: float) -> str:
    averaged = analyze(with_seasons_averaged(scenario)).r0
    if averaged is None:
        return Theory.average_has_no_r0()
    is_same = math.isclose(averaged, periodic, rel_tol=5e-5)
    return Theory.average_agrees() if is_same else Theory.average_differs(r0=averaged)


def _meaning_of_r0(scenario: Scenario, state: Floats, growth: float) -> Iterator[str]:
    model = scenario.model
    left = {transition.source for transition in model.transitions}.union(counters(scenario))
    if stuck := [name for name, at in model.index.items() if name not in left and state[at] > 0]:
        yield Theory.lasting_immunity(names=listed(stuck))
    if growth:
        of_counts = math.inf
        with suppress(AssumptionError):
            of_counts = next_generation(scenario, state).r0
        yield Theory.growth(rate=growth, unit=time_unit_name(model.time_unit), r0=of_counts)
    if len(model.infected) == len(model.compartments):
        yield Theory.no_susceptibles()


def _limits_of_equilibria(scenario: Scenario) -> Iterator[str]:
    if scenario.varies_in_time:
        return
    if counting := counters(scenario):
        yield Theory.counters(names=listed(counting))
    if endless := [name for name in unbounded_sinks(scenario) if name not in counting]:
        yield Theory.endless(names=listed(endless))
    if has_short_search(scenario):
        yield Theory.short_search()
