"""The posterior of the drifts' own parameters, from many blocks of places and a few filters.

The variance of a filter's log-likelihood adds up over blocks, so particle MCMC would need thousands
of particles in each of thousands of filters. But these parameters act only through the drifts'
paths, whose density is known. So the paths of a filter at one value, reweighted by that density,
estimate a block's likelihood at every value, without bias. Pooling filters from all over the
posterior is multiple importance sampling, and it is done in each block by itself.

The posterior takes those estimates as exact. That is an approximation, which vanishes with more
filters, and a bootstrap over filters measures it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from leishsim.ensemble.checkpoint import Arrays
from leishsim.ensemble.pools import Pipeline, Task, progress_bar
from leishsim.ensemble.runner import Runner
from leishsim.inference.filter import Indices, ParticleFilter
from leishsim.inference.posterior import Posterior
from leishsim.inference.priors import Priors
from leishsim.inference.proposal import Proposal, effective_size, tempered
from leishsim.inference.sampling.chains import Chains, NoLikelihoodError
from leishsim.messages import _
from leishsim.model.expression import names_in
from leishsim.model.formula import Formula
from leishsim.model.frozen import Floats
from leishsim.model.units import duration

MANY_BLOCKS, LARGEST_ERROR = 20, 0.35
_PARTICLES, _PATHS = 256, 48  # of each filter
_FILTERS_IN_A_ROUND, _KEPT_ROUNDS, _MOST_ROUNDS = 4, 6, 20
_POINTS, _MOST_STEPS, _DRAWS, _BOOTSTRAPS = 128, 10, 1000, 50
_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Reweighted(Chains):
    """One "chain" of independent draws.

    `errors` has the Monte Carlo error of each score's mean, in posterior standard deviations.
    `bounded` names the drifts that met a bound, where their density is not the one that was used.
    """

    filters: int
    errors: Floats
    has_settled: bool
    bounded: tuple[str, ...]

    @property
    def convergence(self) -> pd.DataFrame:
        """As many independent draws would give each mean with the same error."""
        table = {"r_hat": math.nan, "effective_draws": self.errors**-2}
        return pd.DataFrame(table, index=self.priors.names)

    @property
    def has_converged(self) -> bool:
        return self.has_settled and bool(self.errors.max() <= LARGEST_ERROR)


def suits(particle_filter: ParticleFilter, priors: Priors) -> bool:
    """Whether there are many blocks, and the free values act on nothing but the drifts' paths."""
    drifts, scenario = particle_filter.drifts, priors.base
    shapes = {name for x in drifts for name in (x.sd, *x.options_in(scenario.parameters))}
    own = shapes | {drift.name for drift in drifts}
    if particle_filter.blocks.max() + 1 < MANY_BLOCKS or not own.issuperset(priors.names):
        return False
    local, table = scenario.local, particle_filter.data.table
    rates = [each.rate for each in local.model.transitions]
    running = [*rates, *(x for each in local.observations for x in each.formulas)]
    fixed = [x for each in local.campaigns for x in (*each.amounts, *each.settings.values())]
    fixed += [each.when for each in local.campaigns if each.when]
    fixed += [x for link in scenario.links for x in link.formulas]

    def names(formulas: Sequence[Formula]) -> set[str]:
        return set[str]().union(
            *(names_in(local.inlined(local.expanded(x.tree))) for x in formulas)
        )

    if (
        names(running) & shapes
        or names(fixed) & own
        or table["count"][table["time"] == 0].notna().any()
    ):
        return False
    first, second = (priors.scenario_at(np.full(len(priors), x)) for x in (-1.0, 1.0))
    free = np.isin(list(local.inputs), priors.names)
    inputs = [each.metapopulation.inputs for each in (first, second)]
    by_place = dict(zip(local.inputs, inputs[0].T, strict=True))
    return bool(
        own <= local.inputs.keys()
        and all((by_place[name] == first.parameters[name]).all() for name in own)
        and np.array_equal(inputs[0][:, ~free], inputs[1][:, ~free])
        and np.array_equal(first.metapopulation.initial, second.metapopulation.initial)
        and particle_filter.fixed_in_a_job(first) == particle_filter.fixed_in_a_job(second)
    )


