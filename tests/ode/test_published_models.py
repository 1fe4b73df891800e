"""The shipped scenarios against their sources' equations and a separate implementation's values."""

import numpy as np
import pytest

import leishsim as ls
from leishsim.ode.flow import Flow
from leishsim.ode.trajectory import solve
from tests import pinned
from verification import equations as published

SEIR_ORDER = ("Sh", "Eh", "Ih", "Rh", "Vc", "Sc", "Ec", "Ic", "Tc", "Sm", "Im")


@pytest.mark.parametrize(
    ("name", "equations", "order", "largest"),
    [
        ("seir-low", published.seir_equations(published.SEIR_LOW), SEIR_ORDER, 1e6),
        ("seir-high", published.seir_equations(published.SEIR_HIGH), SEIR_ORDER, 1e6),
        ("village", published.village_equations(), SEIR_ORDER, 5000),
        ("dye", published.dye_equations(), tuple("SLIR"), 500),
    ],
)
def test_scenario_has_the_published_equations(name, equations, order, largest):
    scenario = ls.load(name)
    assert scenario.compartments == order
    states = np.random.default_rng(1).uniform(0, 200, (30, len(order)))
    states[:, -2:] *= largest / 200  # sandflies on both sides of K
    for state in states:
        assert Flow(scenario).slope(state) == pytest.approx(equations(0, state), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("araguaina-2015", published.ARAGUAINA_2015),
        ("araguaina-2019", published.ARAGUAINA_2019),
        ("araguaina-no-dogs", published.ARAGUAINA_NO_DOGS),
    ],
)
def test_araguaina_in_counts_has_the_equations_published_in_fractions(name, values):
    flow, equations = Flow(ls.load(name)), published.sirs_equations(values)
    for state in np.random.default_rng(2).uniform(0, 1e4, (30, 8)):
        totals = np.repeat(np.add.reduceat(state, [0, 3, 6]), [3, 3, 2])
        assert flow.slope(state) / totals == pytest.approx(equations(0, state / totals), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "r0", "human", "dog"), [(name, *r0) for name, r0 in pinned.R0.items()]
)
def test_r0_and_each_hosts_part(name, r0, human, dog):
    analysis = ls.analyze(ls.load(name))
    assert analysis.r0 == pytest.approx(r0, abs=5e-7)
    assert analysis.r0_cycle == pytest.approx(analysis.r0**2, rel=1e-12)
    assert analysis.r0_by_host == pytest.approx({"human": human, "dog": dog}, rel=1e-8, abs=5e-7)


@pytest.mark.parametrize("name", pinned.ENDEMIC)
def test_only_the_endemic_state_is_stable_at_high_transmission(name):
    points = ls.analyze(ls.load(name)).equilibria
    assert [(point.kind, point.stability) for point in points] == [
        ("disease-free", "unstable"),
        ("vector-free", "unstable"),
        ("endemic", "stable"),
    ]
    assert list(points[-1].state.values()) == pytest.approx(pinned.ENDEMIC[name], rel=5e-7)
    assert points[-1].eigenvalues[0] == pytest.approx(pinned.VILLAGE_SLOWEST_EIGENVALUE)


def test_the_disease_free_state_is_stable_at_low_transmission():
    free, no_vectors = ls.analyze(ls.load("seir-low")).equilibria
    assert (free.kind, free.stability) == ("disease-free", "stable")
    assert (no_vectors.kind, no_vectors.stability) == ("vector-free", "unstable")
    assert [free.state[name] for name in ("Sh", "Vc", "Sm")] == pytest.approx(
        [220, 1e4 / 193, 295000]
    )


def test_village_at_month_120():
    assert solve(ls.load("village")).states[120] == pytest.approx(pinned.VILLAGE_ODE, abs=5e-6)


def test_village_extinction_probabilities():
    assert ls.analyze(ls.load("village")).extinction_probability == pytest.approx(
        pinned.VILLAGE_EXTINCTION, abs=5e-7
    )


@pytest.mark.parametrize(("rho", "alpha_c", "r0", "dog_peak", "human_peak"), pinned.CONTROL_STUDY)
def test_control_study(rho, alpha_c, r0, dog_peak, human_peak):
    scenario = ls.load("seir-high").with_values(rho=rho, alpha_c=alpha_c)
    assert ls.analyze(scenario).r0 == pytest.approx(r0, abs=5e-5)
    fine = scenario.with_settings(until=12, every=0.01)
    states = solve(fine).states
    for names, peak in ((("Ec", "Ic"), dog_peak), (("Eh", "Ih"), human_peak)):
        infected = states[:, scenario.model.positions(names)].sum(axis=1)
        assert (infected.max(), fine.times[infected.argmax()]) == pytest.approx(peak, abs=0.005)


@pytest.mark.parametrize(
    ("name", "r0_cycle"),
    [
        ("araguaina-2015", pinned.ARAGUAINA_R0[2015]),
        ("araguaina-2019", pinned.ARAGUAINA_R0[2019]),
        ("araguaina-no-dogs", 0),
    ],
)
def test_araguaina_r0(name, r0_cycle):
    assert ls.analyze(ls.load(name)).r0_cycle == pytest.approx(r0_cycle, abs=5e-7)


def test_araguaina_share_of_infected_dogs():
    from_2015, no_dogs = ls.load("araguaina-2015"), ls.load("araguaina-no-dogs")
    column = from_2015.model.index["C2"]
    dogs_in_2019 = 30563
    assert 100 * solve(from_2015).states[-1, column] / dogs_in_2019 == pytest.approx(
        pinned.ARAGUAINA_DOGS[0], abs=0.005
    )
    peak = solve(no_dogs.with_settings(until=1, every=0.002)).states[:, column].max()
    assert 100 * peak / dogs_in_2019 == pytest.approx(pinned.ARAGUAINA_DOGS[2], abs=5e-5)


def test_dye_equilibria():
    analysis = ls.analyze(ls.load("dye"))
    free, endemic = analysis.equilibria
    assert (analysis.r0, analysis.r0_cycle) == pytest.approx((5.9, 5.9))
    assert (free.state["S"], endemic.state["S"]) == pytest.approx((450, 450 / 5.9))
    assert (free.stable, endemic.stable) == (False, True)
