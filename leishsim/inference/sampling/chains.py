"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The filter's estimate of the likelihood is unbiased, so the chains' distribution is the exact
posterior, whatever the number of particles. Before they start, rounds of importance sampling fit a
proposal to that posterior, and the number of particles is set so that the chains seldom stick.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Pipeline, Pool, Task, progress_bar
from leishsim.ensemble.runner import Runner
from leishsim.inference.filter import Filtered, ParticleFilter
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import Priors
from leishsim.inference.proposal import effective_size, tempered
from leishsim.inference.sampling.autoregression import Autoregression
from leishsim.inference.sampling.convergence import effective_draws, r_hat
from leishsim.messages import _
from leishsim.model.errors import InputError
from leishsim.model.frozen import Floats

CHAINS = 16
FEWEST_ITERATIONS, MOST_ITERATIONS = 10, 800
ENOUGH_DRAWS, HIGHEST_R_HAT = 300, 1.05
_SEGMENT = 10  # iterations between two looks at the chains, and between two checkpoints
_FEWEST_PARTICLES, _MOST_PARTICLES = 32, 32_768
_MOST_IN_EACH_PLACE = 512  # with so many places that their share of `_MOST_PARTICLES` is less
_NOISE = 1.0  # the variance of the log-likelihood's estimate at which chains do the most in a time
_MOST_ROUNDS, _KEPT_ROUNDS, _FEWEST_USABLE = 16, 11, 8
_FEWEST_TO_FIT, _TO_FIT_EACH = 40, 15  # effective points: in all, and for each free value
_SECONDS_WORTH_THREADS = 2e-3  # for one filter; with less, Python's share is the larger
_MOST_KEPT = 1000


@dataclass(frozen=True, eq=False)
class Chains:
    """`scores` is by chain, iteration and prior, and `log_likelihoods` by the first two.

    `paths`, `expected` and `predicted` are by draw of the `posterior`, as in `Filtered`.
    `refused` counts the points that the model could not be run at, and `refusal` gives one reason.
    """

    priors: Priors
    posterior: Posterior
    scores: Floats
    log_likelihoods: Floats
    paths: dict[str, Floats]
    expected: Floats
    predicted: Floats
    particles: int
    noise: float
    acceptance: float
    refused: int
    refusal: str

    @property
    def convergence(self) -> pd.DataFrame:
        return _convergence(self.priors.names, self.scores)

    @property
    def has_converged(self) -> bool:
        return _is_enough(self.convergence)


def _convergence(names: Sequence[str], scores: Floats) -> pd.DataFrame:
    each = np.moveaxis(scores, -1, 0)
    return pd.DataFrame(
        {"r_hat": map(r_hat, each), "effective_draws": map(effective_draws, each)},
        index=list(names),
    )


def _is_enough(table: pd.DataFrame) -> bool:
    return bool(
        table["r_hat"].max() <= HIGHEST_R_HAT and table["effective_draws"].min() >= ENOUGH_DRAWS
    )


class NoLikelihoodError(InputError):
    """Every filter failed near these `values`. `likelihood` can say at which count."""

    def __init__(self, values: Mapping[str, float]) -> None:
        super().__init__(_("no particle could give the data, at any value that was tried."))
        self.values = values


def sample(
    runner: Runner,
    particle_filter: ParticleFilter,
    priors: Priors,
    start: Mapping[str, float],
    *,
    particles: int | None = None,
    iterations: int | None = None,
) -> Chains:
    """The filter is for `priors.base`. Without `iterations`, the chains run until they have mixed.

    All work is in tasks whose results depend on the seed alone, so a checkpoint can replay them.
    """
    shown = runner.options.progress
    with (
        runner.pool(particle_filter.job, particle_filter.particles) as pool,
        progress_bar(_("filters"), None, shown=shown) as advance,
    ):
        sampler = _Sampler(runner, pool, advance, particle_filter, priors, particles)
        return sampler.run(priors.scores(start), iterations)


@dataclass(frozen=True)
class _Target:
    """The filter, as a function of scores. Its answers are arrays with a row for each point."""

    particle_filter: ParticleFilter
    priors: Priors

    def at(self, points: Floats, call: int) -> Arrays:
        """A point at which the model cannot be run has no likelihood."""
        try:
            values = self.priors.values(points)
            base = self.particle_filter.job.scenario
            variants = [
                base.with_values(**{name: float(x[at]) for name, x in values.items()})
                for at in range(len(points))
            ]
            found = list(map(_as_arrays, self.particle_filter.run(variants, call, draws=1)))
            return {
                "point": points,
                **{key: np.concatenate([x[key] for x in found]) for key in found[0]},
            }
        except InputError as error:
            if len(points) == 1:
                return {
                    "point": points,
                    "log_likelihood": np.array([-math.inf]),
                    "refusal": np.array([str(error)]),
                }
        return _joined([self.at(point[None], call + 1 + at) for at, point in enumerate(points)])

    def segment(self, state: Arrays, proposal: Autoregression, seed: int, call: int) -> Arrays:
        """The chains' states after each iteration, by chain and iteration."""
        generator, history, refusals = np.random.default_rng([seed, 2, call]), [], list[str]()
        for iteration in range(_SEGMENT):
            points = proposal.moved(state["point"], generator)
            new = self.at(points, call + iteration * (CHAINS + 1))
            refusals += filter(None, new["refusal"].tolist())
            gains = _log_weights(new, proposal) - _log_weights(state, proposal)
            if (accepted := -generator.exponential(size=len(points)) < gains).any():
                state = {key: values.copy() for key, values in state.items()}
                for key in state.keys() - {"refusal"}:
                    state[key][accepted] = new[key][accepted]
            history.append(state | {"accepted": accepted})
        found = {key: np.stack([each[key] for each in history], axis=1) for key in history[0]}
        return found | {"refusals": np.array(refusals, str)}


