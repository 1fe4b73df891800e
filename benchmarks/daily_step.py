"""The village as Mesa's tutorial would have it: every agent is stepped every day."""

import math
from collections import Counter
from time import perf_counter

import mesa
import numpy as np

import leishsim as ls
from benchmarks.rounds import Sample, Simulator

STEPS_IN_A_MONTH = 30


class Individual(mesa.Agent):
    def __init__(self, model: "Village", state: str) -> None:
        super().__init__(model)
        self.state = state

    def happens(self, rate: float) -> bool:
        return self.random.random() < 1 - math.exp(-rate / STEPS_IN_A_MONTH)


class Human(Individual):
    def step(self) -> None:
        p, counts = self.model.parameters, self.model.counts
        if self.happens(p["mu_h"]):
            self.state = "Sh"
        elif self.state == "Sh":
            if self.happens(p["beta_hm"] * counts["Im"]):
                self.state = "Eh"
        elif self.state == "Eh":
            if self.happens(p["sigma_h"]):
                self.state = "Ih"
        elif self.state == "Ih":
            if self.happens(p["gamma_h"]):
                self.state = "Rh"
            elif self.happens(p["mu_hd"]):
                self.state = "Sh"


class Dog(Individual):
    def step(self) -> None:
        p, counts = self.model.parameters, self.model.counts
        if self.happens(p["mu_c"]):
            self.state = "Sc"
        elif self.state == "Sc":
            if self.happens(p["beta_cm"] * counts["Im"]):
                self.state = "Ec"
            elif self.happens(p["alpha_c"]):
                self.state = "Vc"
        elif self.state == "Vc":
            if self.happens(p["psi"]):
                self.state = "Sc"
        elif self.state == "Ec":
            if self.happens(p["sigma_c"]):
                self.state = "Ic"
        elif self.state == "Ic":
            if self.happens(p["delta"]):
                self.state = "Tc"
            elif self.happens(p["rho"] + p["mu_cd"]):
                self.state = "Sc"


class Sandfly(Individual):
    def step(self) -> None:
        model = self.model
        if self.happens(model.birth_rate):
            Sandfly(model, "Sm")
        if self.happens(model.parameters["mu_m"]):
            self.remove()
        elif self.state == "Sm" and self.happens(model.sandfly_infection_rate):
            self.state = "Im"


class Village(mesa.Model):
    def __init__(self, scenario: ls.Scenario, seed: int) -> None:
        super().__init__(rng=seed)
        self.parameters = dict(scenario.parameters)
        for population, kind in (("human", Human), ("dog", Dog), ("sandfly", Sandfly)):
            for state in scenario.model.populations[population]:
                for _ in range(scenario.initial_counts[state]):
                    kind(self, state)
        self.count()

    def count(self) -> None:
        p = self.parameters
        counts = self.counts = Counter(agent.state for agent in self.agents)
        self.birth_rate = p["alpha_m"] * max(0, 1 - (counts["Sm"] + counts["Im"]) / p["K"])
        self.sandfly_infection_rate = p["beta_mh"] * counts["Ih"] + p["beta_mc"] * counts["Ic"]

    def step(self) -> None:
        self.agents.shuffle_do("step")
        self.count()


def daily_steps(scenario: ls.Scenario) -> Simulator:
    """For `village` at scale 1, with monthly output."""

    def run(seed: int) -> list[list[int]]:
        model = Village(scenario, seed)
        path = [[model.counts[name] for name in scenario.compartments]]
        for _ in scenario.times[1:]:
            for _ in range(STEPS_IN_A_MONTH):
                model.step()
            path.append([model.counts[name] for name in scenario.compartments])
        return path

    def simulate(replicates: int, seed: int) -> Sample:
        started = perf_counter()
        paths = [run(seed * 10**6 + replicate) for replicate in range(replicates)]
        return Sample(perf_counter() - started, np.array(paths, float))

    return simulate
