"""R0 by the next-generation matrix (van den Driessche and Watmough 2002)."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from leishsim.messages import _, sentences
from leishsim.model.array_code import compile_to_array
from leishsim.model.calculus import linearised_infection
from leishsim.model.diagnostics import moves_written_as_births
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.matrices import for_products, product
from leishsim.model.model import Model, Transition
from leishsim.model.scenario import Scenario
from leishsim.model.transmission import new_infections_of, reachable
from leishsim.ode.disease_free import TRACE, origins

# Past these, in infected and in all compartments, formulas are slow to find and unreadable.
_MOST_DERIVED, _MOST_SYMBOLS = 12, 100


@dataclass(frozen=True)
class NextGeneration:
    """F, V and R0. Rows and columns follow the model's `infected`.

    `r0` is the spectral radius of F V^-1. `r0_cycle` counts from host to host: it is the square of
    `r0` where a vector carries all infection, and `r0` itself where there is no vector.
    `r0_by_host` adds up to `r0_cycle`. Both are None if the vectors can keep infection going alone.
    """

    new_infections: Floats
    transfers: Floats
    matrix: Floats
    r0: float
    r0_cycle: float | None
    r0_by_host: dict[str, float] | None


def suits_formulas(model: Model) -> bool:
    return len(model.infected) <= _MOST_DERIVED and len(model.compartments) <= _MOST_SYMBOLS


def next_generation(
    scenario: Scenario, disease_free: Floats, growth: float = 0.0
) -> NextGeneration:
    """In populations that have a `growth` rate, this is for the infected share, not the number."""
    check_marking(scenario, disease_free)
    gains, losses = split_stoichiometry(scenario)
    slopes = linearised_infection(scenario, disease_free)
    _check_slopes(scenario.model, slopes)
    dilution = growth * np.eye(len(gains))
    return _from_matrices(scenario.model, gains @ slopes, losses @ slopes + dilution)


def effective_reproduction(
    scenario: Scenario, states: Iterable[Floats], growth: float = 0.0
) -> list[float]:
    """The spectral radius of F V^-1 at each of the `states`, in which infection may be common.

    F holds the new infections that each infected individual causes there, and V the hazards there.
    """
    model, back = scenario.model, origins(scenario)
    infected, (gains, losses) = model.positions(model.infected), split_stoichiometry(scenario)
    trees = tuple(scenario.expanded(t.rate.tree) for t in model.transitions)
    compute = compile_to_array(trees, scenario.compartments, tuple(scenario.inputs))
    sources = model.sources[:, None]
    # The other infected are put back, so that totals stay. Those with nowhere to go stay too.
    back += np.diag(~back.any(axis=0))

    def hazards(state: Floats) -> Floats:
        return np.nan_to_num(compute(state, list(scenario.inputs.values())), posinf=0)

    def at(state: Floats) -> float:
        lifted = state.copy()
        lifted[infected] = np.maximum(state, TRACE * model.population_sizes(state))[infected]
        caused, cured = np.zeros((len(trees), len(infected)), order="F"), back @ lifted
        for column, position in enumerate(infected):
            others = np.maximum(cured - back[:, position] * lifted[position], 0)
            with_them, without = others.copy(), cured.copy()
            with_them[position], without[position] = lifted[position], 0
            caused[:, column] = (hazards(with_them) - hazards(without)) / lifted[position]
        is_birth = sources < 0
        caused = np.maximum(caused, 0) * np.where(is_birth, 1, state[sources])
        own = np.where(is_birth, caused, (sources == infected) * hazards(lifted)[:, None])
        transfers = for_products(losses) @ own + growth * np.eye(len(gains))
        return _spectral_radius(
            _generation_matrix(model, product(for_products(gains), caused), transfers)
        )

    return list(map(at, states))


def _generation_matrix(model: Model, new_infections: Floats, transfers: Floats) -> Floats:
    _check_transfers(model, transfers)
    matrix: Floats = np.maximum(np.linalg.solve(transfers.T, new_infections.T).T, 0)
    return matrix


def _from_matrices(model: Model, new_infections: Floats, transfers: Floats) -> NextGeneration:
    matrix = _generation_matrix(model, new_infections, transfers)
    by_host = _host_to_host(model, matrix)
    return NextGeneration(
        new_infections=new_infections,
        transfers=transfers + 0.0,  # no negative zeros
        matrix=matrix,
        r0=_spectral_radius(matrix),
        r0_cycle=None if by_host is None else sum(by_host.values()),
        r0_by_host=by_host,
    )


def split_stoichiometry(scenario: Scenario) -> tuple[Floats, Floats]:
    """The infected compartments' gains by new infection, and their net losses in all other ways."""
    model, gains = scenario.model, new_infections_of(scenario)
    return gains, gains - model.stoichiometry[model.positions(model.infected)]


def check_marking(scenario: Scenario, disease_free: Floats) -> None:
    model, moves = scenario.model, moves_written_as_births(scenario)
    occupied = [name for name in model.compartments if disease_free[model.index[name]] > 0]
    never_filled = set(model.compartments) - reachable(scenario, [*occupied, *model.infected])
    for transition, possible in zip(
        model.transitions, scenario.possible_transitions(never_filled), strict=True
    ):
        enters = transition.target in model.infected and transition.source not in model.infected
        if possible and enters and not transition.by and transition not in moves:
            raise unmarked_error(transition)