def _as_arrays(found: Filtered) -> Arrays:
    return {
        "log_likelihood": np.array([found.log_likelihood]),
        "refusal": np.array([""]),
        **{key: getattr(found, key) for key in ("counts", "armed", "expected", "predicted")},
        **{f"drift {name}": path for name, path in found.drifted.items()},
    }


def _joined(parts: Sequence[Arrays]) -> Arrays:
    """What a refused point lacks is filled with zeros, and is never used."""
    fullest = max(parts, key=len)

    def rows(part: Arrays, key: str) -> Floats:
        shape = (len(part["point"]), *fullest[key].shape[1:])
        return part[key] if key in part else np.zeros(shape, fullest[key].dtype)

    return {key: np.concatenate([rows(part, key) for part in parts]) for key in fullest}


def _noise(log_likelihoods: Floats) -> float:
    """Their variance. If some filters failed, that of a log-normal with the likelihoods' spread."""
    finite = log_likelihoods[np.isfinite(log_likelihoods)]
    if len(finite) < 2:
        return math.inf
    return max(float(finite.var(ddof=1)), math.log(len(log_likelihoods) / effective_size(finite)))


def _log_posterior(found: Arrays) -> Floats:
    return np.asarray(found["log_likelihood"] - (found["point"] ** 2).sum(axis=1) / 2)


def _log_weights(found: Arrays, proposal: Autoregression) -> Floats:
    return _log_posterior(found) - proposal.log_density(found["point"])