@dataclass(frozen=True)
class _Density:
    """The log-density of a block's paths is the product of its `sums` and a point's `factors`."""

    particle_filter: ParticleFilter
    priors: Priors

    @cached_property
    def _kinds(self) -> dict[tuple[float, bool], list[int]]:
        """The steps, by their length in years and by whether they come first."""
        year = duration("1 year", self.priors.base.model.time_unit)
        found: dict[tuple[float, bool], list[int]] = {}
        for at, span in enumerate(np.diff(self.particle_filter.data.times)):
            found.setdefault((float(f"{span / year:.9g}"), at == 0), []).append(at + 1)
        return found

    def sums(self, paths: Mapping[str, Floats]) -> Floats:
        """By block, path and term."""
        terms = []
        for drift in self.particle_filter.drifts:
            logs = np.log(paths[drift.name].clip(min=_SMALLEST))
            for steps in map(np.array, self._kinds.values()):
                old, new = logs[:, steps - 1], logs[:, steps]
                each = (new * new, new * old, old * old, new, old, np.ones_like(new))
                terms += [x.sum(axis=1).T for x in each]
        blocks = self.particle_filter.blocks
        found = np.zeros((blocks.max() + 1, terms[0].shape[1], len(terms)))
        np.add.at(found, blocks, np.stack(terms, axis=-1))
        return found

    def factors(self, points: Floats) -> Floats:
        """By point and term."""
        given = {name: np.full(len(points), x) for name, x in self.priors.base.parameters.items()}
        inputs, terms = given | self.priors.values(points), []
        for drift in self.particle_filter.drifts:
            for years, is_first in self._kinds:
                slope, shift, variance = drift.step(inputs, years, is_first=is_first)
                variance = variance.clip(min=1e-8)  # a drift may be switched off
                square = (1, -2 * slope, slope**2, -2 * shift, 2 * slope * shift, shift**2)
                terms += [-x / (2 * variance) for x in square]
                terms[-1] -= np.log(variance) / 2
        return np.stack(terms, axis=1)


class _Paths:
    """Those of some filters, as an estimate of each block's likelihood at any point."""

    def __init__(self, density: _Density, filters: Sequence[Arrays]) -> None:
        self.density, self.filters = density, filters
        self.sums = self.joined("sums", axis=1)
        mixture = logsumexp(self.sums @ density.factors(self.joined("point")).T, axis=2)
        # By block and path. Each filter's paths stand for its own estimate of the likelihood.
        self.log_weights = self.joined("terms").T.repeat(_PATHS, axis=1) - mixture
        self.log_weights -= math.log(_PATHS)

    def joined(self, key: str, axis: int = 0) -> Floats:
        return np.concatenate([each[key] for each in self.filters], axis=axis)

    def _weights(self, factors: Floats, block: int) -> tuple[Floats, Floats]:
        """By point and path, relative to the highest, whose logarithm comes too."""
        found = factors @ self.sums[block].T + self.log_weights[block]
        highest = found.max(axis=1)
        found -= highest[:, None]
        return np.exp(found.clip(min=-200)), highest

    def log_likelihoods(
        self, points: Floats, generator: np.random.Generator | None = None
    ) -> Floats:
        """By point and sample. The first is of all filters. With `generator`, bootstraps follow."""
        factors, count = self.density.factors(points), len(self.filters)
        total, samples = np.zeros((len(points), 1)), np.ones((count, 1))
        for block in range(len(self.sums)):
            weights, highest = self._weights(factors, block)
            if generator:  # the Bayesian bootstrap, which never leaves a block with no path
                shares = generator.dirichlet(np.ones(count), _BOOTSTRAPS).T
                samples = np.c_[np.ones(count), count * shares]
            by_filter = weights.reshape(len(points), count, -1).sum(axis=2)
            total = total + highest[:, None] + np.log(by_filter @ samples)
        return total

    def chosen(self, points: Floats, generator: np.random.Generator) -> Indices:
        """By point and block, a path from the posterior given that point."""
        factors, found = self.density.factors(points), []
        for block in range(len(self.sums)):
            edges = self._weights(factors, block)[0].cumsum(axis=1)
            found.append((edges < edges[:, -1:] * generator.random((len(points), 1))).sum(axis=1))
        return np.stack(found, axis=1)

    def followed(self, proposal: Proposal, generator: np.random.Generator) -> Proposal:
        """Moved to the posterior that these paths give."""
        for _step in range(_MOST_STEPS):
            points = proposal.draw(_POINTS, generator)
            weights = self.log_likelihoods(points)[:, 0] + _prior_over(proposal, points)
            eased, power = tempered(weights, _POINTS / 4)
            proposal = proposal.refitted(points, eased)
            if power == 1:
                break
        return proposal


def _prior_over(proposal: Proposal, points: Floats) -> Floats:
    return np.asarray(-(points**2).sum(axis=1) / 2 - proposal.log_density(points))


def _filtered(density: _Density, point: Floats, call: int) -> Arrays:
    own = density.particle_filter
    values = {name: float(x) for name, x in density.priors.values(point).items()}
    (found,) = own.run([own.job.scenario.with_values(**values)], call, _PATHS)
    return {
        "point": point[None],
        "terms": found.terms.sum(axis=0)[None],
        "sums": density.sums(found.drifted),
        **{key: getattr(found, key) for key in ("counts", "armed", "expected", "predicted")},
        **{f"drift {name}": path for name, path in found.drifted.items()},
    }


