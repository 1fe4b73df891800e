"""Values for the models of tests/fixtures/models, each named after its file, and a stiff ODE."""

import numpy as np

from verification.deterministic import path


def spectral_radius(new_infections, transfers):
    return max(abs(np.linalg.eigvals(new_infections @ np.linalg.inv(transfers))))


def extinction_probabilities(new_infections, transfers):
    """The smallest root of the backward equation. Column j of F and V is for a case of type j."""
    survival = np.ones(len(transfers))
    for _ in range(10_000):
        lasting = np.transpose(new_infections) @ survival
        survival = np.linalg.solve(np.transpose(transfers) + np.diag(lasting), lasting)
    return 1 - survival


def born_resistant(C=0.5, alpha=0.43, sigma=0.14, delta=0.033, dogs=1000):
    """The endemic S, L, I and R of Dye's model."""
    r0 = C * alpha * sigma / ((sigma + delta) * delta)
    infected = alpha * dogs * (1 - 1 / r0)
    latent = infected * delta / (sigma + delta)
    return [alpha * dogs / r0, latent, infected - latent, (1 - alpha) * dogs]


def vaccinated_at_birth(beta=2, gamma=0.2, mu=0.02, p=0.5, hosts=1000):
    """The endemic S, I, R and V."""
    susceptible = hosts * (gamma + mu) / beta
    infectious = mu * ((1 - p) * hosts - susceptible) / (gamma + mu)
    return [susceptible, infectious, gamma * infectious / mu, p * hosts]


def pkdl_not_listed(a=0.25, b=0.5, c=0.01, cp=0.1, f=0.2, nu=0.1, mu=5e-5):
    """r0, with the skin disease counted as a source. There are three sandflies for each person."""
    g, d, e = 1 / 60, 1 / 600, 1 / 1500
    time_ill = 1 / (g + mu)
    time_with_skin_disease = f * g * time_ill * d / (d + mu) / (e + mu)
    return np.sqrt(a * b / nu * 3 * a * (c * time_ill + cp * time_with_skin_disease))


def children_grow_up(children, adults, gamma=0.1, ageing=1 / (15 * 365)):
    """F and V for infected children and adults, with these numbers susceptible among 1,000."""
    new_infections = np.array([[3 * 0.6, 3 * 0.02], [0.02, 0.05]]) * [[children], [adults]] / 1000
    return new_infections, np.array([[gamma + ageing, 0], [-ageing, gamma]])


def migration_right(gamma=0.1, move=0.5):
    """F and V. Movement belongs in V."""
    return np.diag([0.4, 0.2]), np.array([[gamma + move, -move], [-move, gamma + move]])


def two_sexes():
    """The infections of men and women in 100 days."""

    def equations(t, y):
        men, women, _ = y
        of_men, of_women = 0.4 * women * (1 - men / 1000), 0.2 * men * (1 - women / 1000)
        return [of_men - 0.1 * men, of_women - 0.1 * women, of_men + of_women]

    return path(equations, [10, 0, 0], [100])[0, -1]


def robertson():
    """Robertson's chemical reactions, at the time 1e11."""

    def equations(t, y):
        a, b, c = y
        return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    return path(equations, [1, 0, 0], [1e11])[0]
