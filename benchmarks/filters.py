"""The particle filter on measles in Consett: against pypomp, and against simulation alone."""

from collections.abc import Callable, Mapping
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import leishsim as ls
from benchmarks.agreement import FALSE_ALARM, DisagreementError
from benchmarks.figures import Figure
from benchmarks.machine import one_core
from benchmarks.rounds import Floats
from leishsim.engine.interface import Replicates

_STEPS_IN_A_WEEK = 7
_FILTERS = 4  # in one call, where two programs are compared
_EULER: dict[str, Any] = {"engine": "leap", "scheme": "euler", "step": 1 / _STEPS_IN_A_WEEK}
_QUIET: dict[str, Any] = {"workers": 1, "progress": False}
Contender = Callable[[int], float]
"""From a seed to a log-likelihood, or to a count of events."""


def on_consett(quick: bool, file: Path | None = None) -> list[Figure]:
    """The first two columns of `file` are the weeks from 1 on, and their reports."""
    scenario, particles = (
        ls.load(Path(__file__).with_name("consett.toml")),
        500 if quick else 10_000,
    )
    reports = pd.read_csv(file).iloc[: int(scenario.until), 1] if file else _outbreak(scenario)
    data = pd.DataFrame({"time": np.arange(1, len(reports) + 1), "cases": np.asarray(reports)})

    def ours(count: int, **how: Any) -> Contender:
        return lambda seed: (
            ls.likelihood(
                scenario, data, particles=particles, replicates=count, seed=seed, **how, **_QUIET
            ).log_likelihood
        )

    def bare(seed: int) -> float:
        return ls.simulate(scenario, engine="ssa", replicates=particles, seed=seed, **_QUIET).events

    filters = 1 if quick else _FILTERS
    with one_core():  # JAX starts its threads in here
        contenders = {
            "euler": ours(filters, **_EULER),
            "pypomp": _pypomp(scenario, data, particles, filters),
            "exact": ours(1, engine="ssa"),
            "bare": bare,
        }
        values, seconds = _in_turns(contenders, 3 if quick else 5)
        events = _events_in(contenders["exact"])
    seconds |= {name: seconds[name] / filters for name in ("euler", "pypomp")}
    _require_agreement(values["euler"], values["pypomp"])
    # Particles that follow an outbreak have more events than free runs, of which many fade out.
    alone = seconds["bare"] / values["bare"] * events
    names = {"euler": "Euler steps", "pypomp": "pypomp", "exact": "`ssa`"}
    return [
        *(
            Figure(
                f"filter, log-likelihood less pypomp's median: {x}",
                values[n] - np.median(values["pypomp"]),
            )
            for n, x in names.items()
        ),
        *(Figure(f"filter of {particles:,}: {x}", seconds[n], "s") for n, x in names.items()),
        Figure(
            "filter: Euler steps against pypomp",
            seconds["pypomp"] / seconds["euler"],
            "times",
            at_least=3,
        ),
        Figure(
            "filter: `ssa` against its events alone", seconds["exact"] / alone, "times", under=2
        ),
        Figure(
            "filter: `ssa` against as many free runs", seconds["exact"] / seconds["bare"], "times"
        ),
    ]


def _outbreak(scenario: ls.Scenario) -> Floats:
    """Reports from the run of median size among those that do not fade out early."""
    runs = ls.simulate(scenario, replicates=100, seed=1, **_EULER, **_QUIET).trajectories
    recoveries = np.diff(runs[:, :, scenario.compartments.index("R")], axis=1)
    large = sorted((run for run in recoveries if run.sum() > 1000), key=np.sum)
    means, size = scenario.parameters["rho"] * large[len(large) // 2], scenario.parameters["k"]
    return np.random.default_rng(1).negative_binomial(size, size / (size + means)).astype(float)


def _in_turns(
    contenders: Mapping[str, Contender], rounds: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Their values and CPU seconds. A first round, which compiles, is left out."""
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in contenders}
    for seed in range(rounds + 1):
        for name in list(contenders)[:: -1 if seed % 2 else 1]:
            started = process_time()
            found[name].append((contenders[name](seed), process_time() - started))
    values, seconds = ({n: np.array(x)[1:, at] for n, x in found.items()} for at in (0, 1))
    return values, seconds


def _events_in(exact_filter: Contender) -> int:
    events, advance = [], Replicates.advance

    def counting(replicates: Replicates, time: float) -> None:
        before = replicates.state().outcomes["events"].sum()
        advance(replicates, time)
        events.append(replicates.state().outcomes["events"].sum() - before)

    with patch.object(Replicates, "advance", counting):
        exact_filter(0)
    return int(sum(events))


def _require_agreement(ours: Floats, theirs: Floats) -> None:
    if not stats.ttest_ind(ours, theirs).pvalue > FALSE_ALARM:
        raise DisagreementError(
            f"The log-likelihood is {ours.mean():.2f}, and {theirs.mean():.2f} by pypomp."
        )


def _pypomp(scenario: ls.Scenario, data: pd.DataFrame, particles: int, filters: int) -> Contender:
    """In its fastest form on a CPU: vectorised by hand, with its own approximate binomial."""
    import jax
    import jax.numpy as jnp
    import pypomp
    from jax.scipy.special import gammaln, xlogy

    def start(theta_: Any, key: Any, covars: Any, t0: Any) -> dict[str, float]:
        return {"S": scenario.initial["S"], "I": scenario.initial["I"], "recoveries": 0.0}

    def step(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> dict[str, Any]:
        first, second = jax.random.split(key)
        risk = -jnp.expm1(-theta_["beta"] * X_["I"] / theta_["people"] * dt)
        infected = pypomp.random.fast_binomial(first, X_["S"], risk)
        recovered = pypomp.random.fast_binomial(second, X_["I"], -jnp.expm1(-theta_["gamma"] * dt))
        return {
            "S": X_["S"] - infected,
            "I": X_["I"] + infected - recovered,
            "recoveries": X_["recoveries"] + recovered,
        }

    def log_probability(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
        count, mean, size = Y_["cases"], theta_["rho"] * X_["recoveries"], theta_["k"]
        ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return ways + xlogy(count, mean / (size + mean)) - size * jnp.log1p(mean / size)

    model = pypomp.Pomp(
        ys=data.astype(float).set_index("time"),
        theta=pypomp.PompParameters(dict(scenario.parameters)),
        statenames=["S", "I", "recoveries"],
        t0=0.0,
        rinit=start,
        rproc=pypomp.vectorized(step),
        dmeas=log_probability,
        nstep=_STEPS_IN_A_WEEK,
        accumvars=("recoveries",),
    )

    def filtered(seed: int) -> float:
        model.pfilter(J=particles, reps=filters, key=jax.random.key(seed))
        return float(model.results()["logLik"].iloc[0])  # of their mean likelihood, as ours is

    return filtered
