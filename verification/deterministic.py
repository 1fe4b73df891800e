"""R0, equilibria, paths and extinction probabilities of the published models, derived by hand."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from verification.equations import (
    ARAGUAINA_2015,
    ARAGUAINA_COUNTS,
    SEIR_HIGH,
    SEIR_START,
    seir_equations,
    sirs_equations,
)

HUMANS, DOGS = 220, 100


def path(equations, start, times):
    """A row for each time. The method is Radau, because leishsim uses LSODA."""
    span = (0, times[-1])
    return solve_ivp(equations, span, start, "Radau", times, rtol=1e-10, atol=1e-14).y.T


# Humans, dogs and sandflies, with vaccination, treatment and euthanasia


def seir_terms(values):
    """The parameters, with the disease-free counts and the rates of leaving each infected stage."""
    p = SimpleNamespace(**values)
    p.sandflies = p.K * (1 - p.mu_m / p.alpha_m)
    p.unvaccinated = DOGS * (p.psi + p.mu_c) / (p.psi + p.mu_c + p.alpha_c)
    p.out_Eh, p.out_Ih = p.sigma_h + p.mu_h, p.mu_h + p.mu_hd + p.gamma_h
    p.out_Ec, p.out_Ic = p.sigma_c + p.mu_c, p.mu_c + p.mu_cd + p.delta + p.rho
    return p


def seir_r0(values):
    """r0, and the humans' and the dogs' parts of its square."""
    p = seir_terms(values)
    human = p.beta_hm * HUMANS / p.mu_m * p.sigma_h / p.out_Eh * p.beta_mh * p.sandflies / p.out_Ih
    dog = p.beta_cm * p.unvaccinated / p.mu_m * p.sigma_c / p.out_Ec
    dog *= p.beta_mc * p.sandflies / p.out_Ic
    return np.sqrt(human + dog), human, dog


def seir_r0_as_printed(values):
    """The paper takes a fourth root, and divides by mu_c where the matrix has mu_m."""
    return (seir_r0(values)[0] ** 2 * values["mu_m"] / values["mu_c"]) ** 0.25


def seir_endemic_state(values):
    """Each host's equilibrium follows from Im, which leaves one equation to solve."""
    p = seir_terms(values)

    def state(Im):
        Eh = p.beta_hm * Im / p.out_Eh
        Ih = p.sigma_h * Eh / p.out_Ih
        humans = np.array([1, Eh, Ih, p.gamma_h * Ih / p.mu_h])
        Ec = p.beta_cm * Im / p.out_Ec
        Ic = p.sigma_c * Ec / p.out_Ic
        dogs = np.array([p.alpha_c / (p.psi + p.mu_c), 1, Ec, Ic, p.delta * Ic / p.mu_c])
        hosts = [*(HUMANS * humans / humans.sum()), *(DOGS * dogs / dogs.sum())]
        return np.array([*hosts, p.sandflies - Im, Im])

    equations = seir_equations(values)
    return state(brentq(lambda Im: equations(0, state(Im))[-1], 1e-6, p.sandflies))


def seir_slowest_eigenvalue(values):
    """At the endemic state, without the two zeros that the fixed host totals give."""
    equations, state = seir_equations(values), seir_endemic_state(values)
    steps = 1e-3 * np.eye(len(state))
    jacobian = [(equations(0, state + h) - equations(0, state - h)) / 2e-3 for h in steps]
    return np.sort(np.linalg.eigvals(jacobian).real)[-3]


def seir_extinction_probabilities(values):
    """From one Eh, Ih, Ec, Ic or Im. Iterating from zero finds the smallest fixed point."""
    p = seir_terms(values)
    Im = 0
    for _ in range(1000):
        Ih = p.out_Ih / (p.out_Ih + p.beta_mh * p.sandflies * (1 - Im))
        Ic = p.out_Ic / (p.out_Ic + p.beta_mc * p.sandflies * (1 - Im))
        Eh = (p.mu_h + p.sigma_h * Ih) / p.out_Eh
        Ec = (p.mu_c + p.sigma_c * Ic) / p.out_Ec
        lasting = p.beta_hm * HUMANS * (1 - Eh) + p.beta_cm * p.unvaccinated * (1 - Ec)
        Im = p.mu_m / (p.mu_m + lasting)
    return {"Eh": Eh, "Ih": Ih, "Ec": Ec, "Ic": Ic, "Im": Im}


def control_study(rho, alpha_c):
    """r0, then the height and month of the dogs' peak and of the humans' peak."""
    values, months = SEIR_HIGH | {"rho": rho, "alpha_c": alpha_c}, np.linspace(0, 12, 12_001)
    states = path(seir_equations(values), SEIR_START, months)
    dogs, humans = states[:, 6:8].sum(axis=1), states[:, 1:3].sum(axis=1)
    return seir_r0(values)[0], *((each.max(), months[each.argmax()]) for each in (dogs, humans))


# Humans and dogs with waning immunity, in fractions


def sirs_r0_cycle(values):
    p = SimpleNamespace(**values)
    human = p.alpha_1 * p.beta_1 / (p.mu_1 + p.mu_1d + p.gamma_1)
    dog = p.alpha_2 * p.beta_2 / (p.mu_2 + p.mu_2d + p.gamma_2)
    return (human + dog) / (p.mu_3 + p.mu_3d)


def infected_dogs(values, humans, dogs, years):
    """Their share at each time, from these infected shares and a tenth of the sandflies."""
    start = [1 - humans, humans, 0, 1 - dogs, dogs, 0, 0.9, 0.1]
    return path(sirs_equations(values), start, years)[:, 4]


def araguaina_infected_dogs_in_2019():
    """The share of 2015's number of dogs, four years after the start."""
    town = SimpleNamespace(**ARAGUAINA_COUNTS[2015])
    shares = town.human_cases / town.humans, town.dog_cases / town.dogs
    return infected_dogs(ARAGUAINA_2015, *shares, [4])[0]


def reconstruct(switch_time, r0_cycle):
    """alpha_2 and beta_2 that give this R0 and infect a fifth of the dogs at this time."""
    dogs_alone = ARAGUAINA_2015 | {"alpha_1": 0, "alpha_2": 1, "beta_2": 1}
    product = r0_cycle / sirs_r0_cycle(dogs_alone)

    def excess(alpha_2):
        values = dogs_alone | {"alpha_2": alpha_2, "beta_2": product / alpha_2}
        return infected_dogs(values, 0, 0.031, [switch_time])[0] - 0.2

    alpha_2 = brentq(excess, 10, 50, xtol=1e-6)
    return alpha_2, product / alpha_2
