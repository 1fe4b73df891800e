from .abm.agents import Dog, Event, Human, Individual, Sandfly
from .abm.model import AgentModel
from .analysis import Analysis, analyze
from .compare.comparison import Comparison, cross_check
from .compare.verdict import Check, Verdict
from .ensemble.runs import Interrupted, Runs
from .ensemble.simulate import UnfinishedWarning, simulate, start
from .files.cases import Cases, read_cases
from .files.result_folder import SavedResult, open_result
from .files.sbml import to_sbml
from .files.scenario_reader import load, shipped_scenarios
from .files.scenario_writer import to_toml
from .inference.backtesting.backtest import Backtest, backtest
from .inference.fit import fit
from .inference.forecasting.forecast import Forecast, forecast
from .inference.likelihood import Likelihood, likelihood
from .inference.recipe import recipe
from .inference.result import Fit
from .inference.sampling.result import FilterFit
from .model.errors import (
    AssumptionError,
    InputError,
    InputWarning,
    LeishsimError,
    LimitError,
    MissingExtraError,
    RateError,
)
from .model.scenario import Scenario
from .ode.equilibria import Equilibrium
from .report.latex import to_latex
from .report.results import save
from .sbml_import.importer import from_sbml
from .statistics import Estimate
from .studies.fadeout.study import FadeOut, fade_out
from .studies.programmes import Programmes, programmes, with_controls
from .studies.sensitivity.study import Sensitivity, sensitivity
from .studies.sweep import Sweep, sweep
from .studies.threshold import Threshold, threshold
from .studies.transmission.study import Transmission, transmission
from .version import __version__

__all__ = [
    "AgentModel",
    "Analysis",
    "AssumptionError",
    "Backtest",
    "Cases",
    "Check",
    "Comparison",
    "Dog",
    "Equilibrium",
    "Estimate",
    "Event",
    "FadeOut",
    "FilterFit",
    "Fit",
    "Forecast",
    "Human",
    "Individual",
    "InputError",
    "InputWarning",
    "Interrupted",
    "LeishsimError",
    "Likelihood",
    "LimitError",
    "MissingExtraError",
    "Programmes",
    "RateError",
    "Runs",
    "Sandfly",
    "SavedResult",
    "Scenario",
    "Sensitivity",
    "Sweep",
    "Threshold",
    "Transmission",
    "UnfinishedWarning",
    "Verdict",
    "__version__",
    "analyze",
    "backtest",
    "cross_check",
    "fade_out",
    "fit",
    "forecast",
    "from_sbml",
    "likelihood",
    "load",
    "open_result",
    "programmes",
    "read_cases",
    "recipe",
    "save",
    "sensitivity",
    "shipped_scenarios",
    "simulate",
    "start",
    "sweep",
    "threshold",
    "to_latex",
    "to_sbml",
    "to_toml",
    "transmission",
    "with_controls",
]
