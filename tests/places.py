"""Small linked places, and their master equation typed afresh, with no part of leishsim."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from tests.laws import distribution_p_value
from tests.models import scenario

NAMES = ("north", "south", "east")


@dataclass(frozen=True)
class LinkedSIS:
    """`weights[a][b]` is from a to b, and not yet normalised. It is unlike its transpose."""

    beta: tuple
    start: tuple  # (S, I) in each place
    weights: tuple
    rate: float = 0.0
    share: float = 0.0
    gamma: float = 1.0
    until: float = 1.5

    def scenario(self, *more):
        rows = ", ".join(
            f'{{ name = "{name}", beta = {beta}, S = {s}, I = {i} }}'
            for name, beta, (s, i) in zip(NAMES, self.beta, self.start, strict=False)
        )
        routes = ", ".join(
            f'{{ from = "{NAMES[a]}", to = "{NAMES[b]}", weight = {weight} }}'
            for (a, b), weight in np.ndenumerate(self.weights)
            if weight
        )
        move = f'kind = "move", population = "dog", rate = {self.rate}'
        contact = f'kind = "contact", transition = "infection", share = {self.share}'
        links = [move] * bool(self.rate) + [contact] * bool(self.share)
        links = ", ".join(f"{{ {link}, weights = [{routes}] }}" for link in links)
        return scenario(
            f"""
            time_unit = "day"
            until = {self.until}
            every = {self.until / 3}
            infected = ["I"]
            populations = {{ dog = ["S", "I"] }}
            parameters = {{ beta = 1, gamma = {self.gamma} }}
            transitions = [
              {{ name = "infection", from = "S", to = "I", rate = "beta * I / N_dog", by = "I" }},
              {{ name = "recovery", from = "I", to = "S", rate = "gamma" }},
            ]
            places.rows = [{rows}]
            links = [{links}]
            """,
            *more,
        )

    def transposed(self):
        return replace(self, weights=tuple(zip(*self.weights, strict=True)))

    def jumps(self, state):
        """Each (rate, change) from a state, which is by place and then (S, I)."""
        weights = np.array(self.weights, float)
        is_linked = weights.sum(axis=1) > 0
        weights[is_linked] /= weights[is_linked].sum(axis=1, keepdims=True)
        force = np.array(self.beta) * state[:, 1] / np.maximum(state.sum(axis=1), 1e-300)
        away = self.share * is_linked
        force = (1 - away) * force + away * (weights @ force)
        for a, (s, i) in enumerate(state):
            infection = np.zeros(state.shape, int)
            infection[a] = -1, 1
            yield from [(s * force[a], infection), (i * self.gamma, -infection)]
            for b, column in product(range(len(state)), range(2)):
                move = np.zeros(state.shape, int)
                move[a, column] -= 1
                move[b, column] += 1
                yield state[a, column] * self.rate * weights[a, b], move

    def slopes(self, state):
        return sum(rate * change for rate, change in self.jumps(state))

    def master_equation(self):
        """The position of each reachable state, as a flat tuple, and the generator."""
        first = tuple(np.ravel(self.start).tolist())
        states, index, entries = [first], {first: 0}, []
        for here, flat in enumerate(states):
            state = np.reshape(flat, (-1, 2))
            for rate, change in self.jumps(state):
                if rate:
                    after = tuple((state + change).ravel().tolist())
                    if after not in index:
                        index[after] = len(states)
                        states.append(after)
                    entries += [(rate, here, index[after]), (-rate, here, here)]
        rates, rows, columns = zip(*entries, strict=True)
        return index, sparse.csr_array((rates, (rows, columns)), shape=(len(index),) * 2)

    def distribution(self):
        """The position of each state, and its probability at `until`."""
        index, generator = self.master_equation()
        return index, expm_multiply(generator.T * self.until, np.eye(1, len(index))[0])


_TWO = LinkedSIS(beta=(3, 0.8), start=((3, 1), (1, 1)), weights=((0, 1), (0, 0)))
_THREE = LinkedSIS(
    beta=(3, 0.8, 1.6), start=((1, 1), (1, 1), (2, 0)), weights=((0, 5, 1), (1, 0, 3), (2, 0, 0))
)
CASES = {
    "two by movement": replace(_TWO, rate=0.6),
    "two by contact": replace(_TWO, share=0.5),
    "three by movement": replace(_THREE, rate=0.6),
    "three by contact": replace(_THREE, share=0.5),
    "three by both": replace(_THREE, rate=0.6, share=0.5),
}


def p_value(final_counts, case):
    """Of counts by replicate, place and compartment, against the whole joint distribution."""

    index, probabilities = case.distribution()
    sample = [index.get(tuple(state.ravel().tolist())) for state in np.asarray(final_counts, int)]
    return 0.0 if None in sample else distribution_p_value(sample, probabilities)