class _Sampler:
    def __init__(
        self,
        runner: Runner,
        pool: Pool,
        advance: Callable[[int], object],
        particle_filter: ParticleFilter,
        priors: Priors,
        particles: int | None,
    ) -> None:
        self.runner, self.pool, self.advance, self.priors = runner, pool, advance, priors
        self.target, self.tunes = _Target(particle_filter, priors), particles is None
        self._use(particles or _FEWEST_PARTICLES)
        places, self.has_likelihood = len(particle_filter.blocks), False
        self.most_particles = max(_MOST_PARTICLES // places, _MOST_IN_EACH_PLACE)
        self.generator = runner.generator("chains")
        self.calls = count(0, _SEGMENT * (CHAINS + 1))
        self.refusals: list[str] = []

    @property
    def particles(self) -> int:
        return self.target.particle_filter.particles

    def _use(self, particles: int) -> None:
        own = replace(self.target.particle_filter, particles=particles)
        self.target = replace(self.target, particle_filter=own)
        seconds = own.engine.seconds(own.job, particles, own.engine.steps(own.job))
        self.together = CHAINS if seconds < _SECONDS_WORTH_THREADS else CHAINS // 4

    def _done(self, works: Sequence[Callable[[int], Arrays]], filters: int) -> list[Arrays]:
        calls = zip(works, self.calls, strict=False)
        tasks = [Task(f"chains {call}", partial(work, call)) for work, call in calls]
        found = []
        for arrays in Pipeline(tasks, self.pool, self.runner.checkpoint):
            found.append(arrays)
            self.advance(filters)
        return found

    def _at(self, points: Floats) -> Arrays:
        groups = np.split(points, len(points) // self.together)
        return _joined(self._done([partial(self.target.at, x) for x in groups], self.together))

    def _tuned(self, centre: Floats) -> float:
        """Set the number of particles. Gives the variance of the log-likelihood at `centre`."""
        while True:
            found = self._at(np.tile(centre, (2 * CHAINS, 1)))
            noise = _noise(found["log_likelihood"])
            is_enough = noise <= 2 * _NOISE or all(found["refusal"])
            if is_enough or not self._has_grown(min(noise / _NOISE, 4)):
                return noise

    def _has_grown(self, factor: float) -> bool:
        if not self.tunes or self.particles >= self.most_particles:
            return False
        wanted = _FEWEST_PARTICLES * math.ceil(factor * self.particles / _FEWEST_PARTICLES)
        self._use(min(wanted, self.most_particles))
        return True

    def _fitted(self, proposal: Autoregression) -> tuple[Autoregression, Arrays, Floats, float]:
        """Move the proposal to the posterior. Also gives points, their log-weights and the noise.

        Points of earlier rounds are used again, as draws from the mixture of their proposals.
        """
        size = CHAINS * max(4, len(self.priors))
        rounds: list[tuple[Autoregression, Arrays]] = []
        noise = None
        for number in range(_MOST_ROUNDS):
            rounds = [*rounds[-_KEPT_ROUNDS:], (proposal, self._round(proposal, size))]
            found = _joined([each for _proposal, each in rounds])
            densities = [each.log_density(found["point"]) for each, _found in rounds]
            weights = _log_posterior(found) - logsumexp(densities, axis=0)
            if not (usable := np.isfinite(weights).sum()):
                raise self._failure(proposal)
            least = min(size / 4 + len(weights) / 20, usable / 2)
            earlier, eased = proposal, tempered(weights, least)[0]
            if usable >= _FEWEST_USABLE:
                proposal = Autoregression.fitted(found["point"], eased)
            # Far from the posterior, a filter would need many more particles than it does there.
            if noise is None and (earlier.is_near(proposal) or number >= _MOST_ROUNDS // 2):
                noise = self._tuned(proposal.centre)
            if noise is not None and effective_size(weights) >= max(
                _FEWEST_TO_FIT, _TO_FIT_EACH * len(self.priors)
            ):
                break
        assert noise is not None
        return proposal, found, weights, noise

    def _round(self, proposal: Autoregression, size: int) -> Arrays:
        """Draws with their filters, of which at least one has not failed."""
        while True:
            found = self._at(proposal.draw(size, self.generator))
            if all(found["refusal"]):
                raise InputError(str(found["refusal"][0]))
            usable = np.isfinite(found["log_likelihood"]).sum()
            if usable >= _FEWEST_USABLE or not self._has_grown(4):
                break
        self.has_likelihood |= bool(usable)
        if not self.has_likelihood:
            raise self._failure(proposal)
        return found

    def _failure(self, proposal: Autoregression) -> NoLikelihoodError:
        values = self.priors.values(proposal.centre)
        return NoLikelihoodError({name: float(x) for name, x in values.items()})

    def run(self, start: Floats, iterations: int | None) -> Chains:
        is_vague = np.array([prior.spread is not None for prior in self.priors.each])
        is_free = np.array([prior.role == "estimated" for prior in self.priors.each])
        first = Autoregression.around(np.where(is_free, start, 0.0), np.where(is_vague, 0.6, 1.0))
        proposal, found, weights, noise = self._fitted(first)
        shares = softmax(tempered(weights, CHAINS)[0])
        chosen = self.generator.choice(len(weights), CHAINS, p=shares)
        last = self._segment({key: values[chosen] for key, values in found.items()}, proposal)
        segments, self.refusals, next_look = [], [], 2.0  # the first segment is the warm-up
        for _segment in range(math.ceil((iterations or MOST_ITERATIONS) / _SEGMENT)):
            state = {key: values[:, -1] for key, values in last.items() if key != "accepted"}
            segments.append(last := self._segment(state, proposal))
            if not iterations and len(segments) >= next_look:
                scores = np.concatenate([each["point"] for each in segments], axis=1)
                if _is_enough(_convergence(self.priors.names, scores)):
                    break
                next_look = len(segments) * 1.1
        history = {key: np.concatenate([x[key] for x in segments], axis=1) for key in last}
        return self._chains({key: x[:, :iterations] for key, x in history.items()}, noise)

    def _segment(self, state: Arrays, proposal: Autoregression) -> Arrays:
        firsts = range(0, CHAINS, self.together)
        groups = [{key: x[at : at + self.together] for key, x in state.items()} for at in firsts]
        works = [partial(self.target.segment, x, proposal, self.runner.seed) for x in groups]
        parts = self._done(works, self.together * _SEGMENT)
        for part in parts:
            self.refusals += part.pop("refusals").tolist()
        return _joined(parts)

    def _chains(self, history: Arrays, noise: float) -> Chains:
        own, scores = self.target.particle_filter, history["point"]
        stride = math.ceil(CHAINS * scores.shape[1] / _MOST_KEPT)
        kept = {key: np.concatenate(list(values[:, ::stride])) for key, values in history.items()}
        paths = {drift.name: kept[f"drift {drift.name}"] for drift in own.drifts}
        values = pd.DataFrame(self.priors.values(kept["point"]))
        posterior = Posterior(
            scenario=self.priors.scenario_at(np.median(kept["point"], axis=0)),
            data=own.data,
            values=values,
            counts=kept["counts"],
            armed=kept["armed"],
            drifts=own.drifts,
            drifted={name: path[:, -1] for name, path in paths.items()},
        )
        return Chains(
            priors=self.priors,
            posterior=posterior,
            scores=scores,
            log_likelihoods=history["log_likelihood"],
            paths=paths,
            expected=kept["expected"],
            predicted=kept["predicted"],
            particles=self.particles,
            noise=noise,
            acceptance=float(history["accepted"].mean()),
            refused=len(self.refusals),
            refusal=next(iter(self.refusals), ""),
        )
