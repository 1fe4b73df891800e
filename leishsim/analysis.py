"""All that theory says of a scenario, with no simulation: R0, equilibria, chances of extinction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import with_seasons_averaged
from leishsim.ode.equilibria import (
    Equilibrium,
    disease_free_orbit,
    disease_free_state,
    find_equilibria,
)
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import NextGeneration, check_marking, next_generation
from leishsim.ode.steady import conserved_groups
from leishsim.ode.symbolic import Derivation, as_text, derive
from leishsim.theory.branching import BranchingProcess
from leishsim.theory.periodic_branching import periodic_extinction_probabilities
from leishsim.theory.periodic_rates import MOMENTS, PeriodicRates
from leishsim.theory.periodic_reproduction import PeriodicReproduction, periodic_reproduction

if TYPE_CHECKING:
    import pandas as pd

_NO_R0, _NO_BRANCHING = "R0 is not defined: ", "The branching process does not apply: "


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """What `analyze` found. A part that does not apply is None, and `notes` says why.

    With seasons, `periodic` takes the place of `next_generation`, and `disease_free` and
    `extinction_probability` are for the start of January. Traits play no part.
    """

    scenario: Scenario
    disease_free: Floats | None
    next_generation: NextGeneration | None
    extinction_probability: dict[str, float] | None
    notes: tuple[str, ...]
    periodic: PeriodicReproduction | None = None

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

    @property
    def r0_meaning(self) -> str:
        """What `r0` is, in a few words."""
        return "the periodic R0" if self.periodic else "the spectral radius of F V^-1"

    @property
    def why_no_branching(self) -> str:
        """The note that says why `extinction_probability` is None."""
        return next(note for note in self.notes if note.startswith((_NO_R0, _NO_BRANCHING)))

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        return find_equilibria(self.scenario)

    @cached_property
    def derivation(self) -> Derivation | None:
        """F, V and R0 as SymPy formulas."""
        if self.next_generation is None or self.disease_free is None:
            return None
        return derive(self.scenario, self.disease_free)

    @property
    def r0_formula(self) -> str | None:
        formula = self.derivation.r0 if self.derivation else None
        return None if formula is None else as_text(formula)

    @property
    def headline(self) -> str:
        """R0 in plain words."""
        name = self.scenario.name
        if self.r0 is None:
            return f"{name} has no R0."
        outlook = "can spread" if self.r0 > 1 + 1e-12 else "dies out"
        subject = "the periodic R0" if self.periodic else "R0"
        if self.scenario.traits:
            return f"Without its traits, {subject} in {name} would be {self.r0:.5g}."
        subject = subject[0].upper() + subject[1:]
        return f"{subject} in {name} is {self.r0:.5g}, so a newly introduced infection {outlook}."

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
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        numbers = {"r0": self.r0, "r0_cycle": self.r0_cycle}
        shown = ", ".join(
            f"{name} {'undefined' if x is None else f'{x:.6g}'}" for name, x in numbers.items()
        )
        return f"<Analysis of {self.scenario.name!r}: {shown}>"

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<p>{escape(text)}</p>" for text in (self.headline, *self.notes))
        return notes + self.to_frame().to_html()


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
    try:
        if not scenario.model.infected:
            raise AssumptionError("the model lists no `infected` compartments.")
        if scenario.seasons:
            orbit = disease_free_orbit(scenario, MOMENTS)
            state, rates = orbit[0, 0], PeriodicRates.along(scenario, orbit)
            check_marking(with_seasons_averaged(scenario), orbit.max(axis=(0, 1)))
            periodic = periodic_reproduction(scenario.model, rates)
            notes.append(_note_on_periodic_r0(scenario))
        else:
            state = disease_free_state(scenario)
            generation = next_generation(scenario, state)
        notes += _note_on_lasting_immunity(scenario, state)
    except AssumptionError as reason:
        notes.append(f"{_NO_R0}{reason}")
    notes += _note_on_tallies(with_seasons_averaged(scenario) if scenario.seasons else scenario)
    if state is not None and (generation or periodic):
        try:
            chances = (
                periodic_extinction_probabilities(scenario.model, rates)
                if rates
                else BranchingProcess.around(scenario, state).extinction_probabilities()
            )
            extinction = dict(zip(scenario.model.infected, chances.tolist(), strict=True))
        except AssumptionError as reason:
            notes.append(f"{_NO_BRANCHING}{reason}")
    return Analysis(scenario, state, generation, extinction, tuple(notes), periodic)


def _note_on_periodic_r0(scenario: Scenario) -> str:
    averaged = with_seasons_averaged(scenario)
    try:
        r0 = next_generation(averaged, disease_free_state(averaged)).r0
        contrast = f"would give {r0:.5g}, which is not the threshold"
    except AssumptionError:
        contrast = "would give no R0"
    return (
        "R0 is the periodic one: the number by which to divide all transmission so that a rare "
        f"infection neither grows nor shrinks from year to year. The averaged parameters "
        f"{contrast}. Chances of extinction are for an arrival at the start of January."
    )


def _note_on_tallies(scenario: Scenario) -> list[str]:
    model = scenario.model
    filled = {t.target for t in model.transitions} - {t.source for t in model.transitions}
    bounded = {position for group in conserved_groups(Flow(scenario)) for position in group}
    tallies = [name for name, at in model.index.items() if name in filled and at not in bounded]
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
