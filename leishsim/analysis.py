"""All that theory says of a scenario, with no simulation: R0, equilibria, chances of extinction."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.model.diagnostics import (
    model_warnings,
    moves_written_as_births,
    require_sources_listed,
)
from leishsim.model.errors import AssumptionError, InputError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_seasons_averaged
from leishsim.ode import diagnostics
from leishsim.ode.conservation import conserved_quantities
from leishsim.ode.diagnostics import ABOVE_ONE
from leishsim.ode.disease_free import (
    disease_free_orbit,
    disease_free_state,
    start_without_infection,
    steady_growth,
)
from leishsim.ode.equilibria import MAX_SEARCHED, Equilibrium, describe, find_equilibria
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import (
    NextGeneration,
    check_marking,
    effective_reproduction,
    next_generation,
)
from leishsim.ode.steady import SteadyStates
from leishsim.ode.trajectory import solve
from leishsim.result import Result
from leishsim.theory.branching import BranchingProcess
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

_NO_R0, _NO_BRANCHING = "R0 is not defined: ", "The branching process does not apply: "
_FAR_APART = 0.1  # the share by which two reproduction numbers must differ, to give both


@dataclass(frozen=True)
class Invasion:
    """What one infection would do in the populations as they start, before they settle."""

    r0: float
    extinction_probability: dict[str, float]


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """What `analyze` found. A part that does not apply is None, and `notes` says why.

    With seasons, `periodic` takes the place of `next_generation`, and `disease_free` and
    `extinction_probability` are for the start of January. Traits play no part. Populations
    that grow or shrink exponentially have a `growth_rate` and no `disease_free` state, and their
    `r0` is for the infected share.
    """

    scenario: Scenario
    disease_free: Floats | None
    next_generation: NextGeneration | None
    extinction_probability: dict[str, float] | None
    notes: tuple[str, ...]
    periodic: PeriodicReproduction | None = None
    growth_rate: float = 0.0

    @property
    def _reproduction(self) -> NextGeneration | PeriodicReproduction | None:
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
        if not scenario.model.infected:
            return None
        with suppress(AssumptionError, InputError):
            require_sources_listed(scenario)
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
        if r0 is None or scenario.seasons or self.growth_rate:
            return None
        with suppress(AssumptionError, InputError):
            start = start_without_infection(scenario)
            first = next_generation(scenario, start)
            same_side = (first.r0 > ABOVE_ONE) == (r0 > ABOVE_ONE)
            if same_side and math.isclose(first.r0, r0, rel_tol=_FAR_APART):
                return None
            growth = np.linalg.eigvals(first.new_infections - first.transfers).real.max()
            wait = 1 / max(abs(growth), 1 / scenario.until)
            free = replace(scenario, campaigns=(), scale=1.0, until=wait, every=wait)
            later = next_generation(scenario, solve(free.starting_from(start)).end_state).r0
            if abs(later - first.r0) < abs(later - r0):
                return Invasion(first.r0, _extinction_probabilities(scenario, start))
        return None

    @property
    def extinction_probability_from_start(self) -> dict[str, float] | None:
        """`extinction_probability`, or that of `invasion_at_start` where there is one."""
        invasion = self.invasion_at_start
        return invasion.extinction_probability if invasion else self.extinction_probability

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What to read before any number: checks that disagree, and likely slips in the model."""
        scenario, found = self.scenario, model_warnings(self.scenario)
        if self.r0 is not None and self.disease_free is not None and not scenario.seasons:
            point = describe(SteadyStates(Flow(scenario)), self.disease_free)
            found += diagnostics.stability_against_r0(self.r0, point)
        found += diagnostics.broken_totals(scenario, self.equilibria)
        return (*found, *self.signs_of_spread, *self._on_start())

    @cached_property
    def signs_of_spread(self) -> tuple[str, ...]:
        """The evidence that infection grows or lasts although R0 is not above 1."""
        scenario = self.scenario
        if self.r0 is None or self.r0 > 1 + 1e-12:
            return ()
        plain, found = with_seasons_averaged(scenario), list[str]()
        # A season may favour infection while the year does not, so seasons are averaged.
        if not self.growth_rate and (not scenario.seasons or (analyze(plain).r0 or 0) <= 1):
            found += diagnostics.growth_from_start(plain)
        found += diagnostics.persistence(scenario, self.equilibria)
        if scenario.campaigns:
            found += diagnostics.growth_under_campaigns(scenario, replace(scenario, campaigns=()))
        return tuple(found)

    def _on_start(self) -> Iterator[str]:
        scenario, invasion = self.scenario, self.invasion_at_start
        if invasion is None or self.disease_free is None or self.r0 is None:
            return
        if (invasion.r0 > ABOVE_ONE) != (self.r0 > ABOVE_ONE):
            start, settled = (
                state * scenario.scale
                for state in (start_without_infection(scenario), self.disease_free)
            )
            changes = ", ".join(
                f"{scenario.compartments[at]} goes from {start[at]:.4g} to {settled[at]:.4g}"
                for at in np.argsort(-np.abs(start - settled).round(6), kind="stable")[:2]
                if not np.isclose(start[at], settled[at])
            )
            yield (
                "R0 is for the state in which the populations settle without infection, and that "
                f"is far from the start: {changes}. In the starting populations, with nobody "
                f"infected, the reproduction number is {invasion.r0:.3g}."
            )

    @property
    def r0_meaning(self) -> str:
        """What `r0` is, in a few words."""
        if self.growth_rate:
            return "the spectral radius of F V^-1, for proportions"
        return "the periodic R0" if self.periodic else "the spectral radius of F V^-1"

    @property
    def why_no_branching(self) -> str:
        """The note that says why `extinction_probability` is None."""
        return next(note for note in self.notes if note.startswith((_NO_R0, _NO_BRANCHING)))

    def require_branching(self, *, at_threshold: bool = False) -> None:
        """Raise unless simulations follow this branching process, and `at_threshold` this R0."""
        if self.extinction_probability is None:
            raise AssumptionError(self.why_no_branching)
        if moves_written_as_births(self.scenario):
            raise AssumptionError("a move is written as a death and a birth.")
        if at_threshold and self.growth_rate:
            raise AssumptionError("the populations grow or shrink, so R0 is for proportions only.")

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        return find_equilibria(self.scenario)

    @cached_property
    def derivation(self) -> Derivation | None:
        """F, V and R0 as SymPy formulas."""
        if self.next_generation is None or self.disease_free is None:
            return None
        from leishsim.ode.symbolic import derive  # SymPy takes a second to load

        return derive(self.scenario, self.disease_free)

    @property
    def r0_formula(self) -> str | None:
        formula = self.derivation.r0 if self.derivation else None
        if formula is None:
            return None
        from leishsim.ode.symbolic import as_text

        return as_text(formula)

    @property
    def headline(self) -> str:
        """R0 in plain words."""
        name, r0, initial = self.scenario.name, self.r0, self.r_initial
        if r0 is None:
            if initial is None or model_warnings(self.scenario):
                return f"{name} has no R0."
            return f"{name} has no R0. At the start its reproduction number is {initial:.5g}."
        subject = "the periodic R0" if self.periodic else "R0"
        if self.scenario.traits:
            return f"Without its traits, {subject} in {name} would be {r0:.5g}."
        if self.signs_of_spread and not self.periodic and (initial or 0) > ABOVE_ONE:
            return (
                f"Infection spreads from the start of {name}, where the reproduction number is "
                f"{initial:.4g}, although R0 is {r0:.5g}."
            )
        if self.signs_of_spread:
            return f"Infection can grow or last in {name}, although {subject} is {r0:.5g}."
        if self.growth_rate:
            trend = "rises" if r0 > 1 + 1e-12 else "falls"
            return f"R0 in {name} is {r0:.5g} for proportions, so a small infected share {trend}."
        if r0 > 1 + 1e-12 and self.invasion_at_start and self.invasion_at_start.r0 <= 1:
            return f"R0 in {name} is {r0:.5g}, but infection cannot spread in the populations yet."
        outlook = "can spread" if r0 > 1 + 1e-12 else "dies out"
        subject = subject[0].upper() + subject[1:]
        return f"{subject} in {name} is {r0:.5g}, so a newly introduced infection {outlook}."

    def to_frame(self) -> pd.DataFrame:
        """The equilibria: a row for each, and a column for each compartment."""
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
        """What `leishsim analyze --json` prints."""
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


