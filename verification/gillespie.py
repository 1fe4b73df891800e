"""Gillespie's direct method for `village`, written as plainly as possible."""

import numba
import numpy as np

from verification.equations import VILLAGE, VILLAGE_START

Sh, Eh, Ih, Rh, Vc, Sc, Ec, Ic, Tc, Sm, Im, OUTSIDE = range(12)
INFECTED = [Eh, Ih, Ec, Ic, Im]
p = np.rec.fromrecords([tuple(map(float, VILLAGE.values()))], names=list(VILLAGE))[0]


@numba.njit
def events(x, scale):
    """Each event's total rate, source and target. A dead host is replaced by a susceptible one."""
    sandflies = x[Sm] + x[Im]
    return (
        (max(0.0, p.alpha_m * sandflies * (1 - sandflies / (p.K * scale))), OUTSIDE, Sm),
        (p.mu_m * x[Sm], Sm, OUTSIDE),
        (p.mu_m * x[Im], Im, OUTSIDE),
        ((p.beta_mh * x[Ih] + p.beta_mc * x[Ic]) * x[Sm] / scale, Sm, Im),
        (p.alpha_c * x[Sc], Sc, Vc),
        ((p.psi + p.mu_c) * x[Vc], Vc, Sc),
        (p.beta_cm * x[Im] * x[Sc] / scale, Sc, Ec),
        (p.sigma_c * x[Ec], Ec, Ic),
        (p.mu_c * x[Ec], Ec, Sc),
        ((p.mu_c + p.mu_cd + p.rho) * x[Ic], Ic, Sc),
        (p.delta * x[Ic], Ic, Tc),
        (p.mu_c * x[Tc], Tc, Sc),
        (p.beta_hm * x[Im] * x[Sh] / scale, Sh, Eh),
        (p.sigma_h * x[Eh], Eh, Ih),
        (p.mu_h * x[Eh], Eh, Sh),
        ((p.mu_h + p.mu_hd) * x[Ih], Ih, Sh),
        (p.gamma_h * x[Ih], Ih, Rh),
        (p.mu_h * x[Rh], Rh, Sh),
    )


@numba.njit
def one_run(scale, generator):
    x = np.array((*VILLAGE_START, 0)) * scale
    states = np.empty((121, OUTSIDE), np.int32)
    time, month = 0.0, 0
    while month <= 120:
        possible, total = events(x, scale), 0.0
        for rate, _, _ in possible:
            total += rate
        time += generator.exponential() / total
        while month <= min(time, 120):
            states[month] = x[:OUTSIDE]
            month += 1
        draw = generator.random() * total
        for rate, source, target in possible:
            draw -= rate
            if draw < 0:
                x[source] -= 1
                x[target] += 1
                break
    return states


def village_runs(replicates, scale=1, seed=1):
    """Counts by run, month (0 to 120) and compartment."""
    generator = np.random.default_rng(seed)
    return np.array([one_run(scale, generator) for _ in range(replicates)])