def reweight(
    runner: Runner,
    particle_filter: ParticleFilter,
    priors: Priors,
    start: Mapping[str, float],
    *,
    particles: int | None = None,
) -> Reweighted:
    """In place of `chains.sample`, where it `suits`. A checkpoint can replay every filter.

    Each round filters at draws from the posterior so far, until the rounds that are kept all agree.
    """
    own = replace(particle_filter, particles=particles or _PARTICLES)
    density, generator = _Density(own, priors), runner.generator("reweighting")
    proposals = [Proposal(priors.scores(start), np.eye(len(priors)) / 4)]
    kept, calls, has_settled = list[Arrays](), range(0), False
    with (
        runner.pool(own.job, own.particles * _FILTERS_IN_A_ROUND) as pool,
        progress_bar(_("filters"), None, shown=runner.options.progress) as advance,
    ):
        while not has_settled and len(proposals) <= _MOST_ROUNDS:
            calls = range(calls.stop, calls.stop + _FILTERS_IN_A_ROUND)
            points = zip(proposals[-1].draw(len(calls), generator), calls, strict=True)
            tasks = [Task(f"paths {n}", partial(_filtered, density, x, n)) for x, n in points]
            kept = [*kept, *Pipeline(tasks, pool, runner.checkpoint)][-_KEPT_ROUNDS * len(calls) :]
            advance(len(calls))
            paths = _Paths(density, kept)
            if np.isfinite(paths.log_weights).any(axis=1).all():
                proposals.append(paths.followed(proposals[-1], generator))
                has_settled = _agree(proposals)
            elif calls.stop >= _KEPT_ROUNDS * len(calls):
                values = priors.values(proposals[-1].centre)
                raise NoLikelihoodError({name: float(x) for name, x in values.items()})
    return _result(paths, proposals[-1], generator, calls.stop, has_settled=has_settled)


def _agree(proposals: Sequence[Proposal]) -> bool:
    """Whether nearly all the filters that are kept were drawn from about the last proposal."""
    last, earlier = proposals[-1], proposals[-_KEPT_ROUNDS:-1]
    shifts = [np.linalg.solve(last.root, each.centre - last.centre) for each in earlier]
    return len(proposals) > _KEPT_ROUNDS and bool(np.abs(shifts).max() < 1.5)


def _result(
    paths: _Paths,
    proposal: Proposal,
    generator: np.random.Generator,
    filters: int,
    *,
    has_settled: bool,
) -> Reweighted:
    own, priors = paths.density.particle_filter, paths.density.priors
    points = proposal.draw(_DRAWS, generator)
    values = paths.log_likelihoods(points, generator)
    log_weights = values + _prior_over(proposal, points)[:, None]
    weights = softmax(log_weights, axis=0)
    picked = generator.choice(_DRAWS, _DRAWS, p=weights[:, 0])
    scores, means = points[picked], weights.T @ points
    errors = means[1:].var(axis=0) / scores.var(axis=0).clip(min=_SMALLEST)
    chosen = paths.chosen(scores, generator)[:, own.blocks]
    places, rows = np.arange(len(own.blocks)), own.data.table["place"].to_numpy(int)
    drifted = {
        x.name: paths.joined(f"drift {x.name}")[chosen, :, places].swapaxes(1, 2)
        for x in own.drifts
    }
    bounds = priors.base.parameter_bounds
    posterior = Posterior(
        scenario=priors.scenario_at(np.median(scores, axis=0)),
        data=own.data,
        values=pd.DataFrame(priors.values(scores)),
        counts=paths.joined("counts")[chosen, places],
        armed=paths.joined("armed")[chosen, places] > 0,
        drifts=own.drifts,
        drifted={name: path[:, -1] for name, path in drifted.items()},
    )
    return Reweighted(
        priors=priors,
        posterior=posterior,
        scores=scores[None],
        log_likelihoods=values[picked, 0][None],
        paths=drifted,
        expected=paths.joined("expected")[chosen[:, rows], np.arange(len(rows))],
        predicted=paths.joined("predicted")[-_DRAWS:],
        particles=own.particles,
        noise=float(values[picked, 1:].var(axis=1).mean()),
        acceptance=math.nan,
        refused=0,
        refusal="",
        filters=filters,
        errors=np.sqrt(errors + 1 / effective_size(log_weights[:, 0])),
        has_settled=has_settled,
        bounded=tuple(n for n, x in drifted.items() if np.isin(x, bounds.get(n, ())).any()),
    )