def analyze(scenario: Scenario) -> Analysis:
    """R0, the equilibria, and the chance that one introduced infection dies out.

    >>> import leishsim as ls
    >>> round(ls.analyze(ls.load("dye")).r0, 3)
    5.9
    """
    notes: list[str] = []
    state = generation = periodic = rates = extinction = None
    if scenario.campaigns:
        notes.append("Campaigns are left out: these figures are for the starting parameters.")
    if scenario.traits:
        notes.append(
            f"Traits are left out ({', '.join(scenario.traits.names)}): these figures are for "
            "individuals that are all alike, and the agents' own may be far from them."
        )
    if scenario.seasons:
        notes.append("With seasons there are no equilibria, no one F or V, and no formula for R0.")
    growth = 0.0
    try:
        if not scenario.model.infected:
            raise AssumptionError("the model lists no `infected` compartments.")
        try:
            require_sources_listed(scenario)
        except InputError as error:
            raise AssumptionError(error.cause) from None
        if scenario.seasons:
            orbit = disease_free_orbit(scenario, MOMENTS)
            state, rates = orbit[0, 0], PeriodicRates.along(scenario, orbit)
            check_marking(with_seasons_averaged(scenario), orbit.max(axis=(0, 1)))
            periodic = periodic_reproduction(scenario, rates)
            notes.append(_note_on_periodic_r0(scenario, periodic.r0))
        else:
            state, growth = _settled_or_growing(scenario)
            generation = next_generation(scenario, state, growth)
        notes += _note_on_lasting_immunity(scenario, state)
        notes += _note_on_growth(scenario, state, growth)
        notes += _note_on_missing_susceptibles(scenario)
    except AssumptionError as reason:
        notes.append(f"{_NO_R0}{reason}")
    notes += _note_on_tallies(with_seasons_averaged(scenario) if scenario.seasons else scenario)
    if state is not None and (generation or periodic):
        try:
            extinction = _extinction_probabilities(scenario, state, rates)
        except AssumptionError as reason:
            notes.append(f"{_NO_BRANCHING}{reason}")
    if len(scenario.compartments) > MAX_SEARCHED and not scenario.seasons:
        notes.append(
            f"With more than {MAX_SEARCHED} compartments, only the equilibria that the ODE runs "
            "to from the initial state are found, and there may be others."
        )
    notes += filter(None, [scenario.model.vector_note])
    free = None if growth else state
    return Analysis(scenario, free, generation, extinction, tuple(notes), periodic, growth)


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
        raise AssumptionError("a move is written as a death and a birth.")
    else:
        found = periodic_extinction_probabilities(model, rates)
    return dict(zip(model.infected, found.tolist(), strict=True))


