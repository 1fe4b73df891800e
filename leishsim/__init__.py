"""Visceral leishmaniasis in individual humans, dogs and sandflies, checked against its ODE.

>>> import leishsim as ls
>>> village = ls.load("village").with_values(rho=0.5)
>>> round(ls.analyze(village).r0, 2)
1.94
"""

import importlib
from typing import TYPE_CHECKING, Any

from leishsim.version import __version__

if TYPE_CHECKING:
    from leishsim.abm.agents import Dog, Event, Human, Individual, Sandfly
    from leishsim.abm.model import AgentModel
    from leishsim.analysis import Analysis, analyze
    from leishsim.compare.comparison import Comparison, cross_check
    from leishsim.compare.verdict import Check, Verdict
    from leishsim.files.result_folder import SavedResult, open_result
    from leishsim.files.scenario_reader import load, shipped_scenarios
    from leishsim.files.scenario_writer import to_toml
    from leishsim.model.errors import AssumptionError, InputError, LeishsimError, LimitError, RateError
    from leishsim.model.scenario import Scenario
    from leishsim.ode.equilibria import Equilibrium
    from leishsim.report.save import save
    from leishsim.simulation.runs import Interrupted, Runs
    from leishsim.simulation.simulate import UnfinishedWarning, simulate

# Each name is imported on first use, so that `leishsim --help` waits for no heavy library.
_HOMES = {
    "abm.agents": ("Dog", "Event", "Human", "Individual", "Sandfly"),
    "abm.model": ("AgentModel",),
    "analysis": ("Analysis", "analyze"),
    "compare.comparison": ("Comparison", "cross_check"),
    "compare.verdict": ("Check", "Verdict"),
    "files.result_folder": ("SavedResult", "open_result"),
    "files.scenario_reader": ("load", "shipped_scenarios"),
    "files.scenario_writer": ("to_toml",),
    "model.errors": ("AssumptionError", "InputError", "LeishsimError", "LimitError", "RateError"),
    "model.scenario": ("Scenario",),
    "ode.equilibria": ("Equilibrium",),
    "report.save": ("save",),
    "simulation.runs": ("Interrupted", "Runs"),
    "simulation.simulate": ("UnfinishedWarning", "simulate"),
}
__all__ = ["__version__", *(name for names in _HOMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"leishsim.{module}"), name)
    raise AttributeError(f"module 'leishsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