def unmarked_error(transition: Transition) -> AssumptionError:
    source = transition.source
    return AssumptionError(
        sentences(
            _(
                "{transition} leads into the infected compartment '{name}' but has no "
                "`by`. If it is a new infection, say whose with `by`.",
                transition=transition.key,
                name=transition.target,
            ),
            bool(source) and _("If it is a relapse, list '{name}' as `infected`.", name=source),
        )
    )


def _check_slopes(model: Model, slopes: Floats) -> None:
    for transition, row in zip(model.transitions, slopes, strict=True):
        if (row < 0).any():
            raise negative_rate_error(transition)


def negative_rate_error(transition: Transition) -> AssumptionError:
    cause = _(
        "The rate of {transition} turns negative next to the disease-free state.",
        transition=transition.key,
    )
    return AssumptionError(cause)


def _check_transfers(model: Model, transfers: Floats) -> None:
    """V must be a non-singular M-matrix: left alone, every infection ends."""
    if model.is_large and (transfers - np.diag(transfers.diagonal()) <= 0).all():
        with suppress(np.linalg.LinAlgError):  # then no eigenvalue is below 1 / the longest stay
            stays = np.linalg.solve(transfers.T, np.ones(len(transfers)))
            if stays.min() > 0 and stays.max() * np.abs(transfers).max() < 1e12:
                return
    values, vectors = np.linalg.eig(transfers)
    slowest = np.argmin(values.real)
    if values.real[slowest] <= 1e-14 * np.abs(transfers).max():
        raise endless_error(model.infected[int(np.argmax(np.abs(vectors[:, slowest])))])


def endless_error(compartment: str) -> AssumptionError:
    cause = _(
        "The infection in '{name}' never ends, so V cannot be inverted and R0 is not "
        "finite. Give it a recovery or a death.",
        name=compartment,
    )
    return AssumptionError(cause)


def _spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def _through_vectors(model: Model, matrix: Floats) -> tuple[Floats, Floats] | None:
    """The matrix from host to host; and the vectors that one host infects, in all passages.

    None if there is no host, or the vectors keep infection going alone.
    """
    vector = _is_vector(model)
    host, among_vectors = ~vector, matrix[np.ix_(vector, vector)]
    if not host.any() or _spectral_radius(among_vectors) >= 1:
        return None
    passages = np.eye(len(among_vectors)) - among_vectors
    onward = np.linalg.solve(passages, matrix[np.ix_(vector, host)]).astype(float)
    return matrix[np.ix_(host, host)] + matrix[np.ix_(host, vector)] @ onward, onward


def _is_vector(model: Model) -> NDArray[np.bool_]:
    return np.array([model.population_of[name] in model.vectors for name in model.infected])


def _host_to_host(model: Model, matrix: Floats) -> dict[str, float] | None:
    """The radius of the matrix from host to host, shared out among the host populations."""
    if (found := _through_vectors(model, matrix)) is None:
        return None
    cycle = found[0]
    values, right = np.linalg.eig(cycle)
    mirrored, left = np.linalg.eig(cycle.T)
    dominant = np.argmax(values.real)
    # A type's share is its part of the infections times their reproductive value. With one
    # vector species this is the diagonal of the matrix: the familiar sum over hosts.
    shares = np.abs(left[:, np.argmax(mirrored.real)] * right[:, dominant])
    shares = shares if shares.sum() > 1e-12 else np.abs(right[:, dominant])
    parts = _spectral_radius(cycle) * shares / shares.sum()
    hosts = np.array([model.population_of[name] for name in model.infected])[~_is_vector(model)]
    return {str(name): float(parts[hosts == name].sum()) for name in dict.fromkeys(hosts)}


R0_NAMES = ("r0", "r0_cycle")


class Spectra:
    """Rows and columns of `matrix` follow the model's `infected`. NaN stands for undefined."""

    def __init__(self, model: Model, matrix: Floats) -> None:
        self.r0, self._r0_gradient = _radius_and_gradient(matrix)
        self.r0_cycle, self._cycle_gradient = np.nan, np.full(matrix.shape, np.nan)
        if found := _through_vectors(model, matrix):
            (cycle, onward), vector, same = found, _is_vector(model), np.eye(len(matrix))
            self.r0_cycle, gradient = _radius_and_gradient(cycle)
            # Any number of passages through vectors, after one infection and before it.
            after, before = np.linalg.inv(same - matrix * vector)[~vector], same[:, ~vector]
            before[vector] = onward
            self._cycle_gradient = after.T @ gradient @ before.T

    def relative_changes(self, change: Floats) -> Sequence[float]:
        """The derivatives of log `r0` and log `r0_cycle`, given that of the matrix."""
        return [float((g * change).sum()) for g in (self._r0_gradient, self._cycle_gradient)]


def _radius_and_gradient(matrix: Floats) -> tuple[float, Floats]:
    """The Perron root, and the derivative of its logarithm by each entry."""
    (values, right), (mirrored, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    radius = max(values.real.max(), 0.0)
    products = np.outer(left[:, mirrored.real.argmax()].real, right[:, values.real.argmax()].real)
    return float(radius), products / (radius * np.trace(products) or np.nan)