def _note_on_periodic_r0(scenario: Scenario, periodic: float) -> str:
    averaged = analyze(with_seasons_averaged(scenario)).r0
    if averaged is None:
        contrast = "The averaged parameters would give no R0."
    elif math.isclose(averaged, periodic, rel_tol=5e-5):
        contrast = "In this model the averaged parameters give the same number."
    else:
        contrast = f"The averaged parameters would give {averaged:.5g}, which is not the threshold."
    return (
        "R0 is the periodic one: the number by which to divide all transmission so that a rare "
        f"infection neither grows nor shrinks from year to year. {contrast} Chances of "
        "extinction are for an arrival at the start of January."
    )


def _note_on_growth(scenario: Scenario, state: Floats, growth: float) -> list[str]:
    if not growth:
        return []
    try:
        of_counts = f"{next_generation(scenario, state).r0:.5g}"
    except AssumptionError:
        of_counts = "not finite"
    return [
        f"Without infection the populations do not settle: they change at a rate of {growth:+.4g} "
        f"a {scenario.model.time_unit}. So R0 is for proportions, and says whether the infected "
        f"share rises. For the number infected it is {of_counts}, and the chances of extinction "
        "follow that one."
    ]


def _note_on_missing_susceptibles(scenario: Scenario) -> list[str]:
    model = scenario.model
    if len(model.infected) < len(model.compartments):
        return []
    return [
        "Every compartment here is infected, so R0 is taken where all are empty. To simulate "
        "individuals, give each population a compartment for its susceptible members too, and "
        "write infection as a transition `from` it."
    ]


def _note_on_tallies(scenario: Scenario) -> list[str]:
    model = scenario.model
    filled = {t.target for t in model.transitions} - {t.source for t in model.transitions}
    if not filled - {None}:
        return []
    conserved = conserved_quantities(Flow(scenario))
    bounded = conserved[(conserved >= 0).all(axis=1)].sum(axis=0)
    tallies = [name for name, at in model.index.items() if name in filled and not bounded[at]]
    if not tallies:
        return []
    return [
        f"Nobody leaves {', '.join(tallies)}, so no state at which individuals still arrive there "
        "is an equilibrium. To count deaths or cases, count events instead."
    ]


def _note_on_lasting_immunity(scenario: Scenario, disease_free: Floats) -> list[str]:
    model = scenario.model
    sources = {transition.source for transition in model.transitions}
    stuck = [
        name
        for name in model.compartments
        if name not in sources and disease_free[model.index[name]] > 0
    ]
    if not stuck:
        return []
    return [
        f"Nobody leaves {', '.join(stuck)}, and the disease-free state has individuals there. "
        "So R0 is that of a population with this much immunity, not of a wholly susceptible one."
    ]
