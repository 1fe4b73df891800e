"""Seeded random models. Each can be written in several ways, and has an ODE typed afresh."""

from dataclasses import dataclass, field

import numpy as np

from leishsim.files.scenario_reader import scenario_from_document


@dataclass
class Population:
    """`births` shares the newborn among classes. `inflow` is None where each death is replaced."""

    name: str
    initial: dict
    infected: list
    births: dict
    death: float
    inflow: float | None
    is_vector: bool


@dataclass
class RandomModel:
    populations: list = field(default_factory=list)
    stages: list = field(default_factory=list)  # from, to or None, hazard
    infections: list = field(default_factory=list)  # from, to, {cause: weight}, the total below

    @property
    def initial(self):
        return {name: size for each in self.populations for name, size in each.initial.items()}

    @property
    def infected(self):
        return [name for each in self.populations for name in each.infected]

    @property
    def fixed_populations(self):
        dying = {source for source, target, _ in self.stages if target is None}
        return [p for p in self.populations if p.inflow is None and dying.isdisjoint(p.initial)]

    def slope(self, _time, state):
        """The ODE, which shares no code with the package."""
        x = dict(zip(self.initial, state, strict=True))
        change = dict.fromkeys([*x, None], 0.0)
        totals = {p.name: sum(x[name] for name in p.initial) for p in self.populations}
        for p in self.populations:
            newborn = p.death * totals[p.name] if p.inflow is None else p.inflow
            for name in p.initial:
                change[name] += newborn * p.births.get(name, 0) - p.death * x[name]
        hazards = [
            (source, target, sum(w * x[c] for c, w in causes.items()) / totals.get(below, 1))
            for source, target, causes, below in self.infections
        ]
        for source, target, hazard in (*self.stages, *hazards):
            change[source] -= hazard * x[source]
            change[target] += hazard * x[source]
        return np.array([change[name] for name in x])

    def written(self, *, replaced=False, disguise=None):
        """The scenario, and each compartment's name in it. `disguise` seeds new names and order."""
        rng = np.random.default_rng(disguise)

        def ordered(items):
            items = list(items)
            return items if disguise is None else [items[i] for i in rng.permutation(len(items))]

        names = ordered([*self.initial, *(p.name for p in self.populations)])
        new = {name: name if disguise is None else f"q{i}" for i, name in enumerate(names)}
        transitions = []

        def add(source, target, rate, **keys):
            ends = {key: new[name] for key, name in (("from", source), ("to", target)) if name}
            transitions.append({**ends, "rate": rate, **keys})

        for p in (p for p in self.populations if p.death):
            if replaced and p.inflow is None:
                for name in p.initial:
                    for target, share in p.births.items():
                        add(name, target, f"{p.death} * {share}", replaced=True)
                continue
            newborn = f"{p.death} * N_{new[p.name]}" if p.inflow is None else p.inflow
            for target, share in p.births.items():
                add(None, target, f"{share} * {newborn}")
            for name in p.initial:
                add(name, None, p.death)
        for stage in self.stages:
            add(*stage)
        for source, target, causes, below in self.infections:
            force = " + ".join(f"{weight} * {new[cause]}" for cause, weight in causes.items())
            rate = f"({force}) / N_{new[below]}" if below else force
            add(source, target, rate, by=[new[cause] for cause in causes])
        document = {
            "time_unit": "day",
            "until": 300,
            "populations": {
                new[p.name]: [new[name] for name in ordered(p.initial)]
                for p in ordered(self.populations)
            },
            "infected": [new[name] for name in ordered(self.infected)],
            "vectors": [new[p.name] for p in self.populations if p.is_vector],
            "initial": {new[name]: size for name, size in self.initial.items()},
            "transitions": ordered(transitions),
        }
        return scenario_from_document(document), new


def random_model(seed):
    """One or two hosts and up to two vectors; closed, replaced or open; births into any class."""
    rng, model = np.random.default_rng(seed), RandomModel()

    def number(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    def population(name, *, is_vector):
        demography = rng.choice(["replaced", "open"] + ["replaced", "closed"] * (not is_vector))
        chosen = [c for c in ("E" if is_vector else "ERVZ") if rng.random() < 0.45]
        c = {letter: f"{letter}_{name}" for letter in ("S", "I", *chosen)}
        death = 0 if demography == "closed" else number(0.005, 0.03) * (6 if is_vector else 1)
        healthy = [c[letter] for letter in "SRVZ" if letter in c]
        born = healthy[:1] + [each for each in healthy[1:] if rng.random() < 0.7]
        size, shares = number(100, 5000), rng.dirichlet(np.full(len(born), 2.0)).tolist()
        initial = dict.fromkeys(c.values(), 0.0)
        initial |= {each: round(size * rng.random()) for each in healthy if rng.random() < 0.5}
        initial |= {c["S"]: size, c["I"]: 0.0 if is_vector else number(1, 30)}
        if "E" in c:
            model.stages.append((c["E"], c["I"], number(0.05, 0.5)))
        if not is_vector:
            model.stages.append((c["I"], c.get("R", c["S"]), number(0.03, 0.3)))
        if "R" in c and rng.random() < 0.6:
            model.stages.append((c["R"], c["S"], number(0.005, 0.1)))
        if "V" in c and rng.random() < 0.6:
            model.stages.append((c["S"], c["V"], number(0.001, 0.05)))
        if "V" in c and rng.random() < 0.5:
            model.stages.append((c["V"], c["S"], number(0.005, 0.05)))
        if demography == "open" and rng.random() < 0.6:
            model.stages.append((c["I"], None, number(0.005, 0.1)))
        inflow = number(0.5, 2) * death * size if demography == "open" else None
        infected = [c[letter] for letter in "EI" if letter in c]
        births = dict(zip(born, shares, strict=True))
        return Population(name, initial, infected, births, death, inflow, is_vector)

    hosts = [population(f"h{i}", is_vector=False) for i in range(rng.integers(1, 3))]
    vectors = [population(f"v{i}", is_vector=True) for i in range(rng.integers(0, 3))]
    model.populations += [*hosts, *vectors]
    strength, by_frequency = number(0.05, 1.5), rng.random() < 0.7
    for taker in model.populations:
        givers = hosts if taker.is_vector or not vectors else vectors
        below = hosts[0] if taker.is_vector else taker
        unit = 1 if by_frequency else sum(below.initial.values())
        causes = {g.infected[-1]: strength * number(0.3, 1) / unit for g in givers}
        leaks = {"S": 1.0, "V": number(0.05, 0.5) * (rng.random() < 0.5)}
        for letter, leak in leaks.items():
            if leak and (source := f"{letter}_{taker.name}") in taker.initial:
                weights = {cause: leak * weight for cause, weight in causes.items()}
                model.infections.append(
                    (source, taker.infected[0], weights, below.name if by_frequency else None)
                )
    return model
