"""The counts that the fitted scenario's individuals would report."""

import numpy as np
import pandas as pd

from leishsim.abm.job import Job, Stopping
from leishsim.abm.limits import event_budget
from leishsim.fitting.observations import Observations, reporting_name
from leishsim.model.errors import LimitError
from leishsim.model.scenario import Scenario
from leishsim.parallel.resources import Resources
from leishsim.simulation.simulate import run_job

_DRAWS = 4000
_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


def predictive_bands(
    data: Observations,
    fitted: Scenario,
    dispersion: float,
    replicates: int,
    seed: int,
    resources: Resources,
) -> pd.DataFrame:
    """Chance in the epidemic, in what is reported, and the extra noise of a negative binomial."""
    engine = "mesa" if fitted.traits else "ssa"
    stopping = Stopping(max_events=event_budget(engine, None))
    job = Job(
        scenario=data.on_grid(fitted),
        engine=engine,
        seed=seed,
        stopping=stopping,
        count_events=True,
    )
    runs = run_job(job, replicates, resources, keep_trajectories=True, label="predictive bands")
    if runs.unfinished:
        raise LimitError("the fitted scenario has too many events to simulate.")
    true = data.incidence(runs.digest.trajectories[:, :, len(fitted.compartments) :]).astype(
        np.int64
    )
    generator = np.random.default_rng([seed, 1])
    shares = [fitted.parameters[reporting_name(name)] for name in data.table["series"]]
    reported = generator.binomial(np.tile(true, (-(-_DRAWS // replicates), 1)), shares).astype(
        float
    )
    if dispersion:
        reported *= generator.gamma(1 / dispersion, dispersion, reported.shape)
    return pd.DataFrame(
        {name: np.quantile(reported, level, axis=0).round() for name, level in _QUANTILES.items()}
    )
