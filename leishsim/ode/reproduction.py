"""R0 by the next-generation matrix (van den Driessche and Watmough 2002)."""

from dataclasses import dataclass

import numpy as np

from leishsim.model.calculus import linearised_infection
from leishsim.model.errors import AssumptionError
from leishsim.model.frozen import Floats
from leishsim.model.model import Model
from leishsim.model.reach import reachable
from leishsim.model.scenario import Scenario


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


def next_generation(scenario: Scenario, disease_free: Floats) -> NextGeneration:
    model = scenario.model
    check_marking(scenario, disease_free)
    gains, losses = split_stoichiometry(model)
    slopes = linearised_infection(scenario, disease_free)
    _check_slopes(model, slopes)
    new_infections, transfers = gains @ slopes, losses @ slopes
    _check_transfers(model, transfers)
    matrix = np.maximum(np.linalg.solve(transfers.T, new_infections.T).T, 0)
    by_host = _host_to_host(model, matrix)
    return NextGeneration(
        new_infections=new_infections,
        transfers=transfers + 0.0,  # no negative zeros
        matrix=matrix,
        r0=_spectral_radius(matrix),
        r0_cycle=None if by_host is None else sum(by_host.values()),
        r0_by_host=by_host,
    )


def split_stoichiometry(model: Model) -> tuple[Floats, Floats]:
    """The infected compartments' gains by new infection, and their net losses in all other ways."""
    changes = model.stoichiometry[model.positions(model.infected)]
    gains = np.array(
        [
            [float(bool(t.by) and t.target == name) for t in model.transitions]
            for name in model.infected
        ]
    )
    return gains, gains - changes


def check_marking(scenario: Scenario, disease_free: Floats) -> None:
    model = scenario.model
    if not model.infected:
        raise AssumptionError("the model lists no `infected` compartments.")
    occupied = [name for name in model.compartments if disease_free[model.index[name]] > 0]
    never_filled = set(model.compartments) - reachable(scenario, [*occupied, *model.infected])
    for transition, possible in zip(
        model.transitions, scenario.possible_transitions(never_filled), strict=True
    ):
        enters = transition.target in model.infected and transition.source not in model.infected
        if possible and enters and not transition.by:
            relapse = f" If it is a relapse, list '{transition.source}' as `infected`."
            raise AssumptionError(
                f"{transition.key} leads into the infected compartment '{transition.target}' but "
                f"has no `by`. If it is a new infection, say whose with `by`."
                f"{relapse if transition.source else ''}"
            )


def _check_slopes(model: Model, slopes: Floats) -> None:
    for transition, row in zip(model.transitions, slopes, strict=True):
        if (row < 0).any():
            raise AssumptionError(
                f"the rate of {transition.key} turns negative next to the disease-free state."
            )


def _check_transfers(model: Model, transfers: Floats) -> None:
    """V must be a non-singular M-matrix: left alone, every infection ends."""
    values, vectors = np.linalg.eig(transfers)
    slowest = np.argmin(values.real)
    if values.real[slowest] <= 1e-14 * np.abs(transfers).max():
        lasting = model.infected[int(np.argmax(np.abs(vectors[:, slowest])))]
        raise AssumptionError(
            f"infection in '{lasting}' never ends, so V cannot be inverted and R0 is not finite. "
            "Give it a recovery or a death."
        )


def _spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0))


def _host_to_host(model: Model, matrix: Floats) -> dict[str, float] | None:
    """Fold the passage through vectors into the hosts' matrix, and share out its radius."""
    populations = np.array([model.population_of[name] for name in model.infected])
    vector = np.isin(populations, model.vectors)
    host = ~vector
    among_vectors = matrix[np.ix_(vector, vector)]
    if not host.any() or _spectral_radius(among_vectors) >= 1:
        return None
    onward = np.linalg.solve(
        np.eye(len(among_vectors)) - among_vectors, matrix[np.ix_(vector, host)]
    )
    cycle = matrix[np.ix_(host, host)] + matrix[np.ix_(host, vector)] @ onward
    values, right = np.linalg.eig(cycle)
    mirrored, left = np.linalg.eig(cycle.T)
    dominant = np.argmax(values.real)
    # A type's share is its part of the infections times their worth. With one vector species
    # this is the diagonal of the matrix: the familiar sum over hosts.
    shares = np.abs(left[:, np.argmax(mirrored.real)] * right[:, dominant])
    shares = shares if shares.sum() > 1e-12 else np.abs(right[:, dominant])
    parts = _spectral_radius(cycle) * shares / shares.sum()
    hosts = populations[host]
    return {str(name): float(parts[hosts == name].sum()) for name in dict.fromkeys(hosts)}
