"""Models typed as papers print them."""

from pathlib import Path

import leishsim as ls


def typed(equations: str, values: str, start: str, top: str = "", tables: str = "") -> str:
    """A scenario file. `values` and `start` are the insides of inline tables."""
    slopes = [line.split("' = ") for line in map(str.strip, equations.strip().splitlines())]
    lines = "\n".join(f'"{name}" = "{slope}"' for name, slope in slopes)
    unit = "" if "time_unit" in top else 'time_unit = "day"'
    return (
        f"{top}\n{unit}\nuntil = 40\nparameters = {{ {values} }}\ninitial = {{ {start} }}\n"
        f"{tables}\n[equations]\n{lines}\n"
    )


def loaded(folder: Path, text: str, name: str = "model") -> ls.Scenario:
    (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return ls.load(folder / f"{name}.toml")


RATES = "beta = 0.5, gamma = 0.1, mu = 0.02"
COUNTS, SHARES = "S = 990, I = 10", "S = 0.99, I = 0.01"
ROSS = "a = 0.3, b = 0.5, c = 0.5, r = 0.01, g = 0.1, m = 2"
TOTAL = 'terms = { N = "S + I + R" }'

# Each has its file, and R0 from the textbook formula.
MODELS: dict[str, tuple[str, float | None]] = {
    "closed SIR": (
        typed(
            """S' = -beta*S*I/N
            I' = beta*S*I/N - gamma*I
            R' = gamma*I""",
            "beta = 0.5, gamma = 0.1, N = 1000",
            COUNTS,
        ),
        5,
    ),
    "SIR with births": (
        typed(
            """S' = mu*N - beta*S*I/N - mu*S
            I' = beta*I*S/N - (gamma + mu)*I
            R' = gamma*I - mu*R""",
            RATES,
            COUNTS,
            TOTAL,
        ),
        0.5 / 0.12,
    ),
    "SIR, factored": (
        typed(
            """S' = mu*(N - S) - beta*S*I/N
            I' = I*(beta*S/N - gamma - mu)
            R' = gamma*I - mu*R""",
            RATES,
            COUNTS,
            TOTAL,
        ),
        0.5 / 0.12,
    ),
    "SIR in shares": (
        typed(
            """S' = mu - beta*S*I - mu*S
            I' = beta*S*I - gamma*I - mu*I
            R' = gamma*I - mu*R""",
            RATES,
            SHARES,
        ),
        0.5 / 0.12,
    ),
    "SIR in shares, with a size": (
        typed(
            """S' = mu*(1 - S) - beta*S*I
            I' = beta*S*I - (gamma + mu)*I""",
            RATES,
            COUNTS,
            'populations = { host = ["S", "I", "R"] }\nsizes = { host = 1000 }',
        ),
        0.5 / 0.12,
    ),
    "SEIR with recruitment": (
        typed(
            """S' = A - beta*S*I - mu*S
            E' = beta*S*I - (sigma + mu)*E
            I' = sigma*E - (gamma + mu + alpha)*I
            R' = gamma*I - mu*R""",
            "A = 20, beta = 5e-4, gamma = 0.1, mu = 0.02, sigma = 0.2, alpha = 0.05",
            COUNTS,
        ),
        0.5 * 0.2 / (0.22 * 0.17),
    ),
    "SIRS with a derived rate": (
        typed(
            """S' = mu*N - force*S - mu*S + omega*R
            I' = force*S - k*I
            R' = gamma*I - (mu + omega)*R""",
            RATES + ', omega = 0.01, k = "gamma + mu"',
            COUNTS,
            'terms = { N = "S + I + R", force = "beta*I/N" }',
        ),
        0.5 / 0.12,
    ),
    "SIS, one equation": (
        typed(
            "I' = beta*I*(1 - I) - gamma*I",
            "beta = 0.5, gamma = 0.1",
            "S = 990, I = 10",
            'populations = { host = ["S", "I"] }\nsizes = { host = 1000 }',
        ),
        5,
    ),
    "vaccination at birth": (
        typed(
            """S' = (1 - p)*mu*N - beta*S*I/N - mu*S
            I' = beta*S*I/N - (gamma + mu)*I
            R' = p*mu*N + gamma*I - mu*R""",
            RATES + ", p = 0.4",
            COUNTS,
            TOTAL,
        ),
        0.6 * 0.5 / 0.12,
    ),
    "leaky vaccine": (
        typed(
            """S' = mu*N - beta*S*I/N - (mu + phi)*S
            V' = phi*S - (1 - e)*beta*V*I/N - mu*V
            I' = beta*(S + (1 - e)*V)*I/N - (gamma + mu)*I
            R' = gamma*I - mu*R""",
            RATES + ", phi = 0.02, e = 0.8",
            COUNTS,
            'terms = { N = "S + V + I + R" }',
        ),
        0.6 * 0.5 / 0.12,
    ),
    "vertical transmission": (
        typed(
            """S' = mu*(N - q*I) - beta*S*I/N - mu*S
            I' = q*mu*I + beta*S*I/N - (gamma + mu)*I
            R' = gamma*I - mu*R""",
            RATES + ", q = 0.3",
            COUNTS,
            TOTAL,
        ),
        0.506 / 0.12,
    ),
    "silent infections": (
        typed(
            """S' = -beta*S*(I + eta*A)/N
            E' = beta*S*(I + eta*A)/N - sigma*E
            I' = p*sigma*E - gamma*I
            A' = (1 - p)*sigma*E - gamma*A
            R' = gamma*(I + A)""",
            "beta = 0.5, gamma = 0.1, eta = 0.5, sigma = 0.2, p = 0.6, N = 1000",
            COUNTS,
        ),
        5 * 0.8,
    ),
    "logistic host": (
        typed(
            """S' = r*N*(1 - N/K) - beta*S*I - mu*S
            I' = beta*S*I - (mu + alpha)*I""",
            "r = 0.1, K = 1250, beta = 5e-4, mu = 0.02, alpha = 0.08",
            COUNTS,
            'terms = { N = "S + I" }',
        ),
        5,
    ),
    "fox rabies": (
        typed(
            """X' = (a - b)*X - g*X*N - beta*X*Y
            H' = beta*X*Y - (sigma + b + g*N)*H
            Y' = sigma*H - (alpha + b + g*N)*Y""",
            "a = 1, b = 0.5, g = 5e-4, beta = 0.02, sigma = 13, alpha = 9",
            "X = 990, Y = 10",
            'terms = { N = "X + H + Y" }',
        ),
        20 * 13 / (14 * 10),
    ),
    "saturating incidence": (
        typed(
            """S' = A - beta*S*I/(1 + k*I) - mu*S
            I' = beta*S*I/(1 + k*I) - (gamma + mu)*I - h*I/(1 + I)
            R' = gamma*I + h*I/(1 + I) - mu*R""",
            "A = 20, beta = 5e-4, gamma = 0.1, mu = 0.02, k = 0.01, h = 0.08",
            COUNTS,
        ),
        0.5 / 0.2,
    ),
    "seasonal SIS": (
        typed(
            """S' = -b0*(1 + b1*cos(2*pi*t/365))*S*I/N + gamma*I
            I' = b0*(1 + b1*cos(2*pi*t/365))*S*I/N - gamma*I""",
            "b0 = 0.3, b1 = 0.4, gamma = 0.1, N = 1000",
            COUNTS,
        ),
        3,
    ),
    "cholera": (
        typed(
            """S' = mu*H - a*S*B/(K + B) - mu*S
            I' = a*S*B/(K + B) - (gamma + mu)*I
            B' = e*I - m*B""",
            "mu = 0.02, H = 1000, a = 0.5, K = 1e4, gamma = 0.1, e = 2, m = 0.33",
            COUNTS,
            'populations = { human = ["S", "I"], water = ["B"] }',
        ),
        (0.05 * 2 / (0.12 * 0.33)) ** 0.5,
    ),
    "Ross-Macdonald, as printed": (
        typed(
            """x' = m*a*b*y*(1 - x) - r*x
            y' = a*c*x*(1 - y) - g*y""",
            ROSS,
            "x = 0.01",
            'infected = ["x", "y"]',
        ),
        45**0.5,
    ),
    "Ross-Macdonald, with sizes": (
        typed(
            """x' = m*a*b*y*(1 - x) - r*x
            y' = a*c*x*(1 - y) - g*y""",
            ROSS,
            "u = 990, x = 10, v = 2000",
            'populations = { human = ["u", "x"], mosquito = ["v", "y"] }\n'
            'sizes = { human = 1000, mosquito = "1000*m" }',
        ),
        45**0.5,
    ),
    "Ross-Macdonald, in counts": (
        typed(
            """X' = a*b*Y*(H - X)/H - r*X
            Y' = a*c*X/H*(M - Y) - g*Y""",
            "a = 0.3, b = 0.5, c = 0.5, r = 0.01, g = 0.1, H = 1000, M = 2000",
            "X = 10",
            'infected = ["X", "Y"]',
        ),
        45**0.5,
    ),
    "host and vector": (
        typed(
            """Sh' = mu*Nh - a*b*Sh*Iv/Nh - mu*Sh
            Ih' = a*b*Sh*Iv/Nh - (gamma + mu)*Ih
            Rh' = gamma*Ih - mu*Rh
            Sv' = A - a*c*Sv*Ih/Nh - g*Sv
            Ev' = a*c*Sv*Ih/Nh - (k + g)*Ev
            Iv' = k*Ev - g*Iv""",
            "a = 0.3, b = 0.5, c = 0.5, g = 0.1, k = 0.1, A = 200, mu = 0.02, gamma = 0.1",
            "Sh = 990, Ih = 10, Sv = 2000",
            'terms = { Nh = "Sh + Ih + Rh" }',
        ),
        (0.0225 * 2 * 0.5 / (0.1 * 0.12)) ** 0.5,
    ),
    "two groups": (
        typed(
            """S1' = -S1*(b11*I1 + b12*I2) + gamma*I1
            I1' = S1*(b11*I1 + b12*I2) - gamma*I1
            S2' = -S2*(b12*I1 + b11*I2) + gamma*I2
            I2' = b12*S2*I1 + b11*S2*I2 - gamma*I2""",
            "b11 = 3e-4, b12 = 1e-4, gamma = 0.1",
            "S1 = 990, I1 = 10, S2 = 1000",
        ),
        4,
    ),
    "two patches": (
        typed(
            """S1' = -b1*S1*I1/(S1 + I1) + gamma*I1 + m*(S2 - S1)
            I1' = b1*S1*I1/(S1 + I1) - gamma*I1 + m*(I2 - I1)
            S2' = -b2*S2*I2/(S2 + I2) + gamma*I2 + m*(S1 - S2)
            I2' = b2*S2*I2/(S2 + I2) - gamma*I2 + m*(I1 - I2)""",
            "b1 = 0.4, b2 = 0.2, gamma = 0.1, m = 0.5",
            "S1 = 499, I1 = 1, S2 = 500",
        ),
        3.033,
    ),
    "cumulative cases": (
        typed(
            """S' = -beta*S*I/N
            I' = beta*S*I/N - gamma*I
            R' = gamma*I
            C' = beta*S*I/N""",
            "beta = 0.5, gamma = 0.1, N = 1000",
            COUNTS,
        ),
        5,
    ),
    "tuberculosis": (
        typed(
            """S' = A - beta*S*I - mu*S
            L' = (1 - p)*beta*S*I - (v + mu)*L - f*beta*L*I
            I' = p*beta*S*I + v*L + f*beta*L*I - (mu + d)*I""",
            "A = 20, beta = 5e-4, mu = 0.02, p = 0.1, v = 0.005, d = 0.08, f = 0.2",
            COUNTS,
        ),
        5 * (0.1 + 0.9 * 0.2),
    ),
}

# The three published systems, and the shipped scenario that each must equal.
PUBLISHED = {
    "village": typed(
        """Sh' = mu_h*N_human + mu_hd*Ih - (beta_hm*Im + mu_h)*Sh
        Eh' = beta_hm*Sh*Im - (sigma_h + mu_h)*Eh
        Ih' = sigma_h*Eh - (mu_h + mu_hd + gamma_h)*Ih
        Rh' = gamma_h*Ih - mu_h*Rh
        Vc' = alpha_c*Sc - (psi + mu_c)*Vc
        Sc' = mu_c*N_dog + (rho + mu_cd)*Ic + psi*Vc - (mu_c + alpha_c + beta_cm*Im)*Sc
        Ec' = beta_cm*Im*Sc - (mu_c + sigma_c)*Ec
        Ic' = sigma_c*Ec - (mu_c + mu_cd + delta + rho)*Ic
        Tc' = delta*Ic - mu_c*Tc
        Sm' = alpha_m*N_sandfly*(1 - N_sandfly/K) - (mu_m + beta_mh*Ih + beta_mc*Ic)*Sm
        Im' = (beta_mh*Ih + beta_mc*Ic)*Sm - mu_m*Im""",
        "mu_h = 0.02, mu_hd = 0.1, gamma_h = 0.58, sigma_h = 0.25, mu_m = 0.0141, alpha_m = 0.02, "
        "mu_c = 0.01, mu_cd = 0.1, delta = 0.33, sigma_c = 0.2, psi = 0.083, rho = 0.1, "
        "alpha_c = 0.1, beta_hm = 3e-3, beta_cm = 4e-3, beta_mh = 3e-5, beta_mc = 5e-5, K = 5000",
        "Sh = 220, Vc = 50, Sc = 45, Ic = 5, Sm = 1475",
        'time_unit = "month"',
        '[populations]\nhuman = ["Sh", "Eh", "Ih", "Rh"]\ndog = ["Vc", "Sc", "Ec", "Ic", "Tc"]\n'
        'sandfly = ["Sm", "Im"]',
    ),
    "araguaina-2015": typed(
        """H1' = mu_1 + mu_1d*H2 + theta_1*H3 - (alpha_1*L2 + mu_1)*H1
        H2' = alpha_1*L2*H1 - (mu_1 + mu_1d + gamma_1)*H2
        H3' = gamma_1*H2 - (mu_1 + theta_1)*H3
        C1' = mu_2 + mu_2d*C2 + theta_2*C3 - (alpha_2*L2 + mu_2)*C1
        C2' = alpha_2*L2*C1 - (mu_2 + mu_2d + gamma_2)*C2
        C3' = gamma_2*C2 - (mu_2 + theta_2)*C3
        L1' = mu_3 + mu_3d*L2 - (mu_3 + beta_1*H2 + beta_2*C2)*L1
        L2' = (beta_1*H2 + beta_2*C2)*L1 - (mu_3 + mu_3d)*L2""",
        'alpha_1 = "100*40/170183", alpha_2 = "2*alpha_1", beta_1 = "100*2453/28364", '
        'beta_2 = "2*beta_1", mu_1 = "1/52.5", mu_1d = "1/2.707", gamma_1 = "7/12", theta_1 = 0.1, '
        'mu_2 = "1/10.2", mu_2d = "1/2.3", gamma_2 = 0.2, theta_2 = 0.1, mu_3 = "1/0.141", '
        'mu_3d = "1/0.019"',
        "H1 = 170143, H2 = 40, C1 = 25911, C2 = 2453, L1 = 45000, L2 = 5000",
        'time_unit = "year"\nsizes = { human = 170183, dog = 28364, sandfly = 50000 }',
        '[populations]\nhuman = ["H1", "H2", "H3"]\ndog = ["C1", "C2", "C3"]\n'
        'sandfly = ["L1", "L2"]',
    ),
    "dye": typed(
        """S' = alpha*delta*N - C*I*S/N - delta*S
        L' = C*I*S/N - (sigma + delta)*L
        I' = sigma*L - delta*I
        R' = (1 - alpha)*delta*N - delta*R""",
        'alpha = 0.45, delta = 0.038, sigma = "1/6", '
        'C = "5.9 * (1/6 + 0.038) * 0.038 / (0.45 / 6)"',
        "S = 445, I = 5, R = 550",
        'time_unit = "month"\nterms = { N = "S + L + I + R" }',
    ),
}
