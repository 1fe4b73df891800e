"""All that theory says of a scenario, with no simulation: R0, equilibria, chances of extinction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.scenario import Scenario
from leishsim.ode.equilibria import Equilibrium, disease_free_state, find_equilibria
from leishsim.ode.flow import Flow
from leishsim.ode.reproduction import NextGeneration, next_generation
from leishsim.ode.steady import conserved_groups
from leishsim.ode.symbolic import Derivation, as_text, derive
from leishsim.theory.branching import BranchingProcess

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """What `analyze` found. A part that does not apply is None, and `notes` says why."""

    scenario: Scenario
    disease_free: Floats | None
    next_generation: NextGeneration | None
    extinction_probability: dict[str, float] | None
    notes: tuple[str, ...]

    @property
    def r0(self) -> float | None:
        """The spectral radius of the next-generation matrix."""
        return self.next_generation.r0 if self.next_generation else None

    @property
    def r0_cycle(self) -> float | None:
        """New cases among hosts from one host: `r0` squared where a vector carries infection."""
        return self.next_generation.r0_cycle if self.next_generation else None

    @property
    def r0_by_host(self) -> dict[str, float] | None:
        """Each host population's part of `r0_cycle`."""
        return self.next_generation.r0_by_host if self.next_generation else None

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
        return f"R0 in {name} is {self.r0:.5g}, so a newly introduced infection {outlook}."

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
    state = generation = extinction = None
    if scenario.campaigns:
        notes.append("Campaigns are left out: these figures are for the starting parameters.")
    try:
        if not scenario.model.infected:
            raise AssumptionError("the model lists no `infected` compartments.")
        state = disease_free_state(scenario)
        generation = next_generation(scenario, state)
        notes += _note_on_lasting_immunity(scenario, state)
    except AssumptionError as reason:
        notes.append(f"R0 is not defined: {reason}")
    notes += _note_on_tallies(scenario)
    if state is not None and generation is not None:
        try:
            chances = BranchingProcess.around(scenario, state).extinction_probabilities()
            extinction = dict(zip(scenario.model.infected, chances.tolist(), strict=True))
        except AssumptionError as reason:
            notes.append(f"The branching process does not apply: {reason}")
    return Analysis(scenario, state, generation, extinction, tuple(notes))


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
