"""The three published systems of equations, typed out independently of the scenario files."""

from types import SimpleNamespace

import numpy as np

SEIR_SHARED = {
    "mu_h": 0.02,
    "mu_hd": 0.1,
    "gamma_h": 0.58,
    "sigma_h": 0.25,
    "mu_m": 0.0141,
    "alpha_m": 0.02,
    "mu_c": 0.01,
    "mu_cd": 0.1,
    "delta": 0.33,
    "sigma_c": 0.2,
    "psi": 0.083,
    "rho": 0.1,
    "alpha_c": 0.1,
}
SEIR_LOW = SEIR_SHARED | {
    "beta_hm": 1e-5,
    "beta_cm": 2e-4,
    "beta_mh": 8e-7,
    "beta_mc": 9e-7,
    "K": 1e6,
}
SEIR_HIGH = SEIR_SHARED | {
    "beta_hm": 3e-3,
    "beta_cm": 4e-3,
    "beta_mh": 3e-5,
    "beta_mc": 5e-5,
    "K": 1e6,
}
VILLAGE = SEIR_HIGH | {"K": 5000}
SEIR_START = (220, 0, 0, 0, 0, 95, 0, 5, 0, 295_000, 0)
VILLAGE_START = (220, 0, 0, 0, 50, 45, 0, 5, 0, 1475, 0)


def seir_equations(values):
    """Humans, dogs and sandflies, in the order Sh Eh Ih Rh Vc Sc Ec Ic Tc Sm Im."""
    p = SimpleNamespace(**values)

    def f(t, y):
        Sh, Eh, Ih, Rh, Vc, Sc, Ec, Ic, Tc, Sm, Im = y
        humans, dogs, sandflies = Sh + Eh + Ih + Rh, Vc + Sc + Ec + Ic + Tc, Sm + Im
        births = max(0.0, p.alpha_m * sandflies * (1 - sandflies / p.K))
        return np.array(
            [
                p.mu_h * humans + p.mu_hd * Ih - (p.beta_hm * Im + p.mu_h) * Sh,
                p.beta_hm * Sh * Im - (p.sigma_h + p.mu_h) * Eh,
                p.sigma_h * Eh - (p.mu_h + p.mu_hd + p.gamma_h) * Ih,
                p.gamma_h * Ih - p.mu_h * Rh,
                p.alpha_c * Sc - (p.psi + p.mu_c) * Vc,
                p.mu_c * dogs
                + (p.rho + p.mu_cd) * Ic
                + p.psi * Vc
                - (p.mu_c + p.alpha_c + p.beta_cm * Im) * Sc,
                p.beta_cm * Im * Sc - (p.mu_c + p.sigma_c) * Ec,
                p.sigma_c * Ec - (p.mu_c + p.mu_cd + p.delta + p.rho) * Ic,
                p.delta * Ic - p.mu_c * Tc,
                births - (p.mu_m + p.beta_mh * Ih + p.beta_mc * Ic) * Sm,
                (p.beta_mh * Ih + p.beta_mc * Ic) * Sm - p.mu_m * Im,
            ]
        )

    return f


def village_equations(**overrides):
    """`seir_equations` with the village's values, but for `overrides`."""
    if unknown := overrides.keys() - VILLAGE.keys():
        raise TypeError(f"unknown parameters: {sorted(unknown)}")
    return seir_equations(VILLAGE | overrides)


def araguaina_values(*, human_cases, humans, dog_cases, dogs):
    """The monograph's recipe for one year's case counts."""
    alpha_1, beta_1 = 100 * human_cases / humans, 100 * dog_cases / dogs
    return {
        "alpha_1": alpha_1,
        "alpha_2": 2 * alpha_1,
        "beta_1": beta_1,
        "beta_2": 2 * beta_1,
        "mu_1": 1 / 52.5,
        "mu_1d": 1 / 2.707,
        "gamma_1": 7 / 12,
        "theta_1": 0.1,
        "mu_2": 1 / 10.2,
        "mu_2d": 1 / 2.3,
        "gamma_2": 1 / 5,
        "theta_2": 0.1,
        "mu_3": 1 / 0.141,
        "mu_3d": 1 / 0.019,
    }


ARAGUAINA_COUNTS = {
    2015: {"human_cases": 40, "humans": 170183, "dog_cases": 2453, "dogs": 28364},
    2016: {"human_cases": 48, "humans": 173112, "dog_cases": 2342, "dogs": 28852},
    2017: {"human_cases": 42, "humans": 173112, "dog_cases": 2648, "dogs": 28852},
    2018: {"human_cases": 30, "humans": 173112, "dog_cases": 2484, "dogs": 28852},
    2019: {"human_cases": 22, "humans": 183381, "dog_cases": 3940, "dogs": 30563},
}
ARAGUAINA_2015 = araguaina_values(**ARAGUAINA_COUNTS[2015])
ARAGUAINA_2019 = araguaina_values(**ARAGUAINA_COUNTS[2019])
ARAGUAINA_NO_DOGS = ARAGUAINA_2019 | {"beta_1": 0, "beta_2": 0}


def sirs_equations(values):
    """Fractions of each population, in the order H1 H2 H3 C1 C2 C3 L1 L2."""
    p = SimpleNamespace(**values)

    def f(t, y):
        H1, H2, H3, C1, C2, C3, L1, L2 = y
        return np.array(
            [
                p.mu_1 + p.mu_1d * H2 + p.theta_1 * H3 - (p.alpha_1 * L2 + p.mu_1) * H1,
                p.alpha_1 * L2 * H1 - (p.mu_1 + p.mu_1d + p.gamma_1) * H2,
                p.gamma_1 * H2 - (p.mu_1 + p.theta_1) * H3,
                p.mu_2 + p.mu_2d * C2 + p.theta_2 * C3 - (p.alpha_2 * L2 + p.mu_2) * C1,
                p.alpha_2 * L2 * C1 - (p.mu_2 + p.mu_2d + p.gamma_2) * C2,
                p.gamma_2 * C2 - (p.mu_2 + p.theta_2) * C3,
                p.mu_3 + p.mu_3d * L2 - (p.mu_3 + p.beta_1 * H2 + p.beta_2 * C2) * L1,
                (p.beta_1 * H2 + p.beta_2 * C2) * L1 - (p.mu_3 + p.mu_3d) * L2,
            ]
        )

    return f


def dye_equations(*, alpha=0.45, delta=0.038, sigma=1 / 6, r0=5.9):
    """Dogs alone, in the order S L I R."""
    capacity = r0 * (sigma + delta) * delta / (alpha * sigma)

    def f(t, y):
        susceptible, latent, infectious, resistant = y
        dogs = sum(y)
        infections = capacity * infectious * susceptible / dogs
        return np.array(
            [
                alpha * delta * dogs - infections - delta * susceptible,
                infections - (sigma + delta) * latent,
                sigma * latent - delta * infectious,
                (1 - alpha) * delta * dogs - delta * resistant,
            ]
        )

    return f
